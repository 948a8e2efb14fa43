"""Runs an OpenQASM program's statements to find the circuit that it applies."""

import contextlib
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import cirq
from openqasm import ast

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.readers.names import check_parameters
from cirq_noisy_ae.readers.qasm import library, loops, variables
from cirq_noisy_ae.readers.qasm.calls import Calls, Context
from cirq_noisy_ae.readers.qasm.expressions import Evaluator
from cirq_noisy_ae.readers.qasm.includes import Includes
from cirq_noisy_ae.readers.qasm.instructions import to_circuit
from cirq_noisy_ae.readers.qasm.register import OrderError, Register
from cirq_noisy_ae.readers.qasm.scope import MEASURED, Qubits, Scope, Unknown
from cirq_noisy_ae.readers.qasm.sizes import Sizes
from cirq_noisy_ae.readers.qasm.source import LocatedError, Source

# Qiskit's `initialize` is a gate that starts with resets.
_ALSO_IN_GATES = (
    ast.Barrier | ast.Delay | ast.Nop | ast.Reset | ast.For | ast.If | ast.Break | ast.Continue
)
_TOO_DEEP = f"this nests deeper than the limit of {limits.NESTING} levels."


def circuit_from_qasm(
    text: str, path: Path | None = None, parameters: Mapping[str, float] | None = None
) -> cirq.Circuit:
    """Returns the circuit of an OpenQASM 2 or 3 program, up to a global phase.

    Final measurements and resets are left out, unless a qubit is reset in place of a measurement.
    Qubits are `cirq.NamedQubit`s such as "q[0]", and an idle one holds an identity gate.

    Args:
        text: The program, with "\\n" for line ends.
        path: Its file, for messages and includes.
        parameters: The values of its inputs.

    Raises:
        InputError: The program is malformed, cannot be inverted, or is past a limit.
    """
    source = Source(text, str(path) if path else "OpenQASM")
    program = _Program(source.version, Includes(path, len(text)), parameters or {})
    with contextlib.suppress(_End):
        program.read(source, 0)
    check_parameters(parameters or {}, program.inputs, str(path or "The program"))
    circuit = to_circuit(program.calls.steps, program.register.qubits())
    circuit.append(program.register.ending())
    return circuit


class _Break(Exception):
    pass


class _Continue(Exception):
    pass


class _Return(Exception):
    pass


class _End(Exception):
    pass


