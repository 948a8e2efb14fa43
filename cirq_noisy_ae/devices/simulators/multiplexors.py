"""Long runs of gates on one qubit, multiplied into one gate for each state of their controls.

A table on k qubits is loaded by about 2**(k + 1) gates, and a simulator takes a pass over the state
for every few of them. Their product is a multiplexor, which takes one pass.
"""

import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_noisy_ae.circuits.matrices import Step

# A pass in NumPy takes about as long as this many gates do on qsim.
_FEWEST_GATES = 128
# The matrices for this many controls take 4 MiB.
_MOST_CONTROLS = 16
# A gate with more controls of its own touches so little of the state that qsim is quick with it.
_MOST_OWN_CONTROLS = 3


@attrs.frozen(eq=False, slots=False)
class Multiplexor(Step):
    """A 2×2 unitary on the last of its targets, for each state of the others."""

    @functools.cached_property
    def inverse(self) -> "Multiplexor":
        """The multiplexor that undoes this one."""
        return _multiplexor(self.targets, self.matrix({}).conj().mT)

    def apply(self, matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Returns each row of `states` after the unitaries in `matrix`."""
        size, axes = states.shape[1].bit_length() - 1, [1 + place for place in self.targets]
        moved = np.moveaxis(states.reshape(-1, *(2,) * size), axes, range(len(axes)))
        product = (matrix @ moved.reshape(len(matrix), 2, -1)).reshape(moved.shape)
        return np.moveaxis(product, range(len(axes)), axes).reshape(states.shape)


def with_multiplexors(gates: Sequence[Step]) -> list[Step]:
    """Returns the same unitary, for gates that hold no symbols."""
    if len(gates) < _FEWEST_GATES:
        return list(gates)
    found: list[Step] = []
    for target, group in itertools.groupby(gates, _target):
        run = tuple(group)
        found += run if target is None or len(run) < _FEWEST_GATES else _product(run)
    return found


def _target(gate: Step) -> int | None:
    """Returns the one qubit whose bit a gate may change, if there is just one and it is last."""
    if len(gate.controls) > _MOST_OWN_CONTROLS:
        return None
    if len(gate.targets) == 2 and not gate.matrix({})[:2, 2:].any():
        return gate.targets[1]
    return gate.targets[0] if len(gate.targets) == 1 else None


# The parts of a quantile all load the same tables.
@functools.lru_cache(maxsize=32)
def _product(run: tuple[Step, ...]) -> Sequence[Step]:
    controls = sorted({place for gate in run for place in (*gate.controls, *gate.targets[:-1])})
    if len(controls) > _MOST_CONTROLS:
        return run
    return [_multiplexor((*controls, run[0].targets[-1]), _table(run, controls).reshape(-1, 2, 2))]


def _table(run: Sequence[Step], controls: Sequence[int]) -> np.ndarray:
    """Returns the gates' product, with an axis for each control: of length 1 if none reads it."""
    if half := len(run) // 2:
        # Each half of a Gray code reads one control less, so most of these products are small.
        return _table(run[half:], controls) @ _table(run[:half], controls)
    (gate,) = run
    own, matrix = (*gate.controls, *gate.targets[:-1]), gate.matrix({})
    table = np.tile(np.eye(2, dtype=complex), (*(2,) * len(own), 1, 1))
    blocks = matrix if len(matrix) == 2 else [matrix[:2, :2], matrix[2:, 2:]]
    table[tuple(gate.controls.values())] = blocks
    table = table.transpose(*np.argsort(own), len(own), len(own) + 1)
    return table.reshape(*(1 + (place in own) for place in controls), 2, 2)


def _multiplexor(targets: tuple[int, ...], unitaries: np.ndarray) -> Multiplexor:
    return Multiplexor(targets, {}, lambda _: unitaries)
