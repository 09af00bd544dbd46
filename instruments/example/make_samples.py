"""Write the example bank's samples, and a take of a scale. They are synthetic: nothing here was recorded."""

from pathlib import Path

import numpy as np
import soundfile

RATE = 32_000
rng = np.random.default_rng(1)


def clock(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def reed(hz, softness=0.0):
    """A held tone whose vibrato sets in after the attack. Played softly, it has less treble."""
    t = clock(1.6)
    cents = 14 * np.clip((t - 0.15) / 0.3, 0, 1) * np.sin(2 * np.pi * 5.3 * t)
    phase = 2 * np.pi * np.cumsum(hz * 2 ** (cents / 1200)) / RATE
    swell = np.clip(t / 0.06, 0, 1) * np.clip((1.6 - t) / 0.2, 0, 1) ** 2
    partials = (
        swell ** (1 + n / 6) * np.sin(n * phase) / n ** ((1.1 if n % 2 else 1.7) + softness)
        for n in range(1, 14)
    )
    return sum(partials) + 0.003 * swell * rng.standard_normal(len(t))


def pluck(hz):
    """A string, whose upper partials die first."""
    t = clock(1.8)
    partials = (
        np.sin(0.6 * n) / n * np.exp(-t * (2.5 + n)) * np.sin(2 * np.pi * n * hz * t) for n in range(1, 25)
    )
    return sum(partials) * np.clip(t / 0.002, 0, 1)


def drum(seconds, hz, tone, noise):
    """A tone that drops in pitch, and noise."""
    t = clock(seconds)
    body = np.sin(2 * np.pi * np.cumsum(hz * (1 + 1.5 * np.exp(-t * 45))) / RATE)
    return (tone * body + noise * np.diff(rng.standard_normal(len(t) + 1))) * np.exp(-7 * t / seconds)


SAMPLES = {
    "reed-a3": reed(220),
    "reed-a4": reed(440),
    "pluck-a2": pluck(110),
    "kick": drum(0.4, 52, 1, 0.01),
    "snare-1": drum(0.25, 180, 1, 0.4),
    "snare-2": drum(0.27, 176, 1, 0.45),
    "hat-closed": drum(0.07, 0, 0, 1),
    "hat-open": drum(0.5, 0, 0, 1),
    "reed-a3-soft": reed(220, 1),
    "reed-a4-soft": reed(440, 1),
    "pluck-release": drum(0.06, 90, 1, 0.05),
}

for name, audio in SAMPLES.items():
    soundfile.write(
        Path(__file__).with_name(f"synthetic-{name}.flac"), 0.5 * audio / np.abs(audio).max(), RATE
    )

pause = np.zeros(RATE // 3)
scale = np.concatenate(
    [part for step in (0, 2, 4, 5, 7, 9, 11, 12) for part in (pause, reed(262 * 2 ** (step / 12)))]
)
scale = 0.5 * scale / np.abs(scale).max() + 0.001 * rng.standard_normal(len(scale))
soundfile.write(Path(__file__).parents[1] / "synthetic-scale.mp3", scale, RATE)
