"""The one way that per-sample loops are compiled.

numba turns a kernel into machine code once. Later runs load that code and call it without numba, which would
take longer to import than a short song takes to render.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import TypeVar, cast, get_args

import numpy as np

from sampler.errors import log
from sampler.threads import hold_across_fork

Function = TypeVar("Function", bound=Callable[..., object])

cache_miss_hooks: list[Callable[[], None]] = []
"""Each is called once, when a kernel is found wanting, and may have other processes compile it."""

_Results = ctypes.c_double * 3
_lock = threading.RLock()
hold_across_fork(lambda: _lock)


Kinds = tuple[object, ...]
"""For each argument: `int` or `float`; an array's type, dimensions and whether it is contiguous; a named
tuple's class and its members' kinds; or `list` and the kind of all its arrays."""


def kernel(function: Function) -> Function:
    """A loop over numbers, arrays, lists of arrays and named tuples. It runs without the interpreter's lock.

    It makes no arrays, uses no negative index, and gives Python up to three numbers. Its sums may be
    reordered. Each new combination of argument types compiles again, so callers keep theirs fixed.
    """
    return cast(Function, update_wrapper(Kernel(function), function))


class Kernel:
    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        self._entries: dict[Kinds, Callable[..., int]] = {}
        self._returns = function.__annotations__["return"]

    def __call__(self, *arguments: object) -> object:
        leaves: list[object] = []
        kinds = _flatten(arguments, leaves)
        entry = self._entries.get(kinds) or self._load(kinds, leaves)
        if entry(results := _Results(), *leaves):
            raise IndexError(f"{self.function.__name__} has left its arrays")
        if members := get_args(self._returns):
            return tuple(member(result) for member, result in zip(members, results, strict=False))
        return self._returns and self._returns(results[0])

    def _load(self, kinds: Kinds, leaves: list[object]) -> Callable[..., int]:
        from sampler.jit.cache import Code

        with _lock:
            code = Code(self.function, kinds)
            if not code.read():
                _announce(code.can_be_kept)
                while cache_miss_hooks and code.can_be_kept:
                    cache_miss_hooks.pop()()
                if not code.read():
                    from sampler.jit.compiler import compiled

                    code.write(*compiled(self, kinds, code.name))
            words = [_C_TYPES.get(type(leaf), ctypes.py_object) for leaf in leaves]
            entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *words)(code.address())
            return self._entries.setdefault(kinds, entry)


_C_TYPES: dict[type, type] = {int: ctypes.c_int64, float: ctypes.c_double}


def _flatten(values: tuple[object, ...], leaves: list[object]) -> Kinds:
    kinds: list[object] = []
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
            leaves.append(value)
        elif isinstance(value, tuple):
            kinds.append((type(value), _flatten(value, leaves)))
        elif isinstance(value, list):
            (member,) = set(_flatten(tuple(value), []))
            kinds.append((list, member))
            leaves.append(np.fromiter(value, object, len(value)))
        else:
            kinds.append(kind := float if isinstance(value, (float, np.floating)) else int)
            leaves.append(kind(cast(float, value)))
    return tuple(kinds)


@cache
def _announce(kept: bool) -> None:
    when = "this happens once" if kept else "set NUMBA_CACHE_DIR to a writable folder to do it only once"
    log.info(f"compiling the audio loops, which takes some seconds; {when}")
