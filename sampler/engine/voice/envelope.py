"""The volume, modulation and flexible envelopes. Times are seconds since a note began."""

import math

from sampler.bank.params import IN_DB, SILENT_DB, Envelope, FlexEnvelope, Params
from sampler.engine.voice.records import State, Voice
from sampler.jit import kernel

INSTANT_S = 1e-4
_SILENCING_S = 0.1


@kernel
def shaped(share: float, shape: float) -> float:
    """A course from 0 to 1."""
    share, shape = min(share, 1.0), min(max(shape, -99.0), 99.0)
    return share if abs(shape) < 1e-3 else math.expm1(shape * share) / math.expm1(shape)


@kernel
def _fall_db(share: float, shape: float, floor: float) -> float:
    if shape == IN_DB or share <= 0:
        return SILENT_DB * share
    return -20 * math.log10(max(1 - (1 - floor) * shaped(share, shape), 1e-10))


@kernel
def _times(voice: Voice, state: State, rate: float) -> tuple[float, float, float, float]:
    """When its decay, its release, its choke and its silencing begin."""
    amp, origin = state.params.amp, state.origin
    peak = max(amp.delay_s, 0.0) + max(amp.attack_s, 0.0) + max(amp.hold_s, 0.0)
    return peak, (voice.off - origin) / rate, (voice.cut - origin) / rate, (voice.silenced - origin) / rate


@kernel
def advance_volume(
    voice: Voice, state: State, before: float, time: float, rate: float
) -> tuple[float, float]:
    """Move on from `before`. Returns the level that the attack has reached, and the dB fallen since.

    The decay and the release go at their present speeds, which controllers may change. A choke takes over
    from the release.
    """
    p, amp = state.params, state.params.amp
    peak, off, cut, silenced = _times(voice, state, rate)
    state.decayed += max(min(time, off) - max(before, peak), 0.0) / max(amp.decay_s, INSTANT_S)
    state.released += max(min(time, cut) - max(before, off), 0.0) / max(amp.release_s, INSTANT_S)
    held = min(time, off) - amp.delay_s
    risen = 0.0 if held < 0 else 1.0 if held >= amp.attack_s else shaped(held / amp.attack_s, p.attack_shape)
    fallen = min(_fall_db(state.decayed, p.decay_shape, amp.sustain), -state.sustain_db)
    fallen += _fall_db(state.released, p.release_shape, 0.0)
    fallen += _fall_db(max(time - cut, 0.0) / max(p.choke_s, INSTANT_S), p.choke_shape, 0.0)
    return risen, fallen + SILENT_DB * max(time - silenced, 0.0) / _SILENCING_S


@kernel
def sustain_level_db(p: Params) -> float:
    return 20 * math.log10(min(max(p.amp.sustain, 1e-10), 1.0))


@kernel
def audible_db(p: Params) -> float:
    """How far the envelope falls before the voice ends: to what 16 bits cannot hold, but by 60 to 80 dB."""
    return min(max(SILENT_DB - p.attenuation_db, 60.0), 80.0)


@kernel
def lifetime(voice: Voice, state: State, time: float, rate: float) -> float:
    """When the volume envelope will be inaudible, if its parameters stay as they are at `time`."""
    p, amp = state.params, state.params.amp
    peak, off, cut, silenced = _times(voice, state, rate)
    life, decaying = min(cut + max(p.choke_s, 0.0), silenced + _SILENCING_S), max(time, peak)
    decayed = state.decayed + max(off - decaying, 0.0) / max(amp.decay_s, INSTANT_S)
    left_db = state.audible_db - min(_fall_db(decayed, p.decay_shape, amp.sustain), -state.sustain_db)
    if left_db <= 0:
        share = state.audible_db / SILENT_DB if p.decay_shape == IN_DB else 1.0
        return min(life, off, decaying + (share - state.decayed) * max(amp.decay_s, 0.0))
    share = left_db / SILENT_DB if p.release_shape == IN_DB else 1.0
    over = max(time, off) + (share - state.released) * max(amp.release_s, 0.0)
    return min(life, over) if over <= cut else life


@kernel
def modulation_envelope(env: Envelope, time: float, off: float) -> float:
    """For the pitch or the filter, from 0 to 1. It falls in straight lines."""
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
    """From point to point. At note-off it goes from wherever it is to the one after its sustain."""
    level, left = 0.0, min(time, off)
    for n in range(int(flex.points)):
        point = flex.point[n]
        if n == int(flex.sustain) + 1:
            left = time - off
        if left >= point.time_s:
            level = point.level
        elif left > 0:
            level += (point.level - level) * shaped(left / point.time_s, point.shape)
        left -= max(point.time_s, 0.0)
    return level
