"""The volume and modulation envelopes, as functions of the time since a note began."""

import math

from sampler.bank.params import SILENT_DB, Envelope, Params
from sampler.dsp.jit import subkernel

INSTANT_S = 1e-4


@subkernel
def volume_envelope(p: Params, sustain_db: float, time: float, off: float, cut: float) -> tuple[float, float]:
    """The share of the attack that has passed, and how far the level has fallen since, in dB."""
    amp = p.amp
    held = min(time, off) - amp.delay_s
    risen = 0.0 if held < 0 else 1.0 if held >= amp.attack_s else held / amp.attack_s
    decaying = max(held - max(amp.attack_s, 0.0) - max(amp.hold_s, 0.0), 0.0)
    fallen = min(SILENT_DB * decaying / max(amp.decay_s, INSTANT_S), -sustain_db)
    fallen += SILENT_DB * max(time - off, 0.0) / max(amp.release_s, INSTANT_S)
    return risen, fallen + SILENT_DB * max(time - cut, 0.0) / max(p.choke_s, INSTANT_S)


@subkernel
def sustain_level_db(p: Params) -> float:
    return 20 * math.log10(min(max(p.amp.sustain, 1e-10), 1.0))


@subkernel
def audible_db(p: Params) -> float:
    """How far the envelope falls before the voice ends: to what 16 bits cannot hold, but by 60 to 80 dB."""
    return min(max(SILENT_DB - p.attenuation_db, 60.0), 80.0)


@subkernel
def lifetime(p: Params, off: float, cut: float) -> float:
    """When the volume envelope will be inaudible."""
    amp, sustain_db, audible = p.amp, sustain_level_db(p), audible_db(p)
    _, fallen = volume_envelope(p, sustain_db, off, off, math.inf)
    left = max(audible - fallen, 0.0) / SILENT_DB
    life = min(off + left * max(amp.release_s, 0.0), cut + max(p.choke_s, 0.0))
    if sustain_db < -audible:
        peak = max(amp.delay_s, 0.0) + max(amp.attack_s, 0.0) + max(amp.hold_s, 0.0)
        life = min(life, peak + max(amp.decay_s, 0.0) * audible / SILENT_DB)
    return life


@subkernel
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
