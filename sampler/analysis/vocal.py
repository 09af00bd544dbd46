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
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.resample import resample
from sampler.dsp.windows import make_window
from sampler.jit import kernel

STEP_S = 0.008
_RATE = 16_000
_FRAME_S, _MARGIN_S, _SECTION_STEPS = 0.046, 0.05, 1000
_MIN_HZ, _MAX_HZ = 55, 1200
_VOICED = 0.6  # periodicity
_CONTEXT_S = 2.0
_GLIDE_CENTS, _LEAP_CENTS = 40.0, 100.0  # a full glide in four steps, and a change of note in one
_GLIDING = 0.42  # lone speech and song score 0.5 to 0.8; instruments and mixes mostly under 0.35


class VocalTrack(NamedTuple):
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


def track_vocal(buffer: AudioBuffer, rate: int) -> VocalTrack:
    """The pitch by McLeod and Wyvill's normalised square difference, and where it moves like a voice's."""
    hz, alike, treble_alike = tracks = np.zeros((3, int(buffer.frames / (STEP_S * rate)) + 2), np.float32)
    window = make_window("hann", round(_FRAME_S * _RATE))
    scratch = np.zeros((3, _RATE // _MIN_HZ + 1), np.float32)
    for first, end in spans(0, len(hz), _SECTION_STEPS):
        start = round((first * STEP_S - _MARGIN_S) * rate)
        section = buffer.read(start, round((end * STEP_S + _MARGIN_S) * rate))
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
    return VocalTrack(hz, alike > _VOICED, present)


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
