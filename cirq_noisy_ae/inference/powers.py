"""Products and powers of small matrices, with their derivatives.

The hardware model uses them to raise one iteration's matrix to each circuit's depth. A point is one
value of the parameter vector, and slopes are derivatives in the parameters.

Derivatives come in by the complex step: f(x + ih) = f(x) + ih·f′(x) for a tiny h, with no
cancellation. From there on they go by the product rule, in real arithmetic, which is far quicker.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from cirq_noisy_ae.inference.rows import Array

STEP = 1e-30


class Matrices(NamedTuple):
    """A matrix at each of some points.

    Attributes:
        value: By (point, row, column).
        slopes: By (point, row, parameter, column). In this order, either term of the product rule
            is one matrix product.
    """

    value: Array
    slopes: Array

    @classmethod
    def of(cls, stepped: npt.NDArray[Any], parameters: int) -> Self:
        """Reads complex matrices by (point, parameter), each with i·STEP added to its parameter."""
        slopes = stepped.imag[:, :parameters].swapaxes(1, 2) / STEP
        return cls(np.ascontiguousarray(stepped.real[:, 0]), np.ascontiguousarray(slopes))

    def __matmul__(self, other: Self) -> Self:
        points, rows, parameters, inner = self.slopes.shape
        shape = (points, rows, parameters, other.value.shape[-1])
        left = self.slopes.reshape(points, rows * parameters, inner) @ other.value
        right = self.value @ other.slopes.reshape(points, inner, parameters * shape[-1])
        return type(self)(self.value @ other.value, left.reshape(shape) + right.reshape(shape))

    def columns(self, chosen: npt.NDArray[np.intp]) -> Self:
        """Returns these columns."""
        return type(self)(self.value.take(chosen, axis=-1), self.slopes.take(chosen, axis=-1))


def powers(step: Matrices, start: Matrices, exponents: Array) -> Matrices:
    """Returns step**k · start for each k, as columns, by repeated squaring."""
    wanted = exponents.astype(int)
    # After each pass, `known` holds the exponents modulo 2**(bit + 1), and `found` their columns.
    # Exponents with the same low bits share that work.
    found, known = start, np.zeros(1, dtype=int)
    for bit in range(int(wanted.max()).bit_length()):
        step = step @ step if bit else step
        lower = np.unique(wanted[wanted >> bit & 1 == 1] % (1 << bit))
        more = step @ found.columns(np.searchsorted(known, lower))
        found = Matrices(*(np.concatenate(pair, axis=-1) for pair in zip(found, more, strict=True)))
        known = np.concatenate([known, lower + (1 << bit)])
    return found.columns(np.searchsorted(known, wanted))
