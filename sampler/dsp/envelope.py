"""The spectral envelope of a pitched sound, and filters that move a sound from one envelope to another."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

FLOOR_DB = -90.0
_MAX_HZ = 20_000.0
_MAX_HARMONICS = 256
_FRAMES = 24
_SMOOTHING_OCTAVES = 0.08  # finer ripple belongs to one note, not to its instrument
_MAX_BOOST_DB, _MAX_CUT_DB = 24.0, 40.0
_MASKING_DB = 6.0  # a harmonic that stands further over its band's noise hides it
_FILTER_PERIODS = 8
_HEARD_HZ, _HEARD_DB = 8000.0, -45.0


class Harmonics(NamedTuple):
    """A sound's power in a band around each harmonic, in dB under that of them all."""

    hz: float
    levels_db: Floats
    noise_db: Floats  # the part of each band that is not its harmonic

    @property
    def frequencies(self) -> Floats:
        return self.hz * np.arange(1.0, len(self.levels_db) + 1)

    def envelope_at(self, hz: Floats) -> Floats:
        """The curve through the harmonics. It is level below the fundamental, where nothing is known."""
        return np.interp(np.log(hz), np.log(self.frequencies), smoothed(self.levels_db))

    def noise_at(self, hz: Floats) -> Floats:
        """In dB for each Hz."""
        noise: Floats = np.interp(hz, self.frequencies, self.noise_db) - 10 * np.log10(self.hz)
        return noise


def measure_harmonics(planar: Audio, rate: int, hz: float) -> Harmonics:
    size = fast_size(max(16 / hz, 0.046) * rate)
    ends = min(size, planar.shape[1]) // 2
    centres = np.linspace(ends, planar.shape[1] - ends, _FRAMES).astype(np.int64)
    spectra = power(analyse(planar, centres, make_window("blackman", size)))
    totals = spectra.sum(axis=1, keepdims=True)
    spectra /= totals + 0.01 * totals.max() + 1e-30  # the moments of a swell count alike
    return harmonics_in(spectra, rate, hz)


