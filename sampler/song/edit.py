"""Selecting notes of a song, and changing its key, tempo and time span."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypedDict, TypeVar

import numpy as np

from sampler.dsp import Integers, Mask
from sampler.errors import SamplerError, Warn, check_range, counted, match_choice, unknown_message
from sampler.midi import Control, parse_program
from sampler.song.model import Curve, Song

Value = TypeVar("Value")
_SELECTOR_KINDS = {"channel": "channel", "ch": "channel", "track": "track", "program": "program"}
_MUTED_DB = -200  # the lowest gain that a note may have


class Edits(TypedDict, total=False):
    """The keyword arguments of `edit`, as a typed dictionary."""

    mute: str | int | Sequence[str | int]
    solo: str | int | Sequence[str | int]
    transpose: int
    tempo: float
    start_s: float
    end_s: float | None


class NoteRoles(NamedTuple):
    """What the keys of a song's notes mean to the instruments that play them."""

    drums: Mask  # for each note, whether it is a drum hit
    instruments: Integers  # for each note, a number for its instrument
    switches: Mask  # of shape (instruments, 128): whether each key is a key switch
    semitones: Integers | int = 0  # for each note, its instrument's own transposition


def select(song: Song, selector: str | int) -> Mask:
    """Return a boolean mask over `song.notes` that marks the notes that a selector matches.

    A selector is text such as `channel:2`, `track:3`, `track:NAME`, `program:cello` or `drums`. A bare number
    is a channel. Numbers may be lists and ranges, such as `channel:1,3-5`.
    """
    text = str(selector).strip()
    if text.lower() == "drums":
        return np.isin(song.notes.patch, [i for i, patch in enumerate(song.patches) if patch.drums])
    match = re.fullmatch(r"(?i)([a-z]+)(?:\s*[:=]\s*(.+)|\s*([0-9].*))", text)
    if not match and not _parse_numbers(text):
        raise SamplerError(
            f'"{text}" selects nothing; write channel:N, track:N, track:NAME, program:P or drums'
        )
    kind = _SELECTOR_KINDS[match_choice("selector", match[1], _SELECTOR_KINDS)] if match else "channel"
    value = match[2] or match[3] if match else text
    numbers = _parse_numbers(value)
    if kind == "program":
        programs = [parse_program(word) for word in [str(number) for number in numbers] or [value]]
        wanted = [i for i, patch in enumerate(song.patches) if patch.program in programs and not patch.drums]
        return np.isin(song.notes.patch, wanted)
    if kind == "track" and not numbers:
        numbers = [n for n, name in enumerate(song.track_names, 1) if name.casefold() == value.casefold()]
        if not numbers:
            raise SamplerError(
                f"{song.name}: {unknown_message('track', value, filter(None, song.track_names))}"
            )
    if not numbers or min(numbers) < 1:
        raise SamplerError(f'"{text}": {kind}s are numbers that count from 1')
    return np.isin(song.notes[kind], numbers)


def _parse_numbers(text: str) -> list[int]:
    """Expand text such as "1,3-5" into a list of numbers. Any other text gives an empty list."""
    spans = [re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5}))?\s*", word) for word in text.split(",")]
    return [n for s in spans if s for n in range(int(s[1]), int(s[2] or s[1]) + 1)] if all(spans) else []


