"""Measure the processor time of 200 two-second clips from one loaded font. render_speed.py runs this.

usage: python benchmarks/clips.py sampler|tinysoundfont FONT
"""

import io
import random
import sys
import time

import mido
import numpy as np

RATE, SECONDS = 44_100, 2
PROGRAMS = (0, 24, 33, 40, 48, 56, 73, 80)  # General MIDI programs from eight families


def random_clip(rng):
    """Return a random program number, and four random notes as (key, velocity). Each lasts half a second."""
    return rng.choice(PROGRAMS), [(rng.randint(48, 72), rng.randint(50, 120)) for _ in range(4)]


def with_sampler(font):
    """Load a font into sampler, and return a function that renders one clip with it."""
    import sampler

    # TimGM6mb is the default bank's font, so the default bank stands in for it.
    bank = sampler.load_bank() if "TimGM6mb" in font else sampler.load_bank(font)

    def play(program, notes):
        track = [mido.Message("program_change", program=program)]
        for key, velocity in notes:
            track += [
                mido.Message("note_on", note=key, velocity=velocity),
                mido.Message("note_off", note=key, time=480),
            ]
        mido.MidiFile(tracks=[track]).save(file=(file := io.BytesIO()))
        return sampler.render(file.getvalue(), bank, tsm=None if "TimGM6mb" in font else "auto")

    return play


def with_tinysoundfont(font):
    """Load a font into tinysoundfont, and return a function that renders one clip with it."""
    import tinysoundfont

    synth = tinysoundfont.Synth(samplerate=RATE)
    number = synth.sfload(font)

    def play(program, notes):
        synth.program_select(0, number, 0, program)
        blocks = []
        for key, velocity in notes:
            synth.noteon(0, key, velocity)
            blocks.append(np.frombuffer(synth.generate(RATE * SECONDS // len(notes)), np.float32))
            synth.noteoff(0, key)
        blocks.append(np.frombuffer(synth.generate(RATE), np.float32))  # the last release
        synth.sounds_off()
        return np.concatenate(blocks)

    return play


def main():
    """Print the processor time of the 200 clips, in seconds."""
    play = (with_tinysoundfont if sys.argv[1] == "tinysoundfont" else with_sampler)(sys.argv[2])
    # Warm up with a program that no clip uses, so that the code is loaded but no timed sound is cached.
    play(19, [(30, 90)])
    rng, began = random.Random(1), time.process_time()
    for _ in range(200):
        assert play(*random_clip(rng)).any()
    print(time.process_time() - began)


if __name__ == "__main__":
    main()
