"""The short-time Fourier transform at any frame positions, and its inverse by overlap-add.

Audio here is planar, (channels, frames); spectra are (frames, channels, bins).
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sampler.dsp import Audio, Integers
from sampler.dsp.arrays import excerpt
from sampler.jit import kernel

Spectra = NDArray[np.complex64]

_MIN_WEIGHT = 0.1  # where frames barely overlap, division would spike
_BATCH_SAMPLES = 2**17  # keeps a batch of frames in the processor's cache


def analyse(planar: Audio, centres: Integers, window: Audio) -> Spectra:
    """The spectra of the windowed frames around `centres`. Outside the audio is silence."""
    frames = np.zeros((len(centres), len(planar), len(window)), np.float32)
    _cut(np.ascontiguousarray(planar), np.ascontiguousarray(centres), window, frames)
    # Without a norm, numpy passes a Python 1 as the scale and so picks its double-precision loop.
    return np.asarray(np.fft.rfft(frames, norm="ortho"), np.complex64)


def power(spectra: Spectra) -> Audio:
    """Squared magnitudes summed over the channels, (frames, bins)."""
    result: Audio = (np.abs(spectra) ** 2).sum(axis=1)
    return result


class Synthesis:
    """Sums the frames of spectra into audio, weighted so that unchanged spectra give their audio back."""

    def __init__(self, channels: int, length: int, window: Audio) -> None:
        self._sum = np.zeros((channels, length), np.float32)
        self._weight = np.zeros(length, np.float32)
        self._window = window

    def add(self, spectra: Spectra, centres: Integers) -> None:
        frames = np.asarray(np.fft.irfft(spectra, len(self._window), norm="ortho"), np.float32)
        _overlap_add(frames, np.ascontiguousarray(centres), self._window, self._sum, self._weight)

    def result(self) -> Audio:
        self._sum /= np.maximum(self._weight, _MIN_WEIGHT)
        return self._sum


def batch_frames(size: int, channels: int) -> int:
    """How many frames of `size` to transform at a time."""
    return max(_BATCH_SAMPLES // (size * channels), 8)


def synthesise(batches: Iterable[tuple[Spectra, Integers]], length: int, window: Audio) -> Iterator[Audio]:
    """`Synthesis` a block at a time, for batches of spectra and their centres that come in order."""

    def summed(spectra: Spectra, centres: Integers) -> tuple[int, Audio]:
        start = int(centres[0]) - len(window) // 2
        sums = np.zeros((spectra.shape[1] + 1, centres[-1] - centres[0] + len(window)), np.float32)
        frames = np.asarray(np.fft.irfft(spectra, len(window), norm="ortho"), np.float32)
        _overlap_add(frames, centres - start, window, sums[:-1], sums[-1])
        return start, sums

    return merge_overlaps((summed(*batch) for batch in batches), length, _MIN_WEIGHT)


def merge_overlaps(pieces: Iterable[tuple[int, Audio]], length: int, min_weight: float) -> Iterator[Audio]:
    """Frames 0 to `length` of overlapping pieces, each a start and the sums of some windowed frames.

    The last row of the sums is their weight. No piece starts or ends before the last one did.
    """

    def finished(sums: Audio, start: int, end: int) -> Audio:
        first, last = (min(max(at, 0), length) - start for at in (start, end))
        part = sums[:, first:last] if last <= sums.shape[1] else excerpt(sums, first, last)
        result: Audio = part[:-1] / np.maximum(part[-1], min_weight)
        return result

    rest = iter(pieces)
    start, sums = next(rest)
    for next_start, next_sums in rest:
        yield finished(sums, start, next_start)
        shared = sums[:, next_start - start :]
        next_sums[:, : shared.shape[1]] += shared
        start, sums = next_start, next_sums
    yield finished(sums, start, length)


@kernel
def _cut(planar: Audio, centres: Integers, window: Audio, frames: Audio) -> None:
    size = len(window)
    for m in range(len(centres)):
        start = centres[m] - size // 2
        first = min(max(-start, 0), size)
        last = max(min(planar.shape[1] - start, size), first)
        shape = window[first:last]
        for channel in range(len(planar)):
            source, target = planar[channel, start + first :], frames[m, channel, first:last]
            for i in range(len(target)):
                target[i] = source[i] * shape[i]


@kernel
def _overlap_add(frames: Audio, centres: Integers, window: Audio, out: Audio, weight: Audio) -> None:
    size = len(window)
    for m in range(len(centres)):
        start = centres[m] - size // 2
        first = min(max(-start, 0), size)
        shape = window[first : max(min(len(weight) - start, size), first)]
        for channel in range(len(out)):
            source, target = frames[m, channel, first:], out[channel, start + first :]
            for i in range(len(shape)):
                target[i] += source[i] * shape[i]
        target = weight[start + first :]
        for i in range(len(shape)):
            target[i] += shape[i] * shape[i]
