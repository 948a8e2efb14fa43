"""What every noise model is: named parameters, a prior, and the chance of each outcome.

A row is one setting: a number of Grover iterations and a readout. For each row, a model gives four
numbers of the final state, indexed as `number` below. They are the populations of the bad and the
good branch, their coherence, and the weight of the maximally mixed state.

The steps from there to an outcome are the same for all models, and are here. First comes the
paper's imperfect basis change B′, in variational readouts only. Then comes readout (SPAM) error,
whose parameters are named `stray`. The flag (the paper's ancilla alone), the echo (a test for all
zeros after A†) and the variational readout (λ0, λ1 or neither) each have their own.
"""

import abc
import math
from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.inference.counts import OUTCOMES, Counts
from cirq_noisy_ae.inference.rows import (
    BAD,
    COHERENCE,
    ECHO,
    FITTED_READOUTS,
    FLAG,
    GOOD,
    VARIATIONAL,
    Array,
    Rows,
)

# By readout, the indices of its strays. Readout error moves a shot to outcome k with the chance
# stray[k], whatever the state: P[k] becomes (1 − Σ stray)·P[k] + stray[k]. So a fit can scale the
# signal by 1 − Σ stray and offset it by stray[k], while P stays a probability.
STRAYS = {FLAG: (5, 6), ECHO: (7, 8), VARIATIONAL: (9, 10, 11)}
SHARED = (
    *("theta", "survival", "overlap0", "overlap1", "phase"),
    *(
        f"{FITTED_READOUTS[kind]}_stray_{outcome}"
        for kind in STRAYS
        for outcome in OUTCOMES[FITTED_READOUTS[kind]]
    ),
)
"""The parameters that every model's vector starts with. The paper calls the first five θ, p, p_c0,
p_c1 and φ. An overlap is a branch's amplitude on |0…0⟩ after B′, and φ is their relative phase."""
THETA, SURVIVAL, OVERLAP0, OVERLAP1, PHASE = range(5)

# Each readout's strays sum to less than 1, so the contrast cannot change its sign.
_LOW = (0, 0, 0, 0, -np.inf, 0, 0, 0, 0, 0, 0, 0)
_HIGH = (math.pi / 2, 1, 1, 1, np.inf, 0.45, 0.45, 0.3, 0.65, 0.2, 0.2, 0.55)
# By readout and outcome, the stray that lands there. A readout with two outcomes has no third.
_LANDING = np.array([[5, 6, 0], [7, 8, 0], [9, 10, 11]])


class Model(abc.ABC):
    """A noise model. A vector `x` of its parameters is in the order of `names`.

    Attributes:
        name: What a user calls it.
        names: The names of its parameters.
        low: The least value of each.
        high: The greatest.
        mean: The prior mean of each.
        precision: The prior's inverse covariance, which is 0 where the prior is flat.
    """

    name: ClassVar[str]
    names: ClassVar[tuple[str, ...]] = SHARED
    exact: ClassVar[bool] = True
    """Whether it claims to be the whole truth, with perfect readout and no systematic error."""
    decays: ClassVar[bool] = True
    """Whether it has any noise."""

    def __init__(self, counts: Counts) -> None:
        """Makes the model of the device that `counts` came from."""
        size = len(self.names)
        self.low, self.high = np.full(size, -np.inf), np.full(size, np.inf)
        self.low[: len(SHARED)], self.high[: len(SHARED)] = _LOW, _HIGH
        self.mean, self.precision = self.point(), np.zeros((size, size))
        self._has_register = (counts.width or counts.qubits) != 1

    @classmethod
    def point(cls, **values: float) -> Array:
        """Returns a parameter vector. What is not named is ideal: no noise and a perfect basis."""
        x = np.zeros(len(cls.names))
        x[[SURVIVAL, OVERLAP0, OVERLAP1]] = 1
        for name, value in values.items():
            index = cls.names.index(checks.choice("A parameter", name, cls.names))
            limits = {THETA: (0, math.pi / 2), PHASE: ()}.get(index, (0, 1))
            x[index] = checks.real(name, value, *(limits if index < len(SHARED) else ()))
        return x

    def unknowns(self, kinds: Collection[int], *, amplified: bool = True) -> list[int]:
        """Returns the parameters to fit to these kinds of readout. θ is the first.

        `amplified` says whether any circuit has a Grover iteration.
        """
        free = [THETA, *[SURVIVAL] * (self.decays and amplified)]
        if VARIATIONAL in kinds:
            free += [OVERLAP0, OVERLAP1] * self._has_register + [PHASE]
        return free

    def model_error(self, rows: Rows) -> Array | float:
        """Returns the standard deviation of each row's true chances about the model's."""
        return 0.0

    def systematics(self, x: Array) -> dict[str, float]:
        """Returns, by cause, the standard deviations in θ that no number of shots would remove."""
        return {}

    @abc.abstractmethod
    def states(self, rows: Rows, x: Array, wanted: Sequence[int]) -> tuple[Array, Array]:
        """Returns the state that each row leaves, at each point of `x`, and its derivatives.

        They are by (point, number, row) and by (point, wanted parameter, number, row).
        """

    def evaluate(self, rows: Rows, x: Array, wanted: Sequence[int] = ()) -> tuple[Array, Array]:
        """Returns the chances of the outcomes at each point of `x`, and their derivatives.

        They are by (point, outcome, row) and by (point, wanted parameter, outcome, row). A readout
        with two outcomes has 0 for a third.
        """
        state, slopes = self.states(rows, x, wanted)
        if rows.has_basis:
            state, slopes, lost = _through_the_basis(rows, x, wanted, state, slopes)
        chances = np.einsum("onr,knr->kor", rows.weights, state)
        slopes = np.einsum("onr,kpnr->kpor", rows.weights, slopes)
        if rows.has_basis:
            chances[:, 2] += lost
            slopes[:, :, 2] = -slopes[:, :, :2].sum(axis=2) * rows.variational
        return _misread(rows, x, wanted, chances, slopes)

    def probabilities(self, rows: Rows, x: Array) -> Array:
        """Returns the chances by outcome and row at one point."""
        return self.evaluate(rows, x[None])[0][0]

    def scores(self, rows: Rows, x: Array, wanted: Sequence[int]) -> Array:
        """Returns ∂P/√P, by (point, parameter, outcome, row).

        The Fisher matrix of one shot is the sum over outcomes of the products of these.
        """
        chances, slopes = self.evaluate(rows, x, wanted)
        return slopes / np.sqrt(np.maximum(chances, 1e-30))[:, None]


