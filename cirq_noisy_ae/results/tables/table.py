"""Flag-readout counts from the rows of a table, checked row by row."""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import OUTCOMES, Counts, Setting, Tally
from cirq_noisy_ae.results.tables import bitstrings, columns, numerals, repeats, totals, unread
from cirq_noisy_ae.results.tables.forms import Bitstrings, Form, Frequencies

MAX_ROWS = 1_000_000
NO_BITSTRINGS = (
    "good names bitstrings, and these counts are already sorted into good and bad. Leave it out. "
    "For the share of states that are good, give good_fraction."
)
# The columns of whole numbers in each form, the depth first.
_NUMBERS = {
    "good": ("depth", "shots", "good", "bad"),
    "bits": ("depth", "shots", "bits"),
    "outcome": ("depth", "shots", "count"),
    "share": ("depth", "shots"),
    "count": ("depth", "shots"),
}


@attrs.frozen
class Table:
    """A header and the rows below it, as cells of text or numbers.

    Attributes:
        header: The columns' names.
        rows: Each row's number, for messages, and its tidy cells: one for each column.
        delimiter: What stood between the cells, if they were read from text.
    """

    header: Sequence[Any]
    rows: Sequence[tuple[int, Sequence[Any]]]
    delimiter: str = ","

    def counts(self, good: Any = None) -> Counts:
        """Returns one tally for each depth, in order of depth. Rows of one depth are added up.

        Args:
            good: The good bitstrings, for a table that counts each bitstring.
        """
        places = {
            # Of two columns that could be the same one, an empty one is neither.
            role: found if role == "bits" else [p for p in found if self._is_filled(p)] or found
            for role, found in columns.require(self.header).items()
        }
        self._check_readouts(places.get("readout", []))
        if any(bitstrings.is_mapping(c[p]) for p in places.get("count", ()) for _, c in self.rows):
            places.pop("share", None)  # Raw counts go before a probability, which may be theory.
        if (form := columns.form(places, of_bitstrings=good is not None)) is None:
            raise InputError(NO_BITSTRINGS)
        numeric = [place for role in _NUMBERS[form] for place in places.get(role, ())]
        return self._settle_marks(numeric, functools.partial(self._read, places, form, good))

    def _is_filled(self, place: int) -> bool:
        return not all(numerals.is_blank(cells[place]) for _, cells in self.rows)

    def _check_readouts(self, places: list[int]) -> None:
        for number, cells in self.rows if places else ():
            for readout in (str(cells[place]).lower() for place in places):
                if readout in OUTCOMES and readout != "flag":
                    raise InputError(
                        f"Row {number}: a table holds flag readouts only, not {readout!r}. Fit "
                        "the stored result or the journal of that run. Or keep the flag's rows and "
                        "choose the hardware model, since a table does not say what noise it had."
                    )

    def _settle_marks(self, numeric: list[int], read: Callable[[str], Counts]) -> Counts:
        """Reads cells such as 1.234 in the one way that the rest of the table allows."""
        doubts = {
            mark: (number, cells[place])
            for number, cells in reversed(self.rows)
            for place in reversed(numeric)
            if (mark := numerals.doubtful_mark(cells[place]))
        }
        if not doubts or (set(doubts) == {","} and self.delimiter == ","):
            return read(",")
        marks = [mark for mark in doubts if self._may_group(mark, numeric)]
        readings, errors = {}, []
        for thousands in (*marks, ""):
            try:
                readings[thousands] = read(thousands)
            except InputError as error:
                errors.append(error)
        if not readings:
            raise errors[0]
        # Where commas part the cells, a point is nearly always decimal: 62.250 is an average.
        if len(readings) == 1 and not ("." in readings and self.delimiter == ","):
            return next(iter(readings.values()))
        mark = next(mark for mark in readings if mark)
        number, cell = doubts[mark]
        raise InputError(
            f"Row {number}: {cell} is ambiguous, as the {mark!r} may group thousands or start a "
            f"decimal fraction. Write whole numbers with no separator, as in "
            f"{cell.replace(mark, '')}."
        )

    def _may_group(self, mark: str, numeric: list[int]) -> bool:
        return not any(
            numerals.rules_out_grouping(cells[place], mark)
            for _, cells in self.rows
            for place in numeric
        )

    def _read(self, places: dict[str, list[int]], form: str, good: Any, thousands: str) -> Counts:
        counted = [place for role in _NUMBERS[form] for place in places.get(role, ())]
        rows = list(totals.without(self.rows, counted, thousands))
        if form == "share" or (form == "outcome" and "share" in places and "count" not in places):
            unread.check(self.header, rows, places, thousands)
        if form in ("good", "share"):
            reader = (Form if form == "good" else Frequencies)(self.header, places, thousands)
        else:
            reader = Bitstrings(self.header, places, thousands, form=form, good=good)
        read = reader.read(rows)
        sums: dict[int, tuple[int, int]] = collections.defaultdict(lambda: (0, 0))
        for _, depth, bad, hits in read:
            sums[depth] = sums[depth][0] + bad, sums[depth][1] + hits
        tallies = [Tally(Setting(depth), sums[depth]) for depth in sorted(sums) if any(sums[depth])]
        if not tallies:
            raise InputError("The table holds no shots. Give a row of counts for each depth.")
        others = set(range(len(self.header))) - columns.used(places)
        told = repeats.warnings(self.header, rows, others, read, whole_runs=form != "outcome")
        return Counts(tallies, good_fraction=reader.good_fraction, source="table", warnings=told)
