"""Compiling all the loops on the first run, so that no later command has to.

When a command starts to compile, a second process takes on the TSM and pitch loops.
"""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sampler
from sampler.errors import log

# It is sent to the chorus, so that every loop of the engine runs.
_ONE_NOTE = b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk\0\0\0\x0c\0\xb0\x5d\x40\0\x90\x3c\x40\x60\xff\x2f\0"


@contextmanager
def compiling_the_rest() -> Iterator[None]:
    helpers: list[subprocess.Popen[bytes]] = []

    def watch(record: logging.LogRecord) -> bool:
        if getattr(record, "cached", False) and not helpers:
            quiet, home = subprocess.DEVNULL, Path(sampler.__file__).parents[1]
            command = [sys.executable, "-m", __name__]
            helpers.append(subprocess.Popen(command, cwd=home, stdin=quiet, stdout=quiet, stderr=quiet))
        return True

    log.addFilter(watch)
    try:
        yield
        for helper in helpers:
            sampler.render(_ONE_NOTE, tsm="none", lufs=-20)
            helper.wait()
    finally:
        log.removeFilter(watch)
        for helper in helpers:
            helper.kill()
            helper.wait()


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


if __name__ == "__main__":
    _compile_tools()
