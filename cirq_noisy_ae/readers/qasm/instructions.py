"""Gates on numbered qubits, with the phases that a control would bring to light."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits

Controls = tuple[tuple[int, int], ...]


class Instruction(NamedTuple):
    """exp(i·phase) times `gate` on `targets`, if each qubit in `controls` has its bit."""

    gate: cirq.Gate | None
    targets: tuple[int, ...]
    controls: Controls = ()
    phase: float = 0.0


def power(steps: list[Instruction], exponent: float, outer: Controls) -> list[Instruction]:
    """Returns `steps`, all of which are under the controls `outer`, to a power.

    A fractional power is the principal one, as OpenQASM defines it. Cirq's may be on another
    branch: its (X**-1)**0.5 is not its X**0.5.
    """
    if not steps or exponent == 0:
        return []
    if exponent == int(exponent):
        if len(steps) == 1 and isinstance(steps[0].gate, cirq.EigenGate | None):
            return [_scaled(steps[0], exponent)]
        check_gates(len(steps) * abs(int(exponent)))
        once = steps if exponent > 0 else [_scaled(step, -1) for step in reversed(steps)]
        return once * abs(int(exponent))
    inner = [step._replace(controls=step.controls[len(outer) :]) for step in steps]
    wires = sorted({w for step in inner for w in (*step.targets, *dict(step.controls))})
    if len(wires) > limits.MATRIX_QUBITS or len(steps) * 4 ** len(wires) > 2**28:
        raise InputError(
            f"a fractional power needs the gate's matrix, and {len(steps):,} gates on "
            f"{len(wires)} qubits are past the limit. Write the power out as a gate of its own."
        )
    triangle, basis = scipy.linalg.schur(_matrix(inner, wires), output="complex")
    angles = np.angle(np.diag(triangle))
    angles[angles < 1e-9 - math.pi] = math.pi  # Rounding puts −1 on either side of the cut.
    wanted = (basis * np.exp(1j * exponent * angles)) @ basis.conj().T
    if not wires:
        return [Instruction(None, (), outer, float(exponent * angles[0]))]
    natural = len(steps) == 1 and isinstance(steps[0].gate, cirq.EigenGate)
    if natural and np.allclose(_matrix([_scaled(inner[0], exponent)], wires), wanted, 0, 1e-12):
        return [_scaled(steps[0], exponent)]
    return [Instruction(cirq.MatrixGate(wanted, unitary_check=False), tuple(wires), outer)]


def check_gates(count: int) -> None:
    """Refuses a program that makes `count` gates or more, if that is past the limit."""
    if count > limits.GATES:
        raise InputError(f"the program expands to more than the limit of {limits.GATES:,} gates.")


def to_circuit(steps: Sequence[Instruction], qubits: Mapping[int, cirq.Qid]) -> cirq.Circuit:
    """Returns `steps`, up to a global phase, with each gate in its earliest moment."""
    layers: list[list[cirq.Operation]] = []
    free = dict.fromkeys(qubits, 0)
    made: dict[tuple[object, ...], list[cirq.Operation]] = {}
    for done, step in enumerate(steps, 1):
        key = (id(step.gate), *step[1:])
        if key not in made:
            made[key] = _operations(step, qubits)
        wires = (*step.targets, *dict(step.controls)) if step.controls else step.targets
        for op in made[key]:
            layer = max(map(free.__getitem__, wires))
            if layer == len(layers):
                layers.append([])
            layers[layer].append(op)
            for wire in wires:
                free[wire] = layer + 1
        if done % 20_000 == 0 or done == len(steps) > 20_000:
            progress.report("Building the circuit", done, len(steps))
    if idle := [cirq.I(qubits[wire]) for wire, layer in free.items() if layer == 0]:
        layers[:1] = [[*(layers[0] if layers else ()), *idle]]
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*layer) for layer in layers))


def _operations(step: Instruction, qubits: Mapping[int, cirq.Qid]) -> list[cirq.Operation]:
    ops = [] if step.gate is None else [step.gate.on(*(qubits[wire] for wire in step.targets))]
    if not step.controls:
        return ops
    controls = [qubits[wire] for wire, _ in step.controls]
    bits = [bit for _, bit in step.controls]
    ops = [op.controlled_by(*controls, control_values=bits) for op in ops]
    if step.phase:
        # The phase falls on the last control: on its |1⟩, or by the shift on its |0⟩.
        turns = step.phase / math.pi
        shift = cirq.Z**turns if bits[-1] else cirq.ZPowGate(exponent=-turns, global_shift=-1)
        ops.append(shift(controls[-1]).controlled_by(*controls[:-1], control_values=bits[:-1]))
    return ops


def _scaled(step: Instruction, exponent: float) -> Instruction:
    gate = None if step.gate is None else step.gate**exponent
    if not math.isfinite(step.phase * exponent + getattr(gate, "exponent", 0)):
        raise InputError("this power makes an angle infinite.")
    return step._replace(gate=gate, phase=step.phase * exponent)


def _matrix(steps: list[Instruction], wires: list[int]) -> np.ndarray:
    qubits = {wire: cirq.LineQubit(wire) for wire in wires}
    phase = math.prod(cmath.exp(1j * step.phase) for step in steps if not step.controls)
    return phase * to_circuit(steps, qubits).unitary(qubit_order=list(qubits.values()))
