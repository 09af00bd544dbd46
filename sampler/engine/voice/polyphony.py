"""The voices that are sounding, from block to block."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.engine.voice.interpolation import filters
from sampler.engine.voice.loop import LONG_TICK, play
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.records import STATE, Markers, Records, Stage
from sampler.engine.voice.slur import handover

_NO_MODEL = np.zeros((2, 0), np.float32)


class Run(NamedTuple):
    """Sounding voices that share a sound."""

    sound: int
    voices: Records
    states: Records


Task = list[Run]
"""Runs to be played in order: just one, or the slurred voices of a channel, of which each needs the last."""


class Playable(Protocol):
    @property
    def audio(self) -> Audio: ...
    @property
    def dynamics(self) -> Floats: ...
    @property
    def markers(self) -> Markers: ...


class Polyphony:
    def __init__(self, voices: Records, tables: Tables, rate: int) -> None:
        self._voices, self._tables, self._rate = voices, tables, float(rate)
        self._starts = np.ascontiguousarray(voices["start"])
        self._active, self._states = voices[:0], np.zeros(0, STATE)
        self.started = 0

    @property
    def over(self) -> bool:
        return self.started == len(self._voices) and not len(self._active)

    def advance(self, stop: int) -> list[Task]:
        """Drop the voices that have ended, and take on those that start before frame `stop`."""
        new = self._voices[self.started : np.searchsorted(self._starts, stop)]
        self.started += len(new)
        alive = np.flatnonzero(self._states["stage"] != Stage.DONE)
        kept = np.append(alive, len(self._active) + np.arange(len(new)))
        voices = _gathered(self._active, new, kept)
        linked = np.isin(voices["number"], new["previous"]) | (voices["previous"] >= 0) & (
            kept >= len(self._active)
        )
        groups = np.where(linked, -1 - voices["channel"], voices["sound"])
        order = np.lexsort((voices["number"], groups))
        self._states = _gathered(self._states, np.zeros(len(new), STATE), kept[order])
        self._active = _gathered(voices, new[:0], order)
        numbers, firsts = np.unique(groups[order], return_index=True)
        edges = [*firsts.tolist(), len(order)]
        return [
            [self._run(first, end)] if number >= 0 else [self._run(v, v + 1) for v in range(first, end)]
            for number, (first, end) in zip(numbers.tolist(), pairwise(edges), strict=True)
        ]

    def _run(self, first: int, end: int) -> Run:
        return Run(int(self._active["sound"][first]), self._active[first:end], self._states[first:end])

    def play(self, task: Task, sounds: Callable[[int], Playable], origin: int, buses: Audio) -> None:
        scratch = np.empty((3, 2, LONG_TICK), np.float32)
        played: dict[int, Run] = {}
        for run in task:
            model, sound = _NO_MODEL, sounds(run.sound)
            if len(task) > 1:
                played[int(run.voices["number"][0])] = run
                old = played.get(int(run.voices["previous"][0]))
                if old and old.states["handover_level"][0]:
                    model = handover(sounds(old.sound).audio, old.states[0], self._rate)
            play(
                sound.audio,
                sound.dynamics,
                sound.markers,
                run.voices,
                run.states,
                model,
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
