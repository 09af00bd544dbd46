"""The voice loop: what differs from note to note. It bends, filters, shapes and pans a ready sound.

A voice advances in ticks. Its controls are worked out at the end of each, and ramp in between.
"""

import math

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.jit import lean_kernel, subkernel
from sampler.dsp.splice import REACH_S, crossfade, find_match
from sampler.engine.voice.controls import follow_controllers, update
from sampler.engine.voice.filtering import run_filters
from sampler.engine.voice.interpolation import MAX_SPEED, MAX_TAPS, interpolate
from sampler.engine.voice.modulators import Tables, begin_params
from sampler.engine.voice.records import Markers, Records, Stage, State, Voice
from sampler.engine.voice.slur import enter

LONG_TICK, SHORT_TICK = 256, 64
_SEAM_S = 0.025
_MAX_SLIP = 1 / 32  # of a sample in a tick


def guard_frames(rate: int) -> int:
    """How far beyond a sound's parts a tick may read."""
    return 2 * (LONG_TICK * MAX_SPEED + MAX_TAPS + round(2 * REACH_S * rate))


@lean_kernel
def play(
    versions: Audio,
    dynamics: Floats,
    markers: Markers,
    voices: Records,
    states: Records,
    model: Audio,
    tables: Tables,
    filters: Audio,
    rate: float,
    origin: int,
    buses: Audio,
    scratch: Audio,
) -> None:
    """Add the voices of one sound to `buses`, which begin at frame `origin`. A last tick may hang over.

    A voice that begins here is slurred from `model`, unless that is empty.
    """
    stop, channels = origin + buses.shape[1] - LONG_TICK, versions.shape[1]
    for v in range(len(voices)):
        voice: Voice = voices[v]
        state: State = states[v]
        while state.frame < stop and state.stage != Stage.DONE:
            starting = state.stage == Stage.NEW
            if starting:  # its first tick has no length, and only sets where the ramps start
                _begin(tables, voice, state, markers, model.size > 0, rate)
                state.version = _version_for(dynamics, state.params.dynamic + voice.dynamic)
            elif state.frame == voice.slur:
                state.handover_position = state.position
                state.handover_speed = state.speed
                state.handover_level = state.level * state.trim
            size = 0 if starting else _tick_size(voice, state, rate)
            speed, was_heard = state.speed, state.level != 0
            if not starting and (state.frame + size > state.change or state.frame < state.settled):
                follow_controllers(tables, voice, state, size, rate)
            over = update(voice, state, size, rate, channels)
            version = state.version
            if len(dynamics) > 1:
                state.version = _toward(version, _version_for(dynamics, state.params.dynamic + voice.dynamic))
            audio = versions[int(min(version, state.version))]
            if starting and model.size:
                state.slurred = enter(audio, markers.entry, voice, state, model, rate)
                state.origin = state.origin if state.slurred else state.began
                state.level = 0.0
            if state.stage == Stage.BODY and markers.tail_end and state.frame >= voice.off:
                _enter_tail(audio, markers, state, rate)

            last_speed = state.speed
            if size and speed == last_speed == 1:
                speed = last_speed = 1 + _slip(state.position) / size
            source, at = audio, int(state.position)
            heard = size > 0 and (was_heard or state.level != 0)
            interpolated = state.stage == Stage.SEAM or not speed == last_speed == 1
            if heard and interpolated:
                _read(audio, state, size, speed, last_speed, filters, rate, scratch[0], scratch[2, 0])
                source, at = scratch[0], 0
            if heard and (version != state.version or version % 1):
                lower = int(min(version, state.version))
                upper, upper_at = versions[lower + 1], at
                if interpolated:
                    _read(upper, state, size, speed, last_speed, filters, rate, scratch[1], scratch[2, 0])
                    upper, upper_at = scratch[1], 0
                for channel in range(channels):
                    a, b = source[channel, at:], upper[channel, upper_at:]
                    _blend(a, b, version - lower, state.version - lower, scratch[0, channel, :size])
                source, at = scratch[0], 0
            if heard and run_filters(source, at, size, channels, state, scratch[0]):
                source, at = scratch[0], 0
            for channel in range(channels):
                for bus in range(len(buses)):
                    before = state.gains[channel, bus]
                    after = state.gains[channel, bus] = state.level * state.trim * state.pans[channel, bus]
                    if heard and (before or after):
                        _add(
                            buses[bus, state.frame - origin :], source[channel, at : at + size], before, after
                        )
            _advance(state, markers, size, (speed + last_speed) / 2, rate, over and not starting)


@subkernel
def _begin(tables: Tables, voice: Voice, state: State, markers: Markers, slurred: bool, rate: float) -> None:
    """A slur skips the envelope's delay and attack. Otherwise the sound runs on unheard during that delay."""
    begin_params(tables, voice, state)
    amp = state.params.amp
    for stage_s in (amp.delay_s, amp.attack_s):
        state.origin -= slurred * math.ceil(min(max(stage_s, 0.0), 1e3) * rate)
    state.frame = state.settled = state.began
    state.stage = Stage.BODY.value
    state.position = markers.start
    state.trim = 1.0
    state.cutoff = math.inf


