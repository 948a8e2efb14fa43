"""Exact routing for a few qubits, by dynamic programming over all their layouts.

`routing` uses this for small circuits. A wire is the index of a physical qubit, and a layout gives
the wire of each logical qubit. A run is a stretch of gates on one pair of qubits, which must be on
coupled wires. A route keeps the runs in order, and puts swaps between them. Its cost is the number
of CZ that the swaps add.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse.csgraph

Layout = tuple[int, ...]
"""The wire that holds each qubit."""

GatesAndSwaps = list[tuple[int | None, tuple[int, int]]]
"""A route's steps. Each is the index of a run, or None for a swap, and its two wires."""

SWAP_PRICES = (3, 1, 1, 0)
"""The CZ that a swap adds when it merges with a run of 0, 1, 2 or 3 CZ on the same pair.

A CZ and a swap together take two CZ, and no two-qubit unitary takes more than three.
"""


def swapped(layout: Sequence[int], swap: tuple[int, int]) -> Layout:
    """Returns the layout after a swap of two wires."""
    a, b = swap
    return tuple([b if wire == a else a if wire == b else wire for wire in layout])


class _Layouts:
    def __init__(self, size: int, edges: tuple[tuple[int, int], ...]) -> None:
        self.all = list(itertools.permutations(range(size)))
        self.number = {layout: rank for rank, layout in enumerate(self.all)}
        linked = np.zeros((len(self.all),) * 2)
        # For two qubits: each layout with the two exchanged, or −1 where they are not coupled.
        self.exchanged = np.full((size, size, len(self.all)), -1)
        for (rank, layout), edge in itertools.product(enumerate(self.all), edges):
            other, (a, b) = self.number[swapped(layout, edge)], map(layout.index, edge)
            linked[rank, other] = SWAP_PRICES[0]
            self.exchanged[a, b, rank] = self.exchanged[b, a, rank] = other
        self.price, self._before = scipy.sparse.csgraph.shortest_path(
            linked, return_predecessors=True
        )

    def swaps_back(self, source: int, goal: int) -> GatesAndSwaps:
        steps: GatesAndSwaps = []
        while goal != source:
            now, goal = self.all[goal], self._before[source, goal]
            a, b = (wire for wire, old in zip(now, self.all[goal], strict=True) if wire != old)
            steps.append((None, (a, b)))
        return steps


_layouts = functools.lru_cache(maxsize=64)(_Layouts)


def cheapest(
    size: int,
    edges: tuple[tuple[int, int], ...],
    runs: Sequence[tuple[tuple[int, ...], int]],
    end: Layout | None,
    start: Layout | None = None,
) -> Iterator[tuple[int, Layout, Layout, GatesAndSwaps]]:
    """Yields the cost, start, end and steps of the best route to each end, the cheapest first.

    Args:
        size: The number of wires.
        edges: Their couplers.
        runs: The two qubits of each run, and its number of CZ, capped at 3.
        end: The one layout to end in, or None for all.
        start: The one layout to start from, or None for any.
    """
    layouts = _layouts(size, edges)
    cost, history = np.zeros(len(layouts.all)), []
    if start is not None:
        cost[np.arange(len(cost)) != layouts.number[start]] = np.inf
    for pair, count in runs:
        exchanged, moved = layouts.exchanged[pair], cost[:, None] + layouts.price
        cost = np.where(exchanged >= 0, moved.min(axis=0), np.inf)
        merged = np.where(exchanged >= 0, cost[exchanged] + SWAP_PRICES[count], np.inf)
        history.append((moved.argmin(axis=0), merged < cost))
        cost = np.minimum(cost, merged)
    if end is not None:
        cost = cost + layouts.price[layouts.number[end]]
    for last in np.argsort(cost, kind="stable")[: 1 if end else np.isfinite(cost).sum()].tolist():
        now, goal = last, layouts.number[end] if end else last
        steps = layouts.swaps_back(last, goal)
        for number in reversed(range(len(runs))):
            (a, b), (sources, merges) = runs[number][0], history[number]
            if merges[now]:
                now = layouts.exchanged[a, b, now]
                steps.append((None, (layouts.all[now][a], layouts.all[now][b])))
            steps.append((number, (layouts.all[now][a], layouts.all[now][b])))
            steps += layouts.swaps_back(sources[now], now)
            now = sources[now]
        yield int(cost[last]), layouts.all[now], layouts.all[goal], steps[::-1]
