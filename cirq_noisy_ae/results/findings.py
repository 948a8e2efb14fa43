"""The numbers of a result, which its report, its file and its plots are all made from."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from cirq_noisy_ae.inference.counts import Counts


@attrs.frozen(kw_only=True, repr=False)
class Findings:
    """What a `Result` holds.

    Attributes:
        theta: The angle, in [0, π/2].
        theta_interval: Its interval: shot noise and allowance together.
        confidence: The interval's level.
        survival: The fitted chance that one Grover iteration adds no noise, the paper's p. None
            if every shot was at depth 0, where nothing shows it.
        model: The noise model of the fit: `noiseless`, `depolarizing` or `hardware`.
        shot_error: The standard error of θ from shot noise and the scatter between twirls.
        allowance: The half-width in θ for all but shot noise, to which it adds in quadrature.
        allowances: Its parts, which add likewise, by cause: `local noise`, `coherent error`,
            `few depths`, `misfit` and `rounding`. Those that are 0 are left out.
        parameters: The other fitted parameters, such as overlaps, phase, contrast and floor.
        deviance: Twice the log-likelihood by which the fit falls short of a perfect one.
        degrees_of_freedom: What the deviance is near when the model holds.
        query_limit: The least error in θ that any schedule reaches with these queries under the
            paper's noise, at the fitted survival. None where that has no bound, as without noise.
        warnings: Plain sentences on why the result may not hold.
        counts: Every setting that was run, with its outcomes.
        model_option: The model that was asked for, which may be `auto`.
        method: The method and its options, as text. Empty for a fit of counts alone.
        own_estimate: Whether θ and its interval are the method's own, and not a fit's.
        seeds: The seeds that reproduce the run.
        versions: The versions of the packages that made it.
        cost: What the run cost at its device's price. None with no price, and for a fit.
        basis: The `Basis` that the run trained or used, or None. A stored result does not hold
            it: keep it with `basis.save`.
    """

    theta: float
    theta_interval: tuple[float, float]
    confidence: float
    survival: float | None
    model: str
    shot_error: float
    allowance: float
    allowances: Mapping[str, float] = attrs.field(factory=dict, hash=False)
    parameters: Mapping[str, float] = attrs.field(hash=False)
    deviance: float
    degrees_of_freedom: int
    query_limit: float | None
    warnings: tuple[str, ...]
    counts: Counts
    model_option: str = "auto"
    method: str = ""
    own_estimate: bool = False
    seeds: Mapping[str, int] = attrs.field(factory=dict, hash=False)
    versions: Mapping[str, str] = attrs.field(factory=dict, hash=False)
    cost: float | None = None
    basis: Any = attrs.field(default=None, eq=False)

    @property
    def probability(self) -> float:
        """sin²θ: the chance that A alone gives a good outcome."""
        return math.sin(self.theta) ** 2

    @property
    def probability_interval(self) -> tuple[float, float]:
        """The interval of `probability`."""
        low, high = self.theta_interval
        return math.sin(low) ** 2, math.sin(high) ** 2

    @property
    def value(self) -> float:
        """The problem's own quantity; the probability if it has none."""
        return self.counts.offset + self.counts.scale * self.probability

    @property
    def value_interval(self) -> tuple[float, float]:
        """The interval of `value`, low end first."""
        low, high = sorted(
            self.counts.offset + self.counts.scale * end for end in self.probability_interval
        )
        return low, high

    @property
    def queries(self) -> int:
        """All uses of A or A† that this estimate spent."""
        return self.counts.queries

    @property
    def shots(self) -> int:
        """All shots that this estimate spent."""
        return self.counts.shots

    @property
    def spare(self) -> tuple[str, ...]:
        """The names of the clean qubits that the circuits used beyond the problem's."""
        return self.counts.spare

    @property
    def spending(self) -> dict[str, int]:
        """Where the queries went: by purpose, and by readout for the estimate itself."""
        return self.counts.spending()

    @property
    def sampling_error(self) -> float:
        """The error in θ of noiseless plain sampling with the same queries, 1/(2√Q)."""
        return 0.5 / math.sqrt(max(self.queries, 1))
