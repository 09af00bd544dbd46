"""A pitch track against its reference, by the four figures of Colom Hernandez and Martinez Blanco."""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats


class Scores(NamedTuple):
    """Percentages. An error over 20% is gross; the fine error is the RMS of the rest."""

    unvoiced_as_voiced: float
    voiced_as_unvoiced: float
    gross: float
    fine: float


def score(track: Floats, reference: Floats) -> Scores:
    """Both have the same length, and 0 where unvoiced."""

    def mean(values: np.ndarray) -> float:
        return float(values.mean()) if len(values) else 0.0

    both = (track > 0) & (reference > 0)
    errors = np.abs(track[both] / reference[both] - 1)
    shares = mean(track[reference <= 0] > 0), mean(track[reference > 0] <= 0), mean(errors > 0.2)
    return Scores(*(100 * share for share in (*shares, mean(errors[errors <= 0.2] ** 2) ** 0.5)))
