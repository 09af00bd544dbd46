"""The controllers with which game music marks its loop, and gives tracks to particular sound cards.

Other songs use the same controllers for expression, or for an instrument's own purposes. So each convention
applies only if the song uses its controllers in just that way.
"""

from typing import NamedTuple

import numpy as np

from sampler.song.model import Notes

# EMIDI, the format of Apogee's games, includes a track for one sound card, or excludes it for one.
_INCLUDE, _EXCLUDE = 110, 111
_CARDS = {*range(10), 127}
_OUR_CARDS = {0, 127}  # General MIDI, and all cards
_RPG_MAKER_START = 111
# The controllers that start and end a loop, in order of preference.
_EMIDI_LOOPS = ((118, 119), (116, 117))  # of the song, and of one track; XMI also has the second
_LONE_LOOPS = ((110, 111), (2, 4))  # Human Machine Interfaces' drivers, and the Touhou games
_ENDLESS = (0, 127)  # Any other value of a start is a number of repeats.

GAME_CONTROLLERS = frozenset(number for pair in (*_EMIDI_LOOPS, *_LONE_LOOPS) for number in pair)


class GameMark(NamedTuple):
    """One Control Change message of any of the `GAME_CONTROLLERS`."""

    time_s: float
    track: int
    value: int


GameMarks = dict[int, list[GameMark]]
"""A song's marks by their controller, in order of time."""


def tracks_for_other_cards(marks: GameMarks, notes: Notes) -> frozenset[int]:
    """Return the numbers of the tracks that an EMIDI song does not mean a General MIDI synthesizer to play.

    A song counts as EMIDI if CC110 names sound cards before its tracks' first notes, and it either names
    General MIDI or has EMIDI's loop marks.
    """
    includes = marks.get(_INCLUDE, [])
    if (
        not includes
        or any(mark.value not in _CARDS for mark in includes)
        or _lone_loop(marks, notes, _INCLUDE, _EXCLUDE)
        # A song that includes and excludes the same card is only setting its controllers.
        or {mark[1:] for mark in includes} & {mark[1:] for mark in marks.get(_EXCLUDE, [])}
    ):
        return frozenset()
    tracks, firsts = np.unique(notes.track, return_index=True)
    first_note_s = dict(zip(tracks.tolist(), notes.start_s[firsts].tolist(), strict=True))
    if any(mark.time_s > first_note_s.get(mark.track, np.inf) for mark in includes):
        return frozenset()
    included = {mark.track for mark in includes if mark.value in _OUR_CARDS}
    excluded = {mark.track for mark in marks.get(_EXCLUDE, []) if mark.value in _OUR_CARDS}
    others = frozenset({mark.track for mark in includes} - included | excluded)
    is_emidi = included or excluded or any(start in marks for start, _ in _EMIDI_LOOPS)
    return others if is_emidi and first_note_s.keys() - others else frozenset()


def find_loop(marks: GameMarks, notes: Notes) -> tuple[float, float | None]:
    """Return the start and the end in seconds of the loop that controllers mark. No marks give 0 and None."""
    for start, end in _EMIDI_LOOPS:
        if loop := _longest_loop(marks.get(start, []), marks.get(end, []), notes):
            return loop
    for start, end in _LONE_LOOPS:
        if loop := _lone_loop(marks, notes, start, end):
            return loop
    if _RPG_MAKER_START in marks and _INCLUDE not in marks:
        return marks[_RPG_MAKER_START][0].time_s, None
    return 0.0, None


def _longest_loop(starts: list[GameMark], ends: list[GameMark], notes: Notes) -> tuple[float, float] | None:
    """Return the longest of the tracks' endless EMIDI loops, or None if there is none.

    A track's loop runs from its last start to its last end, since any counted repeats come before it or lie
    inside it.
    """
    start_s = {mark.track: mark.time_s for mark in starts if mark.value in _ENDLESS}
    end_s = {mark.track: mark.time_s for mark in ends}
    # A controller that is swept through its values is not a mark. An end is always 127, or 0 in some songs.
    if not start_s or any(mark.value not in _ENDLESS for mark in ends):
        return None
    loops = [(start, end_s.get(track, max(end_s.values(), default=0.0))) for track, start in start_s.items()]
    loop = max(loops, key=lambda loop: loop[1] - loop[0])
    return loop if _has_notes(notes, *loop) else None


def _lone_loop(marks: GameMarks, notes: Notes, start: int, end: int) -> tuple[float, float] | None:
    """Return the loop between two controllers that share a track, and are 0 at one time each, or None."""
    starts, ends = ({(mark.time_s, mark.value) for mark in marks.get(number, [])} for number in (start, end))
    start_tracks, end_tracks = ({mark.track for mark in marks.get(number, [])} for number in (start, end))
    if len(starts) != 1 or len(ends) != 1 or start_tracks.isdisjoint(end_tracks):
        return None
    (start_s, start_value), (end_s, end_value) = *starts, *ends
    return (start_s, end_s) if start_value == end_value == 0 and _has_notes(notes, start_s, end_s) else None


def _has_notes(notes: Notes, start_s: float, end_s: float) -> bool:
    return bool(((start_s <= notes.start_s) & (notes.start_s < end_s)).any())
