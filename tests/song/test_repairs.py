"""Songs as programs really write them, with ports, missing note-offs and lost bytes, and their warnings."""

import struct

import numpy as np
import pytest

import sampler
from tests.helpers import cc, chunk, key_of, note, program, smf, song, span
from tests.soundfonts import soundfont

NOTE = "00 904540  64 804500  00 ff2f00"


def parts(data):
    loaded = sampler.load_song(data)
    return [(n.channel, loaded.patches[n.patch].program) for n in loaded.notes]


def test_a_port_event_also_applies_to_an_earlier_program_change():
    assert parts(smf("00 c028  00 ff210100" + NOTE, "00 c049  00 ff210101" + NOTE)) == [(1, 40), (17, 73)]


def test_a_track_may_change_its_port_between_notes():
    assert parts(smf("00 c028  00 904540  64 804500  00 ff210101" + NOTE)) == [(1, 40), (17, 0)]


def test_device_names_are_ports():
    tracks = (
        f"00 ff0901{name}  00 c0{number}" + NOTE
        for name, number in (("41", "01"), ("42", "02"), ("41", "01"))
    )
    assert parts(smf(*tracks)) == [(1, 1), (17, 2), (1, 1)]


def spans(*events, end=None):
    return sampler.load_song(song(*events, end=end)).notes[["start_s", "end_s"]].tolist()


def test_a_note_without_its_off_ends_when_its_key_is_struck_again():
    assert spans(note()[:1], note(69, 1), note(69, 3), end=9) == [(0, 1), (1, 2), (3, 4)]
    assert "1 note whose note-off is missing" in sampler.load_song(song(note()[:1], note(69, 1))).warnings[0]


def test_overlapping_notes_are_kept_when_an_earlier_note_off_is_missing():
    assert spans(note()[:1], note(69, 1, 2), note(69, 2, 2)) == [(0, 1), (1, 3), (2, 4)]


def test_a_key_that_is_never_let_go_does_not_drone_for_minutes():
    assert spans(note(60)[:1], note(62, 1, 15), end=300) == [(0, 15), (1, 16)]


@pytest.mark.parametrize("event", ["c0ff", "b0ff00", "90ff40"])
def test_an_impossible_program_controller_or_key_is_skipped(event):
    loaded = sampler.load_song(
        smf(f"00 c005  00 904540  32 {event}  32 804500  00 904740  64 804700  00 ff2f00")
    )
    assert (loaded.notes[["key", "end_s"]].tolist(), loaded.patches[0].program) == ([(69, 0.1), (71, 0.2)], 5)


@pytest.mark.parametrize(
    "step", ["32 992a64 32 892a00", "8110 2a64 18 2a00"], ids=["statuses", "running status"]
)
def test_a_byte_lost_anywhere_costs_a_few_notes_at_most(step):
    body = bytes.fromhex("00 992a01 00 2a00" + step * 100 + "00 ff2f00")
    whole = sampler.load_song(smf(body.hex(), kind=0))
    for at in range(40, 400, 13):
        damaged = sampler.load_song(smf("", kind=0)[:14] + chunk(body[:at] + body[at + 1 :]))
        assert damaged.length_s == pytest.approx(whole.length_s, rel=0.05), at
        assert 98 <= (damaged.notes.key == 42).sum() <= 103, at


