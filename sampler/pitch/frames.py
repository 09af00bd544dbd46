"""What the pitch detectors share: their arguments, their analysis frames, and a rule for voicing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler.analysis.periodicity import autocorrelate
from sampler.dsp import Floats, Floats32, Integers, Signal
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

# A frame lasts 40 ms, or 2.2 periods of the lowest pitch if that is longer. These three are judgements.
_FRAME_S, _MIN_PERIODS = 0.04, 2.2
_BATCH = 256  # The number of frames that are transformed at a time.
# The voicing rule was fitted to 24 utterances of the FDA speech database (see docs/measurements.md).
_QUIET_DB = -29.0  # A voiced frame is louder than this, relative to the loudest frame.
_MIN_CORRELATION = 0.345  # A voiced frame has a higher peak in its normalised autocorrelation.


class PitchSearch(NamedTuple):
    """A pitch detector's input: mono audio, the sample positions to analyse, and the range of pitch."""

    audio: Signal
    rate: int
    centres: Integers
    min_hz: float
    max_hz: float

    @property
    def lags(self) -> slice:
        """The range of periods, in samples, that covers the pitches from `max_hz` down to `min_hz`."""
        return slice(max(int(self.rate / self.max_hz), 2), int(self.rate / self.min_hz) + 2)

    @property
    def window(self) -> Signal:
        """The analysis window: a Hamming window, padded with zeros to twice its length.

        Colom Hernandez and Martinez Blanco also use a Hamming window. The padding keeps the lags of the
        autocorrelation from wrapping around.
        """
        size = fast_size(max(_FRAME_S, _MIN_PERIODS / self.min_hz) * self.rate)
        return np.pad(make_window("hamming", size), size // 2)

    def spectra(self) -> Iterator[Floats32]:
        """Yield the power spectra of the analysis frames in batches, each shaped (frames, bins)."""
        for first in range(0, len(self.centres), _BATCH):
            yield power(analyse(self.audio[None], self.centres[first : first + _BATCH], self.window)) + 1e-20


def zero_unvoiced(search: PitchSearch, hz: Floats) -> Floats:
    """Return the pitch track `hz` with 0 for each frame that is unvoiced.

    A frame is unvoiced if it is quiet, or if its normalised autocorrelation has no high peak in the range of
    periods.
    """
    found = [(rows[:, 0], rows[:, search.lags].max(axis=1)) for rows in map(autocorrelate, search.spectra())]
    energy, peak = (np.concatenate(column) for column in zip(*found, strict=True))
    loud = energy > max(energy.max() * 10 ** (_QUIET_DB / 10), 1e-15)
    return np.where(loud & (peak > _MIN_CORRELATION * energy), hz, 0.0)
