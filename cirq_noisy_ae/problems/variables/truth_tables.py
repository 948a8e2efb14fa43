"""Exact gates that set a fresh flag by a truth table, such as that of a threshold."""

import functools
import math
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_noisy_ae.problems.loading import multiplexed_ry

# Pairs of a qubit's index and its bit. A table is the exclusive or of such cubes.
Cube = tuple[tuple[int, int], ...]

# A table with this many different pieces has no structure worth looking for.
_MOST_PIECES = 4000


class _Unstructured(Exception):
    """A table has too many pieces."""


def marking(
    table: np.ndarray, register: Sequence[cirq.Qid], flag: cirq.Qid
) -> list[cirq.Operation]:
    """Returns gates that take `flag` from 0 to 1 in the states x with `table[x]`, up to signs.

    No estimate can see a sign, so a half turn serves as a flip, and takes half as many CZ gates.
    Of one turn for each cube, and one multiplexed turn for all, the cheaper is taken. Sorted values
    make a comparison with a constant, which has at most a cube for every two qubits, and one more.
    """
    together = multiplexed_ry(math.pi * table, register, flag)
    try:
        cubes = _cubes(table, len(register))
    except _Unstructured:
        return together
    if sum(_cost(len(cube)) for cube in cubes) > sum(len(op.qubits) == 2 for op in together):
        return together
    return [
        (cirq.X if len(cube) < 2 else cirq.ry(math.pi))
        .on(flag)
        .controlled_by(*(register[i] for i, _ in cube), control_values=[bit for _, bit in cube])
        for cube in cubes
    ]


def _cost(controls: int) -> int:
    """Returns about how many CZ gates a controlled half turn takes."""
    return controls if controls < 2 else min(2**controls, 16 * controls)


def _cubes(table: np.ndarray, size: int) -> list[Cube]:
    """Returns few cubes, by the best of Shannon's and Davio's expansions at each qubit."""

    @functools.cache
    def expand(bits: int, index: int) -> list[Cube]:
        if index == size or not bits:
            return [()] * bits
        if expand.cache_info().currsize > _MOST_PIECES:
            raise _Unstructured
        half = 2 ** (size - index - 1)
        low, high = bits & (1 << half) - 1, bits >> half
        zero, one, change = (expand(piece, index + 1) for piece in (low, high, low ^ high))

        def under(bit: int, cubes: list[Cube]) -> list[Cube]:
            return [((index, bit), *cube) for cube in cubes]

        return min(
            zero + under(1, change),
            one + under(0, change),
            under(0, zero) + under(1, one),
            key=lambda cubes: sum(_cost(len(cube)) + 1 for cube in cubes),
        )

    return expand(int.from_bytes(np.packbits(table, bitorder="little").tobytes(), "little"), 0)
