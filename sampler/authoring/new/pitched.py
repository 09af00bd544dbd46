"""Turn a group of notes into a melodic instrument: choose its layers, switches and settings, and write its
YAML.

The thresholds in this module are judgements.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

from sampler.authoring.new.formants import choose_formants
from sampler.authoring.new.instruments import InstrumentDraft
from sampler.authoring.new.layers import (
    TARGET_LEVEL_DB,
    assign_velocities,
    common_microphones,
    rank_dynamics,
    sample_entries,
    split_into_layers,
)
from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review
from sampler.authoring.new.roots import NamingConvention, resolve_roots
from sampler.authoring.note_analysis.similarity import describe_difference, most_typical
from sampler.bank.families import family_of_program, is_unphrased
from sampler.bank.names import PLAIN
from sampler.bank.yaml.writer import CommentedSample, instrument_text
from sampler.errors import counted
from sampler.midi import note_name

# The highest level of the release samples, relative to the notes.
_RELEASE_DB = -15.0
# Key switches start at C0, and lie under a piano's lowest key, where no song plays.
_FIRST_SWITCH, _LOWEST_KEY = 12, 21
_STOPPED = {"staccato", "spiccato", "muted"}  # the articulations whose notes are meant to be cut short


def pitched_text(
    name: str, draft: InstrumentDraft, program: int | None, bank_dir: Path, review: Review
) -> str:
    """Return the YAML text of a melodic instrument called `name`, or "" if none of its notes has a pitch.

    File paths are relative to `bank_dir`. A summary and any warnings go into `review`.
    """
    notes, convention = resolve_roots(draft.notes)
    why = "no clear pitch, and the name gives none; --notes names the pitches, and --as drums makes a kit"
    review.leave_out((note.name for note in notes if note.key is None), why)
    articulations = {
        articulation: _arrange_layers(group, review)
        for articulation, group in _group_by_articulation(notes).items()
    }
    if not articulations:
        return ""
    first = max(min(_FIRST_SWITCH, _LOWEST_KEY - len(articulations)), 0)
    switches = {
        articulation: note_name(first + n)
        for n, articulation in enumerate(articulations)
        if len(articulations) > 1
    }
    rows = list[CommentedSample]()
    for articulation, spans in articulations.items():
        tracks = common_microphones(spans)
        rings_out = not _mostly_sustained(spans) and not _STOPPED & {*articulation.split()}
        for note, span in spans.items():
            keys = {"root": note_name(note.key or 0), "tune_cents": -note.cents or None, "velocities": span}
            rows += sample_entries(
                note,
                tracks,
                bank_dir,
                TARGET_LEVEL_DB - note.level_db,
                rings_out=rings_out,
                **keys,
                switch=switches.get(articulation),
            )
    played = [note for spans in articulations.values() for note in spans]
    rows += _release_entries(draft.releases, played, convention, bank_dir)
    review.warnings += [(note.name, note.warning) for note in played if note.warning]

    main, roots = next(iter(articulations.values())), [note.key or 0 for note in played]
    layers = max(Counter(key for key, _ in {(note.key, span) for note, span in main.items()}).values())
    facts = [
        counted(len(played), "note"),
        " to ".join(dict.fromkeys(map(note_name, (min(roots), max(roots))))),
        counted(layers, "layer") * (layers > 1),
        _count_entries(rows, "isolate", "freed of earlier notes"),
        _count_entries(rows, "ring_out_s", "continued past a cut"),
        " + ".join(layer for layer, _ in common_microphones(main)),
        counted(len(draft.releases), "release") * bool(draft.releases),
        *(f"{articulation} on switch {key}" for articulation, key in switches.items()),
        _describe_convention(convention) * (2 * sum(n.hints.key is not None for n in played) > len(played)),
        "" if program is None else f"as program {program}",
    ]
    review.summaries.append(f"{name}: {', '.join(filter(None, facts))}")
    settings = _choose_settings(
        list(main),
        phrased=_suits_phrasing(name, program),
        mixed=len(set(map(_mostly_sustained, articulations.values()))) > 1,
    )
    why = "the General MIDI program that it plays, from 0"
    return instrument_text(name, [("program", program, why), *settings], rows)


def _count_entries(rows: list[CommentedSample], key: str, words: str) -> str:
    """Return the number of sample entries that have `key`, followed by `words`, or "" if there are none."""
    number = sum(bool(entry.get(key)) for entry, _ in rows)
    return f"{number} {words}" * bool(number)


def _mostly_sustained(notes: Collection[RecordedNote]) -> bool:
    return 2 * sum(note.sound.sustained for note in notes) > len(notes)


def _group_by_articulation(notes: list[RecordedNote]) -> dict[str, list[RecordedNote]]:
    """Group the recorded notes that have a root key by articulation, with the default articulation first.

    The default plays before any key switch. It is chosen among those with at least a quarter of the average
    number of notes, in this order: no special articulation, vibrato, non-vibrato, legato, and then the rest.
    """
    articulations = defaultdict(list)
    for note in notes:
        if note.key is not None:
            articulations[note.hints.articulation].append(note)

    def sort_key(articulation: str) -> tuple[bool, int, bool, int]:
        usual = (PLAIN, "vibrato", "non-vibrato", "legato", articulation).index(articulation)
        return (
            4 * len(articulations[articulation]) < len(notes) / len(articulations),
            usual,
            not _mostly_sustained(articulations[articulation]),
            -len(articulations[articulation]),
        )

    return {articulation: articulations[articulation] for articulation in sorted(articulations, key=sort_key)}


def _describe_convention(convention: NamingConvention) -> str:
    """Return words for how the sounding pitches differ from the file names, or "" if they agree."""
    if convention.offset % 12:
        way = "above" if convention.offset > 0 else "below"
        return f"sounding {counted(abs(convention.offset), 'semitone')} {way} its names"
    return f"with names that call middle C {note_name(60 - convention.offset)}" * bool(convention.offset)


def _arrange_layers(
    notes: list[RecordedNote], review: Review | None = None
) -> dict[RecordedNote, range | None]:
    """Arrange recorded notes in velocity layers, and return each note's velocity range, in the bank's order.

    If `review` is given, takes that sound unlike the others of their key are left out, and are listed there.
    """
    by_key = defaultdict(list)
    for note in sorted(notes, key=lambda note: note.key or 0):
        by_key[note.key or 0].append(note)
    ranks, layers = rank_dynamics(list(by_key.values()), review or Review()), {}
    for key, takes in by_key.items():
        if review:
            neighbours = sorted(notes, key=lambda note: abs((note.key or 0) - key))[: len(takes) + 8]
            comparable = split_into_layers(takes, ranks) if ranks else [takes]
            takes = [take for group in comparable for take in _drop_outliers(group, neighbours, review)]
        layers[key] = [sorted(layer, key=takes.index) for layer in split_into_layers(takes, ranks)]
    return assign_velocities(layers, ranks)


def _drop_outliers(
    takes: list[RecordedNote], neighbours: list[RecordedNote], review: Review
) -> Iterator[RecordedNote]:
    """Yield the takes of one key that sound like its most typical take, and list the rest in `review`."""
    typical = most_typical([take.sound for take in takes], [note.sound for note in neighbours])
    for take in takes:
        if how := describe_difference(take.sound, typical):
            review.leave_out([take.name], f"unlike the other takes of its key, being {how}")
        else:
            yield take


def _release_entries(
    releases: list[RecordedNote], played: list[RecordedNote], convention: NamingConvention, bank_dir: Path
) -> Iterator[CommentedSample]:
    """Yield the YAML sample entries for an instrument's release samples.

    They keep their recorded balance with the notes `played`, up to the level `_RELEASE_DB`. Each set with its
    own name is a separate layer, so that a round robin stays within one set.
    """
    sets = defaultdict(list)
    for note in releases:
        sets[f"{note.hints.title} {note.hints.articulation}".strip()].append(note)
    for name, notes in sets.items():
        gain_db = min(
            TARGET_LEVEL_DB - median(note.level_db for note in played),
            TARGET_LEVEL_DB + _RELEASE_DB - median(note.level_db for note in notes),
        )
        prefix = f"{name} " * (len(sets) > 1)
        tracks = [((prefix + layer).strip(), pan) for layer, pan in common_microphones(notes)]
        keyed = _assign_release_keys(notes, played, convention)
        for note, span in (_arrange_layers(keyed) if keyed else dict.fromkeys(notes)).items():
            root = None if note.key is None else note_name(note.key)
            yield from sample_entries(
                note, tracks, bank_dir, gain_db, root=root, velocities=span, trigger="release"
            )


def _assign_release_keys(
    releases: list[RecordedNote], played: list[RecordedNote], convention: NamingConvention
) -> list[RecordedNote]:
    """Return the release samples with their keys filled in, or an empty list if some key cannot be found.

    The keys come from names like those of the notes `played`, or from numbers that count up from the lowest
    key.
    """
    keys = [convention.key(note) if convention.binding else note.hints.key for note in releases]
    roots, numbers = [note.key or 0 for note in played], [n for r in releases for n in r.hints.numbers[-1:]]
    counts_keys = (
        len(numbers) == len(releases) and max(numbers) - min(numbers) == max(roots) - min(roots) > 11
    )
    if counts_keys and not set(keys) <= set(range(min(roots), max(roots) + 1)):
        keys = [number - min(numbers) + min(roots) for number in numbers]
    if None in keys:
        return []
    return [replace(note, key=round(key or 0)) for note, key in zip(releases, keys, strict=True)]


def _suits_phrasing(name: str, program: int | None) -> bool:
    """Return whether a sustaining instrument may be blown, bowed or sung, unlike an organ."""
    return not is_unphrased(name) if program is None else family_of_program(program) is not None


def _choose_settings(notes: list[RecordedNote], phrased: bool, mixed: bool) -> list[tuple[str, object, str]]:
    """Choose an instrument's playback settings, such as its TSM method, from its recorded notes.

    Each is returned as a YAML key, a value and a comment. `mixed` says that some of its articulations sustain
    and others die away. `phrased` says that its name and its program suit `phrasing`.
    """
    sustained = _mostly_sustained(notes)
    periodic = sustained and median(note.periodicity for note in notes) > 0.95
    fit = ("sustain", "notes last until note-off") if sustained else ("decay", "notes die away as recorded")
    loudest = {note.key: note for note in sorted(notes, key=lambda note: note.level_db)}
    spectra = [
        n.harmonics for n in loudest.values() if n.harmonics and abs((n.sound.key or 0) - (n.key or 0)) < 1
    ]
    formants = choose_formants(spectra, sustained) if spectra else 0
    has_vibrato = 2 * sum(note.has_vibrato for note in notes) > len(notes)
    return [
        ("fit", *(("auto", "some articulations hold, and some die away") if mixed else fit)),
        ("tsm", *(("wsola", "for one clear pitch") if periodic else ("pv", "for partials that drift apart"))),
        ("formants", formants or None, "how much of the timbre stays as the pitch moves"),
        ("legato", sustained or None, "notes that follow on are slurred"),
        (
            "phrasing",
            1 if sustained and phrased else None,
            "notes are shaped as a player would; 0 plays them as written",
        ),
        (
            "vibrato",
            1 if sustained and has_vibrato else None,
            "the share of it to keep, or a controller: cc1",
        ),
        ("dynamics", "cc11" if sustained else "velocity", "softer notes are darker"),
        ("vary", 0.5 if sustained else 0.3, "repeated notes differ slightly"),
    ]
