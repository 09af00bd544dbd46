"""Batches that share folders with a user's files or with other batches, and batches whose processes die."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sampler
from tests.helpers import note, sine, song, until

QUICK = {"dry": True, "rate": 8000, "jobs": 1}


def test_a_recording_beside_its_song_is_kept(cli, studio):
    studio.write("take.midi", song(note()))
    recording = studio.record("take.wav", sine()).read_bytes()
    assert ["take.wav.bak" in cli("render", studio.folder, "--dry").err for _ in range(2)] == [True, False]
    assert (studio.folder / "take.wav.bak").read_bytes() == recording


def test_unmarked_outputs_of_the_first_release_are_recognised_from_the_log(studio):
    path, old = studio.write("a.mid", song(note())), studio.record("out/a.wav", sine())
    stem = studio.record("stems/a/05-Old.wav", sine())
    row = {"format": 1, "song": "a.mid", "output": "a.wav", "fingerprint": "0", "status": "ok"}
    studio.write(
        "out/render-log.jsonl", json.dumps(row | {"bytes": old.stat().st_size, "stems": [str(stem)]})
    )
    sampler.render_batch(path, old.parent, stems=studio.folder / "stems", warn=pytest.fail, **QUICK)
    assert (stem.exists(), list(studio.folder.rglob("*.bak"))) == (False, [])


def test_songs_with_one_name_get_their_own_stems_and_labels(studio):
    for folder, key in (("x", 60), ("y", 72)):
        studio.write(f"songs/{folder}/song.mid", song(note(key)))
    sampler.render_batch(
        studio.folder / "songs", None, stems=studio.folder / "s", labels=studio.folder / "l", **QUICK
    )
    assert [len(list((studio.folder / name).rglob("*.*v"))) for name in "sl"] == [2, 2]


def test_one_table_holds_the_labels_of_all_songs_though_some_were_skipped(studio):
    table = studio.folder / "all.csv"
    for name, key in (("a", 60), ("b", 72)):
        studio.write(f"songs/{name}.mid", song(note(key)))
        rows = sampler.render_batch(
            studio.folder / "songs", studio.folder / "o", labels=table, max_hours=key, **QUICK
        )
    assert [row["skipped"] for row in rows] == [True, False]
    cells = [line.split(",") for line in table.read_text().splitlines()]
    assert [(row[2], row[-1]) for row in cells] == [("key", "output"), ("60", "a.wav"), ("72", "b.wav")]


@pytest.mark.posix
def test_linked_folders_are_searched_once(studio):
    studio.write("songs/a.mid", song(note()))
    studio.write("elsewhere/b.mid", song(note()))
    (studio.folder / "songs/linked").symlink_to(studio.folder / "elsewhere")
    (studio.folder / "elsewhere/back").symlink_to(studio.folder / "songs")
    rows = sampler.render_batch(studio.folder / "songs", studio.folder / "out", warn=lambda _: None, **QUICK)
    assert [row["output"] for row in rows] == ["a.wav", "linked/b.wav"]


def test_a_script_needs_no_main_guard_and_may_pass_a_bank_of_arrays(studio):
    for name in "ab":
        studio.write(f"songs/{name}.mid", song(note()))
    code = """import numpy, sampler
bank = sampler.Bank.from_arrays([(numpy.sin(numpy.arange(9000.0) / 3), 8000, 69)], tsm="none")
print(*(row["instruments"][0]["name"] for row in sampler.render_batch("songs", "out", bank, jobs=2)))"""
    done = subprocess.run(
        [sys.executable, studio.write("it.py", code)], cwd=studio.folder, capture_output=True
    )
    assert done.stdout.split() == [b"arrays"] * 2, done.stderr


@pytest.mark.posix
def test_two_batches_share_a_folder(studio, organ, start):
    out = studio.folder / "out"
    long = studio.write("a/long.mid", song(note(), note(69, 200)))
    slow = start("sampler", "render", long.parent, "-o", out, "--format", "ogg", "--dry", "--bank", organ)
    until(lambda: any(path.stat().st_size for path in out.glob(".*.part")))
    slow.send_signal(signal.SIGSTOP)
    abandoned = studio.write("out/.old.wav.0123abcd.part", "half")
    time.sleep(0.2)
    sampler.render_batch(studio.write("b/short.mid", song(note())), out, organ, **QUICK)
    slow.send_signal(signal.SIGCONT)
    assert (slow.wait(120), abandoned.exists()) == (0, False)
    rows = map(json.loads, (out / "render-log.jsonl").read_text().splitlines())
    assert [(row["output"], row["status"]) for row in rows] == [("long.ogg", "ok"), ("short.wav", "ok")]


@pytest.mark.linux
def test_workers_end_with_their_parent_and_leave_nothing_unfinished(studio, organ, start):
    for n in range(40):
        studio.write(f"songs/{n}.mid", song(note(69, 0, 60)))
    out = studio.folder / "out"
    batch = start(
        "sampler",
        "render",
        studio.folder / "songs",
        "-o",
        out,
        "--jobs",
        2,
        "--format",
        "ogg",
        "--bank",
        organ,
    )
    until(lambda: list(out.glob("*.ogg")) and list(out.glob(".*.part")))
    tasks = Path(f"/proc/{batch.pid}/task").iterdir()
    children = [pid for task in tasks for pid in (task / "children").read_text().split()]
    batch.kill()

    def ended(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
        except OSError:
            return True

    until(lambda: all(map(ended, children)))
    assert (len(children) >= 2, list(out.glob(".*.part"))) == (True, [])


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_error_and_no_traceback(studio, organ, start, cluster):
    for n in range(200):
        studio.write(f"songs/{n}.mid", song(note(69, 0, 20)))
    out = studio.folder / "out"
    address, scheduler, _ = cluster(1)
    words = ("--bank", organ, "--rate", 8000, "--scheduler", address)
    batch = start("sampler", "render", studio.folder / "songs", "-o", out, *words, stderr=subprocess.PIPE)
    until(lambda: len(list(out.glob("*.wav"))) > 2)
    scheduler.kill()
    err = batch.communicate(timeout=120)[1].decode()
    assert (batch.returncode, "lost the Dask scheduler" in err.splitlines()[-1]) == (1, True), err
    assert "Traceback" not in err, err


def test_stems_and_labels_that_another_batch_replaced_are_backed_up_and_made_again(studio):
    shared, warnings = {"stems": studio.folder / "stems", "labels": studio.folder / "labels"}, []
    for name, key in (("train", 60), ("test", 72), ("train", 60)):
        path = studio.write(f"{name}/1.mid", song(note(key)))
        (row,) = sampler.render_batch(path, path.parent / "out", warn=warnings.append, **shared, **QUICK)
    assert (row["skipped"], len(warnings), len(list(studio.folder.rglob("*.bak*")))) == (False, 4, 4)
    assert ",60," in (studio.folder / "labels/1.csv").read_text()


def test_one_table_keeps_the_rows_of_another_batch_into_its_folder(studio):
    for name, events in (("a", note()), ("b", note()), ("silent", [])):
        path = studio.write(f"{name}.mid", song(events))
        sampler.render_batch(
            path, studio.folder / "o", labels=studio.folder / "l.csv", warn=lambda _: None, **QUICK
        )
    assert [line.rpartition(",")[2] for line in (studio.folder / "l.csv").read_text().split("\n")[1:]] == [
        "a.wav",
        "b.wav",
        "",
    ]
