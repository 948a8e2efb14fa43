"""Figures of any sweep: error and coverage along one axis, in panels by problem and device."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import spelling
from cirq_noisy_ae.results.storage.atomic import write_atomically
from cirq_noisy_ae.studies import canvas
from cirq_noisy_ae.studies.folder import make_folder
from cirq_noisy_ae.studies.plot_layout import Layout, axis_named, longest_symbol
from cirq_noisy_ae.studies.results_csv import read_table, safe
from cirq_noisy_ae.studies.summary import (
    ERRORS_OF,
    markdown,
    shows_values,
    summarize,
)

# An error below this is rounding, as at θ = 0, and a logarithmic axis has no place for it.
_EXACT = 1e-12
_AT_FITTED = ", for the paper's noise at the fitted survival"


def plot_study(
    results: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    x: str | None = None,
    formats: Sequence[str] = canvas.FORMATS,
) -> list[Path]:
    """Writes a sweep's figures of error and coverage, and its summary table.

    Each problem and device has a panel, and each method a line. Bars are one standard error. A
    study of symbols or of quantities also gets a figure of the value, whose bars are its interval.

    Args:
        results: A sweep's folder, its `results.csv`, or the DataFrame that `sweep` returned.
        out: The folder to write to; by default the sweep's own.
        x: What to plot against: `queries` as spent, the true `theta`, or any option or symbol. The
            default is queries if the study varies its budget, and else its longest axis of numbers.
            The value is drawn against the longest axis of a symbol.
        formats: Any of png, svg and pdf.

    Returns:
        The files written: `error`, `coverage` and any `value` in each format, `summary.csv` and
        `summary.md`.
    """
    endings = [
        spelling.word("Each format", ending, canvas.FORMATS)
        for ending in spelling.items("formats", formats)
    ]
    if out is None and isinstance(results, pd.DataFrame):
        raise InputError("A DataFrame has no folder of its own. Give one as out.")
    summary, x = _summary(results, x)
    figures = _figures(summary, x, Figure)
    if out is None:
        own = Path(os.path.expanduser(results))
        out = own if own.is_dir() else own.parent
    folder = make_folder(out)
    paths = [path for name, each in figures for path in canvas.save(each, folder / name, endings)]
    # The csv module quotes a carriage return in a name only if lines end in one.
    table = summary.map(safe).to_csv(index=False, lineterminator="\r\n")
    write_atomically(folder / "summary.csv", table)
    write_atomically(folder / "summary.md", markdown(summary))
    return [*paths, folder / "summary.csv", folder / "summary.md"]


def study_figures(
    rows: str | os.PathLike[str] | pd.DataFrame, *, x: str | None = None
) -> dict[str, Figure]:
    """Returns the figures that `plot_study` would save, to be restyled. It writes no file.

    They are pyplot's, so a notebook displays them, and `plt.show()` and `plt.close()` act on them.

    Args:
        rows: The DataFrame that `sweep` returned, a sweep's folder, or its `results.csv`.
        x: As for `plot_study`.

    Returns:
        Matplotlib figures by name: `error`, and `coverage` and `value` where the study has them.
        Past twelve panels, the further pages are `error-2` and so on.
    """
    import matplotlib.pyplot as plt

    return dict(_figures(*_summary(rows, x), plt.figure))


def _summary(
    rows: str | os.PathLike[str] | pd.DataFrame, x: str | None
) -> tuple[pd.DataFrame, str | None]:
    """Returns a sweep's summary, and the axis that `x` names."""
    runs = rows if isinstance(rows, pd.DataFrame) else read_table(rows)
    x = None if x is None else axis_named(x, runs)
    return summarize(runs, by_seed=x == "seed"), x


def _figures(
    summary: pd.DataFrame, x: str | None, new: canvas.NewFigure
) -> Iterator[tuple[str, Figure]]:
    """Checks the layout now, and draws each figure only when it is asked for."""
    layout = Layout(ran := summary[summary["runs"] > 0], x)
    kinds = [layout.figures("error", _draw_error, new)]
    if summary["coverage"].notna().any():
        kinds.append(layout.figures("coverage", _draw_coverage, new))
    if shows_values(summary):
        kinds.append(Layout(ran, x or longest_symbol(ran)).figures("value", _draw_value, new))
    return itertools.chain(*kinds)


