"""What ends a voice beside its own note-off: pedals, choke groups and limits on polyphony."""

from collections import defaultdict

import numpy as np

from sampler.bank.model import PolyphonyLimit
from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.voice.records import NEVER, Records
from sampler.song import Song
from sampler.song.model import NoteArray

MAX_OVERLAPS = 32  # held notes of one key on one channel


def damper_times_s(song: Song, region: Region, notes: NoteArray) -> Floats:
    """When each of a region's notes is let go by its key and its pedals."""
    pedals, controls = region.zone.pedals, region.instrument.controls
    if pedals is None:
        return np.asarray(notes["end_s"], np.float64)
    times_s = np.array(notes["key_up_s"])
    for channel in np.unique(notes["channel"]).tolist():
        own = notes["channel"] == channel
        for control, down_from, after_s in (
            (pedals.sostenuto, pedals.sostenuto_from, notes["start_s"][own]),
            (pedals.sustain, pedals.sustain_from, -np.inf),
        ):
            steps_s, values = song.steps(channel, control, controls.get(control))
            down = values >= down_from
            moves = np.diff(down, prepend=False)
            if control >= 0 and moves.any():
                pressed_s, lifted_s = steps_s[moves & down], np.r_[steps_s[moves & ~down], song.length_s]
                press = np.searchsorted(pressed_s, times_s[own]) - 1
                held = (press >= 0) & (pressed_s[press] >= after_s)
                times_s[own] = np.where(held, np.maximum(lifted_s[press], times_s[own]), times_s[own])
    return times_s


def _end(voices: Records, regions: list[Region], which: Mask | Integers, frames: Integers) -> None:
    released = per_voice(regions, voices["region"][which], lambda r: r.zone.off_by_release)
    for name, chosen in (("off", released), ("cut", ~released)):
        voices[name][which] = np.minimum(voices[name][which], np.where(chosen, frames, NEVER))


def choke(voices: Records, regions: list[Region], struck: Integers) -> None:
    """A voice is cut off by the next note of its `off_by` group on its channel."""
    groups = per_voice(regions, voices["region"], lambda r: r.zone.group)
    off_by = per_voice(regions, voices["region"], lambda r: r.zone.off_by)
    for group in np.unique(off_by[off_by != 0]):
        for channel in np.unique(voices["channel"][off_by == group]):
            here = voices["channel"] == channel
            times = np.append(np.sort(struck[here & (groups == group)]), NEVER)
            victims = here & (off_by == group)
            _end(voices, regions, victims, times[np.searchsorted(times, struck[victims], "right")])


def limit_overlaps(voices: Records) -> None:
    """Release a voice under too many later ones of its own, or a part without note-offs would pile up."""
    kinds = (voices["region"].astype(np.int64) << 24) + (voices["channel"] << 8) + voices["key"].astype(int)
    order = np.argsort(kinds, kind="stable")
    old, new = order[:-MAX_OVERLAPS], order[MAX_OVERLAPS:]
    buried = (kinds[old] == kinds[new]) & (voices["off"][old] != NEVER)
    voices["off"][old[buried]] = np.minimum(voices["off"][old[buried]], voices["start"][new[buried]] + 1)


def steal(voices: Records, regions: list[Region], ends: Integers) -> None:
    """Keep to the zones' limits. A note gives up all its voices at once. Lowers `ends` to when they do."""
    is_release = per_voice(regions, voices["region"], lambda r: r.zone.is_release)
    strokes = 2 * voices["note"].astype(np.int64) + is_release
    limited = np.flatnonzero(per_voice(regions, voices["region"], lambda r: bool(r.zone.limits)))
    over = np.minimum(ends, voices["cut"])
    stolen: dict[int, int] = {}
    sounding: dict[tuple[object, PolyphonyLimit, int, float], list[tuple[int, int, float]]] = defaultdict(
        list
    )
    columns = (voices[name][limited].tolist() for name in ("region", "start", "channel", "key", "velocity"))
    rows = zip(*columns, strokes[limited].tolist(), over[limited].tolist(), strict=True)
    for region, start, channel, key, velocity, stroke, end in rows:
        for limit in regions[region].zone.limits:
            pool = sounding[regions[region].instrument, limit, channel, key * limit.per_key]
            pool[:] = [old for old in pool if old[1] > start and old[0] not in stolen]
            others = [old for old in pool if old[0] // 2 != stroke // 2]
            softer = sorted((old for old in others if old[2] <= velocity), key=lambda old: old[2])
            for old in (softer if limit.louder_stays else others)[: max(len(others) + 1 - limit.voices, 0)]:
                stolen.setdefault(old[0], start)
            pool.append((stroke, end, velocity))
    victims = np.flatnonzero(np.isin(strokes, list(stolen)))
    frames = np.array([stolen[stroke] for stroke in strokes[victims].tolist()], np.int64)
    _end(voices, regions, victims, frames)
    ends[victims] = np.minimum(ends[victims], frames)


def outlived(voices: Records, regions: list[Region], ends: Integers) -> Mask:
    """The release samples whose notes have died away before them."""
    needy = per_voice(regions, voices["region"], lambda r: r.zone.needs_sounding_note)
    attacks = per_voice(regions, voices["region"], lambda r: not r.zone.is_release)
    latest = np.full(voices["note"].max(initial=0) + 1, -1)
    np.maximum.at(latest, voices["note"][attacks], ends[attacks])
    result: Mask = needy & (latest[voices["note"]] < voices["start"])
    return result
