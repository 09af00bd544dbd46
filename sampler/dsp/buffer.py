"""Audio that is read a section at a time, so that it need not all be in memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Integers, Planar, Signal
from sampler.dsp.arrays import excerpt
from sampler.dsp.stft import Spectra, analyse

BLOCK = 2**17
"""The number of frames that are processed at a time. It is a judgement, and bounds the memory in use."""


class AudioBuffer:
    """Planar audio that is read in sections, and is held in an array.

    The subclass in `io.spill` holds the audio in a temporary file instead.
    """

    def __init__(self, planar: Planar) -> None:
        self._planar = planar
        self.channels, self.frames = planar.shape

    def read(self, start: int, end: int) -> Planar:
        """Return a copy of frames `start` to `end`, with zeros wherever that range lies outside the audio."""
        return excerpt(self._planar, start, end)

    def whole(self) -> Planar:
        """Return all of the audio as one array, (channels, frames). The array is not copied."""
        return self._planar

    def write_new(self, blocks: Iterable[Planar]) -> "AudioBuffer":
        """Return a new buffer that holds `blocks` end to end.

        The new buffer has the same kind of storage as this one, and the same number of channels.
        """
        parts = list(blocks) or [np.zeros((self.channels, 0), np.float32)]
        return AudioBuffer(np.ascontiguousarray(np.concatenate(parts, axis=1) if parts[1:] else parts[0]))

    def blocks(self, start: int = 0, end: int | None = None) -> Iterator[Planar]:
        """Yield frames `start` to `end` in blocks of at most `BLOCK` frames. The default is all the audio."""
        return (self.read(*span) for span in spans(start, self.frames if end is None else end))

    def spectra(self, centres: Integers, window: Signal) -> Spectra:
        """Return the spectra of the windowed STFT frames at `centres`, shaped (centres, channels, bins).

        The centres must be in rising order and near each other, because all the audio between them is read at
        once.
        """
        start = int(centres[0]) - len(window) // 2
        return analyse(self.read(start, int(centres[-1]) + len(window) // 2), centres - start, window)

    def times(self, gain: float) -> "AudioBuffer":
        """Return a new buffer that holds this audio multiplied by the linear `gain`."""
        return self.write_new(np.float32(gain) * block for block in self.blocks())

    def plus(self, other: "AudioBuffer", gain: float = 1.0, delay: int = 0) -> "AudioBuffer":
        """Return a new buffer that holds this audio mixed with `other`.

        `other` is multiplied by `gain` and delayed by `delay` frames. The result is as long as this buffer.
        """
        added = other.blocks(-delay, self.frames - delay)
        return self.write_new(a + np.float32(gain) * b for a, b in zip(self.blocks(), added, strict=True))


def spans(start: int, end: int, size: int = BLOCK) -> Iterator[tuple[int, int]]:
    """Split the range from `start` to `end` into (start, end) pairs that each cover at most `size` items."""
    return ((first, min(first + size, end)) for first in range(start, end, size))
