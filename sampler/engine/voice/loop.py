"""The voice loop: what differs from note to note. It bends, filters, shapes and pans a ready sound.

A voice advances in ticks. Its controls are worked out at the end of each, and ramp in between.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.splice import SEARCH_S, crossfade, find_match
from sampler.engine.voice.controls import follow_controllers, update
from sampler.engine.voice.filtering import run_filters
from sampler.engine.voice.interpolation import MAX_SPEED, MAX_TAPS, filters, interpolate
from sampler.engine.voice.modulators import Tables, begin_params
from sampler.engine.voice.records import (
    BUSES,
    CONTROL_BLOCK,
    LONG_CONTROL_BLOCK,
    SHORT_CONTROL_BLOCK,
    Markers,
    Records,
    Sounds,
    Stage,
    State,
    Voice,
    VoiceSlot,
)
from sampler.engine.voice.slur import enter, hand_over, new_model
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, aligned_zeros, broadcast, lane_numbers, load, store

_SPAN = 2**14  # frames for which all voices are played in turn, while the buses stay in the cache
_BUSES = len(BUSES)
_SEAM_S = 0.025
_MAX_SLIP = 1 / 32  # of a sample in a tick


def guard_frames(rate: int) -> int:
    """How far beyond a sound's parts a tick may read."""
    return 2 * (max(CONTROL_BLOCK * MAX_SPEED, LONG_CONTROL_BLOCK) + MAX_TAPS + round(2 * SEARCH_S * rate))


class Workbench(NamedTuple):
    filters: Audio
    scratch: Audio  # three ticks of stereo
    blend: Audio  # of two versions, as far as a tick may read
    model: Audio  # for slurs


def new_workbench(rate: float) -> Workbench:
    blend = aligned_zeros(2, (LONG_CONTROL_BLOCK + WIDTH) * MAX_SPEED + 2 * MAX_TAPS)
    return Workbench(filters(), aligned_zeros(3, 2, LONG_CONTROL_BLOCK), blend, new_model(rate))


@kernel
def play(
    lane: Records,
    voices: Records,
    states: Records,
    sounds: Sounds,
    tables: Tables,
    bench: Workbench,
    origin: int,
    buses: Audio,
) -> None:
    """Fill `buses` with a lane's voices. They begin at frame `origin`. A last tick may hang over."""
    end, rate = origin + buses.shape[1] - LONG_CONTROL_BLOCK, tables.rate
    for first in range(origin, end, _SPAN):
        stop = min(first + _SPAN, end)
        for bus in range(_BUSES):
            for i in range(
                first - origin + LONG_CONTROL_BLOCK * (first > origin),
                stop - origin + LONG_CONTROL_BLOCK,
                WIDTH,
            ):
                store(buses[bus], i, broadcast(0))
        for n in range(len(lane)):
            seat: VoiceSlot = lane[n]
            voice: Voice = voices[seat.voice]
            state: State = states[seat.state]
            if voice.start >= stop or state.stage == Stage.DONE:
                continue
            versions, dynamics, markers = (
                sounds.audio[seat.sound],
                sounds.dynamics[seat.sound],
                sounds.markers[seat.sound],
            )
            slurred = False
            if state.stage == Stage.NEW:
                if seat.previous >= 0:
                    before: VoiceSlot = lane[seat.previous]
                    old: State = states[before.state]
                    slurred = old.handover_level != 0
                    hand_over(sounds.audio[before.sound][int(old.version + 0.5)], old, bench.model, rate)
                _begin(tables, voice, state, markers, slurred, rate)
                state.version = _version_for(dynamics, state.params.dynamic + voice.dynamic)
            while state.stage == Stage.NEW or (state.frame < stop and state.stage != Stage.DONE):
                _tick(voice, state, versions, dynamics, markers, tables, bench, slurred, origin, buses)


