"""Moving the end of A out of the iterations, by merging it with the oracle.

Write A = F·P, where P loads a state and F then writes the flag. Between two reflections the circuit
holds P†·(F† S_f F)·P, and F† S_f F often takes far fewer gates than F and F† do. So a circuit is P,
then iterations of P with that oracle, and then F once. Qubits that P leaves alone are in no
iteration, and so in no reflection. F is found from the gates' structure, and A is never simulated.

A division is one such split of A. A wire is a qubit's index, and a spare wire is an ancilla in |0⟩.
The flag is fresh if no gate has touched it yet. A cube is the set of basis states in which some
qubits hold given bits. A table has one entry for each basis state of some control qubits.
"""

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.compiler.gates.lowering import preparations, with_tables
from cirq_noisy_ae.compiler.gates.oracles import Oracle, cheapest
from cirq_noisy_ae.compiler.gates.pattern_readout import PatternReadout
from cirq_noisy_ae.compiler.gates.synthesis import TOLERANCE, Gate, two_wire_count
from cirq_noisy_ae.compiler.gates.tables import controlled

# Working out a table takes a pass over its 2**k entries for each of its gates.
_MOST_TABLED_CONTROLS = 13
_MOST_COUNTED_CONTROLS = 22
# A frame is the change of basis diag(1, phase) on the flag. The first leaves rotations about Y
# real, and the second makes rotations about X real.
_FRAMES = (1, 1j)

_Bits = dict[cirq.Qid, int]


class Ending(enum.Enum):
    """What the compiler may do with the end of A.

    Attributes:
        KEPT: Nothing. Each iteration ends with all of A, as a noise channel after it needs.
        DEFERRED: Gates that the flag does not depend on run once, after the last iteration.
        MERGED: The gates that write the flag may also become part of the oracle.
    """

    KEPT = enum.auto()
    DEFERRED = enum.auto()
    MERGED = enum.auto()


class Division(NamedTuple):
    """A as the part that is in every iteration, and the part that runs once after them.

    Attributes:
        reflected: The qubits of P, which S_0 acts on, in the problem's order. Wires are numbered
            as these are, and a spare wire comes after them.
        ways: One or two circuits for P, with a spare wire or without.
        oracle: F† S_f F.
        finish: The rest of A, which holds F. None if `ways` hold all of A.
        good_fraction: The share of the basis states of `reflected` that F marks as good.
        pattern: How to tell good from bad by measuring F's controls, if that is better than
            running F and measuring the flag.
    """

    reflected: tuple[cirq.Qid, ...]
    ways: list[list[Gate]]
    oracle: Oracle
    finish: Sequence[cirq.Operation] | None = None
    good_fraction: float = 0.5
    pattern: PatternReadout | None = None

    def without_flag(self, good: np.ndarray, wires: Sequence[int]) -> "Division":
        """Returns a copy for an F that only flips a fresh flag, in `good` states of `wires`."""
        # F takes about as many CZ as the oracle does.
        pattern = PatternReadout.if_better(wires, good, two_wire_count(self.oracle.gates))
        return self._replace(good_fraction=float(good.mean()), pattern=pattern)

    def gates(self, spare: bool) -> int:
        """Returns about how many CZ an iteration takes with all qubits coupled."""
        size, ways = len(self.reflected), self.ways
        if self.finish is None:
            ways = [deferred(way, size - 1)[0] for way in ways]
        # S_0 takes 2^n − 2 CZ as phases on parities. As a chain of Toffolis it takes about 6n − 12
        # with an ancilla, and roughly 30n without.
        reflection = min(2**size - 2, 6 * size - 12 if spare and size > 3 else 30 * size)
        return 2 * min(map(two_wire_count, ways)) + two_wire_count(self.oracle.gates) + reflection


def divisions(
    a: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid], spare: bool, ending: Ending
) -> tuple[Division, Division | None]:
    """Returns A whole, and the division with the fewest CZ in an iteration if that has fewer.

    Args:
        a: A's operations.
        qubits: The problem's qubits, with the flag last.
        spare: Whether a spare qubit may be used.
        ending: What may be done with the end of A.
    """
    whole = Division(tuple(qubits), _ways(a, qubits, spare), Oracle())
    whole.oracle.add_cube({len(qubits) - 1: 1}, None)
    merged = _Cutter(a, qubits, spare).divisions() if ending is Ending.MERGED else ()
    best = min([whole, *merged], key=lambda division: division.gates(spare))
    return whole, None if best is whole else best


def deferred(a: Sequence[Gate], flag: int) -> tuple[list[Gate], list[Gate]]:
    """Splits A into the gates that the flag depends on, and the others, which can run later.

    If the others hold no CZ, there is nothing to save, and all of A is in the first part.
    """
    leading, others = _light_cone(a, [flag], lambda gate: gate.wires)
    return (leading, others) if two_wire_count(others) else (list(a), [])


def _ways(
    operations: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid], spare: bool
) -> list[list[Gate]]:
    wires = {qubit: wire for wire, qubit in enumerate(qubits)}
    return preparations(operations, wires, len(qubits) if spare else None)


