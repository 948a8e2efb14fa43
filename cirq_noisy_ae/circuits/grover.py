"""The two reflections and the Grover operator."""

from collections.abc import Sequence

import cirq

REFERENCE_POWER = 1e-5
"""A reference iteration has the oracle to this power, in place of no gate at all.

With nothing between them, an optimiser would cancel each A against the next A†. This phase is far
above the 1e-8 that Cirq's optimisers drop. It moves the flag's chances only in second order: by
under 1e-9 for each iteration, and never by more than 3e-5.
"""


def flag_reflection(flag: cirq.Qid) -> cirq.Circuit:
    """Returns S_f, which flips the sign of the good states."""
    return cirq.Circuit(cirq.Z(flag))


def zero_reflection(qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Returns S_0 = 2|0⟩⟨0| − I on `qubits`, up to a global sign."""
    *controls, target = qubits
    flips = cirq.Moment(cirq.X.on_each(qubits))
    return cirq.Circuit(flips, cirq.Z(target).controlled_by(*controls), flips)


def half_iteration(a: cirq.AbstractCircuit, flag: cirq.Qid) -> cirq.Circuit:
    """Returns A† S_f, with which an iteration starts and an echo readout ends."""
    return cirq.Circuit.from_moments(*flag_reflection(flag), *a.unfreeze() ** -1)


def grover_operator(a: cirq.AbstractCircuit, flag: cirq.Qid) -> cirq.Circuit:
    """Returns G = A S_0 A† S_f up to a global sign. It turns the state by 2θ."""
    qubits = sorted(a.all_qubits() | {flag})
    return cirq.Circuit.from_moments(*half_iteration(a, flag), *zero_reflection(qubits), *a)
