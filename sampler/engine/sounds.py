"""One distinct sound, laid out for the voice loop: a body, which may repeat its end, and perhaps a tail."""

import math
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import REACH_S, join
from sampler.engine.players import Player
from sampler.engine.recordings import Recording, Recordings
from sampler.engine.transposer import Transposer
from sampler.engine.voice import Marks, guard_frames

LONGEST_STRETCH_S = 300.0
_MARGIN_S = 0.08  # made beyond what is needed, since TSM's last frames lack their future
_SEAM_S = 0.04
_FADE_S = 0.004
# A note that goes on for longer than this repeats the last part of its sound, which bounds the memory.
_HELD_S, _HELD_CYCLE_S, _LOOP_CYCLE_S = 20.0, 16.0, 0.6


class Recipe(NamedTuple):
    player: Player
    cents: float
    home_cents: float  # the transposition at which its timing is right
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


class Source:
    """A recipe's recording as it would go on at its own pitch: by its loop, by its body, or not at all."""

    def __init__(self, recipe: Recipe, recordings: Recordings) -> None:
        zone, self.kind = recipe.player.zone, recipe.player.source
        end = min(max(recipe.end, 1), zone.sample.frames)
        self.start = min(max(recipe.start, 0), end - 1)
        self.loop_start = min(max(recipe.loop_start, 0), end - 1)
        self.loop_end = min(max(recipe.loop_end, self.loop_start + 1), end)
        loop = range(self.loop_start, self.loop_end) if self.kind == "looped" else None
        self.recording: Recording = recordings.get(zone.sample, self.start, end, zone.body_s, loop)

    @property
    def onset(self) -> int:
        """A held note skips the silence before it."""
        return self.recording.contour.onset if self.kind == "held" else 0

    def first(self, frames: int) -> Audio:
        return self.recording.sustain.held(frames) if self.kind == "held" else self.recording.first(frames)


def make_sound(recipe: Recipe, recordings: Recordings, rate: int) -> Sound:
    source = Source(recipe, recordings)
    recording, margin = source.recording, round(_MARGIN_S * rate)
    transpose = Transposer(
        recipe.player.instrument, recording, rate, recipe.cents, recipe.home_cents, recipe.pace
    )
    scale, longest = transpose.scale, round(LONGEST_STRETCH_S * rate)
    tail, fade, fold = None, round(_FADE_S * rate), (0.0, 0.0)
    if source.kind == "held":
        limit, cycle, contour = round(_HELD_S * rate), _HELD_CYCLE_S * rate, recording.contour
        if recipe.player.tail_s:
            lead = min(round(3 * REACH_S * recording.rate), contour.release_start)  # room to look for a match
            first = contour.release_start - lead
            tail = transpose(recording.audio[:, first : contour.end], first=first)
            fade, fold = tail.shape[1] // 4, (lead * scale, lead * scale)
    elif source.kind == "looped":
        entry, period = (
            max(source.loop_start - source.start, 0) * scale,
            (source.loop_end - source.loop_start) * scale,
        )
        cycle = min(period * math.ceil(_LOOP_CYCLE_S * rate / period), longest)
        limit = round(min(entry + cycle, longest)) + margin
        if recipe.player.tail_s:
            tail = transpose(source.recording.audio[:, : math.ceil(longest / scale)])
            fold = entry, entry + period
    else:
        limit, cycle = max(longest, 16 * recording.audio.shape[1]), 0

    if source.kind == "stretched":
        body = transpose(recording.audio, max(min(recipe.frames, longest), 1))
    else:
        body = transpose(
            source.first(math.ceil((min(recipe.frames, limit) + margin) / scale)), first=source.onset
        )
    if cycle and recipe.frames > limit and body.shape[1] > limit + _SEAM_S * rate:
        body, end, loop = _closed(body, limit, round(cycle), rate)
    else:
        end, loop = body.shape[1], 0

    guard = guard_frames(rate)
    audio = excerpt(body, -guard, body.shape[1] + guard)
    _fade_out(audio[:, guard : guard + end], 0 if loop else round(_FADE_S * rate))
    tail_marks = (0.0, 0.0)
    if tail is not None:
        tail_marks = (audio.shape[1] + guard, audio.shape[1] + guard + tail.shape[1])
        audio = np.concatenate([audio, excerpt(tail, -guard, tail.shape[1] + guard)], axis=1)
        _fade_out(audio[:, -guard - tail.shape[1] : -guard], fade)
    return Sound(audio, Marks(*map(float, (guard, guard + end, loop, *tail_marks, *fold))), transpose.method)


def _closed(body: Audio, limit: int, cycle: int, rate: int) -> tuple[Audio, int, int]:
    """`body` joined at `limit` to itself about `cycle` earlier; where to step back, and by how much."""
    size, guard = round(_SEAM_S * rate), guard_frames(rate)
    seam, resume = join(body, limit, limit - cycle, size, round(REACH_S * rate))
    closed = np.concatenate([body[:, :limit], seam, body[:, resume : resume + 2 * guard]], axis=1)
    return closed, limit + size + guard // 2, limit + size - resume


def _fade_out(audio: Audio, frames: int) -> None:
    """A recording may stop in mid-swing."""
    frames = min(frames, audio.shape[1] // 4)
    audio[:, audio.shape[1] - frames :] *= np.sin(np.linspace(np.pi / 2, 0, frames, dtype=np.float32)) ** 2
