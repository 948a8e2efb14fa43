"""The inside of a `Device`: its back end, its seeds, and the account of what it has run."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.price import Price
from cirq_noisy_ae.devices.remote.paid import Order, PaidBackend, asked
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.journal import Part
from cirq_noisy_ae.results.storage.ledger import Ledger, Traffic, tally


class Batch(NamedTuple):
    """The jobs of one round of one estimate, and the part of a journal that keeps them.

    Once it has run, `bill` is called with the jobs and circuits that count for it.
    """

    problem: Problem
    jobs: Sequence[Job]
    number: int
    rng: np.random.Generator
    part: Part | None = None
    bill: Callable[[Traffic], None] = lambda traffic: None


@attrs.define
class Driver:
    """What `estimate`, `Run` and `plan` use of a device.

    Attributes:
        backend: Runs the circuits.
        seed: The device's own seed, if it has one.
        first_step: As the device was given it.
        price: Likewise.
        estimates: How many estimates have begun.
        shots: All shots that have come back.
        queries: All uses of A or A† in them.
        sent: All jobs and circuits that a service has taken.
    """

    backend: Backend
    seed: int | None = None
    first_step: float | None = None
    price: Price | None = None
    estimates: int = 0
    shots: int = 0
    queries: int = 0
    sent: Traffic = Traffic()

    def begin(self, seed: int) -> dict[str, int]:
        """Numbers a new estimate, and returns the seeds of its random streams."""
        self.estimates += 1
        if isinstance(self.backend, PaidBackend):
            self.backend.service.lost_shots = 0
        own = seed if self.seed is None else self.seed
        return {"estimate": seed, "device": own, "number": self.estimates - 1}

    def identity(self) -> str:
        """Returns the text by which a journal or a sweep knows this device."""
        split = [] if self.first_step is None else [f"first_step {float(self.first_step)!r}"]
        return ", ".join([*self.backend.identity(), *split])

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Raises `InputError` if the jobs cannot run here. It spends no shots."""
        for job in jobs:
            problem.experiments.check(job)
        self.backend.check(problem, jobs)
        if isinstance(self.backend, PaidBackend):
            self.backend.check_length(problem, jobs)

    def greatest_depth(self, problem: Problem) -> int | None:
        """Returns the deepest flag readout that a service's limit on operations allows, if any."""
        backend = self.backend
        return backend.greatest_depth(problem) if isinstance(backend, PaidBackend) else None

    def traffic(self, batches: Sequence[Batch]) -> Traffic:
        """Returns the jobs and circuits that `batches` take as one round. It sends nothing."""
        if not isinstance(self.backend, PaidBackend):
            jobs = (job for batch in batches for job in batch.jobs)
            return Traffic(1, sum(map(self.backend.most_circuits, jobs)))
        orders = [
            Order(
                problem,
                jobs,
                copy.deepcopy(rng),
                Ledger(asked(jobs), n, part.qubits if part else ()),
            )
            for problem, jobs, n, rng, part, _ in batches
        ]
        return self.backend.traffic(orders)

    def run(
        self,
        problem: Problem,
        jobs: Sequence[Job],
        number: int,
        rng: np.random.Generator,
        part: Part | None = None,
    ) -> list[Tally]:
        """Runs `jobs` as the batch of that `number`."""
        return self.run_together([Batch(problem, jobs, number, rng, part)])[0]

    def run_together(self, batches: Sequence[Batch]) -> list[list[Tally]]:
        """Runs batches of several estimates, which then wait in a queue only once."""
        for batch in batches:
            self.check(batch.problem, batch.jobs)
        if not isinstance(self.backend, PaidBackend):
            found = [self._simulate(batch) for batch in batches]
            for place, (batch, tallies) in enumerate(zip(batches, found, strict=True)):
                batch.bill(Traffic(int(place == 0), len(tallies)))
            return found
        orders = [
            Order(problem, jobs, rng, part.ledger(asked(jobs)) if part else Ledger(asked(jobs), n))
            for problem, jobs, n, rng, part, _ in batches
        ]
        with self._counting([order.ledger for order in orders]):
            self.backend.fill(orders)
        for batch, order in zip(batches, orders, strict=True):
            batch.bill(order.ledger.traffic)
        return [order.ledger.tallies() for order in orders]

    def settle(self, problem: Problem, ledger: Ledger) -> list[Tally]:
        """Returns what a batch that was broken off has paid for, and sends no more of it."""
        if isinstance(self.backend, PaidBackend):
            with self._counting([ledger]):
                self.backend.collect(problem, ledger)
        return ledger.tallies()

    def _simulate(self, batch: Batch) -> list[Tally]:
        found = self.backend.run(batch.problem, batch.jobs, batch.rng)
        as_flag = functools.partial(self.backend.as_flag, batch.problem)
        tallies = [
            tally(job, as_flag(job.setting, each), batch.number, twirl if len(own) > 1 else None)
            for job, own in zip(batch.jobs, found, strict=True)
            for twirl, each in enumerate(own)
        ]
        self.shots += sum(each.shots for each in tallies)
        self.queries += sum(each.queries for each in tallies)
        return tallies

    @contextlib.contextmanager
    def _counting(self, ledgers: Sequence[Ledger]) -> Iterator[None]:
        """Counts what comes back inside the block, even if that then fails."""
        before = [(ledger.shots, ledger.queries, *ledger.traffic) for ledger in ledgers]
        try:
            yield
        finally:
            for ledger, (shots, queries, jobs, circuits) in zip(ledgers, before, strict=True):
                self.shots += ledger.shots - shots
                self.queries += ledger.queries - queries
                self.sent = self.sent.plus(ledger.traffic).plus(Traffic(-jobs, -circuits))
