"""SIMD vectors of sixteen float32 numbers, for loops that LLVM would not vectorise well by itself.

In a compiled kernel, `simd_lowering` replaces each of these functions by vector instructions. The bodies here
define what they do, and run when kernels are interpreted. An array must be contiguous, and a position `at`
counts through all its dimensions, as if it were flattened.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

WIDTH = 16
"""The number of lanes in a vector: 64 bytes, which is one cache line."""

_Array = NDArray[np.float32]
_Operand: TypeAlias = "Vector | float | np.float32"


class Vector:
    """Sixteen float32 numbers, called lanes. In arithmetic, a number stands for a vector full of it."""

    def __init__(self, lanes: _Array) -> None:
        self.lanes = lanes

    def __add__(self, other: _Operand) -> "Vector":
        return Vector(self.lanes + _lanes_of(other))

    def __sub__(self, other: _Operand) -> "Vector":
        return Vector(self.lanes - _lanes_of(other))

    def __mul__(self, other: _Operand) -> "Vector":
        return Vector(self.lanes * _lanes_of(other))

    def __getitem__(self, lane: int) -> np.float32:
        return np.float32(self.lanes[lane])


def _lanes_of(operand: _Operand) -> _Array | np.float32:
    return operand.lanes if isinstance(operand, Vector) else np.float32(operand)


def _view(array: _Array, at: int, size: int = WIDTH) -> _Array:
    if not (array.flags.c_contiguous and 0 <= at <= array.size - size):
        raise IndexError(f"{size} numbers from {at} do not lie within a contiguous array of {array.size}")
    return array.reshape(-1)[at : at + size]


def load(array: _Array, at: int) -> Vector:
    """Return a SIMD vector of the sixteen numbers of `array` that start at position `at`."""
    return Vector(_view(array, at).copy())


def store(array: _Array, at: int, vector: Vector) -> None:
    """Write a vector to the sixteen numbers of `array` that start at position `at`."""
    _view(array, at)[:] = vector.lanes


def prefetch(array: _Array, at: int) -> None:
    """Ask the processor to start loading a position into its cache. It may lie outside the array."""


def broadcast(value: float | np.float32) -> Vector:
    """Return a vector with `value` in every lane."""
    return Vector(np.full(WIDTH, value, np.float32))


def lane_numbers() -> Vector:
    """Return the vector 0, 1, 2, ..., 15."""
    return Vector(np.arange(WIDTH, dtype=np.float32))


def low_halves(a: Vector, b: Vector) -> Vector:
    """Return the first eight lanes of `a`, followed by the first eight of `b`."""
    return Vector(np.concatenate([a.lanes[: WIDTH // 2], b.lanes[: WIDTH // 2]]))


def shift_in(before: Vector, vector: Vector, steps: int) -> Vector:
    """Return `vector` delayed by `steps` lanes, with the last lanes of `before` moving in at the start.

    `steps` must be a constant.
    """
    return Vector(np.concatenate([before.lanes[WIDTH - steps :], vector.lanes[: WIDTH - steps]]))


def row_sums(array: _Array) -> Vector:
    """Return the sum of each row of the 16 by 16 matrix at the start of `array`."""
    return Vector(_view(array, 0, WIDTH * WIDTH).reshape(WIDTH, WIDTH).sum(axis=1))


def aligned_zeros(*shape: int) -> _Array:
    """Allocate a float32 array of zeros that starts on a cache line, from which vectors load twice as fast.

    This one is called from Python, not from kernels.
    """
    size = math.prod(shape)
    padded = np.zeros(size + WIDTH, np.float32)
    first = -padded.ctypes.data // padded.itemsize % WIDTH
    return padded[first : first + size].reshape(shape)
