"""Training C0 and C1 by a user's optimiser, which is called as SciPy's `minimize` is.

It minimises the paper's local cost, the share of the register's qubits that read 1, over the angles
of both circuits. Each call of the cost takes shots from a budget, given as pairs of a depth and its
shots.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.training.local_cost import LocalCost, Schedule
from cirq_noisy_ae.inference.model import Array

Optimizer = Callable[..., Any]
OPTIMIZERS = ("tomography", "gradient")

# By default the shots last for this many calls of the cost for each angle. COBYLA takes about
# fifteen, and shot noise makes it stop early.
_CALLS_PER_ANGLE = 25
_LEAST_SHOTS = 4  # By default, the fewest shots of a call at each depth.


def check_optimizer(optimizer: Any) -> None:
    """Raises `InputError` unless `optimizer` names one of ours, or takes a cost and a start."""
    if isinstance(optimizer, str) and optimizer in OPTIMIZERS:
        return
    try:
        inspect.signature(optimizer).bind(None, None)
    except ValueError:
        pass  # A compiled function need not tell its signature.
    except TypeError:
        raise InputError(
            f"optimizer must be one of {', '.join(OPTIMIZERS)}, or a function of yours such as "
            f"minimize(cost, start), not {optimizer!r:.200}."
        ) from None


class _Stop(BaseException):
    """Ends the optimiser from within its cost. An `except Exception` of its own lets this pass."""


def minimize(optimizer: Optimizer, cost: LocalCost, budget: Schedule) -> tuple[Schedule, bool]:
    """Lets `optimizer` move the angles of `cost`, within the shots of `budget`.

    If the shots run out first, the angles are those with the lowest cost measured.

    Returns:
        The shots that are left, and whether they ran out.
    """
    objective = _Objective(optimizer, cost, budget)
    try:
        returned = optimizer(objective, cost.angles.flatten())
    except _Stop:
        pass
    except Exception as error:
        if objective.failure is None and not objective.ran_out:
            raise InputError(
                f"{objective.whose} raised {type(error).__name__}: {error} This was after "
                f"{objective.calls:,} calls of the cost, and the error is in its own code."
            ) from error
    if objective.failure is not None:
        raise objective.failure
    if objective.ran_out:
        cost.angles = objective.best[1]
    else:
        found = returned.get("x") if isinstance(returned, dict) else getattr(returned, "x", None)
        what = "returned {}. It must return a result whose x is, or else itself be,"
        cost.angles = objective.checked(returned if found is None else found, what)
    return objective.left, objective.ran_out


class _Objective:
    """The function that the optimiser minimises. Each call is one batch of counted shots."""

    def __init__(self, optimizer: Optimizer, cost: LocalCost, budget: Schedule) -> None:
        self.whose = f"Your optimizer {getattr(optimizer, '__name__', type(optimizer).__name__)}"
        self.left, self.calls, self.ran_out = list(budget), 0, False
        self.best = np.inf, cost.angles
        self.failure: Exception | None = None
        self._cost, self._budget = cost, np.array([shots for _, shots in budget])

    def __call__(self, angles: Any, shots: int | None = None) -> float:
        """Returns the local cost at `angles`, measured on `shots` shots over all depths."""
        if self.failure is None and not self.ran_out:
            try:
                return self._measure(angles, shots)
            except Exception as error:
                # A fault of the device is not the optimiser's, and must reach the caller as it is.
                self.failure = error
        raise _Stop

    def _measure(self, angles: Any, shots: int | None) -> float:
        trial = self.checked(angles, "called the cost with {}. The cost takes")
        if shots is None:
            each = np.maximum(self._budget // (_CALLS_PER_ANGLE * trial.size), _LEAST_SHOTS)
        else:
            total = checks.budget("The shots that your optimizer asks of the cost", shots)
            each = np.ceil(self._budget / self._budget.sum() * total - 1e-9)
        used = [(depth, int(n)) for (depth, _), n in zip(self.left, each, strict=True)]
        left = [(depth, had - n) for (depth, had), (_, n) in zip(self.left, used, strict=True)]
        if any(n < 0 for _, n in left):
            self.ran_out = True
            raise _Stop
        self._cost.read([(trial, used)])
        self.left, self.calls, value = left, self.calls + 1, self._cost.history[-1][1]
        self.best = min(self.best, (value, trial), key=lambda pair: pair[0])
        whole = int(self._budget.sum())
        progress.report("Training", whole - sum(n for _, n in left), whole)
        return value

    def checked(self, angles: Any, what: str) -> Array:
        """Returns a copy of `angles` by branch, or says what the optimiser did wrong."""
        size = self._cost.angles.size
        try:
            array = np.array(angles)
        except (TypeError, ValueError):
            array = np.array(None)
        if array.dtype.kind not in "iuf" or array.size != size or not np.isfinite(array).all():
            raise InputError(
                f"{self.whose} {what.format(f'{angles!r:.200}')} {size} finite angles, "
                "like the start."
            )
        return array.astype(float).reshape(2, -1)
