"""Analysis windows, and frame sizes for which the FFT is fast."""

from functools import lru_cache

import numpy as np

from sampler.dsp import Signal

WINDOWS = {"hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08)}
"""The weights of each window's cosine terms."""


@lru_cache(maxsize=128)
def make_window(name: str, size: int) -> Signal:
    """Return the window called `name` in `WINDOWS`, with `size` samples and its peak at sample size/2.

    This is the periodic form, whose overlapped copies sum to a constant. The array is cached, so do not
    change it.
    """
    angle = 2 * np.pi * (np.arange(size) / size - 0.5)
    terms = [weight * np.cos(order * angle) for order, weight in enumerate(WINDOWS[name])]
    window: Signal = np.maximum(np.sum(terms, axis=0), 0).astype(np.float32)
    return window


def fast_size(size: float) -> int:
    """Round `size` to a fast FFT length: the nearest even one that is 4, 5, 6 or 7 times a power of two."""
    unit = 2 ** max(int(np.log2(max(size, 8))) - 2, 1)
    return int(max(round(size / unit), 4) * unit)
