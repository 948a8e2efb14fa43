"""The `plan` command."""

import json
from typing import Annotated, Any

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli import console, meter
from cirq_noisy_ae.cli.parameters import MACHINE_OPTIONS, AsJson, taking, text_option
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import building, definitions, spelling


@taking((*MACHINE_OPTIONS, "queries", "cost", "epsilon", "relative", "confidence"))
def plan(
    probability: Annotated[
        str | None,
        text_option("A guess at the answer. Default: 1/2, the costliest.", "NUMBER", "Problem"),
    ] = None,
    as_json: AsJson = False,
    circuits: Annotated[
        str | None, text_option("Write the flag-readout circuits here.", "FOLDER", "Output")
    ] = None,
    format: Annotated[
        str | None,
        text_option("The circuits' format: json (the default) or qasm.", "NAME", "Output"),
    ] = None,
    depths: Annotated[
        str | None, text_option("The circuits' depths, such as 0,1,2.", "LIST", "Output")
    ] = None,
    **given: Any,
) -> None:
    """Show what an estimate would take on a device. It spends no shots."""
    chosen = definitions.resolve(given)
    if circuits is None and (format is not None or depths is not None):
        raise InputError("--format and --depths are for writing circuits. Add --circuits FOLDER.")
    format = spelling.word("format", format or "json", ("json", "qasm"))
    schedule = None if depths is None else definitions.parse("depths", depths)
    with meter.showing():
        forecast = nae.plan(
            building.build_problem(chosen),
            building.build_device(chosen),
            epsilon=chosen.get("epsilon"),
            relative=chosen.get("relative", False),
            queries=chosen.get("queries"),
            cost=chosen.get("cost"),
            confidence=chosen["confidence"],
            probability=spelling.number("probability", probability),
        )
        written = [] if circuits is None else forecast.write_circuits(circuits, format, schedule)
    if as_json:
        console.show(json.dumps(forecast.to_dict(), indent=2, allow_nan=False))
    else:
        console.show(forecast.as_text(warnings=False))
    console.warn(forecast.warnings)
    if written:
        console.note(f"Wrote {', '.join(path.name for path in written)} in {circuits}.")
