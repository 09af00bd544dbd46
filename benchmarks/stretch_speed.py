"""Measure the speed of stretching stereo music by 1.5, against Rubber Band and PyTSMod.

Speeds are in seconds of output for each second of processor time. Rubber Band is a command, so sampler
also runs as a command against it. PyTSMod, if it is installed, is called in this process, and so is
sampler. An hour of audio is stretched too, to measure the peak memory.
"""

import tempfile
import time
import timeit
from importlib.util import find_spec
from pathlib import Path

import soundfile
from common import OPENMSX, SAMPLER, print_row, run

import sampler

RATE, FACTOR, SECONDS = 44_100, 1.5, 30


def speed(function, *arguments):
    """Time a stretching function three times, and return its best seconds of output per processor second."""
    times = timeit.repeat(lambda: function(*arguments), timer=time.process_time, number=1, repeat=3)
    return SECONDS * FACTOR / min(times)


def compare_with_rubber_band(audio, folder):
    """Print the speed of `sampler stretch` against Rubber Band R3, and its speed and memory on an hour."""
    source, output = Path(folder, "in.wav"), Path(folder, "out.wav")
    ours = [*SAMPLER, "stretch", source, "-o", output, "--factor", FACTOR]
    theirs = ["rubberband", "-3", "--centre-focus", "-t", FACTOR, source, output]
    soundfile.write(source, audio, RATE)
    speeds = [SECONDS * FACTOR / min(run(command).cpu_s for _ in range(3)) for command in (ours, theirs)]
    print_row("auto, against Rubber Band R3", *map(round, speeds), speeds[0] / speeds[1])
    with soundfile.SoundFile(source, "w", RATE, 2) as file:
        for _ in range(3600 // SECONDS):
            file.write(audio)
    hour = run(ours)
    rate = 3600 * FACTOR / hour.cpu_s
    print_row(f"auto, for an hour, in {hour.peak_mb:.0f} MB", round(rate), round(speeds[1]), rate / speeds[1])


def compare_with_pytsmod(audio):
    """Print the speed of each TSM method against PyTSMod's version of the same method."""
    import pytsmod

    peers = {
        "ola": lambda x: pytsmod.ola(x, FACTOR, win_size=512, syn_hop_size=256),
        "wsola": lambda x: pytsmod.wsola(x, FACTOR),
        "pv": lambda x: pytsmod.phase_vocoder(x, FACTOR, phase_lock=True),
        "pv-plain": lambda x: pytsmod.phase_vocoder(x, FACTOR),
        "hpss": lambda x: pytsmod.hptsm(x, FACTOR),
    }
    for method, peer in peers.items():
        ours, theirs = speed(sampler.stretch, audio, RATE, FACTOR, method), speed(peer, audio.T.copy())
        print_row(f"{method}, against PyTSMod", round(ours), round(theirs), ours / theirs)


def main():
    """Render 30 s of a song as the test music, and print the table of speeds."""
    audio = sampler.render(OPENMSX / "tttheme2.mid", start_s=10, end_s=10 + SECONDS, exact_length=True)
    print_row("Method", "sampler", "peer", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        compare_with_rubber_band(audio, folder)
    if find_spec("pytsmod"):
        compare_with_pytsmod(audio)


if __name__ == "__main__":
    main()
