"""Likelihood-ratio intervals for θ, with every other parameter profiled out.

An interval spans every θ whose profile deviance is within a cut-off of the minimum. The cut-off is
χ²'s, and is raised where that would cover too little.

`Peaks` holds a likelihood's local maxima, best first. `x` is a parameter vector, or a stack of
them, with θ first. The survival is the paper's p, and the flag is its ancilla. Pure noise is the
maximally mixed state.
"""

import math
import statistics
from collections.abc import Sequence

import numpy as np
from scipy.special import erfc

from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import SURVIVAL, THETA, fisher_matrix
from cirq_noisy_ae.inference.rows import Array
from cirq_noisy_ae.inference.search import Peaks

_SIDES = np.array([-1.0, 1.0])
# On few shots, fitting the variational basis's overlaps and phase lets wrong maxima fit too well.
# Bartlett's correction for that is 1 + this/shots, set by simulating `TwoStep` at 10 to 100 shots.
_BASIS_SHOTS = 70
# Near θ = 0, the likelihood-weighted mean of θ is about this share of its 2σ upper limit. The share
# is 0.40 if the rare outcome never came, and 0.53 if it came once. The same holds near π/2.
_MEAN = 0.47
_NEAR_END = 0.2  # An interval that lies within this of 0 or π/2 counts as near that end.


def z_score(confidence: float) -> float:
    """Returns how many standard errors a normal interval of this level reaches to each side."""
    return -statistics.NormalDist().inv_cdf((1 - confidence) / 2)


def inside(x: Array) -> Array:
    """Returns `x` with θ moved just off the ends, where its information is 0/0."""
    x = x.copy()
    x[..., THETA] = np.clip(x[..., THETA], 1e-11, math.pi / 2 - 1e-11)
    return x


def information(likelihood: Likelihood, x: Array, wanted: Sequence[int]) -> Array:
    """Returns the Fisher matrix at each row of `x`, in a form that can always be inverted.

    Each parameter gets a weak normal prior. Its standard deviation is the parameter's range, or 2
    if that is less.
    """
    ranges = np.minimum(likelihood.model.high - likelihood.model.low, 2)[list(wanted)]
    return likelihood.information(inside(x), wanted) + np.diag(ranges**-2.0)


def covariances(peaks: Peaks, x: Array) -> Array:
    """Returns the covariance of the free parameters at each row of `x`."""
    return invert(information(peaks.likelihood, x, peaks.likelihood.free))


def variance_shares(peaks: Peaks) -> Array:
    """Returns the shares of θ's variance from shot noise, the model's error and the prior."""
    likelihood, x, free = peaks.likelihood, inside(peaks.best[None]), peaks.likelihood.free
    response = covariances(peaks, x)[0, 0]
    scores = likelihood.model.scores(likelihood.rows, x, free)
    matrices = [
        fisher_matrix(scores, likelihood.shots * likelihood.weights)[0],
        fisher_matrix(scores, likelihood.shots * (1 - likelihood.weights))[0],
        likelihood.model.precision[np.ix_(free, free)],
    ]
    # At an end of θ's range the matrix is singular, and rounding can leave a share below 0.
    parts = np.maximum(matrices @ response @ response, [1e-300, 0, 0])
    return parts / parts.sum()


def invert(information: Array) -> Array:
    """Inverts Fisher matrices whose entries differ by many orders of magnitude."""
    scale = 1 / np.sqrt(np.einsum("...aa->...a", information))
    scales = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(information * scales + 1e-13 * np.eye(scale.shape[-1])) * scales


