"""`bank new` on notes that ring into each other, and on notes that were cut off while they rang."""

import numpy as np
import pytest
import soundfile

import sampler
from sampler.midi import parse_note
from tests.helpers import (
    RATE,
    bowed,
    clicks_db,
    clock,
    hit,
    hz,
    levels_db,
    note,
    peak_hz,
    sine,
    span,
    tone_db,
)
from tests.takes import C_MAJOR, overlapped, recorded, string, tine


def roots_in_time_order(instrument):
    samples = sorted(instrument["samples"], key=lambda sample: sample.get("start_s", 0))
    return [parse_note(sample["root"]) for sample in samples]


@pytest.mark.parametrize(("sound", "keys"), [(tine, C_MAJOR), (string, [64, 62, 60, 59, 57, 55, 53, 52])])
def test_a_ringing_scale_gets_its_roots_and_each_note_is_freed_of_the_last(studio, new, play, sound, keys):
    take = overlapped([sound(key) for key in keys], 0.36)
    instruments, messages = new(studio.record("take.wav", take))
    assert (roots_in_time_order(instruments["take"]), instruments["take"]["fit"]) == (keys, "decay")
    assert "warning" not in messages and sampler.check_bank(studio.folder / "bank.yaml") == []
    for n in (1, 2, 5):
        before = span(take, 0.5 + 0.36 * n, 0.82 + 0.36 * n)
        after = span(play(studio.folder / "bank.yaml", note(keys[n], 0, 1)), 0, 0.32)
        was_db, is_db = (tone_db(each, keys[n - 1]) - tone_db(each, keys[n]) for each in (before, after))
        assert was_db > -12 and is_db < was_db - 20


def test_a_note_that_is_struck_again_keeps_its_partials(studio, new, play):
    keys = [60, 60, 60, 64, 64, 67]
    # A string's earlier vibration ends when it is struck again.
    sounds = [span(string(key), 0, 0.5 if key in keys[n + 1 :] else 4) for n, key in enumerate(keys)]
    instruments, _ = new(studio.record("take.wav", overlapped(sounds, 0.5)))
    assert roots_in_time_order(instruments["take"]) == keys
    played = play(studio.folder / "bank.yaml", *(note(60, n, 0.4) for n in range(3)))
    assert [peak_hz(span(played, n, n + 0.4)) for n in range(3)] == pytest.approx([hz(60)] * 3, rel=0.01)


def test_a_faint_knock_beside_a_ringing_scale_is_left_out(studio, new):
    sounds = [0.07 * tine(95), *(tine(key) for key in C_MAJOR[:6])]
    instruments, messages = new(studio.record("take.wav", overlapped(sounds, 0.5)))
    assert roots_in_time_order(instruments["take"]) == C_MAJOR[:6] and "noises, not notes" in messages


def test_tongued_notes_in_a_room_are_held_and_not_continued(studio, new):
    sounds = [bowed(hz(key), 0.62, 0.01, 0) for key in C_MAJOR[:8]]
    for sound in sounds:
        sound[: RATE // 20] += 0.3 * hit(0.05)
    (instrument,) = new(studio.record("take.wav", overlapped(sounds, 0.45)))[0].values()
    assert (roots_in_time_order(instrument), instrument["fit"]) == (C_MAJOR[:8], "sustain")
    assert not any("ring_out_s" in sample for sample in instrument["samples"])


def level_errors_db(studio, new, play, notes):
    """Cut `notes` at 0.4 s, and yield how far each one's level over 2 s is from the uncut one's."""
    for key, audio in notes.items():
        studio.record(f"cut/{key}.wav", span(audio, 0, 0.4))
    new(studio.folder / "cut")
    for key, audio in notes.items():
        played = play(studio.folder / "bank.yaml", note(key, 0, 2.2))[:, 0]
        ours, real = (levels_db(span(each, 0, 2), 0.1) for each in (played, audio))
        around_cut = (span(each, 0.15, 0.65) * np.hanning(RATE // 2) for each in (played, audio))
        click_db, real_db = map(clicks_db, around_cut)
        assert click_db < max(real_db + 3, -80)
        yield np.abs(ours - ours[1] - (real - real[1]))[4:].mean()


def test_a_cut_note_goes_on_at_its_own_rate_of_decay(studio, new, play):
    assert max(level_errors_db(studio, new, play, {key: tine(key) for key in (60, 67, 74)})) < 1.5


def test_real_piano_notes_that_are_cut_follow_the_uncut_ones(corpus, studio, new, play):
    names = ("C2", "C3", "A3", "D#4")
    notes = {parse_note(name): recorded(corpus / f"notes/piano/{name}vH.flac") for name in names}
    assert np.mean(list(level_errors_db(studio, new, play, notes))) < 4


def test_a_sample_is_not_continued_unless_it_asks(studio, play):
    played = play(studio.bank(span(string(57), 0, 0.4), "fit: decay", "root: 57"), note(64, 0, 2))
    assert span(played, 0.3, 0.35).any() and not span(played, 0.5, 2).any()


@pytest.mark.parametrize(("settings", "key", "channel"), [("", 64, 1), ("drums: true", 57, 10)])
def test_a_sample_that_asks_is_continued_and_dies_away(studio, play, settings, key, channel):
    cut = span(bowed(hz(57), 1, 0.002, 0), 0, 0.6) * 10 ** (-0.15 * clock(0.6))  # It could be a held note.
    bank = studio.bank(cut, settings, f"root: 57, keys: {key}, ring_out_s: 4")
    played = play(bank, note(key, 0, 3, channel=channel))
    first_db, later_db, last_db = (levels_db(span(played, at, at + 0.1), 0.1)[0] for at in (0.4, 1.2, 2.4))
    assert first_db - 30 < last_db < later_db - 1 < first_db - 2
    assert peak_hz(span(played, 1, 1.5)) == pytest.approx(hz(key), rel=0.003)


def test_a_note_that_died_away_is_not_continued(studio, new):
    path = studio.folder / "C4.wav"
    soundfile.write(path, string(60) * 10 ** (-clock(4)), RATE)
    assert "ring_out_s" not in new(path)[0]["C4"]["samples"][0]


def test_one_note_whose_strings_beat_is_not_split(studio, new):
    beating = (sine(hz(84), 5) + 0.9 * sine(hz(84) + 1.4, 5)) * 10 ** (-0.7 * clock(5)) / 6
    beating[: RATE // 5] += hit(0.2) + sine(hz(84), 0.2) * 10 ** (-10 * clock(0.2))
    assert len(new(studio.record("C6.wav", beating + 1e-4 * hit(5)))[0]["C6"]["samples"]) == 1


def test_a_note_starts_after_the_faint_noise_before_it(studio, new):
    audio = np.concatenate([0.03 * hit(0.3), string(48)])
    (sample,) = new(studio.record("C3.wav", audio))[0]["C3"]["samples"]
    assert sample["start_s"] == pytest.approx(0.298, abs=0.004)


def test_a_note_with_two_knocks_after_it_is_not_a_drum_take(studio, new):
    audio = overlapped([tine(83), 0.02 * hit(0.2), 0.02 * hit(0.2, 1)], 1.8)
    (instrument,) = new(studio.record("it.wav", audio))[0].values()
    assert roots_in_time_order(instrument) == [83]
