"""What the detectors share: their arguments, their frames, and a rule for voicing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

_FRAME_S = 0.04
_QUIET_DB = -29.0  # under the loudest frame
_CORRELATED = 0.345
_BATCH = 256


class Search(NamedTuple):
    """One channel of audio, the frames at which its pitch is wanted, and the range to look in."""

    audio: Audio
    rate: int
    centres: Integers
    min_hz: float
    max_hz: float

    @property
    def lags(self) -> slice:
        return slice(max(int(self.rate / self.max_hz), 2), int(self.rate / self.min_hz) + 2)

    @property
    def window(self) -> Audio:
        """Hamming, as in the papers, in the middle of as much silence again, so that lags do not wrap."""
        size = fast_size(max(_FRAME_S, 2.2 / self.min_hz) * self.rate)
        return np.pad(make_window("hamming", size), size // 2)

    def spectra(self) -> Iterator[Audio]:
        """Power, (frames, bins), some frames at a time."""
        for first in range(0, len(self.centres), _BATCH):
            yield power(analyse(self.audio[None], self.centres[first : first + _BATCH], self.window)) + 1e-20


def refined_peak(rows: Audio | Floats, span: slice) -> Floats:
    """Where each row is highest within `span`, between samples by a parabola."""
    at = span.start + rows[:, span].argmax(axis=1)
    left, middle, right = (
        rows[np.arange(len(rows)), np.clip(at + d, 0, rows.shape[1] - 1)] for d in (-1, 0, 1)
    )
    result: Floats = at + np.clip(
        (right - left) / np.maximum(4 * middle - 2 * left - 2 * right, 1e-30), -0.5, 0.5
    )
    return result


def correlations(spectra: Audio) -> Audio:
    """Each frame's autocorrelation, with the slope down from lag 0 blanked up to its first zero crossing."""
    rows = np.asarray(np.fft.irfft(spectra), np.float32)
    rows[:, 1:] *= np.logical_or.accumulate(rows[:, 1:] < 0, axis=1)
    return rows


def where_voiced(search: Search, hz: Floats) -> Floats:
    """`hz`, with 0 for frames that lack power or a high second peak in their normalised autocorrelation."""
    found = [(rows[:, 0], rows[:, search.lags].max(axis=1)) for rows in map(correlations, search.spectra())]
    energy, peak = (np.concatenate(column) for column in zip(*found, strict=True))
    loud = energy > max(energy.max() * 10 ** (_QUIET_DB / 10), 1e-15)
    return np.where(loud & (peak > _CORRELATED * energy), hz, 0.0)
