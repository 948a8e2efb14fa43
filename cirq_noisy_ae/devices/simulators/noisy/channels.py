"""A noisy circuit as the simulators take it: channels on wires, in segments that repeat."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.matrices import Step
from cirq_noisy_ae.compiler.twirling import PAULIS


@attrs.frozen(eq=False, slots=False)
class Channel:
    """A unitary on one or two wires, or noise on any number.

    Attributes:
        wires: Where it acts.
        source: Its Kraus operators, or a Cirq operation so wide that they are made only if needed.
    """

    wires: tuple[int, ...]
    source: np.ndarray | cirq.Operation

    @functools.cached_property
    def kraus(self) -> np.ndarray:
        """The Kraus operators, along the first axis."""
        given = isinstance(self.source, np.ndarray)
        return np.asarray(self.source if given else cirq.kraus(self.source), dtype=complex)

    @property
    def unitary(self) -> bool:
        """Whether it leaves pure states pure."""
        return isinstance(self.source, np.ndarray) and len(self.source) == 1

    @functools.cached_property
    def superoperator(self) -> np.ndarray:
        """Its matrix on a density matrix in which each wire's row and column bits are adjacent."""
        size, flat = len(self.wires), self.kraus.reshape(len(self.kraus), -1)
        tensor = (flat.T @ flat.conj()).reshape((2,) * 4 * size)
        order = np.arange(4 * size).reshape(2, 2, size).transpose(1, 2, 0).ravel()
        return tensor.transpose(order).reshape(4**size, 4**size)

    @functools.cached_property
    def transfer(self) -> np.ndarray:
        """Its real matrix on a density matrix's coefficients on the Pauli strings."""
        basis = _basis(len(self.wires))
        return (basis.conj() @ self.superoperator @ basis.T).real / 2 ** len(self.wires)


@functools.cache
def _basis(size: int) -> np.ndarray:
    return functools.reduce(np.kron, [PAULIS.reshape(4, 4)] * size)


def of_transfer(wires: tuple[int, ...], transfer: np.ndarray) -> Channel:
    """Returns the channel with that `Channel.transfer`. Equal arguments give the same object."""
    return _of_transfer(wires, transfer.tobytes())


@functools.lru_cache(maxsize=2**13)
def _of_transfer(wires: tuple[int, ...], entries: bytes) -> Channel:
    size, basis = len(wires), _basis(len(wires))
    tensor = basis.T @ np.frombuffer(entries).reshape(basis.shape) @ basis.conj()
    order = np.arange(4 * size).reshape(2, size, 2).transpose(2, 1, 0).ravel()
    choi = tensor.reshape((2,) * 4 * size).transpose(order).reshape(basis.shape)
    # On the Pauli strings a Pauli channel's is diagonal, so its Kraus operators stay unitary.
    process = basis.conj() @ choi @ basis.T / 8**size
    weights, vectors = np.linalg.eigh(np.where(np.abs(process) < 1e-15, 0, process))
    rows = (vectors * np.sqrt(weights.clip(min=0))).T[weights > 1e-13] @ basis
    apart = 1 + np.arange(2 * size).reshape(size, 2).T.ravel()
    kraus = rows.reshape(-1, *(2,) * 2 * size).transpose(0, *apart)
    return Channel(wires, kraus.reshape(-1, 2**size, 2**size))


@attrs.frozen(eq=False, slots=False)
class Segment:
    """A stretch of a circuit, such as an iteration. Make one with `segment`.

    Attributes:
        items: Channels, and wider unitaries as steps.
        programs: What the simulators have made of it.
    """

    items: tuple[Channel | Step, ...]
    programs: dict[Any, Any] = attrs.field(factory=dict)

    @functools.cached_property
    def unitary(self) -> bool:
        """Whether it leaves pure states pure."""
        return all(isinstance(item, Step) or item.unitary for item in self.items)


_segment = functools.lru_cache(maxsize=256)(Segment)


def segment(items: Iterable[Channel | Step]) -> Segment:
    """Returns the same object for the same items, so that it is translated and run only once."""
    return _segment(tuple(items))


