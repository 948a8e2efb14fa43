"""From estimates of the branch states to circuits C0 and C1 that turn them to |0…0⟩.

The branch states are the paper's ψ0 and ψ1: those of the register where the flag qubit is 0 and 1.
`tomography` estimates them. The search over angles runs on the estimates, so it costs no shots. A
branch's overlap is |⟨0|C|ψ⟩|, and its loss is 1 − overlap². B′ applies C0 or C1 according to the
flag. The survival is the paper's p.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits import matrices
from cirq_noisy_ae.circuits.ansatz import Ansatz, Register, chosen
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import tomography
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.model import Array

AnsatzLike = Ansatz | cirq.AbstractCircuit

_LAYERS = (2, 3, 4, 6, 8, 12, 16)
# A fit's time grows with its angles times its amplitudes. At this many it takes a few seconds.
_MOST_DERIVATIVES = 2**14


@attrs.frozen(eq=False)
class Trained:
    """An ansatz with the angles of each branch.

    Attributes:
        circuit: The ansatz, with symbols.
        values: The symbols' values for C0 and for C1.
        losses: For each branch, 1 − overlap² with its estimated state, if there is one.
        history: Pairs of the queries spent so far and the local cost.
    """

    circuit: cirq.FrozenCircuit
    values: Sequence[dict[str, float]]
    losses: Sequence[float] = (0.0, 0.0)
    history: Sequence[tuple[int, float]] = ()


def checked_ansatz(ansatz: object) -> Ansatz | cirq.FrozenCircuit:
    """Returns an `Ansatz` as it is, and a user's own circuit frozen."""
    if isinstance(ansatz, Ansatz):
        return ansatz
    if not isinstance(ansatz, cirq.AbstractCircuit) or not cirq.is_parameterized(ansatz):
        raise InputError(
            "ansatz must be an Ansatz, or a circuit on the register with Sympy symbols to train. "
            "For circuits that need no training, use Basis.from_circuits."
        )
    return ansatz.freeze()


def template(ansatz: AnsatzLike, register: Register) -> cirq.FrozenCircuit:
    """Returns the ansatz as a circuit with symbols, and checks that it suits `register`."""
    if isinstance(ansatz, Ansatz):
        return ansatz.circuit(register)
    if strangers := ansatz.all_qubits() - set(register):
        raise InputError(
            f"The ansatz acts on {sorted(strangers)}. It may act only on the register, "
            f"{list(register)}: the flag chooses between its two copies."
        )
    resolved = cirq.resolve_parameters(ansatz, dict.fromkeys(cirq.parameter_names(ansatz), 0.5))
    if not cirq.has_unitary(resolved) or resolved.has_measurements():
        raise InputError("The ansatz must be unitary. Remove its measurements and channels.")
    return ansatz.freeze()


def symbols(ansatz: AnsatzLike, register: Register) -> list[str]:
    """Returns the names of the ansatz's symbols: `Ansatz.symbols`, or a circuit's as they come."""
    if isinstance(ansatz, Ansatz):
        return ansatz.symbols(len(register))
    names = (sorted(cirq.parameter_names(operation)) for operation in ansatz.all_operations())
    return list(dict.fromkeys(name for each in names for name in each))


def is_useful(ansatz: Ansatz, size: int) -> bool:
    """Returns whether a deep ansatz can hold a state that a shallower one cannot.

    A state has 2**size − 1 free amplitudes. A few times as many angles are enough to avoid local
    minima, and more only add gates.
    """
    layers = ansatz.layers or 1
    return size > 1 and layers <= _LAYERS[-1] and (layers - 2) * size <= 2.5 * (2**size - 1)


def sample_job(run: Run, ansatz: AnsatzLike, setting: Setting) -> Job:
    """Returns a job with the gates of the ansatz's B′ at arbitrary angles, to check or to count."""
    change = chosen(template(ansatz, run.register), run.flag).circuit
    return Job(setting, 1, change, dict.fromkeys(cirq.parameter_names(change), 0.5))


