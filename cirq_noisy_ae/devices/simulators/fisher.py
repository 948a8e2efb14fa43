"""The Fisher information on θ of one shot, for a problem under a device's own noise.

θ is varied by turning A's output within the plane of its two branches: A becomes W·A, with
W = exp(δ·K) and K = |good⟩⟨bad| − |bad⟩⟨good|. The oracle reverses K, so an iteration G becomes
W·G·W. The density matrix ρ and its derivative ∂ρ = dρ/dδ then go through the circuit together, and
each W adds [K, ρ] to ∂ρ. No finite difference is taken.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import cachetools
import cirq
import numpy as np
import pandas as pd

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.circuits.noise import is_papers
from cirq_noisy_ae.devices.device import Device, checked_device
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.devices.simulators.noisy import density
from cirq_noisy_ae.devices.simulators.noisy.channels import NoisyCircuit, Segment
from cirq_noisy_ae.devices.simulators.planes import Plane, Stages, stages
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.problems.problem import Problem

# A chance, or a sum of two eigenvalues, below this is rounding.
_ZERO = 1e-13
# The work holds about 16 matrices in double precision: 2**3 times what a run's 6 singles take.
_EXTRA_BITS = 3


def information(
    problem: Problem, device: Device | None = None, depths: Iterable[int] = range(30)
) -> pd.DataFrame:
    """Returns the Fisher information on θ of one shot at each depth, with the noise known.

    N shots of a readout with information F give θ a standard error of at least 1/√(N·F). This
    simulates the device's density matrix, so it is for study: no estimator uses it.

    Args:
        problem: The problem, whose probability must be neither 0 nor 1.
        device: One of our simulators, under any noise. The default has none.
        depths: The numbers of iterations.

    Returns:
        A row for each depth. `quantum` is the quantum Fisher information of the state after the
        last iteration, which no readout can exceed. `flag` and `echo` are for those readouts as the
        device runs them, and `echo` is NaN at depth 0. `variational` is for the paper's basis at
        the true θ, with no error in the basis change or in its measurement.

    Raises:
        InputError: The device's noise is not known, or its density matrix does not fit in memory.
    """
    backend = checked_device(problem, device).driver.backend
    asked = checks.depths(depths)
    if not backend.ideal:
        raise InputError(
            "information simulates the device, and the noise behind a sampler is not known. "
            'Describe it, as in Device(noise=GateNoise(...)) or Device.virtual("willow_pink").'
        )
    _check_memory(len(problem.qubits))
    if not is_papers(backend.noise):
        _check_memory(backend.register(problem)[0])
    noisy_gates = isinstance(backend.noise, cirq.NoiseModel)
    evolution, rows = _Evolution(stages(problem, backend), noisy_gates), {}
    for depth in sorted(set(asked)):
        rows[depth] = evolution.row(depth)
        progress.report("Simulating", len(rows), len(set(asked)))
    columns = ["depth", "quantum", "flag", "echo", "variational"]
    return pd.DataFrame([rows[depth] for depth in asked], columns=columns)


def _check_memory(wires: int) -> None:
    if wires > (most := (capacity.most_qubits() - _EXTRA_BITS) // 2):
        raise InputError(
            f"information needs density matrices of {wires} qubits, spare ones included. This "
            f"process may use {capacity.memory() / 2**30:.1f} GiB, which holds those of {most}. "
            "Use fewer qubits. Under Depolarizing, `theory` has the closed form for any number."
        )


class _State(NamedTuple):
    """A density matrix, and its derivative with respect to θ."""

    rho: np.ndarray
    slope: np.ndarray

    def turned(self, plane: Plane, times: int) -> "_State":
        """Returns the state after so many W, which at δ = 0 change only the derivative."""
        if not times:
            return self
        half = plane.generator_times(self.rho)
        return _State(self.rho, self.slope + times * (half + half.conj().T))


class _Evolution:
    """Takes ρ and ∂ρ through one problem's circuits, from the shallowest to the deepest.

    Args:
        source: The circuits.
        noisy_gates: Whether the noise is among an iteration's gates. If it comes after them, the
            second W belongs before it, and noiseless gates let that W pass through to the front.
    """

    def __init__(self, source: Stages, noisy_gates: bool) -> None:
        self._source, self._turns = source, (1, 1) if noisy_gates else (2, 0)
        self._kept: cachetools.LRUCache[tuple[Segment, ...], _State] = cachetools.LRUCache(3)

    def row(self, depth: int) -> tuple[int, float, float, float, float]:
        """Returns the depth, and the information of the state and of each readout."""
        echo = math.nan
        if depth:
            circuit = self._source.circuit(Setting(depth, "echo"))
            state = self._at(circuit, depth - 1).turned(self._source.plane(depth - 1), 1)
            echo = _classical(*_read(circuit, depth, state, lambda bits: bits > 0))
        circuit, plane = self._source.circuit(Setting(depth)), self._source.plane(depth)
        state = self._at(circuit, depth)
        flag = _classical(*_read(circuit, depth + 1, state, self._flag_outcomes))
        return depth, _quantum(state), flag, echo, _variational(state, plane, depth)

    def _flag_outcomes(self, bitstrings: np.ndarray) -> np.ndarray:
        """Returns what a run keeps: the flag's bit, and whether any spare qubit read 1."""
        bits = self._source.as_flag(bitstrings)
        return np.minimum(bits, 2 | bits & 1)

    def _at(self, circuit: NoisyCircuit, depth: int) -> _State:
        """Returns the state after A and `depth` iterations, which are the first segments."""
        _check_memory(circuit.size)
        own, (before, after) = circuit.segments[: depth + 1], self._turns
        known = [start for start in self._kept if own[: len(start)] == start]
        if known:
            start = max(known, key=len)
            done, state = len(start), self._kept[start]
        else:
            zeros = np.zeros((2, 2**circuit.size, 2**circuit.size), dtype=complex)
            zeros[0, 0, 0] = 1
            done, state = 1, _through(own[:1], _State(*zeros)).turned(self._source.plane(0), 1)
        for number in range(done, depth + 1):
            state = _through([own[number]], state.turned(self._source.plane(number - 1), before))
            state = state.turned(self._source.plane(number), after)
            if number >= depth - 2:
                self._kept[own[: number + 1]] = state
        return state


