"""Pasqal, through cirq-pasqal: one task for each circuit, on the qubits of the sampler's device."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import cirq

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote import faults
from cirq_noisy_ae.devices.remote.faults import JobLost
from cirq_noisy_ae.devices.remote.sampler_service import VendorService, bits, overrides, resolved
from cirq_noisy_ae.devices.remote.service import Request, counted
from cirq_noisy_ae.errors import InputError

# The sampler's step between sending a task and reading its result. No public one has the id.
_WAIT = "_retrieve_serialized_result"


class _Sent(Exception):
    """Carries a task's id out of the sampler, before that waits for the task."""


class Pasqal(VendorService):
    """A `cirq_pasqal.PasqalSampler`, which reaches only Pasqal's noiseless simulator."""

    name = "Pasqal"

    def __init__(self, sampler: Any) -> None:
        import cirq_pasqal

        super().__init__(sampler)
        methods = ("run_sweep", "run_batch", "_send_serialized_circuit")
        replaced = overrides(sampler, cirq_pasqal.PasqalSampler, *methods)
        self.has_ids = hasattr(sampler, _WAIT) and not replaced
        self._device: Any = vars(sampler).get("_device")
        self.limits = Limits(circuits=1, free_sweeps=False)

    def target(self, given: cirq.Device | cirq.Gateset) -> cirq.Device | cirq.Gateset:
        """Returns the sampler's device for a gateset, which does not know the qubits' names."""
        return self._device if self._device and isinstance(given, cirq.Gateset) else given

    def check(self, circuits: Iterable[cirq.AbstractCircuit]) -> None:
        """Refuses what the sampler's device does, before any task of the round is sent."""
        try:
            for circuit in circuits if self._device and self.has_ids else ():
                self._device.validate_circuit(circuit)
        except ValueError as error:
            raise InputError(
                f"Pasqal cannot take a circuit: {error}. To compile for it, write "
                "Device(sampler, target=cirq_pasqal.PasqalGateset())."
            ) from error

    def warnings(self, deepest: Callable[[], cirq.Circuit]) -> list[str]:
        """Says that nothing keeps the circuits as they are."""
        return [
            "cirq-pasqal has no way to ask that a circuit be run as written, so an optimiser may "
            "have undone twirls or cancelled A with A†, which the fit does not allow for."
        ]

    def submit(self, request: Request, seed: int) -> str:
        """Starts a task, by a copy of the sampler that stops where it would wait."""
        (circuit, shots), sender = resolved(request), copy.copy(self.sampler)

        def stop(task_id: str) -> None:
            raise _Sent(task_id)

        setattr(sender, _WAIT, stop)
        try:
            sender.run_sweep(circuit, None, shots)
        except _Sent as sent:
            if ticket := str(sent):
                return ticket
        raise JobLost("The sampler gave no task id.")

    def fetch(self, ticket: str) -> list[Histogram]:
        """Waits for a task, and reads its result as the sampler would."""
        try:
            text = getattr(self.sampler, _WAIT)(ticket)
        except Exception as error:
            if faults.status(error) == 404:
                raise JobLost(f"Task {ticket}: {error}") from error
            raise
        return [counted(bits(cirq.read_json(json_text=text), KEY))]
