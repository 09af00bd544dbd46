"""The samples of a YAML instrument as zones: their settings, their keys and their turns."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from sampler.bank.model import ALL, Sample, Zone
from sampler.bank.params import SILENT_DB, STANDARD, hz_cents
from sampler.bank.samples import read_sampler_chunk
from sampler.bank.yaml.values import Entry
from sampler.errors import SamplerError

_VIBRATO_HZ = 5.5
_MODULATORS = tuple(STANDARD.values())


def sample_zone(entry: Entry, sample: Sample, path: Path, file_loops: bool) -> Zone:
    """The zone of one sample, as yet for all keys."""
    chunk = read_sampler_chunk(path)
    params: dict[str, float] = {"lfo1_hz": _VIBRATO_HZ, "key_cents": entry.get("key_cents", 100)}
    start, end = (
        round(entry.get(key, usual) * sample.rate) for key, usual in (("start_s", 0), ("end_s", 1e9))
    )
    params["start"], params["end"] = start, min(end, sample.frames)
    if start >= params["end"]:
        raise SamplerError(
            f"start_s must come before the end of {path.name}, at {params['end'] / sample.rate:g} s"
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
        raise SamplerError(f"{path.name} holds no loop; give loop_start_s and loop_end_s")
    if loop := loop if entry.get("loop", True) else None:
        params["loop_start"], params["loop_end"] = loop[0], min(loop[1], params["end"])
        if params["loop_start"] >= params["loop_end"] - 1:
            raise SamplerError(f"the loop is empty or lies outside {path.name}")

    if "key" in entry and "keys" in entry:
        raise SamplerError("give key or keys, not both")
    if "key" in entry and "root" not in entry:
        params["key_cents"] = 0
    root = entry.get("root", next(iter(_own_keys(entry))) if "key" in entry else chunk.root)
    if root is None:
        raise SamplerError(f"{path.name} needs a root, such as `root: C4` or `root: auto`, or a key")
    params["root"] = _detected_root(sample, params) if root == "auto" else root
    velocities = entry.get("velocities", ALL)
    return Zone(sample, params, _MODULATORS, ALL, velocities, "continuous" if loop else "none", body_s=body)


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
            params["cutoff_cents"] = hz_cents(setting["cutoff_hz"])
        if "resonance_db" in setting:
            params["resonance_db"] = setting["resonance_db"]
        if "choke" in setting:
            group = 2**32 + zlib.crc32(setting["choke"].encode(errors="replace"))
            zone = replace(zone, group=group, off_by=group)
    params |= {f"amp_{stage}": value for stage, value in envelope.items() if stage.endswith("_s")}
    if "sustain_db" in envelope:
        params["amp_sustain"] = 10 ** (envelope["sustain_db"] / 20)
        if "decay_s" in envelope:  # the voice wants the time that the whole way to silence would take
            params["amp_decay_s"] *= SILENT_DB / min(max(-envelope["sustain_db"], 0.01), SILENT_DB)
    return replace(zone, params=params)


def spread(entries: list[Entry], zones: list[Zone]) -> Iterator[Zone]:
    """Give each key to the samples that name it, or else to those with the nearest root. They take turns."""
    layers: dict[object, list[tuple[Collection[int], Zone]]] = defaultdict(list)
    for entry, zone in zip(entries, zones, strict=True):
        layers[entry.get("layer")].append((_own_keys(entry), zone))
    for layer in layers.values():
        edges = sorted({edge for _, zone in layer for edge in (zone.velocities.start, zone.velocities.stop)})
        for low, high in pairwise(edges):
            named = [(own, zone) for own, zone in layer if own and low in zone.velocities]
            by_root: dict[int, list[Zone]] = defaultdict(list)
            for own, zone in layer:
                if not own and low in zone.velocities:
                    by_root[round(zone["root"])].append(zone)
            # Between two roots the higher wins: transposing down harms a recording less.
            nearest = [
                by_root.get(min(by_root, key=lambda r: abs(r - key - 0.1), default=-1), []) for key in ALL
            ]
            players = [[zone for own, zone in named if key in own] or nearest[key] for key in ALL]
            for turns, run in groupby(ALL, players.__getitem__):
                keys = list(run)
                for turn, zone in enumerate(turns):
                    span = range(keys[0], keys[-1] + 1)
                    yield replace(zone, keys=span, velocities=range(low, high), turn=(turn, len(turns)))
