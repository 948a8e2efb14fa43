"""The paper's noise on a simulator of the user's, against its closed form."""

import math

import cirq
import numpy as np
import pytest
import qsimcirq

import cirq_noisy_ae as nae
from tests import branches
from tests.devices.recording import chances

NOISE, SHOTS = nae.Depolarizing(0.9), 20_000


def shares(device, problem, *settings, shots=SHOTS):
    jobs = [nae.Job(setting, shots) for setting in settings]
    tallies = device.driver.run(problem, jobs, 0, np.random.default_rng())
    assert device.shots == shots * len(jobs)
    return [nae.Counts(tallies, 1).outcomes(each)[0] / shots for each in settings]


@pytest.mark.parametrize(
    ("kind", "n", "options"),
    [
        (qsimcirq.QSimSimulator, 11, {}),
        (qsimcirq.QSimSimulator, 2, {}),
        (cirq.Simulator, 7, {}),
        (cirq.DensityMatrixSimulator, 1, {}),
        (qsimcirq.QSimSimulator, 7, {"target": cirq.CZTargetGateset(), "spare": 1, "twirls": 0}),
    ],
)
def test_it_follows_the_closed_form(kind, n, options):
    device = nae.Device(kind(seed=1), noise=NOISE, **options)
    found = shares(device, nae.sine_integral(n, 0.5), nae.Setting(3), nae.Setting(2, "echo"))
    theta = branches.sine_theta(n, 0.5)
    bad = 0.9**3 * math.cos(7 * theta) ** 2 + (1 - 0.9**3) / 2
    zeros = 0.81 * math.cos(4 * theta) ** 2 + 0.19 / 2 ** (n + 1)
    assert found == pytest.approx([bad, zeros], abs=2 / SHOTS**0.5)


def test_the_simulators_seed_decides_the_counts():
    first, same, other = (
        shares(
            nae.Device(cirq.Simulator(seed=seed), noise=NOISE), nae.sine_integral(2), nae.Setting(9)
        )
        for seed in (1, 1, 2)
    )
    assert first == same != other


def test_a_simulator_with_noise_of_its_own_gets_the_channel():
    problem, damping = nae.sine_integral(1, 0.5), cirq.amplitude_damp(0.05)
    device = nae.Device(cirq.DensityMatrixSimulator(noise=damping, seed=1), noise=NOISE)
    expected = chances(device.circuit(problem, 3, noise=True), damping)[0]
    found = shares(device, problem, nae.Setting(3), shots=2000)
    assert found == pytest.approx([expected], abs=2 / 2000**0.5)


def test_a_variational_circuit_with_no_basis_change_says_so():
    with pytest.warns(UserWarning, match="no basis change"):
        nae.Device().circuit(nae.sine_integral(2), nae.Setting(1, "variational"))
