"""Sweeps and Dask clusters as real processes on this machine, for tests and benchmarks."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

# With the dashboard off, Dask still serves a status page, by default on every interface.
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition: Callable[[], object], seconds: float = 300) -> None:
    """Polls `condition`. The limit only keeps a fault from hanging the tests."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still not so after {seconds} s: {condition}")
        time.sleep(0.02)


def rows_in(folder: Path) -> int:
    """Returns the rows that a sweep, running or not, has put in its table."""
    table = folder / "results.csv"
    return table.read_bytes().count(b"\n") - 1 if table.exists() else 0


@contextlib.contextmanager
def running(*command: object, **keywords) -> Iterator[subprocess.Popen]:
    """Yields Python running `command` in a process group of its own, and kills it afterwards."""
    arguments = [sys.executable, *map(str, command)]
    with subprocess.Popen(arguments, start_new_session=True, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def cluster(folder: Path) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """Yields the address of a `dask scheduler` on loopback, and then its process and two workers.

    The workers start in an empty folder, where no relative path of a study leads anywhere.
    """
    folder.mkdir()
    file = folder / "scheduler.json"
    settings = {"DASK_TEMPORARY_DIRECTORY": str(folder), "OMP_NUM_THREADS": "1"}
    quiet = {"cwd": folder, "env": os.environ | settings, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as stack:

        def dask(*arguments: object) -> subprocess.Popen:
            return stack.enter_context(running("-m", "dask", *arguments, *_LOOPBACK, **quiet))

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        yield address, [scheduler, *workers]


def busy_workers(address: str) -> int:
    """Returns how many of a scheduler's workers hold a batch now."""
    import distributed

    with distributed.Client(address, set_as_default=False) as client:
        return sum(map(bool, client.processing().values()))
