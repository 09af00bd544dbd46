"""Decoded samples with what has been measured of them, kept under a memory cap."""

from typing import NamedTuple, Self

import numpy as np

from sampler.analysis.amplitude import NoteSegments, find_segments
from sampler.analysis.features import Features
from sampler.analysis.spectral_envelope import NoteSpectrum, measure_spectrum
from sampler.bank.model import Instrument, Sample, Zone
from sampler.dsp import Audio
from sampler.engine.sound.attack import Attack
from sampler.engine.sound.store import Store
from sampler.engine.sound.sustain import HeldNote
from sampler.errors import Warn
from sampler.midi import key_to_hz
from sampler.threads import lazy

_CAP_BYTES = 64 * 2**20
_WAVE_S = 0.04
BodySpan = tuple[float | None, float | None]


class SamplePoints(NamedTuple):
    """Frames of a sample. The ends are exclusive."""

    start: int
    end: int
    loop_start: int
    loop_end: int

    @classmethod
    def of(cls, zone: Zone) -> Self:
        return cls(*(int(zone[name]) for name in cls._fields))

    def within(self, frames: int) -> "SamplePoints":
        """Modulators may have moved them anywhere."""
        end = min(max(self.end, 1), frames)
        loop_start = min(max(self.loop_start, 0), end - 1)
        loop_end = min(max(self.loop_end, loop_start + 1), end)
        return SamplePoints(min(max(self.start, 0), end - 1), end, loop_start, loop_end)


class Tail(NamedTuple):
    """What takes over at note-off."""

    audio: Audio
    fade: int  # the frames at its end that are faded out
    fold: tuple[float, float]  # the span into which the body's position is folded to enter it


class Recording:
    """The frames `start` to `end` of a sample, and its loop if it is played with one.

    Under `dynamics` it is held `steady` in timbre, since the song then says how that moves.
    """

    def __init__(
        self,
        sample: Sample,
        start: int,
        end: int,
        body_s: BodySpan,
        loop: range | None,
        steady: bool,
    ) -> None:
        self.rate, self._start, self._body_s, self._loop = sample.rate, start, body_s, loop
        self._steady = steady
        self.timeless = loop is not None and loop.stop - start < _WAVE_S * self.rate
        """A bare wave has no timing to keep, and TSM would only move its phase against other layers'."""
        self.faults: list[str] = []
        self.whole = sample.read(self.faults.append)[:, :end]
        self.audio: Audio = self.whole[:, start:]
        # One cycle of a wave would pass for a click, so a short loop is judged as it sounds.
        self.features = Features(judged := self.first(max(end - start, self.rate // 2)), self.rate)
        self.nbytes = self.whole.nbytes + judged.nbytes  # about, with what is measured of it

    def first(self, frames: int) -> Audio:
        """As many frames as there are, up to `frames`."""
        if self._loop is None:
            return self.audio[:, :frames]
        head, loop = (
            self.whole[:, self._start : self._loop.stop],
            self.whole[:, self._loop.start : self._loop.stop],
        )
        if frames <= head.shape[1]:
            return head[:, :frames]
        turns = -(-(frames - head.shape[1]) // len(self._loop))
        audio = np.empty((len(head), head.shape[1] + turns * len(self._loop)), np.float32)
        audio[:, : head.shape[1]] = head
        for channel, wave in zip(audio, loop, strict=True):
            channel[head.shape[1] :].reshape(turns, -1)[:] = wave
        return audio[:, :frames]

    @lazy
    def segments(self) -> NoteSegments:
        """The bank's own marks beat those that are found, and its own start beats a found onset."""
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
    def held(self) -> HeldNote:
        return HeldNote(self.audio, self.rate, self.segments, steady=self._steady)

    @lazy
    def attack(self) -> Attack:
        return Attack(self.held, self.rate, self.segments, self.features.period[1])


def _new_store() -> Store[Recording]:
    return Store(_CAP_BYTES, lambda recording: recording.nbytes)


_LASTING = _new_store()


class Recordings:
    def __init__(self, warn: Warn, process_wide: bool = False) -> None:
        """If `process_wide`, they and their sounds are shared with other renders."""
        self.warn, self.process_wide = warn, process_wide
        self._kept = _LASTING if process_wide else _new_store()
        self.tails = Store[Tail | None](_CAP_BYTES // 3, lambda tail: tail.audio.nbytes if tail else 0)
        self._spectra: dict[object, NoteSpectrum] = {}

    def get(
        self, instrument: Instrument, zone: Zone, start: int, end: int, loop: range | None = None
    ) -> Recording:
        key = (zone.sample, start, end, zone.body_s, loop, instrument.dynamics is not None)
        recording = self._kept.get(key, lambda: Recording(*key))
        for fault in recording.faults:
            self.warn(fault)
        return recording

    def spectrum(self, instrument: Instrument, zone: Zone) -> NoteSpectrum:
        start, end, *_ = SamplePoints.of(zone).within(zone.sample.frames)
        hz = key_to_hz(min(max(instrument.recorded_key(zone), 12), 120))
        key = (zone.sample, start, end, hz)
        if key not in self._spectra:
            recording = self.get(instrument, zone, start, end)
            self._spectra[key] = measure_spectrum(recording.audio, recording.rate, recording.segments, hz)
        return self._spectra[key]
