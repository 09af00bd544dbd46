"""The log of a batch, from which a later run can tell which songs are done."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from sampler.errors import Warn
from sampler.io.writing import check_output, file_lock, write_text

LOG_NAME = "render-log.jsonl"
FORMAT = 1  # the version of the layout of a row
Row = dict[str, Any]
"""One line of the log, which says how the render of one song went."""


class BatchLog:
    """A JSON Lines file in a batch's output folder, with a row for each output.

    `rows` holds the latest row for each output, as it was when the log was opened. Several batches may share
    one log, so the file is locked whenever it is used.
    """

    def __init__(self, folder: Path, warn: Warn) -> None:
        self._path, self._warn = folder / LOG_NAME, warn
        check_output(self._path)
        with file_lock(self._path):
            self.rows = self._read(warn)

    def _read(self, warn: Warn) -> dict[str, Row]:
        """Return the latest row for each output in the log, and warn of each line that is damaged."""
        rows = {}
        with suppress(FileNotFoundError), self._path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                try:
                    if line.strip():
                        row = json.loads(line)
                        rows[str(row["output"])] = row
                except (ValueError, KeyError, TypeError):
                    warn(f"{self._path}:{number}: dropped a damaged row; its song is rendered again")
        return rows

    def append(self, row: Row) -> None:
        """Add a row to the end of the log.

        The line break comes before the row, so that an earlier row that was cut short cannot damage this one.
        """
        with file_lock(self._path), self._path.open("a", encoding="utf-8") as file:
            file.write("\n" * bool(file.tell()) + json.dumps(row))

    def compact(self) -> None:
        """Rewrite the log with only the latest row for each output, whichever batch wrote that row."""
        with file_lock(self._path):
            if rows := self._read(lambda _: None):
                text = "".join(json.dumps(row) + "\n" for _, row in sorted(rows.items()))
                write_text(self._path, text, self._warn)
