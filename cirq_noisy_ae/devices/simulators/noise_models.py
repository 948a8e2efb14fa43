"""A's own gates under a Cirq noise model or a channel after each iteration, gate by gate."""

import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import KEY, Experiments, Job
from cirq_noisy_ae.circuits.noise import Noise, after_iteration, on_gates
from cirq_noisy_ae.devices.backend import Backend, Histogram
from cirq_noisy_ae.devices.simulators.capacity import check_memory
from cirq_noisy_ae.devices.simulators.noisy.applying import NoiseApplier
from cirq_noisy_ae.devices.simulators.noisy.channels import NoisyCircuit
from cirq_noisy_ae.devices.simulators.noisy.density import rounding_of
from cirq_noisy_ae.devices.simulators.noisy.shots import Simulator
from cirq_noisy_ae.problems.problem import Problem


class NoiseModelBackend(Backend):
    """Simulates the circuits that a sampler would be sent."""

    simulated = True

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self._simulator = Simulator()
        self._circuits = functools.lru_cache(maxsize=8)(functools.partial(NoisyCircuits, noise))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.noise,)

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses a register that does not fit in memory."""
        check_memory(len(problem.qubits))

    def rounding(self, problem: Problem) -> float:
        """Returns how far single precision may move θ, if the register needs it."""
        return rounding_of(2 * len(problem.qubits), problem.experiments.iteration_gates)

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Runs one batch."""
        circuits = list(map(self._circuits(problem.experiments).of, jobs))
        found = self._simulator.sample(circuits, [job.shots for job in jobs], rng)
        return [[histogram] for histogram in found]


class NoisyCircuits:
    """The noisy circuits of one problem.

    Attributes:
        by_block: Whether the latest circuit has a segment for A and one for each iteration. A
            model that adds or removes moments hides where they end.
    """

    by_block = True

    def __init__(self, noise: Noise, experiments: Experiments) -> None:
        self._experiments = experiments
        self._applier = functools.cache(functools.partial(NoiseApplier, on_gates(noise)))
        self._channel = tuple(after_iteration(noise, experiments.qubits))
        self._measurement = functools.cache(
            lambda qubits: (cirq.Moment(cirq.measure(*qubits, key=KEY)),)
        )

    def of(self, job: Job) -> NoisyCircuit:
        """Returns the job's circuit."""
        own, values, depth = self._experiments, job.resolver(), job.setting.depth
        blocks = [
            (cirq.resolve_parameters(b, values) if b is job.change or b is own.turn else b).moments
            for b in own.blocks(job)
        ]
        distinct = {id(block): block for block in blocks[1 : depth + 1]}
        noisy = {key: (*block, *self._channel) for key, block in distinct.items()}
        blocks[1 : depth + 1] = [noisy[id(block)] for block in blocks[1 : depth + 1]]
        measured = own.measured(job.setting)
        # As in Cirq, the model is told only of the qubits that the circuit has.
        applier = self._applier(own.qubits if job.setting.queries else measured)
        groups, self.by_block = applier.apply([*blocks, self._measurement(measured)])
        trunk = (job.setting.queries + 1) // 2 if self.by_block else max(len(groups) - 2, 0)
        return applier.operations.circuit(groups, trunk)
