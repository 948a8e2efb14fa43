"""`results.csv`: one row a run, for pandas and for spreadsheets."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import symbols
from cirq_noisy_ae.options.definitions import OPTIONS
from cirq_noisy_ae.studies.cells import Cell
from cirq_noisy_ae.studies.folder import LOG, TABLE

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[Cell, int, dict[str, Any]]

NUMBERS = (
    *("theta", "theta_low", "theta_high", "theta_true"),
    *("probability", "probability_low", "probability_high"),
    *("value", "value_low", "value_high", "value_true"),
    *("survival_fitted", "shots_spent", "queries_spent", "basis_queries"),
    *("shot_error", "allowance", "qubit_count", "cost_spent"),
)
_OF_RESULT = (*NUMBERS, "model_fitted", "warnings", "error")
_TEXTS = (
    *("problem", "flag", "good", "device", "qubits", "method", "readouts", "depths", "basis"),
    *("parameters", "channel", "ansatz", "optimizer", "model", "model_fitted", "warnings", "error"),
)
# The other columns of the table, and those that its summary and its plots add.
_TAKEN = {
    *OPTIONS,
    *_OF_RESULT,
    *("repeat", "run_seed", "runs", "failed", "error_of", "rmse", "rmse_error", "bias", "coverage"),
    *("coverage_error", "query_limit", "qcrb", "flag_bound", "sampling"),
    *("along", "place", "panel", "series"),
}
# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe leads it.
_FORMULA = r"'*[\s]*[=+\-@]"


def safe(value: Any) -> Any:
    """Returns a cell's value in a form that a spreadsheet will not run."""
    return f"'{value}" if isinstance(value, str) and re.match(_FORMULA, value) else value


def column(symbol: str) -> str:
    """Returns a symbol's column: its name, or `parameter_theta` where `theta` is taken."""
    taken = symbol in _TAKEN or symbol.startswith("parameter_") or safe(symbol) != symbol
    return f"parameter_{symbol}" if taken else symbol


def symbol_columns(frame: "pd.DataFrame") -> list[str]:
    """Returns the columns of a table's symbols, which its column `parameters` names."""
    texts = frame["parameters"].dropna().unique() if "parameters" in frame else ()
    names = {symbol for text in texts for symbol, _ in symbols.assignment("parameters", text)}
    return [column(name) for name in sorted(names) if column(name) in frame]


class Table:
    """Writes the table of some cells. Its columns start with the options that any of them takes."""

    def __init__(self, folder: Path, cells: Iterable[Cell]) -> None:
        self.path = folder / TABLE
        used: set[str] = set()
        named: set[str] = set()
        for cell in cells:
            used.update(given := cell.options)
            named.update(dict(given.get("parameters", ())))
        self._options, self._symbols = [name for name in OPTIONS if name in used], sorted(named)

    def replace(self, rows: Iterable[Row]) -> None:
        """Replaces the table in one step, without holding its rows in memory."""
        draft = self.path.with_name(f".{TABLE}.tmp")
        with self._writing():
            try:
                with open(
                    draft, "w", encoding="utf-8", errors="backslashreplace", newline=""
                ) as file:
                    start = [*self._options, *map(column, self._symbols)]
                    csv.writer(file).writerow([*start, "repeat", "run_seed", *_OF_RESULT])
                    self._write(file, rows)
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft, self.path)
            finally:
                with contextlib.suppress(OSError):
                    draft.unlink()

    def append(self, rows: Sequence[Row]) -> None:
        """Adds rows in one write, so that a reader or a kill finds whole lines."""
        text = io.StringIO()
        self._write(text, rows)
        with self._writing(), open(self.path, "ab") as file:
            file.write(text.getvalue().encode("utf-8", "backslashreplace"))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write {self.path}: {error.strerror}. The finished runs are safe in {LOG}. "
                "Make room, or close the program that has the table open, then sweep again.",
            ) from error

    def _write(self, file: Any, rows: Iterable[Row]) -> None:
        writer, last, start = csv.writer(file), None, []
        for cell, repeat, row in rows:
            if cell is not last:
                last, given = cell, cell.options
                start = [safe(_spelled(name, given.get(name))) for name in self._options]
                start += map(dict(given.get("parameters", ())).get, self._symbols)
            numbers = [safe(row.get(name)) for name in _OF_RESULT]
            writer.writerow([*start, repeat, cell.seed(repeat), *numbers])


def _spelled(name: str, value: Any) -> Any:
    """Spells a list with spaces, because a spreadsheet may take 0,1 for a number."""
    if not isinstance(value, tuple):
        return value
    if name == "parameters":
        return symbols.spelled(value)
    if name == "qubits":
        return " ".join(f"{row}_{column}" for row, column in value)
    return (" or " if name == "good" else " ").join(map(str, value))


def read_table(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Returns a sweep's table, given its folder or its file, with names as the user gave them."""
    import pandas as pd

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give a sweep's folder, its {TABLE} or its DataFrame, not {path!r}.")
    file = Path(os.path.expanduser(path))
    file = file / TABLE if os.path.isdir(file) else file
    if not os.path.isfile(file):
        raise InputError(f"There is no {file}. Give the folder that a sweep wrote.")
    try:
        frame = pd.read_csv(
            file,
            dtype=dict.fromkeys(_TEXTS, str),
            # A problem may well be named NA or null.
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
            index_col=False,
            low_memory=False,
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} cannot be read ({str(error).strip()}). The sweep's command writes it anew."
        ) from None
    for name in frame.columns.intersection(_TEXTS):
        frame[name] = frame[name].str.replace(f"^'(?={_FORMULA})", "", regex=True)
    return frame
