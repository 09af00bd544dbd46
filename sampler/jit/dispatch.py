"""The `@kernel` decorator, which finds or makes the machine code for a call and runs it."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from importlib import import_module
from typing import ClassVar, TypeVar, cast, get_args

from sampler.errors import SamplerError, log
from sampler.jit.source import KernelSource, Signature, flatten_arguments, is_set
from sampler.threads import hold_across_fork

Function = TypeVar("Function", bound=Callable[..., object])
Runner = Callable[[tuple[object, ...], list[object]], object]
"""Runs a kernel, given its arguments both as they were passed and flattened."""

cache_miss_hooks: list[Callable[[], None]] = []
"""Hooks that run at the first miss in the kernel cache. The command line uses one to compile all kernels in
parallel."""

_Results = ctypes.c_double * 3
_C_TYPES: dict[type, type] = {int: ctypes.c_int64, float: ctypes.c_double}
_lock = threading.RLock()
hold_across_fork(lambda: _lock)


def kernel(function: Function) -> Function:
    """Mark a function to be compiled to machine code, which runs without Python's global lock.

    A kernel takes numbers, arrays, lists of arrays, and named tuples of those. It may call other kernels. It
    must allocate no arrays, use no negative index, and return at most three numbers to Python. Its sums may
    be reordered. Each new combination of argument types is compiled anew, so callers keep their types fixed.
    """
    if is_set("NUMBA_DISABLE_JIT"):
        from sampler.jit.interpreter import interpreted

        return cast(Function, interpreted(function))
    return cast(Function, update_wrapper(Kernel(function), function))


class Kernel(KernelSource):
    """A function that is compiled, or loaded from the cache, at its first call with each signature."""

    compiler_failed: ClassVar[bool] = False
    """Whether our compiler has failed in this process, so that further kernels go to numba's `njit`."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._runners: dict[Signature, Runner] = {}
        self._return_type = function.__annotations__["return"]

    def __call__(self, *arguments: object) -> object:
        flat: list[object] = []
        signature = flatten_arguments(arguments, flat)
        return (self._runners.get(signature) or self._make_runner(signature, flat))(arguments, flat)

    def _make_runner(self, signature: Signature, flat: list[object]) -> Runner:
        with _lock:
            if signature not in self._runners and not Kernel.compiler_failed:
                try:
                    self._runners[signature] = partial(self._run_native, self._load(signature, flat))
                except Exception as error:  # Any part of numba or llvmlite that it uses may have changed.
                    Kernel.compiler_failed = True
                    log.warning(
                        f"the kernel compiler failed ({_summary(error)}); using numba's njit, which starts "
                        "more slowly; reinstalling this package brings the tested numba and llvmlite"
                    )
            if signature not in self._runners:
                self._runners[signature] = self._njit_runner()
            return self._runners[signature]

    def _njit_runner(self) -> Runner:
        try:
            from sampler.jit.fallback import compile_with_njit
        except (ImportError, OSError) as error:
            raise SamplerError(f"numba cannot be imported ({_summary(error)}); reinstall it") from None
        run = compile_with_njit(self)
        return lambda arguments, _: run(*arguments)

    def _load(self, signature: Signature, flat: list[object]) -> Callable[..., int]:
        """Return the kernel's native entry point, and compile it first if the cache does not hold it."""
        from sampler.jit import machine
        from sampler.jit.cache import CacheEntry, writable_folder

        entry = CacheEntry(self.function, signature, machine.description())
        if not (object_file := entry.read()):
            can_keep = writable_folder() is not None
            _announce_compiling(can_keep)
            while cache_miss_hooks and can_keep:
                cache_miss_hooks.pop()()
            if not (object_file := entry.read()):
                from sampler.jit.compiler import compile_kernel

                entry.write(object_file := compile_kernel(self, signature, entry.name))
        if machine.missing_symbols(object_file):
            import_module("sampler.jit.compiler")  # numba supplies functions that a system's C library lacks.
        c_types = [_C_TYPES.get(type(value), ctypes.py_object) for value in flat]
        return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *c_types)(
            machine.load(object_file, entry.name)
        )

    def _run_native(self, entry_point: Callable[..., int], _: object, flat: list[object]) -> object:
        if entry_point(results := _Results(), *flat):
            raise IndexError(f"{self.function.__name__} used an index outside its arrays")
        if members := get_args(self._return_type):
            return tuple(member(result) for member, result in zip(members, results, strict=False))
        return self._return_type and self._return_type(results[0])


def _summary(error: Exception) -> str:
    first_line = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.200}"


@cache
def _announce_compiling(can_keep: bool) -> None:
    when = "this happens once" if can_keep else "set NUMBA_CACHE_DIR to a writable folder to do it only once"
    log.info(f"compiling the audio loops, which takes some seconds; {when}")
