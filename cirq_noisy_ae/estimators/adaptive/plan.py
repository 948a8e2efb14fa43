"""`plan`: what an estimate would take on a device, found without spending a shot.

A `Forecaster` predicts the half-width that a budget buys. This module searches it for the budget
that a half-width ε needs, and adds the gate counts and the warnings.

A query is one use of A or A†, and the survival is the paper's p. Plain sampling is running A alone.
A `Quantity`, such as a sum or a quantile, takes several problems, its parts. A tariff is the
device's price for a shot, a query, a circuit and a round. A spare qubit is a clean ancilla that
shortens the reflection about |0…0⟩.
"""

import bisect
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices import billing
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.device import Device, checked_device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.account import check_affordable
from cirq_noisy_ae.estimators.adaptive import opening
from cirq_noisy_ae.estimators.adaptive.depth_choice import PAYING_GAIN
from cirq_noisy_ae.estimators.adaptive.forecast import Forecaster
from cirq_noisy_ae.estimators.adaptive.method import DEFAULT_CAP, DEFAULT_QUERIES, Adaptive
from cirq_noisy_ae.estimators.adaptive.plan_conditions import Conditions, break_even
from cirq_noisy_ae.estimators.adaptive.plan_report import Plan
from cirq_noisy_ae.estimators.parts import part_plans
from cirq_noisy_ae.estimators.parts.part_runs import any_part
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.intervals import z_score
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.quantity import Quantity, Terms

_MOST_SHOTS = 10**8  # The largest round that `_jobs` lays out in full.
_NEAR_ENOUGH = 0.98  # A budget will do if its half-width is at least this part of ε.
_LONGEST_MICROSECONDS = 40
_SPARE_SAVING = 1.5  # A spare qubit is worth a warning if it divides the budget by this.
_FEW_QUBITS = 4  # On no more, a spare qubit saves a few gates at best.
# The budgets that a search may return: numbers of two significant digits.
_BUDGETS = [digits * 10**power for power in range(14) for digits in range(10, 100)]


def plan(
    problem: Problem | Quantity,
    device: Device | None = None,
    *,
    epsilon: float | None = None,
    queries: int | None = None,
    cost: float | None = None,
    relative: bool = False,
    confidence: float = 0.95,
    probability: float | Mapping[str, float] | None = None,
    survival: float | None = None,
) -> Plan:
    """Compiles a problem and forecasts `Adaptive` on it. It runs nothing, and simulates nothing.

    Args:
        problem: The problem, or a `Quantity`.
        device: The default is noiseless qsim.
        epsilon: The half-width wanted of the value's interval.
        queries: The budget; with `epsilon`, its cap. With no budget and no `epsilon` it is 100,000.
        cost: The same in the unit of the device's `Price`.
        relative: Whether `epsilon` is a share of the value that `probability` gives.
        confidence: The level of the interval.
        probability: A guess at the answer, which matters most if it is near 0 or 1. The default
            is a typical angle, with the value's interval as wide as at a probability of 1/2. For
            a sum it may be a dictionary with a guess for each part, by its name.
        survival: Takes the place of what the device predicts.
    """
    device = checked_device(problem, device, quantities=True)
    confidence = checks.between("confidence", confidence, 0, 1)
    guess: Any = probability
    if guess is not None and not (isinstance(guess, Mapping) and isinstance(problem, Quantity)):
        guess = checks.real("probability", probability, 0, 1)
    asked = Adaptive(queries=queries, epsilon=epsilon, cost=cost, relative=relative)
    if asked.cost is not None:
        check_affordable(device.driver, any_part(problem), asked.cost)
    conditions = Conditions(
        device, None if survival is None else checks.real("survival", survival, 0, 1)
    )
    wanted, told = asked.epsilon, list[str]()
    if wanted and asked.relative:
        wanted *= _size(problem, guess, told)

    found = _forecast(problem, conditions, wanted, asked.queries, asked.cost, confidence, guess)
    if wanted and not (asked.queries or asked.cost) and (found.queries or 0) > DEFAULT_CAP:
        told.append(
            f"Adaptive gives up on a goal that takes over {DEFAULT_CAP:.0e} queries, unless it is "
            f"given more, such as queries={3 * (found.queries or 0):.1e}."
        )
    part, share = any_part(problem), found.queries and found.queries // max(len(found.parts), 1)
    told += _spare_saving(part, conditions, share, confidence, guess if part is problem else None)
    rate, plain = conditions.error_rate(part), found.sampling_queries
    even = None
    if rate and plain:
        excess = functools.partial(_excess, problem, plain, found.epsilon, confidence, guess)
        even = functools.partial(break_even, conditions, rate, excess)
    return attrs.evolve(found, warnings=(*found.warnings, *told), error_rate=rate, break_even=even)


