"""Forecasts for a quantity, from those of its parts. `plan` calls this, and no shot is taken.

A quantity is a value that takes several amplitude estimates, its parts. For a sum they are its
terms. For a quantile of X they are thresholds x, each an estimate of P(X > x), in a bisection
search. A tail mean (CVaR) adds one part for the mean. A part's probability is its sin²θ, and its
range is how far its value can vary. Plain sampling is running A alone, with no amplification.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.adaptive.allowed import QUEUED_ROUNDS
from cirq_noisy_ae.estimators.adaptive.depth_choice import PAYING_GAIN
from cirq_noisy_ae.estimators.parts.bisection import SEARCH_SHARE
from cirq_noisy_ae.inference.intervals import z_score
from cirq_noisy_ae.problems.quantities.quantity import Quantity, Terms
from cirq_noisy_ae.results.combined import term_names
from cirq_noisy_ae.results.combined.rules import FunctionRule, SumRule
from cirq_noisy_ae.results.combined.tail_rule import MEAN, TailRule

# Plans one problem, on a device that is already chosen.
Planner = Callable[..., Any]
# A guess at the probability of every part, or of some parts by name.
Guess = float | Mapping[str, float] | None

_STAGES = 2  # How often a term or a threshold is given queries, on a device with a queue.
_MARGIN = 0.1  # A threshold is taken to miss the level by this share of the tail.
_MET = 1.02  # A forecast meets epsilon if it is within this factor.
_NEAR_END = 0.01  # The probability of a cheap term: a Pauli string whose mean is ±0.98.
_LEAST_SLOPE = 0.02  # The least sin 2θ, since a term that is guessed certain still needs queries.


class Cap(NamedTuple):
    """A budget: `queries` or `cost`, and its amount, which is None only with an epsilon.

    Each term first gets `least` of it, for the fixed costs of a round.
    """

    name: str
    amount: float | None
    least: float = 0.0

    def of(self, amount: float | None) -> dict[str, Any]:
        """Returns the argument that gives a part's plan this `amount`."""
        if amount is None:
            return {}
        return {self.name: int(max(amount, 1)) if self.name == "queries" else max(amount, 1e-300)}

    def taken(self, part: Any) -> float:
        """Returns how much of this budget a part's plan takes."""
        return getattr(part, self.name) or math.inf


def forecast(
    quantity: Quantity,
    plan: Planner,
    cap: Cap,
    epsilon: float | None,
    confidence: float,
    probability: Guess,
) -> tuple[Any, dict[str, Any]]:
    """Returns the plan of the costliest part, and the attributes in which the whole differs."""
    guesses = _guesses(quantity, probability)
    if isinstance(quantity, Terms):
        parts, whole = _terms(quantity, plan, cap, epsilon, confidence, guesses)
        counts = dict.fromkeys(parts, 1)
        if isinstance(quantity.rule, SumRule) and probability is None:
            whole["warnings"] += (_unguessed(quantity, plan, parts, epsilon, confidence, whole),)
    else:
        parts, counts, whole = _search(quantity, plan, cap, epsilon, confidence)
    for total in ("queries", "shots", "jobs"):
        each = [getattr(part, total) for part in parts.values()]
        whole[total] = None if None in each else int(np.dot(each, list(counts.values())))
    costs = [part.cost for part in parts.values()]
    whole["cost"] = None if None in costs else float(np.dot(costs, list(counts.values())))
    if whole["cost"] and cap.name == "cost":
        whole["cost"] = min(whole["cost"], cap.amount or math.inf)
    plain = sampling_queries(quantity, whole["epsilon"], confidence, probability)
    whole["sampling_queries"] = None if plain is None else math.ceil(plain)
    if isinstance(quantity, Terms) and whole["jobs"]:
        # The terms' rounds go out together, unless a service takes few circuits in a job.
        most = max(part.jobs for part in parts.values())
        whole["jobs"] = most + _STAGES if most <= 2 * QUEUED_ROUNDS else whole["jobs"]
    if whole["queries"] is None or (epsilon and whole["epsilon"] > _MET * epsilon):
        whole["warnings"] += (f"A half-width of {epsilon:g} is out of reach of this budget.",)
    # What a part says of its own share of epsilon would only mislead.
    told = (w for part in parts.values() for w in part.warnings if "half-width" not in w)
    whole["warnings"] += tuple(dict.fromkeys(told))
    return max(parts.values(), key=lambda part: part.queries or math.inf), whole | {"parts": parts}


