"""Counts as JSON records, and the checks that the stored formats share."""

import contextlib
import json
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts, Setting, Tally

T = TypeVar("T")
Check = Callable[[str, Any], T]

MAX_BYTES = 256 * 2**20
MAX_VALUES = 8_000_000
_REQUIRED = object()


class Record:
    """A JSON object whose fields are checked as they are taken."""

    def __init__(self, name: str, fields: Any) -> None:
        if not isinstance(fields, Mapping):
            raise InputError(f"{name} must be a JSON object, not {reprlib.repr(fields)}.")
        self._name = name
        self._fields = fields

    def __contains__(self, key: str) -> bool:
        return key in self._fields

    def take(self, key: str, check: Check[T], default: Any = _REQUIRED) -> T:
        """Returns the field `key` as `check` reads it, or `default` if it is not there."""
        if key in self._fields:
            return check(key, self._fields[key])
        if default is _REQUIRED:
            raise InputError(f"{self._name} lacks the key {key!r}.")
        return default

    def expect(self, format_name: str, newest: int) -> None:
        """Refuses another format, and a version that is newer than this package."""
        if (found := self.take("format", text)) != format_name:
            raise InputError(f"Its format is {reprlib.repr(found)}, not {format_name!r}.")
        if (version := checks.whole("version", self.take("version", checks.whole), 1)) > newest:
            raise InputError(
                f"It has format version {version}, and this package reads up to {newest}. "
                "Upgrade cirq-noisy-ae."
            )


def text(name: str, value: Any) -> str:
    """Checks for a string."""
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {reprlib.repr(value)}.")
    return value


def boolean(name: str, value: Any) -> bool:
    """Checks for true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}.")
    return value


def number(name: str, value: Any) -> float:
    """Checks for what `dump_number` writes."""
    return float(value) if value in ("inf", "-inf", "nan") else checks.real(name, value)


def dump_number(value: float | None) -> float | str | None:
    """Returns a plain float, or text for those that strict JSON lacks."""
    if value is None:
        return None
    return float(value) if math.isfinite(value) else str(float(value))


def optional(check: Check[T]) -> Check[T | None]:
    """Returns `check`, with null allowed."""
    return lambda name, value: None if value is None else check(name, value)


def list_of(check: Check[T], length: int | None = None) -> Check[tuple[T, ...]]:
    """Returns a check for a list whose items pass `check`."""

    def check_list(name: str, value: Any) -> tuple[T, ...]:
        if not isinstance(value, list | tuple) or length not in (None, len(value)):
            size = f" of {length}" if length else ""
            raise InputError(f"{name} must be a list{size}, not {reprlib.repr(value)}.")
        return tuple(check(f"{name}[{index}]", item) for index, item in enumerate(value))

    return check_list


def mapping_of(check: Check[T]) -> Check[dict[str, T]]:
    """Returns a check for an object whose values pass `check`."""

    def check_mapping(name: str, value: Any) -> dict[str, T]:
        record = Record(name, value)
        return {key: record.take(key, check) for key in value}

    return check_mapping


@contextlib.contextmanager
def reading(place: object) -> Iterator[None]:
    """Adds `place`, such as a file or a line, to the errors raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def parse_json(source: str | bytes) -> Any:
    """Returns the JSON value in `source`."""
    # Each value takes up to 70 bytes of memory for as little as three of text.
    marks = ",[{" if isinstance(source, str) else b",[{"
    if len(source) > MAX_VALUES and sum(map(source.count, marks)) > MAX_VALUES:  # type: ignore[arg-type]
        raise InputError(f"This JSON holds more than the limit of {MAX_VALUES:,} values.")
    try:
        return json.loads(source)
    except json.JSONDecodeError as error:
        cause = f"{error.msg}, line {error.lineno}, column {error.colno}"
    except RecursionError:
        cause = "it nests too deeply"
    except ValueError:
        cause = "it holds an overlong number or bytes that are not text"
    raise InputError(f"This is not valid JSON ({cause}). Was it cut short or edited?")


def dump_setting(setting: Setting) -> dict[str, Any]:
    """Returns the fields of `setting`, without those that its readout does not use."""
    extras = {
        "angle": setting.angle,
        "phase": setting.phase,
        "parameters": [float(angle) for angle in setting.parameters],
    }
    used = {key: value for key, value in extras.items() if value}
    return {"depth": setting.depth, "readout": setting.readout, **used}


