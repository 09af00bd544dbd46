"""`bank new` and `bank check`: tuning, levels, layers, drum kits and settings."""

import csv
import shutil

import numpy as np
import pytest

import sampler
from tests.helpers import RATE, bowed, cents, clock, hit, hz, level_db, note, peak_hz, plucked, song, span
from tests.takes import cents_off


def test_notes_are_tuned_trimmed_and_levelled_by_their_audio(studio, new, play):
    studio.record("horn/C3 #1.wav", np.append(np.zeros(9000), 0.1 * bowed(hz(60.3))))
    studio.record("horn/yes: [no].flac", bowed(hz(66.8)))
    studio.write("horn/LICENSE", "text")
    studio.write("horn/broken.wav", "text")
    instruments, messages = new(studio.folder / "horn")
    assert [s["root"] for s in instruments["horn"]["samples"]] == ["C4", "G4"]
    assert instruments["horn"]["fit"] == "sustain"
    for said in ("sounds C4, though its name says C3", "LICENSE", "broken.wav"):
        assert said in messages
    notes = [span(play(studio.folder / "bank.yaml", note(key, 0, 2)), 0, 2) for key in (63, 64)]
    assert [cents(peak_hz(n), hz(k)) for n, k in zip(notes, (63, 64), strict=True)] == pytest.approx(
        [0, 0], abs=2
    )
    assert level_db(span(notes[0], 0, 0.1)) == pytest.approx(level_db(span(notes[1], 0, 0.1)), abs=1)


@pytest.mark.parametrize(
    ("names", "gains"), [("abcd", (0.1, 0.11, 1, 0.9)), (("pp 1", "pp 2", "ff 1", "ff 2"), (1,) * 4)]
)
def test_layers_and_round_robins_are_found_by_level_or_by_name(studio, new, names, gains):
    for name, gain in zip(names, gains, strict=True):
        studio.record(f"harp/{name}.wav", gain * plucked())
    harp = new(studio.folder / "harp")[0]["harp"]
    layers = {sample["file"]: sample["velocities"] for sample in harp["samples"]}
    assert [layers[f"harp/{name}.wav"] for name in names] == ["1-63", "1-63", "64-127", "64-127"]
    assert harp["fit"] == "decay"


def test_each_subfolder_is_an_instrument_and_hits_find_their_drum_keys(studio, new):
    studio.record("all/cello/a.wav", bowed())
    for name in ("Kick", "HiHat_open", "zap"):
        studio.record(f"all/kit/{name}.wav", hit())
    for name, frequency in (("tom1", 200), ("tom2", 90)):
        studio.record(
            f"all/kit/{name}.wav",
            hit() / 9 + np.sin(2 * np.pi * frequency * clock(0.3)) * np.linspace(0.5, 0, 13_230),
        )
    instruments, messages = new(studio.folder / "all")
    keys = {sample["file"][8:-4]: sample["key"] for sample in instruments["kit"]["samples"]}
    assert keys == {"Kick": [35, 36], "HiHat_open": 46, "zap": 60, "tom2": [41, 43, 45], "tom1": [47, 48, 50]}
    assert (instruments["cello"]["program"], instruments["kit"]["drums"], "zap.wav" in messages) == (
        42,
        True,
        True,
    )


def test_an_existing_bank_is_kept_without_force(studio, cli):
    studio.record("in/a.wav", bowed())
    bank = studio.write("bank.yaml", "mine")
    assert (cli("bank", "new", studio.folder / "in", "-o", bank).status, bank.read_text()) == (2, "mine")
    assert cli("bank", "new", studio.folder / "in", "-o", bank, "--force").status == 0
    assert cli("bank", "show", bank).out.splitlines()[2].split() == [
        "C-1-G9",
        "0-127",
        "A4",
        "+0",
        "none",
        "a.wav",
    ]


def test_check_reports_every_problem_at_once(studio, cli):
    studio.record("a.wav", bowed())
    samples = "".join(
        f"      - {s}\n"
        for s in ("{file: a.wav, root: A3}", "{file: gone.wav, root: 1}", "{file: a.wav, rot: 5}")
    )
    status, _, messages = cli(
        "bank",
        "check",
        studio.write("b.yaml", f"instruments:\n  it:\n    fit: sustian\n    samples:\n{samples}"),
    )
    assert status == 2
    for said in ("b.yaml:3", "b.yaml:6", "b.yaml:7", "given as A3, but it sounds A4", "3 errors, 1 warning"):
        assert said in messages


@pytest.mark.parametrize("name", ["cello", "violin-section", "flute", "piano", "guitar", "bass"])
def test_real_recordings_with_hidden_names_make_an_even_scale_in_tune(corpus, studio, new, name):
    with (corpus / "notes/MANIFEST.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["instrument"] == name]
    (studio.folder / "it").mkdir()
    for letter, row in zip("hijklmnopqrs", rows, strict=False):
        shutil.copy(
            corpus / "notes" / row["file"], studio.folder / "it" / f"{letter}.{row['file'].split('.')[-1]}"
        )
    new(studio.folder / "it")
    bank, true_keys = sampler.load_bank(studio.folder / "bank.yaml"), [int(row["midi_key"]) for row in rows]
    assert [zone["root"] for zone in bank.instruments[0].zones] == true_keys

    keys = range(true_keys[0], true_keys[-1] + 1)
    audio = sampler.render(song(*(note(key, 3 * n, 0.8, 100) for n, key in enumerate(keys))), bank, dry=True)
    notes = [audio[3 * RATE * n :][: round(0.8 * RATE)] for n in range(len(keys))]
    assert np.abs(np.diff([level_db(tone) for tone in notes])).max() < 4
    for key, tone in zip(keys, notes, strict=True):
        assert abs(cents_off(tone, hz(key))) < 10, key


def test_real_drums_play_a_general_midi_track(corpus, studio, new):
    new(corpus / "notes/drums")
    keys = (35, 36, 38, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 53, 57)
    track = song(*(note(key, 2 * n, 0.1, channel=10) for n, key in enumerate(keys)))
    audio = sampler.render(track, studio.folder / "bank.yaml", warn=pytest.fail)
    toms = [peak_hz(span(audio, 2 * keys.index(key), 2 * keys.index(key) + 0.5)) for key in (41, 45, 50)]
    assert toms[0] < toms[1] < toms[2]


def test_notes_among_drum_hits_are_an_instrument_of_their_own(studio, new):
    for name, audio in (("kick", hit()), ("snare", hit()), ("reed-a4", bowed())):
        studio.record(f"mix/{name}.wav", audio)
    instruments = new(studio.folder / "mix")[0]
    assert {name: len(entry["samples"]) for name, entry in instruments.items()} == {"mix": 1, "mix drums": 2}


@pytest.mark.parametrize(
    ("folder", "pattern", "low", "high"),
    [
        ("chromatic/trumpet", "[567]8.flac", 0.8, 1),
        ("chromatic/clarinet", "[567]6.flac", 0.3, 0.6),
        ("folders/marimba", "*[3-5]-ff.mp3", 0, 0.3),
    ],
)
def test_the_amount_of_formants_suits_the_instrument(corpus, studio, cli, folder, pattern, low, high):
    for path in (corpus / folder).glob(pattern):
        studio.write(f"takes/{path.name}", path.read_bytes())
    cli("bank", "new", studio.folder / "takes", "-o", studio.folder / "b.yaml")
    (instrument,) = sampler.load_bank(studio.folder / "b.yaml").instruments
    assert low <= instrument.formants <= high
    assert instrument.legato == ("marimba" not in folder)
