"""The default backend: gates on qsim, and the whole-register channel applied exactly.

That channel commutes with every unitary. So the gates run once without it, and the outcomes are
mixed with the uniform distribution by the chance that any channel fired.
"""

import cmath
from collections.abc import Hashable, Sequence
from typing import Any

import cachetools
import cirq
import numpy as np

from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.experiments import Experiments, Job
from cirq_noisy_ae.circuits.grover import REFERENCE_POWER
from cirq_noisy_ae.circuits.noise import Depolarizing
from cirq_noisy_ae.devices.backend import Backend, Histogram
from cirq_noisy_ae.devices.simulators.capacity import check_memory
from cirq_noisy_ae.devices.simulators.noisy.shots import histogram
from cirq_noisy_ae.devices.simulators.qsim_program import QsimProgram, rounding
from cirq_noisy_ae.devices.simulators.qsim_states import FUSED_QUBITS, States
from cirq_noisy_ae.inference.counts import CALIBRATIONS, FLAG_READOUTS
from cirq_noisy_ae.problems.problem import Problem

# Up to this size, the chances of all bitstrings of a training readout are worth keeping.
_SMALL_QUBITS = 10
# A job with queries² · shots past this measures θ to 5e-6, some hundred times qsim's rounding.
_RESOLVING = 1e10


class QsimBackend(Backend):
    """Runs jobs on qsim under the paper's noise."""

    simulated = True

    def __init__(self, survival: float) -> None:
        self.noise: Depolarizing = Depolarizing(survival)
        self._readers: cachetools.LRUCache[Experiments, _Readouts] = cachetools.LRUCache(8)

    def __reduce__(self) -> tuple[Any, ...]:
        # qsim's circuits cannot be pickled.
        return type(self), (self.noise.survival,)

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses a register that does not fit in memory."""
        check_memory(len(problem.qubits))

    def rounding(self, problem: Problem) -> float:
        """Returns how far single precision may move θ, if the register needs it."""
        if len(problem.qubits) <= FUSED_QUBITS:
            return 0.0
        return rounding(problem.experiments.iteration_gates)

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Draws each job's shots at once, so their number costs neither time nor memory."""
        blocks = problem.experiments
        if blocks not in self._readers:
            self._readers[blocks] = _Readouts(blocks)
        for other in list(self._readers):
            if other is not blocks:
                self._readers[other].forget()
        reader = self._readers[blocks]
        histograms: list[list[Histogram]] = [[] for _ in jobs]
        # In order of the state that each job starts from, so that one pass serves them all.
        for index in sorted(range(len(jobs)), key=lambda index: jobs[index].setting.queries):
            histograms[index].append(self._draw(reader, jobs[index], rng))
        return histograms

    def _draw(self, reader: "_Readouts", job: Job, rng: np.random.Generator) -> Histogram:
        ideal, noise = reader.chances(job)
        v = self.noise.survival**job.setting.depth
        chances = ideal * (v / ideal.sum())
        chances += (1 - v) * noise
        return histogram(rng.multinomial(job.shots, np.minimum(chances, 1, out=chances)))


class _Readouts:
    """Runs the readouts of one problem on its states, and keeps the small results."""

    def __init__(self, blocks: Experiments) -> None:
        self._states, self._references = States(blocks), States(blocks, REFERENCE_POWER)
        self._blocks = blocks
        self._size = len(blocks.qubits)
        # Keyed by identity, since hashing a circuit is slow. Each entry keeps its circuit alive.
        self._gates: cachetools.LRUCache[int, Any] = cachetools.LRUCache(32)
        self._programs: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(128)
        self._results: cachetools.LRUCache[Hashable, Any] = cachetools.LRUCache(2048)

    def forget(self) -> None:
        """Frees the kept states."""
        self._states.forget()
        self._references.forget()

    def chances(self, job: Job) -> tuple[np.ndarray, np.ndarray | float]:
        """Returns the noiseless weights of the job's outcomes, and the chances under pure noise."""
        readout, one = job.setting.readout, 0.5**self._size
        if readout in CALIBRATIONS:
            gates = [
                s for b in self._blocks.blocks(job) for s in matrices.steps(b, [*b.all_qubits()])
            ]
            return np.abs(matrices.run(gates, np.eye(1, 2), {})[0]) ** 2, 0.5
        precise = self._size <= FUSED_QUBITS and job.setting.queries * job.queries > _RESOLVING
        key = (job.setting.depth, readout, precise, id(job.change), *job.values.items())
        if key in self._results:
            result = self._results[key][0]
        else:
            result = self._measure(job, precise)
            if readout != "training" or self._size <= _SMALL_QUBITS:
                self._results[key] = result, job.change
        if readout in ("echo", "mirror"):
            return result, np.array([one, 1 - one])
        if readout != "variational":
            return result, 1 / len(result)
        # The last two gates act on the flag alone, and only two outcomes are told apart.
        turned = matrices.run(self._steps(self._blocks.turn), result[None, :2], job.resolver())[0]
        return np.abs([*turned, result[2]]) ** 2, np.array([one, one, 1 - 2 * one])

    def _measure(self, job: Job, precise: bool) -> np.ndarray:
        depth, readout = job.setting.depth, job.setting.readout
        states = self._references if readout == "reference" else self._states
        at = states.precisely_at if precise else states.at
        if readout in FLAG_READOUTS:
            state = at(depth)
            return np.array([_weight(state[0::2]), _weight(state[1::2])])
        if readout in ("echo", "mirror"):
            state = states.undone(at(max(depth - 1, 0)), oracle=readout == "echo")
            return np.array([_weight(state[:1]), _weight(state[1:])])
        state = self._after(job.change, job.values, at(depth))
        if readout == "training":
            return np.square(np.abs(state), dtype=float)
        return np.array([*state[:2], cmath.sqrt(_weight(state[2:]))], dtype=complex)

    def _steps(self, circuit: cirq.FrozenCircuit) -> list[matrices.Step]:
        if id(circuit) not in self._gates:
            qubits = [self._blocks.flag] if circuit is self._blocks.turn else self._blocks.qubits
            self._gates[id(circuit)] = matrices.steps(circuit, qubits), circuit
        return self._gates[id(circuit)][0]

    def _after(self, circuit: cirq.FrozenCircuit, values: matrices.Values, state: Any) -> Any:
        if state.dtype == complex:
            return matrices.run(self._steps(circuit), state[None], values)[0]
        key = (id(circuit), *values.items())
        if key not in self._programs:
            self._programs[key] = QsimProgram(self._steps(circuit), values, self._size), circuit
        return self._programs[key][0].run(state)


def _weight(amplitudes: np.ndarray) -> float:
    """Returns Σ|amplitude|², summed in double precision without a copy of the state."""
    return float(
        sum(
            np.einsum("i,i", part, part, dtype=float) for part in (amplitudes.real, amplitudes.imag)
        )
    )
