"""The search for a quantile of a variable X, and the tail mean (CVaR) that follows it.

Each threshold x is a sequential test of P(X > x) against 1 − level. A *look* gives the threshold
more queries, and then reads its interval. A threshold is open while that interval holds 1 − level.
A place is an index into X's sorted values, and the tail is the probability beyond the quantile.

Each threshold, and the mean, is an amplitude estimate of its own, called a part. `PartRuns` runs
them under one budget, the cap. While the quantile is uncertain, the tail mean taken from it may be
too high. That is the bias, and `TailRule.bias_bound` bounds it.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable

import attrs

from cirq_noisy_ae.estimators.adaptive.method import Adaptive
from cirq_noisy_ae.estimators.iterative import Iterative
from cirq_noisy_ae.estimators.methods import Method
from cirq_noisy_ae.estimators.parts.part_runs import PartRuns
from cirq_noisy_ae.estimators.parts.relative_error import reach_epsilon
from cirq_noisy_ae.estimators.parts.splitting import noise_limited_share
from cirq_noisy_ae.inference.intervals import z_score
from cirq_noisy_ae.results.combined.rules import ErrorBudget
from cirq_noisy_ae.results.combined.tail_rule import MEAN, MOST_LOOKS, TailRule

RESOLUTION = 1e-3
"""With no budget, a threshold is given up as a tie once it is known to this share of the tail."""

SEARCH_SHARE = 0.25
"""The share of a tail mean's budget that its search takes, unless a large bias is left."""

_GROWTH, _QUEUED_GROWTH = 4, 10  # What a look multiplies a threshold's spending by.
_PATIENCE = 30  # A threshold waits its turn once it has cost this many times all the others.
_SYSTEMATIC_SHARE = 0.97  # More shots are of no use once model error is this share of an interval.
_MOST_SHARE = 0.75  # The search's share while the bias outweighs the mean's own error.


def collect(runs: PartRuns) -> None:
    """Estimates a quantile or a tail mean."""
    rule = runs.quantity.rule
    assert isinstance(rule, TailRule)
    reach_epsilon(runs, functools.partial(_collect, runs, rule, _Search(runs, rule)))


def _collect(runs: PartRuns, rule: TailRule, search: "_Search") -> None:
    cap, epsilon = runs.cap or math.inf, runs.epsilon
    if not rule.mean:
        search.go(cap, lambda: runs.joined().half_width <= (epsilon or 0))
    else:
        search.go(SEARCH_SHARE * cap, functools.partial(_has_had_its_share, runs, rule))
        search.go(_MOST_SHARE * cap, functools.partial(_bias_is_the_lesser, runs, rule))
        # The mean from the greatest value is that value, and takes no query.
        if (place := rule.start(runs.results)) < len(rule.values) - 1:
            method, name = runs.method, rule.name(place, MEAN)
            if epsilon and isinstance(method, Adaptive | Iterative):
                room = max(epsilon - rule.bias_bound(runs.results, place) / 2, epsilon / 4)
                method = attrs.evolve(method, epsilon=room)
            if isinstance(method, Adaptive):
                left = int(cap) - runs.total
                method = attrs.evolve(method, **runs.budget(max(runs.spent(name) + left, 1)))
            runs.collect({name: method})
    if epsilon and (width := runs.joined().half_width) > epsilon:
        low, high = (rule.values[place] for place in rule.open_places(runs.results))
        why = (
            f" From x = {low:.15g} to below {high:.15g}, P(X ≤ x) is too near {rule.level:.15g} "
            f"to tell, and may equal it. Move the level a little, or raise {runs.budget_name}."
        )
        runs.warnings.append(
            f"epsilon = {epsilon:g} was not reached: the half-width is {width:.3g}."
            + why * (low < high)
        )


def _has_had_its_share(runs: PartRuns, rule: TailRule) -> bool:
    """Says whether the bias is slight, or the search has taken its share of what ε costs."""
    if runs.epsilon and 0 < _mean_half_width(runs, rule, runs.total / SEARCH_SHARE) <= runs.epsilon:
        return True
    # The step up to the greatest value counts here: if the quantile is there, no mean need run.
    bias = rule.bias_bound(runs.results, rule.likeliest(runs.results), to_top=True)
    return bias <= _wanted(runs, rule) / 5


def _bias_is_the_lesser(runs: PartRuns, rule: TailRule) -> bool:
    """Says whether the bias is within the full width that is wanted of the mean's interval."""
    return rule.bias_bound(runs.results, rule.start(runs.results)) <= 2 * _wanted(runs, rule)


def _wanted(runs: PartRuns, rule: TailRule) -> float:
    """Returns the half-width to judge the bias against: ε/2, or what the whole cap would buy."""
    return runs.epsilon / 2 if runs.epsilon else _mean_half_width(runs, rule, runs.cap or 0)


