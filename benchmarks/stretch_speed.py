"""Stretching stereo music by 1.5, beside Rubber Band and PyTSMod, in seconds of output a second of CPU.

Rubber Band is a command, so against it sampler runs as one; an hour is stretched too, for its peak memory.
PyTSMod, if it is installed, is called in this process, as sampler is.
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
    times = timeit.repeat(lambda: function(*arguments), timer=time.process_time, number=1, repeat=3)
    return SECONDS * FACTOR / min(times)


def beside_rubber_band(audio, folder):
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


def beside_pytsmod(audio):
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
    audio = sampler.render(OPENMSX / "tttheme2.mid", start_s=10, end_s=10 + SECONDS, exact_length=True)
    print_row("Method", "sampler", "peer", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        beside_rubber_band(audio, folder)
    if find_spec("pytsmod"):
        beside_pytsmod(audio)


if __name__ == "__main__":
    main()
