"""Prices: what a run costs by the device's own count, and budgets that are never passed."""

import csv
import json
import math

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests import quantities
from tests.benchmarks.prices import DOLLARS, SECONDS, SHOTS, Till, offline_run

SINE = nae.sine_integral(2, 0.5)
THETA = nae.true_theta(SINE)
PAPER, GATES = nae.Depolarizing(0.95), nae.GateNoise(2e-3, 1e-4, 0.01)
EVERYTHING = nae.Price(job=1, circuit=0.1, shot=1e-3, query=1e-4, two_qubit_gate=1e-4)
ENERGY = nae.observable(*quantities.hydrogen(-0.2235))
TAIL = nae.tail_mean([0.9, 0.05, 0.03, 0.02], [0, 10, 20, 100], 0.93)


def holds(result, theta=THETA):
    low, high = result.theta_interval
    return low <= theta <= high


def by_hand(result, price):
    """Returns the cost of a run on one of our simulators, from its counts. Gates are left out."""
    counts = result.counts
    fixed = price.job * counts.rounds + price.circuit * len(counts)
    return fixed + price.shot * result.shots + price.query * result.queries


@pytest.mark.parametrize(
    "method",
    [nae.MLAE(100, (0, 1, 3)), nae.TwoStep(200, (0, 1, 2)), nae.Adaptive(cost=12, max_depth=4)],
    ids=["MLAE", "TwoStep", "Adaptive"],
)
def test_the_cost_is_what_the_sampler_was_sent_and_a_journal_keeps_it(method, tmp_path):
    till, path = Till(EVERYTHING), tmp_path / "journal"
    device = nae.Device(till, target=cirq.CZTargetGateset(), price=EVERYTHING)
    result = nae.estimate(SINE, device, method, seed=1, journal=path)
    assert result.cost == pytest.approx(till.cost(device)) and result.cost > 1
    with pytest.warns(UserWarning, match="Nothing was run"):
        assert nae.estimate(SINE, device, method, journal=path).cost == pytest.approx(result.cost)
    result.save(tmp_path / "result.json")
    assert nae.Result.load(tmp_path / "result.json").cost == result.cost
    assert f"{result.cost:.6g}" in str(result)


def test_with_no_price_there_is_no_cost():
    assert nae.estimate(SINE, seed=1).cost is nae.plan(SINE).cost is None
    assert nae.estimate(ENERGY, method=nae.MLAE(10, (0, 1)), seed=1).cost is None


def test_gates_are_counted_with_no_target_too():
    price, plan = nae.Price(two_qubit_gate=1), nae.plan(SINE)
    result = nae.estimate(SINE, nae.Device(price=price), nae.MLAE(10, (0, 1000)), seed=1)
    in_a, iteration = plan.two_qubit_gates_in_preparation, plan.two_qubit_gates_per_iteration
    assert result.cost == 10 * (2 * in_a + 1000 * iteration)


@pytest.mark.parametrize("problem", [SINE, ENERGY], ids=["problem", "sum"])
@pytest.mark.parametrize("noise", [None, PAPER])
def test_a_price_by_the_query_is_a_budget_of_queries(problem, noise):
    plain = nae.estimate(problem, nae.Device(noise=noise), nae.Adaptive(queries=30_000), seed=1)
    device = nae.Device(noise=noise, price=nae.Price(query=0.5))
    priced = nae.estimate(problem, device, nae.Adaptive(cost=15_000), seed=1)
    assert priced.cost == priced.queries / 2 == plain.queries / 2
    assert priced.value_interval == plain.value_interval


@pytest.mark.parametrize("noise", [None, PAPER, GATES], ids=["none", "paper", "gates"])
@pytest.mark.parametrize(
    "price, costs",
    [
        (SHOTS, (1, 3, 50, 2000)),
        (SECONDS, (2.00035, 2.5, 9, 30)),
        (DOLLARS, (0.3016, 1, 4, 30)),
        (nae.Price(job=1), (1, 3.5)),
        (nae.Price(circuit=1), (1, 2, 40)),
    ],
    ids=["shots", "seconds", "dollars", "jobs", "circuits"],
)
def test_a_budget_is_used_and_never_passed(noise, price, costs):
    for cost in costs:
        device, method = (
            nae.Device(noise=noise, price=price),
            nae.Adaptive(cost=cost, max_depth=200),
        )
        result = nae.estimate(SINE, device, method, seed=1, confidence=0.9999)
        # Where shots are free, a budget also has to end them, and so is not all spent.
        assert (0.6 if price.shot else 0.25) * cost <= result.cost <= cost and holds(result)
        assert result.cost == pytest.approx(by_hand(result, price))


