import os
import pty
import shutil
import signal
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

import sampler
from sampler.engine.options import Options
from sampler.live.stream import GAIN_DB, Stream
from tests.helpers import RATE, cents, clicks_db, hz, level_db, note, peak_hz, song, span
from tests.sound_server import private_audio, recording, until

KEYS = (60, 64, 67, 72, 67, 64, 60)
TUNE = song(*(note(key, 0.7 * n, 0.7) for n, key in enumerate(KEYS)))


def streamed(tune, bank, blocks=None, **options):
    return np.concatenate(list(islice(Stream(tune, bank, Options(**options)).blocks(), blocks)))


def from_first_sound(audio):
    return audio[audio.any(axis=1).argmax() :]


@pytest.mark.parametrize(
    "options", [{}, {"mono": True}, {"exact_length": True}, {"lufs": -20}, {"transpose": 3}]
)
def test_the_stream_is_the_render(organ, options):
    rendered = sampler.render(TUNE, organ, **({} if "lufs" in options else {"gain_db": GAIN_DB}) | options)
    wanted = from_first_sound(rendered.reshape(len(rendered), -1))
    got = streamed(TUNE, organ, **options)
    assert abs(len(got) - len(wanted)) < 0.3 * RATE
    assert np.abs(got[: len(wanted)] - wanted[: len(got)]).max() < 1e-4


def test_silence_is_skipped_at_the_start_and_played_after(organ):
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


def test_a_loop_goes_round(organ):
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
    heard, wanted = (
        from_first_sound(recorder.audio()),
        from_first_sound(sampler.render(TUNE, organ, gain_db=GAIN_DB)),
    )
    for n, key in enumerate(KEYS):
        assert abs(cents(peak_hz(span(heard, 0.7 * n + 0.15, 0.7 * n + 0.65)), hz(key))) < 3
    assert np.abs(heard[: len(wanted)] - wanted).max() < 1e-4


def test_ctrl_c_stops_it_cleanly_under_its_progress_line(player, recorder):
    terminal, its_end = pty.openpty()
    process = player(recorder.env | {"TERM": "xterm"}, song(note(69, 0, 600)), its_end)
    os.close(its_end)
    shown = b""
    while b"tune.mid (10:00.0)" not in shown:
        shown += os.read(terminal, 4096)
    until(lambda: recorder.heard_at)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in shown:
        shown += os.read(terminal, 4096)
    assert (process.wait(60), b"Traceback" in shown, b"\x1b[?25h" in shown) == (
        130,
        False,
        True,
    )  # the cursor
    assert not recorder.audio()[-RATE // 20 :].any()


def test_a_device_that_goes_away_is_told_of(player, recorder):
    process = player(recorder.env, song(note(69, 0, 600)))
    until(lambda: recorder.heard_at)
    recorder.server.kill()
    assert (process.communicate(timeout=120)[1], process.returncode) == (
        "error: the audio device has stopped playing\n",
        1,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only here can the devices be hidden")
def test_without_a_device_it_suggests_render(player, tmp_path):
    process = player(private_audio(tmp_path))
    (line,) = process.communicate(timeout=120)[1].splitlines()
    assert (process.returncode, "no audio device" in line, "sampler render" in line) == (1, True, True)
