"""The reflection S_0 on a processor's couplers, with ancillas (spare qubits) or without.

The register here is all the qubits that S_0 acts on. A shape is their coupling graph, on wires
numbered from 0. A layout gives the wire of each logical qubit. The chip is the whole processor.

`on_register` uses no ancilla. `Gatherer` computes the AND of "this qubit is 0" onto two or three
qubits, reflects those, and uncomputes. The qubits whose AND is still to be taken are called live. A
join is a Toffoli, up to phases, that replaces two live qubits by a third, its target.
"""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cirq_noisy_ae.compiler.gates import parities
from cirq_noisy_ae.compiler.gates.conditions import Conjugation, either, written, zero_phase
from cirq_noisy_ae.compiler.gates.synthesis import (
    SWAP,
    Gate,
    cx,
    relabelled,
    simplified,
    two_wire_count,
)
from cirq_noisy_ae.compiler.layout.gathering import Gathering
from cirq_noisy_ae.compiler.layout.layouts import Layout
from cirq_noisy_ae.compiler.layout.routing import Route, Router, Shape
from cirq_noisy_ae.compiler.layout.shapes import Chip

# Each ancilla must take this share off the error, since it makes a simulation several times slower.
SPARE_MARGIN = 0.03
_MOST_NEW_TARGETS, _JOINS_TRIED = 8, 4
# The expected CZ for each coupler between a live qubit and the centre, and the layers of a join.
_MOVE, _JOIN_LAYERS = 0.7, 3


def on_register(shape: Shape, tries: int) -> list[list[Gate]]:
    """Returns circuits for S_0 with no ancilla.

    Up to five qubits, a known sequence of CX gates may fit the couplers as it is. Otherwise
    `zero_phase` is routed, in about `tries` ways.
    """
    if walks := parities.fitting_walks(shape.size, shape.edges):
        return [parities.zero_reflection(shape.size, walk) for walk in walks]
    first, *rest = zero_phase(shape.size, np.pi)
    assert isinstance(first, Conjugation)
    router = Router(shape, first.outer)
    # S_0 treats all qubits alike, so any layout will do, if all its parts have the same.
    options = (
        [_routed(shape, first, route), *routed(shape, rest, route.start)]
        for route in router.search(tries)[:2]
    )
    return [min(map(written, options), key=two_wire_count)]


def routed(
    shape: Shape, parts: Sequence[Gate | Conjugation], layout: Layout
) -> list[Gate | Conjugation]:
    """Returns `parts` on the shape's couplers. Each starts and ends in `layout`."""
    found: list[Gate | Conjugation] = []
    for plain, group in itertools.groupby(parts, lambda part: isinstance(part, Gate)):
        own: list[Any] = list(group)
        if not plain:
            found += [
                _routed(shape, each, Router(shape, each.outer).forward(layout)) for each in own
            ]
        elif two_wire_count(own):
            router = Router(shape, own)
            found += simplified(router.gates(router.round_trip(layout)))
        else:
            found += relabelled(own, layout)
    return found


def _routed(shape: Shape, part: Conjugation, route: Route) -> Conjugation:
    outer = simplified(Router(shape, part.outer).gates(route))
    return Conjugation(outer, routed(shape, part.inner, route.end))


class Gathered(NamedTuple):
    """One result of the search: its score, the ancillas that it adds, and S_0 on the chip."""

    error: float
    spare: list[int]
    gates: list[Gate]


