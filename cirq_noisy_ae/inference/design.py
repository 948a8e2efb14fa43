"""Which settings to run next: the c-optimal design for θ, with the noise as nuisance parameters.

A setting, or row, is a depth of m Grover iterations and a readout. Its circuit turns the state to
the angle Nθ. The readouts are:

    flag         the paper's ancilla alone, with N = 2m + 1
    variational  the paper's trained basis, with the same N and an unknown phase φ
    echo         a test for all zeros after the last A†, with N = 2m
    reference    the flag with the oracle left out, so N = 1: a control for the noise

A `Belief` is the current fit with a plausible range of θ, and a `Tariff` is the cost model. A peak
is a local maximum of the likelihood. The survival is the paper's p, and the visibility is pᵐ.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from cirq_noisy_ae.inference import intervals
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.model import SURVIVAL, THETA, fisher_matrix
from cirq_noisy_ae.inference.rows import (
    ECHO,
    FLAG,
    KINDS,
    REFERENCE,
    VARIATIONAL,
    Array,
    Rows,
    plain,
    setting,
)
from cirq_noisy_ae.inference.search import Peaks
from cirq_noisy_ae.inference.tariff import Tariff

_MOST_SETTINGS = 6  # Or one for every three parameters, if that is more.
_KNOWN_PHASE = 0.08  # The standard error of φ, in radians, above which it may need measuring.
_MIRROR = 0.5  # The share of θ's plausible range in which a probability must have no extremum.
_HARMLESS = 1e-3  # The part of θ's variance that another peak may add, were it the true one.


def candidates(belief: Belief, deepest: int, readouts: Collection[str]) -> Rows:
    """Returns the settings to choose from, up to the depth `deepest`."""
    depths = np.arange(deepest + 1.0)
    if deepest > 48:
        # Unevenly spaced, so that the angles Nθ are spread for every θ.
        uneven = 1 - 0.65 * (np.arange(32) * 0.6180339887 % 1)
        spread = [np.geomspace(1, deepest, 14) - 1, uneven * deepest, depths[-4:]]
        depths = np.unique(np.round(np.concatenate(spread)))
    kinds = {KINDS[readout] for readout in readouts}
    columns = [plain(depths, FLAG)]
    if belief.likelihood.model.decays:
        # A reference circuit's probability does not oscillate with depth, so a few depths do.
        columns.append(plain(depths[: 0 : -max(len(depths) // 6, 1)], REFERENCE))
    if ECHO in kinds:
        columns.append(plain(depths[1:], ECHO))
    if VARIATIONAL in kinds:
        columns.append(belief.variational(depths))
        if belief.phase_error > _KNOWN_PHASE:
            # The probabilities depend on cos(φ − φ̂), which is flat at φ̂ = φ and steepest π/2
            # away.
            columns.append(columns[-1] + [0, 0, 0, math.pi / 2])
    return belief.likelihood.rows.like(np.vstack(columns))


class Design:
    """The shares of a budget that minimise the variance of θ, counts so far included.

    Attributes:
        cost_a_shot: The cost of one of its shots, averaged by share.
    """

    def __init__(
        self,
        belief: Belief,
        rows: Rows,
        budget: float,
        tariff: Tariff,
        survival_weight: float = 0.0,
        steps: int = 32,
    ) -> None:
        """Solves the design by the multiplicative algorithm.

        Args:
            belief: The current fit.
            rows: The candidate settings.
            budget: The cost to share out.
            tariff: What a setting costs.
            survival_weight: The weight of the visibility's variance beside that of the angle 2Nθ,
                at the greatest depth. A readout on its steepest slope shows nothing of the noise,
                and going deeper needs to know it.
            steps: How often the shares are improved.
        """
        free, longest = belief.likelihood.unknowns(set(rows.kind.tolist())), rows.queries.max()
        prospect = belief.prospect(rows, free, tariff.queries(budget, longest))
        # Near an extremum of its probability, a setting cannot tell θ from its mirror image in that
        # extremum. So it is taken to say nothing of θ.
        ends = belief.x[THETA] + _MIRROR * (np.array([belief.low, belief.high]) - belief.x[THETA])
        halves = [rows.turns * end * 2 / math.pi for end in ends]
        mirrored = (np.floor(halves[0] + 1e-9) != np.floor(halves[1] - 1e-9)) & ~rows.variational
        prospect.scores[:, THETA, :, mirrored] = 0

        self._candidates, self._used = rows, np.arange(len(rows))
        self._prospect, self._tariff = prospect, tariff
        self._costs, self._shares = tariff.of_rows(rows), np.full(len(rows), 1 / len(rows))
        self._goal = np.eye(len(free), 1)
        if survival_weight and SURVIVAL in free:
            weight = math.sqrt(survival_weight) * rows.depth.max() / (2 * longest)
            self._goal = np.eye(len(free), 2) * [1, weight]
        most = max(_MOST_SETTINGS, len(free) // 3)
        for step in range(steps):
            self._improve(budget)
            # The algorithm is slow to choose between near-equal settings, so drop the smallest
            # shares, a few at a time.
            if step >= 9 and len(self._shares) > most:
                self._keep(max(int(0.82 * len(self._shares)), most))
        if tariff.setting:
            self._drop_what_does_not_pay(budget)
        self.cost_a_shot = float(self._shares @ self._costs)

    @property
    def rows(self) -> Rows:
        """The settings that it uses."""
        return self._candidates.like(self._candidates.columns[self._used])

    @property
    def fixed_cost(self) -> float:
        """What the round and its settings cost, whatever their shots."""
        return self._tariff.round + self._tariff.setting * len(self._shares)

    def variance(self, budget: float) -> float:
        """Returns the variance of θ once `budget` is spent in these shares."""
        return float(self._outcome(self._on_shots(budget))[0][:, THETA, THETA].mean())

    def mean_shots(self, budget: float) -> Array:
        """Returns the shots of each of `rows` that `budget` buys, not rounded."""
        return self._shares * self._on_shots(budget) / self._costs

    def shots(self, budget: float) -> dict[Setting, int]:
        """Returns whole numbers of shots that cost at most `budget`."""
        shares, budget = np.where(self._shares > 0.003, self._shares, 0), self._on_shots(budget)
        order = np.argsort(shares, kind="stable")
        plan = {}
        # The smallest share goes first, so that what rounding leaves moves to the larger ones.
        for place, index in enumerate(order):
            affordable = budget / self._costs[index]
            shots = min(
                round(affordable * shares[index] / shares[order[place:]].sum()), int(affordable)
            )
            if shots > 0:
                plan[setting(self._candidates.columns[self._used[index]])] = shots
                budget -= shots * self._costs[index]
        return plan

    def _on_shots(self, budget: float) -> float:
        return max(budget - self.fixed_cost, 0)

    def _outcome(self, budget: float) -> tuple[Array, Array]:
        """Returns the covariance after `budget`, and each row's effective shots per added shot."""
        effective, marginal = self._prospect.effective_shots(budget * self._shares / self._costs)
        information = self._prospect.known + fisher_matrix(self._prospect.scores, effective)
        return intervals.invert(information), marginal

    def _improve(self, budget: float) -> None:
        """Multiplies each share by a power of the variance that more of it would remove."""
        scores, (covariance, marginal) = self._prospect.scores, self._outcome(budget)
        responses = (covariance @ self._goal).swapaxes(1, 2)
        gains = (responses @ scores.reshape(*scores.shape[:2], -1)) ** 2
        gains = gains.reshape(-1, len(self._shares)).sum(axis=0) / self._costs * marginal + 1e-300
        self._shares = self._shares * (gains / gains.max()) ** 0.7
        self._shares /= self._shares.sum()

    def _keep(self, number: int) -> None:
        """Drops all but so many settings, those with the largest shares."""
        kept = np.argsort(-self._shares, kind="stable")[:number]
        self._used, self._costs = self._used[kept], self._costs[kept]
        self._prospect = self._prospect.of(kept)
        self._shares = self._shares[kept] / self._shares[kept].sum()

    def _drop_what_does_not_pay(self, budget: float) -> None:
        """Drops the smallest settings one by one, and keeps the number with the least variance."""
        best = self.variance(budget), dict(vars(self))
        while len(self._shares) > 1:
            self._keep(len(self._shares) - 1)
            for _ in range(3):
                self._improve(max(self._on_shots(budget), self._costs.min()))
            if (variance := self.variance(budget)) <= best[0]:
                best = variance, dict(vars(self))
        vars(self).update(best[1])


