"""Rewriting the first gates on a qubit as one uniformly controlled Ry, where that saves CZ.

A qubit is fresh while it is still in |0⟩. Real controlled gates take a fresh qubit to Ry(a[x])|0⟩,
where x is the state of their controls. The angles a are called a table. Any table can be loaded
with one rotation for each parity of the controls, and CZ gates between them. `lowering` tries this
before it breaks A down gate by gate.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.compiler.gates.synthesis import TOLERANCE
from cirq_noisy_ae.problems.loading import multiplexed_ry

_MOST_CONTROLS = 11
_CONTROLLED = {
    cirq.CXPowGate: cirq.X,
    cirq.CCXPowGate: cirq.X,
    cirq.CZPowGate: cirq.Z,
    cirq.CCZPowGate: cirq.Z,
}


class Controlled(NamedTuple):
    """An operation that acts where its controls hold one of `rows`, a list of bitstrings."""

    controls: tuple[cirq.Qid, ...]
    rows: list[tuple[int, ...]]
    operation: cirq.Operation


def controlled(operation: cirq.Operation) -> Controlled:
    """Takes the controls off an operation. It may have none."""
    gate, qubits = operation.gate, operation.qubits
    if isinstance(gate, cirq.ControlledGate):
        count = gate.num_controls()
        inner = controlled(gate.sub_gate.on(*qubits[count:]))
        rows = [(*own, *rest) for own in gate.control_values.expand() for rest in inner.rows]
        return Controlled((*qubits[:count], *inner.controls), rows, inner.operation)
    if type(gate) in _CONTROLLED and isinstance(gate, cirq.EigenGate) and not gate.global_shift:
        turn = _CONTROLLED[type(gate)] ** gate.exponent
        return Controlled(qubits[:-1], [(1,) * (len(qubits) - 1)], turn.on(qubits[-1]))
    return Controlled((), [()], operation)


class _RunGate(NamedTuple):
    position: int
    parts: Controlled
    matrix: np.ndarray


def tabled(
    operations: Sequence[cirq.Operation],
    cost: Callable[[Controlled], float],
    used: Collection[cirq.Qid] = (),
) -> list[cirq.Operation]:
    """Returns operations that do the same to |0…0⟩.

    The first gates on a qubit, while they are real and only read other qubits, give it one angle
    for each state of k controls. That takes at most 2^k − 1 CZ, however it was written.

    Args:
        operations: Unitary operations.
        cost: The CZ that a gate takes if it is left as it is.
        used: Qubits that may be in any state, and not only in |0⟩.
    """
    rewritten = [[operation] for operation in operations]
    for run in _first_runs(operations):
        controls = sorted({qubit for step in run for qubit in step.parts.controls})
        if 1 < len(controls) <= _MOST_CONTROLS and run[0].parts.operation.qubits[0] not in used:
            # The last control is in half of the CZ, so the order of the controls changes how many
            # swaps routing adds. This choice of order is empirical.
            table = _loaded(run, controls[::-1] if len(controls) <= 3 else controls)
            before = sum(cost(step.parts) for step in run)
            if sum(len(operation.qubits) == 2 for operation in table) < before:
                for step in run:
                    rewritten[step.position] = table if step is run[-1] else []
    return [operation for group in rewritten for operation in group]


def _first_runs(operations: Sequence[cirq.Operation]) -> list[list[_RunGate]]:
    """Returns for each qubit its first gates, as far as they can be moved next to each other."""
    runs: dict[cirq.Qid, list[_RunGate]] = {}
    reading: dict[cirq.Qid, set[cirq.Qid]] = {}
    for position, operation in enumerate(operations):
        for qubit in operation.qubits:
            if qubit not in runs:
                runs[qubit], reading[qubit] = [], set()
        parts = controlled(operation)
        changed = parts.operation.qubits
        extended = None
        if len(changed) == 1 and changed[0] in reading and (matrix := _real(parts)) is not None:
            extended = changed[0]
            runs[extended].append(_RunGate(position, parts, matrix))
            reading[extended].update(parts.controls)
        reading = {
            qubit: read
            for qubit, read in reading.items()
            if qubit == extended or (qubit not in operation.qubits and read.isdisjoint(changed))
        }
    return list(runs.values())


def _real(parts: Controlled) -> np.ndarray | None:
    matrix = cirq.unitary(parts.operation)
    if not parts.controls:
        matrix = matrix * np.exp(-1j * np.angle(matrix.flat[np.abs(matrix).argmax()]))
    return matrix.real if np.abs(matrix.imag).max() < TOLERANCE**1.5 else None


def _loaded(run: list[_RunGate], controls: list[cirq.Qid]) -> list[cirq.Operation]:
    states = np.zeros((2,) * (len(controls) + 1))
    states[..., 0] = 1
    for _, parts, matrix in run:
        for row in parts.rows:
            bits = dict(zip(parts.controls, row, strict=True))
            where = tuple(bits.get(qubit, slice(None)) for qubit in controls)
            states[where] = states[where] @ matrix.T
    angles = 2 * np.arctan2(states[..., 1], states[..., 0]).ravel()
    # Z·Ry(a)·Z = X·Ry(a)·X = Ry(−a), so CZ can replace CX. The gates run backwards to put a CZ
    # first, where it does nothing to |0⟩ and can be dropped.
    backwards = multiplexed_ry(angles, controls, run[0].parts.operation.qubits[0])[::-1]
    needed = itertools.dropwhile(lambda operation: len(operation.qubits) == 2, backwards)
    return [cirq.CZ(*each.qubits) if len(each.qubits) == 2 else each for each in needed]
