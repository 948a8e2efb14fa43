"""Cirq operations, broken down into gates on one or two qubits, before they are routed.

A wire is a qubit's index. A spare wire is an ancilla that starts and ends in |0⟩. A qubit is fresh
until its first gate. The rows of a controlled gate are the control bitstrings on which it acts.

A gate with k controls can be built in several ways, which are compared by their CZ:

- A walk applies a phase to each parity of the wires, in up to 2^(k + 1) CZ.
- A test computes whether the controls match a row, with the spare wire and O(k) CZ.
- `zero_phase` needs no spare wire, but takes several times the CZ of a test.
- A table replaces the first gates on a fresh qubit by one uniformly controlled Ry.
"""

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import cirq
import numpy as np
import scipy.linalg

from cirq_noisy_ae.compiler.gates.conditions import Conjugation, down_to_two, written, zero_phase
from cirq_noisy_ae.compiler.gates.parities import diagonal
from cirq_noisy_ae.compiler.gates.synthesis import (
    CZ,
    TOLERANCE,
    Gate,
    X,
    cx,
    relabelled,
    simplified,
    two_wire_count,
)
from cirq_noisy_ae.compiler.gates.tables import Controlled, controlled, tabled
from cirq_noisy_ae.errors import InputError

# A walk over parities takes up to 2**k CZ on k wires.
_MOST_WALKED_WIRES = 8
# With fewer controls, a spare wire saves too little.
_MANY_CONTROLS = 4
# If A takes this many times the CZ with no spare wire, fewer swaps cannot make up for it.
_CLEAR_SAVING = 3
# A matrix with no structure takes about 4**k / 2 CZ on k wires.
_MOST_MATRIX_WIRES = 6


