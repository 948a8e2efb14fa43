"""The global search: a scan of θ on a grid tied to the deepest circuit, then exact climbs.

The scan only has to find the peaks, so it uses a least-squares stand-in for the deviance, which
is a trigonometric polynomial in θ and takes one matrix product. Each row's variance is raised by
what the grid blurs, so a narrow peak between two grid points is not lost.
"""

import math

import attrs
import numpy as np

from cirq_noisy_ae.inference import model
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import OVERLAP0, OVERLAP1, PHASE, SURVIVAL, THETA, Array, Model

_TURN = 0.2  # The most that any Nθ moves from one grid point to the next.
_FIRST_POINTS = 1200
_MOST_POINTS = 2**15
_MOST_PEAKS = 6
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


def maximize(likelihood: Likelihood) -> Peaks:
    """Returns the global maximum of `likelihood`, and the peaks that compete with it."""
    starts = _blind_starts(likelihood)
    points, deviances = likelihood.climb(starts)
    # The first scan was blurred by its coarse nuisance grid. Look again with the fitted values.
    more = _informed_starts(likelihood, points[deviances.argmin()], points[:, THETA])
    if len(more):
        found = likelihood.climb(np.vstack([more, points[deviances.argmin()]]))
        points, deviances = np.vstack([points, found[0]]), np.append(deviances, found[1])
    order = np.argsort(deviances, kind="stable")
    points, deviances = points[order], deviances[order]
    # The slope in θ can vanish at the ends of its range, so a climb only nears them.
    end = points[0].copy()
    end[THETA] = math.pi / 2 * (end[THETA] > math.pi / 4)
    at_end = likelihood.deviances(likelihood.model.probabilities(end)).sum()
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
    """Returns survivals close enough that no depth's v skips more than about 0.1."""
    if SURVIVAL not in likelihood.free:
        return np.ones(1)
    depths = likelihood.model.depth[likelihood.model.depth > 0]
    rates = np.exp(np.arange(math.log(0.02 / depths.max()), math.log(5 / depths.min()), 0.3))
    return np.exp(-rates)


