"""Spilling audio to temporary files, so that the memory a command needs does not grow with its input."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from sampler.dsp import Floats32, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.buffer import AudioBuffer
from sampler.errors import OutputError
from sampler.io.audio import open_audio, silence_nans
from sampler.io.files import PathLike

# A `FileBuffer` up to this size stays in memory. It is a judgement: 48 s of stereo at 44.1 kHz.
_IN_MEMORY_BYTES = 16 * 2**20
_SAMPLE_BYTES = 4


class SpillFile:
    """A temporary file of float32 samples, which is deleted when it is closed or garbage-collected.

    `contents` says what the file is for, in the `OutputError` that a full disk causes. The samples stay in
    memory until there are more than `in_memory_bytes` of them, and then they all move to the disk.
    """

    def __init__(self, contents: str, in_memory_bytes: int = 0) -> None:
        self.samples, self._contents = 0, contents
        self._file = tempfile.SpooledTemporaryFile(in_memory_bytes)  # noqa: SIM115
        self._finalizer = weakref.finalize(self, _discard, self._file)
        if not in_memory_bytes:  # the standard library would take 0 to mean no limit
            with self._explaining_errors():
                self._file.rollover()

    def append(self, samples: Floats32) -> None:
        """Add the samples of an array of any shape to the end of the file, in row-major order."""
        with self._explaining_errors():
            self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(samples).data)
            self._file.flush()
        self.samples += samples.size

    def read(self, start: int, count: int) -> Floats32:
        """Return `count` samples from index `start` as a flat, read-only array, or fewer at the end."""
        self._file.seek(_SAMPLE_BYTES * start)
        return np.frombuffer(self._file.read(_SAMPLE_BYTES * count), np.float32)

    def map(self) -> mmap.mmap:
        """Return a memory map of the whole file. The map stays valid after the file is closed."""
        with self._explaining_errors():
            return mmap.mmap(self._file.fileno(), 0)

    def close(self) -> None:
        """Close the temporary file, which deletes it."""
        self._finalizer()

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turn an `OSError` into an `OutputError` that names the temporary folder."""
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"{tempfile.gettempdir()}: cannot hold {self._contents}: {error.strerror}; "
                "set TMPDIR to use another folder"
            ) from None


def _discard(file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
    with suppress(OSError):  # on a full disk, closing repeats the write that failed
        file.close()


class FileBuffer(AudioBuffer):
    """An `AudioBuffer` that keeps long audio in a temporary file. It is filled from planar `blocks`."""

    def __init__(self, channels: int, blocks: Iterable[Planar]) -> None:
        self.channels, self.frames = channels, 0
        self._file = SpillFile("the unfinished audio", _IN_MEMORY_BYTES)
        for block in blocks:
            self._file.append(np.stack(list(block), axis=1, dtype=np.float32))
            self.frames += block.shape[1]

    def read(self, start: int, end: int) -> Planar:
        """Return a copy of frames `start` to `end`, with silence where they lie outside the audio."""
        first = max(start, 0)
        samples = self._file.read(self.channels * first, self.channels * max(end - first, 0))
        return excerpt(samples.reshape(-1, self.channels).T, start - first, end - first)

    def whole(self) -> Planar:
        """Read all of the buffer's audio into memory, and return it."""
        return self.read(0, self.frames)

    def write_new(self, blocks: Iterable[Planar]) -> AudioBuffer:
        """Return a new `FileBuffer`, with the same number of channels, that holds `blocks` end to end."""
        return FileBuffer(self.channels, blocks)


def read_buffer(path: PathLike) -> tuple[AudioBuffer, int]:
    """Decode an audio file into a `FileBuffer`, and return that with the sample rate in Hz.

    Samples that are not numbers become silence.
    """
    with open_audio(path) as file:
        blocks = (block.T for block in silence_nans(path, file.blocks()))
        return FileBuffer(file.channels, blocks), file.samplerate
