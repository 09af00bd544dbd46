"""Building the zone of an SFZ region: which part of its sample plays, in which direction, and how often."""

from dataclasses import replace

from sampler.bank.model import Pedals, Sample, Zone
from sampler.bank.samples import SamplerChunk
from sampler.bank.sfz.opcodes import LOOP_MODES
from sampler.bank.sfz.parameters import RegionParams
from sampler.bank.sfz.region import SfzRegion
from sampler.bank.sfz.waveforms import WAVE_KEY, oscillator_sample
from sampler.bank.splicing import (
    loop_points,
    reverse_sample,
    with_loop_crossfade,
    with_loop_type,
    with_repeats,
)
from sampler.errors import SamplerError, Warn


def region_to_zone(
    region: SfzRegion,
    region_params: RegionParams,
    pedals: Pedals,
    sample: Sample,
    chunk: SamplerChunk,
    warn: Warn,
) -> Zone:
    """Build the zone of an SFZ region. The sample's `chunk` supplies a loop or a root key where needed."""
    params, trigger = region_params.params, region.trigger
    is_wave = sample.path is None or region.get("oscillator") == "on"
    if is_wave and sample.path:
        sample, chunk = oscillator_sample(sample)
    elif not is_wave and region.get("direction") == "reverse":
        # The file's loop stays on the same audio. The opcodes count frames from the end, as in sfizz.
        mirrored = chunk.loop and (max(sample.frames - chunk.loop[1], 0), sample.frames - chunk.loop[0])
        sample, chunk = reverse_sample(sample), chunk._replace(loop=mirrored)
    root = region.get("pitch_keycenter", 60)
    params["root"] = (chunk.root or 60) if root == "sample" else root
    if trigger == "control":
        params["fixed_key"] = params["root"]
    loop = chunk.loop or (0, sample.frames)
    if is_wave:  # offsets and loop points do not apply to a waveform
        params |= {"start": 0, "end": sample.frames, "loop_start": loop[0], "loop_end": loop[1]}
        if sample.path is None and "noise" in sample.name:
            params["key_cents"] = 0
        else:  # a waveform has no recorded pitch, so its root key sounds as that key
            params["tune_cents"] = params.get("tune_cents", 0) + 100 * (params["root"] - WAVE_KEY)
    else:
        params["end"] = min(region.get("end", sample.frames) + 1, sample.frames)
        params["loop_start"] = region.get("loop_start", loop[0])
        params["loop_end"] = region.get("loop_end", loop[1] - 1) + 1
    if params.get("start", 0) >= params["end"]:
        raise SamplerError(f"its offset is past the end of {sample.name}")

    is_release = trigger.startswith("release")
    default_mode = "loop_continuous" if chunk.loop or "loop_end" in region.plain else "no_loop"
    mode = region.get("loop_mode", "one_shot" if is_release and not is_wave else default_mode)
    mode = "one_shot" if region.get("count", 0) >= 1 else mode
    looping = "continuous" if is_wave else LOOP_MODES[mode]
    if looping != "none" and not 0 <= params["loop_start"] < min(params["loop_end"], params["end"]) - 1:
        warn(f"skipped a loop that lies outside {sample.name}")
        looping = "none"
    zone = Zone(
        sample,
        params,
        region_params.modulators,
        region.midi_range("lokey", "hikey"),
        region.midi_range("lovel", "hivel"),
        looping,
        oneshot=mode == "one_shot" or (looping == "none" and (is_release or trigger == "control")),
        trigger=trigger,
        controller_triggers=region.controller_triggers,
        needs_sounding_note=trigger == "release" and region.get("rt_dead") != "on",
        rt_decay_db_s=region.get("rt_decay", 0.0) * is_release,
        round_robin=(int(region.get("seq_position", 1)) - 1, max(int(region.get("seq_length", 1)), 1)),
        random_range=(region.get("lorand", 0.0), region.get("hirand", 1.0)),
        conditions=region.conditions,
        switch=region.switch,
        timer_s=region.timer_s,
        group=int(region.get("group", 0)),
        off_by=int(region.get("off_by", 0)),
        off_by_release=region.get("off_mode") == "normal",
        limits=region.limits,
        pedals=pedals,
    )
    return zone if is_wave else _with_splices(zone, region, chunk, warn)


def _with_splices(zone: Zone, region: SfzRegion, chunk: SamplerChunk, warn: Warn) -> Zone:
    """Apply a region's `count`, `loop_type`, `loop_crossfade` and `loop_count` to its zone."""
    if zone.loop == "none":
        start, end, count = max(int(zone["start"]), 0), int(zone["end"]), int(region.get("count", 0))
        return with_repeats(zone, start, end, count - 1, warn) if count > 1 and start < end else zone
    zone = with_loop_type(zone, loop_type := region.get("loop_type", chunk.loop_type))
    if loop_type != "alternate":  # a loop that turns back has no jump to hide
        zone = with_loop_crossfade(zone, region.get("loop_crossfade", 0))
    if (repeats := int(region.get("loop_count", 0))) > 0:
        zone = with_repeats(zone, *loop_points(zone), repeats, warn)
        return replace(zone, oneshot=zone.is_release or zone.trigger == "control")
    return zone
