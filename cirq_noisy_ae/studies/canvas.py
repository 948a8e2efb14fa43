"""The look that all figures of studies share. Nothing here needs a display, or touches pyplot."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cirq_noisy_ae.results.storage.atomic import write_atomically

FORMATS = ("png", "svg", "pdf")

NewFigure = Callable[..., Figure]
"""`Figure` for one that is only saved, or `pyplot.figure` for one that can be shown."""

# Okabe and Ito's colours for colour-blind readers. Markers and dashes say the same in grey.
METHOD_COLOURS = {
    "adaptive": "#0072B2",
    "mlae": "#D55E00",
    "two-step": "#009E73",
    "iterative": "#CC79A7",
}
_OTHER_COLOURS = ("#E69F00", "#555555", "#882255", "#999933", "#56B4E9")
# How far each further series of one method is from its colour: towards white, or black below 0.
_SHADES = (0, 0.45, -0.45, 0.22, -0.22)
_MARKERS = "osD^vPX<>*h"

BOUNDS: dict[str, dict[str, Any]] = {
    "query_limit": {"label": "query limit", "color": "black", "linestyle": "-"},
    "qcrb": {"label": "QCRB of the schedule", "color": "black", "linestyle": "--"},
    "flag_bound": {"label": "bound of the flag readout", "color": "#666666", "linestyle": "-."},
    "sampling": {"label": "plain sampling, no noise", "color": "#888888", "linestyle": ":"},
}


def style(index: int, method: str = "", variant: int = 0) -> dict[str, Any]:
    """Returns the look of series `index`. A method has its own colour, and its variants shades."""
    colour = _OTHER_COLOURS[index % len(_OTHER_COLOURS)]
    if method in METHOD_COLOURS:
        shade, rgb = _SHADES[variant % len(_SHADES)], np.array(to_rgb(METHOD_COLOURS[method]))
        colour = to_hex(tuple(rgb + abs(shade) * ((shade > 0) - rgb)))
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white" if index % 2 else colour,
        "markersize": 5,
        "linewidth": 0.8,
        "elinewidth": 1,
        "capsize": 2,
        "zorder": 3,
    }


def plain(text: str, width: int = 80) -> str:
    """Returns a user's text, shortened, so that Matplotlib reads no mathematics into it."""
    if len(text) > width:
        text = f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return text.replace("$", r"\$")


def panels(
    count: int, *, width: float = 4.4, new: NewFigure = Figure, **shared: bool
) -> tuple[Figure, list[Axes]]:
    """Returns a figure from `new` with `count` panels, in a grid that is about square."""
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (7, 4.4) if count == 1 else (width * columns, 3.3 * rows + 0.3)
    figure = new(figsize=size, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)  # type: ignore
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid[:count]


def log_x(axes: Axes) -> None:
    """Makes the horizontal axis logarithmic. Over one decade the default's labels collide."""
    axes.set_xscale("log")
    axes.xaxis.set_minor_locator(LogLocator(subs=(3,)))


def errors(axes: Axes, x: Any, y: Any, error: Any, label: str, look: dict[str, Any]) -> None:
    """Draws a series with bars of one standard error."""
    bars = np.nan_to_num(np.asarray(error, dtype=float))
    axes.errorbar(x, y, bars, label=label, **look)


def legend(figure: Figure) -> None:
    """Puts one legend for all panels below them, and makes the figure taller to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        artists: list[Any] = [*axes.containers, *axes.lines]
        for artist in artists:
            if not (label := str(artist.get_label())).startswith("_"):
                entries.setdefault(label, artist)
    if not entries:
        return
    width, height = figure.get_size_inches()
    columns = max(1, min(len(entries), int(width / (0.9 + 0.068 * max(map(len, entries))))))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=2.8,
    )
    figure.set_size_inches(width, height + 0.2 * math.ceil(len(entries) / columns))


def save(figure: Figure, stem: Path, formats: Sequence[str] = FORMATS) -> list[Path]:
    """Writes `figure` in each format. The same figure gives the same bytes."""
    paths = []
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    settings: Any = {"svg.hashsalt": "cirq-noisy-ae", "pdf.fonttype": 42}
    for ending in formats:
        data = io.BytesIO()
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            # A name in a script that the font lacks shows as boxes, and stays right in the table.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(data, format=ending, dpi=130, metadata=undated.get(ending))
        paths.append(stem.with_name(f"{stem.name}.{ending}"))
        write_atomically(paths[-1], data.getvalue())
    return paths
