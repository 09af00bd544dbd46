"""A saved song renders as the one in memory did, and what a MIDI file cannot hold is reported."""

from dataclasses import replace
from pathlib import Path

import mido
import numpy as np
import pretty_midi
import pytest

import sampler
from sampler import SamplerError, Song
from tests.helpers import bend, cc, level_db, note, nrpn, program, rpn, smf, song, sysex
from tests.soundfonts import soundfont

ROOT = Path(__file__).parents[2]
GS, XG, GM2 = sysex("4110421240007f0041"), sysex("43104c00007e00"), sysex("7e7f0903")


@pytest.fixture
def save(tmp_path):
    """Save a song, and return the file and the warnings."""

    def run(source, name="saved.mid"):
        warnings = []
        return sampler.save_song(source, tmp_path / name, warn=warnings.append), warnings

    return run


def assert_renders_alike(one, other, bank=None, under_db=-80, **options):
    before, after = (sampler.render(each, bank, gain_db=-6, **options) for each in (one, other))
    assert before.shape == after.shape
    assert level_db(before - after) - level_db(before) < under_db


def edited(data):
    """The song of a file, which must now be written from its notes and curves."""
    return replace(sampler.load_song(data), origin=None)


def test_notes_on_no_grid_keep_their_samples(save):
    random = np.random.default_rng(0)
    starts = random.uniform(0, 2, 12)
    notes = np.c_[starts, starts + random.uniform(0.05, 0.6, 12), 55 + np.arange(12), np.full(12, 90)]
    tune = Song.from_notes(notes, "piano")
    path, warnings = save(tune)
    assert not warnings
    assert_renders_alike(tune, path)
    (part,) = pretty_midi.PrettyMIDI(str(path)).instruments
    theirs = sorted((n.start, n.end, n.pitch, n.velocity) for n in part.notes)
    assert np.array(theirs) == pytest.approx(np.array(sorted(notes.tolist())), abs=2e-5)


def test_fractional_keys_keep_their_pitch(save):
    tune = Song.from_notes([(0, 1, 60.3, 90), (0.5, 1.5, 59.6, 90), (1, 2, 60, 90), (1, 2, 0.2, 90)])
    path, warnings = save(tune)
    assert not warnings and mido.MidiFile(path).ticks_per_beat == 480
    assert sampler.load_song(path).notes.tune_cents == pytest.approx([30, -40, 0, 20], abs=0.01)


def test_a_note_inside_another_of_its_key_keeps_its_length(save, organ):
    tune = Song.from_notes([(0, 1, 60, 100), (0.2, 0.6, 60, 50), (0.3, 0.4, 60, 70), (1, 1, 64, 90)])
    path, (warning,) = save(tune)
    assert "moved 2 notes to another port" in warning
    assert_renders_alike(tune, path, organ)
    assert {message.channel for message in mido.MidiFile(path) if message.type == "note_on"} == {0}


PHRASE = note(60, 0.1, 0.3, 90) + note(64, 0.4, 0.3, 70)
DRUM = note(38, 0.1, 0.1, channel=10) + note(38, 0.5, 0.1, channel=10)
MPE = rpn(6, 3) + bend(0.01, 0.1, 2) + note(60, 0.1, 0.5, channel=2) + note(64, 0.2, 0.5, channel=3)
SONGS = {
    "controllers": [program(40), cc(7, 70), cc(10, 20, 0.2), bend(0.3, 0.3), [(0.2, "d050")], PHRASE],
    "key pressure": [program(40), PHRASE, [(0.1, "a03c7f"), (0.5, "a04040")]],
    "pedals": [cc(64, 127, 0.4), PHRASE, cc(64, 0, 1), cc(64, 127, 1), note(67, 1, 0.1), cc(64, 0, 1.5)],
    "parameters": [rpn(0, 12, 50), rpn(1, 70), rpn(2, 61), rpn(5, 2), cc(1, 90), bend(0.2), PHRASE],
    "resets": [cc(11, 40), cc(7, 50), PHRASE, cc(121, 0, 0.3), sysex("7e7f0901", 0.6), note(67, 0.8)],
    "all sound off": [program(48), PHRASE, cc(120, 0, 0.75), note(67, 0.8, 0.2)],
    "mono": [program(73), cc(126, 1), note(60, 0.1, 1), note(64, 0.3, 0.6), note(67, 0.5, 0.2)],
    "portamento": [program(73), cc(5, 40), cc(65, 127), PHRASE, cc(84, 50, 0.8), note(67, 0.8, 0.3)],
    "program changes": [program(19), PHRASE, cc(0, 8, 0.3), program(4, 0.3)],
    "GS": [GS, sysex("411042124011150200"), program(25), sysex("411042124001300600"), PHRASE, DRUM],
    "XG": [XG, cc(0, 127), program(8), sysex("43104c0201001100"), sysex("43104c0201204300"), PHRASE],
    "GM2": [GM2, cc(0, 120), program(0), sysex("7f7f04050101010101015a"), cc(93, 90), PHRASE],
    "drum edits": [nrpn(0x18, 38, 69, 0, 10), nrpn(0x1C, 38, 9, 0, 10), program(8, 0.3, 10), DRUM],
    "font parameters": [nrpn(120, 48, 66), nrpn(127, 21, 64), cc(38, 30), PHRASE],
    "master volume": [sysex("7f7f04010050"), PHRASE],
    "retuning": [program(73), PHRASE, sysex("7f7f080200013c3c4000", 0.2)],
    "MPE": [program(73), MPE, bend(-0.02, 0.3, 3), bend(0.5, 0.4), [(0.3, "d140")]],
}


