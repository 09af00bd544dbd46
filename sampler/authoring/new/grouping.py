"""Group notes into instruments and drum kits, by their folders, their names and their sound.

The thresholds in this module are judgements.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from statistics import median

from sampler.authoring.new.drums import drum_piece
from sampler.authoring.new.instruments import (
    MIN_SET_SIZE,
    InstrumentDraft,
    Subfolder,
    count_files,
    count_shared_words,
    find_instruments,
)
from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review, abbreviate_list
from sampler.bank.names import named_program, split_words

KINDS = ("notes", "drums")  # the values of `--as`


def group_notes(
    notes: Sequence[RecordedNote], folder: str, review: Review, kind: str | None, one_instrument: bool
) -> list[InstrumentDraft]:
    """Group recorded notes into the instruments of a new bank: the melodic ones, then the drum kits.

    `folder` is the name of the folder that holds them all. `kind` is one of `KINDS`, or None to judge each
    sound. With `one_instrument`, there is only one group. Noises are left out. They and any uncertain
    decisions are listed in `review`.
    """
    drafts: list[InstrumentDraft] = []
    kits: dict[Subfolder, InstrumentDraft] = {}
    groups = {(): list(notes)} if one_instrument else _group_by_subfolder(notes)
    for subfolder, group in sorted(groups.items(), key=lambda item: len(item[0])):
        piece_at = next((at for at, name in enumerate(subfolder) if drum_piece(split_words(name))), None)
        in_drum_folder = piece_at is not None or bool(drum_piece(split_words(folder)))
        found = _find_hits(group, in_drum_folder) if kind is None else {*group} if kind == "drums" else set()
        if one_instrument:
            found = {*group} if 2 * len(found) > len(group) else set()
        tuned, hits = [note for note in group if note not in found], [note for note in group if note in found]
        if kind is None and not in_drum_folder:
            _review_kinds(tuned, hits, review)
        drafts += find_instruments(subfolder, tuned, review, only_one=one_instrument)
        if hits:
            kit_folder = subfolder[:piece_at]
            kits.setdefault(kit_folder, InstrumentDraft(kit_folder, drums=True)).notes += hits
    _review_separations(drafts, review)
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
            key=lambda other: (count_shared_words(split_words(" ".join(other)), text), -len(other)),
        )
        by_subfolder[target] += by_subfolder.pop(subfolder)
    return by_subfolder


def _find_hits(notes: list[RecordedNote], in_drum_folder: bool) -> set[RecordedNote]:
    """Return those of one folder's sounds that are drum hits, and not pitched notes.

    `in_drum_folder` says that a folder's name is that of a drum. A take is judged by its own sounds. A single
    sound cannot be, because a tom has a pitch and a bad recording has none. So for it, what most of the
    folder's files are counts too.
    """
    drums = {note for note in notes if in_drum_folder or _is_named_as_drum(note)}
    named = {note for note in notes if note.hints.key is not None}
    if len({note.hints.key for note in named & drums if note.sound.clear_pitch}) >= MIN_SET_SIZE:
        drums -= named  # these are tuned toms, or a synthesizer's "triangle" wave
    pitched = {note for note in notes if note.sound.clear_pitch}
    sustained = {note for note in pitched if note.sound.sustained}
    if (
        in_drum_folder
        and 2 * len(pitched) > len(notes)
        and (2 * len(sustained) > len(notes) or _count_keys(pitched) > 7)
    ):
        # These are notes in a folder with a drum's name, such as a scale played by Tom.
        drums = {note for note in notes if _is_named_as_drum(note) and note not in named}
    tuned, files = (pitched | named) - drums, defaultdict(list)
    for note in [note for note in notes if not note.hints.release and not note.hints.noise] or notes:
        files[note.tracks[0].path].append(note)
    has_notes = {
        path: 2 * len(tuned & {*sounds}) >= len(sounds) and not _are_ringing_drums(sounds)
        for path, sounds in files.items()
    }
    if 2 * sum(has_notes.values()) < len(files) and len(pitched - drums) < 4 * MIN_SET_SIZE + len(drums):
        hits = {note for note in notes if note in drums or note not in named or note.sound.key is None}
        if _count_keys(held := {n for n in sustained - drums if n.sound.length_s > 0.5}) >= MIN_SET_SIZE:
            hits -= held
    else:
        hits = {n for n in drums if n.sound.key is None or (n not in named and not n.sound.sustained)}
    for path, sounds in files.items():
        if len(sounds) >= MIN_SET_SIZE:
            take = {note for note in notes if note.tracks[0].path == path}
            hits = hits - take if has_notes[path] else hits | take
    return hits


def _are_ringing_drums(take: list[RecordedNote]) -> bool:
    """Return whether the sounds of a take are drum hits, though many of them ring at some pitch.

    Unlike the bars of a xylophone, some of them then have no pitch at all.
    """
    keys = [(note.sound, note.sound.key) for note in take if note.sound.key is not None]
    harmonic = sum(sound.partials.is_harmonic_series(key) for sound, key in keys)
    is_rough = median(note.periodicity for note in take) < 0.95 and 2 * harmonic < len(take)
    return is_rough and len(keys) < len(take)


def _is_named_as_drum(note: RecordedNote) -> bool:
    return drum_piece(note.hints.text.rpartition("/")[2]) is not None


def _count_keys(notes: set[RecordedNote]) -> int:
    return len({round(note.sound.key or 0) for note in notes})


def _name_files(notes: list[RecordedNote]) -> str:
    return abbreviate_list(list(dict.fromkeys(str(note.tracks[0].path) for note in notes)))


def _review_kinds(tuned: list[RecordedNote], hits: list[RecordedNote], review: Review) -> None:
    """Add a warning to `review` if the hits of one folder may be notes, or its notes may be hits."""
    unnamed = [hit for hit in hits if not _is_named_as_drum(hit)]
    doubtful = [hit for hit in unnamed if hit.end_s or hit.sound.clear_pitch]
    if doubtful and (4 * len(doubtful) >= len(hits) or count_files(unnamed) == 1):
        review.warnings.append(
            (_name_files(doubtful), "taken for drum hits; --as notes takes them for notes")
        )
    played = [
        n for n in tuned if n.sound.key and n.hints.key is None and not (n.hints.noise or n.hints.release)
    ]
    if 2 * len(played) > len(tuned) and (
        4 * sum(note.sound.clear_pitch for note in played) < 3 * len(played)
        or median(note.sound.length_s for note in played) < 0.25
    ):
        review.warnings.append((_name_files(played), "taken for notes; --as drums takes them for drum hits"))


def _review_separations(drafts: list[InstrumentDraft], review: Review) -> None:
    """Warn in `review` of instruments that were kept apart, but may be a single instrument.

    They may be if they share a folder or cover different keys, unless their names mean different programs.
    """
    names = [" ".join([*draft.subfolder[-1:], draft.title]).strip() for draft in drafts]
    programs = [named_program(name) for name in names]
    keys = [{round(note.sound.key) for note in draft.notes if note.sound.key} for draft in drafts]
    doubtful = set[int]()
    for a, b in combinations(range(len(drafts)), 2):
        is_apart = min(len(keys[a]), len(keys[b])) >= MIN_SET_SIZE and not keys[a] & keys[b]
        are_named = None not in (programs[a], programs[b]) and programs[a] != programs[b]
        if not are_named and (is_apart or drafts[a].subfolder == drafts[b].subfolder):
            doubtful.update((a, b))
    if doubtful:
        files = _name_files([drafts[n].notes[0] for n in sorted(doubtful)])
        review.warnings.append((files, "taken for different instruments; --one-instrument joins them"))
