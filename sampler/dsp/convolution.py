"""Convolution of a stream with a long impulse response, by uniformly partitioned overlap-add."""

from collections import deque

import numpy as np

from sampler.dsp import Planar, Signal
from sampler.dsp.arrays import excerpt
from sampler.dsp.stft import Spectra


class Convolver:
    """A filter that convolves a mono stream, in blocks of `block` frames, with each channel of `response`.

    It adds no delay. Its memory depends on the length of the response, and not on that of the stream.
    """

    def __init__(self, response: Planar, block: int) -> None:
        self._block = block
        parts = [excerpt(response, start, start + block) for start in range(0, response.shape[1], block)]
        # An orthonormal FFT stays in single precision. The factor undoes the scaling that it adds.
        self._parts = [self._transform(part) * np.float32(np.sqrt(2 * block)) for part in parts]
        self._inputs: deque[Spectra | None] = deque(maxlen=len(parts))  # the newest first; None is silence
        self._overlap = np.zeros((len(response), block), np.float32)

    def _transform(self, audio: Planar | Signal) -> Spectra:
        return np.asarray(np.fft.rfft(audio, 2 * self._block, norm="ortho"), np.complex64)

    @property
    def ringing(self) -> bool:
        """Whether earlier blocks will still be heard in the next."""
        return any(spectrum is not None for spectrum in self._inputs)

    def __call__(self, signal: Signal) -> Planar:
        """Return the next block of the output, as (channels, block)."""
        self._inputs.appendleft(self._transform(signal) if signal.any() else None)
        total = np.zeros_like(self._parts[0])
        for spectrum, part in zip(self._inputs, self._parts, strict=False):
            if spectrum is not None:
                total += spectrum * part
        audio = np.asarray(np.fft.irfft(total, norm="ortho"), np.float32)
        result, self._overlap = audio[:, : self._block] + self._overlap, audio[:, self._block :]
        return result
