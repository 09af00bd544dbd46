"""`bank new` on folders, whose names and audio are interpreted together."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sampler
from sampler.midi import note_name, parse_note
from tests.helpers import RATE, bowed, clock, hit, hz, level_db, note, plucked, span

KEYS = (55, 60, 64, 69)


def by_name(instrument, key):
    return {Path(sample["file"]).stem: sample.get(key) for sample in instrument["samples"]}


def roots(instrument):
    return {name: parse_note(root) for name, root in by_name(instrument, "root").items()}


def trill(key):
    t = clock(1.6)
    phase = 2 * np.pi * np.cumsum(hz(key + 2 * (t * 6 % 1 > 0.5))) / RATE
    return 0.3 * np.clip((1.6 - t) / 0.2, 0, 1) * sum(np.sin(n * phase) / n**1.5 for n in range(1, 7))


def tremolo(key):
    return bowed(hz(key), vibrato_cents=0) * (0.55 + 0.45 * np.sin(2 * np.pi * 9 * clock(1.6)))


@pytest.mark.parametrize(
    ("spell", "said"),
    [
        (lambda key: f"it_{note_name(key - 12)}", "middle C C3"),
        (lambda key: f"it_{note_name(key + 2)}", "2 semitones below"),
        (lambda key: f"LAYER1_{key:03}", ""),
    ],
)
def test_the_naming_convention_is_learned_and_a_misnamed_file_is_flagged(studio, new, spell, said):
    for key in KEYS:
        studio.record(f"it/{spell(key)}.wav", plucked(hz(key)))
    studio.record(f"it/{spell(41)}.wav", hit())
    studio.record(f"it/{spell(84)}.wav", plucked(hz(72)))
    instruments, messages = new(studio.folder / "it")
    assert roots(instruments["it"]) == {spell(key): key for key in (41, *KEYS)} | {spell(84): 72}
    assert said in messages
    assert messages.count("warning") == 2
    assert "sounds C5, though its name says C6" in messages
    assert "took F2 on trust" in messages


@pytest.mark.parametrize(
    ("folder", "offset", "misnamed"),
    [
        ("marimba", 0, {}),
        ("organ", 0, {}),
        ("horn-m4a", 0, {}),
        ("upright", 12, {}),
        ("pizzicato-strings", 12, {"VS_PizzStr_G#4": 84, "VS_PizzStr_C5": 88, "VS_PizzStr_E5": 91}),
    ],
)
def test_real_folders_get_their_roots_and_pass_the_check(corpus, studio, cli, new, folder, offset, misnamed):
    if "m4a" in folder:
        pytest.importorskip("av")
    instruments, messages = new(corpus / "folders" / folder)
    wanted = {}
    for path in (corpus / "folders" / folder).iterdir():
        names = path.stem.replace("Gs", "G#").replace("-", "_").split("_")
        wanted[path.stem] = next(filter(None, map(parse_note, names))) + offset
    assert roots(instruments[folder]) == wanted | misnamed
    assert messages.count("warning") == len(misnamed)
    assert f"0 errors, {len(misnamed)} warnings" in cli("bank", "check", studio.folder / "bank.yaml").err


def test_articulations_get_switches_and_the_plain_one_plays_first(studio, new, play):
    for key in KEYS:
        for kind, audio in (("pizz", plucked(hz(key))), ("trill", trill(key)), ("sus", bowed(hz(key)))):
            studio.record(f"violin/Vln_{kind}_{note_name(key)}.wav", audio)
    instruments, messages = new(studio.folder / "violin")
    switches = {name.split("_")[1]: key for name, key in by_name(instruments["violin"], "switch").items()}
    assert len(set(switches.values())) == 3
    assert "warning" not in messages
    assert set(roots(instruments["violin"]).values()) == set(KEYS)
    pizzicato = note(parse_note(switches["pizz"]), 3.5, 0.1)
    audio = play(studio.folder / "bank.yaml", note(60, 0, 3), pizzicato, note(60, 4, 3))
    assert level_db(span(audio, 2.5, 2.9)) > level_db(span(audio, 6.5, 6.9)) + 40


@pytest.mark.parametrize("odd", [trill, tremolo, lambda key: plucked(hz(key))])
def test_an_outlier_whose_name_gives_no_articulation_is_left_out(studio, new, odd):
    for key in KEYS:
        studio.record(f"it/{note_name(key)}_2.wav", bowed(hz(key), vibrato_cents=5))
    studio.record("it/C4_1.wav", odd(60))
    instruments, messages = new(studio.folder / "it")
    assert "C4_1" not in roots(instruments["it"])
    assert "C4_1.wav: unlike the other takes" in messages


@pytest.mark.parametrize("name", ["Key release noises/{}", "rel_{}", "x_{}"])
def test_release_noises_sound_at_note_off_and_pedal_noises_are_left_out(studio, new, play, name):
    for key in KEYS:
        studio.record(f"piano/{note_name(key)}.wav", plucked(hz(key)))
        studio.record(f"piano/{name.format(note_name(key))}.wav", 0.02 * hit(0.2, key))
    studio.record("piano/Pedal/down.wav", 0.01 * plucked(90))
    instruments, messages = new(studio.folder / "piano")
    samples = instruments["piano"]["samples"]
    assert [sample.get("trigger") for sample in samples] == [None] * 4 + ["release"] * 4
    assert max(sample["gain_db"] for sample in samples) < 10
    assert "down.wav: noises" in messages
    assert "warning" not in messages
    audio = play(studio.folder / "bank.yaml", note(60, 0, 3), end=4)
    assert level_db(span(audio, 3, 3.1)) > level_db(span(audio, 2.8, 2.9)) + 20


@pytest.mark.parametrize("names", [("{}-L", "{}-R"), ("Left/{}", "Right/{}")])
def test_left_and_right_files_sound_together_and_are_panned(studio, new, play, names):
    for key in KEYS:
        for name, gain in zip(names, (1, 0.25), strict=True):
            studio.record(f"harp/{name.format(note_name(key))}.wav", gain * plucked(hz(key)))
    new(studio.folder / "harp")
    audio = play(studio.folder / "bank.yaml", note(62, 0, 0.5), note(62, 1, 0.5))
    for start in (0, 1):
        left, right = span(audio, start, start + 0.4).T
        assert level_db(left) - level_db(right) == pytest.approx(12, abs=0.5)
        assert np.corrcoef(left, right)[0, 1] > 0.99


def test_microphones_are_layers_in_their_recorded_balance(studio, new):
    for key in KEYS:
        studio.record(f"it/close/{note_name(key)}.wav", plucked(hz(key)))
        studio.record(f"it/room/{note_name(key)}.wav", np.append(np.zeros(600), 0.2 * plucked(hz(key), 2)))
    close, room = new(studio.folder / "it")[0]["it"]["samples"][:2]
    assert (close.pop("layer"), room.pop("layer")) == ("close", "room")
    assert {**close, "file": ""} == {**room, "file": ""}


def test_folders_are_instruments_or_layers_by_their_names_at_any_depth(studio, new, play):
    for folder in ("Strings/Cello/pp", "Strings/Cello/f", "Woodwinds/Flute", "Woodwinds/Bassoon", "Odd"):
        studio.record(f"lib/{folder}/A4.wav", bowed())
    instruments, messages = new(studio.folder / "lib")
    programs = {name: entry.get("program") for name, entry in instruments.items()}
    assert programs == {"Cello": 42, "Flute": 73, "Bassoon": 70, "Odd": 96}
    layers = {
        sample["file"].split("/")[-2]: sample["velocities"] for sample in instruments["Cello"]["samples"]
    }
    assert layers == {"pp": "1-63", "f": "64-127"}
    assert "warning" not in messages


def test_instruments_in_one_folder_are_told_apart_by_their_names(studio, new):
    for key in KEYS:
        studio.record(f"all/abc_{note_name(key)}.wav", bowed(hz(key)))
        studio.record(f"all/xyz_{note_name(key)}.wav", plucked(hz(key)))
    instruments = new(studio.folder / "all")[0]
    assert {name: entry["fit"] for name, entry in instruments.items()} == {"abc": "sustain", "xyz": "decay"}


def test_layers_recorded_on_different_keys_keep_their_velocities(studio, new):
    for key, mark in zip(range(60, 72, 2), ["pianissimo", "fortissimo"] * 3, strict=True):
        studio.record(f"it/{note_name(key)} {mark}.wav", plucked(hz(key)))
    layers = by_name(new(studio.folder / "it")[0]["it"], "velocities")
    assert {(name.split()[1], span) for name, span in layers.items()} == {
        ("pianissimo", "1-63"),
        ("fortissimo", "64-127"),
    }


def test_a_folder_for_each_drum_makes_one_kit_whatever_its_microphones_are_called(studio, new):
    for drum, seconds in (("Kick", 0.2), ("Snare", 0.3)):
        for take in (1, 2):
            for microphone in ("Kick", "Snare", "Tom1", "OHL", "OHR"):
                studio.record(f"kit/{drum}/{take}-{drum}-{microphone}.wav", hit(seconds + take / 100))
    (kit,) = new(studio.folder / "kit")[0].values()
    snare = [(s["file"][-9:-4], s.get("pan")) for s in kit["samples"] if s["key"] == [38, 40]]
    assert sorted(snare) == sorted([("Snare", None), ("e-OHL", -1), ("e-OHR", 1)] * 2)


def test_of_one_recording_in_two_formats_the_better_is_kept(studio, new):
    for name, seconds in (("a.wav", 1.5), ("a.ogg", 1.5), ("b.wav", 1.5), ("b.flac", 1.2)):
        studio.record(f"it/{name}", plucked(440, seconds))
    instruments, messages = new(studio.folder / "it")
    assert sorted(s["file"] for s in instruments["it"]["samples"]) == ["it/a.wav", "it/b.flac", "it/b.wav"]
    assert "a.ogg: a copy" in messages


def test_the_bank_is_written_beside_the_recordings_and_replaces_no_file(studio, cli):
    folder = studio.record("my.harp/a.wav", plucked()).parent
    shutil.copy(folder / "a.wav", studio.folder / "memo.wav")
    for path, bank in ((folder, "my.harp.yaml"), (studio.folder / "memo.wav", "memo.yaml")):
        assert cli("bank", "new", path).status == 0
        assert len(sampler.load_bank(studio.folder / bank).instruments[0].zones) == 1
        assert "exists already" in cli("bank", "new", path).err


def test_check_finds_wrong_octaves_round_robin_outliers_and_unsplit_takes(studio, cli):
    for key in KEYS:
        studio.record(f"{key}.wav", bowed(hz(key)))
    studio.record("pluck.wav", plucked(hz(60)))
    studio.record("take.wav", np.concatenate([plucked(hz(key)) for key in KEYS]))
    low = ", ".join(f"{{file: {key}.wav, root: {key - 12}}}" for key in KEYS)
    odd = "{file: 60.wav, root: 60}, {file: pluck.wav, root: 60}, {file: take.wav, root: 55}"
    bank = studio.write(
        "b.yaml", f"instruments: {{low: {{program: 1, samples: [{low}]}}, odd: {{samples: [{odd}]}}}}"
    )
    messages = cli("bank", "check", bank).err
    for said in (
        "4 samples sound 12 semitones above",
        "pluck.wav: shares a round robin",
        "holds 4 notes",
        "3 warnings",
    ):
        assert said in messages
