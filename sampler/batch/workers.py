"""Running a batch's jobs on local processes or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sampler.bank import Bank, load_bank
from sampler.errors import SamplerError
from sampler.io.writing import make_folder

Row = dict[str, Any]
_QUEUED = 2000  # jobs handed to a cluster at a time


class Job(NamedTuple):
    song: Path
    output: Path
    banks: tuple[Path, ...]
    keywords: dict[str, Any]
    row: Row  # the start of its row in the log


def run_jobs(jobs: list[Job], workers: int, scheduler: str | None) -> Generator[Row, None, None]:
    """Each job's row, as it finishes."""
    batch = os.urandom(8)
    if not scheduler and min(workers, len(jobs)) <= 1:
        yield from (work(job, batch) for job in jobs)
        return
    waiting = jobs[::-1]
    suspects: list[Job] = []
    while waiting or suspects:
        # A worker that dies takes its whole pool down. The songs then in hand get a second try, each alone.
        queue, width = (waiting, workers) if waiting else (suspects, 1)
        with _cluster(scheduler) if scheduler else _processes(width) as pool:
            for job, future in _as_completed(
                pool, queue, _QUEUED if scheduler else width, bool(scheduler), batch
            ):
                if (error := future.exception()) is None:
                    yield future.result()
                elif isinstance(error, BrokenExecutor) and queue is waiting:
                    suspects.append(job)
                else:
                    yield job.row | {"status": "failed", "error": f"{job.song}: the worker failed: {error!r}"}


def _as_completed(
    pool: Executor, queue: list[Job], width: int, remote: bool, batch: bytes
) -> Iterator[tuple[Job, Future[Row]]]:
    running: dict[Future[Row], Job] = {}
    broken = False
    while running or (queue and not broken):
        try:
            while queue and len(running) < width and not broken:
                future = pool.submit(work if remote else _work_in_process, queue[-1], batch)
                running[future] = queue.pop()
        except BrokenExecutor:
            broken = True
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_process) as pool:
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise SamplerError("--scheduler needs Dask; install this package with its [dask] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplerError(f"{address}: no Dask scheduler answers there: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _start_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends its workers
    logging.basicConfig(level=logging.INFO, format="%(message)s")


def _work_in_process(job: Job, batch: bytes) -> Row:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinding removes the unfinished file
    try:
        return work(job, batch)
    except KeyboardInterrupt:
        os._exit(130)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@lru_cache(maxsize=2)
def _bank(paths: tuple[Path, ...], batch: bytes) -> Bank:
    """Once a worker for each batch: a cluster's workers outlive an edit to the bank."""
    return load_bank(*paths)


def work(job: Job, batch: bytes) -> Row:
    from sampler.engine.render import render_file

    began = time.perf_counter()
    try:
        make_folder(job.output.parent)
        report = render_file(
            job.song, job.output, _bank(job.banks, batch), warn=lambda _: None, **job.keywords
        )
        outcome = {
            "status": "ok",
            "bytes": job.output.stat().st_size,
            "seconds": round(time.perf_counter() - began, 3),
        }
        return job.row | outcome | report | job.row
    except SamplerError as error:
        return job.row | {"status": "failed", "error": str(error)}
    except Exception as error:  # whatever one song does, the rest go on
        return job.row | {"status": "failed", "error": f"{job.song}: {error!r}"}
