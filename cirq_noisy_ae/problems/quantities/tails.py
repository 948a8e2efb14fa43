"""The quantile and the tail mean of a distribution, which are value at risk and its shortfall."""

from collections.abc import Sequence, Set

import attrs
import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.problems import patterns
from cirq_noisy_ae.problems.fingerprint import fingerprint
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.problem import Problem, resolved
from cirq_noisy_ae.problems.quantities.quantity import Quantity
from cirq_noisy_ae.problems.variables.distribution import Distribution, Loading, Values
from cirq_noisy_ae.results.combined.tail_rule import THRESHOLD, TailRule


def quantile(
    loading: Loading, values: Values, level: float, *, qubits: Sequence[cirq.Qid] | None = None
) -> Quantity:
    """Returns the quantity whose value is the least of `values` with P(X ≤ x) ≥ `level`.

    An estimate searches among the values, and its interval spans those that remain open.

    Args:
        loading: Probabilities that add up to 1, or a Cirq circuit that loads them.
        values: One real number for each probability, in any order. For a circuit, `values[k]`
            belongs to basis state k of `qubits`. Or a dictionary of qubits and weights, as for
            `expectation`.
        level: Above 0 and below 1, such as 0.95 for the value at risk of losses.
        qubits: As for `expectation`.
    """
    return _tail(loading, values, level, qubits, mean=False)


def tail_mean(
    loading: Loading, values: Values, level: float, *, qubits: Sequence[cirq.Qid] | None = None
) -> Quantity:
    """Returns the quantity x + E[max(X − x, 0)]/(1 − level), where x is the `quantile`.

    That is the expected shortfall: the mean of the greatest 1 − `level` of the distribution.

    Args:
        loading: As for `quantile`.
        values: As for `quantile`.
        level: As for `quantile`.
        qubits: As for `expectation`.
    """
    return _tail(loading, values, level, qubits, mean=True)


def _tail(loading: Loading, values: Values, level: float, qubits: object, *, mean: bool) -> "Tail":
    level = checks.between("level", level, 0, 1)
    distribution = Distribution.of(loading, values, qubits, ordered=True)
    distinct = distribution.values.distinct()
    checks.real(
        "The range of the values over 1 - level", (distinct[-1] - distinct[0]) / (1 - level)
    )
    return Tail(distribution, TailRule(tuple(distinct), level, mean))


@attrs.frozen(eq=False, repr=False, slots=False)
class Tail(Quantity):
    """A quantity whose parts a search picks as it goes."""

    distribution: Distribution
    rule: TailRule

    def part(self, name: str) -> Problem:
        """Returns the problem of a threshold, or of the mean from one."""
        x = self.rule.values[self.rule.place(name)]
        if name.startswith(THRESHOLD):
            return self.distribution.above(x)
        return self.distribution.mean_from(x, 1 - self.rule.level)

    def _content(self) -> list[object]:
        loading, values = self.distribution.loading, self.distribution.values
        others = sorted(loading.all_qubits().difference(values.register))
        qubits = [*values.register, *others]
        hashed = fingerprint(loading, qubits, self.rule.level, *values.numbers())
        # The count of qubits tells 2ⁿ values on n qubits from 2ⁿ weights on as many.
        return [hashed, len(values.register)] if others else [hashed]

    def _described(self) -> list[tuple[str, str]]:
        rule, values = self.rule, self.distribution.values
        return [
            ("quantity", f"the {rule.kind} at level {rule.level:.15g}"),
            ("values", f"{len(rule.values):,}, from {rule.values[0]:g} to {rule.values[-1]:g}"),
            ("outcome on", patterns.listing(values.register) or "no qubit"),
            ("loading", f"{sum(map(len, self.distribution.loading)):,} gates"),
        ]

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names(self.distribution.loading)

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> "Tail":
        loading = resolved(self.distribution.loading, resolver, recursive)
        values = self.distribution.values
        return Tail(Distribution(invertible_circuit(loading, values.register), values), self.rule)

    def __repr__(self) -> str:
        rule = self.rule
        return f"<Quantity: the {rule.kind} at {rule.level:.15g} of {len(rule.values):,} values>"