def sampling_queries(
    quantity: Quantity, half_width: float, confidence: float, probability: Guess
) -> float | None:
    """Returns the shots that plain sampling with no noise needs for `half_width`, if it is known.

    Pauli strings that commute qubit by qubit share their shots. A part with no guess is taken at
    the probability 1/2, as in the forecast. For a search, it depends on the whole distribution.
    """
    if not isinstance(quantity, Terms) or not half_width:
        return None
    guesses = _guesses(quantity, probability)
    weights = {name: _slope(quantity, guesses) * size / 2 for name, size in quantity.ranges.items()}
    deviation = term_names.sampling_deviation(weights, dict.fromkeys(weights, 0.5) | guesses)
    return (z_score(confidence) * deviation / half_width) ** 2


def guessed_value(quantity: Quantity, probability: Guess) -> float:
    """Returns the value that a forecast counts on. A term with no guess is taken at 1/2."""
    guesses, rule = _guesses(quantity, probability), quantity.rule
    if isinstance(rule, TailRule):
        return rule.values[_guessed_place(rule)]
    assert isinstance(quantity, Terms)
    if isinstance(rule, FunctionRule):
        return (rule.function or float)(guesses.get("probability", 0.5))
    assert isinstance(rule, SumRule)
    terms = quantity.terms.items()
    return rule.constant + sum(t.offset + t.scale * guesses.get(name, 0.5) for name, t in terms)


def _guessed_place(rule: TailRule) -> int:
    last = len(rule.values) - 1
    return max(min(int(rule.level * last), last - 1), 0)


def _guesses(quantity: Quantity, probability: Guess) -> dict[str, float]:
    """Returns the probability of each term that has a guess."""
    if isinstance(probability, Mapping):
        if not isinstance(quantity, Terms):
            raise InputError(f"A {quantity.rule.kind} has no fixed parts. Leave probability out.")
        for name in probability:
            checks.choice("Each name in probability", name, quantity.terms)
        return {n: checks.real(f"The probability of {n}", p, 0, 1) for n, p in probability.items()}
    if probability is None or not isinstance(quantity, Terms):
        return {}
    return dict.fromkeys(quantity.terms, probability)


def _slope(terms: Terms, guesses: Mapping[str, float]) -> float:
    """Returns how fast the whole moves with its parts' values, which is 1 for a sum."""
    if not (isinstance(terms.rule, FunctionRule) and (function := terms.rule.function)):
        return 1.0
    middle = guesses.get("probability", 0.5)
    low, high = max(middle - 1e-3, 0), min(middle + 1e-3, 1)
    return abs(function(high) - function(low)) / (high - low) or 1.0


def _unguessed(
    terms: Terms,
    plan: Planner,
    parts: Mapping[str, Any],
    epsilon: float | None,
    confidence: float,
    whole: Mapping[str, Any],
) -> str:
    """Says how far the forecast could fall, by planning the heaviest term near an end."""
    name = max(parts, key=terms.ranges.__getitem__)
    part, total = parts[name], sum(each.queries or math.inf for each in parts.values())
    near_end = functools.partial(
        plan, terms.part(name), confidence=confidence, probability=_NEAR_END
    )
    if epsilon and total < math.inf and whole["epsilon"] <= _MET * epsilon:
        share = (near_end(epsilon=part.epsilon).queries or part.queries) / part.queries
        span = f"The budget is from about {min(share, 1) * total:.2g} to {total:.2g} queries"
    else:
        share = near_end(queries=part.queries or checks.MAX_SHOTS).epsilon / part.epsilon
        width = whole["epsilon"]
        span = f"The half-width is from about {min(share, 1) * width:.2g} to {width:.2g}"
    return (
        f"{span}. This forecast is the upper end. The lower is for terms within {_NEAR_END:.0%} of "
        "an end of their range, such as Pauli strings near ±1. For a closer forecast, guess each "
        f"part's probability, as in probability={{{name!r}: 0.02, ...}}."
    )


