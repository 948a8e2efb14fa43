"""Compiled circuits, simulated under a noise model: the virtual machines among them."""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.noise import Depolarizing, Noise, is_papers
from cirq_noisy_ae.compiler import twirling
from cirq_noisy_ae.compiler.compiled import Compiled
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.native import MOST_TWIRLS, NativeBackend
from cirq_noisy_ae.devices.simulators.capacity import check_memory
from cirq_noisy_ae.devices.simulators.noisy.channels import Measurement
from cirq_noisy_ae.devices.simulators.noisy.density import rounding_of
from cirq_noisy_ae.devices.simulators.noisy.shots import Simulator, histogram
from cirq_noisy_ae.devices.simulators.twirls import batched
from cirq_noisy_ae.devices.simulators.twirls.noisy_jobs import NoisyJobs
from cirq_noisy_ae.devices.simulators.twirls.noisy_layers import forms
from cirq_noisy_ae.problems.problem import Problem


class NativeSimulator(NativeBackend):
    """Simulates compiled circuits, seeded by each batch's `rng`."""

    simulated = True

    def __init__(self, compiler: Compiler, noise: Noise, twirls: int | None) -> None:
        super().__init__(compiler, noise, twirls)
        self._jobs = functools.lru_cache(maxsize=32)(
            functools.partial(NoisyJobs, self, self.noise_model)
        )
        self._simulator = Simulator()
        # All devices of one virtual machine share these caches, whatever thread they run in.
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.compiler, self.noise, self.twirls)

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses a register that does not fit in memory, too."""
        check_memory(len(problem.qubits))
        check_memory(len(problem.qubits), len(self.compiler.compile(problem).spare))
        super().check(problem, jobs)

    def rounding(self, problem: Problem) -> float:
        """Returns how far single precision may move θ, if the register needs it."""
        compiled = self.compiler.compile(problem)
        bits = len(compiled.qubits) * (1 if is_papers(self.noise) else 2)
        return rounding_of(bits, sum(compiled.gate_counts(compiled.iteration)))

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Runs one batch, and returns for each job one histogram for each of its twirls."""
        with self._lock:
            return self._run(self.compiler.compile(problem), jobs, rng)

    def _run(
        self, compiled: Compiled, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        found: list[list[Histogram]] = []
        left: list[tuple[list[Histogram], Any, int]] = []
        for job in jobs:
            histograms, circuits = self._start(compiled, job, rng)
            found.append(histograms)
            for circuit, shots in circuits:
                mixed = attrs.evolve(circuit, measurement=self._mixed(circuit.measurement, job))
                left += [(histograms, mixed, count) for count in shots]
            if not circuits:
                progress.report("Simulating", len(found), len(jobs))
        rest = self._simulator.sample([each[1] for each in left], [each[2] for each in left], rng)
        for (histograms, _, _), own in zip(left, rest, strict=True):
            histograms.append(own)
        return found

    def _start(
        self, compiled: Compiled, job: Job, rng: np.random.Generator
    ) -> tuple[list[Histogram], list[tuple[Any, Any]]]:
        """Returns a job's histograms; or else its circuits, each with its twirls' shots."""
        noisy, size = self._jobs(compiled), len(compiled.qubits)
        if (shared := noisy.shared(job)) is not None:
            count = min(self.most_circuits(job), self.twirls or MOST_TWIRLS)
            return [], [(shared, twirling.shares(job.shots, max(count, 1)))]
        drawn = self.draw(compiled.runnable(job), job.shots, rng, most=job.most_twirls)
        layers = noisy.layers(drawn.circuit)
        if layers is None or size > batched.MOST_WIRES:
            return [], list(zip(noisy.each(drawn, layers), drawn.shots[:, None], strict=True))
        layers = layers._replace(measurement=self._mixed(layers.measurement, job))
        chances = batched.chances(layers, size, forms(drawn.twirls, drawn.mirrored))
        return list(map(histogram, rng.multinomial(drawn.shots, chances))), []

    def _mixed(self, measurement: Measurement, job: Job) -> Measurement:
        """Applies `Depolarizing` at the end. It commutes with all gates, so that is exact."""
        survival = self.noise.survival if isinstance(self.noise, Depolarizing) else 1.0
        return attrs.evolve(measurement, survival=survival**job.setting.depth)


class VirtualMachine(NativeSimulator):
    """A stored Google processor, whose name says all about its noise."""

    recognisable = True
