"""A pool of threads that really uses the cores, and lazy attributes that hold no lock."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar, cast

Result = TypeVar("Result")


class lazy(Generic[Result]):
    """A cached property. Python 3.11's own has one lock for a whole class, so its threads wait on each other,
    and a process that is forked meanwhile waits for ever. Here two threads may both work a value out."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, instance: object, _owner: type | None = None) -> Result:
        if instance is None:
            return cast(Result, self)
        return cast(Result, vars(instance).setdefault(self._function.__name__, self._function(instance)))


def _allowed() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def cores() -> int:
    return len(_allowed()) or os.cpu_count() or 1


class _AtOnce(Executor):
    """A pool of one is quicker as no pool at all."""

    def submit(self, function: Callable[..., Result], /, *args: object, **keywords: object) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*args, **keywords))
        return future


def thread_pool(threads: int) -> Executor:
    """With a thread for each core, each stays on its own.

    Threads that hand the interpreter's lock to each other look like one task to Linux, which in a
    virtual machine may then keep them all on one core.
    """
    if threads == 1:
        return _AtOnce()
    free = _allowed() if threads == cores() else []

    def settle() -> None:
        with suppress(OSError, IndexError):
            core = free.pop()
            os.sched_setaffinity(0, {core})

    return ThreadPoolExecutor(threads, initializer=settle)


def hold_across_fork(find_lock: Callable[[], object]) -> None:
    """A fork waits for a library's lock, if it has one, so that the child does not begin with it taken."""
    held: list[Callable[[], None]] = []

    def acquire() -> None:
        if hasattr(lock := find_lock(), "acquire") and hasattr(lock, "release"):
            lock.acquire()
            held.append(lock.release)

    def release() -> None:
        if held:
            held.pop()()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)
