"""Compiling all the loops on the first run, on two cores, so that no later command has to."""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import sampler

# It is sent to the chorus, so that every loop of the engine runs.
_ONE_NOTE = b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk\0\0\0\x0c\0\xb0\x5d\x40\0\x90\x3c\x40\x60\xff\x2f\0"


def compile_all() -> None:
    """Whatever these processes fail to do is done when it is needed."""
    with ExitStack() as stack, suppress(OSError):
        for helper in [stack.enter_context(_helper(half)) for half in _HALVES]:
            helper.wait()


@contextmanager
def _helper(half: str) -> Iterator[subprocess.Popen[bytes]]:
    quiet, home = subprocess.DEVNULL, Path(sampler.__file__).parents[1]
    command = [sys.executable, "-m", __name__, half]
    with subprocess.Popen(command, cwd=home, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield helper
        finally:
            helper.kill()


def _compile_engine() -> None:
    sampler.render(_ONE_NOTE, tsm="none", lufs=-20)


def _compile_tools() -> None:
    import numpy as np

    from sampler.dsp.splice import join

    tone = np.sin(np.arange(4000, dtype=np.float32))
    for method in ("wsola", "hpss", "wavelet"):
        sampler.shift(tone, 8000, 1, method)
    sampler.shift(tone, 8000, [(0, 0), (0.5, 1)], "ola")
    join(tone[None], 2000, 1000, 100, 10)
    sampler.root_key(tone, 8000)
    sampler.detect_pitch(np.pad(tone, 800), 8000)


_HALVES = {"engine": _compile_engine, "tools": _compile_tools}

if __name__ == "__main__":
    gc.disable()
    _HALVES[sys.argv[1]]()
