"""Analyse a recording: split it into notes, and measure the level and the features of each.

The thresholds in this module are judgements.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

import numpy as np

from sampler.analysis.amplitude import NoteSegments, find_segments, last_true, smooth_power
from sampler.analysis.decay import find_cut, measure_decay
from sampler.analysis.features import Features
from sampler.analysis.spectral_envelope import Harmonics, measure_spectrum
from sampler.analysis.vibrato import detect_vibrato
from sampler.authoring.new.recordings import MicrophoneTrack, SourceRecording
from sampler.authoring.note_analysis.sound_features import SoundFeatures, analyse_sound
from sampler.authoring.note_analysis.split import STEP_S, split_take
from sampler.bank.names import NameHints
from sampler.bank.samples import read_sampler_chunk
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.sound.isolate import isolate_note
from sampler.engine.sound.ring_out import ring_out
from sampler.engine.sound.sustain import HeldNote
from sampler.errors import SamplerError, Warn
from sampler.midi import key_to_hz

# A note's level is the mean, in dB, over these spans. They are early because most notes in a song are short.
_LEVEL_SPANS_S = ((0.0, 0.35), (0.06, 0.8))
# A note is still ringing if the RMS of its last 50 ms is above this fraction of its whole RMS.
_RINGING = 0.1
_DYNAMIC_RANGE_DB = 30.0  # the notes of one take may differ by this much
_FAINT_DB = 20.0  # a sound this far under the typical level of its take may be a noise
# What comes over this long before a note is loud, and stays this far under its peak, is not part of it.
_SUDDEN_MS, _LEAD_IN_DB = 30, 22.0
_SPILL_DB = -30.0  # earlier notes are removed from a note if they are louder than this, relative to it
_SHOWS_ITS_KIND_S = 1.1  # a shorter note may seem to be held, though it was only cut off as it died away
# A note that was cut off is continued until it has fallen this far, but for no longer than this.
_RING_OUT_DB, _MAX_RING_OUT_S = 50.0, 8.0


@dataclass(frozen=True, eq=False)
class RecordedNote:
    """One analysed note or drum hit: a whole recording, or a piece of a take that holds several."""

    name: str  # for messages
    hints: NameHints
    tracks: tuple[MicrophoneTrack, ...]
    start_s: float
    end_s: float | None  # None unless the note was split from a take
    cut_off: bool  # whether the next note of its take began while it still rang
    isolated: bool  # whether earlier notes of its take rang under it, and were removed
    ring_out_s: float | None  # how long it would have gone on decaying, if it was cut off
    sound: SoundFeatures
    level_db: float
    stored_root: float | None  # the root key in the audio file's own metadata
    periodicity: float  # the normalised autocorrelation at one period, from 0 to 1
    harmonics: Harmonics | None
    has_vibrato: bool
    given_key: int | None = None  # the root, if the user has named it
    # `resolve_roots` fills in the rest, from the instrument as a whole.
    key: int | None = None  # the root
    cents: int = 0  # how far the note is above its root
    warning: str = ""  # why the root may be wrong


NoteMapper = Callable[[Callable[[slice], RecordedNote], list[slice]], Iterable[RecordedNote]]


def analyse_recording(
    recording: SourceRecording, warn: Warn, expected: int = 0, map_notes: NoteMapper = map
) -> list[RecordedNote]:
    """Read a recording, and return its analysed notes: one, or several if it holds a series of notes.

    If fewer than `expected` notes are found, fainter attacks are counted too. `map_notes` runs the analysis
    of each note, as `map` does. Raises SamplerError if the recording is silent or cannot be read.
    """
    planar, rate = recording.read(warn), recording.tracks[0].sample.rate
    if not planar.any():
        raise SamplerError("it has no sound")
    take = split_take(planar, rate)
    if max(len(take.spans), 1) < expected:
        take = split_take(planar, rate, eager=True)
    if len(take.spans) < 2:
        return [_analyse_note(recording, planar, False, None)]
    notes = _mark_noises(list(map_notes(partial(_analyse_note, recording, planar, take.struck), take.spans)))
    keys = [note.sound.key for note in notes if note.sound.key is not None and not note.hints.noise]
    # A pitch in the take's name applies to each note only if the take repeats one note, give or take an
    # octave.
    if all(abs((key - keys[0] + 6) % 12 - 6) < 0.7 for key in keys) and np.ptp(keys or [0]) < 13:
        return notes
    return [
        replace(note, hints=note.hints._replace(key=None, pitch_class=None, numbers=())) for note in notes
    ]


def _mark_noises(notes: list[RecordedNote]) -> list[RecordedNote]:
    """Return the notes cut from one recording, with finger, key and breath sounds marked as noise.

    A noise is far shorter than the notes, or far softer. A very soft sound still counts as a note if it
    holds a clear pitch, if it is a softer take of a louder note, or if a neighbouring key is nearly as soft.
    """
    loudest_db = max(note.level_db for note in notes)
    loud = [note for note in notes if note.level_db > loudest_db - _DYNAMIC_RANGE_DB]
    length_s, level_db = median(n.sound.length_s for n in loud), median(n.level_db for n in loud)
    mostly_sustained = 2 * sum(note.sound.sustained for note in notes) > len(notes)
    played: list[RecordedNote] = []

    def is_brief(note: RecordedNote) -> bool:
        # Real notes from key 84 up are both faint and short, so they are exempt.
        faint = note.level_db < level_db - 12 and (note.sound.key or 0) < 84
        return note.sound.length_s < length_s / 4 and (mostly_sustained or faint)

    def follows_from(note: RecordedNote, louder: RecordedNote) -> bool:
        interval = abs((note.sound.key or 0) - (louder.sound.key or 0))
        is_same_key = interval < 0.5 and note.sound.clear_pitch
        return interval < 4.5 and louder.level_db - note.level_db < (_DYNAMIC_RANGE_DB if is_same_key else 12)

    for note in sorted(notes, key=lambda note: -note.level_db):
        is_held = note.sound.sustained and note.sound.clear_pitch and mostly_sustained
        is_faint = note.level_db < level_db - _FAINT_DB and not is_held
        if not is_brief(note) and (not is_faint or any(follows_from(note, other) for other in played)):
            played.append(note)
    return [
        note if note in played else replace(note, hints=note.hints._replace(noise=True, key=None))
        for note in notes
    ]


def _analyse_note(
    recording: SourceRecording, whole: Planar, struck: bool, span: slice | None
) -> RecordedNote:
    """Analyse one note of a recording's audio `whole`, and return the note with its features and level.

    `span` is the note's range of frames, or None if it is the whole recording. `struck` says that the
    recording is a take of struck or plucked notes.
    """
    rate, planar, isolated = recording.tracks[0].sample.rate, whole[:, span or slice(None)], False
    if span and struck:
        alone = isolate_note(whole, span.start, span.stop, rate)
        isolated = bool((planar - alone).var() > 10 ** (_SPILL_DB / 10) * alone.var())
        planar = alone if isolated else planar
    lead_in = _count_lead_in(planar, rate)
    planar = planar[:, lead_in:]
    segments = find_segments(planar, rate)
    is_short = planar.shape[1] < _SHOWS_ITS_KIND_S * rate
    if is_short and (struck if span else _falls_steadily(planar, rate, segments)):
        segments = segments._replace(sustained=False)
    sound, note = analyse_sound(planar, rate, segments), planar[:, segments.onset :]
    periodicity, period_ms = Features(note, rate).period
    ring_out_s = None if sound.key is None else _time_to_die_away(note, rate, period_ms / 1000)
    played = planar
    if ring_out_s and not segments.sustained:
        played = np.hstack([planar[:, : segments.onset], ring_out(note, rate, period_ms / 1000, ring_out_s)])
        powers = smooth_power(played, round(STEP_S * rate), 8)
        sound = sound._replace(
            length_s=max(sound.length_s, STEP_S * int((powers > powers.max() / 100).sum()))
        )
    start_s = (lead_in + segments.onset + (span.start if span else 0)) / rate
    body = planar[:, segments.attack_end : segments.release_start][:, : 2 * rate * segments.sustained]
    hz = sound.key and key_to_hz(sound.key)
    return RecordedNote(
        name=f"{recording.name} at {start_s:.1f} s" if span else recording.name,
        hints=recording.hints,
        tracks=recording.tracks,
        start_s=start_s,
        end_s=span.stop / rate if span else None,
        cut_off=bool(
            span and not segments.sustained and planar[:, -rate // 20 :].std() > _RINGING * planar.std()
        ),
        isolated=isolated,
        ring_out_s=ring_out_s,
        sound=sound,
        level_db=_measure_level_db(played, rate, segments),
        stored_root=None if span else read_sampler_chunk(recording.tracks[0].path).root,
        periodicity=periodicity,
        harmonics=measure_spectrum(planar, rate, segments, hz).harmonics if hz else None,
        has_vibrato=bool(hz and detect_vibrato(body, rate, hz)),
    )


def _count_lead_in(planar: Planar, rate: int) -> int:
    """Return the number of frames of faint noise, such as a finger's, before a note that starts suddenly."""
    step = max(rate // 1000, 1)
    levels_db = 10 * np.log10(smooth_power(planar, step, 3) + 1e-20)
    loud = int(np.argmax(levels_db > levels_db.max() - 10))
    noise_db = levels_db[: max(loud - _SUDDEN_MS, 0)].max(initial=-300)
    if loud <= _SUDDEN_MS or noise_db > levels_db.max() - _LEAD_IN_DB:
        return 0
    # The note begins where it rises out of what was there just before it.
    quiet_db = np.median(levels_db[max(loud - 4 * _SUDDEN_MS, 0) : loud - _SUDDEN_MS]) + 6
    is_quiet = levels_db[loud - _SUDDEN_MS : loud] < quiet_db
    return step * (loud - _SUDDEN_MS + last_true(is_quiet)) if is_quiet.any() else 0


def _falls_steadily(planar: Planar, rate: int, segments: NoteSegments) -> bool:
    """Return whether a note is loudest at its start, and loses level from there until it is cut off."""
    note = planar[:, segments.onset :]
    if (cut := find_cut(note, rate)) is None:
        return False
    levels_db = 10 * np.log10(smooth_power(note[:, :cut], round(STEP_S * rate), 6) + 1e-20)[:-3]
    parts_db = [part.mean() for part in np.array_split(levels_db[5:], 3)]
    return bool(levels_db.argmax() * STEP_S < 0.15 and np.diff(parts_db).max() < -0.4)


def _time_to_die_away(note: Planar, rate: int, period_s: float) -> float | None:
    """Return how many more seconds a decaying note would have rung, or None if it was not cut off."""
    if (cut := find_cut(note, rate)) is None:
        return None
    decay, times_s = measure_decay(note[:, :cut], rate, period_s), np.arange(0.5, _MAX_RING_OUT_S + 0.1, 0.5)
    powers = smooth_power(note[:, :cut], round(STEP_S * rate), 4)
    remaining_db = _RING_OUT_DB - 10 * np.log10(powers.max() / powers[-1])
    falls_db = decay.levels_db.max() - (decay.levels_db - decay.falls_db(times_s)).max(axis=1)
    return float(times_s[min(np.searchsorted(falls_db, remaining_db), len(times_s) - 1)])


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
