"""The fit on made-up counts: its maximum, its intervals and its warnings."""

import math

import numpy as np
import pytest
import scipy.optimize
from scipy.stats import binom

import cirq_noisy_ae as nae
from cirq_noisy_ae.inference.counts import Tally

DEPTHS = np.array([0, 1, 2, 4, 8, 16, 32, 64])


def good_chance(theta, survival, depths):
    v = survival**depths
    return v * np.sin((2 * depths + 1) * theta) ** 2 + (1 - v) / 2


def table(depths, shots, good):
    return {"depth": list(depths), "shots": shots, "good": [int(each) for each in good]}


def drawn(theta, survival, shots, rng, depths=DEPTHS):
    return table(depths, shots, rng.binomial(shots, good_chance(theta, survival, depths)))


def holds(interval, truth):
    return interval[0] - 1e-12 <= truth <= interval[1] + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_the_maximum_is_global_and_has_no_mesh_error(seed):
    rng = np.random.default_rng(seed)
    shots = int(rng.choice([20, 300, 10_000]))
    counts = drawn(rng.uniform(0, math.pi / 2), rng.uniform(0.8, 1), shots, rng)

    def loss(theta, survival):
        p = np.clip(good_chance(theta[..., None], survival[..., None], DEPTHS), 1e-15, 1 - 1e-15)
        good = np.array(counts["good"])
        return -(good * np.log(p) + (shots - good) * np.log(1 - p)).sum(axis=-1)

    grid = np.meshgrid(np.linspace(0, math.pi / 2, 4000), np.linspace(0.7, 1, 40))
    start = [axis.flat[loss(*grid).argmin()] for axis in grid]
    best = scipy.optimize.minimize(
        lambda x: loss(*x),
        start,
        method="Nelder-Mead",
        bounds=[(0, math.pi / 2), (0, 1)],
        tol=1e-10,
    )
    result = nae.fit(counts, model="depolarizing")
    assert loss(*np.array([result.theta, result.survival])) <= best.fun + 1e-5


def test_overlaps_and_phase_are_fitted_from_any_start():
    theta, survival, c0, c1, shots = 0.41, 0.93, 0.94, 0.88, 10**8
    for phase in np.linspace(-3, 3, 7):
        tallies = []
        for m in DEPTHS[:6].tolist():
            n, v = 2 * m + 1, survival**m
            for beta, cancelled in ((n * theta + math.pi / 4, 0.0), (math.pi / 4, math.pi / 2)):
                x = c0 * math.cos(n * theta)
                y = c1 * np.exp(1j * (phase - cancelled)) * math.sin(n * theta)
                turn = np.array(
                    [[math.cos(beta), math.sin(beta)], [-math.sin(beta), math.cos(beta)]]
                )
                two = np.round(shots * (v * np.abs(turn @ [x, y]) ** 2 + (1 - v) / 16))
                setting = nae.Setting(m, "variational", beta, cancelled)
                tallies.append(Tally(setting, [*two, shots - two.sum()]))
        result = nae.fit(nae.Counts(tallies, qubits=4))
        found = [result.parameters[name] for name in ("overlap0", "overlap1", "phase")]
        assert [result.theta, result.survival, *found] == pytest.approx(
            [theta, survival, c0, c1, phase], abs=1e-5
        )


@pytest.mark.parametrize("expected", [0.5, 1.95, 2.5, 3.2, 5, 9])
def test_the_exact_coverage_at_a_few_expected_events(expected):
    shots, goods = 1000, range(35)
    intervals = [
        nae.fit(table([0], shots, [k]), model="noiseless").probability_interval for k in goods
    ]
    truth = expected / shots
    # A count is discrete, so coverage swings about its level. The χ² cut-off falls to 85%.
    assert binom.pmf(goods, shots, truth) @ [holds(each, truth) for each in intervals] > 0.93


@pytest.mark.parametrize(
    ("probability", "survival"), [(0, 0.95), (1, 0.95), (0.5, 0.95), (0.1, 1), (0, 1), (0.1, 0.9)]
)
def test_intervals_hold_at_the_edges_and_stay_in_range(probability, survival):
    theta, rng, runs = math.asin(math.sqrt(probability)), np.random.default_rng(0), 150
    results = [nae.fit(drawn(theta, survival, 1000, rng)) for _ in range(runs)]
    for result in results:
        low, high = result.probability_interval
        assert 0 <= low <= result.probability <= high <= 1
    coverage = np.mean([holds(result.theta_interval, theta) for result in results])
    assert coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)


