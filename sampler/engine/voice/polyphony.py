"""The voices that are sounding, from block to block."""

from bisect import bisect
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.engine.voice.loop import new_workbench, play
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.records import MARKERS, STATE, VOICE_SLOT, Markers, Records, Sounds, Stage

_VOICES_TO_SPLIT = (16, 256, 512, 1024)  # at each of these, the lanes double


class VoiceGroup(NamedTuple):
    """Voices for one thread. A channel's slurred ones stay together, since each needs the last."""

    seats: Records
    sounds: list[int]


class Playable(Protocol):
    @property
    def audio(self) -> Audio: ...
    @property
    def dynamics(self) -> Floats: ...
    @property
    def markers(self) -> Markers: ...


class Polyphony:
    def __init__(self, voices: Records, tables: Tables) -> None:
        self._voices, self._tables = voices, tables
        self._starts = np.ascontiguousarray(voices["start"])
        self._bytes = np.zeros((0, STATE.itemsize), np.uint8)  # numpy would copy records field by field
        self._states = np.zeros(0, STATE)  # the same memory
        self._active = self._slots = np.zeros(0, np.int64)  # the sounding voices, and their states
        self.started = 0

    @property
    def _alive(self) -> np.ndarray:
        alive: np.ndarray = self._states["stage"][self._slots] != Stage.DONE
        return alive

    @property
    def over(self) -> bool:
        return self.started == len(self._voices) and not self._alive.any()

    def advance(self, stop: int) -> list[VoiceGroup]:
        """Drop the voices that have ended, and take on those that start before frame `stop`."""
        new, alive = np.arange(self.started, self._starts.searchsorted(stop)), self._alive
        self.started += len(new)
        kept = self._slots[alive]
        if len(kept) + len(new) > len(self._states):
            self._bytes = np.pad(self._bytes, ((0, len(kept) + len(new) - len(self._states)), (0, 0)))
            self._states = np.frombuffer(self._bytes, STATE)
        free = np.flatnonzero(np.bincount(kept, minlength=len(self._states)) == 0)[: len(new)]
        self._bytes[free] = 0
        self._active, self._slots = np.append(self._active[alive], new), np.append(kept, free)
        return self._dealt(len(kept)) if len(self._active) else []

    def _dealt(self, first_new: int) -> list[VoiceGroup]:
        numbers, previous, channels, sounds = (
            self._voices[name][self._active] for name in ("number", "previous", "channel", "sound")
        )
        before = np.minimum(numbers.searchsorted(previous), len(numbers) - 1)
        slurred = numbers[before] == previous
        slurred[:first_new] = False
        linked = slurred.copy()
        linked[before[slurred]] = True
        count = 2 ** bisect(_VOICES_TO_SPLIT, len(numbers))
        homes = np.where(linked, channels, np.arange(len(numbers))) % count
        lanes = []
        for home in range(count):
            if len(own := np.flatnonzero(homes == home)):
                seats = np.empty(len(own), VOICE_SLOT)
                seats["voice"], seats["state"] = self._active[own], self._slots[own]
                seats["previous"] = np.where(slurred[own], own.searchsorted(before[own]), -1)
                distinct, seats["sound"] = np.unique(sounds[own], return_inverse=True)
                lanes.append(VoiceGroup(seats, distinct.tolist()))
        return lanes

    def play(self, lane: VoiceGroup, sound_of: Callable[[int], Playable], origin: int, buses: Audio) -> None:
        made = [*map(sound_of, lane.sounds)]
        sounds = Sounds(
            [s.audio for s in made], [s.dynamics for s in made], np.array([s.markers for s in made], MARKERS)
        )
        bench = new_workbench(self._tables.rate)
        play(lane.seats, self._voices, self._states, sounds, self._tables, bench, origin, buses)
