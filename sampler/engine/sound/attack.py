"""Fitting attacks to notes, so that a note is audible promptly and reaches its level in time.

An attack has two parts. The onset runs from where the note begins until it is clearly audible, and the rise
runs from there to its full level. Whatever comes before the onset is noise, and is dropped. WSOLA compresses
the two parts as far as is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import NoteSegments
from sampler.analysis.attack import attack_envelope, envelope_step, measure_attack
from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import SEARCH_S, splice
from sampler.engine.sound.sustain import HeldNote
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.methods import time_scale
from sampler.tsm.settings import Tsm

# These constants are judgements.
_ONSET_S = 0.035  # the longest that any note takes to become audible
_ONSET_SHARE = 0.4  # the most of a short note's attack budget that the onset may take
_MIN_BUDGET_S = 0.025  # the attack budget of the shortest notes
_MIN_SAVING_S = 0.002  # an attack is not compressed to save less time than this
_FADE_S = 0.004  # the fade-in where noise before the note has been dropped
_SETTLING_S = 0.1  # a note counts as steady this long after the end of its attack


def attack_budget_s(length_s: Floats) -> Floats:
    """Return the longest attack in seconds that is allowed for notes of each of the given lengths.

    It is up to half the note's length. It is rounded down to octave steps, so that notes share sounds.
    """
    steps = np.floor(np.log2(np.maximum(length_s / (2 * _MIN_BUDGET_S), 1)) + 0.01)
    result: Floats = _MIN_BUDGET_S * 2**steps
    return result


class FittedAttack(NamedTuple):
    """Audio that replaces the start of a held note."""

    head: Planar
    resume: int  # the frame of the held note that follows `head`


class AttackFitter:
    """The attack of one held note, which can be shortened to suit notes of any length.

    All positions are frames of the held note.
    """

    def __init__(self, held: HeldNote, rate: int, segments: NoteSegments, period_ms: float) -> None:
        self._held, self._rate = held, rate
        self._period_ms = min(max(period_ms, 2), 25)
        self.settled = max(segments.attack_end - segments.onset, 0) + round(_SETTLING_S * rate)
        """The frame, counted from the onset, at which the attack has passed and the tone is steady."""
        points = measure_attack(
            held.first(self.settled + rate // 4), rate, segments.level_db, self._period_ms
        )
        # Nothing is dropped from a note that becomes audible soon enough.
        self._onset = 0 if points.audible_s <= _ONSET_S else points.onset
        self._audible, self._full = points.audible, points.full
        self.overshoot_db = points.overshoot_db
        self._fitted: dict[float, FittedAttack] = {}

    @property
    def length_s(self) -> float:
        """The length in seconds of a recording's attack in a note too long to need it shortened."""
        return (
            min((self._audible - self._onset) / self._rate, _ONSET_S)
            + (self._full - self._audible) / self._rate
        )

    def fit_to(self, budget_s: float) -> FittedAttack:
        """Return a recording's attack, time-compressed to last at most `budget_s` seconds.

        The result is cached.
        """
        if budget_s not in self._fitted:
            self._fitted[budget_s] = self._fit(budget_s)
        return self._fitted[budget_s]

    def _fit(self, budget_s: float) -> FittedAttack:
        """Return a recording's attack, time-compressed to at most `budget_s` seconds, without leading noise.

        The result also gives the frame of the recording at which playback continues after that attack.
        """
        rate, source = self._rate, np.array([0.0, self._audible - self._onset, self._full - self._onset])
        # The anchor points are the onset, the audible point and the full level, before and after compression.
        onset_frames = min(
            source[1],
            _ONSET_S * rate,
            _ONSET_SHARE * budget_s * rate if budget_s < self.length_s else math.inf,
        )
        target = np.array(
            [0.0, onset_frames, onset_frames + min(source[2] - source[1], budget_s * rate - onset_frames)]
        )
        reach = round(SEARCH_S * rate)
        audio = self._held.first(self._full + 8 * reach)[:, self._onset :]
        if source[2] - target[2] < _MIN_SAVING_S * rate or audio.shape[1] < source[2] + 8 * reach:
            head = audio[:, : round(_FADE_S * rate)].copy()
            resume = head.shape[1]
        else:
            compressed = self._compress(audio, source, target)
            leave = round(target[2]) + reach
            both = np.concatenate([compressed, audio], axis=1)
            crossfaded, resume = splice(
                both, leave, compressed.shape[1] + round(source[2]) + reach, 2 * reach, reach
            )
            head = np.concatenate([compressed[:, :leave], crossfaded], axis=1)
            resume -= compressed.shape[1]
        if self._onset:
            fade = min(round(_FADE_S * rate), head.shape[1])
            head[:, :fade] *= np.sin(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
        return FittedAttack(head, self._onset + resume)

    def _compress(self, audio: Planar, source: Floats, target: Floats) -> Planar:
        """Time-compress the start of `audio` by WSOLA, moving the anchor points `source` to `target`.

        The audio after the last anchor keeps its speed. WSOLA's frames blur the amplitude envelope, so a
        smooth gain restores it. The frame length and the limits on that gain are judgements.
        """
        rest = audio.shape[1] - source[-1]
        source, keep = np.unique(np.append(source, source[-1] + rest), return_index=True)
        target = np.append(target, round(target[-1] + rest))[keep]
        tsm = Tsm("wsola", max(2.5 * self._period_ms, 12), transients=False)
        compressed = excerpt(
            time_scale(audio, self._rate, FrameMap(source, target), tsm), 0, round(target[-1])
        )
        step = envelope_step(self._rate)
        actual = attack_envelope(compressed, self._rate, self._period_ms)
        recorded = attack_envelope(audio, self._rate, self._period_ms)
        centres = (np.arange(len(actual)) + 0.5) * step
        wanted = np.interp(
            np.interp(centres, target, source) / step - 0.5, np.arange(len(recorded)), recorded
        )
        gains = np.sqrt(np.clip(wanted / (actual + 1e-20), 1 / 16, 8))
        window = np.hanning(2 * round(max(self._period_ms, 5)) + 1)
        gains = np.convolve(np.pad(gains, len(window) // 2, "edge"), window / window.sum(), "valid")
        compressed *= np.interp(np.arange(compressed.shape[1]), centres, gains).astype(np.float32)
        return compressed
