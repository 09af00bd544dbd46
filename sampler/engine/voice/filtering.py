"""A voice's main filter, and the extra filter bands that follow it. All are biquads."""

import math

from sampler.bank.params import OPEN_CENTS
from sampler.dsp import Filter, Floats, Planar
from sampler.dsp.filters import biquad, design_biquad
from sampler.engine.voice.records import CONTROL_BLOCK, MAX_STAGES, VoiceState
from sampler.jit import kernel

# These constants are judgements.
_MAX_FREQUENCY = 0.45  # as a fraction of the sample rate; it keeps a filter clear of the Nyquist frequency
_MAX_GAIN_DB = 96.0  # the limit on a resonance, and on the gain of a shelf or a peak
_RETUNE_CENTS = 2  # the main filter is designed again once its cutoff has moved by more than this


@kernel
def is_open(kind: float, cutoff: float, resonance_db: float) -> bool:
    """Return whether a filter is to be bypassed, given its `cutoff` in cents.

    That is so for a low-pass at `OPEN_CENTS` or above with no resonance, and for any filter whose cutoff is
    infinite or nearly so.
    """
    return cutoff > 1e5 or (cutoff >= OPEN_CENTS and int(kind) == Filter.LOW_PASS and resonance_db == 0)


@kernel
def tune_filters(
    state: VoiceState, cutoff: float, resonance_db: float, params_changing: bool, rate: float
) -> float:
    """Update a voice's filter coefficients, and return the cents by which its main cutoff has moved.

    The extra bands are designed again only while `params_changing` is true.
    """
    p = state.params
    if is_open(p.filter, cutoff, resonance_db):
        cutoff = math.inf
    sweep = 0.0 if cutoff == state.cutoff else abs(cutoff - state.cutoff)
    if sweep > _RETUNE_CENTS or params_changing:
        state.cutoff = cutoff
        if cutoff < math.inf:
            _design(
                p.filter,
                _cutoff_hz(cutoff) / rate,
                resonance_db,
                0.0,
                p.filter_gain_db,
                state.coefficients[0],
            )
    for n in range(state.bands if params_changing else 0):
        tune_band(state, n, rate)
    return sweep


@kernel
def tune_band(state: VoiceState, n: int, rate: float) -> None:
    """Design the filter of a voice's extra band `n` from its parameters."""
    band = state.params.band[n]
    hz = max(band.hz * 2 ** (min(band.cents, 24000.0) / 1200), 1.0)
    _design(band.filter, hz / rate, band.resonance_db, band.octaves, band.gain_db, state.coefficients[n + 1])


@kernel
def _cutoff_hz(cutoff: float) -> float:
    """Convert a cutoff from cents above MIDI key 0 to Hz, limited to `OPEN_CENTS`."""
    return float(440 * 2 ** ((min(max(cutoff, 0.0), OPEN_CENTS) - 6900) / 1200))


@kernel
def low_pass(rows: Planar, cutoff: float, resonance_db: float, rate: float, scratch: Floats) -> None:
    """Low-pass each row of `rows` in place, as a voice's filter would, at `cutoff` in cents.

    The last control block of each row is left as it is. `scratch` must have room for nine numbers.
    """
    coefficients, memory = scratch[:5], scratch[5:]
    _design(float(Filter.LOW_PASS.value), _cutoff_hz(cutoff) / rate, resonance_db, 0.0, 0.0, coefficients)
    for n in range(len(rows)):
        for i in range(len(memory)):
            memory[i] = 0
        for at in range(0, rows.shape[1] - CONTROL_BLOCK, CONTROL_BLOCK):
            biquad(rows[n, at:], CONTROL_BLOCK, rows[n, at:], coefficients, memory)


@kernel
def _design(
    kind: float, frequency: float, resonance_db: float, octaves: float, gain_db: float, out: Floats
) -> None:
    """Fill `out` with the five coefficients of a biquad at `frequency`, a fraction of the sample rate.

    Q comes from the bandwidth `octaves` if that is positive, and otherwise from `resonance_db`.
    """
    angle = 2 * math.pi * min(frequency, _MAX_FREQUENCY)
    # Subtracting 3.01 dB makes a resonance of 0 give a Q of 0.707, which has no peak.
    q = 10 ** ((min(max(resonance_db, 0.0), _MAX_GAIN_DB) - 3.01) / 20)
    if octaves > 0:
        q = 0.5 / math.sinh(math.log(2) / 2 * min(max(octaves, 0.001), 8.0) * angle / math.sin(angle))
    design_biquad(int(kind), angle / (2 * math.pi), q, min(max(gain_db, -_MAX_GAIN_DB), _MAX_GAIN_DB), out)


@kernel
def scale_filter_memory(state: VoiceState, gain: float) -> None:
    """Multiply the memory of a voice's filters by `gain`, to match a step in the level of their input."""
    memory = state.filter_memory
    for n in range(len(memory)):
        for stage in range(MAX_STAGES):
            for i in range(4):
                memory[n, stage, 0, i] *= gain
                memory[n, stage, 1, i] *= gain


@kernel
def run_filters(source: Planar, at: int, size: int, channels: int, state: VoiceState, out: Planar) -> bool:
    """Pass `size` frames of `source`, from frame `at`, through a voice's filters into the start of `out`.

    Returns whether `out` holds the result. If every filter is bypassed, the result is still in `source`.
    """
    filtered = False
    for n in range(1 + state.bands):
        stages = state.params.band[n - 1].stages if n else state.params.stages
        for stage in range(min(int(stages), MAX_STAGES)):
            bypassed = n == 0 and state.cutoff == math.inf
            for channel in range(channels):
                samples, memory = source[channel, at:], state.filter_memory[n, stage, channel]
                if bypassed:
                    # The memory follows the input, so that the filter can close without a click.
                    for i in range(4):
                        memory[i] = samples[max(size - 1 - i % 2, 0)]
                else:
                    biquad(samples, size, out[channel], state.coefficients[n], memory)
            if not bypassed:
                source, at, filtered = out, 0, True
    return filtered
