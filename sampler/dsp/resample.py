"""Band-limited resampling: by a fixed ratio, and the filters for reading between samples."""

import numpy as np
import soxr

from sampler.dsp import Audio


def resample(planar: Audio, speed: float) -> Audio:
    """(channels, frames) played `speed` times as fast: higher and shorter above 1. It is not delayed."""
    if speed == 1 or not planar.size:
        return planar
    return np.ascontiguousarray(soxr.resample(np.ascontiguousarray(planar).T, speed, 1.0, quality="HQ").T)


def sinc_table(taps: int, phases: int, cutoff: float, beta: float) -> Audio:
    """Kaiser-windowed sinc filters, (phases + 1, taps), with `cutoff` as a fraction of Nyquist.

    Row p, laid over the samples from i - taps/2 + 1 on, gives the signal at i + p / phases.
    """
    offsets = np.arange(1 - taps // 2, taps // 2 + 1) - np.arange(phases + 1)[:, None] / phases
    table = np.sinc(cutoff * offsets) * np.i0(beta * np.sqrt(np.maximum(1 - (2 * offsets / taps) ** 2, 0)))
    result: Audio = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
    return result
