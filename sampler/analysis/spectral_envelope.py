"""The spectral envelope of a pitched sound, and filters that move a sound from one envelope to another."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import NoteSegments
from sampler.dsp import Audio, Floats
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

FLOOR_DB = -90.0
_MAX_HZ = 20_000.0
_MAX_HARMONICS = 256
_FRAMES = 24
_SMOOTHING_OCTAVES = 0.08  # finer ripple belongs to one note, not to its instrument
_MAX_BOOST_DB, _MAX_CUT_DB = 24.0, 40.0
_MASKING_DB = 6.0  # a harmonic that stands further over its band's noise hides it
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


_STRUCK_S = 1.0


class NoteSpectrum(NamedTuple):
    harmonics: Harmonics
    level_db: float


def measure_spectrum(planar: Audio, rate: int, segments: NoteSegments, hz: float) -> NoteSpectrum:
    """Of a note's body or, if it dies away, of its start."""
    first = segments.attack_end if segments.sustained else segments.onset
    last = (
        segments.release_start if segments.sustained else min(segments.end, first + round(_STRUCK_S * rate))
    )
    part = planar[:, first:last]
    return NoteSpectrum(measure_harmonics(part if part.size else planar, rate, hz), segments.level_db)
