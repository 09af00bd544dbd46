"""Columns of numbers in text files, as editors and spreadsheets save them."""

import math
import re
import unicodedata
from typing import NamedTuple

from sampler.errors import SamplerError, log
from sampler.io.files import PathLike
from sampler.io.text import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MEANT_AS_A_NUMBER = re.compile(r"(?i)[-+.]?[0-9]|#|(nan|inf|n/a)\b")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's errors begin with # too


class Table(NamedTuple):
    header: str
    rows: dict[int, list[float]]  # by line number


def read_table(path: PathLike, columns: int) -> Table:
    """Headers, comments, any common separator and decimal commas will do."""
    rows: dict[int, list[float]] = {}
    marks: dict[str, int] = {}
    headers: dict[int, str] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = unicodedata.normalize("NFKC", line).replace("−", "-")
        line = _COMMENT.sub("", line).strip()
        cells = _split(line, columns)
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
        marks |= {mark: number for mark in ".," if any(mark in cell for cell in cells)}
    if len(marks) == 2:
        raise SamplerError(
            f"{path}:{marks[',']}: a comma here, and a point on line {marks['.']}, could each be "
            "a decimal mark or a thousands separator; use one decimal mark and no separator"
        )
    if not rows:
        raise SamplerError(f"{path}: holds no numbers")
    if len(headers) > 1:
        log.warning(f"{path}: took lines {min(headers)} to {max(headers)} for a header")
    return Table(headers[max(headers)] if headers else "", rows)


def _split(line: str, columns: int) -> list[str]:
    """The cells by the first separator that gives the right count. Quotes keep a cell together."""
    attempts = []
    for separator in (r";|", r"\s", r",", r";|\s,"):
        cells = [a or b for a, b in re.findall(rf'"([^"]*)"|([^"{separator}]+)', line)]
        cells = [cell.strip(" \t'") for cell in cells if cell.strip(" \t,;")]
        if len(cells) == columns and all(_NUMBER.fullmatch(c) and c[-1] != "," for c in cells):
            return cells
        attempts.append(cells)
    return attempts[-1]