def _size(problem: Problem | Quantity, guess: Any, warnings: list[str]) -> float:
    """Returns the size of the value that a relative epsilon is a share of."""
    if isinstance(problem, Quantity):
        value = part_plans.guessed_value(problem, guess)
    else:
        value = problem.offset + problem.scale * (0.5 if guess is None else guess)
    if not abs(value) > 1e-12 * abs(any_part(problem).scale):
        where = "at a probability of 1/2" if guess is None else "at this guess"
        raise InputError(
            f"The value is 0 {where}, so no half-width is a share of it. Give probability= a guess "
            "at the answer, or ask for an absolute epsilon."
        )
    if guess is None:
        advice = " Give probability= a guess." * isinstance(problem, Problem | Terms)
        warnings.append(f"A relative epsilon rests on the value, taken as {value:.3g}.{advice}")
    return abs(value)


def _excess(
    problem: Problem | Quantity,
    queries: int,
    half_width: float,
    confidence: float,
    guess: Any,
    conditions: Conditions,
) -> float:
    """Returns the half-width that `queries` buy under these `conditions`, over `half_width`."""
    if isinstance(problem, Quantity) and guess is None:
        guess = {}  # No range of guesses is wanted here.
    budget = min(queries, checks.MAX_SHOTS)
    return (
        _forecast(problem, conditions, None, budget, None, confidence, guess).epsilon / half_width
    )


def _forecast(
    problem: Problem | Quantity,
    conditions: Conditions,
    epsilon: float | None,
    queries: int | None,
    cost: float | None,
    confidence: float,
    guess: Any,
) -> Plan:
    """Returns the plan for whichever of `epsilon` and the two budgets ends the run first."""
    if not (epsilon or queries or cost):
        queries = DEFAULT_QUERIES
    if cost and queries:
        found = _forecast(problem, conditions, epsilon, None, cost, confidence, guess)
        if (found.queries or math.inf) <= queries:
            return found
        cost = None
    if not isinstance(problem, Quantity):
        return _of_problem(conditions, problem, confidence, guess, epsilon, queries, cost)
    limits = conditions.device.driver.backend.limits
    if isinstance(problem, Terms) and (limits is None or limits.shares_jobs):
        conditions = attrs.evolve(conditions, sharing=len(problem.terms))
    cap = part_plans.Cap("queries", queries)
    if cost and (tariff := conditions.tariff(any_part(problem))):
        cap = part_plans.Cap("cost", cost, least=2 * tariff.overhead)
    of_part = functools.partial(_of_problem, conditions)
    costliest, whole = part_plans.forecast(problem, of_part, cap, epsilon, confidence, guess)
    return attrs.evolve(costliest, **whole)


