"""Group notes into instruments and drum kits, by their folders, their names and their sound.

The thresholds in this module are judgements.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

from sampler.authoring.new.drums import drum_piece
from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review
from sampler.authoring.new.roots import learn_convention
from sampler.authoring.note_analysis.similarity import describe_difference
from sampler.bank.names import PLAIN, named_program, split_words

# This many files must share the words of their names before those words count as the name of something.
_MIN_SET_SIZE = 3
Subfolder = tuple[str, ...]  # the names of the folders that lead to an instrument


@dataclass
class InstrumentDraft:
    """The notes and release samples that will become one instrument or drum kit."""

    subfolder: Subfolder
    title: str = ""  # the words that distinguish it from other instruments in the same subfolder
    drums: bool = False
    notes: list[RecordedNote] = field(default_factory=list)
    releases: list[RecordedNote] = field(default_factory=list)


def group_notes(notes: Sequence[RecordedNote], folder: str, review: Review) -> list[InstrumentDraft]:
    """Group recorded notes into the instruments of a new bank: the melodic ones, then the drum kits.

    `folder` is the name of the folder that holds them all. Noises are left out, and are listed in `review`.
    """
    drafts: list[InstrumentDraft] = []
    kits: dict[Subfolder, InstrumentDraft] = {}
    for subfolder, group in sorted(_group_by_subfolder(notes).items(), key=lambda item: len(item[0])):
        piece_at = next((at for at, name in enumerate(subfolder) if drum_piece(split_words(name))), None)
        in_drum_folder = piece_at is not None or bool(drum_piece(split_words(folder)))
        tuned, hits = _split_notes_and_hits(group, in_drum_folder)
        drafts += _find_instruments(subfolder, tuned, review)
        if hits:
            kit_folder = subfolder[:piece_at]
            kits.setdefault(kit_folder, InstrumentDraft(kit_folder, drums=True)).notes += hits
    # A folder of other percussion, beside the folders of a kit's drums, joins that kit.
    for subfolder, kit in list(kits.items()):
        if subfolder and subfolder[:-1] in kits and not any(drum_piece(hit.hints.text) for hit in kit.notes):
            kits[subfolder[:-1]].notes += kits.pop(subfolder).notes
    return [*drafts, *kits.values()]


def _group_by_subfolder(notes: Sequence[RecordedNote]) -> dict[Subfolder, list[RecordedNote]]:
    """Group notes by their subfolder.

    A folder that holds only releases or noises is merged into the folder whose name shares most words with
    it.
    """
    by_subfolder = defaultdict(list)
    for note in notes:
        by_subfolder[note.hints.subfolder].append(note)
    extras = [
        subfolder
        for subfolder, group in by_subfolder.items()
        if all(n.hints.release or (n.hints.noise and n.hints.key is None) for n in group)
    ]
    main_folders = [subfolder for subfolder in by_subfolder if subfolder not in extras]
    for subfolder in extras if main_folders else ():
        text = split_words(" ".join(subfolder))
        target = max(
            main_folders,
            key=lambda other: (_count_shared_words(split_words(" ".join(other)), text), -len(other)),
        )
        by_subfolder[target] += by_subfolder.pop(subfolder)
    return by_subfolder


def _split_notes_and_hits(
    notes: list[RecordedNote], in_drum_folder: bool
) -> tuple[list[RecordedNote], list[RecordedNote]]:
    """Divide one folder's sounds into pitched notes and drum hits, and return the two lists.

    `in_drum_folder` says that a folder's name is that of a drum. Pitch alone cannot decide, because a tom has
    a pitch and a bad recording has none. So what most of the sounds are counts too.
    """
    drums = {note for note in notes if in_drum_folder or drum_piece(note.hints.text.rpartition("/")[2])}
    named = {note for note in notes if note.hints.key is not None}
    if len({note.hints.key for note in named & drums if note.sound.clear_pitch}) >= _MIN_SET_SIZE:
        drums -= named  # these are tuned toms, or a synthesizer's "triangle" wave
    pitched = {note for note in notes if note.sound.clear_pitch}
    sustained = [n for n in pitched if n.sound.sustained]
    keys = {round(n.sound.key or 0) for n in pitched}
    if (
        in_drum_folder
        and 2 * len(pitched) > len(notes)
        and (2 * len(sustained) > len(notes) or len(keys) > 7)
    ):
        drums = set()  # these are notes in a folder with a drum's name, such as a scale played by Tom
    voters = [note for note in notes if not note.hints.release and not note.hints.noise] or notes
    unpitched = [note for note in voters if note in drums or note not in pitched | named]
    if 2 * len(unpitched) > len(voters) and len(pitched - drums) < 4 * _MIN_SET_SIZE + len(drums):
        hits = {note for note in notes if note in drums or note not in named or note.sound.key is None}
    else:
        hits = {
            note
            for note in drums
            if note.sound.key is None or (note not in named and not note.sound.sustained)
        }
    return [note for note in notes if note not in hits], [note for note in notes if note in hits]


def _find_instruments(
    subfolder: Subfolder, notes: list[RecordedNote], review: Review
) -> Iterator[InstrumentDraft]:
    """Yield the melodic instruments among the notes of one subfolder.

    Notes whose names have the same words form a set. Each set becomes the releases of an instrument, is left
    out as noise, joins an instrument, or starts a new one.
    """
    by_title = defaultdict(list)
    for note in notes:
        by_title[note.hints.title, note.hints.release, note.hints.noise].append(note)
    drafts: list[InstrumentDraft] = []
    for (title, release, _), group in sorted(
        by_title.items(), key=lambda item: _priority_of_set(item[1]), reverse=True
    ):
        nearest = max(drafts, key=lambda draft: _count_shared_words(draft.title, title), default=None)
        if nearest and (release or _are_releases(group, nearest.notes)):
            nearest.releases += group
        elif nearest and _are_noises(group, nearest.notes):
            sure = _count_files(group) >= _MIN_SET_SIZE or group[0].hints.noise
            review.leave_out((note.name for note in group), "noises, not notes", sure=sure)
        elif target := next((f for f in (nearest, *drafts) if f and _belong_to(group, title, f)), None):
            target.notes += group
        else:
            drafts.append(InstrumentDraft(subfolder, title, notes=group))
    for draft in drafts:
        draft.title = draft.title if drafts[1:] else ""
        yield draft


def _priority_of_set(notes: list[RecordedNote]) -> tuple[bool, float]:
    """Return a sort key that is highest for the set of notes most likely to be an instrument's main notes."""
    plain = not notes[0].hints.release and not notes[0].hints.noise
    return plain, sum(min(note.sound.length_s, 2) for note in notes if note.sound.clear_pitch)


