"""Turning the samples of a YAML instrument into zones, with their settings, key ranges and round robins."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from sampler.bank.model import MIDI_RANGE, Sample, Zone
from sampler.bank.params import GM_MODULATORS, SILENT_DB, SOUND_CONTROLLERS, hz_to_cents
from sampler.bank.samples import SamplerChunk, read_sampler_chunk
from sampler.bank.splicing import with_loop_type
from sampler.bank.yaml.values import ParsedMapping
from sampler.errors import SamplerError

_VIBRATO_HZ = 5.5  # the rate of the vibrato that the modulation wheel adds; a judgement
_PAST_THE_END_S = 1e9  # the default for an end time, which is then cut to the sample's length
# Between two keys that are equally near, this makes the higher one win, because transposing down harms a
# recording less than transposing up.
_TIE_BREAK = 0.1
_MODULATORS = (*GM_MODULATORS.values(), *SOUND_CONTROLLERS)


def make_sample_zone(entry: ParsedMapping, sample: Sample, use_file_loop: bool) -> Zone:
    """Build the zone for one entry of `samples`. It covers all keys until `map_to_keyboard` narrows it.

    `use_file_loop` says whether a loop stored in the file is used when the entry has no `loop` key.
    """
    chunk = read_sampler_chunk(sample.path) if sample.path else SamplerChunk()
    params: dict[str, float] = {"lfo1_hz": _VIBRATO_HZ, "key_cents": entry.get("key_cents", 100)}
    start, end = (
        round(entry.get(key, default) * sample.rate)
        for key, default in (("start_s", 0), ("end_s", _PAST_THE_END_S))
    )
    params["start"], params["end"] = start, min(end, sample.frames)
    if start >= params["end"]:
        raise SamplerError(
            f"start_s must come before the end of {sample.name}, at {params['end'] / sample.rate:g} s"
        )
    body = entry.get("attack_end_s"), entry.get("release_start_s")
    times = [start / sample.rate, *(time for time in body if time is not None), params["end"] / sample.rate]
    if times != sorted(times) or (body[0] is not None and body[0] == body[1]):
        raise SamplerError(
            f"attack_end_s and release_start_s must lie in order, from {times[0]:g} to {times[-1]:g} s"
        )

    loop = chunk.loop if entry.get("loop", use_file_loop) else None
    if "loop_start_s" in entry or "loop_end_s" in entry:
        loop = (
            round(entry.get("loop_start_s", 0) * sample.rate),
            round(entry.get("loop_end_s", _PAST_THE_END_S) * sample.rate),
        )
    elif entry.get("loop") and not loop:
        raise SamplerError(f"{sample.name} holds no loop; give loop_start_s and loop_end_s")
    if loop := loop if entry.get("loop", True) else None:
        params["loop_start"], params["loop_end"] = loop[0], min(loop[1], params["end"])
        if params["loop_start"] >= params["loop_end"] - 1:
            raise SamplerError(f"the loop is empty or lies outside {sample.name}")

    if "key" in entry and "keys" in entry:
        raise SamplerError("give key or keys, not both")
    if "key" in entry and "root" not in entry:
        params["key_cents"] = 0
    root = entry.get("root", next(iter(_named_keys(entry))) if "key" in entry else chunk.root)
    if root is None and entry.get("trigger") == "release":
        # A release sample without a root is a noise, which is the same on every key.
        root, params["key_cents"] = 60, 0
    if root is None:
        raise SamplerError(f"{sample.name} needs a root, such as `root: C4` or `root: auto`, or a key")
    params["root"] = _detect_root(sample, params) if root == "auto" else root
    trigger = entry.get("trigger", "attack")
    zone = Zone(
        sample,
        params,
        _MODULATORS,
        velocities=entry.get("velocities", MIDI_RANGE),
        loop="continuous" if loop and trigger == "attack" else "none",
        oneshot=trigger == "release",
        body_s=body,
        isolate=entry.get("isolate", False),
        ring_out_s=entry.get("ring_out_s", 0.0),
        trigger=trigger,
        layer=entry.get("layer", ""),
    )
    return with_loop_type(zone, chunk.loop_type) if zone.loop != "none" and loop == chunk.loop else zone


def _named_keys(entry: ParsedMapping) -> Collection[int]:
    """Return the MIDI keys that a sample's entry names with `key` or `keys`, which may be none."""
    keys = entry.get("key", entry.get("keys", ()))
    return [keys] if isinstance(keys, int) else keys


def _detect_root(sample: Sample, params: Mapping[str, float]) -> float:
    """Detect the pitch of the played part of a sample, as a MIDI key. Unpitched audio is an error."""
    from sampler.pitch import root_key

    audio = sample.read(lambda _: None)[:, int(params["start"]) : int(params["end"])]
    if (root := root_key(audio.T, sample.rate)) is None:
        raise SamplerError(f"{sample.name} has no clear pitch; give its root or key")
    return root


