"""The basis change B′ in few CZ gates, compiled once for all values of its symbols.

B′ is the trained circuit that runs before the paper's variational measurement. Many of its gates
are multiplexed: they apply one unitary to a qubit where the flag is 0, and another where it is 1.
Those two unitaries are called branches.

A wire is a qubit's index, and the flag has the last. A single-qubit gate that may depend on a
symbol is left as a hole: an index, for which `fill` later gives the matrix.
"""

from collections.abc import Callable, Iterator, Mapping

import cirq
import numpy as np
import scipy.linalg

from cirq_noisy_ae.compiler.gates.lowering import lowered
from cirq_noisy_ae.compiler.gates.synthesis import CZ, IDENTITY, TOLERANCE, Gate, H, X

Values = Mapping[str, float]
# An operation on one wire, as its two matrices: where the flag is 0, and where it is 1.
_Branches = Callable[[Values], np.ndarray]


class Multiplexed:
    """A basis change that is about to be measured, as gates with holes.

    Consecutive multiplexed gates on a qubit merge into one, which takes two CZ. The last one on
    each qubit takes only one CZ, at the price of a phase where that qubit and the flag are both 1.

    No readout can see that phase. A variational readout tells outcomes apart only where all qubits
    but the flag read 0. A training readout does not rotate the flag before it is measured.

    Attributes:
        gates: The gates, not yet routed, on the wires given by `wires`.

    Raises:
        TypeError: A symbolic gate cannot be broken down. Resolve its symbols first.
    """

    def __init__(self, change: cirq.AbstractCircuit, wires: Mapping[cirq.Qid, int]) -> None:
        self.gates: list[Gate] = []
        self._flag = len(wires) - 1
        self._fillers: list[Callable[[Values], list[np.ndarray]]] = []
        self._holes = 0
        self._waiting: dict[int, list[_Branches]] = {}
        self._controlled: set[int] = set()
        for operation in change.all_operations():
            self._add(operation, wires)
        for wire in sorted(self._waiting):
            self._flush(wire, _up_to_phase)

    def fill(self, values: Values) -> list[np.ndarray]:
        """Returns the matrix of each hole."""
        return [matrix for filler in self._fillers for matrix in filler(values)]

    def _add(self, operation: cirq.Operation, wires: Mapping[cirq.Qid, int]) -> None:
        own = tuple(wires[qubit] for qubit in operation.qubits)
        others = [wire for wire in own if wire != self._flag]
        if len(others) == 1 and (branches := _branches(operation, own, self._flag)) is not None:
            self._waiting.setdefault(others[0], []).append(branches)
            if len(own) == 2:
                self._controlled.add(others[0])
        elif cirq.is_parameterized(operation) and len(own) > 1:
            for part in _symbolic_parts(operation):
                self._add(part, wires)
        elif own:
            for wire in sorted(self._waiting):
                if wire in own or (self._flag in own and wire in self._controlled):
                    self._flush(wire, _exactly)
            if cirq.is_parameterized(operation):
                self._open([own[0]], lambda values: [_matrix(operation, values)])
            else:
                self.gates += lowered([operation], wires)

    def _flush(self, wire: int, scheme: Callable[[np.ndarray], list[np.ndarray]]) -> None:
        steps = self._waiting.pop(wire)

        def both(values: Values) -> np.ndarray:
            product = np.array([IDENTITY, IDENTITY])
            for step in steps:
                product = step(values) @ product
            return product

        if wire not in self._controlled:
            self._open([wire], lambda values: [both(values)[0]])
            return
        self._controlled.remove(wire)
        places = [wire, None, wire] if scheme is _up_to_phase else [wire, None, wire, None, wire]
        self._open([*places, self._flag], lambda values: scheme(both(values)), wire)

    def _open(
        self,
        places: list[int | None],
        filler: Callable[[Values], list[np.ndarray]],
        target: int = 0,
    ) -> None:
        """Adds a hole on each wire of `places`, and for each None a CZ from flag to `target`."""
        for place in places:
            if place is None:
                self.gates.append(Gate((self._flag, target), CZ))
            else:
                self.gates.append(Gate((place,), self._holes))
                self._holes += 1
        self._fillers.append(filler)


def _matrix(operation: cirq.Operation, values: Values) -> np.ndarray:
    return cirq.unitary(cirq.resolve_parameters(operation, dict(values)))


def _branches(operation: cirq.Operation, own: tuple[int, ...], flag: int) -> _Branches | None:
    """Returns the operation's two branches, or None if it can change the flag."""

    def blocks(values: Values) -> np.ndarray:
        matrix = _matrix(operation, values)
        if len(own) == 1:
            return np.einsum("ab,ij->abij", IDENTITY, matrix)
        return matrix.reshape(2, 2, 2, 2).transpose(
            (0, 2, 1, 3) if own[0] == flag else (1, 3, 0, 2)
        )

    # If the operation keeps the flag's bit at generic values of its symbols, it does at all values.
    names = sorted(cirq.parameter_names(operation))
    generic = blocks({name: np.sin(rank + 1.0) for rank, name in enumerate(names)})
    if np.abs(generic[0, 1]).max() > TOLERANCE:
        return None
    fixed = generic[[0, 1], [0, 1]]
    return (lambda values: blocks(values)[[0, 1], [0, 1]]) if names else (lambda values: fixed)


def _symbolic_parts(operation: cirq.Operation) -> Iterator[cirq.Operation]:
    if isinstance(operation.gate, cirq.CZPowGate):
        # Devices take a CZ, but none of its powers.
        (a, b), half = operation.qubits, cirq.Z ** (operation.gate.exponent / 2)
        yield from (half(a), half(b), cirq.CX(a, b), half(b) ** -1, cirq.CX(a, b))
    else:
        yield from cirq.decompose_once(operation)


def _exactly(branches: np.ndarray) -> list[np.ndarray]:
    """Returns u, v, w and a phase gate on the flag, such that w·CZ·v·CZ·u makes both branches."""
    bad, good = branches
    triangle, basis = scipy.linalg.schur(good @ bad.conj().T, output="complex")
    first, second = np.angle(np.diag(triangle))
    # Between Hadamards a CZ is a CX, which reverses the Z rotation between the two.
    half = np.diag(np.exp(1j * (first - second) / 4 * np.array([1, -1])))
    return [
        H @ basis.conj().T @ bad,
        H @ X @ half @ X @ H,
        basis @ half @ H,
        np.diag([1, np.exp(1j * (first + second) / 2)]),
    ]


def _up_to_phase(branches: np.ndarray) -> list[np.ndarray]:
    """Returns u, v and a phase gate on the flag, such that v·CZ·u makes both, up to a phase."""
    bad, good = branches
    ratio = good @ bad.conj().T
    # Divide the ratio's rows by the phases `upper` and `lower`. It is then Hermitian with no trace,
    # so it equals V·Z·V† for its eigenbasis V, and one CZ can apply it.
    upper = np.exp(1j * np.angle(ratio[0, 0]))
    lower = -np.linalg.det(ratio) / upper
    basis = np.linalg.eigh(ratio / np.array([[upper], [lower]]))[1][:, ::-1]
    return [basis.conj().T @ bad, basis, np.diag([1, upper])]
