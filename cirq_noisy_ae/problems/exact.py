"""The true θ or value of a problem, to judge estimates by. No estimator may use it."""

import math
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.problem import Problem, check_resolved
from cirq_noisy_ae.problems.quantities.quantity import Quantity, Terms
from cirq_noisy_ae.problems.quantities.tails import Tail
from cirq_noisy_ae.results.combined.rules import FunctionRule

# Amplitudes updated, over all gates: a few minutes of one core.
_MAX_WORK = 2**36


def true_theta(problem: Problem) -> float | None:
    """Returns θ from A's state in double precision, or None if A is too large to simulate."""
    if isinstance(problem, Quantity):
        raise InputError(f"A {problem.rule.kind} has no one θ. Use true_value.")
    state = _state(problem.experiments.prepare, [problem.flag])
    if state is None:
        return None
    # Unlike arcsin √p, this keeps its digits near both ends.
    return math.atan2(np.linalg.norm(state[1].ravel()), np.linalg.norm(state[0].ravel()))


def true_value(problem: Problem | Quantity) -> float | None:
    """Returns the value that an estimate aims at, or None if it is too large to simulate."""
    check_resolved(problem)
    if isinstance(problem, Tail):
        return _tail(problem)
    if isinstance(problem, Terms):
        values = [value for value in map(true_value, problem.terms.values()) if value is not None]
        if len(values) < len(problem.terms):
            return None
        if isinstance(problem.rule, FunctionRule) and problem.rule.function:
            return problem.rule.function(*values)
        return math.fsum([problem.rule.record()["constant"], *values])
    assert isinstance(problem, Problem)
    theta = true_theta(problem)
    return None if theta is None else problem.offset + problem.scale * math.sin(theta) ** 2


def _tail(tail: Tail) -> float | None:
    register, rule = tail.distribution.values.register, tail.rule
    if (state := _state(tail.distribution.loading, register)) is None:
        return None
    chances = (np.abs(state.reshape(2 ** len(register), -1)) ** 2).sum(axis=1)
    values = tail.distribution.values.of_states
    below = np.bincount(np.searchsorted(rule.values, values), chances).cumsum()
    # An exact tie must not be lost to rounding.
    x = rule.values[int(np.argmax(below >= rule.level * below[-1] * (1 - 1e-12)))]
    return x + rule.mean * float(chances @ np.maximum(values - x, 0)) / (1 - rule.level)


def _state(circuit: cirq.FrozenCircuit, first: Sequence[cirq.Qid]) -> np.ndarray | None:
    """Returns the state with an axis for each of `first`, and then for each other busy qubit."""
    ops = [op for op in circuit.all_operations() if not isinstance(op.gate, cirq.IdentityGate)]
    busy = {qubit for op in ops for qubit in op.qubits}.difference(first)
    axis = {qubit: index for index, qubit in enumerate([*first, *sorted(busy)])}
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
    return state
