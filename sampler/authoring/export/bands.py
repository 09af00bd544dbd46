"""The measure by which an export decides whether two sounds differ: their power in third-octave bands."""

from typing import NamedTuple

import numpy as np

from sampler.authoring.export.keymap import RATE
from sampler.dsp import Floats, Planar
from sampler.dsp.stft import Spectra
from sampler.dsp.windows import fast_size

EDGES_HZ = 1000 * 2 ** (np.arange(-33, 26) / 6)
"""The edges of the bands, from 22 Hz to 18 kHz. Each band spans two steps, so neighbours overlap by half."""

# These are judgements.
_PARTIAL_WIDTH = 0.04  # the share of its frequency by which a partial with vibrato spreads to each side
_FLOOR_DB = -55.0  # bands this far under the strongest hardly count
_TAPER_FRAMES = RATE  # an excerpt fades in and out this slowly, so that its ends do not widen its partials


class PowerSpectrum(NamedTuple):
    """A cumulative power spectrum. The power in a band is the difference between its two edges' values."""

    hz: Floats
    below: Floats  # the power below each frequency

    @staticmethod
    def of_bins(powers: Floats, frames: int) -> "PowerSpectrum":
        """Return the spectrum that has `powers` in the bins of a real FFT of `frames` frames."""
        return PowerSpectrum((np.arange(len(powers)) + 0.5) * (RATE / frames), np.cumsum(powers, dtype=float))

    def steps(self) -> Floats:
        """Return the power from each of `EDGES_HZ` to the next."""
        return np.diff(np.interp(EDGES_HZ, self.hz, self.below))

    def centre_hz(self, near_hz: float) -> float:
        """Return the mean frequency of the power within `_PARTIAL_WIDTH` of `near_hz`."""
        edges = near_hz * np.linspace(1 - _PARTIAL_WIDTH, 1 + _PARTIAL_WIDTH, 201)
        powers = np.diff(np.interp(edges, self.hz, self.below)) + 1e-30
        return float(np.average((edges[:-1] + edges[1:]) / 2, weights=powers))

    def bands(self, speed: float = 1.0) -> Floats:
        """Return the power in each band when the sound is played `speed` times as fast."""
        below = np.interp(EDGES_HZ / speed, self.hz, self.below)
        result: Floats = below[2:] - below[:-2]
        return result


def transform(planar: Planar, steady: bool) -> tuple[Spectra, int]:
    """Return one FFT of all the audio, as (channels, bins), and the FFT's size.

    The squared magnitudes add up to a fixed multiple of the mean power if the audio is an excerpt of a
    `steady` sound, and otherwise of the energy.
    """
    frames = planar.shape[1]
    taper = np.sin(np.linspace(0, np.pi / 2, min(_TAPER_FRAMES, frames // 3), dtype=np.float32)) ** 2
    window = np.ones(frames, np.float32)
    window[frames - len(taper) :] = taper[::-1]
    if steady:
        window[: len(taper)] = taper
        window /= np.linalg.norm(window)
    size = fast_size(1.13 * frames)  # The factor makes sure that it is not rounded to under `frames`.
    return np.asarray(np.fft.rfft(planar * window, size, norm="ortho"), np.complex64), size


def power_spectrum(planar: Planar, steady: bool) -> PowerSpectrum:
    """Return the spectrum of the audio's mean power if it is `steady`, and otherwise of its energy."""
    bins, size = transform(planar, steady)
    return PowerSpectrum.of_bins((np.abs(bins) ** 2).sum(axis=0), size)


def band_errors_db(got: Floats, wanted: Floats) -> Floats:
    """Return how much louder each band of `got` is than `wanted`, in dB. The bands are on the last axis."""
    floor = wanted.max(axis=-1, keepdims=True) * 10 ** (_FLOOR_DB / 10) + 1e-30
    result: Floats = 10 * np.log10((got + floor) / (wanted + floor))
    return result


def worst_error_db(got: Floats, wanted: Floats) -> float:
    """Return the largest difference in dB between the band powers `got` and `wanted`."""
    return float(np.abs(band_errors_db(got, wanted)).max())
