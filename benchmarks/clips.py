"""The processor time of 200 two-second clips from one loaded font, for render_speed.py.

python benchmarks/clips.py sampler|tinysoundfont FONT
"""

import io
import random
import sys
import time

import mido
import numpy as np

RATE, SECONDS = 44_100, 2
PROGRAMS = (0, 24, 33, 40, 48, 56, 73, 80)


def clip(rng):
    """A program, and four notes of half a second as (key, velocity)."""
    return rng.choice(PROGRAMS), [(rng.randint(48, 72), rng.randint(50, 120)) for _ in range(4)]


def with_sampler(font):
    import sampler

    bank = sampler.load_bank(*[font] * ("TimGM6mb" not in font))  # that font is the default bank's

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
    play = (with_tinysoundfont if sys.argv[1] == "tinysoundfont" else with_sampler)(sys.argv[2])
    play(19, [(30, 90)])  # loads what has to be loaded, and makes no sound that is used again
    rng, began = random.Random(1), time.process_time()
    for _ in range(200):
        assert play(*clip(rng)).any()
    print(time.process_time() - began)


if __name__ == "__main__":
    main()
