"""How the terms of a sum share one budget, the cap, or one half-width ε.

Each term is an amplitude estimate of its own, which `PartRuns` runs. The variance of the sum is
least when one more query would take the same off it in every term. A pilot stage shares queries by
the terms' weights, the ranges of their values. Later stages read each term's variance from its own
interval, and bring the terms up to that balance. Under a price, read queries as `PartRuns`' units.

The allowance is the systematic uncertainty, and the survival is the paper's p. Plain sampling is
running A alone, with no amplification.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from cirq_noisy_ae.estimators.adaptive.method import Adaptive
from cirq_noisy_ae.estimators.iterative import Iterative
from cirq_noisy_ae.estimators.parts.part_runs import PartRuns
from cirq_noisy_ae.estimators.parts.relative_error import reach_epsilon
from cirq_noisy_ae.results.combined.rules import ErrorBudget
from cirq_noisy_ae.results.result import Result

AMPLIFIED = 300
"""A term with fewer queries is sampled plainly: finding a useful depth would cost all it gains."""

_PILOT, _QUEUED_PILOT = 0.03, 0.08  # The part of a budget that goes by the weights alone.
_SECOND = 0.3  # The share of a budget after which the split is revised again, if there is no queue.
# The most that one stage multiplies the spending by, without a queue and with one. The second pair
# is for prices at which depth costs little. While the depths grow, the error then falls
# exponentially with the spending.
_GROWTH = {False: (10, 40), True: (2, 4)}
# A long run's error over the query limit, which is the quantum Cramér-Rao bound at the best depth.
_OVER_LIMIT, _OVER_LIMIT_WITH_GATE_NOISE = 1.15, 2.0
_EARLY = 10_000  # Below so many queries a term, its systematic uncertainty may yet shrink.
_MOST_STAGES = 40
_STAGED_OVERHEADS = 12  # A term whose budget is fewer rounds' fixed costs gets it all at once.


def collect(runs: PartRuns, weights: Mapping[str, float]) -> None:
    """Estimates every term. `weights` are the ranges of their values."""
    reach_epsilon(runs, lambda: _collect(runs, weights))


def _collect(runs: PartRuns, weights: Mapping[str, float]) -> None:
    too_dear = (runs.cap or 0) < _STAGED_OVERHEADS * len(weights) * runs.overhead(len(weights))
    if not runs.staged or too_dear or (len(weights) == 1 and runs.epsilon is None):
        _in_one_stage(runs, weights)
    elif runs.epsilon is None:
        _by_budget(runs, weights)
    else:
        _by_epsilon(runs, weights, runs.epsilon)


def _by_budget(runs: PartRuns, weights: Mapping[str, float]) -> None:
    cap = runs.cap or 0
    _pilot(runs, weights, cap)
    for total in [cap] if runs.queued else [_SECOND * cap, cap]:
        if total > runs.total and runs.results:
            _extend(runs, _VarianceModel.of(runs).sharing(total - runs.total), last=total == cap)


def _by_epsilon(runs: PartRuns, weights: Mapping[str, float], epsilon: float) -> None:
    cap, growth = runs.cap or 0, _GROWTH[runs.depth_is_cheap][runs.queued]
    # Without noise a run takes about 10·ratio queries, and plain sampling about ratio². The pilot
    # takes the lesser, and stays small in case ε is out of reach.
    ratio = min(sum(weights.values()) / epsilon, _EARLY * len(weights))
    _pilot(runs, weights, min(max(min(10 * ratio, ratio**2), 20 * len(weights)), cap), every=True)
    needed = before = math.inf
    for _ in range(_MOST_STAGES):
        whole, spent = runs.joined(), runs.total
        if whole.half_width <= epsilon:
            return
        if not runs.results:
            break
        shrinking = max(_without(whole.half_width, whole.allowance), 1e-6 * whole.half_width)
        if (
            whole.allowance >= epsilon
            and shrinking < whole.allowance
            and spent > _EARLY * len(weights)
        ):
            break
        # The allowance of a short run rests on a rough survival, so it may yet fall below ε.
        room = _without(epsilon, whole.allowance) or 0.7 * whole.allowance
        variances = _VarianceModel.of(runs)
        needed = variances.cost((room / shrinking) ** 2 / (1.2 if runs.queued else 1.05))
        if spent >= cap or (needed > 2 * cap and spent > min(0.02 * cap, 1e5 * len(weights))):
            break
        # A forecast far beyond the queries spent is rough. Aiming short only costs one more stage.
        aim = needed if needed < 3 * spent or runs.queued else 0.6 * needed
        # An interval widens if a fit is poor, perhaps by chance. A small stage may clear that.
        most, before = 2 if whole.half_width > before else growth, whole.half_width
        total = min(max(aim, 1.05 * spent + len(weights)), most * spent, cap)
        if not _extend(
            runs, variances.sharing(total - spent), last=aim == needed, main=total > needed / 5
        ):
            break
    _shortfall(runs, epsilon, needed)


def _in_one_stage(runs: PartRuns, weights: Mapping[str, float]) -> None:
    """Runs the method once on each term, with a share of any budget or epsilon that it has."""
    method, sizes = runs.method, np.array(list(weights.values()))
    if not isinstance(method, Adaptive | Iterative):
        runs.collect(dict.fromkeys(weights, method))
        return
    # A term of weight w takes about (w/h)ᵏ queries for a half-width h. At a fixed Σh², the total is
    # least if h goes as w^(k/(k + 2)). With noise k = 2, and `Iterative` assumes none, so k = 1.
    shares = (sizes / sizes.max()) ** (1 / 2 if isinstance(method, Adaptive) else 1 / 3)
    shares /= np.linalg.norm(shares)
    budgets = _first_budgets(runs, shares**2) if runs.cap else [None] * len(sizes)
    # Skewed intervals join to a little more than the root sum of their squares.
    each = runs.epsilon and 0.95 * runs.epsilon
    if each and runs.results and (width := runs.joined().half_width):
        # Earlier counts show how the terms' widths carry over to the whole, as through a function.
        each *= math.hypot(*(np.ptp(p.value_interval) / 2 for p in runs.results.values())) / width
    for _ in range(4):
        methods = {}
        for name, share, budget in zip(weights, shares, budgets, strict=True):
            changes: dict[str, Any] = {"epsilon": each and each * float(share)}
            if budget is not None:
                changes |= runs.budget(budget)
            if budget != 0:
                methods[name] = attrs.evolve(method, **changes)
        went_on = runs.collect(methods)
        if each is None or runs.epsilon is None or runs.joined().half_width <= runs.epsilon:
            return
        if not went_on:
            break
        each *= 0.9 * runs.epsilon / runs.joined().half_width
    _shortfall(runs, runs.epsilon or 0.0, math.inf)


def _first_budgets(runs: PartRuns, shares: np.ndarray) -> list[int]:
    """Splits the cap in these `shares`, once each term has what a small round costs to begin."""
    cap, paid = runs.cap or 0, runs.affordable(len(shares))
    # A term with no shot at all counts as anywhere in its range, so the lightest go without.
    chosen = np.argsort(np.argsort(-shares, kind="stable")) < paid
    least, shares = min(1.25 * runs.overhead(paid), cap / paid), shares * chosen
    return _whole(least * chosen + shares / shares.sum() * (cap - least * paid))


def _pilot(runs: PartRuns, weights: Mapping[str, float], total: float, every: bool = False) -> None:
    """Takes a first look at each term, if it fits in `total`, by its weight alone."""
    if runs.results:  # An earlier stage of a relative epsilon has taken it.
        return
    sizes = np.array(list(weights.values()))
    shares = total * (sizes / sizes.sum())
    pilot = _QUEUED_PILOT if runs.queued else _PILOT
    first = np.where(shares < AMPLIFIED, shares / 2, np.maximum(pilot * shares, AMPLIFIED / 2))
    if worth_a_round := 2 * runs.overhead(len(sizes)):
        first = np.maximum(first, worth_a_round)
        shares = np.maximum(shares, first)
    # A term with no shot at all counts as anywhere in its range, which a light one can afford.
    budgets = np.floor(first).astype(int)
    spare = int(total) - budgets.sum() if every else int(total - budgets.sum()) // 2 + 1
    empty = [k for k in np.argsort(-sizes, kind="stable") if not budgets[k]]
    budgets[empty[: max(spare, 0)]] = 1
    runs.collect(
        {
            name: runs.up_to(name, int(budget), main=False, plain=share < AMPLIFIED)
            for name, budget, share in zip(weights, budgets, shares, strict=True)
            if budget
        }
    )


def _extend(runs: PartRuns, totals: Mapping[str, int], *, last: bool, main: bool = True) -> bool:
    """Brings the terms up to `totals`, and returns whether anything was spent."""
    steps = {name: total - runs.spent(name) for name, total in totals.items()}
    # A step that is less than its round's fixed costs is left out, unless none is greater.
    least = min(runs.overhead(len(totals)), max(steps.values()))
    # Each step costs a fit, so one of under 30% waits for the last stage.
    due = [n for n, step in steps.items() if least <= step > runs.spent(n) * (0 if last else 0.3)]
    methods, overhead = {}, int(runs.overhead(len(due) or 1))
    for name in due:
        step = max(steps[name], overhead // 2) + overhead if runs.epsilon else steps[name]
        total = runs.spent(name) + step
        plain = total < AMPLIFIED and runs.results[name].survival is None
        methods[name] = runs.up_to(name, total, main=main, plain=plain)
    return runs.collect(methods) or (not last and _extend(runs, totals, last=True, main=main))


def _shortfall(runs: PartRuns, epsilon: float, needed: float) -> None:
    whole = runs.joined()
    if whole.allowance >= epsilon:
        why = (
            f"No budget would reach it, because the allowances for model error add up to "
            f"{whole.allowance:.3g}. Ask for a larger epsilon."
        )
    elif math.isfinite(needed):
        why = f"{runs.shortfall(needed)} Raise {runs.budget_name}, or ask for a larger epsilon."
    else:
        why = f"Raise {runs.budget_name} or max_rounds, or ask for a larger epsilon."
    runs.warnings.append(
        f"epsilon = {epsilon:g} was not reached: the half-width is {whole.half_width:.3g}. {why}"
    )


def noise_limited_share(part: Result) -> float:
    """Returns the part of a result's variance that falls as 1/queries, not as its square.

    Noise sets the first rate. The second is the Heisenberg rate, which holds without noise, and
    while the depths are still growing.
    """
    if part.survival is None or not part.shot_error:
        return 1.0
    over = _OVER_LIMIT_WITH_GATE_NOISE if part.model == "hardware" else _OVER_LIMIT
    return min(over * (part.query_limit or 0.0) / part.shot_error, 1.0) ** 2


@attrs.frozen(eq=False)
class _VarianceModel:
    """Each term's variance at q queries, slow/q + fast/q², over the sum's present variance."""

    names: list[str]
    spent: np.ndarray
    slow: np.ndarray
    fast: np.ndarray

    @classmethod
    def of(cls, runs: PartRuns) -> "_VarianceModel":
        """Reads the terms' intervals, which hold their weights, their slopes and their noise."""
        parts = runs.results.values()
        spent = np.array(list(map(runs.spent, runs.results)), dtype=float)
        budgets = map(ErrorBudget.of, parts)
        widths = np.array(
            [_without(errors.full.sum(), errors.irreducible.sum()) for errors in budgets]
        )
        variances = np.maximum(widths / (widths.max() or 1), 1e-30) ** 2
        variances /= variances.sum()
        capped = isinstance(runs.method, Adaptive) and runs.method.max_depth is not None
        limited = np.array([1.0 if capped else noise_limited_share(part) for part in parts])
        slow, fast = variances * spent * limited, variances * spent**2 * (1 - limited)
        return cls(list(runs.results), spent, slow, fast)

    def sharing(self, further: float) -> dict[str, int]:
        """Returns the totals by term that leave the least variance for so much `further` in all."""
        total = self.spent.sum() + further
        more = self._least(lambda queries: queries.sum() >= total) - self.spent
        steps = _whole(more * ((int(total) - self.spent.sum()) / (more.sum() or 1)))
        return {n: int(q) + step for n, q, step in zip(self.names, self.spent, steps, strict=True)}

    def cost(self, variance: float) -> float:
        """Returns the least total that leaves `variance`."""
        return float(
            self._least(lambda q: (self.slow / q + self.fast / q**2).sum() <= variance).sum()
        )

    def _least(self, enough: Callable[[np.ndarray], bool]) -> np.ndarray:
        """Returns the least queries that are `enough`, with one marginal gain in all terms."""
        low, high = -200.0, 5.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if enough(self._at(middle)) else (low, middle)
        return self._at(low)

    def _at(self, log_gain: float) -> np.ndarray:
        """Solves slow/q² + 2·fast/q³ = gain for each term, by fixed-point iteration."""
        gain = math.exp(log_gain)
        queries = np.sqrt(self.slow / gain) + np.cbrt(2 * self.fast / gain)
        for _ in range(4):
            queries = np.sqrt((self.slow + 2 * self.fast / queries) / gain)
        return np.maximum(queries, self.spent)


def _without(width: float, allowance: float) -> float:
    """Returns what `width` holds in quadrature beside `allowance`."""
    return width * math.sqrt(1 - (allowance / width) ** 2) if width > allowance else 0.0


def _whole(shares: np.ndarray) -> list[int]:
    """Returns whole numbers near `shares`, with the same sum."""
    return np.diff(np.round(np.cumsum(shares)), prepend=0).astype(int).tolist()
