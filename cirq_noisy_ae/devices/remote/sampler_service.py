"""Any `cirq.Sampler` as a service, and the forms that Cirq's vendors share."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import duet

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.job_queue import Queue
from cirq_noisy_ae.devices.remote.service import Request, Service, Sweep, counted, sized
from cirq_noisy_ae.errors import DeviceError, InputError
from cirq_noisy_ae.results.storage.ledger import Ledger, Piece


class SamplerService(Service):
    """Calls a sampler, which gives no job ids: what a failed call had run is lost with it."""

    def __init__(self, sampler: cirq.Sampler) -> None:
        self.sampler = sampler
        # Cirq's own `run_batch` calls `run_sweep` for each circuit, and drops all if one fails.
        self._takes_batches = overrides(sampler, cirq.Sampler, "run_batch", "run_batch_async")
        self.limits = Limits(circuits=None if self._takes_batches else 1)

    def target(self, given: cirq.Device | cirq.Gateset) -> cirq.Device | cirq.Gateset:
        """Returns what to compile for, if the sampler knows better than the target `given`."""
        return given

    def keeps_twirls(self, target: cirq.Device | cirq.Gateset) -> bool:
        """Returns whether the target's gates are known to run as they are sent."""
        return False

    def calibration(self) -> Any:
        """Returns the processor's calibration, or None if the sampler offers none."""
        return None

    def prepared(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Returns a circuit as the sampler wants it."""
        return circuit

    def histogram(self, result: Any, circuit: cirq.AbstractCircuit) -> Histogram:
        """Returns the counts in the sampler's result for one of our circuits."""
        return counted(bits(result, KEY), len(measured(circuit)))

    def send(self, requests: Sequence[Request], ledgers: Sequence[Ledger], seed: int) -> None:
        """Makes one call for each request. Those of an asynchronous sampler run side by side."""
        failures: list[BaseException] = []
        asked = sum(job.shots for ledger in ledgers for job in ledger.asked)

        async def call(request: Request) -> None:
            # Raising here would cancel calls that are under way, and paid for.
            try:
                if not failures:
                    enter(request, sized(await self._run(request), len(request), "circuits"))
            except BaseException as error:
                failures.append(error)
                if sum(len(sweep.rows) for sweep in request) > 1:
                    self.lost_shots += sum(len(sweep.rows) * sweep.shots for sweep in request)

        def enter(request: Request, returned: Sequence[Any]) -> None:
            found: dict[Ledger, list[tuple[Piece, Histogram]]] = {}
            for sweep, own in zip(request, returned, strict=True):
                try:
                    found.setdefault(sweep.program.ledger, []).extend(self._counted(sweep, own))
                except DeviceError as error:
                    failures.append(error)
            first = 0
            with ledgers[0].together():
                for ledger, results in found.items():
                    ledger.received(results, first=first)
                    first += len(results)
            if asked > Limits().shots or not self.limits.free_sweeps:
                progress.report("Sampling", sum(ledger.shots for ledger in ledgers), asked)

        duet.run(duet.pmap_async, call, requests)
        if failures:
            raise next((each for each in failures if not isinstance(each, Exception)), failures[0])

    async def _run(self, request: Request) -> Any:
        circuits = [self.prepared(sweep.program.circuit) for sweep in request]
        sweeps, shots = [points(sweep) for sweep in request], [sweep.shots for sweep in request]
        if self._takes_batches:
            return self.sampler.run_batch(circuits, sweeps, shots)
        calls = zip(circuits, sweeps, shots, strict=True)
        return [await self.sampler.run_sweep_async(*each) for each in calls]

    def _counted(self, sweep: Sweep, results: Any) -> Iterator[tuple[Piece, Histogram]]:
        results = sized(results, len(sweep.rows), "points of a sweep")
        for piece, result in zip(sweep.pieces, results, strict=True):
            yield piece, self.histogram(result, sweep.program.circuit)


class VendorService(Queue, SamplerService):
    """A vendor's sampler, whose jobs have ids unless a subclass has changed how they are sent."""

    has_ids = True

    def send(self, requests: Sequence[Request], ledgers: Sequence[Ledger], seed: int) -> None:
        """Goes through the vendor's queue, or else through the sampler's own methods."""
        (Queue if self.has_ids else SamplerService).send(self, requests, ledgers, seed)


def overrides(sampler: object, base: type, *names: str) -> bool:
    """Returns whether the sampler has replaced any of those methods of `base`."""
    methods = ((getattr(sampler, name, None), getattr(base, name, None)) for name in names)
    return any(getattr(own, "__func__", own) is not stock for own, stock in methods)


def points(sweep: Sweep) -> cirq.Sweep:
    """Returns a sweep's points in Cirq's form."""
    # With `jobs_per_batch` above 1, Google's sampler drops results for a list of dicts.
    rows = [sweep.program.points[row] for row in sweep.rows]
    if not rows[0]:
        # A sweep with no symbols is run only once, so repeats need one that no gate uses.
        return cirq.UnitSweep if len(rows) == 1 else cirq.Points("repeat", range(len(rows)))
    return cirq.Zip(*(cirq.Points(name, [float(row[name]) for row in rows]) for name in rows[0]))


def resolved(request: Request) -> tuple[cirq.AbstractCircuit, int]:
    """Returns the circuit and the shots of a request that holds one point."""
    [(program, [row], shots)] = request
    return cirq.resolve_parameters(program.circuit, program.points[row]), shots


def measured(circuit: cirq.AbstractCircuit) -> tuple[cirq.Qid, ...]:
    """Returns the qubits that a circuit measures under our key."""
    for moment in reversed(circuit.moments):
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate) and operation.gate.key == KEY:
                return operation.qubits
    raise InputError(f"A circuit to be sent must measure under the key {KEY!r}.")


def bits(result: object, key: str) -> Any:
    """Returns the measurement in a sampler's result."""
    if not isinstance(result, cirq.Result):
        raise DeviceError(f"The sampler returned {type(result).__name__}, not a cirq.Result.")
    try:
        return result.measurements[key]
    except (KeyError, ValueError) as error:
        raise DeviceError(f"A result lacks its one measurement under the key {key!r}.") from error
