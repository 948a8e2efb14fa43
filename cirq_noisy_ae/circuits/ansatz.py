"""The variational circuits C0 and C1, and B′, in which the flag chooses between them."""

import functools
from collections.abc import Iterator, Mapping, Sequence

import attrs
import cirq
import sympy

from cirq_noisy_ae import checks

Register = tuple[cirq.Qid, ...]


@attrs.frozen
class Ansatz:
    """Layers of Rz and Ry on each qubit, with a ladder of CX between one layer and the next.

    Attributes:
        layers: How many layers of rotations. None lets training add them as the counts call for.
        rz: False gives the Ry-only form, which is enough for real states.
    """

    layers: int | None = None
    rz: bool = True

    def __attrs_post_init__(self) -> None:
        if self.layers is not None:
            object.__setattr__(self, "layers", checks.whole("layers", self.layers, 1, 100))

    def circuit(self, register: Sequence[cirq.Qid]) -> cirq.FrozenCircuit:
        """Returns C on `register`. Its symbols are named like `y0_2`: axis, layer and qubit."""
        return _layered(tuple(register), self.layers or 1, self.rz)

    def symbols(self, size: int) -> list[str]:
        """Returns the symbols' names for `size` qubits, by layer, then axis, then qubit."""
        return [
            f"{axis}{layer}_{index}"
            for layer in range(self.layers or 1)
            for axis in ("zy" if self.rz else "y")
            for index in range(size)
        ]


def ladder(size: int) -> list[tuple[int, int]]:
    """Returns the controls and targets of the CX gates between two layers, in order.

    It runs upwards, which undoes the downward ladder that most circuits are written with.
    """
    return [(index - 1, index) for index in range(size - 1, 0, -1)]


@functools.lru_cache(maxsize=64)
def _layered(register: Register, layers: int, rz: bool) -> cirq.FrozenCircuit:
    operations = []
    for layer in range(layers):
        if layer:
            operations += [cirq.CX(register[c], register[t]) for c, t in ladder(len(register))]
        for index, qubit in enumerate(register):
            if rz:
                operations.append(cirq.rz(sympy.Symbol(f"z{layer}_{index}")).on(qubit))
            operations.append(cirq.ry(sympy.Symbol(f"y{layer}_{index}")).on(qubit))
    return cirq.FrozenCircuit(operations)


class Chosen:
    """B′ for a symbolic C: the flag chooses between two sets of values for its symbols.

    Gates without symbols are shared and need no control. A rotation Ry(a) or Rz(a) becomes
    rotation, CX, rotation, CX, by the mean and half the difference of the two angles, which
    compiles to plain CZ gates. Any other symbolic gate is controlled, once for each branch.

    Attributes:
        circuit: B′, with symbols of its own that `values` resolves.
    """

    def __init__(self, template: cirq.FrozenCircuit, flag: cirq.Qid) -> None:
        self._rotations: set[str] = set()
        self._controlled: set[str] = set()
        self.circuit = cirq.FrozenCircuit(
            self._choose(operation, flag) for operation in template.all_operations()
        )

    def values(self, bad: Mapping[str, float], good: Mapping[str, float]) -> dict[str, float]:
        """Returns the values that make C0 the template at `bad`, and C1 the template at `good`."""
        values = {}
        for name in sorted(self._rotations):
            values[f"{name}_mean"] = float(bad[name] + good[name]) / 2
            values[f"{name}_half"] = float(bad[name] - good[name]) / 2
        for name in sorted(self._controlled):
            values[f"{name}_bad"], values[f"{name}_good"] = float(bad[name]), float(good[name])
        return values

    def _choose(self, operation: cirq.Operation, flag: cirq.Qid) -> Iterator[cirq.OP_TREE]:
        names = cirq.parameter_names(operation)
        gate = operation.gate
        if not names:
            yield operation
        elif isinstance(gate, cirq.Ry | cirq.Rz) and _turns_by_its_symbol(gate):
            (name,), (qubit,) = names, operation.qubits
            self._rotations.add(name)
            for part in ("mean", "half"):
                yield type(gate)(rads=sympy.Symbol(f"{name}_{part}")).on(qubit)
                yield cirq.CX(flag, qubit)
        else:
            self._controlled.update(names)
            for bit, branch in enumerate(("bad", "good")):
                renamed = {name: sympy.Symbol(f"{name}_{branch}") for name in names}
                own = cirq.resolve_parameters_once(operation, renamed)
                yield own.controlled_by(flag, control_values=[bit])


def _turns_by_its_symbol(gate: cirq.Ry | cirq.Rz) -> bool:
    return isinstance(gate.exponent * sympy.pi, sympy.Symbol)


@functools.lru_cache(maxsize=64)
def chosen(template: cirq.FrozenCircuit, flag: cirq.Qid) -> Chosen:
    """Returns one shared `Chosen` for equal arguments, so that devices can cache by its circuit."""
    return Chosen(template, flag)


def controlled_pair(
    c0: cirq.AbstractCircuit, c1: cirq.AbstractCircuit, flag: cirq.Qid
) -> cirq.FrozenCircuit:
    """Returns B′ for any two circuits: `c0` where the flag is 0, and `c1` where it is 1."""
    return cirq.FrozenCircuit(
        operation.controlled_by(flag, control_values=[bit])
        for bit, branch in enumerate((c0, c1))
        for operation in branch.all_operations()
    )
