"""Computing whether a register is all 0 onto a few qubits, along a processor's couplers.

This is the state of the search in `reflections` for S_0, which needs the AND of "this qubit is 0"
over the register. Part of the way through, that AND equals the AND over fewer qubits, which are
called live. A join writes the OR of two live qubits into a third, the target, in three CZ. The
target is then live in their place. Moving a live qubit to its neighbour takes one CZ or two.

A join needs a target that is 0. An unused ancilla (a spare qubit) always is. A qubit that has been
joined away is 0 whenever certain live qubits are 0, which are called its guards. It can serve as a
target all the same, since if a guard is 1 the AND is false whatever the target holds (a
conditionally clean ancilla: Khattar and Gidney, arXiv:2407.17966). So a join may not consume its
own target's guards.
"""

from collections.abc import Iterator, Mapping

NamedGates = tuple[str, tuple[int, ...]]
"""One step: its name in `COUPLERS`, and its qubits."""

# The CZ gates of each step in order, as pairs of indices into the step's qubits. A copy is one CX,
# a move is two, and a join is a Toffoli up to phases. A join in line includes a swap.
COUPLERS = {
    "copy": [(0, 1)],
    "move": [(0, 1), (0, 1)],
    "join": [(0, 2), (1, 2), (0, 2)],
    "join in line": [(0, 2), (0, 2), (1, 0), (0, 2)],
}


class Gathering:
    """The AND, partly computed. Sets of guards are bit masks.

    It is made with `cost`, the error of a CZ on each pair of qubits.

    Attributes:
        live: The qubits whose AND is still to be taken.
        guards: For each other qubit in use, the live ones whose being 0 implies that it is 0.
        ready: For each qubit in use, the layer after its last gate.
        steps: The gates so far.
        error: The sum of their errors.
    """

    def __init__(self, live: set[int], ready: Mapping[int, int], cost: list[list[float]]) -> None:
        self.live, self.ready, self._cost = live, dict(ready), cost
        self.guards = {qubit: 0 for qubit in ready if qubit not in live}
        self.steps: list[NamedGates] = []
        self.error = 0.0

    def branch(self) -> "Gathering":
        """Returns a copy to go on with."""
        twin = Gathering(set(self.live), {}, self._cost)
        twin.guards, twin.ready = dict(self.guards), dict(self.ready)
        twin.steps, twin.error = list(self.steps), self.error
        return twin

    def take(self, spare: int) -> None:
        """Adds a spare qubit to those in use."""
        self.guards[spare] = self.ready[spare] = 0

    def price(self, qubit: int, neighbour: int) -> float:
        """Returns the error of moving a live qubit to its neighbour."""
        return self._cost[qubit][neighbour] * (2 - self._is_clean(neighbour, qubit))

    def move(self, qubit: int, neighbour: int) -> None:
        """Makes `neighbour` live in place of `qubit`. If it is live already, both stay live."""
        here, there = 1 << qubit, 1 << neighbour
        if neighbour in self.live:
            # The neighbour's bit comes here, and the parity of the two goes there.
            self._run("move", neighbour, qubit)
            for other, mask in self.guards.items():
                if mask & (here | there):
                    self.guards[other] = mask & ~there | here | (there if mask & here else 0)
        elif self._is_clean(neighbour, qubit):
            self._run("copy", qubit, neighbour)
            self._hand_over([qubit], neighbour)
        else:
            self._run("move", qubit, neighbour)
            self.guards[qubit] = self.guards.pop(neighbour)
            self.live ^= {qubit, neighbour}
            self._replace(here, there)

    def join(self, first: int, second: int, target: int) -> None:
        """Joins two live neighbours of `target` into it."""
        first, second = sorted((first, second), key=self.ready.__getitem__)
        self._run("join", first, second, target)
        self._hand_over([first, second], target)

    def join_in_line(self, middle: int, end: int, target: int) -> None:
        """Joins two live qubits that are coupled as `target`, `middle`, `end` in a line.

        `target` and `middle` are swapped first, so the result is on the qubit `middle`.
        """
        self._run("join in line", middle, end, target)
        self.guards[middle] = self.guards.pop(target)
        self.live ^= {middle, target}
        self._replace(1 << middle, 1 << target)
        self._hand_over([target, end], middle)

    def free_for(self, target: int) -> Iterator[int]:
        """Yields the live qubits that may be joined into `target`."""
        guards = self.guards.get(target, 0)
        return (qubit for qubit in self.live if not guards >> qubit & 1)

    def most_guarded(self) -> list[int]:
        """Returns the targets with the most guards, of those that leave two live qubits to join.

        Using those first saves the others for the last joins, which might otherwise find none.
        """
        counts = {qubit: mask.bit_count() for qubit, mask in self.guards.items()}
        most = max((count for count in counts.values() if count <= len(self.live) - 2), default=0)
        return [qubit for qubit, count in counts.items() if count == most]

    def _is_clean(self, qubit: int, given: int) -> bool:
        """Returns whether `qubit` can serve as a target for the live qubit `given`."""
        return qubit in self.guards and not self.guards[qubit] >> given & 1

    def _hand_over(self, sources: list[int], target: int) -> None:
        """Makes `target` live in place of `sources`, which it and its own guards then guard."""
        guards = self.guards.pop(target) | 1 << target
        self.live ^= {*sources, target}
        self._replace(sum(1 << source for source in sources), guards)
        self.guards |= dict.fromkeys(sources, guards)

    def _replace(self, old: int, new: int) -> None:
        for qubit, mask in self.guards.items():
            if mask & old:
                self.guards[qubit] = mask & ~old | new

    def _run(self, name: str, *qubits: int) -> None:
        self.steps.append((name, qubits))
        for first, second in COUPLERS[name]:
            a, b = qubits[first], qubits[second]
            self.error += self._cost[a][b]
            self.ready[a] = self.ready[b] = 1 + max(self.ready[a], self.ready[b])
