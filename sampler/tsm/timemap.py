"""Time maps and pitch curves: when each moment of the input is to be heard, and how far transposed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sampler.dsp import Floats
from sampler.errors import SamplerError, check_range
from sampler.io.files import PathLike
from sampler.io.tables import read_table

MAX_SEMITONES = 60


@dataclass(frozen=True)
class TimeMap:
    """Moment `input_s[i]` is heard at `output_s[i]`, with straight lines between.

    The map starts at (0, 0), written or not. Audio after the last point keeps its speed.
    """

    input_s: Sequence[float]
    output_s: Sequence[float]

    def __post_init__(self) -> None:
        if np.ndim(self.input_s) != 1 or np.shape(self.input_s) != np.shape(self.output_s):
            raise SamplerError("a time map needs two lists of equal length: input times and output times")
        points = [(float(a), float(b)) for a, b in zip(self.input_s, self.output_s, strict=True)]
        _check({f"time map point {number}": point for number, point in enumerate(points, 1)})
        if points[:1] != [(0, 0)]:
            points.insert(0, (0.0, 0.0))
        object.__setattr__(self, "input_s", tuple(point[0] for point in points))
        object.__setattr__(self, "output_s", tuple(point[1] for point in points))

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """A text file with an input time and an output time, in seconds, on each line.

        A header that names the output first turns the columns round.
        """
        header, rows = read_table(path, 2)
        first = bool(re.search(r"(?i)(\bout|target|dest).*[\W_](in|source|src)(put)?(\b|_)", header))
        points = {f"{path}:{line}": (row[first], row[not first]) for line, row in rows.items()}
        _check(points)
        return cls(*zip(*points.values(), strict=True))


def _check(points: dict[str, tuple[float, float]]) -> None:
    before = (0.0, 0.0)
    for index, (where, point) in enumerate(points.items()):
        rises = before[0] < point[0] < np.inf and before[1] < point[1] < np.inf
        if not rises and (index or point != before):
            raise SamplerError(
                f"{where}: both times must increase, but ({point[0]:g}, {point[1]:g}) "
                f"follows ({before[0]:g}, {before[1]:g})"
            )
        before = point


def as_curve(semitones: ArrayLike) -> Floats:
    """Rows of a time in seconds and the semitones at that time, from those or from one number."""
    wanted = "semitones must be a number, or a curve of (seconds, semitones) rows"
    try:
        curve = np.array(semitones, np.float64)
    except (TypeError, ValueError):
        raise SamplerError(wanted) from None
    if not curve.ndim:
        check_range("semitones", float(curve), -MAX_SEMITONES, MAX_SEMITONES)
        return np.array([[0.0, curve]])
    if curve.shape[1:] != (2,) or not len(curve):
        raise SamplerError(f"{wanted}, not an array shaped {curve.shape}")
    return _checked_curve({f"curve point {number}": row for number, row in enumerate(curve.tolist(), 1)})


def read_curve(path: PathLike) -> Floats:
    """A text file with a time in seconds and semitones on each line.

    A header that names the semitones first turns the columns round.
    """
    header, rows = read_table(path, 2)
    turned = re.search(r"(?i)(semit|pitch|shift|transp).*[\W_](time|sec|t\b|s\b)", header)
    return _checked_curve({f"{path}:{line}": row[::-1] if turned else row for line, row in rows.items()})


def _checked_curve(points: dict[str, list[float]]) -> Floats:
    before = 0.0
    for where, (time_s, semitones) in points.items():
        if not before <= time_s < np.inf:
            raise SamplerError(
                f"{where}: the times must run forward from 0, but {time_s:g} follows {before:g}"
            )
        check_range(f"{where}: semitones", semitones, -MAX_SEMITONES, MAX_SEMITONES)
        before = time_s
    return np.array(list(points.values()))
