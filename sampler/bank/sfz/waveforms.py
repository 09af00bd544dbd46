"""SFZ's built-in waveforms, such as `*sine`, as looped samples whose pitch is middle C."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sampler.bank.model import Sample, constant
from sampler.bank.samples import SamplerChunk
from sampler.dsp import Floats
from sampler.errors import match_choice
from sampler.midi import key_to_hz

# The frames in one cycle. They hold every audible harmonic of a note two octaves below middle C.
_PERIOD = 672


def _sum_harmonics(step: int, power: int, sign: int, gain: float) -> Floats:
    """Return one cycle of a wave that is the sum of every `step`th harmonic, starting with the first.

    Harmonic n has the amplitude gain / n ** power. If `sign` is -1, the harmonics alternate in sign.
    """
    numbers = np.arange(1, _PERIOD // 2, step)[:, None]
    waves = np.sin(2 * np.pi * numbers * np.arange(_PERIOD) / _PERIOD)
    result: Floats = gain * (waves * sign ** (numbers // step) / numbers**power).sum(axis=0)
    return result


_WAVES: dict[str, Callable[[], Floats]] = {
    "*silence": partial(np.zeros, _PERIOD),
    "*sine": partial(_sum_harmonics, _PERIOD, 1, 1, 1),
    "*saw": partial(_sum_harmonics, 1, 1, -1, 2 / np.pi),
    "*square": partial(_sum_harmonics, 2, 1, 1, 4 / np.pi),
    "*triangle": partial(_sum_harmonics, 2, 2, -1, 8 / np.pi**2),
    "*tri": partial(_sum_harmonics, 2, 2, -1, 8 / np.pi**2),
    # The length and the levels of the two noises are judgements.
    "*noise": lambda: np.random.default_rng(0).uniform(-0.5, 0.5, 100_000),
    "*gnoise": lambda: np.random.default_rng(0).normal(0, 0.25, 100_000),
}


@cache
def built_in_sample(name: str) -> tuple[Sample, SamplerChunk]:
    """Return the sample for a built-in waveform such as `*saw`, with its root key and its loop."""
    wave = _WAVES[match_choice("built-in sample", name, _WAVES)]().astype(np.float32)[None]
    rate = round(_PERIOD * key_to_hz(60)) if wave.shape[1] == _PERIOD else 44_100
    return Sample(name, rate, wave.shape[1], 1, partial(constant, wave)), SamplerChunk(60, (0, wave.shape[1]))
