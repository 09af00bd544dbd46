"""Keeping the waveform of a lone voice in the phase vocoder.

Partials that are turned one by one drift apart while the pitch glides, and the sharp pulse that opens each
period is smeared. Turning harmonic k by k times one angle only delays the waveform, and so keeps its shape
(Quatieri and McAulay's shape invariance). That would bend the partials of a chord or a piano, so it is done
only amid periodic sound whose pitch keeps moving, as speech and song do.
"""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers, Mask
from sampler.dsp.arrays import mono
from sampler.dsp.jit import kernel
from sampler.dsp.resample import resample
from sampler.dsp.tape import Tape, spans
from sampler.dsp.windows import make_window

STEP_S = 0.008
_RATE = 16_000
_FRAME_S, _MARGIN_S, _SECTION_STEPS = 0.046, 0.05, 1000
_MIN_HZ, _MAX_HZ = 55, 1200
_VOICED = 0.6  # periodicity
_CONTEXT_S = 2.0
_GLIDE_CENTS, _LEAP_CENTS = 40.0, 100.0  # a full glide in four steps, and a change of note in one
_GLIDING = 0.42  # lone speech and song score 0.5 to 0.8; instruments and mixes mostly under 0.35
_LOCKED_HZ = 5000.0  # higher up a voice is mostly breath, which would buzz
_FITTED, _TRIALS = 16, 64  # harmonics, and angles
_OFF_HARMONIC = 0.25  # of the spacing; a peak further off belongs to something else
_IN_STEP = 3e-4


class Voice(NamedTuple):
    """Each for every `STEP_S` seconds."""

    hz: Audio
    periodic: Mask
    present: Mask  # within the speech or the song, its pauses and consonants included

    def steps(self, sources: Integers, rate: int) -> Integers:
        result: Integers = np.minimum(np.rint(sources / (STEP_S * rate)).astype(np.int64), len(self.hz) - 1)
        return result

    def hz_at(self, sources: Integers, rate: int) -> Floats:
        """0 where the sound is not periodic."""
        near = self.steps(sources, rate)
        offset = sources / (STEP_S * rate) - near
        hz, other = self.hz[near], self.hz[np.clip(near + np.where(offset < 0, -1, 1), 0, len(self.hz) - 1)]
        glide = np.where(np.abs(other - hz) < 0.08 * hz, other - hz, 0)
        result: Floats = (hz + np.abs(offset) * glide) * self.periodic[near]
        return result


