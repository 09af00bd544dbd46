"""Compiling all the kernels that a render may need, in two processes, on the first run."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

import sampler
from sampler.analysis.amplitude import smooth_power
from sampler.analysis.vibrato import detect_vibrato
from sampler.dsp.resample import resample
from sampler.dsp.splice import splice
from sampler.engine.job import predict_played_notes
from sampler.engine.options import Options
from sampler.engine.output.effects import Effects
from sampler.engine.output.mix_buffer import MixBuffer
from sampler.engine.output.mixer import BLOCK
from sampler.engine.plan.tables import make_tables
from sampler.engine.plan.voices import NO_CURVES
from sampler.engine.sound.maker import Sound
from sampler.engine.voice.filtering import low_pass
from sampler.engine.voice.polyphony import Polyphony, VoiceGroup
from sampler.engine.voice.records import BUSES, VOICE, VOICE_SLOT, Markers
from sampler.song import load_song

_RATE = 8000


def compile_all() -> None:
    """Fill the kernel cache from two child processes, and wait for them.

    A kernel that they fail to compile is compiled later, when it is first called.
    """
    with ExitStack() as stack, suppress(OSError):
        for helper in [stack.enter_context(_helper(half)) for half in _HALVES]:
            helper.wait()


@contextmanager
def _helper(half: str) -> Iterator[subprocess.Popen[bytes]]:
    """Start a silent process that compiles half of the JIT kernels, and kill it on leaving the context."""
    quiet, home = subprocess.DEVNULL, str(Path(sampler.__file__).parents[1])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [home, os.environ.get("PYTHONPATH")]))}
    command = [sys.executable, "-P", "-m", __name__, half]
    with subprocess.Popen(command, env=env, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield helper
        finally:
            helper.kill()


def before_workers() -> None:
    """Make sure that the kernels are compiled before a batch starts, or each worker would compile them.

    This calls the last kernel that `compile_all` makes. A cache miss here runs the hook that compiles all.
    """
    smooth_power(np.ones((1, 4), np.float32), 1, 1.0)


def _compile_voice_loop() -> None:
    voices = np.zeros(0, VOICE)
    polyphony = Polyphony(voices, make_tables(load_song([]), [], voices, NO_CURVES, _RATE))
    sound = Sound(np.zeros((1, 1, 1), np.float32), np.zeros(1), Markers(0, 0, 0, 0), "none")
    polyphony.play(
        VoiceGroup(np.zeros(0, VOICE_SLOT), [0]), lambda _: sound, 0, np.zeros((len(BUSES), 1), np.float32)
    )


def _compile_the_rest() -> None:
    """Compile every kernel except the voice loop. Together they take about as long as that one."""
    tone, buses = np.sin(np.arange(4000, dtype=np.float32)), np.ones((len(BUSES), BLOCK), np.float32)
    predict_played_notes([(0, 1, 60, 64)], None, Options())
    resample(tone[None], 1.5)
    for method in ("wsola", "hpss"):
        sampler.stretch(tone, _RATE, 2, method, voice=False)
    detect_vibrato(np.tile(tone, 2)[None], _RATE, 1000.0)
    splice(tone[None], 2000, 1000, 100, 10)
    low_pass(buses, 9000.0, 0.0, float(_RATE), np.empty(9))
    Effects((), Options(_RATE), None, BLOCK).add_to(buses)
    MixBuffer(_RATE, metered=True).write(buses[:2])
    before_workers()


_HALVES = {"voices": _compile_voice_loop, "rest": _compile_the_rest}

if __name__ == "__main__":
    gc.disable()
    _HALVES[sys.argv[1]]()
