"""Reducing audio of any length to the few values that a picture of it needs."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Audio

COLUMNS = 1200  # the most that an outline has; a judgement


class Outline:
    """The lowest sample, the highest sample and the power in each column of a picture of some audio."""

    def __init__(self, frames: int) -> None:
        self.frames, self.step = frames, max(-(-frames // COLUMNS), 1)
        self.low, self.high, self.power = np.zeros((3, -(-frames // self.step)))

    def measure(self, blocks: Iterable[Audio]) -> Iterator[Audio]:
        """Yield the blocks of the audio unchanged, and measure each on the way."""
        at = 0
        for block in blocks:
            columns = np.arange(at // self.step, -(-(at + len(block)) // self.step))
            starts, flat = np.maximum(columns * self.step - at, 0) * block[:1].size, block.ravel()
            if len(block):
                self.low[columns] = np.minimum(self.low[columns], np.minimum.reduceat(flat, starts))
                self.high[columns] = np.maximum(self.high[columns], np.maximum.reduceat(flat, starts))
                self.power[columns] += np.add.reduceat(flat**2, starts) / (self.step * block[:1].size)
            at += len(block)
            yield block

    @classmethod
    def of(cls, audio: Audio) -> "Outline":
        """Return the outline of a whole array."""
        outline = cls(len(audio))
        next(outline.measure([audio]))
        return outline
