"""The ordinary route: whole circuits of A's own gates, sent to a `cirq.Sampler`."""

from collections import Counter
from collections.abc import Hashable, Sequence

import cirq

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.noise import Noise
from cirq_noisy_ae.devices.remote.paid import Order, PaidBackend
from cirq_noisy_ae.devices.remote.service import Program, Service
from cirq_noisy_ae.devices.simulators.qsim_program import rounding
from cirq_noisy_ae.devices.simulators.users_simulators import is_plain
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.ledger import Piece


class SamplerBackend(PaidBackend):
    """Sends unfused circuits to the user's sampler."""

    def __init__(self, service: Service, noise: Noise) -> None:
        self.service, self.noise = service, noise

    @property
    def ideal(self) -> bool:
        """Whether the sampler is one of Cirq's or qsim's simulators, with no noise of its own."""
        return is_plain(getattr(self.service, "sampler", None))

    def rounding(self, problem: Problem) -> float:
        """Returns how far such a simulator's single precision may move θ."""
        return rounding(problem.experiments.iteration_gates) if self.ideal else 0.0

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses what the service cannot take."""
        deepest = sorted(jobs, key=lambda job: job.setting.depth)[-1:]
        self.service.check(self._noisy(problem, job) for job in deepest)

    def programs(self, order: Order, steps: Sequence[int]) -> list[Program]:
        """Makes one sweep of the jobs that differ only in their symbols' values.

        A setting that recurs is sent again in its turn, since it is there to be run later.
        """
        sweeps: dict[Hashable, list[int]] = {}
        visits: Counter[Hashable] = Counter()
        for number, job in enumerate(jobs := order.jobs):
            visits[setting := job.setting] += 1
            key = setting.depth, setting.readout, id(job.change), tuple(job.values), visits[setting]
            sweeps.setdefault(key, []).append(number)
        return [
            Program(
                self._noisy(order.problem, jobs[numbers[0]]),
                [jobs[number].resolver() for number in numbers],
                [Piece(number, None, jobs[number].shots) for number in numbers],
                order.ledger,
            )
            for numbers in sweeps.values()
        ]

    def _noisy(self, problem: Problem, job: Job) -> cirq.Circuit:
        """Returns the circuit that is sent for `job`, with its symbols unresolved."""
        return problem.experiments.circuit(job, self.noise)
