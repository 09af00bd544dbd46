"""Making one distinct sound: take the recording, resample it to the pitch, and give it its timing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.contour import smooth_power
from sampler.dsp.resample import resample
from sampler.dsp.splice import REACH_S, join
from sampler.engine.players import Player
from sampler.engine.recordings import Recording, Recordings
from sampler.engine.voice import Marks, guard_frames
from sampler.tsm.auto import choose
from sampler.tsm.methods import apply
from sampler.tsm.warp import Warp
from sampler.tsm.wavelet import wavelet_shift

LONGEST_STRETCH_S = 300.0
_MOST_FACTOR = 16.0  # past four octaves, the timing is restored only so far
_LEAST_FACTOR = 1.01  # a smaller error in timing cannot be heard, and TSM can
_MARGIN_S = 0.12  # made beyond what is needed, since TSM's last frames lack their future
_ATTACK_S = 0.25
_SEAM_S = 0.04
_FADE_S = 0.004
# A note that goes on for longer than this repeats the last part of its sound, which bounds the memory.
_HELD_S, _HELD_CYCLE_S, _LOOP_CYCLE_S = 20.0, 16.0, 0.6


class Recipe(NamedTuple):
    player: Player
    cents: float
    pace: float  # the mean speed at which it will be read
    frames: int  # how many will be read
    start: int
    end: int
    loop_start: int
    loop_end: int


class Sound(NamedTuple):
    audio: Audio  # (channels, frames), with silence around each part
    marks: Marks
    method: str


def make_sound(recipe: Recipe, recordings: Recordings, rate: int) -> Sound:
    zone = recipe.player.zone
    end = min(max(recipe.end, 1), zone.sample.frames)
    start = min(max(recipe.start, 0), end - 1)
    maker = _Maker(recipe, recordings.get(zone.sample, start, end, zone.body_s), rate)
    loop_start, loop_end = min(max(recipe.loop_start, 0), end - 1), min(max(recipe.loop_end, 1), end)
    if recipe.player.source == "looped" and loop_start < loop_end:
        return maker.looped(start, loop_start, loop_end)
    return {"held": maker.held, "stretched": maker.stretched}.get(recipe.player.source, maker.plain)()


class _Maker:
    def __init__(self, recipe: Recipe, recording: Recording, rate: int) -> None:
        self._recipe, self._recording, self._rate = recipe, recording, rate
        self._ratio, self._method = 2 ** (recipe.cents / 1200), "none"
        self._wavelet = recipe.player.instrument.shift != "resample"
        self._speed = 1.0 if self._wavelet else self._ratio
        factor = min(max(self._speed * recipe.pace, 1 / _MOST_FACTOR), _MOST_FACTOR)
        skip = recipe.player.instrument.tsm.method == "none" or 1 / _LEAST_FACTOR < factor < _LEAST_FACTOR
        # Frames of the sound for each frame of the recording.
        self._scale = (1 if skip else factor) * rate / (recording.rate * self._speed)
        self._margin = round(_MARGIN_S * rate)

    def _source_frames(self, frames: float) -> int:
        return math.ceil((frames + self._margin) / self._scale)

    def plain(self) -> Sound:
        wanted = min(
            self._recipe.frames,
            round(max(LONGEST_STRETCH_S * self._rate, self._recording.audio.shape[1] * 16)),
        )
        return self._pack(
            self._faded(self._transposed(self._recording.audio[:, : self._source_frames(wanted)]))
        )

    def stretched(self) -> Sound:
        source = self._recording.audio
        scale = min(self._recipe.frames, LONGEST_STRETCH_S * self._rate) / source.shape[1]
        self._speed = max(self._speed, 1 / _MOST_FACTOR)  # lower pitches are past hearing, and huge to hold
        return self._pack(self._faded(self._transposed(source, scale)))

    def held(self) -> Sound:
        recording, limit = self._recording, round(_HELD_S * self._rate)
        body = self._transposed(recording.sustain.held(self._source_frames(min(self._recipe.frames, limit))))
        tail, contour = None, recording.contour
        if self._recipe.player.tail_s:
            lead = min(round(3 * REACH_S * recording.rate), contour.release_start)  # room to look for a match
            tail = self._transposed(
                recording.audio[:, contour.release_start - lead : contour.end], attack=False
            )
            tail = self._faded(tail, tail.shape[1] // 4)
            entry = lead * self._scale
        cycle = _HELD_CYCLE_S * self._rate if self._recipe.frames > limit else 0
        return self._pack(body, limit, cycle, tail, (entry, entry) if tail is not None else (0, 0))

    def looped(self, start: int, loop_start: int, loop_end: int) -> Sound:
        whole, size = self._recording.whole, loop_end - loop_start
        entry, period = max(loop_start - start, 0) * self._scale, size * self._scale
        cycle = period * math.ceil(_LOOP_CYCLE_S * self._rate / period)
        limit = round(min(entry + cycle, LONGEST_STRETCH_S * self._rate)) + self._margin
        frames = self._source_frames(min(self._recipe.frames, limit))
        source = whole[:, start : min(loop_end, start + frames)]
        if (missing := frames - source.shape[1]) > 0:
            repeats = np.tile(whole[:, loop_start:loop_end], -(-missing // size))
            source = np.concatenate([source, repeats[:, :missing]], axis=1)
        tail = self._faded(self._transposed(self._recording.audio)) if self._recipe.player.tail_s else None
        cycle = min(cycle, limit - self._margin) if self._recipe.frames > limit else 0
        return self._pack(self._transposed(source), limit, cycle, tail, (entry, entry + period))

    def _transposed(self, source: Audio, scale: float | None = None, attack: bool = True) -> Audio:
        """`source` at the note's pitch, with `scale` frames for each of its own."""
        instrument, recording = self._recipe.player.instrument, self._recording
        length, conversion = (
            max(round(source.shape[1] * (scale or self._scale)), 1),
            recording.rate / self._rate,
        )
        moved = reference = resample(source, self._speed * conversion)
        if self._wavelet and self._ratio != 1:
            ratio = min(max(self._ratio, 1 / 32), 32)
            moved = wavelet_shift(moved, self._rate, ratio, corrected=instrument.shift == "wavelet")
            self._method = instrument.shift
        if abs(length - moved.shape[1]) > 1 and moved.size:
            tsm = instrument.tsm
            if tsm.method == "auto" and instrument.drums:
                tsm = replace(tsm, method="ola")
            tsm = choose(recording.material, tsm, length / moved.shape[1], self._ratio).tsm
            moved = apply(moved, self._rate, Warp.even(moved.shape[1], length), tsm)
            self._method = self._method if self._wavelet else tsm.method
        if attack and moved is not reference:
            _restore_attack(moved, reference, self._rate, recording.material.period[1] / min(self._ratio, 1))
        return moved

    def _faded(self, audio: Audio, frames: int = 0) -> Audio:
        """A recording may stop in mid-swing."""
        frames = max(frames, min(round(_FADE_S * self._rate), audio.shape[1] // 8))
        fade = np.ones(audio.shape[1], np.float32)
        fade[len(fade) - frames :] = np.sin(np.linspace(np.pi / 2, 0, frames)) ** 2
        return audio * fade

    def _pack(
        self,
        body: Audio,
        limit: int = 0,
        cycle: float = 0,
        tail: Audio | None = None,
        tail_loop: tuple[float, float] = (0, 0),
    ) -> Sound:
        """Lay the parts out as the voice loop reads them. With a `cycle`, the body repeats its end from `limit`."""
        guard, size, loop = guard_frames(self._rate), round(_SEAM_S * self._rate), 0
        if cycle and body.shape[1] > limit + size:
            seam, resume = join(body, limit, round(limit - cycle), size, round(REACH_S * self._rate))
            body = np.concatenate([body[:, :limit], seam, body[:, resume : resume + 2 * guard]], axis=1)
            loop = limit + size - resume
        parts = [excerpt(part, -guard, part.shape[1] + guard) for part in (body, tail) if part is not None]
        end = guard + (limit + size + guard // 2 if loop else body.shape[1])
        first = parts[0].shape[1] + guard
        tail_marks = (first, first + tail.shape[1], *tail_loop) if tail is not None else (0, 0, 0, 0)
        audio = np.concatenate(parts, axis=1) if tail is not None else parts[0]
        return Sound(audio, Marks(*map(float, (guard, end, loop, *tail_marks))), self._method)


def _restore_attack(sound: Audio, reference: Audio, rate: int, period_ms: float) -> None:
    """Give the start of `sound` the level that `reference` has, stretched to the same length.

    TSM works in frames, and would leave an attack up to a frame too slow or too quick.
    """
    factor, step = sound.shape[1] / reference.shape[1], max(rate // 2000, 1)
    frames, width = min(round(_ATTACK_S * rate), sound.shape[1]), 2 * min(max(2.5 * period_ms, 5), 80)
    reach = frames + int(width * step)
    got = smooth_power(sound[:, :reach], step, width)
    wanted = smooth_power(reference[:, : math.ceil(reach / factor)], step, width / factor)
    places = (np.arange(len(got)) + 0.5) * step
    wanted = np.interp(places, (np.arange(len(wanted)) + 0.5) * step * factor, wanted)
    gains = np.sqrt(np.minimum((wanted + 1e-14) / (got + 1e-14), 4)) ** np.clip(2 - 2 * places / frames, 0, 1)
    sound[:, :frames] *= np.interp(np.arange(frames), places, gains).astype(np.float32)
