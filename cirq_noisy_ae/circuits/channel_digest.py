"""A hash of what a user's channel holds, by which journals and sweep folders know it.

Gates count by their matrices. A function counts by its code and by every value that it can read:
its defaults, the variables that it has captured, and the globals that it names.
"""

import contextlib
import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping, Set
from types import CodeType
from typing import Any

import cirq
import numpy as np

# Listing the Kraus operators of a wider gate takes too long, so its text stands for them.
MOST_LISTED_QUBITS = 4


def digest(channel: object) -> str:
    """Returns twelve hexadecimal digits that are the same in every process."""
    return hashlib.sha256(repr(_content(channel, ())).encode()).hexdigest()[:12]


def captured(function: Any) -> list[Any]:
    """Returns the values that a nested function holds, without those that are not assigned yet."""
    held = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            held.append(cell.cell_contents)
    return held


def _content(value: Any, within: tuple[int, ...]) -> Any:
    """Returns `value` as nested lists of plain values. `within` holds the ids of its holders."""
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if id(value) in within:
        return "..."
    parts = _parts(value)
    if isinstance(parts, str):
        return parts
    found = [_content(part, (*within, id(value))) for part in parts]
    return sorted(found, key=repr) if isinstance(value, Set) else found


def _parts(value: Any) -> Any:
    """Returns what `value` is made of, or else a text that says all about it."""
    if isinstance(value, list | tuple | Set):
        return value
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, cirq.Gate | cirq.Operation) and (kraus := _kraus(value)):
        return [kraus, getattr(value, "qubits", ())]
    if isinstance(value, cirq.Moment | cirq.AbstractCircuit):
        return list(cirq.flatten_to_ops(value))
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.ismodule(value):
        return value.__name__
    if isinstance(value, type) or inspect.isfunction(value):
        if _is_installed(value.__module__) and "<" not in value.__qualname__:
            return value.__qualname__
        return _members(value) if isinstance(value, type) else _readable(value)
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if type(value).__module__.partition(".")[0] in ("cirq", "sympy"):
        # Their attributes hold caches, and their text reads back.
        return repr(value)
    try:
        return [type(value), value.__reduce_ex__(4)[1:3]]
    except Exception:
        return [type(value)]


def _kraus(gate: Any) -> bytes:
    if cirq.num_qubits(gate) > MOST_LISTED_QUBITS or not cirq.has_kraus(gate):
        return b""
    # The last bits of a square root may differ between machines. Adding 0 turns −0.0 into 0.0.
    return (np.array(cirq.kraus(gate), dtype=complex).round(12) + 0j).tobytes()


def _members(kind: type) -> list[Any]:
    own = [
        (name, member)
        for name, member in vars(kind).items()
        if name == "__call__" or not name.startswith(("__", "_abc"))
    ]
    return [own, kind.__bases__]


def _readable(function: Any) -> list[Any]:
    loads = sorted(set(_loads(function.__code__)))
    held = captured(function)
    held += [function.__globals__.get(name) for is_global, name in loads if is_global]
    # A rate may be read from a module of the user's, as `settings.rate`.
    modules = [each for each in held if inspect.ismodule(each) and not _is_installed(each.__name__)]
    held += [vars(module).get(name) for module in modules for _, name in loads]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, held]


def _loads(code: CodeType) -> Iterator[tuple[bool, str]]:
    """Yields each name that the code reads, after whether it is a global and not an attribute."""
    for instruction in dis.get_instructions(code):
        if instruction.opcode in dis.hasname:
            yield instruction.opname == "LOAD_GLOBAL", instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _loads(instruction.argval)


def _is_installed(module: str | None) -> bool:
    library = (module or "").partition(".")[0]
    source = getattr(sys.modules.get(library), "__file__", None) or ""
    return library in (*sys.stdlib_module_names, "cirq_noisy_ae") or (
        library != "__main__" and "-packages" in source
    )
