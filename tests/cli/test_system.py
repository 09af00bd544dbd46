"""The commands among the operating system's shells, pipes, encodings and drives."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

import sampler
from sampler.cli.arguments import expand_wildcards
from tests.helpers import bowed, hz, key_of, note, smf, song

EXAMPLE = Path(__file__).parents[2] / "instruments" / "example"
SAMPLER = [sys.executable, "-m", "sampler"]
QUICK = ["--dry", "--rate", "8000", "--jobs", "1"]
NAME = "Zoë ピアノ Ж"  # No code page has all of these letters.


@pytest.fixture(autouse=True)
def files(studio, monkeypatch):
    monkeypatch.chdir(studio.folder)
    studio.write("a.mid", song(note()))


@pytest.fixture
def closed_pipe():
    """The writing end of a pipe whose reader has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_a_wildcard_typed_in_the_systems_shell_names_every_match(studio):
    studio.write("b c.mid", song(note()))
    subprocess.run(f'"{sys.executable}" -m sampler render *.mid {" ".join(QUICK)}', shell=True, check=True)
    assert sorted(path.name for path in studio.folder.glob("*.wav")) == ["a.wav", "b c.wav"]


@pytest.mark.parametrize(
    ("word", "expanded"),
    [
        ("?.mid", ["a.mid"]),
        ("*.mid", ["./--dry.mid", "a.mid"]),
        ("live [1]/*.mid", ["live [1]/x.mid", "live [1]/y.mid"]),
        ("[a].mid", ["[a].mid"]),
        ("*.kar", ["*.kar"]),
        ("title=Why?", ["title=Why?"]),
    ],
)
def test_only_stars_and_question_marks_that_match_are_expanded(studio, word, expanded):
    for name in ("--dry.mid", ".hidden.mid", "live [1]/y.mid", "live [1]/x.mid"):
        studio.write(name, "")
    assert [path.replace(os.sep, "/") for path in expand_wildcards([word])] == expanded


def test_a_wildcard_without_a_match_is_a_missing_file(cli):
    assert cli("render", "*.kar").err == "error: *.kar: no such file\n"


@pytest.mark.parametrize("words", [["info", "a.mid"], ["bank", "schema"], ["render", "a.mid", "-o", "-"]])
def test_a_closed_pipe_ends_a_command_quietly(closed_pipe, words):
    sampler.render("a.mid")  # so that the command has nothing to compile
    done = subprocess.run([*SAMPLER, *words], stdout=closed_pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_batch_goes_on_when_nobody_reads_its_messages(studio, closed_pipe):
    studio.write("0.mid", "not a song")
    done = subprocess.run([*SAMPLER, "render", ".", *QUICK], stderr=closed_pipe)
    assert (done.returncode, Path("a.wav").exists()) == (1, True)


@pytest.mark.posix
@pytest.mark.parametrize("closing", ["2>&-", "<&- >&- 2>&-"])
def test_a_render_with_closed_streams_writes_the_same_file(cli, closing):
    subprocess.run(["sh", "-c", f'"$@" {closing}', "sh", *SAMPLER, "render", "a.mid", *QUICK], check=True)
    cli("render", "a.mid", "-o", "b.wav", *QUICK)
    assert Path("a.wav").read_bytes() == Path("b.wav").read_bytes()


def test_piped_results_and_messages_keep_every_letter_of_a_name(studio):
    title = NAME.encode()
    studio.write(f"{NAME}.mid", smf(f"00 ff03{len(title):02x}{title.hex()} 00 903c40 64 ff2f00"))
    listing = subprocess.run([*SAMPLER, "info", f"{NAME}.mid"], capture_output=True).stdout.decode()
    message = subprocess.run([*SAMPLER, "info", f"{NAME}.kar"], capture_output=True).stderr.decode()
    assert (listing.count(NAME), message.strip()) == (2, f"error: {NAME}.kar: no such file")


def test_every_file_may_have_any_letters_in_its_name(cli, studio):
    studio.record("take.wav", bowed(hz(69)))
    Path(NAME).mkdir()
    Path("take.wav").rename(f"{NAME}/{NAME}.wav")
    for words in (
        ["stretch", f"{NAME}/{NAME}.wav", "--factor", 1.2, "-o", f"{NAME}/{NAME}.m4a"],
        ["bank", "new", f"{NAME}/{NAME}.m4a", "-o", f"{NAME}.yaml"],
        ["render", "a.mid", "--bank", f"{NAME}.yaml", "-o", f"{NAME}.flac", "--plot", f"{NAME}.png"],
    ):
        outcome = cli(*words)
        assert outcome.status == 0, outcome.err
    assert key_of(soundfile.read(f"{NAME}.flac")[0]) == pytest.approx(69, abs=0.3)


def test_inputs_and_outputs_may_be_on_two_drives(cli):
    """CI's run for Windows has the checkout on one drive, and the temporary folder on another."""
    near, far = shutil.copy(EXAMPLE / "synthetic-reed-a3.flac", "."), EXAMPLE / "synthetic-reed-a4.flac"
    for words in (
        ["bank", "new", near, far, "-o", "reed.yaml"],
        ["render", "a.mid", EXAMPLE.parents[1] / "songs/lantern.mid", "-o", "out", "--end", 1, *QUICK],
    ):
        outcome = cli(*words)
        assert outcome.status == 0, outcome.err
    assert sorted(path.name for path in Path("out").glob("*.wav")) == ["a.wav", "lantern.wav"]
    keys = [key_of(sampler.render(song(note(key)), "reed.yaml")) for key in (57, 69)]
    assert keys == pytest.approx([57, 69], abs=0.3)
    assert {Path(near).name, far.name} <= {path.name for path in sampler.load_bank("reed.yaml").files}
