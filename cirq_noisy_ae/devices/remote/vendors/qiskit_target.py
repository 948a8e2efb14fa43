"""A Qiskit back end's couplers, gates and error rates, in the forms that the compiler reads."""

import itertools
import math
from typing import Any

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_noisy_ae.compiler.gates.synthesis import Gate
from cirq_noisy_ae.compiler.targets.calibration import Properties
from cirq_noisy_ae.compiler.targets.entanglers import Entangler
from cirq_noisy_ae.errors import InputError

_ECR = np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / np.sqrt(2)
_USUAL_GATES = {"cz": cirq.CZ, "ecr": cirq.MatrixGate(_ECR, name="ECR"), "cx": cirq.CNOT}
# The fully entangling gates of trapped ions, and the single-qubit gates that go with each.
ION_GATES = {"rxx": {"r", "rz"}, "zz": {"gpi2"}, "ms": {"gpi2"}}
GATES = _USUAL_GATES | {"rxx": cirq.XX**0.5, "zz": cirq.ZZ**0.5, "ms": cirq.XX**0.5}
_PULSES = ("sx", "u2", "r", "gpi2", "rx", "u", "u3", "x")
# IBM gives a broken gate the error 1.
_BROKEN = 0.5
# For a simulator that has no size.
_MOST_QUBITS = 32


class QiskitTarget(cirq.Device):
    """Qubit k of the back end is `cirq.LineQubit(k)`. It holds nothing of Qiskit's.

    Attributes:
        label: The back end's name and gate, by which a journal knows the target.
        gate: The two-qubit gate that circuits are written in.
        translated: Whether the back end lacks the gates that we write, so Qiskit must rewrite them.
        entanglers: A CZ from that gate.
        pairs: The gate's error and duration, for each way round in which a coupler takes it.
        pulses: The same of a quarter turn, by qubit.
        readouts: The same of a measurement.
        lifetimes: T1 and T2 in seconds.
    """

    def __init__(self, backend: Any, gate: str | None = None) -> None:
        target, size = backend.target, backend.num_qubits or _MOST_QUBITS
        names = list(target.operation_names)
        usual = [name for name in _USUAL_GATES if name in names]
        offered = usual or [name for name, own in ION_GATES.items() if {name, *own} <= set(names)]
        if gate is not None and gate not in offered:
            raise InputError(f"For this back end, gate must be one of {offered}, not {gate!r}.")
        coupling = [gate] if gate else offered or [n for n in names if _couples(target, n)]
        if not coupling:
            raise InputError(f"The back end {backend.name} has no two-qubit gate.")
        native = max(coupling, key=lambda name: len(_listed(target, name, size, 2)))
        self.gate = native if offered else "cz"
        # Stored journals have cz for every back end with none of the usual gates.
        self.label = f"{backend.name} ({self.gate if usual else 'cz'})"
        self.translated = not {self.gate, *ION_GATES.get(self.gate, ("rz", "sx"))} <= set(names)
        pulse = next((name for name in _PULSES if name in names), None)
        self.pulses = _listed(target, pulse, size, 1)
        self.readouts = _listed(target, "measure" if "measure" in names else None, size, 1)
        working = [k for (k,) in self.pulses if (k,) in self.readouts]
        listed, usable = _listed(target, native, size, 2), set(working)
        self.pairs = {pair: each for pair, each in listed.items() if usable.issuperset(pair)}
        self.lifetimes = _lifetimes(target.qubit_properties or [])
        couplers = {tuple(map(cirq.LineQubit, pair)) for pair in self.pairs}
        backwards = frozenset(pair[::-1] for pair in couplers) - couplers
        entangler = Entangler.around(self.gate, [Gate((0, 1), GATES[self.gate])])
        self.entanglers = [attrs.evolve(entangler, backwards=backwards)]
        graph = nx.Graph(sorted(couplers))
        self._metadata = cirq.DeviceMetadata(map(cirq.LineQubit, working), graph)

    @property
    def metadata(self) -> cirq.DeviceMetadata:
        """The qubits and couplers that work."""
        return self._metadata

    def validate_operation(self, operation: Any) -> None:
        """Takes any single-qubit gate, and the native gate the way round that its coupler does."""
        if len(operation.qubits) == 1 or cirq.is_measurement(operation):
            return
        pair = tuple(qubit.x for qubit in operation.qubits)
        if operation.gate != GATES[self.gate] or pair not in self.pairs:
            raise ValueError(f"The back end has no {operation}.")

    def calibration(self, pulses_apart: bool) -> Properties | None:
        """Returns the error rates, or None if the back end gives none.

        Args:
            pulses_apart: Whether the compiler counts a single-qubit gate's two pulses one by one.
        """
        if not any(error for error, _ in self.pairs.values()):
            return None
        line, kind, count = cirq.LineQubit, type(GATES[self.gate]), 1 if pulses_apart else 2
        # Qiskit's errors are average infidelities, and Pauli errors are (d + 1)/d of those.
        errors = {
            cirq.OpIdentifier(kind, *map(line, pair)): 1.25 * error
            for pair, (error, _) in self.pairs.items()
        }
        for (k,), (error, _) in self.pulses.items():
            errors[cirq.OpIdentifier(cirq.PhasedXZGate, line(k))] = 1.5 * count * error
        pair_ns, pulse_ns = (
            1e9 * float(np.median([seconds for _, seconds in each.values() if seconds] or [0]))
            for each in (self.pairs, self.pulses)
        )
        lives = self.lifetimes.items()
        return _Rates(
            gate_times_ns={kind: pair_ns, cirq.PhasedXZGate: count * pulse_ns},
            t1_ns={line(k): 1e9 * t1 for k, (t1, _) in lives},
            tphi_ns={line(k): 1e9 / max(1 / t2 - 0.5 / t1, 1e-9) for k, (t1, t2) in lives},
            readout_errors={line(k): [error, error] for (k,), (error, _) in self.readouts.items()},
            gate_pauli_errors=errors,
            validate=False,
        )


