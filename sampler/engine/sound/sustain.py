"""Holding a note for longer than it was recorded, without slowing it down.

The body is made level, then played at its own speed. Near its end the playing jumps back to an earlier
moment that sounds the same and is moving the same way, so that a vibrato runs on through the join.
Several such jumps are taken in no fixed order, and so no loop is heard.
"""

import math
import random

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.contour import MIN_BODY_S, Contour, smooth_power
from sampler.dsp.splice import REACH_S, join
from sampler.dsp.stft import Synthesis, analyse, power
from sampler.dsp.windows import fast_size, make_window

_STEP_S = 0.01
_TREND_S = 0.45  # the level is evened out over this long, which leaves a vibrato's own swell
_DRIFT_S = 0.36  # two cycles of a vibrato
_CONTEXT_S = 0.1
_SEAM_S = 0.06
_MAX_BODY_S = 60.0
_ENDS_S = 1.2
_JUMPS = 8
_BANDS = 64


class HeldNote:
    def __init__(self, planar: Audio, rate: int, contour: Contour, *, steady: bool = False) -> None:
        self._onset, first, last = contour.onset, contour.attack_end, contour.release_start
        if last - first < MIN_BODY_S * rate:  # there is no body to speak of; take what there is
            first, last = contour.onset + (contour.end - contour.onset) // 4, contour.end
        last = min(last, first + round(_MAX_BODY_S * rate))
        self.body_s = (last - first) / rate
        planar = _steadied(planar[:, :last], rate, first) if steady else planar[:, :last]
        self._audio = _levelled(planar, rate, first, contour.level_db)
        size = min(round(_SEAM_S * rate), (last - first) // 6)
        places = similar_places(self._audio, rate, first, last - size - 1) if size > 1 else []
        reach = min(round(REACH_S * rate), 2 * size)
        self._jumps = [(leave, *join(self._audio, leave, enter, size, reach)) for leave, enter in places]
        self._jumps = [jump for jump in self._jumps if jump[2] <= jump[0]]

    def first(self, frames: int) -> Audio:
        """The attack and as much body as makes `frames`. A shorter one is the start of a longer one."""
        pieces, at, left, order = [], self._onset, frames, random.Random(0)
        while left > 0 and (ahead := [jump for jump in self._jumps if jump[0] >= at]):
            leave, seam, resume = order.choice(ahead)
            pieces += [self._audio[:, at : min(leave, at + left)], seam]
            at, left = resume, left - (leave - at) - seam.shape[1]
        return np.concatenate(pieces or [self._audio], axis=1)[:, :frames]


def _levelled(planar: Audio, rate: int, first: int, level_db: float) -> Audio:
    step = max(round(_STEP_S * rate), 1)
    trend = smooth_power(planar[:, first:], step, _TREND_S / _STEP_S)
    gains_db = np.clip(level_db - 10 * np.log10(trend + 1e-20), -18, 18)
    gains_db *= np.minimum(np.arange(len(trend)) / min(8, len(trend) / 4), 1)  # the attack ends undisturbed
    gains = np.interp(np.arange(planar.shape[1]), first + step * np.arange(len(trend)), 10 ** (gains_db / 20))
    result: Audio = planar * gains.astype(np.float32)
    return result


def _steadied(planar: Audio, rate: int, first: int) -> Audio:
    """With the slow drift of its timbre taken out: each band keeps the share that it has over the whole
    body."""
    window = make_window("hann", fast_size(0.046 * rate))
    hop = len(window) // 2
    centres = np.arange(0, planar.shape[1] + hop, hop)
    body = (centres >= first) & (centres < planar.shape[1] - hop)
    if body.sum() < 4:
        return planar
    spectra = analyse(planar, centres, window)
    edges = np.unique(2 * np.rint(np.geomspace(0.4, hop / 2, _BANDS)[:-1])).astype(np.int64)
    shares = np.add.reduceat(power(spectra), edges, axis=1)[body] + 1e-20
    shares /= shares.sum(axis=1, keepdims=True)
    shares[:, 1:-1] += (shares[:, :-2] + shares[:, 2:]) / 2  # a vibrato moves partials between bands
    weights = np.hanning(2 * round(_DRIFT_S * rate / hop / 2) + 3)[1:-1]
    padded = np.pad(shares, ((len(weights) // 2,) * 2, (0, 0)), "symmetric")
    trends = np.lib.stride_tricks.sliding_window_view(padded, len(weights), axis=0) @ (
        weights / weights.sum()
    )
    gains = np.sqrt(np.clip(shares.mean(axis=0) / trends, 1 / 16, 16))
    gains = gains[np.clip(np.cumsum(body) - 1, 0, None)] ** np.clip(centres / max(first, 1), 0, 1)[:, None]
    widths = np.diff(edges, append=hop + 1)
    out = Synthesis(len(planar), planar.shape[1], window)
    out.add(spectra * np.repeat(gains.astype(np.float32), widths, axis=1)[:, None], centres)
    return out.result()


def similar_places(planar: Audio, rate: int, first: int, last: int) -> list[tuple[int, int]]:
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
