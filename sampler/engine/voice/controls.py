"""What a voice works out once a tick: its speed, level, pan and filter."""

import math

import numpy as np

from sampler.bank.params import OPEN_CENTS, SILENT_DB, Params
from sampler.dsp import Filter, Floats
from sampler.dsp.filters import design
from sampler.dsp.jit import subkernel
from sampler.engine.voice.envelope import INSTANT_S, modulation_envelope, volume_envelope
from sampler.engine.voice.interpolation import MAX_CENTS_UP
from sampler.engine.voice.lfo import lfo_value
from sampler.engine.voice.modulators import Tables, evaluate, pitch
from sampler.engine.voice.records import CHORUS, LEFT, LIVE_PARAMS, REVERB, RIGHT, State, Voice
from sampler.engine.voice.slur import SLUR_S, slur_level

_SMOOTHING_S = 0.004  # the time constant with which a controller's step is followed
_MAX_GAIN_DB = 120.0


@subkernel
def follow_controllers(tables: Tables, voice: Voice, state: State, size: int, rate: float) -> None:
    """Move the parameters toward what the song's controls now ask for."""
    end, values = state.frame + size, state.params.flat
    if end > state.change:
        state.change = evaluate(tables, voice, end - 1, state.targets, np.int64(LIVE_PARAMS))
        state.settled = end + int(10 * _SMOOTHING_S * rate)
    share = 1.0 if end >= state.settled else 1 - math.exp(-size / (_SMOOTHING_S * rate))
    for i in range(LIVE_PARAMS):
        values[i] = state.targets[i] + (1 - share) * (values[i] - state.targets[i])


@subkernel
def update(voice: Voice, state: State, size: int, rate: float, channels: int) -> bool:
    """Set the state to what holds at this tick's end. Returns whether the voice is over."""
    p, moving = state.params, state.frame <= state.settled
    end = state.frame + size
    time = (end - state.origin) / rate
    off = (voice.off - state.origin) / rate
    cents = pitch(p, voice) - voice.sound_cents
    cutoff = p.cutoff_cents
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
    for n in range(len(p.lfo)):
        lfo = p.lfo[n]
        state.lfo_cycles[n] += lfo.hz * min(max(time - lfo.delay_s, 0.0), size / rate)
        if lfo.pitch_cents or lfo.cutoff_cents or lfo.gain_db:
            value = lfo_value(lfo, time, state.lfo_cycles[n])
            cents += value * lfo.pitch_cents
            cutoff += value * lfo.cutoff_cents
            gain_db += value * lfo.gain_db
    speed = 1.0 if abs(cents) < 0.01 else 2 ** (min(max(cents, -12000.0), MAX_CENTS_UP) / 1200)

    risen, fallen = volume_envelope(p, state.sustain_db, time, off, (voice.cut - state.origin) / rate)
    over, level = fallen > state.audible_db or leaving >= SLUR_S, 0.0
    if not over and p.attenuation_db < SILENT_DB:
        gain_db = min(gain_db - max(p.attenuation_db, 0.0) - fallen, _MAX_GAIN_DB)
        amplitude = min(max(p.amplitude, 0.0), 1e3)
        level = risen * amplitude * math.exp(max(gain_db, -300.0) * (math.log(10) / 20))
        if state.slurred or leaving > 0:
            level *= slur_level(voice, state, end, rate)
    if moving:
        _pan(p, voice.pan, channels, state.pans)

    if cutoff > 1e5 or (cutoff >= OPEN_CENTS and int(p.filter) == Filter.LOW_PASS and resonance_db == 0):
        cutoff = math.inf
    sweep = 0.0 if cutoff == state.cutoff else abs(cutoff - state.cutoff)
    if sweep > 2 or moving:
        state.cutoff = cutoff
        if cutoff < math.inf:
            hz = 440 * 2 ** ((min(max(cutoff, 0.0), OPEN_CENTS) - 6900) / 1200)
            q = 10 ** ((resonance_db - 3.01) / 20)
            design(int(p.filter), min(hz / rate, 0.45), q, state.coefficients)
    steady = abs(level - state.level) <= 8e-4 * size * level and abs(speed - state.speed) <= 2e-5 * size
    state.steady = size > 0 and steady and sweep <= 0.3 * size
    state.level, state.speed = level, speed
    return over


@subkernel
def _pan(p: Params, offset: float, channels: int, pans: Floats) -> None:
    """Constant power. A stereo sound with no spread keeps each channel on its own side."""
    balance = channels == 2 and p.spread == 0
    for channel in range(channels):
        place = p.pan + offset + (p.spread * (2 * channel - 1) if channels == 2 else 0.0)
        place = min(max(place, -1.0), 1.0)
        pans[channel, LEFT] = math.sin(math.pi / 4 * (1 - place))
        pans[channel, RIGHT] = math.sin(math.pi / 4 * (1 + place))
        if balance:
            pans[channel, 1 - channel] = 0
        for bus, send in ((REVERB, p.reverb), (CHORUS, p.chorus)):
            pans[channel, bus] = min(max(send, 0.0), 1.0) * (0.5 if balance else 1.0)
