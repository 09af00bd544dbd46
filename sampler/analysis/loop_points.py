"""Finding the points in a held note between which playback can jump unnoticed."""

import math

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

# These values, and the proportions in `find_loop_points`, are judgements.
_STEP_S = 0.01  # The time between candidate points.
_CONTEXT_S = 0.1  # The spectra are compared for this long on each side of a point.
_SEARCH_S = 1.2  # This much is searched at each end of the note's body.
_MAX_PAIRS = 8  # The most pairs that are returned.


def find_loop_points(planar: Planar, rate: int, first: int, last: int) -> list[tuple[int, int]]:
    """Find loop points between frames `first` and `last`, and return (leave, enter) pairs, best first.

    Playback can jump back from the late frame `leave` to the early frame `enter`, because the spectra around
    them are similar. The points lie near the two ends of the range, so that nearly all of the note's body is
    played before anything repeats.
    """
    positions = np.arange(first, last, max(min(round(_STEP_S * rate), (last - first) // 40), 1))
    context = min(round(_CONTEXT_S / _STEP_S), len(positions) // 12)
    count = len(positions) - 2 * context
    reach = round(_SEARCH_S / _STEP_S)
    lead = min(math.ceil(0.05 * count), reach // 4)
    leave = np.arange(max(math.ceil(0.6 * count), count - reach), count)
    enter = np.arange(lead, min(count, lead + reach))
    if not len(leave):
        return []
    window = make_window("hann", fast_size(min(0.046 * rate, (last - first) / 4)))
    bins = len(window) // 6 + 1
    # Only the lowest third of each spectrum is compared. The exponent lets weak partials count.
    late, early = (
        power(analyse(planar, positions[side[0] : side[-1] + 2 * context + 1], window))[:, :bins] ** 0.35
        for side in (leave, enter)
    )
    mean = early.mean(axis=0)
    late, early = late - mean, early - mean
    # A pair's cost is the squared distance between its spectra, summed over the context.
    distances = (
        (late**2).sum(axis=1)[:, None] + (early**2).sum(axis=1) - 2 * np.einsum("ik,jk->ij", late, early)
    )
    cost = np.sum([distances[i : i + len(leave), i : i + len(enter)] for i in range(2 * context + 1)], axis=0)
    slack, exclusion = 0.1 * np.median(cost), min(count, 2 * reach) // 12
    cost[leave[:, None] - enter < 0.3 * count] = np.inf  # A loop must span 30% of the range.
    max_cost, pairs = 1.5 * max(cost.min(), 0) + slack, list[tuple[int, int]]()
    while len(pairs) < _MAX_PAIRS and np.isfinite(cost.min()) and cost.min() <= max_cost:
        a, b = divmod(int(cost.argmin()), len(enter))
        pairs.append((int(positions[leave[a] + context]), int(positions[enter[b] + context])))
        # Rule out the neighbours of this pair, so that the next pair is a different loop.
        cost[max(a - exclusion, 0) : a + exclusion + 1, max(b - exclusion, 0) : b + exclusion + 1] = np.inf
    return pairs
