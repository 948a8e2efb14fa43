"""A device's circuits as files, in Cirq JSON or OpenQASM."""

import os
from collections.abc import Sequence
from pathlib import Path

import cirq

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.atomic import check_writable, write_atomically

FORMATS = ("json", "qasm")


def write_circuits(
    problem: Problem,
    device: Device,
    depths: Sequence[int],
    folder: str | os.PathLike[str],
    format: str,
) -> list[Path]:
    """Writes the flag-readout circuit of each depth into `folder`, and returns the paths."""
    checks.choice("format", format, FORMATS)
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"Give the path of a folder to write the circuits in, not {folder!r}.")
    home = Path(os.path.expanduser(folder))
    try:
        home.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot make the folder {folder}: {reason}. Choose another.") from error
    paths = [home / f"depth_{depth}.{format}" for depth in depths]
    for path in paths:
        check_writable(path)
    for done, (depth, path) in enumerate(zip(depths, paths, strict=True), start=1):
        write_atomically(path, _text(device.circuit(problem, depth, noise=False), format))
        progress.report("Writing circuits", done, len(paths))
    return paths


def _text(circuit: cirq.Circuit, format: str) -> str:
    try:
        return circuit.to_qasm(precision=15) if format == "qasm" else cirq.to_json(circuit)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The circuit has a gate that cannot be written as {format}: {error} "
            "A device with a target writes native gates in its place."
        ) from error
