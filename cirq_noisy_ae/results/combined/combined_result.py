"""What an estimate of several parts found, and what it cost."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from cirq_noisy_ae.inference.intervals import z_score
from cirq_noisy_ae.results import report
from cirq_noisy_ae.results.combined import combined_file, term_names
from cirq_noisy_ae.results.combined.rules import FunctionRule, Joined, PartResults, Rule, SumRule
from cirq_noisy_ae.results.combined.tail_rule import TailRule
from cirq_noisy_ae.results.storage import result_file
from cirq_noisy_ae.results.storage.atomic import FilePath, write_atomically
from cirq_noisy_ae.results.storage.records import dump_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12


@attrs.frozen(kw_only=True, repr=False)
class CombinedResult:
    """The estimate of a `Quantity`. `Result.load` reads what its `save` writes.

    Attributes:
        value: The sum, the quantile or the tail mean.
        value_interval: Its interval, low end first.
        confidence: The interval's level.
        allowance: The half-width in the value's units for model error, which shots do not shrink.
        warnings: Plain sentences on why the result may not hold.
        parts: The `Result` of each term or threshold, by name, each at the level that it needed.
        rule: How the parts make the value.
        method: The method and its options, as text.
        seeds: The seeds that reproduce the run.
    """

    value: float
    value_interval: tuple[float, float]
    confidence: float
    allowance: float
    warnings: tuple[str, ...]
    parts: Mapping[str, Any] = attrs.field(hash=False)
    rule: Rule
    method: str = ""
    seeds: Mapping[str, int] = attrs.field(factory=dict, hash=False)

    @property
    def queries(self) -> int:
        """All uses of A or A†, over all parts."""
        return sum(part.queries for part in self.parts.values())

    @property
    def shots(self) -> int:
        """All shots, over all parts."""
        return sum(part.shots for part in self.parts.values())

    @property
    def cost(self) -> float | None:
        """What all parts cost at the device's price. None with no price, and for a fit."""
        costs = [part.cost for part in self.parts.values()]
        # The last digits are rounding, which must not take a run over a budget that it has kept.
        return None if None in costs or not costs else float(f"{math.fsum(costs):.13g}")

    @property
    def spending(self) -> dict[str, int]:
        """Where the queries went: by purpose, and by readout for the estimate itself."""
        return dict(sum((Counter(part.spending) for part in self.parts.values()), Counter()))

    @property
    def sampling_error(self) -> float | None:
        """For a sum, the value's standard error from as many noiseless plain shots as queries.

        Pauli strings that commute qubit by qubit share their shots. Covariances are left out.
        """
        if not isinstance(self.rule, SumRule) or not self.queries:
            return None
        measured = {name: part.probability for name, part in self.parts.items()}
        probabilities = dict.fromkeys(self.rule.weights, 0.5) | measured
        return term_names.sampling_deviation(self.rule.weights, probabilities) / self.queries**0.5

    def __getattr__(self, name: str) -> Any:
        if re.fullmatch("(theta|probability)(_interval)?|survival|counts", name):
            if isinstance(self.rule, FunctionRule):
                return getattr(self.parts["probability"], name)
            raise AttributeError(f"A {self.rule.kind} has no {name}. Each of result.parts has one.")
        raise AttributeError(f"'CombinedResult' object has no attribute {name!r}")

    def to_dict(self) -> dict[str, Any]:
        """Returns the document that `save` writes, as plain lists, dicts, numbers and text."""
        return {
            "format": combined_file.FORMAT,
            "version": combined_file.version_for(self.rule),
            "value": dump_number(self.value),
            "value_interval": [dump_number(end) for end in self.value_interval],
            "confidence": float(self.confidence),
            "queries": self.queries,
            "shots": self.shots,
            "cost": self.cost,
            "warnings": list(self.warnings),
            "allowance": dump_number(self.allowance),
            "spending": self.spending,
            "method": self.method,
            "seeds": {name: int(seed) for name, seed in self.seeds.items()},
            "rule": self.rule.record(),
            "parts": {name: result_file.to_document(part) for name, part in self.parts.items()},
        }

    def to_json(self) -> str:
        """Returns the text that `save` writes: strict JSON, with a format version."""
        return result_file.to_json(self.to_dict()) + "\n"

    def save(self, path: FilePath) -> None:
        """Writes the result, with every part and its counts, to a JSON file, atomically."""
        write_atomically(path, self.to_json())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws a sum's terms or a search's thresholds, and returns the axes."""
        from cirq_noisy_ae.results.plots import parts_plot

        if isinstance(self.rule, FunctionRule):
            return self.parts["probability"].plot(ax)
        title = f"{self.rule.kind.capitalize()} {self._headline()}"
        if isinstance(self.rule, TailRule):
            return parts_plot.thresholds(self.rule, self.parts, title, ax)
        assert isinstance(self.rule, SumRule)
        return parts_plot.terms(self.parts, self.rule.constant, title, ax)

    def plot_rounds(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each part's queries by what they were spent on, and returns the axes."""
        from cirq_noisy_ae.results.plots import parts_plot

        return parts_plot.spending(self.parts, ax)

    def rows(self, *, warnings: bool = True) -> list[tuple[str, str]]:
        """Returns the report, as labels and their words."""
        rows = [(self.rule.kind.replace("function", "value"), self._headline())]
        if isinstance(self.rule, TailRule):
            low, high = self.rule.open_places(self.parts)
            found = (
                "is pinned to one value" if low == high else f"is one of {high - low + 1:,} values"
            )
            rows.append(("level", f"{self.rule.level:.15g}; the quantile {found}"))
        if self.allowance:
            words = "for model error, which more shots do not shrink"
            rows.append(("allowance", f"{self.allowance:.2e} {words}"))
        rows.append(("spent", f"{self.queries:,} queries in {self.shots:,} shots"))
        rows += report.cost_rows(self.cost)
        if self.sampling_error:
            half_width = z_score(self.confidence) * self.sampling_error
            shared = ", and shared by commuting strings" * self._has_shared_shots()
            words = f"a half-width of about {half_width:.2e} from as many queries, with no noise"
            rows.append(("plain sampling", words + shared))
        costliest = sorted(self.parts, key=lambda name: -self.parts[name].queries)
        for name in filter(set(costliest[:_MOST_ROWS]).__contains__, self.parts):
            part = self.parts[name]
            rows.append(("part", f"{name}: {report.as_part(part)}"))
        if rest := costliest[_MOST_ROWS:]:
            spent = sum(self.parts[name].queries for name in rest)
            total = math.fsum(self.parts[name].value for name in rest)
            adding = f" that add up to {total:.6g}" * isinstance(self.rule, SumRule)
            rows.append(("part", f"{len(rest):,} more{adding}, with {spent:,} queries"))
        if isinstance(self.rule, SumRule) and self.rule.constant:
            rows.append(("constant", f"{self.rule.constant:.15g}"))
        return rows + [("warning", warning) for warning in self.warnings if warnings]

    def _has_shared_shots(self) -> bool:
        assert isinstance(self.rule, SumRule)
        return len(term_names.commuting_groups(self.rule.weights)) < len(self.rule.weights)

    def _headline(self) -> str:
        return report.with_interval(self.value, self.value_interval, self.confidence)

    def __repr__(self) -> str:
        spent = f"{len(self.parts):,} parts, {self.queries:,} queries"
        warned = f", {len(self.warnings):,} warnings" * bool(self.warnings)
        return f"<CombinedResult: {self._headline().replace('  ', ' ')}, {spent}{warned}>"

    def __str__(self) -> str:
        return report.aligned(self.rows())

    def _repr_html_(self) -> str:
        return report.table(self.rows())


