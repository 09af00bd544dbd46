"""Run the steps of `bank new`: find the recordings, analyse them, group the notes, and write the YAML."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from sampler.authoring.new.given_notes import apply_given_keys, parse_notes
from sampler.authoring.new.grouping import KINDS, group_notes
from sampler.authoring.new.instruments import InstrumentDraft
from sampler.authoring.new.kit import kit_text
from sampler.authoring.new.notes import NoteMapper, RecordedNote, analyse_recording
from sampler.authoring.new.pitched import pitched_text
from sampler.authoring.new.recordings import SourceRecording, find_recordings
from sampler.authoring.new.review import Review
from sampler.bank.names import named_program
from sampler.bank.stack import Bank, stack_files
from sampler.bank.yaml.reader import read_yaml_text
from sampler.bank.yaml.writer import bank_text, to_flow_yaml
from sampler.errors import SamplerError, check_flag, check_progress, match_choice, one_line
from sampler.io.files import PathLike, check_path, common_folder
from sampler.threads import cores, thread_pool

_HEADING = """Made by `sampler bank new`. Paths are relative to this file.
root is the pitch that was heard, tune_cents corrects it, and gain_db evens out the levels."""
_LONG_TAKE_S = 20.0  # the notes of a longer recording are shared among the cores; a judgement
# The programs for instruments whose names suggest none: first the synthesizer effects and pads, which songs
# seldom use, and last the sound effects.
_SPARE_PROGRAMS = (*range(96, 104), *range(95, -1, -1), *range(104, 128))


def make_bank(
    paths: PathLike | Iterable[PathLike],
    *,
    as_: str | None = None,
    notes: str | Iterable[str | int] | None = None,
    one_instrument: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Bank:
    """Make a bank from recordings, as `sampler bank new` does.

    Takes are split into notes, and each note's pitch and level are measured. The notes are then sorted into
    instruments, drum kits and velocity layers. Nothing is written: `save_bank` saves the result. A summary
    and any doubts go to the "sampler" logger, and `check_bank` returns the doubts too.

    Parameters
    ----------
    paths : str, path or list of them
        Audio files that hold one note or several, or folders of them, at any depth.
    as_ : {"notes", "drums"}, optional
        What the sounds are. By default, their names and their audio decide.
    notes : str or list, optional
        The pitches that were played, such as "C4,D4,E4" or ``[60, 62, 64]``. They follow the order of
        `paths`, of the file names in a folder, and of the notes in a take. This implies one melodic
        instrument.
    one_instrument : bool, default False
        Whether all the recordings are of one instrument or kit, whatever their names and folders.
    progress : callable, optional
        Receives the fraction of the recordings that has been analysed, from 0 to 1.

    Returns
    -------
    Bank
        The new instruments over the default General MIDI bank.

    Raises
    ------
    SamplerError
        If a path does not exist, an option is invalid, or no recording can be played.

    Examples
    --------
    >>> import sampler
    >>> bank = sampler.make_bank("instruments/synthetic-scale.mp3")
    >>> [instrument.name for instrument in bank.instruments]
    ['synthetic-scale']
    """
    given, keys = _check_paths(paths), [] if notes is None else parse_notes(notes)
    kind = "notes" if keys and as_ is None else as_ if as_ is None else match_choice("kind", as_, KINDS)
    if keys and kind != "notes":
        raise SamplerError("--notes names pitches, so it cannot go with --as drums")
    one_instrument, progress = check_flag("one_instrument", one_instrument), check_progress(progress)
    base = _base_folder(given)
    name = base.parent.name if base.name.lower() in ("samples", "audio", "wav") else base.name
    name = one_line(name if given[1:] or given[0].is_dir() else given[0].stem) or "instrument"
    review = Review()
    try:
        recordings = find_recordings(given, base, review, keep_order=bool(keys))
        found = list(_analyse_all(recordings, len(keys), review, progress))
        found = apply_given_keys(found, keys, review) if keys and found else found
        drafts = group_notes(found, name, review, kind, one_instrument or bool(keys))
        if (text := _bank_text(drafts, name, base, review)) is None:
            raise SamplerError(f"{given[0]}: holds no recordings to play")
    finally:
        review.log_findings()
    return stack_files([read_yaml_text(text, base, name)])


def _check_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return one path, or several, as a list of paths that exist."""
    is_list = np.iterable(paths) and not isinstance(paths, str | bytes)
    given = list(cast(Iterable[PathLike], paths)) if is_list else [cast(PathLike, paths)]
    if not given:
        raise SamplerError("make_bank needs at least one file or folder")
    for path in given:
        check_path(path)
        if not os.path.lexists(path):
            raise SamplerError(f"{path}: no such file or folder")
    return [Path(path) for path in given]


