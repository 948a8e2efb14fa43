"""What an error from a vendor's client says of the request behind it.

Clients wrap the error of their HTTP library, some with `from None`, so each question is put to the
whole chain. Classes go by name, because none of those libraries need be installed.
"""

import re
import traceback
from collections.abc import Iterator
from typing import Any

# A gateway gives these when it has passed a request on, and has had no proper reply.
UNANSWERED_STATUSES = (502, 504, 520, 524)

# Of Python, requests, urllib3 and httpx.
_NEVER_CONNECTED = {
    "ConnectionRefusedError",
    "ConnectTimeout",
    "NewConnectionError",
    "ConnectError",
}
_BROKEN_OFF = {"ConnectionError", "ChunkedEncodingError", "TransportError", "JSONDecodeError"}
_TIMED_OUT = {"TimeoutError", "ReadTimeout", "JobTimeoutError"}
# Google's engine reports a failed job as a RuntimeError that holds one of its failure codes.
_TRANSIENT_FAILURES = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")


class JobEnded(Exception):
    """A job will never have a result, as it failed or was cancelled. Its shots are still to run."""


class JobLost(Exception):
    """The service gives no result for a job that it took, and does not say that the job failed."""


def is_timeout(error: BaseException) -> bool:
    """Returns whether a wait ran out, after the job may have been taken."""
    # Google's engine raises a plain RuntimeError.
    return bool(_TIMED_OUT & _class_names(error)) or "Timed out waiting" in str(error)


def is_transient(error: BaseException) -> bool:
    """Returns whether the same call may well succeed later."""
    if isinstance(error, JobLost) or _is_any(error, _NEVER_CONNECTED | _BROKEN_OFF | {"Timeout"}):
        return True
    if any(code in str(each) for each in _chain(error) for code in _TRANSIENT_FAILURES):
        return True
    # A timeout, too many requests, and the server's own faults.
    return (code := status(error)) in (408, 429) or code >= 500


def was_not_taken(error: BaseException) -> bool:
    """Returns whether an error in sending a job shows that the service does not have the job."""
    if _is_any(error, _NEVER_CONNECTED | {"InputError", "JobEnded"}) or _method(error) == "GET":
        return True
    if code := status(error):
        return code >= 400 and code not in UNANSWERED_STATUSES
    # The client's own check of the job, unless it is the reply that it could not read.
    unread = re.search("json|response", f"{type(error).__name__} {error}", re.IGNORECASE)
    return isinstance(error, ValueError) and not unread


def status(error: BaseException) -> int:
    """Returns the HTTP status that an error reports, or 0."""
    for each in _chain(error):
        # Google's errors have a `code`, IonQ's and IBM's a `status_code`, and others a response.
        codes = [getattr(each, "code", None), getattr(each, "status_code", None)]
        codes.append(getattr(getattr(each, "response", None), "status_code", None))
        # urllib3 keeps only this text once its own retries are used up.
        codes += map(int, re.findall(r"too many (\d+) error responses", str(each)))
        if found := [code for code in codes if isinstance(code, int) and 100 <= code < 600]:
            return found[0]
    return 0


def _method(error: BaseException) -> str | None:
    """Returns the HTTP method of the request that failed, if the error has it."""
    # An error of httpx raises if it is asked for a request that it lacks.
    fields = (vars(each) for each in _chain(error))
    requests: Any = (each.get("request") or each.get("_request") for each in fields)
    return next((each.method for each in requests if hasattr(each, "method")), None)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        # qiskit-ionq keeps a cause of its own, and urllib3 a reason.
        links = (error.__cause__, *map(vars(error).get, ("_cause", "reason")), _wrapped(error))
        error = next((each for each in (*links, *error.args) if isinstance(each, Exception)), None)


def _wrapped(error: BaseException) -> BaseException | None:
    """Returns the error's context, unless that is an earlier error which our caller is handling."""
    if (context := error.__context__) is None or context.__traceback__ is None:
        return context
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return context if context.__traceback__.tb_frame in frames else None


def _class_names(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _is_any(error: BaseException, names: set[str]) -> bool:
    return any(names & _class_names(each) for each in _chain(error))