def lowered(operations: Iterable[cirq.Operation], wires: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Returns unitary operations as gates, up to a global phase."""
    return [gate for operation in operations for gate in _lower(operation, wires)]


def preparations(
    operations: Sequence[cirq.Operation], wires: Mapping[cirq.Qid, int], spare: int | None
) -> list[list[Gate]]:
    """Returns one or two circuits that do to |0…0⟩ what `operations` do.

    There are two, one with the `spare` wire and one without, if only routing can tell which is
    cheaper.
    """
    wide = [each for each in map(controlled, operations) if len(each.controls) >= _MANY_CONTROLS]
    if spare is None or not wide:
        return [simplified(preparation(operations, wires, None), from_zero=True)]
    helped = simplified(preparation(operations, wires, spare), from_zero=True, clean=[spare])
    # Without the spare wire, each part of a gate on several qubits would take all of the controls.
    if any(len(each.operation.qubits) > 1 for each in wide):
        return [helped]
    plain = preparation(operations, wires, None)
    if two_wire_count(plain) > _CLEAR_SAVING * two_wire_count(helped):
        return [helped]
    plain = simplified(plain, from_zero=True)
    return [plain] if two_wire_count(plain) <= two_wire_count(helped) else [plain, helped]


def preparation(
    operations: Sequence[cirq.Operation],
    wires: Mapping[cirq.Qid, int],
    spare: int | None,
    used: Collection[cirq.Qid] = (),
) -> list[Gate]:
    """Returns gates that do to |0…0⟩ what `operations` do, with a `spare` wire where it may help.

    The qubits in `used` may be in any state, and not only in |0⟩.
    """
    gates: list[Gate] = []
    used = set(used)
    for operation in with_tables(operations, spare is not None, used):
        parts = controlled(operation)
        if spare is not None and _gains_from_spare(parts):
            fresh = used.isdisjoint(parts.operation.qubits)
            for rank, row in enumerate(parts.rows):
                gates += _with_spare(parts._replace(rows=[row]), wires, spare, fresh and not rank)
        else:
            gates += _lower(operation, wires)
        used.update(operation.qubits)
    return gates


def with_tables(
    operations: Sequence[cirq.Operation], spare: bool, used: Collection[cirq.Qid]
) -> list[cirq.Operation]:
    """Returns `operations` with each qubit's first gates as one table, where that is cheaper."""
    return tabled(operations, functools.partial(_cost, spare=spare), used)


def _gains_from_spare(parts: Controlled) -> bool:
    """Returns whether a test for each row takes fewer CZ than one walk for all of them."""
    controls = len(parts.controls)
    walks = len(parts.operation.qubits) <= 1 and controls < _MOST_WALKED_WIRES
    tests = len(parts.rows) * (6 * controls - 6)
    return controls >= _MANY_CONTROLS and not (walks and tests >= 2 ** (controls + 1))


def _cost(parts: Controlled, spare: bool = False) -> float:
    """Returns about the fewest CZ that a gate adds to an iteration's A."""
    controls, rows = len(parts.controls), len(parts.rows)
    if controls <= 1:
        return controls
    if spare and _gains_from_spare(parts):
        # Each row's test is computed and undone, at 3k − 3 CZ each way for k controls. The last
        # undoing is not counted, since it may wait until after the last iteration.
        return (2 * rows - 1) * (3 * controls - 3)
    return min(2**controls, 20 * controls * rows)


def _with_spare(
    parts: Controlled, wires: Mapping[cirq.Qid, int], spare: int, fresh: bool
) -> list[Gate]:
    """Returns an operation with many controls as one with two, between a test and its inverse."""
    test, (first, second) = down_to_two([wires[qubit] for qubit in parts.controls], spare)
    stand_ins = parts.controls[:2]
    core: Sequence[cirq.Operation]
    core = [parts.operation.controlled_by(*stand_ins, control_values=[0, 0])]
    moved = {**wires, stand_ins[0]: first, stand_ins[1]: second}
    inner = lowered(tabled(core, _cost) if fresh else core, moved)
    return written([Conjugation([*_to_zeros(parts, wires), *test], inner)])


def _without_spare(parts: Controlled, wires: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Returns a one-qubit gate with many controls as a phase for each of its eigenvectors."""
    own = [wires[qubit] for qubit in (*parts.controls, *parts.operation.qubits)]
    triangle, basis = scipy.linalg.schur(cirq.unitary(parts.operation), output="complex")
    order = np.argsort(-np.abs(np.angle(np.diag(triangle))), kind="stable")
    larger, smaller = np.angle(np.diag(triangle))[order]
    inner = [
        gate
        for size, angle in ((len(own), larger - smaller), (len(own) - 1, smaller))
        if abs(angle) > TOLERANCE
        for gate in relabelled(written(zero_phase(size, angle)), own)
    ]
    turn = Gate((own[-1],), basis[:, order].conj().T)
    return written([Conjugation([*_to_zeros(parts, wires), turn], inner)])


def _to_zeros(parts: Controlled, wires: Mapping[cirq.Qid, int]) -> list[Gate]:
    bits = zip(parts.controls, parts.rows[0], strict=True)
    return [Gate((wires[qubit],), X) for qubit, bit in bits if bit]


def _lower(operation: cirq.Operation, wires: Mapping[cirq.Qid, int]) -> Iterator[Gate]:
    own = tuple(wires[qubit] for qubit in operation.qubits)
    gate = operation.gate
    if not own or isinstance(gate, cirq.IdentityGate):
        return
    if gate == cirq.CZ:
        yield Gate(own, CZ)
    elif gate == cirq.CX:
        yield from cx(*own)
    elif gate == cirq.CSWAP:
        # Cirq's own decomposition is for a line, and routing here would only add to it.
        _, a, b = operation.qubits
        yield from lowered([cirq.CX(b, a), cirq.CCX(*operation.qubits), cirq.CX(b, a)], wires)
    elif len(own) <= 2:
        yield Gate(own, cirq.unitary(operation))
    else:
        options, parts = [], controlled(operation)
        if len(own) <= _MOST_WALKED_WIRES and (walked := _one_target(operation)) is not None:
            options.append(relabelled(walked, own))
        if len(parts.controls) == len(own) - 1 > _MANY_CONTROLS and len(parts.rows) == 1:
            options.append(_without_spare(parts, wires))
        yield from (
            min(options, key=two_wire_count) if options else lowered(_parts(operation), wires)
        )


def _parts(operation: cirq.Operation) -> Iterable[cirq.Operation]:
    parts = cirq.decompose_once(operation, None)
    if parts is not None:
        return parts
    if len(operation.qubits) > _MOST_MATRIX_WIRES:
        raise InputError(
            f"A gate on {len(operation.qubits)} qubits has no decomposition, and is too large to "
            f"compile from its matrix. Write it as gates on at most {_MOST_MATRIX_WIRES} qubits."
        )
    return cirq.quantum_shannon_decomposition(list(operation.qubits), cirq.unitary(operation))


def _one_target(operation: cirq.Operation) -> list[Gate] | None:
    """Returns the gates of an operation that is diagonal once one wire's basis is changed.

    That covers every one-qubit gate with any controls. Anything else gives None.
    """
    size, matrix = len(operation.qubits), cirq.unitary(operation)
    states = np.arange(2**size)
    rows, columns = np.nonzero(np.abs(matrix) > TOLERANCE)
    flipped = int(np.bitwise_or.reduce(rows ^ columns))
    if flipped & (flipped - 1):
        return None
    bit = flipped or 1
    low = states[states & bit == 0]
    pairs = np.stack([low, low + bit], axis=1)
    blocks = matrix[pairs[:, :, None], pairs[:, None, :]]
    _, basis = scipy.linalg.schur(blocks[np.abs(blocks[:, 0, 1]).argmax()], output="complex")
    blocks = basis.conj().T @ blocks @ basis
    if np.abs(blocks[:, 0, 1]).max() > TOLERANCE:
        return None
    phases = np.angle(np.diagonal(blocks, axis1=1, axis2=2))
    # A block with determinant 1 gets exactly opposite phases, not just opposite modulo 2π. If all
    # blocks do, only the parities that include the target get a phase, which saves CZ.
    special = np.abs(np.linalg.det(blocks) - 1) < TOLERANCE
    phases[special, 1] = -phases[special, 0]
    target = size - bit.bit_length()
    order = [*(wire for wire in range(size) if wire != target), target]
    return [
        Gate((target,), basis.conj().T),
        *relabelled(diagonal(phases.ravel()), order),
        Gate((target,), basis),
    ]
