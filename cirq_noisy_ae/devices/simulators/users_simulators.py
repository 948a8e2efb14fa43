"""A Cirq simulator of the user's as the sampler, with the paper's channel applied exactly.

That channel commutes with every unitary. So the simulator runs the gates alone, and each shot is
then replaced by a uniform bitstring with the chance that any channel fired.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import qsimcirq

from cirq_noisy_ae.circuits.noise import Depolarizing, RegisterDepolarizing
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.remote.sampler_service import SamplerService, measured
from cirq_noisy_ae.devices.remote.service import Request, counted
from cirq_noisy_ae.results.storage.ledger import Ledger

_STOCK = (
    cirq.Simulator,
    cirq.DensityMatrixSimulator,
    cirq.CliffordSimulator,
    qsimcirq.QSimSimulator,
)


def is_noiseless(sampler: object) -> bool:
    """Returns whether `sampler` is a simulator that says that it has no noise of its own."""
    simulates = isinstance(sampler, cirq.SimulatesSamples)
    return simulates and getattr(sampler, "noise", None) is cirq.NO_NOISE


def is_plain(sampler: object) -> bool:
    """Returns whether it is a noiseless simulator of Cirq's or qsim's, with no method replaced."""
    if type(sampler) not in _STOCK or not is_noiseless(sampler):
        return False
    return not any(callable(getattr(type(sampler), name, None)) for name in vars(sampler))


class MixingService(SamplerService):
    """Takes the channels of `Depolarizing` out of each circuit, and applies them to its counts."""

    def __init__(self, service: SamplerService, noise: Depolarizing) -> None:
        super().__init__(service.sampler)
        self.limits, self._survival = service.limits, noise.survival
        self._rng = np.random.default_rng(0)

    def send(self, requests: Sequence[Request], ledgers: Sequence[Ledger], seed: int) -> None:
        """Seeds the channels by the simulator's own random state, so that its seed decides all."""
        # Cirq's and qsim's simulators keep that state under this name, and offer no other way.
        own: Any = vars(self.sampler).get("_prng")
        self._rng = np.random.default_rng(own.randint(2**31) if hasattr(own, "randint") else seed)
        super().send(requests, ledgers, seed)

    def prepared(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Returns the circuit without its channels."""
        return cirq.Circuit.from_moments(*(each for each in circuit if not _is_channel(each)))

    def histogram(self, result: Any, circuit: cirq.AbstractCircuit) -> Histogram:
        """Returns the counts that the circuit would have given with its channels."""
        ideal = super().histogram(result, circuit)
        chance = self._survival ** sum(map(_is_channel, circuit))
        kept = self._rng.binomial(list(ideal.values()), chance).tolist()
        shape = sum(ideal.values()) - sum(kept), len(measured(circuit))
        uniform = counted(self._rng.integers(2, size=shape, dtype=np.uint8))
        return dict(Counter(dict(zip(ideal, kept, strict=True))) + Counter(uniform))


def _is_channel(moment: cirq.Moment) -> bool:
    channels = cirq.DepolarizingChannel | RegisterDepolarizing
    return len(moment) == 1 and isinstance(moment.operations[0].gate, channels)
