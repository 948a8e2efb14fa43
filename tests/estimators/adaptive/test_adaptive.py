"""`Adaptive`: its budget, its limits and its accuracy."""

import math
import re

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests import branches
from tests.devices.recording import Recorder
from tests.estimators.test_fixed_schedules import PROBLEM, THETA, assert_accurate, device, repeated


def readouts(result):
    return {tally.setting.readout for tally in result.counts if tally.purpose != "check"}


def test_it_nears_the_query_limit():
    results = repeated(PROBLEM, nae.Adaptive(queries=2_620_000), 60)
    assert_accurate(results, THETA, 1.15 * 8.7212e-5)
    assert np.median([result.shot_error for result in results]) < 1.15 * 8.7212e-5


@pytest.mark.parametrize("theta", [math.pi / 8, math.pi / 4, 1.45])
def test_no_angle_is_anomalous(theta):
    results = repeated(branches.haar_problem(theta, 3, 0), nae.Adaptive(queries=2_620_000), 12)
    assert_accurate(results, theta, 1.4 * 8.7212e-5)


def test_without_noise_the_error_falls_as_one_over_the_queries():
    for queries in (10**3, 10**5):
        results = repeated(PROBLEM, nae.Adaptive(queries=queries), 20, device(1.0))
        assert np.median([abs(result.theta - THETA) for result in results]) < 8 / queries


def test_under_heavy_noise_it_does_as_well_as_plain_sampling():
    results = repeated(PROBLEM, nae.Adaptive(queries=10**6), 40, device(0.0))
    assert_accurate(results, THETA, 1.2 * 0.5e-3)


@pytest.mark.parametrize("survival", [0.0, 0.9, 1.0])
@pytest.mark.parametrize("queries", [1, 2, 7, 50, 999, 54_321])
def test_the_budget_is_used_and_never_passed(queries, survival):
    on = device(survival)
    result = nae.estimate(PROBLEM, on, nae.Adaptive(queries=queries), seed=0)
    assert 0.9 * queries <= result.queries == on.queries <= queries
    assert sum(result.spending.values()) == result.queries


@pytest.mark.parametrize("survival", [0.0, 0.95, 1.0])
@pytest.mark.parametrize("theta", [0, math.pi / 2])
def test_the_ends_of_the_range(theta, survival):
    register = cirq.LineQubit.range(2)
    problem = branches.branching_problem(theta, cirq.H.on_each(register), [], register)
    for method in (nae.Adaptive(queries=10**4), nae.Adaptive(epsilon=1e-4)):
        low, high = nae.estimate(problem, device(survival), method, seed=0).theta_interval
        assert 0 <= low <= theta <= high <= math.pi / 2 and high - low < 0.02


@pytest.mark.parametrize("survival", [0.95, 1.0])
def test_epsilon_is_met_in_the_values_units_and_not_by_much(survival):
    problem = nae.expectation([0.25, 0.75], [-10, 30])
    results = repeated(problem, nae.Adaptive(epsilon=0.02), 30, device(survival))
    halves = [np.ptp(result.value_interval) / 2 for result in results]
    assert max(halves) <= 0.02 and np.median(halves) > 0.014
    assert_accurate(results, math.pi / 3, 1e-3)


def test_an_epsilon_out_of_reach_is_called_early_with_the_budget_it_needs():
    result = nae.estimate(PROBLEM, device(), nae.Adaptive(epsilon=1e-7, queries=10**8), seed=0)
    needed = float(re.search(r"about (\S+) queries", result.warnings[-1])[1])
    at_the_limit = 2.62e6 * (1.96 * 8.7212e-5 * math.sin(2 * THETA) / 1e-7) ** 2
    assert result.queries < 2 * 10**6 and 0.7 < needed / at_the_limit < 2.5


@pytest.mark.parametrize("max_depth", [0, 1, 6])
def test_max_depth(max_depth):
    result = nae.estimate(PROBLEM, device(1.0), nae.Adaptive(max_depth=max_depth), seed=0)
    assert max(tally.setting.depth for tally in result.counts) == max_depth


@pytest.mark.parametrize("allowed", [{"flag"}, {"flag", "echo"}])
def test_readouts(allowed):
    method = nae.Adaptive(queries=10**6, readouts=allowed)
    assert readouts(nae.estimate(PROBLEM, device(), method, seed=0)) == allowed


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_each_round_is_one_batch(rounds):
    recorder = Recorder(cirq.DensityMatrixSimulator(seed=0))
    on = nae.Device(recorder, noise=nae.Depolarizing(0.8))
    method = nae.Adaptive(queries=20_000, max_rounds=rounds, max_depth=5)
    result = nae.estimate(nae.sine_integral(1, 0.5), on, method, seed=0)
    assert len(recorder.batches) == result.counts.rounds <= rounds
    assert abs(result.theta - branches.sine_theta(1, 0.5)) < 4 * result.shot_error


def test_it_trains_only_where_that_pays():
    def training(problem, queries):
        result = nae.estimate(problem, device(), nae.Adaptive(queries=queries), seed=0)
        return result.spending.get("training", 0) / queries

    assert 0 < training(PROBLEM, 10**7) < 0.1
    assert training(PROBLEM, 3000) == 0
    assert training(branches.haar_problem(THETA, 7, 0), 10**7) < 0.005


def test_a_given_basis_is_used():
    method = nae.Adaptive(queries=10**5, basis=nae.train_basis(PROBLEM, device(), seed=0))
    result = nae.estimate(PROBLEM, device(), method, seed=0)
    assert result.spending["variational"] > 0.3 * 10**5 and "training" not in readouts(result)


