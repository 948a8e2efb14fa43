"""Sending a batch so that each shot is paid for once: its jobs, and what to do when one fails."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost, is_timeout, is_transient
from cirq_noisy_ae.devices.remote.job_queue import tickets
from cirq_noisy_ae.devices.remote.service import Program, Request, Service, Sweep
from cirq_noisy_ae.errors import DeviceError, InputError
from cirq_noisy_ae.results.storage.ledger import Ledger, Traffic
from cirq_noisy_ae.results.storage.line_file import WriteError

RETRY_SECONDS = (0.1, 0.3, 1.0, 3.0)
# At 8 bytes each, the values of a job's sweeps stay well inside Google's 10 MB message.
JOB_VALUES = 500_000
_NO_JOURNAL = "A journal would keep their ids. With none, repeating the call sends them again."
BILLED_TWICE = (
    "A sampler that had run part of such a call bills that part twice. To send one at a time, give "
    "the Device limits=Limits(circuits=1, free_sweeps=False)."
)
_RESEND = "To send it again, and perhaps pay for it twice, repeat the call with resend=True."

Answer = TypeVar("Answer")


def send(service: Service, programs: Sequence[Program], sizes: Sequence[int], seed: int) -> None:
    """Runs what their ledgers lack of the programs, in as few jobs as the limits allow.

    A point's shots are cut to the `sizes`, and `seed` is for a service that is a simulator.

    Raises:
        InputError: A program breaks a limit. Nothing was sent.
        DeviceError: The service failed for good, or a result is missing or malformed.
    """
    service.check({id(program.circuit): program.circuit for program in programs}.values())
    ledgers = list(dict.fromkeys(program.ledger for program in programs))
    collect(service, ledgers)

    def finish() -> None:
        service.collect(ledgers)
        service.send(requests(programs, service.limits, sizes), ledgers, seed)

    _persist(finish, service, ledgers)
    for ledger in ledgers:
        if not any(any(each.values()) for each in ledger.histograms()):
            asked = sum(job.shots for job in ledger.asked)
            raise DeviceError(
                f"The sampler returned none of the {asked:,} shots that were asked for."
            )


def collect(service: Service, ledgers: Sequence[Ledger]) -> None:
    """Fetches the jobs that an earlier run left waiting. Those that failed count as not sent."""

    def fetch() -> None:
        with contextlib.suppress(JobEnded):
            service.collect(ledgers)

    _persist(fetch, service, ledgers)
    if any(ledger.in_doubt for ledger in ledgers):
        raise DeviceError(f"This run was stopped while it sent a job. {_doubt(service, ledgers)}")


def retried(question: Callable[[], Answer], what: str) -> Answer:
    """Returns the answer to a request that costs nothing, with retries for transient faults."""
    for wait in (*RETRY_SECONDS, None):
        try:
            return question()
        except Exception as error:
            if wait is None or not (is_transient(error) or is_timeout(error)):
                raise DeviceError(
                    f"{what} could not be fetched ({type(error).__name__}: {error}). No shot was "
                    "spent on this. Try again."
                ) from error
        time.sleep(wait)
    raise AssertionError("The last try returns or raises.")


def requests(programs: Sequence[Program], limits: Limits, sizes: Sequence[int]) -> list[Request]:
    """Returns the jobs that hold the shots which have not been sent yet."""
    sweeps = list(_sweeps(programs, limits, sizes))
    if limits.equal_shots:
        sweeps.sort(key=lambda sweep: -sweep.shots)
    found: list[Request] = []
    shots = values = 0
    for sweep in sweeps:
        more_shots = len(sweep.rows) * sweep.shots
        more_values = len(sweep.rows) * len(sweep.program.points[0])
        if (
            not found
            or shots + more_shots > limits.shots
            or values + more_values > JOB_VALUES
            or len(found[-1]) == limits.circuits
            or (limits.equal_shots and found[-1][0].shots != sweep.shots)
        ):
            found.append([])
            shots = values = 0
        found[-1].append(sweep)
        shots, values = shots + more_shots, values + more_values
    return found


def traffic(found: Sequence[Request]) -> Traffic:
    """Returns how many jobs and circuits some requests are."""
    return Traffic(len(found), sum(len(sweep.rows) for request in found for sweep in request))


def _sweeps(programs: Sequence[Program], limits: Limits, sizes: Sequence[int]) -> Iterator[Sweep]:
    missing = {
        ledger: iter(ledger.missing(p for each in own for p in each.pieces))
        for ledger, own in itertools.groupby(programs, lambda program: program.ledger)
    }
    for program in programs:
        by_shots: dict[int, list[int]] = {}
        for row in range(len(program.pieces)):
            left = next(missing[program.ledger])
            for step in sizes:
                by_shots.setdefault(step, []).extend([row] * (left // step))
                left %= step
            by_shots.setdefault(left, []).append(row)
        by_shots.pop(0, None)
        longest = max(1, JOB_VALUES // max(len(program.points[0]), 1)) if limits.free_sweeps else 1
        for shots, rows in by_shots.items():
            length = min(longest, limits.shots // shots)
            for start in range(0, len(rows), length):
                yield Sweep(program, rows[start : start + length], shots)


def _persist(step: Callable[[], None], service: Service, ledgers: Sequence[Ledger]) -> None:
    """Calls `step` until it succeeds. Only failures with no shot between them add up."""
    tries = 0
    while True:
        before = sum(ledger.shots for ledger in ledgers)
        try:
            return step()
        except (InputError, DeviceError, WriteError):
            raise
        except Exception as error:
            tries = tries if sum(ledger.shots for ledger in ledgers) == before else 0
            # Waiting again is free, and with no journal a job's id would be lost on stopping.
            waits = any(ledger.waiting and ledger.write is None for ledger in ledgers)
            again = waits if is_timeout(error) else is_transient(error)
            again = again and not any(ledger.in_doubt for ledger in ledgers)
            if not again or tries == len(RETRY_SECONDS):
                raise DeviceError(_failure(error, tries, service, ledgers)) from error
        time.sleep(RETRY_SECONDS[tries])
        tries += 1


def _failure(error: Exception, tries: int, service: Service, ledgers: Sequence[Ledger]) -> str:
    how = f"{tries + 1} times in a row, last with" if tries else "with"
    parts = [f"The sampler failed {how} {type(error).__name__}: {str(error).rstrip('.')}."]
    kept, in_doubt = ledgers[0].write is not None, any(each.in_doubt for each in ledgers)
    if in_doubt:
        parts.append(_doubt(service, ledgers))
    elif isinstance(error, JobLost):
        parts.append("It cannot be known whether that job ran, so it was not sent again.")
        parts += [_RESEND] * kept
    elif is_timeout(error):
        parts.append("A job that timed out may still run, so it was not sent again.")
    if ids := [ticket.partition(" ")[0] for ticket in tickets(ledgers)]:
        parts.append(f"Still with the service: {', '.join(ids[:20])}{', ...' * (len(ids) > 20)}.")
        parts.append("The same call fetches them." if kept else _NO_JOURNAL)
    elif is_timeout(error) and not in_doubt:
        parts.append("It has no id, so repeating the call sends it again, and may pay twice.")
    if service.lost_shots and (is_timeout(error) or is_transient(error)):
        parts.append(f"A call that failed held several circuits or points. {BILLED_TWICE}")
    return " ".join(parts)


def _doubt(service: Service, ledgers: Sequence[Ledger]) -> str:
    way_out = _RESEND if ledgers[0].write else "With no journal, repeating the call sends it again."
    return (
        f"No id came back for a job of {sum(ledger.in_doubt for ledger in ledgers):,} shots, so it "
        f"cannot be known whether {service.name} took it, and it was not sent again. The "
        f"service's own list of jobs will show. {way_out}"
    )
