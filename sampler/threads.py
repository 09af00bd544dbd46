"""Helpers for threads: a pool that is spread over the cores, a lock-free cached property, and fork safety."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar, cast

Result = TypeVar("Result")


class lazy(Generic[Result]):
    """A decorator for a property that is computed on first use and then cached, without a lock.

    Python 3.11's `functools.cached_property` has one lock for a whole class. Threads then wait for each
    other, and a process that is forked while the lock is held waits for ever. With this decorator, two
    threads may both compute the value, and the first result is kept.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, instance: object, _owner: type | None = None) -> Result:
        if instance is None:
            return cast(Result, self)
        return cast(Result, vars(instance).setdefault(self._function.__name__, self._function(instance)))


def _allowed_cores() -> list[int]:
    """Return the numbers of the cores that this process may run on, or [] if the system does not say."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def cores() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(_allowed_cores()) or os.cpu_count() or 1


class _InlineExecutor(Executor):
    """An executor that runs each task at once in the calling thread.

    It is quicker than a pool of one thread.
    """

    def submit(self, function: Callable[..., Result], /, *args: object, **keywords: object) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*args, **keywords))
        return future


def thread_pool(threads: int) -> Executor:
    """Return an executor with `threads` threads. If there is one for each core, each is pinned to a core.

    Threads that pass the interpreter's lock to each other look like one task to Linux. In a virtual machine,
    Linux may then keep them all on one core. With `threads` equal to 1, tasks run in the calling thread.
    """
    if threads == 1:
        return _InlineExecutor()
    unused_cores = _allowed_cores() if threads == cores() else []

    def pin_to_core() -> None:
        with suppress(OSError, IndexError):
            core = unused_cores.pop()
            os.sched_setaffinity(0, {core})

    return ThreadPoolExecutor(threads, initializer=pin_to_core)


def hold_across_fork(find_lock: Callable[[], object]) -> None:
    """Make every fork wait for a library's lock, so that the child does not start with the lock held.

    `find_lock` is called before each fork. It returns the lock, or None if there is none.
    """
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
