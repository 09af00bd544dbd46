"""Sixteen float32 numbers at a time, for the loops that LLVM would not vectorise well by itself.

These work only inside kernels; `vectors.py` gives their instructions. An array must be contiguous, and `at`
counts through all its dimensions.
"""

import math
from typing import Protocol

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit import kernel

WIDTH = 16


class Lanes(Protocol):
    """A number stands for lanes that all hold it."""

    def __add__(self, other: "Lanes | float | np.float32") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float | np.float32") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float | np.float32") -> "Lanes": ...
    def __getitem__(self, lane: int) -> np.float32: ...


def load(array: Audio, at: int) -> Lanes:
    raise NotImplementedError


def store(array: Audio, at: int, lanes: Lanes) -> None:
    raise NotImplementedError


def prefetch(array: Audio, at: int) -> None:
    """Start bringing that place into the cache. It may lie outside the array."""
    raise NotImplementedError


def counting() -> Lanes:
    """0, 1, 2 and so on."""
    raise NotImplementedError


def paired(a: Lanes, b: Lanes) -> Lanes:
    """The sums of neighbouring lanes: eight of `a`, then eight of `b`."""
    raise NotImplementedError


def halves(a: Lanes, b: Lanes) -> Lanes:
    """The first eight of `a`, then the first eight of `b`."""
    raise NotImplementedError


def delayed(before: Lanes, lanes: Lanes, steps: int) -> Lanes:
    """`lanes` moved up by a constant number of `steps`, with the last of those `before` moving in."""
    raise NotImplementedError


def filled(value: float | np.float32) -> Lanes:
    raise NotImplementedError


@kernel
def row_sums(rows: Audio) -> Lanes:
    """Of a square of `WIDTH` rows."""
    return paired(
        paired(_four_rows(rows, 0), _four_rows(rows, 4)), paired(_four_rows(rows, 8), _four_rows(rows, 12))
    )


@kernel
def _four_rows(rows: Audio, first: int) -> Lanes:
    at = first * WIDTH
    return paired(
        paired(load(rows, at), load(rows, at + WIDTH)),
        paired(load(rows, at + 2 * WIDTH), load(rows, at + 3 * WIDTH)),
    )


def aligned_zeros(*shape: int) -> Audio:
    """For Python: an array that begins on a cache line, from which lanes load twice as fast."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH, np.float32)
    first = -room.ctypes.data // room.itemsize % WIDTH
    return room[first : first + size].reshape(shape)