def _blind_starts(likelihood: Likelihood) -> Array:
    """Scans θ, the survival and the phase together."""
    rows = likelihood.model
    phases = _PHASES if rows.has_basis else _PHASES[:1]
    survivals = _survivals(likelihood)
    v = survivals[:, None] ** rows.depth
    # What the first two outcomes hold beyond noise is v·overlap², so overlaps need no grid.
    held = likelihood.observed[:2].sum(axis=0) / likelihood.shots - (1 - v) * rows.mix[:2].sum(0)
    size = np.clip(held, 0, v)
    difference, variance = _differences(likelihood)
    offset = np.repeat(difference - (1 - v) * (rows.mix[0] - rows.mix[1]), len(phases), axis=0)
    cosine = np.repeat(size * np.cos(2 * rows.angle * rows.variational), len(phases), axis=0)
    aligned = np.sin(2 * rows.angle) * rows.variational * np.cos(phases[:, None] - rows.phase)
    sine = (size[:, None] * aligned).reshape(cosine.shape)
    blur = 0.02**2 + 0.1**2 * rows.variational + 0.08**2 * (likelihood.name == "hardware")
    thetas, samples, step = _scan(rows.queries, offset, cosine, sine, variance + blur, 1.0)

    starts = np.tile(model.point(), (len(thetas), 1))
    starts[:, THETA], starts[:, SURVIVAL] = thetas, survivals[samples // len(phases)]
    starts[:, [index for index in likelihood.free if index >= model.FIRST_STRAY]] = 0.01
    # Two peaks can mirror each other inside one grid step, so the best start from both sides.
    twins = starts[:2].copy()
    starts[:2, THETA] -= 0.45 * step
    twins[:, THETA] += 0.45 * step
    if rows.has_basis:
        starts[:, PHASE] = phases[samples % len(phases)] + 0.1
        cancelled = rows.phase[np.argmax(likelihood.shots * rows.variational)]
        twins[:, PHASE] = 2 * cancelled - starts[:2, PHASE]
    starts = np.vstack([starts, twins, twins[:1]] if rows.has_basis else [starts, twins])
    if rows.has_basis:
        starts[-1, PHASE] = starts[0, PHASE]
    if OVERLAP0 in likelihood.free:
        sample, weights = samples[0] // len(phases), likelihood.shots * rows.variational
        squared = (weights @ (size * v)[sample]) / (weights @ v[sample] ** 2 + 1e-12)
        starts[:, [OVERLAP0, OVERLAP1]] = np.sqrt(np.clip(squared, 0.05, 0.99))
    return starts


def _informed_starts(likelihood: Likelihood, best: Array, known: Array) -> Array:
    """Scans θ with the other parameters at `best`, for peaks that are not yet `known`."""
    offset, cosine, sine = _harmonics(likelihood.model, best)
    difference, variance = _differences(likelihood)
    size = np.hypot(cosine, sine)
    blur = (0.02 * size * (len(likelihood.free) > 1)) ** 2
    thetas, _, step = _scan(
        likelihood.model.queries,
        (difference - offset)[None],
        cosine[None],
        sine[None],
        variance + blur,
        size,
    )
    thetas = thetas[np.abs(thetas[:, None] - known).min(axis=1) > step]
    starts = np.tile(best, (len(thetas), 1))
    starts[:, THETA] = thetas
    return starts


def _harmonics(rows: Model, x: Array) -> tuple[Array, Array, Array]:
    """Returns a, b and c such that P(first) − P(second) = a + b·cos 2Nθ + c·sin 2Nθ."""
    ends = np.tile(x, (2, 1))
    ends[:, THETA] = 0, math.pi / 2
    chances, slopes = rows.evaluate(ends, [THETA])
    at_zero, at_end = chances[:, 0] - chances[:, 1]
    # An echo's N is even, so it reads the same at both ends. It swings as far as its visibility.
    contrast = 1 - x[list(model.STRAYS[model.ECHO])].sum()
    echo = rows.kind == model.ECHO
    cosine = np.where(echo, contrast * x[SURVIVAL] ** rows.depth, (at_zero - at_end) / 2)
    return at_zero - cosine, cosine, (slopes[0, 0, 0] - slopes[0, 0, 1]) / (2 * rows.queries)


def _scan(
    queries: Array, offset: Array, cosine: Array, sine: Array, variance: Array, size: Array | float
) -> tuple[Array, np.ndarray, float]:
    """Finds the dips of Σ (offset − cosine·cos 2Nθ − sine·sin 2Nθ)² / variance over θ.

    The arrays have one row for each sample of the nuisance parameters. Deep circuits would need a
    huge grid, so the shallow ones first rule out most of it, and only what is left is refined.

    Returns:
        The θ of each dip, deepest first; the best sample there; and the grid's last step.
    """
    distinct, place = np.unique(queries, return_inverse=True)
    needed = np.ceil(math.pi / 2 * distinct / _TURN)
    points = int(max(min(needed[-1], max(_FIRST_POINTS, min(needed[0], 8 * _MOST_POINTS))), 48))
    step = math.pi / 2 / points
    grid = (np.arange(points) + 0.5) * step
    terms = (-2 * offset * cosine, -2 * offset * sine, (cosine**2 - sine**2) / 2, cosine * sine)
    while True:
        used = max(int(np.searchsorted(distinct, _TURN * 1.001 / step)), 1)
        weights = (place < used) / (variance + (size * queries * step) ** 2 / 3)
        gather = (place[:, None] == np.arange(used)) * weights[:, None]
        coefficients = np.hstack([term @ gather for term in terms])
        constant = (offset**2 + (cosine**2 + sine**2) / 2) @ weights
        cost, sample = np.empty(len(grid)), np.empty(len(grid), dtype=int)
        for start in range(0, len(grid), 4096):
            part = slice(start, start + 4096)
            turned = np.outer(grid[part], 2 * distinct[:used])
            cos, sin = np.cos(turned), np.sin(turned)
            table = np.hstack([cos, sin, 2 * cos * cos - 1, 2 * cos * sin]) @ coefficients.T
            table += constant
            sample[part] = table.argmin(axis=1)
            cost[part] = table[np.arange(len(table)), sample[part]]
        # Counts that misfit the model have larger differences between peaks too.
        margin = max(1.0, cost.min() / len(queries))
        if used == len(distinct):
            break
        kept = np.flatnonzero(cost < cost.min() + 60 * margin)
        if len(kept) > _MOST_POINTS:
            kept = np.sort(kept[np.argsort(cost[kept], kind="stable")[:_MOST_POINTS]])
        split = min(8, math.ceil(distinct[-1] * step / _TURN))
        step /= split
        grid = (grid[kept, None] + (np.arange(split) - (split - 1) / 2) * step).ravel()

    apart = np.diff(grid) > 1.5 * step
    falls = np.append(True, apart | (cost[1:] < cost[:-1]))
    rises = np.append(apart | (cost[:-1] <= cost[1:]), True)
    dips = np.flatnonzero(falls & rises & (cost < cost.min() + 45 * margin))
    deepest = dips[np.argsort(cost[dips], kind="stable")[:_MOST_PEAKS]]
    # An interval must span every open value, so the outermost good dips count too.
    good = dips[cost[dips] < cost.min() + 4]
    chosen = list(dict.fromkeys([*deepest, good[0], good[-1]]))
    return grid[chosen], sample[chosen], step
