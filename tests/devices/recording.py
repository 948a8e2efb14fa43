"""A sampler that keeps what it is sent, and exact outcomes of a circuit by Cirq's simulators."""

import cirq
import numpy as np


class Recorder(cirq.Sampler):
    """Passes every call on to `inner`. By default that answers zeros, and simulates nothing."""

    def __init__(self, inner=None):
        self.inner = inner or cirq.ZerosSampler()
        self.batches = []

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.batches.append(list(zip(programs, params_list, repetitions, strict=True)))
        return super().run_batch(programs, params_list, repetitions)

    def circuits(self):
        """Returns each circuit that was run, with its symbols resolved, and its shots."""
        return [
            (cirq.resolve_parameters(circuit, point), repetitions)
            for batch in self.batches
            for circuit, sweep, repetitions in batch
            for point in sweep
        ]


def chances(circuit, noise=None):
    """Returns the chance of each bitstring of a circuit's one measurement."""
    measured = circuit[-1].operations[0].qubits
    order = [*measured, *sorted(circuit.all_qubits() - set(measured))]
    circuit = circuit if noise is None else circuit.with_noise(noise)
    gates = circuit[: max(i for i, moment in enumerate(circuit) if cirq.is_measurement(moment))]
    if all(map(cirq.has_unitary, gates.all_operations())):
        every = np.abs(gates.final_state_vector(qubit_order=order, dtype=np.complex128)) ** 2
    else:
        simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
        every = np.diag(simulator.simulate(gates, qubit_order=order).final_density_matrix).real
    return every.reshape(2 ** len(measured), -1).sum(axis=1)
