"""Intervals under noise that is not the paper's, and what they are said to be made of."""

import math

import attrs
import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.scatter import dispersions
from tests import branches
from tests.benchmarks import faulty, proving_ground
from tests.inference.published import TABLES
from tests.inference.test_fit import drawn, good_chance, holds, table

PROBLEM, THETA = nae.sine_integral(2, 0.5), branches.sine_theta(2, 0.5)
SCHEDULE = nae.MLAE(10_000, (0, 1, 2, 4, 8))


class Ladder:
    def collect(self, run):
        run.send([nae.Job(nae.Setting(depth), 5000) for depth in (0, 1, 2, 3, 5, 8)])


def half_width(result):
    return np.ptp(result.theta_interval) / 2


def tallies(depths, shots, chances):
    goods = np.round(shots * chances).astype(int)
    return [Tally(nae.Setting(m), (shots - k, k)) for m, k in zip(depths, goods, strict=True)]


@pytest.mark.parametrize("channel", [cirq.amplitude_damp, cirq.depolarize])
@pytest.mark.parametrize("method", [SCHEDULE, Ladder()], ids=["MLAE", "no checks"])
def test_intervals_hold_under_cirqs_channels(channel, method):
    device, runs = nae.Device(noise=channel(0.002), seed=0), 16
    results = [nae.estimate(PROBLEM, device, method, seed=seed) for seed in range(runs)]
    assert {result.model for result in results} == {"hardware"}
    coverage = np.mean([holds(result.theta_interval, THETA) for result in results])
    assert coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
    assert np.median([half_width(result) for result in results]) < 6e-3


@pytest.mark.parametrize("flipped", [False, True])
def test_a_transient_that_passes_for_a_swing_leaves_the_truth_inside(flipped):
    sine, theta = nae.sine_integral(3, 0.15), branches.sine_theta(3, 0.15)
    problem = nae.Problem(sine.circuit + [cirq.X(sine.flag)] * flipped, flag=sine.flag)
    theta = math.pi / 2 - theta if flipped else theta
    device, method, runs = nae.Device.virtual("weber", 0), nae.Adaptive(queries=10**6), 6
    results = [nae.estimate(problem, device, method, seed=seed) for seed in range(runs)]
    coverage = np.mean([holds(result.theta_interval, theta) for result in results])
    assert coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)


def test_the_bias_of_local_noise_is_fitted_away():
    device, method = nae.Device(noise=cirq.depolarize(0.002), seed=0), nae.MLAE(10**8, range(24))
    result = nae.estimate(PROBLEM, device, method, seed=0)
    paper = nae.fit(result, model="depolarizing")
    assert abs(result.theta - THETA) < min(1e-4, abs(paper.theta - THETA) / 5)
    assert holds(result.theta_interval, THETA) and result.parameters["flag_shift"] < 0


def test_a_drift_within_one_batch_does_not_pass_for_another_angle():
    method = nae.MLAE(10**9, SCHEDULE.depths)
    steady, drifting = (
        nae.estimate(PROBLEM, proving_ground.on(faulty.OwnGates(fade=fade), 0), method, seed=0)
        for fade in (lambda _: 0.955, lambda spent: 0.965 - 0.02 * spent / 35e9)
    )
    assert [sum(drifting.counts.outcomes(m)) for m in SCHEDULE.depths] == [10**9] * 5
    assert holds(drifting.theta_interval, THETA)
    # The rate −ln s changes by 0.45 of itself. Halves that run out and back show that.
    assert abs(steady.parameters["drift"]) < 0.01 < 0.3 < drifting.parameters["drift"] < 0.7


def test_heavy_misreading_is_no_lost_signal_until_the_flag_says_nothing():
    heavy, blank = (
        nae.estimate(PROBLEM, nae.Device(noise=nae.GateNoise(1e-3, readout=rate), seed=0), seed=0)
        for rate in (0.2, 0.5)
    )
    assert abs(heavy.theta - THETA) < 2 * half_width(heavy) < 0.01 and not heavy.warnings
    assert blank.theta_interval == (0, math.pi / 2) and "misread" in blank.warnings[0]