@pytest.mark.parametrize(
    "limits", [{"circuits": 1, "free_sweeps": False}, {"equal_shots": True}, {"shots": 300}]
)
@pytest.mark.parametrize("problem", [SINE, ENERGY], ids=["problem", "sum"])
def test_a_services_own_count_of_jobs_keeps_to_the_budget(problem, limits):
    price = nae.Price(job=1, circuit=0.05, shot=2e-3)
    till = Till(price)
    device = nae.Device(
        till, target=cirq.CZTargetGateset(), limits=nae.Limits(**limits), price=price
    )
    result = nae.estimate(problem, device, nae.Adaptive(cost=25, max_depth=3), seed=1)
    assert 12 < result.cost == pytest.approx(till.cost(device)) and result.cost <= 25


@pytest.mark.parametrize("problem", [ENERGY, TAIL], ids=["sum", "tail mean"])
@pytest.mark.parametrize(
    "price, costs",
    [(SHOTS, (1, 3000)), (SECONDS, (2.001, 5, 60)), (DOLLARS, (0.31, 3, 200))],
    ids=["shots", "seconds", "dollars"],
)
def test_the_parts_of_a_quantity_share_a_cost(problem, price, costs, tmp_path):
    for cost in costs:
        device, method = nae.Device(noise=PAPER, price=price), nae.Adaptive(cost=cost)
        options = {"seed": 1, "confidence": 0.9999, "journal": tmp_path / str(cost)}
        result = nae.estimate(problem, device, method, **options)
        low, high = result.value_interval
        assert 0.5 * cost < result.cost <= cost and low <= nae.true_value(problem) <= high
        again = nae.estimate(problem, twin := device.reseeded(None), method, **options)
        assert again.cost == pytest.approx(result.cost) and not twin.shots
        assert nae.Result.from_dict(result.to_dict()).cost == result.cost


@pytest.mark.parametrize("problem", [SINE, ENERGY], ids=["problem", "sum"])
@pytest.mark.parametrize("price", [SHOTS, SECONDS, DOLLARS], ids=["shots", "seconds", "dollars"])
def test_epsilon_takes_a_cheaper_way_than_the_fewest_queries(problem, price):
    method = nae.Adaptive(epsilon=1e-3)
    priced = nae.estimate(problem, nae.Device(noise=PAPER, price=price), method, seed=1)
    frugal = nae.estimate(problem, nae.Device(noise=PAPER), method, seed=1)
    parts = getattr(frugal, "parts", {"": frugal}).values()
    assert np.ptp(priced.value_interval) <= 2e-3
    assert priced.cost < sum(by_hand(part, price) for part in parts)


@pytest.mark.parametrize("problem", [SINE, ENERGY], ids=["problem", "sum"])
def test_either_cap_ends_a_run_that_cannot_reach_epsilon(problem):
    device = nae.Device(noise=PAPER, price=SECONDS)
    result = nae.estimate(problem, device, nae.Adaptive(epsilon=1e-6, cost=40), seed=1)
    assert result.cost <= 40 and "Raise cost" in " ".join(result.warnings)
    result = nae.estimate(problem, device, nae.Adaptive(epsilon=1e-6, queries=10**5), seed=1)
    assert result.queries <= 10**5 and "Raise queries" in " ".join(result.warnings)
    result = nae.estimate(problem, device, nae.Adaptive(cost=40, queries=10**4), seed=1)
    assert result.queries <= 10**4 and result.cost <= 40


