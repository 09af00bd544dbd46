"""Keeping every sound of a mix, so that its stems can be played without making any sound again."""

import math
import mmap
import threading
from concurrent.futures import Future

import numpy as np

from sampler.engine.sound.maker import Sound
from sampler.io.spill import SpillFile

# This much audio stays in memory, and as much again of the file may be mapped into it. It is a judgement.
_IN_MEMORY_BYTES = 64 * 2**20


class SoundArchive:
    """The sounds that a render has made: the first in memory, and the rest in one temporary file.

    All sounds must be added before any is fetched. Any number of threads may do either.
    """

    def __init__(self) -> None:
        self._sounds: dict[int, Sound] = {}  # those in the file have no audio here
        self._in_memory_bytes = 0
        self._futures: dict[int, Future[Sound]] = {}  # of the sounds that have been fetched
        self._file: SpillFile | None = None
        self._map: mmap.mmap | None = None
        self._places: dict[int, tuple[int, tuple[int, ...]]] = {}  # the first sample in the file, and shape
        self._mapped_bytes: dict[int, int] = {}  # of each sound that was fetched since pages were released
        self._lock = threading.Lock()

    def add(self, number: int, sound: Sound) -> None:
        """Keep a sound under its number, unless it is kept already."""
        with self._lock:
            if number in self._sounds:
                return
            if self._in_memory_bytes + sound.audio.nbytes <= _IN_MEMORY_BYTES:
                self._in_memory_bytes += sound.audio.nbytes
            else:
                self._file = self._file or SpillFile("the song's sounds")
                self._places[number] = self._file.samples, sound.audio.shape
                self._file.append(sound.audio)
                sound = sound._replace(audio=np.empty(0, np.float32))
            self._sounds[number] = sound

    def fetch(self, playing: list[int], next_voice: int) -> dict[int, Future[Sound]]:
        """Return a finished future for each sound in `playing`, as a `SoundCache` would."""
        with self._lock:
            if self._map and sum(self._mapped_bytes.values()) > _IN_MEMORY_BYTES:
                self._mapped_bytes.clear()
                if hasattr(mmap, "MADV_DONTNEED"):
                    self._map.madvise(mmap.MADV_DONTNEED)
            for number in playing:
                if number not in self._futures:
                    self._futures[number] = Future()
                    self._futures[number].set_result(self._read(number))
                if number in self._places:
                    self._mapped_bytes[number] = self._futures[number].result().audio.nbytes
            return {number: self._futures[number] for number in playing}

    def _read(self, number: int) -> Sound:
        if self._file is None or number not in self._places:
            return self._sounds[number]
        self._map = self._map or self._file.map()
        start, shape = self._places[number]
        audio = np.frombuffer(self._map, np.float32)[start:][: math.prod(shape)].reshape(shape)
        return self._sounds[number]._replace(audio=audio)
