"""The climb of a few shots a round, and the posterior that steers it."""

import math
from collections import Counter

import attrs
import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators.adaptive.posterior import Posterior
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.design import refutation
from cirq_noisy_ae.inference.model_choice import choose_model
from cirq_noisy_ae.inference.tariff import Tariff
from tests.benchmarks.adaptive import plain_problem
from tests.devices.recording import Recorder


def test_the_posterior_is_that_of_a_fine_grid():
    seen = {1: (5, 3), 2: (1, 3), 5: (3, 0), 8: (0, 2), 13: (1, 1), 22: (1, 0)}
    posterior = Posterior(nae.Counts(qubits=4), deepest=0)
    posterior.update(
        Tally(nae.Setting(n // 2, "flag" if n % 2 else "echo"), pair) for n, pair in seen.items()
    )
    thetas = np.linspace(0, math.pi / 2, 20_001)
    terms = [
        np.cos(n * thetas) ** (2 * a) * np.sin(n * thetas) ** (2 * b) for n, (a, b) in seen.items()
    ]
    weights = np.prod(terms, axis=0)
    error = math.sqrt(np.cov(thetas, aweights=weights, ddof=0))
    assert posterior.mean == pytest.approx(np.average(thetas, weights=weights), abs=0.1 * error)
    assert posterior.error == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(("rounds", "constant"), [(None, 2.7), (10, 3.2)])
def test_without_noise_the_error_is_a_few_over_the_queries(rounds, constant):
    errors, method = [], nae.Adaptive(queries=20_000, max_rounds=rounds)
    for seed, theta in enumerate(np.linspace(0.05, 1.5, 40)):
        result = nae.estimate(plain_problem(theta), method=method, seed=seed)
        assert result.queries == 20_000 and result.counts.rounds <= (rounds or 30)
        errors.append(20_000 * abs(result.theta - theta))
    # The mean size of a normal error is 0.8 of its deviation, and scatters by 0.6 of it.
    assert np.mean(errors) < constant * (0.8 + 3 * 0.6 / math.sqrt(len(errors)))


@pytest.mark.parametrize("readouts", [("flag",), ("flag", "echo")])
@pytest.mark.parametrize("rounds", [None, 1])
def test_the_climb_keeps_to_its_limits(rounds, readouts):
    method = nae.Adaptive(queries=20_000, max_rounds=rounds, max_depth=300, readouts=readouts)
    result = nae.estimate(plain_problem(0.4), method=method, seed=0)
    used = [tally.setting for tally in result.counts if tally.purpose != "check"]
    assert {setting.readout for setting in used} == set(readouts)
    assert 150 < max(setting.depth for setting in used) <= 300 and result.queries <= 20_000
    assert abs(result.theta - 0.4) < 4 * result.shot_error < 4e-3


def test_a_queue_gets_few_rounds():
    recorder, qubit = Recorder(cirq.Simulator(seed=0)), cirq.LineQubit(0)
    problem = nae.Problem(cirq.Circuit(cirq.ry(0.8)(qubit)), flag=qubit)
    result = nae.estimate(problem, nae.Device(recorder), nae.Adaptive(queries=10_000), seed=0)
    assert result.counts.rounds <= 8 and abs(result.theta - 0.4) < 2e-3


def test_under_noise_the_climb_soon_hands_over():
    device = nae.Device(noise=nae.Depolarizing(0.9), seed=0)
    for seed in range(4):
        result = nae.estimate(plain_problem(0.4), device, nae.Adaptive(queries=10**5), seed=seed)
        assert sum(t.queries for t in result.counts if t.setting.depth > 40) < 0.02 * 10**5


@pytest.mark.parametrize("theta", [0.004, math.pi / 2 - 0.004])
def test_a_rare_event_is_estimated_as_well_as_by_plain_sampling(theta):
    problem, device = plain_problem(theta), nae.Device(noise=nae.Depolarizing(0.9), seed=0)
    results = [nae.estimate(problem, device, seed=seed) for seed in range(20)]
    errors = np.array([result.theta - theta for result in results]) * 2 * math.sqrt(10**5)
    assert math.sqrt(np.mean(errors**2)) < 1 + 3 / math.sqrt(2 * len(errors))
    assert all(0 < result.theta == nae.fit(result).theta < math.pi / 2 for result in results[:3])


def test_an_unlikely_peak_far_from_the_best_is_ruled_out():
    # Depth 12 alone has an alias every π/25, and the few shallow shots only make those unlikely.
    theta, shots = 0.3, {0: 60, 1: 40, 12: 400}

    def deviances(shots):
        goods = {m: round(n * math.sin((2 * m + 1) * theta) ** 2) for m, n in shots.items()}
        tallies = [Tally(nae.Setting(m), (shots[m] - k, k)) for m, k in goods.items()]
        peaks = choose_model(nae.Counts(tallies, 4), "noiseless").peaks
        far = np.abs(peaks.points[:, 0] - theta) > 0.01
        return peaks, min(peaks.deviances[far] - peaks.deviances[0], default=math.inf)

    peaks, before = deviances(shots)
    belief = attrs.evolve(Belief.of(peaks, 3), low=0.29, high=0.31)
    found = refutation(peaks, belief, 12, 1e-3, 5000, Tariff())
    more = {setting.depth: n for setting, n in found.items()}
    assert before < 9 and sum(n * (2 * m + 1) for m, n in more.items()) < 1000
    assert deviances(Counter(shots) + Counter(more))[1] > 20


@pytest.mark.parametrize(("theta", "epsilon"), [(0, 1e-6), (0.002, 1e-6), (0.01, 1e-5)])
def test_a_small_epsilon_at_a_small_angle_costs_what_its_plan_says(theta, epsilon):
    problem = plain_problem(theta)
    planned = nae.plan(problem, epsilon=epsilon, probability=math.sin(theta) ** 2).queries
    result = nae.estimate(problem, method=nae.Adaptive(epsilon=epsilon), seed=0)
    assert result.queries < 1.6 * planned and not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_epsilon_is_not_given_up_while_the_allowance_may_still_shrink(seed):
    a, flag = cirq.LineQubit.range(2)
    problem = nae.Problem(cirq.Circuit(cirq.H(a), cirq.ry(0.8)(flag).controlled_by(a)), flag=flag)
    device = nae.Device.virtual("willow_pink")
    result = nae.estimate(problem, device, nae.Adaptive(epsilon=1e-4), seed=seed)
    assert np.ptp(result.value_interval) <= 2e-4


def test_a_run_that_goes_back_to_plain_sampling_does_not_warn():
    device = nae.Device(noise=nae.Depolarizing(0.04))
    assert nae.estimate(plain_problem(0.3), device, seed=0).warnings == ()
