"""The cache of decoded recordings, which is kept under a memory cap."""

from sampler.analysis.spectral_envelope import NoteSpectrum, measure_spectrum
from sampler.bank.model import Instrument, Zone
from sampler.bank.sample_files import count_edits
from sampler.engine.sound.recording import Recording, SamplePoints, Tail
from sampler.engine.sound.store import LruStore
from sampler.errors import Warn
from sampler.midi import key_to_hz

_CAP_BYTES = 64 * 2**20  # a judgement; the cached tails may take a third as much again


def _new_store() -> LruStore[Recording]:
    return LruStore(_CAP_BYTES, lambda recording: recording.nbytes)


_PROCESS_WIDE = _new_store()


class RecordingCache:
    """A cache of decoded recordings, and of the spectra and transposed tails that are made from them.

    If `process_wide` is true, the recordings and their sounds are shared with other renders in this process.
    Their keys include `edits`, so that nothing is reused from before a sample's file was edited.
    """

    def __init__(self, warn: Warn, process_wide: bool = False) -> None:
        self.warn, self.process_wide, self.edits = warn, process_wide, count_edits()
        self._store = _PROCESS_WIDE if process_wide else _new_store()
        self.tails = LruStore[Tail | None](_CAP_BYTES // 3, lambda tail: tail.audio.nbytes if tail else 0)
        self._spectra: dict[object, NoteSpectrum] = {}

    def get(
        self, instrument: Instrument, zone: Zone, start: int, end: int, loop: range | None = None
    ) -> Recording:
        """Return the frames `start` to `end` of a zone's sample, decoding them if they are not cached.

        The warnings from decoding are passed on at every call.
        """
        fade_cut = not (instrument.from_font or instrument.drums)
        key = (zone.sample, start, end, zone.body_s, loop, instrument.dynamics is not None, fade_cut)
        repairs = zone.isolate, zone.ring_out_s
        recording = self._store.get((key, repairs, self.edits), lambda: Recording(*key, *repairs))
        for fault in recording.faults:
            self.warn(fault)
        return recording

    def spectrum(self, instrument: Instrument, zone: Zone) -> NoteSpectrum:
        """Return the level and the harmonic spectrum of a zone's recording. The result is cached."""
        start, end, *_ = SamplePoints.of(zone).within(zone.sample.frames)
        hz = key_to_hz(min(max(instrument.recorded_key(zone), 12), 120))
        key = (zone.sample, start, end, zone.isolate, hz)
        if key not in self._spectra:
            recording = self.get(instrument, zone, start, end)
            self._spectra[key] = measure_spectrum(recording.audio, recording.rate, recording.segments, hz)
        return self._spectra[key]
