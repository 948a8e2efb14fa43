"""The compiler's own form of a gate, and two-qubit synthesis that rewrites gates into few CZ.

A gate is a small matrix on one or two wires, and a wire is a qubit's index. A run is a stretch of
gates that stay within one pair of wires. Each run is multiplied out and synthesised again, in at
most three CZ. A wire is fresh if it is known to be in |0⟩, which can save more.
"""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

IDENTITY = np.eye(2, dtype=complex)
H, X, Z = (cirq.unitary(gate) for gate in (cirq.H, cirq.X, cirq.Z))
CZ, SWAP = cirq.unitary(cirq.CZ), cirq.unitary(cirq.SWAP)
TOLERANCE = 1e-9

_PAIR: tuple[cirq.Qid, cirq.Qid] = (cirq.LineQubit(0), cirq.LineQubit(1))


class Gate(NamedTuple):
    """A unitary on one or two wires.

    Attributes:
        wires: The wires, most significant first.
        matrix: The unitary. On one wire it may be an int, which stands for a matrix that is given
            later (a hole).
    """

    wires: tuple[int, ...]
    matrix: Any


def cx(control: int, target: int) -> list[Gate]:
    """Returns CX, made of a CZ."""
    return [Gate((target,), H), Gate((control, target), CZ), Gate((target,), H)]


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Returns the inverse of gates whose only two-wire gate is CZ."""
    return [
        gate if len(gate.wires) == 2 else Gate(gate.wires, gate.matrix.conj().T)
        for gate in reversed(gates)
    ]


def relabelled(gates: Iterable[Gate], wires: Sequence[int] | Mapping[int, int]) -> list[Gate]:
    """Returns `gates` with each wire i replaced by `wires[i]`."""
    return [Gate(tuple(wires[wire] for wire in gate.wires), gate.matrix) for gate in gates]


def two_wire_count(gates: Iterable[Gate]) -> int:
    """Returns how many of `gates` act on two wires."""
    return sum(len(gate.wires) == 2 for gate in gates)


def pair_matrix(gates: Iterable[Gate], pair: tuple[int, ...]) -> np.ndarray:
    """Returns the product of gates that act within `pair`."""
    product = np.eye(4, dtype=complex)
    for wires, matrix in gates:
        if len(wires) == 2:
            product = (matrix if wires == pair else SWAP @ matrix @ SWAP) @ product
        elif wires[0] == pair[0]:
            product = (matrix @ product.reshape(2, 8)).reshape(4, 4)
        else:
            product = (matrix @ product.reshape(2, 2, 4)).reshape(4, 4)
    return product


def simplified(
    gates: Sequence[Gate], *, from_zero: bool = False, clean: Collection[int] = ()
) -> list[Gate]:
    """Returns the same unitary, up to a global phase, with CZ as its only two-wire gate.

    Args:
        gates: Any gates. Each run of them on one pair of wires is merged where that saves a CZ.
        from_zero: Keep only what the gates do to |0…0⟩. A gate that meets a wire for the first
            time then needs at most two CZ, and a controlled rotation only one.
        clean: Ancillas, which start in |0⟩ even without `from_zero`. Gates in their forward light
            cone stay exact for every state of the other wires. That is because A† also acts on
            states other than A|0⟩, and must return the ancillas to |0⟩ there too.
    """
    count = None
    while True:
        used: set[int] = set()
        rewritten: list[Gate] = []
        reached = set(clean)
        for pair, run in runs(gates):
            if not reached.isdisjoint(pair):
                reached.update(pair)
            known = pair if from_zero and reached.isdisjoint(pair) else clean
            fresh = [wire for wire in pair if wire in known and wire not in used]
            rewritten += _cheapest(run, pair, fresh) if pair else run
            used.update(pair)
        gates = rewritten
        # A run that vanishes lets its neighbours merge.
        if count == (count := two_wire_count(gates)):
            return rewritten


def runs(gates: Iterable[Gate]) -> list[tuple[tuple[int, ...], list[Gate]]]:
    """Returns each run with its pair. A last entry, with no pair, has the leftover gates."""
    found: list[tuple[tuple[int, ...], list[Gate]]] = []
    waiting: dict[int, list[Gate]] = {}
    latest: dict[int, int] = {}
    for gate in gates:
        if len(gate.wires) == 1:
            waiting.setdefault(gate.wires[0], []).append(gate)
            continue
        a, b = gate.wires
        if a not in latest or latest[a] != latest.get(b):
            latest[a] = latest[b] = len(found)
            found.append((gate.wires, []))
        found[latest[a]][1].extend((*waiting.pop(a, ()), *waiting.pop(b, ()), gate))
    return [*found, ((), [gate for rest in waiting.values() for gate in rest])]


def _cheapest(run: list[Gate], pair: tuple[int, ...], fresh: list[int]) -> list[Gate]:
    plain = [part for gate in _swap_merged(run, pair) for part in _as_cz(gate)]
    count = two_wire_count(plain)
    if any(isinstance(gate.matrix, int) for gate in run) or (count <= 1 and not fresh):
        return plain
    if fresh == [pair[1]]:
        pair = pair[::-1]
    matrix = pair_matrix(run, pair)
    # This test takes a hundredth of the time of a synthesis.
    if not fresh and cirq.num_cnots_required(matrix) >= count:
        return plain
    merged = _synthesis(matrix.tobytes(), len(fresh))
    return relabelled(merged, pair) if two_wire_count(merged) < count else plain


def _swap_merged(run: list[Gate], pair: tuple[int, ...]) -> list[Gate]:
    """Merges a run's only CZ with a swap into SWAP·CZ, whose synthesis is then cached."""
    places = [rank for rank, gate in enumerate(run) if len(gate.wires) == 2]
    if len(places) != 2 or {id(run[rank].matrix) for rank in places} != {id(CZ), id(SWAP)}:
        return run
    first, last = places
    between = relabelled(run[first + 1 : last], dict(zip(pair, pair[::-1], strict=True)))
    both = [Gate(pair, SWAP @ CZ)]
    middle = both + between if run[first].matrix is CZ else between + both
    return [*run[:first], *middle, *run[last + 1 :]]


