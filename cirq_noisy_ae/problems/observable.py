"""The expectation value of a Pauli string, as a problem."""

import cmath

import cirq

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import patterns
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.problem import Problem, circuit_qubits


def observable(circuit: cirq.AbstractCircuit, pauli: cirq.PauliString | cirq.PauliSum) -> Problem:
    """Returns the problem whose value is ⟨ψ|P|ψ⟩, where `circuit` prepares ψ from |0…0⟩.

    Each qubit of the string is turned to the Z basis, and their parity is gathered on the last of
    them, which is the flag. So no qubit is added, and the value is c·(1 − 2·probability).

    Args:
        circuit: The state's circuit, which is checked as in `Problem`.
        pauli: A Pauli string with a real coefficient c, such as `0.5 * cirq.X(a) * cirq.Z(b)`.
            A multiple of the identity may be added to it.
    """
    qubits = circuit_qubits(circuit)
    string, constant = _terms(pauli)
    for qubit in string:
        patterns.check_member("The observable's qubit", qubit, qubits)
    a = invertible_circuit(circuit).unfreeze()
    weight = _real(string.coefficient)
    if not string.qubits:
        return Problem(a, max(qubits), offset=constant, scale=0.0)
    *others, flag = sorted(string)
    to_z = {cirq.X: cirq.H, cirq.Y: cirq.X**0.5}
    a += cirq.Circuit(
        (to_z[gate].on(qubit) for qubit, gate in string.items() if gate in to_z),
        (cirq.CX(other, flag) for other in others),
    )
    return Problem(a, flag, offset=constant + weight, scale=-2 * weight)


def _terms(pauli: object) -> tuple[cirq.PauliString, float]:
    """Returns the one string that acts on qubits, and the multiple of the identity."""
    if isinstance(pauli, cirq.Operation) and not isinstance(pauli, cirq.PauliString):
        is_identity = isinstance(pauli.gate, cirq.IdentityGate)
        pauli = cirq.PauliString() if is_identity else pauli
    if not isinstance(pauli, cirq.PauliString | cirq.PauliSum):
        raise InputError(
            f"The observable must be a Pauli string such as cirq.X(a) * cirq.Z(b), not {pauli!r}."
        )
    terms = [pauli] if isinstance(pauli, cirq.PauliString) else list(pauli)
    strings = [term for term in terms if term.qubits]
    if len(strings) > 1:
        raise InputError(
            f"The observable is a sum of {len(strings)} Pauli strings. "
            "Estimate each of them, and add the values."
        )
    constant = sum(_real(term.coefficient) for term in terms if not term.qubits)
    return strings[0] if strings else cirq.PauliString(), constant


def _real(coefficient: cirq.TParamValComplex) -> float:
    if cirq.parameter_names(coefficient):
        raise InputError(f"The observable's coefficient {coefficient} has unresolved symbols.")
    number = complex(coefficient)
    if not cmath.isfinite(number) or abs(number.imag) > 1e-12 * abs(number):
        raise InputError(f"The observable's coefficient must be real and finite, not {number}.")
    return number.real
