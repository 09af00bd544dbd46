"""Resolve the root keys of all an instrument's notes together.

The notes that have a clear pitch show which naming convention the files follow, such as middle C being called
C3. That convention then gives the keys of the other notes.

The thresholds in this module are judgements. docs/measurements.md ("New banks") has the accuracy that they
give.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.note_analysis.pitch_templates import refine_pitches
from sampler.authoring.note_analysis.sound_features import confirm_key, contradicts_key
from sampler.dsp import Floats
from sampler.midi import note_name

_MIN_AGREEMENT = 0.55  # the fraction of the pitched notes that must confirm a naming convention
KeyReader = Callable[[RecordedNote], float | None]


class NamingConvention(NamedTuple):
    """A way to read a note's key from its file name: which part of the name to read, and an offset to add."""

    read_key: KeyReader
    offset: int = 0  # in semitones
    # Whether a note that contradicts the convention is misnamed. A running number is not binding, because it
    # may simply skip a key.
    binding: bool = True

    def key(self, note: RecordedNote) -> float | None:
        """Return the MIDI key that the note's name gives under this convention, or None if it gives no valid
        key.
        """
        value = self.read_key(note)
        return value + self.offset if value is not None and 0 <= value + self.offset <= 127 else None


def _key_in_name(note: RecordedNote) -> float | None:
    return note.hints.key


def _number_in_name(index: int, note: RecordedNote) -> float | None:
    numbers = note.hints.numbers
    return numbers[index] if -len(numbers) <= index < len(numbers) else None


def _stored_root(note: RecordedNote) -> float | None:
    return note.stored_root


def _key_from_letter(note: RecordedNote) -> float | None:
    """Return the key nearest to the detected pitch that has the note letter in the file's name, or None."""
    letter, detected = note.hints.pitch_class, note.sound.key
    return None if letter is None or detected is None else letter + 12 * round((detected - letter) / 12)


# The ways to read a key from a file, in order of preference.
_KEY_READERS: tuple[KeyReader, ...] = (
    _key_in_name,
    *(partial(_number_in_name, at) for at in (-1, -2, -3, 0)),
    _key_from_letter,
    _stored_root,
)


def learn_convention(notes: Sequence[RecordedNote]) -> NamingConvention:
    """Return the naming convention that the audio of most notes confirms.

    Names are read literally, unless another convention does better.
    """
    best, most_agreed = NamingConvention(_key_in_name), 0
    for read_key in _KEY_READERS:
        pairs = [(value, note.sound) for note in notes if (value := read_key(note)) is not None]
        offsets = Counter(round(sound.key - value) for value, sound in pairs if sound.key is not None)
        for offset in sorted({0, *dict(offsets.most_common(3))}, key=abs):
            agreed = [value for value, sound in pairs if confirm_key(sound, value + offset) is not None]
            octaves, keys = offset % 12 == 0, len(set(agreed))
            # Enough different keys must agree to rule out chance.
            needed = 3 if read_key is _key_from_letter or not octaves else 1 + bool(offset)
            if keys >= needed and len(agreed) > max(most_agreed, _MIN_AGREEMENT * offsets.total()):
                counts_keys = octaves and abs(offset) <= 24 and keys > 2 and read_key is not _stored_root
                binding = read_key is _key_in_name or counts_keys
                best, most_agreed = NamingConvention(read_key, offset, binding), len(agreed)
        if read_key is _key_in_name and most_agreed and 2 * len(pairs) > len(notes):
            break
    return best


def resolve_roots(notes: Sequence[RecordedNote]) -> tuple[list[RecordedNote], NamingConvention]:
    """Return the notes with their root, tuning and warning filled in, and the naming convention of most of
    them.

    A note's `key` stays None if neither its audio nor its file gives one. A set of four or more notes with
    the same title and articulation may have a convention of its own.
    """
    rough = learn_convention(notes)
    sounds = refine_pitches([note.sound for note in notes], [rough.key(note) for note in notes])
    notes = [replace(note, sound=sound) for note, sound in zip(notes, sounds, strict=True)]
    usual, sets = learn_convention(notes), defaultdict(list)
    for note in notes:
        sets[note.hints.title, note.hints.articulation].append(note)
    conventions: dict[RecordedNote, NamingConvention] = {}
    for group in sets.values():
        choices = (
            learn_convention(group) if 4 <= len(group) < len(notes) else usual,
            usual,
            NamingConvention(_key_in_name),
        )
        conventions |= {note: next((s for s in choices if s.key(note) is not None), usual) for note in group}
    detected = np.array([sound.key for sound in sounds if sound.key is not None])
    return [_resolve_root(note, conventions[note], detected) for note in notes], usual


def _resolve_root(note: RecordedNote, convention: NamingConvention, all_detected: Floats) -> RecordedNote:
    """Return `note` with its root, tuning and warning filled in.

    A key that the user gave is always taken. The key in the name is taken if the audio confirms it. Otherwise
    the detected pitch is taken if it contradicts the name, or if the name is not binding. The last resort is
    the name or the file's stored root, unconfirmed. `all_detected` holds the detected pitches of the whole
    instrument.
    """

    def with_root(key: float, exact: float, warning: str = "") -> RecordedNote:
        key = min(max(round(key), 0), 127)
        return replace(
            note, key=key, cents=round(100 * (exact - key)), warning=warning.format(note_name(key))
        )

    detected, named = note.sound.key, convention.key(note)
    detuning = _local_detuning(all_detected, detected or named or 0)
    if (given := note.given_key) is not None:
        warning = f"sounds {note_name(round(detected or 0))}, but took {{}} from --notes"
        exact = confirm_key(note.sound, given) or confirm_key(note.sound, given + detuning)
        return with_root(given, exact or given, warning * (not exact and contradicts_key(note.sound, given)))
    if named is not None:
        if exact := confirm_key(note.sound, named) or confirm_key(note.sound, named + detuning):
            return with_root(named, exact)
        if detected is not None and convention.binding and contradicts_key(note.sound, named):
            return with_root(
                detected - detuning, detected, f"sounds {{}}, though its name says {note_name(round(named))}"
            )
    if detected is not None and not (named is not None and convention.binding):
        return with_root(
            detected - detuning,
            detected,
            "" if note.sound.clear_pitch else "its pitch is unclear; took {}, which --notes can change",
        )
    trusted = note.stored_root if named is None else named
    return (
        note
        if trusted is None
        else with_root(trusted, trusted, "no clear pitch; took {} on trust from the file")
    )


def _local_detuning(detected: Floats, key: float) -> float:
    """Return how sharp the five detected pitches nearest to `key` are, in semitones from -0.5 to 0.5.

    A piano's top octave is sharp, and a whole instrument may be flat. The result is a circular mean of the
    pitches' fractional parts, pulled slightly toward 0.
    """
    nearest = detected[np.argsort(np.abs(detected - key))[:5]]
    return float(np.angle(np.exp(2j * np.pi * nearest).sum() + 0.5) / (2 * np.pi))
