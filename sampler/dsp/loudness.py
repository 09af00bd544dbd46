"""Loudness measurement by ITU-R BS.1770, for whole arrays or for audio that arrives in blocks."""

import math

import numpy as np

from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.filters import biquad
from sampler.jit.simd import WIDTH

# These come from ITU-R BS.1770.
_BLOCK_S = 0.4  # The length of a gating block. Blocks overlap by 75%.
_ABSOLUTE_GATE_LUFS = -70
_OFFSET_DB = 0.691  # It cancels the gain of the K-weighting at 997 Hz.


class KWeighting:
    """The K-weighting filter of ITU-R BS.1770: a high shelf followed by a high-pass filter.

    The standard gives coefficients for 48 kHz only. Here both stages are designed from the analogue
    prototypes that match those coefficients, so any sample rate works.
    """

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

    def __call__(self, planar: Planar) -> Planar:
        """Return the next block of audio, K-weighted. The filter's state carries over between calls."""
        frames = planar.shape[1]
        weighted = excerpt(planar, 0, frames + WIDTH)
        for channel, memories in zip(weighted, self._memory, strict=True):
            for coefficients, memory in zip(self._stages, memories, strict=True) if frames else ():
                biquad(channel, frames, channel, coefficients, memory)
        return weighted[:, :frames]


def gated_lufs(power: Floats, step_s: float) -> float:
    """Return the gated integrated loudness in LUFS of a series of power values, or -inf for silence.

    `power` has one value for each `step_s` seconds: the K-weighted mean square, summed over the channels.
    """
    size = max(min(round(_BLOCK_S / step_s), len(power)), 1)
    total = np.concatenate([[0], np.cumsum(power, dtype=np.float64)])
    blocks = (total[size:] - total[:-size])[:: max(size // 4, 1)] / size
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_GATE_LUFS + _OFFSET_DB) / 10)]
    if not len(blocks):
        return -math.inf
    blocks = blocks[blocks > blocks.mean() / 10]  # The relative gate is 10 dB under the mean.
    return -_OFFSET_DB + 10 * math.log10(blocks.mean())


def loudness(planar: Planar, rate: int) -> float:
    """Return the integrated loudness of the audio in LUFS, or -inf for silence."""
    return gated_lufs((KWeighting(rate, len(planar))(planar) ** 2).sum(axis=0).astype(np.float64), 1 / rate)
