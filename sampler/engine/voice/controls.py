"""A voice's speed, level, pan and filter settings, which are computed once for each control block."""

import math

from sampler.bank.params import LFO_COUNT, PARAM_INDEX, SILENT_DB, Params
from sampler.dsp import Floats, Floats32
from sampler.engine.voice.envelope import (
    INSTANT_S,
    advance_volume,
    flex_envelope,
    modulation_envelope,
    sustain_level_db,
)
from sampler.engine.voice.filtering import tune_filters
from sampler.engine.voice.interpolation import MAX_BRIEF_CENTS_UP, MAX_CENTS_UP
from sampler.engine.voice.lfo import lfo_value
from sampler.engine.voice.modulators import NONE, RegionRow, Tables, evaluate_modulators, transposition_cents
from sampler.engine.voice.performance import follow_curve, follow_vibrato, rough_gain
from sampler.engine.voice.records import (
    CHORUS,
    CONTROL_BLOCK,
    GAIN_DB,
    LEFT,
    LONG_CONTROL_BLOCK,
    REVERB,
    RIGHT,
    ROUGHNESS,
    SHORT_CONTROL_BLOCK,
    SMOOTHED_PARAMS,
    TUNE_CENTS,
    Voice,
    VoiceState,
)
from sampler.engine.voice.slur import SLUR_S, slur_level
from sampler.jit import kernel

_AMPLITUDE = PARAM_INDEX["amplitude"]
# These constants are judgements.
_SMOOTHING_S = 0.004  # the time constant with which a parameter follows a controller's step
_MAX_GAIN_DB = 120.0  # keeps the level finite, whatever a bank asks for
# A voice that changes by more than one of these in each frame gets short control blocks.
_FAST_LEVEL_CHANGE = 8e-4  # as a fraction of the level
_FAST_SPEED_CHANGE = 2e-5
_FAST_SWEEP_CENTS = 0.3  # of the filter's cutoff
# A voice must change by no more than these in each frame to get long control blocks.
_SLOW_LEVEL_CHANGE = 1e-4
_SLOW_SWEEP_CENTS = 0.02


@kernel
def follow_controllers(tables: Tables, voice: Voice, state: VoiceState, size: int, rate: float) -> None:
    """Move a voice's parameters smoothly toward what the song's controls ask for, over `size` frames."""
    region: RegionRow = tables.regions[voice.region]
    end, values = state.frame + size, state.params.flat
    if end > state.next_change:
        state.next_change = evaluate_modulators(tables, voice, end - 1, state.targets, region.end_live)
        # After ten time constants, the parameters jump the rest of the way.
        state.settled = end + int(10 * _SMOOTHING_S * rate)
    remaining = 0.0 if end >= state.settled else math.exp(-size / (_SMOOTHING_S * rate))
    i = NONE
    for m in range(region.first_modulator, region.end_live):
        if tables.modulators[m].target != i:
            i = tables.modulators[m].target
            values[i] = state.targets[i] + remaining * (i < SMOOTHED_PARAMS) * (values[i] - state.targets[i])
            if i >= SMOOTHED_PARAMS:
                state.sustain_db = sustain_level_db(state.params)


@kernel
def update_controls(
    voice: Voice,
    state: VoiceState,
    curves: Floats32,
    vibrato: Floats32,
    size: int,
    rate: float,
    channels: int,
) -> bool:
    """Set a voice's level, speed, pans and filters to their values at the end of the next `size` frames.

    Returns whether the voice has ended by then. Also sets the longest size for the following control block.
    `curves` are the performance curves, and `vibrato` is the vibrato track of the voice's sound.
    """
    p, params_changing = state.params, state.frame <= state.settled or state.routes > 0
    end = state.frame + size
    time = (end - state.origin) / rate
    off = (voice.off - state.origin) / rate
    oscillating = _update_sources(voice, state, time, off, size / rate)
    _apply_routes(state)
    cents = transposition_cents(p, voice) - voice.sound_cents
    cutoff = math.inf if voice.prefiltered else p.cutoff_cents
    resonance_db = min(max(p.resonance_db, 0.0), SILENT_DB)
    gain_db = p.gain_db + voice.gain_db - p.resonance_loss * resonance_db
    age, since_slur = (end - state.began) / rate, (end - voice.slur) / rate
    if age < voice.glide_s:
        cents += voice.glide_cents * (1 - age / voice.glide_s)
    if since_slur > 0:
        cents += voice.slur_cents * min(since_slur / max(voice.slur_s, INSTANT_S), 1.0)
    for n in range(len(p.env)):
        env = p.env[n]
        if env.pitch_cents or env.cutoff_cents:
            value = modulation_envelope(env, time, off)
            cents += value * env.pitch_cents
            cutoff += value * env.cutoff_cents
    for n in range(state.lfos):
        cents += state.source_values[n] * p.lfo[n].pitch_cents
        cutoff += state.source_values[n] * p.lfo[n].cutoff_cents
        gain_db += state.source_values[n] * p.lfo[n].gain_db
    if voice.curve >= 0:
        follow_curve(curves[voice.curve], state, (end - voice.start) / rate, rate)
        cents, gain_db, oscillating = cents + state.curve[TUNE_CENTS], gain_db + state.curve[GAIN_DB], True
    if vibrato.shape[1] > 1:
        follow_vibrato(vibrato, state, state.position + size * state.speed, rate)
        # The first LFO, which the wheel deepens, swings with the recording so that the two cannot beat.
        cents += state.vibrato_cents + (state.vibrato_wave - state.source_values[0]) * p.lfo[0].pitch_cents
        gain_db += state.vibrato_db
    elif p.added_vibrato_cents:
        cents += p.added_vibrato_cents * math.sin(2 * math.pi * state.lfo_cycles[0])
    max_cents = MAX_BRIEF_CENTS_UP if voice.exceeds_max_speed else MAX_CENTS_UP
    speed = 1.0 if abs(cents) < 0.01 else 2 ** (min(max(cents, -12000.0), max_cents) / 1200)

    attack_level, fallen_db = advance_volume(voice, state, time - size / rate, time, rate)
    finished, level = fallen_db > state.audible_db or since_slur >= SLUR_S, 0.0
    if not finished and p.attenuation_db < SILENT_DB:
        gain_db = min(gain_db - max(p.attenuation_db, 0.0) - fallen_db, _MAX_GAIN_DB)
        amplitude = min(max(p.amplitude, 0.0), 1e3)
        level = attack_level * amplitude * math.exp(max(gain_db, -300.0) * (math.log(10) / 20))
        if state.curve[ROUGHNESS]:
            level *= rough_gain(voice, state, (end - voice.start) / rate)
        if state.slurred or since_slur > 0:
            level *= slur_level(voice, state, end, rate)
    if params_changing:
        _set_pans(p, voice, channels, state.pans)
    sweep = tune_filters(state, cutoff, resonance_db, params_changing, rate)
    _undo_routes(state)

    level_change, speed_change = abs(level - state.level), abs(speed - state.speed)
    if (
        size == 0
        or state.curve[ROUGHNESS]
        or level_change > _FAST_LEVEL_CHANGE * size * level
        or speed_change > _FAST_SPEED_CHANGE * size
        or sweep > _FAST_SWEEP_CENTS * size
    ):
        state.block_size = SHORT_CONTROL_BLOCK
    elif (
        level_change > _SLOW_LEVEL_CHANGE * size * level
        or speed != 1
        or sweep > _SLOW_SWEEP_CENTS * size
        or oscillating
    ):
        state.block_size = CONTROL_BLOCK
    else:
        state.block_size = LONG_CONTROL_BLOCK
    state.level, state.speed = level, speed
    return finished


