"""A random variable on qubits: a circuit that loads its outcomes, and the value of each."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, Self

import attrs
import cirq
import numpy as np
import numpy.typing as npt
import pandas as pd

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits, patterns
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.loading import load_distribution
from cirq_noisy_ae.problems.problem import Problem, circuit_qubits, of_checked_gates
from cirq_noisy_ae.problems.variables.value_table import Encoding, ValueTable
from cirq_noisy_ae.problems.variables.weighted_sum import WeightedSum, checked_sum

Loading = npt.ArrayLike | cirq.AbstractCircuit
Values = npt.ArrayLike | Mapping[Any, float]


@attrs.frozen(eq=False)
class Distribution:
    """A random variable X.

    Attributes:
        loading: The gates that load the outcomes, already checked as `Problem` checks them.
        values: The qubits that hold an outcome, and its value.
    """

    loading: cirq.FrozenCircuit
    values: ValueTable | WeightedSum

    @classmethod
    def of(cls, loading: Any, values: Any, qubits: Any = None, *, ordered: bool = False) -> Self:
        """Checks a circuit or a table. If `ordered`, a table is loaded by rising distinct value."""
        if isinstance(loading, cirq.AbstractCircuit):
            variable = _on_qubits(circuit_qubits(loading), values, qubits)
            return cls(invertible_circuit(loading, variable.register), variable)
        if hasattr(loading, "qregs"):
            raise InputError(
                "A Qiskit circuit must first become a Cirq one. Pass "
                "from_qiskit(circuit.reverse_bits(), flag=0).circuit, for which values[k] belongs "
                "to Qiskit's basis state k. With weights or qubits, leave reverse_bits out: "
                "Qiskit's qubit k is then cirq.LineQubit(k)."
            )
        if qubits is not None or isinstance(values, Mapping):
            raise InputError(
                "qubits and weights name the qubits of a Cirq circuit that loads the outcomes. "
                "With a table of probabilities, give a list of values, one for each."
            )
        chances, numbers = _table(loading, values)
        if ordered:
            numbers, places = np.unique(numbers[chances > 0], return_inverse=True)
            chances = np.bincount(places, chances[chances > 0])
        n = (len(chances) - 1).bit_length()
        padding = (0, 2**n - len(chances))
        # A value that never occurs must not stretch the range, which would widen the interval.
        low, high = numbers[chances > 0].min(), numbers[chances > 0].max()
        filler = high if ordered else low
        numbers = np.pad(np.clip(numbers, low, high), padding, constant_values=filler)
        register = tuple(cirq.LineQubit.range(n))
        circuit = cirq.FrozenCircuit(load_distribution(np.pad(chances, padding), register))
        return cls(circuit, _value_table(register, numbers))

    def mean(self) -> Problem:
        """Returns the problem whose value is E[X]."""
        return self._problem(self.values.mean(self._qubits))

    def mean_of(self, f: Callable[[float], float]) -> Problem:
        """Returns the problem whose value is E[f(X)]."""
        return self._problem(self.values.mean_of(f, self._qubits))

    def above(self, x: float) -> Problem:
        """Returns the problem whose value is P(X > x), for one of the values x."""
        return self._problem(self.values.above(x, self._qubits))

    def mean_from(self, x: float, tail: float) -> Problem:
        """Returns the problem whose value is x + E[max(X − x, 0)] / `tail`."""
        return self._problem(self.values.mean_from(x, tail, self._qubits))

    @property
    def _qubits(self) -> frozenset[cirq.Qid]:
        return self.loading.all_qubits().union(self.values.register)

    def _problem(self, encoding: Encoding) -> Problem:
        # Every threshold of a search shares the loading's moments, which are not checked again.
        used = self.loading.all_qubits().union(*(op.qubits for op in encoding.gates))
        idle = sorted({*self.values.register, encoding.flag} - used)
        ending = cirq.Circuit(cirq.I.on_each(idle), encoding.gates)
        a = cirq.FrozenCircuit.from_moments(*self.loading, *ending)
        return of_checked_gates(a, encoding.flag, encoding.offset, encoding.scale)


def _on_qubits(present: Set[cirq.Qid], values: Any, qubits: Any) -> ValueTable | WeightedSum:
    """Checks the values of a circuit whose qubits are `present`."""
    if isinstance(values, pd.Series) and any(isinstance(key, cirq.Qid) for key in values.index):
        if not values.index.is_unique:
            raise InputError("The weights name one qubit twice. Add its weights up.")
        values = values.to_dict()
    if isinstance(values, Mapping):
        if qubits is not None:
            raise InputError("The weights already name their qubits. Leave qubits out.")
        return checked_sum(values, present).cheapest()
    register = tuple(sorted(present)) if qubits is None else _register(qubits, present)
    numbers = _numbers("values", values, " or a dictionary of qubits and weights").ravel()
    if len(numbers) != 2 ** len(register):
        way_out = (
            " If only some qubits hold the outcome, name them in qubits. To count a qubit that "
            "has no gate, add cirq.I on it. For a weighted sum of the bits, give a dictionary of "
            "qubits and weights."
        )
        raise InputError(
            f"The outcome is on the qubits {patterns.listing(register)}, so values needs "
            f"{2 ** len(register):,} numbers, one for each basis state, not {len(numbers):,}."
            + way_out
            * (qubits is None)
        )
    return _value_table(register, numbers)


def _register(qubits: Any, present: Set[cirq.Qid]) -> tuple[cirq.Qid, ...]:
    qubits = [qubits] if isinstance(qubits, cirq.Qid) else qubits
    in_order = isinstance(qubits, Iterable) and not isinstance(qubits, Set | Mapping | str)
    if not in_order or not (register := tuple(qubits)):
        raise InputError(
            "qubits must be a list of the circuit's qubits, with the most significant first, "
            f"not {reprlib.repr(qubits)}."
        )
    for qubit in register:
        patterns.check_member("The outcome's qubit", qubit, present)
    if len(set(register)) < len(register):
        raise InputError(f"qubits names one qubit twice, in {patterns.listing(register)}.")
    return register


def _value_table(register: tuple[cirq.Qid, ...], numbers: np.ndarray) -> ValueTable:
    checks.real("The range of the values", float(numbers.max()) - float(numbers.min()))
    return ValueTable(register, numbers + 0.0)  # The sum turns −0.0 into 0.0.


def _table(probabilities: Any, values: Any) -> tuple[np.ndarray, np.ndarray]:
    weights = _numbers("probabilities", probabilities, " or a Cirq circuit")
    numbers = _numbers("values", values)
    if weights.shape != numbers.shape:
        raise InputError(
            f"probabilities and values must have the same shape, not {weights.shape} and "
            f"{numbers.shape}."
        )
    series = isinstance(probabilities, pd.Series) and isinstance(values, pd.Series)
    if series and not probabilities.index.equals(values.index):
        raise InputError(
            "probabilities and values have different indexes. Align them, or pass .to_numpy() "
            "to pair them by position."
        )
    if weights.min() < 0:
        raise InputError(f"probabilities cannot be negative, but one is {weights.min():g}.")
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"probabilities must add up to 1, not {weights.sum():.9g}. Divide them by their sum."
        )
    return weights.ravel(), numbers.ravel()


def _numbers(name: str, given: npt.ArrayLike, also: str = "") -> np.ndarray:
    try:
        array = np.asarray(given)
        # A cast would drop imaginary parts, and read text as numbers.
        array = array.astype(float) if array.dtype.kind in "biufO" else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{name} must be a list of real numbers{also}, not {reprlib.repr(given)}.")
    if array.size > 2**limits.GRID_QUBITS:
        raise InputError(
            f"{name} has {array.size:,} entries, past the limit of {2**limits.GRID_QUBITS:,}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but one is {array[~np.isfinite(array)][0]}.")
    return array
