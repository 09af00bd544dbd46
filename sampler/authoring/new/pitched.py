"""Notes as a melodic instrument."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

from sampler.authoring.listening.likeness import difference, most_typical
from sampler.authoring.new.families import Family
from sampler.authoring.new.formants import choose_formants
from sampler.authoring.new.layers import LEVEL_DB, dynamics, layers_of, lines, track_layers, velocities
from sampler.authoring.new.names import PLAIN
from sampler.authoring.new.notes import Note
from sampler.authoring.new.review import Review
from sampler.authoring.new.roots import Scheme, settle
from sampler.bank.yaml.writer import Commented, instrument_text
from sampler.errors import counted
from sampler.midi import note_name

_RELEASE_DB = -15.0  # under the notes, at most
_FIRST_SWITCH, _LOWEST_KEY = 12, 21  # switches lie under a piano's keys, where no song plays


def pitched_text(name: str, family: Family, program: int | None, home: Path, review: Review) -> str:
    """Empty if none of its notes has a pitch."""
    notes, scheme = settle(family.notes)
    review.leave_out((n.name for n in notes if n.key is None), "no clear pitch, and the name gives none")
    kinds = {kind: _layered(own, review) for kind, own in _articulations(notes).items()}
    if not kinds:
        return ""
    first = max(min(_FIRST_SWITCH, _LOWEST_KEY - len(kinds)), 0)
    switches = {kind: note_name(first + n) for n, kind in enumerate(kinds) if len(kinds) > 1}
    rows = list[Commented]()
    for kind, spans in kinds.items():
        tracks = track_layers(spans)
        for note, span in spans.items():
            keys = {"root": note_name(note.key or 0), "tune_cents": -note.cents or None, "velocities": span}
            rows += lines(note, tracks, home, LEVEL_DB - note.level_db, **keys, switch=switches.get(kind))
    played = [note for spans in kinds.values() for note in spans]
    rows += _release_rows(family.releases, played, scheme, home)
    review.doubts += [(note.name, note.doubt) for note in played if note.doubt]

    main, roots = next(iter(kinds.values())), [note.key or 0 for note in played]
    layers = max(Counter(key for key, _ in {(note.key, span) for note, span in main.items()}).values())
    facts = [
        f"{counted(len(played), 'note')}, {note_name(min(roots))} to {note_name(max(roots))}",
        counted(layers, "layer") * (layers > 1),
        " + ".join(layer for layer, _ in track_layers(main)),
        counted(len(family.releases), "release") * bool(family.releases),
        *(f"{kind} on switch {key}" for kind, key in switches.items()),
        _convention(scheme) * any(note.label.key is not None for note in played),
        "" if program is None else f"as program {program}",
    ]
    review.made.append(f"{name}: {', '.join(filter(None, facts))}")
    settings = _settings(list(main), mixed=len(set(map(_are_held, kinds.values()))) > 1)
    why = "the General MIDI program that it plays, from 0"
    return instrument_text(name, [("program", program, why), *settings], rows)


def _are_held(notes: Collection[Note]) -> bool:
    return 2 * sum(note.sound.sustained for note in notes) > len(notes)


def _articulations(notes: list[Note]) -> dict[str, list[Note]]:
    """The first is what plays before any switch: the plainest of those that are about as complete as any."""
    kinds = defaultdict(list)
    for note in notes:
        if note.key is not None:
            kinds[note.label.articulation].append(note)

    def oddness(kind: str) -> tuple[bool, int, bool, int]:
        usual = (PLAIN, "vibrato", "non-vibrato", "legato", kind).index(kind)
        return (
            4 * len(kinds[kind]) < len(notes) / len(kinds),
            usual,
            not _are_held(kinds[kind]),
            -len(kinds[kind]),
        )

    return {kind: kinds[kind] for kind in sorted(kinds, key=oddness)}


def _convention(scheme: Scheme) -> str:
    if scheme.offset % 12:
        way = "above" if scheme.offset > 0 else "below"
        return f"sounding {counted(abs(scheme.offset), 'semitone')} {way} its names"
    return f"with names that call middle C {note_name(60 - scheme.offset)}" * bool(scheme.offset)


def _layered(notes: list[Note], review: Review | None = None) -> dict[Note, range | None]:
    """The notes in the bank's order, with their velocities. Given a `review`, odd takes are left out."""
    by_key = defaultdict(list)
    for note in sorted(notes, key=lambda note: note.key or 0):
        by_key[note.key or 0].append(note)
    named, layers = dynamics(list(by_key.values()), review or Review()), {}
    for key, takes in by_key.items():
        if review:
            near = sorted(notes, key=lambda note: abs((note.key or 0) - key))[: len(takes) + 8]
            rivals = layers_of(takes, named) if named else [takes]
            takes = [take for group in rivals for take in _alike(group, near, review)]
        layers[key] = [sorted(layer, key=takes.index) for layer in layers_of(takes, named)]
    return velocities(layers, named)


def _alike(takes: list[Note], near: list[Note], review: Review) -> Iterator[Note]:
    typical = most_typical([take.sound for take in takes], [note.sound for note in near])
    for take in takes:
        if how := difference(take.sound, typical):
            review.leave_out([take.name], f"unlike the other takes of its key, being {how}")
        else:
            yield take


def _release_rows(
    releases: list[Note], played: list[Note], scheme: Scheme, home: Path
) -> Iterator[Commented]:
    """They keep their recorded balance. Each set is a layer, so that only its own take turns."""
    sets = defaultdict(list)
    for note in releases:
        sets[f"{note.label.title} {note.label.articulation}".strip()].append(note)
    for name, notes in sets.items():
        gain_db = min(
            LEVEL_DB - median(note.level_db for note in played),
            LEVEL_DB + _RELEASE_DB - median(note.level_db for note in notes),
        )
        prefix = f"{name} " * (len(sets) > 1)
        tracks = [((prefix + layer).strip(), pan) for layer, pan in track_layers(notes)]
        keyed = _with_keys(notes, played, scheme)
        for note, span in (_layered(keyed) if keyed else dict.fromkeys(notes)).items():
            root = None if note.key is None else note_name(note.key)
            yield from lines(note, tracks, home, gain_db, root=root, velocities=span, trigger="release")


def _with_keys(releases: list[Note], played: list[Note], scheme: Scheme) -> list[Note]:
    """By names like the notes', or by numbers that count the keys from the lowest. Empty if by neither."""
    keys = [scheme.key(note) if scheme.binding else note.label.key for note in releases]
    roots, numbers = [note.key or 0 for note in played], [n for r in releases for n in r.label.numbers[-1:]]
    counted = len(numbers) == len(releases) and max(numbers) - min(numbers) == max(roots) - min(roots) > 11
    if counted and not set(keys) <= set(range(min(roots), max(roots) + 1)):
        keys = [number - min(numbers) + min(roots) for number in numbers]
    if None in keys:
        return []
    return [replace(note, key=round(key or 0)) for note, key in zip(releases, keys, strict=True)]


def _settings(notes: list[Note], mixed: bool) -> list[tuple[str, object, str]]:
    sustained = _are_held(notes)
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
