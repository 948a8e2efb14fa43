"""Ways to route A and the Grover operator G on one connected set of physical qubits.

An arrangement is one such way. `placement` scores them, and keeps the best. The chip is the whole
processor, with its qubits numbered. A wire is an index into `home`, the chip's qubits in use. A
layout gives the wire of each logical qubit. A spare qubit is an ancilla that starts in |0⟩.

S_0 is built in one of two ways. With ancillas, a `Gatherer` computes the AND of "this qubit is 0"
onto a few qubits. With none, `on_register` builds it on the reflected qubits alone.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from cirq_noisy_ae.compiler.gates.conditions import written
from cirq_noisy_ae.compiler.gates.endings import deferred
from cirq_noisy_ae.compiler.gates.oracles import Oracle
from cirq_noisy_ae.compiler.gates.synthesis import (
    Gate,
    inverse,
    relabelled,
    simplified,
    two_wire_count,
)
from cirq_noisy_ae.compiler.layers import Layered
from cirq_noisy_ae.compiler.layout import reflections
from cirq_noisy_ae.compiler.layout.layouts import Layout
from cirq_noisy_ae.compiler.layout.routing import Router
from cirq_noisy_ae.compiler.layout.shapes import Chip, Edges

# How many CZ to route, and how many gates to simplify, for each set of qubits. These bound the time
# to compile, so long circuits get fewer tries.
_ROUTING_BUDGET, _MERGING_BUDGET = 4_000, 6_000
_MOST_ROUTES, _MOST_MERGED, _MOST_FINALISTS, _MOST_WALKS = 30, 24, 8, 6
# On n freely placed qubits, the best `_GATHERING_BUDGET` // n routes of A get a beam search for
# S_0. `_BEAM` is its width.
_GATHERING_BUDGET, _BEAM = 18, 6


class Preparation(NamedTuple):
    """A, routed, with CZ as its only two-wire gate.

    G = A S_0 A† S_f depends on A only through A|0⟩, so A may be compiled for that one input. S_0
    treats all qubits alike, so A† undoes A's swaps and G ends in the layout that it began in.

    Attributes:
        gates: The part of A that is in every iteration.
        finish: The rest, which runs once, after the last iteration.
        start: Where the qubits of `gates` are before A, and after A†. If A has an ancilla, it
            comes last.
        between: Where those qubits are between two iterations.
        end: Where the qubits are after `finish`.
        oracle: The oracle S_f, in the layout that `gates` end in.
        no_oracle: The same gates with the oracle turned off.
    """

    gates: list[Gate]
    finish: list[Gate]
    start: Layout
    between: Layout
    end: Layout
    oracle: list[Gate]
    no_oracle: list[Gate]

    @property
    def echo(self) -> list[Gate]:
        """The oracle and then A†: the half iteration that ends an echo readout."""
        return [*self.oracle, *inverse(self.gates)]


@attrs.frozen(eq=False, slots=False)
class Arrangement:
    """A and G, routed. The wires of A come first, and then those of any ancillas that S_0 adds.

    Attributes:
        preparation: A.
        reflection: A·S_0·A†, up to a global phase.
        home: The chip's qubit for each wire, such that all gates are on couplers.
    """

    preparation: Preparation
    reflection: list[Gate]
    home: tuple[int, ...]

    @property
    def iteration(self) -> list[Gate]:
        """G."""
        return [*self.preparation.oracle, *self.reflection]

    @property
    def reference(self) -> list[Gate]:
        """G with its oracle turned off."""
        return [*self.preparation.no_oracle, *self.reflection]

    @functools.cached_property
    def layered(self) -> tuple[Layered, Layered]:
        """A and G in layers."""
        size = len(self.home)
        return Layered.of(self.preparation.gates, size), Layered.of(self.iteration, size)

    @property
    def couplers(self) -> Edges:
        """The pairs of wires that must be coupled. Any basis change can be routed on them."""
        gates = (*self.preparation.gates, *self.preparation.finish, *self.iteration)
        return tuple(sorted({(min(own), max(own)) for own, _ in gates if len(own) == 2}))


def arrangements(
    a: Sequence[Gate],
    oracle: Oracle,
    size: int,
    chip: Chip,
    home: tuple[int, ...],
    spare: int,
    in_order: bool,
    defer: bool,
) -> Iterator[Arrangement]:
    """Yields the most promising arrangements of A.

    Args:
        a: A, simplified.
        oracle: The oracle, on the wires of A.
        size: How many qubits S_0 acts on. A further wire of A or the oracle is an ancilla.
        chip: The processor.
        home: Its qubits for A's wires.
        spare: How many more qubits S_0 may take as ancillas.
        in_order: Whether logical qubit i must end up on `home[i]`.
        defer: Whether gates that the last qubit, the flag, does not depend on wait
            until the last iteration.
    """
    tries = max(1, _MERGING_BUDGET // (2 * len(a) + 2 * two_wire_count(oracle.gates) + 20 * size))
    gathers = size > 3 and len(home) + spare > size
    # A search for a reflection takes longer than many routes of A.
    effort = 3 if gathers and size > 4 else 1
    prepared = _preparations(
        a, oracle, size, chip, home, in_order, defer, min(tries, _MOST_MERGED // effort)
    )

    def arranged(each: Preparation, reflection: list[Gate], added: Sequence[int]) -> Arrangement:
        gates = simplified([*inverse(each.gates), *reflection, *each.gates])
        return Arrangement(each, gates, (*home, *added))

    found = [
        (each, gathered)
        for each in (
            prepared[: 4 if in_order else max(1, _GATHERING_BUDGET // size)] if gathers else ()
        )
        for gathered in _gatherer(each, size, chip, home).search(spare, _BEAM)
    ]
    for each, (_, added, gates) in sorted(found, key=lambda pair: pair[1].error)[: min(tries, 2)]:
        wires = {qubit: wire for wire, qubit in enumerate((*home, *added))}
        yield arranged(each, relabelled(gates, wires), added)
    # From six qubits up, S_0 takes twice the gates with no ancilla, so it is only a fallback.
    if size <= 5 or not found or in_order:
        # If an ancilla is allowed, one quick try is enough. `placement` asks again with `spare` = 0
        # if that try scores well.
        plain = reflections.on_register(chip.shape(home), 1 if gathers else 1 + 120 // size)
        options = itertools.product(prepared[:_MOST_FINALISTS], plain[:_MOST_WALKS])
        for each, reflection in itertools.islice(options, 1 if gathers and size > 4 else tries):
            yield arranged(each, reflection, ())


def _preparations(
    a: Sequence[Gate],
    oracle: Oracle,
    size: int,
    chip: Chip,
    home: tuple[int, ...],
    in_order: bool,
    defer: bool,
    most: int,
) -> list[Preparation]:
    """Returns up to `most` routes of A, with the fewest CZ first."""
    shape = chip.shape(home)
    body, rest = (Router(shape, gates) for gates in (deferred(a, size - 1) if defer else (a, [])))
    last = rest.backward(tuple(range(len(home)))) if in_order else None
    tries = min(
        _MOST_ROUTES,
        1 + _ROUTING_BUDGET // (1 + two_wire_count(a) + size),
    )
    prepared = []
    for route in body.search(tries, last and last.start)[:most]:
        gates = simplified(body.gates(route), from_zero=True, clean=route.start[size:])
        ending = last or rest.forward(route.end)
        finish = simplified(rest.gates(ending))
        frame = written(reflections.routed(shape, oracle.parts, route.end))
        both = (oracle.filled(frame, on) for on in (True, False))
        prepared.append(
            Preparation(gates, finish, route.start, route.end[:size], ending.end, *both)
        )
    return sorted(prepared, key=lambda each: two_wire_count([*each.gates, *each.echo]))


def _gatherer(
    prepared: Preparation, size: int, chip: Chip, home: tuple[int, ...]
) -> reflections.Gatherer:
    """Returns the search for an S_0 that follows A†, which frees some qubits before others."""
    ready = dict.fromkeys(home, 0)
    pairs = [[home[wire] for wire in gate.wires] for gate in prepared.gates if len(gate.wires) == 2]
    for a, b in reversed(pairs):
        ready[a] = ready[b] = 1 + max(ready[a], ready[b])
    live = {home[wire] for wire in prepared.start[:size]}
    return reflections.Gatherer(chip, ready, live, len(pairs))
