"""Audio that is read a section at a time, so that it need not all be in memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.dsp.arrays import excerpt
from sampler.dsp.stft import Spectra, analyse

BLOCK = 2**17


class AudioBuffer:
    """Planar audio. This kind is an array; `io.spool` has the kind that is a temporary file."""

    def __init__(self, planar: Audio) -> None:
        self._planar = planar
        self.channels, self.frames = planar.shape

    def read(self, start: int, end: int) -> Audio:
        """A copy of frames `start` to `end`, silent where they lie outside the audio."""
        return excerpt(self._planar, start, end)

    def whole(self) -> Audio:
        return self._planar

    def write_new(self, blocks: Iterable[Audio]) -> "AudioBuffer":
        """A new buffer of this kind, with as many channels, that holds `blocks` end to end."""
        parts = list(blocks) or [np.zeros((self.channels, 0), np.float32)]
        return AudioBuffer(np.ascontiguousarray(np.concatenate(parts, axis=1) if parts[1:] else parts[0]))

    def blocks(self, start: int = 0, end: int | None = None) -> Iterator[Audio]:
        return (self.read(*span) for span in spans(start, self.frames if end is None else end))

    def spectra(self, centres: Integers, window: Audio) -> Spectra:
        """Of frames that lie near each other, in order."""
        start = int(centres[0]) - len(window) // 2
        return analyse(self.read(start, int(centres[-1]) + len(window) // 2), centres - start, window)

    def times(self, gain: float) -> "AudioBuffer":
        return self.write_new(np.float32(gain) * block for block in self.blocks())

    def plus(self, other: "AudioBuffer", gain: float = 1.0, delay: int = 0) -> "AudioBuffer":
        added = other.blocks(-delay, self.frames - delay)
        return self.write_new(a + np.float32(gain) * b for a, b in zip(self.blocks(), added, strict=True))


def spans(start: int, end: int, size: int = BLOCK) -> Iterator[tuple[int, int]]:
    return ((first, min(first + size, end)) for first in range(start, end, size))
