"""Moving sounds into memory-mapped temporary files, when a song needs more of them than the cap allows."""

import mmap
from contextlib import closing, suppress
from weakref import WeakSet, WeakValueDictionary

import numpy as np

from sampler.dsp import Floats32
from sampler.engine.sound.maker import Sound
from sampler.errors import OutputError
from sampler.io.spill import SpillFile

# All of these values are judgements.
_LARGE_BYTES = 8 * 2**20  # a sound above this size may be spilled even while it plays
# An evicted sound is spilled only while the files stay under these limits. Each holds a file descriptor.
_MAX_SPILLED_BYTES, _MAX_FILES = 2**30, 100


class SoundSpiller:
    """The part of a sound cache that decides which sounds go to disk, and keeps track of their files.

    A file is deleted when nothing refers to its sound any more. This class is not thread-safe.
    """

    def __init__(self, cap_bytes: int) -> None:
        self._cap_bytes = cap_bytes
        self._large_in_memory: WeakValueDictionary[int, Floats32] = WeakValueDictionary()  # by sound number
        self._maps: WeakSet[mmap.mmap] = WeakSet()

    def admit(self, number: int, sound: Sound) -> Sound:
        """Return a newly rendered sound, moved to disk if it is large and would exceed the memory cap."""
        size = sound.audio.nbytes
        if size > _LARGE_BYTES:
            if sum(audio.nbytes for audio in self._large_in_memory.values()) + size > self._cap_bytes:
                return self._spill(sound)
            self._large_in_memory[number] = sound.audio
        return sound

    def spill_if_room(self, sound: Sound) -> Sound | None:
        """Move a sound's audio to a temporary file and return a memory-mapped copy, or None if no room."""
        total_bytes = sum(map(len, self._maps)) + sound.audio.nbytes
        if len(self._maps) < _MAX_FILES and total_bytes < _MAX_SPILLED_BYTES:
            with suppress(OutputError):
                return self._spill(sound)
        return None

    def release_pages(self) -> None:
        """Let the system take back the memory that reading the spilled sounds has filled."""
        if hasattr(mmap, "MADV_DONTNEED"):
            for mapped in self._maps:
                mapped.madvise(mmap.MADV_DONTNEED)

    def _spill(self, sound: Sound) -> Sound:
        """Write a sound's audio to a temporary file, and return a copy whose audio maps that file."""
        with closing(SpillFile("the song's sounds")) as file:
            file.append(sound.audio)
            self._maps.add(mapped := file.map())
        return sound._replace(audio=np.frombuffer(mapped, np.float32).reshape(sound.audio.shape))
