"""Problems whose θ and branch states are known by construction."""

import cirq
import numpy as np

import cirq_noisy_ae as nae


def branching_problem(theta, bad, good, register):
    """Returns the problem whose branch states the operations `bad` and `good` prepare."""
    flag = cirq.LineQubit(len(register))
    circuit = cirq.Circuit(cirq.ry(2 * theta).on(flag), cirq.I.on_each(register))
    for bit, operations in enumerate((bad, good)):
        circuit.append(op.controlled_by(flag, control_values=[bit]) for op in operations)
    return nae.Problem(circuit, flag=flag)


def haar_gates(register, seed):
    """Returns one Haar-random operation on the whole register for each branch."""
    state = np.random.RandomState(seed % 2**32)
    matrices = [cirq.testing.random_unitary(2 ** len(register), random_state=state) for _ in "01"]
    return [cirq.MatrixGate(matrix).on(*register) for matrix in matrices]


def haar_problem(theta, n, seed):
    register = cirq.LineQubit.range(n)
    return branching_problem(theta, *([gate] for gate in haar_gates(register, seed)), register)


def imperfect(theta, overlap0, overlap1, phase, n=2):
    """Returns a problem, and a basis that leaves these overlaps and this phase."""
    register = cirq.LineQubit.range(n)
    bad, good = haar_gates(register, 5)
    problem = branching_problem(theta, [bad], [good], register)
    c0, c1 = (
        cirq.Circuit(gate**-1, cirq.ry(2 * np.arccos(overlap)).on(register[0]), turn)
        for gate, overlap, turn in (
            (bad, overlap0, []),
            (good, overlap1, cirq.rz(-2 * phase).on(register[0])),
        )
    )
    return problem, nae.Basis.from_circuits(problem, c0, c1)


def overlaps(problem, basis):
    """Returns |⟨0|C0|ψ0⟩| and |⟨0|C1|ψ1⟩|, from state vectors."""
    before, after = (
        circuit.final_state_vector(qubit_order=problem.qubits, dtype=np.complex128).reshape(-1, 2)
        for circuit in (problem.circuit, problem.circuit + basis.change())
    )
    return np.abs(after[0]) / np.linalg.norm(before, axis=0)


def sine_theta(n, b_max):
    """Returns θ of A_sin, from the paper's sum."""
    return float(np.arcsin(np.sqrt(np.mean(np.sin((np.arange(2**n) + 0.5) * b_max / 2**n) ** 2))))
