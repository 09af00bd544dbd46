"""Keeping the waveform of a lone voice in the phase vocoder."""

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.jit import kernel

_LOCKED_HZ = 5000.0  # higher up a voice is mostly breath, which would buzz
_FITTED, _TRIALS = 16, 64  # harmonics, and angles
_OFF_HARMONIC = 0.25  # of the spacing; a peak further off belongs to something else
_IN_STEP = 3e-4


def locked_bins(size: int, rate: int) -> int:
    return min(round(_LOCKED_HZ * size / rate), size // 2 + 1)


@kernel
def lock_harmonics(level: Audio, peaks: Integers, angles: Floats, spacing: float, guess: float) -> float:
    """Turn the peak of harmonic k, `k * spacing` bins up, by k times one angle, and return that angle.

    `guess` is the angle that the tracked pitch leads to, or NaN where a voice sets in. Harmonics that are
    still in step know their pitch better than the tracker does.
    """
    count = min(_FITTED, int(len(angles) / spacing - 0.5))
    angle, least = guess, np.inf
    for trial in range(_TRIALS if np.isnan(guess) else 0):
        misfit = _fit(level, angles, spacing, count, 2 * np.pi * trial / _TRIALS)[0]
        if misfit < least:
            angle, least = 2 * np.pi * trial / _TRIALS, misfit
    fitted = angle + _fit(level, angles, spacing, count, angle)[1]
    if _fit(level, angles, spacing, count, fitted)[0] < _IN_STEP:
        angle = fitted
    for k in range(len(angles)):
        number = int(peaks[k] / spacing + 0.5)
        if abs(peaks[k] - number * spacing) < _OFF_HARMONIC * spacing + 0.5:
            angles[k] = number * angle
    return angle % (2 * np.pi)


@kernel
def _fit(level: Audio, angles: Floats, spacing: float, count: int, angle: float) -> tuple[float, float]:
    """How far the first harmonics' angles are from the multiples of `angle`, and the step that lessens it."""
    misfit, total, slope, curve = 0.0, 1e-30, 0.0, 1e-30
    for number in range(1, count + 1):
        k = int(number * spacing + 0.5)
        weight, error = np.sqrt(level[k]), angles[k] - number * angle
        misfit += weight * (1 - np.cos(error))
        total += weight
        slope += level[k] * number * np.sin(error)
        curve += level[k] * number * number
    return misfit / total, slope / curve
