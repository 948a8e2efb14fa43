"""The operator A, and what its good states are."""

import functools
import hashlib

import cirq

from cirq_noisy_ae.circuits.experiments import Experiments
from cirq_noisy_ae.errors import InputError


class Problem:
    """A circuit A with A|0⟩ = cos θ|ψ0⟩|0⟩ + sin θ|ψ1⟩|1⟩, where the last qubit is the flag."""

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        flag: cirq.Qid,
        *,
        offset: float = 0.0,
        scale: float = 1.0,
    ) -> None:
        if flag not in circuit.all_qubits():
            raise InputError(f"The flag {flag} is not among {sorted(circuit.all_qubits())}.")
        self.experiments = Experiments(circuit, flag)
        self.flag, self.offset, self.scale = flag, offset, scale

    @property
    def circuit(self) -> cirq.Circuit:
        """A, as a copy."""
        return self.experiments.prepare.unfreeze(copy=True)

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The register's qubits, sorted, and then the flag."""
        return self.experiments.qubits

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of A and the flag that is the same in every process."""
        text = repr((self.experiments.prepare, self.flag))
        return hashlib.sha256(text.encode()).hexdigest()
