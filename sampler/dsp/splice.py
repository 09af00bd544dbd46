"""Joining two places of a sound in phase and in level."""

import math

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit import kernel

REACH_S = 0.0125
"""How far a join looks either way for its match: half a period of the lowest notes."""


@kernel
def find_match(planar: Audio, model: int, near: int, reach: int, size: int) -> tuple[int, float, float]:
    """The place within `reach` of `near` that looks most like the `size` frames at `model`.

    Also their correlation, and the gain that would bring it to the model's level.
    """
    model_energy = energy = 1e-20
    for channel in range(len(planar)):
        for i in range(size):
            model_energy += np.float64(planar[channel, model + i]) ** 2
            energy += np.float64(planar[channel, near - reach + i]) ** 2
    best, best_score, correlation, gain = near, -2.0, 0.0, 1.0
    for place in range(near - reach, near + reach + 1):
        product, change = np.float32(0), 0.0
        for channel in range(len(planar)):
            a, b = planar[channel, model:], planar[channel, place:]
            for i in range(size):
                product += a[i] * b[i]
            change += np.float64(b[size]) ** 2 - np.float64(b[0]) ** 2
        alike = float(product) / math.sqrt(model_energy * energy)
        score = alike - 0.002 * abs(place - near) / reach
        if score > best_score:
            best, best_score, correlation, gain = place, score, alike, math.sqrt(model_energy / energy)
        energy = max(energy + change, 1e-20)
    return best, min(max(correlation, 0.0), 1.0), gain


@kernel
def crossfade(old: Audio, new: Audio, start: float, step: float, correlation: float, gain: float) -> None:
    """Fade `old`, in place, into `gain` times `new`, from the share `start` on.

    The less alike they are, the more the middle is lifted, so that the power stays level.
    """
    for i in range(len(old)):
        x = min(start + step * i, 1.0)
        rise = x * x * (3 - 2 * x)
        lift = 1 / math.sqrt(1 - 2 * (1 - correlation) * rise * (1 - rise))
        old[i] = lift * ((1 - rise) * old[i] + rise * gain * new[i])


def join(planar: Audio, leave: int, near: int, size: int, reach: int) -> tuple[Audio, int]:
    """`size` frames that begin as the audio at `leave` and end as that near `near`; and where to go on."""
    reach = max(min(reach, near, planar.shape[1] - near - size - 1), 0)
    enter, correlation, _ = (
        find_match(planar, leave, near, reach, min(size, 2 * reach)) if reach else (near, 1.0, 1.0)
    )
    seam = planar[:, leave : leave + size].copy()
    for old, new in zip(seam, planar, strict=True):
        crossfade(old, new[enter:], 0.0, 1 / size, correlation, 1.0)
    return seam, enter + size
