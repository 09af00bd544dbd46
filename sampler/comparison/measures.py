"""Measures of how far a note is from the ideal note, one for each kind of audible fault.

Each measure takes a note, of shape (channels, frames), and the `IdealNote`. A perfect note measures 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.dsp import Floats, Integers, Planar
from sampler.dsp.stft import Spectra, analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.pitch import detect_pitch
from sampler.threads import lazy

RATE = 44_100  # the sample rate of all the audio in a comparison, in Hz

# These settings are judgements.
_STEP_S = 0.01  # the time between analysis frames
_PITCH_STEP_S = 0.02  # the time between pitch estimates
_WINDOW_S = 0.046  # the length of an STFT frame, which is about 2048 samples
_ATTACK_S = 0.1  # how much of the start of a note counts as its attack
_LEVEL_WINDOW_MS = 60  # the window over which the level is smoothed
_POWER_FLOOR = 1e-4  # changes of level far below this share of the peak power (-40 dB) are ignored
_MIN_VOICED_SHARE = 0.7  # a reference has a pitch if this share of its first half second is voiced
_PITCH_RANGE = 1.3  # pitch is tracked within this ratio of the reference's median, to avoid octave errors
_MAX_CENTS = 100  # the most error that one frame can add; a frame that has lost its pitch adds this much
_STEREO_FRAMES = 10  # the stereo image is summed over this many analysis frames
_PARTIAL_RATIO = 1.06  # a partial's power is gathered within this ratio of its frequency, a semitone
_MIN_PARTIAL_SHARE = 0.2  # a sound whose strongest partial has less of the power has no tuning to measure

# Loudness grows as power to this exponent, by the rule that 10 dB more is twice as loud.
_LOUDNESS_EXPONENT = 0.3
_WINDOW = make_window("hann", fast_size(_WINDOW_S * RATE))
# The first STFT bin of each band. A band is about half a critical band wide, which is as finely as the ear
# resolves noise: the edges are half a step apart on the ERB-rate scale, 9.26 ln(1 + Hz / 229).
_EDGES_HZ = 229 * (np.exp(np.arange(76) / 18.5) - 1)
_BANDS = np.unique(np.rint(_EDGES_HZ * len(_WINDOW) / RATE).astype(np.int64))


class IdealNote:
    """The note that a perfect method would make, as far as it can be described without making it.

    It is `reference`, which is the recording resampled to the right pitch, read at the steady speed that
    makes it last `frames` frames. Each analysis is made once, for all the methods that are measured.
    """

    def __init__(self, reference: Planar, frames: int) -> None:
        self.reference, self.frames = reference, frames
        self.factor = frames / reference.shape[1]  # how many times as long as the reference it is
        self.centres: Integers = np.arange(0, frames, round(_STEP_S * RATE))  # of a note's analysis frames

    @lazy
    def spectra(self) -> Spectra:
        """The STFT of the reference, at the times that match `centres`."""
        return analyse(self.reference, self.centres * self.reference.shape[1] // self.frames, _WINDOW)

    @lazy
    def loudness(self) -> Floats:
        """The loudness of each band of `spectra`."""
        return _band_loudness(self.spectra)

    @lazy
    def pitch_range_hz(self) -> tuple[float, float] | None:
        """The range in which to track the pitch, or None if the reference has no clear pitch."""
        rough = detect_pitch(self.reference[:, : RATE // 2].T, RATE, step_s=0.05)
        if np.count_nonzero(rough) < _MIN_VOICED_SHARE * len(rough):
            return None
        hz = float(np.median(rough[rough > 0]))
        return max(hz / _PITCH_RANGE, 10), hz * _PITCH_RANGE

    @lazy
    def pitch_hz(self) -> Floats:
        """The pitch track of the reference, in its own time, with 0 where it has no pitch."""
        return detect_pitch(self.reference.T, RATE, _PITCH_STEP_S, *self.pitch_range_hz or ())


def _band_loudness(spectra: Spectra) -> Floats:
    result: Floats = np.add.reduceat(power(spectra), _BANDS, axis=1)[:, :-1] ** _LOUDNESS_EXPONENT
    return result


def spectral_distance(note: Planar, ideal: IdealNote) -> float:
    """Return the distance between the loudness spectrograms of a note and of the ideal note, in percent."""

    got, wanted = _band_loudness(analyse(note, ideal.centres, _WINDOW)), ideal.loudness
    return float(100 * np.sqrt(np.sum((got - wanted) ** 2) / (np.sum(wanted**2) + 1e-30)))


def pitch_error(note: Planar, ideal: IdealNote) -> float:
    """Return the mean distance between the pitch tracks of a note and of the ideal note, in cents.

    The result is 0 if the ideal note has no clear pitch.
    """
    if ideal.pitch_range_hz is None:
        return 0.0
    got, steps = (
        detect_pitch(note.T, RATE, _PITCH_STEP_S, *ideal.pitch_range_hz),
        np.arange(len(ideal.pitch_hz)),
    )
    in_reference = np.arange(len(got)) / ideal.factor
    voiced = np.interp(in_reference, steps, ideal.pitch_hz > 0) == 1
    wanted = np.interp(in_reference, steps, ideal.pitch_hz)[voiced]
    cents = 1200 * np.abs(np.log2(np.maximum(got[voiced], 1) / wanted))
    return float(np.minimum(cents, _MAX_CENTS).mean()) if len(cents) else 0.0


def attack_smear(note: Planar, ideal: IdealNote) -> float:
    """Return how far the energy of a note's attack has moved in time from that of the ideal note, in ms.

    The result is the area between the two cumulative energy curves, so smearing and doubling both count.
    """

    def cumulative_energy(audio: Planar, frames: int) -> Floats:
        """Return the share of an attack's treble energy that has sounded, at 100 evenly spaced times."""
        energy = np.cumsum((np.diff(audio[:, :frames], prepend=0) ** 2).sum(axis=0) + 1e-30)
        result: Floats = np.interp(
            np.linspace(0, len(energy) - 1, 100), np.arange(len(energy)), energy / energy[-1]
        )
        return result

    frames = min(round(_ATTACK_S * RATE), note.shape[1])
    wanted = cumulative_energy(ideal.reference, max(int(frames / ideal.factor), 1))
    return float(np.abs(cumulative_energy(note, frames) - wanted).mean() * 1000 * frames / RATE)


