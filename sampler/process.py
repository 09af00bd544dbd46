"""Performance settings for a process that runs only sampler: a command, or a worker of a batch."""

import atexit
import gc
import os
import sys
from contextlib import suppress

# Settings for glibc's `mallopt`. The keys are from malloc.h, and the values are judgements.
_MALLOPT_SETTINGS = {
    -1: 2**28,  # M_TRIM_THRESHOLD: the bytes of free memory to keep
    -2: 2**24,  # M_TOP_PAD: the extra bytes to ask the system for at a time
    -3: 2**25,  # M_MMAP_THRESHOLD: the largest block to take from the heap
    -8: 1,  # M_ARENA_MAX: the number of arenas
}
# Garbage is collected after this many new objects. Python's default is far lower; this value is a judgement.
_GC_THRESHOLD = 200_000


def tune_process() -> None:
    """Configure OpenBLAS, the garbage collector and the memory allocator for fast rendering.

    The settings affect the whole process, so this must not be called inside a user's own program.
    """
    # The engine has its own threads, and OpenBLAS's idle threads would busy-wait beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports create many long-lived objects. Searching them for garbage is slow, at start-up and at exit.
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        import ctypes

        # Returning memory to the system and faulting it in again would take a fifth of a render's time.
        with suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            for setting in _MALLOPT_SETTINGS.items():
                mallopt(*setting)
