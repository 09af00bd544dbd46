"""Transposing a recording in two steps: resample it to the pitch, then restore its timing by TSM."""

import math
from dataclasses import replace

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.bank import Instrument
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.equaliser import Equaliser
from sampler.dsp.resample import resample
from sampler.engine.sound.recording import Recording
from sampler.tsm.auto import choose_for_note
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.methods import time_scale
from sampler.tsm.settings import Tsm
from sampler.tsm.wavelet import wavelet_shift

# These constants are judgements.
_MAX_FACTOR = 16.0  # the largest time-scaling; past four octaves, the timing is only partly restored
_MIN_FACTOR = 1.01  # a smaller error in timing is less audible than the TSM that would correct it
# The audio before resampling, and before TSM, may last this much longer than an ordinary transposition needs.
_SPARE_S = 400.0
# These methods run at the rate that a sound needs, if that is under this share of the output's. WSOLA and OLA
# are cheap, and WSOLA would lose some treble when it reads between samples.
_SPECTRAL_METHODS, _MAX_SHARE_OF_RATE = ("pv", "pv-plain", "hpss"), 0.8
_MIN_TSM_RATE = 8000.0  # Under this rate, onsets are located too coarsely.
_ATTACK_S = 0.25  # the start of a sound, over which its amplitude envelope is restored after TSM
_LOUDNESS_S = 0.4  # the start of a decaying note, over which its loudness is measured
_DECAYING_RATIO = 0.7  # a note is decaying if the next such span has less than this share of the energy


def timing_factor(speed_up: float) -> float:
    """Return the factor by which TSM lengthens a sound that plays `speed_up` times too fast; 1 for none."""
    factor = min(max(speed_up, 1 / _MAX_FACTOR), _MAX_FACTOR)
    return 1.0 if 1 / _MIN_FACTOR < factor < _MIN_FACTOR else factor


