"""The loop marks of game music, and EMIDI's choice of tracks."""

import pytest

import sampler
from tests.helpers import cc, note, smf, song

TUNE = note(60, 0, 0.5) + note(64, 1, 0.5) + note(67, 2.5, 0.5)


def loop(*events):
    loaded = sampler.load_song(song(TUNE, *events))
    return loaded.loop_start_s, loaded.loop_end_s


@pytest.mark.parametrize(
    ("start", "end", "value"), [(116, 117, 127), (118, 119, 127), (2, 4, 0), (110, 111, 0)]
)
def test_each_pair_of_controllers_marks_a_loop(start, end, value):
    assert loop(cc(start, 0, 1), cc(end, value, 2)) == (1, 2)


NO_LOOP = {
    "breath and foot controllers": cc(2, 0, 1) + cc(2, 90, 1.2) + cc(4, 0, 2),
    "controllers that are cleared before the music": cc(2, 0, 0.6) + cc(4, 0, 0.61),
    "counted repeats": cc(116, 3, 1) + cc(117, 127, 2),
    "a library's knobs": cc(116, 0, 1) + cc(117, 40, 2),
    "a start alone": cc(116, 0, 1),
}


@pytest.mark.parametrize("events", NO_LOOP.values(), ids=NO_LOOP)
def test_other_uses_of_those_controllers_mark_no_loop(events):
    assert loop(events) == (0, None)


def test_the_songs_loop_wins_over_a_tracks_and_a_marker_over_both():
    marks = cc(116, 0, 0) + cc(117, 127, 0.5) + cc(118, 0, 1) + cc(119, 127, 2)
    assert loop(marks) == (1, 2)
    assert loop(marks, [(2.5, "ff0609" + b"loopStart".hex())]) == (2.5, None)


def band(*designations):
    """Return a song with one track for each list of events. The tracks play the keys from 60 upwards."""
    tracks = (song(events, note(60 + n, 0.1, channel=n + 1))[22:] for n, events in enumerate(designations))
    return sampler.load_song(smf(*tracks))


def test_emidi_plays_only_the_tracks_for_general_midi():
    adlib, both, excluded = cc(110, 7), cc(110, 7) + cc(110, 0), cc(110, 127) + cc(111, 0)
    loaded = band(cc(110, 0), adlib, both, excluded, cc(111, 7), [])
    assert loaded.notes.key.tolist() == [60, 62, 64, 65]
    assert loaded.warnings == ("MIDI data: skipped 2 tracks that EMIDI gives to other sound cards",)


def test_a_skipped_track_keeps_its_tempo_and_loses_its_controllers():
    loaded = band(cc(110, 0), cc(110, 7) + cc(7, 0) + [(0, "ff51030f4240")])
    assert (loaded.notes.start_s.tolist(), loaded.control(1, 7, 1)) == ([0.2], 100)


@pytest.mark.parametrize(
    "designations",
    [(cc(110, 0), cc(110, 64)), (cc(110, 0), cc(110, 7, 0.5)), ([], cc(110, 7)), ([], cc(111, 0))],
    ids=["no card", "after a note", "nothing else of EMIDI", "RPG Maker's loop"],
)
def test_other_uses_of_cc110_and_cc111_silence_no_track(designations):
    assert len(band(*designations).notes) == 2


def test_controllers_that_are_only_set_to_0_are_no_marks():
    tune = "00 903c40  8374 803c00  00 903c40  8374 803c00  00 ff2f00"
    loaded = sampler.load_song(smf("00 b06e00  00 b06f00  00 b00200" + tune, "64 b10400" + tune))
    assert (len(loaded.notes), loaded.loop_end_s) == (4, None)
