"""The commands for one problem: `estimate`, `fit` and `train`."""

import os
from typing import Annotated, Any

import typer

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli import console, delivery, meter
from cirq_noisy_ae.cli.parameters import (
    MACHINE_OPTIONS,
    RUN_OPTIONS,
    AsJson,
    PlotPath,
    RoundsPath,
    SavePath,
    taking,
    text_option,
)
from cirq_noisy_ae.options import building, definitions, spelling


def input_files(chosen: definitions.Options) -> dict[str, str | None]:
    """Returns the files that a run with the `chosen` options reads."""
    return {
        f"the {name} file": chosen[name]
        for name in ("problem", "basis")
        if name in chosen and chosen[name] not in definitions.KEYWORDS[name]
    }


@taking(RUN_OPTIONS, by_method=True)
def estimate(
    as_json: AsJson = False,
    save: SavePath = None,
    plot: PlotPath = None,
    plot_rounds: RoundsPath = None,
    journal: Annotated[
        str | None,
        text_option("Keep each batch here, so that the same command resumes.", "FILE", "Output"),
    ] = None,
    offline: Annotated[
        str | None,
        text_option(
            "Write each round's circuits here and exit with status 3, for you to run anywhere. "
            "Once their counts are there, the same command goes on.",
            "FOLDER",
            "Device",
        ),
    ] = None,
    **given: Any,
) -> None:
    """Estimate the chance that a circuit gives a good outcome, with an interval.

    The method is adaptive, or two-step if you give --shots or --depths and no --method.
    """
    chosen = definitions.resolve(given, offline=offline is not None)
    outputs = delivery.Delivery(as_json, save, plot, plot_rounds)
    outputs.check(input_files(chosen), journal)
    if given["method"] is None and chosen["method"] != "adaptive":
        console.note(f"The options ask for a fixed schedule, so the method is {chosen['method']}.")
    try:
        with meter.showing():
            problem, device = building.build_problem(chosen), building.build_device(chosen, offline)
            if chosen.get("basis") == definitions.PRETRAINED:
                _check_before_training(chosen, problem, device, journal)
            method = building.build_method(chosen, problem, device)
            keywords = building.estimate_keywords(chosen)
            result = nae.estimate(problem, device, method, journal=journal, **keywords)
    except (KeyboardInterrupt, nae.DeviceError):
        if journal is not None and offline is None and os.path.exists(journal):
            console.note(f"What has come back is in {journal}. The same command goes on.")
        raise
    if chosen.get("basis") == definitions.PRETRAINED:
        console.note(
            f"Training beforehand, which the result does not count:\n{_told(method.basis)}"
        )
        console.warn(method.basis.warnings)
    outputs.deliver(result)


def _check_before_training(
    chosen: definitions.Options, problem: Any, device: Any, journal: str | None
) -> None:
    from cirq_noisy_ae.studies.cells import rehearse

    if journal is not None and "seed" not in chosen:
        raise nae.InputError(
            "With no seed, --basis pretrained trains another basis each time, so the journal could "
            "not resume. Add --seed, or store a basis with `noisy-ae train`."
        )
    rehearse(chosen, problem, device)


def fit(
    counts: Annotated[
        str,
        typer.Argument(
            help="Counts by depth, as CSV, Excel or JSON; a stored result; or a journal.",
            metavar="FILE",
            show_default=False,
        ),
    ],
    good: Annotated[
        list[str] | None,
        text_option("A good bitstring, as the counts write it; x is either bit.", "BITS"),
    ] = None,
    good_fraction: Annotated[
        str | None,
        text_option("The share of basis states that are good. Default: 1/2, a flag's.", "NUMBER"),
    ] = None,
    twirled: Annotated[
        bool,
        typer.Option("--twirled", help="The circuits were twirled: allow for less coherent error."),
    ] = False,
    model: Annotated[
        str | None,
        text_option(f"{definitions.OPTIONS['model'].help} Default: the file's, or auto.", "NAME"),
    ] = None,
    confidence: Annotated[
        str | None,
        text_option("The level of the intervals. Default: the file's, or 0.95.", "NUMBER"),
    ] = None,
    as_json: AsJson = False,
    save: SavePath = None,
    plot: PlotPath = None,
    plot_rounds: RoundsPath = None,
) -> None:
    """Fit counts that were already taken. It needs no device."""
    outputs = delivery.Delivery(as_json, save, plot, plot_rounds)
    outputs.check({"the counts file": counts})
    with meter.showing():
        result = nae.fit(
            counts,
            confidence=None if confidence is None else definitions.parse("confidence", confidence),
            model=None if model is None else definitions.parse("model", model),
            good=good or None,
            good_fraction=spelling.number("good_fraction", good_fraction),
            twirled=twirled or None,
        )
    outputs.deliver(result)


@taking((*MACHINE_OPTIONS, "layers", "ry_only", "optimizer", "seed"))
def train(
    out: Annotated[str, text_option("Where to store the basis, as JSON.", "FILE", "Output")],
    overlap: Annotated[
        str | None, text_option("Train until both overlaps reach this.", "NUMBER", "Method")
    ] = None,
    max_queries: Annotated[
        str | None, text_option("Give up after this many queries.", "N", "Method")
    ] = None,
    **given: Any,
) -> None:
    """Train a variational basis once, for estimates that take it with --basis."""
    chosen = definitions.resolve(given | {"method": "two-step"})
    typed = {"overlap": overlap, "max_queries": max_queries}
    goal = {name: spelling.number(name, text) for name, text in typed.items() if text is not None}
    delivery.check_outputs({"--out": out}, input_files(chosen))
    with meter.showing():
        problem, device = building.build_problem(chosen), building.build_device(chosen)
        goal |= {name: chosen[name] for name in ("optimizer", "seed") if name in chosen}
        basis = nae.train_basis(problem, device, ansatz=building.build_ansatz(chosen), **goal)
    try:
        basis.save(out)
    except (OSError, nae.InputError) as error:
        console.error(error)
        delivery.rescue(basis.save, "basis")
        raise typer.Exit(1) from None
    console.show(f"{_told(basis)}\nsaved     {out}")
    console.warn(basis.warnings)


def _told(basis: Any) -> str:
    overlaps = " and ".join("unknown" if c is None else f"{c:.4f}" for c in basis.overlaps)
    return f"overlaps  {overlaps}\nspent     {basis.queries:,} queries in {basis.shots:,} shots"
