"""The commands that turn one recording into another."""

import errno
import tempfile

import numpy as np
import pytest
import soundfile

import sampler
from sampler.analysis import onsets, vocal
from sampler.io import spill
from sampler.tsm import pv, wavelet, wsola
from tests.helpers import RATE, bowed, clicks_db, hit, levels_db, sine, span

CURVE = [(0, -1), (1, 2.5)]


@pytest.fixture
def take(studio, monkeypatch):
    monkeypatch.chdir(studio.folder)
    monkeypatch.setattr(spill, "_IN_MEMORY_BYTES", 1000)
    audio = np.column_stack([bowed(200, vibrato_cents=80), np.resize(hit(), len(bowed())) / 4]) / 2
    studio.record("take.wav", audio, subtype="FLOAT")
    studio.write("curve.csv", "seconds,semitones\n0,-1\n1,2.5\n")
    return audio


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("stretch --factor 1.3 --loop", lambda x: sampler.stretch(x, RATE, 1.3, loop=True)),
        (
            "stretch --factor 0.7 --tsm hpss --mask binary --filter mean --filter-length 9 --no-voice",
            lambda x: sampler.stretch(
                x, RATE, 0.7, "hpss:mask=binary,filter=mean,filter_length=9,voice=false"
            ),
        ),
        ("shift --semitones 3 --iterations 2", lambda x: sampler.shift(x, RATE, 3, iterations=2)),
        ("shift --curve curve.csv --formants", lambda x: sampler.shift(x, RATE, CURVE, formants=True)),
        ("separate --harmonic-db -1000", lambda x: sampler.separate(x, RATE).percussive),
        ("chorus", lambda x: sampler.chorus(x, RATE)),
    ],
)
def test_a_command_streams_what_its_function_returns(cli, take, words, call):
    assert cli(*words.split(), "take.wav", "-o", "out.wav").status == 0
    assert np.abs(soundfile.read("out.wav")[0] - call(take)).max() < 1e-6


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["pv", "wsola"])
def test_the_size_of_the_sections_does_not_change_the_result(take, monkeypatch, method):
    whole = sampler.stretch(take, RATE, 1.4, method)
    monkeypatch.setattr(pv, "batch_frames", lambda *_: 3)
    monkeypatch.setattr(wsola, "BLOCK", 2000)
    monkeypatch.setattr(onsets, "_SECTION_BLOCKS", 300)
    assert np.abs(sampler.stretch(take, RATE, 1.4, method) - whole).max() < 1e-3


def test_a_voice_is_tracked_across_sections(take, monkeypatch):
    buffer = spill.FileBuffer(1, [take.T[:1]])
    whole = vocal.track_vocal(buffer, RATE)
    monkeypatch.setattr(vocal, "_SECTION_STEPS", 37)
    assert vocal.track_vocal(buffer, RATE).hz[5:-5] == pytest.approx(whole.hz[5:-5], rel=1e-3)


def test_the_sections_of_a_wavelet_shift_join_without_a_click(monkeypatch):
    monkeypatch.setattr(wavelet, "_SECTION_S", 1.1)
    result = sampler.shift(sine(443, 3), RATE, 2, "wavelet")
    assert len(result) == 3 * RATE
    assert clicks_db(result * np.hanning(len(result))) < -70
    assert np.ptp(levels_db(span(result, 0.5, 2.5), 0.1)) < 1


def test_a_bad_curve_names_its_line_and_cannot_be_overwritten(cli, take, studio):
    studio.write("bad.txt", "0 0\n1 200\n")
    status, _, err = cli("shift", "take.wav", "-o", "out.wav", "--curve", "bad.txt")
    assert (bool(status), "bad.txt:2: semitones must be from -60 to 60" in err) == (True, True)
    assert (
        "also an input"
        in cli("shift", "take.wav", "-o", studio.write("c.wav", "0 1"), "--curve", "c.wav").err
    )


def test_a_full_temporary_folder_is_named(cli, take, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", full)
    assert "cannot hold the unfinished audio: No space" in cli("chorus", "take.wav", "-o", "out.wav").err
