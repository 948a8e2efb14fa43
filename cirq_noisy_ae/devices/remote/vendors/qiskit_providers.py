"""How each provider of Qiskit back ends starts a job, finds it again, and gives its counts."""

import copy
import dataclasses
import functools
import importlib
import inspect
import json
import types
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.faults import JobLost
from cirq_noisy_ae.devices.remote.service import counted
from cirq_noisy_ae.devices.remote.vendors import aer_noise, aqt
from cirq_noisy_ae.errors import DeviceError, InputError

Pubs = Sequence[tuple[Any, np.ndarray]]
"""Circuits, each with a row of its parameters' values for each time that it is to run."""

INSTALL = 'pip install ".[qiskit]"'
_STORED = "qiskit_ibm_runtime.fake_provider"
# These need Aer to add their noise.
_FAKES = (_STORED, "qiskit.providers.fake_provider")
# Of IBM's options, these do not change what runs, so a resumed run may give others.
_BOOKKEEPING = ("max_execution_time", "environment")


class Provider:
    """Any provider, through the back end's own `run`. It is taken to bill each circuit.

    Qiskit's `BackendSamplerV2` will not do: it reads every provider's shots as hexadecimal, and
    keeps the provider's job and its id to itself.

    Attributes:
        limits: What one job may hold.
        at_once: The most jobs to have waiting.
        most_operations: The most operations in one circuit, if there is such a limit.
        runs_as_written: Whether it is known to leave circuits as they are.
        local: Whether it is a simulator in this process, whose jobs cost nothing.
    """

    most_operations: int | None = None
    runs_as_written = local = False

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        self.backend, self.options = backend, options
        most = backend.max_circuits or None
        self.limits = Limits(circuits=most, free_sweeps=False, equal_shots=True)
        # A job that no other process could fetch is not left waiting.
        self.at_once = 100 if hasattr(type(backend), "retrieve_job") else 1

    def start(self, pubs: Pubs, shots: int, seed: int) -> Any:
        """Returns a new job. `seed` is for a simulator."""
        return self.backend.run(_bound(pubs), **self.options, shots=shots)

    def ticket(self, job: Any, pubs: Pubs, shots: int) -> str:
        """Returns a job's id, and after a space whatever else `find` needs."""
        return str(job.job_id())

    def find(self, ticket: str) -> Any:
        """Returns a job that another process has started."""
        if not hasattr(self.backend, "retrieve_job"):
            raise JobLost(f"{self.backend.name} has no retrieve_job to find job {ticket} again.")
        return self.backend.retrieve_job(ticket)

    def counts(self, result: Any) -> list[Histogram]:
        """Returns the counts of each of a job's circuits."""
        return [_histogram(result.get_counts(each)) for each in range(len(result.results))]

    def warnings(self) -> list[str]:
        """Says so if the provider may have an optimiser."""
        if self.runs_as_written:
            return []
        return [
            f"If the provider of {self.backend.name} optimises across barriers, it may have undone "
            "twirls or cancelled A with A†, which the fit does not allow for."
        ]

    def options_text(self) -> str:
        """Returns the options that a resumed run must keep, since they may change the noise."""
        kept = {name: value for name, value in self.options.items() if name not in _BOOKKEEPING}
        return f" with {json.dumps(kept, sort_keys=True, default=_stable_text)}" if kept else ""