def test_a_table_of_coin_flips_rules_nothing_out():
    result = nae.fit({"depth": [0, 1, 2, 4, 8, 16], "shots": 2000, "good": [1000] * 6})
    assert result.probability_interval == pytest.approx((0, 1), abs=0.02)
    assert result.warnings[0].startswith("The signal is gone")


def test_the_papers_model_is_taken_only_where_it_was_declared():
    class Wrapped(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return simulator.run_sweep(program, params, repetitions)

    method, simulator = nae.MLAE(2000, (0, 1, 2, 4)), cirq.Simulator(seed=0)
    own, stock, other = (
        nae.estimate(PROBLEM, device, method, seed=0)
        for device in (nae.Device(seed=0), nae.Device(simulator), nae.Device(Wrapped()))
    )
    assert [each.model for each in (own, stock, other)] == ["depolarizing"] * 2 + ["hardware"]
    # A noiseless sampler that says nothing of itself pays no query for that, and little width.
    assert own.queries == stock.queries == other.queries and not other.warnings
    assert half_width(other) == pytest.approx(half_width(own), rel=0.1)


def test_no_mirror_shot_moves_the_interval():
    depths = np.array([0, 1, 4, 16, 64])
    counts = nae.Counts(
        tallies(depths, 10_000, good_chance(0.3, 0.99, depths)), 3, other_noise=True
    )
    passed, failed = (
        nae.fit(counts.extended([Tally(nae.Setting(0, "mirror"), outcomes)]))
        for outcomes in ((1000, 0), (999, 1))
    )
    assert passed.theta_interval == failed.theta_interval


def turned(theta, as_for, survival, depths):
    """A table in which A is right, and each iteration turns as for another angle."""
    v, angles = survival**depths, theta + 2 * depths * as_for
    return table(depths, 4000, np.round(4000 * (v * np.sin(angles) ** 2 + (1 - v) / 2)))


@pytest.mark.parametrize(("theta", "as_for"), [(0.25, 0.21), (0.6, 0.68), (1.2, 1.14), (0.1, 0.2)])
def test_where_depth_0_and_the_frequency_disagree_both_are_covered(theta, as_for):
    for model in ("auto", "hardware"):
        result = nae.fit(turned(theta, as_for, 0.96, np.arange(7)), model=model)
        assert holds(result.theta_interval, theta) and holds(result.theta_interval, as_for)
        assert any("coherent error" in warning for warning in result.warnings)


def test_a_clean_table_keeps_its_interval_and_reports_the_hardware_models():
    counts = turned(1.2, 1.207, 0.97, np.arange(5))
    result, real = nae.fit(counts), nae.fit(counts, model="hardware")
    assert result.theta_interval == nae.fit(counts, model="depolarizing").theta_interval
    assert holds(real.theta_interval, 1.2) and not holds(result.theta_interval, 1.2)
    (line,) = (each for each in str(result).splitlines() if each.startswith('model="hardware"'))
    assert f"{real.theta_interval[0]:.4f}" in line and "the paper's noise" in str(result)
    assert 'model="hardware"' not in str(real)


def test_a_drift_is_fitted():
    depths, found = np.arange(10), []
    for number, survival in enumerate((0.96, 0.95, 0.94, 0.93, 0.92)):
        batch = tallies(depths, 10**5, good_chance(0.3, survival, depths))
        found += [attrs.evolve(tally, round=number) for tally in batch]
    result = nae.fit(nae.Counts(found, 3, gate_noise=True))
    # −ln s goes from 0.041 to 0.083 between the middles of the first and the last fifth.
    assert result.parameters["drift"] == pytest.approx(0.042 / 0.062 / 0.8, rel=0.15)
    assert holds(result.theta_interval, 0.3) and not result.warnings


def test_deep_twirls_are_not_taken_to_scatter_as_shallow_ones():
    rng, shots, twirls = np.random.default_rng(0), 1000, 8

    def group(depth):
        chances = 0.5 + 0.01 * math.sqrt(2 * depth + 1) * rng.normal(size=twirls)
        goods = enumerate(rng.binomial(shots, chances))
        return [Tally(nae.Setting(depth), (shots - k, k), twirl=twirl) for twirl, k in goods]

    found = dispersions([group(depth) for depth in [0] * 60 + [40] * 30])
    # The variance is good to 10%, and may be raised by a quarter for resting on so few twirls.
    assert 0.8 < found[60:].mean() / (1 + 4 * shots * 81e-4) < 1.6 and found[:60].mean() < 1.8


@pytest.mark.parametrize("name", TABLES)
def test_published_tables_hold_and_none_passes_for_clean(name):
    result = TABLES[name].fit()
    assert holds(result.theta_interval, TABLES[name].theta) and result.warnings


def test_a_dead_table_says_so_and_a_live_one_that_crosses_its_floor_does_not():
    assert any("signal is gone" in each for each in TABLES["basquecountry_dead"].fit().warnings)
    depths = np.array([0, 1])
    crossing = nae.fit(table(depths, 1000, 1000 * good_chance(math.pi / 12, 0.95, depths)))
    assert not any("signal is gone" in each for each in crossing.warnings)


def test_twirls_leave_less_to_allow_for_and_a_clean_table_needs_nothing():
    short = TABLES["marrakesh_b"]
    plain, twirled = short.fit(), short._replace(twirled=True).fit()
    assert twirled.allowances["coherent error"] < plain.allowances["coherent error"] / 2
    assert nae.fit(nae.Result.from_dict(twirled.to_dict())) == twirled
    clean = nae.fit(drawn(0.3, 0.95, 1000, np.random.default_rng(0)))
    assert (clean.allowances, clean.warnings) == ({}, ())
    with pytest.raises(nae.InputError, match="twirled"):
        nae.fit(clean, twirled="no")


@pytest.mark.parametrize("name", ["basquecountry_deep", "marrakesh_a", "fez_short"])
def test_the_parts_add_up_to_the_interval_and_are_reported(name):
    result = TABLES[name].fit()
    whole = math.hypot(1.96 * result.shot_error, *result.allowances.values())
    assert whole == pytest.approx(half_width(result), rel=0.05)
    assert "coherent error" in str(result) and "twirling shrinks it" in str(result)


def test_a_simulators_rounding_is_an_allowance_under_any_model():
    counts = nae.fit(drawn(0.3, 1, 10**9, np.random.default_rng(0))).counts
    result = nae.fit(attrs.evolve(counts, rounding=1e-5), model="noiseless")
    assert result.allowances == {"rounding": 1e-5}
    assert half_width(result) == pytest.approx(1e-5, rel=0.01)


def test_a_blind_flag_is_named_with_the_way_out():
    qubit = cirq.LineQubit(0)
    half = nae.Problem(cirq.Circuit(cirq.H(qubit)), flag=qubit)
    device = nae.Device(noise=nae.Depolarizing(0.95), seed=0)
    blind = nae.estimate(half, device, nae.MLAE(1000), seed=0)
    assert any("blind" in each and "Adaptive" in each for each in blind.warnings)
    seeing = nae.estimate(half, device, nae.Adaptive(queries=blind.queries), seed=0)
    assert not seeing.warnings and half_width(seeing) < half_width(blind) / 3


def test_calibration_corrects_plain_sampling():
    outcomes = {"prepare0": (9800, 200), "prepare1": (400, 9600)}
    read = [Tally(nae.Setting(0, name), each) for name, each in outcomes.items()]
    seen = tallies([0], 10**6, np.array([0.02 + 0.94 * 0.1]))
    result = nae.fit(nae.Counts(seen + read, 3, gate_noise=True))
    assert result.probability == pytest.approx(0.1, abs=1e-3)
