"""Reading audio files in unusual formats and states."""

import io
import os
import sys
import threading

import numpy as np
import pytest
import soundfile

from sampler.bank.samples import open_sample
from sampler.errors import SamplerError
from sampler.io.audio import read_audio, write_audio, write_blocks
from tests.helpers import RATE, hit, level_db, peak_hz, sine, span


def encode(path, audio, codec, sample_format=None, **options):
    av = pytest.importorskip("av")
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, RATE, layout="mono")
        stream.codec_context.format = sample_format or stream.codec_context.format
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
    assert ["cut short" in fault for fault in faults(path)] == [True]


def encoded(audio, kind, rate=RATE, **options):
    container, subtype = ("OGG", "OPUS") if kind == "opus" else (kind, None)
    soundfile.write(file := io.BytesIO(), audio, rate, subtype, format=container, **options)
    return file.getvalue()


def without_length_frame(audio, rate=RATE):
    """Return a VBR MP3 as a stream recorder writes it. It starts with noise, so its first frame is large."""
    audio = np.r_[hit(1)[:4000], audio[4000:]]
    data = encoded(audio, "mp3", rate, bitrate_mode="VARIABLE", compression_level=0.4)
    assert b"Xing" in data[:64]
    return data[data.index(data[:2], 100) :]


@pytest.mark.parametrize("rate", [RATE, 22_050, 8000])
@pytest.mark.parametrize("lead", [b"", b"ID3\4\0\0\0\0\0\4" + bytes(4), b"\x80" * 90], ids=len)
def test_a_vbr_mp3_without_a_length_frame_is_read_to_its_end(studio, rate, lead):
    path = studio.write("a.mp3", lead + without_length_frame(sine(440, 4, rate), rate))
    audio, _ = read_audio(path, pytest.fail)
    assert 4 <= len(audio) / rate < 4.3
    assert level_db(audio[3 * rate : 4 * rate]) == pytest.approx(level_db(sine()), abs=0.5)


def test_a_mono_and_a_stereo_mp3_that_meet_without_a_tag_are_both_read(studio):
    stereo = encoded(np.tile(sine(600, 2)[:, None], 2), "mp3", RATE)
    path = studio.write("a.mp3", without_length_frame(sine(300, 2)) + stereo[stereo.index(stereo[:2], 100) :])
    audio, _ = read_audio(path, pytest.fail)
    assert [peak_hz(span(audio, at, at + 1)) for at in (0.5, 2.8)] == pytest.approx([300, 600], abs=1)


@pytest.mark.parametrize("kind", ["mp3", "ogg", "opus"])
@pytest.mark.parametrize(("rate", "channels"), [(48_000, 1), (24_000, 1), (48_000, 2)])
def test_files_that_were_joined_end_to_end_are_read_in_turn(studio, kind, rate, channels):
    middle = np.tile(sine(600, 1, rate)[:, None], channels)
    parts = [encoded(sine(300, 1, 48_000), kind, 48_000), encoded(middle, kind, rate)]
    tag = b"TAG" + bytes(125) if kind == "mp3" else b""
    audio, found_rate = read_audio(studio.write(f"a.{kind}", tag.join([*parts, parts[0]])), pytest.fail)
    assert (found_rate, audio.shape) == (48_000, (3 * 48_000, channels))
    pitches = [np.abs(np.fft.rfft(second[:, -1])).argmax() for second in np.split(audio, 3)]
    assert pitches == [300, 600, 300]


def test_an_mp3_goes_on_past_the_length_that_it_states(studio):
    path = studio.write("a.mp3", encoded(sine(300), "mp3") + without_length_frame(sine(600, 2)))
    assert peak_hz(span(read_audio(path, pytest.fail)[0], 2, 3)) == pytest.approx(600, abs=1)


@pytest.mark.parametrize("kind", ["wav", "aiff", "au", "w64", "rf64", "flac", "ogg", "mp3", "m4a"])
def test_a_truncated_recording_plays_with_a_warning(studio, cli, kind):
    path, tone = studio.folder / f"a.{kind}", sine(440, 4) + hit(40)[: 4 * RATE] / 10
    encode(path, tone, "aac", movflags="faststart") if kind == "m4a" else soundfile.write(path, tone, RATE)
    assert faults(path) == []
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert ["cut short" in fault for fault in faults(path)] == [True]
    outcome = cli("chorus", path, "-o", studio.folder / "out.wav", "--voices", 1)
    audio, _ = soundfile.read(studio.folder / "out.wav")
    assert (outcome.err.count("cut short"), len(audio) / RATE) == (1, pytest.approx(2.8, abs=0.4))
    assert peak_hz(audio[-RATE:]) == pytest.approx(440, abs=1)


@pytest.mark.parametrize("kind", ["flac", "ogg", "mp3"])
def test_a_hole_in_a_compressed_file_is_reported(studio, kind):
    data = bytearray(encoded(hit(4), kind))
    data[len(data) // 2 : len(data) // 2 + 1000] = bytes(1000)
    assert ["damaged" in fault for fault in faults(studio.write(f"a.{kind}", bytes(data)))] == [True]


def test_a_chain_is_read_past_a_link_that_was_cut_off(studio):
    path = studio.write("a.ogg", encoded(hit(2), "ogg")[:-1000] + encoded(sine(600), "ogg"))
    assert ["damaged" in fault for fault in faults(path)] == [True]
    assert peak_hz(read_audio(path)[0][-RATE:]) == pytest.approx(600, abs=1)


def test_a_wav_that_was_written_to_a_pipe_is_not_taken_to_be_cut_short(studio):
    data = encoded(sine(), "wav")
    assert faults(studio.write("a.wav", data[:40] + b"\xff" * 4 + data[44:])) == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("kind", ["wav", "ogg", "mp3"])
def test_a_file_is_read_from_a_pipe(studio, kind):
    data, pipe = encoded(sine(440, 4), kind), studio.folder / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    audio, _ = read_audio(pipe, pytest.fail)
    assert np.array_equal(audio, read_audio(studio.write(f"a.{kind}", data))[0])


@pytest.mark.parametrize(("sample_format", "subtype"), [("s16p", "PCM_16"), ("s32p", "PCM_24")])
def test_alac_keeps_its_bit_depth(cli, tmp_path, sample_format, subtype):
    path = encode(tmp_path / "a.m4a", sine(), "alac", sample_format)
    cli("chorus", path, "-o", tmp_path / "out.wav", "--voices", 1)
    assert soundfile.info(tmp_path / "out.wav").subtype == subtype


@pytest.mark.parametrize("suffix", ["ogg", "opus", "flac"])
@pytest.mark.parametrize("channels", range(3, 9))
def test_surround_channels_keep_their_speakers(tmp_path, suffix, channels):
    """FFmpeg gives the channels of every format in WAV's order."""
    av, path = pytest.importorskip("av"), tmp_path / f"a.{suffix}"
    pitches = list(range(40, 40 + 10 * channels, 10))  # low enough for the LFE channel
    write_audio(path, np.stack([sine(hz, 1, 48_000) / 2 for hz in pitches], axis=1), 48_000)
    with av.open(str(path)) as file:
        packer = av.AudioResampler("flt")
        frames = [packed.to_ndarray() for frame in file.decode(audio=0) for packed in packer.resample(frame)]
    packed = np.concatenate(frames, axis=1).reshape(-1, channels)
    for audio in (packed, read_audio(path)[0]):
        assert np.abs(np.fft.rfft(audio, 48_000, axis=0)).argmax(axis=0).tolist() == pitches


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
