"""The voice loop, which bends, filters, shapes and pans a finished sound for each note.

A voice advances in control blocks. Its controls are computed for the end of each block, and ramp linearly
within the block.
"""

import math

import numpy as np

from sampler.dsp import Floats, Floats32, Planar, Signal
from sampler.dsp.splice import SEARCH_S, find_match
from sampler.engine.voice.block_size import choose_block_size
from sampler.engine.voice.controls import follow_controllers, update_controls
from sampler.engine.voice.filtering import run_filters, scale_filter_memory
from sampler.engine.voice.interpolation import MAX_SPEED, MAX_TAPS
from sampler.engine.voice.modulators import Tables, init_params
from sampler.engine.voice.performance import match_vibrato, start_curve, vibrato_phase
from sampler.engine.voice.reading import TAIL_CROSSFADE_S, ScratchBuffers, read_block
from sampler.engine.voice.records import (
    BUSES,
    CONTROL_BLOCK,
    LONG_CONTROL_BLOCK,
    GroupSounds,
    Markers,
    Records,
    Stage,
    Voice,
    VoiceSlot,
    VoiceState,
)
from sampler.engine.voice.slur import enter_slur, fill_template
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, broadcast, lane_numbers, load, store

_BUSES = len(BUSES)
# These constants are judgements.
_PASS_FRAMES = 2**14  # all voices render this many frames in turn, so that the buses stay in the CPU's cache
_MAX_TAIL_GAIN = 4.0  # the most by which a recorded release is amplified to match the body
_MAX_PHASE_CORRECTION = 1 / 32  # in samples for each control block


def guard_frames(rate: int) -> int:
    """Return the frames of padding that a sound needs around its body and its tail.

    A control block may read this far beyond either part.
    """
    return 2 * (max(CONTROL_BLOCK * MAX_SPEED, LONG_CONTROL_BLOCK) + MAX_TAPS + round(2 * SEARCH_S * rate))


@kernel
def render_group(
    slots: Records,
    voices: Records,
    states: Records,
    sounds: GroupSounds,
    tables: Tables,
    buffers: ScratchBuffers,
    origin: int,
    buses: Planar,
) -> None:
    """Fill `buses`, of shape (buses, frames), with the mix of the voices in `slots`, from frame `origin` on.

    The last `LONG_CONTROL_BLOCK` frames of `buses` are an overhang. They hold what each voice's last control
    block renders past the end, and the caller adds them to the start of the next call's result.
    """
    end, rate = origin + buses.shape[1] - LONG_CONTROL_BLOCK, tables.rate
    for first in range(origin, end, _PASS_FRAMES):
        stop = min(first + _PASS_FRAMES, end)
        # Clear the buses for this pass, except for the overhang that the last pass has rendered into.
        for bus in range(_BUSES):
            for i in range(
                first - origin + LONG_CONTROL_BLOCK * (first > origin),
                stop - origin + LONG_CONTROL_BLOCK,
                WIDTH,
            ):
                store(buses[bus], i, broadcast(0))
        for n in range(len(slots)):
            slot: VoiceSlot = slots[n]
            voice: Voice = voices[slot.voice]
            state: VoiceState = states[slot.state]
            if voice.start >= stop or state.stage == Stage.DONE:
                continue
            versions, dynamics, markers = (
                sounds.audio[slot.sound],
                sounds.dynamics[slot.sound],
                sounds.markers[slot.sound],
            )
            vibrato, slur_entry = sounds.vibratos[slot.sound], -1.0
            if state.stage == Stage.NEW:
                if slot.previous >= 0:
                    slur_entry = _prepare_slur(
                        slot, slots[slot.previous], states, sounds, buffers.template, rate
                    )
                _start_voice(tables, voice, state, slur_entry >= 0, rate)
                state.version = _version_for(dynamics, state.params.dynamic + voice.dynamic)
            while state.stage == Stage.NEW or (state.frame < stop and state.stage != Stage.DONE):
                _render_block(
                    voice,
                    state,
                    versions,
                    dynamics,
                    vibrato,
                    markers,
                    tables,
                    buffers,
                    slur_entry,
                    origin,
                    buses,
                )


