"""Exact simulation of a noisy circuit, with states kept from one depth to the next.

A density matrix on n wires is a state on 2n bits, a row bit and a column bit for each wire, and a
channel is a matrix on its wires' bits. A circuit of unitaries alone needs only the n bits.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cachetools
import cirq
import numpy as np

from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.matrices import Step
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.devices.simulators.noisy.channels import Channel, NoisyCircuit, Segment, merged
from cirq_noisy_ae.devices.simulators.qsim_program import QsimProgram, rounding

DOUBLE_PRECISION_BITS = 10
"""States of up to so many bits stay in NumPy, in double precision. Larger ones go to qsim."""

# Up to this size a whole segment is one matrix.
_DENSE_BITS = 6
# A small state is kept for many depths. From 10 wires on, one density matrix is.
_KEPT_BYTES, _LARGE_BYTES = 2**26, 2**23
_KEPT_CHANCES = 2**16

Program = Callable[[np.ndarray], np.ndarray]


def rounding_of(bits: int, gates: int) -> float:
    """Returns how far rounding may move θ, for a state's bits and an iteration's gates."""
    return rounding(gates) if bits > DOUBLE_PRECISION_BITS else 0.0


class Density:
    """Gives the chances of a circuit's outcomes. What it has kept changes no bit of them."""

    def __init__(self) -> None:
        self._kept: cachetools.LRUCache[tuple[int, bool, int], Any] = cachetools.LRUCache(
            _KEPT_BYTES, lambda entry: _room(entry[1])
        )
        self._results: cachetools.LRUCache[Any, np.ndarray] = cachetools.LRUCache(
            _KEPT_CHANCES, lambda chances: max(len(chances), _KEPT_CHANCES // 256)
        )

    def chances(self, circuit: NoisyCircuit, step: Callable[[Segment], None]) -> np.ndarray:
        """Returns the chance of each measured bitstring, and calls `step` after each segment."""
        key = circuit.segments, circuit.measurement
        chances = self._results[key] if key in self._results else self._run(circuit, step)
        if len(chances) <= _KEPT_CHANCES:
            self._results[key] = chances
        return chances

    def _run(self, circuit: NoisyCircuit, step: Callable[[Segment], None]) -> np.ndarray:
        size, mixed = circuit.size, not circuit.unitary
        trunk = circuit.segments[: circuit.trunk]
        start, state = self._start(trunk, size, mixed)
        for done, each in enumerate(circuit.segments[start:], start + 1):
            if (size, mixed) not in each.programs:
                each.programs[size, mixed] = programs(each, size, mixed)
            for program in each.programs[size, mixed]:
                if state.nbytes >= _LARGE_BYTES:
                    capacity.release()
                state = program(state)
            if done == len(trunk):
                self._kept[size, mixed, done] = trunk, state
            step(each)
        weights = state[_diagonal(size)].real if mixed else np.abs(state) ** 2
        return circuit.measurement.chances(weights)

    def _start(self, trunk: tuple[Segment, ...], size: int, mixed: bool) -> tuple[int, np.ndarray]:
        for length in range(len(trunk), 0, -1):
            key = size, mixed, length
            if key in self._kept and self._kept[key][0] == trunk[:length]:
                # A large state is let go at once if a deeper one is to take its place.
                replaced = length < len(trunk) and _room(self._kept[key][1]) == _KEPT_BYTES
                return length, (self._kept.pop(key) if replaced else self._kept[key])[1]
        bits = size * (1 + mixed)
        state = np.zeros(2**bits, complex if bits <= DOUBLE_PRECISION_BITS else np.complex64)
        state[0] = 1
        return 0, state


def _room(state: np.ndarray) -> int:
    return _KEPT_BYTES if state.nbytes >= _LARGE_BYTES else max(state.nbytes, _KEPT_BYTES // 512)


@functools.cache
def _diagonal(size: int) -> np.ndarray:
    wires = np.arange(size)
    return (np.arange(2**size)[:, None] >> wires & 1) @ (3 << 2 * wires)


def places(size: int) -> np.ndarray:
    """Returns where each entry of a density matrix is in a state, by its row and column."""
    columns = _diagonal(size) // 3
    return 2 * columns[:, None] + columns


def programs(segment: Segment, size: int, mixed: bool, precise: bool = False) -> list[Program]:
    """Returns the functions that take a state through a segment, one after another.

    Args:
        segment: The gates and channels.
        size: The number of wires.
        mixed: Whether the state is a density matrix.
        precise: Whether a large state stays in double precision too.
    """
    found: list[Program] = []
    for wide, items in itertools.groupby(segment.items, _is_wide):
        if wide:
            found += [functools.partial(_by_cirq, item, size) for item in items]
        else:
            found.append(_program(list(_fused(items, mixed)), size * (1 + mixed), precise))
    return found


def _program(steps: list[Step], bits: int, precise: bool) -> Program:
    if bits > DOUBLE_PRECISION_BITS and not precise:
        return QsimProgram(steps, {}, bits).run
    if bits > _DENSE_BITS:
        return lambda state: matrices.run(steps, state[None], {})[0]
    # Whole, the largest matrix would wake more threads, which then spin and gain nothing.
    halves = matrices.run(steps, np.eye(2**bits, dtype=complex), {}).T.reshape(2, -1, 2**bits)
    return lambda state: (halves @ state).ravel()


def _fused(items: Iterable[Any], mixed: bool) -> Iterator[Step]:
    """Yields steps on the state's bits."""
    for block in merged(items, lambda each: each.superoperator if mixed else each.kraus[0]):
        if not isinstance(block, Step):
            bits = [2 * wire + side for wire in block[0] for side in (0, 1)] if mixed else block[0]
            yield Step.fixed(bits, block[1])
        elif not mixed:
            yield block
        else:
            for side, matrix in enumerate([block.matrix({}), block.matrix({}).conj()]):
                controls = {2 * wire + side: value for wire, value in block.controls.items()}
                yield Step.fixed([2 * wire + side for wire in block.targets], matrix, controls)


def _is_wide(item: Channel | Step) -> bool:
    return isinstance(item, Channel) and not isinstance(item.source, np.ndarray)


def _by_cirq(channel: Any, size: int, state: np.ndarray) -> np.ndarray:
    """Applies a channel whose matrix would be too large."""
    tensor = state.reshape((2,) * 2 * size).copy()
    rows, columns = ([2 * wire + side for wire in channel.wires] for side in (0, 1))
    buffers = (np.empty_like(tensor) for _ in range(3))
    arguments = cirq.ApplyChannelArgs(tensor, *buffers, rows, columns)  # type: ignore[call-arg]
    return cirq.apply_channel(channel.source, arguments).reshape(-1)