def _base_folder(paths: Sequence[Path]) -> Path:
    """Return the deepest folder that holds all of `paths`, or all that are on the same drive as the first."""
    folders = [(path if path.is_dir() else path.parent).absolute() for path in paths]
    return common_folder(folder for folder in folders if folder.anchor == folders[0].anchor)


def _bank_text(drafts: list[InstrumentDraft], name: str, base: Path, review: Review) -> str | None:
    """Return the YAML text of a bank with paths relative to `base`, or None if it has nothing to play."""
    texts = [
        kit_text(title, draft.notes, program, base, review)
        if draft.drums
        else pitched_text(title, draft, program, base, review)
        for draft, title, program in zip(
            drafts, _instrument_names(drafts, name), _assign_programs(drafts), strict=True
        )
    ]
    if not any(texts):
        return None
    doubts = "".join(f"  - {to_flow_yaml(one_line(line))}\n" for line in review.doubts())
    comments = "".join(f"# {' '.join(one_line(line).split())}\n" for line in review.comments())
    return (
        bank_text(_HEADING, filter(None, texts))
        + f"\nreview:  # `bank check` and `bank page` show each line until you delete it\n{doubts}"
        * bool(doubts)
        + f"\n{comments}" * bool(comments)
    )


def _analyse_all(
    recordings: list[SourceRecording], expected: int, review: Review, progress: Callable[[float], None]
) -> Iterator[RecordedNote]:
    """Analyse the recordings in parallel, and yield the notes found in them, in order.

    `expected` is the number of notes that the user has named. Warnings, and the recordings that could not be
    used, are recorded in `review`.
    """

    def attempt(
        recording: SourceRecording, map_notes: NoteMapper = map
    ) -> tuple[list[RecordedNote], list[str]]:
        notes, problems = list[RecordedNote](), list[str]()
        try:
            notes = analyse_recording(
                recording, problems.append, 0 if recordings[1:] else expected, map_notes
            )
        except SamplerError as error:
            problems = [str(error)]
        return notes, [
            problem.removeprefix(f"{recording.tracks[0].path.absolute()}: ") for problem in problems
        ]

    pool = thread_pool(cores())
    try:
        # A long take is split in this thread, so that Ctrl-C never has to wait for it.
        tasks = [None if each.length_s > _LONG_TAKE_S else pool.submit(attempt, each) for each in recordings]
        for done, (recording, task) in enumerate(zip(recordings, tasks, strict=True), 1):
            notes, problems = task.result() if task else attempt(recording, pool.map)
            if notes:
                review.warnings += [(recording.name, problem) for problem in problems]
            else:
                review.leave_out([recording.name], problems[0])
            yield from notes
            progress(done / len(recordings))
    finally:
        pool.shutdown(cancel_futures=True)


def _instrument_names(drafts: list[InstrumentDraft], folder: str) -> Iterator[str]:
    """Yield a distinct name for each instrument.

    The name is that of the instrument's own folder, with the folders above it where two would be the same.
    """
    last_name_counts = Counter(subfolder[-1:] for subfolder in {draft.subfolder for draft in drafts})
    taken = Counter[str]()
    for draft in drafts:
        subfolder = draft.subfolder if last_name_counts[draft.subfolder[-1:]] > 1 else draft.subfolder[-1:]
        name = " ".join([*subfolder, draft.title]).strip() or folder
        name += " drums" * (
            draft.drums and any(f.subfolder == draft.subfolder and not f.drums for f in drafts)
        )
        taken[name.casefold()] += 1
        yield f"{name} {taken[name.casefold()]}" if taken[name.casefold()] > 1 else name


def _assign_programs(drafts: list[InstrumentDraft]) -> list[int | None]:
    """Return the General MIDI program of each instrument, or None for one that plays all remaining programs.

    An instrument takes the program that its name suggests, or else another of that family, or else a spare
    one. If no name suggests a program, the instrument with most notes gets None. Drum kits are numbered
    separately, and the largest gets None.
    """
    ranked = sorted(range(len(drafts)), key=lambda n: -len(drafts[n].notes))
    kits, melodic = [n for n in ranked if drafts[n].drums], [n for n in ranked if not drafts[n].drums]
    found = dict(zip(kits, (None, *range(1, 128)), strict=False))
    named: dict[int | None, int] = {}
    for n in melodic if melodic[1:] or (kits and any(drafts[n].subfolder for n in melodic)) else ():
        names = (drafts[n].title, *reversed(drafts[n].subfolder), drafts[n].notes[0].hints.title)
        if (program := next((p for p in map(named_program, names) if p is not None), None)) is not None:
            family = range(program - program % 8, program - program % 8 + 8)
            named.setdefault(next((p for p in (program, *family) if p not in named), program), n)
    free = [p for p in (*[None] * (not named), *_SPARE_PROGRAMS) if p not in named]
    found |= {n: program for program, n in named.items()}
    found |= dict(zip([n for n in melodic if n not in found], free, strict=False))
    return [found.get(n, 127) for n in range(len(drafts))]
