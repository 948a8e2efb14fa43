"""Command-line parameters, made from the table of options that study files use too.

Values stay text here. `options` reads them, so `1/4` and `1e5` mean the same everywhere.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer

from cirq_noisy_ae.options.definitions import (
    DEVICE_OPTIONS,
    ERROR_RATES,
    METHODS,
    OPTIONS,
    PRICES,
    PROBLEM_OPTIONS,
)

Command = TypeVar("Command", bound=Callable[..., None])

MACHINE_OPTIONS = (*PROBLEM_OPTIONS, *(name for name in DEVICE_OPTIONS if name != "first_step"))
RUN_OPTIONS = tuple(name for name in OPTIONS if name != "ansatz")
"""Every option that text can spell."""
_GENERAL = ("model", "confidence", "seed")
_METAVARS = {
    "NUMBER": " ".join(
        ["b_max survival channel_rate epsilon first_step confidence cost", *ERROR_RATES, *PRICES]
    ),
    "N": "n twirls spare queries max_depth max_rounds shots layers phase_depth seed",
    "LIST": "qubits readouts depths",
    "NAME": "device channel method optimizer model",
    "QUBIT": "flag",
    "PATTERN": "good",
    "NAME=VALUE": "parameters",
    "FILE": "basis",
}


def text_option(help: str, metavar: str, panel: str | None = None) -> Any:
    """Returns an option whose value is passed on as it was typed."""
    return typer.Option(help=help, metavar=metavar, show_default=False, rich_help_panel=panel)


AsJson = Annotated[
    bool,
    typer.Option("--json", help="Print JSON in place of the report.", rich_help_panel="Output"),
]
SavePath = Annotated[str | None, text_option("Store the result as JSON.", "FILE", "Output")]
PlotPath = Annotated[
    str | None, text_option("Plot the counts and the fit: .png, .svg or .pdf.", "FILE", "Output")
]
RoundsPath = Annotated[
    str | None, text_option("Plot where each round's queries went.", "FILE", "Output")
]


def taking(names: Iterable[str], *, by_method: bool = False) -> Callable[[Command], Command]:
    """Gives a command the options `names`, which arrive in its `**` parameter, None if not given.

    Args:
        names: Keys of `OPTIONS`.
        by_method: Say in the help which methods take each option.
    """

    def add(command: Command) -> Command:
        own = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        shared = [_parameter(name, by_method) for name in names]
        command.__signature__ = inspect.Signature(shared + own)  # type: ignore[attr-defined]
        return command

    return add


def _parameter(name: str, by_method: bool) -> inspect.Parameter:
    option, spelled = OPTIONS[name], name.replace("_", "-")
    help, panel = option.help, _panel(name)
    if name == "problem":
        argument = Annotated[str, typer.Argument(help=help, metavar="PROBLEM", show_default=False)]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=argument)
    if name == "good":
        help += " Repeat it for more patterns."
    if by_method and option.methods != METHODS:
        help += f" For {' and '.join(option.methods)}."
    annotation: Any
    if isinstance(option.default, bool):
        switch = f"--{spelled}/--no-{spelled}" if option.default else f"--{spelled}"
        info = typer.Option(switch, help=help, show_default=False, rich_help_panel=panel)
        annotation = Annotated[bool | None, info]
    else:
        if (default := option.default) is not None:
            shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
            help += f" Default: {shown}."
        metavar = next((key for key, names in _METAVARS.items() if name in names.split()), "TEXT")
        info = typer.Option(
            f"--{spelled}", help=help, metavar=metavar, show_default=False, rich_help_panel=panel
        )
        repeated = name in ("good", "parameters")
        annotation = Annotated[list[str] | None, info] if repeated else Annotated[str | None, info]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _panel(name: str) -> str | None:
    if name in PROBLEM_OPTIONS:
        return "Problem"
    if name in DEVICE_OPTIONS and OPTIONS[name].methods == METHODS:
        return "Device"
    return None if name in _GENERAL else "Method"
