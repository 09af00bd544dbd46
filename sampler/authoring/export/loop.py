"""Find and make a loop in a sustained note.

A loop joins two moments that sound alike and are changing in the same way, so it holds whole vibrato cycles.
Of many such loops, the one whose spectrum is nearest to that of the whole note is chosen.
"""

import numpy as np

from sampler.analysis.loop_points import find_loop_points
from sampler.dsp import Planar
from sampler.dsp.splice import SEARCH_S, splice
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import make_window

GUARD_FRAMES = 64
"""The number of frames added after a loop's or a sample's end, for the players' interpolation to read."""

# These values are judgements. benchmarks/export.py measures the clicks and the spectra of the loops.
_CROSSFADE_S = 0.06  # the crossfade from a loop's end into its start
_ENDS_S = (3.0, 4.2, 5.4, 6.6, 7.8, 9.0, 11.0, 14.0)  # each is the latest loop end in one search
_COST_DB_PER_S = 0.04  # the spectral error that each extra second must save to be worth its size
_FLOOR_DB = -55.0  # bands this far under the strongest hardly count
_FRAME, _HOP = 16384, 4096  # the STFT that the spectra are compared by
_SIXTH_OCTAVES_HZ = 1000 * 2 ** (np.arange(-33, 26) / 6)


def find_loop(planar: Planar, rate: int, steady_from: int) -> tuple[int, int]:
    """Return the best loop of a sustained note, as its end frame and its approximate start frame.

    The loop starts no earlier than frame `steady_from`.
    """
    last = planar.shape[1] - round(_CROSSFADE_S * rate) - 1
    ends = sorted({min(steady_from + round(end_s * rate), last) for end_s in _ENDS_S})
    candidates = [pair for end in ends for pair in find_loop_points(planar, rate, steady_from, end)]
    edges = np.unique(np.rint(_SIXTH_OCTAVES_HZ * _FRAME / rate).astype(np.int64))
    centres = np.arange(0, planar.shape[1] - _FRAME // 2, _HOP)  # no window reaches the cut-off end
    spectra = power(analyse(planar, centres, make_window("hann", _FRAME)))
    bands = np.add.reduceat(spectra, edges, axis=1)[:, :-1]
    bands = bands[:, :-1] + bands[:, 1:]  # thirds of an octave, overlapping by half
    whole = bands.mean(axis=0)
    floor = whole.max() * 10 ** (_FLOOR_DB / 10)

    def cost(pair: tuple[int, int]) -> float:
        """Return the worst band's error in dB if the note plays with this loop, plus a cost for length."""
        leave, enter = pair
        start, end = round(enter / _HOP), round(leave / _HOP) + 1
        intro, loop_mean = bands[:start].sum(axis=0), bands[start:end].mean(axis=0)
        played = (intro + (len(bands) - start) * loop_mean) / len(bands)
        errors_db = 10 * np.log10((played + floor) / (whole + floor))
        return float(np.abs(errors_db).max() + _COST_DB_PER_S * leave / rate)

    return min(candidates, key=cost)


def apply_loop(planar: Planar, rate: int, leave: int, enter: int) -> tuple[Planar, range]:
    """Return the note cut off after its loop, and the loop's range of frames.

    At frame `leave` the audio is crossfaded, in phase, into the audio near frame `enter`. A copy of the
    loop's first `GUARD_FRAMES` frames follows the loop's end.
    """
    size = round(_CROSSFADE_S * rate)
    faded, resume = splice(planar, leave, enter, size, round(SEARCH_S * rate))
    parts = [planar[:, :leave], faded, planar[:, resume : resume + GUARD_FRAMES]]
    return np.concatenate(parts, axis=1), range(resume, leave + size)
