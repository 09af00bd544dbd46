"""Notes as a melodic instrument."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import log
from pathlib import Path
from statistics import median

from sampler.authoring.new.families import Family
from sampler.authoring.new.formants import choose_formants
from sampler.authoring.new.layers import LEVEL_DB, dynamics, layers_of, lines, track_layers, velocities
from sampler.authoring.new.likeness import difference, timbre_db
from sampler.authoring.new.listen import Note
from sampler.authoring.new.names import ARTICULATIONS, PLAIN
from sampler.authoring.new.review import Review
from sampler.authoring.new.roots import Scheme, settle
from sampler.bank.yaml.writer import Commented, instrument_text
from sampler.errors import count
from sampler.midi import note_name

_RELEASE_DB = -15.0  # under the notes, at most
_FIRST_SWITCH, _LOWEST_KEY = 12, 21  # switches lie under a piano's keys, where no song plays


def pitched_text(name: str, family: Family, program: int | None, home: Path, review: Review) -> str:
    """Empty if none of its notes has a pitch."""
    (settled, scheme), kinds = settle(family.notes), defaultdict(list)
    for note in settled:
        if note.key is None:
            review.leave_out([note.name], "no clear pitch, and the name gives none")
        else:
            kinds[note.label.articulation].append(note)
    if not kinds:
        return ""
    held = {kind: 2 * sum(n.sound.sustained for n in notes) > len(notes) for kind, notes in kinds.items()}
    usual = (PLAIN, *ARTICULATIONS)[:3]
    order = sorted(kinds, key=lambda k: (k not in usual, k == "non-vibrato", -len(kinds[k]), not held[k], k))
    first = max(min(_FIRST_SWITCH, _LOWEST_KEY - len(order)), 0)
    switches = {kind: note_name(first + n) for n, kind in enumerate(order) if order[1:]}
    rows, played, layers = list[Commented](), list[Note](), 1
    for kind in order:
        spans = _layered(kinds[kind], review)
        kinds[kind], tracks = list(spans), track_layers(list(spans))
        played += spans
        layers = max(
            layers,
            *(sum(1 for _ in {spans[n] for n in spans if n.key == key}) for key in {n.key for n in spans}),
        )
        for note, span in spans.items():
            keys = {"root": note_name(note.key or 0), "tune_cents": -note.cents or None, "velocities": span}
            rows += lines(note, tracks, home, LEVEL_DB - note.level_db, **keys, switch=switches.get(kind))
    rows += _release_rows(family.releases, played, scheme, home, review)
    review.doubts += [f"{note.name}: {note.doubt}" for note in played if note.doubt]

    keys_played = [note.key or 0 for note in played]
    main, tracks = kinds[order[0]], track_layers(kinds[order[0]])
    facts = [
        f"{count(len(played), 'note')}, {note_name(min(keys_played))} to {note_name(max(keys_played))}",
        count(layers, "layer") * (layers > 1),
        " + ".join(layer for layer, _ in tracks),
        count(len(family.releases), "release") * bool(family.releases),
        *(f"{kind} on switch {key}" for kind, key in switches.items()),
        _convention(scheme, played),
    ]
    review.made.append(f"{name}: {', '.join(filter(None, facts))}")
    settings = [
        ("program", program, "the General MIDI program that it plays, from 0"),
        *_settings(main, held[order[0]], mixed=len(set(held.values())) > 1),
    ]
    return instrument_text(name, settings, rows)


def _convention(scheme: Scheme, notes: Sequence[Note]) -> str:
    if not scheme.offset or all(note.label.key is None for note in notes):
        return ""
    if scheme.offset % 12 == 0:
        return f"its names call middle C {note_name(60 - scheme.offset)}"
    return f"it sounds {count(abs(scheme.offset), 'semitone')} {'above' if scheme.offset > 0 else 'below'} its names"


def _layered(notes: list[Note], review: Review, weed: bool = True) -> dict[Note, range | None]:
    """The notes in the bank's order, with their velocities. Those that would be odd ones out are dropped."""
    by_key = defaultdict(list)
    for note in sorted(notes, key=lambda note: note.key or 0):
        by_key[note.key or 0].append(note)
    named, layers = dynamics(list(by_key.values()), review if weed else Review()), {}
    for key, takes in by_key.items():
        if weed:
            near = sorted(notes, key=lambda note: abs((note.key or 0) - key))[: len(takes) + 8]
            rivals = layers_of(takes, named) if named else [takes]
            takes = [take for group in rivals for take in _alike(group, near, review)]
        layers[key] = [sorted(layer, key=notes.index) for layer in layers_of(takes, named)]
    return velocities(layers, named)


