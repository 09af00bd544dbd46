"""Modulators, which compute a voice's parameters from its region's values and the song's controls."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from sampler.bank.params import ModulatorMode, Params
from sampler.dsp import Floats, Floats32, Integers
from sampler.engine.voice.envelope import audible_db, sustain_level_db
from sampler.engine.voice.lfo import hash_random
from sampler.engine.voice.records import (
    NEVER,
    VOICE_PARAMS,
    Records,
    Voice,
    VoiceParams,
    VoiceState,
    record_type,
)
from sampler.jit import kernel
from sampler.midi import Control

NONE = -1  # in place of the index of a control, a curve or a parameter
_DIRECT_LFOS = 3  # the LFOs after these act only through routes
_MAX_VALUE = 1e12  # keeps a parameter finite, however much a bank's modulators multiply it; a judgement


class RegionRow:
    """The record of one region: its parameters, and its range of rows in `Tables.modulators`."""

    params: Annotated[VoiceParams, VOICE_PARAMS]  # before any modulator acts
    first_modulator: int  # rows with the same target are next to each other
    end_live: int  # the targets of the rows from here on do not change during a note
    end_modulator: int  # exclusive


class ModulatorRow:
    """The record of one modulator, whose value is `amount` times each of its sources."""

    target: int  # a parameter, by `PARAM_INDEX`
    mode: int  # a `ModulatorMode`
    live: int  # 1 if it follows its controls during a note, 0 if it reads them at the start
    amount: float
    controls: Annotated[Integers, (int, 2)]  # each source's `Control`, or `NONE`
    curves: Annotated[Integers, (int, 2)]  # each source's row in `Tables.curves`, or `NONE`


class ControlRow:
    """The record of one control on one channel: its default, and its range of steps in `Tables`."""

    default: float  # the value before the first step, and after a step to NaN
    first_step: int
    end_step: int  # exclusive


REGION, MODULATOR, CONTROL = map(record_type, (RegionRow, ModulatorRow, ControlRow))


class Tables(NamedTuple):
    """The regions and the song's controls, as arrays for the compiled loops."""

    regions: Records  # of type `REGION`
    modulators: Records  # of type `MODULATOR`
    curves: Floats  # (curves, 129): the output for each control value from 0 to 128
    controls: Records  # of type `CONTROL`, indexed by `Voice.context` and then by control
    step_frames: Integers  # the output frame of each step of each control
    step_values: Floats  # the value that each step sets
    performance: Floats32  # the notes' performance curves, (curves, `CURVE_POINTS`, `CURVE_COLUMNS`)
    rate: float  # the output's sample rate in Hz


@kernel
def transposition_cents(p: Params, voice: Voice) -> float:
    """Return a voice's transposition in cents, without vibrato, envelopes and portamento."""
    key = p.fixed_key if p.fixed_key >= 0 else voice.key
    return (key - p.root) * p.key_cents + p.tune_cents + voice.cents


@kernel
def init_params(tables: Tables, voice: Voice, state: VoiceState) -> None:
    """Set a voice's parameters, and the state that is derived from them, to their values at its start."""
    region: RegionRow = tables.regions[voice.region]
    p = state.params
    for index in range(len(p.flat)):
        p.flat[index] = region.params.flat[index]
    state.next_change = evaluate_modulators(tables, voice, voice.start, p.flat, region.end_modulator)
    state.began = state.origin = voice.start + int(min(max(p.delay_s, 0.0), 1e3) * tables.rate)
    state.sustain_db, state.audible_db = sustain_level_db(p), audible_db(p)
    state.decayed = state.released = 0.0
    state.lfos, state.routes, state.bands = _DIRECT_LFOS, 0, 0
    for n in range(len(p.route)):
        if p.route[n].source >= 0:
            state.lfos, state.routes = len(p.lfo), n + 1
    for n in range(len(p.band)):
        state.bands = n + 1 if p.band[n].filter >= 0 else state.bands


@kernel
def evaluate_modulators(tables: Tables, voice: Voice, frame: int, out: Floats, end: int) -> int:
    """Write into `out` the value at `frame` of each parameter that a voice's modulators act on.

    Only the region's modulator rows before `end` are used. Returns the frame at which any of those values
    next changes, or `NEVER`.
    """
    region: RegionRow = tables.regions[voice.region]
    next_change, target = NEVER, NONE
    for m in range(region.first_modulator, end):
        modulator: ModulatorRow = tables.modulators[m]
        if modulator.target != target:
            target = modulator.target
            out[target] = region.params.flat[target]
        amount, when = modulator.amount, frame if modulator.live else voice.start
        for source in range(len(modulator.controls)):
            control, curve = modulator.controls[source], modulator.curves[source]
            if control == NONE:
                break
            value, until = _control_at(tables, region.params, voice, control, target, when)
            next_change = (
                min(next_change, until) if modulator.live and until < voice.silenced else next_change
            )
            amount *= value if curve == NONE else _apply_curve(tables.curves[curve], value)
        out[target] = min(max(_apply_mode(out[target], modulator.mode, amount), -_MAX_VALUE), _MAX_VALUE)
    return next_change


@kernel
def _apply_mode(value: float, mode: int, amount: float) -> float:
    """Return a parameter's `value` after a modulator's `amount` has acted on it in the given `mode`."""
    if mode == ModulatorMode.ADD:
        return value + amount
    if mode == ModulatorMode.MULTIPLY:
        return value * amount
    if mode == ModulatorMode.DOUBLE:
        return value * 2 ** min(amount, 30.0)
    return max(value, amount) if mode == ModulatorMode.AT_LEAST else min(value, amount)


@kernel
def _control_at(
    tables: Tables, p: Params, voice: Voice, control: int, target: int, frame: int
) -> tuple[float, int]:
    """Return the value of a control for one voice at `frame`, and the frame of the control's next step."""
    if control == Control.KEY:
        return p.fixed_key if p.fixed_key >= 0 else voice.key, NEVER
    if control == Control.VELOCITY:
        return p.fixed_velocity if p.fixed_velocity > 0 else voice.velocity, NEVER
    if control == Control.ZONE_RANDOM:
        return 127 * hash_random(int(voice.number), target), NEVER
    if Control.RANDOM <= control <= Control.GATE:
        note_controls = voice.random, voice.step, voice.leap, voice.alternate, voice.gate
        return np.float64(note_controls[control - Control.RANDOM.value]), NEVER
    if control == Control.KEY_PRESSURE or control == Control.KEY_TUNING:
        control += int(voice.key)
    row: ControlRow = tables.controls[voice.context, control]
    frame = min(frame, max(voice.silenced - 1, voice.start))
    # A binary search finds the first step after `frame`.
    low, high = row.first_step, row.end_step
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.step_frames[middle] <= frame else (low, middle)
    value = tables.step_values[low - 1] if low > row.first_step else math.nan
    value = row.default if math.isnan(value) else value
    return value, tables.step_frames[low] if low < row.end_step else NEVER


@kernel
def _apply_curve(curve: Floats, value: float) -> float:
    """Look up a control's value, from 0 to 128, in `curve`, with linear interpolation."""
    value = min(max(value, 0.0), 127.9999)
    below, above = curve[int(value)], curve[int(value) + 1]
    return float(below + (above - below) * (value - int(value)))