def harmonics_in(spectra: Audio, rate: int, hz: float) -> Harmonics:
    """In the mean of some power spectra, (frames, bins)."""
    top = spectra.shape[1] - 1
    spacing = 2 * top * hz / rate
    count = int(np.clip(min(_MAX_HZ, rate / 2) / hz - 0.5, 1, _MAX_HARMONICS))
    bins = np.add.outer(spacing * np.arange(0.5, count), np.arange(max(int(spacing), 1)))
    bands = spectra[:, np.minimum(np.rint(bins).astype(np.int64), top)].astype(np.float64)
    levels = bands.sum(axis=2).mean(axis=0) + 1e-30
    # The lowest quarter of noise's bins lies under 0.29 of their mean.
    noise = np.sort(bands, axis=2)[:, :, bands.shape[2] // 4].mean(axis=0) * bands.shape[2] / 0.29
    floor = 10 ** (FLOOR_DB / 10)
    levels_db, noise_db = (
        10 * np.log10(x / levels.sum() + floor) for x in (levels, np.minimum(noise, levels))
    )
    return Harmonics(hz, levels_db, noise_db)


def smoothed(values: Floats) -> Floats:
    """Over neighbouring harmonics. The first few lie too far apart to be touched."""
    weights = _neighbours()[: len(values), : len(values)]
    result: Floats = np.einsum("ij,j->i", weights, values) / weights.sum(axis=1)
    return result


@cache
def _neighbours() -> Floats:
    octaves = np.log2(np.arange(1, _MAX_HARMONICS + 1))
    exponents = 0.5 * (np.subtract.outer(octaves, octaves) / _SMOOTHING_OCTAVES) ** 2
    weights: Floats = np.exp(-np.minimum(exponents, 100))
    return weights


def normalised(levels_db: Floats) -> Floats:
    result: Floats = levels_db - 10 * np.log10((10 ** (levels_db / 10)).sum())
    return result


def harmonic_distance_db(a: Harmonics, b: Harmonics) -> float:
    """The RMS difference of two notes of one pitch, over the harmonics that matter to the ear."""
    count = min(max(int(_HEARD_HZ / a.hz), 3), len(a.levels_db), len(b.levels_db))
    x, y = (np.maximum(normalised(note.levels_db[:count]), _HEARD_DB) for note in (a, b))
    return float(np.sqrt(np.mean((x - y)[np.maximum(x, y) > _HEARD_DB] ** 2)))


def correction_db(own: Harmonics, levels_db: Floats, noise_db: Floats) -> Floats:
    """The gain on each harmonic that brings it to `levels_db`, and keeps the power of the whole.

    A band is not lifted where it holds only noise, nor so far that noise which its harmonic does not mask
    passes `noise_db`.
    """
    clear_db = smoothed(own.levels_db - own.noise_db)
    room_db = np.maximum(smoothed(noise_db - own.noise_db), clear_db - _MASKING_DB)
    room_db = np.clip(np.minimum(room_db, 2 * (clear_db - 1)), 0, _MAX_BOOST_DB)
    wanted_db = normalised(levels_db) - own.levels_db
    # Only now are the limits met: making up for the cuts lifts all that is left.
    offset_db = 0.0
    for _ in range(4):
        gains_db: Floats = np.clip(wanted_db + offset_db, -_MAX_CUT_DB, room_db)
        offset_db -= (power_db := 10 * np.log10((10 ** ((own.levels_db + gains_db) / 10)).sum()))
    gains_db -= power_db
    return gains_db


def spread_db(gains_db: Floats, numbers: Floats) -> Floats:
    """Each harmonic's gain, read at frequencies that are `numbers` times the fundamental.

    It is level around each harmonic, for a vibrato. Nothing is lifted below the first or above the last.
    """
    padded = np.concatenate([np.minimum(gains_db[:1], 0), gains_db, np.minimum(gains_db[-1:], 0)])
    stepped: Floats = numbers - np.sin(2 * np.pi * numbers) / (2 * np.pi)
    result: Floats = np.interp(stepped, np.arange(len(padded)), padded)
    return result


class Equaliser:
    """Filters that each give the harmonics of `hz` a row of `gains_db`.

    All have the minimum phase of `model_db`. So they delay no attack, and their outputs can be blended.
    """

    def __init__(self, hz: float, rate: int, gains_db: Floats, model_db: Floats) -> None:
        self._taps = taps = 2 ** int(np.clip(np.ceil(np.log2(_FILTER_PERIODS * rate / hz)), 8, 13))
        numbers = np.arange(taps + 1) * rate / (2 * taps * hz)

        def log_gains(row: Floats) -> Floats:
            result: Floats = spread_db(row, numbers) * np.log(10) / 20
            return result

        cepstrum = np.fft.irfft(log_gains(model_db))[:taps]
        phase = 2 * np.fft.rfft(cepstrum, 2 * taps).imag
        responses = np.fft.irfft(np.exp([log_gains(row) + 1j * phase for row in gains_db]))
        responses = np.roll(responses, taps // 4, axis=1)[:, :taps]
        self._spectra = np.fft.rfft(responses, 4 * taps).astype(np.complex64)

    def __call__(self, planar: Audio) -> Audio:
        """Every filter's output, (filters * channels, frames), by overlap-save."""
        taps, frames = self._taps, planar.shape[1]
        hop, lead = 3 * taps, taps - taps // 4
        blocks = -(-frames // hop)
        padded = excerpt(planar, -lead, max(blocks, 1) * hop + taps - lead)
        windows = np.lib.stride_tricks.sliding_window_view(padded, 4 * taps, axis=1)[:, ::hop]
        spectra = np.fft.rfft(windows, norm="ortho")
        out = np.empty((len(self._spectra), len(planar), spectra.shape[1], hop), np.float32)
        for filtered, response in zip(out, self._spectra, strict=True):
            filtered[:] = np.fft.irfft(spectra * response, norm="ortho")[:, :, taps:]
        return out.reshape(len(out) * len(planar), -1)[:, :frames]