def _alike(takes: list[Note], near: list[Note], review: Review) -> Iterator[Note]:
    """The take that is most like the notes `near` it, and those that are not unlike that one."""
    length_s = median(note.sound.length_s for note in near)

    def oddness(take: Note) -> tuple[bool, int, float]:
        unlike = sum(bool(difference(take.sound, note.sound)) for note in near)
        spread = median(timbre_db(take.sound, other.sound) for other in takes)
        return (
            bool(take.doubt),
            unlike,
            spread / 10 + 3 * take.sound.flutter + max(log(length_s / take.sound.length_s), 0),
        )

    typical = min(takes, key=oddness) if takes[1:] else takes[0]
    for take in takes:
        if how := difference(take.sound, typical.sound):
            review.leave_out(
                [take.name],
                f"{how} than the other takes of that key".replace("of another timbre than", "unlike"),
            )
        else:
            yield take


def _release_rows(
    releases: list[Note], played: list[Note], scheme: Scheme, home: Path, review: Review
) -> Iterator[Commented]:
    """They keep their recorded balance. Each set is a layer, so that only its own take turns."""
    sets = defaultdict(list)
    for note in releases:
        sets[note.label.title, note.label.articulation].append(note)
    lowest, highest = min(note.key or 0 for note in played), max(note.key or 0 for note in played)
    for (title, _), notes in sets.items():
        keys = [scheme.key(note) if scheme.binding else note.label.key for note in notes]
        numbers = [note.label.numbers[-1] for note in notes if note.label.numbers]
        if (
            None in keys
            and len(numbers) == len(notes)
            and max(numbers) - min(numbers) == highest - lowest > 11
        ):
            keys = [
                number - min(numbers) + lowest for number in numbers
            ]  # they count the keys from the lowest
        if None not in keys:
            notes = [replace(note, key=round(key or 0)) for note, key in zip(notes, keys, strict=True)]
        gain_db = min(
            LEVEL_DB - median(note.level_db for note in played),
            LEVEL_DB + _RELEASE_DB - median(note.level_db for note in notes),
        )
        prefix = f"{title} {notes[0].label.articulation} " * (len(sets) > 1)
        tracks = [((prefix + layer).strip(), pan) for layer, pan in track_layers(notes)]
        spans = _layered(notes, review, weed=False) if None not in keys else dict.fromkeys(notes)
        for note, span in spans.items():
            root = None if note.key is None else note_name(note.key)
            yield from lines(note, tracks, home, gain_db, root=root, velocities=span, trigger="release")


def _settings(notes: list[Note], sustained: bool, mixed: bool) -> list[tuple[str, object, str]]:
    periodic = sustained and median(note.periodicity for note in notes) > 0.95
    fit = ("sustain", "notes last until note-off") if sustained else ("decay", "notes die away as recorded")
    loudest = {note.key: note for note in sorted(notes, key=lambda note: note.level_db)}
    spectra = [
        n.harmonics for n in loudest.values() if n.harmonics and abs((n.sound.key or 0) - (n.key or 0)) < 1
    ]
    formants = choose_formants(spectra, sustained) if spectra else 0
    return [
        ("fit", *(("auto", "some articulations hold, and some die away") if mixed else fit)),
        ("tsm", *(("wsola", "for one clear pitch") if periodic else ("pv", "for partials that drift apart"))),
        ("formants", formants or None, "how much of the timbre stays as the pitch moves"),
        ("legato", sustained or None, "notes that follow on are slurred"),
        ("dynamics", "cc11" if sustained else "velocity", "softer notes are darker"),
        ("vary", 0.5 if sustained else 0.3, "repeated notes differ slightly"),
    ]
