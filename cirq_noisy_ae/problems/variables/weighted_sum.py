"""A random variable that is a weighted sum of bits, such as the loss on a book of loans."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits, patterns
from cirq_noisy_ae.problems.loading import load_distribution
from cirq_noisy_ae.problems.variables import adder
from cirq_noisy_ae.problems.variables.value_table import Encoding, ValueTable

# Up to this width of the sum, a mean turns the flag by a table of the sums. That takes at most 256
# CX, about what picking a bit at random takes, and four qubits fewer.
_TABLED_WIDTH = 8
# The relative error that a few floating-point operations leave in a weight.
_ROUNDING = 1e-14


@attrs.frozen(eq=False)
class WeightedSum:
    """X = `unit` · Σ multiple·bit. Its methods are those of `ValueTable`.

    The circuits work with the sum's *level*: how many units it is above the least possible sum.
    """

    multiples: Mapping[cirq.Qid, int]
    unit: Fraction

    @property
    def register(self) -> tuple[cirq.Qid, ...]:
        """The summed qubits."""
        return tuple(self.multiples)

    @property
    def of_states(self) -> np.ndarray:
        """The value of each of the 2ⁿ basis states of `register`. No wide circuit needs it."""
        steps = ([0, multiple] for multiple in self.multiples.values())
        sums = functools.reduce(np.add.outer, steps, np.array([-self._least]))
        values = np.zeros(self._span + 1)
        values[self._levels] = self.distinct()
        return values[sums.ravel()]

    @property
    def _least(self) -> int:
        return sum(min(multiple, 0) for multiple in self.multiples.values())

    @property
    def _span(self) -> int:
        return sum(map(abs, self.multiples.values()))

    @property
    def _levels(self) -> list[int]:
        """The levels that some choice of bits reaches."""
        reached = np.arange(self._span + 1) == 0
        for multiple in self.multiples.values():
            reached |= np.roll(reached, abs(multiple))
        return np.flatnonzero(reached).tolist()

    def _values(self, levels: Collection[int]) -> list[float]:
        # Whole numbers until the last division, so that three tenths is 0.3.
        least, (top, bottom) = self._least, self.unit.as_integer_ratio()
        return [(level + least) * top / bottom for level in levels]

    def _level(self, x: float) -> int:
        return round(Fraction(x) / self.unit) - self._least

    def distinct(self) -> list[float]:
        """Returns the values that X can take, in rising order."""
        return self._values(self._levels)

    def numbers(self) -> list[float]:
        """Returns the weights, for a fingerprint."""
        return [float(multiple * self.unit) for multiple in self.multiples.values()]

    def cheapest(self) -> "WeightedSum | ValueTable":
        """Returns a table if there are so few bits that it takes fewer gates than the adder."""
        # An iteration applies a table once, and the adder twice.
        bits, width = len(self.multiples), self._span.bit_length()
        if not bits or 2**bits <= 2 * adder.cx_count(bits, width):
            return ValueTable(self.register, self.of_states)
        return self

    def mean(self, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes E[X]."""
        return self.mean_from(self._values([0])[0], 1.0, used)

    def above(self, x: float, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes P(X > x). The flag is the top bit of a sum."""
        gates, output = self._subtract(self._level(x) + 1, used)
        return Encoding(gates, output[-1])

    def mean_from(self, x: float, tail: float, used: Collection[cirq.Qid]) -> Encoding:
        """Encodes x + E[max(X − x, 0)] / `tail`."""
        if self._level(x) == self._span:
            return Encoding([], patterns.new_flag(used), x, 0.0)
        if self._span.bit_length() > _TABLED_WIDTH:
            return self._mean_by_bits(x, tail, used)
        return self.mean_of(lambda value: x + max(value - x, 0) / tail, used)

    def mean_of(self, f: Callable[[float], float], used: Collection[cirq.Qid]) -> Encoding:
        """Encodes E[f(X)], by a table with one entry for each level of the sum."""
        if (width := self._span.bit_length()) > limits.GRID_QUBITS:
            raise InputError(
                f"The sum spans {self._span:,} units, and a payoff takes fewer than "
                f"{2**limits.GRID_QUBITS:,}. Round the weights to a larger unit."
            )
        output = patterns.new_qubits(used, width, "sum")
        # A level that cannot occur repeats a value, so that it does not widen the interval.
        places = np.searchsorted(self._levels, np.arange(2**width), side="right") - 1
        table = ValueTable(tuple(reversed(output)), np.array(self.distinct())[places])
        turn = table.mean_of(f, {*used, *output})
        return turn._replace(gates=adder.add(self.multiples, -self._least, output) + turn.gates)

    def _mean_by_bits(self, x: float, tail: float, used: Collection[cirq.Qid]) -> Encoding:
        """Picks bit k of the excess over x with a chance in proportion to 2^k, as the flag."""
        gates, (*excess, reached) = self._subtract(self._level(x), used)
        width = (self._span - self._level(x)).bit_length()
        index = patterns.new_qubits({*used, *excess, reached}, (width - 1).bit_length(), "index")
        flag = patterns.new_flag({*used, *excess, reached, *index})
        chances = np.pad(2.0 ** np.arange(width), (0, 2 ** len(index) - width)) / (2**width - 1)
        gates += load_distribution(chances, index)
        for k in range(width):
            picked = [*cirq.big_endian_int_to_bits(k, bit_count=len(index)), 1, 1]
            half_turn = cirq.ry(math.pi).on(flag)
            gates.append(half_turn.controlled_by(*index, excess[k], reached, control_values=picked))
        return Encoding(gates, flag, x, float(self.unit * (2**width - 1)) / tail)

    def _subtract(
        self, level: int, used: Collection[cirq.Qid]
    ) -> tuple[list[cirq.Operation], list[cirq.Qid]]:
        """Returns gates, and their output: the excess over `level`, and last whether it is ≥ 0."""
        width = max(level - 1, self._span - level).bit_length()
        output = patterns.new_qubits(used, width + 1, "sum")
        return adder.add(self.multiples, 2**width - level - self._least, output), output


def checked_sum(weights: Mapping[Any, Any], qubits: Collection[cirq.Qid]) -> WeightedSum:
    """Returns the sum with these weights on some of `qubits`, in the largest unit that fits."""
    if not weights:
        raise InputError("The weights are empty. Give each summed qubit one, as in {a: 3, b: 5}.")
    for qubit in weights:
        patterns.check_member("The weighted qubit", qubit, qubits)
    given = {q: checks.real(f"The weight of {q}", weights[q]) for q in sorted(weights)}
    given = {qubit: weight for qubit, weight in given.items() if weight}
    total = checks.real("The sum of the weights' sizes", sum(map(abs, given.values())))
    largest = max(map(abs, given.values()), default=1.0)
    ratios = {q: _fraction(weight / largest, limits.SUM_UNITS) for q, weight in given.items()}
    count = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    multiples = {qubit: int(ratio * count) for qubit, ratio in ratios.items()}
    if sum(map(abs, multiples.values())) > limits.SUM_UNITS or not all(multiples.values()):
        unit = 10.0 ** math.ceil(math.log10(total) - 3)
        raise InputError(
            "The weights must be whole multiples of one unit, and their sizes must add up to at "
            f"most {limits.SUM_UNITS:,} units. Round them, for example with "
            f"{{q: {unit:g} * round(w / {unit:g}) for q, w in weights.items()}}. "
            "Each halving of the unit adds a qubit."
        )
    return WeightedSum(multiples, _fraction(largest, 10**9) / count)


def _fraction(number: float, most: int) -> Fraction:
    """Returns the fraction with a denominator up to `most` that `number` stands for, or itself."""
    simple = Fraction(number).limit_denominator(most)
    return simple if math.isclose(simple, number, rel_tol=_ROUNDING) else Fraction(number)
