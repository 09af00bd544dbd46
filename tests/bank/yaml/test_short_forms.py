"""Folders, globs and bare file names in `samples`, drum names in `key`, and `transpose`."""

import json

import jsonschema
import numpy as np
import pytest
import yaml

import sampler
from sampler import SamplerError
from sampler.bank.yaml.schema import json_schema
from tests.helpers import RATE, bowed, hit, hz, key_of, note, sine, song, span


def record(studio, keys):
    """Write a note under each file name, at its key. A key of None is a noise."""
    for name, key in keys.items():
        studio.record(name, hit() if key is None else bowed(hz(key), 0.5, vibrato_cents=0))


def load(studio, keys):
    return sampler.load_bank(studio.write("bank.yaml", f"instruments:\n  it: {{{keys}}}\n"))


def roots(bank):
    return {zone.sample.name: round(zone["root"]) for zone in bank.instruments[0].zones}


@pytest.mark.parametrize(
    "samples",
    [
        "notes",
        "NOTES/",
        "notes/*.WAV",
        r"'.\notes\*'",
        "'**/?[34].wav'",
        "[notes/A3.wav, notes/E4.wav]",
        "[notes/A*, {file: notes/E4.wav, gain_db: -3}]",
        "{file: notes, gain_db: -3}",
    ],
)
def test_each_form_plays_in_tune(samples, studio, play):
    record(studio, {"notes/A3.wav": 57, "notes/E4.wav": 64, "notes/.A5.wav": 81})
    studio.write("notes/readme.txt", "no audio")
    bank = load(studio, f"samples: {samples}")
    assert roots(bank) == {"A3.wav": 57, "E4.wav": 64} and not bank.warnings
    assert key_of(span(play(bank, note(62)), 0.2, 0.8)) == pytest.approx(62, abs=0.05)
    jsonschema.validate(yaml.safe_load(bank.layers[-1].source.text), json.loads(json.dumps(json_schema())))


@pytest.mark.parametrize(
    "keys",
    [
        {"C3.wav": 60, "G3.wav": 67, "C4.wav": 72},
        {"220Hz.wav": 57, "Cs4.wav": 61, "low.wav": 48},
        {"60 take 1.wav": 60, "64 take 1.wav": 64},
        {"1.wav": 60, "2.wav": 62, "3.wav": 64, "4.wav": 65, "5.wav": 67},
        {"A.wav": 45, "D.wav": 50},
    ],
    ids=["middle C is C3", "mixed", "MIDI keys", "a numbered scale", "no octaves"],
)
def test_roots_come_from_the_names_and_the_audio(keys, studio):
    record(studio, keys)
    assert roots(load(studio, "samples: .")) == keys


def test_numbers_give_a_root_to_a_note_without_a_clear_pitch(studio):
    record(studio, {"40.wav": 60, "41.wav": 61, "42.wav": 62, "43.wav": None})
    assert roots(load(studio, "samples: ."))["43.wav"] == 63


def test_a_bare_name_outranks_a_wrong_stored_root_and_a_mapping_keeps_it(studio):
    studio.record("A4.wav", sine(), root=60)
    assert roots(load(studio, "samples: [A4.wav]")) == {"A4.wav": 69}
    assert roots(load(studio, "samples: [{file: A4.wav}]")) == {"A4.wav": 60}


def test_one_file_of_a_folder_can_be_corrected(studio):
    record(studio, {"A3.wav": 57, "A3.flac": 57, "E4.wav": 64, "G4 [misnamed].wav": 69})
    bank = load(studio, "samples: [., {file: 'G4 [misnamed].wav', root: A4}]")
    assert roots(bank) == {"A3.wav": 57, "E4.wav": 64, "G4 [misnamed].wav": 69}
    assert len(bank.instruments[0].zones) == 3


def test_dynamics_become_layers_and_releases_sound_at_note_off(studio):
    record(studio, {"A3 ff.wav": 57, "A3 pp.wav": 57, "E4 pp.wav": 64, "A3 rel.wav": None})
    zones = load(studio, "samples: .").instruments[0].zones

    def playing(key, velocity):
        return {(z.sample.name, z.trigger) for z in zones if key in z.keys and velocity in z.velocities}

    assert playing(57, 30) == {("A3 pp.wav", "attack"), ("A3 rel.wav", "release")}
    assert playing(57, 100) == {("A3 ff.wav", "attack"), ("A3 rel.wav", "release")}
    assert ("E4 pp.wav", "attack") in playing(64, 100)


def test_what_a_folder_cannot_use_is_reported(studio):
    record(studio, {"A3.wav": 57, "A3 pizz.wav": 57, "cough.wav": None})
    studio.write("E4.wav", "no audio")
    bank = load(studio, "samples: .")
    assert set(roots(bank)) == {"A3.wav", "A3 pizz.wav"}
    for words in ("E4.wav: cannot be read", "cough.wav, which has no clear pitch", "pizzicato"):
        assert any(words in warning and "bank.yaml:2: " in warning for warning in bank.warnings)


