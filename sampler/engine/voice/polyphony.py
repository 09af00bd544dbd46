"""Keeping track of the voices that are sounding, from one block of the mix to the next."""

from bisect import bisect
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sampler.dsp import Floats, Floats32, Planar
from sampler.engine.voice.loop import render_group
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.reading import new_scratch_buffers
from sampler.engine.voice.records import MARKERS, STATE, VOICE_SLOT, GroupSounds, Markers, Records, Stage

# The number of voice groups doubles at each of these numbers of sounding voices. They are a judgement.
_VOICES_TO_SPLIT = (16, 256, 512, 1024)


class VoiceGroup(NamedTuple):
    """Voices that one thread renders together.

    A channel's slurred voices stay in one group, since each needs the state of the voice before it.
    """

    slots: Records  # of type `VOICE_SLOT`
    sounds: list[int]  # the distinct sounds that they play, as indices into the plan's recipes


class Playable(Protocol):
    """A finished sound, as far as the voice loop needs to know it."""

    @property
    def audio(self) -> Floats32:
        """A sound's audio in each of its timbre versions, of shape (versions, channels, frames)."""

    @property
    def dynamics(self) -> Floats:
        """The playing intensity (as a velocity) at which each timbre version of a sound is heard alone."""

    @property
    def vibrato(self) -> Floats32:
        """The track of the vibrato that is recorded in the sound's body."""

    @property
    def markers(self) -> Markers:
        """The positions of the sound's body, loop and tail."""


class Polyphony:
    """The voices of a render that are sounding, with their states.

    For each block of the mix, call `advance`, and then `play` each group that it returns. `voices` must be in
    order of their start. Unless they are `split`, they all form one group.
    """

    def __init__(self, voices: Records, tables: Tables, split: bool = True) -> None:
        self._voices, self._tables, self._split = voices, tables, split
        self._starts = np.ascontiguousarray(voices["start"])
        # The states are resized and cleared as bytes, since numpy would copy records field by field.
        self._bytes = np.zeros((0, STATE.itemsize), np.uint8)
        self._states = np.zeros(0, STATE)  # a view of the same memory
        # The indices of the sounding voices, and of their states.
        self._active = self._state_indices = np.zeros(0, np.int64)
        self.started = 0  # how many voices have been started

    @property
    def _alive(self) -> np.ndarray:
        """A mask over the active voices that is true for those that have not ended."""
        alive: np.ndarray = self._states["stage"][self._state_indices] != Stage.DONE
        return alive

    @property
    def finished(self) -> bool:
        """Whether every voice has started and ended."""
        return self.started == len(self._voices) and not self._alive.any()

    def advance(self, stop: int) -> list[VoiceGroup]:
        """Drop the ended voices, add those that start before frame `stop`, and return them in groups.

        The groups can be rendered in parallel.
        """
        new, alive = np.arange(self.started, self._starts.searchsorted(stop)), self._alive
        self.started += len(new)
        kept = self._state_indices[alive]
        if len(kept) + len(new) > len(self._states):
            self._bytes = np.pad(self._bytes, ((0, len(kept) + len(new) - len(self._states)), (0, 0)))
            self._states = np.frombuffer(self._bytes, STATE)
        free = np.flatnonzero(np.bincount(kept, minlength=len(self._states)) == 0)[: len(new)]
        self._bytes[free] = 0
        self._active, self._state_indices = np.append(self._active[alive], new), np.append(kept, free)
        return self._make_groups(len(kept)) if len(self._active) else []

    def _make_groups(self, first_new: int) -> list[VoiceGroup]:
        """Divide the active voices into groups to render in parallel, keeping legato pairs together.

        The voices from index `first_new` on have only now been added.
        """
        numbers, previous, channels, sounds = (
            self._voices[name][self._active] for name in ("number", "previous", "channel", "sound")
        )
        before = np.minimum(numbers.searchsorted(previous), len(numbers) - 1)
        slurred = numbers[before] == previous
        slurred[:first_new] = False
        linked = slurred.copy()
        linked[before[slurred]] = True
        count = 2 ** bisect(_VOICES_TO_SPLIT, len(numbers)) if self._split else 1
        group_of = np.where(linked, channels, np.arange(len(numbers))) % count
        groups = []
        for index in range(count):
            if len(own := np.flatnonzero(group_of == index)):
                slots = np.empty(len(own), VOICE_SLOT)
                slots["voice"], slots["state"] = self._active[own], self._state_indices[own]
                slots["previous"] = np.where(slurred[own], own.searchsorted(before[own]), -1)
                distinct, slots["sound"] = np.unique(sounds[own], return_inverse=True)
                groups.append(VoiceGroup(slots, distinct.tolist()))
        return groups

    def play(
        self, group: VoiceGroup, sound_of: Callable[[int], Playable], origin: int, buses: Planar
    ) -> None:
        """Render one voice group into `buses`, from frame `origin` of the output on.

        `sound_of` returns the finished sound for a recipe's index. Different groups may be rendered at the
        same time on different threads.
        """
        made = [*map(sound_of, group.sounds)]
        sounds = GroupSounds(
            [s.audio for s in made],
            [s.dynamics for s in made],
            [s.vibrato for s in made],
            np.array([s.markers for s in made], MARKERS),
        )
        buffers = new_scratch_buffers(self._tables.rate)
        render_group(group.slots, self._voices, self._states, sounds, self._tables, buffers, origin, buses)
