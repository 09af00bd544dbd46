"""Splicing: crossfading between two positions in a sound so that phase and level match."""

import math

import numpy as np

from sampler.dsp import Floats32, Planar, Signal
from sampler.dsp.arrays import excerpt
from sampler.dsp.filters import LAGS, correlate
from sampler.jit import kernel
from sampler.jit.simd import WIDTH

SEARCH_S = 0.0125
"""How far a splice searches each way for a matching waveform: half a period of the lowest notes (40 Hz)."""
# The correlation that a match loses at the edge of the search, so that the nearest of equal matches wins. A
# judgement.
_DISTANCE_PENALTY = 0.002


@kernel
def find_match(
    planar: Planar, template: int, near: int, reach: int, size: int, products: Floats32
) -> tuple[int, float, float]:
    """Find the offset within `reach` frames of `near` that best matches the `size` frames at `template`.

    Return the offset, its normalised cross-correlation with the template (clipped to 0 to 1), and the gain
    that would bring it to the template's level. `size` is rounded down to whole SIMD vectors, but to no fewer
    than one. The search reads `LAGS` frames more than it compares. `products` is a scratch buffer for `LAGS`
    values.
    """
    template_energy = energy = 1e-20
    size, first = max(size // WIDTH, 1) * WIDTH, near - reach
    for channel in range(len(planar)):
        for i in range(size):
            template_energy += np.float64(planar[channel, template + i]) ** 2
            energy += np.float64(planar[channel, first + i]) ** 2
    best, best_score, best_correlation, best_energy = near, -2.0, 0.0, template_energy
    for offset in range(first, near + reach + 1):
        lag, change = (offset - first) % LAGS, 0.0
        for i in range(LAGS if lag == 0 else 0):
            products[i] = 0
        for channel in range(len(planar)):
            if lag == 0:
                correlate(planar[channel], offset, planar[channel, template:], size, products, 0)
            change += (
                np.float64(planar[channel, offset + size]) ** 2 - np.float64(planar[channel, offset]) ** 2
            )
        correlation = products[lag] / math.sqrt(template_energy * energy)
        score = correlation - _DISTANCE_PENALTY * abs(offset - near) / reach
        if score > best_score:
            best, best_score, best_correlation, best_energy = offset, score, correlation, energy
        energy = max(energy + change, 1e-20)
    return best, min(max(best_correlation, 0.0), 1.0), math.sqrt(template_energy / best_energy)


@kernel
def crossfade(old: Signal, new: Signal, start: float, step: float, correlation: float, gain: float) -> None:
    """Crossfade `old`, in place, into `gain` times `new`, keeping the power constant.

    The fade's progress, from 0 to 1, begins at `start` and grows by `step` with each sample. `correlation` is
    the normalised cross-correlation of the two signals, from 0 to 1.
    """
    for i in range(len(old)):
        x = min(start + step * i, 1.0)
        rise = x * x * (3 - 2 * x)
        old[i] = crossfade_gain(rise, correlation) * ((1 - rise) * old[i] + rise * gain * new[i])


@kernel
def crossfade_gain(rise: float, correlation: float) -> float:
    """Return the gain that keeps the power constant when two signals are mixed as 1 - `rise` to `rise`.

    The signals have equal power. The lower their `correlation`, the more the middle of a fade is raised.
    """
    gain: float = 1 / np.sqrt(1 - 2 * (1 - correlation) * rise * (1 - rise))
    return gain


def splice(planar: Planar, leave: int, near: int, size: int, reach: int) -> tuple[Planar, int]:
    """Make a crossfade that jumps from frame `leave` to the best match within `reach` frames of `near`.

    Return the crossfade, (channels, size), and the frame at which playback continues after it.
    """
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
    faded = planar[:, leave : leave + size].copy()
    for old, new in zip(faded, planar, strict=True):
        crossfade(old, new[enter:], 0.0, 1 / size, correlation, 1.0)
    return faded, enter + size
