"""The climb: the first phase of `Adaptive`, in which the depth grows as θ becomes known.

Each round is a ladder, a schedule of a few shots at each of several lengths, its rungs. A circuit's
length N is its number of queries. An odd N measures the flag qubit, and an even N is a Loschmidt
echo. σ is the posterior's standard deviation of θ. γ = −ln p is the decay rate, where p is the
chance that an iteration adds no noise. Rivals are values of θ that are drawn from the posterior.

The climb ends once noise or a limit, and no longer σ, holds the depth back. `Allowed` holds the
limits and the costs, and `Goal` the half-width that the user asked for, if any.
"""

import math
from collections import Counter

import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators import ladder, noise_checks
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.posterior import GOLDEN, Posterior
from cirq_noisy_ae.estimators.adaptive.stopping import Goal
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.model_choice import first_choice

GROWTH = 1.5  # What a round multiplies the spending by, unless jobs or circuits have a price.
_REACH = 0.5  # A round's shortest circuit has N ≈ this/σ.
_SPENT_A_REACH = 5  # Without noise, all queries so far come to about this times that N.
_LOW_RATE = 0.35  # The quantile of γ that the climb counts on.
_BEST_LENGTH = 1.5  # The best N is c/γ, with c = 1 for one qubit and 2 for many.
_SHOTS_A_ROUND = 10
_RIVALS = 36  # How many values of θ stand for the posterior.
_FIRST, _SECOND = np.triu_indices(_RIVALS, 1)
# A rung may move this far, to where it tells the rivals apart best.
_SHIFTS = 1.12 - 0.27 * (np.arange(10) * GOLDEN % 1)


class Climb:
    """Chooses short ladders from a posterior, which follows the counts of a run."""

    def __init__(self, run: Run, allowed: Allowed, goal: Goal | None) -> None:
        self._run, self._allowed, self._goal, self._seen = run, allowed, goal, 0
        deepest = allowed.tariff.queries(allowed.cap, 2 * allowed.max_depth + 1)
        decays = first_choice(run.counts, run.model).decays
        self._posterior = Posterior(run.counts, deepest * decays)

    @property
    def posterior(self) -> Posterior:
        """What all counts so far say."""
        if new := self._run.counts.tallies[self._seen :]:
            self._posterior.update(new)
            self._seen += len(new)
        return self._posterior

    def goes_on(self) -> bool:
        """Returns whether the noise is the paper's or none, and σ still limits the depth."""
        if noise_checks.real_noise(self._run):
            misread = any(wrong for wrong, _ in evidence.calibration(self._run.counts))
            if misread or self._run.counts.coherent_error or self.posterior.rate(_LOW_RATE):
                return False
        if self._goal and self._goal.beyond(self.posterior):
            return False
        shortest, fees = max(_REACH / self.posterior.error, 1), self._allowed.fees
        # Rounds of a few shots do not pay if the fees for a job and its circuits outweigh those
        # shots.
        return shortest < self._longest() and fees.overhead <= _SHOTS_A_ROUND * fees.of(shortest)

    def send(self) -> bool:
        """Sends the next few shots, and returns whether there may be another round."""
        allowed, spent = self._allowed, self._run.counts.queries
        rounds = allowed.rounds_planned
        # The ladders are laid out in queries, so the budget that is left is turned into queries.
        shortest = max(_REACH / self.posterior.error, 1)
        # The horizon is all the queries that the run still expects to spend.
        horizon = int(allowed.tariff.queries(allowed.left, shortest))
        if self._goal:
            horizon = min(horizon, self._goal.to_climb(self.posterior, last=rounds == 1))
        if not horizon:
            return False
        progress.report("Estimating", spent, spent + horizon)
        shots = self._shots(int(self._budget(horizon, rounds)), horizon)
        return allowed.send(Job(setting, each, purpose="ladder") for setting, each in shots.items())

    def _budget(self, left: int, rounds: int) -> float:
        """Returns this round's share of `left`, so that the spending grows geometrically."""
        spent = self._run.counts.queries
        # Where θ is less well known than the spending suggests, a cheaper round catches up.
        worth = min(max(_SPENT_A_REACH * _REACH / self.posterior.error, spent / 5), spent)
        growth = 1 + left / worth
        rounds = min(max(round(math.log(growth, GROWTH)), 1), rounds)
        return left if rounds == 1 else min(max(worth * (growth ** (1 / rounds) - 1), 4), left)

    def _shots(self, budget: int, left: int) -> dict[Setting, int]:
        """Returns a ladder of about `budget`, with each rung where it separates θ's rivals best.

        Let two rivals give an outcome the chances a and b. After n shots, the chance of confusing
        them is about Bⁿ, where B = √(ab) + √((1 − a)(1 − b)) is the Bhattacharyya coefficient. Each
        rung in turn minimises the sum over pairs of that chance times their squared distance.
        """
        posterior = self.posterior
        longest = 2 * self._allowed.runnable(int(min(self._longest(), 1.2 * budget)) // 2) + 1
        lengths, shots = ladder.tapered(budget, _REACH / posterior.error, longest)
        thetas, weights = posterior.rivals(_RIVALS)
        losses = ((thetas[_FIRST] - thetas[_SECOND]) / posterior.error) ** 2
        plan: Counter[Setting] = Counter()
        last = budget == left
        for rung, each in enumerate(shots):
            aim = lengths[rung] * (left / (lengths[rung:] @ shots[rung:]) if last else 1)
            most = min(longest, left // each)
            if not most:
                continue
            tried = np.clip(np.round(_SHIFTS * min(aim, most / _SHIFTS.max())), 1, most)
            tried = np.unique(tried if self._allowed.echo else tried - (tried + 1) % 2)
            chances = np.clip(posterior.chances(thetas, weights, tried), 0, 1)
            angles = np.arccos(np.sqrt(chances)).astype(np.float32)
            overlaps = np.abs(np.cos(angles[:, _FIRST] - angles[:, _SECOND])) ** np.float32(each)
            best = np.argmin(overlaps @ losses)
            losses *= overlaps[best]
            plan[ladder.setting(int(tried[best]))] += each
            left -= int(tried[best]) * each
        return plan + ladder.remainder(left * (last or not plan), longest)

    def _longest(self) -> float:
        rate = self.posterior.rate(_LOW_RATE)
        return min(_BEST_LENGTH / rate if rate else math.inf, 2 * self._allowed.max_depth + 1)
