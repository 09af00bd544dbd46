"""Draw docs/phrase.png: a real player's phrase, beside the same notes played from a few of their held notes.

usage: phrase_figure.py PHRASE PROGRAM SECONDS

Beside the audio file PHRASE lie a .tsv file with each note's start, end and key, and a folder `bank` of held
notes. The README's picture is the first 6 s of the violin (program 40) in Bach10's chorale 7.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from common import SAMPLER, run
from matplotlib.figure import Figure

import sampler
from sampler.analysis.amplitude import smooth_power

STEP_S = 0.004
phrase, program, seconds = Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
real, rate = soundfile.read(phrase, dtype="float32", always_2d=True)
notes = np.loadtxt(phrase.with_suffix(".tsv"))
song = sampler.Song.from_notes([(*note, 90) for note in notes], program)
with tempfile.TemporaryDirectory() as folder:
    run([*SAMPLER, "bank", "new", phrase.parent / "bank", "-o", bank := Path(folder, "bank.yaml")])
    ours = sampler.render(song, bank, rate, dry=True, mono=True)

figure = Figure(figsize=(8, 4.4), layout="constrained")
level_axes, pitch_axes = figure.subplots(2, sharex=True)
lowest_hz, highest_hz = 440 * 2 ** ((np.percentile(notes[:, 2], [0, 100]) + np.array([-71, -67])) / 12)
for label, colour, whole in (("the player", "black", real.mean(axis=1)), ("sampler", "#1565c0", ours)):
    audio = whole[: round(seconds * rate)]
    step = round(STEP_S * rate)
    levels = 10 * np.log10(smooth_power(audio[None], step, 10) + 1e-12)
    times_s, levels = np.arange(len(levels)) * step / rate, levels - np.median(levels)
    level_axes.plot(times_s, levels, colour, label=label, lw=1)
    hz = sampler.detect_pitch(audio, rate, STEP_S, lowest_hz, highest_hz)
    loudness = np.interp(np.arange(len(hz)) * STEP_S, times_s, levels)
    keys = 69 + 12 * np.log2(np.where((hz > 0) & (loudness > -30), hz, np.nan) / 440)
    pitch_axes.plot(np.arange(len(keys)) * STEP_S, keys, colour, lw=1)
level_axes.set(ylabel="level, dB", ylim=(-30, 15))
level_axes.legend(frameon=False, ncols=2, loc="lower center")
pitch_axes.set(ylabel="pitch, MIDI key", xlabel="seconds", xlim=(0, seconds))
for axes in figure.axes:
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[1] / "docs/phrase.png", dpi=100)