def interval(peaks: Peaks, confidence: float, widen: float = 1.0) -> tuple[float, float]:
    """Returns the span of every θ that the counts leave open.

    Args:
        peaks: The maxima of the likelihood.
        confidence: The interval's level.
        widen: A factor on the cut-off, for counts that scatter more than the model allows.
    """
    usual = z_score(confidence) ** 2
    if peaks.likelihood.rows.has_basis:
        widen *= min(1 + _BASIS_SHOTS / peaks.likelihood.shots.sum(), 2.5)
    ends = span(peaks, np.full(2, usual * widen))
    # Where a limit rests on a few rare events, the χ² cut-off covers too little: 85% at two
    # expected events. With none, the exact cut-off is −2·ln(1 − confidence). More events bring it
    # quickly down to χ²'s.
    exact = max(usual, -2 * math.log(1 - confidence))
    cutoffs = np.minimum(usual * (1 + 4 / _events(peaks, ends) ** 2), exact)
    gain, davies = _gain_over_noise(peaks, confidence)
    # While pure noise fits within Davies's cut-off, the interval includes π/4, and the side that
    # faces π/4 takes that cut-off. For a greater gain, it falls linearly to the usual one.
    facing = int(peaks.best[THETA] < math.pi / 4)
    cutoffs[facing] = max(cutoffs[facing], min(davies, 2 * davies - gain))
    if cutoffs.max() > 1.002 * usual:
        ends = span(peaks, cutoffs * widen)
    kept = [*ends[:, THETA], *[math.pi / 4] * (gain < davies)]
    return float(min(kept)), float(max(kept))


def estimate(peaks: Peaks, ends: tuple[float, float]) -> float:
    """Returns the maximum-likelihood θ, moved inwards if it is too near 0 or π/2 to be resolved.

    Near 0 the probabilities depend on θ² alone. A chance shortfall of rare outcomes then puts the
    maximum at 0 itself. So the estimate is kept about as far inside as the likelihood-weighted mean
    of θ. `ends` is θ's interval.
    """
    theta, low_side = float(peaks.best[THETA]), bool(peaks.best[THETA] < math.pi / 4)
    edge = 0.0 if low_side else math.pi / 2
    # The share `_MEAN` holds only under the paper's noise, whose model has no priors.
    noisy = peaks.likelihood.model.exact and peaks.best[SURVIVAL] < 1
    if not noisy or not 2 * abs(theta - edge) < abs(ends[low_side] - edge) < _NEAR_END:
        return theta
    inner = edge + _MEAN * (span(peaks, np.full(2, 4.0), 0.01)[int(low_side), THETA] - edge)
    return float(np.clip(max(theta, inner) if low_side else min(theta, inner), *ends))


def _gain_over_noise(peaks: Peaks, confidence: float) -> tuple[float, float]:
    """Returns the fit's gain in deviance over pure noise, and Davies's cut-off for that gain.

    At θ = π/4 the flag reads 1/2 at any survival. A fit then picks the survival that suits the shot
    noise best, and the χ² cut-off covers only 81%. Davies's bound on the chance of a gain above c
    is

        P(χ² > c) + (L/π)·exp(−c/2)

    where L is the length of the path that θ's normalised score takes as the survival varies. The
    cut-off is the c at which this is 1 − confidence. It is returned as 0 where the correction does
    not apply.
    """
    likelihood, rows = peaks.likelihood, peaks.likelihood.rows
    noise = peaks.best.copy()
    noise[[THETA, SURVIVAL]] = math.pi / 4, likelihood.model.low[SURVIVAL]
    gain = float(likelihood.deviance(noise[None])[0] - peaks.deviances[0])
    usual = z_score(confidence) ** 2
    if SURVIVAL not in likelihood.free or not rows.depth.any() or gain > 2 * usual + 20:
        return gain, 0.0
    rates = np.geomspace(0.01 / rows.depth.max(), 10, 60)[:, None]
    scores = np.sqrt(likelihood.shots) * rows.turns
    scores = scores * np.exp(-rates * (rows.depth - rows.depth.min()))
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    length = np.linalg.norm(np.diff(scores, axis=0), axis=1).sum()
    trials = usual + np.linspace(0, 10, 201)
    tails = erfc(np.sqrt(trials / 2)) + length / math.pi * np.exp(-trials / 2)
    return gain, float(np.interp(confidence, 1 - tails, trials))


