import math

import attrs
import numpy as np
import pandas as pd
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.exact import true_theta
from cirq_noisy_ae.studies.paper import figures, gradients, reproduce, setups
from cirq_noisy_ae.studies.pools import InProcess


def test_the_figure_of_gradients_holds_the_public_functions_numbers():
    table = gradients.gradient_variances((2, 3), (2,), 20, setups.DEPTHS, seed=5)
    problem, ansatz = nae.sine_integral(3, 0.25), nae.Ansatz(2, rz=False)
    found = table.query("cost == 'local' and n == 3").variance.item()
    assert found == nae.gradient_variance(problem, ansatz, samples=20, seed=6)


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
