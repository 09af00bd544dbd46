"""A voice's parameters at any moment: its region's own, changed by the song's controls."""

from typing import Annotated, NamedTuple

import numpy as np

from sampler.bank.params import Mode, Params
from sampler.dsp import Floats, Integers
from sampler.dsp.jit import subkernel
from sampler.engine.voice.records import NEVER, VOICE_PARAMS, Records, Voice, VoiceParams, record_type
from sampler.midi import Control

NONE = -1  # as a control or a curve
_MAX_VALUE = 1e12  # keeps what a wild bank multiplies up finite


class RegionRow:
    params: Annotated[VoiceParams, VOICE_PARAMS]
    first_modulator: int
    end_modulator: int


class ModulatorRow:
    target: int
    mode: int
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


@subkernel
def pitch(p: Params, voice: Voice) -> float:
    """The transposition in cents, without vibrato, envelopes and portamento."""
    key = p.fixed_key if p.fixed_key >= 0 else voice.key
    return (key - p.root) * p.key_cents + p.tune_cents + voice.cents


@subkernel
def evaluate(tables: Tables, voice: Voice, frame: int, out: Floats, count: np.int64) -> int:
    """Fill `out` with the first `count` parameters at `frame`. Returns the frame of their next change."""
    region: RegionRow = tables.regions[voice.region]
    change = NEVER
    for index in range(count):
        out[index] = region.params.flat[index]
    for m in range(region.first_modulator, region.end_modulator):
        modulator: ModulatorRow = tables.modulators[m]
        target, amount = modulator.target, modulator.amount
        if target >= count:
            continue
        for source in range(len(modulator.controls)):
            control, curve = modulator.controls[source], modulator.curves[source]
            if control == NONE:
                break
            value, until = _control_at(tables, region.params, voice, control, frame)
            change = min(change, until)
            amount *= value if curve == NONE else _through(tables.curves[curve], value)
        if modulator.mode == Mode.ADD:
            out[target] += amount
        else:
            out[target] *= amount if modulator.mode == Mode.MULTIPLY else 2 ** min(amount, 30.0)
        out[target] = min(max(out[target], -_MAX_VALUE), _MAX_VALUE)
    return change


@subkernel
def _control_at(tables: Tables, p: Params, voice: Voice, control: int, frame: int) -> tuple[float, int]:
    """Its value, and the frame of its next step."""
    if control == Control.KEY:
        return p.fixed_key if p.fixed_key >= 0 else voice.key, NEVER
    if control == Control.VELOCITY:
        return p.fixed_velocity if p.fixed_velocity > 0 else voice.velocity, NEVER
    if control == Control.RANDOM:
        return np.float64(voice.random), NEVER
    if control == Control.KEY_PRESSURE:
        control += int(voice.key)
    row: ControlRow = tables.controls[voice.context, control]
    low, high = row.first_step, row.end_step
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.step_frames[middle] <= frame else (low, middle)
    value = tables.step_values[low - 1] if low > row.first_step else row.default
    return value, tables.step_frames[low] if low < row.end_step else NEVER


@subkernel
def _through(curve: Floats, value: float) -> float:
    value = min(max(value, 0.0), 127.9999)
    below, above = curve[int(value)], curve[int(value) + 1]
    return float(below + (above - below) * (value - int(value)))
