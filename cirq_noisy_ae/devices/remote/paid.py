"""What all back ends share whose shots are paid for: a service, and an account of each batch."""

import abc
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.backend import Backend, Histogram
from cirq_noisy_ae.devices.job_limits import Limits, rounded, sizes
from cirq_noisy_ae.devices.native import FEWEST_PAID_TWIRLS
from cirq_noisy_ae.devices.remote import dispatch
from cirq_noisy_ae.devices.remote.service import Program, Service
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts, Setting
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.ledger import Asked, Ledger, Piece, Traffic


class Order(NamedTuple):
    """One batch to run, and its account."""

    problem: Problem
    jobs: Sequence[Job]
    rng: np.random.Generator
    ledger: Ledger


class PaidBackend(Backend):
    """Turns jobs into programs for its `service`."""

    service: Service
    twirls: int | None = None

    @abc.abstractmethod
    def programs(self, order: Order, steps: Sequence[int]) -> list[Program]:
        """Returns a batch's circuits. `steps` are the shots that the round gives its circuits."""

    def shares(self, shots: Sequence[int], steps: Sequence[int]) -> list[np.ndarray]:
        """Returns the shots of each twirl of typical jobs with these `shots`."""
        return [np.array([each]) for each in shots]

    @property
    def limits(self) -> Limits:
        """What one job may hold."""
        return self.service.limits

    @property
    def recognisable(self) -> bool:
        """Whether the service has a name, and the noise a text."""
        return bool(self.service.name) and self.noise is cirq.NO_NOISE

    def names(self) -> tuple[str, str]:
        """Returns the service's name, or else the class of its sampler."""
        sampler = type(getattr(self.service, "sampler", None)).__name__
        return self.service.name, "" if self.service.name else sampler

    def own_journal(self) -> Path | None:
        """Returns the service's."""
        return self.service.own_journal()

    def fill(self, orders: Sequence[Order]) -> None:
        """Runs what their ledgers lack of several batches, all as one round."""
        programs, steps = self._round(orders)
        for order in orders:
            order.ledger.as_flag = functools.partial(self.as_flag, order.problem)
        dispatch.send(self.service, programs, steps, int(orders[0].rng.integers(2**63)))

    def collect(self, problem: Problem, ledger: Ledger) -> None:
        """Fetches the jobs that a batch has waiting, and sends no more of it."""
        ledger.as_flag = functools.partial(self.as_flag, problem)
        dispatch.collect(self.service, [ledger])

    def traffic(self, orders: Sequence[Order]) -> Traffic:
        """Returns exactly the jobs and circuits that `fill` would send if none of them failed."""
        programs, steps = self._round(orders)
        return dispatch.traffic(dispatch.requests(programs, self.limits, steps))

    def check_length(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Raises `InputError` if a job's circuit has more operations than the service takes."""
        if self.service.most_operations is None:
            return
        by_depth = sorted(jobs, key=lambda job: job.setting.depth)
        for job in {job.setting.readout: job for job in by_depth}.values():
            if self.compiler is not None:
                # A lower bound, which saves building a circuit that is far too long.
                slots = len(self.compiler.compile(problem).iteration.slots)
                self.service.check_length((job.setting.depth - 1) * slots)
            self.service.check([self._typical(problem, job)])

    def greatest_depth(self, problem: Problem) -> int | None:
        """Returns the deepest flag readout within the service's limit on operations, if it has one.

        It is 0 even if A alone is too long, which `check_length` then refuses.
        """
        if (most := self.service.most_operations) is None:
            return None
        lengths = []
        for depth in range(4):
            circuit = self._typical(problem, Job(Setting(depth), 1))
            try:
                self.service.check([circuit])
            except InputError:
                return max(depth - 1, 0)
            lengths.append(self.service.operations(circuit))
        # From there on, each iteration adds as many operations as the last.
        return depth + (most - lengths[-1]) // max(lengths[-1] - lengths[-2], 1)

    def usual_depth(self, problem: Problem) -> int | None:
        """Keeps within the service's limit too."""
        depths = (super().usual_depth(problem), self.greatest_depth(problem))
        return min((depth for depth in depths if depth is not None), default=None)

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Runs one batch that no journal keeps."""
        ledger = Ledger(asked(jobs))
        self.fill([Order(problem, jobs, rng, ledger)])
        return [list(each.values()) for each in ledger.histograms()]

    def jobs(self, shots: Sequence[int]) -> int:
        """Returns how many jobs a round takes whose settings have about these `shots`."""
        shots = [int(each) for each in shots if each >= 1]
        shots = [each for each in self._rounded(shots, [1] * len(shots), self._twirls()) if each]
        steps = sizes(self.limits, shots, self._twirls())
        ledger = Ledger(Asked(Setting(0), each, "") for each in shots)
        programs = [
            Program(None, [()], pieces(job, own), ledger)
            for job, own in enumerate(self.shares(shots, steps))
        ]
        return len(dispatch.requests(programs, self.limits, steps))

    def rounded(self, jobs: Sequence[Job]) -> list[int]:
        """Makes the shots multiples of one number, where that saves a job."""
        shots, queries = [job.shots for job in jobs], [job.setting.queries for job in jobs]
        return self._rounded(shots, queries, self._twirls(jobs))

    def warnings(self, problem: Problem, counts: Counts) -> list[str]:
        """Returns what the service has to say of the deepest circuit that ran."""
        job = Job(Setting(max((tally.setting.depth for tally in counts), default=0)), 1)
        found = super().warnings(problem, counts)
        found += self.service.warnings(lambda: self.circuit(problem, job, None))
        if lost := self.service.lost_shots:
            found.append(
                f"{lost:,} shots were sent again, after calls that held several circuits or points "
                f"had failed. {dispatch.BILLED_TWICE}"
            )
        return found

    def _typical(self, problem: Problem, job: Job) -> Any:
        """Returns a job's circuit in the service's form. Its other twirls are just as long."""
        one = [attrs.evolve(job, shots=1)]
        [program], _ = self._round(
            [Order(problem, one, np.random.default_rng(0), Ledger(asked(one)))]
        )
        return program.circuit

    def _round(self, orders: Sequence[Order]) -> tuple[list[Program], list[int]]:
        jobs = [job for order in orders for job in order.jobs]
        steps = sizes(self.limits, [job.shots for job in jobs], self._twirls(jobs))
        return [program for order in orders for program in self.programs(order, steps)], steps

    def _twirls(self, jobs: Sequence[Job] = ()) -> int | None:
        """Returns the circuits that a typical setting is to take, if the user or the price says."""
        if self.twirls is not None:
            return max(self.twirls, 1)
        return FEWEST_PAID_TWIRLS if any(job.most_twirls for job in jobs) else None

    def _rounded(self, shots: list[int], queries: Sequence[int], twirls: int | None) -> list[int]:
        one_job = len(sizes(self.limits, shots, twirls)) <= 1
        return shots if one_job else rounded(shots, queries, twirls)


def asked(jobs: Sequence[Job]) -> list[Asked]:
    """Returns the jobs as a ledger keeps them."""
    return [Asked(job.setting, job.shots, job.purpose) for job in jobs]


def pieces(job: int, shares: np.ndarray) -> list[Piece]:
    """Returns a piece for each twirl of the job with that number."""
    twirls = range(len(shares)) if len(shares) > 1 else [None]
    return [Piece(job, *each) for each in zip(twirls, shares.tolist(), strict=True)]
