"""How a worker process begins.

Its parent waits until it has imported this module and taken the bank, and only then starts the next. So
nothing slow is imported here.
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

own_bank: list["Bank"] = []


def start_process(bank: bytes) -> None:
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends its workers
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    threading.Thread(target=_end_with_parent, daemon=True).start()
    own_bank.append(pickle.loads(bank))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(5)
        os._exit(130)
