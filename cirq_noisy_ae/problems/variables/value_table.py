"""A random variable with a listed value for each basis state of some qubits."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import attrs
import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.problems.loading import multiplexed_ry
from cirq_noisy_ae.problems.patterns import new_flag
from cirq_noisy_ae.problems.variables.truth_tables import marking


class Encoding(NamedTuple):
    """Gates after which a wanted mean is offset + scale · P(`flag` is 1)."""

    gates: list[cirq.Operation]
    flag: cirq.Qid
    offset: float = 0.0
    scale: float = 1.0


@attrs.frozen(eq=False)
class ValueTable:
    """X = `of_states[k]` where `register` holds k, with its first qubit as the most significant.

    In each method, `used` are the qubits that a new flag must avoid.
    """

    register: tuple[cirq.Qid, ...]
    of_states: np.ndarray

    def distinct(self) -> list[float]:
        """Returns the values that X can take, in rising order."""
        return np.unique(self.of_states).tolist()

    def numbers(self) -> list[float]:
        """Returns the numbers that define X, for a fingerprint."""
        return self.of_states.tolist()

    def mean(self, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes E[X], with the least value at probability 0 and the greatest at 1."""
        values, flag = self.of_states, new_flag(used)
        low, high = float(values.min()), float(values.max())
        checks.real("The range of the values", high - low)
        angles = 2 * np.arctan2(np.sqrt(values - low), np.sqrt(high - values))
        return Encoding(multiplexed_ry(angles, self.register, flag), flag, low, high - low)

    def mean_of(self, f: Callable[[float], float], used: Collection[cirq.Qid]) -> Encoding:
        """Encodes E[f(X)]."""
        distinct, places = np.unique(self.of_states, return_inverse=True)
        heights = np.array([f(x) for x in distinct.tolist()])
        return ValueTable(self.register, heights[places]).mean(used)

    def above(self, x: float, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes P(X > x)."""
        flag = new_flag(used)
        return Encoding(marking(self.of_states > x, self.register, flag), flag)

    def mean_from(self, x: float, tail: float, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes x + E[max(X − x, 0)] / `tail`."""
        return ValueTable(self.register, x + np.maximum(self.of_states - x, 0) / tail).mean(used)