class _Rates(Properties):
    """Only read by the compiler: no noise model is made of them."""

    @classmethod
    def single_qubit_gates(cls) -> set[type]:
        return {cirq.PhasedXZGate}

    @classmethod
    def symmetric_two_qubit_gates(cls) -> set[type]:
        return set()

    @classmethod
    def asymmetric_two_qubit_gates(cls) -> set[type]:
        return set(map(type, GATES.values()))


def _couples(target: Any, name: str) -> bool:
    return getattr(target.operation_from_name(name), "num_qubits", 0) == 2 and name != "swap"


def _listed(
    target: Any, name: str | None, size: int, width: int
) -> dict[tuple[int, ...], tuple[float, float]]:
    """Returns an instruction's error and duration wherever it works. No qubits means all."""
    known = {None: None} if name is None else dict(target[name])
    if None in known or not known:
        known = dict.fromkeys(itertools.permutations(range(size), width))
    errors = {at: _number(each, "error") for at, each in known.items()}
    working = [error for error in errors.values() if error is not None and error < _BROKEN]
    # Where a calibration leaves one out, it is likely to be poor: twice the worst of the others.
    unknown = min(2 * max(working, default=0.0), 0.99 * _BROKEN)
    found: dict[Any, tuple[float, float]] = {
        at: (unknown if error is None else error, _number(known[at], "duration") or 0.0)
        for at, error in errors.items()
    }
    return {at: each for at, each in found.items() if each[0] < _BROKEN}


def _lifetimes(qubits: list[Any]) -> dict[int, tuple[float, float]]:
    """Returns each qubit's T1 and T2. One that is missing is half the shortest of the others."""
    columns = [[_number(qubit, name) for qubit in qubits] for name in ("t1", "t2")]
    if not all(map(any, columns)):
        return {}
    t1, t2 = ([time or min(filter(None, own)) / 2 for time in own] for own in columns)
    return dict(enumerate(zip(t1, t2, strict=True)))


def _number(properties: Any, name: str) -> float | None:
    value = getattr(properties, name, None)
    return None if value is None or math.isnan(value) else value
