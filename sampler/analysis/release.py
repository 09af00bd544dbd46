"""Finding where a recorded note stops, and the gains that make it stop promptly and without a click."""

from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import NoteSegments, last_true, smooth_power
from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import excerpt

# A player's staccato falls by 120 dB a second on a cello, and by up to 450 on a saxophone. These two limits
# come from the Philharmonia Orchestra's phrases that docs/measurements.md names.
SLOWEST_FALL_DB_S = 150.0
_FASTEST_FALL_DB_S = 450.0  # anything faster is an edit
# These are judgements.
_ROOM_DB = 20.0  # a release falls at least this far at once; what is left is the room's reverberation
_ROOM_FALL_DB_S = 30.0  # which then falls at least as fast as in a hall with a reverberation time of 2 s
_STEP_S = 0.002
_FLOOR_DB = -80.0  # relative to the note; a cut is faded down to here
_STOPPED_DB = -12.0  # a held note has stopped when it is last at this level
_KNEE_S, _KNEE_DB = 0.15, 2.0  # it began to stop within that time, when it left its level by that much
_INAUDIBLE_DB = -45.0  # relative to the note; a cut below this level can hardly be heard
_EARLIEST_CUT_S = 0.3  # a sound that is over sooner is a short hit, which falls quickly by nature


class Release(NamedTuple):
    """The part of a recording that is played after note-off, with the gain that corrects its fall."""

    start: int  # the frame at which the sound begins to fall
    frames: Floats  # the frames at which `gains` are given
    gains: Floats  # linear, and at most 1

    def apply(self, planar: Planar, first: int, end: int) -> Planar:
        """Return frames `first` to `end` of the recording, multiplied by the gains."""
        gains = np.interp(np.arange(first, min(end, planar.shape[1])), self.frames, self.gains)
        return planar[:, first:end] * gains.astype(np.float32)


def find_release(planar: Planar, rate: int, segments: NoteSegments, period_s: float) -> Release:
    """Find where a held note's sound really falls, and the gains that make that fall a player's.

    Players often taper a long note before they stop it. Played at note-off, that taper would make every note
    outlast its written length, so the release starts after it. A fall that is still too slow is steepened
    until only the room is left. One that is too fast, as at an edit, is turned into a fade.
    """
    frames, levels_db, faded_db = _measure_levels(planar, rate, period_s, segments.level_db)
    stopped = last_true(faded_db > _STOPPED_DB)
    before = max(stopped - round(_KNEE_S / _STEP_S), 0)
    recent_db = faded_db[before : stopped + 1]
    knee = before + last_true(recent_db >= recent_db.max() - _KNEE_DB)
    knee = max(knee, min(int(np.searchsorted(frames, segments.attack_end)), stopped))
    since_s = (frames[knee:] - frames[knee]) / rate
    fall_db = np.minimum(SLOWEST_FALL_DB_S * since_s, _ROOM_DB + _ROOM_FALL_DB_S * since_s)
    wanted_db = np.minimum(faded_db[knee:], faded_db[knee] - fall_db)
    return Release(int(frames[knee]), frames[knee:], 10 ** ((wanted_db - levels_db[knee:]) / 20))


def fade_cut_ending(planar: Planar, rate: int, period_s: float) -> Planar:
    """Return a decaying note with its end faded out, if the recording was cut off while it could be heard."""
    frames, levels_db, faded_db = _measure_levels(planar, rate, period_s)
    last = last_true(levels_db > _INAUDIBLE_DB)
    first = max(last + round(_FLOOR_DB / _FASTEST_FALL_DB_S / _STEP_S), 0)
    gains_db = (faded_db - levels_db)[first:]
    if frames[last] < _EARLIEST_CUT_S * rate or gains_db[last - first] > -3:
        return planar
    return Release(0, frames[first:], 10 ** (np.r_[0, gains_db[1:]] / 20)).apply(planar, 0, planar.shape[1])


def _measure_levels(
    planar: Planar, rate: int, period_s: float, reference_db: float | None = None
) -> tuple[Floats, Floats, Floats]:
    """Return the frames of a level curve, the curve in dB, and the same with its fastest falls made gradual.

    Levels are relative to `reference_db`, or else to the peak. The curve runs on into the silence after the
    recording, so the end of the file counts as a fall.
    """
    step, window_s = max(round(_STEP_S * rate), 1), min(max(0.02, 4 * period_s), 0.1)
    padded = excerpt(planar, 0, planar.shape[1] + round(window_s * rate))
    levels_db = 10 * np.log10(smooth_power(padded, step, window_s / _STEP_S) + 1e-20)
    levels_db = np.maximum(levels_db - (levels_db.max() if reference_db is None else reference_db), _FLOOR_DB)
    frames = (np.arange(len(levels_db)) + 0.5) * step
    # A fall that is already too faint to hear may be three times as fast, so those levels are compressed.
    plain, compressed = (
        [_FLOOR_DB, _INAUDIBLE_DB, 200],
        [(_FLOOR_DB + 2 * _INAUDIBLE_DB) / 3, _INAUDIBLE_DB, 200],
    )
    ramp_db = _FASTEST_FALL_DB_S * frames / rate
    limited_db = (
        np.minimum.accumulate((np.interp(levels_db, plain, compressed) + ramp_db)[::-1])[::-1] - ramp_db
    )
    return frames, levels_db, np.interp(limited_db, compressed, plain)
