"""Band-limited resampling: by a fixed ratio, and the filters for reading between samples."""

from functools import cache

import numpy as np
import soxr

from sampler.dsp import Audio

_kaiser = cache(np.kaiser)


def resample(planar: Audio, speed: float) -> Audio:
    """(channels, frames) played `speed` times as fast: higher and shorter above 1. It is not delayed."""
    if speed == 1 or not planar.size:
        return planar
    return np.ascontiguousarray(soxr.resample(np.ascontiguousarray(planar).T, speed, 1.0, quality="HQ").T)


def sinc_table(taps: int, phases: int, cutoff: float, beta: float) -> Audio:
    """Kaiser-windowed sinc filters, (phases + 1, taps), with `cutoff` as a fraction of Nyquist.

    Row p, laid over the samples from i - taps/2 + 1 on, gives the signal at i + p / phases.
    """
    steps = phases * np.arange(1, taps + 1) - np.arange(phases + 1)[:, None]
    table = np.sinc(cutoff * (steps / phases - taps // 2)) * _kaiser(taps * phases + 1, beta)[steps]
    result: Audio = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
    return result