class _Program:
    def __init__(self, version: int, includes: Includes, parameters: Mapping[str, float]) -> None:
        self.includes, self.parameters = includes, parameters
        self.inputs: list[str] = []
        self.calling = 0
        self.outermost = Scope()
        self.evaluator = Evaluator(version)
        self.sizes = Sizes(version)
        self.register = Register()
        self.calls = Calls(self.evaluator, self.register, self.outermost, self.run)
        if version == 3:
            self.calls.include(library.braket_gates())

    def read(self, source: Source, level: int) -> None:
        context = Context(self.outermost, level)
        outer_version, self.evaluator.version = self.evaluator.version, source.version
        for statement in source.statements():
            self.evaluator.allowance += limits.STEPS_PER_GATE
            try:
                self.calls.expect(self.sizes.least([statement]))
                self.run([statement], context)
            except LocatedError:
                raise
            except (InputError, RecursionError) as error:
                message = error if isinstance(error, InputError) else _TOO_DEEP
                raise LocatedError.at(statement.span, message) from None
        self.evaluator.version = outer_version

    def run(self, statements: Iterable[ast.Statement], context: Context) -> None:
        if context.level > limits.NESTING:
            raise InputError(_TOO_DEEP)
        self.evaluator.spend()
        for statement in statements:
            try:
                self.evaluator.spend()
                if isinstance(statement, ast.GateCall | ast.GlobalPhase):
                    self.calls.call(statement, context)
                elif call := self._call_on_no_qubits(statement):
                    self.calls.call(call, context)
                elif context.gate and not isinstance(statement, _ALSO_IN_GATES):
                    raise InputError("a gate's body may hold only gates, which can be inverted.")
                elif not (self._quantum(statement, context) or self._flow(statement, context)):
                    self._declaration(statement, context)
            except LocatedError:
                raise
            except InputError as error:
                if context.gate and isinstance(error, OrderError):
                    raise
                raise LocatedError.at(statement.span, error) from None

    def _call_on_no_qubits(self, node: ast.Statement) -> ast.GateCall | None:
        match node:
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call) if (
                self.calls.takes_no_qubits(call.name.name)
            ):
                return ast.GateCall([], call.name, call.arguments, [])
        return None

    def _quantum(self, node: ast.Statement, context: Context) -> bool:
        match node:
            case ast.Barrier() | ast.Delay() | ast.Nop():
                for operand in node.operands:
                    self.calls.qubits(operand, context)
            case ast.Reset():
                self.register.reset(self._wires(node.operand, context), _line(node.span))
            case ast.MeasureStatement():
                self._measure(node.measure, context, node.span)
                if node.target is not None:
                    variables.target(node.target, context.scope).value = MEASURED
            case ast.ClassicalDeclaration(init=ast.MeasureExpression() as measurement):
                self._measure(measurement, context, node.span)
                context.scope.declare(node.name.name, MEASURED, node.type)
            case _:
                return False
        return True

    def _measure(self, node: ast.Node, context: Context, span: ast.Span | None) -> None:
        if not isinstance(node, ast.MeasureExpression):
            raise InputError("a measurement defined by pulses is not supported. Use 'measure'.")
        self.register.measure(self._wires(node.operand, context), _line(span))

    def _wires(self, operand: ast.Operand, context: Context) -> tuple[int, ...]:
        wires = self.calls.qubits(operand, context).wires
        self.evaluator.spend(len(wires) // 10)
        return wires

    def _flow(self, node: ast.Statement, context: Context) -> bool:
        scope, number = context.scope, self.evaluator.number
        match node:
            case ast.Block(statements=body) | ast.Box(body=body):
                self.run(body, _inside(context))
            case ast.If():
                holds = number(node.condition, scope, "integer")
                self.run(node.then_body if holds else node.else_body, _inside(context))
            case ast.Switch():
                key = self.evaluator.integer(node.target, scope)
                bodies = (
                    case.body
                    for case in node.cases
                    if any(self.evaluator.integer(value, scope) == key for value in case.values)
                )
                self.run(next(bodies, node.default or []), _inside(context))
            case ast.For() | ast.While():
                for inner in loops.rounds(node, scope, self.evaluator):
                    try:
                        self.run(node.body, Context(inner, context.level + 1, *context[2:]))
                    except _Break:
                        break
                    except _Continue:
                        pass
            case ast.Break():
                raise _Break
            case ast.Continue():
                raise _Continue
            case ast.End():
                raise _End
            case ast.Return():
                raise _Return(node, context)
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call):
                self.evaluator.value(call, scope)
            case ast.ExpressionStatement():
                raise InputError("this statement does nothing. A gate needs qubits: h q[0];")
            case _:
                return False
        return True

    def _declaration(self, node: ast.Statement, context: Context) -> None:
        match node:
            case ast.Include(filename=name) if name in library.INCLUDED:
                self.calls.include(library.INCLUDED[name]())
            case ast.Include(filename=name):
                text = self.includes.open(name)
                self.read(Source(text, name, self.evaluator.version), context.level + 1)
                self.includes.close()
            case ast.IODeclaration(io=ast.IOKeyword.INPUT, name=ast.Identifier(name=name)):
                self.inputs.append(name)
                value = self.parameters.get(name)
                variables.declare_input(node, value, context.scope, self.evaluator)
            case ast.QubitDeclaration(name=ast.Identifier(name=name)):
                size = self.evaluator.integer(node.size, context.scope) if node.size else None
                context.scope.declare(name, self.register.add(name, size))
            case ast.GateDefinition():
                self.calls.define(node)
                self.sizes.define(node.name.name, node.body)
            case ast.OpaqueDefinition():
                self.calls.declare_opaque(node.name.name)
            case ast.SubroutineDefinition(name=ast.Identifier(name=name)):
                if name in self.evaluator.subroutines:
                    raise InputError(f"the subroutine {name} is defined twice.")
                self.evaluator.subroutines[name] = functools.partial(self._call, node)
                self.sizes.define(name, node.body)
            case ast.CalibrationBlock() | ast.CalibrationDefinition():
                raise InputError("pulse-level calibrations are not supported. Export gates only.")
            case ast.CalibrationGrammar() | ast.ExternDeclaration():
                pass
            case _:
                variables.run(node, context.scope, self.evaluator)
                if isinstance(node, ast.ConstDeclaration) and context.scope is self.outermost:
                    self.sizes.constants.names[node.name.name] = context.scope.find(node.name.name)

    def _call(
        self, node: ast.SubroutineDefinition, arguments: list[ast.Expression], caller: Scope
    ) -> Any:
        name = node.name.name
        if caller.in_gate:
            raise InputError(f"a gate's body cannot call the subroutine {name}.")
        if len(arguments) != len(node.arguments):
            raise InputError(f"{name} takes {len(node.arguments)} argument(s).")
        self.evaluator.spend(10)
        scope = Scope(self.outermost)
        for formal, argument in zip(node.arguments, arguments, strict=True):
            if isinstance(formal, ast.ClassicalArgument):
                value = self.evaluator.typed(argument, formal.type, caller)
                scope.declare(formal.name.name, value, formal.type)
                continue
            wires = self.calls.qubits(argument, Context(caller)).wires
            size = self.evaluator.integer(formal.size, scope) if formal.size else 1
            if len(wires) != size:
                raise InputError(f"{name} takes {size} qubit(s) as {formal.name.name}.")
            scope.declare(formal.name.name, Qubits(wires, formal.size is not None))
        self.calling += 1
        try:
            self.run(node.body, Context(scope, self.calling))
        except _Return as leaving:
            statement, context = leaving.args
            if isinstance(statement.value, ast.MeasureExpression | ast.QuantumCall):
                self._measure(statement.value, context, statement.span)
            elif statement.value is not None and node.return_type is not None:
                return variables.value_of(
                    statement.value, node.return_type, context.scope, self.evaluator
                )
        finally:
            self.calling -= 1
        return MEASURED if node.return_type else Unknown("has no value.")


def _line(span: ast.Span | None) -> int:
    return span.start_line if span else 0


def _inside(context: Context) -> Context:
    return Context(Scope(context.scope), context.level + 1, context.gate, context.controls)
