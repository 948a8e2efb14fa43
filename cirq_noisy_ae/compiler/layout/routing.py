"""Routing: the swaps that bring the two qubits of each gate onto coupled wires.

A wire is the index of a physical qubit, and a layout gives the wire of each logical qubit. A run is
a stretch of gates on one pair of qubits, and is routed as a unit. A swap that follows a run on the
same pair merges into it, and then adds fewer than its own three CZ.
"""

import itertools
import random
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from cirq_noisy_ae.compiler.gates.synthesis import SWAP, Gate, relabelled, runs, two_wire_count
from cirq_noisy_ae.compiler.layout.layouts import (
    SWAP_PRICES,
    GatesAndSwaps,
    Layout,
    cheapest,
    swapped,
)

# How many of the coming runs count in the choice of a swap.
_LOOK_AHEAD = 16
# Up to this many wires, `search` and `round_trip` try every layout at every run.
_MOST_EXACT = 5


class Shape:
    """A connected coupling graph on wires 0 to size − 1."""

    def __init__(self, size: int, edges: Sequence[tuple[int, int]]) -> None:
        self.size, self.edges = size, tuple(edges)
        graph = nx.empty_graph(size)
        graph.add_edges_from(edges)
        self.neighbours = [sorted(graph[wire]) for wire in range(size)]
        lengths = dict(nx.all_pairs_shortest_path_length(graph))
        self.distance = [[lengths[a][b] for b in range(size)] for a in range(size)]


class Route(NamedTuple):
    """The order of a circuit's runs, and the swaps between them.

    Attributes:
        cost: About how many CZ its swaps add.
        start: The layout before it.
        end: The layout after it.
        steps: Its runs of gates and its swaps.
    """

    cost: int
    start: Layout
    end: Layout
    steps: GatesAndSwaps


