"""The later rounds of `Adaptive`, each of many shots that are placed by an optimal design.

A design is the split of a round's budget among settings (depths and readouts) that minimises the
variance of θ. It rests on an `Outlook`: the present fit, the depths that it allows, and the costs
(`tariff`). A run is climbing while θ is too uncertain for the best depth, which would confuse it
with an alias, another θ with the same chances. A rung is one step to a greater depth.

The horizon is all that the run still expects to spend. The survival is the paper's p, and a basis
is its C0 and C1. `Goal` is the half-width that the user asked for, if any.
"""

import math
from collections import Counter

import attrs

from cirq_noisy_ae import progress
from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.estimators.adaptive import basis_choice, opening
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.depth_choice import Outlook
from cirq_noisy_ae.estimators.adaptive.stopping import Goal
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.design import Design, refutation
from cirq_noisy_ae.inference.diagnosis import evidence

GROWTH = 6  # The most that a round at the best depth spends, in units of all rounds before it.
_CLIMB_GROWTH = 0.8  # The least that a step to a greater depth spends, in the same units.
_RIVALS = 0.2  # The most of a round that goes to ruling out other maxima of the likelihood.
# The weight of the survival in a design: high while the best depth is unknown, and then low.
_WHILE_CLIMBING, _ONCE_SETTLED = 0.5, 0.02


