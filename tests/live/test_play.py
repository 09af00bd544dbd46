import os
import shutil
import signal
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

import sampler
from sampler.engine.options import Options
from sampler.live.stream import DEFAULT_GAIN_DB, SongStream
from tests.helpers import RATE, cents, clicks_db, hz, level_db, note, peak_hz, song, span
from tests.sound_server import private_audio, recording, until

KEYS = (60, 64, 67, 72, 67, 64, 60)
TUNE = song(*(note(key, 0.7 * n, 0.7) for n, key in enumerate(KEYS)))


def streamed(tune, bank, blocks=None, **options):
    return np.concatenate(list(islice(SongStream(tune, bank, Options(**options)).blocks(), blocks)))


def from_first_sound(audio):
    return audio[audio.any(axis=1).argmax() :]


@pytest.mark.parametrize(
    "options", [{}, {"mono": True}, {"exact_length": True}, {"lufs": -20}, {"transpose": 3}]
)
def test_the_stream_has_the_same_samples_as_a_render(organ, options):
    rendered = sampler.render(
        TUNE, organ, **({} if "lufs" in options else {"gain_db": DEFAULT_GAIN_DB}) | options
    )
    wanted = from_first_sound(rendered.reshape(len(rendered), -1))
    got = streamed(TUNE, organ, **options)
    assert abs(len(got) - len(wanted)) < 0.3 * RATE
    assert np.abs(got[: len(wanted)] - wanted[: len(got)]).max() < 1e-4


def test_silence_is_skipped_only_at_the_start(organ):
    tune = song(note(69, 8, 0.5), note(69, 16, 0.5), end=22)
    whole, trimmed = (len(streamed(tune, organ, dry=True, trim=trim)) / RATE for trim in (False, True))
    assert (whole, trimmed) == pytest.approx((14, 8.6), abs=0.05)


def test_the_limiter_holds_the_peaks_and_leaves_no_click_between_blocks(organ):
    audio = streamed(
        song(note(60, 0, 10, 20), note(67, 2.96, 2.9), note(72, 5.95, 1)), organ, gain_db=24, dry=True
    )
    assert 20 * np.log10(np.abs(audio).max()) == pytest.approx(-1, abs=0.01)
    assert clicks_db(audio) < -60
    assert level_db(span(audio, 8, 9)) == pytest.approx(level_db(span(audio, 1, 2)), abs=0.01)


@pytest.mark.parametrize("rate", [8000, RATE])
def test_the_stream_is_limited_as_a_render_is(organ, rate):
    tune = song(note(60, 0, 6, 20), note(67, 1.48, 1.4), note(72, 4.1, 1))
    options = {"gain_db": 24, "dry": True, "exact_length": True, "rate": rate}
    wanted, got = from_first_sound(sampler.render(tune, organ, **options)), streamed(tune, organ, **options)
    assert np.abs(got[: 5 * rate] - wanted[: 5 * rate]).max() < 1e-4


def test_a_loop_repeats(organ):
    once, audio = (
        from_first_sound(sampler.render(TUNE, organ, loop=True)),
        streamed(TUNE, organ, 3, loop=True),
    )
    assert np.array_equal(audio[: len(once)], once)
    assert np.array_equal(audio[-len(once) :], once)


@pytest.fixture
def player(studio, organ):
    def start(env, tune=TUNE, stderr=subprocess.PIPE):
        command = [sys.executable, "-m", "sampler", "play", studio.write("tune.mid", tune), "--bank", organ]
        started.append(subprocess.Popen(command, env=env, stderr=stderr, text=True))
        return started[-1]

    started = []
    sampler.render(TUNE, organ)  # so that the command has nothing to compile
    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def recorder():
    if not (shutil.which("pulseaudio") and shutil.which("parec")):
        pytest.skip("PulseAudio is not installed")
    with recording() as running:
        yield running


def test_the_sound_server_gets_every_sample(player, recorder, organ):
    process = player(recorder.env)
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)
    recorded, wanted = (
        from_first_sound(recorder.audio()),
        from_first_sound(sampler.render(TUNE, organ, gain_db=DEFAULT_GAIN_DB)),
    )
    for n, key in enumerate(KEYS):
        assert abs(cents(peak_hz(span(recorded, 0.7 * n + 0.15, 0.7 * n + 0.65)), hz(key))) < 3
    assert np.abs(recorded[: len(wanted)] - wanted).max() < 1e-4


def test_ctrl_c_stops_playback_cleanly_and_restores_the_cursor(player, recorder):
    terminal, child_end = os.openpty()
    process = player(recorder.env | {"TERM": "xterm"}, song(note(69, 0, 600)), child_end)
    os.close(child_end)
    shown = b""
    while b"tune.mid (10:00.0)" not in shown:
        shown += os.read(terminal, 4096)
    until(lambda: recorder.heard_at)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in shown:
        shown += os.read(terminal, 4096)
    show_cursor = b"\x1b[?25h"
    assert (process.wait(60), b"Traceback" in shown, show_cursor in shown) == (130, False, True)
    assert not recorder.audio()[-RATE // 20 :].any()


def test_losing_the_audio_device_is_an_error(player, recorder):
    process = player(recorder.env, song(note(69, 0, 600)))
    until(lambda: recorder.heard_at)
    recorder.server.kill()
    assert (process.communicate(timeout=120)[1], process.returncode) == (
        "error: the audio device has stopped playing\n",
        1,
    )


@pytest.mark.linux
def test_without_a_device_the_error_suggests_render(player, tmp_path):
    process = player(private_audio(tmp_path))
    (line,) = process.communicate(timeout=120)[1].splitlines()
    assert (process.returncode, "no audio device" in line, "sampler render" in line) == (1, True, True)
