"""Draw docs/methods.png: spectrograms of a vibrato tone with two clicks, stretched by each method."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sampler
from sampler.io.plots import draw_time_frequency, log_spectrogram

RATE, HZ = 44_100, np.geomspace(200, 6000, 300)

t = np.arange(RATE // 2) / RATE
phase = 2 * np.pi * np.cumsum(440 * 2 ** (0.04 * np.sin(2 * np.pi * 6 * t))) / RATE
audio = sum(np.sin(n * phase) / n for n in range(1, 9)) * np.sin(2 * np.pi * t) ** 0.3 / 8
for at in (7000, 15_000):
    audio[at : at + 200] += np.random.default_rng(at).uniform(-1, 1, 200)

figure = Figure(figsize=(10, 4.4), layout="constrained")
for axes, method in zip(
    figure.subplots(2, 3).flat, (None, "ola", "wsola", "pv-plain", "pv", "hpss"), strict=True
):
    result = sampler.stretch(audio, RATE, 3 if method else 1, method or "auto")
    draw_time_frequency(
        axes, log_spectrogram(result[None], RATE, HZ, 300, 0.02), len(result) / RATE, HZ, vmin=-55, vmax=0
    )
    axes.set(title=method or "the input", xlabel="", ylabel="")
figure.savefig(Path(__file__).parents[1] / "docs/methods.png", dpi=80)
