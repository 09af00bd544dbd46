"""Which two notes are slurred, by their interval, gap and overlap, and where the second one starts."""

import numpy as np
import pytest

from tests.helpers import bowed, cc, clock, note, sine, span, tone_db

CASES = {
    "19 semitones up": (19, 0, [], True),
    "20 semitones up": (20, 0, [], False),
    "19 semitones down": (-19, 0, [], True),
    "20 semitones down": (-20, 0, [], False),
    "24 semitones under the legato pedal": (24, 0, cc(68, 127), True),
    "a gap of 11 ms": (2, -0.011, [], True),
    "a gap of 13 ms": (2, -0.013, [], False),
    "an overlap of 0.24 s": (2, 0.24, [], True),
    "an overlap of 0.26 s": (2, 0.26, [], False),
}


@pytest.mark.parametrize(("interval", "overlap_s", "events", "is_slurred"), CASES.values(), ids=CASES)
def test_only_a_slurred_note_skips_its_attack(studio, play, interval, overlap_s, events, is_slurred):
    bank = studio.bank(bowed(attack_s=0.4, vibrato_cents=0), "legato: true")
    first = 69 - interval // 2
    audio = play(bank, events, note(first, 0, 0.7 + overlap_s), note(first + interval, 0.7, 1))
    early_db, body_db = (tone_db(span(audio, at, at + 0.1), first + interval) for at in (0.73, 1.3))
    assert abs(body_db - early_db) < 2 if is_slurred else body_db - early_db > 6


def test_a_slurred_note_enters_its_recording_soon_after_the_attack(studio, play):
    marker = 0.02 * sine(7 * 440, 2) * (clock(2) < 0.5)  # a seventh harmonic, which the tone lacks
    bank = studio.bank(bowed(seconds=2, attack_s=0.05, vibrato_cents=0) + marker, "legato: true")
    audio = play(bank, note(67, 0, 1), note(69, 1, 1))
    early_db, late_db = (tone_db(span(audio, at, at + 0.1), 69 + 12 * np.log2(7)) for at in (1.1, 1.45))
    assert early_db > late_db + 30


def test_a_portamento_of_no_time_changes_no_slur(studio, play):
    bank, line = studio.bank(bowed()), cc(126, 1) + note(69, 0.01, 0.5) + note(74, 0.4, 0.5)
    assert np.array_equal(play(bank, cc(5, 0), cc(65, 127), line), play(bank, line))
