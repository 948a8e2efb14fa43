"""The rules that join parts, and a combined result's file, report and plots."""

import json
import math
from pathlib import Path

import attrs
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.results.combined.rules import SumRule
from cirq_noisy_ae.results.combined.tail_rule import MOST_LOOKS, TailRule
from cirq_noisy_ae.results.plots import drawing

SAMPLES = Path(__file__).parent / "samples"
Z = 1.959964


@pytest.fixture(scope="module")
def stored():
    return {kind: nae.Result.load(SAMPLES / f"{kind}_v1.json") for kind in ("sum", "tail_mean")}


@pytest.fixture
def part(stored):
    """Returns a maker of results with a given interval, of θ or of the value."""
    base = stored["sum"].parts["Z(q(0))"]

    def make(theta=None, reach=0.0, *, between=None, offset=1.0, scale=-2.0, **allowances):
        interval = theta and (theta - reach, theta + reach)
        if between:
            low, high = ((end - offset) / scale for end in between)
            theta, *interval = np.arcsin(np.sqrt([(low + high) / 2, low, high]))
        shots = math.sqrt(max(reach**2 - sum(size**2 for size in allowances.values()), 0))
        return attrs.evolve(
            base,
            theta=theta,
            theta_interval=tuple(interval),
            shot_error=shots / Z,
            allowance=math.hypot(*allowances.values()),
            allowances=allowances,
            model="hardware",
            counts=attrs.evolve(base.counts, offset=offset, scale=scale),
        )

    return make


def test_shot_noise_adds_in_quadrature_and_allowances_as_biases(part):
    rule = SumRule(5.0, dict.fromkeys("abcdefghi", 1.0))
    # At θ = π/4 a term's slope is 2.
    noisy = rule.join(dict.fromkeys(rule.weights, part(math.pi / 4, 5e-4)))
    assert (noisy.value, noisy.half_width, noisy.allowance) == pytest.approx((5, 3e-3, 0))
    biased = rule.join(dict.fromkeys(rule.weights, part(math.pi / 4, 5e-4, rounding=3e-4)))
    assert biased.allowance == pytest.approx(9 * 6e-4, rel=1e-5)
    assert biased.half_width == pytest.approx(math.hypot(3 * 8e-4, 9 * 6e-4), rel=1e-5)


def test_terms_at_an_eigenvalue_and_missing_ones_keep_their_whole_range(part):
    rule = SumRule(0.0, dict.fromkeys("abcd", 1.0))
    assert rule.join(dict.fromkeys("abcd", part(0.01, 0.01))).interval[1] == pytest.approx(4)
    assert rule.join({}).interval == (-4, 4)


def test_all_looks_of_a_search_share_the_risk():
    rule = TailRule(tuple(range(16)), 0.9, mean=True)
    looks = 15 * MOST_LOOKS * (1 - rule.confidence(rule.name(3), 0.95))
    assert looks + 1 - rule.confidence("tail mean from 3", 0.95) == pytest.approx(0.05)


@pytest.mark.parametrize("seed", range(40))
def test_if_its_parts_hold_a_tail_interval_holds_from_any_threshold(part, seed):
    rng = np.random.default_rng(seed)
    values, chances = np.sort(rng.normal(size=6)), rng.dirichlet(np.ones(6))
    level, place = rng.uniform(0.3, 0.9), rng.integers(5)
    means = [x + chances @ np.maximum(values - x, 0) / (1 - level) for x in values]
    rule, parts = TailRule(tuple(values.tolist()), level, mean=False), {}
    for k in rng.permutation(5)[: rng.integers(6)]:
        ends = np.clip(chances[k + 1 :].sum() + rng.uniform(0, 0.1, 2) * [-1, 1], 0, 1)
        parts[rule.name(k)] = part(between=tuple(ends), offset=0.0, scale=1.0)
    low, high = rule.join(parts).interval
    assert low <= values[np.argmax(chances.cumsum() >= level)] <= high
    exact = part(between=(means[place],) * 2, offset=-10.0, scale=100.0)
    parts[rule.name(place, "tail mean from ")] = exact
    low, high = attrs.evolve(rule, mean=True).join(parts).interval
    assert low - 1e-9 <= min(means) <= high + 1e-9


@pytest.mark.parametrize(
    "kind, truth", [("sum_v1", 2.3866119), ("tail_mean_v1", 6.5), ("difference_v2", 55)]
)
def test_each_version_opens_saves_refits_and_plots(kind, truth, tmp_path):
    result = nae.Result.load(SAMPLES / f"{kind}.json")
    assert result.to_dict()["version"] == int(kind[-1])
    assert result.value_interval[0] < truth < result.value_interval[1]
    result.save(path := tmp_path / "result.json")
    assert nae.Result.load(path) == result
    assert nae.fit(path).value == pytest.approx(result.value, abs=1e-3)
    wider = nae.fit(result, confidence=0.999)
    assert np.ptp(wider.value_interval) > 1.4 * np.ptp(nae.fit(result).value_interval)
    assert f"{result.queries:,} queries" in str(result) and "<table>" in result._repr_html_()
    for draw in (result.plot, result.plot_rounds):
        ax = draw(drawing.windowless_axes())
        assert ax.get_title() and ax.has_data()
    with pytest.raises(AttributeError, match="parts"):
        _ = result.theta


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 3}, "Upgrade"),
        ({"parts": {"above 1.0": {}}}, "above 1.0"),
        ({"rule": {"kind": "quantile", "level": 0.5, "values": [2, 1]}}, "must rise"),
        ({"rule": {"kind": "sum", "constant": 0, "weights": {}}}, "no part"),
        ({"value_interval": [1]}, "list of 2"),
    ],
)
def test_an_edited_file_is_refused(change, cause):
    document = json.loads((SAMPLES / "tail_mean_v1.json").read_text())
    with pytest.raises(nae.InputError, match=cause):
        nae.Result.from_dict(document | change)


def test_the_report_and_the_plot_of_a_sum_add_up(stored):
    result = stored["sum"]
    rows = [
        words.split(": ")[-1] for label, words in result.rows() if label in ("part", "constant")
    ]
    assert sum(float(words.split()[0]) for words in rows) == pytest.approx(result.value, abs=1e-5)
    assert "plus the constant 2" in result.plot(drawing.windowless_axes()).get_title()


def test_a_tail_mean_without_its_mean_says_so(stored):
    result = stored["tail_mean"]
    parts = {name: part for name, part in result.parts.items() if name.startswith("above")}
    assert "The mean never ran" in nae.fit(attrs.evolve(result, parts=parts)).warnings[0]