def refutation(
    peaks: Peaks, belief: Belief, deepest: int, error: float, budget: float, tariff: Tariff
) -> dict[Setting, int]:
    """Returns shots, within `budget`, that tell the best peak from unlikely ones far from it.

    A `Design` looks only around the best peak, and would not rule out such a rival. A rival at a
    distance Δ in θ, whose deviance is greater by D, adds exp(−D/2)·Δ² to the mean squared error.
    These shots aim to raise D until that is at most `_HARMLESS`·error², where `error` is the
    standard error that the run expects to reach.
    """
    likelihood, plan = peaks.likelihood, Counter[Setting]()
    distances = np.abs(peaks.points[:, THETA] - peaks.best[THETA]) + 1e-300
    # How much each peak's D must still grow.
    lacking = 4 * np.log(distances / error) - 2 * math.log(_HARMLESS)
    lacking -= peaks.deviances - peaks.deviances[0]
    outside = (peaks.points[:, THETA] < belief.low) | (peaks.points[:, THETA] > belief.high)
    rivals = np.flatnonzero(outside & (lacking > 0))
    if not len(rivals):
        return plan
    rows = candidates(belief, deepest, ["echo"] * (ECHO in likelihood.rows.kind))
    best, *others = np.maximum(likelihood.model.evaluate(rows, peaks.points[[0, *rivals]])[0], 0)
    # A shot adds about 8 times the Bhattacharyya distance to the wrong peak's deviance.
    gains = -8 * np.log(np.clip(np.sqrt(best * others).sum(axis=1), 0.5, 1 - 1e-12))
    lacking, costs = lacking[rivals], tariff.of_rows(rows)
    for _ in rivals:
        worst, budget = lacking.argmax(), budget - tariff.setting
        row = (gains[worst] / costs).argmax()
        shots = min(math.ceil(lacking[worst] / gains[worst, row]), int(budget / costs[row]))
        if shots <= 0:
            break
        plan[setting(rows.columns[row])] += shots
        budget -= shots * costs[row]
        lacking -= shots * gains[:, row]
    return plan


