"""The curves that a user gives to `stretch` and `shift`: time maps and pitch curves, and their files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sampler.dsp import Floats
from sampler.dsp.arrays import as_floats
from sampler.errors import SamplerError, check_range
from sampler.io.files import PathLike
from sampler.io.tables import read_table

MAX_SEMITONES = 60  # The largest pitch shift is five octaves; a judgement.


@dataclass(frozen=True)
class TimeMap:
    """A time map for `stretch`, which says when each moment of the input is heard in the output.

    Input time `input_s[i]` is heard at `output_s[i]`, and straight lines join these anchor points. The map
    starts at (0, 0), which is added if it is not given. Audio after the last point keeps its speed.

    Parameters
    ----------
    input_s : sequence of float
        Times in the input, in seconds. Each must be later than the one before.
    output_s : sequence of float
        The times in the output at which they are heard, in seconds. Each must be later than the one before.

    Raises
    ------
    SamplerError
        If the two sequences differ in length, or if either does not increase.

    Examples
    --------
    Play the first half second at half speed, and the next at double speed:

    >>> import sampler
    >>> sampler.TimeMap([0.5, 1.0], [1.0, 1.25])
    TimeMap(input_s=(0.0, 0.5, 1.0), output_s=(0.0, 1.0, 1.25))
    """

    input_s: Sequence[float]
    output_s: Sequence[float]

    def __post_init__(self) -> None:
        wanted = "a time map needs two lists of numbers, of equal length: input times and output times"
        input_s, output_s = as_floats(self.input_s, wanted), as_floats(self.output_s, wanted)
        if input_s.ndim != 1 or input_s.shape != output_s.shape:
            raise SamplerError(wanted)
        points = list(zip(input_s.tolist(), output_s.tolist(), strict=True))
        _check_increasing({f"time map point {number}": point for number, point in enumerate(points, 1)})
        if points[:1] != [(0, 0)]:
            points.insert(0, (0.0, 0.0))
        object.__setattr__(self, "input_s", tuple(point[0] for point in points))
        object.__setattr__(self, "output_s", tuple(point[1] for point in points))

    @classmethod
    def read(cls, path: PathLike) -> Self:
        r"""Read a time map from a text file that has an input time and an output time on each line.

        Parameters
        ----------
        path : str or path
            The file. Its times are in seconds. Spaces, tabs, commas or semicolons may separate the columns.
            A header, `#` comments and decimal commas are accepted. If the header names the output first,
            the columns are read in that order.

        Returns
        -------
        TimeMap
            The map, starting at (0, 0).

        Raises
        ------
        SamplerError
            If the file cannot be read, a line does not hold two numbers, or the times do not increase.

        Examples
        --------
        >>> import sampler
        >>> from pathlib import Path
        >>> _ = Path("map.csv").write_text("input,output\n0.5,1\n2,2.25\n")
        >>> sampler.TimeMap.read("map.csv")
        TimeMap(input_s=(0.0, 0.5, 2.0), output_s=(0.0, 1.0, 2.25))
        """
        header, rows = read_table(path, 2)
        swapped = bool(re.search(r"(?i)(\bout|target|dest).*[\W_](in|source|src)(put)?(\b|_)", header))
        points = {f"{path}:{line}": (row[swapped], row[not swapped]) for line, row in rows.items()}
        _check_increasing(points)
        return cls(*zip(*points.values(), strict=True))


def _check_increasing(points: dict[str, tuple[float, float]]) -> None:
    """Raise `SamplerError` unless both times increase from each anchor point to the next, starting at (0, 0).

    Each point's key says where it was written, for the message.
    """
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
    """Return a checked pitch curve with rows of (seconds, semitones), given such rows or one number."""
    wanted = "semitones must be a number, or a curve of (seconds, semitones) rows"
    curve = as_floats(semitones, wanted)
    if not curve.ndim:
        check_range("semitones", float(curve), -MAX_SEMITONES, MAX_SEMITONES)
        return np.array([[0.0, curve]])
    if curve.shape[1:] != (2,) or not len(curve):
        raise SamplerError(f"{wanted}, not an array shaped {curve.shape}")
    return _make_curve({f"curve point {number}": row for number, row in enumerate(curve.tolist(), 1)})


def read_curve(path: PathLike) -> Floats:
    """Read a pitch curve from a text file, and return its rows of (seconds, semitones).

    If the header names the semitones first, the columns are read in that order.
    """
    header, rows = read_table(path, 2)
    swapped = re.search(r"(?i)(semit|pitch|shift|transp).*[\W_](time|sec|t\b|s\b)", header)
    return _make_curve({f"{path}:{line}": row[::-1] if swapped else row for line, row in rows.items()})


def _make_curve(points: dict[str, list[float]]) -> Floats:
    """Return the points of a pitch curve as an array, after checking their order and their range.

    Each point's key says where it was written, for the message of a `SamplerError`.
    """
    before = 0.0
    for where, (time_s, semitones) in points.items():
        if not before <= time_s < np.inf:
            raise SamplerError(
                f"{where}: the times must run forward from 0, but {time_s:g} follows {before:g}"
            )
        check_range(f"{where}: semitones", semitones, -MAX_SEMITONES, MAX_SEMITONES)
        before = time_s
    return np.array(list(points.values()))