@subkernel
def _tick_size(voice: Voice, state: State, rate: float) -> int:
    """Long while nothing happens, and short near anything that does. One ends exactly where a slur begins."""
    amp, frame = state.params.amp, state.frame
    if 0 < voice.slur - frame <= (SHORT_TICK if voice.soars else 2 * SHORT_TICK):
        return voice.slur - frame
    if (
        voice.soars
        or not state.steady
        or state.stage == Stage.SEAM
        or not state.settled <= frame < state.change - LONG_TICK
    ):
        return SHORT_TICK
    peak = state.origin + int(min(amp.delay_s + amp.attack_s + amp.hold_s, 1e6) * rate)
    rise = state.origin + int(min(amp.delay_s, 1e6) * rate)
    for event in (voice.off, voice.cut, voice.silenced, voice.slur - SHORT_TICK, rise, peak):
        if frame - SHORT_TICK < event < frame + LONG_TICK:
            return SHORT_TICK
    return SHORT_TICK if frame >= voice.slur else LONG_TICK


@subkernel
def _version_for(dynamics: Floats, dynamic: float) -> float:
    version = 0.0
    for n in range(len(dynamics) - 1):
        version += min(max((dynamic - dynamics[n]) / (dynamics[n + 1] - dynamics[n]), 0.0), 1.0)
    return version


@subkernel
def _toward(version: float, target: float) -> float:
    """A tick blends one pair of versions only."""
    return min(max(target, math.ceil(version) - 1.0), math.floor(version) + 1.0)


@subkernel
def _slip(position: float) -> float:
    """After a bend, a voice eases back onto whole samples, which it can then simply copy."""
    return float(min(max(np.rint(position) - position, -_MAX_SLIP), _MAX_SLIP))


@subkernel
def _enter_tail(audio: Audio, markers: Markers, state: State, rate: float) -> None:
    place, span = state.position - markers.start, markers.fold_end - markers.fold_start
    if span <= 0:
        place = markers.fold_start
    elif place >= markers.fold_end:
        place = markers.fold_start + (place - markers.fold_start) % span
    here, reach = int(state.position), int(REACH_S * rate)
    near = int(min(markers.tail_start + place, markers.tail_end))
    there, state.correlation, gain = find_match(audio, here, near, reach, reach)
    state.stage = Stage.SEAM.value
    state.tail_offset = there - here
    state.tail_gain = min(gain, 4.0) if span <= 0 else 1.0  # a loop's tail is the same recording


@subkernel
def _read(
    audio: Audio,
    state: State,
    size: int,
    speed: float,
    last_speed: float,
    filters: Audio,
    rate: float,
    out: Audio,
    spare: Audio,
) -> None:
    """This tick's samples, when they are not simply the sound's own."""
    for channel in range(len(audio)):
        body, tail = out[channel, :size], spare[:size]
        interpolate(audio[channel], state.position, speed, last_speed, filters, body)
        if state.stage == Stage.SEAM:
            interpolate(audio[channel], state.position + state.tail_offset, speed, last_speed, filters, tail)
            crossfade(body, tail, state.seam, 1 / (_SEAM_S * rate), state.correlation, state.tail_gain)


@subkernel
def _blend(a: Audio, b: Audio, before: float, after: float, out: Audio) -> None:
    share, slope = np.float32(before), np.float32((after - before) / len(out))
    for i in range(len(out)):
        out[i] = a[i] + (b[i] - a[i]) * (share + slope * np.float32(np.int32(i)))


@subkernel
def _add(bus: Audio, signal: Audio, before: float, after: float) -> None:
    gain, slope = np.float32(before), np.float32((after - before) / len(signal))
    for i in range(len(signal)):
        bus[i] += signal[i] * (gain + slope * np.float32(np.int32(i)))


@subkernel
def _advance(state: State, markers: Markers, size: int, speed: float, rate: float, over: bool) -> None:
    state.frame += size
    state.position += size * speed
    if abs(state.position - np.rint(state.position)) < 1e-6:
        state.position = np.rint(state.position)
    if state.stage == Stage.SEAM:
        state.seam += size / (_SEAM_S * rate)
        over = over or state.position + state.tail_offset >= markers.tail_end + REACH_S * rate
        if state.seam >= 1:
            state.stage = Stage.TAIL.value
            state.position += state.tail_offset
            state.trim = state.tail_gain  # the fade has applied it until now
            for channel in range(2):
                for bus in range(state.gains.shape[1]):
                    state.gains[channel, bus] *= state.trim
    if state.stage != Stage.TAIL and markers.loop and state.position >= markers.end:
        state.position -= markers.loop
        state.tail_offset += markers.loop
    if over or state.position >= (markers.tail_end if state.stage == Stage.TAIL else markers.end):
        state.stage = Stage.DONE.value
