"""The shots and good outcomes in one row of a table, in each form that people keep them in."""

import contextlib
import functools
import math
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.tables import bitstrings, columns, numerals
from cirq_noisy_ae.results.tables.repeats import Counted
from cirq_noisy_ae.results.tables.totals import Row


class Form:
    """Reads rows with a column of good outcomes, and the shots or the bad ones.

    Args:
        header: The columns' names.
        places: Where `columns.find` found each.
        thousands: The mark that groups digits.

    Attributes:
        good_fraction: The share of basis states that are good.
    """

    good_fraction = 0.5

    def __init__(self, header: Sequence[Any], places: dict[str, list[int]], thousands: str) -> None:
        self._header, self._places, self._thousands = header, places, thousands

    def read(self, rows: Sequence[Row]) -> list[Counted]:
        """Returns the bad and the good outcomes in each row."""
        counted = []
        for number, cells in rows:
            with _in_row(number):
                depth = self._whole("depth", cells)
                shots, good = self._counts(cells)
            counted.append(Counted(number, depth, shots - good, good))
        return counted

    def _counts(self, cells: Sequence[Any]) -> tuple[int, int]:
        row = {r: self._whole(r, cells) for r in ("shots", "good", "bad") if r in self._places}
        good = row["good"]
        shots = row["shots"] if "shots" in row else good + row["bad"]
        if good > shots:
            raise InputError(
                f"there are more good outcomes ({good:,}) than shots ({shots:,}). "
                "Are the columns swapped?"
            )
        if good + row.get("bad", shots - good) != shots:
            raise InputError(
                f"{good:,} good and {row['bad']:,} bad outcomes do not add up to {shots:,} shots."
            )
        return shots, good

    def _whole(self, role: str, cells: Sequence[Any]) -> int:
        high, places = checks.MAX_DEPTH if role == "depth" else checks.MAX_SHOTS, self._places[role]
        try:
            values = {numerals.whole(role, cells[place], self._thousands, high) for place in places}
        except InputError:
            if len(places) == 1:
                raise
            values = set()
        if len(values) != 1:
            raise self._ambiguous(role)
        return values.pop()

    def _cell(self, role: str, cells: Sequence[Any]) -> Any:
        first, *others = (cells[place] for place in self._places[role])
        if any(str(other) != str(first) for other in others):
            raise self._ambiguous(role)
        return first

    def _ambiguous(self, role: str) -> InputError:
        names = " and ".join(repr(self._header[place]) for place in self._places[role])
        return InputError(
            f"the columns {names} could each be the {role}, which is ambiguous. "
            "Rename or delete all but one. If they are of several runs, put one below the other."
        )

    @functools.cached_property
    def _percent(self) -> bool:
        return any(columns.is_percent(self._header[p]) for p in self._places.get("share", ()))

    def _finest(self, cells: Iterable[Any]) -> float:
        """Returns the last digit's unit in a column of frequencies. 0.5 may stand for 0.5000."""
        shares = (numerals.share(cell, self._percent) for cell in cells)
        unit = min((share[1] for share in shares if share), default=1.0)
        return min(unit, 0.01) if unit < 1 else unit  # Nobody rounds to tenths.

    def _from_share(self, cell: Any, unit: float, shots: int) -> int:
        """Returns the count that a frequency was worked out from."""
        if not (share := numerals.share(cell, self._percent)):
            raise InputError(
                f"a frequency must be from 0 to 1, or to 100%, not {reprlib.repr(cell)}. "
                "If the column counts good outcomes, name it good."
            )
        count = round(share[0] * shots)
        # Single precision, and digits cut off and not rounded, are allowed for.
        if abs(share[0] * shots - count) > max(unit, 1e-7) * shots:
            raise InputError(
                f"no count of {shots:,} shots has the frequency {cell}. Give the raw counts: a "
                "mitigated, averaged or exact probability has another error than theirs."
            )
        variance = shots * share[0] * (1 - share[0]) + unit * shots
        if unit * shots / math.sqrt(12) > math.sqrt(variance) / 2 and unit < 1:
            raise InputError(
                f"the frequency {cell} is rounded too coarsely for {shots:,} shots. Give more "
                "digits, or the counts."
            )
        return count