def _of_problem(
    conditions: Conditions,
    problem: Problem,
    confidence: float,
    probability: float | None = None,
    epsilon: float | None = None,
    queries: int | None = None,
    cost: float | None = None,
) -> Plan:
    """Returns the plan of one problem, with at most one of the two budgets."""
    device, warnings = conditions.device, conditions.warnings(problem)
    backend, compiled, tariff = (
        device.driver.backend,
        conditions.compiled(problem),
        conditions.tariff(problem),
    )
    unit = tariff.of(1) if tariff else 0.0
    for_queries = conditions.forecaster(problem, probability, confidence)
    forecaster = attrs.evolve(for_queries, priced=bool(tariff and (epsilon or cost)))
    budget: float | None = queries
    promised = 0.0
    if cost:
        budget = min(cost / unit, checks.MAX_SHOTS) if unit else DEFAULT_QUERIES
    if epsilon:
        width = functools.partial(_half_width, forecaster, problem, probability)
        needed = _needed(width, epsilon, warnings)
        if needed and forecaster.priced:
            plain = (problem.scale / epsilon) ** 2
            if (least := math.ceil(opening.least_round(forecaster.tariff, plain))) > needed:
                # The first round may well do better than ε. But its depths are chosen before any
                # counts, so only ε is promised.
                needed, promised = least, epsilon
        takes = needed and (needed if cost else forecaster.run(needed).queries)
        if needed and takes and budget and takes > budget:
            words = f"a cost of about {needed * unit:.2g}" if cost else f"about {takes:,} queries"
            warnings.append(f"A half-width of {epsilon:g} needs {words}.")
            needed = None
        forecaster = for_queries if queries and not needed else forecaster
        budget = needed or budget
    spent = budget or checks.MAX_SHOTS
    forecast, gain = forecaster.run(spent), forecaster.gain(spent)
    depth, half_width = (
        forecast.depth * (gain > 1),
        _half_width(forecaster, problem, probability, spent),
    )
    half_width = max(half_width, promised)
    billed = device.price and device.price.job
    rounds = forecast.rounds if (backend.queued or billed) and budget else []

    native, nanoseconds = backend.compiler, None
    if compiled and conditions.calibrated:
        nanoseconds = compiled.nanoseconds(compiled.iteration)
    if nanoseconds and depth * nanoseconds > 1000 * _LONGEST_MICROSECONDS:
        warnings.append(
            f"Depth {depth:,} takes over {_LONGEST_MICROSECONDS} µs, which is about the most that "
            "Google's processors run. Give Adaptive a max_depth."
        )
    placed = [compiled.qubits[wire] for wire in compiled.layout] if native and compiled else None
    pairs, singles = compiled.gate_counts(compiled.iteration) if compiled else (None, None)
    in_a = billing.two_qubit_gates(compiled, Job(Setting(0), 1)) if compiled else None
    return Plan(
        qubits=tuple(placed or problem.qubits),
        spare=compiled.spare if compiled else (),
        two_qubit_gate=compiled.entangler.name if compiled else "cz",
        two_qubit_gates_per_iteration=pairs,
        single_qubit_gates_per_iteration=singles,
        two_qubit_gates_in_preparation=in_a,
        two_qubit_gates_in_deepest_circuit=(
            None if in_a is None or pairs is None else in_a + forecast.deepest * pairs
        ),
        iteration_nanoseconds=nanoseconds,
        twirled=native is not None and native.twirled,
        survival=forecaster.survival,
        best_depth=depth,
        greatest_depth=forecast.deepest,
        queries=forecast.queries if budget else None,
        shots=forecast.shots if budget else None,
        jobs=sum(max(_jobs(backend, shots), 1) for shots in rounds) if budget else None,
        cost=min(forecast.cost * unit, cost or math.inf) if budget and device.price else None,
        epsilon=half_width,
        sampling_queries=_sampling_queries(problem, half_width, confidence, probability),
        gain=gain,
        amplifying_pays=gain >= PAYING_GAIN,
        warnings=tuple(warnings),
        problem=problem,
        device=device,
    )


def _half_width(of: Forecaster, problem: Problem, guess: float | None, budget: float) -> float:
    low, high = of.run(budget).interval
    if guess is None:
        # The value moves most with θ at a probability of 1/2.
        return abs(problem.scale) * math.sin(high - low) / 2
    return abs(problem.scale) * (math.sin(high) ** 2 - math.sin(low) ** 2) / 2