def test_it_is_the_default():
    result = nae.estimate(PROBLEM, seed=0)
    assert result.method.startswith("Adaptive") and abs(result.theta - THETA) < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"queries": 0},
        {"epsilon": 0},
        {"epsilon": math.nan},
        {"max_rounds": 0},
        {"readouts": ["echo"]},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(nae.InputError, match=next(iter(options))):
        nae.Adaptive(**options)


@pytest.mark.parametrize("max_depth", [0, 1])
def test_epsilon_with_too_few_depths(max_depth):
    method = nae.Adaptive(epsilon=2e-3, max_depth=max_depth)
    assert np.ptp(nae.estimate(PROBLEM, device(), method, seed=0).value_interval) <= 4e-3
    # Where the flag can be misread, no number of shots at these depths would do.
    method = nae.Adaptive(epsilon=2e-4, max_depth=max_depth)
    stuck = nae.estimate(PROBLEM, nae.Device.virtual("willow_pink", 0), method, seed=0)
    assert "was not reached" in " ".join(stuck.warnings) and stuck.queries < 10**6


def test_readout_is_calibrated_only_where_it_may_err_and_that_is_reported():
    method = nae.Adaptive(queries=10**4, max_depth=0)
    assert nae.estimate(PROBLEM, device(), method, seed=0).shots == 10_000
    result = nae.estimate(PROBLEM, nae.Device(noise=nae.GateNoise(readout=0.01)), method, seed=0)
    assert result.shots == 14_000 and "4,000 shots on readout calibration" in str(result)


def test_it_says_that_the_noiseless_model_goes_unchecked():
    result = nae.estimate(PROBLEM, device(), nae.Adaptive(queries=1000), model="noiseless", seed=0)
    assert "no noise" in result.warnings[-1]


def test_a_method_in_the_devices_place_gets_a_hint():
    with pytest.raises(nae.InputError, match="method="):
        nae.estimate(PROBLEM, nae.Adaptive())


class AfterPairs(cirq.NoiseModel):
    def noisy_operation(self, operation):
        noisy = len(operation.qubits) > 1 and not cirq.is_measurement(operation)
        return [operation, cirq.depolarize(0.01 * noisy).on_each(operation.qubits)]


@pytest.mark.parametrize("noise", [cirq.amplitude_damp(0.002), AfterPairs()])
def test_noise_on_the_gates_is_fitted_though_the_design_would_hide_it(noise):
    on, method = nae.Device(noise=noise, seed=0), nae.Adaptive(queries=10**5, max_depth=6)
    result = nae.estimate(nae.sine_integral(1, 0.5), on, method, seed=0)
    assert result.model == "hardware"
    assert {"prepare0", "prepare1"} <= readouts(result)


def test_the_climb_ends_where_the_allowance_outweighs_the_shot_noise():
    on = nae.Device(cirq.Simulator(seed=0), target=cirq.CZTargetGateset(), twirls=0)
    result = nae.estimate(nae.sine_integral(1, 0.5), on, nae.Adaptive(queries=10**6), seed=0)
    assert max(tally.setting.depth for tally in result.counts) < 150


@pytest.mark.parametrize("survival", [0.95, 1.0])
def test_a_relative_epsilon_is_a_share_of_a_rare_events_chance(survival):
    rare, method = (
        nae.expectation([0.999, 0.001], [0, 1]),
        nae.Adaptive(epsilon=0.05, relative=True),
    )
    results = repeated(rare, method, 10, device(survival))
    shares = [np.ptp(result.value_interval) / 2 / result.value for result in results]
    assert max(shares) <= 0.05 and np.median(shares) > 0.03
    assert np.mean([result.value for result in results]) == pytest.approx(1e-3, rel=0.03)


def test_a_relative_epsilon_of_a_value_that_may_be_zero_ends_at_the_cap():
    method = nae.Adaptive(epsilon=0.05, relative=True, queries=10**4)
    result = nae.estimate(nae.expectation([0.5, 0.5], [-1, 1]), device(), method, seed=0)
    assert 9000 < result.queries <= 10**4 and "may be 0" in result.warnings[-1]
    with pytest.raises(nae.InputError, match="Give epsilon too"):
        nae.Adaptive(relative=True)
    with pytest.raises(nae.InputError, match="would be 500%"):
        nae.Adaptive(epsilon=5, relative=True)


def test_a_poor_gain_names_both_baselines():
    # At a probability of 1/2, errors in A do not bias plain sampling, so nothing is to be gained.
    on, problem = (
        nae.Device(noise=nae.GateNoise(0.1, 0, 0.02)),
        branches.haar_problem(math.pi / 4, 2, 0),
    )
    told = " ".join(nae.estimate(problem, on, nae.Adaptive(queries=10**4), seed=0).warnings)
    assert "with no noise" in told and "readout corrected" in told


@pytest.mark.parametrize(("rate", "queries", "blamed"), [(2e-3, 130, False), (0.1, 10**5, True)])
def test_the_device_is_blamed_for_a_poor_gain_only_once_its_noise_has_set_the_depth(
    rate, queries, blamed
):
    noisy, method = nae.Device(noise=nae.GateNoise(rate)), nae.Adaptive(queries=queries)
    for seed in range(3):
        result = nae.estimate(nae.sine_integral(2, 1.5), noisy, method, seed=seed)
        assert any("does not pay" in warning for warning in result.warnings) == blamed
