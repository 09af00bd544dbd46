"""Holding a raw mix until its gain is known, and measuring it on the way in.

The gain depends on the whole song, so no block can be finished before the last one has been mixed.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sampler.dsp import Audio, Floats32, Planar
from sampler.dsp.arrays import is_silence
from sampler.dsp.limiter import STEP
from sampler.dsp.loudness import KWeighting
from sampler.engine.output.mixer import BLOCK
from sampler.io.spill import SpillFile
from sampler.jit import kernel

FloatBits = NDArray[np.int32]
"""The bit patterns of float32 samples, viewed as integers."""

# This much of the start of a mix stays in memory. It is a judgement: 143 s at 44.1 kHz.
_IN_MEMORY_BYTES = 48 * 2**20


class MixBuffer:
    """A stereo mix before its master gain, with the peak of each step of `STEP` frames.

    If the buffer is `metered`, it also measures each step's K-weighted power, from which the loudness is
    found. The start of the mix is kept in memory, and the rest in a temporary file.
    """

    def __init__(self, rate: int, metered: bool) -> None:
        self._in_memory: list[Audio] = []
        self._spilled: SpillFile | None = None
        self._weighting = KWeighting(rate, 2) if metered else None
        self._peaks, self._powers = [np.zeros(0, np.float32)], [np.zeros(0, np.float32)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._spilled:
            self._spilled.close()

    def write(self, block: Planar) -> None:
        """Append a (2, BLOCK) stereo block to the stored mix, and record the peak of each short step in it.

        If loudness is metered, each step's K-weighted power is recorded too. A long mix spills to a temporary
        file.
        """
        interleaved, peaks = interleave(block)
        self._peaks.append(peaks)
        if self._weighting:
            steps = self._weighting(block).reshape(2, -1, STEP)
            self._powers.append(np.einsum("csi,csi->s", steps, steps) / STEP)
        if len(self._in_memory) * interleaved.nbytes < _IN_MEMORY_BYTES:
            self._in_memory.append(interleaved)
        else:
            self._spilled = self._spilled or SpillFile("the unfinished mix")
            self._spilled.append(interleaved)

    def step_levels(self) -> tuple[Floats32, Floats32]:
        """Return the sample peak and the K-weighted power of each short step of the stored mix.

        There are no powers unless `metered`.
        """
        return np.concatenate(self._peaks), np.concatenate(self._powers)

    def blocks(self) -> Iterator[Audio]:
        """Yield the stored mix from its start, in interleaved blocks of shape (BLOCK, 2)."""
        yield from self._in_memory
        if self._spilled:
            for start in range(0, self._spilled.samples, 2 * BLOCK):
                yield self._spilled.read(start, 2 * BLOCK).reshape(-1, 2)


def interleave(block: Planar) -> tuple[Audio, Floats32]:
    """Return a (2, BLOCK) block as (BLOCK, 2), with the peak of each step of `STEP` frames."""
    peaks = np.zeros(BLOCK // STEP, np.float32)
    if is_silence(block):
        return block.T, peaks
    interleaved, bits = np.empty((BLOCK, 2), np.float32), block.view(np.int32)
    _interleave(bits[0], bits[1], interleaved.reshape(-1).view(np.int32), peaks.view(np.int32))
    return interleaved, peaks


@kernel
def _interleave(left: FloatBits, right: FloatBits, out: FloatBits, peaks: FloatBits) -> None:
    """Interleave `left` and `right` into `out`, and fill `peaks` with the largest magnitude in each step.

    This works on the floats' bit patterns, because a maximum of integers can be vectorised. Once the sign bit
    is cleared, the patterns sort in the same order as the floats.
    """
    for i in range(len(left)):
        out[2 * i], out[2 * i + 1] = left[i], right[i]
    for step in range(len(peaks)):
        samples, peak = out[2 * STEP * step :], np.int32(0)
        for i in range(2 * STEP):
            peak = max(peak, np.int32(samples[i] & np.int32(0x7FFFFFFF)))
        peaks[step] = peak
