"""Ladders of depths, which leave θ no alias and the noise no place to hide."""

import math
from collections import Counter

import numpy as np

from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.rows import Array
from cirq_noisy_ae.inference.tariff import Tariff

_RATIO = 1.45
_QUERIES = Tariff()
# Tapered ladders from the top down: each rung's length over the top's, and its shots.
_STEPS: Array = np.arange(128, dtype=np.float64)
_STEERED = 1.25**-_STEPS, np.round(1 + 0.7 * _STEPS)
# Labib's (arXiv:2609.02715), whose second rung tells the top's mirror images apart.
_FIXED = np.insert(_RATIO ** -_STEPS[:-1], 1, 1 / 1.3), 1.0 + _STEPS


def depths(deepest: int) -> list[int]:
    """Returns 0, 1, 2, 3, 5, 7, 11, … up to `deepest`. Doubling would leave aliases."""
    rungs = [0]
    while rungs[-1] < deepest:
        rung = 7 if rungs[-1] == 5 else math.ceil(rungs[-1] * _RATIO)
        rungs.append(min(max(rung, rungs[-1] + 1), deepest))
    return rungs


def fit_to(
    budget: float, deepest: int, least_shots: int, tariff: Tariff = _QUERIES
) -> dict[int, int]:
    """Returns the shots by depth of the longest ladder that `budget` pays `least_shots` a rung for.

    What is over goes to all rungs in equal parts, since any of them may be the last that the noise
    leaves a signal at. A rung's shots also get at least half of what its setting costs to run.
    """
    rungs, cost = [0], tariff.setting + least_shots * tariff.of(1)
    for depth in depths(deepest)[1:]:
        rung = tariff.setting + least_shots * tariff.of(2 * depth + 1)
        if max(cost + rung, 1.5 * tariff.setting * (len(rungs) + 1)) > budget:
            break
        rungs.append(depth)
        cost += rung
    over = (budget - cost) / len(rungs)
    return {depth: max(int(least_shots + over / tariff.of(2 * depth + 1)), 1) for depth in rungs}


def tapered(
    budget: float, shortest: float, longest: float, shape: tuple[Array, Array] = _STEERED
) -> tuple[Array, list[int]]:
    """Returns the lengths and shots of a ladder from about `shortest` up to what `budget` buys.

    A length is the queries of one shot. The top rung has one shot, and each below it a few more,
    since a mistake there costs more and a shot less. If the top would pass `longest`, the
    ladder ends there and all its shots grow in proportion.
    """
    shares, shots = shape
    costs = np.cumsum(shares * shots)
    tops = np.minimum(budget / costs, longest)
    last = int(np.argmax(tops * shares <= max(shortest, _RATIO)))
    shots = shots[last::-1] * (budget / costs[last] / tops[last])
    return tops[last] * shares[last::-1], [int(each + 1e-9) for each in shots]


def fixed(budget: int, shortest: int, longest: int, *, echo: bool) -> Counter[Setting]:
    """Returns the best known fixed ladder for `budget`, with flag and echo on alternate rungs."""
    plan: Counter[Setting] = Counter()
    lengths, shots = tapered(budget, shortest, longest, _FIXED)
    for rung, (aim, each) in enumerate(zip(lengths, shots, strict=True)):
        length = int(aim) - (int(aim) + 1 + rung * echo) % 2
        plan[setting(max(length, 1))] += each
    rest = budget - sum(setting.queries * each for setting, each in plan.items())
    return plan + remainder(rest, longest)


def setting(length: int) -> Setting:
    """Returns the flag or echo readout whose shot takes `length` queries."""
    return Setting(length // 2, "flag" if length % 2 else "echo")


def remainder(budget: int, longest: int) -> Counter[Setting]:
    """Returns a few flag readouts, no longer than `longest`, that cost exactly `budget`."""
    shots: Counter[Setting] = Counter()
    while budget > 0:
        flag = Setting((min(budget, longest) - 1) // 2)
        shots[flag], budget = divmod(budget, flag.queries)
    return shots