class Transposer:
    """A callable that transposes audio from one recording by `cents`, and converts it to the sample rate
    `rate`.

    The result has the timing that the recording has when it is resampled up by `reference_cents`.
    `playback_rate` is the mean speed at which a bend will read the result, which is made longer or shorter to
    suit.
    """

    def __init__(
        self,
        instrument: Instrument,
        recording: Recording,
        rate: int,
        cents: float,
        reference_cents: float,
        playback_rate: float = 1,
    ) -> None:
        self._instrument, self._recording, self.rate = instrument, recording, rate
        self._ratio, reference_ratio = 2 ** (cents / 1200), 2 ** (reference_cents / 1200)
        resampled = self._ratio if instrument.shift == "resample" else reference_ratio
        self._speed, self._shift = resampled * recording.rate / rate, self._ratio / resampled
        factor = timing_factor(resampled / reference_ratio * playback_rate)
        skips_tsm = instrument.tsm.method == "none" or recording.is_bare_waveform
        self.scale = (1 if skips_tsm else factor) / self._speed
        """The number of frames in the result for each frame of the recording."""
        seconds = recording.audio.shape[1] / recording.rate
        longest_source = (_SPARE_S + 2 * seconds) * recording.rate
        longest_resampled = (_SPARE_S + _MAX_FACTOR * seconds) * rate
        self.max_frames = math.ceil(min(longest_source, longest_resampled * self._speed) * self.scale)
        """The most output frames to request. This bounds the memory when transposing by many octaves."""
        self.method = "none"
        """The name of the TSM or pitch-shifting method that was last used."""
        self.equaliser: Equaliser | None = None
        """The timbre filters, if any. The result then has the channels of each version in turn."""

    def level_compensation(self) -> float:
        """Return the gain that makes a decaying note as loud as it would be without TSM, within 6 dB."""
        recording = self._recording
        scaled_frames, resampled_frames = (
            max(round(_LOUDNESS_S * self.rate * speed), 1) for speed in (1 / self.scale, self._speed)
        )
        if scaled_frames == resampled_frames:
            return 1.0
        powers = np.square(
            recording.first(min(2 * max(scaled_frames, resampled_frames), 20 * recording.rate))
        ).sum(axis=0)
        first, second = (float(powers[n * scaled_frames : (n + 1) * scaled_frames].sum()) for n in (0, 1))
        if second >= _DECAYING_RATIO * first:
            return 1.0
        return min(
            max(
                math.sqrt(
                    float(powers[:resampled_frames].sum()) / resampled_frames / (first / scaled_frames)
                ),
                0.5,
            ),
            2.0,
        )

    def __call__(self, source: Planar, frames: int = 0, *, first: int = 0) -> Planar:
        """Return the audio `source` pitch-shifted and at the output's sample rate.

        Its length is `frames` if that is given, and otherwise `scale` times that of `source`. With an
        `equaliser`, the result holds the channels of each timbre version in turn.
        `first` is the frame of the recording at which `source` begins. It is needed to locate the onsets.
        """
        if not frames:
            source = source[:, : math.ceil((self.max_frames + self.rate) / self.scale)]
        length = frames or max(round(source.shape[1] * self.scale), 1)
        # When stretching to a length, resampling stops at six octaves down. A lower sound would be huge
        # before TSM, and is too low to hear.
        speed = max(self._speed, 1 / 64) if frames else self._speed
        resampled_frames = int(source.shape[1] / speed + 0.5)
        tsm = None
        if resampled_frames and abs(length - resampled_frames) > 1:
            tsm = self._choose_tsm(length / resampled_frames)
        # A sound that is upsampled has no treble, so the costly methods run at a share of the output's rate.
        share = 1.0
        if tsm and tsm.method in _SPECTRAL_METHODS and self._shift == 1 and speed < _MAX_SHARE_OF_RATE:
            share = min(max(speed, _MIN_TSM_RATE / self.rate), 1)
        rate = round(share * self.rate)
        result = reference = resample(source, speed / share)
        if self._shift != 1:
            self.method = self._instrument.shift
            shift = min(max(self._shift, 1 / 32), 32)
            result = wavelet_shift(result, rate, shift, corrected=self.method == "wavelet")
        if tsm and result.size:
            onsets = self._recording.features.onsets
            onsets = np.unique((onsets[onsets >= first] - first) * result.shape[1] // source.shape[1])
            frame_map = FrameMap.uniform(result.shape[1], math.ceil(length * share), onsets)
            result = time_scale(result, rate, frame_map, tsm)
            self.method = self.method if self._shift != 1 else tsm.method
        if result is not reference and result.size:
            _restore_attack(result, reference, rate, self._recording.features.period[1] / min(self._ratio, 1))
        if share < 1:
            result = excerpt(resample(result, share), 0, length)
        if self.equaliser is None:
            return result
        versions = self.equaliser(result)
        _fade_in_from(versions, np.tile(result[:, : self.rate // 1000], (len(versions) // len(result), 1)))
        return versions

    def _choose_tsm(self, factor: float) -> Tsm:
        """Return the instrument's TSM method, with the settings that suit a stretch by `factor`."""
        tsm = self._instrument.tsm
        if tsm.method == "auto" and self._instrument.drums:
            tsm = replace(tsm, method="ola")
        return choose_for_note(self._recording.features, tsm, speed=self._ratio, note_factor=factor).tsm


def _restore_attack(sound: Planar, reference: Planar, rate: int, period_ms: float) -> None:
    """Give the start of `sound`, in place, the amplitude envelope of `reference` stretched to the same
    length.

    TSM works in frames, and would leave an attack up to one frame too slow or too quick.
    """
    factor, step = sound.shape[1] / reference.shape[1], max(rate // 2000, 1)
    frames, width = min(round(_ATTACK_S * rate), sound.shape[1]), 2 * min(max(2.5 * period_ms, 5), 80)
    reach = frames + int(width * step)
    actual = smooth_power(sound[:, :reach], step, width)
    wanted = smooth_power(reference[:, : math.ceil(reach / factor)], step, min(width / factor, 2000))
    centres = (np.arange(len(actual)) + 0.5) * step
    wanted = np.interp(centres, (np.arange(len(wanted)) + 0.5) * step * factor, wanted)
    gains = np.sqrt(np.minimum((wanted + 1e-14) / (actual + 1e-14), 4)) ** np.clip(
        2 - 2 * centres / frames, 0, 1
    )
    sound[:, :frames] *= np.interp(np.arange(frames), centres, gains).astype(np.float32)
    _fade_in_from(sound, reference[:, : 2 * step])


def _fade_in_from(sound: Planar, original: Planar) -> None:
    """Crossfade from `original` into the start of `sound`, in place, over the length of `original`.

    A spectral method or a filter may start away from a zero crossing, which would click.
    """
    weight = np.linspace(1, 0, min(sound.shape[1], original.shape[1]), dtype=np.float32)
    sound[:, : len(weight)] += weight * (original[:, : len(weight)] - sound[:, : len(weight)])
