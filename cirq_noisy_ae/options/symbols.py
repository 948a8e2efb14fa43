"""Values for a problem's symbols: one point as an option holds it, and the axes of a study."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import spelling

Assignment = tuple[tuple[str, float], ...]

# A name runs up to its sign, so that it may hold a comma.
_PAIR = re.compile(r"\s*([^=\s][^=]*?)\s*=([^,;=]+)(?:[,;]|\Z)")


def assignment(name: str, value: Any) -> Assignment:
    """Reads text such as `t=0.3,u=pi/4`, a list of such texts, a mapping or a `ParamResolver`."""
    given = getattr(value, "param_dict", value)
    pairs: list[Any] = []
    for item in given if spelling.is_list(given) else [given]:
        if isinstance(item, Mapping):
            pairs += item.items()
        elif isinstance(item, tuple) and len(item) == 2:
            pairs.append(item)
        elif isinstance(item, str) and len(item) < 10_000 and item and not _PAIR.sub("", item):
            pairs += _PAIR.findall(item)
        else:
            raise InputError(
                f"{name} must give each symbol one value, as in t=0.3,u=pi/4, not {item!r:.200}."
            )
    values: dict[str, float] = {}
    for key, number in pairs:
        symbol = str(key)
        if not re.fullmatch(r"[^=\s]([^=\n]*[^=\s])?", symbol) or symbol in values:
            raise InputError(f"{name} must name each symbol once and plainly, unlike {symbol!r}.")
        # Sympy's constants, such as pi/4, are numbers that Python does not know as such.
        number = float(number) if getattr(number, "is_comparable", False) else number
        values[symbol] = checks.real(symbol, spelling.number(symbol, number)) + 0.0
    return tuple(sorted(values.items()))


def count(value: Any) -> int:
    """Returns how many points `points` yields, without making them. An iterator counts as one."""
    if hasattr(value, "param_tuples"):
        return spelling.length(value)
    if isinstance(value, Mapping):
        return math.prod(spelling.length(v) if spelling.is_list(v) else 1 for v in value.values())
    if isinstance(value, list | tuple):
        return sum(map(count, value))
    is_axis = spelling.is_list(value) and not hasattr(value, "param_dict")
    return spelling.length(value) if is_axis else 1


def points(value: Any, most: int) -> Iterator[Any]:
    """Yields the points of an axis: a `cirq.Sweep`, lists by symbol, or a list of these.

    No more than `most` values of one symbol are read, since an iterator may have no end.
    """
    if hasattr(value, "param_tuples"):
        yield from (tuple(map(tuple, pairs)) for pairs in value.param_tuples())
    elif isinstance(value, Mapping):
        axes = [
            list(itertools.islice(each, most)) if spelling.is_list(each) else [each]
            for each in value.values()
        ]
        yield from (dict(zip(value, row, strict=True)) for row in itertools.product(*axes))
    elif spelling.is_list(value) and not hasattr(value, "param_dict"):
        for item in value:
            yield from points(item, most)
    else:
        yield value


def spelled(point: Assignment) -> str:
    """Returns the text that `assignment` reads back."""
    return "; ".join(f"{symbol}={value!r}" for symbol, value in point)
