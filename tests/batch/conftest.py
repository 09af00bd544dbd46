import json
import subprocess
import sys

import pytest

from tests.helpers import until


@pytest.fixture
def start():
    """Return a function that runs a Python module in a process, which is killed when the test ends."""
    processes = []

    def run(module, *words, stderr=subprocess.DEVNULL):
        processes.append(subprocess.Popen([sys.executable, "-m", module, *map(str, words)], stderr=stderr))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(start, tmp_path):
    """Return a function that starts Dask on loopback, and returns its address, scheduler and workers."""

    def run(size):
        file = tmp_path / "scheduler.json"
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        local += ["--scheduler-file", file]
        scheduler = start("distributed.cli.dask_scheduler", "--port", 0, *local)
        until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        workers = [
            start("distributed.cli.dask_worker", "--no-nanny", "--nthreads", 1, *local) for _ in range(size)
        ]
        return json.loads(file.read_text())["address"], scheduler, workers

    return run
