"""Gate calls, written out through their definitions and modifiers into steps."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cirq
from openqasm import ast

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.readers.qasm.expressions import Evaluator
from cirq_noisy_ae.readers.qasm.instructions import Controls, Instruction, check_gates, power
from cirq_noisy_ae.readers.qasm.library import StandardGate, standard_gates
from cirq_noisy_ae.readers.qasm.pragmas import Matrix
from cirq_noisy_ae.readers.qasm.register import Register
from cirq_noisy_ae.readers.qasm.scope import Qubits, Scope, suggestion

_GLOBAL_PHASE = StandardGate(1, 0, lambda angle: [Instruction(None, (), phase=angle)])


class DefinedGate(NamedTuple):
    """A gate of the program's own."""

    parameters: int
    qubits: int
    definition: ast.GateDefinition
    order: int


class Context(NamedTuple):
    """Where a statement runs.

    Attributes:
        scope: The names that it sees.
        level: How many blocks and calls it is inside.
        gate: The gate whose body it is in, if any.
        controls: The controls on that gate and on those that called it.
    """

    scope: Scope
    level: int = 0
    gate: DefinedGate | None = None
    controls: Controls = ()


class Calls:
    """Collects the steps of a program's gate calls.

    Args:
        evaluator: Works out angles and operands.
        register: The program's qubits.
        outermost: The global scope, which the body of a gate sees.
        run: Runs the statements of a body.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        register: Register,
        outermost: Scope,
        run: Callable[[list[ast.Statement], Context], None],
    ) -> None:
        self.steps: list[Instruction] = []
        self._evaluator, self._register = evaluator, register
        self._outermost, self._run = outermost, run
        self._standard = standard_gates() | {"gphase": _GLOBAL_PHASE}
        self._defined: dict[str, DefinedGate] = {}
        self._opaque: set[str] = set()
        self._made = self._expected = 0
        self._steps_of = functools.lru_cache(4096)(lambda gate, angles: gate.steps(*angles))

    def expect(self, gates: int) -> None:
        """Refuses a statement that makes `gates` or more, if that would pass the limit."""
        check_gates(self._made + gates)
        self._expected = self._made + gates if gates > 20_000 else 0

    def define(self, node: ast.GateDefinition) -> None:
        """Adds a gate. From here on it takes the place of a standard gate of the same name."""
        name = node.name.name
        if name in self._defined:
            raise InputError(f"the gate {name} is defined twice. Remove or rename one of them.")
        order = len(self._defined)
        self._defined[name] = DefinedGate(len(node.parameters), len(node.qubits), node, order)

    def include(self, gates: dict[str, StandardGate]) -> None:
        """Adds the gates of a toolkit's library."""
        self._standard |= gates

    def takes_no_qubits(self, name: str) -> bool:
        """Whether `name` is a gate, such as a global phase, whose call looks like a function's."""
        return self._defined[name].qubits == 0 if name in self._defined else name == "gphase"

    def declare_opaque(self, name: str) -> None:
        """Adds a gate with no body, which is an error only if it is called."""
        self._opaque.add(name)
        if name == "delay":  # Qiskit exports a wait so.
            self._standard[name] = self._standard["u0"]

    def qubits(self, node: ast.Node, context: Context) -> Qubits:
        """Returns the qubits that an operand stands for."""
        if context.gate is not None:
            own = context.scope.find(node.name) if isinstance(node, ast.Identifier) else None
            if own is None or not isinstance(own.value, Qubits) or own.is_global:
                raise InputError("a gate's body may act only on its own qubits, with no index.")
            return own.value
        if isinstance(node, ast.HardwareQubit):
            return self._register.physical(node.index)
        name = node.name if isinstance(node, ast.IndexedIdentifier) else node
        if isinstance(name, ast.Identifier):
            whole = context.scope.find(name.name).value
            if not isinstance(whole, Qubits):
                raise InputError(f"{name.name} is not a qubit or a register of qubits.")
        value = self._evaluator.value(node, context.scope)
        if not isinstance(value, Qubits):
            raise InputError("a qubit or a register of qubits is needed here.")
        return value

    def call(self, node: ast.GateCall | ast.GlobalPhase, context: Context) -> None:
        """Adds the steps of one statement."""
        bits, exponents = self._modifiers(node.modifiers, context) if node.modifiers else ([], [])
        gate: StandardGate | DefinedGate
        if isinstance(node, ast.GlobalPhase):
            name, arguments, gate = "gphase", [node.argument], _GLOBAL_PHASE
        else:
            name, arguments = node.name.name, node.arguments
            gate = self._find(node.name, context)
        if gate is _GLOBAL_PHASE or (gate is self._standard["id"] and len(node.qubits) > 1):
            # PennyLane writes these two on any number of qubits.
            gate = gate._replace(qubits=max(gate.qubits, len(node.qubits) - len(bits)))
        optional = gate.optional if isinstance(gate, StandardGate) else 0
        if not 0 <= gate.parameters - len(arguments) <= optional:
            raise InputError(f"{name} takes {gate.parameters} parameter(s), not {len(arguments)}.")
        if len(node.qubits) != gate.qubits + len(bits):
            raise InputError(
                f"{name} acts here on {gate.qubits + len(bits)} qubit(s), not {len(node.qubits)}."
            )
        angles = tuple([float(self._evaluator.number(a, context.scope)) for a in arguments])
        for wires in _broadcast([self.qubits(operand, context) for operand in node.qubits]):
            if len(set(wires)) < len(wires):
                raise InputError(f"{name} is given the same qubit twice.")
            start, controls = len(self.steps), context.controls
            if bits:
                controls += tuple(zip(wires, bits, strict=False))
            resets = self._register.resets
            self._expand(gate, angles, wires[len(bits) :], controls, context.level)
            if exponents and self._register.resets > resets:
                raise InputError(f"{name} holds a reset, so it has no inverse and no power.")
            for exponent in reversed(exponents):
                self._raise_to(exponent, start, controls)

    def _find(self, called: ast.Identifier, context: Context) -> StandardGate | DefinedGate:
        if isinstance(called, Matrix):
            matrix = cirq.MatrixGate(called.entries, unitary_check=False)
            step = Instruction(matrix, tuple(range(matrix.num_qubits())))
            return StandardGate(0, len(step.targets), lambda: [step])
        name = called.name
        defined = self._defined.get(name)
        # A body means the gates that stood before it, so "gate x a { x a; }" is no recursion.
        if defined and (context.gate is None or defined.order < context.gate.order):
            return defined
        if name in self._standard:
            return self._standard[name]
        if defined:
            raise InputError(f"the gate {name} calls itself, or is used before its definition.")
        if name in self._opaque:
            raise InputError(f"the gate {name} is opaque. Define it with 'gate'.")
        hint = suggestion(name, self._standard, self._defined)
        raise InputError(f"the gate {name[:60]} is not defined.{hint}")

    def _modifiers(
        self, modifiers: list[ast.GateModifier], context: Context
    ) -> tuple[list[int], list[float]]:
        """Returns the controls' bits and the exponents. A control commutes with every power."""
        bits: list[int] = []
        exponents: list[float] = []
        for modifier in modifiers:
            self._evaluator.spend()
            kind, argument = modifier.kind.value, modifier.argument
            if kind == "inv":
                exponents.append(-1)
            elif kind == "pow" and argument:
                exponents.append(self._evaluator.number(argument, context.scope, "exponent"))
            else:
                count = self._evaluator.integer(argument, context.scope) if argument else 1
                if not 0 < count <= limits.QUBITS - len(bits):
                    raise InputError(f"{kind} needs from 1 to {limits.QUBITS:,} controls.")
                bits += [int(kind == "ctrl")] * count
        return bits, exponents

    def _expand(
        self,
        gate: StandardGate | DefinedGate,
        angles: tuple[float, ...],
        wires: tuple[int, ...],
        controls: Controls,
        level: int,
    ) -> None:
        if isinstance(gate, DefinedGate):
            self._evaluator.spend(len(wires))
            scope = Scope(self._outermost, in_gate=True)
            for parameter, angle in zip(gate.definition.parameters, angles, strict=True):
                scope.declare(parameter.name, angle)
            for qubit, wire in zip(gate.definition.qubits, wires, strict=True):
                scope.declare(qubit.name, Qubits((wire,), False))
            self._run(gate.definition.body, Context(scope, level + 1, gate, controls))
            return
        self._evaluator.spend(len(controls))
        for step in self._steps_of(gate, angles):
            own = tuple([(wires[wire], bit) for wire, bit in step.controls])
            targets = tuple([wires[wire] for wire in step.targets])
            self.steps.append(Instruction(step.gate, targets, controls + own, step.phase))
            if step.gate is not cirq.I:
                self._register.change(targets + tuple([wire for wire, _ in controls + own]))
            self._count(1)

    def _raise_to(self, exponent: float, start: int, controls: Controls) -> None:
        base = self.steps[start:]
        # A fractional power builds a matrix, which takes as long as hundreds of other steps.
        fractional = exponent != int(exponent)
        self._evaluator.spend((len(base) + 4) * (100 if fractional else 2))
        self.steps[start:] = result = power(base, exponent, controls)
        if fractional and result:
            self._evaluator.spend(4 ** len(result[0].targets) // 4)
        self._count(max(0, len(result) - len(base)))

    def _count(self, gates: int) -> None:
        self._made += gates
        self._evaluator.allowance += limits.STEPS_PER_GATE * gates
        self._evaluator.spend(gates)
        check_gates(self._made)
        if self._expected and (self._made % 10_000 == 0 or self._made == self._expected):
            progress.report("Writing out gates", min(self._made, self._expected), self._expected)


def _broadcast(operands: list[Qubits]) -> Iterator[tuple[int, ...]]:
    """Yields the qubits of each gate that a call on whole registers stands for."""
    sizes = {len(operand.wires) for operand in operands if operand.is_register}
    if len(sizes) > 1:
        raise InputError(f"the registers of one call differ in size: {sorted(sizes)}.")
    for index in range(sizes.pop() if sizes else 1):
        yield tuple([each.wires[index if each.is_register else 0] for each in operands])
