"""An instrument's roots, settled together: its clear notes show how its names are to be read."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np

from sampler.authoring.new.example import by_example
from sampler.authoring.new.listen import Note, Sound
from sampler.dsp import Floats
from sampler.midi import note_name

_IN_TUNE = 0.65  # semitones from the tuning of the nearest notes
_RIVAL_DB = 15.0  # a named fundamental may be this much weaker than the one that was heard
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
        heard = [(value, sound.key) for value, sound in pairs if sound.key is not None]
        for offset in sorted({round(key - value) for value, key in heard}, key=abs):
            agreed = [value for value, sound in pairs if heard_as(sound, value + offset) is not None]
            octaves = offset % 12 == 0
            needed = (1 if hint is not _lettered else 3) if not offset else 2 if octaves else 3
            if len(set(agreed)) >= needed and len(agreed) > max(most, 0.55 * len(heard)):
                binding = hint is _named or (octaves and hint is not _stored and len(set(agreed)) > 2)
                best, most = Scheme(hint, offset, binding), len(agreed)
        if hint is _named and 2 * len(pairs) > len(notes) and most:
            break
    return best


def heard_as(sound: Sound, key: float) -> float | None:
    """The exact pitch, if the sound bears out that it is `key`."""
    if sound.key is not None and abs(sound.key - key) < _IN_TUNE:
        return sound.key
    partials, exact = sound.partials, sound.partials.near(key)
    if sound.key is None or exact is None:
        return exact
    if partials.harmonic(sound.key) and key > sound.key - 6:  # every harmonic of a clear note would pass
        return None
    if key < sound.key - 6 and (partials.harmonics_db(exact)[:8:2] > -25).sum() >= 3:
        return exact
    return (
        exact if partials.harmonics_db(exact)[0] >= partials.harmonics_db(sound.key)[0] - _RIVAL_DB else None
    )


def settle(notes: Sequence[Note]) -> tuple[list[Note], Scheme]:
    """The notes with their keys, which stay None if nothing tells, and the scheme of most of their names."""
    sounds = by_example([note.sound for note in notes])
    notes = [replace(note, sound=sound) for note, sound in zip(notes, sounds, strict=True)]
    usual, sets = learn_scheme(notes), defaultdict(list)
    for note in notes:
        sets[note.label.title, note.label.articulation].append(note)
    schemes = {kind: learn_scheme(own) for kind, own in sets.items() if 4 <= len(own) < len(notes)}
    named = []
    for note in notes:
        own = schemes.get((note.label.title, note.label.articulation), usual)
        named.append(next((s for s in (own, usual, Scheme(_named)) if s.key(note) is not None), usual))
    drifts = [
        (key, note.sound.key - key)
        for note, scheme in zip(notes, named, strict=True)
        if (key := scheme.key(note)) is not None and note.sound.key and abs(note.sound.key - key) < _IN_TUNE
    ]
    heard = np.array([sound.key for sound in sounds if sound.key is not None])
    return [_settled(note, scheme, drifts, heard) for note, scheme in zip(notes, named, strict=True)], usual


def _settled(note: Note, scheme: Scheme, drifts: list[tuple[float, float]], others: Floats) -> Note:
    def rooted(key: float, exact: float, doubt: str = "") -> Note:
        key = min(max(round(key), 0), 127)
        return replace(note, key=key, cents=round(100 * (exact - key)), doubt=doubt)

    heard, named = note.sound.key, scheme.key(note)
    if named is not None:
        # A piano's top octave is tuned sharp, and a whole instrument may be flat.
        drift = median([d for _, d in sorted(drifts, key=lambda pair: abs(pair[0] - named))[:3]] or [0])
        for key in (named + drift, named):
            if (exact := heard_as(note.sound, key)) is not None:
                return rooted(named, exact)
    if heard is None or (
        named is not None and scheme.binding and not (note.sound.clear or note.sound.partials.settles(heard))
    ):
        trusted = named if named is not None else note.stored_root
        if trusted is None:
            return note
        return rooted(
            trusted, trusted, f"no clear pitch; took {note_name(round(trusted))} on trust from the file"
        )
    if named is not None and scheme.binding:
        return rooted(
            heard, heard, f"sounds {note_name(round(heard))}, though its name says {note_name(round(named))}"
        )
    nearest = others[np.argsort(np.abs(others - heard))[:7]]
    key = heard - np.angle(np.exp(2j * np.pi * nearest).sum() + 1) / (2 * np.pi)  # less their usual mistuning
    return rooted(
        key, heard, "" if note.sound.clear else f"its pitch is unclear; took {note_name(round(key))}"
    )
