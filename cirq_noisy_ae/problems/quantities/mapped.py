"""A monotonic function of a problem's probability, such as Qiskit's `post_processing`."""

import functools
from collections.abc import Callable

import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.quantity import EDGE, GRID, Quantity, Terms
from cirq_noisy_ae.results.combined.rules import FunctionRule


def mapped(problem: Problem, function: Callable[[float], float], name: str) -> Problem | Quantity:
    """Returns what has the value `function(probability)`: a `Problem` if that is linear.

    Raises:
        InputError: The function, which messages call `name`, fails or is not monotonic.
    """
    checked = functools.partial(_apply, function, name)
    heights = np.array([checked(x) for x in GRID])
    rounding = 1e-12 * np.abs(heights).max()
    if (steps := np.diff(heights)).min() < -rounding and steps.max() > rounding:
        raise InputError(
            f"{name} both rises and falls between 0 and 1, so it maps no interval to an interval. "
            "Leave it out, and apply it to result.probability yourself."
        )
    if np.abs(np.interp(GRID, [0, 1], heights[[0, -1]]) - heights).max() > rounding:
        return Terms({"probability": problem}, FunctionRule(checked))
    # Rounding takes off what the step away from the ends has left.
    digits = 13 - int(np.log10(np.abs(heights).max() or 1))
    low, high = (round(float(height), digits) for height in heights[[0, -1]])
    return Problem(problem.circuit, problem.flag, offset=low, scale=high - low)


def _apply(function: Callable[[float], float], name: str, probability: float) -> float:
    try:
        returned = np.asarray(function(min(max(float(probability), EDGE), 1 - EDGE)))
    except Exception as error:
        raise InputError(f"{name} fails at the probability {probability:g}: {error!r}.") from error
    if returned.size != 1 or returned.dtype.kind not in "iuf" or not np.isfinite(returned).all():
        raise InputError(
            f"{name} must give one finite real number, but at the probability {probability:g} "
            f"it gives {returned}."
        )
    return float(returned.item())
