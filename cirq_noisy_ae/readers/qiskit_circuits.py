"""A Qiskit circuit as a Cirq circuit, on `LineQubit`s numbered as its own qubits are."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.readers.qasm.instructions import Instruction, check_gates, to_circuit
from cirq_noisy_ae.readers.qasm.library import standard_gates
from cirq_noisy_ae.readers.qiskit_matrices import MATRIX_QUBITS, exact_matrix

# These take their angle as it is, so it may be a symbol.
_ROTATIONS = frozenset(["rx", "ry", "rz", "p", "cp", "crx", "cry", "crz", "rxx", "ryy", "rzz"])
# Under controls these are one gate. Other controlled gates go by their definitions.
_BASES = frozenset(["x", "y", "z", "h", "rx", "ry", "rz", "p"])


def circuit_from_qiskit(circuit: Any) -> cirq.Circuit:
    """Returns a `QuantumCircuit`, up to a global phase, with its parameters as Sympy symbols."""
    steps: list[Instruction] = []
    _write(circuit, range(circuit.num_qubits), steps, 0)
    return to_circuit(steps, dict(enumerate(cirq.LineQubit.range(circuit.num_qubits))))


def _write(circuit: Any, wires: Sequence[int], steps: list[Instruction], level: int) -> None:
    if level > limits.NESTING:
        raise InputError(f"The circuit nests deeper than the limit of {limits.NESTING} levels.")
    place = dict(zip(circuit.qubits, wires, strict=True))
    for instruction in circuit.data:
        operation, own = instruction.operation, [place[qubit] for qubit in instruction.qubits]
        if (known := _steps(operation, len(own))) is None:
            definition = _definition(operation)
            if (matrix := exact_matrix(operation, definition)) is None:
                _write(definition, own, steps, level + 1)
                continue
            known = _of_matrix(matrix, len(own))
        for gate, targets, controls, phase in known:
            moved = tuple((own[wire], bit) for wire, bit in controls)
            steps.append(Instruction(gate, tuple(own[wire] for wire in targets), moved, phase))
        check_gates(len(steps))


def _steps(operation: Any, size: int) -> list[Instruction] | None:
    """Returns an operation on the wires 0, 1, …, or None if it has to be broken up."""
    from qiskit import circuit as qc

    if isinstance(operation, qc.ControlFlowOp) and operation.name == "box":
        if getattr(operation, "annotations", None):
            raise InputError(
                "A box of the circuit has annotations, which may change what it does. Remove "
                "them. Noise belongs in the Device."
            )
        return None
    if isinstance(operation, qc.ControlFlowOp | qc.Store):
        raise InputError(
            f"The circuit's {operation.name} is classical control flow, which cannot be inverted. "
            "Write loops out, and control gates by qubits."
        )
    if isinstance(operation, qc.Barrier | qc.Delay) or not size:
        return []
    if isinstance(operation, qc.Measure):
        return [Instruction(cirq.MeasurementGate(1, "end"), (0,))]
    if isinstance(operation, qc.Reset):
        return [Instruction(cirq.ResetChannel(), (0,))]
    if isinstance(operation, qc.library.UnitaryGate) and size <= MATRIX_QUBITS:
        return _of_matrix(operation.to_matrix(), size)
    if isinstance(operation, qc.ControlledGate):
        base, count = operation.base_gate, operation.num_ctrl_qubits
        if base.name in _BASES and size == count + 1 and (inner := _standard(base)) is not None:
            controls = tuple((wire, operation.ctrl_state >> wire & 1) for wire in range(count))
            return [step._replace(targets=(count,), controls=controls) for step in inner]
    return _standard(operation)


def _of_matrix(matrix: np.ndarray, size: int) -> list[Instruction]:
    # Qiskit's first qubit is a matrix's least significant.
    return [Instruction(cirq.MatrixGate(matrix, unitary_check=False), tuple(reversed(range(size))))]


def _standard(operation: Any) -> list[Instruction] | None:
    from qiskit.circuit import CircuitInstruction

    # A user's own gate may have the name of a standard one.
    name, gate = operation.name, standard_gates().get(operation.name)
    if gate is None or not CircuitInstruction(operation).is_standard_gate():
        return None
    angles = [_angle(parameter) for parameter in operation.params]
    if name in _ROTATIONS or not any(isinstance(angle, sympy.Basic) for angle in angles):
        return gate.steps(*angles)
    if name == "u":
        theta, phi, lam = angles
        return [Instruction(each, (0,)) for each in (cirq.rz(lam), cirq.ry(theta), cirq.rz(phi))]
    return None


def _angle(parameter: Any) -> Any:
    if getattr(parameter, "parameters", None):
        return parameter.sympify()
    try:
        return float(parameter)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"The circuit has the angle {parameter}, which is not real.") from None


def _definition(operation: Any) -> Any:
    """Returns a circuit of simpler gates that does what `operation` does."""
    import qiskit

    if isinstance(operation, qiskit.circuit.ControlFlowOp):  # Only a box comes this far.
        return operation.blocks[0]
    try:
        if (definition := getattr(operation, "definition", None)) is not None:
            return definition
        # Cliffords, permutations and annotated gates are only known to Qiskit's synthesis.
        alone = qiskit.QuantumCircuit(operation.num_qubits, operation.num_clbits)
        alone.append(operation, alone.qubits, alone.clbits)
        return qiskit.transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except (qiskit.QiskitError, ValueError, TypeError) as error:
        raise InputError(
            f"The circuit's {operation.name} cannot be written as unitary gates: {error} "
            "Give it a definition. Noise belongs in the Device."
        ) from None