@kernel
def _update_sources(voice: Voice, state: VoiceState, time: float, off: float, block_s: float) -> bool:
    """Advance a voice's LFOs and flexible envelopes to `time`, and return whether any LFO is in use.

    Their outputs go into `state.source_values`. A source that modulates an LFO's frequency does so with its
    value from the previous control block.
    """
    p, used = state.params, False
    _apply_routes(state)
    for n in range(state.lfos):
        lfo = p.lfo[n]
        state.lfo_cycles[n] += lfo.hz * min(max(time - lfo.delay_s, 0.0), block_s)
        if state.routes or lfo.pitch_cents or lfo.cutoff_cents or lfo.gain_db:
            state.source_values[n], used = (
                lfo_value(lfo, time, state.lfo_cycles[n], LFO_COUNT * voice.number + n),
                True,
            )
    _undo_routes(state)
    for n in range(len(p.flex) if state.routes else 0):
        state.source_values[LFO_COUNT + n] = flex_envelope(p.flex[n], time, off)
    return used


@kernel
def _apply_routes(state: VoiceState) -> None:
    """Apply each routed LFO or flexible envelope to its target parameter, and save the old values."""
    values = state.params.flat
    for n in range(state.routes):
        route = state.params.route[n]
        target, amount = int(route.target), route.depth * state.source_values[int(route.source)]
        state.unrouted[n] = values[target]
        if target == _AMPLITUDE:
            values[target] *= amount if route.source >= LFO_COUNT else 1 + amount
        else:
            values[target] += amount


@kernel
def _undo_routes(state: VoiceState) -> None:
    """Restore a voice's parameters to their values before its routed LFOs and envelopes modulated them."""
    for n in range(state.routes - 1, -1, -1):
        state.params.flat[int(state.params.route[n].target)] = state.unrouted[n]


@kernel
def _set_pans(p: Params, voice: Voice, channels: int, pans: Floats) -> None:
    """Fill `pans`, of shape (channels, buses), with the gain from each channel of a sound to each bus.

    Panning keeps the power constant. A stereo sound with no `spread` keeps each channel on its own side,
    except that `width` mixes some of it across.
    """
    keeps_sides = channels == 2 and p.spread == 0
    for channel in range(channels):
        left, right = _pan_gains(p.pan + voice.pan + (p.spread * (2 * channel - 1) if channels == 2 else 0.0))
        if keeps_sides:
            across, kept = _pan_gains(p.width)
            left, right = (right * across, right * kept) if channel else (left * kept, left * across)
        if keeps_sides and p.position:
            to_left, to_right = _pan_gains(p.position)
            left, right = left * to_left * math.sqrt(2), right * to_right * math.sqrt(2)
        balance = min(max(p.balance, -1.0), 1.0)
        pans[channel, LEFT] = p.polarity * left * min(1 - balance, 1.0) ** 2
        pans[channel, RIGHT] = p.polarity * right * min(1 + balance, 1.0) ** 2
        for bus, send in ((REVERB, p.reverb * voice.reverb), (CHORUS, p.chorus * voice.chorus)):
            pans[channel, bus] = p.polarity * min(max(send, 0.0), 1.0) * (0.5 if keeps_sides else 1.0)


@kernel
def _pan_gains(pan: float) -> tuple[float, float]:
    """Return the constant-power left and right gains for a pan from -1, left, to 1, right."""
    pan = min(max(pan, -1.0), 1.0)
    return math.sin(math.pi / 4 * (1 - pan)), math.sin(math.pi / 4 * (1 + pan))
