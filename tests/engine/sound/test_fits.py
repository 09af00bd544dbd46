"""Tests of the fits, which make a note of any pitch and length from one short recording."""

import numpy as np
import pytest
import soundfile

from tests.helpers import (
    RATE,
    bend,
    bowed,
    cents,
    clicks_db,
    clock,
    envelope,
    hit,
    hz,
    level_db,
    levels_db,
    note,
    peak_hz,
    pitch_curve,
    plucked,
    rpn,
    sine,
    span,
)

ONSET_S = 0.25


def rise_s(audio, key):
    """Return the time that the attack takes to rise from 10% to 90% of the body's level."""
    curve = envelope(span(audio, 0, ONSET_S + 0.3), 1 / hz(key))
    return (np.argmax(curve > 0.9 * curve[-2000]) - np.argmax(curve > 0.1 * curve[-2000])) / RATE


def sounding_s(audio, floor_db=-40):
    return np.flatnonzero(np.abs(audio[:, 0]) > np.abs(audio).max() * 10 ** (floor_db / 20))[-1] / RATE


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["wsola", "pv"])
@pytest.mark.parametrize("key", [57, 64, 69, 70, 81])
@pytest.mark.parametrize("length", [0.1, 0.6, 4, 30])
def test_a_sustained_note_of_any_length(studio, play, method, key, length):
    take = bowed(vibrato_cents=20 * (length > 0.1))  # a compressed attack moves the vibrato's phase
    audio = play(studio.bank(take, f"tsm: {method}, fit: sustain"), note(key, ONSET_S, length))
    off = ONSET_S + length
    assert not span(audio, 0, ONSET_S).any()
    assert clicks_db(audio) < -55
    assert off + 0.1 < sounding_s(audio) < off + 0.3  # the recorded release follows note-off

    # The recording's level, less 6 dB of gain, 4.15 of the usual volume and 3 of a centred pan.
    body = span(audio, ONSET_S + 0.08, off)
    assert levels_db(body, min(0.05, length - 0.08)) == pytest.approx(
        level_db(span(bowed(), 0.2, 1.2)) - 13.16, abs=1
    )
    curve, recorded = pitch_curve(audio[round(ONSET_S * RATE) :], hz(key)), pitch_curve(take, 440)
    if length < 1:
        assert span(curve, 0.03, length).mean() == pytest.approx(span(recorded, 0.03, length).mean(), abs=3)
    else:
        seconds = span(curve, 0, length)[RATE // 5 :][: (length - 1) * RATE].reshape(-1, RATE)
        assert np.average(seconds, axis=1, weights=np.hanning(RATE)) == pytest.approx(0, abs=1.5)
        assert [peak_hz(second, 1, 20) for second in seconds] == pytest.approx([5.5] * len(seconds), rel=0.05)
        assert seconds.std(axis=1) == pytest.approx(20 / 2**0.5, rel=0.15)
    if length > 0.1:
        assert rise_s(audio, key) == pytest.approx(0.064, rel=0.12)


def test_without_tsm_the_attack_and_vibrato_follow_the_pitch(studio, play):
    audio = play(studio.bank(bowed(), "tsm: none"), note(81, ONSET_S, 0.6))
    assert rise_s(audio, 81) == pytest.approx(0.032, rel=0.1)
    assert peak_hz(span(pitch_curve(audio, 880), 0.35, 0.85), 2, 30) == pytest.approx(11, rel=0.05)


@pytest.mark.parametrize("method", ["wsola", "pv"])
@pytest.mark.parametrize("semitones", [-12, 12])
@pytest.mark.parametrize(
    ("file", "root"), [("cello/C3_mf_d.wav", 60), ("flute/Flute.vib.ff.G5.stereo.aif", 79)]
)
def test_a_real_recording_holds_for_thirty_seconds(corpus, studio, play, method, semitones, file, root):
    recording = soundfile.read(corpus / "notes" / file, frames=round(1.9 * RATE))[0]
    audio = play(
        studio.bank(recording, f"tsm: {method}, fit: sustain", f"root: {root}"), note(root + semitones, 0, 30)
    )
    body = span(audio, 0.5, 30)
    assert levels_db(body, 0.25) == pytest.approx(level_db(body), abs=3)
    recorded = span(pitch_curve(recording, hz(root)), 0.4, 1.8).mean()
    assert pitch_curve(body, hz(root + semitones)).mean() == pytest.approx(recorded, abs=3)


def test_a_short_note_is_the_start_of_a_long_one(studio, play):
    bank = studio.bank(bowed())
    short, long = (span(play(bank, note(74, 0, length)), 0, 0.29) for length in (0.3, 5))
    assert level_db(short - long) < level_db(long) - 50


def test_a_swelling_body_is_held_level(studio, play):
    audio = play(studio.bank(bowed() * 10 ** (clock(1.6) * 5 / 20) / 2, "fit: sustain"), note(69, 0, 10))
    assert np.ptp(levels_db(span(audio, 0.5, 10))) < 1.5


def test_the_bank_may_mark_the_body(studio, play):
    recording = np.concatenate([sine(440, 0.5), sine(660, 0.5), sine(880, 0.3)])
    audio = play(
        studio.bank(recording, "", "root: 69, attack_end_s: 0.5, release_start_s: 1"), note(69, 0, 3)
    )
    heard = [peak_hz(span(audio, at, at + 0.15)) for at in (0.2, 0.7, 2.8, 3.06)]
    assert heard == pytest.approx([440, 660, 660, 880], abs=2)


@pytest.mark.parametrize("key", [57, 81])
@pytest.mark.parametrize("settings", ["fit: decay, tsm: wsola", "tsm: pv", "shift: wavelet", "tsm: hpss"])
def test_a_decay_keeps_its_recorded_rate_until_note_off(studio, play, key, settings):
    audio = play(studio.bank(plucked(), settings), note(key, 0, 0.8))
    assert level_db(span(audio, 0.2, 0.3)) - level_db(span(audio, 0.7, 0.8)) == pytest.approx(20, abs=1)
    assert level_db(audio[round(0.95 * RATE) :]) < level_db(span(audio, 0.7, 0.8)) - 35
    assert abs(cents(peak_hz(span(audio, 0.1, 0.8)), hz(key))) < 1


@pytest.mark.parametrize("key", [60, 69, 76])
@pytest.mark.parametrize("length", [0, 0.05, 2])
def test_a_oneshot_plays_whole(studio, play, key, length):
    audio = play(studio.bank(hit(0.6), "drums: true"), note(key, 0, length, channel=10))
    assert sounding_s(audio) == pytest.approx(0.39, abs=0.04)


@pytest.mark.parametrize("length", [0.2, 5])
def test_stretch_scales_the_whole_recording(studio, play, length):
    audio = play(studio.bank(np.append(sine(440, 0.5), sine(660, 0.5)), "fit: stretch"), note(81, 0, length))
    assert sounding_s(audio) == pytest.approx(length, abs=0.003)
    halves = [peak_hz(span(audio, a * length, (a + 0.3) * length)) for a in (0.1, 0.6)]
    assert halves == pytest.approx([880, 1320], rel=0.003)


@pytest.mark.parametrize("fit", ["sustain", "stretch", "oneshot"])
@pytest.mark.parametrize("share", [-1, 1])
def test_a_bend_changes_the_pitch_and_not_the_length(studio, play, fit, share):
    bank = studio.bank(bowed(vibrato_cents=0), f"fit: {fit}")
    straight, bent = (play(bank, rpn(0, 7), note(69, 0, 1.2), bend(s, 0.2)) for s in (0, share))
    assert cents(peak_hz(span(bent, 0.4, 1)), 440) == pytest.approx(700 * share, abs=1)
    assert sounding_s(bent) == pytest.approx(sounding_s(straight), abs=0.1)
    assert clicks_db(bent) < -55


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["none", "wsola", "pv"])
@pytest.mark.parametrize("key", [50, 76])
def test_a_loop_repeats_without_a_click_or_a_dip(studio, play, method, key):
    bank = studio.bank(
        bowed(vibrato_cents=0), f"tsm: {method}", "root: 69, loop_start_s: 0.5, loop_end_s: 0.75"
    )
    body = span(play(bank, note(key, 0, 8)), 0, 8)
    assert np.ptp(envelope(body, 10 / hz(key))[RATE : -RATE // 2]) < 0.02 * body.std()
    assert clicks_db(body) < -70
    assert abs(cents(peak_hz(body), hz(key))) < 0.2


def test_an_instrument_may_be_a_chorus(studio, play):
    audio = play(studio.bank(sine(1760), "chorus: {voices: 3, detune_cents: 20}", "root: 93"), note(93, 0, 3))
    heard = [
        cents(peak_hz(audio, low, high), 1760) for low, high in ((1700, 1750), (1755, 1765), (1770, 1800))
    ]
    assert heard == pytest.approx([-16.6, 0, 20], abs=0.7)
