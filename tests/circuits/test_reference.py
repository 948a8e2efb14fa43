"""Reference circuits: the gates and the noise of an iteration, and no amplification."""

import math

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests import branches
from tests.devices.recording import Recorder, chances

SINE, GOOD = nae.sine_integral(2, 0.5), math.sin(branches.sine_theta(2, 0.5)) ** 2
CZ = cirq.CZTargetGateset()


def reference(depth):
    return nae.Setting(depth, "reference")


def good_share(device, setting, shots, problem=SINE):
    tallies = device.driver.run(problem, [nae.Job(setting, shots)], 0, np.random.default_rng(1))
    assert device.queries == shots * (2 * setting.depth + 1)
    return sum(tally.outcomes[1] for tally in tallies) / shots


def pairs(circuit):
    return [op.qubits for op in circuit.all_operations() if cirq.has_unitary(op) and op.qubits[1:]]


@pytest.mark.parametrize("depth", [0, 3, 8])
@pytest.mark.parametrize(
    ("options", "shots"),
    [
        ({}, 10**12),
        ({"target": CZ, "spare": 1}, 10**12),
        ({"target": cirq.SqrtIswapTargetGateset(), "twirls": 0}, 10**12),
        ({"sampler": cirq.Simulator(seed=1)}, 20_000),
        ({"sampler": cirq.Simulator(seed=1), "target": CZ, "twirls": 2}, 20_000),
    ],
)
def test_it_reads_the_papers_noise_and_no_signal(options, shots, depth):
    device = nae.Device(noise=nae.Depolarizing(0.9), **options)
    expected = 0.9**depth * GOOD + (1 - 0.9**depth) / 2
    found = good_share(device, reference(depth), shots)
    assert found == pytest.approx(expected, abs=2 / shots**0.5 + 1e-6)


@pytest.mark.parametrize(("depth", "most"), [(301, 3e-7), (1_000_000, 3e-5)])
def test_what_is_left_of_the_oracle_keeps_to_its_bound(depth, most):
    problem = branches.haar_problem(0.6, 2, 1)
    found = good_share(nae.Device(), reference(depth), 10**15, problem)
    assert found == pytest.approx(math.sin(0.6) ** 2, abs=most)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": cirq.amplitude_damp(0.01)},
        {"noise": nae.PerIteration(cirq.amplitude_damp(0.05))},
        {"noise": nae.GateNoise(0.01, 0.001, 0.02), "twirls": 0},
        {"noise": nae.GateNoise(0.01, 0.001, 0.02)},
    ],
)
def test_our_simulators_agree_with_cirqs_density_matrix(options):
    device = nae.Device(**options)
    circuit = device.circuit(SINE, reference(7), noise=True)
    assert good_share(device, reference(7), 10**13) == pytest.approx(chances(circuit)[1], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"target": CZ}, {"target": CZ, "spare": 1}])
def test_it_has_the_gates_of_the_flag_readout(options):
    device, problem = nae.Device(**options), nae.sine_integral(3, 0.5)
    ours, usual = (device.circuit(problem, each, twirl=1) for each in (reference(4), 4))
    assert [each.qubits for each in ours] == [each.qubits for each in usual]
    assert pairs(ours) == pairs(usual)


@pytest.mark.parametrize("options", [{}, {"target": CZ}])
def test_cirqs_optimiser_takes_no_more_from_it_than_from_the_flag_readout(options):
    def left(setting):
        circuit = nae.Device(**options).circuit(SINE, setting)
        return len(
            pairs(cirq.optimize_for_target_gateset(circuit, gateset=CZ, max_num_passes=None))
        )

    assert left(reference(4)) >= left(4) > left(2) > left(0)


def test_a_sampler_gets_it_apart_from_the_flag_readout():
    recorder = Recorder()
    jobs = [nae.Job(each, 5) for each in (reference(2), nae.Setting(2))]
    nae.Device(recorder, target=CZ, twirls=0).driver.run(SINE, jobs, 0, np.random.default_rng(1))
    found = sorted(chances(circuit)[1] for circuit, _ in recorder.circuits())
    assert found == pytest.approx([GOOD, math.sin(5 * math.asin(GOOD**0.5)) ** 2])


def test_a_virtual_machine_gives_it_a_background_that_grows():
    shares = [
        good_share(nae.Device.virtual("willow_pink"), reference(depth), 10**6) for depth in (1, 9)
    ]
    assert GOOD < shares[0] < shares[1] - 0.05 < 0.45
