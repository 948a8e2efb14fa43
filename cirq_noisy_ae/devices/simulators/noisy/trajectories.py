"""Shots as trajectories of a state vector on qsim, for registers too large for a density matrix.

This is the quantum-jump method. Whatever the state, a channel applies its likeliest Kraus operator
with at least some known chance. A shot "departs" at a channel with the remaining chance, and only
there does its Kraus operator depend on the state. The departures are drawn first. All shots with
none share one run, and each other shot starts from that run's state at its first departure. The
samples follow the density matrix's distribution exactly.
"""

import collections
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_noisy_ae.circuits.matrices import Step
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.simulators.noisy.channels import Channel, NoisyCircuit, Segment
from cirq_noisy_ae.devices.simulators.qsim_program import QsimProgram

# A piece with a departure is translated again, and each piece costs a copy of the state.
_PIECE_GATES = 24
_SHOTS_AT_ONCE = 2**20
# Keeps −log of a chance finite.
_LEAST_CHANCE = 1e-15


class _Branches(NamedTuple):
    """What a channel or a gate may do to one shot.

    Attributes:
        usual: What it does unless the shot departs there. None if that is nothing.
        hazard: −log of the chance that a shot does not depart there.
        steps: Each of its Kraus operators.
        effects: For each, E such that ⟨E⟩ weighs that branch in a shot that departs.
        weights: Those weights, if they are the same for every state.
    """

    usual: Step | None
    hazard: float = 0.0
    steps: Sequence[Step] = ()
    effects: np.ndarray = np.zeros(0)
    weights: np.ndarray | None = None


@functools.lru_cache(maxsize=4096)
def _branches(item: Channel | Step) -> _Branches:
    if isinstance(item, Step):
        return _Branches(item)
    if item.unitary:
        return _Branches(Step.fixed(item.wires, item.kraus[0]))
    kraus = item.kraus[item.kraus.any(axis=(1, 2))]
    effects, one = kraus.conj().mT @ kraus, np.eye(kraus.shape[1])
    spectra = np.linalg.eigvalsh(effects)
    usual = spectra[:, 0].argmax()
    sure = float(np.clip(spectra[usual, 0], _LEAST_CHANCE, 1 - _LEAST_CHANCE))
    effects[usual] -= sure * one
    kraus = kraus / np.sqrt(spectra[:, -1:, None])
    steps = [Step.fixed(item.wires, each) for each in kraus]
    mixture = np.allclose(spectra[:, 0], spectra[:, -1], rtol=1e-9, atol=0)
    idle = np.allclose(kraus[usual], one, rtol=0, atol=1e-12)
    weights = effects[:, 0, 0].real if mixture else None
    return _Branches(None if idle else steps[usual], -math.log(sure), steps, effects, weights)


class _Piece:
    """A few gates, with the channels among them."""

    def __init__(self, branches: list[_Branches], size: int) -> None:
        self._branches, self._size = branches, size
        self.hazards = np.cumsum([each.hazard for each in branches])
        self.gates = sum(each.usual is not None for each in branches)

    @functools.cached_property
    def usual(self) -> QsimProgram:
        """What a shot that departs nowhere in it does."""
        return QsimProgram([each.usual for each in self._branches if each.usual], {}, self._size)

    def run(self, state: np.ndarray, marks: list[float], rng: np.random.Generator) -> np.ndarray:
        """Returns the state after it, for a shot that departs where the hazard passes `marks`."""
        if not marks:
            return self.usual.run(state)
        departures, steps = set(self.hazards.searchsorted(marks).tolist()), []
        for index, each in enumerate(self._branches):
            if index not in departures:
                steps += [each.usual] if each.usual else []
                continue
            weights = each.weights
            if weights is None:
                state, steps = QsimProgram(steps, {}, self._size).run(state), []
                state = state / np.linalg.norm(state)
                weights = self._expectations(each, state)
            steps.append(each.steps[_pick(weights.clip(min=0) + 1e-300, 1, rng)[0]])
        return QsimProgram(steps, {}, self._size).run(state)

    def _expectations(self, branches: _Branches, state: np.ndarray) -> np.ndarray:
        wires = branches.steps[0].targets
        rows = np.moveaxis(state.reshape((2,) * self._size), wires, range(len(wires)))
        rows = rows.reshape(2 ** len(wires), -1)
        return np.einsum("kij,ji", branches.effects, rows @ rows.conj().T).real


def _pieces(segment: Segment, size: int) -> list[_Piece]:
    if (key := ("pieces", size)) not in segment.programs:
        groups: list[list[_Branches]] = [[]]
        gates = 0
        for each in map(_branches, segment.items):
            if each.usual and (gates := gates + 1) % _PIECE_GATES == 0:
                groups.append([])
            groups[-1].append(each)
        segment.programs[key] = [_Piece(group, size) for group in groups if group]
    return segment.programs[key]


def gates_run(circuit: NoisyCircuit, shots: int) -> float:
    """Returns how many gates so many shots are expected to take in all."""
    hazard = gates = 0.0
    for piece in _all_pieces(circuit):
        hazard += piece.hazards[-1]
        gates += piece.gates * (1 - shots * math.expm1(-hazard))
    return gates


def sample(
    circuit: NoisyCircuit, shots: int, rng: np.random.Generator, step: Callable[[float], None]
) -> Histogram:
    """Returns the counts of `shots`, and calls `step` with each share of them that is done."""
    counts: collections.Counter[int] = collections.Counter()
    for done in range(0, shots, _SHOTS_AT_ONCE):
        for state, count in _final_states(circuit, min(_SHOTS_AT_ONCE, shots - done), rng):
            chances = circuit.measurement.chances(np.abs(state) ** 2)
            counts.update(_pick(chances, count, rng).tolist())
            step(count / shots)
    return dict(counts)


def _all_pieces(circuit: NoisyCircuit) -> list[_Piece]:
    return [piece for each in circuit.segments for piece in _pieces(each, circuit.size)]


def _final_states(
    circuit: NoisyCircuit, shots: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, int]]:
    """Yields final states, each with its number of shots. Departures are a Poisson process."""
    pieces = _all_pieces(circuit)
    shared = np.zeros(2**circuit.size, dtype=np.complex64)
    shared[0] = 1
    for index, piece in enumerate(pieces):
        chance = -math.expm1(-piece.hazards[-1])
        firsts = -np.log1p(-chance * rng.random(rng.binomial(shots, chance)))
        for mark in firsts.tolist():
            state = shared
            for later in pieces[index:]:
                marks = []
                while mark < later.hazards[-1]:
                    marks.append(mark)
                    mark += rng.exponential()
                state, mark = later.run(state, marks, rng), mark - later.hazards[-1]
            yield state, 1
        if not (shots := shots - len(firsts)):
            return
        shared = piece.usual.run(shared)
    yield shared, shots


def _pick(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    sums = weights.cumsum()
    return sums[:-1].searchsorted(rng.random(count) * sums[-1], side="right")
