"""Choosing the qubits, the routing and the native gate with the least predicted error.

This is the compiler's outer search. It takes each division of A and each of a few connected sets of
qubits, asks for their arrangements, and scores those wherever they fit on the processor.

- A division splits A into a part in every iteration, and an end that runs once. In a merged
  division, the gates that write the flag are in that end, and the oracle takes over their work.
- An arrangement is A and G, routed on wires: qubits numbered from 0. Their couplers are its shape.
- The chip is the processor, with its qubits numbered. A place is one such number.
- A spare qubit is an ancilla that starts and ends in |0⟩.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.compiler.gates.endings import Division, Ending, divisions
from cirq_noisy_ae.compiler.gates.synthesis import two_wire_count
from cirq_noisy_ae.compiler.layout.arrangements import Arrangement, arrangements
from cirq_noisy_ae.compiler.layout.candidates import Choice
from cirq_noisy_ae.compiler.layout.completion import completed
from cirq_noisy_ae.compiler.layout.reflections import SPARE_MARGIN
from cirq_noisy_ae.compiler.layout.routing import Shape
from cirq_noisy_ae.compiler.layout.shapes import Chip
from cirq_noisy_ae.compiler.targets.calibration import Errors
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems.problem import Problem

# How many shapes to try. With no ancilla, a large S_0 is slow to route, so it gets only the first
# few, which tend to have the most couplers.
_MOST_SHAPES, _MOST_DENSE_SHAPES = 8, 2
# How many of the best shapes with up to one ancilla are tried again with more.
_MOST_WIDENED = 2
# If a quick try with no ancilla is this close to the best in log variance, it gets a full search.
_CLOSE = 0.06
# The extra weight of a gate's coherent error. Twirled, it adds variance between the twirls.
# Untwirled, it adds up over the iterations and shifts θ.
_COHERENT_TWIRLED, _COHERENT_UNTWIRLED = 1.0, 10.0
# Only some readouts measure the register, so its readout errors count for less than the flag's.
_REGISTER_READOUT = 0.25
# An ancilla that reads 1 heralds an error. The score credits that with this much log variance.
_SPOILED_GAIN = 0.15
# Swaps can outweigh what a merged division saves, so the undivided A is routed too for comparison.
# That is skipped if merging leaves less than this share of the CZ.
_CLEAR_SAVING = 0.7
# Added to each CZ's error, so that the fewest gates still win if the calibration has no errors.
_TIE = 1e-5

# Each native gate's errors, with the cost of a CZ on each pair once coherent errors are weighed in.
_Weighed = Sequence[tuple[Errors, np.ndarray]]


class Placement(NamedTuple):
    """A problem on a processor.

    Attributes:
        arrangement: The gates.
        division: Which part of A is in the iterations.
        shape: The couplers among the wires.
        places: For each wire, its qubit's number in `errors`.
        errors: The errors of the native gate that was chosen.
    """

    arrangement: Arrangement
    division: Division
    shape: Shape
    places: np.ndarray
    errors: Errors


class _Option(NamedTuple):
    score: float
    trial: int
    arrangement: Arrangement
    places: np.ndarray
    errors: Errors


def place(
    problem: Problem,
    choice: Choice,
    graph: nx.Graph,
    options: Sequence[Errors],
    twirled: bool,
    ending: Ending,
) -> Placement:
    """Returns the placement that promises the least variance of θ for each query.

    That variance goes as ε/C². Here ε is the error of one iteration. C is the contrast: the share
    of the signal that survives the first A and the readout.

    Args:
        problem: The problem.
        choice: What it may be placed on.
        graph: The couplers among those qubits.
        options: The errors on `graph` of each native gate to choose from.
        twirled: Whether the circuits will be twirled.
        ending: What may be done with the end of A.
    """
    size, weight = len(problem.qubits), _COHERENT_TWIRLED if twirled else _COHERENT_UNTWIRLED
    pairs = [errors.pair + weight * errors.coherent + _TIE for errors in options]
    weighed = [
        (errors, np.minimum(pair, pair.T)) for errors, pair in zip(options, pairs, strict=True)
    ]
    chip = _chip(graph, weighed, choice.in_order)
    named = list(graph)[:size] if choice.in_order else list(graph)
    if max(map(len, nx.connected_components(graph.subgraph(named))), default=0) < size:
        raise InputError(
            f"The problem needs {size} connected qubits, and there are not that many among "
            + (f"the target's {len(named)}." if len(named) > 12 else f"{named}.")
        )
    spare = min(choice.spare, chip.room - size)
    operations = list(problem.experiments.prepare.all_operations())
    whole, merged = divisions(operations, problem.qubits, spare > 0, ending)
    found = merged and _merged(merged, problem.qubits, graph, chip, spare, weighed, choice.in_order)
    # An iteration on fewer qubits changes what a fit assumes. That choice must not turn on the
    # routing, which follows the calibration, or a run could not resume under a new one.
    if found and (
        len(found.division.reflected) < size
        or found.division.gates(spare > 0) < _CLEAR_SAVING * whole.gates(spare > 0)
    ):
        return found
    start = list(range(size)) if choice.in_order else []
    best = _search(whole, chip, start, spare, weighed, defer=ending is not Ending.KEPT)[0]
    if found and _gates(found.arrangement) < _gates(best.arrangement):
        return found
    shape = chip.shape(best.places.tolist())
    return Placement(best.arrangement, whole, shape, best.places, best.errors)


def _merged(
    division: Division,
    qubits: Sequence[cirq.Qid],
    graph: nx.Graph,
    chip: Chip,
    spare: int,
    weighed: _Weighed,
    in_order: bool,
) -> Placement | None:
    """Places the iteration first and the other qubits beside it, or returns None if it cannot."""
    own, start = chip, []
    if in_order:
        named, start = list(graph)[: len(qubits)], list(map(qubits.index, division.reflected))
        if not nx.is_connected(graph.subgraph(named[place] for place in start)):
            return None
        # The iteration may not use the places of the problem's qubits that are in no iteration.
        taken = [qubit for place, qubit in enumerate(named) if place not in start]
        own = _chip(nx.restricted_view(graph, (), list(graph.edges(taken))), weighed, in_order)
    for _, _, core, places, errors in _search(division, own, start, spare, weighed, defer=False):
        core = attrs.evolve(core, home=tuple(places.tolist()))
        if found := completed(core, division, qubits, chip, errors.readout, in_order):
            return Placement(found, division, chip.shape(found.home), np.array(found.home), errors)
    return None


def _gates(arrangement: Arrangement) -> int:
    return two_wire_count(arrangement.iteration)


def _chip(graph: nx.Graph, weighed: _Weighed, in_order: bool) -> Chip:
    pair = np.min([pair for _, pair in weighed], axis=0)
    idle = np.min([errors.idle for errors, _ in weighed], axis=0)
    return Chip(graph, pair, idle, anywhere=not in_order)


def _search(
    division: Division, chip: Chip, start: Sequence[int], spare: int, weighed: _Weighed, defer: bool
) -> list[_Option]:
    """Returns arrangements of the iteration at their best places, the best first.

    Args:
        division: What is in the iteration.
        chip: The processor.
        start: The places of the qubits that S_0 acts on, in order, or none to leave them free.
        spare: The most spare qubits.
        weighed: The errors of each native gate to choose from.
        defer: Whether gates that the flag does not depend on wait until the last iteration.
    """
    size, oracle = len(division.reflected), division.oracle
    most = _MOST_SHAPES if spare or size <= 5 else _MOST_DENSE_SHAPES
    trials = []
    for a in division.ways:
        own = size + any(size in gate.wires for gate in (*a, *oracle.gates))
        trials += [(a, home) for home in chip.connected_sets(own, start)[:most]]

    def scored(numbers: Sequence[int], cap: int) -> Iterator[_Option]:
        for done, number in enumerate(numbers):
            progress.report("Compiling", done, len(numbers))
            a, home = trials[number]
            more = size + cap - len(home)
            for each in arrangements(a, oracle, size, chip, home, more, bool(start), defer):
                places = np.array([each.home])
                if not start:
                    places = np.concatenate([places, chip.places(len(each.home), each.couplers)])
                for errors, pair in weighed:
                    score = _score(each, division, places, errors, pair)
                    yield _Option(score.min(), number, each, places[score.argmin()], errors)
        progress.report("Compiling", len(numbers), len(numbers))

    # The search is heuristic, so allowing more ancillas can give a worse result. Search with at
    # most one first, and let the searches with more and with none only add options.
    by_score = operator.attrgetter("score")
    found = sorted(scored(range(len(trials)), min(spare, 1)), key=by_score)
    bare = [each.score for each in found if len(each.places) == size]
    if spare > 1:
        leading = list(dict.fromkeys(each.trial for each in found))[:_MOST_WIDENED]
        found += scored(leading, spare)
    if spare and bare and bare[0] < found[0].score + _CLOSE:
        found += scored([k for k, (_, home) in enumerate(trials) if len(home) == size], 0)
    return sorted(found, key=by_score)


def _score(
    arrangement: Arrangement,
    division: Division,
    places: np.ndarray,
    errors: Errors,
    pair: np.ndarray,
) -> np.ndarray:
    """Returns the log variance of θ, up to a constant, for each row of `places`.

    It is ln ε + 2L, for an iteration's error ε and a contrast exp(−L), with terms for the ancillas.
    """
    (prepare, iteration), size = arrangement.layered, len(division.reflected)
    readout, spare = errors.readout[places], len(arrangement.home) - size
    lost = errors.of(prepare, places, pair)
    lost += _lost_in_readout(division, readout[:, arrangement.preparation.end[:size]])
    lost += _REGISTER_READOUT * readout.sum(axis=1)
    score = np.log(errors.of(iteration, places, pair) + _TIE) + 2 * lost
    # Rounding keeps ties from being broken differently on another machine.
    return (score + SPARE_MARGIN * spare - _SPOILED_GAIN * bool(spare)).round(9)


def _lost_in_readout(division: Division, readout: np.ndarray) -> np.ndarray:
    """Returns the contrast that a flag readout loses, for rows of its qubits' readout errors.

    The loss is the chance to read a good state as bad, plus that to read a bad one as good. For a
    flag, that is its own readout error r. A pattern readout measures several qubits in its place,
    and loses Σ r_i·I_i / (4g(1 − g)) on average over the states. Here g is the share of good
    states, and I_i is the share of states in which flipping bit i exchanges good and bad.
    """
    if (pattern := division.pattern) is None:
        return readout[:, -1]
    share = division.good_fraction
    return readout[:, pattern.places] @ pattern.influences / (4 * share * (1 - share))
