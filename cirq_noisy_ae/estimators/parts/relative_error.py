"""A half-width relative to a quantity's value, reached through a few absolute ones.

A quantity, such as a sum or a quantile, takes several amplitude estimates, its parts. Its value is
not known beforehand. So each early stage asks for epsilon times the largest size that the value may
still have, or less if that would hardly narrow the interval. All stages' counts are kept.

`whole` is the value and the interval of all parts so far. Its allowance is the systematic
uncertainty from what the noise model leaves out, and is part of the half-width. A stage takes one
or more rounds, which are batches of circuits sent to the device.
"""

from collections.abc import Callable
from typing import Any

import attrs

from cirq_noisy_ae.estimators.adaptive.method import Adaptive
from cirq_noisy_ae.estimators.parts.part_runs import PartRuns
from cirq_noisy_ae.results.combined.rules import Joined

_MOST_STAGES = 40
_KNOWN = 0.2  # With a relative half-width below this, the next stage aims at the end.
_MARGIN = 0.98  # The value moves a little in the last stage, and the goal moves with it.
_LEAST_STEP = 0.7  # An earlier stage narrows the interval at least by this factor.


def reach_epsilon(runs: PartRuns, collect: Callable[[], None]) -> None:
    """Calls `collect`, which meets an absolute epsilon: once, or in stages if it is relative."""
    method = runs.method
    if not (isinstance(method, Adaptive) and method.relative and method.epsilon):
        collect()
        return
    epsilon, cap, whole = method.epsilon, runs.cap, runs.joined()

    def stage(**changes: Any) -> Joined:
        changes["relative"] = False
        runs.method = attrs.evolve(method, **changes)
        collect()
        # A stage's warnings speak of its own absolute epsilon.
        runs.warnings.clear()
        return runs.joined()

    for _ in range(_MOST_STAGES):
        if _is_met(whole, epsilon) and runs.results:
            return
        aim, rounds, spent = _aim(whole, epsilon), method.max_rounds, runs.total
        if rounds is not None and _is_known(whole, epsilon):
            # No rounds will be left to correct this stage, so it allows for the least value.
            aim = epsilon * min(map(abs, whole.interval)) or aim
        elif rounds is not None:
            used = max((part.counts.rounds for part in runs.results.values()), default=0)
            rounds = min(used + max((rounds - used) // 3, 1), rounds)
        whole = stage(epsilon=aim, max_rounds=rounds)
        if runs.total == spent or (runs.staged and whole.half_width > aim):
            break
    if not _is_met(whole, epsilon) and _may_be_zero(whole) and runs.staged:
        # The queries that such a value takes cannot be foreseen, so the run uses its whole budget.
        whole = stage(epsilon=None, **runs.budget(cap or 1))
    if not _is_met(whole, epsilon):
        runs.warnings.append(_shortfall(whole, epsilon, runs.budget_name))


def _is_met(whole: Joined, epsilon: float) -> bool:
    return whole.half_width <= epsilon * abs(whole.value)


def _is_known(whole: Joined, epsilon: float) -> bool:
    return _is_met(whole, max(_KNOWN, epsilon))


def _may_be_zero(whole: Joined) -> bool:
    return whole.interval[0] <= 0 <= whole.interval[1]


def _aim(whole: Joined, epsilon: float) -> float:
    """Returns the absolute half-width that the next stage asks for."""
    if _is_known(whole, epsilon):
        return _MARGIN * epsilon * abs(whole.value) or epsilon
    return min(epsilon * max(map(abs, whole.interval)), _LEAST_STEP * whole.half_width)


def _shortfall(whole: Joined, epsilon: float, budget: str) -> str:
    opening = f"A relative half-width of {epsilon:g} was not reached"
    if _may_be_zero(whole):
        return (
            f"{opening}, because the value may be 0: the half-width is {whole.half_width:.3g}. "
            f"Raise {budget}, or ask for an absolute epsilon."
        )
    why = f"Raise {budget} or max_rounds, or ask for a larger epsilon."
    if whole.allowance >= epsilon * abs(whole.value):
        why = "The allowances for model error alone are wider. Ask for a larger epsilon."
    return f"{opening}: it is {whole.half_width / abs(whole.value):.3g}. {why}"
