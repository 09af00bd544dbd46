"""What a voice works out once a tick: its speed, level, pan and filter."""

import math

from sampler.bank.params import INDEX, LFOS, SILENT_DB, Params
from sampler.dsp import Floats
from sampler.engine.voice.envelope import (
    INSTANT_S,
    advance_volume,
    flex_envelope,
    modulation_envelope,
    sustain_level_db,
)
from sampler.engine.voice.filtering import tune_filters
from sampler.engine.voice.interpolation import MAX_CENTS_UP, SOARING_CENTS_UP
from sampler.engine.voice.lfo import lfo_value
from sampler.engine.voice.modulators import NONE, RegionRow, Tables, evaluate, pitch
from sampler.engine.voice.records import (
    CHORUS,
    CONTROL_BLOCK,
    GLIDING_PARAMS,
    LEFT,
    LONG_CONTROL_BLOCK,
    REVERB,
    RIGHT,
    SHORT_CONTROL_BLOCK,
    State,
    Voice,
)
from sampler.engine.voice.slur import SLUR_S, slur_level
from sampler.jit import kernel

_SMOOTHING_S = 0.004  # the time constant with which a controller's step is followed
_MAX_GAIN_DB = 120.0
_AMPLITUDE = INDEX["amplitude"]


@kernel
def follow_controllers(tables: Tables, voice: Voice, state: State, size: int, rate: float) -> None:
    """Move the parameters toward what the song's controls now ask for."""
    region: RegionRow = tables.regions[voice.region]
    end, values = state.frame + size, state.params.flat
    if end > state.change:
        state.change = evaluate(tables, voice, end - 1, state.targets, region.end_live)
        state.settled = end + int(10 * _SMOOTHING_S * rate)
    left = 0.0 if end >= state.settled else math.exp(-size / (_SMOOTHING_S * rate))
    i = NONE
    for m in range(region.first_modulator, region.end_live):
        if tables.modulators[m].target != i:
            i = tables.modulators[m].target
            values[i] = state.targets[i] + left * (i < GLIDING_PARAMS) * (values[i] - state.targets[i])
            if i >= GLIDING_PARAMS:
                state.sustain_db = sustain_level_db(state.params)


@kernel
def update(voice: Voice, state: State, size: int, rate: float, channels: int) -> bool:
    """Set the state to what holds at this tick's end. Returns whether the voice is over."""
    p, moving = state.params, state.frame <= state.settled or state.routes > 0
    end = state.frame + size
    time = (end - state.origin) / rate
    off = (voice.off - state.origin) / rate
    oscillating = _oscillate(voice, state, time, off, size / rate)
    _route(state)
    cents = pitch(p, voice) - voice.sound_cents
    cutoff = math.inf if voice.filtered else p.cutoff_cents
    resonance_db = min(max(p.resonance_db, 0.0), SILENT_DB)
    gain_db = p.gain_db + voice.gain_db - p.resonance_loss * resonance_db
    age, leaving = (end - state.began) / rate, (end - voice.slur) / rate
    if age < voice.glide_s:
        cents += voice.glide_cents * (1 - age / voice.glide_s)
    if leaving > 0:
        cents += voice.slur_cents * min(leaving / max(voice.slur_s, INSTANT_S), 1.0)
    for n in range(len(p.env)):
        env = p.env[n]
        if env.pitch_cents or env.cutoff_cents:
            value = modulation_envelope(env, time, off)
            cents += value * env.pitch_cents
            cutoff += value * env.cutoff_cents
    for n in range(state.lfos):
        cents += state.waves[n] * p.lfo[n].pitch_cents
        cutoff += state.waves[n] * p.lfo[n].cutoff_cents
        gain_db += state.waves[n] * p.lfo[n].gain_db
    highest = SOARING_CENTS_UP if voice.soars else MAX_CENTS_UP
    speed = 1.0 if abs(cents) < 0.01 else 2 ** (min(max(cents, -12000.0), highest) / 1200)

    risen, fallen = advance_volume(voice, state, time - size / rate, time, rate)
    over, level = fallen > state.audible_db or leaving >= SLUR_S, 0.0
    if not over and p.attenuation_db < SILENT_DB:
        gain_db = min(gain_db - max(p.attenuation_db, 0.0) - fallen, _MAX_GAIN_DB)
        amplitude = min(max(p.amplitude, 0.0), 1e3)
        level = risen * amplitude * math.exp(max(gain_db, -300.0) * (math.log(10) / 20))
        if state.slurred or leaving > 0:
            level *= slur_level(voice, state, end, rate)
    if moving:
        _pan(p, voice, channels, state.pans)
    sweep = tune_filters(state, cutoff, resonance_db, moving, rate)
    _unroute(state)

    rise, glide = abs(level - state.level), abs(speed - state.speed)
    if size == 0 or rise > 8e-4 * size * level or glide > 2e-5 * size or sweep > 0.3 * size:
        state.tick = SHORT_CONTROL_BLOCK
    elif rise > 1e-4 * size * level or speed != 1 or sweep > 0.02 * size or oscillating:
        state.tick = CONTROL_BLOCK
    else:
        state.tick = LONG_CONTROL_BLOCK
    state.level, state.speed = level, speed
    return over