class Designer:
    """Sends rounds that are chosen from a fit of the counts so far."""

    def __init__(self, run: Run, allowed: Allowed, goal: Goal | None) -> None:
        self._run, self._allowed, self._goal = run, allowed, goal
        self._may_train = "variational" in allowed.readouts

    def outlook(self) -> Outlook:
        """Returns the fit, with the depths that it calls for and that the device can run."""
        peaks = self._run.analyse().peaks if self._goal else self._run.fit()
        outlook = Outlook.of(peaks, self._allowed.tariff, self._allowed.max_depth)
        systematic = math.hypot(*peaks.likelihood.model.systematics(peaks.best).values())
        if outlook.belief.error < systematic / 2:
            # Deeper circuits would only narrow what is already the smaller part of the interval.
            outlook = outlook.up_to(
                max(int(peaks.likelihood.rows.depth.max()), opening.FIRST_DEPTH)
            )
        if (runnable := self._allowed.runnable(outlook.deepest)) < outlook.deepest:
            outlook = outlook.up_to(runnable)
        return outlook

    def send(self, outlook: Outlook) -> bool:
        """Sends the next round, and returns whether there may be another."""
        run, allowed, goal, before = self._run, self._allowed, self._goal, self._allowed.spent
        error = goal.error_needed(outlook) if goal else 0.0
        horizon = allowed.left_at(2 * outlook.best + 1)
        if goal:
            horizon = min(horizon, max(outlook.cost(error) - before, 1) + outlook.tariff.overhead)
        progress.report("Estimating", before, before + horizon)
        self._train(outlook, horizon)
        outlook = attrs.evolve(outlook, tariff=allowed.tariff)
        horizon -= allowed.spent - before
        if not (left := allowed.left_at(2 * min(outlook.best, outlook.deepest) + 1)):
            return False
        readouts = set(allowed.readouts)
        if not (run.basis and outlook.peaks.likelihood.rows.has_basis):
            readouts.discard("variational")
            phase = basis_choice.phase_jobs(run.basis, outlook, horizon) if run.basis else []
            if phase and allowed.rounds_planned > 1:
                return allowed.send(phase)

        budget, survival_weight = self._pace(outlook, horizon)
        budget = max(budget, allowed.worth_a_round(2 * outlook.deepest + 1))
        if allowed.rounds_planned == 1 or (not goal and left < 2 * budget):
            # The last round: little is left to choose, so the survival matters less.
            budget, survival_weight = max(horizon, budget), survival_weight * 0.3
        budget = planned = min(budget, left)
        design = outlook.design(readouts, budget, survival_weight)
        if goal:
            budget = min(self._enough(goal, design, error, planned), left)
            if budget < planned / 2:
                design = outlook.design(readouts, budget, survival_weight)
                budget = min(self._enough(goal, design, error, planned), left)
        purpose = "ladder" if outlook.climbing and budget < horizon / 3 else "estimate"
        calibration = self._more_calibration(design, budget)
        shots = self._shots(outlook, design, budget - allowed.of_calibration(calibration), horizon)
        jobs = [allowed.job(*each, purpose) for each in shots.items()]
        jobs += noise_checks.calibration(calibration)
        return allowed.send(jobs, use_up=budget >= left) and budget < left

    def _more_calibration(self, design: Design, budget: float) -> int:
        """Returns the shots to add to each readout calibration circuit, if shots have a price."""
        allowed, total = self._allowed, self._allowed.spent + budget
        if not (allowed.calibration_shot and noise_checks.real_noise(self._run)):
            return 0
        shots = design.mean_shots(budget)
        shallow = shots @ (design.rows.depth == 0) > shots.sum() / 2
        free = noise_checks.calibration_shots(total)
        due = opening.calibration_for(free, total, allowed.calibration_shot, shallow=shallow)
        more = due - sum(self._run.counts.outcomes(Setting(0, "prepare0")))
        affordable = (budget / 3 - allowed.of_calibration(1)) / (2 * allowed.calibration_shot)
        return int(max(min(more, affordable), 0)) if more > due / 2 else 0

    def _shots(
        self, outlook: Outlook, design: Design, budget: float, horizon: float
    ) -> Counter[Setting]:
        """Returns a round's shots: those that rule out other peaks, and the design's."""
        spent, tariff, belief = self._allowed.spent, outlook.tariff, outlook.belief
        final = belief.error * math.sqrt(spent / (spent + max(horizon, 0)))
        shots = Counter(
            refutation(outlook.peaks, belief, outlook.deepest, final, _RIVALS * budget, tariff)
        )
        rest = budget - sum(tariff.setting + n * tariff.of(s.queries) for s, n in shots.items())
        shots.update(design.shots(rest) or {Setting(0): int(max(rest - tariff.round, not shots))})
        return shots

    def _pace(self, outlook: Outlook, horizon: float) -> tuple[float, float]:
        """Returns the next round's budget, and how much it should care for the survival."""
        # With few rounds left, each must multiply the spending by more.
        rounds, spent = self._allowed.rounds_planned, self._allowed.spent
        forced = spent * ((1 + horizon / spent) ** (1 / rounds) - 1)
        if not outlook.climbing:
            return max(GROWTH * spent, forced), _ONCE_SETTLED
        # The smaller the final error is to be, the more harm a rare alias does. So a rung's shots
        # grow with the logarithm of the horizon.
        rung = opening.RUNG_SHOTS * outlook.tariff.of(2.0 * outlook.deepest + 1)
        rung *= 1 + 0.22 * math.log2(max(horizon / rung, 1))
        ample = min(opening.LADDER_SHARE * horizon, 10 * rung)
        return max(rung, ample, _CLIMB_GROWTH * spent, forced), _WHILE_CLIMBING

    def _train(self, outlook: Outlook, horizon: float) -> None:
        """Decides once whether to train a basis, as soon as θ and the noise are roughly known."""
        run, likelihood = self._run, outlook.peaks.likelihood
        # Variational counts from a journal are of a basis that a new one would not match.
        wanted = self._may_train and run.basis is None and not likelihood.rows.has_basis
        wanted &= self._allowed.rounds_planned >= 3 and not evidence.too_few_depths(likelihood)
        if wanted and (outlook.nearly_there or not outlook.climbing):
            self._may_train = False
            run.basis = basis_choice.train_if_it_pays(self._allowed, outlook, horizon)

    def _enough(self, goal: Goal, design: Design, error: float, planned: float) -> float:
        """Returns the budget that reaches `error` if that is in sight, and else the one planned."""
        last, least = self._allowed.rounds_planned == 1, design.cost_a_shot * opening.RUNG_SHOTS
        budget = goal.budget(design, error, least / 2, last=last)
        return budget if budget < 1.5 * planned + design.fixed_cost or last else planned
