"""Envelopes and LFOs, as functions of the time since a note began."""

import math

from sampler.bank.params import INDEX, SILENT_DB
from sampler.dsp import Floats
from sampler.dsp.jit import step

# Where each envelope's and LFO's parameters begin, and their order from there.
AMP, ENVELOPES = INDEX["amp_delay_s"], (INDEX["env1_delay_s"], INDEX["env2_delay_s"])
DELAY, ATTACK, HOLD, DECAY, SUSTAIN, RELEASE, CONVEX, ENV_PITCH, ENV_CUTOFF = range(9)
LFOS = tuple(INDEX[f"lfo{n}_delay_s"] for n in (1, 2, 3))
FADE, HZ, LFO_PITCH, LFO_CUTOFF, LFO_GAIN = range(1, 6)
CHOKE, _ATTENUATION = INDEX["choke_s"], INDEX["attenuation_db"]
INSTANT_S = 1e-4


@step
def amplitude(p: Floats, sustain_db: float, time: float, off: float, cut: float) -> tuple[float, float]:
    """The envelope, as the share of its attack that has passed and how far it has fallen since, in dB."""
    held = min(time, off) - p[AMP + DELAY]
    risen = 0.0 if held < 0 else 1.0 if held >= p[AMP + ATTACK] else held / p[AMP + ATTACK]
    decaying = max(held - max(p[AMP + ATTACK], 0.0) - max(p[AMP + HOLD], 0.0), 0.0)
    fallen = min(SILENT_DB * decaying / max(p[AMP + DECAY], INSTANT_S), -sustain_db)
    fallen += SILENT_DB * max(time - off, 0.0) / max(p[AMP + RELEASE], INSTANT_S)
    return risen, fallen + SILENT_DB * max(time - cut, 0.0) / max(p[CHOKE], INSTANT_S)


@step
def sustain_level_db(p: Floats) -> float:
    return 20 * math.log10(min(max(p[AMP + SUSTAIN], 1e-10), 1.0))


@step
def audible_db(p: Floats) -> float:
    """How far the envelope falls before the voice ends: to what 16 bits cannot hold, but by 60 to 80 dB."""
    return float(min(max(SILENT_DB - p[_ATTENUATION], 60.0), 80.0))


@step
def lifetime(p: Floats, off: float, cut: float) -> float:
    """When the amplitude envelope will be inaudible."""
    sustain_db, audible = sustain_level_db(p), audible_db(p)
    left = max(audible - amplitude(p, sustain_db, off, off, math.inf)[1], 0.0) / SILENT_DB
    life = min(off + left * max(p[AMP + RELEASE], 0.0), cut + max(p[CHOKE], 0.0))
    if sustain_db < -audible:
        peak = max(p[AMP + DELAY], 0.0) + max(p[AMP + ATTACK], 0.0) + max(p[AMP + HOLD], 0.0)
        life = min(life, peak + max(p[AMP + DECAY], 0.0) * audible / SILENT_DB)
    return float(life)


@step
def envelope(p: Floats, at: int, time: float, off: float) -> float:
    """A pitch or filter envelope, from 0 to 1. It falls in straight lines."""
    held = min(time, off) - p[at + DELAY]
    if held <= 0 and p[at + DELAY] + p[at + ATTACK] > 0:
        return 0.0
    if held < p[at + ATTACK]:
        level = held / p[at + ATTACK]
        if p[at + CONVEX]:
            level = 1 + 40 / SILENT_DB * math.log10(max(level, 1e-9))
    else:
        decaying = max(held - p[at + ATTACK] - p[at + HOLD], 0.0)
        level = max(1 - decaying / max(p[at + DECAY], INSTANT_S), min(p[at + SUSTAIN], 1.0))
    return float(max(level - max(time - off, 0.0) / max(p[at + RELEASE], INSTANT_S), 0.0))


@step
def lfo(p: Floats, at: int, time: float, cycles: float) -> float:
    """A triangle from -1 to 1 that starts upward from 0."""
    depth = min(max(time - p[at + DELAY], 0.0) / max(p[at + FADE], INSTANT_S), 1.0)
    return float(depth * (1 - 4 * abs(cycles + 0.25 - math.floor(cycles + 0.25) - 0.5)))
