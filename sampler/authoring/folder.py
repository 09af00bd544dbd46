"""`bank new`: a folder of recordings as a playable bank."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median

from sampler.authoring import names
from sampler.authoring.entries import LEVEL_DB, entry_of, layers_of
from sampler.authoring.formants import choose_formants
from sampler.authoring.kit import kit_text
from sampler.authoring.takes import Take, listen
from sampler.bank.yaml.writer import Commented, bank_text, instrument_text
from sampler.errors import SamplerError, count, log
from sampler.midi import note_name, parse_program

AUDIO_SUFFIXES = tuple(f".{name}" for name in "wav wave flac aif aiff aifc ogg opus mp3 caf w64 au".split())  # noqa: SIM905
_HEADING = """Made by `sampler bank new`. Paths are relative to this file.
root is the pitch that was heard, tune_cents corrects it, and gain_db evens out the levels."""


def describe_folder(folder: Path, home: Path, progress: Callable[[float], None]) -> tuple[str, list[str]]:
    """The text of a bank to be saved in `home`, and a line about each of its instruments."""
    if not folder.is_dir():
        raise SamplerError(f"{folder}: no such folder")
    files = list(_audio_files(folder))
    groups: dict[str, list[Take]] = defaultdict(list)
    for done, path in enumerate(files, 1):
        parts = path.relative_to(folder).parts
        try:
            path.as_posix().encode()
            take = listen(path, log.warning)
            groups[parts[0] if parts[1:] else folder.resolve().name or "instrument"].append(take)
        except UnicodeError:
            log.warning(f"{path}: its name is not valid text; left out")
        except SamplerError as error:
            log.warning(f"{error}; left out")
        progress(done / len(files))

    texts, summaries, programs = [], [], set[int | None]()
    for name, takes in groups.items():
        notes, hits = _sort_out(takes)
        if notes:
            program = _program(name, programs) if len(groups) > 1 else None
            texts.append(_pitched(name, notes, program, home))
            keys = [round(take.root or 0) for take in notes]
            summaries.append(
                f"{name}: {count(len(notes), 'note')}, {note_name(min(keys))} to {note_name(max(keys))}"
            )
        if hits:
            title = f"{name} drums" if notes else name
            texts.append(kit_text(title, hits, home))
            summaries.append(f"{title}: {count(len(hits), 'drum hit')}")
    if not texts:
        raise SamplerError(f"{folder}: holds no recordings to play")
    return bank_text(_HEADING, texts), summaries


def _audio_files(folder: Path) -> Iterator[Path]:
    others = []
    for parent, folders, files in os.walk(folder, followlinks=False):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        for name in sorted(name for name in files if not name.startswith(".")):
            if name.lower().endswith(AUDIO_SUFFIXES):
                yield Path(parent, name)
            else:
                others.append(name)
    if others:
        log.info(
            f"passed over {count(len(others), 'file')} of other kinds: {', '.join(sorted(set(others))[:6])}"
        )


def _sort_out(takes: list[Take]) -> tuple[list[Take], list[Take]]:
    """Notes and drum hits. A tom has a pitch and a bad recording has none, so the majority counts too."""
    named = [take for take in takes if names.drum_piece(take.path.stem)]
    unpitched = [take for take in takes if take.root is None and names.named_key(take.path.stem) is None]
    keyboard = [
        t for t in takes if t.root is not None and names.named_key(t.path.stem) is not None and t not in named
    ]
    if 2 * len({*named, *unpitched}) > len(takes):
        return keyboard, [take for take in takes if take not in keyboard]
    notes, hits = [], []
    for take in takes:
        hint = names.named_key(take.path.stem) or take.stored_root
        if take.root is not None:
            notes.append(take)
        elif take in named:
            hits.append(take)
        elif hint is not None and 0 <= hint <= 127:
            log.warning(f"{take.path}: no clear pitch; took {note_name(round(hint))} on trust from the file")
            notes.append(replace(take, root=hint))
        else:
            log.warning(f"{take.path}: no clear pitch, and its name gives none; left out")
    return notes, hits


def _program(name: str, taken: set[int | None]) -> int:
    """Several instruments each need their own program: that of their name, or else the first free one."""
    for word in (name, *names.words(name).split()):
        with suppress(SamplerError):
            if (program := parse_program(word)) not in taken and not word.isdigit():
                break
    else:
        program = next((p for p in (0, *range(127, 0, -1)) if p not in taken), 127)
    taken.add(program)
    return program


def _pitched(name: str, takes: list[Take], program: int | None, home: Path) -> str:
    by_key: dict[int, list[Take]] = defaultdict(list)
    for take in takes:
        by_key[min(round(take.root or 0), 127)].append(take)
    rows: list[Commented] = []
    for key, group in sorted(by_key.items()):
        for take, velocities in layers_of(group):
            cents = round(100 * (key - (take.root or 0))) or None
            entry = entry_of(
                take,
                home,
                LEVEL_DB - take.level_db,
                root=note_name(key),
                tune_cents=cents,
                velocities=velocities,
            )
            rows.append((entry, _doubt(take, key)))
    sustained = 2 * sum(take.sustained for take in takes) > len(takes)
    periodic = sustained and median(take.periodicity for take in takes) > 0.95
    fit = ("sustain", "notes last until note-off") if sustained else ("decay", "notes die away as recorded")
    loudest = (max(group, key=lambda take: take.level_db).harmonics for group in by_key.values())
    spectra = [harmonics for harmonics in loudest if harmonics]
    formants = choose_formants(spectra, sustained) if spectra else 0
    settings = [
        ("program", program, "the General MIDI program that it plays, from 0"),
        ("fit", *fit),
        ("tsm", *(("wsola", "for one clear pitch") if periodic else ("pv", "for partials that drift apart"))),
        ("formants", formants or None, "how much of the timbre stays as the pitch moves"),
        ("legato", sustained or None, "notes that follow on are slurred"),
        ("dynamics", "cc11" if sustained else "velocity", "softer notes are darker"),
        ("vary", 0.5 if sustained else 0.3, "repeated notes differ slightly"),
    ]
    return instrument_text(name, settings, rows)


def _doubt(take: Take, key: int) -> str:
    hints = {"its name says": names.named_key(take.path.stem), "it is marked": take.stored_root}
    doubts = [
        f"{what} {note_name(round(hint))}"
        for what, hint in hints.items()
        if hint and abs(hint - (take.root or 0)) > 0.7
    ]
    if doubts:
        log.warning(f"{take.path}: sounds {note_name(key)}, though {' and '.join(doubts)}")
    return " and ".join(doubts)
