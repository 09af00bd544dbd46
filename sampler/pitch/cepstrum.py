"""Harmonics ripple the log spectrum evenly, so its own transform has a peak at the period.

It needs many harmonics: good for low voices, poor for pure tones.
From Colom Hernandez and Martinez Blanco, "Detección de pitch", section III.F.
"""

import numpy as np

from sampler.dsp import Floats
from sampler.pitch.frames import Search, refined_peak, where_voiced

_FLOOR = 1e-5  # of a frame's highest bin; the log would make the noise under it as large as the harmonics
_MAX_HZ = 1000.0  # shorter quefrencies hold the spectrum's outline


def cepstrum(search: Search) -> Floats:
    lags = search._replace(max_hz=min(search.max_hz, max(_MAX_HZ, 2 * search.min_hz))).lags
    cepstra = (np.fft.irfft(np.log(s + _FLOOR * s.max(axis=1, keepdims=True))) for s in search.spectra())
    return where_voiced(search, search.rate / np.concatenate([refined_peak(rows, lags) for rows in cepstra]))