@attrs.frozen
class Measurement:
    """The measurement that ends a circuit.

    Attributes:
        wires: What is read.
        gate: Its gate, which may confuse or invert the bits.
        survival: The chance that the paper's channel has not mixed the whole register.
    """

    wires: tuple[int, ...]
    gate: cirq.MeasurementGate = attrs.field(eq=id)
    survival: float = 1.0

    def chances(self, weights: np.ndarray) -> np.ndarray:
        """Returns its bitstrings' chances, from the weights of all wires' on the last axis."""
        table = self.read(weights).clip(min=0)
        table = table * (self.survival / table.sum(axis=-1, keepdims=True))
        return table + (1 - self.survival) / table.shape[-1]

    def read(self, weights: np.ndarray) -> np.ndarray:
        """Returns the weights of its bitstrings as they are read, which is linear in `weights`."""
        size, width = weights.shape[-1].bit_length() - 1, len(self.wires)
        table = weights.reshape(-1, *(2,) * size)
        table = np.moveaxis(table, [1 + wire for wire in self.wires], range(1, width + 1))
        table = table.sum(axis=tuple(range(width + 1, size + 1)), dtype=float)
        for bits, confusion in self.gate.confusion_map.items():
            axes, last = [1 + bit for bit in bits], range(-len(bits), 0)
            moved = np.moveaxis(table, axes, last)
            confused = (moved.reshape(-1, len(confusion)) @ confusion).reshape(moved.shape)
            table = np.moveaxis(confused, last, axes)
        inverted = [1 + bit for bit, invert in enumerate(self.gate.invert_mask) if invert]
        return np.flip(table, tuple(inverted)).reshape(*weights.shape[:-1], -1)


@attrs.frozen(eq=False)
class NoisyCircuit:
    """A whole circuit.

    Attributes:
        size: How many wires it has.
        segments: All that comes before the measurement.
        trunk: How many leading segments a deeper circuit may share, such as A and the iterations.
            The state after those is kept.
        measurement: What is read.
    """

    size: int
    segments: tuple[Segment, ...]
    trunk: int
    measurement: Measurement

    @property
    def unitary(self) -> bool:
        """Whether its state stays pure."""
        return all(each.unitary for each in set(self.segments))


def applied(matrix: np.ndarray, axes: Sequence[int], tensor: np.ndarray) -> np.ndarray:
    """Returns `tensor` after `matrix` on some of its axes."""
    order = [*axes, *(axis for axis in range(tensor.ndim) if axis not in axes)]
    moved = tensor.transpose(order)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return product.transpose(sorted(range(tensor.ndim), key=order.__getitem__))


def after(matrix: np.ndarray, own: Sequence[int], block: np.ndarray, wires: Sequence[int]) -> Any:
    """Returns `matrix` on its `own` wires, times `block` on `wires`, which include them."""
    side = round(len(block) ** (1 / len(wires)))
    tensor = block.reshape(*(side,) * len(wires), -1)
    return applied(matrix, [wires.index(wire) for wire in own], tensor).reshape(block.shape)


def merged(items: Iterable[Any], matrix_of: Callable[[Channel], np.ndarray]) -> list[Any]:
    """Returns channels as wires and matrices, each merged into a neighbour that covers it.

    Any other item has `targets` and `controls`, and stays as it is.
    """
    blocks: dict[int, Any] = {}
    last: dict[int, int | None] = {}
    for number, item in enumerate(items):
        if not isinstance(item, Channel):
            blocks[number] = item
            last |= dict.fromkeys((*item.targets, *item.controls))
            continue
        wires, matrix = item.wires, matrix_of(item)
        earlier = list(dict.fromkeys(map(last.get, wires)))
        if len(earlier) == 1 and earlier[0] is not None:
            covered, block = blocks[earlier[0]]
            blocks[earlier[0]] = covered, after(matrix, wires, block, covered)
            continue
        for each in earlier:
            if each is not None and len(blocks[each][0]) == 1:
                own, block = blocks.pop(each)
                matrix = after(block.T, own, matrix.T, wires).T
        blocks[number] = wires, matrix
        last |= dict.fromkeys(wires, number)
    return list(blocks.values())