@kernel
def _tick(
    voice: Voice,
    state: State,
    versions: Audio,
    dynamics: Floats,
    markers: Markers,
    tables: Tables,
    bench: Workbench,
    slurred: bool,
    origin: int,
    buses: Audio,
) -> None:
    """A voice's first has no length, and only sets where the ramps start."""
    rate, channels, starting = tables.rate, versions.shape[1], state.stage == Stage.NEW
    if starting:
        state.stage = Stage.BODY.value
    elif state.frame == voice.slur:
        state.handover_position = state.position
        state.handover_speed = state.speed
        state.handover_level = state.level * state.trim
    size = 0 if starting else _tick_size(voice, state, rate)
    speed, was_heard, version = state.speed, state.level != 0, state.version
    if not starting and (state.frame + size > state.change or state.frame < state.settled):
        follow_controllers(tables, voice, state, size, rate)
    over = update(voice, state, size, rate, channels)
    if len(dynamics) > 1:
        state.version = _toward(version, _version_for(dynamics, state.params.dynamic + voice.dynamic))
    lower = int(min(version, state.version))
    if starting and slurred:
        state.slurred = enter(
            versions[lower], markers.entry, voice, state, bench.model, bench.scratch[0, 0], rate
        )
        state.origin = state.origin if state.slurred else state.began
        state.level = 0.0
    if state.stage == Stage.BODY and markers.tail_end and state.frame >= voice.off:
        _enter_tail(versions[lower], markers, state, bench.scratch[0, 0], rate)

    last_speed = state.speed
    if size and speed == last_speed == 1:
        speed = last_speed = 1 + _slip(state.position) / size
    if size and (was_heard or state.level != 0):
        out = bench.scratch[0]
        source, at = _read(versions, version, state, size, speed, last_speed, bench, rate)
        if run_filters(source, at, size, channels, state, out):
            source, at = out, 0
        _send(source, at, size, channels, state, buses, state.frame - origin)
    for channel in range(channels):
        for bus in range(_BUSES):
            state.gains[channel, bus] = state.level * state.trim * state.pans[channel, bus]
    _advance(state, markers, size, (speed + last_speed) / 2, rate, over and not starting)


@kernel
def _begin(tables: Tables, voice: Voice, state: State, markers: Markers, slurred: bool, rate: float) -> None:
    """A slur skips the envelope's delay and attack. Otherwise the sound runs on unheard during that delay."""
    begin_params(tables, voice, state)
    amp = state.params.amp
    for stage_s in (amp.delay_s, amp.attack_s):
        state.origin -= slurred * math.ceil(min(max(stage_s, 0.0), 1e3) * rate)
    state.frame = state.settled = state.began
    state.position = markers.start
    state.trim = 1.0
    state.cutoff = math.inf


@kernel
def _tick_size(voice: Voice, state: State, rate: float) -> int:
    """Long while nothing happens, and short near anything that does. One ends exactly where a slur begins."""
    amp, frame = state.params.amp, state.frame
    if 0 < voice.slur - frame <= (SHORT_CONTROL_BLOCK if voice.soars else 2 * SHORT_CONTROL_BLOCK):
        return voice.slur - frame
    if voice.soars or state.stage == Stage.SEAM or frame < state.settled or frame >= voice.slur:
        return SHORT_CONTROL_BLOCK
    corner = state.change
    rise, peak = (
        _frame_at(state, amp.delay_s, rate),
        _frame_at(state, amp.delay_s + amp.attack_s + amp.hold_s, rate),
    )
    for event in (voice.off, voice.cut, voice.silenced, voice.slur - SHORT_CONTROL_BLOCK, rise, peak):
        corner = min(corner, event) if event > frame - SHORT_CONTROL_BLOCK else corner
    if state.tick == SHORT_CONTROL_BLOCK or corner <= frame + CONTROL_BLOCK:
        return SHORT_CONTROL_BLOCK
    for n in range(len(state.params.env)):
        env = state.params.env[n]
        for time in (env.delay_s, env.delay_s + env.attack_s + env.hold_s):
            event = _frame_at(state, time, rate)
            corner = min(corner, event) if event > frame - CONTROL_BLOCK else corner
    return (
        state.tick
        if corner > frame + LONG_CONTROL_BLOCK and state.position == int(state.position)
        else CONTROL_BLOCK
    )


@kernel
def _frame_at(state: State, time: float, rate: float) -> int:
    return state.origin + int(min(time, 1e6) * rate)


@kernel
def _version_for(dynamics: Floats, dynamic: float) -> float:
    version = 0.0
    for n in range(len(dynamics) - 1):
        version += min(max((dynamic - dynamics[n]) / (dynamics[n + 1] - dynamics[n]), 0.0), 1.0)
    return version


@kernel
def _toward(version: float, target: float) -> float:
    """A tick blends one pair of versions only."""
    return min(max(target, math.ceil(version) - 1.0), math.floor(version) + 1.0)


@kernel
def _slip(position: float) -> float:
    """After a bend, a voice eases back onto whole samples, which it can then simply copy."""
    return float(min(max(np.rint(position) - position, -_MAX_SLIP), _MAX_SLIP))


