"""The voices that are sounding, from block to block."""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.engine.voice.interpolation import filters
from sampler.engine.voice.loop import LONG_TICK, play
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.records import STATE, Markers, Records, Stage


class Run(NamedTuple):
    """The sounding voices that share a sound."""

    sound: int
    voices: Records
    states: Records


class Polyphony:
    def __init__(self, voices: Records, tables: Tables, rate: int) -> None:
        self._voices, self._tables, self._rate = voices, tables, float(rate)
        self._starts = np.ascontiguousarray(voices["start"])
        self._active, self._states = voices[:0], np.zeros(0, STATE)
        self.started = 0

    @property
    def over(self) -> bool:
        return self.started == len(self._voices) and not len(self._active)

    def advance(self, stop: int) -> list[Run]:
        """Drop the voices that have ended, and take on those that start before frame `stop`."""
        new = self._voices[self.started : np.searchsorted(self._starts, stop)]
        self.started += len(new)
        alive = np.flatnonzero(self._states["stage"] != Stage.DONE)
        kept = np.append(alive, len(self._active) + np.arange(len(new)))
        sounds = np.append(self._active["sound"], new["sound"])
        kept = kept[np.argsort(sounds[kept], kind="stable")]
        self._active = _gathered(self._active, new, kept)
        self._states = _gathered(self._states, np.zeros(len(new), STATE), kept)
        numbers, firsts = np.unique(sounds[kept], return_index=True)
        spans = map(slice, firsts, [*firsts[1:], len(kept)])
        return [
            Run(number, self._active[span], self._states[span])
            for number, span in zip(numbers.tolist(), spans, strict=True)
        ]

    def play(self, run: Run, audio: Audio, markers: Markers, origin: int, buses: Audio) -> None:
        scratch = np.empty((3, LONG_TICK), np.float32)
        play(
            audio,
            markers,
            run.voices,
            run.states,
            self._tables,
            filters(),
            self._rate,
            origin,
            buses,
            scratch,
        )


def _gathered(old: Records, new: Records, kept: Integers) -> Records:
    """As plain bytes: numpy compares and copies records field by field."""
    raw = np.dtype((np.void, old.itemsize))
    return np.concatenate([old.view(raw), new.view(raw)])[kept].view(old.dtype)
