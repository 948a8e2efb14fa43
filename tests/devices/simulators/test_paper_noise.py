"""The default device against Cirq's density-matrix simulator, and the ordinary route."""

import math
import pickle

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.simulators.qsim_states import States
from tests import branches
from tests.devices.recording import Recorder, chances

NOISE = nae.Depolarizing(0.9)


def run(device, problem, jobs, seed=0):
    return device.driver.run(problem, jobs, 0, np.random.default_rng(seed))


def assert_drawn_from(counts, expected):
    shots = sum(counts)
    errors = np.sqrt(expected * (1 - expected) / shots)
    assert np.all(np.abs(np.array(counts) / shots - expected) <= 4.5 * errors + 1e-6)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_every_readout_agrees_with_a_density_matrix(n):
    problem, basis = branches.imperfect(0.4, 0.9, 0.8, phase=1.0, n=n)
    settings = [nae.Setting(0), nae.Setting(3), nae.Setting(2, "echo"), nae.Setting(1, "training")]
    settings += [nae.Setting(2, "variational", 0.3, 0.7), nae.Setting(0, "prepare1")]
    settings += [nae.Setting(0, "mirror")]
    jobs = [basis.job(setting, 10**10) for setting in settings]
    for job, tally in zip(jobs, run(nae.Device(noise=NOISE), problem, jobs), strict=True):
        circuit = cirq.resolve_parameters(problem.experiments.circuit(job, NOISE), job.resolver())
        exact, kept = np.clip(chances(circuit), 0, 1), len(tally.outcomes) - 1
        if tally.bitstrings:
            assert_drawn_from([count for _, count in tally.bitstrings], exact)
        else:
            assert_drawn_from(tally.outcomes, np.append(exact[:kept], exact[kept:].sum()))


def test_the_channel_is_exact_on_a_register_too_large_for_a_density_matrix():
    theta, v = branches.sine_theta(15, 0.5), 0.9**3
    jobs = [Job(nae.Setting(3), 10**9), Job(nae.Setting(3, "echo"), 10**9)]
    flag, echo = run(nae.Device(noise=NOISE), nae.sine_integral(15, 0.5), jobs)
    good, zeros = v * math.sin(7 * theta) ** 2 + (1 - v) / 2, v * math.cos(6 * theta) ** 2
    assert_drawn_from(flag.outcomes, np.array([1 - good, good]))
    assert_drawn_from(echo.outcomes, np.array([zeros, 1 - zeros]))


@pytest.mark.parametrize("shots", [10**8, 10**15])
def test_a_long_run_of_gates_on_one_qubit_is_multiplied_out_exactly(shots):
    rng, (*register, flag) = np.random.default_rng(2), cirq.LineQubit.range(5)
    circuit = cirq.Circuit(cirq.H.on_each(register))
    for _ in range(60):
        a, b, c = (register[k] for k in rng.permutation(4)[:3])
        circuit += cirq.rx(rng.normal())(flag).controlled_by(a, b, control_values=[0, 1])
        circuit += cirq.CX(c, flag), cirq.ry(rng.normal())(flag), cirq.CZ(a, flag) ** rng.normal()
    problem = nae.Problem(circuit, flag=flag)
    assert len(States(problem.experiments)._gates[0]) == 5
    jobs = [Job(nae.Setting(2, readout), shots) for readout in ("flag", "echo")]
    for job, tally in zip(jobs, run(nae.Device(), problem, jobs), strict=True):
        exact = chances(problem.experiments.circuit(job))[0]
        assert_drawn_from(tally.outcomes, np.array([exact, 1 - exact]))


def test_a_state_does_not_depend_on_which_were_kept():
    blocks = branches.haar_problem(0.3, 3, 0).experiments
    warm = States(blocks)
    for depth in (3, 20, 7):
        warm.at(depth)
    assert np.array_equal(warm.at(12), States(blocks).at(12))


def test_a_very_deep_circuit_keeps_its_angle():
    depth, theta = 300_000, branches.sine_theta(3, 0.25)
    (tally,) = run(nae.Device(), nae.sine_integral(3, 0.25), [Job(nae.Setting(depth), 10**8)])
    good = math.sin((2 * depth + 1) * theta) ** 2
    assert_drawn_from(tally.outcomes, np.array([1 - good, good]))


