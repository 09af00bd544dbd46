"""The voice loop: what differs from note to note. It bends, filters, shapes and pans a ready sound.

A voice advances in ticks. Its controls are worked out at the end of each, and ramp in between.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sampler.bank.params import INDEX, OPEN_CENTS, SILENT_DB
from sampler.dsp import Audio, Floats
from sampler.dsp.filters import biquad, biquad_pair, design
from sampler.dsp.jit import lean_kernel, step
from sampler.dsp.splice import REACH_S, crossfade, find_match
from sampler.engine import shapes
from sampler.engine.interpolation import MOST_SPEED, MOST_TAPS, interpolate
from sampler.engine.modulation import COUNT, LIVE, Tables, evaluate
from sampler.engine.shapes import AMP, ATTACK, DELAY, ENVELOPES, HOLD, LFOS
from sampler.engine.triggers import Voices

LONG_TICK, SHORT_TICK = 256, 64
MOST_CENTS_UP = 1200 * math.log2(MOST_SPEED)
BUSES = 4  # left, right, reverb and chorus
_GLIDE_S = 0.004  # the time constant with which a controller's step is followed
_RELEASE_SEAM_S = 0.025
_MOST_GAIN_DB = 120.0
_GAIN, _ATTENUATION, _AMPLITUDE, _PAN, _TUNE, _CUTOFF, _RESONANCE, _REVERB, _CHORUS = range(9)
_ROOT, _KEY_CENTS, _FIXED_KEY, _SPREAD, _FILTER, _LOSS, _DELAY = (
    INDEX[name]
    for name in ("root", "key_cents", "fixed_key", "spread", "filter", "resonance_loss", "delay_s")
)

STATE = np.dtype(
    [
        ("params", "f8", COUNT),
        ("goals", "f8", LIVE),
        ("frame", "i8"),
        ("origin", "i8"),  # the frame from which its envelopes count
        ("change", "i8"),  # the frame of the next change in its controls
        ("settled", "i8"),  # the frame by which `params` have reached their goals
        ("stage", "i8"),
        ("calm", "i8"),  # its last tick changed little, so the next may be long
        ("position", "f8"),
        ("speed", "f8"),
        ("level", "f8"),
        ("sustain_db", "f8"),
        ("audible_db", "f8"),
        ("cycles", "f8", len(LFOS)),
        ("pans", "f8", (2, BUSES)),
        ("gains", "f8", (2, BUSES)),
        ("cutoff", "f8"),  # of `coefficients`; infinity when the filter is open
        ("coefficients", "f8", 5),
        ("memory", "f8", (2, 4)),
        ("tail_offset", "f8"),  # from the body's position to the tail's
        ("tail_gain", "f8"),
        ("trim", "f8"),
        ("correlation", "f8"),
        ("seam", "f8"),  # the share of the fade into the tail that has passed
    ]
)
NEW, IN_BODY, IN_SEAM, IN_TAIL, DONE = range(5)


class Marks(NamedTuple):
    """Places in a sound's audio. Its tail, if it has one, takes over from its body at note-off."""

    start: float
    end: float
    loop: float  # how far to step back at `end`; 0 to stop there
    tail_start: float
    tail_end: float
    # The tail is entered where the body has got to, folded into this span from its start.
    fold_start: float
    fold_end: float


def guard_frames(rate: int) -> int:
    """How far beyond a sound's parts a tick may read."""
    return 2 * (LONG_TICK * MOST_SPEED + MOST_TAPS + round(2 * REACH_S * rate))


@step
def pitch(p: Floats, voice: Any) -> float:
    """The transposition in cents, without vibrato, envelopes and portamento."""
    key = p[_FIXED_KEY] if p[_FIXED_KEY] >= 0 else voice.key
    return float((key - p[_ROOT]) * p[_KEY_CENTS] + p[_TUNE] + voice.cents)


@lean_kernel
def play(
    audio: Audio,
    marks: Marks,
    voices: Voices,
    states: Voices,
    tables: Tables,
    filters: Audio,
    rate: float,
    origin: int,
    buses: Audio,
    scratch: Audio,
) -> None:
    """Add the voices of one sound to `buses`, which begin at frame `origin`. A last tick may hang over."""
    stop, channels = origin + buses.shape[1] - LONG_TICK, len(audio)
    for v in range(len(voices)):
        voice, state = voices[v], states[v]
        while state.frame < stop and state.stage != DONE:
            starting = state.stage == NEW
            size = _begin(tables, voice, state, marks, rate) if starting else _tick_size(voice, state, rate)
            speed, was_heard = state.speed, state.level != 0
            if not starting and (state.frame + size > state.change or state.frame < state.settled):
                _follow(tables, voice, state, size, rate)
            over = _control(voice, state, size, rate, channels)
            if state.stage == IN_BODY and marks.tail_end and state.frame >= voice.off:
                _enter_tail(audio, marks, state, rate)
            source, at = audio, int(state.position)
            heard = size > 0 and (was_heard or state.level != 0)
            if heard and (state.stage == IN_SEAM or not speed == state.speed == 1 or state.position != at):
                _read(audio, state, size, speed, filters, rate, scratch)
                source, at = scratch, 0
            if heard and _filter(source, at, size, channels, state, scratch):
                source, at = scratch, 0
            for channel in range(channels):
                for bus in range(BUSES):
                    before, after = (
                        state.gains[channel, bus],
                        state.level * state.trim * state.pans[channel, bus],
                    )
                    state.gains[channel, bus] = after
                    if heard and (before or after):
                        _add(
                            buses[bus, state.frame - origin :], source[channel, at : at + size], before, after
                        )
            _advance(state, marks, size, speed, rate, over and not starting)


