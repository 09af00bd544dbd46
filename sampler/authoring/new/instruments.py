"""Tell apart the melodic instruments, release samples and noises among the notes of one folder.

The thresholds in this module are judgements.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review, abbreviate_list
from sampler.authoring.new.roots import learn_convention
from sampler.authoring.note_analysis.similarity import could_be_one_instrument, describe_difference
from sampler.bank.names import PLAIN, named_program

# This many files must share the words of their names before those words count as the name of something.
MIN_SET_SIZE = 3
# A set of samples that is this much softer than the notes is no way of playing them.
_RESONANCE_DB = 22.0
# Words that name a pitch, a string or a stroke, and so not an instrument.
_NOT_A_NAME = re.compile(r"\w|[a-g][#♯♭bs]|do|re|mi|fa|sol?|la|[st]i|sharp|flat|low?|mid|hi|high|up|down|dn")
Subfolder = tuple[str, ...]  # the names of the folders that lead to an instrument


@dataclass
class InstrumentDraft:
    """The notes and release samples that will become one instrument or drum kit."""

    subfolder: Subfolder
    title: str = ""  # the words that distinguish it from other instruments in the same subfolder
    drums: bool = False
    notes: list[RecordedNote] = field(default_factory=list)
    releases: list[RecordedNote] = field(default_factory=list)


def find_instruments(
    subfolder: Subfolder, notes: list[RecordedNote], review: Review, *, only_one: bool
) -> list[InstrumentDraft]:
    """Return the melodic instruments among the notes of one subfolder. With `only_one`, there is at most one.

    Notes whose names have the same words form a set. Each set becomes the releases of an instrument, is left
    out as noise, joins an instrument, or starts a new one.
    """
    resonances, by_title = _find_resonances(notes, review), defaultdict(list)
    for note in notes:
        by_title[note.hints.title, note.hints.release or note in resonances, note.hints.noise].append(note)
    is_collection = _is_collection([group for (_, *extra), group in by_title.items() if not any(extra)])
    drafts: list[InstrumentDraft] = []
    for (title, release, _), group in sorted(
        by_title.items(), key=lambda item: (not item[0][1], _priority_of_set(item[1])), reverse=True
    ):
        nearest = max(drafts, key=lambda draft: count_shared_words(draft.title, title), default=None)
        homes = (d for d in (nearest, *drafts) if d and (only_one or _belong_to(group, d, is_collection)))
        if nearest and (release or _are_releases(group, nearest.notes)):
            nearest.releases += group
        elif nearest and _are_noises(group, nearest.notes):
            sure = count_files(group) >= MIN_SET_SIZE or group[0].hints.noise
            review.leave_out((note.name for note in group), "noises, not notes", sure=sure)
        elif home := next(homes, None):
            home.notes += group
        else:
            drafts.append(InstrumentDraft(subfolder, title, notes=group))
    for draft in drafts:
        titles = list({_name_words(note): note.name for note in draft.notes if _name_words(note)}.values())
        if titles[1:] and not only_one and len({note.hints.articulation for note in draft.notes}) == 1:
            why = "taken for one instrument, though their names differ; a folder for each would separate them"
            review.warnings.append((abbreviate_list(titles), why))
        draft.title = draft.title if drafts[1:] else ""
    return drafts


def _name_words(note: RecordedNote) -> frozenset[str]:
    """Return the words of a note's file name that may name its instrument."""
    return frozenset(word for word in note.hints.title.split() if not _NOT_A_NAME.fullmatch(word))


def _find_resonances(notes: list[RecordedNote], review: Review) -> set[RecordedNote]:
    """Return the notes that are named as an articulation, but are too soft to be one.

    They are what rings on in a piano's other strings, which libraries play when a key is released.
    """
    sets = defaultdict(list)
    for note in notes:
        if not note.hints.release and not note.hints.noise:
            sets[note.hints.articulation].append(note)
    levels_db = {
        articulation: median(note.level_db for note in group) for articulation, group in sets.items()
    }
    faint = [sets[name] for name in sets if levels_db[name] < levels_db.get(PLAIN, -200) - _RESONANCE_DB]
    for group in faint:
        why = "far softer than the notes, so taken for resonances that sound at note-off"
        review.warnings.append((abbreviate_list([note.name for note in group]), why))
    return {note for group in faint for note in group}


def _is_collection(sets: Sequence[list[RecordedNote]]) -> bool:
    """Return whether sets of notes with different names are a file or two for each of many instruments.

    They are if their names mean several instruments, if many share a key, or if most sound unlike the next
    in pitch. The files of one instrument make a scale instead.
    """
    small = [group for group in sets if _name_words(group[0]) and count_files(group) < MIN_SET_SIZE]
    programs = {named_program(group[0].hints.title) for group in small} - {None}
    singles = [note for group in small for note in group if note.sound.key and not note.end_s]
    steps = [
        abs((a.sound.key or 0) - (b.sound.key or 0)) < 0.5 or not could_be_one_instrument(a.sound, b.sound)
        for a, b in pairwise(sorted(singles, key=lambda note: note.sound.key or 0))
        if _name_words(a) != _name_words(b)
    ]
    return len(programs) > 1 or (len(steps) > 1 and 2 * sum(steps) > len(steps))


