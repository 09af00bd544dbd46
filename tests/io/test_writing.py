"""Writing outputs never loses a user's file, and never leaves a file half written."""

import os
import signal
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

import sampler
from tests.helpers import note, sine, song

TUNE = song(note(60, 0, 1.5), note(67, 0, 1.5, channel=2))
QUICK = {"dry": True, "exact_length": True, "rate": 16_000, "jobs": 1}


@contextmanager
def room_for(size):
    """Simulate a full disk, by limiting the size of every file to `size` bytes."""
    resource = pytest.importorskip("resource")  # Windows has no such limits.
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def failure_sizes(size):
    """Return the sizes at which to make the writing of a file of `size` bytes fail."""
    return sorted(
        {*range(0, size, max(size // 12, 1)), *(max(size - short, 0) for short in (1, 2, 20, 300, 1000))}
    )


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "opus", "m4a"])
@pytest.mark.parametrize("loop", [False, True])
def test_a_disk_that_fills_at_any_point_leaves_the_earlier_file(tmp_path, organ, suffix, loop):
    def render():
        sampler.render_file(TUNE, tmp_path / f"out.{suffix}", organ, loop=loop, warn=lambda _: None, **QUICK)

    render()
    before = contents(tmp_path)
    for size in failure_sizes(len(before[tmp_path / f"out.{suffix}"])):
        with room_for(size), pytest.raises(sampler.OutputError, match=rf"out\.{suffix}: cannot be written"):
            render()
        assert contents(tmp_path) == before, size


@pytest.mark.parametrize("output", ["stems", "report", "labels"])
def test_a_full_disk_leaves_earlier_stems_reports_and_labels(tmp_path, organ, output, monkeypatch):
    target, bank = (
        {output: tmp_path / {"stems": "s", "report": "r.json", "labels": "l.csv"}[output]},
        sampler.load_bank(organ),
    )
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        monkeypatch.setattr("sys.stdout", nowhere)  # The size limit does not apply to the mix there.
        sampler.render_file(TUNE, "-", bank, **target, **QUICK)
        before = contents(tmp_path)
        for size in failure_sizes(
            min(len(data) for path, data in before.items() if path.is_relative_to(target[output]))
        ):
            with room_for(size), pytest.raises(sampler.OutputError, match="cannot be written"):
                sampler.render_file(TUNE, "-", bank, **target, **QUICK)
            assert contents(tmp_path) == before, size


def test_a_log_that_fills_the_disk_keeps_its_rows(studio, organ):
    for n in range(8):
        studio.write(f"songs/{n}.mid", song(note(60, 0, 0.01)))
    out, log = studio.folder / "out", studio.folder / "out/render-log.jsonl"
    sampler.render_batch(studio.folder / "songs", out, organ, **QUICK)
    whole = log.read_bytes()
    for size in range(1000, len(whole) + 500, 400):
        log.write_bytes(whole)
        (out / "0.wav").unlink()
        with (
            room_for(size),
            pytest.raises(sampler.OutputError, match=r"render-log\.jsonl: cannot be written"),
        ):
            sampler.render_batch(studio.folder / "songs", out, organ, **QUICK)
        rows = sampler.render_batch(studio.folder / "songs", out, organ, warn=lambda _: None, **QUICK)
        assert [row["skipped"] for row in rows[1:]] == [True] * 7, size


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.mp3", "r.json", "l.csv"])
def test_a_users_file_is_backed_up_and_an_earlier_output_is_replaced(studio, organ, name):
    path = studio.record(name, sine()) if name[0] == "a" else studio.write(name, "my,own,four,notes\n")
    path.chmod(0o600)
    theirs, mode, warnings = path.read_bytes(), path.stat().st_mode, []
    files = {"path": studio.folder / "mix.wav", {"a": "path", "r": "report", "l": "labels"}[name[0]]: path}
    for tempo in (1, 2, 3):
        sampler.render_file(TUNE, bank=organ, tempo=tempo, warn=warnings.append, **files, **QUICK)
    assert warnings == [f"{path}: moved the file that was there to {name}.bak"]
    assert [kept.read_bytes() for kept in studio.folder.glob("*.bak*")] == [theirs]
    assert path.stat().st_mode == mode


def test_a_read_only_file_is_refused(studio, organ):
    path = studio.record("take.wav", sine())
    path.chmod(0o444)
    before = contents(studio.folder)
    with pytest.raises(sampler.SamplerError, match=r"take\.wav: this file is read-only"):
        sampler.render_file(TUNE, path, organ)
    assert contents(studio.folder) == before


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "opus", "m4a"])
def test_old_stems_of_the_same_mix_are_removed_and_other_files_stay(studio, suffix):
    stems, warnings = studio.folder / "stems", []
    sampler.render_file(TUNE, studio.folder / f"mix.{suffix}", stems=stems, **QUICK)
    studio.record("stems/09-vocals.wav", sine())
    options = {"assign": {1: "cello"}, "mute": 2, "warn": warnings.append, **QUICK}
    sampler.render_file(TUNE, studio.folder / f"mix.{suffix}", stems=stems, **options)
    assert sorted(path.name for path in stems.iterdir()) == [f"01-Cello.{suffix}", "09-vocals.wav"]
    assert ["09-vocals.wav" in warning for warning in warnings] == [True]


@pytest.mark.linux
@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
def test_an_empty_song_under_a_latin_1_name_can_be_read(tmp_path, suffix):
    path = tmp_path / os.fsdecode(b"caf\xe9." + suffix.encode())
    sampler.render_file(song(), path, warn=lambda _: None)
    assert not np.any(soundfile.read(os.fsencode(path))[0])


def test_a_rate_that_flac_cannot_hold_is_bad_input(cli, studio):
    assert cli("render", studio.write("a.mid", TUNE), "--format", "flac", "--rate", 88_201).status == 2


@pytest.mark.parametrize("name", ["a\nerror: b.mid", "x" * 300 + ".mid", "a\0b.mid", "\x1b[2J.mid"])
def test_the_error_for_an_odd_file_name_is_one_line(cli, tmp_path, name):
    for words in (("render", tmp_path / name), ("render", "songs/lantern.mid", "--bank", tmp_path / name)):
        status, _, err = cli(*words)
        assert (status, len(err.splitlines()), "\x1b" in err) == (2, 1, False)
