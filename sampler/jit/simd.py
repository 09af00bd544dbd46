"""Sixteen float32 numbers at a time, for the loops that LLVM would not vectorise well by itself.

These work only inside kernels; `vectors.py` gives their instructions. An array must be contiguous, and `at`
counts through all its dimensions.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sampler.jit import kernel

WIDTH = 16
Audio = NDArray[np.float32]


class Vector(Protocol):
    """A number stands for lanes that all hold it."""

    def __add__(self, other: "Vector | float | np.float32") -> "Vector": ...
    def __sub__(self, other: "Vector | float | np.float32") -> "Vector": ...
    def __mul__(self, other: "Vector | float | np.float32") -> "Vector": ...
    def __getitem__(self, lane: int) -> np.float32: ...


def load(array: Audio, at: int) -> Vector:
    raise NotImplementedError


def store(array: Audio, at: int, lanes: Vector) -> None:
    raise NotImplementedError


def prefetch(array: Audio, at: int) -> None:
    """Start bringing that place into the cache. It may lie outside the array."""
    raise NotImplementedError


def lane_numbers() -> Vector:
    """0, 1, 2 and so on."""
    raise NotImplementedError


def pairwise_sums(a: Vector, b: Vector) -> Vector:
    """The sums of neighbouring lanes: eight of `a`, then eight of `b`."""
    raise NotImplementedError


def low_halves(a: Vector, b: Vector) -> Vector:
    """The first eight of `a`, then the first eight of `b`."""
    raise NotImplementedError


def shift_in(before: Vector, lanes: Vector, steps: int) -> Vector:
    """`lanes` moved up by a constant number of `steps`, with the last of those `before` moving in."""
    raise NotImplementedError


def broadcast(value: float | np.float32) -> Vector:
    raise NotImplementedError


@kernel
def row_sums(rows: Audio) -> Vector:
    """Of a square of `WIDTH` rows."""
    return pairwise_sums(
        pairwise_sums(_four_rows(rows, 0), _four_rows(rows, 4)),
        pairwise_sums(_four_rows(rows, 8), _four_rows(rows, 12)),
    )


@kernel
def _four_rows(rows: Audio, first: int) -> Vector:
    at = first * WIDTH
    return pairwise_sums(
        pairwise_sums(load(rows, at), load(rows, at + WIDTH)),
        pairwise_sums(load(rows, at + 2 * WIDTH), load(rows, at + 3 * WIDTH)),
    )


def aligned_zeros(*shape: int) -> Audio:
    """For Python: an array that begins on a cache line, from which lanes load twice as fast."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH, np.float32)
    first = -room.ctypes.data // room.itemsize % WIDTH
    return room[first : first + size].reshape(shape)