@pytest.mark.parametrize("kind", SONGS)
def test_each_kind_of_message_is_written_back(kind, save):
    tune = edited(song(*SONGS[kind]))
    path, warnings = save(tune)
    assert not warnings
    assert_renders_alike(tune, path)


def test_an_edited_song_keeps_its_tracks_tempos_metres_and_loop(save):
    conductor = "00ff51030927c0 00ff580403021808 8360ff0609" + b"loopStart".hex() + "00ff5103061a80 00ff2f00"
    voice = "00ff0305" + "Flöt".encode().hex() + "00ff210101 00c049 8360903c50 8740803c00 00ff2f00"
    tune = sampler.load_song(smf(conductor, voice, division=480))
    notes = tune.notes.copy()
    notes.key += 2
    path, warnings = save(tune := tune.with_notes(notes))
    saved = sampler.load_song(path)
    assert not warnings and mido.MidiFile(path).ticks_per_beat == 480
    assert saved.track_names == ("", "Flöt") and saved.notes[["key", "channel", "track"]].tolist() == [
        (62, 17, 2)
    ]
    assert saved.tempos == ((0, 100), (0.6, 150)) and saved.metres == ((0, (3, 4)),)
    assert saved.loop_start_s == pytest.approx(0.6)
    assert_renders_alike(tune, path, loop=True)


def test_a_long_silence_is_bridged(save):
    path, warnings = save([(0.00001, 1, 60, 90), (20_000, 20_001, 62, 90)])
    assert not warnings
    assert sampler.load_song(path).notes.start_s == pytest.approx([0, 20_000], abs=1e-4)


def test_an_unedited_file_is_kept_and_a_damaged_one_is_mended(save):
    data = song(PHRASE, [(0.1, "ff05026c61")])
    assert save(data)[0].read_bytes() == data
    path, warnings = save(data[:-3], "mended.mid")
    assert not warnings and mido.MidiFile(path).length == pytest.approx(0.7)
    assert_renders_alike(data, path)


def test_a_change_beside_the_notes_is_saved_too(save):
    longer = replace(sampler.load_song(song(PHRASE)), length_s=3.0)
    assert sampler.load_song(save(longer)[0]).length_s == 3


def test_what_a_file_cannot_hold_is_named(save):
    tune = sampler.load_song(song(cc(64, 127), PHRASE, cc(64, 0, 2)))
    notes = tune.notes.copy()
    notes.gain_db, notes.end_s[0] = -6, 1
    _, warnings = save(tune.with_notes(notes))
    assert [w.partition("cannot hold ")[2] for w in warnings] == [
        "the end_s of 1 note",
        "the gain_db of 2 notes",
    ]


def test_only_an_rmid_file_keeps_an_embedded_bank(save):
    tune = replace(Song.from_notes([(0, 0.5, 69, 90)]), soundfont=soundfont({(0, 0): [{"sample": 0}]}))
    path, warnings = save(tune, "a.rmi")
    assert not warnings
    assert_renders_alike(tune, path)
    assert "its embedded bank" in save(path)[1][0]


def test_an_existing_file_is_kept(save, tmp_path):
    (tmp_path / "saved.mid").write_bytes(b"mine")
    assert "saved.mid.bak" in save([(0, 1, 60, 90)])[1][0]
    assert (tmp_path / "saved.mid.bak").read_bytes() == b"mine"


@pytest.mark.parametrize(
    ("source", "path", "keywords", "message"),
    [
        (3, "a.mid", {}, "a song is a path"),
        ([], None, {}, "a path is needed"),
        ([], "a.wav", {}, "ends in .mid"),
        ([], "gone/a.mid", {}, "does not exist"),
        ([], "a.mid", {"warn": 3}, "must be a function"),
    ],
)
def test_bad_arguments_are_refused(source, path, keywords, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SamplerError, match=message):
        sampler.save_song(source, path, **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["lantern.mid", "night-bus.mid"])
def test_the_projects_songs_survive(name, save):
    tune = edited(ROOT / "songs" / name)
    path, warnings = save(tune)
    assert not warnings
    assert_renders_alike(tune, path, end_s=8)


def test_real_songs_lose_nothing(corpus, save):
    for number, file in enumerate(sorted([*corpus.glob("songs/*.mid"), *corpus.glob("mpe/*.mid")])):
        assert save(edited(file), f"{number}.mid")[1] == []
