"""The two steps that make a voice: resample a recording to the pitch, then give it its timing back."""

import math
from dataclasses import replace

import numpy as np

from sampler.analysis.amplitude import smooth_power
from sampler.bank import Instrument
from sampler.dsp import Audio
from sampler.dsp.equaliser import Equaliser
from sampler.dsp.resample import resample
from sampler.engine.sound.recordings import Recording
from sampler.tsm.auto import choose_for_note
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.methods import time_scale
from sampler.tsm.wavelet import wavelet_shift

_MAX_FACTOR = 16.0  # past four octaves, the timing is restored only so far
_MIN_FACTOR = 1.01  # a smaller error in timing cannot be heard, and TSM can
_ATTACK_S, _LOUDNESS_S = 0.25, 0.4


class Transposer:
    """For one recording at one pitch.

    `pace` is the mean speed at which a bend will read the result. The timing that is given back is the
    one that the recording has when played `reference_cents` up.
    """

    def __init__(
        self,
        instrument: Instrument,
        recording: Recording,
        rate: int,
        cents: float,
        reference_cents: float,
        pace: float = 1,
    ) -> None:
        self._instrument, self._recording, self.rate = instrument, recording, rate
        self._ratio, home = 2 ** (cents / 1200), 2 ** (reference_cents / 1200)
        resampled = self._ratio if instrument.shift == "resample" else home
        self._speed, self._shift = resampled * recording.rate / rate, self._ratio / resampled
        factor = min(max(resampled / home * pace, 1 / _MAX_FACTOR), _MAX_FACTOR)
        untimed = (
            instrument.tsm.method == "none" or recording.timeless or 1 / _MIN_FACTOR < factor < _MIN_FACTOR
        )
        self.scale = (1 if untimed else factor) / self._speed
        """Frames of the result for each frame of the recording."""
        self.method = "none"
        self.equaliser: Equaliser | None = None
        """If set, the result has the channels of each of its versions in turn."""

    def balance(self) -> float:
        """The gain that makes a decaying note as loud as it would be without TSM."""
        recording = self._recording
        timed, plain = (
            max(round(_LOUDNESS_S * self.rate * speed), 1) for speed in (1 / self.scale, self._speed)
        )
        if timed == plain:
            return 1.0
        powers = np.square(recording.first(min(2 * max(timed, plain), 20 * recording.rate))).sum(axis=0)
        first, second = (float(powers[n * timed : (n + 1) * timed].sum()) for n in (0, 1))
        if second >= 0.7 * first:
            return 1.0
        return min(max(math.sqrt(float(powers[:plain].sum()) / plain / (first / timed)), 0.5), 2.0)

    def __call__(self, source: Audio, frames: int = 0, *, first: int = 0) -> Audio:
        """`source` at the pitch: with its own timing, or scaled evenly to `frames`.

        It begins as the recording does at frame `first`.
        """
        length = frames or max(round(source.shape[1] * self.scale), 1)
        # Stretched to a length, a sound many octaves down would be huge on the way, and is past hearing.
        moved = reference = resample(source, max(self._speed, 1 / 64) if frames else self._speed)
        if self._shift != 1:
            self.method = self._instrument.shift
            moved = wavelet_shift(
                moved, self.rate, min(max(self._shift, 1 / 32), 32), corrected=self.method == "wavelet"
            )
        if abs(length - moved.shape[1]) > 1 and moved.size:
            tsm = self._instrument.tsm
            if tsm.method == "auto" and self._instrument.drums:
                tsm = replace(tsm, method="ola")
            tsm = choose_for_note(
                self._recording.features, tsm, speed=self._ratio, note_factor=length / moved.shape[1]
            ).tsm
            onsets = self._recording.features.onsets
            onsets = np.unique((onsets[onsets >= first] - first) * moved.shape[1] // source.shape[1])
            moved = time_scale(moved, self.rate, FrameMap.even(moved.shape[1], length, onsets), tsm)
            self.method = self.method if self._shift != 1 else tsm.method
        if moved is not reference and moved.size:
            _restore_attack(
                moved, reference, self.rate, self._recording.features.period[1] / min(self._ratio, 1)
            )
        if self.equaliser is None:
            return moved
        versions = self.equaliser(moved)
        _start_as(versions, np.tile(moved[:, : self.rate // 1000], (len(versions) // len(moved), 1)))
        return versions


def _restore_attack(sound: Audio, reference: Audio, rate: int, period_ms: float) -> None:
    """Give the start of `sound` the level that `reference` has, stretched to the same length.

    TSM works in frames, and would leave an attack up to a frame too slow or too quick.
    """
    factor, step = sound.shape[1] / reference.shape[1], max(rate // 2000, 1)
    frames, width = min(round(_ATTACK_S * rate), sound.shape[1]), 2 * min(max(2.5 * period_ms, 5), 80)
    reach = frames + int(width * step)
    got = smooth_power(sound[:, :reach], step, width)
    wanted = smooth_power(reference[:, : math.ceil(reach / factor)], step, min(width / factor, 2000))
    places = (np.arange(len(got)) + 0.5) * step
    wanted = np.interp(places, (np.arange(len(wanted)) + 0.5) * step * factor, wanted)
    gains = np.sqrt(np.minimum((wanted + 1e-14) / (got + 1e-14), 4)) ** np.clip(2 - 2 * places / frames, 0, 1)
    sound[:, :frames] *= np.interp(np.arange(frames), places, gains).astype(np.float32)
    _start_as(sound, reference[:, : 2 * step])


def _start_as(sound: Audio, model: Audio) -> None:
    """A spectral method or a filter may start in mid-swing, so the first moment is faded in from `model`."""
    share = np.linspace(1, 0, min(sound.shape[1], model.shape[1]), dtype=np.float32)
    sound[:, : len(share)] += share * (model[:, : len(share)] - sound[:, : len(share)])
