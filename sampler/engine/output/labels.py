"""The notes as they sounded, as records or as CSV."""

import csv
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from sampler.engine.plan.planner import Plan
from sampler.engine.plan.regions import per_voice
from sampler.engine.plan.triggers import control_at
from sampler.engine.voice.records import NEVER
from sampler.errors import Warn, one_line
from sampler.io.files import PathLike
from sampler.io.writing import replacing
from sampler.midi import Control
from sampler.song import Song
from sampler.song.model import Notes

COLUMNS = ("start_s", "end_s", "key", "velocity", "channel", "instrument", "program", "drums", "track")


def played_notes(song: Song, plan: Plan) -> Notes:
    """A note begins on its exact sample. It ends when it is released, cut off or slurred from.

    Its key is the one nearest to its tuning, without bends. Key switches, and notes that nothing plays,
    are left out.
    """
    voices = plan.voices[plan.voices["note"] < len(song.notes)]
    written = np.rint(song.notes.end_s * plan.rate)[voices["note"]]
    ignores_off = (voices["off"] == NEVER) | per_voice(
        plan.regions, voices["region"], lambda r: r.zone.is_release
    )
    ends = np.where(ignores_off, written, voices["off"])
    for name in ("cut", "silenced", "slur"):
        ends = np.minimum(ends, voices[name])
    latest = np.full(len(song.notes), -1.0)
    np.maximum.at(latest, voices["note"], ends)
    titles = np.empty(len(song.notes), object)
    for part in plan.parts:
        titles[part.which] = part.instrument.title

    heard = latest >= 0
    notes = song.notes[heard]
    starts = np.rint(notes["start_s"] * plan.rate)
    patches = np.array(song.patches, np.int16).reshape(-1, 3)[notes["patch"]]
    columns = [starts / plan.rate, np.clip(latest[heard], starts, plan.frames) / plan.rate]
    cents = notes["tune_cents"] + control_at(song, Control.TUNING, notes["channel"], notes["start_s"])
    keys = notes["key"] + np.rint(cents / 100).astype(np.int16) * (patches[:, 2] == 0)
    columns += [keys, notes["velocity"], notes["channel"], titles[heard].astype(str)]
    columns += [patches[:, 0], patches[:, 2] > 0, notes["track"]]
    return np.rec.fromarrays(
        columns, [(name, column.dtype) for name, column in zip(COLUMNS, columns, strict=True)]
    )


def write_labels(path: PathLike, notes: Notes, warn: Warn, ours: bool | None = None) -> None:
    _write(path, chain([COLUMNS], _rows(notes)), warn, ours)


def write_all_labels(
    path: Path, songs: Mapping[str, Callable[[], Notes]], others: Container[str], warn: Warn
) -> None:
    """One table for many outputs. The rows that it has for `others` stay."""
    header, old = [*COLUMNS, "output"], list[list[str]]()
    with suppress(OSError, csv.Error), path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = csv.reader(file)
        old = [row for row in rows if row and row[-1] in others] if next(rows, None) == header else []
    new = ([*row, as_text(name)] for name, notes in songs.items() for row in _rows(notes()))
    _write(path, chain([header], old, new), warn)


def _rows(notes: Notes) -> Iterator[list[object]]:
    for start_s, end_s, key, velocity, channel, title, program, drums, track in notes.tolist():
        yield [
            f"{start_s:.6f}",
            f"{end_s:.6f}",
            key,
            velocity,
            channel,
            as_text(title),
            program,
            int(drums),
            track,
        ]


def _write(path: PathLike, rows: Iterable[Iterable[object]], warn: Warn, ours: bool | None = None) -> None:
    with (
        replacing(path, warn, ours=ours) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerows(rows)


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does, also after a separator of its own."""
    name = one_line(name).replace("\t", " ").replace(";", ",")
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
