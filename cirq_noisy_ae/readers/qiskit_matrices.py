"""Qiskit gates whose definition only approximates their matrix, as a Trotter step does.

Qiskit's `Statevector` takes a gate's matrix if it has one, and its transpiler takes the definition.
We follow `Statevector`, and warn where the matrix is out of reach.
"""

import warnings
from typing import Any

import numpy as np

from cirq_noisy_ae.problems import limits

MATRIX_QUBITS = 6
"""The widest matrix that qsim and the compiler take whole. A wider gate goes by its definition."""

_TOLERANCE = 1e-8


def exact_matrix(operation: Any, definition: Any) -> np.ndarray | None:
    """Returns the matrix to use in place of `definition`, or None to use the definition."""
    if operation.num_qubits > MATRIX_QUBITS or definition.num_parameters:
        if step := _trotter_step(operation):
            _warn(operation, f"the Trotter steps of {step}")
        elif not _is_evolution(operation) and _differing_matrix(operation, definition) is not None:
            _warn(operation, "its definition")
        return None
    return _differing_matrix(operation, definition)


def _differing_matrix(operation: Any, definition: Any) -> np.ndarray | None:
    """Returns the operation's own matrix if it has one, and `definition` does something else."""
    from qiskit import QiskitError, circuit, quantum_info

    size = operation.num_qubits
    has_matrix = (
        isinstance(operation, circuit.AnnotatedOperation)
        or hasattr(operation, "__array__")
        or getattr(type(operation), "to_matrix", None) not in (None, circuit.Gate.to_matrix)
    )
    if not has_matrix or size > limits.MATRIX_QUBITS or definition.num_parameters:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy remarks on the sparse format that Qiskit uses.
            matrix = quantum_info.Operator(operation).data
        # One state with no symmetry tells two gates apart, at far less cost than a second matrix.
        probe = quantum_info.random_statevector(2**size, seed=0)
        wanted, made = matrix @ probe.data, probe.evolve(definition).data
    except QiskitError:  # With no matrix to compare, the definition is all that there is.
        return None
    phase = np.exp(1j * np.angle(np.vdot(made, wanted)))
    return matrix if np.linalg.norm(wanted - phase * made) > _TOLERANCE else None


def _is_evolution(operation: Any) -> bool:
    from qiskit.circuit.library import PauliEvolutionGate

    return isinstance(operation, PauliEvolutionGate)


def _trotter_step(operation: Any, nested: bool = False) -> str | None:
    """Names the product formula that makes an evolution, plain or annotated, inexact."""
    from qiskit import circuit, quantum_info, synthesis

    if isinstance(operation, circuit.AnnotatedOperation):
        # Qiskit synthesises all that is under an annotation, so no later check would see it.
        return _trotter_step(operation.base_op, nested=True)
    if not _is_evolution(operation):
        body = getattr(operation, "definition", None) if nested else None
        inner = (each.operation for each in body or () if not each.is_standard_gate())
        return next(filter(None, (_trotter_step(each, nested) for each in inner)), None)
    formula = operation.synthesis
    if isinstance(formula, synthesis.MatrixExponential):
        return None
    listed = operation.operator if isinstance(operation.operator, list) else [operation.operator]
    sums = [
        quantum_info.SparsePauliOp.from_sparse_observable(each)
        if isinstance(each, quantum_info.SparseObservable)
        else each
        for each in listed
    ]
    paulis = quantum_info.SparsePauliOp.sum(sums).paulis
    commuting = all(paulis.commutes(pauli).all() for pauli in paulis)
    # QDrift draws its terms at random, so it is inexact even where they commute.
    if commuting and (len(paulis) == 1 or not isinstance(formula, synthesis.QDrift)):
        return None
    return f"{type(formula).__name__}(reps={getattr(formula, 'reps', 1)})"


def _warn(operation: Any, stand_in: str) -> None:
    warnings.warn(
        f"The circuit's {operation.name} gate is replaced by {stand_in}, so the value may differ "
        "from that of Qiskit's Statevector. The exact matrix is used only for a gate on at most "
        f"{MATRIX_QUBITS} qubits with no unbound parameter. To accept the approximation, pass "
        "circuit.decompose().",
        stacklevel=2,
    )
