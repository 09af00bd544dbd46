"""FFmpeg reads the tags, the bit rate and the audio of every format that is written."""

import struct

import av
import numpy as np
import pytest

import sampler
from sampler.io.audio import read_audio, write_audio, write_blocks
from tests.helpers import RATE, cents, note, peak_hz, sine, song

TAGS = {"title": 'Ñuit 夜 = "x"', "artist": "A", "album": "B", "date": "2026", "genre": "Folk", "track": "3"}
TAGS |= {"comment": "two\nlines " * 200 + ".", "copyright": "CC0"}
NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, (4 * RATE, 2)).astype(np.float32)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "opus", "m4a"])
def test_tags_and_pitch_are_read_back_and_the_file_is_known_as_ours(organ, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    for tags in ({}, TAGS):
        sampler.render_file(
            song(note()), path, organ, tags=tags, dry=True, exact_length=True, warn=pytest.fail
        )
    with av.open(path) as file:
        metadata = file.metadata | file.streams[0].metadata
    # PyAV 19 adds the language to the name of an MP3 file's comment.
    found = {name.lower().removesuffix("-eng"): text for name, text in metadata.items()}
    audio, rate = read_audio(path)
    assert {name: found.get(name) for name in TAGS} == TAGS
    assert (rate, len(audio) / rate) == (48_000 if suffix == "opus" else RATE, pytest.approx(1, abs=0.03))
    assert abs(cents(peak_hz(audio) * rate / RATE, 440)) < 2
    sampler.render_file(song(note(60)), path, organ, warn=pytest.fail)
    assert list(tmp_path.glob("*.bak")) == []


@pytest.mark.parametrize(("kbps", "channels"), [(64, 1), (96, 2), (192, 2)])
@pytest.mark.parametrize("suffix", ["ogg", "mp3", "opus", "m4a"])
def test_the_bit_rate_is_the_one_asked_for(tmp_path, suffix, kbps, channels):
    path, noise = tmp_path / f"a.{suffix}", NOISE[:, :channels]
    write_blocks(path, [noise], RATE, shape=noise.shape, bitrate=kbps, warn=pytest.fail)
    with av.open(path) as file:
        # Opus states no bit rate, and varies its own with the audio.
        found = file.bit_rate if suffix == "opus" else file.streams[0].codec_context.bit_rate
    assert found / 1000 == pytest.approx(kbps, rel={"mp3": 0, "ogg": 0.02, "m4a": 0.1, "opus": 0.3}[suffix])


@pytest.mark.parametrize(("rate", "kbps"), [(RATE, 32), (RATE, 320), (22_050, 8), (22_050, 144), (8000, 64)])
def test_mp3_reaches_the_ends_of_its_range(tmp_path, rate, kbps):
    write_blocks(tmp_path / "a.mp3", [NOISE], rate, shape=NOISE.shape, bitrate=kbps)
    with av.open(tmp_path / "a.mp3") as file:
        assert file.streams[0].codec_context.bit_rate == pytest.approx(1000 * kbps, rel=0.02)


@pytest.mark.parametrize("suffix", ["ogg", "opus", "m4a"])
def test_a_bit_rate_out_of_reach_gets_a_warning(tmp_path, suffix):
    warnings, noise = [], NOISE[:RATE, :1]
    write_blocks(
        tmp_path / f"a.{suffix}", [noise], RATE, shape=noise.shape, bitrate=500, warn=warnings.append
    )
    assert ["is the nearest" in warning for warning in warnings] == [True]


def test_a_float_wav_has_the_header_of_a_format_other_than_pcm(tmp_path):
    write_audio(tmp_path / "a.wav", sine(), RATE, "float")
    data = (tmp_path / "a.wav").read_bytes()
    header = struct.unpack_from("<4xI4x4sI16xH4sII4s", data)
    assert header == (len(data) - 8, b"fmt ", 18, 0, b"fact", 4, RATE, b"data")
    assert np.array_equal(read_audio(tmp_path / "a.wav", pytest.fail)[0][:, 0], sine())


def test_a_recording_is_resampled_for_opus(tmp_path):
    write_audio(tmp_path / "a.opus", sine(), RATE)
    audio, rate = read_audio(tmp_path / "a.opus")
    assert (rate, len(audio), round(peak_hz(audio) * rate / RATE)) == (48_000, 48_000, 440)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o a.wav --bitrate 128", "WAV is lossless"),
        ("-o a.mp3 --bitrate 130k", "use 32, 40,"),
        ("-o a.opus --bitrate 128000", "must be from 6 to 512"),
        ("-o a.m4a --rate 50000", "M4A cannot hold 50000 Hz"),
        ("--tag titel=x", 'did you mean "title"'),
        ("--tag title", "write NAME=TEXT"),
        (f"--tag title={'x' * 4000}", "longer than the limit"),
        ("--plot a.gif", "picture format"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_options_are_refused_before_anything_is_written(cli, studio, monkeypatch, flags, cause):
    monkeypatch.chdir(studio.folder)
    outcome = cli("render", studio.write("a.mid", song(note())), *flags.split())
    assert (outcome.status, cause in outcome.err, len(list(studio.folder.iterdir()))) == (2, True, 1)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["a.ogg", "a.flac"])
def test_an_encoder_that_an_interrupt_leaves_open_closes_quietly(tmp_path, monkeypatch, name):
    left_open = []

    def interrupted(open_encoder, *_):
        left_open.append(open_encoder())
        left_open[0].write(sine()[:, None])
        raise KeyboardInterrupt

    monkeypatch.setattr("sampler.io.encoders._run_encoder", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_audio(tmp_path / name, sine(), RATE)
    left_open[0].close()
    assert not list(tmp_path.iterdir())
