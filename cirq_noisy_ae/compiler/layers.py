"""Compiled circuits as layers of CZ gates: the form between routing and a `cirq.Circuit`.

A wire is a qubit's index in the circuit. Before each CZ, each of its two wires has one single-qubit
gate, called a slot. Pauli twirls and parameter values change only the slots, so all variants of a
circuit can go out as one sweep.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Self

import attrs
import numpy as np

from cirq_noisy_ae.compiler.gates.synthesis import IDENTITY, Gate

Layer = tuple[tuple[int, ...], ...]
"""Disjoint pairs of wires, each with a CZ. Or single wires, each with a slot and no CZ."""


@attrs.frozen(eq=False, slots=False)
class Layered:
    """A circuit as fixed layers of CZ gates, and the single-qubit gates between them.

    Attributes:
        layers: The layers in order.
        slots: A 2×2 unitary for each wire of each layer, in order, which acts before the CZ.
        tail: For each wire, the unitary after its last layer. It has no slot yet, so that it can
            merge into the first slot of a circuit that follows.
    """

    layers: tuple[Layer, ...]
    slots: np.ndarray
    tail: np.ndarray

    @classmethod
    def of(cls, gates: Iterable[Gate], size: int) -> Self:
        """Schedules gates, whose only two-wire gate is CZ, as early as they can go."""
        tail, free = [IDENTITY] * size, [0] * size
        rows: list[list[tuple[tuple[int, ...], list[np.ndarray]]]] = []
        for wires, matrix in gates:
            if len(wires) == 1:
                tail[wires[0]] = matrix @ tail[wires[0]]
                continue
            row = max(free[wire] for wire in wires)
            if row == len(rows):
                rows.append([])
            rows[row].append((wires, [tail[wire] for wire in wires]))
            for wire in wires:
                tail[wire], free[wire] = IDENTITY, row + 1
        slots = np.array([slot for row in rows for _, pair in row for slot in pair], dtype=complex)
        layers = tuple(tuple(wires for wires, _ in row) for row in rows)
        return cls(layers, slots.reshape(-1, 2, 2), np.array(tail))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Returns the blocks in a row. Only single-qubit gates merge where two blocks meet."""
        slots, tail = [blocks[0].slots], blocks[0].tail
        for block in blocks[1:]:
            wires, first = block.first_slots
            own = block.slots.copy()
            own[first] = own[first] @ tail[wires]
            slots.append(own)
            tail = block.tail @ tail
            tail[wires] = block.tail[wires]
        layers = tuple(layer for block in blocks for layer in block.layers)
        return cls(layers, np.concatenate(slots), tail)

    def closed(self, wires: Sequence[int]) -> Self:
        """Returns this with the tail of `wires` as the slots of one more layer, with no CZ."""
        tail = self.tail.copy()
        tail[list(wires)] = IDENTITY
        layer = tuple((wire,) for wire in wires)
        slots = np.concatenate([self.slots, self.tail[list(wires)]])
        return type(self)((*self.layers, layer), slots, tail)

    @functools.cached_property
    def pairs(self) -> list[tuple[int, ...]]:
        """The wires of each CZ."""
        return [group for layer in self.layers for group in layer if len(group) == 2]

    @functools.cached_property
    def wires(self) -> list[int]:
        """The wire of each slot."""
        return [wire for layer in self.layers for group in layer for wire in group]

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """For each slot, which end of a CZ follows it: 0 or 1, or 2 for none."""
        ends = {1: (2,), 2: (0, 1)}
        return np.array(
            [end for layer in self.layers for group in layer for end in ends[len(group)]], dtype=int
        )

    @functools.cached_property
    def previous(self) -> np.ndarray:
        """For each slot, the slot before it on its wire, or −1."""
        previous, last = [], [-1] * len(self.tail)
        for slot, wire in enumerate(self.wires):
            previous.append(last[wire])
            last[wire] = slot
        return np.array(previous, dtype=int)

    @functools.cached_property
    def first_slots(self) -> tuple[np.ndarray, np.ndarray]:
        """The wires that have a slot, and the first slot of each."""
        return np.unique(np.array(self.wires, dtype=int), return_index=True)
