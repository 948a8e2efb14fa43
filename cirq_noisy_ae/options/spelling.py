"""Values as people type them, read into one spelling each. Nothing here is evaluated as code.

Every reader takes the option's name, for its messages, and either text or a Python value.
"""

import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

from cirq_noisy_ae.errors import InputError

# The exponent is kept short because Fraction("1e999999999") would work for hours.
_DECIMAL = r"(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?)(?P<top>{_DECIMAL})? ?(?P<pi>(?:(?<=[\d. ])\* ?)?(?:pi|π))?"
    rf"(?: ?/ ?(?P<bottom>{_DECIMAL}))?",
    re.ASCII,
)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def is_list(value: Any) -> bool:
    """Says whether `value` is a list, tuple, range, array or the like, and not text or a table."""
    if getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def length(values: Any) -> int:
    """Returns the length of a list, range or sweep, however large. An iterator counts as one."""
    if isinstance(values, range):
        return max(0, -((values.start - values.stop) // values.step))
    try:
        # Unlike len, this takes a length past the machine's integers.
        return int(values.__len__())
    except (AttributeError, TypeError):
        return 1


def number(name: str, value: Any) -> Any:
    """Reads text such as `0.25`, `1/4`, `1e5` or `pi/8`. Other values are returned as they are."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.lower().replace("−", "-").split())
    match = _NUMBER.fullmatch(text) if len(text) < 100 else None
    if match and (match["top"] or match["pi"]):
        top, bottom = Fraction(match["top"] or 1), Fraction(match["bottom"] or 1)
        if bottom and top / bottom < 10**300:
            exact = (-top if match["sign"] == "-" else top) / bottom
            if match["pi"]:
                return float(exact) * math.pi
            return int(exact) if exact.denominator == 1 else float(exact)
    hint = " Write it with a decimal point and no commas." if "," in text else ""
    raise InputError(f"{name} must be a number such as 0.25, 1/4 or 1e5, not {value!r}.{hint}")


def truth(name: str, value: Any) -> bool:
    """Reads true or false."""
    if is_list(value) or (answer := _TRUTH.get(str(value).strip().lower())) is None:
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return answer


def word(name: str, value: Any, valid: Collection[str]) -> str:
    """Reads one of `valid`, in any letter case and with any of `-`, `_` or nothing inside."""
    if isinstance(value, str):
        for candidate in valid:
            if _bare(candidate) == _bare(value):
                return candidate
    raise InputError(f"{name} must be one of {', '.join(valid)}, not {value!r}.")


def text(name: str, value: Any) -> str:
    """Reads text that is not empty."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text, not {value!r}.")
    return value.strip()


def items(name: str, value: Any) -> list[Any]:
    """Reads a list, or text such as `0,1,2`, `0 1 2` or `[0, 1, 2]`. One value is a list of one."""
    if is_list(value):
        return list(value)
    if not isinstance(value, str):
        return [value]
    inside = value.strip().strip("[]()").strip().removesuffix(",")
    parts = re.split(r"\s*[,;]\s*|\s+", inside.strip())
    if not all(parts):
        raise InputError(f"{name} must be a list with commas between its items, not {value!r}.")
    return parts


def grid_points(name: str, value: Any) -> tuple[tuple[int, int], ...]:
    """Reads qubits of a grid: text such as `4_5,4_6` or `q(4, 5), q(4, 6)`, pairs or qubits."""
    points: list[tuple[int, int]] = []
    for item in value if is_list(value) else [value]:
        if hasattr(item, "row") and hasattr(item, "col"):
            item = (item.row, item.col)
        if is_list(item) and all(isinstance(part, numbers.Integral) for part in item):
            item = "_".join(map(str, item))
        pair = r"q?[(\[]?\s*(\d{1,4})\s*[_,:]\s*(\d{1,4})(?![\d_])\s*[)\]]?"
        if not isinstance(item, str) or re.sub(pair, "", item).strip(" ,;[]()"):
            points = []
            break
        points += [(int(row), int(column)) for row, column in re.findall(pair, item)]
    if not points:
        raise InputError(f"{name} must be rows and columns such as 4_5,4_6,5_6, not {value!r}.")
    return tuple(points)


def _bare(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).lower()
