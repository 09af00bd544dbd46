"""Measures of how well a waveform repeats after a lag, and interpolation of their peaks.

The kernels measure one lag at one position. They compare two windows that are `lag` samples apart and, as a
pair, centred on `centre`. The caller must pad the audio so that both windows lie inside it. The other
functions measure every lag of many frames at once, from their power spectra.
"""

from functools import lru_cache

import numpy as np

from sampler.dsp import Floats, Floats32, Signal
from sampler.dsp.windows import make_window
from sampler.jit import kernel


@kernel
def correlation_at(audio: Signal, centre: int, lag: int, size: int) -> float:
    """Return the normalised cross-correlation, from -1 to 1, of two `size`-sample windows `lag` apart."""
    start = centre - (size + lag) // 2
    product, early_energy, late_energy = 0.0, 1e-12, 1e-12
    for i in range(start, start + size):
        product += audio[i] * audio[i + lag]
        early_energy += audio[i] * audio[i]
        late_energy += audio[i + lag] * audio[i + lag]
    return float(product / np.sqrt(early_energy * late_energy))


@kernel
def fast_correlation_at(audio: Signal, cumulative_energy: Floats, centre: int, lag: int, size: int) -> float:
    """Return the normalised cross-correlation of two windows `lag` apart, using precomputed energies.

    `cumulative_energy` is the running sum of the squared audio. This is faster than `correlation_at` for a
    search of all lags. It is less precise, above all in near silence that follows loud sound.
    """
    start = centre - (size + lag) // 2
    early, late, product = audio[start:], audio[start + lag :], np.float32(0)
    for i in range(size):
        product += early[i] * late[i]
    early_energy = cumulative_energy[start + size - 1] - cumulative_energy[start - 1]
    late_energy = cumulative_energy[start + lag + size - 1] - cumulative_energy[start + lag - 1]
    return float(product / np.sqrt(early_energy * late_energy + 1e-24))


@kernel
def nsdf_at(audio: Signal, centre: int, lag: int, window: Signal) -> float:
    """Return McLeod and Wyvill's normalised square difference function (NSDF) at one lag, from -1 to 1.

    The samples are weighted by `window`. Unlike the normalised cross-correlation, the NSDF also falls when
    the level changes between the two windows.
    """
    early = audio[centre - (len(window) + lag) // 2 :]
    late = early[lag:]
    product, energy = np.float32(0), np.float32(1e-20)
    for i in range(len(window)):
        product += window[i] * early[i] * late[i]
        energy += window[i] * (early[i] * early[i] + late[i] * late[i])
    return float(2 * product / energy)


def autocorrelate(spectra: Floats32) -> Floats32:
    """Return the autocorrelation, (frames, lags), of each frame from its power spectrum, (frames, bins).

    Lag 0 holds the frame's energy. The slope down from there is set to zero as far as the first zero
    crossing, so that it cannot be taken for a period.
    """
    rows = np.asarray(np.fft.irfft(spectra), np.float32)
    _clear_central_lobe(rows[:, 1:])
    return rows


def autocorrelate_normalised(spectra: Floats32) -> Floats32:
    """Return the normalised autocorrelation, (frames, lags), from Hann-windowed power spectra.

    The window's own taper is divided out, so a periodic sound has a peak near 1 at its period. The lags reach
    to a third of the frame. Those before the first zero crossing, including lag 0, are set to zero.
    """
    taper = _autocorrelate_hann(2 * (spectra.shape[1] - 1))
    rows = np.fft.irfft(spectra.astype(np.complex64), norm="ortho").astype(np.float32, copy=False)
    rows = rows[:, : len(taper)] / taper
    rows /= rows[:, :1]
    _clear_central_lobe(rows)
    return rows


def _clear_central_lobe(rows: Floats32) -> None:
    """Set each row of autocorrelations to zero, in place, up to its first negative value."""
    rows *= np.logical_or.accumulate(rows < 0, axis=1)


@lru_cache(maxsize=16)
def _autocorrelate_hann(size: int) -> Floats32:
    """Return the autocorrelation of a Hann window of `size` samples, for lags up to a third of its length."""
    spectrum = np.fft.rfft(make_window("hann", size), norm="ortho")
    return np.fft.irfft(np.abs(spectrum) ** 2)[: size // 3].astype(np.float32)


@kernel
def parabola_vertex(left: float, middle: float, right: float) -> tuple[float, float]:
    """Fit a parabola to three neighbouring values, and return the position and value of its vertex.

    The position is an offset from the middle, from -0.5 to 0.5. `middle` must be a local maximum or minimum,
    and the three values must not all be equal.
    """
    offset = (right - left) / (2 * (middle - left) + 2 * (middle - right))
    return offset, middle + (right - left) * offset / 4


def locate_maxima(rows: Floats32 | Floats, span: slice = slice(0, None)) -> Floats:
    """Return the fractional index of each row's highest value within `span`, by parabolic interpolation.

    The highest value may lie on a slope at the edge of the span, or in a flat row. So, unlike in
    `parabola_vertex`, the correction is limited to half an index.
    """
    at = span.start + rows[:, span].argmax(axis=1)
    left, middle, right = (
        rows[np.arange(len(rows)), np.clip(at + d, 0, rows.shape[1] - 1)] for d in (-1, 0, 1)
    )
    offset = (right - left) / np.maximum(4 * middle - 2 * left - 2 * right, 1e-30)
    result: Floats = at + np.clip(offset, -0.5, 0.5)
    return result
