"""A combined result, and its rule, as a versioned JSON document. docs/formats.md describes it."""

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Any

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.combined.rules import FunctionRule, Rule, SumRule
from cirq_noisy_ae.results.combined.tail_rule import MEAN, THRESHOLD, TailRule
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.records import list_of, mapping_of, number, text

FORMAT = "cirq-noisy-ae combined result"
VERSION = 2


def version_for(rule: Rule) -> int:
    """Returns the oldest version that holds `rule`. Version 2 added a sum's centres."""
    return 2 if isinstance(rule, SumRule) and rule.centres else 1


def is_combined(document: Any) -> bool:
    """Says whether `document` claims to be a combined result."""
    return isinstance(document, Mapping) and document.get("format") == FORMAT


def fields_of(document: Any, load_part: Callable[[Any], Any]) -> dict[str, Any]:
    """Returns the arguments of the `CombinedResult` whose `to_dict` gave `document`."""

    def part(name: str, fields: Any) -> Any:
        with records.reading(f"The part {name!r}"):
            return load_part(fields)

    record = records.Record("A stored result", document)
    record.expect(FORMAT, VERSION)
    parts = record.take("parts", mapping_of(part))
    return dict(  # noqa: C408
        value=record.take("value", number),
        value_interval=record.take("value_interval", list_of(number, 2)),
        confidence=checks.between("confidence", record.take("confidence", checks.real), 0, 1),
        allowance=record.take("allowance", number),
        warnings=record.take("warnings", list_of(text)),
        parts=parts,
        rule=record.take("rule", lambda _, fields: load_rule(fields, parts)),
        method=record.take("method", text),
        seeds=record.take("seeds", mapping_of(checks.whole)),
    )


def load_rule(fields: Any, names: Collection[str]) -> Rule:
    """Reads what `Rule.record` writes, and checks that it knows the parts of these `names`."""
    record = records.Record("The rule", fields)
    kinds = ("sum", "function", "quantile", "tail mean")
    kind = checks.choice("kind", record.take("kind", text), kinds)
    rule: Rule
    if kind == "function":
        rule, known = FunctionRule(), {"probability"}
        if not names:
            raise InputError("The part 'probability' is missing. Was it edited?")
    elif kind == "sum":
        weights = record.take("weights", mapping_of(lambda name, x: checks.real(name, x, 0)))
        centres = record.take("centres", mapping_of(checks.real), {})
        rule, known = SumRule(record.take("constant", checks.real), weights, centres), set(weights)
        names = [*names, *centres]
    else:
        values = record.take("values", list_of(checks.real))
        if not values or any(a >= b for a, b in itertools.pairwise(values)):
            raise InputError("The rule's values must rise, and there must be at least one.")
        level = checks.between("level", record.take("level", checks.real), 0, 1)
        rule = TailRule(values, level, kind == "tail mean")
        known = {f"{role}{value!r}" for role in (THRESHOLD, MEAN) for value in values[:-1]}
    if unknown := sorted(set(names) - known):
        raise InputError(f"The part {unknown[0]!r} is no part of this {kind}. Was it edited?")
    return rule
