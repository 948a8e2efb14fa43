"""Compiled circuits as OpenQASM 2, in a form that an optimiser cannot shorten."""

from typing import Any, NamedTuple

import numpy as np

from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.devices.remote.native_sampler import NativeSampler

_BARRIER = "barrier q;"


class Text(NamedTuple):
    """A circuit's file, and how many bits it gives."""

    source: str
    bits: int


class OfflineBackend(NativeSampler):
    """Writes each twirl of each job as a file."""

    marker_bits = 1

    def written(self, compiled: Compiled, circuit: Runnable, values: np.ndarray) -> tuple[Any, Any]:
        """Returns one twirl in u3 and cz, with a barrier after each layer of either."""
        # One more bit, which stays 0, shows at which end of a bitstring c[0] is.
        # That needs c[0] to read 1 at times, which a pattern's qubit may never do. So c[0] is then
        # an idle qubit, set to 1.
        marker = [len(compiled.qubits) - 1] * circuit.of_pattern
        measured = [*circuit.measured, *marker]
        bits = len(measured) + (len(measured) > 1)
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
        lines += [f"qreg q[{len(compiled.qubits)}];", f"creg c[{bits}];"]
        slots = iter(values[0].tolist())
        for layer in circuit.body.layers:
            own = {wire: _gates(next(slots), compiled.pulses) for group in layer for wire in group}
            for step in range(1 + compiled.pulses):
                lines += [*(f"{gates[step]} q[{wire}];" for wire, gates in own.items()), _BARRIER]
            pairs = [f"cz q[{group[0]}],q[{group[1]}];" for group in layer if len(group) == 2]
            lines += [*pairs, _BARRIER] * bool(pairs)
        lines += [f"{_u3(1, 0, 0)} q[{wire}];" for wire in marker]
        lines += [f"measure q[{wire}] -> c[{k}];" for k, wire in enumerate(measured[::-1])]
        return Text("\n".join([*lines, ""]), bits), [()]


def _gates(row: list[float], pulses: bool) -> list[str]:
    if not pulses:
        return [_u3(*row)]
    first, z, second = row
    return [_u3(0.5, 0, first), _u3(0.5, z, second)]


def _u3(x: float, z: float, axis: float) -> str:
    angles = (np.pi * half_turns for half_turns in (x, z + axis - 0.5, 0.5 - axis))
    return f"u3({','.join(f'{angle:.12f}' for angle in angles)})"
