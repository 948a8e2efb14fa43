"""IonQ, through cirq-ionq: one job for each circuit, and an optimiser for all but native gates."""

import copy
import dataclasses
import functools
import numbers
import types
from collections.abc import Callable, Iterable
from typing import Any

import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote import faults
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost
from cirq_noisy_ae.devices.remote.sampler_service import (
    VendorService,
    bits,
    measured,
    overrides,
    resolved,
)
from cirq_noisy_ae.devices.remote.service import Request, counted
from cirq_noisy_ae.errors import InputError

_NATIVE = "write Device(sampler, target=cirq_ionq.ForteNativeGateset())"
_NOT_OUR_REQUESTS = (
    "This sampler sends its own jobs. Unless it turns IonQ's debiasing off, jobs of 500 shots or "
    "more have other noise than smaller ones, which the fit does not allow for."
)


class IonQ(VendorService):
    """A `cirq_ionq.Sampler`."""

    def __init__(self, sampler: Any) -> None:
        import cirq_ionq

        super().__init__(sampler)
        # The sampler gives no job ids, and has no public way to the service that does.
        own = vars(sampler)
        self._service, self._target = own.get("_service"), own.get("_target")
        self._seed, self._timeout = own.get("_seed"), own.get("_timeout_seconds")
        replaced = overrides(sampler, cirq_ionq.Sampler, "run_sweep", "run_batch")
        self.has_ids = hasattr(self._service, "get_job") and not replaced
        default = getattr(getattr(self._service, "_client", None), "default_target", None)
        self.name = f"IonQ {self._target or default}"
        self.limits = Limits(circuits=1, free_sweeps=False)

    def keeps_twirls(self, target: cirq.Device | cirq.Gateset) -> bool:
        """Only native gates bypass the optimiser."""
        import cirq_ionq

        return isinstance(target, cirq_ionq.AriaNativeGateset | cirq_ionq.ForteNativeGateset)

    def prepared(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Gives a circuit with no gates, which IonQ may refuse, two pulses that cancel."""
        import cirq_ionq

        if not all(map(cirq.is_measurement, circuit.all_operations())):
            return circuit
        pulses = (cirq_ionq.GPI2Gate(phi=phi).on(measured(circuit)[0]) for phi in (0, 0.5))
        return cirq.Circuit(pulses) + circuit.unfreeze()

    def check(self, circuits: Iterable[cirq.AbstractCircuit]) -> None:
        """Refuses what cirq-ionq cannot write. A subclass of the sampler may compile it first."""
        import cirq_ionq

        for circuit in circuits if self.has_ids else ():
            some = dict.fromkeys(cirq.parameter_names(circuit), 0.1)
            try:
                cirq_ionq.Serializer().serialize_single_circuit(
                    cirq.resolve_parameters(circuit, some)
                )
            except ValueError as error:
                raise InputError(
                    f"IonQ cannot take a circuit: {error} To compile, {_NATIVE}."
                ) from error

    def warnings(self, deepest: Callable[[], cirq.Circuit]) -> list[str]:
        """Says so if gates are not native, or if the sampler's own code has sent the jobs."""
        import cirq_ionq

        found = [] if self.has_ids else [_NOT_OUR_REQUESTS]
        native = (cirq_ionq.GPIGate, cirq_ionq.GPI2Gate, cirq_ionq.MSGate, cirq_ionq.ZZGate)
        gates = (operation.gate for operation in deepest().all_operations())
        if all(isinstance(gate, (*native, cirq.MeasurementGate)) for gate in gates):
            return found
        return [
            *found,
            "The circuits were not in IonQ's native gates, so its optimiser may have undone twirls "
            f"or cancelled A with A†, which the fit does not allow for. To bypass it, {_NATIVE}.",
        ]

    def submit(self, request: Request, seed: int) -> str:
        """Starts a job."""
        import cirq_ionq

        (circuit, shots), sender = resolved(request), copy.copy(self._service)
        if (client := vars(sender).get("_client")) is not None:
            vars(sender)["_client"] = _for_one_job(client)
        if not overrides(sender, cirq_ionq.Service, "create_job"):
            # `create_job` ends by asking for the new job's state, and loses the id if that fails.
            sender.get_job = lambda job_id: types.SimpleNamespace(job_id=lambda: job_id)
        job = sender.create_job(
            circuit=self.prepared(circuit), repetitions=shots, target=self._target
        )
        return f"{job.job_id()} {seed}"

    def fetch(self, ticket: str) -> list[Histogram]:
        """Waits for a job, for as long as the sampler would."""
        import cirq_ionq

        job_id, own = ticket.rsplit(" ", 1)
        wait = {} if self._timeout is None else {"timeout_seconds": self._timeout}
        try:
            result = self._service.get_job(job_id).results(**wait)
        except Exception as error:
            # cirq-ionq raises a plain RuntimeError for a job that failed or was cancelled.
            if type(error) is RuntimeError:
                raise JobEnded(f"Job {job_id}: {error}") from error
            # It raises StopIteration for a result that is empty.
            if faults.status(error) == 404 or isinstance(error, StopIteration):
                raise JobLost(f"Job {job_id}: {error!r}") from error
            raise
        result = result[0] if isinstance(result, list) else result
        if not isinstance(result, cirq_ionq.SimulatorResult):
            return [counted(bits(result.to_cirq_result(), KEY))]
        seed = self._seed
        if isinstance(seed, numbers.Integral):
            # As it is, an integer would give every job the same draws.
            seed = np.random.RandomState([int(seed), int(own)])
        return [counted(bits(result.to_cirq_result(seed=seed), KEY))]


class _Unanswered(Exception):
    """A job went out with no proper reply. cirq-ionq does not catch this, so it does not resend."""


def _for_one_job(client: Any) -> Any:
    """Returns a copy of cirq-ionq's client that mends a job's request, and never sends it twice."""
    own = copy.copy(client)
    create, make_request = own.create_job, getattr(own, "_make_request", None)

    def create_job(serialized_program: Any, **named: Any) -> Any:
        return create(serialized_program=_mended(serialized_program), **named)

    def with_safe_retries(request: Callable[[], Any], body: Any) -> Any:
        assert make_request is not None
        try:
            return make_request(functools.partial(_answered, request), body)
        except TimeoutError as error:
            # The client has given up, and every one of its tries was turned away.
            raise ConnectionRefusedError(str(error)) from None

    vars(own).update(create_job=create_job, _make_request=with_safe_retries)
    return own


def _answered(request: Callable[[], Any]) -> Any:
    try:
        response = request()
    except OSError as error:
        if faults.was_not_taken(error):
            raise
        raise _Unanswered(f"{type(error).__name__}: {error}") from error
    if response.status_code in faults.UNANSWERED_STATUSES:
        raise _Unanswered(f"IonQ's gateway answered {response.status_code}.")
    return response


def _mended(program: Any) -> Any:
    """Returns a serialized circuit with debiasing off, and the ZZ gate as IonQ now takes it."""
    # A copy, because the client writes into the user's own settings.
    program = copy.deepcopy(program)
    for gate in program.input["circuit"]:
        # cirq-ionq still writes `phase`. IonQ's own provider, qiskit-ionq, writes `angle`.
        if gate["gate"] == "zz" and "phase" in gate:
            gate["angle"] = gate.pop("phase")
    # IonQ would debias only jobs of 500 shots or more, so one fit would mix two kinds of noise.
    asked = {**program.settings.get("error_mitigation", {}), **program.error_mitigation}
    return dataclasses.replace(program, error_mitigation=asked | {"debiasing": False})
