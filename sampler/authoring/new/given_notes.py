"""Match the pitches that the user lists with `--notes` to the notes that were found in the recordings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review, abbreviate_list
from sampler.authoring.note_analysis.sound_features import confirm_key
from sampler.bank.yaml.values import parse_key
from sampler.errors import SamplerError, counted
from sampler.midi import note_name

# The costs of an alignment, which are judgements. Pairing a key with a note that confirms it costs nothing.
_REPEAT, _UNCLEAR, _CONTRADICTED = 0.1, 0.5, 1.0
_SKIP_NOISE, _SKIP = 0.3, 0.7


def parse_notes(notes: str | Iterable[str | int]) -> list[int]:
    """Return the MIDI keys of note names or key numbers, given one by one or as text with commas."""
    if not np.iterable(notes):
        raise SamplerError(f'notes must be a list such as "C4,D4,E4", not {notes!r}')
    words = notes.replace(",", " ").split() if isinstance(notes, str) else list(map(str, notes))
    if not words:
        raise SamplerError('notes is empty; give a list such as "C4,D4,E4"')
    return [round(parse_key("notes", word)) for word in words]


def apply_given_keys(
    notes: Sequence[RecordedNote], keys: Sequence[int], review: Review
) -> list[RecordedNote]:
    """Return the notes that `keys` name, in order, each with its `given_key`.

    If there are as many notes as keys, they are simply paired. Otherwise their pitches decide. The notes and
    the keys that are left over are then listed in `review`.
    """
    played = [note for note in notes if not note.hints.noise and not note.hints.release]
    pairs = next(
        (
            dict(zip(found, range(len(keys)), strict=True))
            for found in (notes, played)
            if len(found) == len(keys)
        ),
        None,
    ) or _align(notes, keys)
    extra = [note for note in notes if note not in pairs and not note.hints.release]
    review.leave_out((note.name for note in extra if note.hints.noise), "noises, not notes", sure=True)
    review.leave_out((note.name for note in extra if not note.hints.noise), "not among the --notes")
    if missing := [note_name(key) for n, key in enumerate(keys) if n not in pairs.values()]:
        found = f"found {len(keys) - len(missing)} of the {counted(len(keys), 'note')} in --notes"
        review.warnings.append((str(notes[0].tracks[0].path), f"{found}, but not {abbreviate_list(missing)}"))
    return [note for note in notes if note.hints.release and note not in pairs] + [
        replace(note, given_key=keys[n], hints=note.hints._replace(noise=False, release=False))
        for note, n in pairs.items()
    ]


def _align(notes: Sequence[RecordedNote], keys: Sequence[int]) -> dict[RecordedNote, int]:
    """Return the index in `keys` of each note that has one, in the alignment that costs least.

    This is the edit distance, with one more step: a note may repeat the key before it.
    """
    costs = np.zeros((len(notes) + 1, len(keys) + 1))
    costs[0] = _SKIP * np.arange(len(keys) + 1)
    steps: dict[tuple[int, int], tuple[int, int, bool]] = {}  # where each cell came from, and if by a pairing
    for row, note in enumerate(notes, 1):
        is_clear = note.sound.clear_pitch and not note.hints.noise
        for column in range(len(keys) + 1):
            choices = [(_SKIP if is_clear else _SKIP_NOISE, row - 1, column, False)]
            if column:
                confirmed = not note.hints.noise and confirm_key(note.sound, keys[column - 1]) is not None
                pairing = 0.0 if confirmed else _CONTRADICTED if is_clear else _UNCLEAR
                choices += [(pairing, row - 1, column - 1, True), (_SKIP, row, column - 1, False)]
                choices += [(_REPEAT, row - 1, column, True)] * confirmed
            costs[row, column], steps[row, column] = min(
                (costs[r, c] + cost, (r, c, paired)) for cost, r, c, paired in choices
            )
    pairs, row, column = {}, len(notes), len(keys)
    while row:
        if steps[row, column][2]:
            pairs[notes[row - 1]] = column - 1
        row, column, _ = steps[row, column]
    return dict(reversed(pairs.items()))
