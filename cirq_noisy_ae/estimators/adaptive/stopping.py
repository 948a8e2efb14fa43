"""The stopping rule of `Adaptive(epsilon=…)`: how far ε is, and whether it can be reached.

ε is the half-width wanted for the value, offset + scale·sin²θ. The reach is the half-width in θ
that gives it. The allowance is the systematic uncertainty, which adds to the statistical one in
quadrature. The survival is the paper's p, and the cap is the most that the run may spend.

In the climb, the early rounds in which the depth grows, the rule goes by a rough `Posterior`. Later
it goes by an `Outlook`, a full fit with the depths that it allows, and by a `Design`, the best
split of a budget among circuits.
"""

import math

import attrs

from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.depth_choice import HEISENBERG, Outlook
from cirq_noisy_ae.estimators.adaptive.posterior import Posterior
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference import intervals
from cirq_noisy_ae.inference.design import Design
from cirq_noisy_ae.inference.diagnosis.evidence import ENOUGH_DEPTHS
from cirq_noisy_ae.inference.model import SURVIVAL, THETA

_NEVER = 1e-100  # Stands for an error of 0, which no budget reaches, and is safe to divide by.
_WIDER = 1.25  # A fit's interval over the posterior's, which leans on its prior for the decay.
_ENDLESS = 1e4  # A budget that stands for no limit, over the cost at the quantum Cramér-Rao bound.
# A round aims at the variance that ε needs, divided by a margin. The first applies if another
# round would have no fixed cost, and the second if there can be no other round.
_MARGIN, _LAST_MARGIN = 1.03, 1.3
_EARLY = 2000  # Up to this many queries, `_held_by_the_prior` does not end a run.