@step
def _begin(tables: Tables, voice: Any, state: Any, marks: Marks, rate: float) -> int:
    """Set a voice up. Its first tick has no length, and only sets where the ramps start."""
    p = state.params
    state.change = evaluate(tables, voice, voice.start, p, np.int64(COUNT))
    state.origin = voice.start + int(min(max(p[_DELAY], 0.0), 1e3) * rate)
    state.frame = state.origin + math.ceil(min(max(p[AMP + DELAY], 0.0), 1e3) * rate)
    state.stage, state.position, state.trim, state.cutoff = IN_BODY, marks.start, 1.0, math.inf
    state.sustain_db, state.audible_db, state.settled = (
        shapes.sustain_level_db(p),
        shapes.audible_db(p),
        state.frame,
    )
    return 0


@step
def _tick_size(voice: Any, state: Any, rate: float) -> int:
    """Long while nothing happens, and short near anything that does."""
    p, frame = state.params, state.frame
    peak = state.origin + int(min(p[AMP + DELAY] + p[AMP + ATTACK] + p[AMP + HOLD], 1e6) * rate)
    calm = (
        state.calm and frame >= state.settled and state.stage != IN_SEAM and frame + LONG_TICK < state.change
    )
    for event in (voice.off, voice.cut, peak):
        calm = calm and not frame - SHORT_TICK < event < frame + LONG_TICK
    return LONG_TICK if calm else SHORT_TICK


@step
def _follow(tables: Tables, voice: Any, state: Any, size: int, rate: float) -> None:
    """Move the parameters toward what the song's controls now ask for."""
    end = state.frame + size
    if end > state.change:
        state.change = evaluate(tables, voice, end - 1, state.goals, np.int64(LIVE))
        state.settled = end + int(10 * _GLIDE_S * rate)
    share = 1.0 if end >= state.settled else 1 - math.exp(-size / (_GLIDE_S * rate))
    for i in range(LIVE):
        state.params[i] = state.goals[i] + (1 - share) * (state.params[i] - state.goals[i])


@step
def _control(voice: Any, state: Any, size: int, rate: float, channels: int) -> bool:
    """Work out the speed, level, pan and filter at this tick's end. Returns whether the voice is over."""
    p, moving = state.params, state.frame <= state.settled
    time, off = (state.frame + size - state.origin) / rate, (voice.off - state.origin) / rate
    cents, cutoff, gain_db = pitch(p, voice) - voice.sound_cents, p[_CUTOFF], p[_GAIN] + voice.gain_db
    kind, resonance_db = int(p[_FILTER]), min(max(p[_RESONANCE], 0.0), SILENT_DB)
    gain_db -= p[_LOSS] * resonance_db
    if time < voice.glide_s:
        cents += voice.glide_cents * (1 - time / voice.glide_s)
    for at in ENVELOPES:
        if p[at + shapes.ENV_PITCH] or p[at + shapes.ENV_CUTOFF]:
            value = shapes.envelope(p, at, time, off)
            cents, cutoff = (
                cents + value * p[at + shapes.ENV_PITCH],
                cutoff + value * p[at + shapes.ENV_CUTOFF],
            )
    for n in range(len(LFOS)):
        at = LFOS[n]
        state.cycles[n] += p[at + shapes.HZ] * min(max(time - p[at + DELAY], 0.0), size / rate)
        if p[at + shapes.LFO_PITCH] or p[at + shapes.LFO_CUTOFF] or p[at + shapes.LFO_GAIN]:
            value = shapes.lfo(p, at, time, state.cycles[n])
            cents, cutoff = (
                cents + value * p[at + shapes.LFO_PITCH],
                cutoff + value * p[at + shapes.LFO_CUTOFF],
            )
            gain_db += value * p[at + shapes.LFO_GAIN]
    speed = 1.0 if abs(cents) < 0.01 else 2 ** (min(max(cents, -12000.0), MOST_CENTS_UP) / 1200)

    risen, fallen = shapes.amplitude(p, state.sustain_db, time, off, (voice.cut - state.origin) / rate)
    over, level = fallen > state.audible_db, 0.0
    if not over and p[_ATTENUATION] < SILENT_DB:
        gain_db = min(gain_db - max(p[_ATTENUATION], 0.0) - fallen, _MOST_GAIN_DB)
        level = (
            risen * min(max(p[_AMPLITUDE], 0.0), 1e3) * math.exp(max(gain_db, -300.0) * (math.log(10) / 20))
        )
    if moving:
        _pan(p, voice.pan, channels, state.pans)

    if cutoff > 1e5 or (cutoff >= OPEN_CENTS and kind == 0 and resonance_db == 0):
        cutoff = math.inf
    sweep = 0.0 if cutoff == state.cutoff else abs(cutoff - state.cutoff)
    if sweep > 2 or moving:
        state.cutoff = cutoff
        if cutoff < math.inf:
            hz = 440 * 2 ** ((min(max(cutoff, 0.0), OPEN_CENTS) - 6900) / 1200)
            design(kind, min(hz / rate, 0.45), 10 ** ((resonance_db - 3.01) / 20), state.coefficients)
    steady = abs(level - state.level) <= 8e-4 * size * level and abs(speed - state.speed) <= 2e-5 * size
    state.calm, state.level, state.speed = size > 0 and steady and sweep <= 0.3 * size, level, speed
    return bool(over)


