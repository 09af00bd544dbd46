"""`export_bank`: what it takes, and the names, roots and folders of the files that it writes."""

import struct
import threading

import numpy as np
import pytest

import sampler
from sampler import export_bank
from sampler.authoring.export import soundfont
from tests.helpers import RATE, key_of, note, peak_hz, plucked, program, sine, span


def beep(hz=300, key=60, **keys):
    return sampler.Bank.from_arrays([(sine(hz, 0.2), RATE, key, {"keys": key})], fit="decay", **keys)


@pytest.fixture
def heard(play):
    return lambda path, *events: round(peak_hz(span(play(path, *events, note(60, 0, 0.2)), 0, 0.2)), -1)


@pytest.mark.parametrize("suffix", [".sfz", ".sf2", ".SF3"])
def test_a_bank_of_arrays_is_exported(tmp_path, heard, suffix):
    done = []
    (line,) = export_bank(beep(name="beep"), str(tmp_path / f"x{suffix}"), progress=done.append)
    assert (line.startswith("beep: 1 note"), done[-1], heard(tmp_path / f"x{suffix}")) == (True, 1, 300)


def test_a_stack_keeps_the_programs_of_every_bank(tmp_path):
    stack = [beep(name="a", program=5), beep(name="b", program=7)]
    lines = ["a: 1 note, as bank 0 program 5", "b: 1 note, as bank 0 program 7"]
    assert export_bank(stack, tmp_path / "x.sf2") == lines
    assert export_bank(stack, tmp_path / "y.sf2", instrument="A") == lines[:1]


@pytest.mark.parametrize(
    "wrong",
    [{"bank": 5}, {"output": None}, {"instrument": 1}, {"step": 1.5}, {"step": "2"}, {"progress": 1}],
    ids=str,
)
def test_an_argument_of_the_wrong_type_is_bad_input(tmp_path, wrong):
    with pytest.raises(sampler.SamplerError):
        export_bank(**{"bank": beep(), "output": tmp_path / "x.sf2"} | wrong)


@pytest.mark.parametrize("loop", ["", ", loop_start_s: 0.2, loop_end_s: 0.7"])
def test_an_exported_wav_stores_its_own_root(studio, loop):
    export_bank(studio.bank(sine(220), "tsm: none", f"root: 57, keys: 57{loop}"), studio.folder / "x.sfz")
    (data,) = (path.read_bytes() for path in studio.folder.glob("x-samples/*.wav"))
    marks = struct.unpack_from("<9I", data, data.rindex(b"smpl") + 8)
    assert (marks[3], marks[7]) == (57, bool(loop))


@pytest.mark.parametrize("names", [("my kit", "my-kit"), ("x" * 60 + "a", "x" * 60 + "b")])
def test_exports_with_like_names_keep_their_own_samples(tmp_path, heard, names):
    first, second = (tmp_path / f"{name}.sfz" for name in names)
    for hz, path in ((300, first), (900, second), (500, second)):
        export_bank(beep(hz), path, force=True)
    assert (heard(first), heard(second), len(list(tmp_path.glob("*-samples*")))) == (300, 500, 2)


def test_a_renamed_export_keeps_its_samples(tmp_path, heard):
    export_bank(beep(300), tmp_path / "x.sfz")
    renamed = (tmp_path / "x.sfz").rename(tmp_path / "kept.sfz")
    export_bank(beep(900), tmp_path / "x.sfz")
    assert (heard(renamed), heard(tmp_path / "x.sfz")) == (300, 900)


def test_the_samples_of_an_earlier_export_go_and_a_users_files_stay(studio):
    export_bank(beep(key=50), studio.folder / "x.sfz")
    studio.record("x-samples/key001-vel001-01.wav", sine())
    export_bank(beep(key=60), studio.folder / "x.sfz", force=True)
    assert sorted(path.name[:6] for path in studio.folder.glob("x-samples/*")) == ["key001", "key060"]


@pytest.mark.parametrize("suffix", [".sfz", ".sf2", ".sf3"])
def test_a_silent_bank_is_refused_and_nothing_is_left(studio, suffix):
    bank = studio.bank(np.zeros(8000), sample="key: 60")
    before = sorted(studio.folder.iterdir())
    with pytest.raises(sampler.SamplerError, match="makes no sound"):
        export_bank(bank, studio.folder / f"x{suffix}")
    assert sorted(studio.folder.iterdir()) == before


def test_the_presets_and_instruments_of_a_soundfont_can_be_told_apart(tmp_path):
    names = [
        "ピアノ",
        "ギター",
        "Violin Section Sustain Loud",
        "Violin Section Sustain Soft",
        "Flûte",
        "flute",
    ]
    export_bank([beep(name=name, program=n) for n, name in enumerate(names)], tmp_path / "x.sf2")
    data = (tmp_path / "x.sf2").read_bytes()
    for table, size in ((b"phdr", 38), (b"inst", 22)):
        at = data.rindex(table) + 8
        found = [data[at + n * size :][:20].rstrip(b"\0").decode() for n in range(len(names))]
        assert found == [
            "Program 0",
            "Program 1",
            "Violin Se~tain Loud",
            "Violin Se~tain Soft",
            "Flute",
            "flute 2",
        ]


@pytest.mark.parametrize("suffix", [".sf2", ".sf3"])
def test_instruments_share_their_identical_samples(tmp_path, heard, suffix):
    path = tmp_path / f"x{suffix}"
    export_bank([beep(hz, name=f"n{n}", program=n) for n, hz in enumerate((300, 500, 300))], path)
    samples = {zone.sample for instrument in sampler.load_bank(path).instruments for zone in instrument.zones}
    assert (len(samples), [heard(path, program(n)) for n in range(3)]) == (2, [300, 500, 300])


def test_an_interrupted_export_leaves_the_earlier_one_and_no_threads(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    export_bank(beep(300), tmp_path / "x.sf3")
    before, threads = {path: path.read_bytes() for path in tmp_path.iterdir()}, set(threading.enumerate())
    wide = sampler.Bank.from_arrays([(sine(), RATE, 69)], tsm="wsola")
    with pytest.raises(KeyboardInterrupt):
        export_bank(wide, tmp_path / "x.sf3", force=True, progress=interrupt)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert set(threading.enumerate()) <= threads


def test_the_advice_for_a_bank_that_is_too_large_works(tmp_path, monkeypatch):
    monkeypatch.setattr(soundfont, "_MAX_BYTES", 60_000)
    stack = [beep(name="a", program=0), beep(name="b", program=1)]
    with pytest.raises(sampler.SamplerError, match=r'more than a SoundFont holds; .* --instrument "a"$'):
        export_bank(stack, tmp_path / "x.sf2")
    assert export_bank(stack, tmp_path / "x.sf2", instrument="a") == ["a: 1 note, as bank 0 program 0"]


@pytest.mark.parametrize("suffix", [".sf2", ".sfz"])
def test_an_export_plays_the_instruments_transposition(studio, play, suffix):
    output = studio.folder / f"out{suffix}"
    sampler.export_bank(studio.bank(plucked(), "transpose: 12"), output, step=24)
    assert key_of(span(play(output, note(50)), 0, 0.5)) == pytest.approx(62, abs=0.1)
