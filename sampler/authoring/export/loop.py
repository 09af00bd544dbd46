"""Looping a held note.

A loop joins two moments that sound alike and are moving the same way, so it holds whole vibrato cycles. Of
many such loops, the one is taken whose spectrum is nearest to that of the whole note.
"""

import numpy as np

from sampler.analysis.loop_points import find_loop_points
from sampler.dsp import Audio
from sampler.dsp.splice import SEARCH_S, splice
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import make_window

GUARD_FRAMES = 64
"""Of its start follow a loop's end, for the players' interpolation."""

_SEAM_S = 0.06
_ENDS_S = (3.0, 4.2, 5.4, 6.6, 7.8, 9.0, 11.0, 14.0)  # by which a loop is sought to end
_DB_A_SECOND = 0.04  # what a longer loop must gain to be worth its size
_HEARD_DB = -55.0
_FRAME, _HOP = 16384, 4096
_SIXTH_OCTAVES_HZ = 1000 * 2 ** (np.arange(-33, 26) / 6)


def find_loop(planar: Audio, rate: int, settled: int) -> tuple[int, int]:
    """The frame to leave, and about where to enter again: from `settled` on."""
    last = planar.shape[1] - round(_SEAM_S * rate) - 1
    ends = sorted({min(settled + round(end_s * rate), last) for end_s in _ENDS_S})
    candidates = [pair for end in ends for pair in find_loop_points(planar, rate, settled, end)]
    edges = np.unique(np.rint(_SIXTH_OCTAVES_HZ * _FRAME / rate).astype(np.int64))
    centres = np.arange(0, planar.shape[1] - _FRAME // 2, _HOP)  # short of where it is cut off
    spectra = power(analyse(planar, centres, make_window("hann", _FRAME)))
    bands = np.add.reduceat(spectra, edges, axis=1)[:, :-1]
    bands = bands[:, :-1] + bands[:, 1:]  # thirds of an octave, overlapping by half
    whole = bands.mean(axis=0)
    floor = whole.max() * 10 ** (_HEARD_DB / 10)

    def cost(pair: tuple[int, int]) -> float:
        leave, enter = pair
        start, end = round(enter / _HOP), round(leave / _HOP) + 1
        played = (bands[:start].sum(axis=0) + (len(bands) - start) * bands[start:end].mean(axis=0)) / len(
            bands
        )
        errors_db = 10 * np.log10((played + floor) / (whole + floor))
        return float(np.abs(errors_db).max() + _DB_A_SECOND * leave / rate)

    return min(candidates, key=cost)


def looped(planar: Audio, rate: int, leave: int, enter: int) -> tuple[Audio, range]:
    """The note up to its loop's end, where it fades in phase into the loop's start; and the loop."""
    size = round(_SEAM_S * rate)
    seam, resume = splice(planar, leave, enter, size, round(SEARCH_S * rate))
    parts = [planar[:, :leave], seam, planar[:, resume : resume + GUARD_FRAMES]]
    return np.concatenate(parts, axis=1), range(resume, leave + size)
