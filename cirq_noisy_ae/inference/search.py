"""The global maximum of a likelihood: grid scans of θ give starts for local maximisations.

A row is one setting, with a depth of m Grover iterations. Its circuit turns the state to the angle
Nθ, with N = `rows.turns`. The survival is the paper's p, and v = pᵐ. The flag is the paper's
ancilla.

The overlaps and the phase φ describe the trained basis of the paper's variational readout, and φ̂
is the phase that a setting cancels. A model that is not `exact` has more general noise than the
paper's.
"""

import itertools
import math

import attrs
import numpy as np

from cirq_noisy_ae.inference.likelihood import EXACT, ROUGH, Likelihood
from cirq_noisy_ae.inference.model import OVERLAP0, OVERLAP1, PHASE, SURVIVAL, THETA
from cirq_noisy_ae.inference.rows import Array
from cirq_noisy_ae.inference.scan import scan

_PHASES = np.linspace(0, 2 * math.pi, 8, endpoint=False)


@attrs.frozen(eq=False)
class Peaks:
    """The local maxima of a likelihood that were found, best first."""

    likelihood: Likelihood
    points: Array
    deviances: Array

    @property
    def best(self) -> Array:
        """The parameters at the global maximum."""
        return self.points[0]


def maximize(likelihood: Likelihood, tolerance: float = EXACT) -> Peaks:
    """Returns the global maximum of `likelihood`, and the peaks that compete with it."""
    # With variational counts a second pass always follows, and finishes the best point.
    first = ROUGH if likelihood.rows.has_basis else tolerance
    points, deviances = likelihood.maximize_from(_blind_starts(likelihood), tolerance=first)
    # The first scan had only a coarse grid of the nuisance parameters, and may have missed a peak.
    # Scan again with their fitted values.
    best = points[deviances.argmin()]
    more = _informed_starts(likelihood, best, points[:, THETA])
    if likelihood.rows.has_basis:
        more = np.vstack([more, _mirrored_phase(likelihood, best)])
        freedom = len(likelihood.shots) + likelihood.rows.variational.sum()
        if deviances.min() > freedom + 4 * math.sqrt(2 * freedom):
            more = np.vstack([more, _poor_basis_starts(likelihood)])
    if len(more):
        found = likelihood.maximize_from(np.vstack([more, best]), tolerance=tolerance)
        points, deviances = np.vstack([points, found[0]]), np.append(deviances, found[1])
    return _ranked(likelihood, points, deviances)


def refit(likelihood: Likelihood, peaks: Peaks, tolerance: float = EXACT) -> Peaks:
    """Returns the maxima of `likelihood` that lie near the `peaks` of one much like it."""
    before, now, starts = peaks.likelihood.model, likelihood.model, peaks.points.copy()
    # A parameter whose prior has narrowed keeps its distance from the mean, in standard deviations.
    narrowed = np.flatnonzero(now.precision.diagonal() > before.precision.diagonal())
    narrowed = narrowed[narrowed != SURVIVAL]
    shrink = np.sqrt(before.precision.diagonal()[narrowed] / now.precision.diagonal()[narrowed])
    starts[:, narrowed] = now.mean[narrowed] + (starts - before.mean)[:, narrowed] * shrink
    return _ranked(likelihood, *likelihood.maximize_from(starts, tolerance=tolerance))


def _ranked(likelihood: Likelihood, points: Array, deviances: Array) -> Peaks:
    """Returns the maxima in order, with the best moved to θ = 0 or π/2 if that fits as well."""
    order = np.argsort(deviances, kind="stable")
    points, deviances = points[order], deviances[order]
    # The slope in θ can vanish at the ends of its range, so a maximisation only nears them.
    end = points[0].copy()
    end[THETA] = math.pi / 2 * (end[THETA] > math.pi / 4)
    at_end = likelihood.deviance(end[None])[0]
    if at_end <= deviances[0] + 1e-9:
        points[0], deviances[0] = end, at_end
    return Peaks(likelihood, points, deviances)


def _differences(likelihood: Likelihood) -> tuple[Array, Array]:
    """Returns the first outcome's share less the second's, and the variance of that."""
    first, second = likelihood.observed[:2]
    shots = likelihood.shots
    up, down = (first + 1) / (shots + 2), (second + 1) / (shots + 2)
    return (first - second) / shots, (up + down - (up - down) ** 2) / shots


def _survivals(likelihood: Likelihood) -> Array:
    """Returns survivals so close that no depth's v changes by over 0.1 between two."""
    if SURVIVAL not in likelihood.free or not likelihood.rows.depth.any():
        return np.ones(1)
    depths = likelihood.rows.depth[likelihood.rows.depth > 0]
    rates = np.exp(np.arange(math.log(0.02 / depths.max()), math.log(5 / depths.min()), 0.3))
    return np.exp(-rates)