def _mean_half_width(runs: PartRuns, rule: TailRule, queries: float) -> float:
    """Returns about what `queries` buy of the mean, or 0 while nothing says."""
    if not (queries and runs.results):
        return 0.0
    known = runs.results[name := max(runs.results, key=runs.spent)]
    step, limited = runs.spent(name) / queries, noise_limited_share(known)
    error = known.shot_error * math.sqrt(limited * step + (1 - limited) * step**2)
    # The mean is x + (top − x)·a/tail, where top is X's greatest value and a = sin²θ. Its slope in
    # θ is about 2·(top − x)·√a/tail. Here a is at most the tail, and is taken as a quarter of it.
    slope = (rule.values[-1] - rule.values[rule.start(runs.results)]) / math.sqrt(1 - rule.level)
    return slope * z_score(runs.confidence) * error


@attrs.define
class _Search:
    """A bisection that looks at a threshold with ever more queries, until its side is clear.

    A threshold that stays open is set aside while the range is narrowed from both ends, so a tie
    cannot take the budget that its neighbours need.
    """

    runs: PartRuns
    rule: TailRule
    _looks: Counter[int] = attrs.field(init=False, factory=Counter)
    _finished: set[int] = attrs.field(init=False, factory=set)

    def go(self, budget: float, enough: Callable[[], bool]) -> None:
        """Searches until the quantile is pinned, it is `enough`, or `budget` is spent."""
        runs, rule, latest = self.runs, self.rule, -1
        while True:
            low, high = rule.open_places(runs.results)
            left = budget - runs.total
            if low == high or left < 1 or enough():
                return
            undecided = [place for place in rule.thresholds(runs.results) if low <= place < high]
            waiting = sorted(set(undecided) - self._finished, key=self._spent)
            if latest in waiting and self._next_total(latest) <= self._patience(latest, left):
                place, most = latest, left
            elif (fresh := self._fresh(low, high, undecided)) is not None:
                place, most = fresh, left / ((high - low).bit_length() + 1)
            elif waiting and left / len(waiting) > self._spent(waiting[0]) / 4:
                place, most = waiting[0], left / len(waiting)
            else:
                return
            self._look(latest := place, max(most, 1, min(runs.overhead(1), left)))
            if rule.name(place) not in runs.results:  # What is left pays for no round.
                return

    def _patience(self, place: int, left: float) -> float:
        """Returns what a threshold may spend before the untried ones have their turn."""
        others = max(self.runs.total - self._spent(place), self._first_total())
        return min(left / 4, _PATIENCE * others)

    def _fresh(self, low: int, high: int, undecided: list[int]) -> int | None:
        """Returns the middle of the wider stretch of untried thresholds at an end of the range."""
        ends = [(low, undecided[0]), (undecided[-1] + 1, high)] if undecided else [(low, high)]
        first, last = max(ends, key=lambda end: self.rule.values[end[1]] - self.rule.values[end[0]])
        if first == last or len(self.runs.results) >= self.rule.most_thresholds:
            return None
        return (first + last) // 2

    def _look(self, place: int, most: float) -> None:
        """Spends on one threshold, at most `most` if the method has a budget."""
        runs, name = self.runs, self.rule.name(place)
        went_on = runs.collect({name: self._method(place, most)})
        self._looks[place] += 1
        if (part := runs.results.get(name)) is None:
            return
        low, high = part.value_interval
        unbounded = not isinstance(runs.method, Adaptive) or not (
            runs.method.queries or runs.method.cost
        )
        if (
            not (went_on and (runs.staged or isinstance(runs.method, Iterative)))
            or self._looks[place] == MOST_LOOKS
            or (unbounded and high - low <= 2 * RESOLUTION * self._tail)
            or ErrorBudget.of(part).irreducible.sum() > _SYSTEMATIC_SHARE * (high - low)
        ):
            self._finished.add(place)

    def _method(self, place: int, most: float) -> Method:
        runs, method = self.runs, self.runs.method
        if isinstance(method, Iterative):
            return attrs.evolve(method, epsilon=self._tail / _GROWTH ** self._looks[place])
        if not isinstance(method, Adaptive):
            return method
        if not runs.staged:
            epsilon = method.epsilon and 10 * RESOLUTION * self._tail
            return attrs.evolve(method, **runs.budget(int(most)), epsilon=epsilon)
        total = int(min(self._next_total(place), self._spent(place) + most))
        main = runs.epsilon is None and total > (runs.cap or 0) / 16
        return runs.up_to(self.rule.name(place), total, main=main)

    def _next_total(self, place: int) -> float:
        if self._spent(place):
            return self._spent(place) * (_QUEUED_GROWTH if self.runs.queued else _GROWTH)
        return self._first_total()

    def _first_total(self) -> float:
        # About the queries that tell θ = √tail from 0. Where each look waits in a queue, a larger
        # first one saves waits.
        first = 60 / math.sqrt(self._tail) * (_QUEUED_GROWTH if self.runs.queued else 1)
        return max(
            first, 2 * self.runs.overhead(1), (self.runs.cap or 0) / _GROWTH ** (MOST_LOOKS - 1)
        )

    def _spent(self, place: int) -> int:
        return self.runs.spent(self.rule.name(place))

    @property
    def _tail(self) -> float:
        return min(self.rule.level, 1 - self.rule.level)