def loss_per_layer(run: Run, ansatz: AnsatzLike, survival: float) -> float:
    """Returns by how much the gates of one more layer of B′ lower each branch's overlap².

    An iteration's g two-qubit gates leave the fitted survival s, so each has an error of
    −ln(s)/g. A layer's gates are taken to be as noisy. It is 0 on a device that does not compile.
    """
    if not (isinstance(ansatz, Ansatz) and run.counts.gate_noise and survival < 1):
        return 0.0

    one, two = (sample_job(run, Ansatz(n, ansatz.rz), Setting(0, "training")) for n in (1, 2))
    layer = run.two_qubit_gates(two) - run.two_qubit_gates(one)
    iteration = run.two_qubit_gates(Job(Setting(2), 1)) - run.two_qubit_gates(Job(Setting(1), 1))
    return -math.log(max(survival, 1e-12)) * layer / max(iteration, 1)


def is_product(ansatz: AnsatzLike) -> bool:
    """Returns whether the ansatz is a single layer of rotations."""
    return isinstance(ansatz, Ansatz) and ansatz.layers == 1


def is_real(ansatz: AnsatzLike) -> bool:
    """Returns whether the ansatz is the Ry-only form."""
    return isinstance(ansatz, Ansatz) and not ansatz.rz


def synthesize(
    ansatz: AnsatzLike,
    register: Register,
    branches: Sequence[tomography.Branch],
    rng: np.random.Generator,
    enough: float = 0.0,
    layer_loss: float = 0.0,
) -> Trained:
    """Fits the ansatz to both branches.

    Args:
        ansatz: With no fixed number of layers, it grows while the counts call for that.
        register: The qubits that it acts on.
        branches: The training shots of each branch.
        rng: For the starts of the search.
        enough: A loss below which no layer is added.
        layer_loss: What the noise of each further layer adds to each branch's loss.
    """
    size, real = len(register), is_real(ansatz)
    if isinstance(ansatz, Ansatz):
        values = [_first_layer(branch.bloch_vectors(), real) for branch in branches]
        best = Trained(Ansatz(1, ansatz.rz).circuit(register), values)
        if ansatz.layers == 1 or (ansatz.layers is None and size < 2):
            return best
    states = [branch.state(real) for branch in branches]
    if not isinstance(ansatz, Ansatz):
        return _fit(template(ansatz, register), register, states, [{}, {}], [1e-6] * 2, rng, 4)

    # Shot noise adds this much to the loss for each real parameter that is fitted.
    shot_loss = np.array([0.6 / (branch.clean_shots + 1) for branch in branches])
    state_parameters = (2**size - 1) * (1 if real else 2)
    # Fitting an estimate much more closely than its own error would gain nothing.
    goals = np.maximum(0.15 * state_parameters * shot_loss, enough)
    if ansatz.layers is not None:
        return _fit(ansatz.circuit(register), register, states, values, goals, rng, 3)

    def expected_loss(losses: Sequence[float], layers: int) -> float:
        """Returns the sum of both losses on the true states, with the noise of the gates.

        `losses` are on the estimated states. As in Akaike's criterion, each fitted parameter adds
        a penalty, since it also fits shot noise.
        """
        fitted = min(layers * size * (1 if real else 2), state_parameters)
        of_states = np.minimum(losses + (2 * fitted - state_parameters) * shot_loss, 1)
        return float((1 - (1 - of_states) * math.exp(-layer_loss * (layers - 1))).sum())

    best = last = _fit(best.circuit, register, states, values, goals, rng, 1)
    least = expected_loss(best.losses, 1)
    for layers in _LAYERS:
        deeper = Ansatz(layers, ansatz.rz)
        if (np.array(last.losses) <= goals).all() or expected_loss((0, 0), layers) >= least:
            break
        if not is_useful(deeper, size) or len(deeper.symbols(size)) * 2**size > _MOST_DERIVATIVES:
            break
        last = _fit(deeper.circuit(register), register, states, last.values, goals, rng, 2)
        if (loss := expected_loss(last.losses, layers)) < least:
            best, least = last, loss
    return best


