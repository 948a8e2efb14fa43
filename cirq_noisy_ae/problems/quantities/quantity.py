"""A value that takes several problems to estimate."""

import abc
import functools
import hashlib
import json
from collections.abc import Mapping, Set
from typing import Any, TypeAlias

import attrs
import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.problems.arithmetic import Arithmetic, not_linear
from cirq_noisy_ae.results import report
from cirq_noisy_ae.results.combined import term_names
from cirq_noisy_ae.results.combined.rules import FunctionRule, Rule, SumRule

# A `Problem`. Adding two of them makes a sum, so that module imports this one.
AnyProblem: TypeAlias = Any

_MOST_ROWS = 12

# Where a function of the probability is looked at. Its ends may be singular, as a logarithm's.
EDGE = 1e-15
GRID = np.unique([*np.geomspace(EDGE, 0.01, 14), *np.linspace(0, 1, 257)[1:-1], 1 - EDGE])


class Quantity(Arithmetic):
    """A sum, a quantile or a tail mean. It goes wherever a `Problem` goes.

    `estimate` runs its parts under one budget or one epsilon, and returns a `CombinedResult`.
    A sum comes from `observable` or from adding problems, and takes the same arithmetic as they do.
    """

    rule: Rule

    @abc.abstractmethod
    def part(self, name: str) -> AnyProblem:
        """Returns the `Problem` of one part, by its name in `result.parts`."""

    @abc.abstractmethod
    def _content(self) -> list[object]:
        """Returns what tells this quantity from another, as JSON values."""

    @abc.abstractmethod
    def _described(self) -> list[tuple[str, str]]:
        """Returns what a notebook shows, as labels and their words."""

    @abc.abstractmethod
    def _parameter_names_(self) -> Set[str]: ...

    def _terms_(self) -> tuple[Mapping[str, AnyProblem], float]:
        """Returns the terms and the constant of a sum."""
        raise not_linear(self)

    def _affine_(self, factor: float, shift: float) -> Any:
        terms, constant = self._terms_()
        scaled = {name: factor * term for name, term in terms.items()}
        return _simplest(scaled, factor * constant + shift)

    def _plus_(self, other: Arithmetic) -> Any:
        return added(self, other)

    def _repr_html_(self) -> str:
        names = sorted(self._parameter_names_())
        return report.table(self._described() + [("symbols", ", ".join(names))] * bool(names))

    def _is_parameterized_(self) -> bool:
        return bool(self._parameter_names_())

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the circuits and the numbers that is the same in every process."""
        return hashlib.sha256(json.dumps([self.rule.kind, *self._content()]).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Quantity):
            return NotImplemented
        return self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)


@attrs.frozen(eq=False, repr=False, slots=False)
class Terms(Quantity):
    """A quantity whose parts are all known beforehand."""

    terms: Mapping[str, AnyProblem]
    rule: Rule

    @property
    def ranges(self) -> dict[str, float]:
        """How wide each term's values range."""
        return {name: abs(term.scale) for name, term in self.terms.items()}

    def part(self, name: str) -> AnyProblem:
        """Returns the problem of one term."""
        checks.choice("The part's name", name, self.terms)
        return self.terms[name]

    def _content(self) -> list[object]:
        if isinstance(self.rule, FunctionRule) and self.rule.function:
            numbers = [self.rule.function(x) for x in GRID[::16]]
        else:
            numbers = [self.rule.record()["constant"]]
        terms = {name: term.fingerprint for name, term in self.terms.items()}
        return [terms, [f"{x + 0.0:.12e}" for x in numbers]]

    def _terms_(self) -> tuple[Mapping[str, AnyProblem], float]:
        if not isinstance(self.rule, SumRule):
            raise not_linear(self)
        return self.terms, self.rule.constant

    def _described(self) -> list[tuple[str, str]]:
        if not isinstance(self.rule, SumRule):
            problem = repr(self.terms["probability"])
            return [("quantity", "a monotonic function of a probability"), ("part", problem)]
        rows = [("quantity", f"a sum of {len(self.terms):,} terms")]
        ranges = self.ranges
        for name in sorted(ranges, key=lambda name: -ranges[name])[:_MOST_ROWS]:
            term = self.terms[name]
            low, high = sorted([term.offset, term.offset + term.scale])
            rows.append(("part", f"{name}: from {low:g} to {high:g}, on {len(term.qubits)} qubits"))
        if len(ranges) > _MOST_ROWS:
            rows.append(("part", f"{len(ranges) - _MOST_ROWS:,} lighter ones"))
        return rows + [("constant", f"{self.rule.constant:.15g}")] * bool(self.rule.constant)

    def _parameter_names_(self) -> Set[str]:
        return {name for term in self.terms.values() for name in cirq.parameter_names(term)}

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> "Terms":
        terms = {n: cirq.resolve_parameters(t, resolver, recursive) for n, t in self.terms.items()}
        return Terms(terms, self.rule)

    def __repr__(self) -> str:
        if isinstance(self.rule, FunctionRule):
            return f"<Quantity: a function of the probability of {self.terms['probability']!r}>"
        return f"<Quantity: a sum of {len(self.terms):,} terms>"


def sum_of(terms: Mapping[str, AnyProblem], constant: float) -> Terms:
    """Returns `constant` plus two or more terms, none of which is itself a constant."""
    weights = {name: abs(term.scale) / 2 for name, term in terms.items()}
    centres = {name: term.offset + term.scale / 2 for name, term in terms.items()}
    extent = 2 * sum(weights.values()) + sum(map(abs, centres.values())) + abs(constant)
    checks.real("The sum of the terms' sizes", extent)
    return Terms(terms, SumRule(constant, weights, {n: c for n, c in centres.items() if c}))


def added(left: Any, right: Any) -> AnyProblem | Terms:
    """Returns the sum of two problems or sums. Terms with the same gates are estimated once."""
    names: dict[str, str] = {}
    terms: dict[str, AnyProblem] = {}
    constant = 0.0
    for operand in (left, right):
        before = max((term_names.operand(name)[0] for name in terms), default=0)
        own_terms, own_constant = operand._terms_()
        constant += own_constant
        for own_name, term in own_terms.items():
            name = names.setdefault(term._probability_key_, term_names.numbered(own_name, before))
            if (twin := terms.get(name)) is not None:
                term = twin._in_units_(twin.offset + term.offset, twin.scale + term.scale)
            terms[name] = term
    return _simplest(terms, constant)


def _simplest(terms: Mapping[str, AnyProblem], constant: float) -> AnyProblem | Terms:
    """Returns a sum with its constant terms taken out, as a `Problem` if one term is enough."""
    varying = {name: term for name, term in terms.items() if term.scale}
    constant += sum(term.offset for term in terms.values() if not term.scale)
    if len(varying) > 1:
        return sum_of(varying, constant)
    if varying:
        return next(iter(varying.values())) + constant
    return next(iter(terms.values()))._in_units_(constant, 0.0)
