"""The low-frequency oscillators behind vibrato, tremolo and filter sweeps."""

import math

from sampler.bank.params import Lfo
from sampler.engine.voice.envelope import INSTANT_S
from sampler.jit import kernel

# The waveform numbers, and the duty cycles of the four pulse waves, are those of the SFZ format.
_TRIANGLE, _SINE, _FIRST_PULSE, _RISING_SAW, _FALLING_SAW = 0, 1, 2, 6, 7
_PULSE_WIDTHS = (0.75, 0.5, 0.25, 0.125)


@kernel
def lfo_value(lfo: Lfo, time: float, cycles: float, seed: int) -> float:
    """Return an LFO's output at `time` in seconds, when it has run for `cycles` periods.

    The range is -1 to 1, or 0 to 1 for a pulse wave. A triangle and a sine start upward from 0. Any unlisted
    waveform is sample-and-hold noise, chosen by `seed`.
    """
    depth = min(max(time - lfo.delay_s, 0.0) / max(lfo.fade_s, INSTANT_S), 1.0)
    phase, wave = (cycles + lfo.phase) % 1, int(lfo.wave)
    if wave == _TRIANGLE:
        return depth * (1 - 4 * abs((phase + 0.25) % 1 - 0.5))
    if wave == _SINE:
        return depth * math.sin(2 * math.pi * phase)
    if _FIRST_PULSE <= wave < _RISING_SAW:
        return depth * (phase < _PULSE_WIDTHS[wave - _FIRST_PULSE])
    if _RISING_SAW <= wave <= _FALLING_SAW:
        return depth * (2 * phase - 1) * (1 if wave == _RISING_SAW else -1)
    return depth * (2 * hash_random(seed, int(2 * cycles)) - 1)


@kernel
def hash_random(a: int, b: int) -> float:
    """Hash two integers to a number from 0 to 1 that looks random, and is the same in every run.

    The constants are those of the sine hash that is common in graphics shaders.
    """
    return math.sin(12.9898 * a + 78.233 * b + 1) * 43758.5453 % 1