def _count_files(notes: list[RecordedNote]) -> int:
    return len({note.tracks[0].path for note in notes})


def _count_shared_words(one: str, other: str) -> int:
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
        len(keys) < _MIN_SET_SIZE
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
    if _count_files(notes) >= _MIN_SET_SIZE:
        return clear_fraction < 0.5 or (softer_db > 20 and clear_fraction < 0.9)
    return len(played) > 4 * _MIN_SET_SIZE and clear_fraction < 1 and _are_naming_outliers(notes, played)


def _are_naming_outliers(notes: list[RecordedNote], played: list[RecordedNote]) -> bool:
    """Return whether the names of `notes` give no keys, while the names of most notes in `played` do."""
    convention = learn_convention(played)
    named = Counter(convention.binding and convention.key(note) is not None for note in played)
    return named[True] > 4 * named[False] and all(convention.key(note) is None for note in notes)


def _belong_to(notes: list[RecordedNote], title: str, draft: InstrumentDraft) -> bool:
    """Return whether `notes`, whose names share the words `title`, are part of the instrument `draft`.

    They are not if the two names mean different General MIDI programs. Otherwise they are if they are few,
    cover other keys, have other articulations, or are further takes that sound alike.
    """
    programs = named_program(title), named_program(draft.title)
    if None not in programs and programs[0] != programs[1]:
        return False
    pairs = _pair_by_pitch(notes, draft.notes)
    if _count_files(notes) < _MIN_SET_SIZE or 5 * len(pairs) < len(notes):
        return True
    if not {n.hints.articulation for n in notes} & {n.hints.articulation for n in draft.notes}:
        return True
    # Names that differ only in single letters or bow directions may just number the takes.
    only_numbering = all(
        len(w) == 1 or w in ("up", "down", "dn") for w in {*title.split()} ^ {*draft.title.split()}
    )
    differs = (bool(describe_difference(a.sound, b.sound)) for a, b in pairs)
    return only_numbering and 2 * sum(differs) < len(pairs)