def level_flutter(note: Planar, ideal: IdealNote) -> float:
    """Return how much a note's level wavers around the amplitude envelope of the ideal note, in dB RMS.

    Louder moments count for more, and a constant difference in level does not count.
    """
    step = RATE // 1000
    got = smooth_power(note, step, _LEVEL_WINDOW_MS)
    wanted = smooth_power(ideal.reference, step, _LEVEL_WINDOW_MS / ideal.factor)
    wanted = np.interp(np.arange(len(got)) / ideal.factor, np.arange(len(wanted)), wanted)
    floor = _POWER_FLOOR * wanted.max()
    errors = 10 * np.log10((got + floor + 1e-30) / (wanted + floor + 1e-30))
    weights = wanted**_LOUDNESS_EXPONENT + 1e-30
    return float(np.sqrt(np.average((errors - np.average(errors, weights=weights)) ** 2, weights=weights)))


def stereo_drift(note: Planar, ideal: IdealNote) -> float:
    """Return how far a note's stereo image is from that of the ideal note, in percent, or 0 for mono."""
    if len(note) < 2:
        return 0.0
    images, levels = [], []
    for left, right in (s.transpose(1, 0, 2) for s in (analyse(note, ideal.centres, _WINDOW), ideal.spectra)):
        powers = abs(left) ** 2, abs(right) ** 2
        parts = powers[0] + powers[1], powers[0] - powers[1], 2 * left * right.conj()
        bands = np.stack([np.add.reduceat(part, _BANDS, axis=1) for part in parts])
        cells = np.add.reduceat(bands, np.arange(0, len(left), _STEREO_FRAMES), axis=1)
        levels.append(cells[0].real + 1e-30)
        # The image holds the balance, and the phase and coherence between the channels.
        images.append(cells[1:] / levels[-1])
    # Two images are at most 2 apart, so 50 times their distance is a percentage.
    return float(50 * np.average(np.linalg.norm(images[0] - images[1], axis=0), weights=levels[1] ** 0.5))


def detuning(note: Planar, reference: Planar, fundamental: float = 1) -> float:
    """Return how far a note's strongest partial is from where a reference has it, in cents.

    Unlike `pitch_error`, it ignores wavering, and works for bells and for pitches that no tracker follows.
    It is no part of the score. The result is 0 for noise. `fundamental` is in cycles a sample, and keeps
    the neighbouring harmonics out of the measurement.
    """
    size = fast_size(2 * max(note.shape[1], reference.shape[1]))
    got, wanted = (
        (np.abs(np.fft.rfft(audio * np.hanning(audio.shape[1]), size)) ** 2).sum(axis=0)[1:] + 1e-30
        for audio in (note, reference)
    )
    bins = np.arange(1, len(wanted) + 1)
    near = np.abs(np.log(bins / bins[wanted.argmax()])) < np.log(_PARTIAL_RATIO)
    near &= np.abs(bins - bins[wanted.argmax()]) < fundamental * size / 2
    if wanted[near].sum() < _MIN_PARTIAL_SHARE * wanted.sum():
        return 0.0
    centroids = [np.average(bins[near], weights=spectrum[near]) for spectrum in (got, wanted)]
    return float(1200 * abs(np.log2(centroids[0] / centroids[1])))


class Measure(NamedTuple):
    """One measure of a note's faults: the function that computes it, its weight, and its labels."""

    compute: Callable[[Planar, IdealNote], float]
    title: str  # the heading of its column
    noticeable: float  # the amount that counts as one point of the score
    meaning: str


# The keys are those of results.json. Each `noticeable` amount is a judgement of what can just be heard,
# and does not come from a listening test.
MEASURES = {
    "spectral_percent": Measure(
        spectral_distance, "spectrum %", 4.0, "How far the spectrogram is from the ideal note's."
    ),
    "pitch_cents": Measure(
        pitch_error,
        "pitch cents",
        6.0,
        "How far the pitch strays from the ideal note's, counting at most 100; 0 if it has none.",
    ),
    "attack_ms": Measure(
        attack_smear,
        "attack ms",
        2.0,
        "How far the attack's energy is moved in time, by smearing or by doubling.",
    ),
    "flutter_db": Measure(
        level_flutter, "flutter dB", 0.6, "How much the level wavers around the ideal note's."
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
Figures = dict[str, float]  # by the keys of `COLUMNS`


def measure_note(note: Planar, ideal: IdealNote) -> Figures:
    """Return every measure of a note's faults, and the score, which is their weighted sum."""
    figures = {name: measure.compute(note, ideal) for name, measure in MEASURES.items()}
    return figures | {"score": sum(figures[name] / measure.noticeable for name, measure in MEASURES.items())}
