"""The plane of A's two branches between two iterations, in a simulated device's own circuits."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import cirq
import numpy as np

from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.noise import Noise, is_papers
from cirq_noisy_ae.compiler.gates.synthesis import Gate
from cirq_noisy_ae.compiler.layers import Layered
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.native import NativeBackend
from cirq_noisy_ae.devices.simulators.noise_models import NoisyCircuits
from cirq_noisy_ae.devices.simulators.noisy.applying import scratch_copy
from cirq_noisy_ae.devices.simulators.noisy.channels import NoisyCircuit
from cirq_noisy_ae.devices.simulators.twirls.noisy_jobs import NoisyJobs
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.problems.problem import Problem

# A branch with a smaller amplitude is rounding, and has no direction.
_LEAST_AMPLITUDE = 1e-9


class Plane(NamedTuple):
    """A's output cos θ·|bad⟩ + sin θ·|good⟩, on some wires of a larger register.

    Attributes:
        wires: Those wires. What acts in the plane leaves all others as they are.
        branches: |bad⟩ and |good⟩, as rows.
        theta: θ.
    """

    wires: tuple[int, ...]
    branches: np.ndarray
    theta: float

    def generator_times(self, matrix: np.ndarray) -> np.ndarray:
        """Returns (|good⟩⟨bad| − |bad⟩⟨good|)·matrix."""
        rows, (bad, good) = self._rows(matrix), self.branches
        product = np.stack([good, -bad], axis=1) @ (self.branches.conj() @ rows)
        tensor = product.reshape(*(2,) * (len(matrix).bit_length() - 1), -1)
        return np.moveaxis(tensor, range(len(self.wires)), self.wires).reshape(matrix.shape)

    def weight(self, matrix: np.ndarray, angle: float) -> float:
        """Returns the trace of `matrix` on the state cos(angle)·|bad⟩ + sin(angle)·|good⟩."""
        state = np.array([math.cos(angle), math.sin(angle)]) @ self.branches
        half = (state.conj() @ self._rows(matrix)).reshape(-1, len(matrix))
        return float(np.trace((state @ self._rows(half.T)).reshape(len(half), -1)).real)

    def _rows(self, matrix: np.ndarray) -> np.ndarray:
        """Returns `matrix` with a row for each state of the plane's wires."""
        tensor = matrix.reshape(*(2,) * (len(matrix).bit_length() - 1), -1)
        moved = np.moveaxis(tensor, self.wires, range(len(self.wires)))
        return moved.reshape(2 ** len(self.wires), -1)


class Stages(Protocol):
    """A problem's noisy circuits, with one segment for A and one for each iteration."""

    def circuit(self, setting: Setting) -> NoisyCircuit:
        """Returns the circuit of a flag readout or an echo."""

    def plane(self, iterations: int) -> Plane:
        """Returns the plane after A and so many iterations."""

    def as_flag(self, bitstrings: np.ndarray) -> np.ndarray:
        """Returns a flag readout's bitstrings with the flag as the last bit."""


def stages(problem: Problem, backend: Backend) -> Stages:
    """Returns the circuits that `backend` runs. Under the paper's noise A's own gates do."""
    if isinstance(backend, NativeBackend) and not is_papers(backend.noise):
        return _CompiledStages(problem, backend)
    return _SourceStages(problem, backend.noise)


class _SourceStages:
    """A's own gates."""

    def __init__(self, problem: Problem, noise: Noise) -> None:
        own, size = problem.experiments, len(problem.qubits)
        self._circuits = NoisyCircuits(
            scratch_copy(noise) if isinstance(noise, cirq.NoiseModel) else noise, own
        )
        state = matrices.run(matrices.steps(own.prepare, own.qubits), _zeros(size), {})[0]
        self._plane = _plane(range(size), state, state * np.resize([1, -1], len(state)))

    def circuit(self, setting: Setting) -> NoisyCircuit:
        found = self._circuits.of(Job(setting, 1))
        if not self._circuits.by_block:
            raise _regrouped()
        return found

    def plane(self, iterations: int) -> Plane:
        return self._plane

    def as_flag(self, bitstrings: np.ndarray) -> np.ndarray:
        return bitstrings


