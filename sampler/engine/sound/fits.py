"""The fits: the ways in which a recording is made to last as long as its note.

Each is a subclass of `Fit`, listed in `FITS`.
"""

import math
from abc import ABC, abstractmethod
from enum import StrEnum
from typing import ClassVar, NamedTuple

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.splice import SEARCH_S, splice
from sampler.engine.sound.recording import Recording, SamplePoints, Tail
from sampler.engine.sound.transposer import Transposer
from sampler.engine.voice.loop import guard_frames

# These constants are judgements.
MAX_STRETCH_S = 300.0  # the longest that a recording is stretched, which bounds the memory
FADE_S = 0.004  # the fade-out where a recording ends
_MARGIN_S = 0.08  # made beyond what is needed, since the last frames of TSM lack the audio that follows
_CROSSFADE_S = 0.04  # where the end of a body is spliced back to an earlier point
_MIN_ENTRY_S = 0.06  # a slurred note skips this much of a recording, to pass its pluck or strike
_MAX_ENTRY_S = 0.25  # it skips to the loop or to the end of a slow attack, but no further than this
# A note that lasts longer than a lead-in and a cycle repeats the last cycle of its sound, which bounds the
# memory. A cycle is at least as long as given here.
_HELD_LEAD_S, _HELD_CYCLE_S = 4.0, 16.0  # for the fit `sustain`
_LOOP_CYCLE_S = 0.6  # for the fit `loop`, whose cycle is a whole number of the recording's loops


class FitName(StrEnum):
    """The name of one of the engine's fits. A bank's `auto` and `oneshot` resolve to one of these."""

    DECAY = "decay"
    LOOP = "loop"
    SUSTAIN = "sustain"
    STRETCH = "stretch"


class Body(NamedTuple):
    """The part of a sound that plays until note-off."""

    audio: Planar
    end: int  # the frame at which playing stops or steps back
    loop: int = 0  # how far to step back at `end`; 0 to stop there


