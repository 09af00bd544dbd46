"""A batch's log: a row for each output. Several batches may share one."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from sampler.errors import Warn
from sampler.io.writing import check_output, file_lock, write_text

LOG_NAME = "render-log.jsonl"
FORMAT = 1
Row = dict[str, Any]


class Log:
    def __init__(self, folder: Path, warn: Warn) -> None:
        self._path, self._warn = folder / LOG_NAME, warn
        check_output(self._path)
        with file_lock(self._path):
            self.rows = self._read(warn)

    def _read(self, warn: Warn) -> dict[str, Row]:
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

    def add(self, row: Row) -> None:
        """After a row that was cut short, it starts a new line."""
        with file_lock(self._path), self._path.open("a", encoding="utf-8") as file:
            file.write("\n" * bool(file.tell()) + json.dumps(row))

    def tidy(self) -> None:
        """Leave the latest row for each output, whichever batch wrote it."""
        with file_lock(self._path):
            if rows := self._read(lambda _: None):
                text = "".join(json.dumps(row) + "\n" for _, row in sorted(rows.items()))
                write_text(self._path, text, self._warn)
