"""The things besides a note-off that decide when a voice ends: pedals, choke groups and polyphony limits."""

from collections import defaultdict

import numpy as np

from sampler.bank.model import PolyphonyLimit
from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.voice.records import NEVER, Records
from sampler.song import Song
from sampler.song.model import NoteArray

MAX_OVERLAPS = 32  # the most held notes of one key on one channel; a judgement


def damper_times_s(song: Song, region: Region, notes: NoteArray) -> Floats:
    """Return the time at which each of a region's notes is released by both its key and the pedals.

    A zone may have its own pedal controllers. Otherwise the song's `end_s` already allows for the pedals.
    """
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


def _stop_voices(voices: Records, regions: list[Region], which: Mask | Integers, frames: Integers) -> None:
    """Stop the voices `which` no later than `frames`, by a release or a quick fade, as each zone asks."""
    released = per_voice(regions, voices["region"][which], lambda r: r.zone.off_by_release)
    for name, chosen in (("off", released), ("choked", ~released)):
        voices[name][which] = np.minimum(voices[name][which], np.where(chosen, frames, NEVER))


def apply_choke_groups(voices: Records, regions: list[Region], note_ons: Integers) -> None:
    """Choke each voice at the next note of its `off_by` group on the same channel.

    `note_ons` holds the frame at which each voice is triggered. Within one frame, controllers come first and
    then the notes in the song's order. The voices that one event starts do not choke each other.
    """
    by_controller = per_voice(regions, voices["region"], lambda r: r.zone.trigger == "control")
    # Complex numbers sort by their real part, and then by their imaginary part.
    events = note_ons + 1j * np.where(by_controller, -1, voices["note"])
    groups = per_voice(regions, voices["region"], lambda r: r.zone.group)
    off_by = per_voice(regions, voices["region"], lambda r: r.zone.off_by)
    for group in np.unique(off_by[off_by != 0]):
        for channel in np.unique(voices["channel"][off_by == group]):
            here = voices["channel"] == channel
            chokes = np.append(np.sort(events[here & (groups == group)]), NEVER)
            victims = here & (off_by == group)
            frames = chokes[np.searchsorted(chokes, events[victims], "right")].real.astype(np.int64)
            _stop_voices(voices, regions, victims, frames)


def limit_overlaps(voices: Records) -> None:
    """Release a voice once `MAX_OVERLAPS` later voices of the same region, channel and key have started.

    Otherwise the voices of a part without note-offs would pile up.
    """
    keys = (voices["region"].astype(np.int64) << 24) + (voices["channel"] << 8) + voices["key"].astype(int)
    order = np.argsort(keys, kind="stable")
    old, new = order[:-MAX_OVERLAPS], order[MAX_OVERLAPS:]
    stolen = (keys[old] == keys[new]) & (voices["off"][old] != NEVER)
    voices["off"][old[stolen]] = np.minimum(voices["off"][old[stolen]], voices["start"][new[stolen]] + 1)


def steal_voices(voices: Records, regions: list[Region], ends: Integers) -> None:
    """Enforce the zones' polyphony limits by stopping the oldest or the softest notes.

    A stolen note loses all its voices at once. `ends` holds the frame at which each voice ends, and is
    lowered in place for the stolen ones.
    """
    is_release = per_voice(regions, voices["region"], lambda r: r.zone.is_release)
    # A note's release samples are stolen separately from its other voices.
    triggers = 2 * voices["note"].astype(np.int64) + is_release
    limited = np.flatnonzero(per_voice(regions, voices["region"], lambda r: bool(r.zone.limits)))
    end_frames = np.minimum(ends, voices["choked"])
    # This holds the frame at which each trigger is stolen.
    stolen: dict[int, int] = {}
    # Each pool holds the trigger, the end frame and the velocity of the voices that share a limit.
    sounding: dict[tuple[object, PolyphonyLimit, int, float], list[tuple[int, int, float]]] = defaultdict(
        list
    )
    columns = (voices[name][limited].tolist() for name in ("region", "start", "channel", "key", "velocity"))
    rows = zip(*columns, triggers[limited].tolist(), end_frames[limited].tolist(), strict=True)
    for region, start, channel, key, velocity, trigger, end in rows:
        for limit in regions[region].zone.limits:
            pool = sounding[regions[region].instrument, limit, channel, key * limit.per_key]
            pool[:] = [old for old in pool if old[1] > start and old[0] not in stolen]
            others = [old for old in pool if old[0] // 2 != trigger // 2]
            softer = sorted((old for old in others if old[2] <= velocity), key=lambda old: old[2])
            for old in (softer if limit.louder_stays else others)[: max(len(others) + 1 - limit.voices, 0)]:
                stolen.setdefault(old[0], start)
            pool.append((trigger, end, velocity))
    victims = np.flatnonzero(np.isin(triggers, list(stolen)))
    frames = np.array([stolen[trigger] for trigger in triggers[victims].tolist()], np.int64)
    _stop_voices(voices, regions, victims, frames)
    ends[victims] = np.minimum(ends[victims], frames)


def find_dead_releases(voices: Records, regions: list[Region], ends: Integers) -> Mask:
    """Return a mask of the release-sample voices that must not play, because their note has died away.

    An SFZ region with `rt_dead=on` is exempt. `ends` holds the frame at which each voice ends.
    """
    needs_note = per_voice(regions, voices["region"], lambda r: r.zone.needs_sounding_note)
    attacks = per_voice(regions, voices["region"], lambda r: not r.zone.is_release)
    latest = np.full(voices["note"].max(initial=0) + 1, -1)
    np.maximum.at(latest, voices["note"][attacks], ends[attacks])
    result: Mask = needs_note & (latest[voices["note"]] < voices["start"])
    return result
