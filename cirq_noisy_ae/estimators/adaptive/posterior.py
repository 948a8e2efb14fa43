"""A posterior over θ and the decay, which is cheap enough to update after every few shots.

It only steers the early rounds of `Adaptive`, so it may be rough: the result is always a fit of the
counts. The survival is the paper's p, and v = pᵐ at depth m.

A circuit's length N is its queries, the uses of A or A†. An odd length measures the flag qubit, and
its first outcome is 0. An even length is an echo, which ends on A†, and its first outcome is all
zeros. Both have the chance v·cos²Nθ + (1 − v)·u, where u is the chance in the fully mixed state.
"""

import math
from collections.abc import Iterable

import numpy as np

from cirq_noisy_ae.inference.counts import Counts, Tally
from cirq_noisy_ae.inference.rows import Array

_NO_DECAY = 1 / 3  # The prior's weight on a survival of exactly 1.
_RATE_STEP = 0.6  # Between the logarithms of neighbouring decay rates.
# Those rates are too coarse to explain many shots of one setting, which count as this many at most.
_MOST_SHOTS = 60
# The grid must resolve the likelihood. So cells are halved until N·√shots times their width is at
# most this.
_TURN = 0.2
_FIRST_CELLS, _MOST_CELLS = 64, 400
_NEGLIGIBLE = 1e-7
GOLDEN = 0.6180339887  # The golden ratio less 1. Its multiples spread evenly modulo 1.


class Posterior:
    """Weights on a grid of θ and of the decay rate, −ln(survival). Cells split as θ narrows.

    Attributes:
        mean: The mean of θ.
        error: Its standard deviation.
    """

    def __init__(self, counts: Counts, deepest: float) -> None:
        """Starts from a flat θ, and from no decay or any that shows by the depth `deepest`."""
        self._zeros, self._bad = 0.5 ** (counts.qubits or 1), 1 - counts.good_fraction
        self._step = math.pi / 2 / _FIRST_CELLS
        self._thetas = (np.arange(_FIRST_CELLS) + 0.5) * self._step
        rates = np.exp(np.arange(1.5, -math.log(deepest), -_RATE_STEP))[::-1] if deepest else []
        self._rates = np.append(0.0, rates)
        prior = [_NO_DECAY, *[(1 - _NO_DECAY) / max(len(rates), 1)] * len(rates)]
        self._weights = np.tile(prior, (_FIRST_CELLS, 1))
        self.update(())

    def update(self, tallies: Iterable[Tally]) -> None:
        """Takes in the flag and echo readouts among `tallies`."""
        pooled: dict[int, Array] = {}
        for tally in tallies:
            if tally.setting.readout in ("flag", "echo", "training") and tally.shots:
                length = tally.setting.queries
                pooled[length] = pooled.get(length, 0.0) + np.array(tally.outcomes)
        # Short circuits first, so that they rule out most cells before the long ones split them.
        for length in sorted(pooled):
            self._observe(length, *pooled[length] * min(_MOST_SHOTS / pooled[length].sum(), 1))
        self._weights /= self._weights.sum()
        masses = self._weights.sum(axis=1)
        self.mean = float(masses @ self._thetas)
        self.error = math.sqrt(masses @ (self._thetas - self.mean) ** 2 + self._step**2 / 12)

    def rate(self, level: float) -> float:
        """Returns the quantile of the decay rate at `level`."""
        return float(self._rates[np.searchsorted(self._weights.sum(axis=0).cumsum(), level)])

    def rivals(self, number: int) -> tuple[Array, Array]:
        """Returns rivals, which are values of θ to tell apart, and each one's weights by rate.

        They are drawn from the square root of θ's density, which gives the tails more of them.
        """
        roots = np.sqrt(self._weights.sum(axis=1))
        ends = roots.cumsum()
        # Evenly spaced values could match the period of cos²Nθ, and all give one chance.
        marks = (np.arange(number) + (0.5 + GOLDEN * np.arange(number)) % 1) * ends[-1] / number
        cells = np.searchsorted(ends, marks)
        within = 0.5 - (ends[cells] - marks) / roots[cells]
        return self._thetas[cells] + within * self._step, self._weights[cells] / roots[
            cells, None
        ] ** 2

    def chances(self, thetas: Array, weights: Array, lengths: Array) -> Array:
        """Returns the first outcome's chance, by length and rival."""
        v = np.exp(np.outer(-(lengths // 2), self._rates)) @ weights.T
        noise = np.where(lengths % 2, self._bad, self._zeros)[:, None]
        return noise + v * (np.cos(np.outer(lengths, thetas)) ** 2 - noise)

    def _observe(self, length: int, first: float, second: float) -> None:
        while length * math.sqrt(first + second) * self._step > _TURN:
            self._split()
        v = np.exp(-self._rates * (length // 2))
        chances = np.outer(np.cos(length * self._thetas) ** 2, v * (1 - 2e-9))
        chances += (1 - v) * (self._bad if length % 2 else self._zeros) * (1 - 2e-9) + 1e-9
        log = first * np.log(chances) + second * np.log(1 - chances)
        self._weights = self._weights * np.exp(log - log.max()) + 1e-300
        self._weights /= self._weights.sum()

    def _split(self) -> None:
        """Halves the cells that matter, and drops the others."""
        masses = self._weights.sum(axis=1)
        cells = np.argsort(-masses, kind="stable")[: _MOST_CELLS // 2]
        cells = np.sort(cells[masses[cells] > _NEGLIGIBLE * masses.sum()])
        rates = self._weights.sum(axis=0) > _NEGLIGIBLE * masses.sum()
        self._step /= 2
        self._thetas = (self._thetas[cells, None] + np.array([-0.5, 0.5]) * self._step).ravel()
        self._rates, self._weights = self._rates[rates], self._weights[cells.repeat(2)][:, rates]
