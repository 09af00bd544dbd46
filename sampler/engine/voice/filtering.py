"""A voice's filter, and the further bands after it."""

import math

from sampler.bank.params import OPEN_CENTS
from sampler.dsp import Audio, Filter, Floats
from sampler.dsp.filters import biquad, design_biquad
from sampler.engine.voice.records import CONTROL_BLOCK, MAX_STAGES, State
from sampler.jit import kernel

_HIGHEST = 0.45  # of the sample rate
_MAX_GAIN_DB = 96.0


@kernel
def is_open(kind: float, cutoff: float, resonance_db: float) -> bool:
    return cutoff > 1e5 or (cutoff >= OPEN_CENTS and int(kind) == Filter.LOW_PASS and resonance_db == 0)


@kernel
def tune_filters(state: State, cutoff: float, resonance_db: float, moving: bool, rate: float) -> float:
    """Returns the cents by which the cutoff has moved."""
    p = state.params
    if is_open(p.filter, cutoff, resonance_db):
        cutoff = math.inf
    sweep = 0.0 if cutoff == state.cutoff else abs(cutoff - state.cutoff)
    if sweep > 2 or moving:
        state.cutoff = cutoff
        if cutoff < math.inf:
            _design(p.filter, _hz(cutoff) / rate, resonance_db, 0.0, p.filter_gain_db, state.coefficients[0])
    for n in range(state.bands if moving else 0):
        band = p.band[n]
        hz = max(band.hz * 2 ** (min(band.cents, 24000.0) / 1200), 1.0)
        _design(
            band.filter, hz / rate, band.resonance_db, band.octaves, band.gain_db, state.coefficients[n + 1]
        )
    return sweep


@kernel
def _hz(cutoff: float) -> float:
    return float(440 * 2 ** ((min(max(cutoff, 0.0), OPEN_CENTS) - 6900) / 1200))


@kernel
def low_pass(rows: Audio, cutoff: float, resonance_db: float, rate: float, scratch: Floats) -> None:
    """Filter all but the last tick of each row in place, as a voice would. `scratch` holds nine numbers."""
    coefficients, memory = scratch[:5], scratch[5:]
    _design(float(Filter.LOW_PASS.value), _hz(cutoff) / rate, resonance_db, 0.0, 0.0, coefficients)
    for n in range(len(rows)):
        for i in range(len(memory)):
            memory[i] = 0
        for at in range(0, rows.shape[1] - CONTROL_BLOCK, CONTROL_BLOCK):
            biquad(rows[n, at:], CONTROL_BLOCK, rows[n, at:], coefficients, memory)


@kernel
def _design(
    kind: float, frequency: float, resonance_db: float, octaves: float, gain_db: float, out: Floats
) -> None:
    angle = 2 * math.pi * min(frequency, _HIGHEST)
    q = 10 ** ((min(max(resonance_db, 0.0), _MAX_GAIN_DB) - 3.01) / 20)
    if octaves > 0:
        q = 0.5 / math.sinh(math.log(2) / 2 * min(max(octaves, 0.001), 8.0) * angle / math.sin(angle))
    design_biquad(int(kind), angle / (2 * math.pi), q, min(max(gain_db, -_MAX_GAIN_DB), _MAX_GAIN_DB), out)


@kernel
def run_filters(source: Audio, at: int, size: int, channels: int, state: State, out: Audio) -> bool:
    """Returns whether `out` holds the result; open filters leave it in `source`."""
    filtered = False
    for n in range(1 + state.bands):
        stages = state.params.band[n - 1].stages if n else state.params.stages
        for stage in range(min(int(stages), MAX_STAGES)):
            passes = n == 0 and state.cutoff == math.inf
            for channel in range(channels):
                samples, memory = source[channel, at:], state.memory[n, stage, channel]
                if passes:
                    for i in range(4):  # so that it can close without a click
                        memory[i] = samples[max(size - 1 - i % 2, 0)]
                else:
                    biquad(samples, size, out[channel], state.coefficients[n], memory)
            if not passes:
                source, at, filtered = out, 0, True
    return filtered
