"""The compiler's last step: a layered circuit as a `cirq.Circuit` of the target's own gates.

A layer is a set of CZ gates that run at once, on wires: indices into `Compiled.qubits`. A slot is
the single-qubit gate on one wire before a CZ, or the wire's last gate. The core of a CZ is the
native gates that make it, less the outer single-qubit gates, which merge into the slots.

A twirl is one random choice of Paulis around every CZ. It changes only the slots, so all twirls of
a circuit can go out as one sweep over the slots' angles.
"""

import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.circuits.noise import Noise, with_noise
from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.compiler.layers import Layer
from cirq_noisy_ae.compiler.targets.target import Target, exponents
from cirq_noisy_ae.compiler.twirling import PAULIS, Twirls, quarter_turns

_NO_TURN = cirq.Z**0


class Points(Sequence[dict[str, float]]):
    """The points of a sweep, kept as an array until one is asked for."""

    def __init__(self, slots: Sequence[int], values: np.ndarray) -> None:
        self._names = [name for slot in slots for name in symbol_names(slot)]
        self._values = values.reshape(len(values), len(self._names))

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        return dict(zip(self._names, self._values[index].tolist(), strict=True))


class Emitter:
    """Writes the circuits of one compiled problem. Each has passed the target's validation."""

    def __init__(self, target: Target, compiled: Compiled) -> None:
        self._target, self._compiled = target, compiled
        self._core = functools.cache(self._core_moments)
        self._slots = functools.lru_cache(maxsize=4096)(self._slot_moments)

    def exponents(
        self, circuit: Runnable, twirls: Twirls, mirrored: np.ndarray | None = None
    ) -> np.ndarray:
        """Returns the x, z and axis exponents of each slot's `PhasedXZGate`, by twirl and slot.

        If each slot is two π/2 pulses, the numbers are the first pulse's axis, a last Z rotation
        and the second pulse's axis. `mirrored` then says which gates are written as the reverse
        rotation about the opposite axis, which flips the sign of a pulse's error.
        """
        body, entangler = circuit.body, self._compiled.entangler
        # A slot absorbs a Pauli and an outer gate from the CZ on either side. There are only 4 × 4
        # pairs of Paulis, so all are tabulated, and each twirl looks its own up.
        behind = np.append(body.ends, 2)[body.previous]
        ahead = entangler.before[body.ends][:, None, None] @ PAULIS[:, None]
        behind = PAULIS @ entangler.after[behind][:, None, None]
        table = exponents(ahead @ body.slots[:, None, None] @ behind)
        values = table[np.arange(len(table)), twirls.enter.T, twirls.undo.T]
        if not self._compiled.pulses:
            return values
        return quarter_turns(values, np.array(False) if mirrored is None else mirrored)

    def circuit(
        self, circuit: Runnable, values: np.ndarray, swept: Sequence[int], noise: Noise
    ) -> cirq.Circuit:
        """Returns the circuit with one row of `exponents`, and symbols in the `swept` slots."""
        qubits = self._compiled.qubits
        # Rounding makes each iteration's gates repeat exactly, so that their moments are cached.
        rows: list[Any] = list(map(tuple, values.round(13).tolist()))
        for slot in swept:
            rows[slot] = symbol_names(slot)
        moments: list[cirq.Moment] = []
        starts, slot = [], 0
        for layer in circuit.body.layers:
            width = sum(map(len, layer))
            starts.append(len(moments))
            moments += self.layer(layer, tuple(rows[slot : slot + width]))
            slot += width
        measurement = cirq.measure(*(qubits[wire] for wire in circuit.measured), key=KEY)
        moments.append(cirq.Moment(measurement))
        self._target.validate(cirq.Circuit.from_moments(*moments))
        channels = self._compiled.channels(circuit, noise)
        for end, channel in zip(circuit.iteration_ends[::-1], channels[::-1], strict=True):
            moments[starts[end] : starts[end]] = channel
        return with_noise(cirq.Circuit.from_moments(*moments), noise)

    def layer(self, layer: Layer, rows: tuple[Any, ...]) -> list[cirq.Moment]:
        """Returns a layer's moments. Each slot has a row of three numbers, or of symbols' names."""
        return [*self._slots(layer, rows), *self._core(layer)]

    def moments(self, layers: Sequence[Layer]) -> int:
        """Returns the fewest moments that `layers` can take, without writing them."""
        return sum(1 + self._compiled.pulses + len(self._core(layer)) for layer in layers)

    def _core_moments(self, layer: Layer) -> list[cirq.Moment]:
        qubits = self._compiled.qubits
        pairs = [[qubits[wire] for wire in group] for group in layer if len(group) == 2]
        return self._target.core(self._compiled.entangler, pairs)

    def _slot_moments(self, layer: Layer, rows: tuple[Any, ...]) -> list[cirq.Moment]:
        wires = [wire for group in layer for wire in group]
        operations = [
            gate.on(self._compiled.qubits[wire])
            for wire, row in zip(wires, rows, strict=True)
            for gate in self._single(*(map(sympy.Symbol, row) if _named(row) else row))
        ]
        return self._target.moments(operations)

    def _single(self, *row: Any) -> list[cirq.Gate]:
        if not self._compiled.pulses:
            return self._target.single(*row)
        first, z, second = row
        gates = [*self._target.single(0.5, 0, first), *self._target.single(0.5, z, second)]
        return [gate for gate in gates if gate != _NO_TURN]


def symbol_names(slot: int) -> tuple[str, str, str]:
    """Returns the symbols of a slot's three exponents."""
    return f"x{slot}", f"z{slot}", f"a{slot}"


def _named(row: tuple[Any, ...]) -> bool:
    return isinstance(row[0], str)
