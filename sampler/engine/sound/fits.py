"""The fits: how a recording is made to last as long as its note. Each is one class in `FITS`."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.splice import SEARCH_S, splice
from sampler.engine.sound.recordings import Recording, SamplePoints, Tail
from sampler.engine.sound.transposer import Transposer
from sampler.engine.voice.loop import guard_frames

MAX_STRETCH_S = 300.0
FADE_S = 0.004
_MARGIN_S = 0.08  # made beyond what is needed, since TSM's last frames lack their future
_SEAM_S = 0.04
_PLUCK_S, _MAX_LOOP_ENTRY_S = 0.06, 0.25
# A note that goes on for longer than a lead and a cycle repeats the last part of its sound, which bounds the
# memory.
_HELD_LEAD_S, _HELD_CYCLE_S, _LOOP_CYCLE_S = 4.0, 16.0, 0.6


class Body(NamedTuple):
    """What plays until note-off."""

    audio: Audio
    end: int
    loop: int = 0  # how far to step back at `end`; 0 to stop there


class Decay:
    """The recording plays once, with its recorded timing. The other fits build on this one."""

    name: ClassVar[str] = "decay"
    loops: ClassVar[bool] = False
    onset = 0  # the frame of the recording at which its source would begin if nothing were shortened

    def __init__(self, recording: Recording, places: SamplePoints, attack_s: float) -> None:
        self.recording, self.places = recording, places

    def source(self, frames: int) -> Audio:
        """The recording as it would go on at its own pitch, for up to `frames`."""
        return self.recording.first(frames)

    def entry(self, transpose: Transposer) -> float:
        """The frame of the sound, past its attack, at which a slurred note comes in."""
        return min(_PLUCK_S * transpose.rate, self.recording.audio.shape[1] * transpose.scale / 4)

    def body(self, transpose: Transposer, frames: int) -> Body:
        limit = max(round(MAX_STRETCH_S * transpose.rate), 16 * self.recording.audio.shape[1])
        audio = self._transposed(transpose, min(frames, limit))
        return Body(audio, audio.shape[1])

    def tail(self, transpose: Transposer) -> Tail | None:
        return None

    def _transposed(self, transpose: Transposer, frames: int) -> Audio:
        needed = (frames + round(_MARGIN_S * transpose.rate)) / transpose.scale
        return transpose(self.source(math.ceil(needed)), first=self.onset)

    def _cycled(self, transpose: Transposer, frames: int, limit: int, cycle: float) -> Body:
        """A body that, if it is needed past `limit`, is joined there to itself about `cycle` earlier."""
        audio, rate = self._transposed(transpose, min(frames, limit)), transpose.rate
        size, guard = round(_SEAM_S * rate), guard_frames(rate)
        if frames <= limit or audio.shape[1] <= limit + _SEAM_S * rate:
            return Body(audio, audio.shape[1])
        seam, resume = splice(audio, limit, limit - round(cycle), size, round(SEARCH_S * rate))
        closed = np.concatenate([audio[:, :limit], seam, audio[:, resume : resume + 2 * guard]], axis=1)
        return Body(closed, limit + size + guard // 2, limit + size - resume)


class Loop(Decay):
    """The recording repeats its own loop. Its tail is the whole recording, played on past the loop."""

    name, loops = "loop", True

    def entry(self, transpose: Transposer) -> float:
        return min(
            max(self._loop(transpose)[0], _PLUCK_S * transpose.rate), _MAX_LOOP_ENTRY_S * transpose.rate
        )

    def body(self, transpose: Transposer, frames: int) -> Body:
        rate, longest = transpose.rate, round(MAX_STRETCH_S * transpose.rate)
        entry, period = self._loop(transpose)
        cycle = min(period * math.ceil(_LOOP_CYCLE_S * rate / period), longest)
        limit = round(min(entry + cycle, longest)) + round(_MARGIN_S * rate)
        return self._cycled(transpose, frames, limit, cycle)

    def tail(self, transpose: Transposer) -> Tail:
        entry, period = self._loop(transpose)
        longest = math.ceil(round(MAX_STRETCH_S * transpose.rate) / transpose.scale)
        audio = transpose(self.recording.audio[:, :longest])
        return Tail(audio, round(FADE_S * transpose.rate), (entry, entry + period))

    def _loop(self, transpose: Transposer) -> tuple[float, float]:
        """Where it begins in the sound, and how long it is there."""
        start, _, loop_start, loop_end = self.places
        return max(loop_start - start, 0) * transpose.scale, (loop_end - loop_start) * transpose.scale


class Sustain(Decay):
    """The attack, then a body that is held until note-off, then the recorded release."""

    name = "sustain"

    def __init__(self, recording: Recording, places: SamplePoints, attack_s: float) -> None:
        super().__init__(recording, places, attack_s)
        self._head, self._resume = self.recording.attack.fitted(attack_s)
        self._dropped = self._resume - self._head.shape[1]
        self.onset = self.recording.segments.onset + self._dropped

    def source(self, frames: int) -> Audio:
        rest = self.recording.held.first(max(frames + self._dropped, 0))[:, self._resume :]
        return np.concatenate([self._head, rest], axis=1)[:, :frames]

    def entry(self, transpose: Transposer) -> float:
        return max(self.recording.attack.settled - self._dropped, 0) * transpose.scale

    def body(self, transpose: Transposer, frames: int) -> Body:
        cycle = max(_HELD_CYCLE_S, self.recording.held.body_s) * transpose.rate
        return self._cycled(transpose, frames, round(cycle + _HELD_LEAD_S * transpose.rate), cycle)

    def tail(self, transpose: Transposer) -> Tail:
        recording, segments = self.recording, self.recording.segments
        lead = min(round(3 * SEARCH_S * recording.rate), segments.release_start)  # room to look for a match
        first = segments.release_start - lead
        audio = transpose(recording.audio[:, first : segments.end], first=first)
        return Tail(audio, audio.shape[1] // 4, (lead * transpose.scale, lead * transpose.scale))


class Stretch(Decay):
    """The whole recording, scaled evenly to the note's length."""

    name = "stretch"

    def body(self, transpose: Transposer, frames: int) -> Body:
        audio = transpose(self.recording.audio, max(min(frames, round(MAX_STRETCH_S * transpose.rate)), 1))
        return Body(audio, audio.shape[1])


Fit = Decay
FITS: dict[str, type[Fit]] = {fit.name: fit for fit in (Decay, Loop, Sustain, Stretch)}