@kernel
def _prepare_slur(
    slot: VoiceSlot, old_slot: VoiceSlot, states: Records, sounds: GroupSounds, template: Planar, rate: float
) -> float:
    """Hand the old voice's waveform and vibrato over to a slurred voice, and return where that one comes in.

    The result is the position in the new voice's sound at which its vibrato continues the old one's. It is -1
    if the old voice has already ended.
    """
    state: VoiceState = states[slot.state]
    old: VoiceState = states[old_slot.state]
    if old.handover_level == 0:
        return -1.0
    fill_template(sounds.audio[old_slot.sound][int(old.version + 0.5)], old, template, rate)
    for n in range(len(state.lfo_cycles)):
        state.lfo_cycles[n] = old.handover_lfo_cycles[n]
    # The search for the best splice then moves the voice on by about `SEARCH_S`.
    phase = vibrato_phase(sounds.vibratos[old_slot.sound], old.handover_position - SEARCH_S * rate, rate)
    return match_vibrato(sounds.vibratos[slot.sound], sounds.markers[slot.sound].entry, phase, rate)


@kernel
def _render_block(
    voice: Voice,
    state: VoiceState,
    versions: Floats32,
    dynamics: Floats,
    vibrato: Floats32,
    markers: Markers,
    tables: Tables,
    buffers: ScratchBuffers,
    slur_entry: float,
    origin: int,
    buses: Planar,
) -> None:
    """Advance one voice by one control block, and add its samples to `buses`.

    The first call renders nothing: it sets the gains that the next block ramps from. A voice that is
    slurred comes in near `slur_entry`, which is otherwise negative.
    """
    rate, channels, starting = tables.rate, versions.shape[1], state.stage == Stage.NEW
    if starting:
        state.stage = Stage.BODY.value
        state.position = slur_entry if slur_entry >= 0 else markers.start
    elif state.frame == voice.slur:
        state.handover_position = state.position
        state.handover_speed = state.speed
        state.handover_level = state.level * state.makeup_gain
        for n in range(len(state.lfo_cycles)):
            state.handover_lfo_cycles[n] = state.lfo_cycles[n]
    size = 0 if starting else choose_block_size(voice, state, rate)
    speed, was_audible, version = state.speed, state.level != 0, state.version
    if not starting and (state.frame + size > state.next_change or state.frame < state.settled):
        follow_controllers(tables, voice, state, size, rate)
    finished = update_controls(voice, state, tables.performance, vibrato, size, rate, channels)
    if len(dynamics) > 1:
        state.version = _step_version(version, _version_for(dynamics, state.params.dynamic + voice.dynamic))
    lower = int(min(version, state.version))
    if starting and slur_entry >= 0:
        state.slurred = enter_slur(
            versions[lower], slur_entry, voice, state, buffers.template, buffers.blocks[0, 0], rate
        )
        state.origin = state.origin if state.slurred else state.began
        state.position = state.position if state.slurred else markers.start
        state.level = 0.0
    if state.stage == Stage.BODY and markers.tail_end and state.frame >= voice.off:
        _enter_tail(versions[lower], markers, state, buffers.blocks[0, 0], rate)

    end_speed = state.speed
    if size and speed == end_speed == 1:
        speed = end_speed = 1 + _phase_correction(state.position) / size
    if size and (was_audible or state.level != 0):
        out = buffers.blocks[0]
        source, at = read_block(versions, version, state, size, speed, end_speed, buffers, rate)
        if run_filters(source, at, size, channels, state, out):
            source, at = out, 0
        _add_to_buses(source, at, size, channels, state, buses, state.frame - origin)
    for channel in range(channels):
        for bus in range(_BUSES):
            state.gains[channel, bus] = state.level * state.makeup_gain * state.pans[channel, bus]
    _advance(state, markers, size, (speed + end_speed) / 2, rate, finished and not starting)


@kernel
def _start_voice(tables: Tables, voice: Voice, state: VoiceState, slurred: bool, rate: float) -> None:
    """Initialise a voice's state.

    A slurred voice skips the volume envelope's delay and attack. Any other voice reads on through its sound,
    unheard, during that delay.
    """
    init_params(tables, voice, state)
    amp = state.params.amp
    for stage_s in (amp.delay_s, amp.attack_s):
        state.origin -= slurred * math.ceil(min(max(stage_s, 0.0), 1e3) * rate)
    state.frame = state.settled = state.began
    start_curve(tables.performance, voice, state)
    state.makeup_gain = 1.0
    state.cutoff = math.inf


@kernel
def _version_for(dynamics: Floats, dynamic: float) -> float:
    """Return the fractional index at which to blend a sound's soft-to-loud timbre versions for `dynamic`.

    `dynamics` holds the playing intensity of each version, in rising order.
    """
    version = 0.0
    for n in range(len(dynamics) - 1):
        version += min(max((dynamic - dynamics[n]) / (dynamics[n + 1] - dynamics[n]), 0.0), 1.0)
    return version