def fisher_matrix(scores: Array, shots: Array) -> Array:
    """Returns the Fisher matrix at each point, for these shots of each row."""
    shape = (*scores.shape[:2], -1)
    return (scores * shots).reshape(shape) @ scores.reshape(shape).swapaxes(1, 2)


def _through_the_basis(
    rows: Rows, x: Array, wanted: Sequence[int], state: Array, slopes: Array
) -> tuple[Array, Array, Array]:
    """Returns the part of the state that B′ turns to |0…0⟩, its derivatives, and what B′ misses.

    Each branch's amplitude is multiplied by its overlap, and the coherence by cos(φ − φ̂) too.
    φ̂ is the phase that the setting cancels.
    """
    c0, c1, phase = x.T[OVERLAP0 : PHASE + 1, :, None]
    cos, sin = np.cos(phase - rows.phase), np.sin(phase - rows.phase)
    factors = np.ones_like(state)
    factors[:, BAD], factors[:, GOOD], factors[:, COHERENCE] = c0**2, c1**2, c0 * c1 * cos
    factors[..., ~rows.variational] = 1
    slopes, seen = slopes * factors[:, None], state * rows.variational
    derivatives = {
        OVERLAP0: {BAD: 2 * c0, COHERENCE: c1 * cos},
        OVERLAP1: {GOOD: 2 * c1, COHERENCE: c0 * cos},
        PHASE: {COHERENCE: -c0 * c1 * sin},
    }
    for place, index in enumerate(wanted):
        for number, derivative in derivatives.get(index, {}).items():
            slopes[:, place, number] = derivative * seen[:, number]
    return state * factors, slopes, (1 - c0**2) * seen[:, BAD] + (1 - c1**2) * seen[:, GOOD]


def _misread(
    rows: Rows, x: Array, wanted: Sequence[int], chances: Array, slopes: Array
) -> tuple[Array, Array]:
    """Returns the chances and their derivatives after readout error."""
    places = [place for place, index in enumerate(wanted) if PHASE < index < len(SHARED)]
    if not places and not x[:, PHASE + 1 : len(SHARED)].any():
        return chances, slopes
    landing = _LANDING[rows.measured_as].T
    landed = x[:, landing] * (landing > 0)
    contrast = 1 - landed.sum(axis=1, keepdims=True)
    slopes *= contrast[:, None]
    lands = landing == np.array(wanted, dtype=int)[places, None, None]
    slopes[:, places] = lands - lands.any(axis=1, keepdims=True) * chances[:, None]
    return contrast * chances + landed, slopes