def test_a_price_by_the_shot_calibrates_little_and_goes_deeper():
    def mean_depth(result):
        return result.queries / result.shots / 2

    priced = nae.estimate(
        SINE, nae.Device(noise=GATES, price=SHOTS), nae.Adaptive(cost=1e4), seed=1
    )
    calibration = sum(tally.shots for tally in priced.counts if not tally.setting.queries)
    assert 0 < calibration < 600 and mean_depth(priced) > 0.6 / (1 - priced.survival)


def test_an_offline_run_writes_few_files_where_they_cost(tmp_path):
    result = offline_run(SINE, tmp_path, nae.Adaptive(cost=15), DOLLARS, seed=1)
    rows = [row for jobs in tmp_path.glob("*/jobs.csv") for row in csv.DictReader(jobs.open())]
    billed = 0.30 * len(rows) + 0.0016 * sum(int(row["shots"]) for row in rows)
    assert 12 < result.cost == pytest.approx(billed) and billed <= 15 and len(rows) < 35


@pytest.mark.parametrize(
    "price, cost, cause",
    [
        (None, 5, "needs a device with a price"),
        (nae.Price(), 5, "Every part of the price is 0"),
        (SECONDS, 2, "cannot pay for one round"),
        (DOLLARS, 0.3, "cannot pay for one round"),
    ],
)
@pytest.mark.parametrize("problem", [SINE, ENERGY, TAIL], ids=["problem", "sum", "tail mean"])
def test_a_budget_that_buys_nothing_is_refused_before_any_shot(problem, price, cost, cause):
    device = nae.Device(price=price)
    with pytest.raises(nae.InputError, match=cause):
        nae.estimate(problem, device, nae.Adaptive(cost=cost))
    with pytest.raises(nae.InputError, match=cause):
        nae.plan(problem, device, cost=cost)
    assert not device.shots


def test_bad_prices_and_costs_are_refused():
    for value in (-1, math.nan, math.inf, "2", None):
        with pytest.raises(nae.InputError, match="price of a shot"):
            nae.Price(shot=value)
    for value in (0, -1, math.inf, "60"):
        with pytest.raises(nae.InputError, match="cost"):
            nae.Adaptive(cost=value)
    with pytest.raises(nae.InputError, match="must be a Price"):
        nae.Device.virtual("weber", price=0.3)


def test_a_quantity_with_one_value_costs_nothing():
    certain = nae.quantile([0.5, 0.5], [3, 3], 0.9)
    assert nae.estimate(certain, nae.Device(price=SECONDS), nae.Adaptive(cost=9)).value == 3


def test_the_command_line_and_studies_take_prices(capsys, tmp_path):
    from cirq_noisy_ae.cli.main import main

    options = "sine --survival 0.95 --job-price 2 --shot-price 3.5e-4 --cost 10 --json"
    for command in ("estimate", "plan"):
        with pytest.raises(SystemExit, match="0"):
            main([command, *options.split()])
        assert 8 < json.loads(capsys.readouterr().out)["cost"] <= 10
    with pytest.raises(SystemExit, match="2"):
        main(["estimate", "sine", "--cost", "10"])
    assert "shot_price" in capsys.readouterr().err
    study = {"problem": "sine", "survival": 0.9, "shot_price": 2, "cost": [200, 400], "repeats": 2}
    rows = nae.sweep(study, tmp_path, workers=1)
    assert (rows["cost_spent"] == 2 * rows["shots_spent"]).all()
    assert rows["cost_spent"].between(0.9 * rows["cost"], rows["cost"]).all()


def test_the_terms_of_a_sum_share_one_job_where_shots_must_be_equal(tmp_path):
    price, limits = nae.Price(job=2, shot=2e-3), nae.Limits(equal_shots=True)
    device, method = (
        nae.Device(Till(price), limits=limits, price=price),
        nae.Adaptive(cost=12, max_depth=3),
    )
    result = nae.estimate(ENERGY, device, method, seed=1, journal=tmp_path / "journal")
    assert device.driver.sent.jobs <= 1 + max(part.counts.rounds for part in result.parts.values())
    with pytest.warns(UserWarning, match="Nothing was run"):
        again = nae.estimate(ENERGY, device, method, journal=tmp_path / "journal")
    assert again.cost == result.cost <= 12
    assert all(nae.plan(ENERGY, device, cost=cost).cost <= cost for cost in (2.01, 12))
