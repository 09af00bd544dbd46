"""Joining two places of a sound in phase and in level."""

import math

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.filters import LAGS, correlate
from sampler.jit import kernel
from sampler.jit.simd import WIDTH

SEARCH_S = 0.0125
"""How far a join looks either way for its match: half a period of the lowest notes."""


@kernel
def find_match(
    planar: Audio, model: int, near: int, reach: int, size: int, products: Audio
) -> tuple[int, float, float]:
    """The place within `reach` of `near` that looks most like the `size` frames at `model`.

    Also their correlation, and the gain that would bring it to the model's level. It reads `LAGS` frames more
    than it compares, and needs room for as many `products`.
    """
    model_energy = energy = 1e-20
    size, first = max(size // WIDTH, 1) * WIDTH, near - reach
    for channel in range(len(planar)):
        for i in range(size):
            model_energy += np.float64(planar[channel, model + i]) ** 2
            energy += np.float64(planar[channel, first + i]) ** 2
    best, best_score, correlation, best_energy = near, -2.0, 0.0, model_energy
    for place in range(first, near + reach + 1):
        lag, change = (place - first) % LAGS, 0.0
        for i in range(LAGS if lag == 0 else 0):
            products[i] = 0
        for channel in range(len(planar)):
            if lag == 0:
                correlate(planar[channel], place, planar[channel, model:], size, products, 0)
            change += np.float64(planar[channel, place + size]) ** 2 - np.float64(planar[channel, place]) ** 2
        alike = products[lag] / math.sqrt(model_energy * energy)
        score = alike - 0.002 * abs(place - near) / reach
        if score > best_score:
            best, best_score, correlation, best_energy = place, score, alike, energy
        energy = max(energy + change, 1e-20)
    return best, min(max(correlation, 0.0), 1.0), math.sqrt(model_energy / best_energy)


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


def splice(planar: Audio, leave: int, near: int, size: int, reach: int) -> tuple[Audio, int]:
    """`size` frames that begin as the audio at `leave` and end as that near `near`; and where to go on."""
    reach = max(min(reach, near, planar.shape[1] - near - size - 1), 0)
    enter, correlation = near, 1.0
    if reach:
        compared = min(size, 2 * reach)
        room = compared + WIDTH + LAGS
        both = np.hstack(
            [excerpt(planar, leave, leave + room), excerpt(planar, near - reach, near + reach + room)]
        )
        found, correlation, _ = find_match(both, 0, room + reach, reach, compared, np.empty(LAGS, np.float32))
        enter += found - room - reach
    seam = planar[:, leave : leave + size].copy()
    for old, new in zip(seam, planar, strict=True):
        crossfade(old, new[enter:], 0.0, 1 / size, correlation, 1.0)
    return seam, enter + size
