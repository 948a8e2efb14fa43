"""A result as a versioned JSON document. docs/formats.md describes it."""

import json
import math
from typing import Any

from cirq_noisy_ae import checks
from cirq_noisy_ae.results.findings import Findings
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.records import (
    dump_number,
    list_of,
    mapping_of,
    number,
    optional,
    text,
)

FORMAT = "cirq-noisy-ae result"
VERSION = 1


def to_document(result: Findings) -> dict[str, Any]:
    """Returns `result` as plain lists, dicts, numbers and text."""
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for name in ("theta", "probability", "value"):
        interval = getattr(result, f"{name}_interval")
        document[name] = dump_number(getattr(result, name))
        document[f"{name}_interval"] = [dump_number(end) for end in interval]
    return document | {
        "confidence": float(result.confidence),
        "survival": dump_number(result.survival),
        "queries": result.queries,
        "shots": result.shots,
        "cost": dump_number(result.cost),
        "warnings": list(result.warnings),
        "model": result.model,
        "model_option": result.model_option,
        "shot_error": dump_number(result.shot_error),
        "allowance": dump_number(result.allowance),
        "allowances": {cause: dump_number(size) for cause, size in result.allowances.items()},
        "parameters": {name: dump_number(value) for name, value in result.parameters.items()},
        "deviance": dump_number(result.deviance),
        "degrees_of_freedom": int(result.degrees_of_freedom),
        "query_limit": dump_number(result.query_limit),
        "sampling_error": result.sampling_error,
        "spending": result.spending,
        "method": result.method,
        "own_estimate": result.own_estimate,
        "seeds": {name: int(seed) for name, seed in result.seeds.items()},
        "versions": dict(result.versions),
        "counts": records.dump_counts(result.counts),
    }


def fields_of(document: Any) -> dict[str, Any]:
    """Returns the arguments of the `Result` that `to_document` wrote `document` for."""
    record = records.Record("A stored result", document)
    record.expect(FORMAT, VERSION)
    low, high = record.take("theta_interval", list_of(_angle, 2))
    return dict(  # noqa: C408
        theta=record.take("theta", _angle),
        theta_interval=(low, high),
        confidence=checks.between("confidence", record.take("confidence", checks.real), 0, 1),
        survival=record.take("survival", optional(number)),
        model=record.take("model", text),
        model_option=record.take("model_option", text),
        shot_error=record.take("shot_error", number),
        allowance=record.take("allowance", number),
        allowances=record.take("allowances", mapping_of(number), {}),
        parameters=record.take("parameters", mapping_of(number)),
        deviance=record.take("deviance", number),
        degrees_of_freedom=record.take("degrees_of_freedom", _signed),
        query_limit=record.take("query_limit", optional(number)),
        warnings=record.take("warnings", list_of(text)),
        counts=record.take("counts", records.load_counts_record),
        method=record.take("method", text),
        own_estimate=record.take("own_estimate", records.boolean, False),
        cost=record.take("cost", optional(_cost), None),
        seeds=record.take("seeds", mapping_of(checks.whole)),
        versions=record.take("versions", mapping_of(text)),
    )


def to_json(value: Any, indent: str = "") -> str:
    """Returns strict JSON in ASCII, with a line for each key and each tally."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {to_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | str):
        lines = [inner + json.dumps(item, allow_nan=False) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _angle(name: str, value: Any) -> float:
    return checks.real(name, value, 0, math.pi / 2)


def _cost(name: str, value: Any) -> float:
    return checks.real(name, value, 0)


def _signed(name: str, value: Any) -> int:
    return checks.whole(name, value, -checks.MAX_SHOTS, checks.MAX_SHOTS)