def _as_cz(gate: Gate) -> list[Gate]:
    if len(gate.wires) == 1 or gate.matrix is CZ:
        return [gate]
    return relabelled(_synthesis(gate.matrix.astype(complex).tobytes(), 0), gate.wires)


@functools.lru_cache(maxsize=4096)
def _synthesis(packed: bytes, fresh: int) -> list[Gate]:
    """Returns gates on wires 0 and 1 for a matrix, given that the first `fresh` start in |0⟩."""
    matrix = np.frombuffer(packed, dtype=complex).reshape(4, 4)
    if fresh == 2:
        return _state(matrix[:, 0])
    if fresh == 1:
        kak = cirq.kak_decomposition(matrix)
        if np.abs(kak.interaction_coefficients[1:]).max() < TOLERANCE:
            return _controlled_onto_fresh(kak)
        operations = cirq.two_qubit_matrix_to_cz_isometry(*_PAIR, matrix, clean_operations=False)
    else:
        operations = cirq.two_qubit_matrix_to_cz_operations(
            *_PAIR, matrix, allow_partial_czs=False, clean_operations=False
        )
    return [
        Gate((0, 1), CZ)
        if len(operation.qubits) == 2
        else Gate((_PAIR.index(operation.qubits[0]),), cirq.unitary(operation))
        for operation in operations
    ]


def _from_zero(state: np.ndarray) -> np.ndarray:
    """Returns a unitary whose first column is `state`."""
    return np.array([[state[0], -np.conj(state[1])], [state[1], np.conj(state[0])]], dtype=complex)


def _state(amplitudes: np.ndarray) -> list[Gate]:
    """Prepares a state of two wires from its Schmidt form."""
    left, weights, right = np.linalg.svd(amplitudes.reshape(2, 2))
    entangle = [Gate((0,), _from_zero(weights)), *cx(0, 1)] if weights[1] > TOLERANCE else []
    return [*entangle, Gate((0,), left), Gate((1,), right.T)]


def _controlled_onto_fresh(kak: cirq.KakDecomposition) -> list[Gate]:
    """Returns one CZ that does what exp(ixXX), between local gates, does when wire 0 is |0⟩.

    In the X basis, wire 1 chooses between two states of wire 0. If their overlap is real, they are
    |t⟩ and Z|t⟩ in some basis, so a CZ makes the choice. A phase gate on wire 1 supplies the phase
    of an overlap that is not real.
    """
    before, after = kak.single_qubit_operations_before, kak.single_qubit_operations_after
    x = kak.interaction_coefficients[0]
    plus, minus = (
        after[0] @ (np.cos(x) * IDENTITY + 1j * sign * np.sin(x) * X) @ before[0][:, 0]
        for sign in (1, -1)
    )
    phase = np.exp(1j * np.angle(np.vdot(plus, minus)))
    mean, half = (plus + minus / phase) / 2, (plus - minus / phase) / 2
    frame = _from_zero(mean / np.linalg.norm(mean))
    start = frame.conj().T @ plus
    return [
        Gate((0,), _from_zero(start)),
        Gate((1,), H @ before[1]),
        *([Gate((0, 1), CZ)] if np.linalg.norm(half) > TOLERANCE else []),
        Gate((0,), frame),
        Gate((1,), after[1] @ H @ np.diag([1, phase])),
    ]
