"""Goodness of fit: whether counts fit a noise model, and the likely cause when they do not.

One test is of the deviance. Three are score tests: for readout (SPAM) error, for a drift of the
survival, and for a coherent error. The survival is the paper's p, and the strays are the parameters
of readout error. A row is one setting: a number of Grover iterations and a readout.
"""

import attrs
import numpy as np
from scipy.special import chdtrc, ndtr

from cirq_noisy_ae.inference.model import STRAYS, SURVIVAL, THETA
from cirq_noisy_ae.inference.rows import Array
from cirq_noisy_ae.inference.search import Peaks

# The chance of a false alarm from each of the four tests below, so 0.6% in all.
_ALARM = 0.0015
# The p-value below which another model may take over. That can move θ by many standard errors, so
# even rare false alarms would dominate the RMSE.
_CERTAINTY = 2e-6
_CONTRAST_ALARM = 0.006  # The chance of a false alarm from the test that `wary` adds.

_CAUSES = {
    "readout": "readout error, or noise that is not depolarizing, such as damping",
    "drift": "a survival that drifted during the run",
    "coherent": "a coherent error that adds up over iterations, which twirling would remove",
    "other": "coherent errors, or noise that changes from one circuit to the next",
}


@attrs.frozen
class Check:
    """How well a fit explains its counts.

    Attributes:
        deviance: The fit's deviance, corrected for small counts.
        freedom: Its degrees of freedom.
        cause: The likely cause of a misfit, in words; None if the counts fit.
        widen: By how much the counts scatter more than the model allows, as a ratio of variances.
        certain: Whether the misfit's p-value is below `_CERTAINTY`.
        coherent: Whether its cause is a coherent error, or may be.
    """

    deviance: float
    freedom: int
    cause: str | None
    widen: float
    certain: bool = False
    coherent: bool = False


def check(peaks: Peaks, *, wary: bool = False) -> Check:
    """Returns the goodness of fit at the best of a likelihood's local maxima, `peaks`.

    If `wary`, a one-sided test also looks for lost contrast: an oscillation that is too small at
    every depth. That is what a real device shows first.
    """
    likelihood, x = peaks.likelihood, peaks.best
    model, rows, shots, free = likelihood.model, likelihood.rows, likelihood.shots, likelihood.free
    strays = [
        i for kind in STRAYS if kind in rows.measured_as for i in STRAYS[kind] if i not in free
    ]
    (chances,), (slopes,) = model.evaluate(rows, x[None], [*free, *strays])

    # Williams's correction: few counts raise the mean deviance of a degree of freedom above 1. The
    # factor is capped at 1.4.
    possible = (rows.mix > 0) | (likelihood.observed > 0)
    outcomes = possible.sum(axis=0)
    rarity = (possible / np.maximum(chances, 1e-9)).sum(axis=0) - 1
    inflation = np.minimum(1 + rarity / (6 * shots * (outcomes - 1)), 1.4)
    deviance = max(float((likelihood.deviances(chances) / inflation).sum()), 0.0)
    # The prior counts as one more measurement of each parameter that it covers.
    precision = model.precision[np.ix_(free, free)]
    covered = np.flatnonzero(precision.diagonal())
    root = np.zeros((len(free), len(covered)))
    root[covered] = np.linalg.cholesky(precision[np.ix_(covered, covered)])
    missed = (model.mean - x)[free] @ root
    deviance += float(missed @ missed)
    interior = (x > model.low) & (x < model.high)
    freedom = max(int((outcomes - 1).sum() + len(covered) - interior[free].sum()), 0)

    # A rare outcome counts as if two were expected, which keeps the score tests' tails light.
    spread = np.sqrt(np.maximum(chances * shots, 2))
    residual = np.append((likelihood.observed - chances * shots) / spread, missed)
    scaled, fitted = slopes * shots / spread, len(free)
    directions = {
        "readout": scaled[fitted:],
        "drift": scaled[SURVIVAL : SURVIVAL + (SURVIVAL in free)] * rows.time,
        # A coherent error changes the angle of an iteration, but not the angle that A starts at.
        "coherent": scaled[THETA : THETA + 1] / rows.turns,
    }
    explained = _basis(np.hstack([scaled[:fitted].reshape(fitted, -1), root]))
    tests = {name: _score(residual, extra, explained) for name, extra in directions.items()}
    tests["other"] = (deviance, max(freedom, 1))
    tails = {name: float(chdtrc(*test[::-1])) if test[1] else 1.0 for name, test in tests.items()}
    if min(tails.values()) > _ALARM:
        contrast = directions["readout"].sum(axis=0)[None]
        lost = wary and ndtr(-_signed_score(residual, contrast, explained)) < _CONTRAST_ALARM
        return Check(deviance, freedom, _CAUSES["readout"] if lost else None, 1.0)
    # Akaike's rule picks the plainest cause that accounts for the misfit.
    cause = max(tests, key=lambda name: tests[name][0] - 2 * tests[name][1])
    widen = max(deviance / max(freedom, 1), *(value / max(n, 1) for value, n in tests.values()), 1)
    certain = min(tails.values()) < _CERTAINTY
    coherent = cause in ("coherent", "other")
    return Check(deviance, freedom, _CAUSES[cause], widen, certain, coherent)


def _basis(vectors: Array, known: Array | None = None) -> Array:
    """Returns orthonormal rows that span what `vectors` add to the orthonormal rows `known`."""
    vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    if known is not None:
        vectors = vectors - vectors @ known.T @ known
    _, sizes, rows = np.linalg.svd(vectors, full_matrices=False)
    return rows[sizes > 1e-6]


def _padded(extra: Array, residual: Array) -> Array:
    """Returns directions as rows, with zeros for the prior's terms at the end of `residual`."""
    padded = np.zeros((len(extra), len(residual)))
    padded[:, : extra[0].size] = extra.reshape(len(extra), -1)
    return padded


def _score(residual: Array, extra: Array, explained: Array) -> tuple[float, int]:
    """Returns the χ² that the `extra` directions would remove, and its degrees of freedom."""
    if not len(extra):
        return 0.0, 0
    new = _basis(_padded(extra, residual), explained)
    return float(((new @ residual) ** 2).sum()), len(new)


def _signed_score(residual: Array, extra: Array, explained: Array) -> float:
    """Returns by how many standard errors the counts lean along one `extra` direction."""
    along = _padded(extra, residual)
    new = _basis(along, explained)
    return float((new @ residual) @ np.sign(new @ along[0]))