@kernel
def _enter_tail(audio: Audio, markers: Markers, state: State, scratch: Audio, rate: float) -> None:
    place, span = state.position - markers.start, markers.fold_end - markers.fold_start
    if span <= 0:
        place = markers.fold_start
    elif place >= markers.fold_end:
        place = markers.fold_start + (place - markers.fold_start) % span
    here, reach = int(state.position), int(SEARCH_S * rate)
    near = int(min(markers.tail_start + place, markers.tail_end))
    there, state.correlation, gain = find_match(audio, here, near, reach, reach, scratch)
    state.stage = Stage.SEAM.value
    state.tail_offset = there - here
    state.tail_gain = min(gain, 4.0) if span <= 0 else 1.0  # a loop's tail is the same recording


@kernel
def _read(
    versions: Audio,
    version: float,
    state: State,
    size: int,
    speed: float,
    last_speed: float,
    bench: Workbench,
    rate: float,
) -> tuple[Audio, int]:
    """Where this tick's samples are: most often in the sound itself. `version` is that at its start."""
    lower, channels, seam = int(min(version, state.version)), versions.shape[1], state.stage == Stage.SEAM
    plain = not seam and speed == last_speed == 1
    for n in range(1 + seam):
        source, position = versions[lower], state.position + n * state.tail_offset
        if version != state.version or version != lower:
            margin, span = 0 if plain else MAX_TAPS // 2, size * max(speed, last_speed)
            first, rise = int(position) - margin, (state.version - version) / span
            frames = min(int(span + 4 * margin), bench.blend.shape[1])
            _blend(
                source, versions[lower + 1], first, frames, version - lower - margin * rise, rise, bench.blend
            )
            source, position = bench.blend, position - first
        if plain:
            return source, int(position)
        out, products = bench.scratch[n], bench.scratch[2]
        interpolate(source, channels, position, speed, last_speed, bench.filters, products, size, out)
    for channel in range(channels if seam else 0):
        body, tail = bench.scratch[0, channel, :size], bench.scratch[1, channel]
        crossfade(body, tail, state.seam, 1 / (_SEAM_S * rate), state.correlation, state.tail_gain)
    return bench.scratch[0], 0


@kernel
def _blend(a: Audio, b: Audio, first: int, frames: int, share: float, rise: float, out: Audio) -> None:
    for channel in range(len(a)):
        at = channel * a.shape[1] + first
        for i in range(0, frames, WIDTH):
            below, above = load(a, at + i), load(b, at + i)
            store(out[channel], i, below + (above - below) * ((lane_numbers() + i) * rise + share))


@kernel
def _send(source: Audio, at: int, size: int, channels: int, state: State, buses: Audio, to: int) -> None:
    """Each gain ramps from the last tick's to this one's."""
    level, whole, last = state.level * state.trim, size // WIDTH * WIDTH, channels - 1
    left, right = at, last * source.shape[1] + at
    for bus in range(_BUSES):
        left_gain, left_rise = state.gains[0, bus], level * state.pans[0, bus] - state.gains[0, bus]
        right_gain, right_rise = state.gains[1, bus], level * state.pans[1, bus] - state.gains[1, bus]
        if not (left_gain or left_rise or right_gain or right_rise):
            continue
        a, b = (
            lane_numbers() * (left_rise / size) + left_gain,
            lane_numbers() * (right_rise / size) + right_gain,
        )
        a_step, b_step, place = (
            broadcast(WIDTH * left_rise / size),
            broadcast(WIDTH * right_rise / size),
            bus * buses.shape[1] + to,
        )
        for i in range(0, whole, WIDTH):
            total = load(buses, place + i) + load(source, left + i) * a
            store(buses, place + i, total + load(source, right + i) * b if last else total)
            a, b = a + a_step, b + b_step
        for i in range(whole, size):
            buses[bus, to + i] += source[0, at + i] * a[i - whole] + source[last, at + i] * b[i - whole]


@kernel
def _advance(state: State, markers: Markers, size: int, speed: float, rate: float, over: bool) -> None:
    state.frame += size
    state.position += size * speed
    if abs(state.position - np.rint(state.position)) < 1e-6:
        state.position = np.rint(state.position)
    if state.stage == Stage.SEAM:
        state.seam += size / (_SEAM_S * rate)
        over = over or state.position + state.tail_offset >= markers.tail_end + SEARCH_S * rate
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
