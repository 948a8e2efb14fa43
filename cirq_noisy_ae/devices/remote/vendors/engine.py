"""Google's Quantum Engine: its configurations, its jobs, and what it refuses."""

import contextlib
import functools
import secrets
from collections.abc import Callable, Iterable
from typing import Any

import cirq

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote import dispatch, faults
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost
from cirq_noisy_ae.devices.remote.sampler_service import VendorService, bits, overrides, points
from cirq_noisy_ae.devices.remote.service import Request, counted
from cirq_noisy_ae.errors import DeviceError, InputError

LONGEST_MICROSECONDS = 40
# For a device that gives no durations: about the shortest gate that takes any time.
_TYPICAL_NS = 25
_SHALLOWER = "Use smaller depths, or give Adaptive a max_depth."


class Engine(VendorService):
    """A `cirq_google.ProcessorSampler`, of the real engine or a local one."""

    sampler: Any

    def __init__(self, sampler: Any) -> None:
        import cirq_google

        super().__init__(sampler)
        methods = ("run_sweep", "run_sweep_async", "run_batch", "run_batch_async")
        self.has_ids = not overrides(sampler, cirq_google.ProcessorSampler, *methods)
        self.limits = Limits(circuits=1 if self.has_ids else None)
        self.at_once = sampler.max_concurrent_jobs
        # A run or a snapshot is a calibration, which may change before a run resumes.
        names = [getattr(sampler.processor, "processor_id", ""), sampler.device_config_name]
        self.name = " ".join(["Google", *filter(None, names)])
        self.safe_to_resend = isinstance(
            sampler.processor, cirq_google.engine.SimulatedLocalProcessor
        )
        self._jobs: dict[str, Any] = {}
        self._stream_errors: dict[str, Exception] = {}

    def target(self, given: cirq.Device | cirq.Gateset) -> cirq.Device | cirq.Gateset:
        """Returns the configuration's own device, whose gates may not be the processor's."""
        if self._configuration is None or not isinstance(given, cirq.Device):
            return given
        return self._configuration.effective_device

    def calibration(self) -> Any:
        """Returns the configuration's calibration. The local engine has only a current one."""
        if self._configuration is not None:
            return self._configuration.calibration
        return _asked(lambda: self.sampler.processor.get_current_calibration())

    @functools.cached_property
    def _configuration(self) -> Any:
        from cirq_google.engine import processor_config

        sampler = self.sampler
        revision: Any = None
        if sampler.snapshot_id:
            revision = processor_config.Snapshot(sampler.snapshot_id)
        elif sampler.run_name:
            revision = processor_config.Run(sampler.run_name)
        named = {"device_config_revision": revision, "config_name": sampler.device_config_name}
        return _asked(lambda: sampler.processor.get_config(**named))

    @functools.cached_property
    def _device(self) -> Any:
        # If the processor cannot say what it takes, sending will find out, with retries.
        with contextlib.suppress(Exception):
            own = self._configuration
            return self.sampler.processor.get_device() if own is None else own.effective_device
        return None

    def check(self, circuits: Iterable[cirq.AbstractCircuit]) -> None:
        """Raises `InputError` if the engine would refuse a circuit."""
        import cirq_google
        from cirq_google.engine import engine_validator as limits

        for circuit in circuits:
            check_moments(len(circuit))
            try:
                if self._device is not None:
                    self._device.validate_circuit(circuit)
                size = cirq_google.CIRCUIT_SERIALIZER.serialize(circuit).ByteSize()
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"Google's engine cannot take a circuit: {error} "
                    "To compile for it, write Device(sampler, target=processor.get_device())."
                ) from error
            if size > limits.MAX_MESSAGE_SIZE:
                raise InputError(
                    f"A circuit takes {size:,} bytes, and Google's engine takes at most "
                    f"{limits.MAX_MESSAGE_SIZE:,}. {_SHALLOWER}"
                )

    def warnings(self, deepest: Callable[[], cirq.Circuit]) -> list[str]:
        """Says so if a circuit ran here that a real processor would refuse for its length."""
        known = getattr(getattr(self._device, "metadata", None), "gate_durations", None) or {}

        @functools.cache
        def nanoseconds(moment: cirq.Moment) -> float:
            gates = [each for each in moment if not cirq.is_measurement(each)]
            times = [t.total_nanos() for kind, t in known.items() for op in gates if op in kind]
            return max(times, default=0) or _TYPICAL_NS * bool(gates)

        if (length := sum(map(nanoseconds, deepest())) / 1000) <= LONGEST_MICROSECONDS:
            return []
        return [
            f"The deepest circuit takes about {length:,.0f} µs, which is too long for Google's "
            f"engine: a real processor runs about {LONGEST_MICROSECONDS} µs. {_SHALLOWER}"
        ]

    def submit(self, request: Request, seed: int) -> str:
        """Starts one sweep, as the sampler itself would."""
        [sweep], sampler, token = request, self.sampler, secrets.token_hex(10)
        job = sampler.processor.run_sweep(
            program=sweep.program.circuit,
            params=points(sweep),
            repetitions=sweep.shots,
            program_id=f"prog-{token}",
            job_id=f"job-{token}",
            run_name=sampler.run_name,
            snapshot_id=sampler.snapshot_id,
            device_config_name=sampler.device_config_name,
        )
        self._jobs[ticket := f"job-{token} prog-{token}"] = job
        return ticket

    def fetch(self, ticket: str) -> list[Histogram]:
        """Waits for a job: on the stream that sent it, or by its id after a failure."""
        job_id, program_id = ticket.split()
        processor, job = self.sampler.processor, self._jobs.pop(ticket, None)
        if job is not None:
            try:
                return _counts(job)
            except Exception as error:
                if _has_ended(job):
                    raise JobEnded(f"Job {job_id}: {error}") from error
                if faults.is_timeout(error) or isinstance(error, DeviceError):
                    raise
                self._stream_errors[ticket] = error
        try:
            owner = processor if hasattr(processor, "get_program") else processor.engine()
            return _counts(job := owner.get_program(program_id).get_job(job_id))
        except Exception as error:
            if _has_ended(job):
                raise JobEnded(f"Job {job_id}: {error}") from error
            if not (isinstance(error, KeyError) or faults.status(error) == 404):
                raise
            if (refusal := self._stream_errors.get(ticket)) and _is_unknown(job):
                # The stream broke before the engine had made the job, and its error says why.
                raise JobEnded(f"The engine did not take job {job_id}: {refusal}") from refusal
            raise JobLost(f"Job {job_id}: {error}") from error


def check_moments(count: int) -> None:
    """Raises `InputError` if a circuit of `count` moments is too long for Google's engine."""
    from cirq_google.engine.engine_validator import MAX_MOMENTS

    if count > MAX_MOMENTS:
        raise InputError(
            f"A circuit has {count:,} moments or more, and Google's engine takes at most "
            f"{MAX_MOMENTS:,}. {_SHALLOWER}"
        )


def _counts(job: Any) -> list[Histogram]:
    return [counted(bits(result, KEY)) for result in job.results()]


def _is_unknown(job: Any) -> bool:
    """Returns whether the engine lacks the job itself, and not only its result."""
    try:
        job.execution_status()
    except Exception as error:
        return faults.status(error) == 404
    return False


def _has_ended(job: Any) -> bool:
    with contextlib.suppress(Exception):
        return job.execution_status().name in ("FAILURE", "CANCELLED")
    return False


def _asked(question: Callable[[], Any]) -> Any:
    """Returns the processor's answer, or None if it has none to give."""

    def answer() -> Any:
        try:
            return question()
        except Exception as error:
            if faults.is_transient(error) or faults.is_timeout(error):
                raise
            return None

    return dispatch.retried(answer, "The processor's calibration")
