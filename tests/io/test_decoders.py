"""Reading audio files in unusual formats and states."""

import os
import sys

import numpy as np
import pytest
import soundfile

from sampler.bank.samples import open_sample
from sampler.errors import SamplerError
from sampler.io.audio import read_audio, write_blocks
from tests.helpers import RATE, hit, level_db, peak_hz, sine


def encode(path, audio, codec, **options):
    av = pytest.importorskip("av")
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(audio[None].astype(np.float32), "fltp", "mono")
        frame.rate, frame.pts = RATE, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def faults(path):
    found = []
    open_sample(path).read(found.append)
    return [message.removeprefix(f"{path}: ") for message in found]


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "aac"), ("a.aac", "aac"), ("a.m4a", "alac")])
def test_aac_and_alac_are_read(tmp_path, name, codec):
    tone = sine(440, 1)
    audio, rate = read_audio(encode(tmp_path / name, tone, codec))
    assert (rate, len(audio), peak_hz(audio)) == pytest.approx((RATE, RATE, 440), rel=0.05)
    assert level_db(audio) == pytest.approx(level_db(tone), abs=0.5)
    assert faults(tmp_path / name) == []


def test_an_m4a_whose_tags_are_not_utf8_is_read(tmp_path):
    path = tmp_path / "a.m4a"
    write_blocks(path, [sine()[:, None]], RATE, shape=(RATE, 1), tags={"title": "cafe"})
    path.write_bytes(path.read_bytes().replace(b"cafe", b"caf\xe9"))
    assert peak_hz(read_audio(path)[0]) == pytest.approx(440, abs=1)


def test_a_broken_m4a_and_a_missing_aac_extra_are_reported(tmp_path, monkeypatch):
    path = encode(tmp_path / "a.m4a", sine(), "aac")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(SamplerError, match=r"a\.m4a: cannot be read as audio"):
        read_audio(path)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SamplerError, match=r"a\.m4a: .*\[aac\]"):
        read_audio(path)


def test_only_a_truncated_mp3_is_reported_as_cut_short(tmp_path):
    path = encode(tmp_path / "a.mp3", hit(2), "mp3", write_xing="0")
    assert soundfile.info(path).frames > len(read_audio(path)[0])
    assert faults(path) == []
    encode(path, hit(2), "mp3")
    assert faults(path) == []
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert faults(path) == ["the file is cut short"]


def test_a_flac_of_unknown_length_is_read_whole(tmp_path):
    path = tmp_path / "a.flac"
    soundfile.write(path, sine(440, 2), RATE)
    whole, data = read_audio(path)[0], bytearray(path.read_bytes())
    data[22:26] = bytes(4)  # STREAMINFO's count of frames
    path.write_bytes(data)
    assert np.array_equal(read_audio(path)[0], whole)
    assert (open_sample(path).frames, faults(path)) == (2 * RATE, [])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems insist on valid names")
@pytest.mark.linux
def test_a_name_that_is_not_utf8_is_read(tmp_path):
    soundfile.write(tmp_path / "a.wav", sine(440, 1), RATE)
    path = (tmp_path / "a.wav").rename(tmp_path / os.fsdecode(b"caf\xe9.wav"))
    assert len(read_audio(path)[0]) == RATE


@pytest.mark.parametrize("name", ["a.wav", "a.mp3", "a.m4a", "a.raw", "a.au"])
def test_text_is_not_audio_under_any_name(tmp_path, name):
    (tmp_path / name).write_text("not audio " * 50)
    with pytest.raises(SamplerError, match="cannot be read as audio"):
        read_audio(tmp_path / name)
