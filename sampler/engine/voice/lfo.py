"""The low-frequency oscillators behind vibrato, tremolo and filter sweeps."""

import math

from sampler.bank.params import Lfo
from sampler.dsp.jit import subkernel
from sampler.engine.voice.envelope import INSTANT_S


@subkernel
def lfo_value(lfo: Lfo, time: float, cycles: float) -> float:
    """A triangle from -1 to 1 that starts upward from 0."""
    depth = min(max(time - lfo.delay_s, 0.0) / max(lfo.fade_s, INSTANT_S), 1.0)
    return depth * (1 - 4 * abs(cycles + 0.25 - math.floor(cycles + 0.25) - 0.5))
