"""Reading columns of numbers from text files, as editors and spreadsheets save them."""

import math
import re
import unicodedata
from typing import NamedTuple

from sampler.errors import SamplerError, log
from sampler.io.files import PathLike
from sampler.io.text import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MEANT_AS_A_NUMBER = re.compile(r"(?i)[-+.]?[0-9]|#|(nan|inf|n/a)\b")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # Spreadsheet errors such as #REF! are not comments.


class Table(NamedTuple):
    """The rows of numbers that were read from a text file, and the header line above them."""

    header: str  # the last line of text before the numbers, or ""
    rows: dict[int, list[float]]  # by line number, counted from 1


def read_table(path: PathLike, columns: int) -> Table:
    """Read a text file in which each row has `columns` numbers.

    Header lines, comments after "#", decimal commas and any common separator are accepted. A row that is
    malformed or ambiguous raises a `SamplerError` that names its line.
    """
    rows: dict[int, list[float]] = {}
    decimal_marks: dict[str, int] = {}  # the last line on which each of "." and "," was used
    headers: dict[int, str] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = unicodedata.normalize("NFKC", line).replace("−", "-")
        line = _COMMENT.sub("", line).strip()
        cells = _split_cells(line, columns)
        if not cells:
            continue
        is_data = _MEANT_AS_A_NUMBER.match(cells[0]) or re.search(r"[,;\t] ?[-+.]?[0-9][0-9.,]*$", line)
        if not rows and not is_data:
            headers[number] = line
            continue
        if len(cells) != columns or not all(map(_NUMBER.fullmatch, cells)):
            hint = "; with decimal commas, separate the columns by semicolons" if line.count(",") > 1 else ""
            wanted = "one number" if columns == 1 else f"{columns} numbers"
            raise SamplerError(f'{path}:{number}: expected {wanted}, found "{line[:60]}"{hint}')
        rows[number] = [float(cell.replace(",", ".")) for cell in cells]
        if not all(map(math.isfinite, rows[number])):
            raise SamplerError(f"{path}:{number}: a number is too large")
        decimal_marks |= {mark: number for mark in ".," if any(mark in cell for cell in cells)}
    if len(decimal_marks) == 2:
        raise SamplerError(
            f"{path}:{decimal_marks[',']}: a comma here, and a point on line {decimal_marks['.']}, "
            "could each be a decimal mark or a thousands separator; use one decimal mark and no separator"
        )
    if not rows:
        raise SamplerError(f"{path}: holds no numbers")
    if len(headers) > 1:
        log.warning(f"{path}: took lines {min(headers)} to {max(headers)} for a header")
    return Table(headers[max(headers)] if headers else "", rows)


def _split_cells(line: str, columns: int) -> list[str]:
    """Split a line of a table into cells, by the first separator that gives `columns` numbers.

    Double quotes keep a cell together. If no separator fits, the line is split at all of them.
    """
    attempts = []
    for separator in (r";|", r"\s", r",", r";|\s,"):
        cells = [a or b for a, b in re.findall(rf'"([^"]*)"|([^"{separator}]+)', line)]
        cells = [cell.strip(" \t'") for cell in cells if cell.strip(" \t,;")]
        if len(cells) == columns and all(_NUMBER.fullmatch(c) and c[-1] != "," for c in cells):
            return cells
        attempts.append(cells)
    return attempts[-1]
