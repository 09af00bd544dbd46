"""Measuring the attack of a sustained note: where it begins, becomes audible and reaches its full level."""

from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.dsp import Floats, Mask, Planar

# These constants are judgements. The levels are relative to that of the note's body.
_SILENT_DB = -30.0  # the note has not begun while it is under this
_DIP_DB = -20.0  # a sound that falls back under this was noise before the note
_AUDIBLE_DB = -9.0  # from here on the note is clearly audible
_FULL_DB = -2.5  # from here on it counts as being at its full level
_LULL_DB = 6  # a dip this far under an earlier peak separates a breath or a scrape from the note
_MAX_ONSET_S = 0.12  # the onset is at most this long before the note is audible
_ACCENT_S = 0.04  # an accent peaks within this time of reaching the full level
_STEP_S = 0.001  # the time resolution of the envelope


class AttackPoints(NamedTuple):
    """The landmarks of a note's attack, in frames."""

    onset: int  # where the note itself begins; what comes before is noise
    audible: int  # where it comes within 9 dB of the body's level
    full: int  # where it reaches its full level
    audible_s: float  # `audible` in seconds, counting each step of the envelope as exactly 1 ms
    overshoot_db: float  # how far an accent at its start rises above the body's level


def envelope_step(rate: int) -> int:
    """Return the frames between two values of `attack_envelope`, which is about 1 ms."""
    return max(round(_STEP_S * rate), 1)


def attack_envelope(audio: Planar, rate: int, period_ms: float) -> Floats:
    """Return the power of `audio` about every millisecond, smoothed over four periods or at least 20 ms."""
    return smooth_power(audio, envelope_step(rate), max(4 * period_ms, 20))


def measure_attack(audio: Planar, rate: int, body_db: float, period_ms: float) -> AttackPoints:
    """Find where a note begins, becomes clearly audible, and reaches its full level.

    `audio` holds the attack and some of the body, whose level is `body_db`. `period_ms` is the period of the
    note's pitch.
    """
    levels = 10 * np.log10(attack_envelope(audio, rate, period_ms) + 1e-20) - body_db
    full = int(np.argmax(levels >= min(_FULL_DB, levels.max())))
    audible = _after_last(levels[:full] < _DIP_DB)
    audible += int(np.argmax(levels[audible:] >= min(_AUDIBLE_DB, levels[full])))
    onset = max(_after_last(levels[:audible] < _SILENT_DB), audible - round(_MAX_ONSET_S / _STEP_S))
    if onset < audible and levels[onset : audible + 1].min() < levels[: onset + 1].max() - _LULL_DB:
        onset += int(levels[onset : audible + 1].argmin())
    overshoot_db = max(float(levels[: full + round(_ACCENT_S / _STEP_S)].max()), 0.0)
    step = envelope_step(rate)
    return AttackPoints(onset * step, audible * step, full * step, audible * _STEP_S, overshoot_db)


def _after_last(mask: Mask) -> int:
    """Return the index after the last true element of `mask`, or 0 if there is none."""
    return int(np.flatnonzero(mask)[-1]) + 1 if mask.any() else 0
