"""Any Qiskit `BackendV2` as a service, and IBM's stored processors by name."""

import difflib
import functools
from collections.abc import Callable, Iterable
from typing import Any

import cirq

from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote import dispatch, faults
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost
from cirq_noisy_ae.devices.remote.job_queue import Queue
from cirq_noisy_ae.devices.remote.service import Request
from cirq_noisy_ae.devices.remote.vendors.qiskit_providers import Simulator, needed, provider_of
from cirq_noisy_ae.errors import InputError

# qiskit-ionq and qiskit-aqt-provider raise these, even when asked only for a job's status.
_FAILED = ("JobFailureError", "JobFailedError")
_NOT_FOUND = "JobNotFound"


class QiskitService(Queue):
    """Keeps each job until its counts are back. All that differs by provider is in `provider`.

    Args:
        backend: A back end, or the name of a stored processor.
        limits: The user's, which add to the provider's.
        options: For IBM's sampler, or for any other back end's `run`.
    """

    def __init__(self, backend: Any, limits: Limits | None = None, options: Any = None) -> None:
        backend = stored(backend) if isinstance(backend, str) else backend
        if not isinstance(backend, needed("qiskit.providers").BackendV2):
            raise InputError(
                "backend must be a Qiskit BackendV2, or the name of a stored processor such as "
                f"'fake_fez', not {backend!r:.100}."
            )
        # IBM's client fetches the calibration when the target is first read, and then keeps it.
        dispatch.retried(lambda: backend.target, f"The gates and errors of {backend.name}")
        self.backend, self.provider = backend, provider_of(backend, options)
        self.name = f"Qiskit {backend.name}{self.provider.options_text()}"
        self.is_simulator = isinstance(self.provider, Simulator)
        self.safe_to_resend = self.provider.local
        self.limits, self.at_once = self.provider.limits, self.provider.at_once
        self.most_operations = self.provider.most_operations
        self.restrict(limits)
        self._jobs: dict[str, Any] = {}

    def check(self, circuits: Iterable[Any]) -> None:
        """Refuses circuits that are too long."""
        for circuit in circuits if self.most_operations else ():
            self.check_length(self.operations(circuit))

    def operations(self, circuit: Any) -> int:
        """Returns the gates, and one more for all the measurements."""
        return circuit.size() - circuit.count_ops()["measure"] + 1

    def warnings(self, deepest: Callable[[], cirq.Circuit]) -> list[str]:
        """Returns the provider's."""
        return self.provider.warnings()

    def submit(self, request: Request, seed: int) -> str:
        """Starts one job."""
        pubs = [(sweep.program.circuit, sweep.program.points[sweep.rows]) for sweep in request]
        job = self.provider.start(pubs, request[0].shots, seed)
        self._jobs[ticket := self.provider.ticket(job, pubs, request[0].shots)] = job
        return ticket

    def fetch(self, ticket: str) -> list[Histogram]:
        """Waits for a job: the one that this process sent, or else the provider's of that id."""
        name = f"Job {ticket.partition(' ')[0]}"
        try:
            if ticket not in self._jobs:
                self._jobs[ticket] = self.provider.find(ticket)
            result = self._jobs[ticket].result()
        except Exception as error:
            kind = type(error).__name__
            if kind.endswith(_FAILED) or _has_ended(self._jobs.get(ticket)):
                self._jobs.pop(ticket, None)
                raise JobEnded(f"{name}: {error}") from error
            if _NOT_FOUND in kind or faults.status(error) == 404:
                raise JobLost(f"{name}: {error}") from error
            raise
        if not getattr(result, "success", True):
            del self._jobs[ticket]
            raise JobEnded(f"{name} failed: {getattr(result, 'status', None)}")
        if result is None or not (found := self.provider.counts(result)):
            raise JobLost(f"{name} has an empty result.")
        del self._jobs[ticket]
        return found


def stored(name: str) -> Any:
    """Returns one of qiskit-ibm-runtime's stored processors, such as `fake_fez` or `FakeFez`."""
    provider = needed("qiskit_ibm_runtime.fake_provider")
    kinds = (getattr(provider, each) for each in dir(provider) if each.startswith("Fake"))
    known = {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", None)}
    for own, kind in known.items():
        if name.lower() in (own, kind.__name__.lower()):
            return _made(kind)
    near = difflib.get_close_matches(name.lower(), known, n=4, cutoff=0)
    raise InputError(f"IBM has no stored processor {name!r}. The nearest are {', '.join(near)}.")


@functools.lru_cache(maxsize=4)
def _made(kind: type) -> Any:
    return kind()


def _has_ended(job: Any) -> bool:
    """Returns whether the provider says that a job has failed, or was cancelled."""
    try:
        status = job and job.status()
    except Exception as error:
        return type(error).__name__.endswith(_FAILED)
    # IBM gives the name of a status, and the others a `JobStatus`.
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")