def _blind_starts(likelihood: Likelihood, basis_error: float = 0.1) -> Array:
    """Returns starts from a scan of θ, the survival and the phase together, with no earlier fit.

    `basis_error` is the standard deviation that a variational row is allowed for an imperfect
    basis.
    """
    rows = likelihood.rows
    phases = _PHASES if rows.has_basis else _PHASES[:1]
    survivals = _survivals(likelihood)
    v = survivals[:, None] ** rows.depth
    # The outcomes λ0 and λ1 together have the chance v·overlap², beyond what the maximally mixed
    # state gives them. So the overlaps need no grid.
    held = likelihood.observed[:2].sum(axis=0) / likelihood.shots - (1 - v) * rows.mix[:2].sum(0)
    size = np.clip(held, 0, v)
    difference, variance = _differences(likelihood)
    offset = np.repeat(difference - (1 - v) * (rows.mix[0] - rows.mix[1]), len(phases), axis=0)
    cosine = np.repeat(size * np.cos(2 * rows.angle * rows.variational), len(phases), axis=0)
    aligned = np.sin(2 * rows.angle) * rows.variational * np.cos(phases[:, None] - rows.phase)
    sine = (size[:, None] * aligned).reshape(cosine.shape)
    # The scan adds a variance to each row, for all that its grid and its model leave out.
    added = 0.02**2 + basis_error**2 * rows.variational + 0.08**2 * (not likelihood.model.exact)
    thetas, samples, step = scan(rows.turns, offset, cosine, sine, variance + added, 1.0)

    starts = np.tile(likelihood.model.mean, (len(thetas), 1))
    starts[:, THETA], starts[:, SURVIVAL] = thetas, survivals[samples // len(phases)]
    if rows.has_basis:
        starts[:, PHASE] = phases[samples % len(phases)] + 0.1
    # Two peaks can mirror each other inside one grid step, so start on both sides of the best two.
    twins = starts[:2].copy()
    starts[:2, THETA] -= 0.45 * step
    twins[:, THETA] += 0.45 * step
    starts = np.vstack([starts, twins])
    if not likelihood.model.exact and rows.depth.any():
        # The scan assumes the paper's noise, and may have missed another kind of decay. A start at
        # survival 1 would not find it, since the noise's other parameters have no effect there. So
        # add starts with a lower survival.
        decaying = np.tile(starts[0], (2, 1))
        decaying[:, SURVIVAL] = np.exp(-np.array([0.7, 2]) / rows.depth.max())
        starts = np.vstack([starts, decaying[decaying[:, SURVIVAL] < starts[0, SURVIVAL]]])
    if abs(thetas[0] - math.pi / 4) < 0.06:
        # There the flag reads 1/2 at every depth, so the peak is a ridge along the survival.
        ridge = np.tile(starts[0], (3, 1))
        ridge[:, THETA], ridge[:, SURVIVAL] = math.pi / 4, np.quantile(survivals, [0.2, 0.5, 0.8])
        starts = np.vstack([starts, ridge])
    if OVERLAP0 in likelihood.free:
        sample, weights = samples[0] // len(phases), likelihood.shots * rows.variational
        squared = (weights @ (size * v)[sample]) / (weights @ v[sample] ** 2 + 1e-12)
        starts[:, [OVERLAP0, OVERLAP1]] = np.sqrt(np.clip(squared, 0.05, 0.99))
    return starts


def _mirrored_phase(likelihood: Likelihood, best: Array) -> Array:
    """Returns `best` with φ − φ̂ negated for the variational setting that has the most shots.

    That setting's probabilities are even in φ − φ̂, so the likelihood may have a second peak there.
    """
    rows, mirrored = likelihood.rows, best.copy()
    mirrored[PHASE] = 2 * rows.phase[np.argmax(likelihood.shots * rows.variational)] - best[PHASE]
    return mirrored


def _poor_basis_starts(likelihood: Likelihood) -> Array:
    """Returns starts with very unequal overlaps, for when the usual starts end in a poor fit."""
    starts = []
    for start in _blind_starts(likelihood, basis_error=0.7):
        for overlaps, turn in itertools.product(((0.95, 0.4), (0.4, 0.95)), (0, 2.1, 4.2)):
            starts.append(start.copy())
            starts[-1][PHASE] += turn
            if OVERLAP0 in likelihood.free:
                starts[-1][[OVERLAP0, OVERLAP1]] = overlaps
    return np.array(starts)


def _informed_starts(likelihood: Likelihood, best: Array, known: Array) -> Array:
    """Scans θ with the other parameters at `best`, for peaks that are not yet `known`."""
    offset, cosine, sine = _harmonics(likelihood, best)
    difference, variance = _differences(likelihood)
    size = np.hypot(cosine, sine)
    added = (0.02 * size * (len(likelihood.free) > 1)) ** 2
    thetas, _, step = scan(
        likelihood.rows.turns,
        (difference - offset)[None],
        cosine[None],
        sine[None],
        variance + added,
        size,
    )
    thetas = thetas[np.abs(thetas[:, None] - known).min(axis=1) > step]
    starts = np.tile(best, (len(thetas), 1))
    starts[:, THETA] = thetas
    return starts


def _harmonics(likelihood: Likelihood, x: Array) -> tuple[Array, Array, Array]:
    """Returns a, b and c such that P(first) − P(second) = a + b·cos 2Nθ + c·sin 2Nθ, near `x`.

    b and c are those of the paper's noise. What else a model has goes into a, as a constant.
    """
    rows, v = likelihood.rows, x[SURVIVAL] ** likelihood.rows.depth
    c0, c1, aligned = np.where(
        rows.variational,
        np.broadcast_arrays(x[OVERLAP0], x[OVERLAP1], np.cos(x[PHASE] - rows.phase)),
        1,
    )
    bad, good, coherence, _ = rows.weights[0] - rows.weights[1]
    cosine, sine = v * (c0**2 * bad - c1**2 * good) / 2, v * c0 * c1 * aligned * coherence / 2
    first, second, _ = likelihood.chances(x)
    turned = 2 * x[THETA] * rows.turns
    return first - second - cosine * np.cos(turned) - sine * np.sin(turned), cosine, sine
