"""Choosing the qubits, the layout and the native gate with the least predicted error."""

import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.compiler.gates.lowering import preparations
from cirq_noisy_ae.compiler.gates.oracles import Ending
from cirq_noisy_ae.compiler.layout.arrangements import Arrangement, arrangements
from cirq_noisy_ae.compiler.layout.candidates import Choice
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
# A spare qubit that reads 1 marks a spoiled shot, which takes this much or more off the variance.
_SPOILED_GAIN = 0.15
# Under a perfect calibration, the fewest gates still win.
_TIE = 1e-5


class Placement(NamedTuple):
    """An arrangement, the shape of its wires, and for each wire its qubit's number in `errors`."""

    arrangement: Arrangement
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
    pairs = [np.minimum(pair, pair.T) for pair in pairs]
    idle = np.min([each.idle for each in options], axis=0)
    chip = Chip(graph, np.min(pairs, axis=0), idle, anywhere=not choice.in_order)
    named = list(graph)[:size] if choice.in_order else list(graph)
    if max(map(len, nx.connected_components(graph.subgraph(named))), default=0) < size:
        raise InputError(
            f"The problem needs {size} connected qubits, and there are not that many among "
            + (f"the target's {len(named)}." if len(named) > 12 else f"{named}.")
        )
    spare = min(choice.spare, chip.room - size)
    wires = {qubit: wire for wire, qubit in enumerate(problem.qubits)}
    operations = list(problem.experiments.prepare.all_operations())
    most = _MOST_SHAPES if spare or size <= 5 else _MOST_DENSE_SHAPES
    trials = []
    for a in preparations(operations, wires, size if spare else None):
        own = size + any(size in gate.wires for gate in a)
        homes = chip.connected_sets(own, range(size) if choice.in_order else ())
        trials += [(a, home) for home in homes[:most]]

    def scored(numbers: Sequence[int], cap: int) -> Iterator[_Option]:
        for done, number in enumerate(numbers):
            progress.report("Compiling", done, len(numbers))
            a, home = trials[number]
            more, defer = size + cap - len(home), ending is not Ending.KEPT
            for each in arrangements(a, size, chip, home, more, choice.in_order, defer):
                places = np.array([each.home])
                if not choice.in_order:
                    places = np.concatenate([places, chip.places(len(each.home), each.couplers)])
                for errors, pair in zip(options, pairs, strict=True):
                    score = _score(each, size, places, errors, pair)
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
    best = min(found, key=by_score)
    return Placement(best.arrangement, chip.shape(best.places.tolist()), best.places, best.errors)


def _score(
    arrangement: Arrangement, size: int, places: np.ndarray, errors: Errors, pair: np.ndarray
) -> np.ndarray:
    """Returns the logarithm of the variance, up to a constant, for each row of `places`."""
    prepare, iteration = arrangement.layered
    readout, spare = errors.readout[places], len(arrangement.home) - size
    lost = errors.of(prepare, places, pair) + readout[:, arrangement.preparation.end[size - 1]]
    lost += _REGISTER_READOUT * readout.sum(axis=1)
    score = np.log(errors.of(iteration, places, pair) + _TIE) + 2 * lost
    # Rounding keeps ties from being broken differently on another machine.
    return (score + SPARE_MARGIN * spare - _SPOILED_GAIN * bool(spare)).round(9)
