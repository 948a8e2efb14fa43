"""A's own gates under `PerIteration`, on a density matrix.

Every iteration is the same linear map, so on a small register its gates are multiplied into one
matrix once, and the density matrix after each depth is kept. A larger register goes gate by gate.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import cachetools
import cirq
import numpy as np

from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.experiments import Experiments, Job
from cirq_noisy_ae.circuits.noise import PerIteration
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.simulators.noise_models import NoiseModelBackend
from cirq_noisy_ae.devices.simulators.noisy import density
from cirq_noisy_ae.devices.simulators.noisy.channels import segment
from cirq_noisy_ae.devices.simulators.noisy.operations import Operations
from cirq_noisy_ae.devices.simulators.noisy.shots import histogram
from cirq_noisy_ae.inference.counts import CALIBRATIONS
from cirq_noisy_ae.problems.problem import Problem

# Past this size, two products of whole matrices take longer than qsim's pass over the gates.
_MOST_QUBITS = 7
# Up to this size the iteration's map has at most 256 rows, and a deep circuit takes its powers.
_MOST_SQUARED_QUBITS, _MOST_SINGLE_STEPS = 4, 256
_KEPT_BYTES = 2**25


class IterationNoiseBackend(NoiseModelBackend):
    """Simulates noiseless gates with a channel after each iteration."""

    noise: PerIteration

    def __init__(self, noise: PerIteration) -> None:
        super().__init__(noise)
        self._evolution = functools.lru_cache(maxsize=8)(functools.partial(_Evolution, noise))

    def rounding(self, problem: Problem) -> float:
        """Returns 0 for a small register, which is simulated in double precision."""
        return super().rounding(problem) if len(problem.qubits) > _MOST_QUBITS else 0.0

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Draws each job's shots at once."""
        if len(problem.qubits) > _MOST_QUBITS:
            return super().run(problem, jobs, rng)
        chances = self._evolution(problem.experiments).chances
        return [[histogram(rng.multinomial(job.shots, chances(job)))] for job in jobs]


class _Evolution:
    """The density matrices of one problem. What it has kept changes no bit of them."""

    def __init__(self, noise: PerIteration, experiments: Experiments) -> None:
        self._experiments, self._size = experiments, len(experiments.qubits)
        operations = Operations(experiments.qubits, cirq.NO_NOISE)
        items: Any = [item for op in noise.on(*experiments.qubits) for item in operations.items(op)]
        self._channel = density.programs(segment(items), self._size, mixed=True, precise=True)
        self._places = density.places(self._size)
        self._states: cachetools.LRUCache[tuple[int, int], np.ndarray] = cachetools.LRUCache(
            min(_KEPT_BYTES >> 2 * self._size + 4, 2048)
        )
        # These are keyed by identity, since hashing a circuit is slow. Each keeps its block alive.
        self._gates: cachetools.LRUCache[int, Any] = cachetools.LRUCache(32)
        self._unitaries: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(32)
        self._squares: dict[int, list[np.ndarray]] = {}

    def chances(self, job: Job) -> np.ndarray:
        """Returns the chance of each bitstring of the measured qubits."""
        own, setting, values = self._experiments, job.setting, job.resolver()
        repeated, count, ending = own.outline(job)
        state = self._zeros() if setting.readout in CALIBRATIONS else self._at(repeated, count)
        for block in ending:
            state = self._after(block, values, state)
        if setting.readout == "echo":
            state = self._noisy(state)
        weights = state.diagonal().real.clip(min=0)
        weights = weights.reshape(-1, 2 ** len(own.measured(setting))).sum(axis=0)
        return weights / weights.sum()

    def _at(self, block: cirq.FrozenCircuit, depth: int) -> np.ndarray:
        """Returns the state after A and `depth` noisy runs of `block`."""
        if self._size <= _MOST_SQUARED_QUBITS and depth > _MOST_SINGLE_STEPS:
            return self._by_squares(block, depth)
        start = next((m for m in range(depth, 0, -1) if (id(block), m) in self._states), 0)
        if start:
            state = self._states[id(block), start]
        else:
            state = self._after(self._experiments.prepare, {}, self._zeros())
        for done in range(start + 1, depth + 1):
            state = self._states[id(block), done] = self._noisy(self._after(block, {}, state))
        return state

    def _by_squares(self, block: cirq.FrozenCircuit, depth: int) -> np.ndarray:
        start = self._at(block, 0)
        if id(block) not in self._squares:
            units = np.eye(start.size, dtype=complex).reshape(-1, *start.shape)
            images = [self._noisy(self._after(block, {}, unit)).ravel() for unit in units]
            self._squares[id(block)] = [np.array(images)]
        state, squares = start.ravel(), self._squares[id(block)]
        for bit in range(depth.bit_length()):
            if bit == len(squares):
                squares.append(squares[-1] @ squares[-1])
            if depth >> bit & 1:
                state = state @ squares[bit]
        return state.reshape(start.shape)

    def _zeros(self) -> np.ndarray:
        state = np.zeros((2**self._size,) * 2, dtype=complex)
        state[0, 0] = 1
        return state

    def _noisy(self, state: np.ndarray) -> np.ndarray:
        flat = np.empty(state.size, dtype=complex)
        flat[self._places] = state
        for program in self._channel:
            flat = program(flat)
        return flat[self._places]

    def _after(self, block: cirq.FrozenCircuit, values: matrices.Values, state: Any) -> np.ndarray:
        if id(block) not in self._gates:
            gates = matrices.steps(block, self._experiments.qubits)
            symbols = sorted({name for gate in gates for name in gate.symbols})
            self._gates[id(block)] = gates, symbols, block
        gates, symbols, _ = self._gates[id(block)]
        if (key := (id(block), *(values[name] for name in symbols))) not in self._unitaries:
            unitary = matrices.run(gates, np.eye(len(state), dtype=complex), values).T
            self._unitaries[key] = unitary, unitary.conj().T, block
        unitary, adjoint, _ = self._unitaries[key]
        return unitary @ state @ adjoint
