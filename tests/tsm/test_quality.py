"""Stretching what is difficult in real recordings: gliding voices, noise, masked attacks, short clips."""

import numpy as np
import pytest
import scipy.signal

import sampler
from sampler.analysis.onsets import find_onsets_in_buffer
from sampler.analysis.vocal import STEP_S, track_vocal
from sampler.dsp.buffer import AudioBuffer
from tests.helpers import RATE, cents, clock, hit, hz, level_db, levels_db, plucked, sine, span


def speech_hz(t):
    return 130 * 2 ** (0.3 * np.sin(2 * np.pi * 1.3 * t) + 0.05 * np.sin(2 * np.pi * 4.1 * t))


def spoken(seconds=1.5):
    """Return a speech-like sound: one sharp pulse in each period, a wandering pitch and some breath noise."""
    phase = 2 * np.pi * np.cumsum(speech_hz(clock(seconds))) / RATE
    return 0.01 * sum(np.cos(n * phase) for n in range(1, 25)) + 0.002 * noise(seconds)


def noise(seconds):
    return np.random.default_rng(0).standard_normal(round(seconds * RATE))


def chord(seconds):
    return sum(sine(hz(key), seconds) for key in (57, 61, 64, 71)) / 4


def crest_db(audio):
    return 10 * np.log10(np.mean(audio**4) / np.mean(audio**2) ** 2)


@pytest.mark.kernels
@pytest.mark.parametrize("factor", [0.7, 1.8])
def test_a_gliding_voice_keeps_its_pulses(factor):
    kept, smeared = (sampler.stretch(spoken(), RATE, factor, voice=voice) for voice in (None, False))
    assert crest_db(spoken()) - crest_db(kept) < 1 < 2 < crest_db(spoken()) - crest_db(smeared)


def test_a_stretched_voice_follows_its_pitch():
    voice = track_vocal(AudioBuffer(sampler.stretch(spoken(), RATE, 2)[None]), RATE)
    errors = cents(voice.hz, speech_hz(np.arange(len(voice.hz)) * STEP_S / 2))[40:-40]
    assert np.abs(errors).mean() < 4


def test_speech_is_a_voice_but_chords_steady_notes_and_noise_are_not():
    def share(audio):
        return track_vocal(AudioBuffer(audio.astype(np.float32)[None]), RATE).present.mean()

    assert [share(x) for x in (spoken(), chord(1), plucked(110), noise(1))] == [1, 0, 0, 0]


def test_noise_that_starts_at_full_level_is_not_comb_filtered():
    result = sampler.stretch(0.1 * noise(3), RATE, 1.6)
    assert np.ptp(10 * np.log10(scipy.signal.welch(result, nperseg=2048)[1][10:500])) < 4


def test_griffin_lim_steps_restore_the_level_of_noise():
    lost = [-20 - level_db(sampler.stretch(0.1 * noise(1), RATE, 1.6, iterations=n)) for n in (0, 1, 4)]
    assert lost[0] > 0.5 > 0.35 > lost[1] > lost[2] > 0


def test_a_hit_under_a_loud_chord_is_found_and_stays_sharp():
    audio = chord(1) + sine(9000) / 2
    audio[20_000:][:2205] += hit(0.05) / 5
    plain, masked = (
        find_onsets_in_buffer(AudioBuffer(audio[None]), RATE, masked=m)[1:] for m in (False, True)
    )
    assert (len(plain), masked) == (0, pytest.approx([20_000], abs=300))
    band = scipy.signal.butter(8, (2000, 6000), "band", fs=RATE, output="sos")
    before, after = levels_db(scipy.signal.sosfilt(band, sampler.stretch(audio, RATE, 3))[59_118:], 0.01)[
        :3:2
    ]
    assert after - before > 20


@pytest.mark.parametrize("method", ["auto", "pv", "hpss", "wsola"])
@pytest.mark.parametrize("frames", [100, 300, 2000])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_very_short_clip_keeps_its_level(method, frames, factor):
    clip = sine(2000)[:frames]
    assert level_db(sampler.stretch(clip, RATE, factor, method)) == pytest.approx(level_db(clip), abs=0.5)


def test_hpss_keeps_the_level_of_a_voice_and_of_noise():
    for audio in (spoken(), 0.1 * noise(1)):
        assert level_db(sampler.stretch(audio, RATE, 1.01, "hpss")) == pytest.approx(
            level_db(audio), abs=0.15
        )


def test_hpss_disturbs_the_tones_under_a_hit_less_than_pv_does():
    def mixture(factor):
        audio = 0.1 * chord(factor)
        audio[round(0.5 * factor * RATE) :][:441] += hit(0.01)
        return audio

    def error(method):
        pair = sampler.stretch(mixture(1), RATE, 2, method), mixture(2)
        got, wanted = (np.abs(scipy.signal.stft(span(x, 0.8, 1.2), nperseg=1024)[2]) for x in pair)
        return level_db(got - wanted)

    assert error("hpss") < error("pv") - 1


@pytest.mark.kernels
@pytest.mark.parametrize("setting", [{"filter": "mean"}, {"mask": "binary"}, {"filter_length": 5}])
def test_hpss_takes_the_options_of_its_separation(setting):
    audio = 0.1 * chord(0.5) + np.pad(hit(0.25), (RATE // 4, 0))
    usual, other = (sampler.stretch(audio, RATE, 1.5, "hpss", **given) for given in ({}, setting))
    assert level_db(other) == pytest.approx(level_db(usual), abs=1)
    assert level_db(other - usual) > level_db(usual) - 50


@pytest.mark.parametrize(
    ("tsm", "cause"),
    [("hpss:filter_length=4", "odd"), ("pv:iterations=1.5", "whole"), ("hpss:mask=sof", 'mean "soft"')],
)
def test_bad_settings_are_named(tsm, cause):
    with pytest.raises(sampler.SamplerError, match=cause):
        sampler.stretch(sine(), RATE, 2, tsm)
