"""The variational circuits C0 and C1, and B′, in which the flag chooses between them."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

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
        if not names:
            yield operation
        elif (name := turning_symbol(operation)) is not None:
            (qubit,) = operation.qubits
            rotation = cirq.ry if isinstance(operation.gate, cirq.Ry) else cirq.rz
            self._rotations.add(name)
            for part in ("mean", "half"):
                yield rotation(sympy.Symbol(f"{name}_{part}")).on(qubit)
                yield cirq.CX(flag, qubit)
        else:
            self._controlled.update(names)
            for bit, branch in enumerate(("bad", "good")):
                renamed = {name: sympy.Symbol(f"{name}_{branch}") for name in names}
                own = cirq.resolve_parameters_once(operation, renamed)
                yield own.controlled_by(flag, control_values=[bit])


def turning_symbol(operation: cirq.Operation) -> str | None:
    """Returns the symbol's name if `operation` is Ry or Rz by exactly one symbol."""
    if not isinstance(operation.gate, cirq.Ry | cirq.Rz):
        return None
    angle = operation.gate.exponent * sympy.pi
    return angle.name if isinstance(angle, sympy.Symbol) else None


def radians_per_unit(circuit: cirq.FrozenCircuit) -> dict[str, float]:
    """Returns by how much each symbol turns its gate, for those that obey the parameter-shift rule.

    Such a symbol turns one rotation, once, by a constant factor.
    """
    scales: dict[str, float] = {}
    seen: set[str] = set()
    turning = cirq.XPowGate | cirq.YPowGate | cirq.ZPowGate | cirq.CZPowGate | cirq.CXPowGate
    for operation in circuit.all_operations():
        for name in sorted(cirq.parameter_names(operation)):
            gate, slope = operation.gate, sympy.nan
            if isinstance(gate, turning | cirq.XXPowGate | cirq.YYPowGate | cirq.ZZPowGate):
                slope = sympy.diff(gate.exponent, sympy.Symbol(name))
            if name in seen or not (slope.is_number and slope.is_nonzero):
                scales.pop(name, None)
            else:
                scales[name] = math.pi * float(slope)
            seen.add(name)
    return scales


@functools.lru_cache(maxsize=64)
def chosen(template: cirq.FrozenCircuit, flag: cirq.Qid) -> Chosen:
    """Returns one shared `Chosen` for equal arguments, so that devices can cache by its circuit."""
    return Chosen(template, flag)


def basis_change(
    c0: cirq.AbstractCircuit, c1: cirq.AbstractCircuit, flag: cirq.Qid
) -> tuple[cirq.FrozenCircuit, dict[str, float]]:
    """Returns B′, `c0` where the flag is 0 and `c1` where it is 1, and its symbols' values.

    Circuits that differ only in the angles of Ry and Rz share their other gates. Then B′ has
    symbols, so that a device compiles it once for all angles. Any other pair is controlled.
    """
    shape: list[cirq.Operation | tuple[type, cirq.Qid]] = []
    bad, good = {}, {}
    pair: tuple[Any, Any]
    for pair in itertools.zip_longest(c0.all_operations(), c1.all_operations()):
        first, second = pair
        turns = first and second and type(first.gate) is type(second.gate) in (cirq.Ry, cirq.Rz)
        if turns and first.qubits == second.qubits:
            name = f"a{len(shape)}"
            bad[name], good[name] = (math.pi * op.gate.exponent for op in pair)
            shape.append((type(first.gate), first.qubits[0]))
        # Cirq's equality can ignore a global phase, which under the flag's control only moves φ.
        elif first == second and _is_hashable(first):
            shape.append(first)
        else:
            return cirq.FrozenCircuit(
                operation.controlled_by(flag, control_values=[bit])
                for bit, branch in enumerate((c0, c1))
                for operation in branch.all_operations()
            ), {}
    shared = _chosen_for_shape(tuple(shape), flag)
    return shared.circuit, shared.values(bad, good)


def _is_hashable(operation: cirq.Operation) -> bool:
    try:
        hash(operation)
    except TypeError:
        return False
    return True


@functools.lru_cache(maxsize=64)
def _chosen_for_shape(
    shape: tuple[cirq.Operation | tuple[type, cirq.Qid], ...], flag: cirq.Qid
) -> Chosen:
    template = cirq.FrozenCircuit(
        item[0](rads=sympy.Symbol(f"a{index}")).on(item[1]) if isinstance(item, tuple) else item
        for index, item in enumerate(shape)
    )
    return Chosen(template, flag)
