"""The labels of a render: its notes as they sounded, as records or as a CSV file."""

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


def list_played_notes(song: Song, plan: Plan) -> Notes:
    """Return the notes of a song as they sound in a render, as records with the fields in `COLUMNS`.

    A note begins on its exact sample. It ends when it is released or cut off, or when a slur leads away from
    it. Its key is the one nearest to its tuning, without pitch bends. Key switches, and notes that no zone
    plays, are left out.
    """
    voices = plan.voices[plan.voices["note"] < len(song.notes)]
    written_ends = np.rint(song.notes.end_s * plan.rate)[voices["note"]]
    is_release = per_voice(plan.regions, voices["region"], lambda region: region.zone.is_release)
    ignores_off = (voices["off"] == NEVER) | is_release
    ends = np.where(ignores_off, written_ends, voices["off"])
    for name in ("choked", "silenced", "slur"):
        ends = np.minimum(ends, voices[name])
    # A note ends with the last of its voices. A note that has no voice keeps the -1.
    note_ends = np.full(len(song.notes), -1.0)
    np.maximum.at(note_ends, voices["note"], ends)
    titles = np.empty(len(song.notes), object)
    for part in plan.parts:
        titles[part.note_indices] = part.instrument.title

    was_played = note_ends >= 0
    notes = song.notes[was_played]
    starts = np.rint(notes["start_s"] * plan.rate)
    patches = plan.patches[was_played]
    columns = [starts / plan.rate, np.clip(note_ends[was_played], starts, plan.frames) / plan.rate]
    programs, is_drum = patches[:, 0], patches[:, 2] > 0
    cents = notes["tune_cents"] + control_at(song, Control.TUNING, notes["channel"], notes["start_s"])
    keys = notes["key"] + np.rint(cents / 100).astype(np.int16) * ~is_drum
    columns += [keys, notes["velocity"], notes["channel"], titles[was_played].astype(str)]
    columns += [programs, is_drum, notes["track"]]
    return np.rec.fromarrays(
        columns, [(name, column.dtype) for name, column in zip(COLUMNS, columns, strict=True)]
    )


def write_labels(path: PathLike, notes: Notes, warn: Warn, is_own_file: bool | None = None) -> None:
    """Write the played notes of one song to a CSV file.

    `is_own_file` says whether an existing file may be replaced without a backup. If it is None, that file's
    header decides.
    """
    _write_csv(path, chain([COLUMNS], _format_rows(notes)), warn, is_own_file)


def write_batch_labels(
    path: Path, songs: Mapping[str, Callable[[], Notes]], kept_outputs: Container[str], warn: Warn
) -> None:
    """Write the played notes of many songs to one CSV file, with a column that names each song's output.

    `songs` maps each output's name to a function that returns its notes. If the file exists, its rows for
    `kept_outputs` are kept.
    """
    header, old_rows = [*COLUMNS, "output"], list[list[str]]()
    with suppress(OSError, csv.Error), path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = csv.reader(file)
        old_rows = (
            [row for row in rows if row and row[-1] in kept_outputs] if next(rows, None) == header else []
        )
    new_rows = ([*row, escape_cell(name)] for name, notes in songs.items() for row in _format_rows(notes()))
    _write_csv(path, chain([header], old_rows, new_rows), warn)


def _format_rows(notes: Notes) -> Iterator[list[object]]:
    for start_s, end_s, key, velocity, channel, title, program, drums, track in notes.tolist():
        yield [
            f"{start_s:.6f}",
            f"{end_s:.6f}",
            key,
            velocity,
            channel,
            escape_cell(title),
            program,
            int(drums),
            track,
        ]


def _write_csv(
    path: PathLike, rows: Iterable[Iterable[object]], warn: Warn, is_own_file: bool | None = None
) -> None:
    with (
        replacing(path, warn, ours=is_own_file) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerows(rows)


def escape_cell(name: str) -> str:
    """Return a name in a form that a spreadsheet will not run as a formula when it reads it from a CSV file.

    A spreadsheet may also start a new cell at a tab or a semicolon, so those are replaced.
    """
    name = one_line(name).replace("\t", " ").replace(";", ",")
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
