"""The one likelihood that serves every method, and the climb to its nearest peak."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Self

import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference import model
from cirq_noisy_ae.inference.counts import Counts, Tally
from cirq_noisy_ae.inference.model import (
    BENDS,
    PHASE,
    SHIFTS,
    STRAYS,
    SURVIVAL,
    THETA,
    TILTS,
    Array,
    Model,
)
from cirq_noisy_ae.inference.scatter import dispersions
from cirq_noisy_ae.inference.spoiled import without_spoiled

MODELS = ("noiseless", "depolarizing", "hardware")

# Each readout's strays sum to less than 1, so the contrast cannot change its sign.
_LOW = np.array([0, 0, 0, 0, -np.inf, 0, 0, 0, 0, 0, 0, 0, *[0] * 12])
_HIGH = np.array([math.pi / 2, 1, 1, 1, np.inf, 0.45, 0.45, 0.3, 0.65, 0.2, 0.2, 0.55, *[0] * 12])
# What is known of each parameter before any count, as an inverse variance. It only keeps matrices
# invertible where the counts say nothing.
VAGUE = np.array([0.4, 1, 4, 4, 0.3, *[25] * 7, *[1] * 12])

# The gain in deviance at which a climb stops: for a result, and for choosing the next settings.
EXACT, ROUGH = 1e-7, 2e-3
_MOST_STEPS = 80


class Likelihood:
    """The deviance of some counts as a function of the parameters.

    Attributes:
        name: One of `MODELS`.
        model: The outcome model, with one row for each setting in each round.
        observed: The counts by outcome and row, scaled down by the scatter between twirls,
            and by `worth`.
        shots: Their sums by row.
        worth: The share of each row's variance that more shots would remove.
        qubits: The size of the register, if it is known.
        free: The indices of the parameters to fit; θ is the first.
        low: The least value of each parameter.
        high: The greatest. A distortion is fitted only once its limits are set apart.
        centre: The value that each parameter is expected to be near.
        precision: The inverse variance of that expectation, or 0 where there is none. The
            deviance and the information count it as they would a measurement.
    """

    def __init__(self, counts: Counts, name: str) -> None:
        # A table's rows are sorted by depth, so only its rounds tell the time.
        ordered = counts.qubits is not None
        groups = _groups(counts, ordered=ordered)
        if not groups:
            raise InputError("The counts hold no shots of A, so there is nothing to fit.")
        keys = np.array(list(groups), dtype=float)[:, 1:]
        self.observed = np.zeros((3, len(groups)))
        for index, tallies in enumerate(groups.values()):
            sums = [sum(column) for column in zip(*(t.outcomes for t in tallies), strict=True)]
            self.observed[: len(sums), index] = sums
        time = _times(keys, self.observed.sum(axis=0), ordered=ordered)
        self.model = Model(keys[:, 1:], counts.qubits, counts.good_fraction, time)
        rows = list(groups.values())
        self.observed = without_spoiled(
            self.observed, dispersions(rows), rows, counts.good_fraction
        )
        self.shots = self.observed.sum(axis=0)
        self._shares = np.where(self.observed > 0, self.observed / self.shots, 1.0)
        self.low, self.high = _LOW.copy(), _HIGH.copy()
        self.centre, self.precision = np.zeros((2, len(_LOW)))
        for index, (kept, lost) in enumerate(counts.overlap_shots * self.model.has_basis):
            if kept:
                # Three more of the rare outcome allow for a Poisson count's long upper tail.
                self.centre[model.OVERLAP0 + index] = math.sqrt(kept / (kept + lost))
                self.precision[model.OVERLAP0 + index] = 4 * (kept + lost) ** 2 / (lost + 3)
        self._other_noise = counts.other_noise
        self.worth = np.ones(len(groups))
        self.qubits = counts.qubits
        self.name = name
        self.free: list[int] = []
        self.settle()

    def unknowns(self, kinds: Collection[int] = (), *, amplified: bool = True) -> list[int]:
        """Returns the parameters to fit once these kinds of readout have run too."""
        kinds = sorted({*kinds, *self.model.kind.astype(int).tolist()})
        free = [THETA, *[SURVIVAL] * (self.name != "noiseless" and amplified)]
        if model.VARIATIONAL in kinds:
            free += [model.OVERLAP0, model.OVERLAP1] * (self.qubits != 1) + [PHASE]
        if self.name == "hardware":
            free += [index for kind in kinds for index in STRAYS[kind]]
            distortions = [each[kind] for each in (SHIFTS, TILTS, BENDS) for kind in kinds]
            distortions += [model.DRIFT, *model.GENTLE]
            free += [index for index in distortions if self.low[index] < self.high[index]]
        return free

    def settle(self) -> None:
        """Brings `free` in line with the model's name and the limits."""
        self.free = self.unknowns(amplified=bool(self.model.depth.any()))

    def strays(self) -> list[int]:
        """Returns the indices of the stray chances of the readouts that were run."""
        return [index for kind in STRAYS if kind in self.model.kind for index in STRAYS[kind]]

    def under(self, name: str) -> Self:
        """Returns the likelihood of the same counts under another model."""
        twin = copy.copy(self)
        twin.low, twin.high = self.low.copy(), self.high.copy()
        twin.centre, twin.precision = self.centre.copy(), self.precision.copy()
        if name == "hardware" and self._other_noise:
            # Noisy gates leave a basis with other overlaps than it was measured to have.
            twin.precision[[model.OVERLAP0, model.OVERLAP1]] = 0
        twin.name = name
        twin.settle()
        return twin

    def blur(self, spread: Array) -> None:
        """Lets each row's true chances differ from the model's, by a standard deviation `spread`.

        All rounds of a setting share that error, so no number of shots averages it away.
        """
        same = np.unique(self.model.columns, axis=0, return_inverse=True)[1].ravel()
        pooled = np.array([np.bincount(same, outcome)[same] for outcome in self.observed])
        shots = pooled.sum(axis=0)
        variance = ((1 - ((pooled / shots) ** 2).sum(axis=0)) / 2 + 1 / shots) / shots
        self.worth = variance / (variance + spread**2)
        self.observed, self.shots = self.observed * self.worth, self.shots * self.worth

    def deviance(self, x: Array, chances: Array | None = None) -> Array:
        """Returns the whole deviance at each row of `x`, whose `chances` may be at hand."""
        chances = self.model.evaluate(x, ())[0] if chances is None else chances
        return self.deviances(chances).sum(axis=-1) + (x - self.centre) ** 2 @ self.precision

    def deviances(self, chances: Array) -> Array:
        """Returns the deviance of each row: twice its log-likelihood short of a perfect fit."""
        ratios = self._shares / np.maximum(chances, 1e-30)
        return 2 * (self.observed * np.log(ratios)).sum(axis=-2)

    def information(self, x: Array, wanted: Sequence[int]) -> Array:
        """Returns the Fisher matrix of all the counts at each row of `x`."""
        counted = np.einsum("kjab,j->kab", self.model.information(x, wanted), self.shots)
        return counted + np.diag(self.precision[list(wanted)])

    def _expand(self, x: Array, free: Sequence[int]) -> tuple[Array, Array, Array]:
        """Returns the deviance, the score and a positive stand-in for the curvature."""
        chances, slopes = self.model.evaluate(x, free)
        deviance = self.deviance(x, chances)
        # No gain elsewhere may pay for calling a seen outcome impossible: nothing leads back.
        deviance += 1e18 * ((chances < 1e-28) & (self.observed > 0)).any(axis=(1, 2))
        chances = np.maximum(chances, 1e-30)
        flat = slopes.reshape(len(x), len(free), -1)
        pulls = self.observed / chances
        score = (flat @ pulls.reshape(len(x), -1, 1))[..., 0]
        # Fisher's weights, which are infinite at a chance of 0 and would hold a point there.
        weights = self.shots / np.maximum(chances, 1e-3 / self.shots)
        # An outcome seen far more often than expected bends the likelihood more than that.
        weights = np.maximum(weights, pulls / (2 * chances))
        curvature = (flat * weights.reshape(len(x), 1, -1)) @ flat.swapaxes(1, 2)
        if self.precision.any():
            score -= ((x - self.centre) * self.precision)[:, free]
            curvature += np.diag(self.precision[list(free)])
        return deviance, score, curvature

    def climb(
        self, starts: Array, *, hold_theta: bool = False, tolerance: float = EXACT
    ) -> tuple[Array, Array]:
        """Returns the nearest peak to each start, and its deviance, by damped Fisher scoring."""
        free = self.free[hold_theta:]
        x = np.clip(starts, self.low, self.high)
        if not free:
            return x, self.deviance(x)
        low, high = self.low[free], self.high[free]
        tolerance += 1e-15 * self.shots.sum()
        deviance, score, curvature = self._expand(x, free)
        damping = np.zeros(len(x))
        live = np.arange(len(x))
        for _ in range(_MOST_STEPS):
            here = x[live][:, free]
            # After a poor step, go only part of the way to a limit, which may be such a wall.
            reach = np.where(damping[live, None] > 0.01, 0.7, 1)
            room = reach * (low - here), reach * (high - here)
            step = _step(score[live], curvature[live], damping[live], *room)
            gain = np.abs((step * score[live]).sum(axis=1))
            going = gain > tolerance
            if not hold_theta:
                # Far below the best, a peak's exact height is of no use.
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


