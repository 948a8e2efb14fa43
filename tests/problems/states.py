"""A problem's numbers from Cirq's own simulator, which the package's code has no part in."""

import cirq
import numpy as np


def probability(problem):
    state = problem.circuit.final_state_vector(qubit_order=problem.qubits, dtype=np.complex128)
    return float(np.sum(np.abs(state[1::2]) ** 2))


def value(problem):
    return problem.offset + problem.scale * probability(problem)


def assert_same_up_to_phase(actual, expected):
    cirq.testing.assert_allclose_up_to_global_phase(actual, np.asarray(expected), atol=1e-8)
