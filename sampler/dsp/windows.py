"""Analysis windows."""

from functools import lru_cache

import numpy as np

from sampler.dsp import Audio

WINDOWS = {"hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08)}
"""The weights of each window's cosine terms."""


@lru_cache(maxsize=128)
def make_window(name: str, size: int) -> Audio:
    """The periodic form, centred on sample size/2, whose overlapped copies sum to a constant."""
    angle = 2 * np.pi * (np.arange(size) / size - 0.5)
    terms = [weight * np.cos(order * angle) for order, weight in enumerate(WINDOWS[name])]
    window: Audio = np.maximum(np.sum(terms, axis=0), 0).astype(np.float32)
    return window


def fast_size(size: float) -> int:
    """The even length nearest to `size` that is 4, 5, 6 or 7 times a power of two, for a quick FFT."""
    unit = 2 ** max(int(np.log2(max(size, 8))) - 2, 1)
    return int(max(round(size / unit), 4) * unit)
