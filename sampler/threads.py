"""A pool of threads that really uses the cores."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")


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
