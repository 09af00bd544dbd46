"""Running kernels through numba's public `njit`, for when our own compiler fails.

The audio is the same. The first run compiles for several times as long, and every run has to import numba.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba.typed import List

from sampler.jit import simd_lowering
from sampler.jit.cache import source_hash
from sampler.jit.source import FASTMATH, KernelSource, scalar_type

simd_lowering.register()
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": FASTMATH}


def compile_with_njit(kernel: KernelSource) -> Callable[..., object]:
    """Return a function that runs the kernel through `njit`, and keeps its code in numba's own cache."""
    dispatcher = _dispatcher(kernel)
    with suppress(RuntimeError):  # numba has no folder that it can write to.
        dispatcher = numba.njit(cache=True, **_OPTIONS)(dispatcher.py_func)
    return lambda *arguments: dispatcher(*map(_converted, arguments))


@cache
def _dispatcher(kernel: KernelSource) -> Any:
    """Return the kernel as an `njit` function that calls the `njit` versions of other kernels."""
    code, names = kernel.function.__code__, kernel.function.__globals__
    callees = {n: _dispatcher(names[n]) for n in code.co_names if isinstance(names.get(n), KernelSource)}
    function = FunctionType(code, names | callees)
    # numba's cache would not notice a change in another file, so the hash is made part of the name.
    function.__qualname__ += f"_{source_hash(function.__module__):08x}"
    return numba.njit(**_OPTIONS)(function)


def _converted(value: Any) -> object:
    """Convert a kernel argument for numba's `njit`: numbers to 64 bits, and lists to typed lists."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        return cast(Any, value)._make(map(_converted, value))
    return List(value) if isinstance(value, list) else scalar_type(value)(value)
