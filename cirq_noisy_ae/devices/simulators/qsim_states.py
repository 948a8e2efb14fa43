"""The noiseless state after each depth, with as few gates run twice as memory allows."""

import functools

import cachetools
import cirq
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.experiments import Experiments
from cirq_noisy_ae.circuits.grover import zero_reflection
from cirq_noisy_ae.devices.simulators.multiplexors import with_multiplexors
from cirq_noisy_ae.devices.simulators.qsim_program import QsimProgram

KEPT_BYTES = 2**24
"""States are kept for reuse up to this size in all, and at least one is."""

# Past this depth, or for shots that could resolve qsim's rounding, a register that is small enough
# has the iteration's gates fused into one double-precision matrix, and that is squared.
SINGLE_PRECISION_DEPTH = 256
FUSED_QUBITS = 9


class States:
    """Gives G^m A|0⟩ for one problem. The same depth always gives the same bits.

    Args:
        experiments: The problem's circuits.
        power: The power of the oracle in G, which a reference iteration turns down.
    """

    def __init__(self, experiments: Experiments, power: float = 1.0) -> None:
        self._experiments = experiments
        self._oracle = matrices.steps(
            cirq.Circuit(cirq.Z(experiments.flag) ** power), experiments.qubits
        )
        self._size = len(experiments.qubits)
        self._kept: cachetools.LRUCache[int, np.ndarray] = cachetools.LRUCache(
            min(max(KEPT_BYTES >> (self._size + 3), 1), 512)
        )
        self._squares: list[np.ndarray] = []
        self._undoings: dict[bool, QsimProgram] = {}

    @functools.cached_property
    def _gates(self) -> tuple[list[matrices.Step], list[matrices.Step]]:
        blocks = self._experiments
        a = with_multiplexors(matrices.steps(blocks.prepare, blocks.qubits))
        reflection = matrices.steps(zero_reflection(sorted(blocks.qubits)), blocks.qubits)
        return a, [*self._oracle, *matrices.inverse(a), *reflection, *a]

    def undone(self, state: np.ndarray, oracle: bool) -> np.ndarray:
        """Returns a state after A†, or after the `oracle` and A†, in the precision that it has."""
        gates = [*self._oracle * oracle, *matrices.inverse(self._gates[0])]
        if state.dtype == complex:
            return matrices.run(gates, state[None], {})[0]
        if oracle not in self._undoings:
            self._undoings[oracle] = QsimProgram(gates, {}, self._size)
        return self._undoings[oracle].run(state)

    @functools.cached_property
    def _programs(self) -> list[QsimProgram]:
        return [QsimProgram(gates, {}, self._size) for gates in self._gates]

    def forget(self) -> None:
        """Frees the kept states."""
        self._kept.clear()
        self._squares.clear()

    def at(self, depth: int) -> np.ndarray:
        """Returns the state after `depth` iterations, in complex64 and not quite normalised."""
        if depth not in self._kept:
            fused = depth > SINGLE_PRECISION_DEPTH and self._size <= FUSED_QUBITS
            state = self.precisely_at(depth) if fused else self._on_qsim(depth)
            self._kept[depth] = state.astype(np.complex64, copy=False)
        return self._kept[depth]

    def _zeros(self) -> np.ndarray:
        state = np.zeros(2**self._size, dtype=np.complex64)
        state[0] = 1
        return state

    def _on_qsim(self, depth: int) -> np.ndarray:
        prepare, iteration = self._programs
        start = max((kept for kept in self._kept if kept < depth), default=None)
        state = prepare.run(self._zeros()) if start is None else self._kept[start]
        # One call for each iteration: qsim would fuse gates across them, and round differently
        # from one starting depth to another.
        for done in range(start or 0, depth):
            state = iteration.run(state)
            if self._size > 12:
                progress.report("Simulating", done + 1, depth)
        return state

    def precisely_at(self, depth: int) -> np.ndarray:
        """Returns that state in complex128, for a register of up to `FUSED_QUBITS`."""
        prepare, iteration = self._gates
        if depth and not self._squares:
            self._squares.append(matrices.run(iteration, np.eye(2**self._size, dtype=complex), {}))
        state = matrices.run(prepare, self._zeros()[None].astype(complex), {})[0]
        for bit in range(depth.bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            if depth >> bit & 1:
                state = state @ self._squares[bit]
        return state
