"""The look that a result's plots share, and their way to a file."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.storage.atomic import FilePath, check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")
LINEAR_DEPTHS = 128
_SIZE = (7.5, 4.5)


class Style(NamedTuple):
    """Shape and dashes differ along with the colour, so that a plot reads in grey too."""

    color: str
    marker: str
    line: str


# Colours from Okabe and Ito's palette for colour-blind readers.
STYLES = {
    "flag": Style("#0072B2", "o", "-"),
    "variational": Style("#D55E00", "s", "--"),
    "echo": Style("#009E73", "^", ":"),
    "training": Style("#555555", "D", "-."),
    "reference": Style("#E69F00", "P", "-."),
    "mirror": Style("#CC79A7", "v", "-"),
}


def axes(ax: "Axes | None") -> "Axes":
    """Returns `ax`, or the axes of a new figure, which a notebook or `plt.show()` displays."""
    import matplotlib.axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=_SIZE, layout="constrained")[1]
    if not isinstance(ax, matplotlib.axes.Axes):
        raise InputError(f"ax must be Matplotlib axes, not {ax!r}. To save, use ax.figure.savefig.")
    return ax


def windowless_axes() -> "Axes":
    """Returns axes that involve no display and no Matplotlib backend."""
    from matplotlib.figure import Figure

    return Figure(figsize=_SIZE, layout="constrained").add_subplot()


def finish(ax: "Axes", deepest: int) -> None:
    """Sets up the depth axis and the legend."""
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    if deepest > LINEAR_DEPTHS:
        ax.set_xscale("symlog", linthresh=10)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.set_xlim(-1, 1.4 * deepest)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        margin = max(0.5, 0.05 * deepest)
        ax.set_xlim(-margin, deepest + margin)
    ax.set_xlabel("Depth (Grover iterations)")
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False)


def check_picture(path: FilePath) -> str:
    """Returns the format that `path` names, once it is sure that it can be written."""
    check_writable(path)
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"A plot's name must end in .png, .svg or .pdf, and {path} does not.")
    return suffix


def save(ax: "Axes", path: FilePath) -> None:
    """Writes the figure of `ax` to `path`, atomically."""
    picture = io.BytesIO()
    ax.figure.figure.savefig(picture, format=check_picture(path), dpi=150)
    write_atomically(path, picture.getvalue())