def test_the_interval_is_as_wide_as_the_bound():
    shots = 10**6
    result = nae.fit(table(DEPTHS, shots, np.round(shots * good_chance(0.143659, 0.95, DEPTHS))))
    low, high = result.theta_interval
    assert (high - low) / 2 == pytest.approx(1.96 * 3.691e-5, rel=0.01)


def test_two_open_values_are_named_and_spanned():
    depths = np.array([3])
    result = nae.fit(drawn(0.3, 1, 10_000, np.random.default_rng(0), depths), model="noiseless")
    assert any("two values" in warning for warning in result.warnings)
    assert holds(result.theta_interval, 0.3) and holds(result.theta_interval, 0.3 + math.pi / 7)


def test_readout_error_brings_in_the_hardware_model():
    depths, shots = np.arange(8), 100_000
    chance = 0.01 + 0.93 * good_chance(0.3, 0.93, depths)
    counts = table(depths, shots, np.random.default_rng(0).binomial(shots, chance))
    result, forced = nae.fit(counts), nae.fit(counts, model="depolarizing")
    assert (result.model, forced.model) == ("hardware", "depolarizing")
    assert "readout error" in result.warnings[0] and "widened" in forced.warnings[0]
    assert result.parameters["flag_contrast"] == pytest.approx(0.93, abs=0.01)
    assert result.allowance > 0 and holds(result.theta_interval, 0.3)


def test_a_drifting_survival_is_named():
    rng, tallies = np.random.default_rng(0), []
    for number, survival in enumerate((0.95, 0.93, 0.9)):
        for m, good in enumerate(rng.binomial(5000, good_chance(0.3, survival, np.arange(8)))):
            tallies.append(Tally(nae.Setting(m), (5000 - good, good), number))
    assert any("drifted" in warning for warning in nae.fit(nae.Counts(tallies)).warnings)


def test_the_papers_noise_rarely_warns():
    rng, runs = np.random.default_rng(0), 300
    warned = [
        bool(nae.fit(drawn(rng.uniform(0.1, 0.7), 0.95, 1000, rng)).warnings) for _ in range(runs)
    ]
    assert np.mean(warned) <= 0.02 + 3 * math.sqrt(0.02 * 0.98 / runs)


def test_the_scatter_between_twirls_widens_the_interval():
    rng, shots, spread = np.random.default_rng(0), 400, 0.05

    def error(scatter):
        chances = good_chance(math.pi / 4.1, 1, np.zeros(200)) + scatter * rng.normal(size=200)
        goods = enumerate(rng.binomial(shots, chances))
        tallies = [Tally(nae.Setting(0), (shots - k, k), twirl=twirl) for twirl, k in goods]
        return nae.fit(nae.Counts(tallies), model="noiseless").shot_error

    # The variance of a variance from 200 twirls makes each error good to 5%.
    assert error(spread) / error(0) == pytest.approx(math.sqrt(1 + 4 * shots * spread**2), rel=0.2)


def test_the_good_fraction_is_what_pure_noise_reads():
    v = 0.9**DEPTHS
    chance = v * np.sin((2 * DEPTHS + 1) * 0.3) ** 2 + (1 - v) / 8
    result = nae.fit(table(DEPTHS, 10**8, np.round(10**8 * chance)), good_fraction=1 / 8)
    assert (result.theta, result.survival) == pytest.approx((0.3, 0.9), abs=1e-6)


@pytest.mark.parametrize(
    ("good", "misfits"), [((2559, 1663, 3498), True), ((2524, 810, 3715), False)]
)
def test_real_counts(good, misfits):
    """Two runs on ibm_marrakesh, published by the authors of lyullee/psa-qae-resource-audit."""
    result = nae.fit(table(range(3), 4096, good))
    low, high = result.probability_interval
    assert low < 0.625 < high
    assert result.warnings[-1].startswith("Too few depths")
    assert ("misfit" in result.warnings[0]) == misfits
    assert misfits or len(result.warnings) == 1


def test_uses_of_a_in_the_depth_column_get_a_hint():
    counts = drawn(0.3, 0.9, 10_000, np.random.default_rng(0), DEPTHS[:5])
    warnings = nae.fit(counts | {"depth": [1, 3, 5, 9, 17]}).warnings
    assert any("2m + 1" in warning for warning in warnings)