def load_setting(record: Record) -> Setting:
    """Reads what `dump_setting` writes."""
    return Setting(
        record.take("depth", checks.whole),
        record.take("readout", text),
        record.take("angle", checks.real, 0.0),
        record.take("phase", checks.real, 0.0),
        record.take("parameters", list_of(checks.real), ()),
    )


def dump_tally(tally: Tally) -> dict[str, Any]:
    """Returns the record of `tally`, without the fields that its readout does not use."""
    setting = dump_setting(tally.setting)
    bitstrings = [[int(bits), int(count)] for bits, count in tally.bitstrings]
    return {
        "round": int(tally.round),
        "purpose": tally.purpose,
        **{key: setting.pop(key) for key in ("depth", "readout")},
        **({} if tally.twirl is None else {"twirl": int(tally.twirl)}),
        "outcomes": list(tally.outcomes),
        **setting,
        **({"bitstrings": bitstrings} if bitstrings else {}),
        **({"spoiled": list(tally.spoiled)} if tally.spoiled else {}),
    }


def load_tally(name: str, fields: Any) -> Tally:
    """Reads what `dump_tally` writes."""
    record = Record(name, fields)
    with reading(name):
        setting = load_setting(record)
        pairs = record.take("bitstrings", list_of(list_of(checks.whole, 2)), ())
        return Tally(
            setting,
            record.take("outcomes", list_of(checks.whole)),
            record.take("round", _index),
            record.take("twirl", optional(_index), None),
            record.take("purpose", text),
            tuple((bits, count) for bits, count in pairs),
            record.take("spoiled", list_of(checks.whole), ()),
        )


def dump_counts(counts: Counts) -> dict[str, Any]:
    """Returns the record of `counts`."""
    return {
        "qubits": None if counts.qubits is None else int(counts.qubits),
        "good_fraction": float(counts.good_fraction),
        "offset": float(counts.offset),
        "scale": float(counts.scale),
        "gate_noise": bool(counts.gate_noise),
        "coherent_error": float(counts.coherent_error),
        "fit_from_round": int(counts.fit_from_round),
        "other_noise": counts.other_noise,
        "twirled": counts.twirled,
        "rounding": float(counts.rounding),
        **({"source": counts.source} if counts.source != counts.usual_source() else {}),
        **({"warnings": list(counts.warnings)} if counts.warnings else {}),
        **({"width": int(counts.width)} if counts.width else {}),
        **({"sensitive_bits": list(map(list, bits))} if (bits := counts.sensitive_bits) else {}),
        **({"spare": list(counts.spare)} if counts.spare else {}),
        **({"overlap_shots": list(map(list, pairs))} if (pairs := counts.overlap_shots) else {}),
        "tallies": [dump_tally(tally) for tally in counts],
    }


def load_counts_record(name: str, fields: Any) -> Counts:
    """Reads what `dump_counts` writes."""
    record = Record(name, fields)
    tallies: Any = record.take("tallies", list_of(load_tally))
    return Counts(
        **({"source": record.take("source", text)} if "source" in record else {}),
        tallies=tallies,
        qubits=record.take("qubits", optional(checks.whole)),
        good_fraction=record.take("good_fraction", checks.real),
        offset=record.take("offset", checks.real),
        scale=record.take("scale", checks.real),
        gate_noise=record.take("gate_noise", boolean),
        coherent_error=record.take("coherent_error", checks.real),
        fit_from_round=record.take("fit_from_round", _index),
        other_noise=record.take("other_noise", boolean, False),
        twirled=record.take("twirled", boolean, False),
        width=record.take("width", optional(checks.whole), None),
        sensitive_bits=record.take("sensitive_bits", list_of(list_of(checks.whole, 2), 2), ()),
        warnings=record.take("warnings", list_of(text), ()),
        rounding=record.take("rounding", checks.real, 0.0),
        spare=record.take("spare", list_of(text), ()),
        overlap_shots=record.take("overlap_shots", list_of(list_of(checks.whole, 2), 2), ()),
    )


def _index(name: str, value: Any) -> int:
    return checks.whole(name, value, 0, 2**31)