@kernel
def _step_version(version: float, target: float) -> float:
    """Move the timbre index `version` toward `target`, but not past the next whole number.

    A control block can blend only one pair of versions.
    """
    return min(max(target, math.ceil(version) - 1.0), math.floor(version) + 1.0)


@kernel
def _phase_correction(position: float) -> float:
    """Return a small shift, in samples, that moves the read position toward the nearest whole sample.

    After a bend, a voice eases back onto whole samples, which it can copy without interpolating.
    """
    return float(min(max(np.rint(position) - position, -_MAX_PHASE_CORRECTION), _MAX_PHASE_CORRECTION))


@kernel
def _enter_tail(audio: Planar, markers: Markers, state: VoiceState, scratch: Signal, rate: float) -> None:
    """Begin the crossfade from a sound's body into its tail, at the offset where they correlate best."""
    offset, span = state.position - markers.start, markers.fold_end - markers.fold_start
    if span <= 0:
        offset = markers.fold_start
    elif offset >= markers.fold_end:
        offset = markers.fold_start + (offset - markers.fold_start) % span
    body_at, reach = int(state.position), int(SEARCH_S * rate)
    near = int(min(markers.tail_start + offset, markers.tail_end))
    tail_at, state.tail_correlation, gain = find_match(audio, body_at, near, reach, reach, scratch)
    state.stage = Stage.CROSSFADE.value
    state.tail_offset = tail_at - body_at
    # A loop's tail is the same recording as its body, so it needs no change of level.
    state.tail_gain = min(gain, _MAX_TAIL_GAIN) if span <= 0 else 1.0


@kernel
def _add_to_buses(
    source: Planar, at: int, size: int, channels: int, state: VoiceState, buses: Planar, to: int
) -> None:
    """Add `size` frames of `source`, from frame `at`, to each bus from frame `to`.

    Each gain ramps linearly from its value in the last control block to its new value.
    """
    level, vectorised, last = state.level * state.makeup_gain, size // WIDTH * WIDTH, channels - 1
    left, right = at, last * source.shape[1] + at
    for bus in range(_BUSES):
        left_gain, left_rise = state.gains[0, bus], level * state.pans[0, bus] - state.gains[0, bus]
        right_gain, right_rise = state.gains[1, bus], level * state.pans[1, bus] - state.gains[1, bus]
        if not (left_gain or left_rise or right_gain or right_rise):
            continue
        left_gains, right_gains = (
            lane_numbers() * (left_rise / size) + left_gain,
            lane_numbers() * (right_rise / size) + right_gain,
        )
        left_step, right_step, bus_at = (
            broadcast(WIDTH * left_rise / size),
            broadcast(WIDTH * right_rise / size),
            bus * buses.shape[1] + to,
        )
        for i in range(0, vectorised, WIDTH):
            total = load(buses, bus_at + i) + load(source, left + i) * left_gains
            store(buses, bus_at + i, total + load(source, right + i) * right_gains if last else total)
            left_gains, right_gains = left_gains + left_step, right_gains + right_step
        for i in range(vectorised, size):
            buses[bus, to + i] += (
                source[0, at + i] * left_gains[i - vectorised]
                + source[last, at + i] * right_gains[i - vectorised]
            )


@kernel
def _advance(
    state: VoiceState, markers: Markers, size: int, speed: float, rate: float, finished: bool
) -> None:
    """Move a voice's read position past one control block, wrap it at the loop, and update its stage."""
    state.frame += size
    state.position += size * speed
    if abs(state.position - np.rint(state.position)) < 1e-6:
        state.position = np.rint(state.position)
    if state.stage == Stage.CROSSFADE:
        state.tail_fade += size / (TAIL_CROSSFADE_S * rate)
        finished = finished or state.position + state.tail_offset >= markers.tail_end + SEARCH_S * rate
        if state.tail_fade >= 1:
            state.stage = Stage.TAIL.value
            state.position += state.tail_offset
            state.makeup_gain = state.tail_gain  # the crossfade has applied this gain until now
            for channel in range(2):
                for bus in range(state.gains.shape[1]):
                    state.gains[channel, bus] *= state.makeup_gain
            scale_filter_memory(state, 1 / max(state.makeup_gain, 1e-6))
    if state.stage != Stage.TAIL and markers.loop and state.position >= markers.end:
        state.position -= markers.loop
        state.tail_offset += markers.loop
    if finished or state.position >= (markers.tail_end if state.stage == Stage.TAIL else markers.end):
        state.stage = Stage.DONE.value
