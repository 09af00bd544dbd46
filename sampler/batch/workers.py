"""Running a batch's jobs on local processes or on a Dask cluster."""

import hashlib
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import time
import uuid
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
from sampler.batch.startup import start_worker, worker_bank
from sampler.engine.files import OutputFiles, write_song
from sampler.engine.options import Options
from sampler.errors import OutputError, SamplerError
from sampler.io.writing import make_folder

_MAX_CLUSTER_JOBS = 2000  # the most jobs that a cluster is given at a time; a judgement
_MAX_WINDOWS_PROCESSES = 61  # the most that Python's ProcessPoolExecutor allows on Windows


class BatchJob(NamedTuple):
    """One song of a batch, with the options and the output paths that a worker needs to render it."""

    song: Path
    options: Options
    files: OutputFiles
    row: Row  # the keys of the song's log row that are known before it is rendered

    @property
    def labels_hash(self) -> str | None:
        """The SHA-256 hash of the file that is now at the job's labels path, or None if there is none."""
        with suppress(OSError):
            return (
                hashlib.sha256(Path(self.files.labels).read_bytes()).hexdigest()
                if self.files.labels
                else None
            )
        return None

    @property
    def folders(self) -> list[Path]:
        """The folders that the job writes in: for its mix, any labels and picture, and then for any stems."""
        files = filter(None, (self.files.mix, self.files.labels, self.files.plot))
        return [*(Path(file).parent for file in files), *map(Path, filter(None, [self.files.stems]))]


class _Pool(NamedTuple):
    """A common interface to a pool of local processes and to a Dask cluster."""

    submit: Callable[[BatchJob], Future[Row]]
    check: Callable[[], None] = lambda: None  # raises if the running jobs will never finish


def run_jobs(
    jobs: list[BatchJob], bank: Bank, workers: int, scheduler: str | None
) -> Generator[Row, None, None]:
    """Render the jobs, and yield the log row of each one as it finishes.

    The jobs run on the Dask cluster at the address `scheduler` if there is one, and otherwise on `workers`
    local processes. A single job, or a single worker, runs in this process.
    """
    if not scheduler and min(workers, len(jobs)) <= 1:
        yield from (_run_job(job, bank) for job in jobs)
        return
    workers = min(workers, _MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else workers
    pickled_bank, waiting = pickle.dumps(bank), jobs[::-1]
    retries: list[BatchJob] = []
    while waiting or retries:
        # A worker that dies breaks its whole pool. The songs that were running are tried again, each alone.
        queue, at_once = (waiting, workers) if waiting else (retries, 1)
        with (
            _cluster_pool(scheduler, pickled_bank)
            if scheduler
            else _process_pool(at_once, pickled_bank) as pool
        ):
            for job, future in _as_completed(pool, queue, _MAX_CLUSTER_JOBS if scheduler else at_once):
                if (error := future.exception()) is None:
                    yield future.result()
                elif isinstance(error, BrokenExecutor) and queue is waiting:
                    retries.append(job)
                else:
                    yield job.row | {"status": "failed", "error": f"{job.song}: the worker failed: {error!r}"}


def _as_completed(pool: _Pool, queue: list[BatchJob], at_once: int) -> Iterator[tuple[BatchJob, Future[Row]]]:
    """Run jobs from the end of `queue`, up to `at_once` at a time, and yield each with its finished future.

    If the pool breaks, the jobs that have not been submitted stay in `queue`.
    """
    running: dict[Future[Row], BatchJob] = {}
    broken = False
    while running or (queue and not broken):
        try:
            while queue and len(running) < at_once and not broken:
                future = pool.submit(queue[-1])
                running[future] = queue.pop()
        except BrokenExecutor:
            broken = True
        finished = wait(running, 1, FIRST_COMPLETED).done
        pool.check()
        for future in finished:
            yield running.pop(future), future


@contextmanager
def _process_pool(workers: int, bank: bytes) -> Iterator[_Pool]:
    """Start a pool of local worker processes with the pickled `bank`, and end them on any exception."""

    def submit(job: BatchJob) -> Future[Row]:
        """Submit a job to the process pool, with the `__main__` module hidden.

        Submitting may start a process, which would otherwise run the user's whole script again.
        """
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            return pool.submit(_run_job_in_process, job)
        finally:
            sys.modules["__main__"] = main

    earlier_children = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), start_worker, (bank,)) as pool:
        try:
            yield _Pool(submit)
        except BaseException:
            for process in set(multiprocessing.active_children()) - earlier_children:
                process.terminate()
            raise


@contextmanager
def _cluster_pool(address: str, bank: bytes) -> Iterator[_Pool]:
    """Connect to the Dask scheduler at `address`, send it the pickled `bank`, and use it as a pool."""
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

    batch = uuid.uuid4().hex
    with _silence_loggers("distributed", "tornado"), client:
        try:
            pool, remote_bank = client.get_executor(pure=False), client.submit(bytes, bank)
            yield _Pool(lambda job: pool.submit(_run_job_on_cluster, job, remote_bank, batch), check)
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise OutputError(f"{address}: lost the Dask scheduler; run the batch again to go on") from None


@contextmanager
def _silence_loggers(*names: str) -> Iterator[None]:
    """Turn off the loggers whose names begin with any of `names`, for the length of a `with` statement.

    Dask logs a lost connection with pages of tracebacks.
    """
    known = [name for name in logging.root.manager.loggerDict if name.startswith(names)]
    levels = {logger: logger.level for logger in map(logging.getLogger, known)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _run_job_in_process(job: BatchJob) -> Row:
    """Run a job in a local worker process, which cleans up and exits if it gets SIGTERM meanwhile."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # the exception removes the unfinished file
    try:
        return _run_job(job, worker_bank[0])
    except KeyboardInterrupt:
        os._exit(130)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@lru_cache(maxsize=2)
def _unpickle_bank(bank: bytes, _batch: str) -> Bank:
    """Return a worker's copy of a batch's bank.

    Each batch gets its own, because a bank keeps what it has read, and its files may be edited in between.
    """
    return cast(Bank, pickle.loads(bank))


def _run_job_on_cluster(job: BatchJob, bank: bytes, batch: str) -> Row:
    return _run_job(job, _unpickle_bank(bank, batch))


def _run_job(job: BatchJob, bank: Bank) -> Row:
    """Render one song of a batch, and return its log row. A failure is recorded there, and is not raised."""
    began = time.perf_counter()
    try:
        # The folder of the stems is left for `write_song` to make.
        for folder in job.folders[: -1 if job.files.stems else None]:
            make_folder(folder)
        report = write_song(job.song, bank, job.options, job.files, lambda _: None)
        size, seconds = Path(job.files.mix).stat().st_size, round(time.perf_counter() - began, 3)
        outcome = {"status": "ok", "bytes": size, "seconds": seconds, "labels_hash": job.labels_hash}
        return job.row | outcome | report | job.row
    except SamplerError as error:
        return job.row | {"status": "failed", "error": str(error)}
    except Exception as error:  # no failure of one song may stop the others
        return job.row | {"status": "failed", "error": f"{job.song}: {error!r}"}
