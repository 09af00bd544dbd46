"""Time maps: when each moment of the input is to be heard."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sampler.errors import SamplerError
from sampler.io.files import PathLike
from sampler.io.tables import read_table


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
