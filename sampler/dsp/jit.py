"""The one way that per-sample loops are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from sampler.errors import log

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_PACKAGE = Path(__file__).parents[1]


def kernel(function: Function, **options: object) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs.

    Each new combination of argument types compiles again, so callers keep theirs fixed.
    """
    compiled = numba.njit(**{**_OPTIONS, "fastmath": _REORDER, **options})(function)
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so need not count references to the many slices that it takes."""
    return kernel(function, _nrt=False)


def subkernel(function: Function) -> Function:
    """A lean kernel for other kernels alone: it compiles sooner, but calling it from Python crashes."""
    return cast(
        Function, numba.njit(**_OPTIONS, fastmath=_REORDER, _nrt=False, no_cpython_wrapper=True)(function)
    )


def ordered_kernel(function: Function) -> Function:
    """A lean kernel whose sums keep the order in which they are written."""
    return kernel(function, _nrt=False, fastmath={"contract"})


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: object, target_context: object) -> object:
        """numba's own loads its whole compiler first, and scipy: half a second that ready code can skip."""
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)

    def _index_key(self, sig: object, codegen: object) -> object:
        """numba watches only a kernel's own file, but the code holds imported kernels and constants too."""
        return super()._index_key(sig, codegen), _dates(self._py_func.__module__), numba.config.BOUNDSCHECK


@cache
def _dates(module: str) -> tuple[float, ...]:
    folder = Path(str(sys.modules[module].__file__)).parent
    shared = ["dsp/*.py", "midi.py"] + ["engine/voice/*.py", "bank/params.py"] * module.startswith(
        "sampler.engine"
    )
    files = {*folder.glob("*.py"), *(file for pattern in shared for file in _PACKAGE.glob(pattern))}
    return tuple(file.stat().st_mtime for file in sorted(files))


@cache
def _announce(cached: bool) -> None:
    when = "this happens once" if cached else "set NUMBA_CACHE_DIR to a writable folder to do it only once"
    log.info(f"compiling the audio loops, which takes some seconds; {when}", extra={"cached": cached})


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, event: event.Event) -> None:
        compiled = event.data["dispatcher"]
        is_subkernel = compiled.targetoptions.get("no_cpython_wrapper")
        if compiled.py_func.__module__.startswith("sampler.") and not is_subkernel:
            _announce(isinstance(compiled._cache, _Cache))

    def on_end(self, event: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
