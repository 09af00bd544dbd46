"""Signal processing: arrays in, arrays out."""

import numpy as np
from numpy.typing import NDArray

Audio = NDArray[np.float32]
"""Samples shaped (frames, channels) or (frames,)."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
