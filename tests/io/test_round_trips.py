"""Whatever is written as audio, tags, a pitch track, YAML, labels or a batch's log reads back."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import example, given
from hypothesis import strategies as st

import sampler
from sampler.bank.yaml.values import parse_yaml
from sampler.bank.yaml.writer import bank_text, instrument_text
from sampler.batch.log import FORMAT, BatchLog
from sampler.cli import main
from sampler.engine.output.labels import COLUMNS, escape_cell, write_batch_labels
from sampler.io.audio import read_audio, write_blocks
from sampler.io.formats import MP3_BITRATES, OPUS_RATES
from sampler.io.tables import read_table
from tests.helpers import level_db, sine
from tests.properties import examples, new_studio, texts

cuts = st.lists(st.integers(0, 40_000), max_size=3).map(sorted)


def write_and_read(suffix, audio, rate, cuts, **options):
    """Write audio in blocks that end at the frames `cuts`, and return what is read from the file."""
    with new_studio() as studio:
        path = studio.folder / f"a.{suffix}"
        write_blocks(path, np.split(audio, cuts), rate, shape=audio.shape, warn=pytest.fail, **options)
        found, found_rate = read_audio(path, pytest.fail)
    assert found_rate == rate
    return found


@pytest.mark.parametrize(
    ("suffix", "bits"), [("wav", 16), ("wav", 24), ("wav", "float"), ("flac", 16), ("flac", 24)]
)
@examples(15)
@given(st.integers(1, 40_000), st.integers(1, 6), st.integers(8000, 65_535), cuts, st.floats(0, 2))
def test_lossless_audio_reads_back_within_one_step(suffix, bits, frames, channels, rate, cuts, peak):
    audio = (peak * np.random.default_rng(0).uniform(-1, 1, (frames, channels))).astype(np.float32)
    found = write_and_read(suffix, audio, rate, cuts, bits=bits)
    wanted, step = (audio, 0) if bits == "float" else (audio.clip(-1, 1), 2.0 ** (1 - bits))
    assert found.shape == audio.shape
    assert np.abs(found - wanted).max() <= step


@pytest.mark.parametrize("suffix", ["ogg", "opus", "mp3", "m4a"])
@examples(10)
@given(st.integers(4000, 40_000), st.integers(1, 2), st.sampled_from(list(MP3_BITRATES)), cuts)
@example(6985, 1, 32_000, [])  # AAC's noise substitution would turn part of this tone into noise.
def test_lossy_audio_reads_back_in_time_and_on_its_own_channels(suffix, frames, channels, rate, cuts):
    if suffix == "m4a":
        pytest.importorskip("av")
    if suffix == "opus" and rate not in OPUS_RATES:
        rate = 48_000
    tones = np.sin(2 * np.pi * np.outer(np.arange(frames) / rate, [440, 700][:channels]))
    audio = (0.5 * np.hanning(frames)[:, None] * tones).astype(np.float32)
    found = write_and_read(suffix, audio, rate, cuts)
    assert found.shape == audio.shape
    assert level_db(found - audio) < level_db(audio) - 15


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "opus"])
@examples(10)
@given(st.dictionaries(st.sampled_from(["title", "artist", "album", "comment"]), texts), st.booleans())
def test_tags_read_back(suffix, tags, has_loop):
    audio, loop = sine(seconds=0.01)[:, None], range(10, 400) if has_loop else None
    with new_studio() as studio:
        path = studio.folder / f"a.{suffix}"
        write_blocks(path, [audio], 48_000, shape=audio.shape, tags=tags, loop=loop)
        with soundfile.SoundFile(path) as file:
            assert len(file.read()) == len(audio)
            for name, text in tags.items():
                if text := text.replace("\0", ""):
                    assert getattr(file, name) == text


@examples(5)
@given(st.floats(80, 1000), st.sampled_from([0.005, 0.01, 0.015]))
def test_a_pitch_track_reads_back(frequency, step_s):
    audio = np.append(np.zeros(800, np.float32), sine(frequency, 0.3, 8000))
    with new_studio() as studio:
        path = studio.folder / "a.f0"
        assert (
            main(["pitch", str(studio.record("a.wav", audio, 8000)), f"--step={step_s}", "-o", str(path)])
            == 0
        )
        found = np.ravel(list(read_table(path, 1).rows.values()))
    assert found == pytest.approx(sampler.detect_pitch(audio, 8000, step_s), abs=1e-3)


def plain(node):
    """Return a YAML node as text, lists and dicts."""
    if node.id == "mapping":
        return {plain(key): plain(value) for key, value in node.value}
    return [plain(item) for item in node.value] if node.id == "sequence" else node.value


yaml_values = st.recursive(
    texts, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3), max_leaves=4
)


@examples(100)
@given(texts, yaml_values, texts, texts, st.floats(-1e6, 1e6))
@example("\ufffe", "a", "\uffff.wav", "\uffff", 100.0)
def test_a_banks_text_reads_back(name, value, file, comment, number):
    instrument = instrument_text(name, [("key", value, comment)], [({"file": file, "root": number}, comment)])
    found = plain(parse_yaml(bank_text("A bank.", [instrument]), Path("bank.yaml")))
    assert float(found["instruments"][name]["samples"][0].pop("root")) == pytest.approx(number, abs=1e-7)
    assert found == {"format": "1", "instruments": {name: {"key": value, "samples": [{"file": file}]}}}


@examples(40)
@given(st.lists(texts, min_size=1, max_size=3, unique=True), texts)
def test_a_batchs_labels_survive_a_run_that_keeps_their_songs(outputs, title):
    played = np.rec.fromrecords([(0.5, 1.25, 60, 100, 1, title, 0, False, 1)], names=COLUMNS)
    with new_studio() as studio:
        path = studio.folder / "labels.csv"
        write_batch_labels(path, dict.fromkeys(outputs, lambda: played), (), pytest.fail)
        first = path.read_bytes()
        write_batch_labels(path, {}, set(map(escape_cell, outputs)), pytest.fail)
        assert path.read_bytes() == first
    assert [len(row) for row in csv.reader(first.decode().splitlines())] == [len(COLUMNS) + 1] * (
        len(outputs) + 1
    )


# The second name is how Python holds a file name that is not valid UTF-8.
log_rows = st.builds(
    lambda output, error: {"format": FORMAT, "output": output, "error": error},
    st.sampled_from(["a.wav", "\udce9.wav"]) | texts,
    texts,
)


@examples(30)
@given(st.lists(st.tuples(log_rows, st.booleans()), max_size=6))
def test_a_batchs_log_reads_back_the_latest_row_of_each_output(steps):
    with new_studio() as studio:
        log = BatchLog(studio.folder, pytest.fail)
        for row, is_compacted in steps:
            log.append(row)
            if is_compacted:
                log.compact()
        assert BatchLog(studio.folder, pytest.fail).rows == {row["output"]: row for row, _ in steps}
