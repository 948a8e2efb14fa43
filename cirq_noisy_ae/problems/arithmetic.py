"""The operators that problems and sums share: + and −, and * and / by a number."""

import abc
import numbers
from typing import Any

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError


class Arithmetic(abc.ABC):
    """Writes every operator as `_affine_` or `_plus_`, which a subclass supplies."""

    @abc.abstractmethod
    def _affine_(self, factor: float, shift: float) -> Any:
        """Returns what has the value factor·value + shift."""

    @abc.abstractmethod
    def _plus_(self, other: "Arithmetic") -> Any:
        """Returns what has the sum of the two values."""

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Arithmetic):
            return self._plus_(other)
        if not isinstance(other, numbers.Number):
            return NotImplemented
        return self._affine_(1.0, checks.real("A number added to a problem", other))

    __radd__ = __add__

    def __neg__(self) -> Any:
        return self._affine_(-1.0, 0.0)

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Arithmetic):
            return self._plus_(-other)
        if not isinstance(other, numbers.Number):
            return NotImplemented
        return self._affine_(1.0, -checks.real("A number taken from a problem", other))

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Arithmetic):
            raise _refusal("A product of two problems")
        if not isinstance(other, numbers.Number):
            return NotImplemented
        return self._affine_(checks.real("A problem's factor", other), 0.0)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Arithmetic):
            raise _refusal("A ratio of two problems")
        if not isinstance(other, numbers.Number):
            return NotImplemented
        if not (divisor := checks.real("A problem's divisor", other)):
            raise InputError("A problem cannot be divided by 0.")
        return self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> Any:
        raise _refusal("Dividing by a problem")


def not_linear(operand: object) -> InputError:
    """Returns the error for arithmetic on a quantile, a tail mean or a mapped probability."""
    return InputError(
        f"Only problems and sums take arithmetic, and {operand!r} is neither. "
        "Estimate it by itself, and work with the result's value and interval."
    )


def _refusal(what: str) -> InputError:
    return InputError(
        f"{what} is not supported. Problems add and subtract, and take * and / by numbers. "
        "Estimate each by itself, and combine the results."
    )
