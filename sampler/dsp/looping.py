"""Loops: reading one round and round, and making the end of one run on into its start."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.stft import Spectra, power, synthesise
from sampler.dsp.windows import fast_size, make_window

_SEAM_S, _FRAME_S = 0.6, 0.093


class CircularView(AudioBuffer):
    """`frames` of a loop that goes round and round, from its frame `start` on."""

    def __init__(self, loop: AudioBuffer, start: int, frames: int) -> None:
        self._loop, self._start = loop, start
        self.channels, self.frames = loop.channels, frames

    def read(self, start: int, end: int) -> Audio:
        out = np.zeros((self.channels, end - start), np.float32)
        at = max(start, 0)
        while at < min(end, self.frames):
            first = (self._start + at) % self._loop.frames
            size = min(self._loop.frames - first, min(end, self.frames) - at)
            out[:, at - start : at - start + size] = self._loop.read(first, first + size)
            at += size
        return out

    def whole(self) -> Audio:
        return self.read(0, self.frames)

    def write_new(self, blocks: Iterable[Audio]) -> AudioBuffer:
        return self._loop.write_new(blocks)


def close_loop(rounds: AudioBuffer, rate: int, start: int, end: int) -> Iterator[Audio]:
    """The round from `start` to `end`, whose last moments become those that lead up to `start`.

    The two differ in their phases, and a crossfade would cancel some partials. So each partial's phase
    glides from the one to the other as well.
    """
    length = min(round(_SEAM_S * rate), end - start)
    window = make_window("hann", fast_size(min(_FRAME_S * rate, length / 4)))
    size = len(window)
    centres = np.arange(-size // 2, length + size, size // 4)
    old, new = (rounds.spectra(at - length + centres, window) for at in (end, start))
    share = np.clip((centres - size / 2) / max(length - size, 1), 0, 1)[:, None, None]
    share = share * share * (3 - 2 * share)
    likeness = _likeness(old, new, share * (1 - share))
    lift = (1 - 2 * (1 - np.abs(likeness)) * share * (1 - share)) ** -0.5
    turn = 1j * np.angle(likeness)
    seam = lift * ((1 - share) * old * np.exp(turn * share) + share * new * np.exp(turn * (share - 1)))
    yield from rounds.blocks(start, end - length)
    yield from synthesise([(seam.astype(np.complex64), centres)], length, window)


def _likeness(old: Spectra, new: Spectra, weights: np.ndarray) -> Spectra:
    """The complex correlation, in each bin, of the whole spectral peak that the bin belongs to."""
    level = ((power(old) + power(new)) * weights[:, 0]).sum(axis=0) / 2
    product = (new * old.conj() * weights).sum(axis=(0, 1))
    valleys = np.flatnonzero(np.diff((np.diff(level) > 0).astype(np.int64)) > 0) + 1
    edges = np.concatenate([[0], valleys])
    peaks = np.add.reduceat(product, edges) / (np.add.reduceat(level, edges) + 1e-30)
    result: Spectra = np.repeat(peaks, np.diff(edges, append=len(level)))
    return result
