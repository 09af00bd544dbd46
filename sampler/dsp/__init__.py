"""Signal processing on arrays: filters, resampling, the STFT, crossfades and loudness.

In an array of audio, a frame is one sample of every channel. An STFT frame is a windowed block of them.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Each alias names one shape or meaning. A type checker sees only the element type.
Audio = NDArray[np.float32]
"""Interleaved audio, as files and callers have it: (frames, channels), or (frames,) for one channel."""
Planar = NDArray[np.float32]
"""Planar audio, as the engine and the TSM methods work on it: (channels, frames)."""
Signal = NDArray[np.float32]
"""One channel of audio, a window, or a filter's taps: (frames,)."""
Floats32 = NDArray[np.float32]
"""Any other float32 array, such as power spectra, a table of filters or a scratch buffer."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Filter(IntEnum):
    """The kinds of filter that `filters.design_biquad` can design."""

    LOW_PASS = 0
    HIGH_PASS = 1
    BAND_PASS = 2
    NOTCH = 3
    PEAK = 4
    LOW_SHELF = 5
    HIGH_SHELF = 6
    # The kinds above have two poles. Those below have one pole, or are made of two one-pole filters, and so
    # they have no resonance.
    ONE_POLE_LOW_PASS = 7
    ONE_POLE_HIGH_PASS = 8
    ONE_POLE_BAND_PASS = 9
    ONE_POLE_NOTCH = 10
    ALL_PASS = 11
    PINK = 12  # The gain falls by 3 dB an octave, starting at 1/25 of the filter's frequency.