def _through(segments: Sequence[Segment], state: _State) -> _State:
    size = len(state.rho).bit_length() - 1
    places, found = density.places(size), []
    for matrix in state:
        flat = np.empty(matrix.size, dtype=complex)
        flat[places] = matrix
        for each in segments:
            if (key := ("precise", size)) not in each.programs:
                each.programs[key] = density.programs(each, size, mixed=True, precise=True)
            for program in each.programs[key]:
                flat = program(flat)
        found.append(flat[places])
    return _State(*found)


def _read(
    circuit: NoisyCircuit, start: int, state: _State, outcome: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Runs a circuit from its segment `start`, and returns its outcomes' chances and slopes."""
    state = _through(circuit.segments[start:], state)
    chances, slopes = (circuit.measurement.read(matrix.diagonal().real) for matrix in state)
    outcomes = outcome(np.arange(len(chances)))
    return np.bincount(outcomes, chances), np.bincount(outcomes, slopes)


def _classical(chances: np.ndarray, slopes: np.ndarray) -> float:
    """Returns Σ (∂p)²/p over the outcomes that can occur."""
    possible = chances > _ZERO
    return float(np.sum(slopes[possible] ** 2 / chances[possible]))


def _quantum(state: _State) -> float:
    """Returns 2·Σ |⟨i|∂ρ|j⟩|²/(λi + λj), over the eigenvectors and eigenvalues of ρ."""
    values, vectors = np.linalg.eigh(state.rho)
    sums = np.add.outer(values, values)
    squares = np.abs(vectors.conj().T @ state.slope @ vectors) ** 2
    return float(2 * np.sum(squares[sums > _ZERO] / sums[sums > _ZERO]))


def _variational(state: _State, plane: Plane, depth: int) -> float:
    """Returns the information of λ0, λ1 and the rest, at the paper's β = (2m + 1)·θ + π/4."""
    angle = (2 * depth + 1) * plane.theta + math.pi / 4
    chances, slopes = (
        np.array([plane.weight(matrix, angle + turn) for turn in (0, math.pi / 2)])
        for matrix in state
    )
    return _classical(np.append(chances, 1 - chances.sum()), np.append(slopes, -slopes.sum()))
