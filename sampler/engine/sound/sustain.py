"""Holding a note for longer than it was recorded, without slowing it down.

The body is made level, then played at its own speed. Near its end the playing jumps back to an earlier
moment that sounds the same and is moving the same way, so that a vibrato runs on through the join.
Several such jumps are taken in no fixed order, and so no loop is heard.
"""

import random

import numpy as np

from sampler.analysis.amplitude import MIN_BODY_S, NoteSegments, smooth_power
from sampler.analysis.loop_points import find_loop_points
from sampler.dsp import Audio
from sampler.dsp.splice import SEARCH_S, splice
from sampler.dsp.stft import Synthesis, analyse, power
from sampler.dsp.windows import fast_size, make_window

_STEP_S = 0.01
_TREND_S = 0.45  # the level is evened out over this long, which leaves a vibrato's own swell
_DRIFT_S = 0.36  # two cycles of a vibrato
_SEAM_S = 0.06
_MAX_BODY_S = 60.0
_BANDS = 64


class HeldNote:
    def __init__(self, planar: Audio, rate: int, segments: NoteSegments, *, steady: bool = False) -> None:
        self._onset, first, last = segments.onset, segments.attack_end, segments.release_start
        if last - first < MIN_BODY_S * rate:  # there is no body to speak of; take what there is
            first, last = segments.onset + (segments.end - segments.onset) // 4, segments.end
        last = min(last, first + round(_MAX_BODY_S * rate))
        self.body_s = (last - first) / rate
        planar = _steadied(planar[:, :last], rate, first) if steady else planar[:, :last]
        self._audio = _levelled(planar, rate, first, segments.level_db)
        size = min(round(_SEAM_S * rate), (last - first) // 6)
        places = find_loop_points(self._audio, rate, first, last - size - 1) if size > 1 else []
        reach = min(round(SEARCH_S * rate), 2 * size)
        self._jumps = [(leave, *splice(self._audio, leave, enter, size, reach)) for leave, enter in places]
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
