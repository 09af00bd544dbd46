"""Running a batch's jobs on local processes or on a Dask cluster."""

import hashlib
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, cast

from sampler.bank import Bank
from sampler.batch.log import Row
from sampler.batch.startup import own_bank, start_process
from sampler.engine.options import Options
from sampler.engine.render import Files, write_song
from sampler.errors import OutputError, SamplerError
from sampler.io.writing import make_folder

_QUEUED = 2000  # jobs handed to a cluster at a time
_MAX_WINDOWS_PROCESSES = 61


class Job(NamedTuple):
    song: Path
    options: Options
    files: Files
    row: Row  # the start of its row in the log

    @property
    def labels_hash(self) -> str | None:
        """Of the file that is there now."""
        with suppress(OSError):
            return (
                hashlib.sha256(Path(self.files.labels).read_bytes()).hexdigest()
                if self.files.labels
                else None
            )
        return None

    @property
    def folders(self) -> list[Path]:
        """Those that it writes in, its stems' last."""
        files = filter(None, (self.files.mix, self.files.labels))
        return [*(Path(file).parent for file in files), *map(Path, filter(None, [self.files.stems]))]


class _Pool(NamedTuple):
    submit: Callable[[Job], Future[Row]]
    check: Callable[[], None] = lambda: None  # raises if the jobs in hand will never finish


def run_jobs(jobs: list[Job], bank: Bank, workers: int, scheduler: str | None) -> Generator[Row, None, None]:
    """Each job's row, as it finishes."""
    if not scheduler and min(workers, len(jobs)) <= 1:
        yield from (_work(job, bank) for job in jobs)
        return
    workers = min(workers, _MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else workers
    packed, waiting = pickle.dumps(bank), jobs[::-1]
    suspects: list[Job] = []
    while waiting or suspects:
        # A worker that dies takes its whole pool down. The songs then in hand get a second try, each alone.
        queue, width = (waiting, workers) if waiting else (suspects, 1)
        with _cluster(scheduler, packed) if scheduler else _processes(width, packed) as pool:
            for job, future in _as_completed(pool, queue, _QUEUED if scheduler else width):
                if (error := future.exception()) is None:
                    yield future.result()
                elif isinstance(error, BrokenExecutor) and queue is waiting:
                    suspects.append(job)
                else:
                    yield job.row | {"status": "failed", "error": f"{job.song}: the worker failed: {error!r}"}


def _as_completed(pool: _Pool, queue: list[Job], width: int) -> Iterator[tuple[Job, Future[Row]]]:
    running: dict[Future[Row], Job] = {}
    broken = False
    while running or (queue and not broken):
        try:
            while queue and len(running) < width and not broken:
                future = pool.submit(queue[-1])
                running[future] = queue.pop()
        except BrokenExecutor:
            broken = True
        finished = wait(running, 1, FIRST_COMPLETED).done
        pool.check()
        for future in finished:
            yield running.pop(future), future


@contextmanager
def _processes(workers: int, bank: bytes) -> Iterator[_Pool]:
    def submit(job: Job) -> Future[Row]:
        """This may start a process, which would run the user's whole script again if it knew of it."""
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            return pool.submit(_work_in_process, job)
        finally:
            sys.modules["__main__"] = main

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), start_process, (bank,)) as pool:
        try:
            yield _Pool(submit)
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


@contextmanager
def _cluster(address: str, bank: bytes) -> Iterator[_Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise SamplerError("--scheduler needs Dask; install this package with its [dask] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SamplerError(f"{address}: no Dask scheduler answers there: {error}") from None

    def check() -> None:
        if client.status != "running":
            raise CancelledError

    with _quiet("distributed", "tornado"), client:
        try:
            pool, shared = client.get_executor(pure=False), client.submit(bytes, bank)
            yield _Pool(lambda job: pool.submit(_work_on_cluster, job, shared), check)
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise OutputError(f"{address}: lost the Dask scheduler; run the batch again to go on") from None


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Dask logs a lost connection with pages of tracebacks."""
    known = [name for name in logging.root.manager.loggerDict if name.startswith(names)]
    levels = {logger: logger.level for logger in map(logging.getLogger, known)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _work_in_process(job: Job) -> Row:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinding removes the unfinished file
    try:
        return _work(job, own_bank[0])
    except KeyboardInterrupt:
        os._exit(130)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@lru_cache(maxsize=2)
def _unpacked(bank: bytes) -> Bank:
    return cast(Bank, pickle.loads(bank))


def _work_on_cluster(job: Job, bank: bytes) -> Row:
    return _work(job, _unpacked(bank))


def _work(job: Job, bank: Bank) -> Row:
    began = time.perf_counter()
    try:
        for folder in job.folders[: 1 + bool(job.files.labels)]:
            make_folder(folder)
        report = write_song(job.song, bank, job.options, job.files, lambda _: None)
        size, seconds = Path(job.files.mix).stat().st_size, round(time.perf_counter() - began, 3)
        outcome = {"status": "ok", "bytes": size, "seconds": seconds, "labels_hash": job.labels_hash}
        return job.row | outcome | report | job.row
    except SamplerError as error:
        return job.row | {"status": "failed", "error": str(error)}
    except Exception as error:  # whatever one song does, the rest go on
        return job.row | {"status": "failed", "error": f"{job.song}: {error!r}"}
