"""An MP3 file is read back at its exact length and position, by libsndfile and by FFmpeg."""

import struct

import av
import numpy as np
import pytest
import soundfile

from sampler import OutputError
from sampler.io.audio import write_audio, write_blocks
from sampler.io.formats import MP3_BITRATES
from tests.helpers import RATE, level_db


def sweep(frames, rate, channels):
    """Return a rising tone from 100 Hz, at another level in each channel."""
    time_s = np.arange(frames) / rate
    tone = np.sin(2 * np.pi * (100 + 150 * time_s) * time_s)
    return (tone[:, None] * [0.5, 0.25][:channels]).astype(np.float32)


def read_with_ffmpeg(path):
    with av.open(path) as file:
        return np.concatenate([frame.to_ndarray() for frame in file.decode(audio=0)], axis=1).T


def read_with_libsndfile(path):
    return soundfile.read(path, always_2d=True)[0]


@pytest.mark.parametrize("read", [read_with_ffmpeg, read_with_libsndfile])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("rate", MP3_BITRATES)
def test_the_length_and_the_alignment_are_exact(tmp_path, rate, channels, read):
    audio, path = sweep(rate + 123, rate, channels), tmp_path / "a.mp3"
    for kbps in (None, MP3_BITRATES[rate][0], MP3_BITRATES[rate][-1]):
        write_blocks(path, [audio], rate, shape=audio.shape, bitrate=kbps, tags={"title": "Sweep"})
        found = read(path)
        assert found.shape == audio.shape
        if kbps != 8:  # That leaves too little of the waveform to find its position.
            errors_db = [level_db(np.roll(found, shift, axis=0) - audio) for shift in (0, -1, 1)]
            assert errors_db[0] == min(errors_db) < level_db(audio) - 20


@pytest.mark.parametrize("frames", [1, 47, 575, 576, 1151, 1152, 1153, 1728, 2**15 + 1])
def test_any_length_is_kept(tmp_path, frames):
    write_audio(path := tmp_path / "a.mp3", sweep(frames, RATE, 2), RATE)
    assert len(read_with_libsndfile(path)) == len(read_with_ffmpeg(path)) == frames


def test_the_bytes_do_not_depend_on_the_blocks(tmp_path):
    audio = sweep(2 * RATE, RATE, 2)
    write_audio(tmp_path / "a.mp3", audio, RATE)
    write_blocks(tmp_path / "b.mp3", np.array_split(audio, 17), RATE, shape=audio.shape)
    assert (tmp_path / "a.mp3").read_bytes() == (tmp_path / "b.mp3").read_bytes()


def test_the_seek_table_follows_a_variable_bit_rate(tmp_path):
    audio = np.random.default_rng(0).uniform(-0.3, 0.3, (4 * RATE, 2)).astype(np.float32)
    audio[: 2 * RATE] = 0
    write_audio(path := tmp_path / "a.mp3", audio, RATE)
    with av.open(path) as file:
        positions = [packet.pos for packet in file.demux(audio=0) if packet.size]
    data = path.read_bytes()
    frames, size, table = struct.unpack_from(">4xII100s", data.partition(b"Xing")[2])
    start = data.index(b"\xff\xfb")  # The ID3 tag before the first frame is not counted.
    assert (frames, size) == (len(positions), len(data) - start)
    expected = [256 * (positions[frames * percent // 100] - start) / size for percent in range(100)]
    assert list(table) == pytest.approx(expected, abs=1)


def test_surround_is_refused(tmp_path):
    with pytest.raises(OutputError, match="one or two channels, not 6"):
        write_audio(tmp_path / "a.mp3", np.zeros((100, 6), np.float32), RATE)
    assert list(tmp_path.iterdir()) == []