def apply_shared_keys(zone: Zone, *settings: Mapping[str, Any]) -> Zone:
    """Return `zone` with the YAML keys applied that both instruments and samples may have, such as
    `gain_db`.

    `settings` has the instrument's keys first and then the sample's. Gains, pans and tunings add up. For
    any other key the last value wins.
    """
    params = dict(zone.params)
    envelope: dict[str, float] = {}
    for setting in settings:
        envelope |= setting.get("envelope", {})
        params |= {
            key: params.get(key, 0) + setting[key]
            for key in ("gain_db", "pan", "tune_cents")
            if key in setting
        }
        if "cutoff_hz" in setting:
            params["cutoff_cents"] = hz_to_cents(setting["cutoff_hz"])
        if "resonance_db" in setting:
            params["resonance_db"] = setting["resonance_db"]
        if "choke" in setting:
            # The offset keeps named groups apart from the numbered groups of fonts.
            group = 2**32 + zlib.crc32(setting["choke"].encode(errors="replace"))
            zone = replace(zone, group=group, off_by=group)
    if "delay_s" in envelope:
        # This delays the recording too. A SoundFont's envelope delay lets the sample run on in silence.
        params |= {"delay_s": envelope.pop("delay_s"), "amp_delay_s": 0.0}
    params |= {f"amp_{stage}": value for stage, value in envelope.items() if stage.endswith("_s")}
    if "sustain_db" in envelope:
        params["amp_sustain"] = 10 ** (envelope["sustain_db"] / 20)
        if "decay_s" in envelope:
            # YAML gives the time to reach the sustain level. A voice needs the time to reach silence.
            # The floor on the drop only prevents a division by zero.
            params["amp_decay_s"] *= SILENT_DB / min(max(-envelope["sustain_db"], 0.01), SILENT_DB)
    return replace(zone, params=params)


def map_to_keyboard(entries: list[ParsedMapping], zones: list[Zone]) -> Iterator[Zone]:
    """Yield the zones with their key ranges, round robins and key switches filled in.

    Each layer and trigger of each articulation is mapped separately. Samples without a key switch fill in
    where an articulation has none of their layer and trigger.
    """
    switches = frozenset(int(entry["switch"]) for entry in entries if "switch" in entry)
    groups: dict[tuple[str, str], dict[int, list[_UnmappedZone]]] = defaultdict(lambda: defaultdict(list))
    for entry, zone in zip(entries, zones, strict=True):
        groups[zone.layer, zone.trigger][entry.get("switch", -1)].append(
            _UnmappedZone(_named_keys(entry), zone)
        )
    for articulations in groups.values():
        for switch, samples in articulations.items():
            chosen_by = frozenset([switch]) | (switches - articulations.keys() if switch < 0 else frozenset())
            for zone in _assign_keys(samples, [key for key in MIDI_RANGE if key not in switches]):
                yield replace(zone, switch=chosen_by) if switches else zone


class _UnmappedZone(NamedTuple):
    """A sample's zone before it has a key range, with the keys that its entry names."""

    keys: Collection[int]  # empty if the sample has neither `key` nor `keys`
    zone: Zone


def _assign_keys(samples: list[_UnmappedZone], playable: list[int]) -> Iterator[Zone]:
    """Yield zones that give each playable key to the samples that name it, or else to those of the nearest
    root.

    Samples that share a key and a velocity form a round robin.
    """
    edges = sorted({edge for _, zone in samples for edge in (zone.velocities.start, zone.velocities.stop)})
    for low, high in pairwise(edges):
        with_keys = [(keys, zone) for keys, zone in samples if keys and low in zone.velocities]
        by_root: dict[int, list[Zone]] = defaultdict(list)
        for keys, zone in samples:
            if not keys and low in zone.velocities:
                by_root[round(zone["root"])].append(zone)
        zones_by_key: list[list[Zone]] = [[] for _ in MIDI_RANGE]
        for key in playable:
            nearest = min(by_root, key=lambda root: abs(root - key - _TIE_BREAK), default=-1)
            zones_by_key[key] = [zone for keys, zone in with_keys if key in keys] or by_root.get(nearest, [])
        for round_robin, run in groupby(MIDI_RANGE, zones_by_key.__getitem__):
            span = list(run)
            for position, zone in enumerate(round_robin):
                yield replace(
                    zone,
                    keys=range(span[0], span[-1] + 1),
                    velocities=range(low, high),
                    round_robin=(position, len(round_robin)),
                )


def fill_key_gaps(zones: tuple[Zone, ...]) -> tuple[Zone, ...]:
    """Return the zones, with copies added so that a key without a zone plays those of the nearest key.

    Each velocity layer is filled separately.
    """
    edges = sorted(
        {1, 128, *(edge for z in zones for edge in (z.velocities.start, z.velocities.stop) if edge)}
    )
    added = []
    for low, high in pairwise(edges):
        layer = [zone for zone in zones if low in zone.velocities]
        played = {key for zone in layer for key in zone.keys}
        holes = {
            key: min(played, key=lambda k: abs(k - key - _TIE_BREAK))
            for key in MIDI_RANGE
            if played and key not in played
        }
        for nearest, run in groupby(holes, holes.__getitem__):
            # The holes below and above the nearest key become separate zones.
            for _, keys in groupby(run, nearest.__lt__):
                span = list(keys)
                hole, velocities = range(span[0], span[-1] + 1), range(low, high)
                added += [replace(z, keys=hole, velocities=velocities) for z in layer if nearest in z.keys]
    return (*zones, *added)
