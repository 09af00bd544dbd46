"""Looped audio: reading a loop as it repeats, and crossfading a loop's end into its start."""

from collections.abc import Iterable, Iterator
from inspect import unwrap

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.splice import crossfade_gain
from sampler.dsp.stft import Spectra, power, synthesise
from sampler.dsp.windows import fast_size, make_window

# The longest crossfade that closes a loop, and its longest STFT frame. Both are judgements.
_CROSSFADE_S, _FRAME_S = 0.6, 0.093


class CircularView(AudioBuffer):
    """A buffer that repeats `loop` for a total of `frames` frames, beginning at frame `start` of the loop."""

    def __init__(self, loop: AudioBuffer, start: int, frames: int) -> None:
        self._loop, self._start = loop, start
        self.channels, self.frames = loop.channels, frames

    def read(self, start: int, end: int) -> Planar:
        """Return frames `start` to `end` of the repeated loop, with zeros outside the view."""
        out = np.zeros((self.channels, end - start), np.float32)
        at = max(start, 0)
        while at < min(end, self.frames):
            first = (self._start + at) % self._loop.frames
            size = min(self._loop.frames - first, min(end, self.frames) - at)
            out[:, at - start : at - start + size] = self._loop.read(first, first + size)
            at += size
        return out

    def whole(self) -> Planar:
        """Return the whole view as one new array, (channels, frames)."""
        return self.read(0, self.frames)

    def write_new(self, blocks: Iterable[Planar]) -> AudioBuffer:
        """Return a new buffer that holds `blocks` end to end, in the same kind of storage as the loop."""
        return self._loop.write_new(blocks)


def close_loop(repeats: AudioBuffer, rate: int, start: int, end: int) -> Iterator[Planar]:
    """Yield frames `start` to `end` in blocks, with the end altered so that they loop without a click.

    `repeats` holds one cycle of the loop between `start` and `end`, and some of the neighbouring cycles. The
    end of the cycle is crossfaded into the audio that leads up to `start`. The two differ in phase, so a
    plain crossfade would cancel some partials. Therefore each partial's phase also glides from the one to the
    other.
    """
    length = min(round(_CROSSFADE_S * rate), end - start)
    window = make_window("hann", fast_size(min(_FRAME_S * rate, length / 4)))
    size = len(window)
    centres = np.arange(-size // 2, length + size, size // 4)
    old, new = (repeats.spectra(at - length + centres, window) for at in (end, start))
    rise = np.clip((centres - size / 2) / max(length - size, 1), 0, 1)[:, None, None]
    rise = rise * rise * (3 - 2 * rise)
    correlations = _peak_correlations(old, new, rise * (1 - rise))
    gain = unwrap(crossfade_gain)(rise, np.abs(correlations))  # As plain Python, the kernel takes arrays.
    rotation = 1j * np.angle(correlations)
    faded = gain * ((1 - rise) * old * np.exp(rotation * rise) + rise * new * np.exp(rotation * (rise - 1)))
    yield from repeats.blocks(start, end - length)
    yield from synthesise([(faded.astype(np.complex64), centres)], length, window)


def _peak_correlations(old: Spectra, new: Spectra, weights: np.ndarray) -> Spectra:
    """Return the complex correlation between two STFTs, as one value for each frequency bin.

    All bins of a spectral peak, from one valley to the next, get the value of the whole peak. Its angle is
    the phase by which `new` leads `old`. `weights` gives the weight of each STFT frame.
    """
    level = ((power(old) + power(new)) * weights[:, 0]).sum(axis=0) / 2
    product = (new * old.conj() * weights).sum(axis=(0, 1))
    valleys = np.flatnonzero(np.diff((np.diff(level) > 0).astype(np.int64)) > 0) + 1
    edges = np.concatenate([[0], valleys])
    peaks = np.add.reduceat(product, edges) / (np.add.reduceat(level, edges) + 1e-30)
    result: Spectra = np.repeat(peaks, np.diff(edges, append=len(level)))
    return result