def test_a_register_that_cannot_fit_is_refused_before_any_shot():
    device = nae.Device()
    qubits = cirq.LineQubit.range(45)
    with pytest.raises(nae.InputError, match="45 qubits"):
        nae.estimate(nae.Problem(cirq.Circuit(cirq.H.on_each(qubits)), flag=qubits[0]), device)
    assert device.shots == 0


def test_a_users_sampler_gets_as_own_gates_and_the_channel_after_each_iteration():
    problem, recorder = nae.sine_integral(2, 0.5), Recorder()
    run(nae.Device(recorder, noise=NOISE), problem, [Job(nae.Setting(3), 5)])
    ((circuit, shots),) = recorder.circuits()
    operations = list(circuit.all_operations())
    turn = next(op for op in problem.circuit.all_operations() if len(op.qubits) == 2)
    assert (operations.count(turn), operations.count(turn**-1), shots) == (4, 3, 5)
    assert sum(isinstance(op.gate, cirq.DepolarizingChannel) for op in operations) == 3


def test_a_cirq_noise_model_is_applied():
    problem, noise = nae.sine_integral(1, 0.9), cirq.amplitude_damp(0.02)
    (tally,) = run(nae.Device(noise=noise), problem, [Job(nae.Setting(2), 100_000)])
    assert_drawn_from(tally.outcomes, chances(nae.Device().circuit(problem, 2), noise))


def test_only_the_shots_that_came_back_are_counted():
    class Short(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return cirq.Simulator(seed=1).run_sweep(program, params, repetitions * 9 // 10)

    device = nae.Device(Short())
    result = nae.estimate(nae.sine_integral(1, 0.5), device, nae.MLAE(100, (0, 1, 2)))
    assert (result.shots, result.queries) == (device.shots, device.queries)
    assert [sum(result.counts.outcomes(depth)) for depth in (0, 1, 2)] == [90] * 3


@pytest.mark.parametrize(
    ("first_step", "shots", "split"),
    [(None, 10_000, (100, 9900)), (None, 101, (11, 90)), (0.05, 1000, (50, 950)), (7, 20, (7, 13))],
)
def test_allocation(first_step, shots, split):
    assert nae.Device(first_step=first_step).allocate(shots) == split


def test_a_split_that_leaves_nothing_is_refused():
    with pytest.raises(nae.InputError, match="leaves none"):
        nae.Device().allocate(2)


@pytest.mark.parametrize(
    "seed", [int, np.int64, np.random.default_rng, np.random.RandomState], ids=lambda s: s.__name__
)
def test_the_same_seeds_give_the_same_result_and_a_second_estimate_is_fresh(seed):
    problem = nae.sine_integral(2, 0.5)
    device, twin = (nae.Device(noise=NOISE, seed=seed(1)) for _ in "ab")
    first, same, second = (
        nae.estimate(problem, each, nae.TwoStep(), seed=seed(2)) for each in (device, twin, device)
    )
    assert first == same
    assert first.counts != second.counts


def test_a_used_device_can_be_pickled():
    problem, device = nae.sine_integral(2, 0.5), nae.Device(noise=NOISE, seed=1)
    nae.estimate(problem, device, nae.MLAE())
    copy = pickle.loads(pickle.dumps(device))
    assert nae.estimate(problem, copy, seed=1) == nae.estimate(problem, device, seed=1)


def test_the_interval_covers_single_precision_on_a_large_register():
    problem, method = nae.sine_integral(9, 0.25), nae.MLAE(shots=10**12, depths=[0, 1, 7, 90, 700])
    result = nae.estimate(problem, nae.Device(), method, seed=1)
    exact = np.arcsin(np.sqrt(np.mean(np.sin((np.arange(512) + 0.5) * 0.25 / 512) ** 2)))
    low, high = result.theta_interval
    assert low < exact < high and 1e-7 < high - low < 1e-6


@pytest.mark.parametrize("readout", ["flag", "echo"])
def test_shots_that_would_resolve_single_precision_get_double(readout):
    shots, depth, problem = 10**15, 200, nae.sine_integral(2, 0.5)
    theta = np.arcsin(np.sqrt(np.mean(np.sin((np.arange(4) + 0.5) * 0.5 / 4) ** 2)))
    job = Job(nae.Setting(depth, readout), shots)
    [tally] = nae.Device().driver.run(problem, [job], 0, np.random.default_rng(0))
    expected = np.cos(job.setting.queries * theta) ** 2
    assert tally.outcomes[0] / shots == pytest.approx(expected, abs=2 / shots**0.5)
