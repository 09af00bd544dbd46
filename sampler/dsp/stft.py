"""The short-time Fourier transform (STFT) at any frame positions, and its inverse by overlap-add.

Audio here is planar, (channels, samples). Spectra are (STFT frames, channels, bins).
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sampler.dsp import Floats32, Integers, Planar, Signal
from sampler.dsp.arrays import excerpt
from sampler.jit import kernel

Spectra = NDArray[np.complex64]

# Both are judgements.
_MIN_WEIGHT = 0.1  # The least divisor in overlap-add. Where frames barely overlap, a smaller one would spike.
_BATCH_SAMPLES = 2**17  # A batch of frames with this many samples stays in the processor's cache.


def analyse(planar: Planar, centres: Integers, window: Signal) -> Spectra:
    """Return the spectra of the windowed frames around the sample positions `centres`.

    The result is (centres, channels, bins). Samples outside the audio count as silence.
    """
    frames = np.zeros((len(centres), len(planar), len(window)), np.float32)
    _extract_frames(np.ascontiguousarray(planar), np.ascontiguousarray(centres), window, frames)
    # Without a norm, numpy passes a Python 1 as the scale and so picks its double-precision loop.
    return np.asarray(np.fft.rfft(frames, norm="ortho"), np.complex64)


def power(spectra: Spectra) -> Floats32:
    """Return the power spectra, (frames, bins): the squared magnitudes summed over the channels."""
    result: Floats32 = (np.abs(spectra) ** 2).sum(axis=1)
    return result


class Synthesis:
    """An inverse STFT that overlap-adds frames, in any order, into audio of a fixed length.

    The sum is divided by the summed squares of the windows, so unchanged spectra give back the original
    audio.
    """

    def __init__(self, channels: int, length: int, window: Signal) -> None:
        self._sum = np.zeros((channels, length), np.float32)
        self._weight = np.zeros(length, np.float32)
        self._window = window

    def add(self, spectra: Spectra, centres: Integers) -> None:
        """Transform `spectra` back to windowed frames, and add them at the sample positions `centres`."""
        frames = np.asarray(np.fft.irfft(spectra, len(self._window), norm="ortho"), np.float32)
        _overlap_add(frames, np.ascontiguousarray(centres), self._window, self._sum, self._weight)

    def result(self) -> Planar:
        """Finish an inverse STFT: divide the summed frames by the windows' weight, and return the audio.

        Call this only once.
        """
        self._sum /= np.maximum(self._weight, _MIN_WEIGHT)
        return self._sum


def batch_frames(size: int, channels: int) -> int:
    """Return how many STFT frames of `size` samples to transform at once to stay in the CPU's cache."""
    return max(_BATCH_SAMPLES // (size * channels), 8)


def synthesise(batches: Iterable[tuple[Spectra, Integers]], length: int, window: Signal) -> Iterator[Planar]:
    """Invert an STFT that arrives in batches, and yield `length` samples of planar audio in blocks.

    Each batch is some spectra and their centres, and the centres must rise. This is the streaming form of
    `Synthesis`.
    """

    def summed(spectra: Spectra, centres: Integers) -> tuple[int, Floats32]:
        start = int(centres[0]) - len(window) // 2
        sums = np.zeros((spectra.shape[1] + 1, centres[-1] - centres[0] + len(window)), np.float32)
        frames = np.asarray(np.fft.irfft(spectra, len(window), norm="ortho"), np.float32)
        _overlap_add(frames, centres - start, window, sums[:-1], sums[-1])
        return start, sums

    return merge_overlaps((summed(*batch) for batch in batches), length, _MIN_WEIGHT)


def merge_overlaps(
    pieces: Iterable[tuple[int, Floats32]], length: int, min_weight: float
) -> Iterator[Planar]:
    """Add up overlapping pieces of an overlap-add, and yield samples 0 to `length` as normalised blocks.

    Each piece is a start position and an array, (channels + 1, samples), of summed windowed frames. The last
    row is the windows' weight. The audio is divided by that weight, or by `min_weight` if that is larger. No
    piece may start or end before the previous piece does.
    """

    def finished(sums: Floats32, start: int, end: int) -> Planar:
        first, last = (min(max(at, 0), length) - start for at in (start, end))
        part = sums[:, first:last] if last <= sums.shape[1] else excerpt(sums, first, last)
        result: Planar = part[:-1] / np.maximum(part[-1], min_weight)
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
def _extract_frames(planar: Planar, centres: Integers, window: Signal, frames: Floats32) -> None:
    """Fill the zeroed array `frames`, (centres, channels, size), with the windowed audio at each centre."""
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
def _overlap_add(frames: Floats32, centres: Integers, window: Signal, out: Planar, weight: Signal) -> None:
    """Add each windowed frame to `out` at its centre, and add the squared window to `weight`."""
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
