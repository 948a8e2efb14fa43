"""Diagonal gates, and so the reflection S_0, as phases on the parities of their qubits.

A wire is a qubit's index. A diagonal gate is a product of one Z rotation for each subset of its
wires, applied to the subset's parity (a phase polynomial). A walk is a sequence of CX gates that
brings each parity onto a wire in turn, and whose product is the identity.
"""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import scipy.linalg

from cirq_noisy_ae.compiler.gates.synthesis import TOLERANCE, Gate, cx

Walk = Sequence[tuple[int, int]]

# Short walks that need no swap, one for each coupling graph that 3, 4 or 5 qubits make on a grid.
# Each word is a CX's control and target. They come from a beam search, whose state is the parity on
# each wire and the set of parities visited so far.
_WALKS = {
    3: ["12 01 12 01 12 01 12 01"],
    4: [
        "23 01 12 01 32 12 23 01 12 01 32 12 23 01 12 01 32 12",
        "20 03 10 30 01 20 10 30 01 20 10 03 30 20 03 30 01",
        "03 12 10 32 12 03 10 32 03 12 10 32 12 03 32 10",
    ],
    5: [
        "21 32 12 01 43 12 32 43 21 32 21 01 12 23 43 32 21 01 43 32 23 12 21 01 43 32 21 10 43 32 "
        "21 10 32 21 10 01 12 43 32 43 32 43 12 32 01 21 10",
        "30 43 03 10 20 03 10 30 43 20 30 10 03 20 03 43 30 10 03 20 10 03 02 34 20 43 03 34 10 03 "
        "10 03 10 03 20 10 02 43 34",
        "10 20 30 10 40 20 10 20 30 02 10 20 40 02 10 30 10 40 10 20 01 10 30 10 04 30 01 40 10 30 "
        "40 10 04 02",
        "10 03 23 40 30 10 03 40 12 30 10 23 03 40 30 10 40 23 30 12 04 10 23 40 30 23 30 10 30 04 "
        "40 23 30 04",
    ],
}


def fitting_walks(size: int, edges: Collection[tuple[int, int]]) -> list[Walk]:
    """Returns the shortest known walks that use only `edges`, each given as (low, high)."""
    known = [
        [(int(word[0]), int(word[1])) for word in text.split()] for text in _WALKS.get(size, ())
    ]
    if 1 <= size <= 5:
        known.append([step for target in range(size) for step in _gray_cycle(target)])
    fitting = dict.fromkeys(
        tuple((order[control], order[target]) for control, target in walk)
        for walk in known
        for order in itertools.permutations(range(size))
        if all(tuple(sorted((order[a], order[b]))) in edges for a, b in walk)
    )
    shortest = min(map(len, fitting), default=0)
    return [walk for walk in fitting if len(walk) == shortest]


def diagonal(phases: np.ndarray, walk: Walk | None = None) -> list[Gate]:
    """Returns diag(exp(i·phases)) up to a global phase, with wire 0 as the highest bit.

    Args:
        phases: One for each basis state.
        walk: The CX gates to use. The default couples any two wires, and skips what has no phase.
    """
    size = len(phases).bit_length() - 1
    turns = scipy.linalg.hadamard(len(phases)) @ phases / len(phases)
    # The parity on each wire, as a bit mask over the wires.
    held = [1 << (size - 1 - wire) for wire in range(size)]
    if walk is None:
        # The cycle on a wire visits the parities that end on it: the odd multiples of its bit.
        walk = [
            step
            for target, bit in enumerate(held)
            if np.abs(turns[bit :: 2 * bit][1:]).max(initial=0) > TOLERANCE
            for step in _gray_cycle(target)
        ]

    def turn(wire: int) -> Gate:
        angle, turns[held[wire]] = turns[held[wire]], 0
        return Gate((wire,), np.diag(np.exp([1j * angle, -1j * angle])))

    gates = [turn(wire) for wire in range(size)]
    for control, target in walk:
        held[target] ^= held[control]
        gates += [*cx(control, target), turn(target)]
    return gates


def zero_reflection(size: int, walk: Walk | None = None) -> list[Gate]:
    """Returns S_0 on `size` wires, up to a global phase."""
    return diagonal(np.pi * (np.arange(2**size) == 0), walk)


def _gray_cycle(target: int) -> list[tuple[int, int]]:
    """Returns CX gates that XOR each subset of the lower wires into `target`, and restore it."""
    flips = [(step & -step).bit_length() - 1 for step in range(1, 2**target)]
    return [(target - 1 - flip, target) for flip in flips + flips[len(flips) // 2 :][:1]]
