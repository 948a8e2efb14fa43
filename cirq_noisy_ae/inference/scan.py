"""A grid scan of θ, which gives the likelihood's maximisation its starting points.

Each row of the data is one circuit, whose outcomes oscillate as cos 2Nθ and sin 2Nθ. N is 2m + 1
for the paper's circuits of m Grover iterations. The grid's step is tied to the greatest N.

The scan only has to find the local minima (dips) of the deviance, so it uses a least-squares
stand-in. That is a trigonometric polynomial in θ, and takes one matrix product. Each row's variance
is raised by the error of rounding θ to the grid, so that a narrow dip between two grid points is
not lost.
"""

import math

import numpy as np

from cirq_noisy_ae.inference.rows import Array

_TURN = 0.2  # The most that any Nθ moves from one grid point to the next.
_FIRST_POINTS = 1200
_MOST_POINTS = 2**15
_MOST_PEAKS = 6
_BLOCK = 512  # The grid points taken at once: few enough for their arrays to stay in the cache.
_ONE_THREAD = 2**18  # OpenBLAS shares out a larger product, and its threads then spin for 0.1 s.


def scan(
    queries: Array, offset: Array, cosine: Array, sine: Array, variance: Array, size: Array | float
) -> tuple[Array, np.ndarray, float]:
    """Finds the dips of Σ (offset − cosine·cos 2Nθ − sine·sin 2Nθ)² / variance over θ.

    The sum is over circuits. `queries` is each one's N, and `size` the amplitude of its
    oscillation. `offset`, `cosine` and `sine` are by (sample, circuit), where a sample is one trial
    value of the nuisance parameters.

    Deep circuits would need a huge grid. So the shallow ones first rule out most of it, and only
    what is left is refined.

    Returns:
        The θ of each dip, deepest first; the best sample's index there; and the grid's last step.
    """
    distinct, place = np.unique(queries, return_inverse=True)
    needed = np.ceil(math.pi / 2 * distinct / _TURN)
    points = int(max(min(needed[-1], max(_FIRST_POINTS, min(needed[0], 8 * _MOST_POINTS))), 48))
    step = math.pi / 2 / points
    grid = (np.arange(points) + 0.5) * step
    # A grid point is refined if its cost is within this slack of the least. Rows of a few shots are
    # hardly affected by the grid's rounding, and each rules out little, so they get less.
    slack = 30 if np.median(variance) > 0.1 else 60
    terms = (-2 * offset * cosine, -2 * offset * sine, (cosine**2 - sine**2) / 2, cosine * sine)
    while True:
        used = max(int(np.searchsorted(distinct, _TURN * 1.001 / step)), 1)
        weights = (place < used) / (variance + (size * queries * step) ** 2 / 3)
        gather = (place[:, None] == np.arange(used)) * weights[:, None]
        coefficients = np.hstack([term @ gather for term in terms])
        constant = (offset**2 + (cosine**2 + sine**2) / 2) @ weights
        cost, sample = np.empty(len(grid)), np.empty(len(grid), dtype=int)
        for start in range(0, len(grid), _BLOCK):
            part = slice(start, start + _BLOCK)
            table = _product(_waves(grid[part], distinct[:used]).T, coefficients.T) + constant
            sample[part] = table.argmin(axis=1)
            cost[part] = table[np.arange(len(table)), sample[part]]
        # Counts that misfit the model have larger differences between peaks too.
        margin = max(1.0, cost.min() / len(queries))
        if used == len(distinct):
            break
        kept = np.flatnonzero(cost < cost.min() + slack * margin)
        if len(kept) > _MOST_POINTS:
            kept = np.sort(kept[np.argsort(cost[kept], kind="stable")[:_MOST_POINTS]])
        split = min(4, math.ceil(distinct[-1] * step / _TURN))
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


def _product(tall: Array, other: Array) -> Array:
    """Returns tall @ other, from pieces that are too small for more threads to be woken."""
    rows = max(_ONE_THREAD // other.size, 16)
    return np.vstack([tall[start : start + rows] @ other for start in range(0, len(tall), rows)])


def _waves(thetas: Array, queries: Array) -> Array:
    """Returns cos 2Nθ, sin 2Nθ, cos 4Nθ and sin 4Nθ for each N in turn, by θ."""
    turns = np.outer(queries / math.pi, thetas)
    # Single precision is many times faster, and is enough once whole turns are taken out.
    turned = ((turns - np.rint(turns)) * (2 * math.pi)).astype(np.float32)
    waves = np.empty((4, *turned.shape))
    waves[0], waves[1] = np.cos(turned), np.sin(turned)
    np.multiply(waves[:2], 2 * waves[0], out=waves[2:])
    waves[2] -= 1
    return waves.reshape(-1, len(thetas))