def _draw_error(layout: Layout, axes: Axes, rows: pd.DataFrame) -> None:
    exact = rows["rmse"] < _EXACT
    layout.series(axes, rows.assign(rmse=rows["rmse"].mask(exact)), "rmse")
    if exact.any():
        note = f"Not shown: {exact.sum()} of the points, with no error at all"
        axes.text(0.02, 0.02, note, transform=axes.transAxes, fontsize=8)
    sampling = 0.5 / np.sqrt(rows["queries_spent"].clip(lower=1))
    rows = rows.assign(sampling=sampling.where(rows["error_of"] == "theta"))
    for name in canvas.BOUNDS:
        if len(own := rows.dropna(subset=[name, "place"])):
            _draw_bound(layout, axes, own, name)
    if axes.dataLim.y1 > 0:
        axes.set_yscale("log")
    kind = "RMSE" if rows["coverage"].notna().all() else "RMSE or scatter"
    axes.set_ylabel(f"{kind} of {_subject(rows)}")


def _draw_bound(layout: Layout, axes: Axes, rows: pd.DataFrame, name: str) -> None:
    """Draws the column `name`, with one entry in a legend however many lines that takes."""
    look: dict[str, Any] = canvas.BOUNDS[name] | {"linewidth": 1}
    label = look.pop("label")
    fitted = name != "sampling" and ("survival" not in rows or rows["survival"].isna().any())
    label += _AT_FITTED if fitted else ""
    if layout.x == "queries" and name in ("query_limit", "sampling"):
        # These two fall as 1/√queries whatever the method, so one line serves the panel.
        ends = np.array(axes.get_xlim())
        at_one_query = (rows[name] * np.sqrt(rows["place"])).min()
        axes.plot(ends, at_one_query / np.sqrt(ends), label=label, **look)
        return
    if fitted and name == "query_limit":
        # Each method fits a survival of its own. The lowest of their limits bounds them all.
        rows = rows.groupby("place", as_index=False)[[name]].min().assign(series=0)
    lines: dict[Any, np.ndarray] = {}
    for index, series in rows.groupby("series"):
        line = series[["place", name]].to_numpy(dtype=float)
        if not any(d.shape == line.shape and np.allclose(d, line, 0.02, 0) for d in lines.values()):
            lines[index] = line
    if len(lines) > 1:
        axes.plot([], [], label=label, **look)
    for index, line in lines.items():
        if len(lines) > 1:
            # Each of several bounds of a kind takes the colour and marker of its series.
            marks = {key: layout.style(index)[key] for key in ("color", "marker")}
            look = look | marks | {"markersize": 3, "markerfacecolor": "none"}
        if layout.ticks or len(line) == 1:
            # A dash at each place. NaN breaks the line between two.
            dashes = [(x, y) for at, y in line for x in (*_around(axes, at, layout), np.nan)]
            line = np.array(dashes)
        axes.plot(*line.T, label=label if len(lines) == 1 else None, **look)


def _subject(rows: pd.DataFrame) -> str:
    return " or ".join(ERRORS_OF[of] for of in rows["error_of"].unique())


def _draw_value(layout: Layout, axes: Axes, rows: pd.DataFrame) -> None:
    layout.series(axes, rows, "value")
    truth = rows.dropna(subset=["place", "value_true"]).drop_duplicates("place")
    if len(truth):
        look: Any = {"color": "black", "markersize": 14, "label": "true value", "zorder": 2}
        axes.plot(truth["place"], truth["value_true"], "_", **look)
    axes.set_ylabel("value and interval" + ", mean of the repeats" * bool(rows["runs"].max() > 1))


def _around(axes: Axes, place: float, layout: Layout) -> list[float]:
    """Returns the ends of a short dash, for a bound that has one point only."""
    if axes.get_xscale() == "log":
        return [place / 1.25, place * 1.25]
    half = 0.3 if layout.ticks else 0.04 * np.ptp(axes.get_xlim())
    return [place - half, place + half]


def _draw_coverage(layout: Layout, axes: Axes, rows: pd.DataFrame) -> None:
    layout.series(axes, rows, "coverage")
    levels = rows["confidence"].dropna().unique() if "confidence" in rows else []
    look: Any = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "stated confidence"}
    if layout.x == "confidence":
        axes.plot(levels, levels, **look)
    else:
        for level in levels:
            axes.axhline(level, **look)
    axes.set_ylim(max(-0.02, min(0.8, axes.get_ylim()[0])), 1.02)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.set_ylabel(f"intervals that hold the true {_subject(rows).replace('the ', '')}")
