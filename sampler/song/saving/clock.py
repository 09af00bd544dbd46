"""Converting a song's times in seconds into the ticks of a MIDI file."""

import math
from bisect import bisect_right

import numpy as np

from sampler.song.model import Song

# The ticks per quarter note to try, in order. Between them they hold the grids of common sequencers. The last
# is for times on no grid: at 120 beats a minute, its tick is one sample at 44100 Hz.
_DIVISIONS = (480, 960, 1920, 3000, 15_360, 22_050)
_ROUNDING_TICKS = 1e-4  # a time this near to a tick is on it; far above the error of the arithmetic


class TickClock:
    """A song's tempo changes as a MIDI file stores them, with `division` ticks to a quarter note."""

    def __init__(self, song: Song, division: int) -> None:
        self.division = division
        # The time, the tick and the microseconds of a quarter note of each change. The first is the default.
        self.changes = [(0.0, 0, 500_000)]
        for time_s, bpm in song.tempos:
            tick, (start_s, start, tempo) = self.tick(time_s), self.changes[-1]
            exact_s = start_s + (tick - start) * tempo / 1e6 / division
            self.changes.append((exact_s, tick, min(max(round(60e6 / bpm), 1), 2**24 - 1)))

    def position(self, time_s: float) -> float:
        """Return a time as a fractional number of ticks. A negative time counts as 0."""
        time_s = max(time_s, 0.0)
        start_s, start, tempo = self.changes[bisect_right(self.changes, (time_s, math.inf)) - 1]
        return start + (time_s - start_s) * 1e6 * self.division / tempo

    def tick(self, time_s: float) -> int:
        """Return the tick that is nearest to a time."""
        return round(self.position(time_s))


def choose_clock(song: Song) -> TickClock:
    """Return the coarsest clock that holds all of a song's times exactly, or else the finest."""
    curves = (curve.times_s for curve in song.curves.values())
    times_s = np.unique(np.concatenate([song.notes.start_s, song.notes.key_up_s, [song.length_s], *curves]))
    for division in _DIVISIONS:
        clock = TickClock(song, division)
        if all(abs(clock.position(time) - clock.tick(time)) < _ROUNDING_TICKS for time in times_s.tolist()):
            break
    return clock
