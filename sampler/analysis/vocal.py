"""Detecting a solo voice in a recording, and tracking its pitch.

A voice is recognised as periodic sound whose pitch keeps moving, as it does in speech and song. The pitch of
a chord or of a piano note stays still. The phase vocoder's harmonic locking (`tsm/harmonic_locking.py`) needs
the distinction, because it suits a voice but would bend the partials of those sounds.
"""

from typing import NamedTuple

import numpy as np

from sampler.analysis.periodicity import nsdf_at, parabola_vertex
from sampler.dsp import Floats, Floats32, Integers, Mask, Signal
from sampler.dsp.arrays import mono
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.resample import resample
from sampler.dsp.windows import make_window
from sampler.jit import kernel

STEP_S = 0.008
"""The time between the points of a `VocalTrack`."""

# These values are judgements, except for the last.
_RATE = 16_000  # The audio is analysed at this sample rate.
_FRAME_S = 0.046
_SECTION_STEPS = 1000  # This many steps are analysed at a time.
_MARGIN_S = 0.05  # Extra audio is read on each side of a section, for the frames at its edges.
_MIN_HZ, _MAX_HZ = 55, 1200
_NEAR_BEST = 0.9  # The period is the first NSDF peak that exceeds this share of the highest peak.
_MIN_NSDF = 0.6  # A step with a higher peak is periodic.
_MIN_TREBLE_NSDF = 0.4  # A step whose treble is this periodic too has harmonics.
_CONTEXT_S = 2.0  # The glide score is averaged over this time.
_GLIDE_CENTS = 40.0  # A pitch that moves this far in four steps gets the full glide score.
_LEAP_CENTS = 100.0  # A pitch that moves this far in one step has changed note, and is not gliding.
# The least glide score of a voice. It lies between the measured scores: solo speech and song score 0.5 to
# 0.8, and instruments and mixes mostly score under 0.35.
_MIN_GLIDE_SCORE = 0.42


class VocalTrack(NamedTuple):
    """A recording's pitch, and where it holds a solo voice, with one value for every `STEP_S` seconds."""

    hz: Floats32
    periodic: Mask  # The sound is periodic, so `hz` is meaningful.
    present: Mask  # The step lies within speech or song, including its pauses and consonants.

    def steps(self, positions: Integers, rate: int) -> Integers:
        """Return the index of the track's nearest step for each of the sample `positions`."""
        result: Integers = np.minimum(np.rint(positions / (STEP_S * rate)).astype(np.int64), len(self.hz) - 1)
        return result

    def hz_at(self, positions: Integers, rate: int) -> Floats:
        """Return the pitch in Hz at each of the sample `positions`, or 0 where the sound is not periodic."""
        near = self.steps(positions, rate)
        offset = positions / (STEP_S * rate) - near
        hz, other = self.hz[near], self.hz[np.clip(near + np.where(offset < 0, -1, 1), 0, len(self.hz) - 1)]
        # Interpolate between two steps only if their pitches are within 8% of each other.
        glide = np.where(np.abs(other - hz) < 0.08 * hz, other - hz, 0)
        result: Floats = (hz + np.abs(offset) * glide) * self.periodic[near]
        return result


def track_vocal(buffer: AudioBuffer, rate: int) -> VocalTrack:
    """Track the pitch of a recording, and mark where it moves as the pitch of a solo voice does.

    The pitch comes from McLeod and Wyvill's normalised square difference function (NSDF).
    """
    hz, nsdf, treble_nsdf = tracks = np.zeros((3, int(buffer.frames / (STEP_S * rate)) + 2), np.float32)
    window = make_window("hann", round(_FRAME_S * _RATE))
    scratch = np.zeros((3, _RATE // _MIN_HZ + 1), np.float32)
    for first, end in spans(0, len(hz), _SECTION_STEPS):
        start = round((first * STEP_S - _MARGIN_S) * rate)
        section = buffer.read(start, round((end * STEP_S + _MARGIN_S) * rate))
        audio = resample(mono(section)[None], rate / _RATE)[0]
        centres = np.rint((np.arange(first, end) * STEP_S - start / rate) * _RATE).astype(np.int64)
        treble = audio - np.roll(audio, 6)  # This comb filter removes the bass, and peaks at 1.3 kHz.
        _track_pitch(audio, treble, centres, window, scratch, first, tracks)

    cents = 1200 * np.log2(hz)
    continuous = np.abs(np.diff(cents, prepend=0)) < _LEAP_CENTS
    # A bass drum is periodic and glides too, but has no harmonics.
    harmonic = (nsdf > _MIN_NSDF) & (treble_nsdf > _MIN_TREBLE_NSDF) & continuous
    harmonic = _moving_average(harmonic, 2) > 0.9  # All five steps around must qualify.
    glide = np.minimum(np.abs(np.roll(cents, -2) - np.roll(cents, 2)) / _GLIDE_CENTS, 1)
    reach = round(_CONTEXT_S / 2 / STEP_S)
    glide_score = _moving_average(harmonic * nsdf * glide, reach)
    present = glide_score > _MIN_GLIDE_SCORE * (_moving_average(harmonic, reach) + 0.02)
    return VocalTrack(hz, nsdf > _MIN_NSDF, present)


def _moving_average(values: np.ndarray, reach: int) -> Floats32:
    window = np.full(2 * reach + 1, 1 / (2 * reach + 1), np.float32)
    result: Floats32 = np.convolve(values, window)[reach:-reach]
    return result


@kernel
def _track_pitch(
    audio: Signal,
    treble: Signal,
    centres: Integers,
    window: Signal,
    scratch: Floats32,
    first: int,
    tracks: Floats32,
) -> None:
    """Estimate the pitch at each of `centres` by the NSDF, and write it to `tracks` from column `first` on.

    The three rows of `tracks` get the pitch in Hz, the NSDF of `audio` at that period, and the NSDF of
    `treble` at that period.
    """
    nsdf, heights, lags = scratch[0], scratch[1], scratch[2]
    for m in range(len(centres)):
        for lag in range(len(nsdf)):
            nsdf[lag], heights[lag] = nsdf_at(audio, centres[m], lag, window), 0
        crossed_zero, highest = False, 0.0
        for lag in range(1, len(nsdf) - 1):
            left, here, right = nsdf[lag - 1], nsdf[lag], nsdf[lag + 1]
            crossed_zero = crossed_zero or here < 0
            if crossed_zero and lag >= _RATE // _MAX_HZ and left < here >= right:
                offset, height = parabola_vertex(left, here, right)
                lags[lag], heights[lag] = lag + offset, height
                highest = max(highest, heights[lag])
        tracks[0, first + m] = _MIN_HZ
        for lag in range(len(nsdf)):
            if heights[lag] > _NEAR_BEST * highest:
                tracks[0, first + m], tracks[1, first + m] = _RATE / lags[lag], heights[lag]
                tracks[2, first + m] = nsdf_at(treble, centres[m], lag, window)
                break
