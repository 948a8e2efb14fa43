"""The gates that toolkits call without defining them, as Cirq gates with the toolkits' phases."""

import functools
from collections.abc import Callable
from math import pi
from typing import NamedTuple

import cirq

from cirq_noisy_ae.readers.qasm.instructions import Instruction


class StandardGate(NamedTuple):
    """A gate that needs no definition.

    Attributes:
        parameters: How many angles it takes.
        qubits: How many qubits it acts on.
        steps: Takes its angles, and acts on qubits 0, 1, …
        optional: How many of the last angles may be left out.
    """

    parameters: int
    qubits: int
    steps: Callable[..., list[Instruction]]
    optional: int = 0


def _fixed(gate: cirq.Gate) -> StandardGate:
    steps = [Instruction(gate, tuple(range(gate.num_qubits())))]
    return StandardGate(0, gate.num_qubits(), lambda: steps)


def _rotation(make: Callable[[float], cirq.Gate], qubits: int = 1) -> StandardGate:
    return StandardGate(1, qubits, lambda angle: [Instruction(make(angle), tuple(range(qubits)))])


def _ising(kind: Callable[..., cirq.Gate]) -> StandardGate:
    return _rotation(lambda angle: kind(exponent=angle / pi, global_shift=-0.5), 2)


def _controlled(base: StandardGate, count: int = 1) -> StandardGate:
    controls = tuple((wire, 1) for wire in range(count))
    targets = tuple(range(count, count + base.qubits))

    def steps(*angles: float) -> list[Instruction]:
        return [step._replace(targets=targets, controls=controls) for step in base.steps(*angles)]

    return StandardGate(base.parameters, count + base.qubits, steps)


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> list[Instruction]:
    """Returns exp(iγ)·P(φ)·Ry(θ)·P(λ). Cirq's QasmUGate wraps θ, which loses a sign."""
    if phi == lam == 0:
        return [Instruction(cirq.ry(theta), (0,), phase=gamma)]
    if theta == 0:
        return [Instruction(cirq.Z ** (phi / pi + lam / pi), (0,), phase=gamma)]
    gate = cirq.PhasedXZGate(
        x_exponent=theta / pi, z_exponent=phi / pi + lam / pi, axis_phase_exponent=0.5 - lam / pi
    )
    return [Instruction(gate, (0,), phase=gamma % (2 * pi) - theta / 2)]


def _on_last(qubits: int, *sequence: cirq.Gate | int) -> StandardGate:
    """Returns gates on the last qubit, in which a number stands for a CX from that qubit."""
    last = qubits - 1
    steps = [
        Instruction(cirq.CX, (item, last)) if isinstance(item, int) else Instruction(item, (last,))
        for item in sequence
    ]
    return StandardGate(0, qubits, lambda: steps)


@functools.cache
def standard_gates() -> dict[str, StandardGate]:
    """Returns the gates of qelib1.inc and stdgates.inc, which every program may use."""
    h, t, tdg = cirq.H, cirq.T, cirq.T**-1
    gates = {
        "id": _fixed(cirq.I),
        "x": _fixed(cirq.X),
        "y": _fixed(cirq.Y),
        "z": _fixed(cirq.Z),
        "h": _fixed(h),
        "s": _fixed(cirq.S),
        "sdg": _fixed(cirq.S**-1),
        "t": _fixed(t),
        "tdg": _fixed(tdg),
        "sx": _fixed(cirq.X**0.5),
        "sxdg": _fixed(cirq.X**-0.5),
        "cx": _fixed(cirq.CX),
        "cz": _fixed(cirq.CZ),
        "swap": _fixed(cirq.SWAP),
        "iswap": _fixed(cirq.ISWAP),
        "ccx": _fixed(cirq.CCX),
        "cswap": _fixed(cirq.CSWAP),
        "rx": _rotation(cirq.rx),
        "ry": _rotation(cirq.ry),
        "rz": _rotation(cirq.rz),
        "p": _rotation(lambda angle: cirq.ZPowGate(exponent=angle / pi)),
        "cp": _rotation(lambda angle: cirq.CZPowGate(exponent=angle / pi), 2),
        "u0": _rotation(lambda _: cirq.I),
        "rxx": _ising(cirq.XXPowGate),
        "ryy": _ising(cirq.YYPowGate),
        "rzz": _ising(cirq.ZZPowGate),
        "u2": StandardGate(2, 1, functools.partial(_u, pi / 2)),
        "u3": StandardGate(3, 1, _u),
        "cu": _controlled(StandardGate(4, 1, _u)),
        # Toffoli gates up to relative phases (Maslov, arXiv:1508.03273).
        "rccx": _on_last(3, h, t, 1, tdg, 0, t, 1, tdg, h),
        "rc3x": _on_last(4, h, t, 2, tdg, h, 0, t, 1, tdg, 0, t, 1, tdg, h, t, 2, tdg, h),
    }
    for name in ("y", "h", "s", "sdg", "sx", "rx", "ry", "rz", "u3"):
        gates[f"c{name}"] = _controlled(gates[name])
    gates["c3x"], gates["c4x"] = _controlled(gates["x"], 3), _controlled(gates["x"], 4)
    gates["c3sqrtx"] = _controlled(gates["sx"], 3)
    synonyms = {
        "u3": ("U", "u"),
        "cx": ("CX", "cnot"),
        "ccx": ("ccnot",),
        "p": ("u1", "phase"),
        "cp": ("cu1", "cphase"),
    }
    return gates | {other: gates[name] for name, others in synonyms.items() for other in others}


