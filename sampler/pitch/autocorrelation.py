"""Pitch detection by autocorrelation: the period is the lag of the highest peak after the one at lag 0.

The method is simple, and robust in noise. Centre clipping first flattens the formants, whose peaks can
outweigh the period's. From Colom Hernandez and Martinez Blanco, "Detección de pitch", sections III.B to
III.D.
"""

import numpy as np

from sampler.analysis.periodicity import autocorrelate, locate_maxima
from sampler.dsp import Floats
from sampler.pitch.frames import PitchSearch, zero_unvoiced

_CLIP = 0.2  # The centre-clipping threshold as a share of the peak amplitude, from the paper's section III.D.


def detect_by_autocorrelation(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz from the peak of its autocorrelation, or 0 if it is unvoiced."""
    return zero_unvoiced(search, _estimate_hz(search))


def detect_by_clipped_autocorrelation(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz by autocorrelation after centre clipping, or 0 if it is unvoiced.

    The clipping threshold follows the local peak amplitude. One threshold for the whole file would erase its
    quiet words.
    """
    from scipy.ndimage import maximum_filter1d

    threshold = _CLIP * maximum_filter1d(np.abs(search.audio), len(search.window) // 2)
    clipped = search._replace(audio=search.audio - search.audio.clip(-threshold, threshold))
    return zero_unvoiced(search, _estimate_hz(clipped))


def _estimate_hz(search: PitchSearch) -> Floats:
    return search.rate / np.concatenate(
        [locate_maxima(autocorrelate(s), search.lags) for s in search.spectra()]
    )
