"""Holding a note for longer than it was recorded, without slowing it down.

The level of the body is flattened, and the body is played at its own speed. Near its end, playback jumps back
to an earlier moment that sounds the same and is changing in the same way, so that a vibrato runs on through
the splice. Several such jumps are taken in a pseudo-random order, so that no loop is heard.
"""

import random

import numpy as np

from sampler.analysis.amplitude import MIN_BODY_S, NoteSegments, smooth_power
from sampler.analysis.loop_points import find_loop_points
from sampler.dsp import Planar
from sampler.dsp.splice import SEARCH_S, splice
from sampler.dsp.stft import Synthesis, analyse, power
from sampler.dsp.windows import fast_size, make_window

# These constants are judgements.
_STEP_S = 0.01  # the time resolution of the level
_TREND_S = 0.45  # the level is flattened over this long, which leaves the swell of a vibrato
_MAX_GAIN_DB = 18  # the most that flattening changes the level, up or down
_DRIFT_S = 0.36  # the timbre is flattened over this long: two cycles of a vibrato
_WINDOW_S = 0.046  # the STFT window with which that is done
_BANDS = 64  # the most bands, logarithmically spaced, in which it is done
_CROSSFADE_S = 0.06  # at each jump
_MAX_BODY_S = 60.0  # the most of a body that is used


class HeldNote:
    """A recorded note that can be extended to any length, by jumping back within its body.

    If `flatten_timbre` is true, the slow drift of the body's timbre is removed as well as that of its level.
    """

    def __init__(
        self, planar: Planar, rate: int, segments: NoteSegments, *, flatten_timbre: bool = False
    ) -> None:
        self._onset, first, last = segments.onset, segments.attack_end, segments.release_start
        # A note with almost no body uses its last three quarters as one.
        if last - first < MIN_BODY_S * rate:
            first, last = segments.onset + (segments.end - segments.onset) // 4, segments.end
        last = min(last, first + round(_MAX_BODY_S * rate))
        self.body_s = (last - first) / rate
        planar = _flatten_timbre(planar[:, :last], rate, first) if flatten_timbre else planar[:, :last]
        self._audio = _flatten_level(planar, rate, first, segments.level_db)
        size = min(round(_CROSSFADE_S * rate), (last - first) // 6)
        loop_points = find_loop_points(self._audio, rate, first, last - size - 1) if size > 1 else []
        reach = min(round(SEARCH_S * rate), 2 * size)
        # A jump is the frame where it leaves, the crossfaded audio, and the frame where playback resumes.
        self._jumps = [
            (leave, *splice(self._audio, leave, enter, size, reach)) for leave, enter in loop_points
        ]
        self._jumps = [jump for jump in self._jumps if jump[2] <= jump[0]]

    def first(self, frames: int) -> Planar:
        """Return the first `frames` frames of the held note, from its onset.

        A shorter result is always the start of a longer one. If no jump was found, the note cannot be
        extended and the result may be shorter than `frames`.
        """
        pieces, at, remaining, order = [], self._onset, frames, random.Random(0)
        while remaining > 0 and (ahead := [jump for jump in self._jumps if jump[0] >= at]):
            leave, crossfaded, resume = order.choice(ahead)
            pieces += [self._audio[:, at : min(leave, at + remaining)], crossfaded]
            at, remaining = resume, remaining - (leave - at) - crossfaded.shape[1]
        return np.concatenate(pieces or [self._audio], axis=1)[:, :frames]


def _flatten_level(planar: Planar, rate: int, first: int, level_db: float) -> Planar:
    """Return the audio with its slow changes of level, from frame `first` on, flattened to `level_db`."""
    step = max(round(_STEP_S * rate), 1)
    trend = smooth_power(planar[:, first:], step, _TREND_S / _STEP_S)
    gains_db = np.clip(level_db - 10 * np.log10(trend + 1e-20), -_MAX_GAIN_DB, _MAX_GAIN_DB)
    # The correction fades in, so that the end of the attack is not disturbed.
    gains_db *= np.minimum(np.arange(len(trend)) / min(8, len(trend) / 4), 1)
    gains = np.interp(np.arange(planar.shape[1]), first + step * np.arange(len(trend)), 10 ** (gains_db / 20))
    result: Planar = planar * gains.astype(np.float32)
    return result


def _flatten_timbre(planar: Planar, rate: int, first: int) -> Planar:
    """Return the audio with the slow drift of its timbre removed.

    Each frequency band is held at the mean share of the power that it has in the body, which starts at frame
    `first`.
    """
    window = make_window("hann", fast_size(_WINDOW_S * rate))
    hop = len(window) // 2
    centres = np.arange(0, planar.shape[1] + hop, hop)
    body = (centres >= first) & (centres < planar.shape[1] - hop)
    if body.sum() < 4:
        return planar
    spectra = analyse(planar, centres, window)
    edges = np.unique(2 * np.rint(np.geomspace(0.4, hop / 2, _BANDS)[:-1])).astype(np.int64)
    shares = np.add.reduceat(power(spectra), edges, axis=1)[body] + 1e-20
    shares /= shares.sum(axis=1, keepdims=True)
    # Neighbouring bands are mixed in, because a vibrato moves partials between bands.
    shares[:, 1:-1] += (shares[:, :-2] + shares[:, 2:]) / 2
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
