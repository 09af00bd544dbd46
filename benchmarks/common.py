"""What the benchmarks share: the paths of Debian's fonts and songs, and timing and printing helpers."""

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
    """Return the folder of test recordings and songs that SAMPLER_CORPUS names, or exit if it is not set."""
    if "SAMPLER_CORPUS" not in os.environ:
        sys.exit("Set SAMPLER_CORPUS to the folder of test recordings and songs.")
    return Path(os.environ["SAMPLER_CORPUS"]).resolve()


class Cost(NamedTuple):
    """The elapsed time, processor time and peak memory of one command. Costs sort by elapsed time."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def run(command):
    """Run a command with its output hidden, and return the `Cost` of the process and its children.

    If the command fails, the benchmark exits.
    """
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
    """Return the command line with which FluidSynth renders a song to the file `output`."""
    return ["fluidsynth", "-niq", "-r", rate, *options, "-F", output, font, song]


def print_row(*cells):
    """Print one row of a Markdown table, with two decimals for each float."""
    print("| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)
