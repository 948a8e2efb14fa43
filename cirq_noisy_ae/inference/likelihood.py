"""The one likelihood that serves every method and model, and its local maximisation.

The counts are multinomial in each row, which is one setting: a number of Grover iterations and a
readout. The deviance is twice the log-likelihood short of a perfect fit, plus the χ² of any normal
prior. Where the model has an error of its own, a row's counts are weighted down, which makes this a
quasi-likelihood.

`x` is a parameter vector or a stack of them. Chances are the outcomes' probabilities. `search`
finds the global maximum.
"""

from collections.abc import Collection, Sequence
from typing import Self

import numpy as np

from cirq_noisy_ae.inference.model import Model, fisher_matrix
from cirq_noisy_ae.inference.rows import Array, Rows
from cirq_noisy_ae.inference.sample import Sample

# The gain in deviance at which a maximisation stops: for a result, and for choosing settings.
EXACT, ROUGH = 1e-7, 2e-3
_MOST_STEPS = 80


class Likelihood:
    """The deviance of a sample as a function of a model's parameters, with the prior's part.

    Attributes:
        model: The noise model.
        sample: The sample.
        rows: Its settings.
        weights: The share of each row's variance that is shot noise, and not the model's error.
        observed: The counts by outcome and row, times those weights.
        shots: Their sums by row.
        free: The indices of the parameters to fit; θ is the first.
        has_prior: Whether any of those has a prior, which then counts as a measurement would.
    """

    def __init__(self, sample: Sample, model: Model) -> None:
        self.model, self.sample, self.rows = model, sample, sample.rows
        self.weights = _weights(sample, model.model_error(sample.rows))
        self.observed = sample.observed * self.weights
        self.shots = self.observed.sum(axis=0)
        self.free = self.unknowns(amplified=bool(self.rows.depth.any()))
        self.has_prior = bool(model.precision.diagonal()[self.free].any())
        self._shares = np.where(self.observed > 0, self.observed / self.shots, 1.0)

    def under(self, model: Model) -> Self:
        """Returns the likelihood of the same sample under another model."""
        return type(self)(self.sample, model)

    def unknowns(self, kinds: Collection[int] = (), *, amplified: bool = True) -> list[int]:
        """Returns the parameters to fit once these kinds of readout have run too."""
        return self.model.unknowns({*kinds, *self.rows.kind.tolist()}, amplified=amplified)

    def chances(self, x: Array, rows: Rows | None = None) -> Array:
        """Returns the chances at one point, by outcome and row, of its own rows or of others."""
        return self.model.probabilities(self.rows if rows is None else rows, x)

    def deviance(self, x: Array, chances: Array | None = None) -> Array:
        """Returns the whole deviance at each row of `x`, whose `chances` may be at hand."""
        chances = self.model.evaluate(self.rows, x)[0] if chances is None else chances
        deviance = self.deviances(chances).sum(axis=-1)
        return deviance + self.prior_deviance(x) if self.has_prior else deviance

    def deviances(self, chances: Array) -> Array:
        """Returns the deviance of each row: twice its log-likelihood short of a perfect fit."""
        ratios = self._shares / np.maximum(chances, 1e-30)
        return 2 * (self.observed * np.log(ratios)).sum(axis=-2)

    def prior_deviance(self, x: Array) -> Array:
        """Returns the χ² of the free parameters about the prior mean."""
        off = (x - self.model.mean)[..., self.free]
        return (off @ self.model.precision[np.ix_(self.free, self.free)] * off).sum(axis=-1)

    def information(self, x: Array, wanted: Sequence[int]) -> Array:
        """Returns the Fisher matrix of all the counts, and the prior's, at each row of `x`."""
        counted = fisher_matrix(self.model.scores(self.rows, x, wanted), self.shots)
        return counted + self.model.precision[np.ix_(wanted, wanted)]

    def _expand(self, x: Array, free: Sequence[int]) -> tuple[Array, Array, Array]:
        """Returns the deviance, the score and a positive stand-in for the curvature."""
        chances, slopes = self.model.evaluate(self.rows, x, free)
        deviance = self.deviance(x, chances)
        # Bar any point at which an observed outcome has probability 0. The deviance is clipped
        # there, so a step could be accepted, and no gradient would lead back.
        deviance += 1e18 * ((chances < 1e-28) & (self.observed > 0)).any(axis=(1, 2))
        chances = np.maximum(chances, 1e-30)
        flat = slopes.reshape(len(x), len(free), -1)
        pulls = self.observed / chances
        score = (flat @ pulls.reshape(len(x), -1, 1))[..., 0]
        # Fisher's weights are shots/P. They are capped, since at P = 0 they would stop every step.
        weights = self.shots / np.maximum(chances, 1e-3 / self.shots)
        # An outcome seen far more often than expected bends the likelihood more than that.
        weights = np.maximum(weights, pulls / (2 * chances))
        curvature = (flat * weights.reshape(len(x), 1, -1)) @ flat.swapaxes(1, 2)
        if self.has_prior:
            score -= (x - self.model.mean) @ self.model.precision[:, free]
            curvature += self.model.precision[np.ix_(free, free)]
        return deviance, score, curvature

    def maximize_from(
        self, starts: Array, *, hold_theta: bool = False, tolerance: float = EXACT
    ) -> tuple[Array, Array]:
        """Returns a local maximum from each start, and its deviance, by damped Fisher scoring."""
        free = self.free[hold_theta:]
        x = np.clip(starts, self.model.low, self.model.high)
        if not free:
            return x, self.deviance(x)
        low, high = self.model.low[free], self.model.high[free]
        tolerance += 1e-15 * self.shots.sum()
        deviance, score, curvature = self._expand(x, free)
        damping = np.zeros(len(x))
        live = np.arange(len(x))
        for _ in range(_MOST_STEPS):
            here = x[live][:, free]
            # After a poor step, go only part of the way to a parameter's bound. An observed outcome
            # may have probability 0 there.
            reach = np.where(damping[live, None] > 0.01, 0.7, 1)
            room = reach * (low - here), reach * (high - here)
            step = _step(score[live], curvature[live], damping[live], *room)
            gain = np.abs((step * score[live]).sum(axis=1))
            going = gain > tolerance
            if not hold_theta:
                # Give up on a start that is too far behind the best to catch up.
                behind = deviance[live] - deviance.min()
                going &= (behind < 50 + 30 * gain) & (behind < 3000 * gain + 1e-3)
            if not going.any():
                break
            live = live[going]
            trial = x[live]
            trial[:, free] = np.clip(here[going] + step[going], low, high)
            new = self._expand(trial, free)
            achieved = (deviance[live] - new[0]) / gain[going]
            better = achieved > 0
            moved = live[better]
            x[moved] = trial[better]
            deviance[moved], score[moved], curvature[moved] = (part[better] for part in new)
            damping[live] = np.where(achieved > 0.25, damping[live] / 5, 6 * damping[live] + 0.1)
        return x, deviance


