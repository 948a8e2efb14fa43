import math

import attrs
import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits.grover import grover_operator
from cirq_noisy_ae.problems.exact import true_theta
from cirq_noisy_ae.studies.paper import figures, gradients, reproduce, setups
from cirq_noisy_ae.studies.pools import InProcess


def ansatz_circuit(register, angles):
    ansatz = nae.Ansatz(layers=len(angles), rz=False)
    values = dict(zip(ansatz.symbols(len(register)), angles.ravel(), strict=True))
    return cirq.resolve_parameters(ansatz.circuit(register), values)


@pytest.mark.parametrize(("size", "layers"), [(1, 2), (2, 1), (4, 3), (5, 4)])
def test_the_fast_ansatz_is_cirqs(size, layers):
    rng = np.random.default_rng(size)
    state, angles = rng.normal(size=2**size), rng.uniform(0, 7, (2, layers, size))
    register = cirq.LineQubit.range(size)
    expected = [cirq.unitary(ansatz_circuit(register, own)) @ state for own in angles]
    np.testing.assert_allclose(gradients.apply_ansatz(state, angles), expected, atol=1e-12)


def test_the_gradients_are_the_slopes_of_the_papers_cost():
    problem, depths = nae.sine_integral(3, 0.25), (0, 1, 4)
    register, flag = problem.qubits[:-1], problem.flag
    c0, c1 = np.random.default_rng(1).uniform(0, 7, (2, 2, 3))

    def costs(step):
        moved = c0 + step * np.eye(6)[4].reshape(2, 3)
        change = cirq.Circuit(
            operation.controlled_by(flag, control_values=[bit])
            for bit, angles in enumerate((moved, c1))
            for operation in ansatz_circuit(register, angles).all_operations()
        )
        total = np.zeros(2)
        for depth in depths:
            circuit = problem.circuit + grover_operator(problem.circuit, flag) * depth + change
            chances = (abs(circuit.final_state_vector(dtype=complex)) ** 2).reshape(2, 2, 2, 2)
            zeros = [chances.take(0, axis=qubit).sum() for qubit in range(3)]
            total += 1 - np.mean(zeros), 1 - chances[0, 0, 0].sum()
        return total

    found = gradients.gradients(3, 0.25, depths, c0[None], np.array([4]))
    slopes = (costs(1e-5) - costs(-1e-5)) / 2e-5
    assert [found["local"][0], found["global"][0]] == pytest.approx(slopes, rel=1e-6)


def test_the_imperfect_basis_has_the_papers_overlaps():
    problem = nae.sine_integral(3, 0.25)
    device = nae.Device(noise=nae.Depolarizing(survival=0.95))
    method = nae.TwoStep(shots=10**6, depths=(0, 1, 2, 4, 8), basis=setups.imperfect_basis(problem))
    fitted = nae.estimate(problem, device, method, seed=1).parameters
    # A million shots a depth fix each overlap to about 1e-3.
    assert [fitted["overlap0"], fitted["overlap1"]] == pytest.approx([0.942, 0.880], abs=5e-3)


def test_the_four_parameter_bound():
    bound = figures.four_parameter_bound(setups.DEPTHS, 0.143659)
    assert bound / 1.34765e-4 == pytest.approx(1.126, abs=1e-3)


def test_b_max_is_found_for_an_angle():
    problem = nae.sine_integral(3, setups.b_max_for(math.pi / 8))
    assert true_theta(problem) == pytest.approx(math.pi / 8, abs=1e-8)


def test_every_figure_is_made_with_its_numbers(tmp_path):
    few = {"repeats": 2, "lengths": (1, 3), "angles": 2, "shots": (300,)}
    size = attrs.evolve(setups.QUICK, registers=(2, 3), samples=5, **few)
    paths = reproduce.make_figures(tmp_path, size, InProcess())
    assert len(paths) == 5 * 4 + 1
    assert all(path.stat().st_size for path in paths)
    runs = pd.read_csv(tmp_path / "sweeps" / "methods_by_queries" / "results.csv").iloc[:2]
    ratio = math.sqrt(np.mean((runs.theta - 0.14365931) ** 2)) / 8.7212e-5 * math.sqrt(0.03)
    claims = (tmp_path / "claims.md").read_text(encoding="utf-8").splitlines()
    assert f"{ratio:.2f} ±" in next(line for line in claims if "MLAE: RMSE over the limit" in line)
