"""Twirls: random choices that leave a circuit as it is, and turn its coherent errors into noise.

Paulis around each CZ merge into the single-qubit gates that are there anyway, and add no gate.
They leave the errors of those gates in, which `quarter_turns` removes for one more pulse each.

A slot is the one merged single-qubit gate that a wire has before each CZ, and at its end.
"""

from typing import NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.compiler.layers import Layered

PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Z, cirq.Y)], dtype=complex)
"""In this order, bit 0 of an index is the Pauli's X part and bit 1 its Z part."""


class Twirls(NamedTuple):
    """Indices into `PAULIS`, by slot and twirl. A slot becomes `enter` · slot · `undo`."""

    undo: np.ndarray
    enter: np.ndarray


def untwirled(circuit: Layered) -> Twirls:
    """Returns the one twirl that changes nothing."""
    none = np.zeros((len(circuit.slots), 1), dtype=np.uint8)
    return Twirls(none, none)


def draw(circuit: Layered, count: int, rng: np.random.Generator) -> Twirls:
    """Returns `count` twirls of a whole circuit, with every CZ twirled independently."""
    # `ends` says what follows a slot: 0 or 1 for that side of a CZ, and 2 for no CZ.
    enter = rng.integers(4, size=(len(circuit.slots), count), dtype=np.uint8)
    enter[circuit.ends == 2] = 0
    # One more row, of identities, is what the index −1 of a wire's first slot finds.
    leave = np.concatenate([enter, np.zeros((1, count), dtype=np.uint8)])
    first = np.flatnonzero(circuit.ends == 0)
    # An X that passes through a CZ puts a Z on the other wire.
    leave[first] ^= (enter[first + 1] & 1) << 1
    leave[first + 1] ^= (enter[first] & 1) << 1
    return Twirls(leave[circuit.previous], enter)


def quarter_turns(exponents: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """Returns single-qubit gates as two quarter turns about axes in the XY plane, and a Z.

    A turn by x about one axis is a turn by −x about the opposite one. Written as quarter turns,
    the two forms' first-order errors from a pulse that is too long or short have opposite signs.

    Args:
        exponents: The x, z and axis exponents of each gate, along the last axis.
        mirrored: For each gate, whether to take the second form.

    Returns:
        An array of the same shape: the first turn's axis, the last Z, and the second turn's axis.
    """
    x, z, axis = np.moveaxis(exponents, -1, 0)
    x, axis = np.where(mirrored, -x, x), axis + mirrored
    return 1 - (1 - np.stack([axis - 0.5, z + x, axis + 0.5 - x], axis=-1)) % 2


def shares(shots: int, count: int) -> np.ndarray:
    """Splits `shots` over `count` twirls as evenly as can be."""
    each, extra = divmod(shots, count)
    return each + (np.arange(count) < extra)
