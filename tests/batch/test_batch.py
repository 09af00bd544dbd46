import json
import os

import pytest
import soundfile

import sampler
from sampler.batch.log import LOG_NAME
from tests.helpers import hz, note, peak_hz, sine, song, until


def rows(folder):
    return {row["output"]: row for row in map(json.loads, (folder / LOG_NAME).read_text().splitlines())}


@pytest.fixture
def songs(studio):
    for name, key in (("a.mid", 60), ("a.kar", 62), ("deep/er/b.v2.MID", 64)):
        studio.write(f"songs/{name}", song(note(key)))
    studio.write("songs/notes.txt", "not a song")
    return studio.folder / "songs"


def test_a_batch_mirrors_the_tree_and_goes_on_past_a_bad_file(cli, studio, songs, organ):
    studio.write("songs/bad.mid", "junk")
    out = studio.folder / "out"
    status, _, err = cli("render", songs, "-o", out, "--bank", organ, "--jobs", 2)
    assert (status, "bad.mid: not a MIDI file" in err, "3 songs rendered" in err) == (1, True, True)
    statuses = {name: row["status"] for name, row in rows(out).items()}
    assert statuses == {"a.wav": "ok", "a.mid.wav": "ok", "bad.wav": "failed", "deep/er/b.v2.wav": "ok"}
    assert peak_hz(soundfile.read(out / "deep/er/b.v2.wav")[0]) == pytest.approx(hz(64), abs=0.5)
    assert cli("render", songs / "a.mid", "-o", studio.folder / "alone.wav", "--bank", organ).status == 0
    assert (studio.folder / "alone.wav").read_bytes() == (out / "a.mid.wav").read_bytes()


def test_a_second_run_renders_only_what_changed(cli, studio, songs, organ):
    out = studio.folder / "out"

    def rendered(*options):
        summary = cli("render", songs, "-o", out, "--bank", organ, "--jobs", 1, *options).err.splitlines()[-1]
        assert len((out / LOG_NAME).read_text().splitlines()) == 3
        return int(summary.split()[0])

    assert (rendered(), rendered()) == (3, 0)
    studio.write("songs/a.kar", song(note(70)))
    assert rendered() == 1
    (out / "a.wav").write_text("damaged")
    assert rendered() == 1
    with (out / LOG_NAME).open("r+") as log:
        log.truncate(len(log.read()) - 20)
    assert rendered() == 1
    os.utime(studio.folder / "0.wav", (1, 1))
    assert rendered() == 3
    organ.write_text(organ.read_text().replace("0.1", "0.2"))
    assert (rendered(), rendered("--dry"), rendered("--dry")) == (3, 3, 0)


@pytest.mark.slow
def test_a_dask_cluster_finishes_though_a_worker_is_killed(studio, organ, start, cluster):
    for n in range(12):
        studio.write(f"songs/{n}.mid", song(note(50 + n, 0, 60)))
    out = studio.folder / "out"
    address, _, workers = cluster(2)
    client = start(
        "sampler", "render", studio.folder / "songs", "-o", out, "--bank", organ, "--scheduler", address
    )
    until(lambda: len(list(out.glob("*.wav"))) >= 2)
    workers[0].kill()
    assert len(list(out.glob("*.wav"))) < 12
    assert client.wait(120) == 0
    assert [row["status"] for row in rows(out).values()] == ["ok"] * 12
    assert len(list(out.iterdir())) == 13
    assert peak_hz(soundfile.read(out / "7.wav", frames=44_100)[0]) == pytest.approx(hz(57), abs=0.5)


@pytest.mark.parametrize("on_cluster", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_next_batch_plays_a_recording_that_was_edited(studio, cluster, on_cluster):
    path, out, heard = studio.bank(sine(), "tsm: none"), studio.folder / "out", []
    bank, tune = sampler.load_bank(path), studio.write("a.mid", song(note()))
    address = cluster(1)[0] if on_cluster else None
    for frequency in (300, 900):
        studio.record("0.wav", sine(frequency))
        sampler.render_batch(tune, out, bank, scheduler=address, dry=True)
        heard.append(round(peak_hz(soundfile.read(out / "a.wav")[0])))
    assert heard == [300, 900]
