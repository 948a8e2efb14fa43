"""The interface of an estimation method, and the checks on what a method returns.

A method's `collect` sends circuits through a `Run`, which gathers the counts. `estimate` then calls
`result_of`, which reports the fit of those counts or the method's own answer.
"""

import inspect
import math
from typing import Any, Protocol, runtime_checkable

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.results.fit import with_answer
from cirq_noisy_ae.results.result import Result

Answer = tuple[float, tuple[float, float]]


@runtime_checkable
class Method(Protocol):
    """Anything with `collect(run)`. It needs no base class."""

    def collect(self, run: Run) -> Answer | None:
        """Sends jobs through `run`.

        Returns:
            None to have the counts fitted, or `(theta, (low, high))` as the method's own answer.
        """


def checked_method(method: Any) -> Method:
    """Returns `method` if it is one."""
    if inspect.isclass(method) and hasattr(method, "collect"):
        raise InputError(f"method is a class. Make an instance of it: {method.__name__}().")
    try:
        inspect.signature(method.collect).bind(None)
    except (AttributeError, TypeError):
        raise InputError(
            "method must be Adaptive(), MLAE(), TwoStep(), Iterative() or an object of yours with "
            f"collect(self, run), not {method!r}."
        ) from None
    return method


def result_of(method: Method, run: Run, returned: Any) -> Result:
    """Returns the result of a run that `method` has collected, given what `collect` returned."""
    answer = _checked_answer(method, returned)
    if not run.counts.queries:
        raise InputError(
            f"{type(method).__name__}.collect ran no shot of A. "
            "Have it call run.send([Job(Setting(depth), shots)])."
        )
    if answer is None:
        return run.result()
    return with_answer(run.result(), *answer, run.all_warnings())


def _checked_answer(method: Method, returned: Any) -> Answer | None:
    """Returns what `collect` returned, if that is None or an angle inside its interval."""
    if returned is None:
        return None
    source = f"{type(method).__name__}.collect"
    try:
        theta, (low, high) = returned
    except (TypeError, ValueError):
        raise InputError(
            f"{source} returned {returned!r:.200}. It must return None to have its counts fitted, "
            "or (theta, (low, high))."
        ) from None
    theta = checks.real(f"The theta that {source} returned", theta, 0, math.pi / 2)
    low, high = (checks.real(f"Each end that {source} returned", end) for end in (low, high))
    if not low <= theta <= high:
        raise InputError(
            f"{source} returned theta = {theta!r}, which is not inside its interval "
            f"({low!r}, {high!r}). Return (theta, (low, high)), all as angles."
        )
    return theta, (max(low, 0.0), min(high, math.pi / 2))
