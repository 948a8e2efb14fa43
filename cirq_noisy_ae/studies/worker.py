"""What a worker does: runs and trainings, on problems and devices that it keeps between them."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from cirq_noisy_ae import progress
from cirq_noisy_ae.options import building, definitions
from cirq_noisy_ae.studies.cells import Cell, Parcel
from cirq_noisy_ae.version import __version__

# The most work that a kill can cost each worker, beside the run that it is in.
BATCH_SECONDS = 0.5
_CACHE_SIZE = 2

_caches: dict[str, dict[str, Any]] = {}
# A Dask worker may have several threads, and devices' caches are not made for sharing. Runs hold
# the interpreter's lock most of the time, so little is lost by taking turns.
_lock = threading.Lock()


@attrs.frozen
class Failure:
    """Why a task has no result."""

    cause: str


@attrs.frozen
class Training:
    """The training of the basis that all `pretrained` runs of one problem and device share."""

    cell: Cell

    def perform(self) -> Any:
        """Returns the basis."""
        problem, _, device = _problem_and_device(self.cell)
        options = _unpickled(self.cell.part("basis", *definitions.ANSATZ_OPTIONS))
        return building.build_basis(options | {"seed": self.cell.seed(0)}, problem, device)


@attrs.frozen
class Estimate:
    """One estimate. `basis` is the pretrained basis, for a cell that asks for one."""

    cell: Cell
    repeat: int
    basis: Parcel | None = None

    def perform(self) -> dict[str, Any]:
        """Returns the numbers of the run's row."""
        from cirq_noisy_ae.estimators.estimate import estimate

        problem, truth, device, given = _cached("method", self.cell.key, self._prepare)
        method = building.build_method(given)
        seed = self.cell.seed(self.repeat)
        keywords = building.estimate_keywords(self.cell.options | {"seed": seed})
        result = estimate(problem, device.reseeded(seed), method, **keywords)
        basis = given.get("basis")
        return _row(result) | truth | {"basis_queries": None if basis is None else basis.queries}

    def _prepare(self) -> tuple[Any, ...]:
        problem, truth, device = _problem_and_device(self.cell)
        given = _unpickled(self.cell.part(*(definitions.OPTIONS.keys() - {"problem", "device"})))
        if self.basis is not None:
            given["basis"] = pickle.loads(self.basis.data)
        return problem, truth, device, given


Task = Estimate | Training


def perform(tasks: Sequence[Task]) -> list[Any]:
    """Returns the outcomes of the first tasks: as many as start within `BATCH_SECONDS`.

    Runs take from milliseconds to hours, so no count of them makes a good batch.
    """
    outcomes = []
    with _lock, progress.listening(None):
        deadline = time.monotonic() + BATCH_SECONDS
        for task in tasks:
            try:
                outcomes.append(task.perform())
            except Exception as error:
                outcomes.append(Failure(" ".join(f"{type(error).__name__}: {error}".split())))
            if time.monotonic() >= deadline:
                break
    return outcomes


def perform_pickled(version: str, tasks: bytes) -> bytes:
    """Does `perform` between two pickles, which keeps a scheduler from looking into either."""
    if version != __version__:
        raise ImportError(f"a worker has version {__version__}, and the sweep has {version}")
    return pickle.dumps(perform(pickle.loads(tasks)))


def forget() -> None:
    """Frees what this process has kept."""
    with _lock:
        _caches.clear()


def _problem_and_device(cell: Cell) -> tuple[Any, dict[str, float], Any]:
    """Returns the cell's problem, its true values and its device, with their warm caches."""
    of_problem, of_device = (
        cell.part(*definitions.PROBLEM_OPTIONS),
        cell.part(*definitions.DEVICE_OPTIONS),
    )
    problem = _cached(
        "problem", of_problem.key, lambda: building.build_problem(_unpickled(of_problem))
    )
    truth = _cached("truth", of_problem.key, lambda: _truth(problem))
    device = _cached("device", of_device.key, lambda: building.build_device(_unpickled(of_device)))
    return problem, truth, device


def _row(result: Any) -> dict[str, Any]:
    """Returns a result's numbers. A quantity has no θ, and its parts' survivals stand as one."""
    single = not hasattr(result, "parts")
    parts = [result] if single else list(result.parts.values())
    row: dict[str, Any] = {"theta": None}
    for name in ("theta", "probability", "value") if single else ("value",):
        row[name] = getattr(result, name)
        row[f"{name}_low"], row[f"{name}_high"] = getattr(result, f"{name}_interval")
    if single:
        row |= {"shot_error": result.shot_error, "allowance": result.allowance}
    costliest = max(parts, key=lambda part: part.queries, default=None)
    return row | {
        "survival_fitted": costliest and costliest.survival,
        "shots_spent": result.shots,
        "queries_spent": result.queries,
        "cost_spent": result.cost,
        "model_fitted": " ".join(sorted({part.model for part in parts})),
        "qubit_count": costliest and costliest.counts.qubits,
        "warnings": " ".join(result.warnings),
    }


def _truth(problem: Any) -> dict[str, float]:
    from cirq_noisy_ae.problems.exact import true_theta, true_value

    try:
        if definitions.is_a(problem, "Quantity"):
            value = true_value(problem)
            return {} if value is None else {"value_true": value}
        theta = true_theta(problem)
    except MemoryError:
        theta = None
    if theta is None:
        return {}
    value = problem.offset + problem.scale * math.sin(theta) ** 2
    return {"theta_true": theta, "value_true": value}


def _unpickled(cell: Cell) -> dict[str, Any]:
    return cell.options | {name: pickle.loads(parcel.data) for name, parcel in cell.parcels}


def _cached(kind: str, key: str, make: Callable[[], Any]) -> Any:
    """Returns the thing of that kind and key, from the last few if it is among them."""
    cache = _caches.setdefault(kind, {})
    cache[key] = cache.pop(key) if key in cache else make()
    while len(cache) > _CACHE_SIZE:
        del cache[next(iter(cache))]
    return cache[key]
