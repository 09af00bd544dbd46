"""Buffers in temporary files, so that the memory a command needs does not grow with its input."""

import tempfile
import weakref
from collections.abc import Iterable

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.buffer import AudioBuffer
from sampler.errors import OutputError
from sampler.io.audio import open_audio, without_nans
from sampler.io.files import PathLike

_IN_MEMORY_BYTES = 16 * 2**20


class FileBuffer(AudioBuffer):
    def __init__(self, channels: int, blocks: Iterable[Audio]) -> None:
        self.channels, self.frames = channels, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for block in blocks:
            try:
                self._file.write(np.stack(list(block), axis=1, dtype=np.float32).tobytes())
                self._file.flush()
            except OSError as error:
                raise OutputError(
                    f"{tempfile.gettempdir()}: cannot hold the unfinished audio: {error.strerror}; "
                    "TMPDIR names another folder"
                ) from None
            self.frames += block.shape[1]

    def read(self, start: int, end: int) -> Audio:
        first = max(start, 0)
        self._file.seek(4 * self.channels * first)
        data = self._file.read(4 * self.channels * max(end - first, 0))
        return excerpt(
            np.frombuffer(data, np.float32).reshape(-1, self.channels).T, start - first, end - first
        )

    def whole(self) -> Audio:
        return self.read(0, self.frames)

    def write_new(self, blocks: Iterable[Audio]) -> AudioBuffer:
        return FileBuffer(self.channels, blocks)


def read_buffer(path: PathLike) -> tuple[AudioBuffer, int]:
    """The file and its rate. Values that are not numbers become silence."""
    with open_audio(path) as file:
        blocks = (block.T for block in without_nans(path, file.blocks()))
        return FileBuffer(file.channels, blocks), file.samplerate
