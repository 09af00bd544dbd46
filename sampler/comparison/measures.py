"""Measures of how far a transposed note is from the ideal note, one for each kind of audible fault.

The ideal note is the recording, resampled to the new pitch and read through the time map. So each
measure takes the note and that resampled `reference`, both of shape (channels, frames), and the sample
rate in Hz. The time map is the straight line that their two lengths give. A perfect note measures 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.dsp import Floats, Integers, Planar
from sampler.dsp.stft import Spectra, analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.pitch import detect_pitch

# These settings are judgements.
_STEP_S = 0.01  # the time between analysis frames
_WINDOW_S = 0.046  # the length of an STFT frame, which is about 2048 samples at 44.1 kHz
_ATTACK_S = 0.1  # how much of the start of a note counts as its attack
_LEVEL_WINDOW_MS = 60  # the window over which the level is smoothed
_POWER_FLOOR = 1e-4  # changes of level far below this share of the peak power (-40 dB) are ignored
_MIN_VOICED_SHARE = 0.7  # a reference has a pitch if this share of its first half second is voiced
_PITCH_RANGE = 1.3  # pitch is tracked within this ratio of the reference's median, to avoid octave errors
_MAX_CENTS = 100  # the most error that one frame can add; a frame that has lost its pitch adds this much
_STEREO_FRAMES = 10  # the stereo image is summed over this many analysis frames

# Loudness grows as power to this exponent, by the rule that 10 dB more is twice as loud.
_LOUDNESS_EXPONENT = 0.3


def _matching_frames(note: Planar, reference: Planar, rate: int) -> tuple[Integers, Integers]:
    """Return evenly spaced sample positions in the note, and the matching positions in the reference."""
    centres = np.arange(0, note.shape[1], round(_STEP_S * rate))
    return centres, centres * reference.shape[1] // note.shape[1]


def _aligned_spectra(note: Planar, reference: Planar, rate: int) -> tuple[Spectra, Spectra, Integers]:
    """Return the STFTs of the note and the reference at matching times, and the first bin of each band.

    A band is about half a critical band wide, which is as finely as the ear resolves noise.
    """
    window = make_window("hann", fast_size(_WINDOW_S * rate))
    in_note, in_reference = _matching_frames(note, reference, rate)
    # These edges are half a step apart on the ERB-rate scale, which is 9.26 ln(1 + Hz / 229).
    edges_hz = 229 * (np.exp(np.arange(76) / 18.5) - 1)
    edges = np.unique(np.rint(edges_hz[edges_hz < rate / 2] * len(window) / rate).astype(np.int64))
    return analyse(note, in_note, window), analyse(reference, in_reference, window), edges


def spectral_distance(note: Planar, reference: Planar, rate: int) -> float:
    """Return the distance between the loudness spectrograms of a note and its reference, in percent."""
    *spectra, edges = _aligned_spectra(note, reference, rate)
    got, wanted = (np.add.reduceat(power(s), edges, axis=1)[:, :-1] ** _LOUDNESS_EXPONENT for s in spectra)
    return float(100 * np.linalg.norm(got - wanted) / (np.linalg.norm(wanted) + 1e-20))


def pitch_error(note: Planar, reference: Planar, rate: int) -> float:
    """Return the mean distance between the pitch tracks of a note and its reference, in cents.

    The result is 0 if the reference has no clear pitch.
    """
    rough = detect_pitch(reference[:, : rate // 2].T, rate, step_s=0.05)
    if np.count_nonzero(rough) < _MIN_VOICED_SHARE * len(rough):
        return 0.0
    hz = float(np.median(rough[rough > 0]))
    min_hz, max_hz = max(hz / _PITCH_RANGE, 10), hz * _PITCH_RANGE
    got, wanted = (detect_pitch(x.T, rate, _STEP_S, min_hz, max_hz) for x in (note, reference))
    in_reference = np.arange(len(got)) * reference.shape[1] / note.shape[1]
    voiced = np.interp(in_reference, np.arange(len(wanted)), wanted > 0) == 1
    ideal = np.interp(in_reference, np.arange(len(wanted)), wanted)[voiced]
    cents = 1200 * np.abs(np.log2(np.maximum(got[voiced], 1) / ideal))
    return float(np.minimum(cents, _MAX_CENTS).mean()) if len(cents) else 0.0


def attack_smear(note: Planar, reference: Planar, rate: int) -> float:
    """Return how far the energy of a note's attack has moved in time from that of its reference, in ms.

    The result is the area between the two cumulative energy curves, so smearing and doubling both count.
    """

    def cumulative_energy(audio: Planar, frames: int) -> Floats:
        """Return the share of an attack's treble energy that has sounded, at 100 evenly spaced times."""
        energy = np.cumsum((np.diff(audio[:, :frames], prepend=0) ** 2).sum(axis=0) + 1e-30)
        result: Floats = np.interp(
            np.linspace(0, len(energy) - 1, 100), np.arange(len(energy)), energy / energy[-1]
        )
        return result

    frames = min(round(_ATTACK_S * rate), note.shape[1])
    ideal = cumulative_energy(reference, max(frames * reference.shape[1] // note.shape[1], 1))
    return float(np.abs(cumulative_energy(note, frames) - ideal).mean() * 1000 * frames / rate)


def level_flutter(note: Planar, reference: Planar, rate: int) -> float:
    """Return how much a note's level wavers around the amplitude envelope of its reference, in dB RMS.

    Louder moments count for more, and a constant difference in level does not count.
    """
    step, factor = rate // 1000, note.shape[1] / reference.shape[1]
    got = smooth_power(note, step, _LEVEL_WINDOW_MS)
    wanted = smooth_power(reference, step, _LEVEL_WINDOW_MS / factor)
    wanted = np.interp(np.arange(len(got)) / factor, np.arange(len(wanted)), wanted)
    floor = _POWER_FLOOR * wanted.max()
    errors = 10 * np.log10((got + floor + 1e-30) / (wanted + floor + 1e-30))
    weights = wanted**_LOUDNESS_EXPONENT + 1e-30
    return float(np.sqrt(np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)))


def stereo_drift(note: Planar, reference: Planar, rate: int) -> float:
    """Return how far a note's stereo image is from that of its reference, in percent, or 0 for mono."""
    if len(note) < 2:
        return 0.0
    *spectra, edges = _aligned_spectra(note, reference, rate)
    images, levels = [], []
    for left, right in (s.transpose(1, 0, 2) for s in spectra):
        parts = np.stack(
            [abs(left) ** 2 + abs(right) ** 2, abs(left) ** 2 - abs(right) ** 2, 2 * left * right.conj()]
        )
        bands = np.add.reduceat(parts, edges, axis=2)
        cells = np.add.reduceat(bands, np.arange(0, len(left), _STEREO_FRAMES), axis=1)
        levels.append(cells[0].real + 1e-30)
        # The image holds the balance, and the phase and coherence between the channels.
        images.append(cells[1:] / levels[-1])
    # Two images are at most 2 apart, so 50 times their distance is a percentage.
    return float(50 * np.average(np.linalg.norm(images[0] - images[1], axis=0), weights=levels[1] ** 0.5))


class Measure(NamedTuple):
    """One measure of a note's faults: the function that computes it, its weight, and its labels."""

    compute: Callable[[Planar, Planar, int], float]  # from the note, the reference and the sample rate
    title: str  # the heading of its column
    noticeable: float  # the amount that counts as one point of the score
    meaning: str


# The keys are those of results.json. Each `noticeable` amount is a judgement of what can just be heard,
# and does not come from a listening test.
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
        "How much the level wavers around the recording's amplitude envelope.",
    ),
    "stereo_percent": Measure(
        stereo_drift, "stereo %", 8.0, "How far the balance and phase between the channels drift; 0 for mono."
    ),
}
# The title and the explanation of each column in the tables of the page and the command line.
COLUMNS = {
    "score": ("score", "The faults added up, each in steps that are about noticeable. Lower is better."),
    **{name: (measure.title, measure.meaning) for name, measure in MEASURES.items()},
    "time_ms": ("time ms", "The processor time taken for each second of sound."),
}
