"""The length, pitch, level and timing that `stretch`, `shift`, `separate` and `chorus` give."""

import logging

import numpy as np
import pytest

import sampler
from sampler.dsp.windows import WINDOWS, make_window
from sampler.tsm.methods import METHODS
from tests.helpers import (
    RATE,
    bowed,
    cents,
    clock,
    hit,
    level_db,
    levels_db,
    peak_hz,
    sine,
    span,
    spectrum_db,
)

ALL = ("auto", *METHODS)
KEEP_TONES = ("auto", "wsola", "pv", "hpss")


def beats(times_s, seconds):
    audio = np.zeros(round(seconds * RATE), np.float32)
    for seed, at in enumerate(times_s):
        audio[round(at * RATE) :][:441] = hit(0.01, seed)
    return audio


def distance_db(audio, ideal):
    got, wanted = (
        np.abs(np.fft.rfft(x[: len(x) // 1024 * 1024].reshape(-1, 1024) * np.hanning(1024)))
        for x in (audio, ideal)
    )
    return 20 * np.log10(np.linalg.norm(got - wanted) / np.linalg.norm(wanted))


@pytest.mark.kernels
@pytest.mark.parametrize("method", ALL)
def test_the_length_is_exact_for_any_input_and_settings(method):
    rng = np.random.default_rng(1)
    for frames in (0, 1, 2, 3, 17, *rng.integers(20, 6000, 40)):
        shape, factor = (frames, *[(), (1,), (2,), (5,)][rng.integers(4)]), 50 ** rng.uniform(-1, 1)
        settings = {"frame_ms": 10 ** rng.uniform(0, 2.3), "overlap": rng.uniform(0, 0.95)}
        settings |= {"window": rng.choice(list(WINDOWS)), "tolerance_ms": rng.uniform(0, 30)}
        audio = rng.uniform(-1, 1, shape) * (rng.random(shape) < rng.choice([1, 0.002]))
        result = sampler.stretch(
            audio, rng.choice([8000, RATE]), factor, method, **settings if rng.random() < 0.5 else {}
        )
        assert (result.shape, result.dtype) == ((round(frames * factor), *shape[1:]), np.float32)
        assert np.abs(result).max(initial=0) < 10


@pytest.mark.kernels
@pytest.mark.parametrize("method", ALL)
def test_any_increasing_map_gives_its_length(method):
    rng = np.random.default_rng(2)
    audio = beats([0.05, 0.2, 0.21, 0.4], 0.5) + 0.05 * sine(seconds=0.5)
    for _ in range(15):
        steps = 10 ** rng.uniform(-5, -0.7, (2, rng.integers(1, 9)))
        source, target = np.cumsum(steps[0]) / steps[0].sum() * 0.5, np.cumsum(steps[1])
        result = sampler.stretch(audio, RATE, sampler.TimeMap(source, target), method)
        assert len(result) == round(target[-1] * RATE)
        assert np.abs(result).max(initial=0) < 2


@pytest.mark.parametrize("method", ALL)
def test_factor_one_returns_the_input_and_silence_stays_silent(method):
    assert np.array_equal(sampler.stretch(hit(), RATE, 1, method), hit())
    assert not sampler.stretch(np.zeros((9000, 2)), RATE, 2.3, method).any()


@pytest.mark.parametrize("method", KEEP_TONES)
@pytest.mark.parametrize("factor", [1 / 50, 0.37, 0.9, 1.5, 4, 50])
def test_a_steady_tone_keeps_its_pitch_and_level(method, factor):
    for frequency in 55 * 2 ** np.random.default_rng(round(100 * factor)).uniform(0, 6.5, 3):
        tone = sine(frequency, max(1 / factor, 0.3))
        result = sampler.stretch(tone, RATE, factor, method)
        assert abs(cents(peak_hz(result), frequency)) < 1
        assert levels_db(result, round(0.1 * frequency) / frequency) == pytest.approx(level_db(tone), abs=0.5)


@pytest.mark.parametrize("method", KEEP_TONES)
@pytest.mark.parametrize("window", WINDOWS)
def test_a_pure_tone_is_close_to_its_ideal(method, window):
    assert distance_db(sampler.stretch(sine(), RATE, 2, method, window=window), sine(seconds=2)) < -33


def test_ola_breaks_a_pure_tone():
    assert distance_db(sampler.stretch(sine(), RATE, 2, "ola"), sine(seconds=2)) > -10


@pytest.mark.parametrize("method", ["auto", "ola", "wsola", "pv", "hpss"])
@pytest.mark.parametrize("factor", [0.5, 2, 5])
def test_an_impulse_comes_once_at_its_ideal_place(method, factor):
    impulse = np.zeros(RATE, np.float32)
    impulse[20_000] = 1
    result = sampler.stretch(impulse, RATE, factor, method)
    assert abs(np.argmax(result) - 20_000 * factor) <= 1
    assert (result.max(), (result**2).sum()) == pytest.approx((1, 1), abs=0.02)


def test_without_transient_preservation_an_attack_is_repeated():
    audio = beats([0.3], 0.6)
    kept, repeated = (sampler.stretch(audio, RATE, 4, "ola", transients=t) for t in (True, False))
    assert (kept**2).sum() == pytest.approx((audio**2).sum(), rel=0.01)
    assert (repeated**2).sum() > 2 * (audio**2).sum()


@pytest.mark.parametrize("method", KEEP_TONES)
def test_quickly_alternating_tones_keep_their_order_and_timing(method):
    frequencies = np.where(clock(1) // 0.0625 % 2, 660, 440)
    result = sampler.stretch(np.sin(2 * np.pi * np.cumsum(frequencies) / RATE) / 2, RATE, 2, method)
    heard = [peak_hz(span(result, (n + 0.25) / 8, (n + 0.75) / 8)) for n in range(16)]
    assert heard == pytest.approx([440, 660] * 8, rel=0.01)


def test_phase_locking_keeps_the_level_of_a_tone_in_noise():
    tone = bowed(seconds=2)
    audio = tone + 0.01 * np.random.default_rng(0).standard_normal(len(tone))
    locked, plain = (sampler.stretch(audio, RATE, 2, method, frame_ms=46) for method in ("pv", "pv-plain"))
    errors = [abs(level_db(span(x, 0.6, 3.4)) - level_db(span(tone, 0.3, 1.7))) for x in (locked, plain)]
    assert errors[0] < 0.2 < 1 < errors[1]


@pytest.mark.parametrize(("name", "hop"), [("hann", 512), ("hamming", 512), ("blackman", 256)])
def test_overlapped_windows_sum_to_a_constant(name, hop):
    assert np.ptp(make_window(name, 1024).reshape(-1, hop).sum(axis=0)) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_the_stereo_image_holds(method):
    left = bowed() + np.resize(hit(), len(bowed())) / 10
    result = sampler.stretch(np.column_stack([left, -0.5 * left]), RATE, 1.7, method)
    assert result[:, 1] == pytest.approx(-0.5 * result[:, 0], abs=1e-4)


def test_a_map_puts_each_moment_at_its_time():
    result = sampler.stretch(beats([0.2, 0.5, 0.9], 1), RATE, sampler.TimeMap([0.2, 0.5], [0.6, 0.75]))
    assert len(result) == 1.25 * RATE
    assert np.abs(result - beats([0.6, 0.75, 1.15], 1.25)).max() < 1e-3


@pytest.mark.parametrize(
    "points", [([1, 1], [1, 2]), ([1, 2], [2, 1]), ([0], [1]), ([1], [np.nan]), ([1, 2], [1])]
)
def test_a_map_that_does_not_increase_is_refused(points):
    with pytest.raises(sampler.SamplerError, match="time map"):
        sampler.TimeMap(*points)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((sine(), RATE, 0), "factor"),
        ((sine(), RATE, 1e9), "factor"),
        ((sine(), 0, 2), "sample rate"),
        ((sine(), RATE, 2, "wsolla"), 'did you mean "wsola"'),
        ((sine(), RATE, 2, "pv:overlap=1"), "overlap"),
        ((sine(), RATE, sampler.TimeMap([5], [6])), "reads up to 5 s"),
        ((np.zeros((2, RATE)), RATE, 2), "shaped"),
        ((np.zeros(9, np.int16), RATE, 2), "floating"),
        ((np.full(9, np.nan), RATE, 2), "NaN"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(sampler.SamplerError, match=cause):
        sampler.stretch(*arguments)


def test_auto_suits_the_material_and_says_why(caplog):
    def chosen(audio):
        sampler.stretch(audio, RATE, 2)
        _, method, _, frame_ms, *why = caplog.messages[-1].split()
        assert len(why) > 3
        return method, float(frame_ms)

    caplog.set_level(logging.INFO, "sampler")
    drums = beats(np.arange(0.1, 1.5, 0.2), 1.6)
    assert chosen(drums)[0] == "ola"
    assert chosen(drums + 0.03 * (sine(311, 1.6) + sine(440, 1.6)))[0] == "hpss"
    assert chosen(bowed(45, vibrato_cents=0))[1] > 60 > 25 > chosen(bowed(600, vibrato_cents=40))[1]


@pytest.mark.parametrize("method", [*KEEP_TONES, "wavelet"])
@pytest.mark.parametrize("semitones", [-12, -0.3, 7])
def test_a_shift_moves_the_pitch_and_keeps_the_length_and_level(method, semitones):
    result = sampler.shift(sine(443, 2), RATE, semitones, method)
    assert len(result) == 2 * RATE
    assert cents(peak_hz(result), 443) == pytest.approx(100 * semitones, abs=1)
    assert levels_db(span(result, 0.5, 1.5)) == pytest.approx(level_db(sine()), abs=0.5)


@pytest.mark.kernels
@pytest.mark.parametrize("frames", [0, 1, 30_000])
def test_the_wavelet_frame_reconstructs_its_input(frames):
    noise = np.random.default_rng(0).uniform(-1, 1, (frames, 2))
    assert ((sampler.shift(noise, RATE, 0, "wavelet") - noise) ** 2).sum() <= 1e-10 * (noise**2).sum()


def test_correcting_the_wavelets_phases_stops_their_beating():
    plain, corrected = (
        sampler.shift(sine(443, 3), RATE, 2, method) for method in ("wavelet-plain", "wavelet")
    )
    assert np.ptp(levels_db(span(corrected, 0.5, 2.5))) < 0.3 < 3 < np.ptp(levels_db(span(plain, 0.5, 2.5)))


@pytest.mark.parametrize("method", ["wavelet", "wavelet-plain"])
def test_wavelets_shift_a_real_violin_by_a_whole_tone(corpus, method):
    import soundfile

    def centre_hz(audio, near):
        frequencies, levels = spectrum_db(audio)
        return np.average(frequencies, weights=10 ** (levels / 10) * (np.abs(frequencies / near - 1) < 0.04))

    violin = soundfile.read(corpus / "notes/violin-section/127_440.00000.wav", frames=4 * RATE)[0]
    result = sampler.shift(violin, RATE, 2, method)
    assert result.shape == violin.shape
    assert cents(centre_hz(result, 493.9), centre_hz(violin, 440)) == pytest.approx(200, abs=5)


@pytest.mark.kernels
@pytest.mark.parametrize("filter", ["median", "mean"])
@pytest.mark.parametrize("mask", ["soft", "binary"])
def test_separated_parts_add_up_and_match_their_sources(filter, mask):
    tones, drums = 0.1 * bowed(seconds=2, vibrato_cents=0), beats(np.arange(0.1, 1.9, 0.3), 2)
    harmonic, percussive = sampler.separate(tones + drums, RATE, filter=filter, mask=mask)
    assert harmonic + percussive == pytest.approx(tones + drums, abs=1e-6)
    assert min(np.corrcoef(harmonic, tones)[0, 1], np.corrcoef(percussive, drums)[0, 1]) > 0.9


def test_a_chorus_adds_detuned_copies_at_the_same_level():
    result = sampler.chorus(sine(2000, 3), RATE, detune_cents=20)
    heard = [
        cents(peak_hz(result, low, high), 2000) for low, high in ((1950, 1990), (1995, 2005), (2010, 2050))
    ]
    assert heard == pytest.approx([-16.6, 0, 20], abs=0.5)
    assert (len(result), level_db(result)) == pytest.approx((3 * RATE, level_db(sine())), abs=0.5)
