"""Entanglers: recipes for a CZ from a processor's native two-qubit gate.

Wires 0 and 1 are the two qubits of the CZ.
"""

import functools
import math
from collections.abc import Sequence
from typing import Self

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.compiler.gates.synthesis import CZ, IDENTITY, Gate, X, pair_matrix
from cirq_noisy_ae.errors import InputError

GOOGLE_GATES = ("cz", "sqrt_iswap", "sqrt_iswap_inv", "sycamore")


@attrs.frozen(eq=False)
class Entangler:
    """CZ = `after` · `core` · `before`, up to a global phase.

    Every circuit is compiled to CZ first. Paulis around the whole core then twirl it fully, even
    if the native gate, like √iSWAP and Sycamore, is no Clifford and has no full twirl of its own.

    Attributes:
        name: The native gate's name.
        core: The native gates and the single-qubit gates between them, on wires 0 and 1. A native
            gate is held as a Cirq gate.
        before: A unitary for wire 0 and for wire 1, and the identity for a wire with no CZ.
        after: The same, for after the core.
        backwards: The pairs of qubits whose coupler takes the native gate only the other way round.
    """

    name: str
    core: tuple[Gate, ...]
    before: np.ndarray
    after: np.ndarray
    backwards: frozenset[tuple[cirq.Qid, ...]] = frozenset()

    @classmethod
    def around(cls, name: str, core: Sequence[Gate]) -> Self:
        """Finds the single-qubit gates that make a CZ of `core`."""
        matrix = pair_matrix([Gate(wires, cirq.unitary(gate)) for wires, gate in core], (0, 1))
        if np.allclose(matrix, CZ):
            return cls(name, tuple(core), np.array([IDENTITY] * 3), np.array([IDENTITY] * 3))
        have, want = cirq.kak_decomposition(matrix), cirq.kak_decomposition(CZ)
        before = np.conj(have.single_qubit_operations_before).mT
        before = before @ want.single_qubit_operations_before
        after = want.single_qubit_operations_after @ np.conj(have.single_qubit_operations_after).mT
        made = np.kron(*after) @ matrix @ np.kron(*before)
        if not cirq.allclose_up_to_global_phase(made, CZ, atol=1e-6):
            raise InputError(f"The target's gates ({name}) do not make a CZ.")
        return cls(name, tuple(core), np.array([*before, IDENTITY]), np.array([*after, IDENTITY]))

    @property
    def natives(self) -> list[cirq.Gate]:
        """The two-qubit gates in one CZ."""
        return [gate for wires, gate in self.core if len(wires) == 2]


@functools.cache
def google_entangler(name: str) -> Entangler:
    """Returns the CZ made from one of `GOOGLE_GATES`."""
    if name == "cz":
        return Entangler.around(name, [Gate((0, 1), cirq.CZ)])
    if name == "sycamore":
        import cirq_google

        # Two Sycamore gates alone make a controlled phase of π/3. Rx(α) between them raises it to
        # π, where sin²(α/2) = (1/2 − s)/(1 − s) and s = sin²(π/12).
        own = math.sin(math.pi / 12) ** 2
        turn = cirq.unitary(cirq.rx(2 * math.asin(math.sqrt((0.5 - own) / (1 - own)))))
        native: cirq.Gate = cirq_google.SYC
    else:
        # √iSWAP is exp(iπ(XX + YY)/8). An X between two of them cancels their YY parts, and adds
        # their XX parts.
        turn, native = X, cirq.SQRT_ISWAP if name == "sqrt_iswap" else cirq.SQRT_ISWAP_INV
    return Entangler.around(name, [Gate((0, 1), native), Gate((0,), turn), Gate((0, 1), native)])


def compiled_entangler(gateset: cirq.CompilationTargetGateset) -> Entangler:
    """Returns the CZ that a vendor's gateset compiles to."""
    pair: list[cirq.Qid] = [*cirq.LineQubit.range(2)]
    circuit = cirq.optimize_for_target_gateset(cirq.Circuit(cirq.CZ(*pair)), gateset=gateset)
    core: list[Gate] = []
    between = [IDENTITY, IDENTITY]
    for operation in cirq.unroll_circuit_op(circuit, tags_to_check=None).all_operations():
        wires = tuple(pair.index(qubit) for qubit in operation.qubits)
        if len(wires) == 1:
            between[wires[0]] = cirq.unitary(operation) @ between[wires[0]]
        elif wires:
            if core:
                core += [Gate((wire,), matrix) for wire, matrix in enumerate(between)]
            core.append(Gate(wires, operation.gate))
            between = [IDENTITY, IDENTITY]
    if not core:
        raise InputError(f"The target {type(gateset).__name__} has no two-qubit gate.")
    return Entangler.around(type(core[0].matrix).__name__, core)
