"""How the results of parts make one value and one interval. docs/quantities.md says why."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from cirq_noisy_ae.inference.intervals import z_score
from cirq_noisy_ae.results.findings import Findings

PartResults = Mapping[str, Findings]

# Distances from a term's estimate to an end of its range, in units of its interval's extent on that
# side. Within the first, the true value may well be at the end, and the whole distance counts as
# a bias. Among several such terms one may seem further off, so within the second the distance still
# takes the place of the term's shot noise.
_AT_END, _NEAR_END = 1.4, 2.5

GO_ON = "If the run was cut short, repeat its call with the same journal. If not, raise queries."


class Joined(NamedTuple):
    """A value, its interval, and the half-width within that which more shots do not shrink."""

    value: float
    interval: tuple[float, float]
    allowance: float = 0.0

    @property
    def half_width(self) -> float:
        """Half the width of the interval."""
        return (self.interval[1] - self.interval[0]) / 2


class Rule(abc.ABC):
    """Joins parts. It reads nothing but their results, so stored counts can be joined again."""

    kind: ClassVar[str]

    @abc.abstractmethod
    def join(self, parts: PartResults) -> Joined:
        """Returns what `parts` say of the value. Any of them may be missing."""

    def confidence(self, name: str, confidence: float) -> float:
        """Returns the level that a part's interval needs, for the whole to have `confidence`."""
        return confidence

    def gaps(self, parts: PartResults) -> list[str]:
        """Returns warnings of the parts that the value needs, and `parts` lacks."""
        return []

    def is_minor(self, part: Findings, name: str, whole: Joined) -> bool:
        """Says whether a doubt about this part's precision has no bearing on the whole."""
        return False

    def record(self) -> dict[str, Any]:
        """Returns the rule as JSON values."""
        return {"kind": self.kind}


class ErrorBudget(NamedTuple):
    """A part's uncertainty below and above its value, split by how it adds to other parts'.

    Attributes:
        shots: Shot noise, which is independent between parts and adds in quadrature.
        allowance: Systematic uncertainty. It may have one sign in all parts, so it adds linearly.
        bound: Errors with a known limit and no known mean, which add linearly to all else.
        irreducible: The part of `allowance` that no more shots or depths would shrink.
    """

    shots: np.ndarray
    allowance: np.ndarray
    bound: np.ndarray
    irreducible: np.ndarray

    @classmethod
    def of(cls, part: Findings) -> "ErrorBudget":
        """Takes a part's interval apart, in the proportions of its causes."""
        low, high = part.value_interval
        full = np.maximum([part.value - low, high - part.value], 0)
        causes = {cause: size for cause, size in part.allowances.items() if cause != "misfit"}
        whole = math.hypot(z_score(part.confidence) * part.shot_error, part.allowance) or 1.0
        biased = min(math.hypot(*causes.values()) / whole, 1.0)
        shots = math.sqrt(1 - biased**2) * full
        if causes.pop("few depths", 0) and part.model != "hardware":
            # That allowance is the worst case of the readout error, so it counts as a bound.
            return cls(shots, np.zeros(2), full - shots, np.zeros(2))
        return cls(shots, biased * full, np.zeros(2), math.hypot(*causes.values()) / whole * full)

    @property
    def full(self) -> np.ndarray:
        """All of the interval."""
        return np.hypot(self.shots, self.allowance) + self.bound


@attrs.frozen
class SumRule(Rule):
    """`constant` plus terms, each of which lies within its weight of its centre.

    Attributes:
        constant: The part of the value that takes no query.
        weights: Half the range of each term, which for a Pauli string is its coefficient's size.
        centres: The middle of each term's range, where that is not 0.
    """

    kind = "sum"
    constant: float
    weights: Mapping[str, float] = attrs.field(hash=False)
    centres: Mapping[str, float] = attrs.field(factory=dict, hash=False)

    def join(self, parts: PartResults) -> Joined:
        """Adds each side of the intervals by itself, which keeps their skew."""
        shots, allowance, bound, irreducible = np.zeros((4, 2))
        for name, weight in self.weights.items():
            if (part := parts.get(name)) is None:
                bound += weight
                continue
            errors = ErrorBudget.of(part)
            # A fit cannot pass an end of the range, so the errors of terms that sit there, as in
            # an eigenstate, all have one sign. A plain share of shots has no such bias.
            off_centre = part.value - self.centres.get(name, 0.0)
            gaps = np.maximum([weight + off_centre, weight - off_centre], 0)
            fitted = not part.own_estimate and (part.survival is not None or part.counts.gate_noise)
            at_end, near_end = ((gaps <= k * errors.full) & fitted for k in (_AT_END, _NEAR_END))
            shots = np.hypot(shots, np.where(at_end, 0, np.where(near_end, gaps, errors.shots)))
            allowance += np.where(at_end, 0, errors.allowance)
            bound += np.where(at_end, gaps, errors.bound)
            irreducible += np.where(at_end, 0, errors.irreducible)
        unmeasured = (centre for name, centre in self.centres.items() if name not in parts)
        value = math.fsum([self.constant, *unmeasured, *(part.value for part in parts.values())])
        below, above = (np.hypot(shots, allowance) + bound).tolist()
        return Joined(value, (value - below, value + above), float(irreducible.mean()))

    def gaps(self, parts: PartResults) -> list[str]:
        """Counts the terms with no shot, and names the heaviest."""
        if not (missing := [name for name in self.weights if name not in parts]):
            return []
        return [
            f"{len(missing):,} of the {len(self.weights):,} terms never ran; the heaviest is "
            f"{max(missing, key=self.weights.__getitem__)}. Such a term counts as the middle of "
            f"its range, and the interval spans all of it. {GO_ON}"
        ]

    def is_minor(self, part: Findings, name: str, whole: Joined) -> bool:
        """A term is minor if it makes a twenty-fifth of the variance or less."""
        return part.value_interval[1] - part.value_interval[0] <= 0.4 * whole.half_width

    def record(self) -> dict[str, Any]:
        """Adds the constant, the weights and any centres."""
        record = {"kind": self.kind, "constant": self.constant, "weights": dict(self.weights)}
        # A journal knows its sum by this record, so one of Pauli strings must gain no key.
        return record | {"centres": dict(self.centres)} if self.centres else record


@attrs.frozen
class FunctionRule(Rule):
    """A monotonic function of one probability. A file cannot hold the function, so it is None."""

    kind = "function"
    function: Callable[[float], float] | None = attrs.field(default=None, eq=False)

    def join(self, parts: PartResults) -> Joined:
        """Maps the ends of the interval."""
        assert self.function is not None
        if not parts:
            low, high = sorted(map(self.function, (0.0, 1.0)))
            return Joined(self.function(0.5), (low, high))
        (part,) = parts.values()
        low, high = sorted(map(self.function, part.value_interval))
        share = float(ErrorBudget.of(part).irreducible.sum() / (np.ptp(part.value_interval) or 1))
        return Joined(self.function(part.value), (low, high), share * (high - low) / 2)
