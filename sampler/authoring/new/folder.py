"""From the paths that the user names to the text of a bank."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sampler.authoring.new.families import Family, sort_out
from sampler.authoring.new.kit import kit_text
from sampler.authoring.new.names import named_program
from sampler.authoring.new.notes import Note, listen
from sampler.authoring.new.pitched import pitched_text
from sampler.authoring.new.recordings import Recording, find_recordings
from sampler.authoring.new.review import Review
from sampler.bank.yaml.writer import bank_text
from sampler.errors import SamplerError, one_line
from sampler.threads import cores, thread_pool

_HEADING = """Made by `sampler bank new`. Paths are relative to this file.
root is the pitch that was heard, tune_cents corrects it, and gain_db evens out the levels."""


def make_bank(paths: Sequence[Path], home: Path, review: Review, progress: Callable[[float], None]) -> str:
    """The text of a bank to be saved in `home`, from folders and files."""
    for path in paths:
        if not os.path.lexists(path):
            raise SamplerError(f"{path}: no such file or folder")
    base = Path(os.path.commonpath([os.path.abspath(p if p.is_dir() else p.parent) for p in paths]))  # noqa: PTH100
    name = base.parent.name if base.name.lower() in ("samples", "audio", "wav") else base.name
    name = one_line(name if paths[1:] or paths[0].is_dir() else paths[0].stem) or "instrument"
    notes = list(_notes(find_recordings(paths, base, review), review, progress))
    families = sort_out(notes, name, review)
    texts = [
        kit_text(title, family.notes, program, home, review)
        if family.drums
        else pitched_text(title, family, program, home, review)
        for family, title, program in zip(families, _names(families, name), _programs(families), strict=True)
    ]
    if not any(texts):
        raise SamplerError(f"{paths[0]}: holds no recordings to play")
    comments = "".join(f"# {' '.join(one_line(line).split())}\n" for line in review.comments())
    return bank_text(_HEADING, filter(None, texts)) + f"\n{comments}" * bool(comments)


def _notes(recordings: list[Recording], review: Review, progress: Callable[[float], None]) -> Iterator[Note]:
    def attempt(recording: Recording) -> tuple[list[Note], list[str]]:
        notes, faults = list[Note](), list[str]()
        try:
            notes = listen(recording, faults.append)
        except SamplerError as error:
            faults = [str(error)]
        return notes, [fault.removeprefix(f"{recording.tracks[0].path.absolute()}: ") for fault in faults]

    pool = thread_pool(cores())
    try:
        for done, (notes, faults) in enumerate(pool.map(attempt, recordings)):
            if notes:
                review.doubts += [(recordings[done].name, fault) for fault in faults]
            else:
                review.leave_out([recordings[done].name], faults[0])
            yield from notes
            progress((done + 1) / len(recordings))
    finally:
        pool.shutdown(cancel_futures=True)


def _names(families: list[Family], folder: str) -> Iterator[str]:
    """The last folder's, with the ones above it where that is needed."""
    lasts = Counter(place[-1:] for place in {family.place for family in families})
    taken = Counter[str]()
    for family in families:
        place = family.place if lasts[family.place[-1:]] > 1 else family.place[-1:]
        name = " ".join([*place, family.title]).strip() or folder
        name += " drums" * (family.drums and any(f.place == family.place and not f.drums for f in families))
        taken[name.casefold()] += 1
        yield f"{name} {taken[name.casefold()]}" if taken[name.casefold()] > 1 else name


def _programs(families: list[Family]) -> list[int | None]:
    """Those of their names, or else free ones. If no name gives one, the largest plays all the rest."""
    ranked = sorted(range(len(families)), key=lambda n: -len(families[n].notes))
    kits, melodic = [n for n in ranked if families[n].drums], [n for n in ranked if not families[n].drums]
    found = dict(zip(kits, (None, *range(1, 128)), strict=False))
    named: dict[int | None, int] = {}
    for n in melodic if melodic[1:] or (kits and any(families[n].place for n in melodic)) else ():
        names = (families[n].title, *reversed(families[n].place), families[n].notes[0].label.title)
        if (program := next((p for p in map(named_program, names) if p is not None), None)) is not None:
            named.setdefault(program, n)
    free = [p for p in (0 if named else None, *range(127, 0, -1)) if p not in named]
    found |= {n: program for program, n in named.items()}
    found |= dict(zip([n for n in melodic if n not in found], free, strict=False))
    return [found.get(n, 127) for n in range(len(families))]
