"""A recording's vibrato can be scaled, continues across slurs, and is deepened by the wheel."""

import numpy as np
import pytest

import sampler
from sampler.analysis.vibrato import detect_vibrato
from tests.helpers import RATE, bowed, cc, clicks_db, clock, envelope, hz, note, pitch_curve, span

pytestmark = pytest.mark.kernels
NOTE = bowed(seconds=3, vibrato_cents=25)


def depth(audio, start_s, end_s, key=69):
    return np.sqrt(2) * pitch_curve(audio, hz(key))[round(start_s * RATE) : round(end_s * RATE)].std()


@pytest.mark.parametrize("share", [0, 0.5, 1, 2])
@pytest.mark.parametrize("key", [62, 69, 76])
def test_the_key_scales_the_recorded_depth(studio, play, share, key):
    audio = play(studio.bank(NOTE, f"vibrato: {share}"), note(key, 0, 6))
    assert depth(audio, 0.4, 5.9, key) == pytest.approx(25 * share, abs=2)
    assert clicks_db(audio, 12_000) < -55


def test_a_looped_recordings_vibrato_is_removed_on_every_turn_of_the_loop(studio, play):
    seamless = bowed(440 / 1.000052, 3, vibrato_cents=25)  # The loop then holds exactly 880 periods.
    bank = studio.bank(seamless, "tsm: none, vibrato: 0", "root: 69, loop_start_s: 0.4, loop_end_s: 2.4")
    assert np.abs(pitch_curve(play(bank, note(69, 0, 9)), 440)[RATE // 2 : 8 * RATE]).max() < 5


def test_a_flutes_swing_in_level_is_scaled_too(studio, play):
    flute = bowed(seconds=3, vibrato_cents=0) * 10 ** (3 * np.sin(2 * np.pi * 5 * clock(3)) / 20)
    levels = (
        envelope(span(play(studio.bank(flute, f"vibrato: {n}"), note(69, 0, 2)), 0.4, 1.9), 0.025)
        for n in (0, 1)
    )
    flat, recorded = (20 * np.log10(level[2000:-2000]).std() for level in levels)
    assert flat < 0.4 and recorded > 1.8


def test_a_controller_sets_the_depth_and_starts_as_recorded(studio, play):
    audio = play(studio.bank(NOTE, "vibrato: cc1"), note(69, 0, 4.5), cc(1, 0, 1.5), cc(1, 127, 3))
    assert [depth(audio, at, at + 1) for at in (0.4, 1.7, 3.2)] == pytest.approx([25, 0, 50], abs=2.5)


def test_the_wheel_deepens_the_recorded_vibrato_without_beating(studio, play):
    slower = np.interp(np.arange(0, len(NOTE), 0.85), np.arange(len(NOTE)), NOTE)
    audio = play(studio.bank(slower, sample="root: 66.186"), cc(1, 64), note(69, 0, 3))
    assert [depth(audio, at, at + 0.43) for at in np.arange(0.5, 2.5, 0.2)] == pytest.approx([50] * 10, abs=4)


@pytest.mark.parametrize("at", [0.5, 0.55, 0.6, 0.64])
def test_the_vibrato_continues_across_a_slur(studio, play, at):
    audio = play(studio.bank(NOTE, "legato: true"), note(69, 0, at), note(72, at, 1))

    def phase(key, start_s):
        frames = np.arange(round(start_s * RATE), round((start_s + 2 / 5.5) * RATE))
        return pitch_curve(audio, hz(key), 0.1)[frames] @ np.exp(-2j * np.pi * 5.5 * frames / RATE)

    assert abs(np.angle(phase(72, at + 0.05) / phase(69, at - 0.42))) < 0.5


def test_under_phrasing_it_grows_and_differs_from_note_to_note(studio, play):
    audio = play(studio.bank(NOTE, "phrasing: 1"), *(note(69, 1.3 * n, 1.2) for n in range(8)))
    early, late = (
        np.array([depth(audio, 1.3 * n + at, 1.3 * n + at + 0.18) for n in range(8)]) for at in (0.1, 0.6)
    )
    assert (late > 1.2 * early).all() and late.std() > 2


def test_noise_and_steady_tones_have_no_vibrato():
    noise = np.random.default_rng(0).normal(0, 0.1, 2 * RATE).astype(np.float32)
    assert [
        detect_vibrato(audio[None, RATE // 4 : RATE], RATE, 440) for audio in (noise, bowed(vibrato_cents=0))
    ] == [None] * 2
    assert detect_vibrato(NOTE[None, RATE // 4 : 2 * RATE], RATE, 440).hz == pytest.approx(5.5, abs=0.1)


@pytest.mark.parametrize(("value", "message"), [("3", "from 0 to 2"), ("wheel", "or a controller from cc1")])
def test_a_bad_value_is_refused(studio, value, message):
    with pytest.raises(sampler.SamplerError, match=message):
        sampler.load_bank(studio.bank(NOTE, f"vibrato: {value}"))


def test_a_controller_adds_a_vibrato_to_a_recording_that_has_none(studio, play):
    audio = play(studio.bank(bowed(vibrato_cents=0), "vibrato: cc1"), note(69, 0, 3), cc(1, 127, 1.5))
    assert [depth(audio, at, at + 1) for at in (0.4, 1.7)] == pytest.approx([0, 50], abs=2.5)
