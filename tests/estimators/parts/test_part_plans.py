"""Forecasts for a sum, with and without a guess at each term."""

import math
import re

import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators.parts import part_plans
from tests import quantities

ANGLE, EPSILON = -0.2235, 5e-4
ENERGY = nae.observable(*quantities.hydrogen(ANGLE))
# The chance that each string is −1.
GUESS = {
    "Z(q(0))": (1 - math.cos(ANGLE)) / 2,
    "Z(q(1))": (1 + math.cos(ANGLE)) / 2,
    "Z(q(0))*Z(q(1))": 1.0,
    "X(q(0))*X(q(1))": (1 - math.sin(ANGLE)) / 2,
}


def forecast(guess, problem=ENERGY, queries=None, epsilon=EPSILON):
    return nae.plan(
        problem, quantities.noisy(), queries=queries, epsilon=epsilon, probability=guess
    ).to_dict()


def test_a_guess_for_each_term_forecasts_the_run_and_none_gives_a_range():
    method = nae.Adaptive(epsilon=EPSILON)
    spent = nae.estimate(ENERGY, quantities.noisy(1), method, seed=1).queries
    guessed, blind = forecast(GUESS), forecast(None)
    assert spent / 2 < guessed["queries"] < 2 * spent and not guessed["warnings"]
    low, high = map(
        float, re.search(r"about (\S+) to (\S+) queries", blind["warnings"][0]).groups()
    )
    assert low < spent < high == pytest.approx(blind["queries"], rel=0.05)


def test_with_a_budget_the_range_is_of_half_widths():
    blind, guessed = (forecast(guess, queries=10**5, epsilon=None) for guess in (None, GUESS))
    low, high = map(float, re.search(r"about (\S+) to (\S+)\. ", blind["warnings"][0]).groups())
    assert low < guessed["epsilon"] < high


def test_the_three_z_strings_share_their_plain_shots():
    deviation = math.hypot(0.397937, 0.397937, 0.011280) + 0.180931
    shots = part_plans.sampling_queries(ENERGY, 1e-3, 0.95, None)
    assert shots == pytest.approx((1.959964 * deviation / 1e-3) ** 2)


@pytest.mark.parametrize(
    "guess, problem, cause",
    [
        ({"ZZ": 0.5}, ENERGY, r"one of X\(q"),
        ({"Z(q(0))": -0.9}, ENERGY, "from 0 to 1"),
        ({"above 1.0": 0.5}, nae.quantile([0.5, 0.5], [1, 2], 0.9), "no fixed parts"),
    ],
)
def test_bad_guesses(guess, problem, cause):
    with pytest.raises(nae.InputError, match=cause):
        forecast(guess, problem)
