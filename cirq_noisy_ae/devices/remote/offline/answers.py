"""Reading the `counts.json` that the user has written for a round."""

import json
import re
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cirq_noisy_ae import checks, text
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.storage import records

_FORM = '{"file.qasm": {"0": 12, "1": 20}, ...}'


class Expected(NamedTuple):
    """One circuit of a round."""

    file: str
    bits: int
    shots: int


def load(path: Path) -> dict[str, Any]:
    """Returns the file's entries, by the last part of each circuit's path."""
    content = text.read_text(path, limit=records.MAX_BYTES, what="counts file")
    with records.reading(path):
        if not isinstance(records.parse_json(content), dict):
            raise InputError(f"It must be one JSON object, of the form {_FORM}.")
        entries = json.loads(content, object_pairs_hook=_without_repeats)
        return _without_repeats([(re.split(r"[/\\]", key)[-1], v) for key, v in entries.items()])


def histograms(entries: Mapping[str, Any], expected: Sequence[Expected]) -> list[Histogram]:
    """Returns the counts of each circuit, with the bits in our order."""
    names = {each.file for each in expected}
    if foreign := [name for name in entries if name not in names]:
        raise InputError(
            f"It has counts of {reprlib.repr(foreign[0])}, which is no circuit of this round. Are "
            "they an earlier round's, or another run's? The keys must be the files in jobs.csv."
        )
    if absent := [each.file for each in expected if each.file not in entries]:
        raise InputError(
            f"It lacks {len(absent)} of the round's {len(expected)} circuits: "
            f"{', '.join(absent[:5])}{', ...' * (len(absent) > 5)}. Run those, and add them."
        )
    found, orders = [], []
    for each in expected:
        with records.reading(each.file):
            found.append(_counts(entries[each.file], each))
            orders.append(_order(found[-1]) if each.bits > 1 else 0)
    if {1, -1} <= set(orders):
        raise InputError(
            f"The bits of {expected[orders.index(-1)].file} are the other way round from those of "
            f"{expected[orders.index(1)].file}. Write c[0] last in all, as Qiskit does."
        )
    step = -1 if -1 in orders else 1
    return [{int(bits[::step], 2): count for bits, count in each.items()} for each in found]


def _counts(entry: Any, expected: Expected) -> Counter[str]:
    if not isinstance(entry, dict):
        raise InputError(f"{reprlib.repr(entry)} is not counts by bitstring, as in {_FORM}.")
    found: Counter[str] = Counter()
    for key, count in entry.items():
        if not re.fullmatch(f"[01]{{{expected.bits}}}", bits := key.replace(" ", "")):
            raise InputError(
                f"{reprlib.repr(key)} is not a bitstring of length {expected.bits}. Give every bit "
                "of the register c and no other, with 0 for one that is not measured."
            )
        if type(count) not in (int, float) or not 0 <= count < 2**63 or count % 1:
            raise InputError(f"The count of {key} must be a whole number, not {count!r:.40}.")
        found[bits] += int(count)
    # A service with a minimum gives more. Those were paid for too, so they are used and counted.
    if found.total() < expected.shots:
        raise InputError(
            f"It has {found.total():,} shots, and jobs.csv asks for {expected.shots:,}. "
            "Run the rest, and add them."
        )
    if found.total() > checks.MAX_SHOTS:
        raise InputError(f"It has {found.total():,} shots, which no processor has run.")
    return +found


def _order(counts: Counter[str]) -> int:
    """Returns 1 if the bit that stays 0 is first, −1 if it is last, and 0 if it may be either."""
    first, last = (any(bits[end] == "1" for bits in counts) for end in (0, -1))
    if first and last:
        raise InputError(
            "Both ends of its bitstrings read 1 at times, but the highest bit of c is never "
            "measured. Write the bits of c in order with c[0] last, as Qiskit does."
        )
    return last - first


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, times in Counter(key for key, _ in pairs).items() if times > 1]:
        raise InputError(f"The key {reprlib.repr(repeated[0])} is there twice. Add the two up.")
    return dict(pairs)