def _events(peaks: Peaks, x: Array) -> Array:
    """Returns the effective number of events on which the information on θ rests, at `x`.

    The score of a Poisson count of mean μ has the excess kurtosis 1/μ. This is the μ that matches
    θ's score.
    """
    chances, slopes = peaks.likelihood.model.evaluate(peaks.likelihood.rows, inside(x), [THETA])
    chances = np.maximum(chances, 1e-30)
    squares = (slopes[:, 0] / chances) ** 2
    expected = chances * peaks.likelihood.shots
    second, fourth = ((expected * squares**power).sum(axis=(1, 2)) for power in (1, 2))
    return np.maximum(second**2 / (fourth + 1e-300), 1e-3)


def span(peaks: Peaks, cutoffs: Array, tolerance: float = 2e-4) -> Array:
    """Returns the parameters at the least and greatest θ whose deviance is within a cut-off.

    The square root of the profile deviance is nearly linear in θ. So each side takes a few secant
    steps outwards, from its outermost local maximum within the cut-off. Bisection catches the cases
    where it is not linear.
    """
    excess = peaks.deviances - peaks.deviances[0]
    outermost = [
        np.argmax(np.where(excess < cutoff, side * peaks.points[:, THETA], -np.inf))
        for side, cutoff in zip(_SIDES, cutoffs, strict=True)
    ]
    origin, goal = peaks.points[outermost], np.sqrt(cutoffs - excess[outermost])
    covariance = covariances(peaks, origin)
    follow = np.zeros_like(origin)
    follow[:, peaks.likelihood.free] = covariance[:, 0] / covariance[:, 0, :1]
    room = np.array([origin[0, THETA], math.pi / 2 - origin[1, THETA]])

    near, near_height = np.zeros(2), np.zeros(2)
    far, far_height = np.full(2, np.inf), np.full(2, np.inf)
    distance = np.minimum(goal * np.sqrt(covariance[:, 0, 0]), room)
    x, anchor = origin.copy(), origin.copy()
    done = room <= 0
    for attempt in range(40):
        theta = origin[:, THETA] + _SIDES * distance
        # The other parameters start both where they were and where the covariance sends them.
        starts = np.vstack([anchor, anchor + follow * (theta - anchor[:, THETA])[:, None]])
        starts[:, THETA] = np.tile(theta, 2)
        found, deviance = peaks.likelihood.maximize_from(
            starts, hold_theta=True, tolerance=tolerance
        )
        better = np.arange(2) + 2 * (deviance[2:] < deviance[:2])
        x[~done] = found[better][~done]
        height = np.sqrt(np.maximum(deviance[better] - peaks.deviances[outermost], 0))
        within = height < goal
        done |= (np.abs(height - goal) < tolerance * goal) | (within & (distance >= room))
        anchor[within] = x[within]
        near, near_height = np.where(within, (distance, height), (near, near_height))
        far, far_height = np.where(within, (far, far_height), (distance, height))
        done |= far - near < tolerance * near
        if done.all():
            break
        with np.errstate(invalid="ignore"):
            share = (goal - near_height) / np.maximum(far_height - near_height, 1e-12)
            between = near + (far - near) * (share if attempt < 3 or attempt % 2 else 0.5)
        beyond = distance * np.minimum(goal / np.maximum(height, 1e-12), 3) * (1 + 0.05 * attempt)
        proposal = np.minimum(np.where(np.isinf(far), beyond, between), room)
        distance = np.where(done, distance, proposal)
    return x


def rival(peaks: Peaks, cutoff: float) -> float | None:
    """Returns the θ of the best separate peak within `cutoff` of the least deviance, if any.

    A peak is separate if it is over three standard errors from the best, and the deviance between
    them rises by over twice the cut-off.
    """
    best = peaks.best
    error = math.sqrt(covariances(peaks, best[None])[0, 0, 0])
    for x, deviance in zip(peaks.points, peaks.deviances, strict=True):
        if deviance < peaks.deviances[0] + cutoff and abs(x[THETA] - best[THETA]) > 3 * error:
            path = best + np.array([0.21, 0.5, 0.77])[:, None] * (x - best)
            valley = peaks.likelihood.maximize_from(path, hold_theta=True, tolerance=1e-2)[1].max()
            if valley > peaks.deviances[0] + 2 * cutoff:
                return float(x[THETA])
    return None
