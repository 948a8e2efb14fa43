"""A device's price, applied: what a setting costs, what a round will, and how much of one fits."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import attrs
import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.compiler.compiled import Compiled
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.driver import Batch, Driver
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.native import FEWEST_PAID_TWIRLS, SHOTS_PER_TWIRL
from cirq_noisy_ae.devices.price import Price, Usage
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.tariff import Tariff
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.ledger import Traffic

# The correlation ρ between two shots of one twirl. On Google's virtual machines a twirl moves a
# chance of 1/2 by 0.01 to 0.09, and this is for 0.03.
_TWIRL_CORRELATION = 0.004
_NEAR_ENOUGH = 0.98  # A round that takes this part of its budget is not fitted more closely.
_MOST_QUOTES = 12


class Budget(NamedTuple):
    """The most that may be spent, in the price's unit and in queries."""

    cost: float = math.inf
    queries: float = math.inf


def compiled_for(backend: Backend, problem: Problem) -> Compiled:
    """Returns the problem in the device's gates. With no target they are CZ on any two qubits."""
    return (backend.compiler or _all_coupled()).compile(problem)


@functools.cache
def _all_coupled() -> Compiler:
    return Compiler(cirq.CZTargetGateset())


def two_qubit_gates(compiled: Compiled, job: Job) -> int:
    """Returns the native two-qubit gates in one shot of `job`. It builds one iteration at most."""
    more = max(job.setting.depth - 1, 0)
    short = attrs.evolve(job, setting=attrs.evolve(job.setting, depth=job.setting.depth - more))
    iteration = compiled.gate_counts(compiled.iteration)[0]
    return compiled.gate_counts(compiled.runnable(short).body)[0] + more * iteration


def usage(driver: Driver, problem: Problem, jobs: Iterable[Job], traffic: Traffic) -> Usage:
    """Returns what `jobs` use. Their gates are counted only if gates have a price."""
    jobs, gates = list(jobs), 0
    if driver.price and driver.price.two_qubit_gate:
        compiled = _with_counted_gates(driver.backend, problem)
        gates = sum(job.shots * two_qubit_gates(compiled, job) for job in jobs)
    return Usage(*traffic, sum(job.shots for job in jobs), sum(job.queries for job in jobs), gates)


def quote(driver: Driver, batches: Sequence[Batch]) -> Usage:
    """Returns the most that `batches` use as one round, if no job fails. It sends nothing."""
    price, total = driver.price or Price(), Usage()
    if (batches := [batch for batch in batches if batch.jobs]) and (price.job or price.circuit):
        total = Usage(*driver.traffic(batches))
    for batch in batches:
        total = total.plus(usage(driver, batch.problem, batch.jobs, Traffic()))
    return total


def tariff(driver: Driver, problem: Problem) -> Tariff | None:
    """Returns the price as a design takes it, or None if it is nothing."""
    price, limits = driver.price or Price(), driver.backend.limits or Limits()
    shot, query = _shot_and_query(driver, problem)
    twirls = FEWEST_PAID_TWIRLS if driver.backend.twirl_choice else driver.backend.fixed_twirls
    setting = twirls * _twirl_price(driver)
    if driver.backend.twirl_choice:
        shot += _twirl_price(driver) / _shots_per_twirl(driver, problem)
    if limits.free_sweeps and limits.circuits:
        setting += price.job / limits.circuits
    elif limits.equal_shots and not limits.free_sweeps:
        # Each number of shots is then a job of its own.
        setting += price.job
    # A job holds only so many shots, which gives them a cost even where they have no price.
    shot += (price.job + price.circuit) / min(limits.shots, Limits().shots)
    found = Tariff(shot, query, setting=setting, round=price.job * (limits.circuits != 1))
    return found if found.of(1) > 0 else None


def prepared(driver: Driver, problem: Problem, jobs: Sequence[Job], *, loose: bool) -> list[Job]:
    """Returns the jobs as they go out: with the twirls that pay, and if `loose`, rounded shots."""
    jobs = [job for job in jobs if job.shots]
    if driver.backend.twirl_choice and _twirl_price(driver):
        each = _shots_per_twirl(driver, problem)
        counts = [
            FEWEST_PAID_TWIRLS + job.shots // each if job.shots > SHOTS_PER_TWIRL else 1
            for job in jobs
        ]
        jobs = [
            attrs.evolve(job, most_twirls=job.most_twirls or count)
            for job, count in zip(jobs, counts, strict=True)
        ]
    return rounded(driver, [jobs])[0] if loose else jobs


