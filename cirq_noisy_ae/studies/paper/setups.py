"""The paper's settings, and each of our figures' runs as a study."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import cirq
import numpy as np
from scipy import optimize

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.problem import Problem

N, SURVIVAL, SHOTS, SEED = 3, 0.95, 10_000, 1
QUBITS = N + 1
DEPTHS = (0, 1, 2, 4, 8, 16, 32, 64)
B_MAX = ("1/6", "1/4", "1/3", "2/3")
OVERLAPS = (0.942, 0.880)
QUERIES_A_SHOT = sum(2 * depth + 1 for depth in DEPTHS)

_SHARED = {"problem": "sine", "n": N, "survival": SURVIVAL, "seed": SEED}
# A_sin's states are real, so the paper leaves Rz out.
_PRETRAINED = {"method": "two-step", "basis": "pretrained", "ry_only": True}


@attrs.frozen(kw_only=True)
class Size:
    """How much of each figure to make.

    Attributes:
        repeats: Runs for each point.
        lengths: How many of `DEPTHS` each point's schedule has.
        angles: Points of θ, evenly spaced up to π/4.
        shots: The budgets at which methods are compared, as shots at each of `DEPTHS`.
        registers: The sizes n of the gradient's grid.
        layers: Its numbers of layers.
        samples: Random circuits for each of its points.
    """

    repeats: int
    lengths: tuple[int, ...]
    angles: int
    shots: tuple[int, ...]
    registers: tuple[int, ...]
    layers: tuple[int, ...]
    samples: int


FULL = Size(
    repeats=200,
    lengths=(1, 2, 3, 4, 5, 6, 7, 8),
    angles=16,
    shots=(300, 1_000, 3_000, 10_000, 30_000),
    registers=(4, 6, 8, 10, 12),
    layers=(4, 6, 8, 10, 12, 14),
    samples=300,
)
QUICK = Size(
    repeats=30,
    lengths=(1, 3, 5, 8),
    angles=4,
    shots=(1_000, 10_000),
    registers=(4, 6, 8, 10),
    layers=(4, 8, 14),
    samples=100,
)


def error_by_queries(size: Size) -> dict[str, Any]:
    """Section V B: the flag readout against a basis trained beforehand, as the schedule grows."""
    cases = [{"method": "mlae"}, _PRETRAINED]
    return _SHARED | _growing(size) | {"b_max": B_MAX, "cases": cases}


def imperfect_fit(size: Size) -> dict[str, Any]:
    """Appendix D: the same with a poor basis, whose overlaps are fitted along with θ."""
    basis = {"imperfect": imperfect_basis(nae.sine_integral(N, 0.25))}
    # The bound that this is held against is the variational readout's, at every depth.
    method = {"method": "two-step", "basis": basis, "fall_back": False}
    return _SHARED | _growing(size) | method | {"b_max": 0.25}


def error_by_theta(size: Size) -> dict[str, Any]:
    """Each method along θ at the paper's budget. The flag readout's bound is even about π/4."""
    thetas = np.arange(1, size.angles + 1) * np.pi / (4 * size.angles)
    return _SHARED | {
        "b_max": [b_max_for(theta) for theta in thetas],
        "cases": [{"method": "mlae"}, _PRETRAINED, {"queries": SHOTS * QUERIES_A_SHOT}],
        "repeats": size.repeats,
    }


def methods_by_queries(size: Size) -> dict[str, Any]:
    """Every method on equal budgets, with all training counted."""
    budgets = [shots * QUERIES_A_SHOT for shots in size.shots]
    cases = [
        {"method": ["mlae", "two-step"], "shots": size.shots},
        {"queries": budgets, "readouts": [["flag", "echo"], ["flag", "echo", "variational"]]},
    ]
    return _SHARED | {"b_max": 0.25, "cases": cases, "repeats": size.repeats}


def _growing(size: Size) -> dict[str, Any]:
    schedules = [DEPTHS[:length] for length in size.lengths]
    return {"shots": SHOTS, "depths": schedules, "repeats": size.repeats}


def b_max_for(theta: float) -> float:
    """Returns the b_max at which A_sin has this θ, which must be below 0.87."""
    points = (np.arange(2**N) + 0.5) / 2**N
    root = optimize.brentq(lambda b: np.mean(np.sin(points * b) ** 2) - math.sin(theta) ** 2, 0, 2)
    # The last digits of a root differ between machines, and a run's seed depends on them.
    return round(root, 8)


def imperfect_basis(problem: Problem, overlaps: Sequence[float] = OVERLAPS) -> Any:
    """Returns a basis whose C0 and C1 reach just `overlaps`, for a small problem with real states.

    Each circuit is the reflection that takes its branch's state to |0…0⟩, and then a rotation of
    one qubit that spoils it. The states come from a simulation, so this is for benchmarks only.
    """
    state = problem.circuit.final_state_vector(qubit_order=problem.qubits, dtype=np.complex128)
    register, circuits = problem.qubits[:-1], []
    for branch, overlap in zip(state.real.reshape(-1, 2).T, overlaps, strict=True):
        normal = branch / np.linalg.norm(branch) + np.eye(len(branch))[0]
        reflection = 2 * np.outer(normal, normal) / (normal @ normal) - np.eye(len(branch))
        spoil = cirq.ry(round(2 * math.acos(overlap), 12)).on(register[0])
        circuits.append(cirq.Circuit(cirq.MatrixGate(reflection.round(12)).on(*register), spoil))
    return nae.Basis.from_circuits(problem, *circuits)
