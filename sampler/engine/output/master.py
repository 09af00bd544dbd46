"""Mastering a raw mix: choosing where it ends and what gain it gets, and applying that gain."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import is_silence, silence
from sampler.dsp.limiter import CEILING_DB, STEP, find_reduction_db, interpolate_gains
from sampler.dsp.loudness import gated_lufs
from sampler.engine.options import Options
from sampler.engine.output.mix_buffer import MixBuffer
from sampler.engine.output.mixer import BLOCK
from sampler.engine.plan.planner import Plan

# All of these values are judgements.
# Normalising the peak boosts by at most this much. A loudness target may drive the limiter this far.
_MAX_BOOST_DB = 30.0
_SILENCE_DB = -80.0  # relative to the mix's peak; below this level, the sound has died away
_EXACT_FADE_S = 0.01  # the fade-out of a sound that `exact_length` cuts off
_TAIL_FADE_S = 1.0  # the fade-out of a sound that outlasts the longest tail allowed
# The search for a loudness makes at most this many corrections, and none for an error within the tolerance.
_LOUDNESS_PASSES, _LOUDNESS_TOLERANCE_LU = 12, 0.02


class Master:
    """The final length of a mix and its gain over time, chosen from the measurements in a `MixBuffer`.

    Stems go through the master of their mix, so that they add up to that mix. `frames` and `channels` are the
    shape of the output, and `gain_db` is the gain before any limiting.
    """

    def __init__(self, buffer: MixBuffer, plan: Plan, options: Options, loop: range | None = None) -> None:
        peaks, self._powers = buffer.step_levels()
        self._peaks, self._rate, self._loop = peaks[: -(-plan.limit // STEP)], plan.rate, loop
        self.channels = 1 if options.mono else 2
        peak = float(self._peaks.max(initial=0))

        audible_steps = np.flatnonzero(self._peaks > peak * 10 ** (_SILENCE_DB / 20))
        sound_end = (int(audible_steps[-1]) + 1) * STEP if len(audible_steps) else 0
        earliest_end = 0 if options.trim else plan.frames
        self.frames = plan.frames if loop else min(max(earliest_end, sound_end), plan.limit)
        self.final_silence_s = max(self.frames - sound_end, 0) / plan.rate
        fade_s = _EXACT_FADE_S if options.exact_length else _TAIL_FADE_S
        is_cut_off = sound_end >= plan.limit and not loop
        self._fade_frames = min(round(fade_s * plan.rate), self.frames) if is_cut_off else 0

        self.gain_db, self._reduction_db = 0.0, np.zeros(len(self._peaks))
        headroom_db = CEILING_DB - 20 * math.log10(peak) if peak else 0.0
        if options.gain_db is not None:
            self._set_gain(options.gain_db)
        elif options.lufs is not None and peak:
            self._set_gain(headroom_db)
            for _ in range(_LOUDNESS_PASSES):  # the limiter takes back part of each increase in loudness
                shortfall = options.lufs - self.lufs
                if math.isfinite(shortfall) and abs(shortfall) > _LOUDNESS_TOLERANCE_LU:
                    self._set_gain(min(self.gain_db + shortfall, headroom_db + _MAX_BOOST_DB))
        else:
            self.gain_db = min(headroom_db, _MAX_BOOST_DB)

    def _set_gain(self, gain_db: float) -> None:
        """Set the master gain, and work out the limiting that the mix needs at that gain."""
        self.gain_db = gain_db
        self._reduction_db = find_reduction_db(self._peaks, gain_db, self._rate, loop=self._loop)

    def _step_gains(self) -> Floats:
        """Return the linear master gain for each short step of the mix, including the limiter's reduction."""
        gains: Floats = 10 ** ((self.gain_db - self._reduction_db) / 20)
        return gains

    @property
    def limited_db(self) -> float:
        """The limiter's largest gain reduction anywhere in the mix, in dB."""
        return float(self._reduction_db.max(initial=0))

    @property
    def peak_db(self) -> float:
        """The sample peak of the finished mix in dBFS, or minus infinity for silence."""
        peak = (self._peaks * self._step_gains()).max(initial=0)
        return 20 * math.log10(peak) if peak else -math.inf

    @property
    def lufs(self) -> float:
        """The integrated loudness of the finished mix in LUFS. The `MixBuffer` must have been metered."""
        steps = -(-self.frames // STEP)
        return gated_lufs(self._powers[:steps] * self._step_gains()[:steps] ** 2, STEP / self._rate)

    def apply(self, blocks: Iterable[Audio]) -> Iterator[Audio]:
        """Apply the gain, the limiter and the fade-out to raw (BLOCK, 2) blocks, and yield finished blocks.

        The audio is cut or padded with silence to a total of `frames`. Mono is taken from the left channel.
        """
        step_gains, is_limited = self._step_gains(), self.limited_db > 0
        source, rest = iter(blocks), silence(BLOCK, 2)
        for start in range(0, self.frames, BLOCK):
            block = next(source, rest)[: self.frames - start, : self.channels]
            stop = start + len(block)
            if is_silence(block):
                yield block
            elif is_limited or stop > self.frames - self._fade_frames:
                gains = interpolate_gains(step_gains, start, stop)
                gains *= np.minimum((self.frames - np.arange(start, stop)) / max(self._fade_frames, 1), 1)
                yield block * gains.astype(np.float32)[:, None]
            else:
                yield block * np.float32(step_gains[0])
