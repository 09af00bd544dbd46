"""Measuring a note's vibrato: the regular swing of its pitch and its level."""

from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.analysis.periodicity import nsdf_at, parabola_vertex
from sampler.dsp import Floats, Floats32, Planar, Signal
from sampler.dsp.arrays import mono
from sampler.dsp.windows import make_window
from sampler.jit import kernel

STEP_S = 0.005
"""The time between the columns of a vibrato track."""
TRACK_ROWS = CENTS, LEVEL_DB, COSINE, SINE = range(4)
"""The rows of a vibrato track: how far the pitch and the level swing, and the phase of that swing."""

# These are judgements. They tell the solo strings and flutes of docs/measurements.md from its plain winds.
_RATES_HZ = (3.5, 8.5)  # the slowest and the fastest vibrato
_SWING_HZ = (2.5, 16.0)  # slower changes are drift, and faster ones are roughness
_PHASE_BAND_HZ = 1.5  # the phase follows rates that are this near to the usual one
_MIN_CENTS, _MIN_DB = 5.0, 1.0  # the least amplitude that counts as a vibrato
_MIN_REGULARITY = 0.55  # the least share of the swing's power that lies near one rate
_MIN_PERIODICITY = 0.75  # the least NSDF at which a pitch is trusted
_MAX_DB = 6.0  # a larger change of level is an attack or an ending
_SEARCH = 0.06  # the pitch may be this fraction away from the expected one, which is a semitone
_MIN_LAG_S = 0.004  # high notes are measured across several periods, for precision


class Vibrato(NamedTuple):
    """The usual rate of a recording's vibrato, and whether the pitch or only the level shows it."""

    hz: float
    in_pitch: bool


def detect_vibrato(body: Planar, rate: int, pitch_hz: float) -> Vibrato | None:
    """Return the vibrato of the steady part of a note near `pitch_hz`, or None if it has no regular one."""
    if body.shape[1] < 2 / _RATES_HZ[0] * rate:
        return None
    cents, levels_db, periodic = _measure_deviations(body, rate, pitch_hz)
    if periodic.mean() < 0.8:  # An ensemble or a noisy sound has no single pitch to follow.
        return None
    size = 8 * len(cents)
    rates_hz = np.fft.rfftfreq(size, _step(rate) / rate)
    for curve, least in ((cents, _MIN_CENTS), (levels_db, _MIN_DB)):
        swing = _band_pass(curve, rate, *_SWING_HZ).real
        power = np.abs(np.fft.rfft(swing, size)) ** 2
        hz = rates_hz[np.argmax(power * (rates_hz >= _RATES_HZ[0]) * (rates_hz <= _RATES_HZ[1]))]
        regular = power[np.abs(rates_hz - hz) < _PHASE_BAND_HZ].sum() > _MIN_REGULARITY * power.sum()
        if regular and np.sqrt(2) * swing.std() > least:
            return Vibrato(float(hz), curve is cents)
    return None


def track_vibrato(planar: Planar, rate: int, pitch_hz: float, vibrato: Vibrato) -> Floats32:
    """Return the vibrato of a note over time, with the rows `TRACK_ROWS` and a column every `STEP_S`."""
    cents, levels_db, _ = _measure_deviations(planar, rate, pitch_hz)
    band = vibrato.hz - _PHASE_BAND_HZ, vibrato.hz + _PHASE_BAND_HZ
    phase = np.angle(_band_pass(cents if vibrato.in_pitch else levels_db, rate, *band))
    swings = [_band_pass(curve, rate, *_SWING_HZ).real for curve in (cents, levels_db)]
    return np.array([*swings, np.cos(phase), np.sin(phase)], np.float32)


def _step(rate: int) -> int:
    return int(STEP_S * rate)


def _measure_deviations(planar: Planar, rate: int, pitch_hz: float) -> tuple[Floats, Floats, np.ndarray]:
    """Return the pitch in cents and the level in dB around their medians, and where the note is periodic.

    Both curves are 0 where the note is not periodic or is far from its level, as in its attack.
    """
    step, period = _step(rate), rate / min(max(pitch_hz, 25), rate / 4)
    periods = np.ceil(_MIN_LAG_S * rate / period)
    lag, reach = periods * period, min(_SEARCH, 0.45 / periods)
    window = make_window("hann", 2 * round(max(1.5 * period, 0.008 * rate)))
    levels_db = 10 * np.log10(smooth_power(planar, step, max(4 * period / step, 6)) + 1e-20)
    margin = len(window) + 2 * round(lag) + step
    lags, heights = np.zeros((2, len(levels_db)))
    shortest, longest = int(lag * (1 - reach)), int(lag * (1 + reach)) + 1
    _follow_period(
        np.pad(mono(planar), margin), margin + step // 2, step, shortest, longest, window, lags, heights
    )
    periodic = heights > _MIN_PERIODICITY
    if not periodic.any():
        return np.zeros(len(lags)), np.zeros(len(lags)), periodic
    levels_db -= np.median(levels_db[periodic])
    trust = periodic * np.clip(2 - np.abs(levels_db) / _MAX_DB, 0, 1)
    return 1200 * np.log2(np.median(lags[periodic]) / lags) * trust, levels_db * trust, periodic


def _band_pass(curve: Floats, rate: int, low_hz: float, high_hz: float) -> np.ndarray:
    """Return the analytic signal of one band of a curve. The band's edges are 2 Hz wide."""
    size = 2 ** int(np.ceil(np.log2(len(curve) + 1 / STEP_S)))
    hz = np.fft.fftfreq(size, _step(rate) / rate)
    gains = np.clip(np.minimum(hz - low_hz, high_hz - hz) / 2 + 0.5, 0, 1)
    return np.fft.ifft(2 * gains * np.fft.fft(curve, size))[: len(curve)]


@kernel
def _follow_period(
    audio: Signal,
    first: int,
    step: int,
    shortest: int,
    longest: int,
    window: Signal,
    lags: Floats,
    heights: Floats,
) -> None:
    """Fill `lags` with the lag of the NSDF's peak at every `step` samples, and `heights` with its height.

    Each search climbs from the last peak. Only after a doubtful peak are all lags tried.
    """
    lag = shortest
    for m in range(len(lags)):
        centre, best = first + m * step, -2.0
        if m == 0 or heights[m - 1] < _MIN_PERIODICITY:
            for trial in range(shortest, longest + 1, max((longest - shortest) // 12, 1)):
                height = nsdf_at(audio, centre, trial, window)
                lag, best = trial if height > best else lag, max(height, best)
        left, middle = nsdf_at(audio, centre, lag - 1, window), nsdf_at(audio, centre, lag, window)
        right = nsdf_at(audio, centre, lag + 1, window)
        while right > middle and lag < longest:
            lag, left, middle, right = lag + 1, middle, right, nsdf_at(audio, centre, lag + 2, window)
        while left > middle and lag > shortest:
            lag, left, middle, right = lag - 1, nsdf_at(audio, centre, lag - 2, window), left, middle
        lags[m], heights[m] = lag, 0.0
        if left < middle >= right:
            offset, heights[m] = parabola_vertex(left, middle, right)
            lags[m] += offset
