"""The text that identifies a method, so that stored counts are reused only by the same method.

A journal (a run's checkpoint file) and the folder of a parameter sweep both store this text. It
must be the same in every process and release, and differ wherever two methods' contents do. A plain
`repr` will not do: it may hold a memory address, or shorten an array.
"""

import collections
import dataclasses
import hashlib
import inspect
import random
import re
import sys
import types
from collections.abc import Mapping, Set
from typing import Any

import attrs
import numpy as np

from cirq_noisy_ae.circuits.channel_digest import captured

# The fields that the text always names. Any other field of these classes is named only when it is
# not at its default, so a new field leaves stored texts valid. Never add to this table: that would
# change the text, and existing journals could not resume.
_ALWAYS_NAMED = {
    "Adaptive": "queries epsilon max_depth readouts max_rounds basis",
    "MLAE": "shots depths noise_model",
    "TwoStep": "shots depths basis ansatz optimizer phase_depth pool fall_back",
    "Iterative": "epsilon shots",
    "Ansatz": "layers rz",
}


def describe(method: Any) -> str:
    """Returns the method's class and attributes, and a hash of whatever their text leaves out."""
    writer = _Writer()
    text = writer.attributes(method, ())
    return f"{text} #{_hash(repr(writer.left_out))[:16]}" if writer.left_out else text


class _Writer:
    """Writes values as text.

    Attributes:
        left_out: The whole content of each object whose `repr` is shortened or rounded.
    """

    def __init__(self) -> None:
        self.left_out: list[str] = []
        # The `repr` of each object of ours that was met, and the same without its unnamed fields.
        self._trimmed: dict[str, str] = {}

    def attributes(self, thing: Any, within: tuple[int, ...]) -> str:
        """Returns `Class(name=value, ...)`. `within` has the ids of the objects around `thing`."""
        pairs = (f"{name}={self.text(getattr(thing, name), within)}" for name in _fields(thing))
        return f"{type(thing).__name__}({', '.join(pairs)})"

    def text(self, value: Any, within: tuple[int, ...]) -> str:
        """Returns `repr(value)`, less what holds an address or has no fixed order."""
        if id(value) in within:
            return "..."
        within = (*within, id(value))
        if isinstance(value, np.ndarray | np.generic):
            return self.text(value.tolist(), within)
        if isinstance(value, Mapping):
            pairs = (f"{self.text(k, within)}: {self.text(v, within)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, Set):
            value = sorted(value, key=lambda item: _Writer().text(item, within))
        if isinstance(value, list | tuple):
            items = ", ".join(self.text(item, within) for item in value)
            return (
                f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
            )
        if isinstance(value, np.random.Generator):
            return self.text(value.bit_generator.state, within)
        if inspect.ismethod(value):
            return f"{self.text(value.__self__, within)}.{value.__name__}"
        if inspect.isfunction(value):
            # Lambdas and closures share their names, so code and held values tell them apart.
            content = [value.__code__, value.__defaults__, value.__kwdefaults__, captured(value)]
            return f"{value.__name__} {_hash(self.text(content, within))[:8]}"
        if inspect.iscode(value):
            return self.text([value.co_code, value.co_consts, value.co_names], within)
        if inspect.isroutine(value):
            return value.__name__
        if isinstance(value, str | bytes | int | float | None):
            return repr(value)
        return self._object(value, within)

    def _object(self, value: Any, within: tuple[int, ...]) -> str:
        text, content = repr(value), _elements(value)
        if " at 0x" in text:
            text = self.attributes(value, within)
        elif content is None and _has_plain_attributes(value, text):
            content = [getattr(value, name) for name in _fields(value)]
        whole = "" if content is None else self.text(content, within)
        for full, trimmed in self._trimmed.items():
            text = text.replace(full, trimmed)
        if unnamed := _unnamed(value):
            full = text
            for name in unnamed:
                text = text.replace(f", {name}={getattr(value, name)!r}", "", 1)
            self._trimmed[full] = text
        if not _words(whole) <= _words(text):
            self.left_out.append(whole)
        return text


def _fields(thing: Any) -> list[str]:
    """Returns the names of an object's attributes, its class's constants included."""
    own = list(getattr(thing, "__dict__", ()))
    if attrs.has(type(thing)):
        own = [field.name for field in attrs.fields(type(thing))] + own
    elif dataclasses.is_dataclass(thing):
        own = [field.name for field in dataclasses.fields(thing)] + own
    for name in dir(type(thing)):
        member = inspect.getattr_static(type(thing), name)
        constant = not (name.startswith("_") or callable(member) or hasattr(member, "__get__"))
        if constant or (inspect.ismemberdescriptor(member) and not name.startswith("__")):
            own.append(name)
    unnamed = _unnamed(thing)
    return [name for name in dict.fromkeys(own) if hasattr(thing, name) and name not in unnamed]


def _unnamed(thing: Any) -> list[str]:
    """Returns the fields of a class of ours that are not always named, and are at their default."""
    ours = (kind for kind in type(thing).__mro__ if kind.__module__.startswith("cirq_noisy_ae."))
    if (kind := next(ours, None)) is None or kind.__name__ not in _ALWAYS_NAMED:
        return []
    return [
        field.name
        for field in attrs.fields(kind)
        if field.name not in _ALWAYS_NAMED[kind.__name__].split()
        and repr(getattr(thing, field.name)) == repr(field.default)
    ]


def _elements(value: Any) -> Any:
    """Returns all that a table, an array, a queue or a random generator holds, or else None."""
    if isinstance(value, type):
        return None
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return value.getstate()
    if isinstance(value, np.random.RandomState):
        return value.get_state()
    if isinstance(value, collections.deque | collections.UserList):
        return list(value)
    if hasattr(value, "tocoo"):
        sparse = value.tocoo()
        return [sparse.shape, sparse.row, sparse.col, sparse.data]
    if hasattr(value, "__array__") and hasattr(value, "shape"):
        labels = [np.asarray(axis) for axis in getattr(value, "axes", ())]
        return [*labels, value.tolist() if hasattr(value, "tolist") else np.asarray(value)]
    return None


def _has_plain_attributes(value: Any, text: str) -> bool:
    """Returns whether an object's attributes are its content, given its `repr`.

    For a library's object the `repr` is trusted unless it is visibly shortened, because the
    attributes may be caches and handles that differ from one process to the next.
    """
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    if library == "cirq_noisy_ae":
        return kind.__name__ in _ALWAYS_NAMED
    if isinstance(value, type) or hasattr(kind, "__members__") or library.startswith("cirq"):
        return False
    if dataclasses.is_dataclass(value) or isinstance(value, types.SimpleNamespace):
        return True
    source = getattr(sys.modules.get(library), "__file__", None) or ""
    installed = library in sys.stdlib_module_names or "-packages" in source
    return "..." in text or not installed


def _words(text: str) -> collections.Counter[str | float]:
    """Counts the names and the numbers in a text. 0.5 and 0.50 are one number."""
    found = re.findall(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)|(\w+)", text)
    return collections.Counter(word or float(number) for number, word in found)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
