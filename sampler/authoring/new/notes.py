"""Listening to a recording: its notes, and the level and the sound of each."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from sampler.analysis.amplitude import NoteSegments, find_segments
from sampler.analysis.features import Features
from sampler.analysis.spectral_envelope import Harmonics, measure_spectrum
from sampler.authoring.listening.sound import Sound, hear
from sampler.authoring.listening.split import split
from sampler.authoring.new.names import Label
from sampler.authoring.new.recordings import Recording, Track
from sampler.bank.samples import read_sampler_chunk
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.engine.sound.sustain import HeldNote
from sampler.errors import SamplerError, Warn
from sampler.midi import key_to_hz

_LEVEL_SPANS_S = ((0.0, 0.35), (0.06, 0.8))  # most notes in a song are short
_RINGING = 0.1  # of its mean level


@dataclass(frozen=True, eq=False)
class Note:
    """A note or a hit. It is a whole recording, or a piece of a take."""

    name: str
    label: Label
    tracks: tuple[Track, ...]
    start_s: float
    end_s: float | None
    cut_off: bool  # by the next note of its take, while it still rang
    sound: Sound
    level_db: float
    stored_root: float | None
    periodicity: float
    harmonics: Harmonics | None
    key: int | None = None  # this and the next two are settled for the instrument as a whole
    cents: int = 0  # how sharp it is
    doubt: str = ""


def listen(recording: Recording, warn: Warn) -> list[Note]:
    planar, rate = recording.read(warn), recording.tracks[0].sample.rate
    if not planar.any():
        raise SamplerError("it has no sound")
    spans = [span for span in split(planar, rate) if planar[:, span].any()]
    if len(spans) < 2:
        return [_note(recording, planar, rate, None)]
    notes = _with_noises([_note(recording, planar[:, span], rate, span) for span in spans])
    keys = [note.sound.key for note in notes if note.sound.key is not None and not note.label.noise]
    if all(abs((key - keys[0] + 6) % 12 - 6) < 0.7 for key in keys) and np.ptp(keys or [0]) < 13:
        return notes
    # Only where one note is repeated is a pitch in the take's name that of each.
    return [
        replace(note, label=note.label._replace(key=None, pitch_class=None, numbers=())) for note in notes
    ]


def _with_noises(notes: list[Note]) -> list[Note]:
    """Between its notes, a take has brief sounds of fingers, keys and breath."""
    length_s, level_db = median(n.sound.length_s for n in notes), median(n.level_db for n in notes)
    held = 2 * sum(note.sound.sustained for note in notes) > len(notes)

    def is_noise(note: Note) -> bool:
        faint = note.level_db < level_db - 12 and (note.sound.key or 0) < 84  # top notes are both
        return note.sound.length_s < length_s / 4 and (held or faint)

    return [
        replace(note, label=note.label._replace(noise=True, key=None)) if is_noise(note) else note
        for note in notes
    ]


def _note(recording: Recording, planar: Audio, rate: int, span: slice | None) -> Note:
    segments = find_segments(planar, rate)
    sound = hear(planar, rate, segments)
    start_s = (segments.onset + (span.start if span else 0)) / rate
    return Note(
        f"{recording.name} at {start_s:.1f} s" if span else recording.name,
        recording.label,
        recording.tracks,
        start_s,
        span.stop / rate if span else None,
        bool(span) and not segments.sustained and planar[:, -rate // 20 :].std() > _RINGING * planar.std(),
        sound,
        _level_db(planar, rate, segments),
        None if span else read_sampler_chunk(recording.tracks[0].path).root,
        Features(planar[:, segments.onset :], rate).period[0],
        None
        if sound.key is None
        else measure_spectrum(planar, rate, segments, key_to_hz(sound.key)).harmonics,
    )


def _level_db(planar: Audio, rate: int, segments: NoteSegments) -> float:
    played = planar[:, segments.onset :]
    if segments.sustained:  # its attack is fitted to each note, so only its body has a level of its own
        played = HeldNote(planar, rate, segments).first(segments.attack_end + 2 * rate)
        played = played[:, max(segments.attack_end - segments.onset, 0) :]
    powers = np.array(
        [(excerpt(played, round(a * rate), round(b * rate)) ** 2).mean() for a, b in _LEVEL_SPANS_S]
    )
    return float(10 * np.log10(np.maximum(powers, 0.05 * powers[0] + 1e-30)).mean())
