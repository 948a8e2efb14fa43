"""The current fit, as the input to the design of the next round of shots.

A `Belief` is a point estimate with a plausible range of θ, not a full posterior. A `Prospect` is
the Fisher information that more shots would add to it.

A row is one setting: a depth of m Grover iterations, and a readout. N = 2m + 1. A query is one use
of A or A†. The overlaps and the phase φ describe the trained basis of the paper's variational
readout.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from cirq_noisy_ae.inference import intervals
from cirq_noisy_ae.inference.likelihood import Likelihood, outcome_variance
from cirq_noisy_ae.inference.model import OVERLAP0, OVERLAP1, PHASE, THETA
from cirq_noisy_ae.inference.rows import VARIATIONAL, Array, Rows
from cirq_noisy_ae.inference.search import Peaks

# A design is judged at three values of θ and the phase, these many standard errors from the fit.
_NODES = np.array([-1.3, 0.0, 1.3])
# The least distance of each of those θ from 0, and in reverse order from π/2. The unit is the
# standard error expected after the round, taken as at most `_NARROWING` times the present one.
_MARGINS, _NARROWING = np.array([2.7, 4.0, 5.0]), 0.6


@attrs.frozen(eq=False)
class Prospect:
    """What more shots of some settings would tell, at each of three points.

    Attributes:
        known: The Fisher matrix of the counts so far and the prior, by point.
        scores: ∂P/√P for each outcome's probability P, by (point, parameter, outcome, row).
        saturation: For each row, σ²/(P(1 − P)), where the model may miss the true P by about σ.
            It is 0 for a model that is exact.
        before: The shots that each row has had.
    """

    known: Array
    scores: Array
    saturation: Array
    before: Array

    def effective_shots(self, shots: Array) -> tuple[Array, Array]:
        """Returns the effective sample size that `shots` add to each row, and its derivative.

        More shots do not average the model's error away, so n shots of one row count as
        n/(1 + n·saturation). That makes a design spread them over several settings.
        """
        total = 1 + (self.before + shots) * self.saturation
        return shots / (total * (1 + self.before * self.saturation)), total**-2.0

    def of(self, chosen: np.ndarray) -> "Prospect":
        """Returns the prospect of some of the rows."""
        scores = self.scores.take(chosen, axis=-1)
        return Prospect(self.known, scores, self.saturation[chosen], self.before[chosen])


@attrs.frozen(eq=False)
class Belief:
    """The counts so far, and the parameters that they point to.

    Attributes:
        likelihood: The likelihood of the counts.
        x: The parameters to design for.
        low: The least θ that is still plausible.
        high: The greatest.
        error: The standard error of θ that this range stands for.
        phase_error: That of the phase, or 0 if no variational readout has run.
    """

    likelihood: Likelihood
    x: Array
    low: float
    high: float
    error: float = 0.0
    phase_error: float = 0.0

    @classmethod
    def of(cls, peaks: Peaks, z: float) -> Self:
        """Returns the belief that takes θ to be within `z` standard errors."""
        low, high = intervals.span(peaks, np.full(2, z * z), tolerance=0.05)[:, THETA]
        x = peaks.best.copy()
        # A perfect overlap or readout would promise infinite information about itself.
        x[[OVERLAP0, OVERLAP1]] = np.minimum(x[[OVERLAP0, OVERLAP1]], 0.999)
        error, phase_error = max(x[THETA] - low, high - x[THETA]) / z, 0.0
        if PHASE in (free := peaks.likelihood.free):
            variances = intervals.covariances(peaks, x[None])[0].diagonal()
            phase_error = min(math.sqrt(abs(variances[free.index(PHASE)])), 1.0)
        return cls(peaks.likelihood, x, low, high, error, phase_error)

    def prospect(self, rows: Rows, free: Sequence[int], queries: float = 0) -> Prospect:
        """Returns what `rows` would tell of the `free` parameters, in a round of about `queries`.

        It is evaluated at three values of θ and the phase, spread over their errors. A design then
        cannot rely on a setting that is informative only at the estimate itself.
        """
        likelihood, x = self.likelihood, np.tile(self.x, (len(_NODES), 1))
        # At θ = 0 and π/2, noisy circuits have no information on θ, while a noiseless depth 0 keeps
        # its own. So θ is kept as far from those ends as the round can resolve. Depth 0 then wins
        # only where that distance is small.
        shots = likelihood.sample.observed.sum(axis=0)
        spent = shots @ likelihood.rows.queries
        narrowing = min(math.sqrt(spent / (spent + queries)), _NARROWING)
        margins = np.minimum(_MARGINS * narrowing * self.error, math.pi / 4)
        nodes = np.clip(self.x[THETA] + _NODES * self.error, self.low, self.high)
        x[:, THETA] = np.clip(nodes, margins, math.pi / 2 - margins[::-1])
        x[:, PHASE] += np.roll(_NODES, 1) * self.phase_error
        x = intervals.inside(x)

        chances, slopes = likelihood.model.evaluate(rows, x, free)
        scores = slopes / np.sqrt(np.maximum(chances, 1e-30))[:, None]
        variance = np.maximum(outcome_variance(chances).mean(axis=0), 1e-30)
        saturation = likelihood.model.model_error(rows) ** 2 / variance
        before = (rows.circuit[:, None] == likelihood.rows.circuit) @ shots
        return Prospect(intervals.information(likelihood, x, free), scores, saturation, before)

    def variational(self, depths: Array, offset: float = math.pi / 4) -> Array:
        """Returns (depth, kind, β, φ) of the paper's variational readout at each depth.

        The angle is β = Nθ̂ + `offset` for equal overlaps. For unequal ones, Nθ̂ gives way to the
        angle of the state after the basis change.
        """
        turned = (2 * depths + 1) * self.x[THETA]
        angle = np.arctan2(self.x[OVERLAP1] * np.sin(turned), self.x[OVERLAP0] * np.cos(turned))
        phase = math.remainder(self.x[PHASE], 2 * math.pi)
        return np.column_stack(np.broadcast_arrays(depths, VARIATIONAL, angle + offset, phase))
