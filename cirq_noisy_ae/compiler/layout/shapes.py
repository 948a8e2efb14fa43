"""A processor's coupling graph: its best connected sets of qubits, and where a circuit fits on it.

`placement` routes a circuit on a few of those sets, and then moves it to the best qubits. A shape
is the coupling graph of a set, with its qubits renumbered from 0 as wires. A place for a shape is a
physical qubit for each wire, such that every edge is on a coupler (a subgraph embedding).
"""

import functools
import itertools
from collections import Counter
from collections.abc import Collection, Sequence

import networkx as nx
import numpy as np

from cirq_noisy_ae.compiler.layout.routing import Shape

Edges = tuple[tuple[int, int], ...]

# The beam widths: sets in all, sets with the same degree sequence, and places.
_SETS, _SETS_OF_A_KIND, _MOST_PLACES = 40, 8, 2000
# The best place for a circuit has errors near this quantile of the whole processor's.
_GOOD_SHARE = 0.3


class Chip:
    """A processor's qubits, numbered from 0, with their couplers and errors.

    Args:
        graph: The couplers.
        pair: The error of a CZ on each pair.
        idle: The error of each qubit that waits for one layer of CZ gates.
        anywhere: Whether a circuit will move to its best place after it is routed. If so, `idle`
            and `busy` are uniform, at the errors of good qubits.

    Attributes:
        pair: As it was given.
        neighbours: The qubits that each is coupled to.
        idle: The idle error of each qubit, as the search for a circuit should assume it.
        busy: The error of a CZ on each pair, less the idle errors of its two qubits. It is at least
            a quarter of the CZ's error, so that no gate is free.
        nearest: For each qubit, the least `busy` of its couplers.
        places: Returns the best places for a shape's size and edges, as rows of qubits.
    """

    def __init__(
        self, graph: nx.Graph, pair: np.ndarray, idle: np.ndarray, *, anywhere: bool
    ) -> None:
        self._graph, self.pair = nx.convert_node_labels_to_integers(graph), pair
        self._coupled = nx.to_numpy_array(self._graph, weight=None).astype(bool)
        self.neighbours = [sorted(self._graph[qubit]) for qubit in self._graph]
        self._idle = idle
        if anywhere and self._coupled.any():
            pair = np.full_like(pair, np.quantile(pair[self._coupled], _GOOD_SHARE))
            idle = np.full_like(idle, np.quantile(idle, _GOOD_SHARE))
        self.idle: list[float] = idle.tolist()
        self.busy: list[list[float]] = np.maximum(pair - idle - idle[:, None], pair / 4).tolist()
        self.nearest = [
            min((row[other] for other in others), default=0.0)
            for row, others in zip(self.busy, self.neighbours, strict=True)
        ]
        self.places = functools.cache(self._places)

    @property
    def room(self) -> int:
        """The most qubits that are connected."""
        return max(map(len, nx.connected_components(self._graph)), default=0)

    def shape(self, members: Sequence[int]) -> Shape:
        """Returns the shape whose wires are these qubits."""
        pairs = itertools.combinations(range(len(members)), 2)
        return Shape(
            len(members), [(a, b) for a, b in pairs if self._coupled[members[a], members[b]]]
        )

    def distances(self, source: int, through: Collection[int]) -> dict[int, int]:
        """Returns how many couplers lie between `source` and each qubit, by way of `through`."""
        found, queue = {source: 0}, [source]
        for qubit in queue:
            for other in self.neighbours[qubit]:
                if other in through and other not in found:
                    found[other] = found[qubit] + 1
                    queue.append(other)
        return found

    def connected_sets(self, size: int, start: Sequence[int] = ()) -> list[tuple[int, ...]]:
        """Returns sets with good and many couplers, best first, one for each degree sequence.

        They grow one qubit at a time, from `start` or from anywhere.
        """
        error, neighbours = self.pair.tolist(), [set(each) for each in self.neighbours]

        def badness(members: tuple[int, ...]) -> tuple[float, tuple[int, ...]]:
            # In proportion to the couplers' mean error over their number.
            own = [error[a][b] for a in members for b in neighbours[a].intersection(members)]
            return round(sum(own) / len(own) ** 2, 12), members

        def kind(members: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(sorted(len(neighbours[qubit].intersection(members)) for qubit in members))

        parts = (part for part in nx.connected_components(self._graph) if len(part) >= size)
        sets: list[tuple[int, ...]] = sorted((qubit,) for part in parts for qubit in part)
        sets = [tuple(start)] if start else sets
        for _ in range(size - len(sets[0])):
            grown = {
                tuple(sorted((*members, new)))
                for members in sets
                for new in set().union(*(neighbours[qubit] for qubit in members)) - set(members)
            }
            sets = []
            seen: Counter[tuple[int, ...]] = Counter()
            for members in sorted(grown, key=badness):
                seen[own := kind(members)] += 1
                sets += [members] * (seen[own] <= _SETS_OF_A_KIND)
                if len(sets) == _SETS:
                    break
        first = {kind(members): members for members in reversed(sets)}
        return [members for members in sets if first[kind(members)] == members]

    def _places(self, size: int, edges: Edges) -> np.ndarray:
        linked = np.zeros((size, size), dtype=bool)
        for a, b in edges:
            linked[a, b] = linked[b, a] = True
        order, rows = [int(linked.sum(axis=0).argmax())], np.arange(len(self.idle))[:, None]
        errors = self._idle
        while len(order) < size:
            # The wire with the most couplers to those that are placed leaves the fewest choices.
            ties = linked[order].sum(axis=0)
            ties[order] = -1
            wire = int(ties.argmax())
            anchors = rows[:, linked[wire, order]]
            fits = self._coupled[anchors].all(axis=1)
            np.put_along_axis(fits, rows, False, axis=1)
            row, qubit = np.nonzero(fits)
            errors = errors[row] + self.pair[anchors[row], qubit[:, None]].sum(axis=1)
            kept = np.argsort(errors.round(12), kind="stable")[:_MOST_PLACES]
            order.append(wire)
            rows, errors = np.column_stack([rows[row[kept]], qubit[kept]]), errors[kept]
        return rows[:, np.argsort(order)]
