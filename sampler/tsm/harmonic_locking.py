"""Harmonic phase locking, which keeps the waveform of solo speech or singing in the phase vocoder.

Partials whose phases are rotated one by one drift apart while the pitch glides, and the sharp pulse that
opens each period is smeared. Rotating harmonic k by k times one angle only delays the waveform, and so keeps
its shape. This is the shape invariance of Quatieri and McAulay (1992). It would detune the partials of a
chord or a piano, so it is used only where `analysis.vocal` finds periodic sound whose pitch keeps moving, as
it does in speech and song.
"""

import numpy as np

from sampler.dsp import Floats, Floats32, Integers
from sampler.jit import kernel

# These are judgements.
_MAX_LOCKED_HZ = 5000.0  # Above this a voice is mostly breath, which would buzz if it were locked.
_FITTED_HARMONICS = 16  # The fundamental's rotation is fitted to at most this many harmonics.
_TRIAL_ANGLES = 64  # Where a voice begins, the fit starts from the best of this many angles.
# A peak that is further than this share of the spacing from every harmonic belongs to another sound.
_MAX_DEVIATION = 0.25
_MAX_MISFIT = 3e-4  # Below this misfit, as `_fit_rotation` measures it, the harmonics are still in phase.


def count_locked_bins(size: int, rate: int) -> int:
    """Return how many of the lowest bins of a `size`-sample frame take part in harmonic phase locking."""
    return min(round(_MAX_LOCKED_HZ * size / rate), size // 2 + 1)


@kernel
def lock_harmonics(level: Floats32, peaks: Integers, angles: Floats, spacing: float, guess: float) -> float:
    """Set the phase rotation of each harmonic k to k times the fundamental's, and return the fundamental's.

    For each bin, `level` is its power, `peaks` is the peak that it follows, and `angles` is its rotation in
    radians, which is changed in place. Harmonic k lies at bin `k * spacing`.

    `guess` is the fundamental's rotation as the tracked pitch predicts it, or NaN where a voice begins. If
    the harmonics are still in phase, a fit to them is used, because it is more exact than the pitch tracker.
    """
    count = min(_FITTED_HARMONICS, int(len(angles) / spacing - 0.5))
    angle, least = guess, np.inf
    for trial in range(_TRIAL_ANGLES if np.isnan(guess) else 0):
        misfit = _fit_rotation(level, angles, spacing, count, 2 * np.pi * trial / _TRIAL_ANGLES)[0]
        if misfit < least:
            angle, least = 2 * np.pi * trial / _TRIAL_ANGLES, misfit
    fitted = angle + _fit_rotation(level, angles, spacing, count, angle)[1]
    if _fit_rotation(level, angles, spacing, count, fitted)[0] < _MAX_MISFIT:
        angle = fitted
    for k in range(len(angles)):
        number = int(peaks[k] / spacing + 0.5)
        if abs(peaks[k] - number * spacing) < _MAX_DEVIATION * spacing + 0.5:
            angles[k] = number * angle
    return angle % (2 * np.pi)


@kernel
def _fit_rotation(
    level: Floats32, angles: Floats, spacing: float, count: int, angle: float
) -> tuple[float, float]:
    """Measure how far the phase rotations of the first `count` harmonics are from the multiples of `angle`.

    Return the misfit, which is the mean of 1 - cos(error) weighted by amplitude, and a correction to `angle`
    that reduces the errors.
    """
    misfit, total, slope, curvature = 0.0, 1e-30, 0.0, 1e-30
    for number in range(1, count + 1):
        k = int(number * spacing + 0.5)
        weight, error = np.sqrt(level[k]), angles[k] - number * angle
        misfit += weight * (1 - np.cos(error))
        total += weight
        slope += level[k] * number * np.sin(error)
        curvature += level[k] * number * number
    return misfit / total, slope / curvature
