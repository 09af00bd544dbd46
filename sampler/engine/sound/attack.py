"""Attacks that fit: a held note speaks promptly, and a short one reaches its level in time.

An attack has a foot, from where the note really begins until it speaks, and a rise from there to its full
level. Whatever lies before the foot is noise, and is dropped. The other two are compressed by WSOLA as far as
they must be.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import NoteSegments, smooth_power
from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import SEARCH_S, splice
from sampler.engine.sound.sustain import HeldNote
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.methods import time_scale
from sampler.tsm.settings import Tsm

_SILENT_DB, _SPEAKING_DB, _FULL_DB = -30.0, -9.0, -2.5  # against the body
_LAPSE_DB = -20.0  # a sound that falls back under this was not yet the note
_STEP_S = 0.001
_FOOT_S = 0.035  # the longest that any key takes to speak
_MAX_FOOT_S = 0.12  # of the recording
_MIN_BUDGET_S = 0.025
_FADE_S = 0.004
_SETTLING_S = 0.1


def budget_s(length_s: Floats) -> Floats:
    """The time that a note can spare for its attack: up to half its own, in octave steps so that notes share
    sounds."""
    steps = np.floor(np.log2(np.maximum(length_s / (2 * _MIN_BUDGET_S), 1)) + 0.01)
    result: Floats = _MIN_BUDGET_S * 2**steps
    return result


class Fitted(NamedTuple):
    """A new start for a held note."""

    head: Audio
    resume: int  # the held note's frame that follows it


class Attack:
    """Its places are frames of the held note."""

    def __init__(self, held: HeldNote, rate: int, segments: NoteSegments, period_ms: float) -> None:
        self._held, self._rate = held, rate
        self._period_ms = min(max(period_ms, 2), 25)
        self._step = max(round(_STEP_S * rate), 1)
        self.settled = max(segments.attack_end - segments.onset, 0) + round(_SETTLING_S * rate)
        levels = 10 * np.log10(self._power(held.first(self.settled + rate // 4)) + 1e-20) - segments.level_db
        full = int(np.argmax(levels >= min(_FULL_DB, levels.max())))
        speaks = _after_last(levels[:full] < _LAPSE_DB)
        speaks += int(np.argmax(levels[speaks:] >= min(_SPEAKING_DB, levels[full])))
        begins = max(_after_last(levels[:speaks] < _SILENT_DB), speaks - round(_MAX_FOOT_S / _STEP_S))
        if begins < speaks and levels[begins : speaks + 1].min() < levels[: begins + 1].max() - 6:
            begins += int(levels[begins : speaks + 1].argmin())  # the lull after a breath or a scrape
        prompt = speaks * _STEP_S <= _FOOT_S
        self._begins = 0 if prompt else begins * self._step
        self._speaks, self._full = speaks * self._step, full * self._step
        self._fitted: dict[float, Fitted] = {}

    def _power(self, audio: Audio) -> Floats:
        return smooth_power(audio, self._step, max(4 * self._period_ms, 20))

    @property
    def length_s(self) -> float:
        """That of a long note's attack. A note with this much to spare needs nothing shorter."""
        return (
            min((self._speaks - self._begins) / self._rate, _FOOT_S)
            + (self._full - self._speaks) / self._rate
        )

    def fitted(self, spare_s: float) -> Fitted:
        if spare_s not in self._fitted:
            self._fitted[spare_s] = self._fit(spare_s)
        return self._fitted[spare_s]

    def _fit(self, spare_s: float) -> Fitted:
        rate, source = self._rate, np.array([0.0, self._speaks - self._begins, self._full - self._begins])
        foot = min(source[1], _FOOT_S * rate, 0.4 * spare_s * rate if spare_s < self.length_s else math.inf)
        target = np.array([0.0, foot, foot + min(source[2] - source[1], spare_s * rate - foot)])
        reach = round(SEARCH_S * rate)
        audio = self._held.first(self._full + 8 * reach)[:, self._begins :]
        if source[2] - target[2] < 0.002 * rate or audio.shape[1] < source[2] + 8 * reach:
            head, resume = (
                audio[:, : round(_FADE_S * rate)].copy(),
                min(round(_FADE_S * rate), audio.shape[1]),
            )
        else:
            short = self._compressed(audio, source, target)
            leave = round(target[2]) + reach
            both = np.concatenate([short, audio], axis=1)
            seam, resume = splice(both, leave, short.shape[1] + round(source[2]) + reach, 2 * reach, reach)
            head, resume = np.concatenate([short[:, :leave], seam], axis=1), resume - short.shape[1]
        if self._begins:
            fade = min(round(_FADE_S * rate), head.shape[1])
            head[:, :fade] *= np.sin(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
        return Fitted(head, self._begins + resume)

    def _compressed(self, audio: Audio, source: Floats, target: Floats) -> Audio:
        """Along the map, and then at its own speed. Frames blur the level's course, so that is put back."""
        rest = audio.shape[1] - source[-1]
        source, keep = np.unique(np.append(source, source[-1] + rest), return_index=True)
        target = np.append(target, round(target[-1] + rest))[keep]
        tsm = Tsm("wsola", max(2.5 * self._period_ms, 12), transients=False)
        short = excerpt(time_scale(audio, self._rate, FrameMap(source, target), tsm), 0, round(target[-1]))
        got, recorded = self._power(short), self._power(audio)
        places = (np.arange(len(got)) + 0.5) * self._step
        wanted = np.interp(
            np.interp(places, target, source) / self._step - 0.5, np.arange(len(recorded)), recorded
        )
        gains = np.sqrt(np.clip(wanted / (got + 1e-20), 1 / 16, 8))
        window = np.hanning(2 * round(max(self._period_ms, 5)) + 1)
        gains = np.convolve(np.pad(gains, len(window) // 2, "edge"), window / window.sum(), "valid")
        short *= np.interp(np.arange(short.shape[1]), places, gains).astype(np.float32)
        return short


def _after_last(mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask)[-1]) + 1 if mask.any() else 0
