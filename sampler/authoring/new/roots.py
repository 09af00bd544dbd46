"""An instrument's roots, settled together: its clear notes show how its names are to be read."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.authoring.listening.example import by_example
from sampler.authoring.listening.sound import contradicts, heard_as
from sampler.authoring.new.notes import Note
from sampler.dsp import Floats
from sampler.midi import note_name

_MOST = 0.55  # the share of the notes that must bear a scheme out
Hint = Callable[[Note], float | None]


class Scheme(NamedTuple):
    """A way to read keys from names."""

    hint: Hint
    offset: int = 0
    binding: bool = True  # a note that contradicts it is misnamed; a running number may simply skip a key

    def key(self, note: Note) -> float | None:
        hint = self.hint(note)
        return hint + self.offset if hint is not None and 0 <= hint + self.offset <= 127 else None


def _named(note: Note) -> float | None:
    return note.label.key


def _number(index: int, note: Note) -> float | None:
    numbers = note.label.numbers
    return numbers[index] if -len(numbers) <= index < len(numbers) else None


def _stored(note: Note) -> float | None:
    return note.stored_root


def _lettered(note: Note) -> float | None:
    """The key of that letter which is nearest to what was heard."""
    letter, heard = note.label.pitch_class, note.sound.key
    return None if letter is None or heard is None else letter + 12 * round((heard - letter) / 12)


_HINTS: tuple[Hint, ...] = (_named, *(partial(_number, at) for at in (-1, -2, -3, 0)), _lettered, _stored)


def learn_scheme(notes: Sequence[Note]) -> Scheme:
    """The reading of the names with which most notes agree; the literal one, unless another does better."""
    best, most = Scheme(_named), 0
    for hint in _HINTS:
        pairs = [(value, note.sound) for note in notes if (value := hint(note)) is not None]
        offsets = Counter(round(sound.key - value) for value, sound in pairs if sound.key is not None)
        for offset in sorted({0, *dict(offsets.most_common(3))}, key=abs):
            agreed = [value for value, sound in pairs if heard_as(sound, value + offset) is not None]
            octaves, keys = offset % 12 == 0, len(set(agreed))
            needed = 3 if hint is _lettered or not octaves else 1 + bool(offset)  # so that it is no chance
            if keys >= needed and len(agreed) > max(most, _MOST * offsets.total()):
                counts_keys = octaves and abs(offset) <= 24 and keys > 2 and hint is not _stored
                best, most = Scheme(hint, offset, hint is _named or counts_keys), len(agreed)
        if hint is _named and most and 2 * len(pairs) > len(notes):
            break
    return best


def settle(notes: Sequence[Note]) -> tuple[list[Note], Scheme]:
    """The notes with their keys, which stay None if nothing tells, and the scheme of most of their names."""
    rough = learn_scheme(notes)
    sounds = by_example([note.sound for note in notes], [rough.key(note) for note in notes])
    notes = [replace(note, sound=sound) for note, sound in zip(notes, sounds, strict=True)]
    usual, sets = learn_scheme(notes), defaultdict(list)
    for note in notes:
        sets[note.label.title, note.label.articulation].append(note)
    schemes: dict[Note, Scheme] = {}
    for own in sets.values():
        choices = (learn_scheme(own) if 4 <= len(own) < len(notes) else usual, usual, Scheme(_named))
        schemes |= {note: next((s for s in choices if s.key(note) is not None), usual) for note in own}
    heard = np.array([sound.key for sound in sounds if sound.key is not None])
    return [_settled(note, schemes[note], heard) for note in notes], usual


def _settled(note: Note, scheme: Scheme, all_heard: Floats) -> Note:
    def rooted(key: float, exact: float, doubt: str = "") -> Note:
        key = min(max(round(key), 0), 127)
        return replace(note, key=key, cents=round(100 * (exact - key)), doubt=doubt.format(note_name(key)))

    heard, named = note.sound.key, scheme.key(note)
    drift = _drift(all_heard, heard or named or 0)
    if named is not None:
        if exact := heard_as(note.sound, named) or heard_as(note.sound, named + drift):
            return rooted(named, exact)
        if heard is not None and scheme.binding and contradicts(note.sound, named):
            return rooted(
                heard - drift, heard, f"sounds {{}}, though its name says {note_name(round(named))}"
            )
    if heard is not None and not (named is not None and scheme.binding):
        return rooted(heard - drift, heard, "" if note.sound.clear else "its pitch is unclear; took {}")
    trusted = note.stored_root if named is None else named
    return (
        note
        if trusted is None
        else rooted(trusted, trusted, "no clear pitch; took {} on trust from the file")
    )


def _drift(heard: Floats, key: float) -> float:
    """How sharp the notes around `key` are. A piano's top octave is, and a whole instrument may be flat."""
    nearest = heard[np.argsort(np.abs(heard - key))[:5]]
    return float(np.angle(np.exp(2j * np.pi * nearest).sum() + 0.5) / (2 * np.pi))
