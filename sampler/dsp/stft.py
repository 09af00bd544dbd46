"""The short-time Fourier transform at any frame positions, and its inverse by overlap-add.

Audio here is planar, (channels, frames); spectra are (frames, channels, bins).
"""

import numpy as np
from numpy.typing import NDArray

from sampler.dsp import Audio, Integers
from sampler.dsp.jit import lean_kernel

Spectra = NDArray[np.complex64]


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
        self._sum /= np.maximum(self._weight, 0.1)  # where frames barely overlap, division would spike
        return self._sum


@lean_kernel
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


@lean_kernel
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