def rounded(driver: Driver, batches: Sequence[Sequence[Job]]) -> list[list[Job]]:
    """Returns the jobs of batches that go out together, with shots that take few service jobs."""
    shots = iter(driver.backend.rounded([job for jobs in batches for job in jobs]))
    return [[attrs.evolve(job, shots=n) for job in jobs if (n := next(shots))] for jobs in batches]


def scaled(jobs: Iterable[Job], factor: float) -> list[Job]:
    """Returns the jobs with `factor` times their shots, rounded down."""
    shots = ((job, min(int(job.shots * factor), checks.MAX_SHOTS)) for job in jobs)
    return [attrs.evolve(job, shots=each) for job, each in shots if each]


def largest_factor(load: Callable[[float], float], most: float = 1.0) -> float:
    """Returns about the largest factor, up to `most`, whose `load` is at most 1. It may be 0.

    The load is the share of its budget that a round takes with that many times its shots. It is
    nearly linear, but has steps, and each value may build a round's circuits.
    """
    (low, at_low), (high, at_high) = (0.0, 0.0), (most, load(most))
    if at_high <= 1:
        return most
    for step in range(_MOST_QUOTES):
        share = ((1 + _NEAR_ENOUGH) / 2 - at_low) / (at_high - at_low)
        # A fixed cost is a step at 0, which the secant alone would creep towards.
        middle = low + (high - low) * (min(max(share, 0.02), 0.98) if step % 2 == 0 else 0.5)
        if (found := load(middle)) > 1:
            high, at_high = middle, found
        elif found >= _NEAR_ENOUGH:
            return middle
        else:
            low, at_low = middle, found
    return low


def load(price: Price, spent: Usage, more: Usage, budget: Budget) -> float:
    """Returns the share of what is left of `budget` that `more` takes: above 1 if it passes it."""
    total, before = spent.plus(more), spent.cost(price)
    shares = [
        (total.cost(price) - before) / max(budget.cost - before, 1e-300),
        more.queries / max(budget.queries - spent.queries, 1e-300),
    ]
    # The quotients may round either way, so the totals themselves decide.
    passes = total.cost(price) > budget.cost or total.queries > budget.queries
    return min(max(*shares, 1.001), 1e9) if passes else min(max(shares), 1.0)


def _shot_and_query(driver: Driver, problem: Problem) -> tuple[float, float]:
    """Returns a and b, where a flag readout of N queries costs a + b·N for each shot."""
    price = driver.price or Price()
    if not price.two_qubit_gate:
        return price.shot, price.query
    compiled = _with_counted_gates(driver.backend, problem)
    # A shot that cost nothing would be taken without end, so each block counts as a gate at least.
    in_a = max(two_qubit_gates(compiled, Job(Setting(0), 1)), 1)
    half = max(compiled.gate_counts(compiled.iteration)[0], 1) / 2
    gate = price.two_qubit_gate
    return price.shot + gate * (in_a - half), price.query + gate * half


def _twirl_price(driver: Driver) -> float:
    """Returns what one more twirl of a setting costs."""
    price, limits = driver.price or Price(), driver.backend.limits or Limits()
    shares_a_job = limits.circuits is None or limits.free_sweeps
    return price.circuit + (0 if shares_a_job else price.job / (limits.circuits or 1))


def _shots_per_twirl(driver: Driver, problem: Problem) -> int:
    """Returns the k that minimises (1 + kρ)(c + C/k): a shot's variance times its cost.

    A shot costs c, and a twirl C. So k = √(C/cρ). Beyond 4/ρ, even free shots add little.
    """
    shot = max(sum(_shot_and_query(driver, problem)), 1e-300)
    best = math.sqrt(_twirl_price(driver) / _TWIRL_CORRELATION) / math.sqrt(shot)
    return int(min(max(best, SHOTS_PER_TWIRL), 4 / _TWIRL_CORRELATION))


def _with_counted_gates(backend: Backend, problem: Problem) -> Compiled:
    try:
        return compiled_for(backend, problem)
    except InputError as error:
        raise InputError(
            f"The price counts two-qubit gates, so the problem must compile. {error}"
        ) from None
