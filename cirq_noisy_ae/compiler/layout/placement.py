"""Choosing the qubits, the layout and the native gate with the least predicted error."""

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

# With no spare qubit, a large reflection is slow to route, and the densest shapes suit it best.
_MOST_SHAPES, _MOST_DENSE_SHAPES = 8, 2
# The best shapes with one spare qubit are tried with more.
_MOST_WIDENED = 2
# If a first try with no spare qubit scores this close to the best, it gets its full search.
_CLOSE = 0.06
# A coherent error counts this many times more. Twirled, it also scatters the twirls. Untwirled,
# it adds up over the iterations and shifts θ.
_COHERENT_TWIRLED, _COHERENT_UNTWIRLED = 1.0, 10.0
# Only some readouts measure the register, so its readout errors count for less than the flag's.
_REGISTER_READOUT = 0.25
# A spare qubit that reads 1 heralds an error. Knowing those shots takes this much off the variance.
_SPOILED_GAIN = 0.15
# Swaps can outweigh what merging saves. Below this share of the CZ, A whole is not routed too.
_CLEAR_SAVING = 0.7
# Under a perfect calibration, the fewest gates still win.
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

    That variance goes as the error of one iteration, over the square of the readout's contrast.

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
    if found and found.division.gates(spare > 0) < _CLEAR_SAVING * whole.gates(spare > 0):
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
        # The iteration keeps off the places of the qubits that wait.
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
        start: The places of the reflected qubits in order, or none to leave them free.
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

    # A search with more freedom can end worse, so each adds to the options of that with one spare.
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
    """Returns the logarithm of the variance, up to a constant, for each row of `places`."""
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

    Where a share g of the states is good, a misread weighs 1/(4g(1 − g)) times as much as at 1/2.
    """
    if (pattern := division.pattern) is None:
        return readout[:, -1]
    share = division.good_fraction
    return readout[:, pattern.places] @ pattern.influences / (4 * share * (1 - share))
