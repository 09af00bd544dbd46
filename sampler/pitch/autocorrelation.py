"""The period is the lag of the autocorrelation's second peak.

Simple, and sturdy in noise. Centre clipping first flattens the formants, which can outweigh the period.
From Colom Hernandez and Martinez Blanco, "Detección de pitch", sections III.B to III.D.
"""

import numpy as np

from sampler.dsp import Floats
from sampler.pitch.frames import Search, correlations, refined_peak, where_voiced

_CLIP = 0.2


def autocorrelation(search: Search) -> Floats:
    return where_voiced(search, _pitches(search))


def clipped_autocorrelation(search: Search) -> Floats:
    """The threshold follows the local peak; one for the whole file would erase its quiet words."""
    from scipy.ndimage import maximum_filter1d

    threshold = _CLIP * maximum_filter1d(np.abs(search.audio), len(search.window) // 2)
    clipped = search._replace(audio=search.audio - search.audio.clip(-threshold, threshold))
    return where_voiced(search, _pitches(clipped))


def _pitches(search: Search) -> Floats:
    return search.rate / np.concatenate(
        [refined_peak(correlations(s), search.lags) for s in search.spectra()]
    )