class Frequencies(Form):
    """Reads rows with the shots and the share of them that were good."""

    def read(self, rows: Sequence[Row]) -> list[Counted]:
        self._unit = self._finest(cells[self._places["share"][0]] for _, cells in rows)
        return super().read(rows)

    def _counts(self, cells: Sequence[Any]) -> tuple[int, int]:
        shots = self._whole("shots", cells)
        return shots, self._from_share(self._cell("share", cells), self._unit, shots)


class Bitstrings(Form):
    """Reads a count for each bitstring: in a row of its own, in a column, or in a mapping.

    Args:
        form: Which of those it is: "outcome", "bits" or "count".
        good: The good bitstrings, as `bitstrings.Good` takes them.
    """

    def __init__(self, *common: Any, form: str, good: Any) -> None:
        super().__init__(*common)
        self._form, self._wanted = form, good
        self._labels = columns.unnumbered(self._header)
        self._counted = next((r for r in ("count", "share", "shots") if r in self._places), "")
        self._has_shots = "shots" in self._places and (form, self._counted) != ("outcome", "shots")
        if form == "bits" and not self._has_shots:
            self._check_no_column_is_lost(self._places["bits"])

    def _check_no_column_is_lost(self, places: list[int]) -> None:
        """With no shots to add up to, a column of counts that was passed over would not show."""
        known = {place for found in self._places.values() for place in found}
        for place, heading in enumerate(self._header):
            rest = str(heading).casefold() in ("other", "others", "rest")
            amid = places[0] < place < places[-1]
            if place not in known and (amid or rest or numerals.is_numeral(heading)):
                raise InputError(
                    f"The column {reprlib.repr(heading)} may hold counts, but is headed by no "
                    "bitstring. Rename or delete it."
                )

    def read(self, rows: Sequence[Row]) -> list[Counted]:
        # pandas leaves a gap for a bitstring that was never seen, and the column turns to floats.
        # Otherwise a gap in one of two columns is more likely a count that was lost.
        places = self._places.get("bits", [])
        floats = (str(cells[place]).endswith(".0") for _, cells in rows for place in places)
        self._has_gaps = len(places) > 2 or self._has_shots or any(floats)
        entries = []
        for number, cells in rows:
            with _in_row(number):
                depth = self._whole("depth", cells)
                shots = self._whole("shots", cells) if self._has_shots else 0
                entries += [(number, depth, shots, *entry) for entry in self._entries(cells)]
        counted: list[Counted] = []
        if not entries:
            return counted
        good = bitstrings.Good(self._wanted, (entry[3] for entry in entries))
        self.good_fraction = good.fraction
        are_shares = self._has_shots and all(numerals.share(e[4], self._percent) for e in entries)
        unit = self._finest(entry[4] for entry in entries) if are_shares else 0
        runs: dict[tuple[int, int], list[float]] = {}
        for number, depth, shots, digits, cell in entries:
            with _in_row(number):
                if are_shares:
                    count = self._from_share(cell, unit, shots)
                else:
                    name = f"the count of {digits}"
                    count = numerals.whole(name, cell, self._thousands, checks.MAX_SHOTS)
            counted.append(Counted(number, depth, *((0, count) if digits in good else (count, 0))))
            run = runs.setdefault((depth, shots), [0, 0])
            run[:] = run[0] + count, run[1] + (unit * shots if unit < 1 else 0)
        for (depth, shots), (total, rounding) in runs.items():
            if shots and abs(total - shots * max(1, round(total / shots))) > rounding:
                raise InputError(
                    f"The counts at depth {depth} add up to {total:,}, not to its {shots:,} shots. "
                    "Give the count of every bitstring, good or not."
                )
        return counted

    def _entries(self, cells: Sequence[Any]) -> Iterator[tuple[str, Any]]:
        if self._form == "bits":
            pairs = [
                (columns.bits(self._labels[place]), cells[place])
                for place in self._places["bits"]
                if not (self._has_gaps and numerals.is_blank(cells[place]))
            ]
            if not pairs:
                raise InputError("the counts are empty. Fill them in, or delete the row.")
        elif self._form == "outcome":
            pairs = [(self._cell("outcome", cells), self._cell(self._counted, cells))]
        else:
            pairs = bitstrings.entries(self._cell("count", cells))
        for label, cell in pairs:
            if not (digits := bitstrings.spelled(label)):
                raise InputError(
                    f"the outcome {reprlib.repr(label)} is no bitstring, such as 1 or 01."
                )
            yield digits, numerals.tidy(cell)


@contextlib.contextmanager
def _in_row(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Row {number}: {error}") from None