def _sampling_queries(
    problem: Problem, half_width: float, confidence: float, guess: float | None
) -> int | None:
    """Returns the shots that plain sampling with no noise needs for `half_width`."""
    if not half_width:
        return None
    p, width = 0.5 if guess is None else guess, half_width / abs(problem.scale)
    # If n shots never show an outcome, its chance may still be up to −ln(1 − confidence)/n.
    unseen = -math.log(1 - confidence) / (2 * width)
    return math.ceil(max(p * (1 - p) * (z_score(confidence) / width) ** 2, unseen))


def _spare_saving(
    problem: Problem,
    conditions: Conditions,
    queries: int | None,
    confidence: float,
    guess: float | None,
) -> list[str]:
    """Returns a warning if the device was offered no spare qubit, and one would save much."""
    compiler, compiled = conditions.device.driver.backend.compiler, conditions.compiled(problem)
    predicted = conditions.calibrated and conditions.survival is None
    if (
        not (predicted and compiler and compiled)
        or compiled.spare
        or compiled.reflected <= _FEW_QUBITS
    ):
        return []
    if (roomier := compiler.with_a_spare()) is None or not (
        other := roomier.compile(problem)
    ).spare:
        return []
    now, then = (conditions.forecaster(problem, guess, confidence, c) for c in (compiled, other))
    budget = queries or DEFAULT_QUERIES
    # At the best depth, the queries for one half-width go as the error of an iteration.
    errors = [-math.log(max(each.survival, 1e-300)) for each in (now, then)]
    if not errors[1] or errors[0] < _SPARE_SAVING * errors[1]:
        return []
    width = functools.partial(_half_width, then, problem, guess)
    needed = _needed(width, _half_width(now, problem, guess, budget), [])
    if needed is None or budget < _SPARE_SAVING * needed:
        return []
    before, after = (c.gate_counts(c.iteration)[0] for c in (compiled, other))
    return [
        f"With no spare qubit this takes about {budget / needed:.2g} times the queries: an "
        f"iteration has {before:,} two-qubit gates, and with one {after:,}. Give the device "
        "spare=1."
    ]


def _jobs(backend: Backend, shots: list[int]) -> int:
    """Returns the jobs of one round. Those of a vast one are not laid out, but scaled up."""
    times = math.ceil(sum(shots) / _MOST_SHOTS) or 1
    return times * backend.jobs([each // times for each in shots])


def _first_within(budgets: list[int], half_width: Callable[[int], float], epsilon: float) -> int:
    """Returns the index of about the first budget that reaches `epsilon`, or else `len(budgets)`.

    A forecast can take a second, so few budgets are tried. The first tries take the half-width to
    be a power of the budget, and later ones bisect.
    """
    low, high, aim, power = -1, len(budgets), float(DEFAULT_QUERIES), 0.5
    tried: list[tuple[int, float]] = []
    while high - low > 1:
        place = bisect.bisect_left(budgets, aim) if len(tried) < 7 else (low + high) // 2
        place = min(max(place, low + 1), high - 1)
        queries, excess = budgets[place], max(half_width(budgets[place]) / epsilon, 1e-9)
        if _NEAR_ENOUGH < excess <= 1:
            return place
        low, high = (low, place) if excess <= 1 else (place, high)
        if tried:
            power = math.log(tried[-1][1] / excess) / math.log(queries / tried[-1][0])
        tried.append((queries, excess))
        aim = queries * min(excess / math.sqrt(_NEAR_ENOUGH), 1e9) ** (1 / min(max(power, 0.1), 1))
    return high


def _needed(half_width: Callable[[int], float], epsilon: float, warnings: list[str]) -> int | None:
    """Returns the least budget, to two digits, that `epsilon` needs, or None with a warning."""
    if (index := _first_within(_BUDGETS, half_width, epsilon)) < len(_BUDGETS):
        return _BUDGETS[index]
    warnings.append(
        f"No budget reaches a half-width of {epsilon:g}: it stays above "
        f"{half_width(checks.MAX_SHOTS):.2g}, however many shots are taken."
    )
    return None
