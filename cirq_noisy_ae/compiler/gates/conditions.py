"""Multi-controlled gates in linear size, from tests that many qubits are all 0.

S_0, the oracle and gates with many controls are built from these. A wire is a qubit's index, and a
clean wire is an ancilla in |0⟩. Each test is computed and later undone, so its Toffolis may leave
any phases. Once a wire shows that some others are 0, those can hold further results: where they are
not 0, the test has failed anyway (conditionally clean ancillas: Khattar and Gidney,
arXiv:2407.17966).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_noisy_ae.compiler.gates.parities import diagonal
from cirq_noisy_ae.compiler.gates.synthesis import (
    CZ,
    Gate,
    X,
    Z,
    cx,
    inverse,
    relabelled,
    two_wire_count,
)

# Ry(π/4), an eighth of a full turn.
_EIGHTH = np.cos(np.pi / 8) * np.eye(2) + np.sin(np.pi / 8) * (X @ Z)


class Conjugation(NamedTuple):
    """`outer`, then `inner`, then the inverse of `outer`, which undoes any swaps in it too."""

    outer: list[Gate]
    inner: Sequence["Gate | Conjugation"]


def written(parts: Sequence[Gate | Conjugation]) -> list[Gate]:
    """Returns the gates of `parts` in a row."""
    gates = []
    for part in parts:
        if isinstance(part, Gate):
            gates.append(part)
        else:
            gates += [*part.outer, *written(part.inner), *inverse(part.outer)]
    return gates


def flip(controls: Sequence[int], target: int) -> list[Gate]:
    """Flips `target` where all `controls` are 0, up to phases. Two controls take three CZ."""
    if len(controls) <= 1:
        return [Gate((target,), X), *(cx(controls[0], target) if controls else ())]
    first, *rest = controls
    if len(rest) == 1:
        sign = [Gate((rest[0], target), CZ), Gate((target,), Z)]
    else:
        phases = np.pad([-np.pi / 2, np.pi / 2], (0, 2 ** len(controls) - 2))
        sign = relabelled(diagonal(phases), [*rest, target])
    turn = Gate((target,), _EIGHTH)
    return written([Conjugation([turn, Gate((first, target), CZ), turn], sign)])


def either(wires: Sequence[int], target: int) -> list[Gate]:
    """Takes `target` from 0 to 1 where any of `wires` is 1, up to phases."""
    return [*flip(wires, target), Gate((target,), X)]


def down_to_two(wires: Sequence[int], clean: int) -> tuple[list[Gate], list[int]]:
    """Returns gates after which two wires are 0 just where three or more `wires` all were."""

    def down_to_one(rest: Sequence[int], free: Sequence[int]) -> tuple[list[Gate], int]:
        if len(rest) <= 2:
            return ([], rest[0]) if len(rest) == 1 else (either(rest, free[1]), free[1])
        gates, last = down_to_one(rest[2:], rest[:2])
        closing = either([free[1], last], free[0])
        return [*either(rest[:2], free[1]), *gates, *closing], free[0]

    gates, last = down_to_one(wires[2:], wires[:2])
    return [*either(wires[:2], clean), *gates], [clean, last]


def zero_phase(size: int, angle: float) -> list[Gate | Conjugation]:
    """Returns a phase on |0…0⟩ alone, with no clean wire. Each CZ is in some `outer`.

    Read wires 1 and up as a number x modulo M = 2^(size − 1). Subtract 1, apply a phase of angle/M
    times the result, and add 1 again. Then apply the phase −angle·x/M. The total is −angle/M for
    every x but 0, where the subtraction wraps round and gives `angle` more. The idea is Craig
    Gidney's.

    Both phases depend on x only where wire 0 is 0, so the subtraction can treat that wire as clean.
    """
    bits = range(1, size)
    steps = [angle * 2.0 ** (bit - size) for bit in bits]
    spread = [gate for bit in bits for gate in cx(0, bit)]

    def slope(sign: int) -> list[Gate]:
        return [_phase(bit, sign * step / 2) for bit, step in zip(bits, steps, strict=True)]

    decrement = min((_decrement(bits, 0, merge) for merge in (False, True)), key=two_wire_count)
    return [
        Conjugation(decrement, [*slope(1), Conjugation(spread, slope(1))]),
        *slope(-1),
        Conjugation(spread, slope(-1)),
        _phase(0, -steps[0]),
    ]


def _phase(wire: int, angle: float) -> Gate:
    return Gate((wire,), np.diag([1, np.exp(1j * angle)]))


def _decrement(bits: Sequence[int], clean: int, merge: bool) -> list[Gate]:
    """Subtracts 1 from `bits`, lowest first, up to phases: flips each if all before it are 0.

    A chain of Toffolis writes the OR of the bits so far into the free wires, at first only `clean`.
    When those are used up, the chain's last wire stays as a control of all later flips: a carry.
    Where the carry is 0, so are the wires that the chain read. They become the next free wires.
    With `merge`, one wire stands for all carries but the first, so that flips have fewer controls.
    """
    up: list[Gate] = []
    down: list[Gate] = []
    carries: list[int] = []
    controls: list[int] = []
    freed: list[int] = []
    chain: list[int] = []
    merging: list[Gate] = []
    free, merged = [clean], clean
    for bit in bits:
        down[:0] = flip([*controls, *chain], bit)
        chain, step = [*chain, bit], []
        # Testing for the last bit alone would cost more than one more control on its flip.
        if len(chain) == 2 and bit < bits[-2]:
            freed, chain = [*freed, *chain], [free.pop()]
            step = either(freed[-2:], chain[0])
        if not free and bit < bits[-2]:
            carries, free, freed, chain = [*carries, *chain], freed, [], []
            controls = carries
            if merge and len(carries) == 1:
                merged = free.pop(0)
            elif merge and len(carries) > 2:
                step, merging = [*step, *inverse(merging)], either(carries[1:], merged)
                step, controls = [*step, *merging], [carries[0], merged]
        up += step
        down[:0] = inverse(step)
    return [*up, *down]