def _weights(sample: Sample, model_error: Array | float) -> Array:
    """Returns each row's weight, V/(V + model_error²), where V is the variance from shot noise.

    All shots of one depth and readout share the model's error, so they are pooled in V.
    """
    if not np.any(model_error):
        return np.ones(len(sample.rows))
    same = np.unique(sample.rows.circuit, return_inverse=True)[1]
    pooled = np.array([np.bincount(same, outcome)[same] for outcome in sample.observed])
    shots = pooled.sum(axis=0)
    variance = (outcome_variance(pooled / shots) + 1 / shots) / shots
    return variance / (variance + model_error**2)


def outcome_variance(chances: Array) -> Array:
    """Returns (1 − ΣP²)/2 over the last axis but one. For two outcomes that is P·(1 − P)."""
    return (1 - (chances**2).sum(axis=-2)) / 2


def _step(score: Array, curvature: Array, damping: Array, least: Array, most: Array) -> Array:
    """Returns the Newton step of each point that stays between `least` and `most`."""
    eye = np.eye(score.shape[1])
    diagonal = np.einsum("kaa->ka", curvature)
    extra = 1e-11 * diagonal + damping[:, None] * (diagonal + 1) + 1e-3
    matrix = curvature + extra[:, None] * eye
    held = ((least >= 0) & (score < 0)) | ((most <= 0) & (score > 0))
    step = np.zeros_like(score)
    for _ in range(3):
        system = np.where(held[:, :, None], eye, matrix)
        wish = np.linalg.solve(system, np.where(held, step, score)[..., None])[..., 0]
        step = np.minimum(np.maximum(wish, least), most)
        stopped = (step != wish) & ~held
        if not stopped.any():
            break
        held |= stopped
    return step
