"""Adding the end of A, and the qubits that only it uses, to a circuit whose iterations are placed.

Write A = F·P, where P is in every iteration and F runs once, after the last. A `Division` is that
split, and its `finish` is F. An `Arrangement` holds the routed gates, on wires numbered from 0. Its
`home` gives each wire's qubit on the chip, that is, on the processor. Each qubit that only F uses
gets a free qubit beside the others, and F is then routed on all of them.
"""

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_noisy_ae.compiler.gates.endings import Division, deferred
from cirq_noisy_ae.compiler.gates.lowering import preparation
from cirq_noisy_ae.compiler.gates.synthesis import Gate, simplified, two_wire_count
from cirq_noisy_ae.compiler.layout.arrangements import Arrangement
from cirq_noisy_ae.compiler.layout.routing import Router
from cirq_noisy_ae.compiler.layout.shapes import Chip


def completed(
    core: Arrangement,
    division: Division,
    qubits: Sequence[cirq.Qid],
    chip: Chip,
    readout: np.ndarray,
    in_order: bool,
) -> Arrangement | None:
    """Returns `core` with a wire for every qubit, or None if the chip has no room beside it.

    Args:
        core: P and the iteration. Its `home` is where it will run.
        division: What `core` was made from.
        qubits: The problem's qubits.
        chip: The processor.
        readout: The readout error of each of its qubits.
        in_order: Whether the problem's qubits must end on the chip's first qubits, in order.
    """
    size, reflected = len(qubits), len(division.reflected)
    numbers = {qubit: number for number, qubit in enumerate(qubits)}
    wires = [*core.preparation.end, *range(len(core.preparation.end), len(core.home))]
    # The logical qubit on each of `wires`. Ancillas are numbered after the problem's qubits.
    held = [
        *map(numbers.__getitem__, division.reflected),
        *range(size, size + len(wires) - reflected),
    ]
    layout = dict(zip(held, wires, strict=True))
    waiting = [number for number in range(size) if number not in layout]
    options = (
        preparation(division.finish or (), numbers, spare, used=division.reflected)
        for spare in (None, size)[: 1 + (size in layout)]
    )
    # Count only the CZ that the flag depends on. Only their errors can give false good outcomes,
    # which would hide a small probability.
    finish = min(options, key=lambda gates: two_wire_count(deferred(gates, size - 1)[0]))
    finish = simplified(finish, clean=[*waiting, size])

    home = list(core.home)
    for number in _by_first_gate(waiting, finish):
        partners = [home[layout[each]] for each in _partners(number, finish) if each in layout]
        place = number if in_order else _beside(home, partners, chip, readout)
        if place is None:
            return None
        layout[number] = len(home)
        home.append(place)
    router, start = Router(chip.shape(home), finish), tuple(map(layout.__getitem__, sorted(layout)))
    route = router.round_trip(start) if in_order else router.forward(start)
    ending = core.preparation._replace(finish=simplified(router.gates(route)), end=route.end)
    return Arrangement(ending, core.reflection, tuple(home))


def _by_first_gate(numbers: Sequence[int], gates: Sequence[Gate]) -> list[int]:
    met = [wire for gate in gates if len(gate.wires) == 2 for wire in gate.wires]
    return [number for number in dict.fromkeys([*met, *numbers]) if number in numbers]


def _partners(number: int, gates: Sequence[Gate]) -> set[int]:
    return {wire for gate in gates if number in gate.wires for wire in gate.wires} - {number}


def _beside(
    home: Sequence[int], partners: Sequence[int], chip: Chip, readout: np.ndarray
) -> int | None:
    """Returns the free neighbour of `home` with the least error, in swaps and in its readout."""

    def error(place: int) -> tuple[float, int]:
        away = chip.distances(place, home)
        gate = min(chip.pair[place, other] for other in chip.neighbours[place] if other in home)
        gates = 1 + 3 * sum(away[partner] - 1 for partner in partners)
        return round(gate * gates + readout[place], 12), place

    free = {other for place in home for other in chip.neighbours[place]}.difference(home)
    return min(free, key=error, default=None)
