"""What a noise model's channels say of a circuit's errors. No state is simulated."""

from typing import Any

import cirq
import numpy as np

from cirq_noisy_ae.circuits.noise import RegisterDepolarizing
from cirq_noisy_ae.devices.simulators.noisy.applying import NoiseApplier, scratch_copy
from cirq_noisy_ae.devices.simulators.noisy.channels import Channel, Measurement


def summed_error(circuit: cirq.Circuit, model: cirq.NoiseModel) -> float:
    """Returns −log of the chance that a circuit runs and is read with no error.

    A unitary error is left out: it moves θ, and does not make the signal decay.
    """
    groups, _ = NoiseApplier(scratch_copy(model), sorted(circuit.all_qubits())).apply(
        [circuit.moments]
    )
    items = [item for group in groups for item in group]
    end = next((at for at, item in enumerate(items, 1) if isinstance(item, Measurement)), None)
    kept = {item: _errorless(item) for item in set(items[:end])}
    return float(-np.log(np.clip([kept[item] for item in items[:end]], 1e-12, 1)).sum())


def _errorless(item: Any) -> float:
    if isinstance(item, Measurement):
        return float(np.prod([each.diagonal().mean() for each in item.gate.confusion_map.values()]))
    if not isinstance(item, Channel) or item.unitary:
        return 1.0
    if isinstance(gate := getattr(item.source, "gate", None), RegisterDepolarizing):
        return gate.survival
    # The weight of the leading Kraus operator, in the form where they are orthogonal.
    return np.linalg.norm(item.kraus.reshape(len(item.kraus), -1), 2) ** 2 / item.kraus.shape[1]