def _priority_of_set(notes: list[RecordedNote]) -> tuple[bool, float]:
    """Return a sort key that is highest for the set of notes most likely to be an instrument's main notes."""
    plain = not notes[0].hints.release and not notes[0].hints.noise
    return plain, sum(min(note.sound.length_s, 2) for note in notes if note.sound.clear_pitch)


def count_files(notes: list[RecordedNote]) -> int:
    """Return the number of recordings that the notes come from."""
    return len({note.tracks[0].path for note in notes})


def count_shared_words(one: str, other: str) -> int:
    """Return the number of words that two names have in common."""
    return len({*one.split()} & {*other.split()})


def _pair_by_pitch(
    notes: list[RecordedNote], others: list[RecordedNote]
) -> list[tuple[RecordedNote, RecordedNote]]:
    """Pair each note with the one of `others` that is nearest in pitch, and then in level.

    Distances in pitch are rounded to semitones. A note with no pitch, or no other within 2, is left out.
    """
    pairs = []
    for note in notes:
        near = [
            (round(abs(other.sound.key - note.sound.key)), abs(other.level_db - note.level_db), n)
            for n, other in enumerate(others)
            if other.sound.key and note.sound.key
        ]
        if near and min(near)[0] <= 2:
            pairs.append((note, others[min(near)[2]]))
    return pairs


def _are_releases(notes: list[RecordedNote], played: list[RecordedNote]) -> bool:
    """Return whether `notes` are the release samples of the notes `played`, though no name says so.

    Release samples are named key by key as the notes are, and are far shorter and softer.
    """
    convention = learn_convention(played)
    keys = {convention.key(note) for note in notes}
    unmatched = keys - {convention.key(note) for note in played}
    if (
        len(keys) < MIN_SET_SIZE
        or 10 * len(unmatched) > len(keys)
        or notes[0].hints.noise
        or not convention.binding
    ):
        return False
    softer_db = median(n.level_db for n in played) - median(n.level_db for n in notes)
    longer = median(n.sound.length_s for n in played) / median(n.sound.length_s for n in notes)
    return softer_db > 12 and longer > 2 and all(n.hints.articulation == PLAIN for n in notes)


def _are_noises(notes: list[RecordedNote], played: list[RecordedNote]) -> bool:
    """Return whether `notes` are noises, such as a pedal or breath, recorded beside the notes `played`."""
    clear_fraction = sum(note.sound.clear_pitch for note in notes) / len(notes)
    if notes[0].hints.noise:
        return clear_fraction < 0.7 or all(note.hints.key is None for note in notes)
    if any(note.hints.key is not None for note in notes):
        return False
    softer_db = median(n.level_db for n in played) - median(n.level_db for n in notes)
    if count_files(notes) >= MIN_SET_SIZE:
        return clear_fraction < 0.5 or (softer_db > 20 and clear_fraction < 0.9)
    return len(played) > 4 * MIN_SET_SIZE and clear_fraction < 1 and _are_naming_outliers(notes, played)


def _are_naming_outliers(notes: list[RecordedNote], played: list[RecordedNote]) -> bool:
    """Return whether the names of `notes` give no keys, while the names of most notes in `played` do."""
    convention = learn_convention(played)
    named = Counter(convention.binding and convention.key(note) is not None for note in played)
    return named[True] > 4 * named[False] and all(convention.key(note) is None for note in notes)


def _belong_to(notes: list[RecordedNote], draft: InstrumentDraft, is_collection: bool) -> bool:
    """Return whether `notes`, whose names have the same words, are part of the instrument `draft`.

    They are not if the two names mean different General MIDI programs. Otherwise they are if they have other
    articulations, cover other keys with a similar sound, or are further takes that sound alike.
    `is_collection` says that the folder has a file or two for each of many instruments.
    """
    programs = named_program(notes[0].hints.title), named_program(draft.title)
    if None not in programs and programs[0] != programs[1]:
        return False
    is_few, is_renamed = (
        count_files(notes) < MIN_SET_SIZE,
        _name_words(notes[0]) != _name_words(draft.notes[0]),
    )
    if is_renamed and is_few and is_collection:
        return False
    if not {n.hints.articulation for n in notes} & {n.hints.articulation for n in draft.notes}:
        return True
    keys = {round(note.sound.key) for note in draft.notes if note.sound.key}
    own_keys = {round(note.sound.key) for note in notes if note.sound.key}
    # Two instruments may be sampled on alternate keys, so a key between two near ones overlaps too.
    between = {key for key in own_keys if keys & {key - 1, key - 2} and keys & {key + 1, key + 2}}
    pairs = _pair_by_pitch(notes, draft.notes)
    if is_few or 5 * len(between | own_keys & keys) <= len(own_keys):
        alike = sum(could_be_one_instrument(a.sound, b.sound) for a, b in pairs)
        return not is_renamed or None not in programs or 2 * alike >= len(pairs)
    return not is_renamed and 2 * sum(bool(describe_difference(a.sound, b.sound)) for a, b in pairs) < len(
        pairs
    )