def test_a_folder_of_drums_goes_to_their_keys(studio):
    keys = {"Kick.wav": 36, "snare_2.wav": 38, "HihatOpen.wav": 46, "Tom2.wav": 47, "claps/1.wav": 39}
    record(studio, dict.fromkeys([*keys, "zap.wav"]))
    bank = load(studio, "drums: true, samples: '**'")
    found = {
        z.sample.path.relative_to(studio.folder).as_posix(): z.keys[0] for z in bank.instruments[0].zones
    }
    assert found == keys | {"zap.wav": 37}
    assert "zap.wav on C#2 (37)" in bank.warnings[0]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("snare", [38]),
        ("Acoustic Bass Drum", [35]),
        ("open_hihat", [46]),
        ("Hi-Hat Closed", [42]),
        ("high hat", [42]),
        ("high bongo", [60]),
        ("woodblock", [76]),
        ("Crash Cymbal 2", [57]),
        ("Open Triangle", [81]),
        ("Open Surdo", [87]),
        ("[bd, D2, 40]", [36, 38, 40]),
    ],
)
def test_a_key_may_be_a_drums_name(name, keys, studio):
    record(studio, {"a.wav": None})
    bank = load(studio, f"drums: true, samples: [{{file: a.wav, key: {name}}}]")
    assert [key for zone in bank.instruments[0].zones for key in zone.keys] == keys


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("samples: [{file: hits/a.wav, key: snair}]", 'unknown drum "snair"; did you mean "snare"'),
        ("samples: [{file: hits/a.wav, key: zzzzz}]", "a General MIDI drum such as snare"),
        ("samples: hit", 'no such file; did you mean "hits"'),
        ("samples: hits/*.flac", "matches no audio file"),
        ("samples: gone/*.wav", "matches no audio file"),
        ("samples: .", r"holds no audio files; end it with /\*\*"),
        ("samples: hits", "a kit needs `drums: true`"),
        ("samples: [hits/a.wav]", "needs a root"),
        ("samples: *.wav", "must be in quotes"),
        ("samples: [[hits]]", "must be a mapping"),
        ("samples: hits, transpose: 0.5", "transpose must be a whole number"),
    ],
)
def test_a_mistake_gets_its_line_and_cause(keys, message, studio):
    record(studio, {"hits/a.wav": None})
    with pytest.raises(SamplerError, match=rf"bank\.yaml:2: .*{message}"):
        load(studio, keys)


def test_a_batch_notices_a_new_file_in_a_folder(studio):
    record(studio, {"notes/A3.wav": 57})
    load(studio, "samples: notes")
    midi = studio.write("song.mid", song(note(64, length=0.2)))

    def is_skipped():
        (row,) = sampler.render_batch(midi, studio.folder / "out", studio.folder / "bank.yaml", jobs=1)
        return row["skipped"]

    assert [is_skipped(), is_skipped()] == [False, True]
    record(studio, {"notes/E4.wav": 64})
    assert not is_skipped()


def test_a_saved_folder_or_glob_finds_the_same_files(studio):
    record(studio, {"my [old] notes/A3.wav": 57, "E4.wav": 64})
    bank = load(studio, "samples: ['my [old] notes/*.wav', .]")
    (studio.folder / "out").mkdir()
    assert roots(sampler.load_bank(sampler.save_bank(bank, studio.folder / "out/b.yaml"))) == roots(bank)


def test_arrays_are_not_saved_where_the_banks_own_folder_would_play_them(studio):
    record(studio, {"A3.wav": 57})
    instruments = {"a": {"samples": "."}, "b": {"program": 1, "samples": [{"audio": sine(), "rate": RATE}]}}
    bank = sampler.Bank.from_dict({"instruments": instruments}, folder=studio.folder)
    with pytest.raises(SamplerError, match="covers the new files"):
        sampler.save_bank(bank, studio.folder / "b.yaml")
    assert [path.name for path in studio.folder.iterdir()] == ["A3.wav"]


@pytest.mark.parametrize("source", ["samples: .", "soundfont: default", "sfz: a.sfz"])
def test_transposing_an_instrument_equals_writing_higher(source, studio, play):
    record(studio, {"A3.wav": 57, "E4.wav": 64})
    studio.write("a.sfz", "<region> sample=A3.wav hikey=60\n<region> sample=E4.wav lokey=61 volume_oncc130=6")

    def phrase(key):
        return [*note(key, length=0.4), (0.1, f"a0{key:02x}7f"), *note(38, channel=10, length=0.1)]

    moved = play(load(studio, f"{source}, transpose: 5"), phrase(57), transpose=2)
    assert moved.any() and np.array_equal(moved, play(load(studio, source), phrase(64)))


def test_transposing_leaves_key_switches_and_reports_lost_notes(studio):
    record(studio, {"a.wav": 69, "b.wav": 76})
    samples = "[{file: a.wav, root: 69, switch: 24}, {file: b.wav, root: 69, switch: 25}]"
    bank = load(studio, f"transpose: -12, samples: {samples}")
    parts = sampler.render_parts(song(note(25, length=0.1), note(69, 0.2), note(5, 0.2)), bank, dry=True)
    assert key_of(span(parts.mix, 0.4, 1)) == pytest.approx(64, abs=0.05)
    assert parts.notes.key.tolist() == [57]
    assert "1 note not played: transposed out of MIDI's range" in parts.report["warnings"][0]


@pytest.mark.parametrize(
    ("samples", "output", "refused"),
    [
        (".", "out.wav", True),
        ("'*.wav'", "out.wav", True),
        ("'*.wav'", "out.flac", False),
        (".", "mixes/out.wav", False),
        ("'**'", "mixes/out.wav", True),
        ("[A4.wav]", "out.wav", False),
    ],
)
def test_a_render_cannot_become_one_of_its_banks_samples(studio, cli, samples, output, refused):
    studio.record("A4.wav", sine())
    (studio.folder / "mixes").mkdir()
    bank = studio.write("b.yaml", f"instruments:\n  a:\n    samples: {samples}\n")
    outcome = cli("render", studio.write("a.mid", song(note())), "--bank", bank, "-o", studio.folder / output)
    assert ("would become a sample" in outcome.err, (studio.folder / output).exists()) == (
        refused,
        not refused,
    )
