"""What the benchmarks share: Debian's fonts and songs, and running the peers."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

FONTS = {
    "FluidR3": Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"),
    "TimGM6mb": Path("/usr/share/sounds/sf2/TimGM6mb.sf2"),
    "MuseScore": Path("/usr/share/sounds/sf3/MuseScore_General_Lite.sf3"),
}
OPENMSX = Path("/usr/share/games/openttd/baseset/openmsx")
BLUPI = Path("/usr/share/planetblupi/music")
SAMPLER = [sys.executable, "-m", "sampler"]


def corpus():
    if "SAMPLER_CORPUS" not in os.environ:
        sys.exit("Set SAMPLER_CORPUS to the folder of test recordings and songs.")
    return Path(os.environ["SAMPLER_CORPUS"]).resolve()


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(command):
    """The cost of a whole process and its children."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def fluidsynth(font, song, output, *options, rate=44_100):
    return ["fluidsynth", "-niq", "-r", rate, *options, "-F", output, font, song]


def print_row(*cells):
    print("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)
