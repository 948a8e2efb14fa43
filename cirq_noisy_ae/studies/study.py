"""A study as its author wrote it: a TOML file or a mapping, in which a list is an axis."""

import functools
import itertools
import math
import numbers
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sized
from pathlib import Path
from typing import Any

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import building, definitions, spelling, symbols
from cirq_noisy_ae.seeds import as_integer
from cirq_noisy_ae.text import plain_spaces, read_text

MAX_BYTES = 10_000_000
MAX_COMBINATIONS = 1_000_000
MAX_RUNS = 100_000_000

Source = str | os.PathLike[str] | Mapping[str, Any]

_LISTS = ("depths", "readouts", "qubits")
"""The options of which one value is a list."""
_QUOTED = r"""\#.*|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
# Where a method object has these defaults, the study's own axes take their place.
_YIELDING = {"optimizer": "tomography", "ry_only": False, "relative": False}
_ELSEWHERE = {
    "journal": "A sweep resumes from its own folder, so leave it out.",
    "offline": "A sweep runs on simulators. Give --offline to noisy-ae estimate.",
    "json": "A sweep writes results.csv, so leave it out.",
    "plot": "Plot the sweep's folder afterwards, with noisy-ae plot.",
    "out": "Give it to the sweep itself, as in --out runs.",
    "workers": "Give it to the sweep itself, as in --workers 2.",
    "scheduler": "Give it to the sweep itself, as in --scheduler ADDRESS.",
}


@attrs.frozen
class Point:
    """One value on an axis: the options that it sets, and the user's names for them.

    `defaults` are options that it sets unless another axis does.
    """

    values: dict[str, Any]
    names: dict[str, str] = attrs.field(factory=dict)
    defaults: dict[str, Any] = attrs.field(factory=dict)


@attrs.frozen
class Study:
    """A study whose keys and single values are checked.

    Attributes:
        cases: Each case's axes, by option. The study runs the product of each case's axes.
        repeats: How often each combination runs.
        folder: What the paths in the study are relative to.
    """

    cases: tuple[dict[str, list[Point]], ...]
    repeats: int
    folder: Path

    @functools.cached_property
    def size(self) -> int:
        """The number of combinations, before those that coincide are merged."""
        return sum(math.prod(map(len, case.values())) for case in self.cases)

    def combinations(self) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
        """Yields resolved options and the user's names for them, with duplicates left in.

        The problem changes slowest and then the device, whatever the order of the study's keys,
        so runs that share compiled circuits are neighbours.
        """
        for case in self.cases:
            axes = [case[name] for name in definitions.OPTIONS if name in case]
            for points in itertools.product(*axes):
                given: dict[str, Any] = {}
                for point in points:
                    if twice := given.keys() & point.values.keys():
                        raise InputError(f"{min(twice)} is set by both the study and its method.")
                    given |= point.values
                for point in points:
                    given = point.defaults | given
                names = {key: name for point in points for key, name in point.names.items()}
                yield definitions.applicable(given, drop=True), names


def read_study(source: Source) -> Study:
    """Returns the study in a TOML file or a mapping."""
    if isinstance(source, Mapping):
        return _study(source, Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is the path of a TOML file or a mapping, not {source!r}.")
    text = read_text(source, limit=MAX_BYTES, what="study file")
    try:
        return _study(_toml(plain_spaces(text, keep=_QUOTED)), Path(source).absolute().parent)
    except InputError as error:
        raise InputError(f"In {source}: {error}") from None


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" The line is: {text.split(chr(10))[int(place[1]) - 1][:200]!r}." if place else ""
        raise InputError(
            f"This is not TOML: {error}.{line} Write each key once, as key = value. Put words, "
            "fractions and paths in straight quotes, as in b_max = '1/4', and lists in brackets."
        ) from None


def _study(table: Mapping[str, Any], folder: Path) -> Study:
    shared = _keys(table, also=("repeats", "cases"))
    repeats = checks.whole("repeats", spelling.number("repeats", shared.pop("repeats", 1)), 1)
    tables = shared.pop("cases", [{}])
    tables = list(tables) if spelling.is_list(tables) else []
    if not tables or not all(isinstance(case, Mapping) for case in tables):
        raise InputError("cases must be a list of tables. In TOML, head each with [[cases]].")
    tables = [_keys(case) for case in tables]
    # Counted before any axis is expanded, and again afterwards, when iterators have a length too.
    sizes = (math.prod(_length(*axis) for axis in (shared | own).items()) for own in tables)
    _check_size(sum(sizes), repeats)
    axes = _axes(shared)
    study = Study(tuple(axes | _axes(own) for own in tables), repeats, folder)
    _check_size(study.size, repeats, "at least ")
    return study


def _check_size(size: int, repeats: int, qualifier: str = "") -> None:
    if size > MAX_COMBINATIONS or size * repeats > MAX_RUNS:
        raise InputError(
            f"The study has {qualifier}{size:,} combinations and {repeats:,} repeats. The limits "
            f"are {MAX_COMBINATIONS:,} combinations and {MAX_RUNS:,} runs, so split it."
        )


def _length(name: str, value: Any) -> int:
    """Returns how many values an axis has, without making them. An iterator counts as one."""
    if name == "parameters":
        return symbols.count(value)
    if isinstance(value, Mapping):
        return len(value) if name in definitions.KEYWORDS else 1
    if not spelling.is_list(value) or hasattr(value, "moments") or not isinstance(value, Sized):
        return 1
    return len(_values(name, value)) if name in _LISTS else spelling.length(value)


def _keys(table: Mapping[str, Any], also: tuple[str, ...] = ()) -> dict[str, Any]:
    named = {}
    for key, value in table.items():
        if key in _ELSEWHERE:
            raise InputError(f"{key} is not part of a study. {_ELSEWHERE[key]}")
        if key == "repeats" and not also:
            raise InputError("repeats is for the whole study. Put it above the first [[cases]].")
        if (name := definitions.known(key, also)) in named:
            raise InputError(f"{name} is given twice. For several values, write a list.")
        named[name] = value
    return named


def _axes(table: Mapping[str, Any]) -> dict[str, list[Point]]:
    axes = {}
    for name, value in table.items():
        if name in definitions.KEYWORDS and isinstance(value, Mapping):
            axes[name] = [_named(name, label, item) for label, item in value.items()]
        else:
            axes[name] = [_point(name, item) for item in _values(name, value)]
        if not axes[name]:
            raise InputError(f"{name} is an empty list, so nothing would run. Give it a value.")
    return axes


def _values(name: str, value: Any) -> list[Any]:
    """Returns the values on an option's axis. A flat list of depths is one value, not an axis."""
    if name == "parameters":
        points = symbols.points(value, MAX_COMBINATIONS + 1)
        return [each or None for each in itertools.islice(points, MAX_COMBINATIONS + 1)]
    # A Cirq circuit can be iterated over, but is no list of values.
    if not spelling.is_list(value) or hasattr(value, "moments"):
        return [value]
    items = list(itertools.islice(value, MAX_COMBINATIONS + 1))
    if name in _LISTS and items:
        single = [_is_one_item(name, item) for item in items]
        if all(single):
            return [items]
        if any(single):
            raise InputError(f"{name} mixes lists and single items. An axis is a list of lists.")
    return items


def _is_one_item(name: str, item: Any) -> bool:
    if name != "qubits":
        return not spelling.is_list(item) and len(spelling.items(name, item)) == 1
    if spelling.is_list(item):
        return all(isinstance(part, numbers.Integral) for part in item)
    return len(spelling.grid_points(name, item)) == 1


def _point(name: str, value: Any) -> Point:
    if value is None:
        return Point({})
    if name == "method" and hasattr(value, "collect"):
        options = building.of_method(value)
        defaults = {key: v for key, v in _YIELDING.items() if options.get(key) == v}
        return Point({key: options[key] for key in options if key not in defaults}, {}, defaults)
    if name == "seed" and not isinstance(value, str | numbers.Number):
        value = as_integer(value)
    return Point({name: definitions.parse(name, value)})


def _named(name: str, label: Any, value: Any) -> Point:
    value = definitions.parse(name, value)
    if definitions.is_word(name, value):
        if label == value:
            return Point({name: value})
        raise InputError(
            f"{value} has a name already. Write {name} = {value!r}, or make it the key."
        )
    return Point({name: value}, {name: spelling.text(f"The name of a {name}", label)})
