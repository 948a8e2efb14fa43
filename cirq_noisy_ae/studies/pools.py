"""Where batches of tasks go: this process, local worker processes, or a Dask cluster."""

import asyncio
import concurrent.futures as futures
import contextlib
import functools
import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import loky
import threadpoolctl
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.errors import DeviceError, InputError
from cirq_noisy_ae.studies import worker
from cirq_noisy_ae.version import __version__

_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}
_CONNECT_SECONDS = 10
_CLIENT_LOG = "distributed.client"


class WorkerDied(Exception):
    """The process that held a batch ended without an answer."""


class Pool(Protocol):
    """Lanes that each take one batch at a time."""

    def lanes(self) -> int:
        """Returns how many batches should be under way now."""

    def submit(self, lane: int, tasks: Sequence[worker.Task]) -> futures.Future[Any]:
        """Starts a batch."""

    def outcomes(self, lane: int, future: futures.Future[Any]) -> list[Any]:
        """Returns the outcomes of a finished batch's first tasks, or raises `WorkerDied`."""

    def close(self) -> None:
        """Drops the work that is under way."""


def choose(workers: int | None, scheduler: str | None = None) -> Pool:
    """Returns the pool that a sweep's arguments ask for. No process starts before it has work."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give workers or a scheduler, not both. A cluster has its own.")
        return Cluster(scheduler)
    # Unlike os.cpu_count, loky heeds a container's quota and a batch system's share of cores.
    count = loky.cpu_count() if workers is None else checks.whole("workers", workers, 1, 1024)
    return InProcess() if count == 1 else Processes(count)


class InProcess:
    """One lane in this process, which spares a second import of Cirq."""

    @functools.cached_property
    def _libraries(self) -> threadpoolctl.ThreadpoolController:
        # This finds only what is loaded, so it waits until the study's check has imported it all.
        return threadpoolctl.ThreadpoolController()

    def lanes(self) -> int:
        return 1

    def submit(self, lane: int, tasks: Sequence[worker.Task]) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        # A sum over several threads rounds differently, and the rows must equal a worker's.
        with self._libraries.limit(limits=1):
            future.set_result(worker.perform(tasks))
        return future

    def outcomes(self, lane: int, future: futures.Future[Any]) -> list[Any]:
        return future.result()

    def close(self) -> None:
        worker.forget()


class _Worker(LokyProcess):
    """With neither psutil nor pgrep, loky falls back on `kill`, which its own processes lack."""

    def kill(self) -> None:
        if self.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


class _Context(LokyContext):
    Process = _Worker


class Processes:
    """A process of one thread for each lane.

    Unlike the standard library, loky does not run the user's script again in each worker, so
    notebooks and scripts with no main guard work. Each lane has an executor of its own, because
    one death breaks all the work of an executor.

    Attributes:
        most: How many lanes fit in memory for the study at hand.
    """

    def __init__(self, count: int) -> None:
        self._count = self.most = count
        self._executors: dict[int, Any] = {}
        # That fallback misses only a worker's own children, and ours start none.
        warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")

    def lanes(self) -> int:
        return min(self._count, self.most)

    def submit(self, lane: int, tasks: Sequence[worker.Task]) -> futures.Future[Any]:
        if lane not in self._executors:
            self._executors[lane] = loky.ProcessPoolExecutor(
                1, context=_Context(), env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),)
            )
        batch = pickle.dumps(tasks)
        try:
            with _interrupts_held():
                return self._executors[lane].submit(worker.perform_pickled, __version__, batch)
        except loky.BrokenProcessPool as error:
            future: futures.Future[Any] = futures.Future()
            future.set_exception(error)
            return future

    def outcomes(self, lane: int, future: futures.Future[Any]) -> list[Any]:
        try:
            return pickle.loads(future.result())
        except loky.BrokenProcessPool as error:
            self._executors.pop(lane).shutdown(kill_workers=True)
            raise WorkerDied from error

    def close(self) -> None:
        while self._executors:
            self._executors.popitem()[1].shutdown(kill_workers=True)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Makes processes started in the block deaf to Ctrl-C, even while they are starting up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leaves Ctrl-C to the sweep, and ends this worker when the sweep is gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """The workers of a Dask scheduler, which may come and go."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs Dask. In this package's folder, run: pip install '.[dask]'"
            ) from None
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"scheduler must be an address as tcp://host:8786, not {address!r}.")
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"There is no Dask scheduler at {address}: {error}. Check the address that "
                "`dask scheduler` printed."
            ) from None
        self._address = address
        # Dask's client logs tracebacks when it loses its scheduler. The sweep says that itself.
        logging.getLogger(_CLIENT_LOG).addFilter(_has_no_traceback)
        self._threads, self._counted = 0, 0.0

    def lanes(self) -> int:
        while not self._threads or time.monotonic() > self._counted + 2:
            with self._translating():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
            if not self._threads:
                progress.report("Waiting for a Dask worker", 0, 1)
                time.sleep(0.5)
        # With a second batch waiting, a worker is not idle while its results travel.
        return 2 * self._threads

    def submit(self, lane: int, tasks: Sequence[worker.Task]) -> futures.Future[Any]:
        # Dask's own executor never resolves a future whose result it fails to fetch.
        future: futures.Future[Any] = futures.Future()
        batch = pickle.dumps(tasks)
        with self._translating():
            remote = self._client.submit(worker.perform_pickled, __version__, batch, pure=False)
            remote.add_done_callback(future.set_result)
        return future

    def outcomes(self, lane: int, future: futures.Future[Any]) -> list[Any]:
        import distributed

        with self._translating():
            try:
                return pickle.loads(future.result().result())
            except distributed.KilledWorker as error:
                raise WorkerDied from error

    def close(self) -> None:
        self._client.close()
        logging.getLogger(_CLIENT_LOG).removeFilter(_has_no_traceback)

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except WorkerDied:
            raise
        except (Exception, asyncio.CancelledError) as error:
            cause = " ".join(f"{type(error).__name__} {error}".split())
            raise DeviceError(
                f"The cluster at {self._address} failed ({cause}). Check "
                f"that it is running, with cirq-noisy-ae {__version__} on the scheduler and on "
                "every worker. The same command then goes on from here."
            ) from error


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info
