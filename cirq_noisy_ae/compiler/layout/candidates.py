"""The first step of placement: which physical qubits a problem may use, and how many ancillas.

The target is the `cirq.Device` or gateset to compile for. A spare qubit is an ancilla beyond the
problem's own qubits. `placement` then searches within the `Choice` made here.
"""

import itertools
from collections.abc import Iterable, Sequence, Set
from typing import Any, NamedTuple

import cirq
import networkx as nx

from cirq_noisy_ae.errors import InputError

# Up to this many qubits an ancilla saves a few gates at best, so it is used only if `spare` is set.
_MOST_WITHOUT_SPARE = 4


class Choice(NamedTuple):
    """What one problem may be placed on.

    Attributes:
        qubits: The qubits to choose from.
        in_order: Whether the problem's qubits must end up on the first of them, in order.
        spare: The most qubits to use beyond the problem's.
    """

    qubits: tuple[cirq.Qid, ...]
    in_order: bool
    spare: int


class Candidates:
    """A target's qubits, and what the user asked of them.

    Args:
        graph: The target's couplers, or None if it lists no qubits, as for a gateset.
        measured: The qubits that a calibration covers, if there is one.
        qubits: The user's qubits. A list with one for each of the problem's fixes the map. A set or
            a longer list is a pool to choose from.
        spare: The user's cap on spare qubits.

    Attributes:
        named: The user's qubits, checked and in a fixed order.
    """

    def __init__(
        self,
        graph: nx.Graph | None,
        measured: Iterable[cirq.Qid] | None,
        qubits: Iterable[cirq.Qid] | None,
        spare: int | None,
    ) -> None:
        self._graph, self._spare, self._ordered = graph, spare, not isinstance(qubits, Set)
        self._calibrated = measured is not None
        self._offered = tuple(graph if graph is not None else measured or ())
        self.named = None if qubits is None else _named(qubits, graph)

    def choice(self, source: tuple[cirq.Qid, ...]) -> Choice:
        """Returns what the problem with these qubits may be placed on."""
        size = len(source)
        qubits, in_order = self._own(source)
        if self._spare is not None:
            spare = min(self._spare, size)
        elif size <= _MOST_WITHOUT_SPARE or (in_order and (self.named or not self._offered)):
            spare = 0
        else:
            spare = size
        if in_order and spare:
            qubits += self._beside(qubits, spare)
        return Choice(qubits, in_order, spare)

    def couplers(self, qubits: Sequence[Any]) -> nx.Graph:
        """Returns the couplers among `qubits`. A gateset couples all but distant grid qubits."""
        graph = nx.empty_graph(qubits)
        graph.add_edges_from(
            pair for pair in itertools.combinations(qubits, 2) if self._coupled(*pair)
        )
        return graph

    def _coupled(self, a: cirq.Qid, b: cirq.Qid) -> bool:
        if self._graph is not None:
            return self._graph.has_edge(a, b)
        return not isinstance(a, cirq.GridQubit) or a.is_adjacent(b)

    def _own(self, source: tuple[cirq.Qid, ...]) -> tuple[tuple[cirq.Qid, ...], bool]:
        """Returns the qubits to choose from, and whether they stand for `source` in order."""
        graph, size = self._graph, len(source)
        if self.named is not None:
            if len(self.named) < size:
                raise InputError(
                    f"qubits names {len(self.named)} qubits, and the problem has {size}."
                )
            return self.named, self._ordered and len(self.named) == size
        # A problem that is written on a patch of the grid has named its qubits itself.
        on_grid = all(isinstance(qubit, cirq.GridQubit) for qubit in source)
        present = graph is None or all(qubit in graph for qubit in source)
        if on_grid and present and nx.is_connected(self.couplers(source)):
            return source, True
        if not self._offered:
            on_line = all(isinstance(qubit, cirq.LineQubit) for qubit in source)
            return source if on_line else tuple(cirq.LineQubit.range(size)), True
        if not self._calibrated and nx.density(graph) == 1 and len(self._offered) >= size:
            return source if present else self._offered[:size], True
        return self._offered, False

    def _beside(self, own: tuple[Any, ...], spare: int) -> tuple[cirq.Qid, ...]:
        """Returns the free qubits that are coupled to `own`. A gateset has any number."""
        others: Iterable[cirq.Qid] = self._offered
        if not others and all(isinstance(qubit, cirq.GridQubit) for qubit in own):
            around = {other for qubit in own for other in qubit.neighbors()}
            others = sorted(other for other in around if min(other.row, other.col) >= 0)
        elif not others:
            line = (qubit for qubit in cirq.LineQubit.range(len(own) + spare) if qubit not in own)
            others = itertools.islice(line, spare)
        free = (qubit for qubit in others if qubit not in own)
        return tuple(qubit for qubit in free if any(self._coupled(each, qubit) for each in own))


def _named(qubits: Any, graph: nx.Graph | None) -> tuple[cirq.Qid, ...]:
    named = tuple(qubits) if isinstance(qubits, Iterable) else ()
    if not named or not all(isinstance(q, cirq.Qid) and q.dimension == 2 for q in named):
        raise InputError(
            f"qubits must be a list of Cirq qubits, such as [cirq.GridQubit(4, 5), ...], "
            f"not {qubits!r}."
        )
    if len(set(named)) < len(named):
        raise InputError(f"qubits names a qubit twice: {list(named)}.")
    if graph is not None and (absent := [qubit for qubit in named if qubit not in graph]):
        raise InputError(
            f"The target has no qubit {absent[0]!r}. Its qubits run from {min(graph)!r} "
            f"to {max(graph)!r}."
        )
    return tuple(sorted(named)) if isinstance(qubits, Set) else named
