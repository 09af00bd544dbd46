"""Scoring a pitch track against a reference, by the four measures of Colom Hernandez and Martinez Blanco."""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats

_GROSS_ERROR = 0.2  # A larger relative error in pitch is gross, as in "Detección de pitch".


class PitchScores(NamedTuple):
    """The errors of a pitch track against its reference, as percentages.

    The first two are the shares of the reference's unvoiced and voiced frames whose voicing is wrong. Among
    frames that are voiced in both, `gross` is the share whose pitch is wrong by over 20%, and `fine` is the
    RMS error of the rest.
    """

    unvoiced_as_voiced: float
    voiced_as_unvoiced: float
    gross: float
    fine: float


def score_track(track: Floats, reference: Floats) -> PitchScores:
    """Return the voicing errors and the pitch errors of `track` against `reference`.

    Both are in Hz, have the same length, and hold 0 for unvoiced frames.
    """

    def mean(values: np.ndarray) -> float:
        return float(values.mean()) if len(values) else 0.0

    both = (track > 0) & (reference > 0)
    errors = np.abs(track[both] / reference[both] - 1)
    shares = mean(track[reference <= 0] > 0), mean(track[reference > 0] <= 0), mean(errors > _GROSS_ERROR)
    fine = mean(errors[errors <= _GROSS_ERROR] ** 2) ** 0.5
    return PitchScores(*(100 * share for share in (*shares, fine)))