class _FlagGate(NamedTuple):
    """An operation that changes the flag alone.

    Each row gives bits of its controls, and the matrix that acts on the flag where they hold.
    """

    operation: cirq.Operation
    rows: list[tuple[_Bits, np.ndarray]]

    @property
    def flipping(self) -> list[_Bits] | None:
        """The rows that flip the flag, or None if some row is more than a flip or a phase."""
        if any(min(abs(matrix[0, 0]), abs(matrix[0, 1])) > TOLERANCE for _, matrix in self.rows):
            return None
        return [bits for bits, matrix in self.rows if abs(matrix[0, 1]) > TOLERANCE]


class _Cutter:
    """Finds the divisions of one A.

    `_end` holds the gates on the flag that can move to the end of A, and `_start` the other gates
    that the flag depends on. `_unseen` holds the rest. A cut is the index in `_end` where F begins.
    """

    def __init__(
        self, a: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid], spare: bool
    ) -> None:
        self._qubits, self._flag, self._spare = qubits, qubits[-1], spare
        busy = [each for each in a if not isinstance(each.gate, cirq.IdentityGate)]
        cone, self._unseen = _light_cone(busy, [self._flag])
        # A gate on the flag can move to the end unless a later gate that stays shares a qubit.
        self._end: list[_FlagGate] = []
        self._start: list[cirq.Operation] = []
        blocked: set[cirq.Qid] = set()
        for operation in reversed(cone):
            free = self._flag in operation.qubits and blocked.isdisjoint(operation.qubits)
            if free and (gate := _on_flag(operation, self._flag)):
                self._end.append(gate)
            else:
                self._start.append(operation)
                blocked.update(operation.qubits)
        self._end.reverse()
        self._start.reverse()
        self._fresh = self._flag not in blocked

    def divisions(self) -> Iterator[Division]:
        """Yields up to two: F as the flag's last flips, and F as its last rotations."""
        cut = len(self._end)
        while cut and self._end[cut - 1].flipping is not None:
            cut -= 1
        touched = {qubit for each in self._start for qubit in each.qubits}
        touched.update(qubit for each in self._end for qubit in each.operation.qubits)
        if cut < len(self._end) or len(touched) < len(self._qubits):
            yield self._of_flips(cut)
        turning, phase = min((self._first_turn(phase), rank) for rank, phase in enumerate(_FRAMES))
        if turning < cut:
            yield self._of_turns(turning, _FRAMES[phase])

    def _first_turn(self, phase: complex) -> int:
        """Returns the earliest cut after which all gates are real in a frame and fit one table."""
        read: set[cirq.Qid] = set()
        for cut in range(len(self._end), 0, -1):
            operation, rows = self._end[cut - 1]
            read.update(operation.qubits)
            real = all(_real(matrix, phase) is not None for _, matrix in rows)
            if not real or len(read) > _MOST_TABLED_CONTROLS + 1:
                return cut
        return 0

    def _of_flips(self, cut: int) -> Division:
        """Makes a phase gate of each flip from `cut` on: X†·Z·X = −Z where its controls hold."""
        cubes = [bits for gate in self._end[cut:] for bits in gate.flipping or ()]
        controls = [qubit for qubit in self._qubits if any(qubit in bits for bits in cubes)]
        table = _parity(cubes, controls) if len(controls) <= _MOST_COUNTED_CONTROLS else None
        share = _disjoint_share(cubes) if table is None else float(table.mean())
        # A flag that only flips from 0 has Z = 1 in every iteration, and need not be there.
        alone = self._fresh and not cut and 0 < share < 1
        support = controls if alone else [*controls, self._flag]
        division, wires = self._division(cut, self._end[cut:], support)

        def oracle(spare: bool = False, tabled: bool = False) -> Oracle:
            made = Oracle()
            made.add_cube({} if alone else {wires[self._flag]: 1}, None)
            if tabled and table is not None:
                made.add_signs(table, [wires[qubit] for qubit in controls])
                return made
            for bits in cubes:
                cube = {wires[qubit]: bit for qubit, bit in bits.items()}
                made.add_cube(cube, len(wires) if spare else None)
            return made

        options = [oracle(spare=self._spare)]
        if len(controls) <= _MOST_TABLED_CONTROLS:
            options.append(oracle(tabled=True))
        division = division._replace(oracle=cheapest(options))
        if alone and table is not None:
            return division.without_flag(table, [wires[qubit] for qubit in controls])
        return division._replace(good_fraction=share if alone else 0.5)

    def _of_turns(self, cut: int, phase: complex) -> Division:
        """Makes one table of the rotations from `cut` on, doubled: Ry(a)†·Z·Ry(a) = Z·Ry(2a)."""
        end, fresh = self._end[cut:], self._fresh and not cut
        if fresh and phase == 1:
            written = with_tables([gate.operation for gate in end], self._spare, self._qubits[:-1])
            end = [gate for each in written if (gate := _on_flag(each, self._flag))]
        controls = _controls(end, self._qubits)
        angles = _angles(end, controls, phase)
        good = np.sin(angles / 2) ** 2 > 0.5
        # Rotations of a fresh flag by π are flips, however they were written.
        alone = fresh and np.abs(np.sin(angles)).max() < TOLERANCE and 0 < good.mean() < 1
        division, wires = self._division(cut, end, controls if alone else [*controls, self._flag])
        read = [wires[qubit] for qubit in controls]
        if alone:
            division.oracle.add_signs(good, read)
            return division.without_flag(good, read)
        division.oracle.add_turns(2 * angles, read, wires[self._flag], phase)
        return division

    def _division(
        self, cut: int, end: Sequence[_FlagGate], support: Sequence[cirq.Qid]
    ) -> tuple[Division, dict[cirq.Qid, int]]:
        """Returns the division for an oracle on the qubits `support`, and each qubit's wire."""
        earlier = [*self._start, *(gate.operation for gate in self._end[:cut])]
        body, between = _light_cone(earlier, support)
        inside = set(support).union(*(operation.qubits for operation in body))
        reflected = tuple(qubit for qubit in self._qubits if qubit in inside)
        finish = [*between, *(gate.operation for gate in end), *self._unseen]
        division = Division(reflected, _ways(body, reflected, self._spare), Oracle(), finish)
        return division, {qubit: wire for wire, qubit in enumerate(reflected)}


