"""Pitch shifting with formant preservation and along curves."""

import tracemalloc

import numpy as np
import pytest

import sampler
from sampler.tsm.timemap import read_curve
from tests.helpers import (
    RATE,
    cents,
    clicks_db,
    clock,
    harmonics_db,
    hit,
    level_db,
    levels_db,
    peak_hz,
    pitch_curve,
    sine,
    span,
    voiced,
)


def vowel_db(hz):
    return 20 * np.exp(-(((hz - 800) / 300) ** 2)) + 14 * np.exp(-(((hz - 2400) / 400) ** 2)) - hz / 400


@pytest.mark.parametrize(("semitones", "method"), [(-5, "auto"), (7, "auto"), (4, "wsola"), (4, "wavelet")])
def test_formants_stay_where_they_were(semitones, method):
    vowel, hz = voiced(140, vowel_db), 140 * 2 ** (semitones / 12)
    kept, moved = (sampler.shift(vowel, RATE, semitones, method, formants=f) for f in (True, False))
    wanted = vowel_db(hz * np.arange(1, 19))
    errors = [np.std(harmonics_db(span(x, 0.3, 1.3), hz, 18) - wanted) for x in (kept, moved)]
    assert errors[0] < 1.5 < 4 < errors[1]
    assert cents(peak_hz(kept, 0.8 * hz, 1.2 * hz), hz) == pytest.approx(0, abs=1)
    assert level_db(kept) == pytest.approx(level_db(vowel), abs=0.3)


def test_formants_stay_along_a_curve():
    result = sampler.shift(voiced(140, vowel_db), RATE, [(0.7, -4), (0.9, 5)], formants=True)
    for start_s, hz in ((0.2, 140 * 2 ** (-4 / 12)), (1.0, 140 * 2 ** (5 / 12))):
        levels = harmonics_db(span(result, start_s, start_s + 0.4), hz, 18)
        assert np.std(levels - vowel_db(hz * np.arange(1, 19))) < 1.5


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["auto", "wsola"])
def test_the_pitch_follows_a_curve_and_holds_beyond_its_ends(method):
    curve = np.array([(0.3, -2), (1.0, 3), (1.6, 0.5)])
    result = sampler.shift(sine(1000, 2), RATE, curve, method)
    errors = pitch_curve(result, 1000, 0.5) - 100 * np.interp(clock(2)[1:], *curve.T)
    assert np.abs(span(errors, 0.1, 1.9)).max() < 3
    assert levels_db(result) == pytest.approx(level_db(sine()), abs=0.1)
    assert clicks_db(span(result, 0.05, 1.95) * np.hanning(round(1.9 * RATE))) < -70


def test_a_curve_may_jump_and_leaves_the_timing_alone():
    audio = sine(440, 2) / 10
    audio[60_000:][:441] += hit(0.01)
    result = sampler.shift(audio, RATE, [(1, 12), (1, -7)])
    assert [peak_hz(span(result, t, t + 0.4)) for t in (0.5, 1.5)] == pytest.approx([880, 293.7], abs=0.2)
    assert (len(result), np.argmax(np.abs(result) > 0.1)) == (len(audio), pytest.approx(60_000, abs=20))


def test_what_a_curve_takes_past_nyquist_does_not_alias():
    assert level_db(span(sampler.shift(sine(15_000), RATE, [(0, 8), (1, 12)]), 0.1, 0.9)) < -80


@pytest.mark.kernels
def test_any_curve_keeps_the_length_of_any_input():
    rng = np.random.default_rng(3)
    for frames in (0, 1, 2, 17, *rng.integers(20, 3000, 25)):
        audio, points = rng.uniform(-1, 1, (frames, 2)), rng.integers(1, 5)
        curve = np.column_stack(
            [np.sort(rng.uniform(0, frames / RATE, points)), rng.uniform(-60, 60, points)]
        )
        result = sampler.shift(audio, rng.choice([400, 8000, RATE]), curve, formants=rng.random() < 0.5)
        assert result.shape == audio.shape
        assert np.abs(result).max(initial=0) < 10


@pytest.mark.parametrize(
    ("semitones", "method", "cause"),
    [
        ([1, 2, 3], "auto", r"\(seconds, semitones\) rows"),
        ([(0, 1), (2,)], "auto", r"\(seconds, semitones\) rows"),
        (np.zeros((0, 2)), "auto", r"not an array shaped \(0, 2\)"),
        ([(0.5, 0), (0.2, 1)], "auto", "curve point 2: the times must run forward"),
        ([(0, np.nan)], "auto", "curve point 1: semitones"),
        ([(0, 0), (1, 2)], "wavelet", "cannot follow a curve"),
        (61, "auto", "from -60 to 60"),
    ],
)
def test_a_bad_curve_is_named(semitones, method, cause):
    with pytest.raises(sampler.SamplerError, match=cause):
        sampler.shift(sine(), RATE, semitones, method)


def test_a_curve_that_outlasts_the_audio_is_reported(caplog):
    sampler.shift(sine(), RATE, [(0, 0), (500, 2)])
    assert "runs to 500 s" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1.5 -2\n",
        "time;semitones\r\n0;0\r\n1,5;\N{MINUS SIGN}2\r\n",
        "semitones,time_s\n0,0\n-2,1.5\n",
        "Time (s)\tPitch shift (semitones)\n0\t+0\n1.5\t-2 # down\n",
    ],
)
def test_a_curve_file_is_read_as_people_write_it(studio, text):
    assert read_curve(studio.write("curve.txt", text.encode())).tolist() == [[0, 0], [1.5, -2]]


def test_a_shift_of_five_octaves_has_bounded_memory(monkeypatch):
    """The stretched audio, at 32 times the length of the input, would take 56 MB."""
    tone = sine(100, 10)
    spilled = sampler.shift(tone, RATE, 60, "wsola")
    tracemalloc.start()
    try:
        sampler.shift(tone, RATE, 60, "wsola")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 40 * 2**20
    monkeypatch.setattr("sampler.tsm.operations._MAX_EXTRA_SAMPLES", np.inf)
    assert np.array_equal(sampler.shift(tone, RATE, 60, "wsola"), spilled)