@attrs.frozen
class Goal:
    """A half-width `epsilon` for the value, or a `relative` one, within what is `allowed`."""

    run: Run
    epsilon: float
    allowed: Allowed
    relative: bool = False

    def half_width_at(self, theta: float) -> float:
        """Returns the half-width that the value is to have, if this is its angle."""
        return self.epsilon * (max(abs(self._value(theta)), _NEVER) if self.relative else 1)

    def reached(self) -> bool:
        """Returns whether the interval is narrow enough."""
        return self._excess() <= 1

    def to_climb(self, posterior: Posterior, *, last: bool) -> int:
        """Returns the queries that ε still takes without noise, with a margin if `last`; 0 if none.

        The error falls as 1/queries. A full fit is slow, so the posterior serves until ε is near.
        """
        reach, spent = self._reach(posterior.mean), self.run.counts.queries
        excess = _WIDER * intervals.z_score(self.run.confidence) * posterior.error / reach
        if excess < _WIDER * 1.1:
            if self.reached():
                return 0
            excess = min(self._excess(), 1.5)
        return math.ceil(spent * max(excess * (1.6 if last else 1) - 1, 0.15))

    def beyond(self, posterior: Posterior) -> bool:
        """Returns whether a climb has gone on long enough, given that it cannot reach ε."""
        reach, counts = self._reach(posterior.mean), self.run.counts
        allowed, queries = self.allowed, HEISENBERG * intervals.z_score(self.run.confidence) / reach
        passes = allowed.tariff.query * queries > allowed.cap or queries > allowed.budget.queries
        return self._tried() and (passes or counts.rounding >= reach)

    def error_needed(self, outlook: Outlook) -> float:
        """Returns the standard error of θ that reaches ε; next to 0 if no plausible one does."""
        run, analysis = self.run, self.run.analyse()
        reach, model = self._reach(analysis.peaks.best[THETA]), analysis.peaks.likelihood.model
        allowance, most, z = analysis.lasting, math.inf, intervals.z_score(run.confidence)
        if allowance >= reach:
            # The allowance depends on the fitted survival, so more counts may yet shrink it.
            x = analysis.peaks.best.copy()
            x[SURVIVAL] = outlook.greatest_survival
            allowance = math.hypot(
                z * math.hypot(*model.systematics(x).values()), run.counts.rounding
            )
            most = analysis.error / 2
        room = math.sqrt(max(reach**2 - allowance**2, 0))
        return max(min(room / z, most), _NEVER)

    def budget(self, design: Design, error: float, least: float, *, last: bool) -> float:
        """Returns the cost at which `design` reaches `error`, with a margin if `last`."""
        spent = self.allowed.spent
        # The interval is wider than Fisher's information says while counts are few.
        ratio = min(self.run.analyse().error ** 2 / design.variance(0), 2)
        variance = error**2 / max(ratio, 1) / (_LAST_MARGIN if last else self._margin())
        budget = max(0.04 * spent, least) + design.fixed_cost
        if design.variance(0) < variance:
            # Something other than shot noise holds the interval wide, so go by its width.
            budget = max(budget, spent * (min(self._excess(), 1e9) ** 2 - 1))
        for factor in (2, 1.05):
            while design.variance(factor * budget / 1.05) > variance and budget < self.allowed.cap:
                budget *= factor
        return budget

    def out_of_reach(self, outlook: Outlook) -> bool:
        """Returns whether even the best case passes the cap, once the noise is roughly known."""
        if self._may_be_zero():
            return False
        error = self.error_needed(outlook)
        if self.run.counts.queries > _EARLY and self._held_by_the_prior(outlook, error):
            return True
        known = not outlook.climbing and outlook.greatest_best <= 1.3 * outlook.best + 1
        return (known or self._tried()) and (
            outlook.cost(error, at_best=True) > self.allowed.cap
            or self._queries(outlook, error, at_best=True) > self.allowed.budget.queries
        )

    def shortfall(self, outlook: Outlook) -> str:
        """Says why ε was not reached, and what would reach it."""
        error, width, allowed = self.error_needed(outlook), self._half_width(), self.allowed
        opening = f"epsilon = {self.epsilon:g} was not reached: the half-width is {width:.3g}."
        if self._may_be_zero():
            return (
                f"{opening} The value may be 0, and then no budget gives it a relative accuracy. "
                "Raise the budget to look further, or ask for an absolute epsilon."
            )
        if self.relative:
            opening = f"{opening[:-1]}, which is {self._excess() * self.epsilon:.3g} of the value."
        if self.run.counts.rounding >= self._reach(self.run.analyse().peaks.best[THETA]):
            return (
                f"{opening} No budget would reach it, because at this size the simulator works in "
                f"single precision, which may move θ by {self.run.counts.rounding:.1g}. Ask for a "
                "larger epsilon."
            )
        if error == _NEVER:
            return (
                f"{opening} No budget would reach it, because the allowance for model error "
                "alone is wider. Ask for a larger epsilon."
            )
        if self._held_by_the_prior(outlook, error):
            shallow = self.allowed.max_depth + 1 < ENOUGH_DEPTHS
            return (
                f"{opening} No budget would reach it, because "
                + ("so few depths" if shallow else "at this angle the counts")
                + " cannot tell θ from misread shots and other noise. "
                + ("Raise max_depth, or ask" if shallow else "Ask")
                + " for a larger epsilon."
            )
        needed = max(outlook.cost(error), allowed.spent * 1.1 + allowed.tariff.overhead)
        queries = max(self._queries(outlook, error), self.run.counts.queries * 1.1)
        by_cost = allowed.budget.cost < math.inf and queries <= allowed.budget.queries
        name, cap = (
            ("cost", allowed.budget.cost) if by_cost else ("queries", allowed.budget.queries)
        )
        if allowed.rounds_left or needed > allowed.cap or queries > allowed.budget.queries:
            need = allowed.in_words(needed) if by_cost else f"about {queries:.2g} queries"
            return (
                f"{opening} It would need {need}, and the cap is {cap:.2g}. "
                f"Raise {name}, or ask for a larger epsilon."
            )
        return f"{opening} It would need {allowed.in_words(needed)} in all, and more max_rounds."

    def _margin(self) -> float:
        """Returns the margin, which grows with what a near miss would cost in another round."""
        return min(_MARGIN + self.allowed.tariff.overhead / self.allowed.spent, _LAST_MARGIN)

    def _queries(self, outlook: Outlook, error: float, *, at_best: bool = False) -> float:
        """Returns about the queries that `error` takes in all."""
        return outlook.for_queries().cost(error, at_best=at_best)

    def _tried(self) -> bool:
        """Returns whether the run has spent enough to be allowed to give up."""
        return self.allowed.spent > 0.02 * self.allowed.cap or self.run.counts.queries > 100_000

    def _value(self, theta: float) -> float:
        return self.run.counts.offset + self.run.counts.scale * math.sin(theta) ** 2

    def _may_be_zero(self) -> bool:
        """Returns whether a relative accuracy is asked of a value whose interval holds 0."""
        return self.relative and math.prod(map(self._value, self.run.analyse().interval)) <= 0

    def _excess(self) -> float:
        """Returns the half-width over the one that is asked for."""
        analysis = self.run.analyse()
        theta = intervals.estimate(analysis.peaks, analysis.interval) if self.relative else 0.0
        return self._half_width() / self.half_width_at(theta)

    def _reach(self, theta: float) -> float:
        """Returns the half-width in θ that gives the value a half-width of ε."""
        reach, high, wanted = 1e-300, math.pi / 2, self.half_width_at(theta)
        for _ in range(24):
            middle = math.sqrt(reach * high)
            fits = self._half_width((theta - middle, theta + middle)) <= wanted
            reach, high = (middle, high) if fits else (reach, middle)
        return reach

    def _half_width(self, interval: tuple[float, float] | None = None) -> float:
        """Returns the value's half-width for an interval of θ, by default the run's own."""
        low, high = interval or self.run.analyse().interval
        spread = math.sin(min(high, math.pi / 2)) ** 2 - math.sin(max(low, 0)) ** 2
        return abs(self.run.counts.scale) * spread / 2

    def _held_by_the_prior(self, outlook: Outlook, error: float) -> bool:
        """Returns whether no number of shots would tell θ from the noise's parameters so well."""
        if outlook.climbing or outlook.peaks.likelihood.model.exact:
            return False
        endless = _ENDLESS * outlook.cost(max(error, 1e-9))
        readouts = (
            set(self.allowed.readouts) - {"variational"}
            if self.run.basis is None
            else self.allowed.readouts
        )
        return outlook.design(readouts, endless, 0).variance(endless) > (2 * error) ** 2