def find_voice(tape: Tape, rate: int) -> Voice:
    """The pitch by McLeod and Wyvill's normalised square difference, and where it moves like a voice's."""
    hz, alike, treble_alike = tracks = np.zeros((3, int(tape.frames / (STEP_S * rate)) + 2), np.float32)
    window = make_window("hann", round(_FRAME_S * _RATE))
    scratch = np.zeros((3, _RATE // _MIN_HZ + 1), np.float32)
    for first, end in spans(0, len(hz), _SECTION_STEPS):
        start = round((first * STEP_S - _MARGIN_S) * rate)
        section = tape.read(start, round((end * STEP_S + _MARGIN_S) * rate))
        audio = resample(mono(section)[None], rate / _RATE)[0]
        centres = np.rint((np.arange(first, end) * STEP_S - start / rate) * _RATE).astype(np.int64)
        _track(audio, audio - np.roll(audio, 6), centres, window, scratch, first, tracks)

    cents = 1200 * np.log2(hz)
    # A bass drum is periodic and glides too, but has no harmonics.
    clear = (alike > _VOICED) & (treble_alike > 0.4) & (np.abs(np.diff(cents, prepend=0)) < _LEAP_CENTS)
    clear = _mean_around(clear, 2) > 0.9
    glide = np.minimum(np.abs(np.roll(cents, -2) - np.roll(cents, 2)) / _GLIDE_CENTS, 1)
    reach = round(_CONTEXT_S / 2 / STEP_S)
    present = _mean_around(clear * alike * glide, reach) > _GLIDING * (_mean_around(clear, reach) + 0.02)
    return Voice(hz, alike > _VOICED, present)


def _mean_around(values: np.ndarray, reach: int) -> Audio:
    result: Audio = np.convolve(values, np.full(2 * reach + 1, 1 / (2 * reach + 1), np.float32))[reach:-reach]
    return result


@kernel
def _track(
    audio: Audio, treble: Audio, centres: Integers, window: Audio, scratch: Audio, first: int, tracks: Audio
) -> None:
    """From column `first` on: the pitch, and how periodic the audio and its treble are at it."""
    alike, heights, lags = scratch[0], scratch[1], scratch[2]
    for m in range(len(centres)):
        for lag in range(len(alike)):
            alike[lag], heights[lag] = _alike(audio, centres[m], lag, window), 0
        dipped, highest = False, 0.0
        for lag in range(1, len(alike) - 1):
            left, here, right = alike[lag - 1], alike[lag], alike[lag + 1]
            dipped = dipped or here < 0
            if dipped and lag >= _RATE // _MAX_HZ and left < here >= right:
                offset = (right - left) / (2 * (here - left) + 2 * (here - right))
                lags[lag], heights[lag] = lag + offset, here + (right - left) * offset / 4
                highest = max(highest, heights[lag])
        tracks[0, first + m] = _MIN_HZ
        for lag in range(len(alike)):
            if heights[lag] > 0.9 * highest:
                tracks[0, first + m], tracks[1, first + m] = _RATE / lags[lag], heights[lag]
                tracks[2, first + m] = _alike(treble, centres[m], lag, window)
                break


@kernel
def _alike(audio: Audio, centre: int, lag: int, window: Audio) -> float:
    early = audio[centre - (len(window) + lag) // 2 :]
    late = early[lag:]
    product, energy = np.float32(0), np.float32(1e-20)
    for i in range(len(window)):
        product += window[i] * early[i] * late[i]
        energy += window[i] * (early[i] * early[i] + late[i] * late[i])
    return float(2 * product / energy)


def locked_bins(size: int, rate: int) -> int:
    return min(round(_LOCKED_HZ * size / rate), size // 2 + 1)


@kernel
def lock_harmonics(level: Audio, peaks: Integers, angles: Floats, spacing: float, guess: float) -> float:
    """Turn the peak of harmonic k, `k * spacing` bins up, by k times one angle, and return that angle.

    `guess` is the angle that the tracked pitch leads to, or NaN where a voice sets in. Harmonics that are
    still in step know their pitch better than the tracker does.
    """
    count = min(_FITTED, int(len(angles) / spacing - 0.5))
    angle, least = guess, np.inf
    for trial in range(_TRIALS if np.isnan(guess) else 0):
        misfit = _fit(level, angles, spacing, count, 2 * np.pi * trial / _TRIALS)[0]
        if misfit < least:
            angle, least = 2 * np.pi * trial / _TRIALS, misfit
    fitted = angle + _fit(level, angles, spacing, count, angle)[1]
    if _fit(level, angles, spacing, count, fitted)[0] < _IN_STEP:
        angle = fitted
    for k in range(len(angles)):
        number = int(peaks[k] / spacing + 0.5)
        if abs(peaks[k] - number * spacing) < _OFF_HARMONIC * spacing + 0.5:
            angles[k] = number * angle
    return angle % (2 * np.pi)


@kernel
def _fit(level: Audio, angles: Floats, spacing: float, count: int, angle: float) -> tuple[float, float]:
    """How far the first harmonics' angles are from the multiples of `angle`, and the step that lessens it."""
    misfit, total, slope, curve = 0.0, 1e-30, 0.0, 1e-30
    for number in range(1, count + 1):
        k = int(number * spacing + 0.5)
        weight, error = np.sqrt(level[k]), angles[k] - number * angle
        misfit += weight * (1 - np.cos(error))
        total += weight
        slope += level[k] * number * np.sin(error)
        curve += level[k] * number * number
    return misfit / total, slope / curve
