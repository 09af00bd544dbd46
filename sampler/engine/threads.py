"""A pool of threads that really uses the cores."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress


def _allowed() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def cores() -> int:
    return len(_allowed()) or os.cpu_count() or 1


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """With a thread for each core, each stays on its own.

    Threads that hand the interpreter's lock to each other look like one task to Linux, which in a
    virtual machine may then keep them all on one core.
    """
    free = _allowed() if threads == cores() else []

    def settle() -> None:
        with suppress(OSError, IndexError):
            core = free.pop()
            os.sched_setaffinity(0, {core})

    return ThreadPoolExecutor(threads, initializer=settle)
