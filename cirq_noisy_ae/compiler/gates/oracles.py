"""Oracles S_f whose CZ gates stay the same when the oracle is turned off.

A reference circuit measures an iteration's noise by running it with the oracle off. It must have
the same two-qubit gates to have the same noise. So each single-qubit gate that differs is left as a
hole: an index in place of a matrix, filled in after routing with its "on" or its "off" value.

A wire is a qubit's index, and a spare wire is an ancilla in |0⟩. A table has one entry for each
basis state of some wires.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cirq_noisy_ae.circuits.grover import REFERENCE_POWER
from cirq_noisy_ae.compiler.gates.conditions import Conjugation, down_to_two, written, zero_phase
from cirq_noisy_ae.compiler.gates.synthesis import (
    CZ,
    IDENTITY,
    Gate,
    X,
    cx,
    relabelled,
    two_wire_count,
)

Cube = Mapping[int, int]
"""A bit for each of some wires. It stands for all basis states in which they hold those bits."""

# What is left of a zero in a table's spectrum after rounding.
_NEGLIGIBLE = 1e-11
# A phase on one state of k wires takes 2**k − 2 CZ by `_signs`.
# On more wires than this, `zero_phase` takes fewer.
_MOST_WALKED_WIRES = 7


class Oracle:
    """The gates of an oracle, built up piece by piece. It starts as no gate at all.

    Attributes:
        parts: The gates. An int in place of a matrix is the number of a hole.
    """

    def __init__(self) -> None:
        self.parts: list[Gate | Conjugation] = []
        self._on: list[np.ndarray] = []
        self._off: list[np.ndarray] = []

    @property
    def gates(self) -> list[Gate]:
        """Its parts in a row."""
        return written(self.parts)

    def filled(self, gates: Sequence[Gate], on: bool = True) -> list[Gate]:
        """Returns `gates` with the holes of the oracle filled in, or those of a reference."""
        matrices = self._on if on else self._off
        return [
            Gate(g.wires, matrices[g.matrix]) if isinstance(g.matrix, int) else g for g in gates
        ]

    def hole(self, wire: int, on: np.ndarray, off: np.ndarray) -> Gate:
        """Returns a gate that is `on` in the oracle, and `off` in a reference."""
        self._on.append(on)
        self._off.append(off)
        return Gate((wire,), len(self._on) - 1)

    def add_signs(self, table: np.ndarray, wires: Sequence[int]) -> None:
        """Flips the sign of each state x of `wires` with `table[x]`."""
        self.parts += self._signs(table, wires)

    def add_cube(self, cube: Cube, spare: int | None) -> None:
        """Flips the sign of a cube's states, with the help of a clean `spare` wire if any."""
        wires = list(cube)
        if not wires:
            return
        to_zeros = [Gate((wire,), X) for wire in wires if cube[wire]]
        inner: Sequence[Gate | Conjugation]
        if spare is not None and len(wires) > 3:
            test, pair = down_to_two(wires, spare)
            inner = [Conjugation(test, self._signs(np.arange(4) == 0, pair))]
        elif len(wires) <= _MOST_WALKED_WIRES:
            inner = self._signs(np.arange(2 ** len(wires)) == 0, wires)
        else:
            on, off = (zero_phase(len(wires), np.pi * power) for power in (1, REFERENCE_POWER))
            inner = self._switched(on, off, wires)
        self.parts.append(Conjugation(to_zeros, inner))

    def add_turns(
        self, angles: np.ndarray, controls: Sequence[int], flag: int, phase: complex
    ) -> None:
        """Adds D†·Z·Ry(angles[x])·D on the flag where `controls` hold x, for D = diag(1, phase)."""
        frame, inner = np.diag([1, phase]), []
        for step in _gray_walk(spectrum(angles), controls):
            if isinstance(step, int):
                # A CZ reverses a rotation about Y, as a CX does.
                inner.append(Gate((step, flag), CZ))
            else:
                cos, sin = np.cos(step / 2), np.sin(step / 2)
                inner.append(self.hole(flag, np.array([[cos, -sin], [sin, cos]]), IDENTITY))
        inner.append(self.hole(flag, np.diag([1, -1]), IDENTITY))
        self.parts.append(Conjugation([Gate((flag,), frame)], inner))

    def _signs(self, table: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        """Returns the diagonal gate (−1)^table[x], as a Z rotation for each parity of the wires.

        CX gates compute each parity onto the last of its wires, where the rotation acts.
        """
        turns, gates = spectrum(np.pi * table), []
        for rank, target in enumerate(wires):
            bit = 1 << len(wires) - 1 - rank
            for step in _gray_walk(turns[bit :: 2 * bit], wires[:rank]):
                if isinstance(step, int):
                    gates += cx(step, target)
                else:
                    phases = (
                        1j * step * power * np.array([1, -1]) for power in (1, REFERENCE_POWER)
                    )
                    gates.append(self.hole(target, *(np.diag(np.exp(each)) for each in phases)))
        return gates

    def _switched(
        self,
        on: Sequence[Gate | Conjugation],
        off: Sequence[Gate | Conjugation],
        wires: Sequence[int],
    ) -> list[Gate | Conjugation]:
        """Returns two circuits that differ only outside every `outer` as one, with holes."""
        parts: list[Gate | Conjugation] = []
        for first, second in zip(on, off, strict=True):
            if isinstance(first, Gate) and isinstance(second, Gate):
                parts.append(self.hole(wires[first.wires[0]], first.matrix, second.matrix))
            elif isinstance(first, Conjugation) and isinstance(second, Conjugation):
                inner = self._switched(first.inner, second.inner, wires)
                parts.append(Conjugation(relabelled(first.outer, wires), inner))
        return parts


def cheapest(oracles: Sequence[Oracle]) -> Oracle:
    """Returns the first of those with the fewest CZ."""
    return min(oracles, key=lambda oracle: two_wire_count(oracle.gates))


def spectrum(table: np.ndarray) -> np.ndarray:
    """Returns the Walsh-Hadamard coefficients c of a table: table[x] = Σ c[s]·(−1)^(s·x)."""
    found = np.array(table, dtype=float).reshape((2,) * (table.size.bit_length() - 1))
    for axis in range(found.ndim):
        low, high = np.split(found, 2, axis)
        found = np.concatenate([low + high, low - high], axis) / 2
    return found.ravel()


def _gray_walk(turns: np.ndarray, controls: Sequence[int]) -> list[int | float]:
    """Returns the steps that apply the angle `turns[s]` to each subset s of the controls.

    A float is an angle. An int is a control to add to the current subset, or to take out of it.
    Subsets come in Gray-code order, and those with no angle are skipped. The walk ends on none.
    """
    steps: list[int | float] = []
    order = [each for n in range(len(turns)) if abs(turns[each := n ^ n >> 1]) > _NEGLIGIBLE]
    for held, wanted in zip([0, *order], [*order, None], strict=True):
        change = held ^ (wanted or 0)
        steps += [wire for bit, wire in enumerate(reversed(controls)) if change >> bit & 1]
        steps += [] if wanted is None else [float(turns[wanted])]
    return steps
