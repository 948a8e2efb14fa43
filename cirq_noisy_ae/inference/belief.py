"""What is known of θ and the noise, in the form that a design needs."""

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
# How near 0 each of those may be: in standard errors once the round has run, and at most in
# this part of the present one.
_MARGINS, _NARROWING = np.array([2.7, 4.0, 5.0]), 0.6


@attrs.frozen(eq=False)
class Prospect:
    """What more shots of some settings would tell, at each of three points.

    Attributes:
        known: The Fisher matrix of the counts so far and the prior, by point.
        scores: ∂P/√P of one shot, by (point, parameter, outcome, row).
        saturation: For each row, the inverse of the shots at which the model's error is as large as
            their shot noise. It is 0 for a model that is exact.
        before: The shots that each row has had.
    """

    known: Array
    scores: Array
    saturation: Array
    before: Array

    def worth(self, shots: Array) -> tuple[Array, Array]:
        """Returns how many shots of an exact model these are worth, and the derivative of that.

        n shots are worth n/(1 + n·saturation), so a design spreads them over several settings.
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
        phase_error: That of the phase, or 0 if no basis has run.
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

        It comes at three values of θ and the phase across their errors, so that no design leans on
        a sweet spot that the truth may miss.
        """
        likelihood, x = self.likelihood, np.tile(self.x, (len(_NODES), 1))
        # At the very ends of θ's range noisy circuits have no slope, so they are judged as far in
        # as the round can resolve. Plain sampling keeps its slope, and wins if that is near.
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
        """Returns the columns of the paper's readout, β = Nθ̂ + π/4, for the fitted basis."""
        turned = (2 * depths + 1) * self.x[THETA]
        angle = np.arctan2(self.x[OVERLAP1] * np.sin(turned), self.x[OVERLAP0] * np.cos(turned))
        phase = math.remainder(self.x[PHASE], 2 * math.pi)
        return np.column_stack(np.broadcast_arrays(depths, VARIATIONAL, angle + offset, phase))
