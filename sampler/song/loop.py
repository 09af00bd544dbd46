"""Choosing where a song's loop ends, so that it stays on the beat when it repeats."""

import math
from dataclasses import replace

import numpy as np

from sampler.dsp import Floats
from sampler.errors import DebugMessage, Warn
from sampler.song.model import Song

# All of these values are judgements.
_SLACK_S = 0.005  # A loop that is this near to a whole number of beats or bars is on the beat.
_OVERHANG_BEATS = 0.5  # A key that is held no longer than this past a bar line does not add a bar.
_MAX_REST_S = 10.0  # No longer rest is added. An end that the user gives beyond it is only an upper limit.
# The least agreement of the notes with any division of the beat, as the length of their mean phasor. It is 1
# for quantised notes, and near 0 for notes that are played without a click.
_MIN_AGREEMENT = 0.25
_DIVISIONS = (1, 2, 3, 4)


def fit_loop(song: Song, start_s: float, end_s: float | None, open_end_s: float, warn: Warn) -> Song:
    """Choose where a song's loop ends, and return a copy of the song that has that end and reaches it.

    `start_s` and `end_s` are the span that the user asked for. The user's end and the song's own mark are
    kept, with a warning if they are off the beat. Without either, the loop would end at `open_end_s`. That
    is moved to make it a whole number of bars, if the song's bars are known.
    """
    start_s = max(start_s, song.loop_start_s)
    ends_s = [end_s] if end_s is not None and end_s <= open_end_s + _MAX_REST_S else []
    if song.loop_end_s is not None:
        # Some games put the mark a tick or two after the notes that begin the next turn.
        notes_s = song.notes.start_s[song.notes.start_s > song.loop_end_s - _SLACK_S]
        ends_s = [float(notes_s.min(initial=song.loop_end_s)), math.inf if end_s is None else end_s]
    stop_s = min(ends_s, default=open_end_s)
    if not start_s < stop_s or not len(song.notes):
        return song
    grid = _Grid(song)
    if ends_s:
        obstacle = "it ends where you or the song's marks say"
    elif not song.metres:
        obstacle = "the song has no time signature to find its bars by"
    elif not grid.fits(song.notes.start_s):
        obstacle = "the notes do not follow the song's tempo"
    elif (bar_line_s := _nearest_bar_line_s(song, grid, start_s, stop_s)) > stop_s + _MAX_REST_S:
        obstacle = f"its last bar would need a rest of {bar_line_s - stop_s:.0f} s"
    else:
        obstacle, stop_s = "", bar_line_s
        if stop_s != open_end_s:
            warn(
                DebugMessage(f"{song.name}: the loop ends on a bar line, at {stop_s:g} s, not {open_end_s:g}")
            )
    beats = float(grid.beats(stop_s) - grid.beats(start_s))
    if obstacle and not grid.is_whole(start_s, stop_s, grid.beat_length(stop_s)):
        advice = "" if ends_s else "; --end sets its end"
        message = f"{song.name}: the loop lasts {beats:.2f} quarter notes and may be off the beat: {obstacle}"
        warn(message + advice)
    return replace(song, loop_end_s=stop_s, length_s=max(song.length_s, stop_s))


def _nearest_bar_line_s(song: Song, grid: "_Grid", start_s: float, end_s: float) -> float:
    """Return the time near `end_s` that is a whole number of bars after `start_s`, and leaves out no note."""
    # A short first bar and a short last one may add up to a whole bar.
    if grid.is_whole(start_s, end_s, grid.bar_length(end_s)):
        return end_s
    first_bar = grid.bars(start_s)
    bars = math.floor(grid.bars(end_s) - first_bar)
    before_s, after_s = (grid.bar_time_s(first_bar + count) for count in (bars, bars + 1))
    if min(end_s - before_s, after_s - end_s) <= _SLACK_S:
        return end_s
    notes = song.notes[song.notes.start_s < end_s]
    overhang = grid.beats(min(notes["key_up_s"].max(initial=0), end_s)) - grid.beats(before_s)
    has_ended = notes["start_s"].max(initial=0) < before_s - _SLACK_S and overhang <= _OVERHANG_BEATS
    return before_s if bars and has_ended else after_s


class _Grid:
    """The conversions between a song's seconds, its beats, which are quarter notes, and its bars."""

    def __init__(self, song: Song) -> None:
        self._times_s, bpm = np.array([(0.0, 120.0), *song.tempos]).T
        self._speeds = bpm / 60
        self._beats = np.append(0, np.cumsum(np.diff(self._times_s) * self._speeds[:-1]))
        changes = [(0.0, (4, 4)), *song.metres]
        changes = [
            new for old, new in zip([None, *changes], changes, strict=False) if not old or old[1] != new[1]
        ]
        self._metres = [metre for _, metre in changes]
        self._metre_beats = self.beats(np.array([time_s for time_s, _ in changes]))
        self._lengths = np.array([4 * count / unit for count, unit in self._metres])
        # A change of metre starts a new bar. One that is a twentieth of a bar late is taken to be on time.
        spans = np.ceil(np.diff(self._metre_beats) / self._lengths[:-1] - 0.05)
        self._metre_bars = np.append(0, np.cumsum(spans))

    def beats(self, time_s: float | Floats) -> Floats:
        return _piecewise(time_s, self._times_s, self._beats, self._speeds)

    def bars(self, time_s: float) -> float:
        return float(_piecewise(self.beats(time_s), self._metre_beats, self._metre_bars, 1 / self._lengths))

    def bar_time_s(self, bars: float) -> float:
        return self._time_s(_piecewise(bars, self._metre_bars, self._metre_beats, self._lengths))

    def _time_s(self, beats: Floats) -> float:
        return float(_piecewise(beats, self._beats, self._times_s, 1 / self._speeds))

    def _metre_before(self, time_s: float) -> tuple[int, int]:
        return self._metres[max(int(np.searchsorted(self._metre_beats, self.beats(time_s))) - 1, 0)]

    def beat_length(self, time_s: float) -> float:
        """Return the quarter notes in the unit of the time signature just before `time_s`, and at most 1."""
        return min(4 / self._metre_before(time_s)[1], 1)

    def bar_length(self, time_s: float) -> float:
        """Return the quarter notes in a bar just before `time_s`."""
        count, unit = self._metre_before(time_s)
        return 4 * count / unit

    def is_whole(self, start_s: float, end_s: float, length: float) -> bool:
        """Return whether a span lasts a whole number of times `length`, which is in quarter notes."""
        first = self.beats(start_s)
        whole = first + length * np.rint((self.beats(end_s) - first) / length)
        return abs(self._time_s(whole) - end_s) <= _SLACK_S

    def fits(self, times_s: Floats) -> bool:
        """Return whether notes at these times follow the beats."""
        phases = 2j * np.pi * self.beats(times_s)
        return any(abs(np.exp(division * phases).mean()) >= _MIN_AGREEMENT for division in _DIVISIONS)


def _piecewise(x: float | Floats, knots: Floats, values: Floats, slopes: Floats) -> Floats:
    """Evaluate the function that has `values` at its `knots`, and goes on from each with its slope."""
    index = np.maximum(np.searchsorted(knots, x, "right") - 1, 0)
    return np.asarray(values[index] + (x - knots[index]) * slopes[index])
