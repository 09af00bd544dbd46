"""Which two notes are slurred: the limits on their interval, their gap and their overlap."""

import pytest

from tests.helpers import bowed, cc, note, span, tone_db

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
