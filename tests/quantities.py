"""Quantities for tests and benchmarks, with true values from Cirq's simulator and NumPy."""

import cirq
import numpy as np

import cirq_noisy_ae as nae

QUBITS = a, b, c = cirq.LineQubit.range(3)
WEIGHTS = (1.3, -0.6, 0.25, 0.08, -0.02)
STRINGS = (
    cirq.Z(a),
    cirq.X(a) * cirq.X(b),
    cirq.Z(b) * cirq.Z(c),
    cirq.Y(a) * cirq.Y(c),
    cirq.X(a) * cirq.Z(b) * cirq.X(c),
)


def ansatz(rng, qubits=QUBITS, rz=True):
    """Returns two layers of random rotations around a chain of CX gates."""

    def layer():
        turns = [cirq.ry, cirq.rz] if rz else [cirq.ry]
        return [turn(rng.uniform(0.2, 2.9)).on(qubit) for turn in turns for qubit in qubits]

    return cirq.Circuit(layer(), map(cirq.CX, qubits, qubits[1:]), layer())


def mean_of(circuit, pauli):
    qubits = sorted(circuit.all_qubits())
    state = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    return float((state.conj() @ cirq.PauliSum.wrap(pauli).matrix(qubits) @ state).real)


def five_terms(seed=0):
    """Returns the circuit and the Hamiltonian of a sum with weights from 1.3 to 0.02."""
    terms = [weight * string for weight, string in zip(WEIGHTS, STRINGS, strict=True)]
    return ansatz(np.random.default_rng(seed)), sum(terms) - 0.7


def losses(seed=0):
    """Returns a circuit on four qubits, and 16 unsorted values that repeat."""
    rng = np.random.default_rng(seed)
    return ansatz(rng, cirq.LineQubit.range(4), rz=False), rng.integers(-4, 12, 16) * 2.5


def loans(count, seed=0):
    """Returns a circuit of independent defaults, and each loan's loss, from 1 to 7."""
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(count)
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0.3, 0.9)).on(qubit) for qubit in qubits)
    return circuit, dict(zip(qubits, rng.integers(1, 8, count).tolist(), strict=True))


def risk_of(loading, values, level):
    """Returns the quantile and the tail mean, by filling the tail from the greatest value down."""
    chances = loading
    if isinstance(loading, cirq.AbstractCircuit):
        chances = np.abs(loading.final_state_vector(dtype=np.complex128)) ** 2
    room, total = 1 - level, 0.0
    for value, chance in sorted(zip(values, chances, strict=True), reverse=True):
        if chance > room + 1e-12:
            return value, (total + room * value) / (1 - level)
        room, total = room - chance, total + chance * value
    raise AssertionError


def hydrogen(angle):
    """Returns the circuit and the Hamiltonian of docs/examples.md, whose least energy is known."""
    circuit = cirq.Circuit(cirq.ry(angle).on(a), cirq.CX(a, b), cirq.X(b))
    z = 0.397937 * (cirq.Z(b) - cirq.Z(a)) - 0.011280 * cirq.Z(a) * cirq.Z(b)
    return circuit, z + 0.180931 * cirq.X(a) * cirq.X(b) - 1.052373


def noisy(seed=None, survival=0.95):
    return nae.Device(noise=nae.Depolarizing(survival=survival), seed=seed)


class Mortal(cirq.Sampler):
    """Takes one circuit at a time, bills its shots, and is killed once, after `lives` circuits."""

    def __init__(self, lives, seed=1):
        self.lives, self.billed, self._inner = lives, 0, cirq.Simulator(seed=seed)

    def run_sweep(self, program, params, repetitions=1):
        self.lives -= 1
        if self.lives == -1:
            raise KeyboardInterrupt
        results = self._inner.run_sweep(program, params, repetitions)
        self.billed += repetitions * len(results)
        return results
