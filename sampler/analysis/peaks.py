"""Picking the peaks of a note's average spectrum: all of them, or only those at the harmonics of a pitch.

A peak's prominence is its height in dB over the spectrum around it. All thresholds here are judgements.
"""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats, Floats32, Integers, Signal
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

# For `find_peaks`.
_FRAME_S = 0.35
_SPAN_S = 1.2  # Only this much of the note's start is averaged.
_MIN_HZ = 25
_RANGE_DB = 45.0  # Peaks further than this under the highest are ignored.
_MIN_PROMINENCE_DB = 8.0

# For `HarmonicSpectrum`.
HARMONIC_COUNT = 12
"""The number of harmonics that `HarmonicSpectrum.find_harmonics` looks for."""
_MIN_HARMONIC_PROMINENCE_DB = 14.0


def find_peaks(audio: Signal, rate: int) -> list[tuple[float, float, float]]:
    """Return the frequency in Hz, level in dB and prominence in dB of each peak in a note's spectrum.

    `audio` must begin with the note. The peaks are in order of rising frequency.
    """
    size = fast_size(_FRAME_S * rate)
    last = max(min(len(audio) - size // 2, round(_SPAN_S * rate)), size // 8)
    spectrum = _power_spectra(audio, size, size // 8, last + 1).mean(axis=0, dtype=np.float64) + 1e-30
    db, bin_hz = 10 * np.log10(spectrum), rate / size
    bins = np.flatnonzero((db[1:-1] > db[:-2]) & (db[1:-1] >= db[2:])) + 1
    bins = bins[bins * bin_hz > _MIN_HZ]
    found = []
    for at in bins[db[bins] > db[bins].max(initial=-300) - _RANGE_DB].tolist():
        # Vibrato and ensembles spread a partial over many peaks. The highest within 2% stands for them all.
        lobe = _bins_around(at, max(at // 50, 2), len(db))
        if db[at] < db[lobe].max():
            continue
        # The floor is the lower quartile of the 20% on each side, whichever side is higher.
        reach = max(at // 5, 10)
        sides = db[max(at - reach, 0) : at], db[at + 1 : at + reach + 1]
        prominence_db = db[at] - max(np.sort(side)[len(side) // 4] for side in sides)
        if prominence_db > _MIN_PROMINENCE_DB:
            found.append((_centroid(spectrum, lobe) * bin_hz, db[at], prominence_db))
    return found


class HarmonicPeaks(NamedTuple):
    """The spectral peak at each harmonic of a pitch, from the fundamental up. A missing one is all zeros."""

    hz: Floats
    powers: Floats
    prominences_db: Floats


class HarmonicSpectrum:
    """A note's average power spectrum, with frames long enough to separate the harmonics of `hz`."""

    def __init__(self, audio: Signal, rate: int, hz: float) -> None:
        size = fast_size(min(max(24 / hz, 0.05) * rate, len(audio)))  # 24 periods, and at least 50 ms.
        spectra = _power_spectra(audio, size, size // 2, max(len(audio) - size // 2, size // 2 + 1))
        # Quiet frames count nearly as much as loud ones, because the loud attack has the least clear pitch.
        self._power = (spectra / np.sqrt(spectra.sum(axis=1, keepdims=True) + 1e-20)).mean(axis=0) + 1e-30
        self._bin_hz, self.total_power = rate / size, float(self._power.sum())

    def find_harmonics(self, hz: float) -> HarmonicPeaks:
        """Find the spectral peaks at the first `HARMONIC_COUNT` harmonics of `hz`.

        Each peak corrects the prediction of the next, because the partials of a stiff string run sharp.
        """
        found = np.zeros((HARMONIC_COUNT, 3))
        for number, row in enumerate(found, 1):
            row[:] = self._find_peak(number * hz, hz)
            if row[0]:
                hz += (row[0] / number - hz) * (number - 0.8) / number
        return HarmonicPeaks(*found.T)

    def _find_peak(self, hz: float, spacing_hz: float) -> tuple[float, float, float]:
        """Return the frequency, power and prominence in dB of the peak near `hz`, or zeros if there is none.

        `spacing_hz` is the distance between harmonics. The search covers 3.5% of `hz` on each side, but at
        most a seventh of that distance.
        """
        centre, spacing, count = hz / self._bin_hz, spacing_hz / self._bin_hz, len(self._power)
        reach = max(min(0.035 * centre, spacing / 7), 1.5)
        bins = _bins_around(centre, reach + 1, count)
        if len(bins) > 2 and bins[0] < (top := int(bins[self._power[bins].argmax()])) < bins[-1]:
            floor = np.quantile(self._power[_bins_around(centre, max(spacing / 2, 6), count)], 0.3)
            prominence_db = 10 * np.log10(self._power[top] / floor)
            if prominence_db > _MIN_HARMONIC_PROMINENCE_DB:
                lobe = _bins_around(top, reach + 2, count)
                return _centroid(self._power, lobe) * self._bin_hz, self._power[lobe].sum(), prominence_db
        return 0, 0, 0


def _power_spectra(audio: Signal, size: int, start: int, end: int) -> Floats32:
    """Return the power spectra of Blackman-windowed frames, centred every size/4 from `start` to `end`."""
    return power(analyse(audio[None], np.arange(start, end, size // 4), make_window("blackman", size)))


def _bins_around(centre: float, reach: float, count: int) -> Integers:
    """Return the indices of the bins within `reach` of `centre`, in a spectrum of `count` bins."""
    return np.arange(max(round(centre - reach), 0), min(round(centre + reach) + 1, count))


def _centroid(spectrum: Floats | Floats32, bins: Integers) -> float:
    """Return the centre of a peak as a fractional bin: the mean of `bins`, weighted by their power."""
    return float(np.average(bins, weights=spectrum[bins]))