@kernel
def _oscillate(voice: Voice, state: State, time: float, off: float, tick_s: float) -> bool:
    """Work out `waves`, and whether any is in use. One that sets an LFO's speed does so with its value of a
    tick ago."""
    p, used = state.params, False
    _route(state)
    for n in range(state.lfos):
        lfo = p.lfo[n]
        state.lfo_cycles[n] += lfo.hz * min(max(time - lfo.delay_s, 0.0), tick_s)
        if state.routes or lfo.pitch_cents or lfo.cutoff_cents or lfo.gain_db:
            state.waves[n], used = lfo_value(lfo, time, state.lfo_cycles[n], LFOS * voice.number + n), True
    _unroute(state)
    for n in range(len(p.flex) if state.routes else 0):
        state.waves[LFOS + n] = flex_envelope(p.flex[n], time, off)
    return used


@kernel
def _route(state: State) -> None:
    values = state.params.flat
    for n in range(state.routes):
        route = state.params.route[n]
        target, amount = int(route.target), route.depth * state.waves[int(route.source)]
        state.unrouted[n] = values[target]
        if target == _AMPLITUDE:
            values[target] *= amount if route.source >= LFOS else 1 + amount
        else:
            values[target] += amount


@kernel
def _unroute(state: State) -> None:
    for n in range(state.routes - 1, -1, -1):
        state.params.flat[int(state.params.route[n].target)] = state.unrouted[n]


@kernel
def _pan(p: Params, voice: Voice, channels: int, pans: Floats) -> None:
    """Constant power. A stereo sound with no spread keeps each channel on its own side, but for its width."""
    sided = channels == 2 and p.spread == 0
    for channel in range(channels):
        left, right = _sides(p.pan + voice.pan + (p.spread * (2 * channel - 1) if channels == 2 else 0.0))
        if sided:
            across, kept = _sides(p.width)
            left, right = (right * across, right * kept) if channel else (left * kept, left * across)
        if sided and p.position:
            to_left, to_right = _sides(p.position)
            left, right = left * to_left * math.sqrt(2), right * to_right * math.sqrt(2)
        balance = min(max(p.balance, -1.0), 1.0)
        pans[channel, LEFT] = p.polarity * left * min(1 - balance, 1.0) ** 2
        pans[channel, RIGHT] = p.polarity * right * min(1 + balance, 1.0) ** 2
        for bus, send in ((REVERB, p.reverb * voice.reverb), (CHORUS, p.chorus * voice.chorus)):
            pans[channel, bus] = p.polarity * min(max(send, 0.0), 1.0) * (0.5 if sided else 1.0)


@kernel
def _sides(place: float) -> tuple[float, float]:
    place = min(max(place, -1.0), 1.0)
    return math.sin(math.pi / 4 * (1 - place)), math.sin(math.pi / 4 * (1 + place))
