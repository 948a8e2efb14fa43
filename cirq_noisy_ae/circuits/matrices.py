"""A unitary circuit as a list of small matrices: the form that simulators take."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.ansatz import turning_symbol
from cirq_noisy_ae.errors import InputError

Values = Mapping[str, float]

# qsim's limit for a controlled gate.
MOST_TARGETS = 4


@attrs.frozen(eq=False, slots=False)
class Step:
    """One gate. Qubits are given by their place in the register, from the most significant.

    Attributes:
        targets: The qubits that the matrix acts on.
        controls: The control qubits, each with the value that it must have.
        matrix: Gives the unitary for the values of the symbols.
        symbols: The symbols that it depends on.
    """

    targets: tuple[int, ...]
    controls: Mapping[int, int]
    matrix: Callable[[Values], np.ndarray]
    symbols: tuple[str, ...] = ()

    @classmethod
    def fixed(
        cls, targets: Sequence[int], matrix: np.ndarray, controls: Mapping[int, int] | None = None
    ) -> "Step":
        """Returns the step of a matrix with no symbols."""
        return cls(tuple(targets), controls or {}, _Fixed(matrix))

    @functools.cached_property
    def inverse(self) -> "Step":
        """The step that undoes this one, if this holds no symbols."""
        return Step.fixed(self.targets, self.matrix({}).conj().T, self.controls)

    def apply(self, matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Returns each row of `states` after `matrix`, at this step's place."""
        if len(self.targets) == 1 and not self.controls:
            split = states.reshape(len(states) << self.targets[0], 2, -1)
            mixed = matrix[:, :1] * split[:, :1] + matrix[:, 1:] * split[:, 1:]
            return mixed.reshape(states.shape)
        size = states.shape[1].bit_length() - 1
        result = states.reshape(-1, *(2,) * size).astype(np.result_type(states, matrix))
        axes = [1 + place for place in (*self.controls, *self.targets)]
        others = [axis for axis in range(size + 1) if axis not in axes]
        part = result.transpose(axes + others)[tuple(self.controls.values())]
        part[...] = (matrix @ part.reshape(len(matrix), -1)).reshape(part.shape)
        return result.reshape(states.shape)


def steps(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> list[Step]:
    """Returns the steps of `circuit` on the register `qubits`, up to a global phase."""
    places = {qubit: place for place, qubit in enumerate(qubits)}
    return [
        step
        for operation in circuit.all_operations()
        for step in _kept_steps(_Placed(operation, tuple(places[q] for q in operation.qubits)))
    ]


def inverse(gates: Sequence[Step]) -> list[Step]:
    """Returns the inverse of steps that hold no symbols."""
    return [gate.inverse for gate in reversed(gates)]


def run(gates: Sequence[Step], states: np.ndarray, values: Values) -> np.ndarray:
    """Returns each row of `states` after all the gates, in NumPy."""
    for step in gates:
        states = step.apply(step.matrix(values), states)
    return states


@attrs.frozen
class _Placed:
    """An operation, known by its identity since comparing two is slow, and its qubits' places."""

    operation: cirq.Operation = attrs.field(eq=id)
    places: tuple[int, ...]


# The parts of a quantile or a sum all start with the same operations, which are translated once.
@functools.lru_cache(maxsize=2**15)
def _kept_steps(placed: _Placed) -> tuple[Step, ...]:
    places = dict(zip(placed.operation.qubits, placed.places, strict=True))
    return tuple(_steps(placed.operation, places, {}))


def _steps(
    operation: cirq.Operation, places: Mapping[cirq.Qid, int], controls: dict[int, int]
) -> Iterator[Step]:
    operation = operation.untagged
    gate, targets = operation.gate, tuple(places[qubit] for qubit in operation.qubits)
    if isinstance(gate, cirq.ControlledGate):
        count = gate.num_controls()
        inner = gate.sub_gate.on(*operation.qubits[count:])
        # The patterns of a sum of products exclude each other, so they can come one by one.
        for pattern in gate.control_values.expand():
            more = dict(zip(targets[:count], map(int, pattern), strict=True))
            yield from _steps(inner, places, controls | more)
    elif not targets:
        if controls:
            *outer, (last, value) = controls.items()
            phases = np.where(np.arange(2) == value, cirq.unitary(operation)[0, 0], 1)
            yield Step((last,), dict(outer), _Fixed(np.diag(phases)))
    elif isinstance(gate, cirq.IdentityGate):
        return
    elif len(targets) > MOST_TARGETS and (parts := _parts(operation)) is not None:
        for part in parts:
            yield from _steps(part, places, controls)
    elif not cirq.is_parameterized(operation):
        matrix = cirq.unitary(operation, None)
        if matrix is None:
            raise InputError(f"{operation} has no unitary, so it cannot be simulated.")
        yield Step(targets, controls, _Fixed(matrix))
    elif (name := turning_symbol(operation)) is not None:
        yield Step(targets, controls, _Rotation(name, isinstance(gate, cirq.Ry)), (name,))
    else:
        names = tuple(sorted(cirq.parameter_names(operation)))
        yield Step(targets, controls, _Resolved(operation, names), names)


def _parts(operation: cirq.Operation) -> Sequence[cirq.Operation] | None:
    """Returns a wide operation's decomposition, unless it is a matrix already."""
    if isinstance(operation.gate, cirq.MatrixGate):
        return None
    return cirq.decompose_once(operation, None)


@attrs.frozen(eq=False)
class _Fixed:
    matrix: np.ndarray

    def __call__(self, values: Values) -> np.ndarray:
        return self.matrix


@attrs.frozen
class _Rotation:
    """Ry or Rz by one symbol. Resolving it through Sympy would take a hundred times as long."""

    name: str
    about_y: bool

    def __call__(self, values: Values) -> np.ndarray:
        cos, sin = math.cos(values[self.name] / 2), math.sin(values[self.name] / 2)
        if self.about_y:
            return np.array([[cos, -sin], [sin, cos]], dtype=complex)
        return np.array([[complex(cos, -sin), 0], [0, complex(cos, sin)]])


@attrs.frozen
class _Resolved:
    operation: cirq.Operation
    names: tuple[str, ...]

    def __call__(self, values: Values) -> np.ndarray:
        resolver = cirq.ParamResolver({name: float(values[name]) for name in self.names})
        return cirq.unitary(cirq.resolve_parameters(self.operation, resolver))