def _first_layer(bloch_vectors: Array, real: bool) -> dict[str, float]:
    x, _, z = bloch_vectors.T
    angles = -np.arctan2(x, z) if real else tomography.undoing(bloch_vectors)
    return dict(zip(Ansatz(1, not real).symbols(len(x)), map(float, angles), strict=True))


@functools.lru_cache(maxsize=64)
def _gates(
    circuit: cirq.FrozenCircuit, register: Register
) -> tuple[list[matrices.Step], list[str]]:
    gates = matrices.steps(circuit, register)
    return gates, list(dict.fromkeys(name for step in gates for name in step.symbols))


def _fit(
    circuit: cirq.FrozenCircuit,
    register: Register,
    states: Sequence[np.ndarray],
    starts: Sequence[dict[str, float]],
    goals: Sequence[float] | Array,
    rng: np.random.Generator,
    tries: int,
) -> Trained:
    """Searches from each start, and then from random ones until the goal is met.

    Layers that a start lacks begin near the identity, where they keep |0…0⟩ and so the overlap.
    """
    gates, names = _gates(circuit, register)
    found = []
    for state, start, goal in zip(states, starts, goals, strict=True):
        angles = np.array([start.get(name, rng.normal(0, 0.2)) for name in names])
        best = _descend(gates, names, state, angles, goal)
        for _ in range(tries - 1):
            if best[0] > 2 * goal:
                again = _descend(gates, names, state, rng.uniform(-3, 3, len(names)), goal)
                best = min(best, again, key=lambda result: result[0])
        found.append(best)
    values = [dict(zip(names, angles.tolist(), strict=True)) for _, angles in found]
    return Trained(circuit, values, [loss for loss, _ in found])


def _descend(
    gates: Sequence[matrices.Step], names: Sequence[str], state: np.ndarray, x: Array, goal: float
) -> tuple[float, Array]:
    """Drives every amplitude but the first to zero, by Levenberg and Marquardt's method."""
    rest, slopes = _amplitudes(gates, names, state, x)
    loss, damping = float(rest @ rest), 0.03
    for _ in range(60):
        if loss < goal / 3:
            break
        trial = x - np.linalg.solve(slopes @ slopes.T + damping * np.eye(len(x)), slopes @ rest)
        new = _amplitudes(gates, names, state, trial)
        gain = loss - float(new[0] @ new[0])
        if gain > 0:
            x, (rest, slopes), loss, damping = trial, new, loss - gain, damping / 3
        else:
            damping = damping * 5 + 1e-6
        if abs(gain) < 0.01 * loss:
            break
    return loss, x


def _amplitudes(
    gates: Sequence[matrices.Step], names: Sequence[str], state: np.ndarray, x: Array
) -> tuple[Array, Array]:
    """Returns the unwanted amplitudes after the circuit as reals, and their slope in each angle."""
    values = dict(zip(names, x.tolist(), strict=True))
    rows = {name: row for row, name in enumerate(names, 1)}
    # Finite differences: row 0 is the state, and each other row has one angle moved a little.
    states = np.tile(state, (len(names) + 1, 1))
    for step in gates:
        after = step.apply(step.matrix(values), states)
        for name in step.symbols:
            row = slice(rows[name], rows[name] + 1)
            moved = {other: values[other] for other in step.symbols} | {name: values[name] + 1e-7}
            after[row] = step.apply(step.matrix(moved), states[row])
        states = after
    unwanted = np.hstack([states[:, 1:].real, states[:, 1:].imag])
    return unwanted[0], (unwanted[1:] - unwanted[0]) / 1e-7
