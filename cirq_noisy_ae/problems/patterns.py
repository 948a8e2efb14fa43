"""Good states given as patterns on several qubits, computed into one added flag."""

import itertools
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits

Pattern = dict[cirq.Qid, int]


def checked_patterns(good: Any, qubits: Collection[cirq.Qid]) -> list[Pattern]:
    """Returns `good`, one mapping of qubits to bits or several, as a list."""
    several = isinstance(good, Iterable) and not isinstance(good, Mapping | str)
    patterns = list(good) if several else [good]
    if not patterns or not all(isinstance(p, Mapping) and p for p in patterns):
        raise InputError(
            "good must map qubits to bits, such as {a: 1, b: 0}, or be a list of such patterns, "
            f"not {good!r}."
        )
    for pattern in patterns:
        for qubit, bit in pattern.items():
            check_member("The pattern's qubit", qubit, qubits)
            if not isinstance(bit, numbers.Integral | np.bool_) or bit not in (0, 1):
                raise InputError(f"good gives {qubit} the value {bit!r}. It must be 0 or 1.")
    return [{qubit: int(pattern[qubit]) for qubit in sorted(pattern)} for pattern in patterns]


def check_member(role: str, qubit: Any, qubits: Collection[cirq.Qid]) -> None:
    """Refuses anything but one of `qubits`."""
    if not isinstance(qubit, cirq.Qid):
        raise InputError(
            f"{role} must be a Cirq qubit, such as {min(qubits)!r}, not {qubit!r}. "
            f"The circuit's qubits are {listing(qubits)}."
        )
    if qubit not in qubits:
        raise InputError(
            f"{role} {qubit} is not in the circuit, whose qubits are {listing(qubits)}. "
            "To count a qubit that has no gate, add cirq.I on it."
        )


def listing(qubits: Collection[cirq.Qid]) -> str:
    """Returns the qubits' names for a message, without the middle of a long list."""
    names = [str(qubit) for qubit in sorted(qubits)]
    return ", ".join(names if len(names) <= 40 else [*names[:30], "...", *names[-5:]])


def new_flag(qubits: Collection[cirq.Qid]) -> cirq.Qid:
    """Returns an unused qubit for a flag."""
    return new_qubits(qubits, 1, "flag")[0]


def new_qubits(qubits: Collection[cirq.Qid], count: int, name: str) -> list[cirq.Qid]:
    """Returns unused qubits: the next on a line or in a grid's last row, or else named ones."""
    # A table of one value is loaded on no qubits at all.
    last = max(qubits, default=cirq.LineQubit(-1))
    if all(isinstance(qubit, cirq.LineQubit | cirq.LineQid) for qubit in qubits):
        assert isinstance(last, cirq.LineQubit | cirq.LineQid)
        return [last + step for step in range(1, count + 1)]
    if all(isinstance(qubit, cirq.GridQubit | cirq.GridQid) for qubit in qubits):
        assert isinstance(last, cirq.GridQubit | cirq.GridQid)
        return [last + (0, step) for step in range(1, count + 1)]
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(1)))
    unused = (qubit for qubit in map(cirq.NamedQubit, names) if qubit not in qubits)
    return list(itertools.islice(unused, count))


def marking(patterns: list[Pattern], flag: cirq.Qid) -> list[cirq.Operation]:
    """Returns gates that flip `flag` once in each state that matches any of `patterns`."""
    return [
        cirq.X(flag).controlled_by(*pattern, control_values=list(pattern.values()))
        for pattern in _disjoint(patterns)
    ]


def _disjoint(patterns: list[Pattern]) -> list[Pattern]:
    """Cuts overlaps away, since a state that matched twice would flip the flag back."""
    ordered = sorted({tuple(p.items()) for p in patterns}, key=lambda items: (len(items), items))
    done: list[Pattern] = []
    earlier: list[Pattern] = []
    for pattern in map(dict, ordered):
        pieces = [pattern]
        for other in earlier:
            # Distinct patterns on the same qubits cannot overlap.
            if other.keys() != pattern.keys():
                pieces = [rest for piece in pieces for rest in _without(piece, other)]
                _check_count(len(done) + len(pieces))
        done += pieces
        earlier.append(pattern)
        _check_count(max(len(done), len(earlier)))
    return done


def _without(pattern: Pattern, other: Pattern) -> list[Pattern]:
    """Returns disjoint patterns for the states that match `pattern` but not `other`."""
    if any(pattern.get(qubit, bit) != bit for qubit, bit in other.items()):
        return [pattern]
    pieces, agreed = [], dict(pattern)
    for qubit, bit in other.items():
        if qubit not in pattern:
            pieces.append({**agreed, qubit: 1 - bit})
            agreed[qubit] = bit
    return pieces


def _check_count(count: int) -> None:
    if count > limits.PATTERNS:
        raise InputError(
            f"good needs more than the limit of {limits.PATTERNS:,} patterns that do not overlap. "
            "Compute the condition into a flag qubit in the circuit instead."
        )
