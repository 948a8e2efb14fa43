"""The expectation value of a Pauli string, or of a sum of them."""

import cmath
import itertools
import sys

import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import patterns
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.problem import Problem, circuit_qubits
from cirq_noisy_ae.problems.quantities.quantity import Quantity, sum_of
from cirq_noisy_ae.results.combined.term_names import string_name


def observable(
    circuit: cirq.AbstractCircuit, pauli: cirq.PauliString | cirq.PauliSum
) -> Problem | Quantity:
    """Returns what has the value ⟨ψ|H|ψ⟩, where `circuit` prepares ψ from |0…0⟩.

    One string gives a `Problem`, and a sum of several a `Quantity` with a part for each. Each qubit
    of a string is turned to the Z basis, and their parity is gathered on the last of them, which is
    the flag. So no qubit is added, and the string c·P has the value c·(1 − 2·probability).

    Args:
        circuit: The state's circuit, which is checked as in `Problem`.
        pauli: H, with real coefficients, such as `1.3 * cirq.Z(a) - cirq.X(a) * cirq.X(b) - 0.7`.
    """
    qubits = circuit_qubits(circuit)
    strings, constant = _terms(pauli)
    for qubit in {qubit for string, _ in strings for qubit in string}:
        patterns.check_member("The observable's qubit", qubit, qubits)
    a = invertible_circuit(circuit).unfreeze()
    if not strings:
        return Problem(a, max(qubits), offset=constant, scale=0.0)
    if len(strings) == 1:
        return _string(a, *strings[0], constant)
    named = {_name(string): (string, weight) for string, weight in strings}
    if len(named) < len(strings):
        raise InputError(f"Two of the qubits {patterns.listing(qubits)} have one name. Rename one.")
    checks.real("The sum of the coefficients' sizes", 2 * sum(abs(w) for _, w in strings))
    return sum_of({name: _string(a, *named[name], 0.0) for name in sorted(named)}, constant)


def _string(a: cirq.Circuit, string: cirq.PauliString, weight: float, constant: float) -> Problem:
    *others, flag = sorted(string)
    to_z = {cirq.X: cirq.H, cirq.Y: cirq.X**0.5}
    parity = cirq.Circuit(
        (to_z[gate].on(qubit) for qubit, gate in string.items() if gate in to_z),
        (cirq.CX(other, flag) for other in others),
    )
    return Problem(a + parity, flag, offset=constant + weight, scale=-2 * weight)


def _name(string: cirq.PauliString) -> str:
    return string_name((qubit, string[qubit]) for qubit in sorted(string))


def _terms(pauli: object) -> tuple[list[tuple[cirq.PauliString, float]], float]:
    """Returns the strings that act on qubits with their weights, and the identity's weight."""
    if isinstance(pauli, cirq.Operation) and not isinstance(pauli, cirq.PauliString):
        is_identity = isinstance(pauli.gate, cirq.IdentityGate)
        pauli = cirq.PauliString() if is_identity else pauli
    if not isinstance(pauli, cirq.PauliString | cirq.PauliSum):
        raise InputError(
            "The observable must be a Pauli string such as cirq.X(a) * cirq.Z(b), or a sum of "
            f"them, not {pauli!r}."
        )
    terms = [pauli] if isinstance(pauli, cirq.PauliString) else list(pauli)
    for term in terms:
        if cirq.parameter_names(term.coefficient):
            raise InputError(
                f"The observable's coefficient {term.coefficient} has unresolved symbols. Only "
                "the circuit may hold symbols, so make one observable for each value."
            )
    numbers = [complex(term.coefficient) for term in terms]
    _check_real(numbers, [bool(term.qubits) for term in terms])
    pairs = [(term, number.real) for term, number in zip(terms, numbers, strict=True)]
    strings = [
        (term, weight) for term, weight in pairs if term.qubits and (weight or len(pairs) == 1)
    ]
    return strings, sum((weight for term, weight in pairs if not term.qubits), 0.0)


def _check_real(coefficients: list[complex], is_string: list[bool]) -> None:
    """Refuses an imaginary part that is more than the rounding left by products of operators."""
    sizes = [abs(number) if cmath.isfinite(number) else 0.0 for number in coefficients]
    negligible = min(1e-12 * max(sizes, default=0), 1e-9)
    # A large coefficient excuses only its last few bits, and a large constant only its own.
    largest = max(itertools.compress(sizes, is_string), default=0)
    for number, size in zip(coefficients, sizes, strict=True):
        rounding = max(negligible, 16 * sys.float_info.epsilon * max(largest, size))
        if not cmath.isfinite(number) or abs(number.imag) > rounding:
            raise InputError(f"The observable's coefficient must be real and finite, not {number}.")
