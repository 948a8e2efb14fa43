"""Rows of one depth are added up, and the result says so if they are no repeats."""

import numpy as np
import pandas as pd
import pytest

import cirq_noisy_ae as nae

DEPTHS = np.arange(5)


def run(probability, seed, shots=4000, **columns):
    v, angles = 0.97**DEPTHS, (2 * DEPTHS + 1) * np.arcsin(np.sqrt(probability))
    good = np.random.default_rng(seed).binomial(shots, v * np.sin(angles) ** 2 + (1 - v) / 2)
    return pd.DataFrame({"depth": DEPTHS, "shots": shots, "good": good, **columns})


def test_rows_that_disagree_draw_a_warning_that_a_stored_result_keeps():
    result = nae.fit(pd.concat([run(0.010, 0), run(0.014, 1)]))
    assert "Rows of one depth disagree" in result.warnings[0] and result.shots == 40_000
    assert nae.fit(result.to_dict()).warnings == result.warnings


def test_a_column_that_splits_them_is_named():
    both = pd.concat([run(0.010, 0, size="small"), run(0.014, 1, size="large")])
    assert "'size' ('small', 'large')" in nae.fit(both).warnings[0]
    outcomes = both.assign(bad=both.shots - both.good).drop(columns="shots")
    outcomes = outcomes.melt(["depth", "size"], var_name="outcome", value_name="count")
    outcomes["outcome"] = outcomes.outcome.map({"good": "1", "bad": "0"})
    assert "'size'" in nae.fit(outcomes).warnings[0]


def test_two_problems_are_named_though_too_few_shots_tell_them_apart():
    both = pd.concat([run(p, 0, shots=50, exact=p) for p in (0.010, 0.011)])
    assert "'exact'" in nae.fit(both).warnings[0]


@pytest.mark.parametrize("shots", [1, 30, 4000])
def test_repeats_of_one_experiment_seldom_draw_it(shots):
    tables = (
        pd.concat([run(0.1, [seed, k], shots, job=f"job {k}") for k in range(6)])
        for seed in range(40)
    )
    # Two tests at 0.1% each: a second alarm in 40 tables has a chance of 0.3%.
    assert sum(bool(nae.fit(each).counts.warnings) for each in tables) <= 1


@pytest.mark.parametrize("column", ["theta_hat", "estimated amplitude", "theta_fit"])
def test_a_column_of_each_runs_own_estimate_splits_nothing(column):
    runs = [run(0.01, seed, **{column: 0.1 + seed / 1000}) for seed in range(2)]
    assert not nae.fit(pd.concat(runs)).warnings
