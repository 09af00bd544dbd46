"""How far a transposed note is from its ideal, in the ways that a listener would notice.

The ideal is the recording, resampled to the pitch and read through the time map. So each measure takes
the note and that resampled `reference`, whose lengths give the map. All are 0 for a perfect note.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.stft import Spectra, analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.pitch import detect_pitch

_STEP_S = 0.01
_ATTACK_S = 0.1
_AUDIBLE = 1e-4  # of the loudest moment's power


def _places(note: Audio, reference: Audio, rate: int) -> tuple[Integers, Integers]:
    """Frames of the note, and the same moments in the reference."""
    places = np.arange(0, note.shape[1], round(_STEP_S * rate))
    return places, places * reference.shape[1] // note.shape[1]


def _spectra(note: Audio, reference: Audio, rate: int) -> tuple[Spectra, Spectra, Integers]:
    """Also the bins at which bands begin: about half a critical band each, as fine as the ear parts noise."""
    window = make_window("hann", fast_size(0.046 * rate))
    here, there = _places(note, reference, rate)
    edges_hz = 229 * (np.exp(np.arange(76) / 18.5) - 1)
    edges = np.unique(np.rint(edges_hz[edges_hz < rate / 2] * len(window) / rate).astype(np.int64))
    return analyse(note, here, window), analyse(reference, there, window), edges


def spectral_distance(note: Audio, reference: Audio, rate: int) -> float:
    *spectra, edges = _spectra(note, reference, rate)
    got, wanted = (
        np.add.reduceat(power(s), edges, axis=1)[:, :-1] ** 0.3 for s in spectra
    )  # as loudness grows
    return float(100 * np.linalg.norm(got - wanted) / (np.linalg.norm(wanted) + 1e-20))


def pitch_error(note: Audio, reference: Audio, rate: int) -> float:
    rough = detect_pitch(reference[:, : rate // 2].T, rate, step_s=0.05)
    if np.count_nonzero(rough) < 0.7 * len(rough):
        return 0.0
    hz = float(np.median(rough[rough > 0]))
    got, wanted = (detect_pitch(x.T, rate, _STEP_S, max(hz / 1.3, 10), hz * 1.3) for x in (note, reference))
    there = np.arange(len(got)) * reference.shape[1] / note.shape[1]
    voiced = np.interp(there, np.arange(len(wanted)), wanted > 0) == 1
    ideal = np.interp(there, np.arange(len(wanted)), wanted)[voiced]
    cents = 1200 * np.abs(np.log2(np.maximum(got[voiced], 1) / ideal))
    return float(np.minimum(cents, 100).mean()) if len(cents) else 0.0


def attack_smear(note: Audio, reference: Audio, rate: int) -> float:
    def arrival(audio: Audio, frames: int) -> Floats:
        """The share of the attack's treble that has sounded by each hundredth of it."""
        energy = np.cumsum((np.diff(audio[:, :frames], prepend=0) ** 2).sum(axis=0) + 1e-30)
        result: Floats = np.interp(
            np.linspace(0, len(energy) - 1, 100), np.arange(len(energy)), energy / energy[-1]
        )
        return result

    frames = min(round(_ATTACK_S * rate), note.shape[1])
    ideal = arrival(reference, max(frames * reference.shape[1] // note.shape[1], 1))
    return float(np.abs(arrival(note, frames) - ideal).mean() * 1000 * frames / rate)


def level_flutter(note: Audio, reference: Audio, rate: int) -> float:
    step, factor = rate // 1000, note.shape[1] / reference.shape[1]
    got, wanted = smooth_power(note, step, 60), smooth_power(reference, step, 60 / factor)
    wanted = np.interp(np.arange(len(got)) / factor, np.arange(len(wanted)), wanted)
    errors = 10 * np.log10(
        (got + _AUDIBLE * wanted.max() + 1e-30) / (wanted + _AUDIBLE * wanted.max() + 1e-30)
    )
    weights = wanted**0.3 + 1e-30
    return float(np.sqrt(np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)))


def stereo_drift(note: Audio, reference: Audio, rate: int) -> float:
    if len(note) < 2:
        return 0.0
    *spectra, edges = _spectra(note, reference, rate)
    images, levels = [], []
    for left, right in (s.transpose(1, 0, 2) for s in spectra):
        parts = np.stack(
            [abs(left) ** 2 + abs(right) ** 2, abs(left) ** 2 - abs(right) ** 2, 2 * left * right.conj()]
        )
        cells = np.add.reduceat(np.add.reduceat(parts, edges, axis=2), np.arange(0, len(left), 10), axis=1)
        levels.append(cells[0].real + 1e-30)
        images.append(cells[1:] / levels[-1])  # the balance, and the phase and coherence between the channels
    return float(50 * np.average(np.linalg.norm(images[0] - images[1], axis=0), weights=levels[1] ** 0.5))


class Measure(NamedTuple):
    compute: Callable[[Audio, Audio, int], float]
    title: str
    noticeable: float  # the amount that counts as one point of the score
    meaning: str


MEASURES = {
    "spectral_percent": Measure(
        spectral_distance,
        "spectrum %",
        4.0,
        "How far the spectrogram is from the recording's own, transposed and read through the time map.",
    ),
    "pitch_cents": Measure(
        pitch_error,
        "pitch cents",
        6.0,
        "How far the pitch strays from the transposed recording's; 0 if it has none.",
    ),
    "attack_ms": Measure(
        attack_smear,
        "attack ms",
        2.0,
        "How far the attack's energy is moved in time, by smearing or by doubling.",
    ),
    "flutter_db": Measure(
        level_flutter,
        "flutter dB",
        0.6,
        "How much the level wavers around the course that the recording's takes.",
    ),
    "stereo_percent": Measure(
        stereo_drift, "stereo %", 8.0, "How far the balance and phase between the channels drift; 0 for mono."
    ),
}
COLUMNS = {
    "score": ("score", "The faults added up, each in steps that are about noticeable. Lower is better."),
    **{name: (measure.title, measure.meaning) for name, measure in MEASURES.items()},
    "time_ms": ("time ms", "The processor time taken for each second of sound."),
}
