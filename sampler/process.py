"""Settings for a process that is ours alone: a command, or a batch's worker."""

import atexit
import gc
import os
import sys
from contextlib import suppress

# From glibc's malloc.h: the free memory to keep, to ask for at a time, the largest block to pool, and arenas.
_MALLOC = {-1: 2**28, -2: 2**24, -3: 2**25, -8: 1}


def tune_process() -> None:
    # The work has threads of its own, and OpenBLAS's idle ones would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects. Searching them for garbage, then and at exit, is slow.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        import ctypes

        # Handing memory back and faulting it in again, page by page, would take a fifth of a render.
        with suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            for setting in _MALLOC.items():
                mallopt(*setting)
