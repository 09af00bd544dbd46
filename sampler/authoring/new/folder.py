"""Run the steps of `bank new`: find the recordings, analyse them, group the notes, and write the YAML."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sampler.authoring.new.grouping import InstrumentDraft, group_notes
from sampler.authoring.new.kit import kit_text
from sampler.authoring.new.notes import RecordedNote, analyse_recording
from sampler.authoring.new.pitched import pitched_text
from sampler.authoring.new.recordings import SourceRecording, find_recordings
from sampler.authoring.new.review import Review
from sampler.bank.names import named_program
from sampler.bank.yaml.writer import bank_text
from sampler.errors import SamplerError, one_line
from sampler.threads import cores, thread_pool

_HEADING = """Made by `sampler bank new`. Paths are relative to this file.
root is the pitch that was heard, tune_cents corrects it, and gain_db evens out the levels."""


def make_bank_text(
    paths: Sequence[Path], bank_dir: Path, review: Review, progress: Callable[[float], None]
) -> str:
    """Return the YAML text of a bank made from the recordings in `paths`, which are folders or files.

    The bank's file paths are relative to `bank_dir`, where the caller will save it. `review` collects
    summaries, warnings and the files that were left out. `progress` receives the fraction analysed, from 0 to
    1.
    """
    for path in paths:
        if not os.path.lexists(path):
            raise SamplerError(f"{path}: no such file or folder")
    base = Path(os.path.commonpath([os.path.abspath(p if p.is_dir() else p.parent) for p in paths]))  # noqa: PTH100
    name = base.parent.name if base.name.lower() in ("samples", "audio", "wav") else base.name
    name = one_line(name if paths[1:] or paths[0].is_dir() else paths[0].stem) or "instrument"
    notes = list(_analyse_all(find_recordings(paths, base, review), review, progress))
    drafts = group_notes(notes, name, review)
    texts = [
        kit_text(title, draft.notes, program, bank_dir, review)
        if draft.drums
        else pitched_text(title, draft, program, bank_dir, review)
        for draft, title, program in zip(
            drafts, _instrument_names(drafts, name), _assign_programs(drafts), strict=True
        )
    ]
    if not any(texts):
        raise SamplerError(f"{paths[0]}: holds no recordings to play")
    comments = "".join(f"# {' '.join(one_line(line).split())}\n" for line in review.comments())
    return bank_text(_HEADING, filter(None, texts)) + f"\n{comments}" * bool(comments)


def _analyse_all(
    recordings: list[SourceRecording], review: Review, progress: Callable[[float], None]
) -> Iterator[RecordedNote]:
    """Analyse the recordings in parallel, and yield the notes found in them, in order.

    Warnings, and the recordings that could not be used, are recorded in `review`.
    """

    def attempt(recording: SourceRecording) -> tuple[list[RecordedNote], list[str]]:
        notes, problems = list[RecordedNote](), list[str]()
        try:
            notes = analyse_recording(recording, problems.append)
        except SamplerError as error:
            problems = [str(error)]
        return notes, [
            problem.removeprefix(f"{recording.tracks[0].path.absolute()}: ") for problem in problems
        ]

    pool = thread_pool(cores())
    try:
        for done, (notes, problems) in enumerate(pool.map(attempt, recordings)):
            if notes:
                review.warnings += [(recordings[done].name, problem) for problem in problems]
            else:
                review.leave_out([recordings[done].name], problems[0])
            yield from notes
            progress((done + 1) / len(recordings))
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

    An instrument takes the program that its name suggests, or else a free one. If no name suggests a program,
    the instrument with most notes gets None. Drum kits are numbered separately, and the largest gets None.
    """
    ranked = sorted(range(len(drafts)), key=lambda n: -len(drafts[n].notes))
    kits, melodic = [n for n in ranked if drafts[n].drums], [n for n in ranked if not drafts[n].drums]
    found = dict(zip(kits, (None, *range(1, 128)), strict=False))
    named: dict[int | None, int] = {}
    for n in melodic if melodic[1:] or (kits and any(drafts[n].subfolder for n in melodic)) else ():
        names = (drafts[n].title, *reversed(drafts[n].subfolder), drafts[n].notes[0].hints.title)
        if (program := next((p for p in map(named_program, names) if p is not None), None)) is not None:
            named.setdefault(program, n)
    free = [p for p in (0 if named else None, *range(127, 0, -1)) if p not in named]
    found |= {n: program for program, n in named.items()}
    found |= dict(zip([n for n in melodic if n not in found], free, strict=False))
    return [found.get(n, 127) for n in range(len(drafts))]
