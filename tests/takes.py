"""Build takes from recorded notes, with the reverb of a room and the noise of a cheap microphone."""

import numpy as np
import scipy.signal
import soundfile

from tests.helpers import RATE, cents, clock, hz

C_MAJOR = [60, 62, 64, 65, 67, 69, 71, 72, 74, 76, 77, 79, 81, 83, 84, 86, 88]


def recorded(path, seconds=None):
    """Return a file's first channel at the tests' sample rate, cut to at most `seconds` and faded out."""
    audio, rate = soundfile.read(path, always_2d=True)
    audio = scipy.signal.resample_poly(audio[:, 0], RATE, rate)[: seconds and round(seconds * RATE)]
    return audio * np.minimum(np.arange(len(audio), 0, -1) / (0.05 * RATE), 1)


def take(notes, seed=0, reverb_s=0.8, wet_db=-6.0, noise_db=-45.0, pauses_s=(0.2, 2.0)):
    """Join `notes` into one take with pauses, reverb and noise. Return the audio and each note's start in
    seconds.

    `noise_db` is relative to the notes' median level.
    """
    random = np.random.default_rng(seed)
    pauses = random.permutation(np.geomspace(*pauses_s, len(notes)))
    parts = [np.pad(audio, (round(pause * RATE), 0)) for audio, pause in zip(notes, pauses, strict=True)]
    lead_ins = [np.argmax(np.abs(part) > 0.05 * np.abs(part).max()) for part in parts]
    starts = (np.cumsum([0, *map(len, parts[:-1])]) + lead_ins) / RATE
    dry = np.concatenate([*parts, np.zeros(RATE)])
    room = random.standard_normal(len(clock(reverb_s))) * 10 ** (-3 * clock(reverb_s) / reverb_s)
    wet = scipy.signal.oaconvolve(dry, room * 10 ** (wet_db / 20) / np.linalg.norm(room))[: len(dry)]
    level = np.median([np.std(part[lead:][: RATE // 2]) for part, lead in zip(parts, lead_ins, strict=True)])
    hiss = random.standard_normal(len(dry))
    noise = scipy.signal.lfilter([1], [1, -0.99], hiss) if seed % 2 else hiss
    audio = dry + wet + noise / noise.std() * level * 10 ** (noise_db / 20)
    return (0.8 * audio / np.abs(audio).max()).astype(np.float32), starts


def cents_off(audio, wanted_hz):
    """Return how many cents the pitch of `audio` is above `wanted_hz`.

    It is the mean over the harmonics under 700 Hz, weighted by amplitude, because a resonance of the
    instrument's body can pull any single harmonic.
    """
    power = np.abs(np.fft.rfft(audio.mean(axis=1) * np.hanning(len(audio)), 2**18)) ** 2
    frequencies = np.fft.rfftfreq(2**18, 1 / RATE)
    errors, weights = [], []
    for harmonic in wanted_hz * np.arange(1, np.clip(700 // wanted_hz, 1, 4) + 1):
        near = power * (np.abs(frequencies / harmonic - 1) < 0.04)
        errors.append(cents(np.average(frequencies, weights=near), harmonic))
        weights.append(near.sum() ** 0.5)
    return np.average(errors, weights=weights)


def tine(key):
    """Return a kalimba's note: a long fundamental, a short overtone that is no harmonic, and a click."""
    t = clock(4)
    ring = np.sin(2 * np.pi * hz(key) * t) * np.exp(-t * hz(key) / 300)
    overtone = np.sin(2 * np.pi * min(6.5 * hz(key), 15_000) * t) * np.exp(-t / 0.08)
    click = np.random.default_rng(key).standard_normal(len(t)) * np.exp(-t / 0.006)
    return (0.15 * ring + 0.045 * overtone + 0.05 * click) * np.minimum(4 - t, 1)


def string(key):
    """Return a plucked string's note, whose higher harmonics die away sooner."""
    t, numbers = clock(4), np.arange(1, 9)[:, None]
    harmonics = np.sin(2 * np.pi * hz(key) * numbers * t) * np.exp(-t * (1 + numbers / 3)) / numbers
    return 0.1 * harmonics.sum(axis=0) * np.minimum(4 - t, 1)


def overlapped(sounds, step_s):
    """Return a take in which `sounds` start `step_s` apart, from 0.5 s on, over a faint hiss."""
    audio = 1e-4 * np.random.default_rng(0).standard_normal(round((len(sounds) * step_s + 5) * RATE))
    for n, sound in enumerate(sounds):
        audio[round((0.5 + n * step_s) * RATE) :][: len(sound)] += sound
    return audio.astype(np.float32)
