"""SFZ's oscillators, built in like `*sine` or read from a file, as looped samples whose pitch is middle C."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sampler.bank.model import Sample, constant
from sampler.bank.samples import SamplerChunk
from sampler.bank.splicing import edit_sample
from sampler.dsp import Floats, Planar
from sampler.errors import match_choice
from sampler.midi import key_to_hz

# The frames in one cycle. They hold every audible harmonic of a note two octaves below middle C.
_PERIOD = 672
WAVE_KEY = 60  # the pitch of every waveform
_RATE = round(_PERIOD * key_to_hz(WAVE_KEY))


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
    rate = _RATE if wave.shape[1] == _PERIOD else 44_100
    sample = Sample(name, rate, wave.shape[1], 1, partial(constant, wave))
    return sample, SamplerChunk(WAVE_KEY, (0, sample.frames))


def oscillator_sample(sample: Sample) -> tuple[Sample, SamplerChunk]:
    """Return the sample that plays all of `sample` as one cycle of a waveform, with its root key and loop."""
    cycle = edit_sample(sample, _resample_cycle, frames=_PERIOD, rate=_RATE)
    return cycle, SamplerChunk(WAVE_KEY, (0, _PERIOD))


def _resample_cycle(audio: Planar) -> Planar:
    """Return one cycle of a waveform with a length of `_PERIOD` frames, and without its DC offset."""
    harmonics = np.fft.rfft(audio, norm="forward")[:, : (min(audio.shape[1], _PERIOD) + 1) // 2]
    harmonics[:, 0] = 0
    return np.fft.irfft(harmonics, _PERIOD, norm="forward").astype(np.float32)
