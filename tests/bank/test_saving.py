"""A saved bank renders as the one in memory did, and saving loses nothing."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import sampler
from sampler import Bank, OutputError, SamplerError
from sampler.bank import saving, stack_files
from sampler.bank.yaml.arrays import array_sample
from sampler.bank.yaml.reader import default_font, read_yaml_text

RATE = 22050
EXAMPLE = Path(__file__).parents[2] / "instruments" / "example"
SONG = sampler.Song.from_notes([(0, 0.3, 57, 100), (0.3, 1.2, 64, 70)], program=40)


def tone(key=57, level=0.5, rate=RATE):
    t = np.arange(rate // 2) / rate
    hz = 440 * 2 ** ((key - 69) / 12)
    return level * (0.7 * np.sin(2 * np.pi * hz * t) + 0.3 * np.sin(4 * np.pi * hz * t)) * np.exp(-t)


def arrays(key=57, level=0.5, rate=RATE, **keys):
    return Bank.from_arrays([(tone(key, level, rate), rate, 57)], **keys)


def assert_renders_alike(bank, path):
    before, after = (sampler.render(SONG, each, RATE, gain_db=0) for each in (bank, path))
    assert before.shape == after.shape and before.any()
    assert np.abs(before - after).max() < 1e-4 * np.abs(before).max()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The current folder, which holds the example bank, an SFZ file, a font and an empty folder."""
    shutil.copytree(EXAMPLE, tmp_path / "example")
    (tmp_path / "one.sfz").write_text("<region> sample=example/synthetic-pluck-a2.flac pitch_keycenter=45")
    shutil.copy(default_font(), tmp_path / "font.sf2")
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path)
    return tmp_path


BANKS = {
    "default": sampler.load_bank,
    "yaml": lambda: sampler.load_bank("example/bank.yaml"),
    "font": lambda: sampler.load_bank("font.sf2"),
    "sfz": lambda: sampler.load_bank("one.sfz"),
    "another General MIDI font": lambda: sampler.load_bank(font="font.sf2"),
    "arrays": lambda: arrays(vary=0.5, tsm={"method": "pv"}, program=("violin", 3), controls={7: 90}),
    "arrays over full scale": lambda: arrays(level=3.0),
    "very quiet arrays": lambda: arrays(level=1e-6, gain_db=90),
    "arrays at a rate that FLAC lacks": lambda: arrays(rate=88_201),
    "dict": lambda: Bank.from_dict(
        {
            "instruments": {
                "a": {
                    "samples": [
                        {"audio": tone(), "rate": RATE},
                        {"file": Path("synthetic-reed-a4.flac"), "root": np.int64(69), "keys": range(60, 80)},
                    ]
                }
            }
        },
        folder="example",
    ),
    "stack": lambda: sampler.load_bank("font.sf2", "example/bank.yaml", arrays(), arrays(60, program=1)),
    "stack on a font": lambda: sampler.load_bank(arrays(program=1), font="font.sf2"),
    "pickled": lambda: pickle.loads(pickle.dumps(sampler.load_bank("one.sfz", arrays()))),
}


@pytest.mark.parametrize("kind", BANKS)
def test_a_saved_bank_renders_as_it_did_and_can_be_saved_again(kind, home, monkeypatch):
    bank = BANKS[kind]()
    monkeypatch.chdir(home / "out")
    assert_renders_alike(bank, sampler.save_bank(bank, "saved.yaml"))
    assert_renders_alike(bank, sampler.save_bank("saved.yaml", home / "again.yaml"))


def test_only_the_paths_of_a_text_change(home):
    text = (
        "# für Jörg 🎹\ninstruments:\n  é:   # mine\n    samples:\n"
        "      - {file: &reed 'EXAMPLE\\synthetic-reed-a3.flac', root: A3}   # low\n"
        "      - {file: *reed, root: A3, layer: b}\n"
        "      - file: notes/C#4.flac   # cut out\n        root: C#4\n"
        "  b: {program: 1, soundfont: default}\n"
    )
    cut = {"notes/C#4.flac": array_sample("C#4", tone(61), RATE)}
    bank = stack_files([read_yaml_text(text, ".", "new bank", cut)])
    saved = sampler.save_bank(bank, "out/b.yaml")
    expected = text.replace("'EXAMPLE\\synthetic-reed-a3.flac'", "../example/synthetic-reed-a3.flac")
    assert saved.read_text("utf-8") == expected
    assert_renders_alike(bank, saved)


