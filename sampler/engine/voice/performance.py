"""Following a note's performance curve, and scaling the vibrato that is recorded in its sound.

A performance curve is planned for each note from its neighbours. It is a few points with straight lines
between, and its columns are `CURVE_COLUMNS`.
"""

import math

from sampler.analysis.vibrato import CENTS, COSINE, LEVEL_DB, SINE, STEP_S
from sampler.dsp import Filter, Floats32
from sampler.engine.voice.filtering import tune_band
from sampler.engine.voice.lfo import hash_random
from sampler.engine.voice.records import (
    BRIGHTNESS_DB,
    CURVE_COLUMNS,
    ROUGHNESS,
    TIME_S,
    VIBRATO,
    Stage,
    Voice,
    VoiceState,
)
from sampler.jit import kernel

VIBRATO_SEARCH_S = 0.3
"""How far past its usual entry a slurred note may come in: one cycle of the slowest vibrato."""

_COLUMNS = len(CURVE_COLUMNS)
# These are judgements.
_SHELF_HARMONIC = 3.0  # brightness is the gain of a shelf above this multiple of the note's frequency
_SHELF_HZ = (500.0, 5000.0)  # the lowest and the highest frequency for that shelf
_ROUGHNESS_STEP_S = 0.003  # the time between the random values of a rough gain
_RETUNE_DB = 0.1  # the shelf is designed again once its gain has moved by more than this


@kernel
def start_curve(curves: Floats32, voice: Voice, state: VoiceState) -> None:
    """Prepare a voice for its performance curve, and give it a shelf filter if that changes its treble."""
    state.curve[VIBRATO], state.shelf = 1.0, -1
    if voice.curve < 0 or state.bands == len(state.params.band):
        return
    for n in range(curves.shape[1]):
        state.shelf = state.bands if curves[voice.curve, n, BRIGHTNESS_DB] else state.shelf
    if state.shelf >= 0:
        band, hz = state.params.band[state.shelf], _SHELF_HARMONIC * 440 * 2 ** ((voice.key - 69) / 12)
        band.filter = Filter.HIGH_SHELF.value  # type: ignore[misc]
        band.hz = min(max(hz, _SHELF_HZ[0]), _SHELF_HZ[1])  # type: ignore[misc]
        state.bands += 1


@kernel
def follow_curve(curve: Floats32, state: VoiceState, time_s: float, rate: float) -> None:
    """Set `state.curve` to the curve's values at `time_s` after note-on, and retune the brightness shelf."""
    n = 1
    while n < len(curve) - 1 and curve[n, TIME_S] < time_s:
        n += 1
    span_s = max(curve[n, TIME_S] - curve[n - 1, TIME_S], 1e-6)
    share = min(max((time_s - curve[n - 1, TIME_S]) / span_s, 0.0), 1.0)
    for column in range(_COLUMNS):
        state.curve[column] = curve[n - 1, column] + share * (curve[n, column] - curve[n - 1, column])
    if state.shelf >= 0:
        band = state.params.band[state.shelf]
        if abs(band.gain_db - state.curve[BRIGHTNESS_DB]) > _RETUNE_DB:
            band.gain_db = state.curve[BRIGHTNESS_DB]  # type: ignore[misc]
            tune_band(state, state.shelf, rate)


@kernel
def rough_gain(voice: Voice, state: VoiceState, time_s: float) -> float:
    """Return a gain that wavers quickly around 1, as the tone does while a player moves between two notes.

    It spreads each harmonic into a band of noise, so the noise has the instrument's own spectrum.
    """
    steps, seed = max(time_s, 0.0) / _ROUGHNESS_STEP_S, int(voice.key) + voice.start % 1021
    before, after = hash_random(seed, int(steps)), hash_random(seed, int(steps) + 1)
    return float(1 + state.curve[ROUGHNESS] * (2 * (before + (after - before) * (steps % 1)) - 1))


@kernel
def follow_vibrato(track: Floats32, state: VoiceState, position: float, rate: float) -> None:
    """Set the pitch and gain corrections that leave the wanted share of the vibrato at `position`.

    The corrections keep their last values once the voice has left the sound's body.
    """
    if state.stage != Stage.BODY:
        return
    change = min(max(state.params.vibrato * state.curve[VIBRATO], 0.0), 3.0) - 1
    state.vibrato_cents = change * _read(track, CENTS, position, rate)
    state.vibrato_db = change * _read(track, LEVEL_DB, position, rate)
    state.vibrato_wave = _read(track, COSINE, position, rate)


@kernel
def vibrato_phase(track: Floats32, position: float, rate: float) -> float:
    """Return the phase in radians of a sound's vibrato at `position`, or NaN if it has no vibrato."""
    if track.shape[1] < 2:
        return math.nan
    return math.atan2(_read(track, SINE, position, rate), _read(track, COSINE, position, rate))


@kernel
def match_vibrato(track: Floats32, entry: float, phase: float, rate: float) -> float:
    """Return the first position from `entry` on at which a sound's vibrato passes through `phase`."""
    if track.shape[1] < 2 or math.isnan(phase):
        return entry
    step, cosine, sine, was_behind = int(STEP_S * rate), math.cos(phase), math.sin(phase), False
    for position in range(int(entry), int(entry + VIBRATO_SEARCH_S * rate), step):
        # This is the sine of the difference between the two phases.
        ahead = _read(track, SINE, position, rate) * cosine - _read(track, COSINE, position, rate) * sine
        if was_behind and ahead >= 0:
            return max(position - step / 2, entry)
        was_behind = ahead < 0
    return entry


@kernel
def _read(track: Floats32, row: int, position: float, rate: float) -> float:
    """Return one row of a vibrato track at a position in the sound, by linear interpolation."""
    at = min(max(position / int(STEP_S * rate) - 0.5, 0.0), track.shape[1] - 1.001)
    below, above = track[row, int(at)], track[row, int(at) + 1]
    return float(below + (above - below) * (at - int(at)))
