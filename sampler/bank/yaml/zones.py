"""The samples of a YAML instrument as zones: their settings, their keys and their turns."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from sampler.bank.model import MIDI_RANGE, Sample, Zone
from sampler.bank.params import SILENT_DB, SOUND_CONTROLLERS, STANDARD, hz_to_cents
from sampler.bank.samples import SamplerChunk, read_sampler_chunk
from sampler.bank.yaml.values import Entry
from sampler.errors import SamplerError

_VIBRATO_HZ = 5.5
_MODULATORS = (*STANDARD.values(), *SOUND_CONTROLLERS)


def sample_zone(entry: Entry, sample: Sample, file_loops: bool) -> Zone:
    """The zone of one sample, as yet for all keys."""
    chunk = read_sampler_chunk(sample.path) if sample.path else SamplerChunk()
    params: dict[str, float] = {"lfo1_hz": _VIBRATO_HZ, "key_cents": entry.get("key_cents", 100)}
    start, end = (
        round(entry.get(key, usual) * sample.rate) for key, usual in (("start_s", 0), ("end_s", 1e9))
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

    loop = chunk.loop if entry.get("loop", file_loops) else None
    if "loop_start_s" in entry or "loop_end_s" in entry:
        loop = (
            round(entry.get("loop_start_s", 0) * sample.rate),
            round(entry.get("loop_end_s", 1e9) * sample.rate),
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
    root = entry.get("root", next(iter(_own_keys(entry))) if "key" in entry else chunk.root)
    if root is None and entry.get("trigger") == "release":  # a noise, the same on every key
        root, params["key_cents"] = 60, 0
    if root is None:
        raise SamplerError(f"{sample.name} needs a root, such as `root: C4` or `root: auto`, or a key")
    params["root"] = _detected_root(sample, params) if root == "auto" else root
    trigger = entry.get("trigger", "attack")
    return Zone(
        sample,
        params,
        _MODULATORS,
        velocities=entry.get("velocities", MIDI_RANGE),
        loop="continuous" if loop and trigger == "attack" else "none",
        oneshot=trigger == "release",
        body_s=body,
        trigger=trigger,
        layer=entry.get("layer", ""),
    )


def _own_keys(entry: Entry) -> Collection[int]:
    keys = entry.get("key", entry.get("keys", ()))
    return [keys] if isinstance(keys, int) else keys


def _detected_root(sample: Sample, params: Mapping[str, float]) -> float:
    from sampler.pitch import root_key

    audio = sample.read(lambda _: None)[:, int(params["start"]) : int(params["end"])]
    if (root := root_key(audio.T, sample.rate)) is None:
        raise SamplerError(f"{sample.name} has no clear pitch; give its root or key")
    return root


def adjusted(zone: Zone, *settings: Mapping[str, Any]) -> Zone:
    """`zone` with the keys that instruments and samples share, the instrument's first."""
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
            group = 2**32 + zlib.crc32(setting["choke"].encode(errors="replace"))
            zone = replace(zone, group=group, off_by=group)
    if "delay_s" in envelope:  # the recording waits too, as it does not for a font's own delay
        params |= {"delay_s": envelope.pop("delay_s"), "amp_delay_s": 0.0}
    params |= {f"amp_{stage}": value for stage, value in envelope.items() if stage.endswith("_s")}
    if "sustain_db" in envelope:
        params["amp_sustain"] = 10 ** (envelope["sustain_db"] / 20)
        if "decay_s" in envelope:  # the voice wants the time that the whole way to silence would take
            params["amp_decay_s"] *= SILENT_DB / min(max(-envelope["sustain_db"], 0.01), SILENT_DB)
    return replace(zone, params=params)


def spread(entries: list[Entry], zones: list[Zone]) -> Iterator[Zone]:
    """Each layer of each articulation over the keys. Samples without a switch fill in where one has none."""
    switches = frozenset(int(entry["switch"]) for entry in entries if "switch" in entry)
    groups: dict[tuple[str, str], dict[int, list[_Claim]]] = defaultdict(lambda: defaultdict(list))
    for entry, zone in zip(entries, zones, strict=True):
        groups[zone.layer, zone.trigger][entry.get("switch", -1)].append(_Claim(_own_keys(entry), zone))
    for articulations in groups.values():
        for switch, claims in articulations.items():
            chosen_by = frozenset([switch]) | (switches - articulations.keys() if switch < 0 else frozenset())
            for zone in _over_keys(claims, [key for key in MIDI_RANGE if key not in switches]):
                yield replace(zone, switch=chosen_by) if switches else zone


class _Claim(NamedTuple):
    keys: Collection[int]  # those that the sample names, if any
    zone: Zone


def _over_keys(claims: list[_Claim], playable: list[int]) -> Iterator[Zone]:
    """Give each key to the samples that name it, or else to those with the nearest root. They take turns."""
    edges = sorted({edge for _, zone in claims for edge in (zone.velocities.start, zone.velocities.stop)})
    for low, high in pairwise(edges):
        named = [(keys, zone) for keys, zone in claims if keys and low in zone.velocities]
        by_root: dict[int, list[Zone]] = defaultdict(list)
        for keys, zone in claims:
            if not keys and low in zone.velocities:
                by_root[round(zone["root"])].append(zone)
        takes: list[list[Zone]] = [[] for _ in MIDI_RANGE]
        for key in playable:
            # Between two roots the higher wins: transposing down harms a recording less.
            nearest = min(by_root, key=lambda root: abs(root - key - 0.1), default=-1)
            takes[key] = [zone for keys, zone in named if key in keys] or by_root.get(nearest, [])
        for turns, run in groupby(MIDI_RANGE, takes.__getitem__):
            span = list(run)
            for turn, zone in enumerate(turns):
                yield replace(
                    zone,
                    keys=range(span[0], span[-1] + 1),
                    velocities=range(low, high),
                    round_robin=(turn, len(turns)),
                )


def without_holes(zones: tuple[Zone, ...]) -> tuple[Zone, ...]:
    """A key that nothing plays at some velocity gets the zones of the nearest that has any."""
    edges = sorted(
        {1, 128, *(edge for z in zones for edge in (z.velocities.start, z.velocities.stop) if edge)}
    )
    added = []
    for low, high in pairwise(edges):
        layer = [zone for zone in zones if low in zone.velocities]
        played = {key for zone in layer for key in zone.keys}
        holes = {
            key: min(played, key=lambda k: abs(k - key - 0.1))
            for key in MIDI_RANGE
            if played and key not in played
        }
        for nearest, run in groupby(holes, holes.__getitem__):
            for _, keys in groupby(run, nearest.__lt__):
                span = list(keys)
                changes = range(span[0], span[-1] + 1), range(low, high)
                added += [
                    replace(z, keys=changes[0], velocities=changes[1]) for z in layer if nearest in z.keys
                ]
    return (*zones, *added)
