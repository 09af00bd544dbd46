"""The one way that per-sample loops are compiled.

It leans on numba's private methods to start sooner, and on its public ones where those are not as expected.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from sampler.errors import log
from sampler.threads import hold_across_fork

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_PACKAGE = Path(__file__).parents[1]


def _private(module: str, name: str) -> object:
    return getattr(sys.modules.get(f"numba.core.{module}"), name, None)


def _compiled(function: Function, fastmath: set[str], **private: bool) -> Function:
    known = {
        name: value for name, value in private.items() if hasattr(_private("cpu", "CPUTargetOptions"), name)
    }
    return cast(Function, numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **known)(function))


def kernel(function: Function, fastmath: set[str] = _REORDER, **private: bool) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs.

    Each new combination of argument types compiles again, so callers keep theirs fixed.
    """
    compiled = _compiled(function, fastmath, no_cfunc_wrapper=True, **private)
    with suppress(Exception):  # neither the installation nor the user's cache folder may be writable
        getattr(compiled, "enable_caching", lambda: None)()
    if all(hasattr(stock := getattr(compiled, "_cache", None), name) for name in ("load_overload", "flush")):
        vars(compiled)["_cache"] = _Cache(stock, function.__module__)
    return compiled


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so need not count references to the many slices that it takes."""
    return kernel(function, _nrt=False)


def subkernel(function: Function) -> Function:
    """A lean kernel for other kernels alone: it compiles sooner, but calling it from Python crashes."""
    return _compiled(function, _REORDER, no_cfunc_wrapper=True, _nrt=False, no_cpython_wrapper=True)


def ordered_kernel(function: Function) -> Function:
    """A lean kernel whose sums keep the order in which they are written."""
    return kernel(function, {"contract"}, _nrt=False)


class _Cache:
    """Around numba's own. One that is damaged or full costs a compilation, and nothing more."""

    def __init__(self, stock: Any, module: str) -> None:
        self._stock = stock
        if key := getattr(stock, "_index_key", None):
            # numba watches only a kernel's own file, but the code holds imported kernels and constants too.
            stock._index_key = lambda *words: (key(*words), _dates(module), numba.config.BOUNDSCHECK)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stock, name)

    def load_overload(self, signature: object, context: object) -> object:
        found = None
        try:
            # numba's own loads its whole compiler first, and scipy: half a second that ready code can skip.
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            found = self._stock._load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                try:
                    found = self._stock.load_overload(signature, context)
                except Exception:
                    self._stock.flush()
        if found is None:
            _announce(bool(getattr(self._stock, "cache_path", None)))
        return found

    def save_overload(self, *words: object) -> None:
        with suppress(Exception):
            self._stock.save_overload(*words)


@cache
def _dates(module: str) -> tuple[float, ...]:
    folder = Path(str(sys.modules[module].__file__)).parent
    in_engine = module.startswith("sampler.engine")
    shared = ["dsp/*.py", "midi.py"] + ["engine/voice/*.py", "bank/params.py"] * in_engine
    files = {*folder.glob("*.py"), *(file for pattern in shared for file in _PACKAGE.glob(pattern))}
    return tuple(file.stat().st_mtime for file in sorted(files))


@cache
def _announce(cached: bool) -> None:
    when = "this happens once" if cached else "set NUMBA_CACHE_DIR to a writable folder to do it only once"
    log.info(f"compiling the audio loops, which takes some seconds; {when}", extra={"cached": cached})


# A process that is forked while another thread compiles or loads a loop would wait for that thread for ever.
hold_across_fork(lambda: _private("compiler_lock", "global_compiler_lock"))