def edit(
    song: Song,
    *,
    mute: str | int | Sequence[str | int] = (),
    solo: str | int | Sequence[str | int] = (),
    transpose: int = 0,
    tempo: float = 1.0,
    start_s: float = 0.0,
    end_s: float | None = None,
    roles: NoteRoles | None = None,
) -> Song:
    """Return a copy of a song with parts muted or soloed, and with its key, tempo and time span changed.

    `mute` and `solo` are selectors, as `select` takes them. `transpose` is in semitones, and never applies to
    drums or key switches. `tempo` is a factor on the speed. `start_s` and `end_s` are times in the original
    song, before the change of tempo. Without `roles`, the patches say which notes are drums, and no note is a
    key switch.
    """
    check_range("transpose", transpose, -127, 127)
    check_range("the tempo factor", tempo, 0.01, 100)
    check_range(f"{song.name}: the start", start_s, 0, song.length_s)
    check_range("the end", 0 if end_s is None else end_s, -math.inf, math.inf)
    if end_s is not None and not end_s > start_s:
        raise SamplerError(f"the end, {end_s:g} s, must come after the start, {start_s:g} s")
    stop_s = song.length_s if end_s is None else min(end_s, song.length_s)
    warnings = list(song.warnings)

    def select_any(selectors: str | int | Sequence[str | int]) -> Mask:
        chosen = np.zeros(len(song.notes), bool)
        for selector in [selectors] if isinstance(selectors, str | int) else selectors:
            chosen |= (notes := select(song, selector))
            if not notes.any():
                warnings.append(f'{song.name}: "{selector}" matches no note')
        return chosen

    if roles is None:
        roles = NoteRoles(
            select(song, "drums"), np.zeros(len(song.notes), np.int64), np.zeros((1, 128), bool)
        )
    is_switch = roles.switches[roles.instruments, song.notes.key]
    keep = ~select_any(mute) & (select_any(solo) if solo else True)
    is_over = (song.notes.start_s < start_s) & ((song.notes.end_s <= start_s) | roles.drums)
    keep &= ~is_over | _latest_switches(song, roles, keep & is_switch & (song.notes.start_s < start_s))
    keep &= (song.notes.start_s < stop_s) | (stop_s == song.length_s)
    shifts = (np.where(roles.drums, 0, int(transpose)) + roles.semitones) * ~is_switch
    keys = song.notes.key + shifts
    for lost, where in (
        (out_of_range := (keys < 0) | (keys > 127), "out of MIDI's range"),
        (roles.switches[roles.instruments, keys % 128] & (shifts != 0) & ~out_of_range, "onto a key switch"),
    ):
        if count := int((keep & lost).sum()):
            warnings.append(f"{song.name}: {counted(count, 'note')} not played: transposed {where}")
        keep &= ~lost
    notes = song.notes[keep].copy().view(np.recarray)
    notes["key"] = keys[keep]
    notes["gain_db"][is_over[keep]] = _MUTED_DB  # A key switch may have a sound of its own.
    for name in ("start_s", "key_up_s", "end_s"):
        notes[name] = (np.clip(notes[name], start_s, stop_s) - start_s) / tempo
    notes["cut_s"] = np.where(notes.cut_s > stop_s, np.inf, (notes.cut_s - start_s) / tempo)
    # Control changes before the start get negative times, so they still set the initial values.
    curves = {
        key: Curve((times[times <= stop_s] - start_s) / tempo, values[times <= stop_s])
        for key, (times, values) in _transposed_curves(song, shifts, int(transpose)).items()
    }

    def edited_time(time_s: float) -> float:
        return (min(max(time_s, start_s), stop_s) - start_s) / tempo

    def edited_changes(changes: Iterable[tuple[float, Value]]) -> tuple[tuple[float, Value], ...]:
        return tuple(((time_s - start_s) / tempo, value) for time_s, value in changes if time_s <= stop_s)

    return replace(
        song,
        notes=notes,
        tempos=edited_changes((time_s, bpm * tempo) for time_s, bpm in song.tempos),
        metres=edited_changes(song.metres),
        effects=edited_changes(song.effects),
        curves=curves,
        origin=None,
        length_s=edited_time(stop_s),
        warnings=tuple(warnings),
        loop_start_s=edited_time(song.loop_start_s),
        loop_end_s=None if song.loop_end_s is None else edited_time(song.loop_end_s),
    )


def _latest_switches(song: Song, roles: NoteRoles, switches: Mask) -> Mask:
    """Return a mask of the last of the notes `switches` for each channel and instrument."""
    indices = np.flatnonzero(switches)[::-1]
    _, lasts = np.unique(roles.instruments[indices] << 16 | song.notes.channel[indices], return_index=True)
    latest = np.zeros(len(switches), bool)
    latest[indices[lasts]] = True
    return latest


def _transposed_curves(song: Song, shifts: Integers, semitones: int) -> Mapping[tuple[int, int], Curve]:
    """Return a song's curves with the pressure and the tuning of each key moved along with its notes.

    `shifts` has each note's transposition. A key that no note plays moves by `semitones`.
    """
    if not (semitones or shifts.any()):
        return song.curves
    keys = zip(song.notes.channel.tolist(), song.notes.key.tolist(), strict=True)
    shift_of = dict(zip(keys, shifts.tolist(), strict=True))
    curves: dict[tuple[int, int], Curve] = {}
    for (channel, control), curve in song.curves.items():
        key, is_per_key = control % 128, Control.KEY_PRESSURE <= control < Control.KEY_DOWN
        if not is_per_key or not (shift := shift_of.get((channel, key), semitones)):
            curves.setdefault((channel, control), curve)
        elif 0 <= key + shift < 128:
            curves[channel, control + shift] = curve
    return curves


def trim_after_last_note(song: Song, spare_s: float) -> Song:
    """Return a copy of a song that ends no later than `spare_s` seconds after its last note.

    The control curves are not cut, so they go on shaping the sound that still rings after the end.
    """
    return replace(song, length_s=min(song.length_s, float(song.notes.end_s.max(initial=0)) + spare_s))


def cut_at_loop_end(song: Song, warn: Warn) -> Song:
    """Return a copy of a song that ends at the end of its loop.

    If the loop is empty, `warn` is called and the loop start is moved to the beginning of the song.
    """
    end_s = min(song.length_s, math.inf if song.loop_end_s is None else song.loop_end_s)
    if song.loop_start_s >= end_s and song.length_s:
        warn(f"{song.name}: its loop is empty, so the whole song repeats")
        return replace(song, loop_start_s=0.0)
    return edit(song, end_s=end_s or None)
