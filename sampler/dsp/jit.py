"""The one way that per-sample loops are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from sampler.errors import log

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs.

    Each new combination of argument types compiles again, so callers keep theirs fixed.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so need not count references to the many slices that it takes."""
    return kernel(function, _nrt=False)


@cache
def _announce() -> None:
    log.info("compiling the audio loops; this happens once and takes some seconds")


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("sampler."):
            _announce()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