def _phased_x(theta: float, phi: float) -> list[Instruction]:
    """Returns a rotation by θ about the axis that lies at φ from X towards Y."""
    return _u(theta, phi - pi / 2, pi / 2 - phi)


def _molmer_sorensen(first: float, second: float, theta: float = pi / 2) -> list[Instruction]:
    def turned(sign: int) -> list[Instruction]:
        return [Instruction(cirq.rz(sign * first), (0,)), Instruction(cirq.rz(sign * second), (1,))]

    return turned(-1) + standard_gates()["rxx"].steps(theta) + turned(1)


def _phase_on(first: int, second: int) -> StandardGate:
    return StandardGate(
        1, 2, lambda angle: [Instruction(None, (), ((0, first), (1, second)), angle)]
    )


@functools.cache
def braket_gates() -> dict[str, StandardGate]:
    """Returns the gates that Amazon Braket's programs, in OpenQASM 3, use with no include."""
    ours = {"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx"}
    ours |= {"phaseshift": "p", "cphaseshift": "cp", "xx": "rxx", "yy": "ryy", "zz": "rzz"}
    echoed = [
        Instruction(cirq.S, (0,), phase=-pi / 4),
        Instruction(cirq.X**0.5, (1,)),
        Instruction(cirq.CX, (0, 1)),
    ]
    return {name: standard_gates()[same] for name, same in ours.items()} | {
        "cphaseshift00": _phase_on(0, 0),
        "cphaseshift01": _phase_on(0, 1),
        "cphaseshift10": _phase_on(1, 0),
        "xy": _rotation(lambda angle: cirq.ISwapPowGate(exponent=angle / pi), 2),
        "pswap": StandardGate(
            1,
            2,
            lambda angle: [
                Instruction(cirq.SWAP, (0, 1)),
                Instruction(cirq.ZZ ** (angle / pi), (0, 1)),
            ],
        ),
        "ecr": StandardGate(0, 2, lambda: [*echoed, Instruction(cirq.X, (0,))]),
        "prx": StandardGate(2, 1, _phased_x),
        "gpi": StandardGate(1, 1, lambda phi: _u(pi, phi, pi - phi)),
        "gpi2": StandardGate(1, 1, functools.partial(_phased_x, pi / 2)),
        "ms": StandardGate(3, 2, _molmer_sorensen, optional=1),
    }


@functools.cache
def quantinuum_gates() -> dict[str, StandardGate]:
    """Returns what pytket's hqslib1.inc and hqslib1_dev.inc add to qelib1.inc."""
    gates = standard_gates()

    def interaction(xx: float, yy: float, zz: float) -> list[Instruction]:
        return gates["rxx"].steps(xx) + gates["ryy"].steps(yy) + gates["rzz"].steps(zz)

    barriers = {
        f"{name}{count}": StandardGate(0, count, list)
        for name in ("order", "group")
        for count in range(2, 21)
    }
    return barriers | {
        "Rz": gates["rz"],
        "U1q": StandardGate(2, 1, _phased_x),
        "ZZ": StandardGate(0, 2, functools.partial(gates["rzz"].steps, pi / 2)),
        "RZZ": gates["rzz"],
        "Rxxyyzz": StandardGate(3, 2, interaction),
        "sleep": gates["u0"],
    }


INCLUDED: dict[str, Callable[[], dict[str, StandardGate]]] = {
    "qelib1.inc": dict,
    "stdgates.inc": dict,
    "hqslib1.inc": quantinuum_gates,
    "hqslib1_dev.inc": quantinuum_gates,
}
"""The includes that need no file, and the gates that each adds to the standard ones."""
