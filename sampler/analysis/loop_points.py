"""Finding the places in a held note between which playback can jump unnoticed."""

import math

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

_STEP_S = 0.01
_CONTEXT_S = 0.1
_ENDS_S = 1.2
_JUMPS = 8


def find_loop_points(planar: Audio, rate: int, first: int, last: int) -> list[tuple[int, int]]:
    """Pairs of a late frame to leave and an early one to enter, whose surroundings sound alike.

    They lie near the body's two ends, so that nearly all of it is played before anything repeats.
    """
    places = np.arange(first, last, max(min(round(_STEP_S * rate), (last - first) // 40), 1))
    context = min(round(_CONTEXT_S / _STEP_S), len(places) // 12)
    count = len(places) - 2 * context
    reach = round(_ENDS_S / _STEP_S)
    lead = min(math.ceil(0.05 * count), reach // 4)
    leave = np.arange(max(math.ceil(0.6 * count), count - reach), count)
    enter = np.arange(lead, min(count, lead + reach))
    if not len(leave):
        return []
    window = make_window("hann", fast_size(min(0.046 * rate, (last - first) / 4)))
    late, early = (
        power(analyse(planar, places[side[0] : side[-1] + 2 * context + 1], window))[
            :, : len(window) // 6 + 1
        ]
        ** 0.35
        for side in (leave, enter)
    )
    mean = early.mean(axis=0)
    late, early = late - mean, early - mean
    apart = (late**2).sum(axis=1)[:, None] + (early**2).sum(axis=1) - 2 * np.einsum("ik,jk->ij", late, early)
    cost = np.sum([apart[i : i + len(leave), i : i + len(enter)] for i in range(2 * context + 1)], axis=0)
    floor, near = 0.1 * np.median(cost), min(count, 2 * reach) // 12
    cost[leave[:, None] - enter < 0.3 * count] = np.inf
    worst, pairs = 1.5 * max(cost.min(), 0) + floor, list[tuple[int, int]]()
    while len(pairs) < _JUMPS and np.isfinite(cost.min()) and cost.min() <= worst:
        a, b = divmod(int(cost.argmin()), len(enter))
        pairs.append((int(places[leave[a] + context]), int(places[enter[b] + context])))
        cost[max(a - near, 0) : a + near + 1, max(b - near, 0) : b + near + 1] = np.inf
    return pairs
