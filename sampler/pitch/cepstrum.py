"""Pitch detection by the cepstrum.

Harmonics make an even ripple in the log spectrum, so the transform of the log spectrum has a peak at the
period. The method needs many harmonics: it is good for low voices, and poor for pure tones. From Colom
Hernandez and Martinez Blanco, "Detección de pitch", section III.F.
"""

import numpy as np

from sampler.analysis.periodicity import locate_maxima
from sampler.dsp import Floats
from sampler.pitch.frames import PitchSearch, zero_unvoiced

# The floor of the spectrum, as a share of a frame's highest bin. Without it, the logarithm would make the
# ripple of faint noise as large as that of the harmonics. A judgement.
_FLOOR = 1e-5
# The highest pitch that is searched. Shorter quefrencies hold the spectral envelope. A judgement.
_MAX_HZ = 1000.0


def detect_by_cepstrum(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz from the peak of its cepstrum, or 0 if it is unvoiced."""
    lags = search._replace(max_hz=min(search.max_hz, max(_MAX_HZ, 2 * search.min_hz))).lags
    cepstra = (np.fft.irfft(np.log(s + _FLOOR * s.max(axis=1, keepdims=True))) for s in search.spectra())
    return zero_unvoiced(
        search, search.rate / np.concatenate([locate_maxima(rows, lags) for rows in cepstra])
    )
