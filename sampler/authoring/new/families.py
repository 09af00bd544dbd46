"""Sorting notes into instruments and kits, by their folders, their names and their sound."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

from sampler.authoring.listening.likeness import difference
from sampler.authoring.new.drums import drum_piece
from sampler.authoring.new.names import PLAIN, named_program, words
from sampler.authoring.new.notes import Note
from sampler.authoring.new.review import Review
from sampler.authoring.new.roots import learn_scheme

_SET = 3  # files that share their words, before those count as the name of something
Place = tuple[str, ...]


@dataclass
class Family:
    """The makings of one instrument."""

    place: Place
    title: str = ""  # what tells it from the others in its place
    drums: bool = False
    notes: list[Note] = field(default_factory=list)
    releases: list[Note] = field(default_factory=list)


def sort_out(notes: Sequence[Note], folder: str, review: Review) -> list[Family]:
    """`folder` is the name of what holds them all."""
    families: list[Family] = []
    kits: dict[Place, Family] = {}
    for place, own in sorted(_places(notes).items(), key=lambda item: len(item[0])):
        piece_at = next((at for at, name in enumerate(place) if drum_piece(words(name))), None)
        tuned, hits = _notes_and_hits(own, piece_at is not None or bool(drum_piece(words(folder))))
        families += _instruments(place, tuned, review)
        if hits:
            kits.setdefault(place[:piece_at], Family(place[:piece_at], drums=True)).notes += hits
    for place, kit in list(kits.items()):  # a folder of percussion beside the folders of a kit's drums
        if place and place[:-1] in kits and not any(drum_piece(hit.label.text) for hit in kit.notes):
            kits[place[:-1]].notes += kits.pop(place).notes
    return [*families, *kits.values()]


def _places(notes: Sequence[Note]) -> dict[Place, list[Note]]:
    """A folder of releases or of noises is part of the instrument nearest to it."""
    places = defaultdict(list)
    for note in notes:
        places[note.label.place].append(note)
    extras = [
        place
        for place, own in places.items()
        if all(n.label.release or (n.label.noise and n.label.key is None) for n in own)
    ]
    homes = [place for place in places if place not in extras]
    for place in extras if homes else ():
        text = words(" ".join(place))
        home = max(homes, key=lambda other: (_shared_words(words(" ".join(other)), text), -len(other)))
        places[home] += places.pop(place)
    return places


def _notes_and_hits(notes: list[Note], is_piece: bool) -> tuple[list[Note], list[Note]]:
    """A tom has a pitch and a bad recording has none, so the majority counts too."""
    drums = {note for note in notes if is_piece or drum_piece(note.label.text.rpartition("/")[2])}
    named = {note for note in notes if note.label.key is not None}
    if len({note.label.key for note in named & drums if note.sound.clear}) >= _SET:
        drums -= named  # tuned toms, or a synthesizer's triangle wave
    clear = {note for note in notes if note.sound.clear}
    held, keys = [n for n in clear if n.sound.sustained], {round(n.sound.key or 0) for n in clear}
    if is_piece and 2 * len(clear) > len(notes) and (2 * len(held) > len(notes) or len(keys) > 7):
        drums = set()  # a scale that Tom played
    voters = [note for note in notes if not note.label.release and not note.label.noise] or notes
    unpitched = [note for note in voters if note in drums or note not in clear | named]
    if 2 * len(unpitched) > len(voters) and len(clear - drums) < 4 * _SET + len(drums):
        hits = {note for note in notes if note in drums or note not in named or note.sound.key is None}
    else:
        hits = {
            note
            for note in drums
            if note.sound.key is None or (note not in named and not note.sound.sustained)
        }
    return [note for note in notes if note not in hits], [note for note in notes if note in hits]


def _instruments(place: Place, notes: list[Note], review: Review) -> Iterator[Family]:
    titled = defaultdict(list)
    for note in notes:
        titled[note.label.title, note.label.release, note.label.noise].append(note)
    families: list[Family] = []
    for (title, release, _), own in sorted(titled.items(), key=lambda item: _standing(item[1]), reverse=True):
        kin = max(families, key=lambda family: _shared_words(family.title, title), default=None)
        if kin and (release or _are_releases(own, kin.notes)):
            kin.releases += own
        elif kin and _are_noises(own, kin.notes):
            sure = _files(own) >= _SET or own[0].label.noise
            review.leave_out((note.name for note in own), "noises, not notes", sure=sure)
        elif home := next((f for f in (kin, *families) if f and _belong(own, title, f)), None):
            home.notes += own
        else:
            families.append(Family(place, title, notes=own))
    for family in families:
        family.title = family.title if families[1:] else ""
        yield family


def _standing(notes: list[Note]) -> tuple[bool, float]:
    """The sets that are surest to be an instrument's own notes come first."""
    plain = not notes[0].label.release and not notes[0].label.noise
    return plain, sum(min(note.sound.length_s, 2) for note in notes if note.sound.clear)


def _files(notes: list[Note]) -> int:
    return len({note.tracks[0].path for note in notes})


def _shared_words(one: str, other: str) -> int:
    return len({*one.split()} & {*other.split()})


def _pairs(notes: list[Note], others: list[Note]) -> list[tuple[Note, Note]]:
    """Each note with the one of `others` that is nearest in pitch and then in level, if any is near."""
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


def _are_releases(notes: list[Note], played: list[Note]) -> bool:
    """They are named key by key, and are far shorter and softer than the notes."""
    scheme = learn_scheme(played)
    keys = {scheme.key(note) for note in notes}
    strays = keys - {scheme.key(note) for note in played}
    if len(keys) < _SET or 10 * len(strays) > len(keys) or notes[0].label.noise or not scheme.binding:
        return False
    softer_db = median(n.level_db for n in played) - median(n.level_db for n in notes)
    longer = median(n.sound.length_s for n in played) / median(n.sound.length_s for n in notes)
    return softer_db > 12 and longer > 2 and all(n.label.articulation == PLAIN for n in notes)


def _are_noises(notes: list[Note], played: list[Note]) -> bool:
    clear = sum(note.sound.clear for note in notes) / len(notes)
    if notes[0].label.noise:
        return clear < 0.7 or all(note.label.key is None for note in notes)
    if any(note.label.key is not None for note in notes):
        return False
    softer_db = median(n.level_db for n in played) - median(n.level_db for n in notes)
    if _files(notes) >= _SET:
        return clear < 0.5 or (softer_db > 20 and clear < 0.9)
    return len(played) > 4 * _SET and clear < 1 and _is_stranger(notes, played)


def _is_stranger(notes: list[Note], played: list[Note]) -> bool:
    """The others' names give their keys, and these give none."""
    scheme = learn_scheme(played)
    named = Counter(scheme.binding and scheme.key(note) is not None for note in played)
    return named[True] > 4 * named[False] and all(scheme.key(note) is None for note in notes)


def _belong(notes: list[Note], title: str, family: Family) -> bool:
    programs = named_program(title), named_program(family.title)
    if None not in programs and programs[0] != programs[1]:
        return False
    pairs = _pairs(notes, family.notes)
    if _files(notes) < _SET or 5 * len(pairs) < len(notes):
        return True
    if not {n.label.articulation for n in notes} & {n.label.articulation for n in family.notes}:
        return True
    # Letters and bow strokes may just count the takes.
    counted = all(
        len(w) == 1 or w in ("up", "down", "dn") for w in {*title.split()} ^ {*family.title.split()}
    )
    return counted and 2 * sum(bool(difference(a.sound, b.sound)) for a, b in pairs) < len(pairs)
