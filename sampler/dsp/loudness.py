"""Loudness by ITU-R BS.1770, for audio that comes in blocks."""

import math

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt
from sampler.dsp.filters import biquad
from sampler.jit.simd import WIDTH


class KWeighting:
    """The standard's shelf and high-pass, from their analogue prototypes so that any rate will do."""

    def __init__(self, rate: int, channels: int) -> None:
        k, q, high = math.tan(math.pi * 1681.9745 / rate), 0.70717524, 10 ** (3.9998439 / 20)
        band, scale = high**0.49966677 * k / q, 1 + k / q + k * k
        shelf = [
            high + band + k * k,
            2 * (k * k - high),
            high - band + k * k,
            2 * (k * k - 1),
            1 - k / q + k * k,
        ]
        low, damping = math.tan(math.pi * 38.135471 / rate), 1 / 0.50032704
        poles = np.array([2 * (low * low - 1), 1 - low * damping + low * low]) / (
            1 + low * damping + low * low
        )
        self._stages = np.array([np.array(shelf) / scale, [1, -2, 1, *poles]])
        self._memory = np.zeros((channels, 2, 4))

    def __call__(self, planar: Audio) -> Audio:
        frames = planar.shape[1]
        weighted = excerpt(planar, 0, frames + WIDTH)
        for channel, memories in zip(weighted, self._memory, strict=True):
            for coefficients, memory in zip(self._stages, memories, strict=True) if frames else ():
                biquad(channel, frames, channel, coefficients, memory)
        return weighted[:, :frames]


def gated_lufs(power: Floats, step_s: float) -> float:
    """From the weighted mean square, summed over the channels, of each `step_s`. Silence gives -inf."""
    size = max(min(round(0.4 / step_s), len(power)), 1)
    total = np.concatenate([[0], np.cumsum(power, dtype=np.float64)])
    blocks = (total[size:] - total[:-size])[:: max(size // 4, 1)] / size
    blocks = blocks[blocks > 10 ** ((-70 + 0.691) / 10)]
    return -0.691 + 10 * math.log10(blocks[blocks > blocks.mean() / 10].mean()) if len(blocks) else -math.inf


def loudness(planar: Audio, rate: int) -> float:
    return gated_lufs((KWeighting(rate, len(planar))(planar) ** 2).sum(axis=0).astype(np.float64), 1 / rate)