def test_arrays_replace_no_file_and_stay_inside_the_folder(home):
    (home / "out" / "Take.flac").write_text("someone's")
    names = {"take": 57, "TAKE.wav": 64, "../../take": 70}
    samples = [{"file": name, "audio": tone(key), "rate": RATE, "root": key} for name, key in names.items()]
    bank = Bank.from_dict({"instruments": {"a": {"samples": samples}}})
    assert_renders_alike(bank, sampler.save_bank(bank, "out/a.yaml"))
    saved = contents(home)
    names = {path.name for path in (home / "out").iterdir()}
    assert names == {"Take.flac", "a.yaml", "take-2.flac", "TAKE-3.flac", "take-4.flac"}
    assert saved[home / "out" / "Take.flac"] == b"someone's"
    sampler.save_bank(bank, "out/a.yaml", force=True)
    assert contents(home) == saved


def test_a_bank_is_replaced_only_by_force_and_is_then_kept(home):
    old = sampler.save_bank(arrays(), "out/a.yaml").read_text()
    with pytest.raises(SamplerError, match="exists already"):
        sampler.save_bank(arrays(60), "out/a.yaml")
    sampler.save_bank(arrays(60), "out/a.yaml", force=True)
    assert_renders_alike(arrays(60), "out/a.yaml")
    assert Path("out/a.yaml.bak").read_text() == old
    assert_renders_alike(arrays(), Path("out/a.yaml.bak").rename("out/old.yaml"))


def test_a_stack_is_not_saved_over_one_of_its_own_files(home):
    with pytest.raises(SamplerError, match="also an input"):
        sampler.save_bank(["example/bank.yaml", "one.sfz"], "example/bank.yaml", force=True)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_leaves_the_folder_as_it_was(failure, home, monkeypatch):
    def fail(*_):
        raise failure

    sampler.save_bank(arrays(), "out/a.yaml")
    before = contents(home)
    samples = [{"file": "new/one", "audio": tone(60), "rate": RATE}]
    bank = sampler.load_bank(arrays(), Bank.from_dict({"instruments": {"a": {"samples": samples}}}))
    monkeypatch.setattr(saving, "write_text", fail)
    with pytest.raises((OutputError, KeyboardInterrupt)):
        sampler.save_bank(bank, "out/a.yaml", force=True)
    assert contents(home) == before


def test_a_bank_whose_sample_is_gone_is_refused(home):
    bank = sampler.load_bank("example/bank.yaml")
    Path("example/synthetic-kick.flac").unlink()
    with pytest.raises(SamplerError, match=r"synthetic-kick\.flac: no such file"):
        sampler.save_bank(bank, "out/a.yaml")
    assert not contents(home / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("include: b.yaml", "cannot include itself"),
        ("include: [one.sfz, gone.sfz]", r"a\.yaml:1: gone\.sfz: no such file"),
        ("font: a.yaml", "not a font"),
        ("include: [" + "one.sfz, " * 300 + "]", "more than the limit"),
    ],
    ids=range(4),
)
def test_a_bad_include_is_refused(text, message, home):
    Path("a.yaml").write_text(text)
    Path("b.yaml").write_text("include: a.yaml")
    with pytest.raises(SamplerError, match=message):
        sampler.load_bank("a.yaml")


def one_sample(sample):
    return {"instruments": {"a": {"samples": [sample]}}}


def endless():
    mapping = {}
    mapping["instruments"] = mapping
    return mapping


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Bank.from_dict("bank.yaml"), "a mapping with `instruments` is needed, not str"),
        (lambda: Bank.from_dict({}), "needs `instruments`"),
        (lambda: Bank.from_dict({"instrument": {}}), 'did you mean "instruments"'),
        (lambda: Bank.from_dict({}, folder=3), "a path is needed"),
        (lambda: Bank.from_dict(endless()), "passes the limit"),
        (lambda: Bank.from_dict(one_sample({"audio": tone()})), "needs the `rate`"),
        (lambda: Bank.from_dict(one_sample({"audio": "a", "rate": RATE})), "floating point"),
        (lambda: Bank.from_dict(one_sample({"audio": tone(), "rate": "fast"})), "must be a number"),
        (lambda: Bank.from_dict(one_sample({"file": tone(), "root": 60})), "a recording in memory is"),
        (lambda: Bank.from_dict(one_sample((tone(), RATE, 60))), "a recording in memory is"),
        (lambda: Bank.from_dict(one_sample({"file": "\udcff.wav"})), "not valid Unicode"),
        (lambda: sampler.save_bank(3, "a.yaml"), "a bank is a path"),
        (lambda: sampler.save_bank(None, None), "a path is needed"),
        (lambda: sampler.save_bank(None, "a.sf2"), "ends in .yaml"),
    ],
)
def test_bad_arguments_are_refused(call, message, home):
    with pytest.raises(SamplerError, match=message):
        call()