def _light_cone(
    gates: Sequence[Any], qubits: Iterable[Any], of: Callable[[Any], Any] = lambda each: each.qubits
) -> tuple[list[Any], list[Any]]:
    """Returns the gates that lead to `qubits`, and the others, which can all come later."""
    cone, inside, outside = set(qubits), [], []
    for gate in reversed(gates):
        if cone.isdisjoint(of(gate)):
            outside.append(gate)
        else:
            cone.update(of(gate))
            inside.append(gate)
    return inside[::-1], outside[::-1]


def _on_flag(operation: cirq.Operation, flag: cirq.Qid) -> _FlagGate | None:
    """Returns the operation's matrices on the flag, unless it can change another qubit's bit."""
    controls, rows, inner = controlled(operation)
    if inner.qubits == (flag,):
        matrix = cirq.unitary(inner)
        return _FlagGate(
            operation, [(dict(zip(controls, row, strict=True)), matrix) for row in rows]
        )
    if len(operation.qubits) != 2:
        return None
    (other,) = set(operation.qubits) - {flag}
    blocks = cirq.unitary(operation).reshape(2, 2, 2, 2)
    blocks = blocks.transpose((1, 3, 0, 2) if operation.qubits[0] == flag else (0, 2, 1, 3))
    if np.abs(blocks[0, 1]).max() > TOLERANCE:
        return None
    return _FlagGate(operation, [({other: bit}, blocks[bit, bit]) for bit in (0, 1)])


def _controls(gates: Sequence[_FlagGate], qubits: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    read = {qubit for gate in gates for qubit in gate.operation.qubits}
    return [qubit for qubit in qubits[:-1] if qubit in read]


def _where(bits: _Bits, controls: Sequence[cirq.Qid]) -> tuple[int | slice, ...]:
    return tuple(bits.get(qubit, slice(None)) for qubit in controls)


def _parity(cubes: Sequence[_Bits], controls: Sequence[cirq.Qid]) -> np.ndarray:
    """Returns for each state of `controls` whether it lies in an odd number of the cubes."""
    table = np.zeros((2,) * len(controls), dtype=bool)
    for bits in cubes:
        table[_where(bits, controls)] ^= True
    return table.ravel()


def _disjoint_share(cubes: Sequence[_Bits]) -> float:
    """Returns the share of all states that lie in the cubes, or NaN if two of them overlap."""
    for number, bits in enumerate(cubes):
        for other in cubes[:number]:
            if all(other.get(qubit, bit) == bit for qubit, bit in bits.items()):
                return np.nan
    return sum(0.5 ** len(bits) for bits in cubes)


def _real(matrix: np.ndarray, phase: complex) -> np.ndarray | None:
    """Returns `matrix` in the frame diag(1, phase), less its own phase, if it is then real."""
    frame = np.array([1, phase])
    matrix = frame[:, None] * matrix / frame
    matrix = matrix * np.exp(-1j * np.angle(matrix[np.abs(matrix[:, 0]).argmax(), 0]))
    return matrix.real if np.abs(matrix.imag).max() < TOLERANCE else None


def _angles(gates: Sequence[_FlagGate], controls: Sequence[cirq.Qid], phase: complex) -> np.ndarray:
    """Returns the angle a of the gates' product, Ry(a) or Z·Ry(a), for each control state."""
    angles, signs = np.zeros((2,) * len(controls)), np.ones((2,) * len(controls))
    for bits, given in (row for gate in gates for row in gate.rows):
        matrix, where = _real(given, phase), _where(bits, controls)
        assert matrix is not None
        # The matrix is Ry(turn) or Z·Ry(turn), and each Z so far reverses the turns after it.
        sign = np.sign(np.linalg.det(matrix))
        angles[where] += signs[where] * 2 * np.arctan2(sign * matrix[1, 0], matrix[0, 0])
        signs[where] *= sign
    return angles.ravel()