def _groups(counts: Counts, *, ordered: bool) -> dict[tuple[float, ...], list[Tally]]:
    """Returns the tallies to fit, by visit, round and row. A setting can recur within a round."""
    groups: dict[tuple[float, ...], list[Tally]] = {}
    visits: Counter[Hashable] = Counter()
    before = None
    for tally in counts:
        fitted = tally.round >= counts.fit_from_round
        if fitted and tally.setting.readout in model.KINDS and any(tally.outcomes):
            now = tally.round, tally.setting
            visits[now] += ordered and tally.twirl is None and now != before
            before, key = now, (visits[now], tally.round, *model.row(tally.setting))
            groups.setdefault(key, []).append(tally)
    return groups


def _times(keys: Array, shots: Array, *, ordered: bool) -> Array:
    """Returns when each row ran, from −1/2 to 1/2. Time goes half by circuits, half by queries."""
    spent = shots * (2 * keys[:, 1] + 1)
    lengths = spent / spent.sum() + 1 / len(spent)
    time = (lengths.cumsum() - lengths / 2 - 1) / 2
    if ordered:
        return time
    rounds = np.unique(keys[:, 0], return_inverse=True)[1]
    return (np.bincount(rounds, time * lengths) / np.bincount(rounds, lengths))[rounds].round(9)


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
