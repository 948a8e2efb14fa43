"""A half-width relative to the value of a sum, a quantile or a tail mean."""

import functools
import math

import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.quantities.mapped import mapped
from tests.quantities import noisy

Relative = functools.partial(nae.Adaptive, relative=True)
FIRST, SECOND = nae.expectation([0.2, 0.8], [10, 20]), nae.expectation([0.5, 0.5], [0, 35])
RARE = nae.expectation([0.999, 0.001], [0, 1])
CHANCES = 0.7 ** np.arange(32) / (0.7 ** np.arange(32)).sum()


@pytest.mark.parametrize("options", [{}, {"max_rounds": 12}], ids=["staged", "few rounds"])
@pytest.mark.parametrize(
    "problem, truth",
    [
        (SECOND - FIRST, -0.5),
        (nae.tail_mean([0.99, 0.009, 0.001], [0, 10, 100], 0.9), 1.9),
        (nae.quantile(CHANCES, np.arange(32) + 20, 0.9), 26),
        (mapped(RARE, math.sqrt, "sqrt"), math.sqrt(0.001)),
    ],
    ids=["difference", "tail mean", "quantile", "function"],
)
def test_the_half_width_is_a_share_of_the_value(problem, truth, options):
    method = Relative(epsilon=0.05, **options)
    result = nae.estimate(problem, noisy(1), method, seed=1, confidence=0.9999)
    low, high = result.value_interval
    assert low <= truth <= high <= low + 0.1 * abs(result.value)
    assert not [warning for warning in result.warnings if "not reached" in warning]


def test_it_costs_about_what_the_same_absolute_half_width_does():
    spent = [
        np.median(
            [nae.estimate(SECOND - FIRST, noisy(s), method, seed=s).queries for s in range(5)]
        )
        for method in (Relative(epsilon=0.05), nae.Adaptive(epsilon=0.025))
    ]
    assert spent[0] == pytest.approx(spent[1], rel=0.35)


def test_a_value_that_may_be_zero_ends_at_the_cap_and_resumes(tmp_path):
    zero, method, path = FIRST - SECOND - 0.5, Relative(epsilon=0.05, queries=1e5), tmp_path / "j"
    result = nae.estimate(zero, noisy(1), method, seed=1, confidence=0.9999, journal=path)
    assert 0.99e5 <= result.queries <= 1e5
    assert "the value may be 0" in result.warnings[0]
    device = noisy(1)
    again = nae.estimate(zero, device, method, seed=1, confidence=0.9999, journal=path)
    assert device.shots == 0 and again.value_interval == result.value_interval


def test_a_cap_that_is_too_low_is_told_in_relative_terms():
    result = nae.estimate(FIRST + SECOND, noisy(1), Relative(epsilon=1e-6, queries=1e4), seed=1)
    assert result.queries <= 1e4 and "relative half-width of 1e-06 was not" in result.warnings[0]
