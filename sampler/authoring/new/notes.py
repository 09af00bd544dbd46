"""Analyse a recording: split it into notes, and measure the level and the features of each.

The thresholds in this module are judgements.
"""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from sampler.analysis.amplitude import NoteSegments, find_segments
from sampler.analysis.features import Features
from sampler.analysis.spectral_envelope import Harmonics, measure_spectrum
from sampler.analysis.vibrato import detect_vibrato
from sampler.authoring.new.recordings import MicrophoneTrack, SourceRecording
from sampler.authoring.note_analysis.sound_features import SoundFeatures, analyse_sound
from sampler.authoring.note_analysis.split import split_take
from sampler.bank.names import NameHints
from sampler.bank.samples import read_sampler_chunk
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.sound.sustain import HeldNote
from sampler.errors import SamplerError, Warn
from sampler.midi import key_to_hz

# A note's level is the mean, in dB, over these spans. They are early because most notes in a song are short.
_LEVEL_SPANS_S = ((0.0, 0.35), (0.06, 0.8))
# A note is still ringing if the RMS of its last 50 ms is above this fraction of its whole RMS.
_RINGING = 0.1


@dataclass(frozen=True, eq=False)
class RecordedNote:
    """One analysed note or drum hit: a whole recording, or a piece of a take that holds several."""

    name: str  # for messages
    hints: NameHints
    tracks: tuple[MicrophoneTrack, ...]
    start_s: float
    end_s: float | None  # None unless the note was split from a take
    cut_off: bool  # whether the next note of its take began while it still rang
    sound: SoundFeatures
    level_db: float
    stored_root: float | None  # the root key in the audio file's own metadata
    periodicity: float  # the normalised autocorrelation at one period, from 0 to 1
    harmonics: Harmonics | None
    has_vibrato: bool
    # `resolve_roots` fills in the rest, from the instrument as a whole.
    key: int | None = None  # the root
    cents: int = 0  # how far the note is above its root
    warning: str = ""  # why the root may be wrong


def analyse_recording(recording: SourceRecording, warn: Warn) -> list[RecordedNote]:
    """Read a recording, and return its analysed notes: one, or several if it holds a series of notes.

    Raises SamplerError if the recording is silent or cannot be read.
    """
    planar, rate = recording.read(warn), recording.tracks[0].sample.rate
    if not planar.any():
        raise SamplerError("it has no sound")
    spans = [span for span in split_take(planar, rate) if planar[:, span].any()]
    if len(spans) < 2:
        return [_analyse_note(recording, planar, rate, None)]
    notes = _mark_noises([_analyse_note(recording, planar[:, span], rate, span) for span in spans])
    keys = [note.sound.key for note in notes if note.sound.key is not None and not note.hints.noise]
    # A pitch in the take's name applies to each note only if the take repeats one note, give or take an
    # octave.
    if all(abs((key - keys[0] + 6) % 12 - 6) < 0.7 for key in keys) and np.ptp(keys or [0]) < 13:
        return notes
    return [
        replace(note, hints=note.hints._replace(key=None, pitch_class=None, numbers=())) for note in notes
    ]


def _mark_noises(notes: list[RecordedNote]) -> list[RecordedNote]:
    """Return the notes cut from one recording, with brief finger, key and breath sounds marked as noise."""
    length_s, level_db = median(n.sound.length_s for n in notes), median(n.level_db for n in notes)
    mostly_sustained = 2 * sum(note.sound.sustained for note in notes) > len(notes)

    def is_noise(note: RecordedNote) -> bool:
        # Real notes from key 84 up are both faint and short, so they are exempt.
        faint = note.level_db < level_db - 12 and (note.sound.key or 0) < 84
        return note.sound.length_s < length_s / 4 and (mostly_sustained or faint)

    return [
        replace(note, hints=note.hints._replace(noise=True, key=None)) if is_noise(note) else note
        for note in notes
    ]


def _analyse_note(recording: SourceRecording, planar: Planar, rate: int, span: slice | None) -> RecordedNote:
    """Analyse the audio of one recorded note, and return the note with its measured features and level.

    `span` is the range of frames that `planar` has in a longer recording, or None if it is the whole of one.
    """
    segments = find_segments(planar, rate)
    sound = analyse_sound(planar, rate, segments)
    start_s = (segments.onset + (span.start if span else 0)) / rate
    body = planar[:, segments.attack_end : segments.release_start][:, : 2 * rate * segments.sustained]
    return RecordedNote(
        f"{recording.name} at {start_s:.1f} s" if span else recording.name,
        recording.hints,
        recording.tracks,
        start_s,
        span.stop / rate if span else None,
        bool(span) and not segments.sustained and planar[:, -rate // 20 :].std() > _RINGING * planar.std(),
        sound,
        _measure_level_db(planar, rate, segments),
        None if span else read_sampler_chunk(recording.tracks[0].path).root,
        Features(planar[:, segments.onset :], rate).period[0],
        None
        if sound.key is None
        else measure_spectrum(planar, rate, segments, key_to_hz(sound.key)).harmonics,
        sound.key is not None and detect_vibrato(body, rate, key_to_hz(sound.key)) is not None,
    )


def _measure_level_db(planar: Planar, rate: int, segments: NoteSegments) -> float:
    """Measure a recorded note's level in dB, for balancing it against the instrument's other notes."""
    played = planar[:, segments.onset :]
    # The engine fits a sustained note's attack to each played note, so only the body has a fixed level.
    if segments.sustained:
        played = HeldNote(planar, rate, segments).first(segments.attack_end + 2 * rate)
        played = played[:, max(segments.attack_end - segments.onset, 0) :]
    powers = np.array(
        [(excerpt(played, round(a * rate), round(b * rate)) ** 2).mean() for a, b in _LEVEL_SPANS_S]
    )
    # No span counts as more than 13 dB under the first, so a very short note is not rated as silent.
    return float(10 * np.log10(np.maximum(powers, 0.05 * powers[0] + 1e-30)).mean())
