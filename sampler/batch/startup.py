"""The start-up of a batch's worker process.

The parent starts the next worker only when this one has imported this module and received the bank, so
nothing slow may be imported here.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
from typing import TYPE_CHECKING

from sampler.process import tune_process

if TYPE_CHECKING:
    from sampler.bank import Bank

worker_bank: list["Bank"] = []
"""In a worker process, a list whose only item is the bank of the batch."""


def start_worker(bank: bytes) -> None:
    """Set up a new worker process, and unpickle the bank that it will render with."""
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and ends its workers
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    worker_bank.append(pickle.loads(bank))


def _exit_with_parent() -> None:
    """Wait until the parent process has ended, and then end this worker process too."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(5)  # a judgement of how long the worker may need to remove its unfinished file
        os._exit(130)  # the status of an interrupted command
