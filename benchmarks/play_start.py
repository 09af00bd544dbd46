"""Measure the time from starting `sampler play` to the first sound at a PulseAudio null sink.

Each figure is the median of five runs. The processor time is what the command had used by then.
Arguments are passed on to `sampler play`.
"""

import os
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

from common import SAMPLER, corpus, print_row

sys.path.append(str(Path(__file__).parents[1]))
from tests.sound_server import recording, until


def time_first_sound(song):
    """Play a song, and return the elapsed time and the processor time until its first sound, in seconds."""
    with recording(latency_ms=20) as recorder:
        began = time.perf_counter()
        with subprocess.Popen(
            [*SAMPLER, "play", song, *sys.argv[1:]], env=recorder.env, stderr=subprocess.DEVNULL
        ) as play:
            until(lambda: recorder.heard_at or play.poll() is not None)
            # These two fields of /proc/PID/stat are the user time and the system time.
            clock_ticks = Path(f"/proc/{play.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
            play.send_signal(signal.SIGINT)
        return recorder.heard_at - began, sum(map(int, clock_ticks)) / os.sysconf("SC_CLK_TCK")


def main():
    """Print the median times to the first sound for each song of the corpus."""
    print_row("Song", "First sound, s", "Processor time, s")
    for song in sorted(path for path in (corpus() / "songs").iterdir() if path.suffix in (".mid", ".kar")):
        print_row(
            song.name, *map(statistics.median, zip(*(time_first_sound(song) for _ in range(5)), strict=True))
        )


if __name__ == "__main__":
    main()
