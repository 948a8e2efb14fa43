"""Ladders: schedules of geometrically growing depths, with the shots at each.

A rung is one depth of a ladder. A deep circuit alone leaves aliases, other values of θ that give
the same chances, and the shallower rungs rule them out. A circuit's length N is its queries, the
uses of A or A† in one shot. At depth m, reading the flag qubit has N = 2m + 1. The echo has N = 2m:
it ends the last iteration after A†, and asks whether all qubits are 0.

A `Tariff` gives the cost of a shot by its length, and a fixed cost for each setting, or distinct
circuit. The default counts queries.
"""

import math
from collections import Counter

import numpy as np

from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.rows import Array
from cirq_noisy_ae.inference.tariff import Tariff

_RATIO = 1.45  # About the ratio of neighbouring rungs.
_QUERIES = Tariff()
# A shape for `tapered` lists the rungs from the top down: their lengths over the top's, and their
# shots. `_STEERED` is for ladders whose rungs `Adaptive` then adjusts to the counts so far.
_STEPS: Array = np.arange(128, dtype=np.float64)
_STEERED = 1.25**-_STEPS, np.round(1 + 0.7 * _STEPS)
# Labib's shape (arXiv:2609.02715). The top rung cannot tell θ from its mirror image about a turning
# point of sin²Nθ, so an extra rung just below it does.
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

    The rest of the budget is split evenly among the rungs, since any of them may be the deepest
    that still has a signal. No rung is added that takes the settings' fixed costs above two thirds
    of the budget.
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

    The top rung has one shot, and lower rungs have more. Their shots are cheaper, and their aliases
    lie further from the true θ. If the top would pass `longest`, the ladder ends there and all its
    shots grow in proportion.
    """
    shares, shots = shape
    costs = np.cumsum(shares * shots)
    tops = np.minimum(budget / costs, longest)
    last = int(np.argmax(tops * shares <= max(shortest, _RATIO)))
    shots = shots[last::-1] * (budget / costs[last] / tops[last])
    return tops[last] * shares[last::-1], [int(each + 1e-9) for each in shots]


def fixed(budget: int, shortest: int, longest: int, *, echo: bool) -> Counter[Setting]:
    """Returns Labib's ladder for `budget` queries. With `echo`, every other rung is an echo."""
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