def better_readouts(belief: Belief, depths: Sequence[int], shots: Sequence[int]) -> list[Setting]:
    """Returns for each depth the paper's readout, or the flag's where that leaves less variance.

    The search is greedy, and switches one depth at a time. It starts once from each readout at all
    depths.
    """
    schedule, likelihood = np.array(depths, dtype=float), belief.likelihood
    rows = likelihood.rows.like(np.vstack([belief.variational(schedule), plain(schedule, FLAG)]))
    prospect = belief.prospect(rows, likelihood.unknowns({FLAG, VARIATIONAL}))
    each = np.einsum("kaor,kbor->krab", prospect.scores, prospect.scores)
    each *= prospect.effective_shots(np.tile(shots, 2).astype(float))[0][:, None, None]
    each = each.reshape(len(each), 2, len(depths), *each.shape[2:])
    base, swap = prospect.known + each[:, 0].sum(axis=1), each[:, 1] - each[:, 0]

    def descend(flags: Array) -> tuple[float, Array]:
        while True:
            trials = np.vstack([flags, np.abs(flags - np.eye(len(flags)))])
            totals = base + np.einsum("tj,kjab->tkab", trials, swap)
            variances = intervals.invert(totals)[..., 0, 0].mean(axis=1)
            # Near a tie, the paper's readout stays.
            variances *= 1 + 0.002 * trials.sum(axis=1)
            if variances.argmin() == 0:
                return float(variances[0]), flags
            flags = trials[variances.argmin()]

    starts = (np.zeros(len(depths)), np.ones(len(depths)))
    _, flags = min(map(descend, starts), key=lambda found: found[0])
    return [setting(rows.columns[int(flag) * len(depths) + j]) for j, flag in enumerate(flags)]
