"""What `Adaptive` makes of a fit: how deep it may go, how deep pays, and what an error would cost.

The depth m is the number of Grover iterations, and N = 2m + 1. The survival is the paper's p, and
the visibility is pᵐ. An alias is another θ that gives the same chances, and a depth is safe if the
plausible range of θ holds none. The climb is the phase of a run in which the safe depth is still
well below the best one. A design is the split of a budget among circuits that minimises the
variance of θ. Plain sampling is running A alone, with no amplification.
"""

import math
from collections.abc import Collection

import attrs

from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.inference import intervals, theory
from cirq_noisy_ae.inference.analysis import Analysis
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.design import Design, candidates
from cirq_noisy_ae.inference.model import STRAYS, SURVIVAL, THETA
from cirq_noisy_ae.inference.rows import FLAG, row
from cirq_noisy_ae.inference.search import Peaks
from cirq_noisy_ae.inference.tariff import Tariff

# θ is taken to lie within this many standard errors, when depths with aliases are ruled out.
_SAFETY = 3.0
_REACH = 1.5  # The most that Nθ may vary over that range.
_NEARLY = 0.15  # The part of `greatest_best` from which the climb's end is in sight.
_LEAST_SHOTS = 8  # A depth is affordable if a round can pay for this many shots of it.
_MOST_VISIBILITY = 0.9  # The most that a step to a greater depth counts on.

HEISENBERG = 3.2
"""Without noise, the standard error that a fit reports is about this over the queries."""

PAYING_GAIN = 1.5
"""Amplifying pays where plain sampling's error is at least this many times as large."""