class Gatherer:
    """A beam search for a `Gathering` with few gates, few layers and few spare qubits.

    Args:
        chip: The qubits to work on.
        ready: For each qubit in use, the layer at which A† is done with it.
        live: Those of them that hold the problem's qubits. The others are ancillas in |0⟩.
        before: The number of CZ gates in A.
    """

    def __init__(self, chip: Chip, ready: Mapping[int, int], live: set[int], before: int) -> None:
        self._chip, self._start = chip, Gathering(live, ready, chip.busy)
        inside = [chip.busy[a][b] for a in ready for b in chip.neighbours[a] if b in ready]
        self._gate, self._before = sum(inside) / len(inside), before
        self._away = functools.cache(chip.distances)
        everywhere = frozenset(range(len(chip.neighbours)))
        own = frozenset(ready)
        centre = min(own, key=lambda qubit: (sum(self._away(qubit, own).values()), -ready[qubit]))
        self._to_centre = self._away(centre, everywhere)

    def search(self, most: int, width: int) -> list[Gathered]:
        """Returns up to two circuits for S_0, with different numbers of ancillas, the best first.

        Args:
            most: The most ancillas to add.
            width: The beam's width.
        """
        most += len(self._start.ready)
        # On a large register the search can run out of targets. A second, thrifty search then
        # saves for the last joins those targets that the most live qubits can be joined into.
        return self._search(most, width, False) or self._search(most, width, True)

    def _search(self, most: int, width: int, thrifty: bool) -> list[Gathered]:
        beam = [self._start]
        best: dict[int, tuple[float, Gathering, list[Gate]]] = {}
        while beam:
            for state in beam:
                if len(state.live) <= 3:
                    ended, core = self._ended(state)
                    option = self._score(ended, two_wire_count(core) / 2, True), ended, core
                    size = len(state.ready)
                    best[size] = min(best.get(size, option), option, key=lambda each: each[0])
            grown = [new for state in beam for new in self._joins(state, most, thrifty)]
            beam = self._pruned(grown, width)
        return [
            Gathered(error, list(state.ready)[len(self._start.ready) :], _gates(state, core))
            for error, state, core in heapq.nsmallest(2, best.values(), key=lambda each: each[0])
        ]

    def _score(self, state: Gathering, to_come: float, ended: bool = False) -> float:
        """Returns the predicted error of half an iteration: A† and the first half of S_0.

        It counts `to_come` more CZ, and is raised by `SPARE_MARGIN` for each qubit in use.
        """
        latest = max(state.ready[qubit] for qubit in state.live)
        # If live qubits are ready at layers t_i and a join takes J layers, a tree of joins cannot
        # end before J·log2 Σ 2^(t_i/J), by Kraft's inequality.
        weight = sum(2 ** ((state.ready[qubit] - latest) / _JOIN_LAYERS) for qubit in state.live)
        layers = latest + (to_come if ended else _JOIN_LAYERS * math.log2(weight))
        idle = sum(self._chip.idle[qubit] for qubit in state.ready)
        error = state.error + self._gate * (self._before + to_come) + idle * layers
        return round(error * (1 + SPARE_MARGIN) ** len(state.ready), 12)

    def _pruned(self, states: list[Gathering], width: int) -> list[Gathering]:
        """Keeps `width` states, by taking the best for each number of ancillas in turn."""

        def promise(state: Gathering) -> float:
            moves = sum(self._to_centre[qubit] for qubit in state.live)
            return self._score(state, 3 * len(state.live) + _MOVE * moves)

        by_size: dict[int, dict[object, Gathering]] = {}
        for state in sorted(states, key=promise):
            same = by_size.setdefault(len(state.ready), {})
            same.setdefault((frozenset(state.live), frozenset(state.ready)), state)
        rows = itertools.zip_longest(*(same.values() for same in by_size.values()))
        return [state for row in rows for state in row if state is not None][:width]

    def _joins(self, state: Gathering, most: int, thrifty: bool) -> Iterator[Gathering]:
        """Yields the state after each of a few good joins, with a new spare qubit and without."""
        if len(state.live) <= 2:
            return
        chip, used = self._chip, frozenset(state.ready)
        around = {b for a in used for b in chip.neighbours[a]} - used if len(used) < most else ()
        new = heapq.nsmallest(
            _MOST_NEW_TARGETS,
            around,
            key=lambda qubit: (-len(state.live.intersection(chip.neighbours[qubit])), qubit),
        )
        for targets in (state.most_guarded() if thrifty else state.guards, new):
            options = [each for target in targets for each in self._options(state, target, used)]
            for _, target, first, second in heapq.nsmallest(_JOINS_TRIED, options):
                yield self._joined(state, target, first, second, self._away(target, used))

    def _options(
        self, state: Gathering, target: int, used: frozenset[int]
    ) -> Iterator[tuple[float, int, int, int]]:
        """Yields a rough price for each join of the live qubits that are nearest to `target`."""
        away, ready, centre = self._away(target, used), state.ready, self._to_centre
        near = sorted((away[qubit], ready[qubit], qubit) for qubit in state.free_for(target))[:3]
        waiting = self._chip.idle[target] * len(used) / self._gate / len(state.live)
        for (one, _, first), (other, _, second) in itertools.combinations(near, 2):
            nearer = centre[first] + centre[second] - centre[target]
            layer = max(ready[first], ready[second], ready.get(target, 0))
            gates = self._chip.nearest[target] * 3 / self._gate + 1.5 * (one + other)
            yield round(gates - _MOVE * nearer + waiting * layer, 9), target, first, second

    def _joined(
        self, state: Gathering, target: int, first: int, second: int, away: Mapping[int, int]
    ) -> Gathering:
        state = state.branch()
        if target not in state.ready:
            state.take(target)
        first = self._brought(state, first, away, second)
        second = self._brought(state, second, away, first)
        if away[second] == 1:
            state.join(first, second, target)
        else:
            state.join_in_line(first, second, target)
        return state

    def _brought(self, state: Gathering, qubit: int, away: Mapping[int, int], other: int) -> int:
        """Moves a live qubit next to a goal, or until `other` bars the way, and returns where to.

        `away` gives each qubit's distance from the goal.
        """
        while away[qubit] > 1:
            steps = [
                (state.price(qubit, step), step)
                for step in self._chip.neighbours[qubit]
                if away.get(step) == away[qubit] - 1 and step != other
            ]
            if not steps:
                break
            step = min(steps)[1]
            state.move(qubit, step)
            qubit = step
        return qubit

    def _ended(self, state: Gathering) -> tuple[Gathering, list[Gate]]:
        """Brings the last two or three live qubits together, and returns their own S_0 too."""
        state, used = state.branch(), frozenset(state.ready)
        middle = max(state.live, key=lambda qubit: (-self._spread(qubit, state), qubit))
        away, last = self._away(middle, used), middle
        for qubit in sorted(state.live - {middle}, key=lambda qubit: (away[qubit], qubit)):
            last = self._brought(state, qubit, away, last)
        qubits = sorted(state.live)
        pairs = itertools.combinations(range(len(qubits)), 2)
        edges = tuple((a, b) for a, b in pairs if qubits[b] in self._chip.neighbours[qubits[a]])
        return state, relabelled(_core(len(qubits), edges), qubits)

    def _spread(self, qubit: int, state: Gathering) -> int:
        away = self._away(qubit, frozenset(state.ready))
        return sum(away[other] for other in state.live)


@functools.cache
def _core(size: int, edges: tuple[tuple[int, int], ...]) -> list[Gate]:
    return simplified(parities.zero_reflection(size, parities.fitting_walks(size, edges)[0]))


@functools.cache
def _step_gates() -> dict[str, list[Gate]]:
    return {
        "copy": cx(0, 1),
        "move": [*cx(1, 0), *cx(0, 1)],
        "join": either([0, 1], 2),
        "join in line": simplified([Gate((0, 2), SWAP), *either([2, 1], 0)], clean=[2]),
    }


def _gates(state: Gathering, core: list[Gate]) -> list[Gate]:
    outer = [
        gate for name, qubits in state.steps for gate in relabelled(_step_gates()[name], qubits)
    ]
    return written([Conjugation(outer, core)])