def test_an_rmid_files_bank_offset_moves_its_font():
    def riff(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    data = song(note(69, 0, 0.5), cc(0, 3, 1), program(0, 1), note(69, 3))
    font = soundfont({(0, 0): [{"coarse": 12, "mode": 1, "sample": 0}]})
    info = riff(b"LIST", b"INFO" + riff(b"DBNK", b"\3\0"))
    audio = sampler.render(riff(b"RIFF", b"RMID" + riff(b"data", data) + info + font), dry=True)
    assert [key_of(span(audio, at, at + 0.4)) for at in (0, 3)] == pytest.approx([69, 81], abs=0.1)


def test_inaudible_faults_go_to_the_report_but_not_to_the_terminal(cli, studio):
    kits = [event for n in range(3) for event in program(100 + n, n, 10) + note(38, n, channel=10)]
    path = studio.write("a.mid", song(kits) + bytes(7))
    _, _, err = cli("render", path, "--report", studio.folder / "r.json")
    assert [line.count("3 sounds") for line in err.splitlines() if line.startswith("warning")] == [1]
    assert "7 bytes after the end" in (report := (studio.folder / "r.json").read_text())
    assert all(f"has no drum kit {100 + n}" in report for n in range(3))


def test_every_melodic_program_of_the_default_bank_has_every_key():
    for patch, instrument in sampler.load_bank().layers[0].patches.items():
        played = np.zeros((128, 128), bool)
        for zone in instrument.zones:
            played[zone.keys.start : zone.keys.stop, zone.velocities.start : zone.velocities.stop] = True
        assert patch.drums or played[:, 1:].all(), patch


def test_the_alto_saxophones_e4_is_as_loud_as_its_neighbour():
    audio = sampler.render(song(program(65), note(63, 0, 0.5), note(64, 2, 0.5)), dry=True)
    assert span(audio, 2.1, 2.4).std() == pytest.approx(span(audio, 0.1, 0.4).std(), rel=0.3)


@pytest.mark.parametrize(
    ("events", "end_s"),
    [(note(62) + cc(123, 0, 119), 10), (note(62) + note(60, 110), 10), ([], 60)],
    ids=["a closing clean-up", "its key struck much later", "no note with an end"],
)
def test_a_note_without_its_off_is_shortened_however_it_ends(events, end_s):
    assert spans(note(60)[:1], events, end=120)[0] == (0, end_s)


def test_trailing_junk_with_a_track_header_is_not_played():
    junk = b"MTrk\0\0\1\0" + bytes.fromhex("ffff7f 903c40" * 30)
    assert sampler.load_song(smf(NOTE, kind=0) + junk).length_s == 0.1


MELODY = "be60 904564  64 804500" + "64 904564  64 804500" * 7  # Its first note is at 8.032 s.


@pytest.mark.parametrize("event", ["c0ff", "b007c8", "b0ff00", "e0ffff", "d0ff", "f8"])
def test_a_bad_value_keeps_the_rest_after_it(event):
    loaded = sampler.load_song(smf(f"00 {event}" + MELODY + "00 ff2f00"))
    assert loaded.notes.start_s == pytest.approx(8.032 + 0.2 * np.arange(8))
    assert len(loaded.warnings) == 1


@pytest.mark.parametrize("end", ["", "64 9045"], ids=["no end-of-track", "half an event"])
def test_a_bad_value_keeps_the_rest_after_it_in_an_unfinished_track(end):
    assert sampler.load_song(smf("00 c0ff" + MELODY + end)).notes.start_s[0] == pytest.approx(8.032)


@pytest.mark.parametrize(
    "leftovers", [chunk(NOTE)[11:] + chunk("00 903c40 64 803c00 00 ff2f00"), chunk(NOTE)], ids=["old", "copy"]
)
def test_a_stale_track_after_the_counted_ones_is_skipped(leftovers):
    loaded = sampler.load_song(smf("00 ff2f00", NOTE) + leftovers)
    assert loaded.notes.key.tolist() == [69]
    assert "skipped 1 stale track" in loaded.warnings[-1]


def test_counted_tracks_play_after_stray_bytes_and_as_copies():
    assert len(sampler.load_song(smf(NOTE, NOTE)[:-20] + bytes(3) + chunk(NOTE)).notes) == 2


def test_a_track_that_falls_back_into_step_after_a_lost_byte_is_still_repaired():
    events = "00 903c40  64 803c00 " * 8
    whole = events + "00 ff510307a120" + events + "00 ff2f00"
    for lost in range(1, 20):
        track = bytes.fromhex(whole)
        loaded = sampler.load_song(smf(whole, (track[:lost] + track[lost + 1 :]).hex()))
        assert (loaded.length_s < 2.5, len(loaded.notes) >= 29) == (True, True), lost
