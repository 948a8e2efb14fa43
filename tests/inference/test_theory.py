"""The formulas against brute force on density matrices, and against published values."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import cirq_noisy_ae as nae
from cirq_noisy_ae import theory
from tests.branches import sine_theta

DEPTHS = (0, 1, 2, 4, 8, 16, 32, 64)


def density(theta, survival, depth, d):
    state = np.zeros(d)
    state[:2] = math.cos((2 * depth + 1) * theta), math.sin((2 * depth + 1) * theta)
    return survival**depth * np.outer(state, state) + (1 - survival**depth) * np.eye(d) / d


def slope(function, x, step=1e-6):
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize(
    ("theta", "survival", "depth", "qubits", "expected"),
    [(0.3, 0.95, 4, 4, (256.59547, 71.95669)), (1.1, 0.8, 7, 2, (65.44089, 7.84610))],
)
def test_the_sld_operators_and_the_fisher_matrix(theta, survival, depth, qubits, expected):
    d = 2**qubits
    rho = density(theta, survival, depth, d)
    slopes = (
        slope(lambda t: density(t, survival, depth, d), theta),
        slope(lambda s: density(theta, s, depth, d), survival),
    )
    solved = [scipy.linalg.solve_continuous_lyapunov(rho, 2 * each) for each in slopes]
    assert np.allclose(theory.sld_operators(theta, survival, depth, qubits), solved, atol=1e-5)
    brute = [[np.trace(rho @ (a @ b + b @ a)) / 2 for a in solved] for b in solved]
    matrix = theory.quantum_fisher_matrix(survival, depth, qubits)
    assert np.allclose(matrix, brute, atol=1e-5)
    assert np.diag(matrix) == pytest.approx(expected, abs=1e-5)


def test_the_bounds_of_the_papers_setting():
    assert theory.qcrb(DEPTHS, 10_000, 0.95, 4) == pytest.approx(1.34765e-4, rel=1e-5)
    assert theory.query_limit(2.62e6, 0.95, 4) == pytest.approx(8.7212e-5, rel=1e-5)


@pytest.mark.parametrize("survival", [0, 0.3, 0.8, 0.95, 0.999])
@pytest.mark.parametrize("qubits", [1, 4, 30])
def test_the_best_depth_is_that_of_a_full_search(survival, qubits):
    m, d = np.arange(5000), 2.0**qubits
    v = float(survival) ** m
    each_query = 4 * d * (2 * m + 1) * v**2 / (2 + (d - 2) * v)
    assert theory.best_depth(survival, qubits) == each_query.argmax()


@pytest.mark.parametrize(
    ("theta", "expected"),
    [(sine_theta(3, 1 / 6), 5.350e-4), (sine_theta(3, 2 / 3), 3.278e-4), (math.pi / 8, 1.043e-3)],
)
def test_the_flag_readouts_bound(theta, expected):
    schedule = {nae.Setting(depth): 10_000 for depth in DEPTHS}
    assert theory.classical_bound(schedule, theta, 0.95, 4) == pytest.approx(expected, rel=5e-4)


def test_the_papers_readout_reaches_the_qcrb_and_imperfect_overlaps_cost_little():
    theta, qcrb = sine_theta(3, 1 / 4), theory.qcrb(DEPTHS, 10_000, 0.95, 4)
    schedule = {
        nae.Setting(m, "variational", (2 * m + 1) * theta + math.pi / 4): 10_000 for m in DEPTHS
    }
    assert theory.classical_bound(schedule, theta, 0.95, 4) == pytest.approx(qcrb)
    unknown = ("survival", "overlap0", "overlap1")
    four = theory.classical_bound(
        schedule, theta, 0.95, 4, unknown=unknown, overlap0=0.942, overlap1=0.880
    )
    assert four / qcrb == pytest.approx(1.126, abs=2e-3)


def test_one_depth_cannot_fix_two_parameters():
    schedule = {nae.Setting(3): 1000}
    assert theory.classical_bound(schedule, 0.3, 0.9, 2) == math.inf
    assert theory.classical_bound(schedule, 0.3, 1.0, 2, unknown=()) == pytest.approx(
        1 / (14 * math.sqrt(1000))
    )


def share(theta, n, beta, c0=1.0, c1=1.0, phase=0.0):
    """Returns λ0's share of the two outcomes of a variational readout."""
    x, y = c0 * math.cos(n * theta), c1 * np.exp(1j * phase) * math.sin(n * theta)
    return abs(x * math.cos(beta) + y * math.sin(beta)) ** 2 / (abs(x) ** 2 + abs(y) ** 2)


def naive_bias(theta, n, rough, **faults):
    beta = n * rough + math.pi / 4
    seen = share(theta, n, beta, **faults)
    reach = 0.7 / n
    found = scipy.optimize.brentq(
        lambda t: share(t, n, beta) - seen, rough - reach, rough + reach, xtol=1e-15
    )
    return found - theta


@pytest.mark.parametrize(("theta", "depth"), [(0.3, 0), (0.14, 4), (0.9, 2)])
def test_the_biases_are_those_of_a_fit_that_ignores_the_fault(theta, depth):
    n = 2 * depth + 1
    assert theory.overlap_bias(theta, depth, 0.942, 0.88) == pytest.approx(
        naive_bias(theta, n, theta, c0=0.942, c1=0.88)
    )
    assert theory.phase_bias(theta, depth, 0.01, theta + 0.01) == pytest.approx(
        naive_bias(theta, n, theta + 0.01, phase=0.01), rel=1e-3
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.qcrb([0, -1], 10, 0.9, 2),
        lambda: theory.query_limit(0, 0.9, 2),
        lambda: theory.sld_operators(0.3, 1.0, 2, 2),
        lambda: theory.classical_bound({nae.Setting(1): 5}, 0.3, 0.9, 2, unknown=["p"]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(nae.InputError):
        call()