class IonQProvider(Provider):
    """qiskit-ionq. Each circuit is a job, as it is through cirq-ionq."""

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        # The provider's own limit on a processor's shots.
        self.limits = Limits(shots=10_000, circuits=1, free_sweeps=False)
        self.runs_as_written = backend.gateset() == "native"

    def start(self, pubs: Pubs, shots: int, seed: int) -> Any:
        """Turns debiasing off, which IonQ would apply only to jobs of 500 shots or more."""
        off = needed("qiskit_ionq").ErrorMitigation.NO_DEBIASING
        options = {"error_mitigation": off, **self.options}
        # The client draws the ideal simulator's shots, and one seed would repeat them in each job.
        options["sampler_seed"] = seed
        # The client's own retries would repeat a job after a gateway's timeout, so copies of the
        # back end and the client send it just once.
        backend, client = copy.copy(self.backend), copy.copy(self.backend.client)
        submit: Any = getattr(type(client), "submit_job", None)
        if hasattr(submit, "__wrapped__"):
            client.submit_job = functools.partial(inspect.unwrap(submit), client)
            vars(backend)["_client"] = client
        [circuit] = _bound(pubs)
        return backend.run(circuit, **options, shots=shots)

    def warnings(self) -> list[str]:
        """Says so unless the gates are native."""
        if self.runs_as_written:
            return []
        return [
            "The circuits were not in IonQ's native gates, so its optimiser may have undone twirls "
            "or cancelled A with A†, which the fit does not allow for. To bypass it, write "
            'provider.get_backend(name, gateset="native").'
        ]


class AQTProvider(Provider):
    """qiskit-aqt-provider: its cloud, direct access to a machine, or its offline simulator."""

    most_operations = aqt.MOST_OPERATIONS
    runs_as_written = True

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        self._cloud, self.local = hasattr(backend, "workspace_id"), hasattr(backend, "simulator")
        # With direct access, a job of several circuits sends each in turn, and hides their ids.
        most = backend.max_circuits if self._cloud else 1
        self.limits = Limits(
            shots=aqt.MOST_SHOTS, circuits=most, free_sweeps=False, equal_shots=True
        )
        self.at_once = 100 if self._cloud else 1

    def start(self, pubs: Pubs, shots: int, seed: int) -> Any:
        """Returns a new job. Only the offline simulator reads the seed."""
        circuits, options = _bound(pubs), {**self.options, "seed_simulator": seed}
        return self.backend.run(circuits if self._cloud else circuits[0], **options, shots=shots)

    def ticket(self, job: Any, pubs: Pubs, shots: int) -> str:
        """Adds the shots and each circuit's measured qubits, as AQT returns every qubit."""
        measured = [",".join(map(str, _measured(each))) for each, rows in pubs for _ in rows]
        return " ".join([str(job.job_id()), str(shots), *measured])

    def find(self, ticket: str) -> Any:
        """Restores a job from a snapshot whose circuits hold only their measurements."""
        job_id, shots, *measured = ticket.split()
        if not hasattr(self.backend, "restore_job"):
            return super().find(job_id)
        circuits = []
        for qubits in ([*map(int, each.split(","))] for each in measured):
            circuits.append(needed("qiskit").QuantumCircuit(max(qubits) + 1, len(qubits)))
            circuits[-1].measure(qubits, range(len(qubits)))
        persistence = needed("qiskit_aqt_provider.persistence")
        kind = "cloud" if self._cloud else "direct"
        snapshot = persistence.JobSnapshot(
            uuid.UUID(job_id), kind, self.backend.name, int(shots), False, circuits
        )
        store = types.SimpleNamespace(load=lambda _: persistence.encode_job(snapshot))
        return self.backend.restore_job(job_id, store=store)


class _Primitive(Provider):
    """A provider whose `SamplerV2` takes all twirls of a circuit as sets of parameters."""

    runs_as_written = True

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        self.backend, self.options, self.at_once = backend, options, 1
        # IBM's sampler refuses unequal shots, and Qiskit's own makes a job of each number.
        self.limits = Limits(equal_shots=True)

    def counts(self, result: Any) -> list[Histogram]:
        """Returns the counts of each set of parameters of each circuit."""
        found: list[Histogram] = []
        for each in result:
            shots = each.data[KEY]
            bits = np.unpackbits(shots.array, axis=-1)[..., -shots.num_bits :]
            found += map(counted, bits.reshape(-1, shots.num_shots, shots.num_bits))
        return found

    def _ibm_sampler(self) -> Any:
        try:
            return needed("qiskit_ibm_runtime").SamplerV2(self.backend, dict(self.options) or None)
        except (TypeError, ValueError) as error:
            raise InputError(f"IBM's sampler refuses these options: {error}") from error


