"""The true θ of a problem, to judge estimates by. No estimator may use it."""

import math

import cirq
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.problem import Problem

# Amplitudes updated, over all gates: a few minutes of one core.
_MAX_WORK = 2**36


def true_theta(problem: Problem) -> float | None:
    """Returns θ from A's state in double precision, or None if A is too large to simulate."""
    ops = list(problem.experiments.prepare.all_operations())
    ops = [op for op in ops if not isinstance(op.gate, cirq.IdentityGate)]
    busy = {qubit for op in ops for qubit in op.qubits} - {problem.flag}
    axis = {qubit: index for index, qubit in enumerate([problem.flag, *sorted(busy)])}
    if len(axis) > limits.EXACT_QUBITS or len(ops) << len(axis) > _MAX_WORK:
        return None
    state = cirq.one_hot(index=(0,) * len(axis), shape=(2,) * len(axis), dtype=np.complex128)
    spare = np.empty_like(state)
    for done, op in enumerate(ops, 1):
        axes = [axis[qubit] for qubit in op.qubits]
        result = cirq.apply_unitary(op, cirq.ApplyUnitaryArgs(state, spare, axes))
        state, spare = result, state if result is spare else spare
        if (done << len(axis)) % 2**22 == 0:
            progress.report("Simulating the true value", done, len(ops))
    # Unlike arcsin √p, this keeps its digits near both ends.
    return math.atan2(np.linalg.norm(state[1].ravel()), np.linalg.norm(state[0].ravel()))