class Fit(ABC):
    """The base class of the fits, each of which makes a sound's body and tail from one recording.

    `attack_s` is the time that the sound's notes can spend on the attack.
    """

    name: ClassVar[FitName]
    loops: ClassVar[bool] = False  # whether the recording is played with its loop
    onset = 0  # the frame of the recording at which `source` would begin if nothing were shortened

    def __init__(self, recording: Recording, points: SamplePoints, attack_s: float) -> None:
        self.recording, self.points = recording, points

    def source(self, frames: int) -> Planar:
        """Return up to `frames` frames of a recorded note, with any loop repeated, before transposition."""
        return self.recording.first(frames)

    def entry(self, transposer: Transposer) -> float:
        """Return the frame of a transposed sample, past its attack, at which a legato note enters it."""
        return min(_MIN_ENTRY_S * transposer.rate, self.recording.audio.shape[1] * transposer.scale / 4)

    @abstractmethod
    def body(self, transposer: Transposer, frames: int) -> Body:
        """Make the transposed audio that plays until note-off, for notes that read up to `frames` frames."""

    def tail(self, transposer: Transposer) -> Tail | None:
        """Return transposed audio that takes over at note-off, or None if there is no separate release."""
        return None

    def _transpose(self, transposer: Transposer, frames: int) -> Planar:
        """Return the start of a recorded note, transposed, as `frames` frames and a small margin."""
        needed = (frames + round(_MARGIN_S * transposer.rate)) / transposer.scale
        return transposer(self.source(math.ceil(needed)), first=self.onset)

    def _looped_body(self, transposer: Transposer, frames: int, limit: int, cycle: float) -> Body:
        """Return `frames` frames of a transposed note, or a looped shorter version if that exceeds `limit`.

        The loop is a crossfade from frame `limit` back to about `cycle` frames earlier.
        """
        audio, rate = self._transpose(transposer, min(frames, limit)), transposer.rate
        size, guard = round(_CROSSFADE_S * rate), guard_frames(rate)
        if frames <= limit or audio.shape[1] <= limit + _CROSSFADE_S * rate:
            return Body(audio, audio.shape[1])
        crossfaded, resume = splice(audio, limit, limit - round(cycle), size, round(SEARCH_S * rate))
        closed = np.concatenate([audio[:, :limit], crossfaded, audio[:, resume : resume + 2 * guard]], axis=1)
        return Body(closed, limit + size + guard // 2, limit + size - resume)


class DecayFit(Fit):
    """The fit that plays a recording once, with its recorded timing."""

    name = FitName.DECAY

    def source(self, frames: int) -> Planar:
        """Return up to `frames` frames of the recording, faded out where it was cut off."""
        return self.recording.decaying[:, :frames]

    def entry(self, transposer: Transposer) -> float:
        """Return the frame at which a slurred note comes in: past the pluck, or past a held note's attack."""
        segments = self.recording.segments
        attack = min(segments.attack_end * transposer.scale, _MAX_ENTRY_S * transposer.rate)
        return max(super().entry(transposer), attack * segments.sustained)

    def body(self, transposer: Transposer, frames: int) -> Body:
        """Return the start of a decaying recording, transposed and unlooped, to cover `frames` frames."""
        limit = max(round(MAX_STRETCH_S * transposer.rate), 16 * self.recording.audio.shape[1])
        audio = self._transpose(transposer, min(frames, limit))
        return Body(audio, audio.shape[1])


class LoopFit(Fit):
    """The fit that repeats a recording's own loop."""

    name, loops = FitName.LOOP, True

    def entry(self, transposer: Transposer) -> float:
        """Return the frame at which a legato note enters a looped sample: the loop's start, within limits."""
        return min(
            max(self._loop(transposer)[0], _MIN_ENTRY_S * transposer.rate),
            _MAX_ENTRY_S * transposer.rate,
        )

    def body(self, transposer: Transposer, frames: int) -> Body:
        """Transpose the recording with its loop repeated, and loop the result over whole repeats."""
        rate, longest = transposer.rate, round(MAX_STRETCH_S * transposer.rate)
        entry, period = self._loop(transposer)
        cycle = min(period * math.ceil(_LOOP_CYCLE_S * rate / period), longest)
        limit = round(min(entry + cycle, longest)) + round(_MARGIN_S * rate)
        return self._looped_body(transposer, frames, limit, cycle)

    def tail(self, transposer: Transposer) -> Tail:
        """Transpose the whole recording, so that a note can play on past the loop after note-off."""
        entry, period = self._loop(transposer)
        longest = math.ceil(round(MAX_STRETCH_S * transposer.rate) / transposer.scale)
        audio = transposer(self.recording.audio[:, :longest])
        return Tail(audio, round(FADE_S * transposer.rate), (entry, entry + period))

    def _loop(self, transposer: Transposer) -> tuple[float, float]:
        """Return the start and the length of the recording's loop, in frames of the transposed sound."""
        start, _, loop_start, loop_end = self.points
        return max(loop_start - start, 0) * transposer.scale, (loop_end - loop_start) * transposer.scale


class SustainFit(Fit):
    """The fit that plays the attack, holds the body until note-off, and then plays the recorded release."""

    name = FitName.SUSTAIN

    def __init__(self, recording: Recording, points: SamplePoints, attack_s: float) -> None:
        super().__init__(recording, points, attack_s)
        self._head, self._resume = self.recording.attack.fit_to(attack_s)
        self._dropped = self._resume - self._head.shape[1]
        self.onset = self.recording.segments.onset + self._dropped

    def source(self, frames: int) -> Planar:
        """Return up to `frames` untransposed frames of a sustained note, from its shortened attack."""
        rest = self.recording.held.first(max(frames + self._dropped, 0))[:, self._resume :]
        return np.concatenate([self._head, rest], axis=1)[:, :frames]

    def entry(self, transposer: Transposer) -> float:
        """Return the frame at which a legato note enters a sustained sample: where it has become steady."""
        return max(self.recording.attack.settled - self._dropped, 0) * transposer.scale

    def body(self, transposer: Transposer, frames: int) -> Body:
        """Return a sustained note, extended and transposed to cover `frames` frames.

        A very long note loops its last cycle.
        """
        cycle = max(_HELD_CYCLE_S, self.recording.held.body_s) * transposer.rate
        return self._looped_body(transposer, frames, round(cycle + _HELD_LEAD_S * transposer.rate), cycle)

    def tail(self, transposer: Transposer) -> Tail:
        """Transpose the recorded release, with a little of the body before it."""
        recording, release = self.recording, self.recording.release
        # The lead-in gives the voice loop room to search for the best splice.
        lead = min(round(3 * SEARCH_S * recording.rate), release.start)
        first = release.start - lead
        audio = transposer(
            release.apply(recording.audio, first, max(recording.segments.end, release.start + 1)), first=first
        )
        return Tail(audio, audio.shape[1] // 4, (lead * transposer.scale, lead * transposer.scale))


class StretchFit(Fit):
    """The fit that time-scales the whole recording evenly to the note's length."""

    name = FitName.STRETCH

    def body(self, transposer: Transposer, frames: int) -> Body:
        """Transpose the whole recording and time-scale it to `frames`, up to `MAX_STRETCH_S`."""
        audio = transposer(self.recording.audio, max(min(frames, round(MAX_STRETCH_S * transposer.rate)), 1))
        return Body(audio, audio.shape[1])


FITS: dict[FitName, type[Fit]] = {fit.name: fit for fit in (DecayFit, LoopFit, SustainFit, StretchFit)}
