"""Signal processing: arrays in, arrays out."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Audio = NDArray[np.float32]
"""Samples shaped (frames, channels) or (frames,)."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Filter(IntEnum):
    LOW_PASS = 0
    HIGH_PASS = 1
    BAND_PASS = 2
    NOTCH = 3
    GENTLE_LOW_PASS = 4  # one pole, where the others have two
    GENTLE_HIGH_PASS = 5