class Router:
    """Routes one circuit on one coupling graph, and merges swaps into the gates before them.

    Cirq's router knows nothing of such merges, and is too slow to try on many layouts.
    """

    def __init__(self, shape: Shape, gates: Sequence[Gate]) -> None:
        self._shape = shape
        *self._runs, (_, self._last) = runs(gates)
        self._counts = [min(two_wire_count(run), 3) for _, run in self._runs]
        self._pairs = [(run[0], n) for run, n in zip(self._runs, self._counts, strict=True)]

    def forward(self, start: Layout, *, free: bool = False, reach: float = 0.8) -> Route:
        """Returns a route from `start`.

        Args:
            start: The layout.
            free: Whether a qubit may start on another wire, nearer to its first partner.
            reach: The look-ahead's discount: the weight of each run relative to the one before.
        """
        return self._route(range(len(self._runs)), start, free, reach)

    def backward(self, end: Layout, *, reach: float = 0.8) -> Route:
        """Returns a route to `end`, from any layout."""
        cost, _, start, steps = self._route(range(len(self._runs))[::-1], end, False, reach)
        return Route(cost, start, end, steps[::-1])

    def round_trip(self, start: Layout) -> Route:
        """Returns a route from `start` that ends there too."""
        if self._shape.size <= _MOST_EXACT:
            return Route(
                *next(cheapest(self._shape.size, self._shape.edges, self._pairs, start, start))
            )
        cost, _, end, steps = self.forward(start)
        back = [step for step in reversed(steps) if step[0] is None]
        back = min(back, self._swaps(end, start), key=len)
        return Route(cost + SWAP_PRICES[0] * len(back), start, start, [*steps, *back])

    def search(self, tries: int, end: Layout | None = None) -> list[Route]:
        """Returns up to about `tries` routes from any layout to `end` or any, cheapest first."""
        # The seed is fixed so that compiling is deterministic.
        rng, size = random.Random(0), self._shape.size
        reaches = itertools.cycle([0.8, 0.6, 0.9, 0.7, 0.5])
        if size <= _MOST_EXACT:
            routes = cheapest(size, self._shape.edges, self._pairs, end)
            return [Route(*route) for route in itertools.islice(routes, tries)]
        if end is not None:
            found = [self.backward(end, reach=next(reaches)) for _ in range(min(tries, 5))]
        else:
            found = []
            for reach in itertools.islice(reaches, -(-tries // 3)):
                # Where one pass ends is a good place for a pass the other way to begin.
                layout = tuple(sorted(range(size), key=lambda _: rng.random()))
                found.append(self.forward(layout, free=True, reach=reach))
                found.append(self.backward(found[-1].end, reach=reach))
                found.append(self.forward(found[-1].start, free=True, reach=reach))
        distinct = {tuple(route.steps): route for route in found}
        return sorted(distinct.values(), key=lambda route: route.cost)

    def gates(self, route: Route) -> list[Gate]:
        """Returns the gates of a route."""
        routed = []
        for number, wires in route.steps:
            if number is None:
                routed.append(Gate(wires, SWAP))
            else:
                pair, run = self._runs[number]
                routed += relabelled(run, dict(zip(pair, wires, strict=True)))
        return routed + relabelled(self._last, route.end)

    def _swaps(self, layout: Layout, goal: Layout) -> GatesAndSwaps:
        """Returns swaps from one layout to another. They fill the outermost wires first."""
        steps: GatesAndSwaps = []
        left = nx.Graph(self._shape.edges)
        for wire in sorted(left, key=lambda wire: -self._shape.distance[0][wire]):
            path = nx.shortest_path(left, layout[goal.index(wire)], wire)
            for swap in itertools.pairwise(path):
                steps.append((None, swap))
                layout = swapped(layout, swap)
            left.remove_node(wire)
        return steps

    def _route(self, order: Sequence[int], layout: Layout, free: bool, reach: float) -> Route:
        """Routes greedily, with a swap only when none of the coming runs can go ahead.

        `place` is the current layout, and `unmet` holds the qubits that may still start elsewhere.
        """
        distance, later = self._shape.distance, iter(order)
        start, place, cost = list(layout), list(layout), 0
        unmet = set(range(len(place)) if free else ())
        steps: GatesAndSwaps = []
        # For each wire, the pair of its latest run and the CZ in that.
        latest: dict[int, tuple[set[int], int]] = {}
        waiting: list[int] = []
        while waiting := [*waiting, *itertools.islice(later, _LOOK_AHEAD - len(waiting))]:
            blocked: set[int] = set()
            left: list[int] = []
            for number in waiting:
                a, b = self._runs[number][0]
                if a not in blocked and b not in blocked:
                    for qubit, partner in ((b, a), (a, b)):
                        if qubit in unmet and not left:
                            _start_near(qubit, partner, unmet, distance, place, start)
                    if distance[place[a]][place[b]] == 1:
                        steps.append((number, (place[a], place[b])))
                        run = {place[a], place[b]}, self._counts[number]
                        latest[place[a]] = latest[place[b]] = run
                        unmet -= {a, b}
                        continue
                blocked |= {a, b}
                left.append(number)
            if len(left) == len(waiting):
                ahead = [self._runs[number][0] for number in left]
                price, swap = self._best_swap(place, ahead, latest, reach)
                steps.append((None, swap))
                place, cost = list(swapped(place, swap)), cost + price
                latest[swap[0]] = latest[swap[1]] = set(swap), 3
            waiting = left
        return Route(cost, tuple(start), tuple(place), steps)

    def _best_swap(
        self,
        place: list[int],
        ahead: Sequence[tuple[int, ...]],
        latest: dict[int, tuple[set[int], int]],
        reach: float,
    ) -> tuple[int, tuple[int, int]]:
        """Returns the price in CZ and the wires of the best swap that brings `ahead[0]` closer."""
        distance, options = self._shape.distance, []
        ends = [place[qubit] for qubit in ahead[0]]
        for wire, goal in (ends, ends[::-1]):
            for step in self._shape.neighbours[wire]:
                if distance[step][goal] < distance[wire][goal]:
                    merges = wire in latest and latest[wire] is latest.get(step)
                    price = SWAP_PRICES[latest[wire][1] if merges else 0]
                    then, far = swapped(place, (wire, step)), 0.0
                    for a, b in reversed(ahead):
                        far = reach * far + distance[then[a]][then[b]]
                    options.append((price + 3 * far, price, (wire, step)))
        return min(options)[1:]


def _start_near(
    qubit: int, partner: int, unmet: set[int], distance: list[list[int]], *layouts: list[int]
) -> None:
    """Exchanges `qubit` in each layout with the `unmet` qubit that is nearest to `partner`.

    Unmet qubits have had no gate yet, so they can start on each other's wires at no cost.
    """
    place = layouts[0]
    away = distance[place[partner]]
    nearest = min(unmet - {partner}, key=lambda other: (away[place[other]], other != qubit, other))
    for layout in layouts:
        layout[qubit], layout[nearest] = layout[nearest], layout[qubit]
