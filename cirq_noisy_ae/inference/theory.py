"""The paper's bounds and biases, as functions. Errors are the RMSE of θ, in radians.

In the formulas, m is the depth, N = 2m + 1, v = survival**m and d = 2**qubits, flag included.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference import intervals
from cirq_noisy_ae.inference.counts import CHECKS, MAX_QUBITS, Counts, Setting
from cirq_noisy_ae.inference.model import fisher_matrix
from cirq_noisy_ae.inference.paper_model import PaperModel
from cirq_noisy_ae.inference.rows import Array, Rows

# The survival is the paper's p, and the depth is the number of Grover iterations. The flag is the
# paper's ancilla. A query is one use of A or A†. A stray is a readout (SPAM) error.
__all__ = [
    "best_depth",
    "classical_bound",
    "overlap_bias",
    "phase_bias",
    "qcrb",
    "quantum_fisher_matrix",
    "query_limit",
    "sld_operators",
]


def _dimension(qubits: int) -> float:
    return 2.0 ** checks.whole("qubits", qubits, 1, MAX_QUBITS)


def _theta_information(depth: Array, survival: float, qubits: int) -> Array:
    v = checks.real("survival", survival, 0, 1) ** depth
    return 4 * (2 * depth + 1) ** 2 * v**2 / (v + 2 * (1 - v) / _dimension(qubits) + 1e-300)


def sld_operators(theta: float, survival: float, depth: int, qubits: int) -> tuple[Array, Array]:
    """Returns the symmetric logarithmic derivatives of ρ for θ and for the survival.

    The first two basis states are |ψ0⟩|0⟩ and |ψ1⟩|1⟩, as in Section III A of the paper. The
    survival's operator has no finite value at survival 1.
    """
    s = checks.real("survival", survival, 0, 1)
    m, d = checks.whole("depth", depth), 2 ** checks.whole("qubits", qubits, 1, 12)
    if s == 1 and m:
        raise InputError("The survival has no SLD operator at survival 1. Give a value below 1.")
    turned, v = (2 * m + 1) * checks.real("theta", theta), s**m
    state, normal = np.zeros((2, d))
    state[:2], normal[:2] = (np.cos(turned), np.sin(turned)), (-np.sin(turned), np.cos(turned))
    swap = np.outer(state, normal) + np.outer(normal, state)
    decay = m * s ** (m - 1) / (1 - v) if m else 0.0
    return (
        2 * d * (2 * m + 1) * v / (2 + (d - 2) * v) * swap,
        decay * (d / (1 + (d - 1) * v) * np.outer(state, state) - np.eye(d)),
    )


def quantum_fisher_matrix(survival: float, depth: int, qubits: int) -> Array:
    """Returns the quantum Fisher matrix of one shot, for θ and the survival.

    It is diagonal and does not depend on θ. Its first entry is F(m) = 4dN²v²/(2 + (d − 2)v).
    """
    s, m, d = (
        checks.real("survival", survival, 0, 1),
        checks.whole("depth", depth),
        _dimension(qubits),
    )
    of_survival = math.inf if m else 0.0
    if m and s < 1:
        of_survival = (m * s ** (m - 1)) ** 2 * (d - 1) / ((1 - s**m) * (1 + (d - 1) * s**m))
    return np.diag([float(_theta_information(np.array(float(m)), s, qubits)), of_survival])


def qcrb(
    depths: Iterable[int], shots: float | Iterable[float], survival: float, qubits: int
) -> float:
    """Returns the quantum Cramér-Rao bound of a schedule: 1/√Σ shots·F(m).

    `shots` is one number for all `depths`, or one for each.
    """
    schedule = checks.depths(depths)
    each = [checks.between("shots", number, 0) for number in checks.by_depth(shots, schedule)]
    total = each @ _theta_information(np.array(schedule, dtype=float), survival, qubits)
    return 1 / math.sqrt(total) if total else math.inf


def best_depth(survival: float, qubits: int) -> int:
    """Returns the depth with the most information for each query.

    Without noise, deeper is always better, and this is the greatest depth that can be run.
    """
    return cheapest_depth(survival, qubits, lambda queries: queries)


def cheapest_depth(survival: float, qubits: int, cost: Callable[[Array], Array]) -> int:
    """Returns the depth with the most information for the `cost` of a shot of so many queries."""
    survival = checks.real("survival", survival, 0, 1)
    # Even where depth costs nothing, the best one is under 2/(1 − survival).
    low, high = 0.0, float(min(2 // (1 - survival + 1e-300), checks.MAX_DEPTH))
    while True:
        depths = np.unique(np.round(np.linspace(low, high, 64)))
        best = int(np.argmax(_theta_information(depths, survival, qubits) / cost(2 * depths + 1)))
        if len(depths) == high - low + 1:
            return int(depths[best])
        low, high = depths[max(best - 1, 0)], depths[min(best + 1, len(depths) - 1)]


def query_limit(queries: float, survival: float, qubits: int) -> float:
    """Returns the QCRB of the best schedule for a budget: 1/√(queries·max F(m)/N).

    It is the limit under the paper's noise. `information` gives F(m) under any other.
    It is 0 without noise, where the bound lets a fraction of a shot run at any depth.
    """
    queries, depth = checks.between("queries", queries, 0), best_depth(survival, qubits)
    return 0.0 if survival == 1 else qcrb([depth], queries / (2 * depth + 1), survival, qubits)


def classical_bound(
    shots_by_setting: Mapping[Setting, float],
    theta: float,
    survival: float,
    qubits: int,
    *,
    unknown: Iterable[str] = ("theta", "survival"),
    **parameters: float,
) -> float:
    """Returns the Cramér-Rao bound of some settings; infinite if they cannot fix θ.

    Args:
        shots_by_setting: The shots of each setting.
        theta: The true angle.
        survival: The true survival.
        qubits: The size of the register, flag included.
        unknown: The parameters that are fitted. θ always is.
        **parameters: The true `overlap0`, `overlap1` and `phase`, and readout errors such as
            `flag_stray_good`. They default to a perfect basis and readout.
    """
    _dimension(qubits)
    model, names = PaperModel(Counts(qubits=qubits)), dict.fromkeys(["theta", *unknown])
    free = [model.names.index(checks.choice("unknown", name, model.names)) for name in names]
    settings = [setting for setting in shots_by_setting if setting.readout not in CHECKS]
    shots = [checks.real("shots", shots_by_setting[setting], 0) for setting in settings]
    x = intervals.inside(model.point(theta=theta, survival=survival, **parameters))
    scores = model.scores(Rows.of(settings, qubits), x[None], free)
    information = fisher_matrix(scores, np.array(shots))[0] + 1e-20 * np.eye(len(free))
    variance = intervals.invert(information)[0, 0]
    blind = information[0, 0] < 1e-15 or variance * information[0, 0] > 1e11
    return math.inf if blind else math.sqrt(variance)


def overlap_bias(theta: float, depth: int, overlap0: float, overlap1: float) -> float:
    """Returns θ_p of Appendix C: the bias of a fit that takes unequal overlaps for equal."""
    n = 2 * checks.whole("depth", depth) + 1
    c0, c1 = checks.real("overlap0", overlap0, 0, 1), checks.real("overlap1", overlap1, 0, 1)
    cos, sin = math.cos(n * checks.real("theta", theta)), math.sin(n * theta)
    return math.atan2((c1 - c0) * sin * cos, c0 * cos**2 + c1 * sin**2) / n


def phase_bias(
    theta: float, depth: int, phase_error: float, rough_theta: float | None = None
) -> float:
    """Returns the bias of a fit that ignores a small phase error, to second order in it.

    This is half of Appendix C's θ_φ, which the paper adds to 2θ, not to θ.

    Args:
        theta: The true angle, plus θ_p if the overlaps differ.
        depth: The number of Grover iterations.
        phase_error: The phase that is left between the two branches.
        rough_theta: The first step's estimate, which set the basis. It defaults to `theta`.
    """
    n, theta = 2 * checks.whole("depth", depth) + 1, checks.real("theta", theta)
    rough = theta if rough_theta is None else checks.real("rough_theta", rough_theta)
    shift = checks.real("phase_error", phase_error) ** 2 / 2
    shift *= math.sin(2 * n * theta) * math.cos(2 * n * rough)
    return -shift / (2 * n * math.cos(2 * n * (theta - rough)))
