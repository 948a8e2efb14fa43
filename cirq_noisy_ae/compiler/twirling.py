"""Pauli twirling (randomised compiling), which turns coherent errors into stochastic noise.

A twirl is one random choice of Paulis around every CZ, which leaves the circuit's unitary as it is.
A slot is the one single-qubit gate that a qubit (a wire) has before each CZ, and at its end. The
Paulis merge into the slots, and so add no gate.

They do not twirl the slots' own errors. `quarter_turns` does that for pulses that over-rotate or
under-rotate, at the cost of one more pulse in each slot.
"""

from typing import NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.compiler.layers import Layered

PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Z, cirq.Y)], dtype=complex)
"""In this order, bit 0 of an index is the Pauli's X part and bit 1 its Z part."""


class Twirls(NamedTuple):
    """Indices into `PAULIS`, by slot and twirl. A slot becomes `enter` · slot · `undo`.

    Attributes:
        undo: The Pauli that cancels the one that comes out of the wire's previous CZ.
        enter: The random Pauli that goes into the next CZ.
    """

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
    # `previous` is −1 for a wire's first slot, so a last row of identities gives it no `undo`.
    leave = np.concatenate([enter, np.zeros((1, count), dtype=np.uint8)])
    first = np.flatnonzero(circuit.ends == 0)
    # An X that passes through a CZ puts a Z on the other wire.
    leave[first] ^= (enter[first + 1] & 1) << 1
    leave[first + 1] ^= (enter[first] & 1) << 1
    return Twirls(leave[circuit.previous], enter)


def quarter_turns(exponents: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """Returns single-qubit gates as two π/2 rotations about axes in the XY plane, and a Z.

    Each gate has two forms, since a rotation by x about one axis is one by −x about the opposite
    axis. A pulse that is too long or short gives the two forms first-order errors of opposite sign.
    A random choice between them therefore averages that error out.

    Args:
        exponents: The x, z and axis exponents of each `PhasedXZGate`, along the last axis.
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
