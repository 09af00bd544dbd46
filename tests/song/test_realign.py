"""The events that are not notes survive the repair of a track that has lost a byte."""

import pytest

import sampler
from tests.helpers import chunk, smf

NOTES = "32 903c64 32 803c00" * 30
EVENTS = "00 ff0304 4c656164  00 ff5103 0f4240  00 c028"  # name, tempo, program


@pytest.mark.parametrize("lost", [81, 85], ids=["a note-on's status", "a note-off's status"])
def test_a_repaired_track_keeps_its_name_tempo_and_program(lost):
    body = bytes.fromhex(NOTES + EVENTS + NOTES + "00 ff2f00")
    repaired = sampler.load_song(smf("", kind=0)[:14] + chunk(body[:lost] + body[lost + 1 :]))
    assert (repaired.track_names, repaired.patches[-1].program) == (("Lead",), 40)
    assert repaired.length_s == pytest.approx(3 + 6, abs=0.3)
