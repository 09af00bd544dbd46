"""Stretching 30 s of stereo music by 1.5, beside PyTSMod and Rubber Band, in seconds of output a second.

PyTSMod is called in this process, as sampler is. Rubber Band is a command, so against it sampler runs as one.
"""

import tempfile
import timeit
from pathlib import Path

import pytsmod
import soundfile
from common import OPENMSX, SAMPLER, print_row, run

import sampler

RATE, FACTOR, SECONDS = 44_100, 1.5, 30
PEERS = {
    "ola": lambda x: pytsmod.ola(x, FACTOR, win_size=512, syn_hop_size=256),
    "wsola": lambda x: pytsmod.wsola(x, FACTOR),
    "pv": lambda x: pytsmod.phase_vocoder(x, FACTOR, phase_lock=True),
    "pv-plain": lambda x: pytsmod.phase_vocoder(x, FACTOR),
    "hpss": lambda x: pytsmod.hptsm(x, FACTOR),
}


def speed(function, *arguments):
    return SECONDS * FACTOR / min(timeit.repeat(lambda: function(*arguments), number=1, repeat=3))


def main():
    audio = sampler.render(OPENMSX / "tttheme2.mid", start_s=10, end_s=10 + SECONDS, exact_length=True)
    print_row("Method", "sampler", "peer", "ratio")
    for method, peer in PEERS.items():
        ours, theirs = speed(sampler.stretch, audio, RATE, FACTOR, method), speed(peer, audio.T.copy())
        print_row(f"{method}, against PyTSMod", round(ours), round(theirs), ours / theirs)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(source, audio, RATE, "FLOAT")
        ours = speed(run, [*SAMPLER, "stretch", source, "-o", output, "--factor", FACTOR])
        theirs = speed(run, ["rubberband", "-3", "--centre-focus", "-t", FACTOR, source, output])
        print_row("auto, against Rubber Band R3", round(ours), round(theirs), ours / theirs)


if __name__ == "__main__":
    main()
