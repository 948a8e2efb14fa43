"""Where each row of a sweep's summary is drawn: its panel, its series and its place."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import definitions
from cirq_noisy_ae.studies import canvas
from cirq_noisy_ae.studies.results_csv import column, symbol_columns
from cirq_noisy_ae.studies.summary import (
    axis_names,
    distinguishing,
    shown,
)

PANELS_A_PAGE = 12
MAX_PANELS = 240

_BUDGETS = ("queries", "epsilon", "shots", "depths")
_OF_PANELS = (
    *definitions.PROBLEM_OPTIONS,
    *("device", *definitions.NOISE_OPTIONS, "qubits"),
)
_SETS_THETA = ("problem", "b_max", "flag", "good", "parameters")
_MEASURED = {"queries": "queries_spent", "theta": "theta_true"}


class Layout:
    """Gives each row of a summary a panel, a series and a place on the horizontal axis.

    Attributes:
        x: The name of the horizontal axis.
        rows: The summary, with the columns `panel`, `series` (both numbers) and `place`.
        ticks: The names of the places, if the axis is not one of numbers.
    """

    def __init__(self, summary: pd.DataFrame, x: str | None) -> None:
        self.x = x = x or _default_axis(summary)
        source, options = _MEASURED.get(x, x), axis_names(summary)
        if source not in summary or summary[source].isna().all():
            axes = ", ".join(["queries", *distinguishing(summary, options)])
            raise InputError(f"No run of this study has {x}. Plot against one of {axes}.")
        rows = summary.assign(along=_budget(summary) if x == "queries" else summary[source])
        of_panels = axis_names(summary, _OF_PANELS)
        if x == "theta":
            self._of_panels = distinguishing(rows, [n for n in _OF_PANELS if n not in _SETS_THETA])
        else:
            self._of_panels = distinguishing(rows, of_panels, [x] if x in of_panels else [])
        self._of_series = ["method"] if "method" in rows and x != "method" else []
        given = [*self._of_panels, *self._of_series, "along"]
        self._of_series += distinguishing(rows, options, given)
        self.ticks: list[str] = []
        if rows[source].dtype.kind in "iuf":
            rows["place"] = rows[source]
        else:
            rows["place"], names = pd.factorize(rows[source].map(shown))
            self.ticks = [canvas.plain(name or "none", 30) for name in names]
        for name, by in (("panel", self._of_panels), ("series", self._of_series)):
            rows[name] = rows.groupby(by, dropna=False, sort=False).ngroup() if by else 0
        if (count := rows["panel"].nunique()) > MAX_PANELS:
            raise InputError(
                f"Against {x} this study has {count:,} panels, and the limit is {MAX_PANELS}. "
                f"Plot against one of {', '.join(self._of_panels)}."
            )
        self.rows = rows.sort_values("place", kind="stable")

    def figures(
        self, name: str, draw: Callable[["Layout", Axes, Any], None], new: canvas.NewFigure
    ) -> Iterator[tuple[str, Figure]]:
        """Draws every panel with `draw`, and yields the pages: `name`, `name-2` and so on."""
        panels = [rows for _, rows in self.rows.groupby("panel")]
        for page, start in enumerate(range(0, len(panels), PANELS_A_PAGE), 1):
            own = panels[start : start + PANELS_A_PAGE]
            figure, grid = canvas.panels(len(own), new=new)
            for axes, rows in zip(grid, own, strict=True):
                self._frame(axes, rows)
                draw(self, axes, rows)
            canvas.legend(figure)
            yield (name if page == 1 else f"{name}-{page}"), figure
            progress.report(f"Plotting {name}", start + len(own), len(panels))

    def style(self, index: int) -> dict[str, Any]:
        """Returns the look of one series."""
        series = self.rows.reindex(columns=["series", "method"]).groupby("series")["method"]
        methods = series.first().where(series.nunique() == 1, "").tolist()
        return canvas.style(index, methods[index], methods[:index].count(methods[index]))

    def series(self, axes: Axes, rows: pd.DataFrame, y: str) -> None:
        """Draws the column `y` of each series, with its standard error or the value's interval."""
        for index, own in rows.groupby("series"):
            label = canvas.plain(", ".join(_describe(own.iloc[0], self._of_series))) or "runs"
            # A method that does not take the axis's option holds all along it.
            if own["place"].isna().all():
                ends = self.rows["place"].agg(["min", "max"])
                own = own.iloc[[0, 0]].assign(place=ends.to_numpy())
            look: Any = self.style(index) | ({"linestyle": "none"} if self.ticks else {})
            shift = 0.3 * ((index + 0.5) / self.rows["series"].nunique() - 0.5) if self.ticks else 0
            if y == "value":
                bars = np.abs(own[["value_low", "value_high"]].to_numpy().T - own[y].to_numpy())
                axes.errorbar(own["place"] + shift, own[y], bars, label=label, **look)
            else:
                canvas.errors(axes, own["place"] + shift, own[y], own[f"{y}_error"], label, look)

    def _frame(self, axes: Axes, rows: pd.DataFrame) -> None:
        parts = [canvas.plain(part, 48) for part in _describe(rows.iloc[0], self._of_panels)]
        axes.set_title((", " if sum(map(len, parts)) < 44 else "\n").join(parts), fontsize=10)
        name = canvas.plain(self.x.removeprefix("parameter_"))
        axes.set_xlabel({"queries": "queries spent", "theta": "true θ"}.get(self.x, name))
        # A symbol is most often swept in even steps, which may start near 0.
        span = 20 if self.x in definitions.OPTIONS else 1000
        low, high = self.rows["place"].agg(["min", "max"])
        if self.ticks:
            slanted: Any = {"rotation": 25, "ha": "right"} if len("".join(self.ticks)) > 40 else {}
            axes.set_xticks(range(len(self.ticks)), self.ticks, **slanted)
            axes.set_xlim(-0.5, len(self.ticks) - 0.5)
        elif self.x == "queries" or (self.x != "theta" and 0 < span * low <= high):
            canvas.log_x(axes)
            spare = max(1.4, (12 * low / high) ** 0.5)
            axes.set_xlim(low / spare, high * spare)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=not (self.rows["place"] % 1).any()))


