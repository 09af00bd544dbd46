import numpy as np
import pytest
import soundfile

from tests.helpers import RATE, bowed, clicks_db, clock, envelope, level_db, levels_db, note, span


def breathy(lead_s=0.3, swell_s=0.5):
    """Return a recording of breath noise 25 dB down, followed by a note that swells slowly."""
    breath = np.random.default_rng(0).normal(0, 0.012, round(lead_s * RATE)) * np.hanning(
        round(lead_s * RATE)
    )
    return np.concatenate([breath, bowed(seconds=2.5, attack_s=swell_s)]).astype(np.float32)


def audible_s(audio, level):
    """Return the time at which the audio first comes within 12 dB of `level`."""
    return np.argmax(20 * np.log10(envelope(audio, 0.02) + 1e-9) > level - 12) / RATE


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["wsola", "pv"])
@pytest.mark.parametrize("key", [60, 69, 78])
@pytest.mark.parametrize("length", [0.06, 0.1, 0.3])
def test_a_short_note_reaches_its_level_in_time(studio, play, method, key, length):
    bank = studio.bank(breathy(), f"tsm: {method}, fit: sustain")
    level = level_db(span(play(bank, note(key, 0, 3)), 1, 3))
    short = play(bank, note(key, 0, length))
    assert levels_db(span(short, 0, length), 0.02).max() == pytest.approx(level - 1, abs=2)
    assert clicks_db(short) < -50


def test_a_long_note_is_audible_promptly_and_keeps_its_swell(studio, play):
    audio = play(studio.bank(breathy(), "fit: sustain"), note(69, 0, 3))
    level = level_db(span(audio, 1, 3))
    assert 0.01 < audible_s(audio, level) < 0.05
    # The recording is audible 0.177 s into its linear swell, and is half way up 0.073 s later.
    assert level_db(span(audio, 0.098, 0.118)) == pytest.approx(level - 6, abs=1)


def test_all_keys_become_audible_equally_soon(studio, play):
    studio.record("a.wav", breathy(0.1, 0.1))
    studio.record("b.wav", breathy(0.6, 0.9))
    bank = studio.write(
        "b.yaml", "instruments: {it: {samples: [{file: a.wav, root: 60}, {file: b.wav, root: 61}]}}"
    )
    notes = [play(bank, note(key, 0, 3)) for key in (60, 61)]
    assert np.ptp([audible_s(audio, level_db(span(audio, 1.5, 3))) for audio in notes]) < 0.02


@pytest.mark.parametrize("fit", ["sustain", "decay"])
def test_a_sharp_attack_stays_as_it_is(studio, play, fit):
    recording = bowed(attack_s=0.01) * (1 + np.exp(-30 * clock(1.6))).astype(np.float32) / 2
    played = span(play(studio.bank(recording, f"fit: {fit}"), note(69, 0, 0.06))[:, 0], 0, 0.04)
    assert played == pytest.approx(span(recording, 0, 0.04) * 10 ** (-13.16 / 20), abs=2e-3)


def test_a_long_recording_plays_nearly_whole_before_it_repeats(studio, play):
    """The recording's pitch rises slowly, so the pitch of the output shows which part is playing."""
    t = clock(9.5)
    recording = 0.3 * np.sin(2 * np.pi * (440 * t + 0.5 * t**2)).astype(np.float32)
    audio = play(studio.bank(recording, "fit: sustain"), note(69, 0, 40))[:, 0]
    crossings = np.flatnonzero(np.diff(np.signbit(audio).astype(int)) > 0)[::200]
    positions_s = (200 * RATE / np.diff(crossings) - 440)[crossings[1:] > 10 * RATE][:-2]
    assert np.ptp(positions_s) > 6.5


@pytest.mark.parametrize(
    "name", ["chromatic/clarinet/65.flac", "chromatic/cello/51.flac", "chromatic/flute/60.flac"]
)
def test_real_short_notes_are_heard(corpus, studio, play, name):
    audio, rate = soundfile.read(corpus / name)
    bank = studio.bank(audio, "fit: sustain", rate=rate)
    level = level_db(span(play(bank, note(69, 0, 2)), 0.5, 2))
    assert levels_db(play(bank, note(69, 0, 0.1)), 0.03).max() > level - 4
