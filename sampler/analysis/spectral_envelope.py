"""The spectral envelope of a pitched sound, and the gains that move a sound from one envelope to another."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import NoteSegments
from sampler.dsp import Floats, Floats32, Planar
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

# All of these values are judgements.
_FLOOR_DB = -90.0  # The lowest level that a band is given.
_MAX_HZ = 20_000.0
_MAX_HARMONICS = 256
_FRAMES = 24  # The number of spectra that are averaged.
_SMOOTHING_OCTAVES = 0.08  # Finer ripple belongs to one note, not to its instrument.
_MAX_BOOST_DB, _MAX_CUT_DB = 24.0, 40.0  # The limits on the correction of one harmonic.
_MASKING_DB = 6.0  # A harmonic that is further than this above its band's noise masks the noise.
_AUDIBLE_HZ, _AUDIBLE_DB = 8000.0, -45.0  # Higher or weaker harmonics are ignored when notes are compared.
_DECAYING_NOTE_S = 1.0  # A note that decays is measured for this long after its onset.


class Harmonics(NamedTuple):
    """The power in a band around each harmonic of a sound, in dB relative to the total of all the bands."""

    hz: float  # The fundamental frequency.
    levels_db: Floats
    noise_db: Floats  # The part of each band's power that is noise, not the harmonic.

    @property
    def frequencies(self) -> Floats:
        """The frequency of each harmonic in Hz."""
        return self.hz * np.arange(1.0, len(self.levels_db) + 1)

    def envelope_at(self, hz: Floats) -> Floats:
        """Return the spectral envelope in dB at the frequencies `hz`: a smoothed curve through the harmonics.

        The curve is flat below the fundamental, where nothing is known.
        """
        return np.interp(np.log(hz), np.log(self.frequencies), _smooth_across_harmonics(self.levels_db))

    def noise_at(self, hz: Floats) -> Floats:
        """Return the density of the noise between the harmonics at the frequencies `hz`, in dB per Hz."""
        noise: Floats = np.interp(hz, self.frequencies, self.noise_db) - 10 * np.log10(self.hz)
        return noise


def measure_harmonics(planar: Planar, rate: int, hz: float) -> Harmonics:
    """Measure the average level of each harmonic, and of the noise around it, in a note of pitch `hz`."""
    size = fast_size(max(16 / hz, 0.046) * rate)  # A frame holds 16 periods, and at least 46 ms.
    ends = min(size, planar.shape[1]) // 2
    centres = np.linspace(ends, planar.shape[1] - ends, _FRAMES).astype(np.int64)
    spectra = power(analyse(planar, centres, make_window("blackman", size)))
    totals = spectra.sum(axis=1, keepdims=True)
    # Each frame is normalised, so that the quiet and the loud parts of a swell count equally.
    spectra /= totals + 0.01 * totals.max() + 1e-30
    return harmonics_from_spectra(spectra, rate, hz)


def harmonics_from_spectra(spectra: Floats32, rate: int, hz: float) -> Harmonics:
    """Measure the harmonics of `hz`, and the noise around them, in the mean of some power spectra.

    `spectra` is (frames, bins).
    """
    top = spectra.shape[1] - 1
    spacing = 2 * top * hz / rate
    count = int(np.clip(min(_MAX_HZ, rate / 2) / hz - 0.5, 1, _MAX_HARMONICS))
    bins = np.add.outer(spacing * np.arange(0.5, count), np.arange(max(int(spacing), 1)))
    bands = spectra[:, np.minimum(np.rint(bins).astype(np.int64), top)].astype(np.float64)
    levels = bands.sum(axis=2).mean(axis=0) + 1e-30
    # The noise is estimated from each band's lower quartile. The power in a bin of noise has an exponential
    # distribution, whose lower quartile is 0.29 of its mean.
    noise = np.sort(bands, axis=2)[:, :, bands.shape[2] // 4].mean(axis=0) * bands.shape[2] / 0.29
    floor = 10 ** (_FLOOR_DB / 10)
    levels_db, noise_db = (
        10 * np.log10(x / levels.sum() + floor) for x in (levels, np.minimum(noise, levels))
    )
    return Harmonics(hz, levels_db, noise_db)


def _smooth_across_harmonics(values: Floats) -> Floats:
    """Smooth one value for each harmonic with a Gaussian window on a log-frequency axis.

    The first few harmonics are too far apart on that axis to be changed.
    """
    weights = _smoothing_weights()[: len(values), : len(values)]
    result: Floats = np.einsum("ij,j->i", weights, values) / weights.sum(axis=1)
    return result


@cache
def _smoothing_weights() -> Floats:
    octaves = np.log2(np.arange(1, _MAX_HARMONICS + 1))
    exponents = 0.5 * (np.subtract.outer(octaves, octaves) / _SMOOTHING_OCTAVES) ** 2
    weights: Floats = np.exp(-np.minimum(exponents, 100))
    return weights


def normalise_db(levels_db: Floats) -> Floats:
    """Shift levels in dB by one constant, so that their powers sum to 1."""
    result: Floats = levels_db - 10 * np.log10((10 ** (levels_db / 10)).sum())
    return result


def harmonic_distance_db(a: Harmonics, b: Harmonics) -> float:
    """Return the RMS difference in dB between the audible harmonics of two notes of the same pitch."""
    count = min(max(int(_AUDIBLE_HZ / a.hz), 3), len(a.levels_db), len(b.levels_db))
    x, y = (np.maximum(normalise_db(note.levels_db[:count]), _AUDIBLE_DB) for note in (a, b))
    return float(np.sqrt(np.mean((x - y)[np.maximum(x, y) > _AUDIBLE_DB] ** 2)))


def correction_db(own: Harmonics, levels_db: Floats, noise_db: Floats) -> Floats:
    """Return the gain in dB for each harmonic that moves the spectrum `own` towards `levels_db`.

    The gains keep the total power. A band that holds only noise is not boosted. Nor is a band boosted so far
    that its noise rises above `noise_db`, unless its harmonic masks that noise.
    """
    above_noise_db = _smooth_across_harmonics(own.levels_db - own.noise_db)
    max_boost_db = np.maximum(_smooth_across_harmonics(noise_db - own.noise_db), above_noise_db - _MASKING_DB)
    max_boost_db = np.clip(np.minimum(max_boost_db, 2 * (above_noise_db - 1)), 0, _MAX_BOOST_DB)
    wanted_db = normalise_db(levels_db) - own.levels_db
    # Making up for the cuts raises all the other bands. So the limits are applied after the make-up gain, and
    # a few iterations find that gain.
    offset_db = 0.0
    for _ in range(4):
        gains_db: Floats = np.clip(wanted_db + offset_db, -_MAX_CUT_DB, max_boost_db)
        offset_db -= (power_db := 10 * np.log10((10 ** ((own.levels_db + gains_db) / 10)).sum()))
    gains_db -= power_db
    return gains_db


class NoteSpectrum(NamedTuple):
    """A recorded note's relative harmonic levels, and the overall level of its body in dB."""

    harmonics: Harmonics
    level_db: float


def measure_spectrum(planar: Planar, rate: int, segments: NoteSegments, hz: float) -> NoteSpectrum:
    """Measure the harmonics of a sustained note's body, or of the first second of a note that decays."""
    first = segments.attack_end if segments.sustained else segments.onset
    last = (
        segments.release_start
        if segments.sustained
        else min(segments.end, first + round(_DECAYING_NOTE_S * rate))
    )
    part = planar[:, first:last]
    return NoteSpectrum(measure_harmonics(part if part.size else planar, rate, hz), segments.level_db)