def _terms(
    terms: Terms,
    plan: Planner,
    cap: Cap,
    epsilon: float | None,
    level: float,
    guesses: Mapping[str, float],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Shares the budget, and adds up the half-widths, as an estimate does.

    A term's share is in proportion to the slope of its value in θ, which is its range times sin 2θ.
    """
    names, slope = list(terms.ranges), _slope(terms, guesses)
    chances = np.array([guesses.get(name, 0.5) for name in names])
    sines = np.maximum(2 * np.sqrt(chances * (1 - chances)), _LEAST_SLOPE)
    sizes = sines * list(terms.ranges.values())
    shares = sizes / sizes.sum()

    def plans(goals: Any) -> list[Any]:
        return [
            plan(terms.part(name), confidence=level, probability=guesses.get(name), **goal)
            for name, goal in zip(names, goals, strict=True)
        ]

    # A term's floor is its systematic uncertainty, which no budget removes. Floors add linearly,
    # and the statistical errors in quadrature.
    floors = np.array([p.epsilon for p in plans([{"queries": checks.MAX_SHOTS}] * len(names))])
    found: list[Any] = []
    if epsilon is not None:
        room = (epsilon / slope) ** 2 - floors.sum() ** 2
        # With no room, each term is asked for less than its floor, and says that it cannot.
        widths = np.sqrt(floors**2 + room * shares) if room > 0 else floors / 2
        found = plans({"epsilon": float(width)} for width in widths)
    if cap.amount is not None and not 0 < sum(map(cap.taken, found)) <= cap.amount:
        least = min(cap.least, cap.amount / len(names))
        amounts = least + (cap.amount - least * len(names)) * shares
        found = plans(cap.of(float(amount)) for amount in amounts)
    widths = np.array([part.epsilon for part in found])
    shots = np.maximum(widths**2 - floors**2, 0).sum()
    gains = np.array([part.gain for part in found])
    gain = float(np.linalg.norm(gains * widths) / np.linalg.norm(widths))
    return dict(zip(names, found, strict=True)), {
        "epsilon": slope * math.sqrt(shots + floors.sum() ** 2),
        "gain": gain,
        "amplifying_pays": gain >= PAYING_GAIN,
        "warnings": (),
    }


def _search(
    tail: Quantity, plan: Planner, cap: Cap, epsilon: float | None, confidence: float
) -> tuple[dict[str, Any], dict[str, int], dict[str, Any]]:
    """Plans one threshold for each step of a bisection, around a guess at the quantile."""
    rule = tail.rule
    assert isinstance(rule, TailRule)
    last, chance = len(rule.values) - 1, 1 - rule.level
    place, steps = _guessed_place(rule), max(last.bit_length(), 1)
    name = rule.name(place)
    share = cap.amount and cap.amount * (SEARCH_SHARE if rule.mean else 1) / steps
    threshold = plan(
        tail.part(name),
        **cap.of(share),
        epsilon=_MARGIN * min(chance, rule.level) if epsilon or rule.mean else None,
        confidence=rule.confidence(name, confidence),
        probability=chance,
    )
    parts, counts = {name: threshold}, {name: steps}
    width = (rule.values[min(place + 1, last)] - rule.values[place]) / 2
    width = min(width, epsilon or width)
    if rule.mean:
        name = rule.name(place, MEAN)
        parts[name], counts[name] = (
            plan(
                tail.part(name),
                **cap.of(cap.amount and cap.amount - steps * cap.taken(threshold)),
                epsilon=epsilon,
                confidence=rule.confidence(name, confidence),
                probability=chance / 4,
            ),
            1,
        )
        width = parts[name].epsilon
    warning = (
        f"A search's cost depends on the answer. This forecast puts the quantile at "
        f"{rule.values[place]:.15g}, and tries {steps} thresholds. It decides those whose "
        f"P(X ≤ x) is at least {threshold.epsilon:.2g} from the level."
    )
    return parts, counts, {"epsilon": width, "warnings": (warning,)}
