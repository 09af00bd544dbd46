"""The notes as they sounded, as records or as CSV."""

import csv
from collections.abc import Iterable

import numpy as np

from sampler.engine.plan.planner import Plan
from sampler.engine.plan.regions import of_regions
from sampler.engine.voice.records import NEVER
from sampler.errors import Warn, one_line
from sampler.io.files import PathLike
from sampler.io.writing import replacing
from sampler.song import Song
from sampler.song.model import Notes

COLUMNS = ("start_s", "end_s", "key", "velocity", "channel", "instrument", "program", "drums", "track")


def sounded(song: Song, plan: Plan) -> Notes:
    """A note begins on its exact sample. It ends when it is released, cut off or slurred from.

    Key switches, and notes that nothing plays, are left out.
    """
    voices = plan.voices[plan.voices["note"] < len(song.notes)]
    written = np.rint(song.notes.end_s * plan.rate)[voices["note"]]
    ignores_off = (voices["off"] == NEVER) | of_regions(
        plan.regions, voices["region"], lambda r: r.zone.releases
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
    columns += [notes["key"], notes["velocity"], notes["channel"], titles[heard].astype(str)]
    columns += [patches[:, 0], patches[:, 2] > 0, notes["track"]]
    return np.rec.fromarrays(
        columns, [(name, column.dtype) for name, column in zip(COLUMNS, columns, strict=True)]
    )


def write_labels(
    path: PathLike, songs: Iterable[tuple[str, Notes]], warn: Warn, *, named: bool = False
) -> None:
    """If `named`, each row ends with its song's name."""
    with replacing(path, warn) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(COLUMNS + ("output",) * named)
        for name, notes in songs:
            for start_s, end_s, key, velocity, channel, title, program, drums, track in notes.tolist():
                row = [f"{start_s:.6f}", f"{end_s:.6f}", key, velocity, channel, _as_text(title)]
                table.writerow([*row, program, int(drums), track] + [_as_text(name)] * named)


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does, also after a separator of its own."""
    name = one_line(name).replace("\t", " ").replace(";", ",")
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
