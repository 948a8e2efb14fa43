"""The variance of the training cost's gradient."""

import math

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits import layered_states
from cirq_noisy_ae.circuits.grover import grover_operator
from cirq_noisy_ae.estimators.training import plateaus
from tests import branches


def resolved(ansatz, register, angles):
    values = dict(zip(ansatz.symbols(len(register)), angles.ravel(), strict=True))
    return cirq.resolve_parameters(ansatz.circuit(register), values)


@pytest.mark.parametrize("rz", [False, True])
@pytest.mark.parametrize(("size", "layers"), [(1, 2), (2, 1), (4, 3), (5, 4)])
def test_the_fast_ansatz_is_cirqs(size, layers, rz):
    rng, register = np.random.default_rng(size), cirq.LineQubit.range(size)
    state, angles = rng.normal(size=2**size), rng.uniform(0, 7, (2, layers, 1 + rz, size))
    ansatz = nae.Ansatz(layers, rz)
    expected = [cirq.unitary(resolved(ansatz, register, own)) @ state for own in angles]
    np.testing.assert_allclose(layered_states.apply(state, angles), expected, atol=1e-12)


def test_the_gradients_are_the_slopes_of_the_papers_cost():
    problem, depths, ansatz = branches.haar_problem(0.4, 3, 0), (0, 1, 4), nae.Ansatz(2)
    register, flag = problem.qubits[:-1], problem.flag
    c0, c1 = np.random.default_rng(1).uniform(0, 7, (2, 12))

    def costs(shift):
        change = cirq.Circuit(
            operation.controlled_by(flag, control_values=[bit])
            for bit, angles in enumerate((c0 + shift * np.eye(12)[4], c1))
            for operation in resolved(ansatz, register, angles).all_operations()
        )
        total = np.zeros(2)
        for depth in depths:
            circuit = problem.circuit + grover_operator(problem.circuit, flag) * depth + change
            chances = (abs(circuit.final_state_vector(dtype=complex)) ** 2).reshape(2, 2, 2, 2)
            zeros = [chances.take(0, axis=qubit).sum() for qubit in range(3)]
            total += 1 - np.mean(zeros), 1 - chances[0, 0, 0].sum()
        return total

    found = plateaus.gradients(problem, ansatz, depths, c0[None], np.array([4]))
    by_shift_rule = (costs(math.pi / 2) - costs(-math.pi / 2)) / 2
    assert [found["local"][0], found["global"][0]] == pytest.approx(by_shift_rule, rel=1e-6)


@pytest.mark.parametrize("form", ["ours", "radians", "half turns"])
def test_one_layer_on_a_product_state_has_the_closed_form(form):
    """Each of n qubits adds cos²θ·sin²(a/2)/n, whose slope has the variance cos⁴θ/(8n²)."""
    register, samples = cirq.LineQubit.range(3), 1000
    problem = branches.branching_problem(0.4, [], cirq.H.on_each(register), register)
    symbols = list(zip(sympy.symbols("a b c"), register, strict=True))
    ansatz = {
        "ours": nae.Ansatz(1, rz=False),
        "radians": cirq.Circuit(cirq.rx(symbol).on(qubit) for symbol, qubit in symbols),
        "half turns": cirq.Circuit(cirq.Y(qubit) ** symbol for symbol, qubit in symbols),
    }[form]
    found = nae.gradient_variance(problem, ansatz, samples=samples, seed=1, depths=[0])
    # sin² of a uniform angle has a relative spread of 1/√2.
    assert found == pytest.approx(math.cos(0.4) ** 4 / 72, rel=3 / math.sqrt(2 * samples))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": 1}, "samples"),
        ({"cost": "mine"}, "local, global"),
        ({"ansatz": 2}, "must be an Ansatz"),
        ({"problem": nae.sine_integral(30, 0.5)}, "has 31"),
    ],
)
def test_bad_input_is_refused(options, words):
    given = {"problem": nae.sine_integral(2, 0.5), "ansatz": nae.Ansatz(2)} | options
    with pytest.raises(nae.InputError, match=words):
        nae.gradient_variance(**given)