def combine(
    rule: Rule,
    parts: PartResults,
    confidence: float,
    method: str,
    seeds: Mapping[str, int],
    warnings: Sequence[str] = (),
) -> CombinedResult:
    """Returns the result that `rule` makes of `parts`, with their warnings and these others."""
    whole = rule.join(parts)
    return CombinedResult(
        value=whole.value,
        value_interval=whole.interval,
        confidence=confidence,
        allowance=whole.allowance,
        warnings=(*warnings, *rule.gaps(parts), *_passed_on(rule, parts, whole)),
        parts=dict(parts),
        rule=rule,
        method=method,
        seeds=dict(seeds),
    )


def _passed_on(rule: Rule, parts: PartResults, whole: Joined) -> list[str]:
    """Returns one warning of each kind, from the parts that matter or that met real noise."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    amplified = any(part.survival is not None for part in parts.values())
    for name, part in parts.items():
        ordinary = part.model == "depolarizing" and not part.own_estimate
        # Beside amplified parts, a plain one was meant to be so, and needs no advice on depths.
        meant = amplified and part.survival is None
        if not (meant or (ordinary and rule.is_minor(part, name, whole))):
            for warning in part.warnings:
                kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", warning), []).append((name, warning))
    return [
        f"In the part {name}{f', and {len(others):,} more' * bool(others)}: {warning}"
        for (name, warning), *others in kinds.values()
    ]
