"""A voice's parameters at any moment: its region's own, changed by the song's controls."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from sampler.bank.params import Mode, Params
from sampler.dsp import Floats, Integers
from sampler.engine.voice.envelope import audible_db, sustain_level_db
from sampler.engine.voice.lfo import scattered
from sampler.engine.voice.records import NEVER, VOICE_PARAMS, Records, State, Voice, VoiceParams, record_type
from sampler.jit import kernel
from sampler.midi import Control

NONE = -1  # as a control or a curve
_DIRECT_LFOS = 3  # the others act only through routes
_MAX_VALUE = 1e12  # keeps what a wild bank multiplies up finite


class RegionRow:
    params: Annotated[VoiceParams, VOICE_PARAMS]
    first_modulator: int  # they are in order of their target
    end_live: int  # the targets of those from here on do not change during a note
    end_modulator: int


class ModulatorRow:
    target: int
    mode: int
    live: int
    amount: float
    controls: Annotated[Integers, (int, 2)]
    curves: Annotated[Integers, (int, 2)]


class ControlRow:
    default: float
    first_step: int
    end_step: int


REGION, MODULATOR, CONTROL = map(record_type, (RegionRow, ModulatorRow, ControlRow))


class Tables(NamedTuple):
    """The regions and the song's controls, as arrays for the compiled loops."""

    regions: Records
    modulators: Records
    curves: Floats
    controls: Records  # by context and control
    step_frames: Integers
    step_values: Floats
    rate: float


@kernel
def pitch(p: Params, voice: Voice) -> float:
    """The transposition in cents, without vibrato, envelopes and portamento."""
    key = p.fixed_key if p.fixed_key >= 0 else voice.key
    return (key - p.root) * p.key_cents + p.tune_cents + voice.cents


@kernel
def begin_params(tables: Tables, voice: Voice, state: State) -> None:
    """Set all of a voice's parameters, and what follows from them, as at its start."""
    region: RegionRow = tables.regions[voice.region]
    p = state.params
    for index in range(len(p.flat)):
        p.flat[index] = region.params.flat[index]
    state.change = evaluate(tables, voice, voice.start, p.flat, region.end_modulator)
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
def evaluate(tables: Tables, voice: Voice, frame: int, out: Floats, end: int) -> int:
    """Work out the targets of the region's modulators up to `end`. Returns the frame of their next change."""
    region: RegionRow = tables.regions[voice.region]
    change, target = NEVER, NONE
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
            change = min(change, until) if modulator.live and until < voice.silenced else change
            amount *= value if curve == NONE else _through(tables.curves[curve], value)
        out[target] = min(max(_combined(out[target], modulator.mode, amount), -_MAX_VALUE), _MAX_VALUE)
    return change


@kernel
def _combined(value: float, mode: int, amount: float) -> float:
    if mode == Mode.ADD:
        return value + amount
    if mode == Mode.MULTIPLY:
        return value * amount
    if mode == Mode.DOUBLE:
        return value * 2 ** min(amount, 30.0)
    return max(value, amount) if mode == Mode.AT_LEAST else min(value, amount)


@kernel
def _control_at(
    tables: Tables, p: Params, voice: Voice, control: int, target: int, frame: int
) -> tuple[float, int]:
    """Its value, and the frame of its next step."""
    if control == Control.KEY:
        return p.fixed_key if p.fixed_key >= 0 else voice.key, NEVER
    if control == Control.VELOCITY:
        return p.fixed_velocity if p.fixed_velocity > 0 else voice.velocity, NEVER
    if control == Control.ZONE_RANDOM:
        return 127 * scattered(int(voice.number), target), NEVER
    if Control.RANDOM <= control <= Control.GATE:
        own = voice.random, voice.step, voice.leap, voice.alternate, voice.gate
        return np.float64(own[control - Control.RANDOM.value]), NEVER
    if control == Control.KEY_PRESSURE or control == Control.KEY_TUNING:
        control += int(voice.key)
    row: ControlRow = tables.controls[voice.context, control]
    frame = min(frame, max(voice.silenced - 1, voice.start))
    low, high = row.first_step, row.end_step
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.step_frames[middle] <= frame else (low, middle)
    value = tables.step_values[low - 1] if low > row.first_step else math.nan
    return row.default if math.isnan(value) else value, tables.step_frames[
        low
    ] if low < row.end_step else NEVER


@kernel
def _through(curve: Floats, value: float) -> float:
    value = min(max(value, 0.0), 127.9999)
    below, above = curve[int(value)], curve[int(value) + 1]
    return float(below + (above - below) * (value - int(value)))