class IBM(_Primitive):
    """IBM's processors, through its runtime."""

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        self.at_once = 3
        if options:
            self._ibm_sampler()

    def start(self, pubs: Pubs, shots: int, seed: int) -> Any:
        """Returns a new job."""
        return self._ibm_sampler().run(pubs, shots=shots)

    def find(self, ticket: str) -> Any:
        """Returns the job with that id."""
        return self.backend.service.job(ticket)


class Simulator(_Primitive):
    """Qiskit's simulators. A stored processor checks IBM's options, as a rehearsal should."""

    local = True

    def __init__(self, backend: Any, options: Mapping[str, Any]) -> None:
        super().__init__(backend, options)
        if _is_from(backend, _FAKES):
            needed("qiskit_aer")
        self._unused = bool(options) and _is_from(backend, _STORED)
        if self._unused:
            self._ibm_sampler()

    def start(self, pubs: Pubs, shots: int, seed: int) -> Any:
        """Returns a job that has finished."""
        used = {each.find_bit(q).index for each, _ in pubs for op in each for q in op.qubits}
        with aer_noise.confined(self.backend, frozenset(used)) as confined:
            run_options = confined | ({} if self._unused else dict(self.options))
            options = {"seed_simulator": seed, "run_options": run_options}
            sampler = needed("qiskit.primitives").BackendSamplerV2
            job = sampler(backend=self.backend, options=options).run(pubs, shots=shots)
            job.result()
        return job

    def warnings(self) -> list[str]:
        """Says so if there were options that only a real processor acts on."""
        unused = (
            f"The options of IBM's sampler have no effect on {self.backend.name}, a simulation."
        )
        return [unused] * self._unused


_PROVIDERS = {
    (*_FAKES, "qiskit_aer", "qiskit.providers.basic_provider"): Simulator,
    ("qiskit_ibm_runtime.ibm_backend",): IBM,
    ("qiskit_ionq",): IonQProvider,
    ("qiskit_aqt_provider",): AQTProvider,
}


def provider_of(backend: Any, options: Any) -> Provider:
    """Returns the provider of a back end, with the user's options."""
    kinds = (kind for modules, kind in _PROVIDERS.items() if _is_from(backend, modules))
    return next(kinds, Provider)(backend, _checked_options(options))


def needed(module: str) -> Any:
    """Returns a module of an optional package, or says how to install that."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        missing = module.partition(".")[0].replace("_", "-")
        raise InputError(
            f"This device needs {missing}. In the folder of cirq-noisy-ae, run: {INSTALL}"
        ) from error


def _checked_options(options: Any) -> Mapping[str, Any]:
    # IBM's `SamplerOptions` is a pydantic model in later releases, and a dataclass in earlier ones.
    if hasattr(options, "model_dump"):
        options = options.model_dump(exclude_defaults=True)
    elif dataclasses.is_dataclass(options) and not isinstance(options, type):
        options = dataclasses.asdict(options)
    elif options is not None and not isinstance(options, Mapping):
        raise InputError(
            'options must be a dictionary, such as {"dynamical_decoupling": {"enable": True}}, '
            f"not {options!r:.100}."
        )
    if "shots" in (options or {}):
        raise InputError("The method chooses the shots. Leave shots out of options.")
    return dict(options or {})


def _stable_text(value: Any) -> str:
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


def _is_from(backend: Any, modules: str | tuple[str, ...]) -> bool:
    return any(kind.__module__.startswith(modules) for kind in type(backend).__mro__)


def _bound(pubs: Pubs) -> list[Any]:
    return [circuit.assign_parameters(row) for circuit, rows in pubs for row in rows]


def _measured(circuit: Any) -> list[int]:
    """Returns the qubit of each classical bit. Our circuits measure the bits in their order."""
    return [circuit.find_bit(op.qubits[0]).index for op in circuit if op.name == "measure"]


def _histogram(counts: Mapping[str, int]) -> Histogram:
    found: Counter[int] = Counter()
    for key, count in counts.items():
        try:
            found[int(key.replace(" ", ""), 16 if key.startswith("0x") else 2)] += int(count)
        except ValueError:
            raise DeviceError(f"A result has the outcome {key!r}, which is no bitstring.") from None
    return dict(found)