def axis_named(x: str, runs: pd.DataFrame) -> str:
    """Returns the axis that a user's name stands for. A symbol goes before an option."""
    symbols = symbol_columns(runs)
    if own := [name for name in (column(str(x)), x) if name in symbols]:
        return own[0]
    measured = {source: name for name, source in _MEASURED.items()}
    if x in runs and x not in (*measured, "theta", *definitions.OPTIONS):
        raise InputError(
            f"The column {x!r} is not an option or a symbol of the study, so its runs are not "
            "grouped by it. To draw against it, group the runs with pandas, or start from the "
            "summary.csv that plot_study writes."
        )
    return measured.get(x) or definitions.known(x, ("theta", *symbols))


def longest_symbol(summary: pd.DataFrame, least: int = 1) -> str | None:
    lengths = {name: summary[name].nunique() for name in symbol_columns(summary)}
    return max((n for n in lengths if lengths[n] > least), key=lengths.__getitem__, default=None)


def _default_axis(summary: pd.DataFrame) -> str:
    if symbol := longest_symbol(summary, PANELS_A_PAGE):
        return symbol
    varied = {
        name: summary[name].nunique() for name in distinguishing(summary, axis_names(summary))
    }
    if any(name in summary and summary[name].nunique() > 1 for name in _BUDGETS):
        return "queries"
    numeric = [name for name in varied if varied[name] > 1 and summary[name].dtype.kind in "iuf"]
    return max(reversed(numeric), key=varied.__getitem__, default="queries")


def _budget(summary: pd.DataFrame) -> pd.Series:
    """Returns the option along which each row's line runs: its method's most varied budget."""
    along = pd.Series("", index=summary.index, dtype=object)
    budgets = summary.reindex(columns=list(_BUDGETS))
    for _, own in budgets.groupby([budgets[name].isna() for name in _BUDGETS]):
        name = own.nunique().idxmax()
        along[own.index] = [f"{name} {value}" for value in own[name]]
    return along


def _describe(row: pd.Series, names: Sequence[str]) -> list[str]:
    return [
        shown(row[name]) if name == "method" else f"{name} = {shown(row[name])}"
        for name in names
        if shown(row[name])
    ]
