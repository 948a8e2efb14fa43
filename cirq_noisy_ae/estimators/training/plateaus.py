"""Barren plateaus, as in the paper's Section V A: how much the training cost's gradient varies.

The branch states are the paper's ψ0 and ψ1, which C0 and C1 are trained to turn to |0…0⟩. This
works on state vectors and spends no shots. It is for study, and no estimator may call it.
"""

import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits import layered_states, matrices
from cirq_noisy_ae.circuits.ansatz import Ansatz, Register, radians_per_unit
from cirq_noisy_ae.devices.device import checked_device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.mlae import PAPER_DEPTHS
from cirq_noisy_ae.estimators.training import ansatz_fit
from cirq_noisy_ae.inference.model import Array
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.seeds import Seed, as_integer

COSTS = ("local", "global")
# So many amplitudes are held at once, over all samples.
_AMPLITUDES = 2**21
# A central difference with this step, in radians, is good to about 1e-10.
_STEP = 1e-5


def gradient_variance(
    problem: Problem,
    ansatz: Ansatz | cirq.AbstractCircuit,
    samples: int = 300,
    seed: Seed = None,
    *,
    depths: Iterable[int] = PAPER_DEPTHS,
    cost: str = "local",
) -> float:
    """Returns the variance of the training cost's gradient at random angles, with no noise.

    A variance that falls exponentially with the qubits is a barren plateau. Each sample draws all
    angles of C0 evenly from 0 to 2π, and one of them to differentiate by.

    Args:
        problem: The problem whose branch states would be learnt.
        ansatz: As for `TwoStep`. An `Ansatz` with no number of layers has one.
        samples: How many gradients to draw.
        seed: Seeds the angles.
        depths: The numbers of Grover iterations over which the cost is summed.
        cost: `local` is the paper's: the share of the register's qubits that read 1. `global` is
            the chance that any of them does.
    """
    checks.choice("cost", cost, COSTS)
    return float(sampled_gradients(problem, ansatz, samples, seed, depths)[cost].var(ddof=1))


def sampled_gradients(
    problem: Problem,
    ansatz: Ansatz | cirq.AbstractCircuit,
    samples: int,
    seed: Seed,
    depths: Iterable[int],
) -> dict[str, Array]:
    """Returns the gradients of which `gradient_variance` takes the variance, for each cost."""
    checked_device(problem, None)
    form, register = ansatz_fit.checked_ansatz(ansatz), problem.qubits[:-1]
    samples, schedule = checks.whole("samples", samples, 2, 10**6), checks.depths(depths)
    if not 0 < len(register) < limits.EXACT_QUBITS:
        raise InputError(
            f"gradient_variance takes a problem of 2 to {limits.EXACT_QUBITS} qubits, flag "
            f"included, and this one has {len(problem.qubits)}."
        )
    ansatz_fit.template(form, register)
    rng, count = np.random.default_rng(as_integer(seed)), len(ansatz_fit.symbols(form, register))
    angles = rng.uniform(0, 2 * np.pi, (samples, count))
    return gradients(problem, form, schedule, angles, rng.integers(count, size=samples))


def gradients(
    problem: Problem,
    ansatz: ansatz_fit.AnsatzLike,
    depths: Sequence[int],
    angles: Array,
    varied: np.ndarray,
) -> dict[str, Array]:
    """Returns each cost's derivatives by an angle of C0, for `angles` by sample and symbol.

    After m iterations the branch that C0 acts on has the weight cos²((2m + 1)θ). The other
    branch's term holds only C1, and drops out. `varied` gives the place of each sample's angle.
    """
    register = problem.qubits[:-1]
    state = problem.circuit.final_state_vector(qubit_order=problem.qubits, dtype=np.complex128)
    bad, norm = state[::2], float(np.linalg.norm(state[::2]))
    theta = math.atan2(np.linalg.norm(state[1::2]), norm)
    weight = sum(math.cos((2 * depth + 1) * theta) ** 2 for depth in depths)
    # A real state halves the work for a real ansatz.
    bad = np.real_if_close(bad / max(norm, 1e-300))
    ones = np.bitwise_count(np.arange(len(bad)))
    observables = np.stack([ones / len(register), ones > 0], axis=1)

    steps = np.zeros(angles.shape)
    steps[np.arange(len(angles)), varied] = _STEP
    trials, chunk = np.vstack([angles + steps, angles - steps]), max(_AMPLITUDES // len(bad), 1)
    costs = [
        np.abs(_after(ansatz, register, bad, trials[start : start + chunk])) ** 2 @ observables
        for start in range(0, len(trials), chunk)
    ]
    above, below = np.split(np.vstack(costs), 2)
    return dict(zip(COSTS, (weight * (above - below) / (2 * _STEP)).T, strict=True))


def _after(
    ansatz: ansatz_fit.AnsatzLike, register: Register, state: np.ndarray, angles: Array
) -> np.ndarray:
    """Returns `state` after the ansatz at each row of `angles`, which are in radians."""
    if isinstance(ansatz, Ansatz):
        shape = (len(angles), ansatz.layers or 1, 1 + ansatz.rz, len(register))
        return layered_states.apply(state, angles.reshape(shape))
    names, scales = ansatz_fit.symbols(ansatz, register), radians_per_unit(ansatz.freeze())
    # A symbol that is not one gate's angle is itself taken to be in radians.
    values = angles / [scales.get(name, 1.0) for name in names]
    gates = matrices.steps(ansatz, register)
    return np.vstack(
        [matrices.run(gates, state[None], dict(zip(names, row, strict=True))) for row in values]
    )
