"""A decoded sample, its start, end and loop points, and what is measured of it."""

from typing import NamedTuple, Self

import numpy as np

from sampler.analysis.amplitude import NoteSegments, find_segments
from sampler.analysis.features import Features
from sampler.analysis.release import Release, fade_cut_ending, find_release
from sampler.analysis.vibrato import Vibrato, detect_vibrato
from sampler.bank.model import Sample, Zone
from sampler.bank.sample_files import is_on_disk
from sampler.dsp import Planar
from sampler.engine.sound.attack import AttackFitter
from sampler.engine.sound.isolate import isolate_note
from sampler.engine.sound.ring_out import ring_out
from sampler.engine.sound.sustain import HeldNote
from sampler.threads import lazy

_MAX_WAVEFORM_S = 0.04  # a sample whose loop ends sooner than this is a bare waveform; a judgement
_VIBRATO_S = (0.25, 2.5)  # the span of a note in which its vibrato is looked for; a judgement
BodySpan = tuple[float | None, float | None]


class SamplePoints(NamedTuple):
    """The start, end and loop points of a sample, in frames. The ends are exclusive."""

    start: int
    end: int
    loop_start: int
    loop_end: int

    @classmethod
    def of(cls, zone: Zone) -> Self:
        """Return a zone's sample points as the bank gives them, before any modulator acts."""
        return cls(*(int(zone[name]) for name in cls._fields))

    def within(self, frames: int) -> "SamplePoints":
        """Return the points clamped to a sample of `frames` frames, with each start before its end.

        Modulators may have moved them anywhere.
        """
        end = min(max(self.end, 1), frames)
        loop_start = min(max(self.loop_start, 0), end - 1)
        loop_end = min(max(self.loop_end, loop_start + 1), end)
        return SamplePoints(min(max(self.start, 0), end - 1), end, loop_start, loop_end)


def is_bare_waveform(frames_to_loop_end: int, rate: int) -> bool:
    """Return whether a looped sample is only a short waveform.

    Such a sample has no timing to keep, and TSM would only shift its phase against other layers.
    """
    return frames_to_loop_end < _MAX_WAVEFORM_S * rate


class Tail(NamedTuple):
    """The audio that takes over from a sound's body at note-off."""

    audio: Planar
    fade: int  # how many frames at its end are faded out
    fold: tuple[float, float]  # where it is entered: `Markers.fold_start` and `Markers.fold_end`


class Recording:
    """The decoded frames `start` to `end` of a sample, with measurements that are made on first use.

    `loop` is given if the sample is played with a loop. `body_s` holds the bank's marks for the end of the
    attack and the start of the release. `flatten_timbre` removes the drift of a held note's timbre. It is set
    for an instrument with `dynamics`, where the song decides how the timbre moves. `fade_cut` fades
    the end of a decaying note whose recording was cut off. `isolate` and `ring_out_s` are as in `Zone`.
    """

    def __init__(
        self,
        sample: Sample,
        start: int,
        end: int,
        body_s: BodySpan,
        loop: range | None,
        flatten_timbre: bool,
        fade_cut: bool,
        isolate: bool = False,
        ring_out_s: float = 0.0,
    ) -> None:
        self.rate, self._start, self._body_s, self._loop = sample.rate, start, body_s, loop
        self._flatten_timbre, self._fade_cut, self._ring_out_s = flatten_timbre, fade_cut, ring_out_s
        self._vibratos: dict[float, Vibrato | None] = {}
        self.is_bare_waveform = loop is not None and is_bare_waveform(loop.stop - start, self.rate)
        self.faults: list[str] = []  # the warnings from decoding it
        self.whole = sample.read(self.faults.append)[:, :end]
        self.audio = isolate_note(self.whole, start, end, self.rate) if isolate else self.whole[:, start:]
        # One cycle of a waveform would be taken for a click, so a short loop is analysed as it sounds:
        # repeated.
        self.features = Features(analysed := self.first(max(end - start, self.rate // 2)), self.rate)
        # This is an estimate, which allows for the measurements. The rest of a take on disk costs nothing.
        self.nbytes = (self.audio if is_on_disk(self.whole) else self.whole).nbytes + analysed.nbytes
        self.nbytes += round(ring_out_s * self.rate) * 4 * len(analysed)

    def first(self, frames: int) -> Planar:
        """Return the first `frames` frames, repeating the loop if there is one.

        Without a loop, the result may be shorter.
        """
        if self._loop is None:
            return self.audio[:, :frames]
        head, loop = (
            self.whole[:, self._start : self._loop.stop],
            self.whole[:, self._loop.start : self._loop.stop],
        )
        if frames <= head.shape[1]:
            return head[:, :frames]
        repeats = -(-(frames - head.shape[1]) // len(self._loop))
        audio = np.empty((len(head), head.shape[1] + repeats * len(self._loop)), np.float32)
        audio[:, : head.shape[1]] = head
        for channel, wave in zip(audio, loop, strict=True):
            channel[head.shape[1] :].reshape(repeats, -1)[:] = wave
        return audio[:, :frames]

    @lazy
    def segments(self) -> NoteSegments:
        """The positions of the note's onset, body and release.

        The bank's own marks override the detected ones, and a start offset in the bank overrides the detected
        onset.
        """
        segments, frames = find_segments(self.audio, self.rate), self.audio.shape[1]
        first, last = (
            None if s is None else min(max(round(s * self.rate) - self._start, 0), frames)
            for s in self._body_s
        )
        if first is not None:
            segments = segments._replace(attack_end=first, onset=min(segments.onset, first), sustained=True)
        if last is not None:
            released = last < frames - self.rate // 100
            segments = segments._replace(
                release_start=last, end=max(segments.end, last), released=released, sustained=True
            )
        return segments._replace(onset=0) if self._start or segments.onset < self.rate // 100 else segments

    @lazy
    def release(self) -> Release:
        """The part of a held note that plays after note-off. One that the bank marks is not corrected."""
        if self._body_s[1] is not None:
            return Release(self.segments.release_start, np.zeros(1), np.ones(1))
        return find_release(self.audio, self.rate, self.segments, self.features.period[1] / 1000)

    @lazy
    def decaying(self) -> Planar:
        """The audio as it is played once through, without a loop."""
        audio = self.audio
        if self._ring_out_s:
            audio = ring_out(audio, self.rate, self.features.period[1] / 1000, self._ring_out_s)
        return fade_cut_ending(audio, self.rate, self.features.period[1] / 1000) if self._fade_cut else audio

    def vibrato(self, pitch_hz: float) -> Vibrato | None:
        """Return the vibrato of this note, whose pitch is near `pitch_hz`, or None if it has none."""
        if pitch_hz not in self._vibratos:
            first, end = (round(s * self.rate) for s in _VIBRATO_S)
            end = (
                min(end, self.segments.release_start)
                if self._loop is None and self.segments.sustained
                else end
            )
            self._vibratos[pitch_hz] = detect_vibrato(self.first(end)[:, first:], self.rate, pitch_hz)
        return self._vibratos[pitch_hz]

    @lazy
    def held(self) -> HeldNote:
        """The recorded note, prepared so that its sustain can be extended to any length."""
        return HeldNote(self.audio, self.rate, self.segments, flatten_timbre=self._flatten_timbre)

    @lazy
    def attack(self) -> AttackFitter:
        """An object that time-compresses this recording's attack to suit the length of each played note."""
        return AttackFitter(self.held, self.rate, self.segments, self.features.period[1])
