"""How `bank new` groups doubtful recordings, the flags that steer it, and the same from Python."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import sampler
from sampler.authoring.new import notes as notes_module
from sampler.midi import note_name, parse_note
from tests.helpers import RATE, bowed, clock, hit, hz, note, plucked, sine, song
from tests.takes import C_MAJOR, overlapped, string, tine


def folder_of(studio, sounds):
    for name, audio in sounds.items():
        studio.record(f"mine/{name}.wav", audio)
    return studio.folder / "mine"


def files(instrument):
    return {Path(sample["file"]).stem for sample in instrument["samples"]}


def roots(instrument):
    return [parse_note(sample["root"]) for sample in instrument["samples"]]


def tom(key):
    return sine(hz(key), 0.3) * 10 ** (-8 * clock(0.3)) + 0.05 * hit(0.3, key)


def test_one_piano_under_two_spellings_stays_whole(studio, new):
    sounds = {f"jobro-piano-{key - 20:03}": plucked(hz(key)) for key in (60, 61, 62, 63, 69, 70)}
    sounds |= {f"Piano.ff.{note_name(key)}": plucked(hz(key)) for key in range(64, 69)}
    (piano,) = new(folder_of(studio, sounds))[0].values()
    assert roots(piano) == list(range(60, 71))


def test_one_noisy_file_does_not_make_a_scale_a_kit(studio, new):
    sounds = {name: bowed(hz(key)) for name, key in zip(("do", "re", "mi", "fa"), C_MAJOR, strict=False)}
    bumps = overlapped([hit(0.2, seed) for seed in range(12)], 0.7)
    instruments, messages = new(folder_of(studio, sounds | {"test": bumps}))
    assert (files(instruments["mine"]), files(instruments["mine drums"])) == ({*sounds}, {"test"})
    assert "test.wav: taken for drum hits; --as notes" in messages


def test_a_file_each_of_many_instruments_makes_many_unless_a_flag_joins_them(studio, new):
    sounds = {"organ": bowed(hz(60)), "guitar": string(60), "kalimba": tine(62), "bongo": tom(60)}
    instruments, _ = new(folder := folder_of(studio, sounds))
    assert sorted(map(sorted, map(files, instruments.values()))) == [[name] for name in sorted(sounds)]
    assert [files(each) for each in instruments.values() if each.get("drums")] == [{"bongo"}]
    assert len(new(folder, "--one-instrument", "--force")[0]) == 1


def test_string_resonances_are_not_an_articulation(studio, new):
    sounds = {f"{note_name(key)}": plucked(hz(key)) for key in (60, 63, 66)}
    sounds |= {f"harm {note_name(key)}": 0.005 * plucked(hz(key)) for key in (60, 63, 66)}
    (piano,) = new(folder_of(studio, sounds))[0].values()
    gains_db = {sample.get("trigger"): sample.get("gain_db", 0) for sample in piano["samples"]}
    assert not any("switch" in sample for sample in piano["samples"])
    assert gains_db["release"] == pytest.approx(gains_db[None], abs=1)


@pytest.mark.parametrize("kind", ["notes", "drums"])
def test_as_decides_between_notes_and_drums(studio, new, kind):
    folder = folder_of(studio, {f"tom {n}": tom(key) for n, key in enumerate((50, 55, 60))})
    (instrument,) = new(folder, "--as", kind)[0].values()
    assert (instrument.get("drums", False), len(files(instrument))) == (kind == "drums", 3)


def test_a_take_of_ringing_drums_is_a_kit_and_says_how_to_change_that(studio, new):
    drums = [0.5 * tom(key) + 0.15 * tom(key + 15) + 0.3 * hit(0.3, key) for key in (67, 62, 67, 67)]
    instruments, messages = new(studio.record("take.wav", overlapped([*drums, hit()], 0.6)))
    assert instruments["take"]["drums"] and "--as notes" in messages


def test_notes_gives_the_roots_and_reports_what_does_not_match(studio, new):
    take = studio.record("take.wav", overlapped([string(key) for key in (60, 64, 67, 72)], 0.6))
    instruments, messages = new(take, "--notes", "C4,E4,G4,C#5")
    assert roots(instruments["take"]) == [60, 64, 67, 73] and "sounds C5, but took C#5" in messages
    instruments, messages = new(take, "--notes", "C4 D4 E4 G4 72", "--force")
    assert roots(instruments["take"]) == [60, 64, 67, 72] and "but not D4" in messages
    instruments, messages = new(take, "--notes", "C4,G4,C5", "--force")
    assert roots(instruments["take"]) == [60, 67, 72] and "at 1.1 s: not among the --notes" in messages


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"notes": "C4,H9"}, "H9"),
        ({"notes": ""}, "notes is empty"),
        ({"notes": 60}, "notes must be a list"),
        ({"notes": "C4", "as_": "drums"}, "cannot go with --as drums"),
        ({"as_": "drum"}, 'did you mean "drums"'),
    ],
)
def test_bad_options_are_refused(studio, keywords, message):
    with pytest.raises(sampler.SamplerError, match=message):
        sampler.make_bank(studio.record("a.wav", plucked()), **keywords)


def test_a_made_bank_is_saved_with_its_doubts_and_renders_the_same(studio):
    sounds = {note_name(key): plucked(hz(key)) for key in (60, 62, 64, 65)} | {"G4": plucked(hz(70))}
    bank = sampler.make_bank(folder_of(studio, sounds))
    path = studio.folder / "bank.yaml"
    sampler.save_bank(bank, path)
    (doubt,) = sampler.check_bank(bank)
    assert "G4.wav: sounds A#4, though its name says G4" in doubt and not doubt.is_error
    assert sampler.check_bank(path) == [doubt]
    tune = song(note(61, 0, 0.5), note(69, 0.5, 0.5))
    assert np.array_equal(sampler.render(tune, bank), sampler.render(tune, path))
    for rest in ("review:\n", "review: []\n", ""):
        path.write_text(path.read_text("utf-8").partition("review:")[0] + rest, "utf-8")
        assert sampler.check_bank(path) == []


def test_an_export_and_a_page_among_the_recordings_are_not_instruments(studio, cli, new):
    new(folder := folder_of(studio, {"C4": plucked(hz(60)), "G4": plucked(hz(67))}))
    sampler.export_bank(studio.folder / "bank.yaml", folder / "out.sfz", step=48)
    assert cli("bank", "page", studio.folder / "bank.yaml", "-o", folder).status == 0
    globbed = sampler.Bank.from_dict({"instruments": {"a": {"samples": "**"}}}, folder=folder)
    assert {zone.sample.path.stem for zone in globbed.instruments[0].zones} == {"C4", "G4"}
    (instrument,) = new(folder, "--force")[0].values()
    assert files(instrument) == {"C4", "G4"}


def test_an_unknown_instrument_beside_a_known_one_does_not_replace_the_piano(studio, new):
    instruments, _ = new(folder_of(studio, {"oboe/C4": bowed(hz(60)), "zorp/C4": plucked(hz(60))}))
    assert {name: each["program"] for name, each in instruments.items()} == {"oboe": 68, "zorp": 96}


def test_check_finds_velocities_that_nothing_plays(studio):
    file = str(studio.record("a.wav", bowed(220)))
    layers = [{"file": file, "root": "A3", "velocities": span} for span in ("1-60", "70-127")]
    bank = sampler.Bank.from_dict({"instruments": {"a": {"samples": layers}}})
    assert sampler.check_bank(bank) == ['"a": nothing plays at velocities 61-69']


@pytest.mark.posix
@pytest.mark.parametrize("name", [" C4", "Piano\\C4", "C4 #1: [x]", "*C4?"])
def test_a_new_bank_reads_back_odd_file_names(studio, new, name):
    new(folder_of(studio, {name: bowed(hz(60)), "E4": bowed(hz(64))}))
    zones = sampler.load_bank(studio.folder / "bank.yaml").instruments[0].zones
    assert {zone.sample.path.stem for zone in zones} == {name, "E4"}


@pytest.mark.posix
def test_ctrl_c_does_not_wait_for_the_rest_of_a_long_take(studio, monkeypatch):
    analysed, analyse, lock = [], notes_module.analyse_sound, threading.Lock()

    def interrupting(*arguments):
        with lock:
            analysed.append(None)
            if len(analysed) == 3:
                os.kill(os.getpid(), signal.SIGINT)
        return analyse(*arguments)

    monkeypatch.setattr(notes_module, "analyse_sound", interrupting)
    monkeypatch.setattr("sampler.authoring.new.folder.cores", lambda: 2)
    notes = [np.pad(bowed(hz(48 + n % 24), 0.6, 0.02), (0, RATE // 4)) for n in range(60)]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sampler.make_bank(studio.record("take.wav", np.concatenate(notes)))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(analysed) < 30