@attrs.frozen(eq=False)
class Outlook:
    """A fit, with the depths that it calls for.

    Attributes:
        peaks: The maxima of the likelihood.
        belief: The fitted parameters, with the plausible range of θ.
        tariff: What a shot, a query, a distinct circuit and a round cost.
        safe: The greatest depth at which the plausible range of θ has no alias.
        best: The depth with the most information for its cost, at the fitted survival.
        greatest_survival: An upper bound on the survival.
        greatest_best: The best depth at that survival.
    """

    peaks: Peaks
    belief: Belief
    tariff: Tariff
    safe: int
    best: int
    greatest_survival: float
    greatest_best: int

    @classmethod
    def of(cls, peaks: Peaks, tariff: Tariff, limit: int) -> "Outlook":
        """Reads a fit, for depths up to `limit`."""
        belief, rows = Belief.of(peaks, _SAFETY), peaks.likelihood.rows
        # The curve sin²Nθ repeats after π/N, and two readouts in quadrature fix θ within that.
        reach = _REACH / max(belief.high - belief.low, 1e-300)
        safe = min(int(max(reach - 1, 0) / 2), 4 * int(rows.turns.max() // 2) + 3, limit)
        greatest = survival = float(belief.x[SURVIVAL])
        if SURVIVAL in peaks.likelihood.free:
            greatest += 1.5 * math.sqrt(intervals.covariances(peaks, peaks.best[None])[0, 1, 1])
        greatest = min(greatest, 1.0)
        best, greatest_best = (
            theory.cheapest_depth(each, rows.qubits or 1, tariff.of)
            for each in (survival, greatest)
        )
        return cls(
            peaks, belief, tariff, safe, min(best, limit), greatest, min(greatest_best, limit)
        )

    def up_to(self, limit: int) -> "Outlook":
        """Returns the same outlook for depths up to a lower `limit`."""
        safe, best, greatest = (min(m, limit) for m in (self.safe, self.best, self.greatest_best))
        return attrs.evolve(self, safe=safe, best=best, greatest_best=greatest)

    def for_queries(self) -> "Outlook":
        """Returns the outlook with costs counted in queries, at depths that are no greater."""
        qubits = self.peaks.likelihood.rows.qubits or 1
        return attrs.evolve(
            self,
            tariff=Tariff(),
            best=min(theory.best_depth(self.belief.x[SURVIVAL], qubits), self.best),
            greatest_best=min(
                theory.best_depth(self.greatest_survival, qubits), self.greatest_best
            ),
        )

    @property
    def climbing(self) -> bool:
        """Whether a depth that may pay much better is not safe yet."""
        return self.safe < 0.75 * self.greatest_best

    @property
    def nearly_there(self) -> bool:
        """Whether the climb's end is in sight, at an angle whose size is known."""
        theta = self.belief.x[THETA]
        near = self.safe > _NEARLY * self.greatest_best
        return near and 5 * self.belief.error < min(theta, math.pi / 2 - theta)

    @property
    def deepest(self) -> int:
        """The greatest depth that is worth a look now."""
        return min(self.safe, 3 * self.greatest_best + 6)

    def design(self, readouts: Collection[str], budget: float, survival_weight: float) -> Design:
        """Returns the best use of `budget` among the depths that are safe and affordable."""
        spare = (budget - self.tariff.round - self.tariff.setting) / _LEAST_SHOTS - self.tariff.of(
            1
        )
        affordable = spare / (2 * self.tariff.query) if self.tariff.query else math.inf
        deepest = int(min(self.deepest, max(affordable, 0)))
        belief = self.belief
        if self.climbing and deepest:
            # At a survival of 1, an outcome that is certain has infinite Fisher information on the
            # survival. The design would trust that, so it is given a little noise.
            x = belief.x.copy()
            x[SURVIVAL] = min(x[SURVIVAL], _MOST_VISIBILITY ** (1 / deepest))
            belief = attrs.evolve(belief, x=x)
        rows = candidates(belief, deepest, readouts)
        return Design(belief, rows, budget, self.tariff, survival_weight)

    def cost(self, error: float, *, at_best: bool = False) -> float:
        """Returns about what it costs in all to bring the standard error of θ to `error`.

        That is by the quantum Cramér-Rao bound, at the greatest plausible survival if `at_best`.
        """
        survival = self.greatest_survival if at_best else float(self.belief.x[SURVIVAL])
        depth = self.greatest_best if at_best else self.best
        one_shot = theory.qcrb([depth], 1, survival, self.peaks.likelihood.rows.qubits or 1)
        # With little noise the bound is too low, since it leaves out the climb. The climb takes
        # HEISENBERG/error queries, unless plain sampling's (0.5/error)² are fewer.
        climb = self.tariff.query * min(HEISENBERG / error, (0.5 / error) ** 2)
        least = max((one_shot / error) ** 2 * self.tariff.of(2 * depth + 1), climb)
        return least if at_best else 1.3 * least


def _depth_within(queries: int) -> int:
    """Returns the greatest depth that a run of so many queries climbs to, were there no noise."""
    return int(queries / (2 * HEISENBERG) ** 2 / 2)


def held_back(allowed: Allowed, limit: int) -> bool:
    """Returns whether the run came up to the depth `limit`, where a greater one would pay."""
    run, cost = allowed.run, allowed.tariff.of
    if all(tally.setting.depth <= 0.9 * limit for tally in run.counts):
        return False
    survival, qubits = run.analyse().peaks.best[SURVIVAL], run.counts.qubits or 1
    affordable = _depth_within(run.counts.queries)
    best = max(min(theory.cheapest_depth(survival, qubits, cost), affordable), limit)
    now, then = (theory.qcrb([m], 1 / cost(2 * m + 1), survival, qubits) for m in (limit, best))
    return now >= PAYING_GAIN * then


def corrected_sampling_error(theta: float, seen: float, misread: float, shots: float) -> float:
    """Returns the error in θ of plain sampling on a noisy device, with its readout corrected.

    Args:
        theta: The true angle.
        seen: The chance of a good flag after a noisy A. Its distance from sin²θ stays as a bias.
        misread: The chance that the flag is misread, either way. Correcting it adds variance.
        shots: How many there are.
    """
    seen, contrast = min(max(seen, 0), 1), max(1 - 2 * misread, 1e-9)
    read = misread + contrast * seen
    spread = math.sqrt(read * (1 - read) / shots) / contrast
    low, high = (math.asin(math.sqrt(min(max(seen + k * spread, 0), 1))) for k in (-1, 1))
    shot_noise = max((high - low) / 2, 0.5 / math.sqrt(shots))
    return math.hypot(math.asin(math.sqrt(seen)) - theta, shot_noise)


def poor_gain(analysis: Analysis, allowed: Allowed) -> list[str]:
    """Returns a warning if plain sampling on this device would do about as well for the budget."""
    x, likelihood = analysis.peaks.best.copy(), analysis.peaks.likelihood
    strays = list(STRAYS[FLAG])
    misread, x[strays] = float(x[strays].mean()), 0
    seen = likelihood.chances(x, likelihood.rows.like(row(Setting(0))))[1, 0]
    shots = max(allowed.spent - allowed.tariff.round - allowed.tariff.setting, 1)
    gain = corrected_sampling_error(x[THETA], seen, misread, shots) / analysis.shot_error
    if gain >= PAYING_GAIN:
        return []
    if not likelihood.rows.depth.any():
        return ["The budget paid for no amplified circuit, so this is plain sampling. Raise it."]
    wanted = Outlook.of(analysis.peaks, Tariff(), allowed.max_depth).greatest_best
    if _depth_within(allowed.run.counts.queries) < wanted:
        # The budget may have limited the depth, and not the noise. The device is then not to blame.
        return []
    noiseless = 0.5 / math.sqrt(shots) / analysis.shot_error
    return [
        f"Amplifying does not pay here, at a survival of {x[SURVIVAL]:.2g}. For the same "
        f"{'cost' if allowed.priced else 'queries'}, plain sampling with no noise would have "
        f"{noiseless:.2g} times this error, and on this device, with its readout corrected, "
        f"{gain:.2g} times. Use a shorter circuit or better qubits."
    ]