class _CompiledStages:
    """Native gates, averaged over all twirls if they are twirled.

    Each wire's last single-qubit gate runs only as part of the next layer. So between two
    iterations, the plane is A's with those gates still to come.
    """

    def __init__(self, problem: Problem, backend: NativeBackend) -> None:
        self._compiled = compiled = backend.compiler.compile(problem)
        self._jobs = NoisyJobs(backend, scratch_copy(backend.noise_model), compiled, averaged=True)
        size, wires = len(compiled.qubits), compiled.preparation.between
        state = _after(compiled.preparation.gates, _zeros(size))
        marked = _after(compiled.preparation.oracle, state)
        # Every other wire is at 0.
        own = tuple(slice(None) if wire in wires else 0 for wire in range(size))
        state, marked = (each.reshape((2,) * size)[own].ravel() for each in (state, marked))
        twice = _after(compiled.preparation.oracle * 2, _zeros(size))[0, 0]
        # The oracle is compiled up to a phase. Its sign exchanges the branches, which is harmless.
        self._plane = _plane(sorted(wires), state, marked / np.sqrt(twice))
        self._planes: list[Plane] = []
        self._tail = Layered.of([], size)
        self._last_ends: dict[int, int] = {}

    def circuit(self, setting: Setting) -> NoisyCircuit:
        found = self._jobs.built(Job(setting, 1))
        if found is None:
            raise InputError(
                "This noise has no simple average over the twirls: it joins qubits of different "
                "gates, or depends on a pulse's angle. For a single circuit, give twirls=0."
            )
        if not self._jobs.by_block:
            raise _regrouped()
        return found

    def plane(self, iterations: int) -> Plane:
        compiled = self._compiled
        while len(self._planes) <= iterations:
            block = compiled.iteration if self._planes else compiled.prepare
            self._tail = Layered((), block.slots[:0], Layered.joined([self._tail, block]).tail)
            self._last_ends |= dict(zip(block.wires, block.ends.tolist(), strict=True))
            undone = []
            for place, wire in enumerate(self._plane.wires):
                waiting = self._tail.tail[wire]
                # The average over twirls is written in CZ gates, and one circuit in native ones.
                if not self._jobs.twirled:
                    waiting = waiting @ compiled.entangler.after[self._last_ends.get(wire, 2)]
                undone.append(Gate((place,), waiting.conj().T))
            self._planes.append(self._plane._replace(branches=_after(undone, self._plane.branches)))
        return self._planes[iterations]

    def as_flag(self, bitstrings: np.ndarray) -> np.ndarray:
        pattern = self._compiled.pattern
        return pattern.as_flag(bitstrings) if pattern else bitstrings


def _plane(wires: Sequence[int], state: np.ndarray, marked: np.ndarray) -> Plane:
    """Returns the plane of A's output, given that state and the same after the oracle."""
    branches = np.array([state + marked, state - marked]) / 2
    amplitudes = np.linalg.norm(branches, axis=1)
    if amplitudes.min() < _LEAST_AMPLITUDE:
        raise InputError(
            "This problem's probability is 0 or 1, so A has one branch and no plane in which θ "
            "could vary. Use a problem with a probability close to that."
        )
    return Plane(tuple(wires), branches / amplitudes[:, None], math.atan2(*amplitudes[::-1]))


def _zeros(size: int) -> np.ndarray:
    return np.eye(1, 2**size, dtype=complex)


def _after(gates: Sequence[Gate], states: np.ndarray) -> np.ndarray:
    return matrices.run([matrices.Step.fixed(*gate) for gate in gates], states, {})


def _regrouped() -> InputError:
    return InputError(
        "information must know where each iteration ends, and this noise model regroups the "
        "circuit's moments. Have noisy_moments return one entry for each, or use PerIteration."
    )
