"""The volume, modulation and flexible envelopes of a voice.

Times are in seconds from the start of the envelopes. `off` is the time of the note-off.
"""

import math

from sampler.bank.params import LINEAR_DB_SHAPE, SILENT_DB, Envelope, FlexEnvelope, Params
from sampler.engine.voice.records import Voice, VoiceState
from sampler.jit import kernel

# These constants are judgements.
INSTANT_S = 1e-4  # stands in for a duration of 0, which cannot be divided by
_SILENCING_S = 0.1  # a voice that the song silences falls by `SILENT_DB` in this time


@kernel
def curve_value(progress: float, shape: float) -> float:
    """Return the value, from 0 to 1, of an exponential envelope segment at `progress`, from 0 to 1.

    A `shape` of 0 is a straight line. A positive one starts slowly, and a negative one starts quickly.
    """
    progress, shape = min(progress, 1.0), min(max(shape, -99.0), 99.0)
    return progress if abs(shape) < 1e-3 else math.expm1(shape * progress) / math.expm1(shape)


@kernel
def _fall_db(progress: float, shape: float, floor: float) -> float:
    """Return the dB by which a decay or release has fallen after the fraction `progress` of its time.

    The shape `LINEAR_DB_SHAPE` falls linearly in dB. Any other shape falls toward the linear level `floor`.
    """
    if shape == LINEAR_DB_SHAPE or progress <= 0:
        return SILENT_DB * progress
    return -20 * math.log10(max(1 - (1 - floor) * curve_value(progress, shape), 1e-10))


@kernel
def _stage_times(voice: Voice, state: VoiceState, rate: float) -> tuple[float, float, float, float]:
    """Return the times at which a voice's decay, release, choke and silencing begin."""
    amp, origin = state.params.amp, state.origin
    decay_start = max(amp.delay_s, 0.0) + max(amp.attack_s, 0.0) + max(amp.hold_s, 0.0)
    return (
        decay_start,
        (voice.off - origin) / rate,
        (voice.choked - origin) / rate,
        (voice.silenced - origin) / rate,
    )


@kernel
def advance_volume(
    voice: Voice, state: VoiceState, before: float, time: float, rate: float
) -> tuple[float, float]:
    """Advance a voice's volume envelope from the time `before` to `time`.

    Returns the level that the attack has reached, from 0 to 1, and the dB that the envelope has fallen since.
    The decay and the release move at their present rates, which controllers may change. A choke takes over
    from the release.
    """
    p, amp = state.params, state.params.amp
    decay_start, off, choked, silenced = _stage_times(voice, state, rate)
    state.decayed += max(min(time, off) - max(before, decay_start), 0.0) / max(amp.decay_s, INSTANT_S)
    state.released += max(min(time, choked) - max(before, off), 0.0) / max(amp.release_s, INSTANT_S)
    held = min(time, off) - amp.delay_s
    attack_level = (
        0.0 if held < 0 else 1.0 if held >= amp.attack_s else curve_value(held / amp.attack_s, p.attack_shape)
    )
    fallen_db = min(_fall_db(state.decayed, p.decay_shape, amp.sustain), -state.sustain_db)
    fallen_db += _fall_db(state.released, p.release_shape, 0.0)
    fallen_db += _fall_db(max(time - choked, 0.0) / max(p.choke_s, INSTANT_S), p.choke_shape, 0.0)
    return attack_level, fallen_db + SILENT_DB * max(time - silenced, 0.0) / _SILENCING_S


@kernel
def sustain_level_db(p: Params) -> float:
    """Return the volume envelope's sustain level in dB, which is 0 or less."""
    return 20 * math.log10(min(max(p.amp.sustain, 1e-10), 1.0))


@kernel
def audible_db(p: Params) -> float:
    """Return how many dB the volume envelope must fall before the voice is ended as inaudible.

    This is the fall to a level that 16 bits cannot hold, but at least 60 dB and at most 80 dB. Those two
    limits are judgements.
    """
    return min(max(SILENT_DB - p.attenuation_db, 60.0), 80.0)


@kernel
def predict_end_s(voice: Voice, state: VoiceState, time: float, rate: float) -> float:
    """Return the time at which the volume envelope becomes inaudible, if its parameters stay as they are at
    `time`.
    """
    p, amp = state.params, state.params.amp
    decay_start, off, choked, silenced = _stage_times(voice, state, rate)
    forced_end, decay_from = (
        min(choked + max(p.choke_s, 0.0), silenced + _SILENCING_S),
        max(time, decay_start),
    )
    decayed = state.decayed + max(off - decay_from, 0.0) / max(amp.decay_s, INSTANT_S)
    remaining_db = state.audible_db - min(_fall_db(decayed, p.decay_shape, amp.sustain), -state.sustain_db)
    if remaining_db <= 0:
        progress = state.audible_db / SILENT_DB if p.decay_shape == LINEAR_DB_SHAPE else 1.0
        return min(forced_end, off, decay_from + (progress - state.decayed) * max(amp.decay_s, 0.0))
    progress = remaining_db / SILENT_DB if p.release_shape == LINEAR_DB_SHAPE else 1.0
    release_end = max(time, off) + (progress - state.released) * max(amp.release_s, 0.0)
    return min(forced_end, release_end) if release_end <= choked else forced_end


@kernel
def modulation_envelope(env: Envelope, time: float, off: float) -> float:
    """Return the value, from 0 to 1, of a pitch or filter envelope at `time`.

    Its decay and release are straight lines.
    """
    held = min(time, off) - env.delay_s
    if held <= 0 and env.delay_s + env.attack_s > 0:
        return 0.0
    if held < env.attack_s:
        level = held / env.attack_s
        if env.convex:
            level = 1 + 40 / SILENT_DB * math.log10(max(level, 1e-9))
    else:
        decaying = max(held - env.attack_s - env.hold_s, 0.0)
        level = max(1 - decaying / max(env.decay_s, INSTANT_S), min(env.sustain, 1.0))
    return max(level - max(time - off, 0.0) / max(env.release_s, INSTANT_S), 0.0)


@kernel
def flex_envelope(flex: FlexEnvelope, time: float, off: float) -> float:
    """Return the value of an SFZ flexible envelope, which moves from point to point, at `time`.

    At note-off it moves from its present level to the point after its sustain point.
    """
    level, remaining_s = 0.0, min(time, off)
    for n in range(int(flex.points)):
        point = flex.point[n]
        if n == int(flex.sustain) + 1:
            remaining_s = time - off
        if remaining_s >= point.time_s:
            level = point.level
        elif remaining_s > 0:
            level += (point.level - level) * curve_value(remaining_s / point.time_s, point.shape)
        remaining_s -= max(point.time_s, 0.0)
    return level
