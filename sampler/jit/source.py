"""What every way of running a kernel shares: its Python source, its argument types, and the settings."""

import os
from collections.abc import Callable
from typing import Any, cast

import numpy as np

FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
"""LLVM's floating-point flags. Reordering sums lets loops vectorise. NaN and infinity keep their meaning."""

Signature = tuple[object, ...]
"""The types of a call's arguments. Each is one of:
- `int` or `float`;
- (dtype, dimensions, whether it is contiguous), for an array;
- (class, the signature of its members), for a named tuple;
- (`list`, the type of all its arrays), for a list of arrays.
"""


class KernelSource:
    """The Python function of a kernel. The compilers recognise a call to another kernel by this class."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def flatten_arguments(values: tuple[object, ...], flat: list[object]) -> Signature:
    """Return the type signature of a kernel's arguments, and append them to `flat` with tuples unpacked."""
    types: list[object] = []
    for value in values:
        if isinstance(value, np.ndarray):
            types.append((value.dtype, value.ndim, value.flags.c_contiguous))
            flat.append(value)
        elif isinstance(value, tuple):
            types.append((type(value), flatten_arguments(value, flat)))
        elif isinstance(value, list):
            (member,) = set(flatten_arguments(tuple(value), []))
            types.append((list, member))
            flat.append(np.fromiter(value, object, len(value)))
        else:
            types.append(kind := scalar_type(value))
            flat.append(kind(cast(float, value)))
    return tuple(types)


def scalar_type(number: object) -> type[float] | type[int]:
    """Return the type as which a number is passed to a kernel: a 64-bit float or a 64-bit integer."""
    return float if isinstance(number, (float, np.floating)) else int


def is_set(variable: str) -> bool:
    """Return whether one of numba's on/off environment variables, such as NUMBA_BOUNDSCHECK, is on."""
    return os.environ.get(variable, "0") not in ("", "0")
