"""Stretching a loop, whose end must still join its start."""

import numpy as np
import pytest

import sampler
from tests.helpers import RATE, clicks_db, hit, level_db, levels_db, peak_hz, sine

PARTIALS = (220, 331, 587, 1243)  # whole cycles in a second


def twice(loop):
    return np.concatenate([loop, loop]) * np.hanning(2 * len(loop))


@pytest.mark.parametrize("factor", [0.61, 1.373, sampler.TimeMap([0.4], [0.913])])
def test_a_chord_crosses_the_loop_point_without_a_click_or_a_dip(factor):
    chord = sum(sine(hz) for hz in PARTIALS) / 4
    looped, plain = (sampler.stretch(chord, RATE, factor, loop=loop) for loop in (True, False))
    assert len(looped) == len(plain)
    assert clicks_db(twice(looped)) < -70 < -45 < clicks_db(twice(plain))
    frames = np.lib.stride_tricks.sliding_window_view(np.tile(looped, 2), 4410)[::1000] * np.hanning(4410)
    for hz in PARTIALS:
        levels = np.abs(frames @ np.exp(2j * np.pi * hz * np.arange(4410) / RATE))
        assert levels == pytest.approx(np.median(levels), rel=0.03)


@pytest.mark.parametrize("method", ["wsola", "hpss"])
def test_other_methods_loop_too(method):
    looped = sampler.stretch(sine(331), RATE, 1.373, method, loop=True)
    assert clicks_db(twice(looped)) < -70
    assert peak_hz(looped) == pytest.approx(331, abs=0.5)


def test_noise_keeps_its_level_across_the_loop_point():
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (RATE, 2))
    assert np.ptp(levels_db(sampler.stretch(noise, RATE, 1.5, loop=True), 0.1)) < 0.8


def test_a_beat_keeps_its_downbeat_and_a_decay_wraps_round():
    beat = np.roll(np.pad(hit(0.3), (0, RATE - round(0.3 * RATE))), -RATE // 10) / 4
    beat[:441] += hit(0.01, 1)
    looped = sampler.stretch(beat, RATE, 1.5, loop=True)
    assert np.correlate(looped[:445], beat[4:441]).max() == pytest.approx(beat[4:441] @ beat[4:441], rel=0.05)
    assert level_db(looped[900:1800]) == pytest.approx(level_db(looped[-900:]) - 6, abs=2)


@pytest.mark.kernels
@pytest.mark.parametrize("frames", [0, 1, 5, 300, 5000])
@pytest.mark.parametrize("factor", [0.01, 0.7, 1, 9])
def test_a_loop_of_any_length_has_its_exact_length(frames, factor):
    result = sampler.stretch(sine(441)[:frames], RATE, factor, loop=True)
    assert len(result) == round(frames * factor)
    assert np.abs(result).max(initial=0) < 1
