"""An output that is made of several files is replaced as a whole, or not at all."""

import errno
import signal
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import sampler
from sampler.io import writing
from sampler.io.writing import (
    MARK,
    make_folder,
    remove_leftovers,
    remove_output,
    replacing_together,
    write_text,
)
from tests.helpers import RATE, note, plucked, sine, song
from tests.soundfonts import soundfont


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def kit(studio, hz):
    studio.record("a.wav", sine(hz, 0.2))
    studio.record("b.wav", np.random.default_rng(hz).normal(0, 0.1, RATE // 4))
    samples = "[{file: a.wav, key: 36}, {file: b.wav, key: 38}]"
    return studio.write("kit.yaml", f"instruments:\n  x: {{drums: true, samples: {samples}}}")


def export(studio, out, hz):
    return "bank", "export", kit(studio, hz), "-o", out / "x.sfz", "--force"


def page(studio, out, hz):
    return "bank", "page", kit(studio, hz), "-o", out


def extract(studio, out, hz):
    font = studio.write("in.sf2", soundfont({(0, 0): [{"sample": 0}]}, [(sine(hz), (0, RATE))]))
    return "bank", "extract", font, "--program", 0, "-o", out, "--force"


def compare(studio, out, hz):
    bank = studio.bank(plucked(hz, seconds=0.5), "tsm: ola", "root: 69, keys: 68-70")
    return "compare", "--bank", bank, "--tsm", "ola", "-o", out


def render(studio, out, hz):
    tune = studio.write("a.mid", song(note(hz // 10, 0, 0.2), note(67, 0, 0.2, channel=2 + hz // 10 % 7)))
    beside = "--stems", out / "stems", "--labels", out / "a.csv", "--report", out / "a.json"
    return "render", tune, "-o", out / "a.wav", "--dry", *beside


@pytest.mark.parametrize("command", [export, page, extract, compare, render])
@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left"), 1)]
)
def test_a_fault_in_the_last_file_leaves_the_earlier_output(studio, cli, monkeypatch, command, fault, status):
    out, numbers = make_folder(studio.folder / "out"), count(1)
    temporary_for = writing._Transaction.temporary_for

    def start_file(*arguments):
        if next(numbers) == failing:
            raise fault
        return temporary_for(*arguments)

    monkeypatch.setattr(writing._Transaction, "temporary_for", start_file)
    failing = None
    assert cli(*command(studio, out, 440)).status == 0
    before, files, numbers = contents(out), next(numbers) - 1, count(1)
    failing = files
    assert (files > 1, cli(*command(studio, out, 450)).status) == (True, status)
    assert contents(out) == before
    assert cli(*command(studio, out, 450)).status == 0
    assert contents(out) != before


@pytest.fixture
def earlier(studio):
    """A folder with two files of an earlier output, and one of the user's."""
    for name, text in {"a": MARK, "stale": MARK, "mine": "the user's"}.items():
        studio.write(f"out/{name}", text)
    return studio.folder / "out"


def write_again(out, warn=print):
    with replacing_together():
        remove_output(out / "stale")
        for path in (out / "a", out / "mine", make_folder(out / "new/deep") / "b"):
            write_text(path, f"new, {MARK}", warn)


def before_each_rename(monkeypatch, action):
    numbers = count()
    for name in ("rename", "replace"):

        def move(source, target, real=getattr(Path, name)):  # noqa: B008
            action(next(numbers))
            return real(source, target)

        monkeypatch.setattr(Path, name, move)


@pytest.mark.parametrize("refused", range(6))
def test_a_refused_rename_undoes_the_others(earlier, monkeypatch, refused):
    """Windows refuses to rename a file that a player has open."""

    def refuse(number):
        if number == refused:
            raise PermissionError(errno.EACCES, "in use")

    before, warnings = contents(earlier), []
    before_each_rename(monkeypatch, refuse)
    with pytest.raises(sampler.OutputError, match="cannot be written: in use"):
        write_again(earlier, warnings.append)
    assert (contents(earlier), warnings) == (before, [])


@pytest.mark.parametrize("interrupted", range(6))
def test_ctrl_c_waits_for_the_last_rename(earlier, monkeypatch, request, interrupted):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    before_each_rename(monkeypatch, lambda n: n == interrupted and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_again(earlier)
    files = {Path(name).name: data for name, data in contents(earlier).items() if data}
    assert files == dict.fromkeys(("a", "mine", "b"), f"new, {MARK}".encode()) | {"mine.bak": b"the user's"}


def test_files_that_wait_for_their_rename_are_not_leftovers(studio, monkeypatch):
    monkeypatch.setattr(writing, "_RECENT_S", -1)
    dead = [studio.write(name, "") for name in (".a.0.0123abcd.part", ".sampler.0123abcd.lock")]
    with replacing_together():
        write_text(studio.folder / "a", "kept")
        remove_leftovers([studio.folder])
    assert (contents(studio.folder), [path.exists() for path in dead]) == ({"a": b"kept"}, [False, False])