@step
def _pan(p: Floats, offset: float, channels: int, pans: Floats) -> None:
    """Constant power. A stereo sound with no spread keeps each channel on its own side."""
    balance = channels == 2 and p[_SPREAD] == 0
    for channel in range(channels):
        place = p[_PAN] + offset + (p[_SPREAD] * (2 * channel - 1) if channels == 2 else 0.0)
        place = min(max(place, -1.0), 1.0)
        pans[channel, 0], pans[channel, 1] = (
            math.sin(math.pi / 4 * (1 - place)),
            math.sin(math.pi / 4 * (1 + place)),
        )
        if balance:
            pans[channel, 1 - channel] = 0
        for bus, send in ((2, _REVERB), (3, _CHORUS)):
            pans[channel, bus] = min(max(p[send], 0.0), 1.0) * (0.5 if balance else 1.0)


@step
def _enter_tail(audio: Audio, marks: Marks, state: Any, rate: float) -> None:
    place, span = state.position - marks.start, marks.fold_end - marks.fold_start
    if span <= 0:
        place = marks.fold_start
    elif place >= marks.fold_end:
        place = marks.fold_start + (place - marks.fold_start) % span
    here, reach = int(state.position), int(REACH_S * rate)
    near = int(min(marks.tail_start + place, marks.tail_end))
    there, state.correlation, gain = find_match(audio, here, near, reach, reach)
    state.stage, state.tail_offset, state.tail_gain = IN_SEAM, there - here, min(gain, 4.0)


@step
def _read(
    audio: Audio, state: Any, size: int, speed: float, filters: Audio, rate: float, scratch: Audio
) -> None:
    """This tick's samples, when they are not simply the sound's own."""
    for channel in range(len(audio)):
        out, tail = scratch[channel, :size], scratch[2, :size]
        interpolate(audio[channel], state.position, speed, state.speed, filters, out)
        if state.stage == IN_SEAM:
            interpolate(audio[channel], state.position + state.tail_offset, speed, state.speed, filters, tail)
            crossfade(out, tail, state.seam, 1 / (_RELEASE_SEAM_S * rate), state.correlation, state.tail_gain)


@step
def _filter(source: Audio, at: int, size: int, channels: int, state: Any, out: Audio) -> bool:
    """Returns whether `out` holds the result; an open filter leaves it in `source`."""
    if state.cutoff == math.inf:
        for channel in range(channels):
            for i in range(4):  # so that it can close without a click
                state.memory[channel, i] = source[channel, at + size - 1 - i % 2]
        return False
    if channels == 2:
        biquad_pair(
            source[0, at : at + size], source[1, at : at + size], out, state.coefficients, state.memory
        )
    else:
        biquad(source[0, at : at + size], out[0], state.coefficients, state.memory[0])
    return True


@step
def _add(bus: Audio, signal: Audio, before: float, after: float) -> None:
    gain, slope = np.float32(before), np.float32((after - before) / len(signal))
    for i in range(len(signal)):
        bus[i] += signal[i] * (gain + slope * np.float32(np.int32(i)))


@step
def _advance(state: Any, marks: Marks, size: int, speed: float, rate: float, over: bool) -> None:
    state.frame += size
    state.position += size * (speed + state.speed) / 2
    if state.stage == IN_SEAM:
        state.seam += size / (_RELEASE_SEAM_S * rate)
        over = over or state.position + state.tail_offset >= marks.tail_end + REACH_S * rate
        if state.seam >= 1:
            state.stage, state.position = IN_TAIL, state.position + state.tail_offset
            state.trim = state.tail_gain  # the fade has applied it until now
            for channel in range(2):
                for bus in range(BUSES):
                    state.gains[channel, bus] *= state.trim
    if state.stage != IN_TAIL and marks.loop and state.position >= marks.end:
        state.position, state.tail_offset = state.position - marks.loop, state.tail_offset + marks.loop
    if over or state.position >= (marks.tail_end if state.stage == IN_TAIL else marks.end):
        state.stage = DONE
