"""Error rates of a processor's qubits and couplers, and what they predict for a circuit.

The compiler compares layouts by these predictions. A gate's error is its Pauli error (process
infidelity), and a circuit's is the sum over its gates and its idle qubits.

An entangler is a recipe for a CZ from native gates. A layer is a set of CZ gates that run at once,
with the single-qubit gates before them. A wire is a qubit's index in a circuit.
"""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.compiler.gates.synthesis import CZ, Gate, pair_matrix
from cirq_noisy_ae.compiler.layers import Layered
from cirq_noisy_ae.compiler.targets.entanglers import Entangler
from cirq_noisy_ae.errors import InputError

Properties = cirq.devices.SuperconductingQubitsNoiseProperties

# With no calibration, these Pauli errors make the fewest gates win, and then the fewest layers.
_NOMINAL_PAIR, _NOMINAL_IDLE = 5e-3, 2e-4
# What a qubit or a coupler that the calibration leaves out is taken to have.
_UNKNOWN = 0.5


class AllCoupled(cirq.CZTargetGateset):
    """CZ between any two qubits: the default target of a device with `GateNoise`."""


ALL_COUPLED = AllCoupled()


def noise_properties(calibration: Any, device: object) -> Properties:
    """Returns noise properties as they are, and converts a `cirq_google.Calibration` to them."""
    if isinstance(calibration, Properties):
        return calibration
    import cirq_google
    from cirq_google.engine import calibration_to_noise_properties as convert
    from cirq_google.engine.virtual_engine_factory import extract_gate_times_ns_from_device

    if not isinstance(calibration, cirq_google.Calibration):
        raise InputError(
            "calibration must be a cirq_google.Calibration or GoogleNoiseProperties, "
            f"not {type(calibration).__name__}."
        )
    times = dict(convert.DEFAULT_GATE_NS)
    if isinstance(device, cirq_google.GridDevice):
        times |= {gate: ns for gate, ns in extract_gate_times_ns_from_device(device).items() if ns}
    try:
        return convert.noise_properties_from_calibration(calibration, gate_times_ns=times)
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"The calibration is incomplete: {error!r}") from error


def covers(properties: Properties | GateNoise, entangler: Entangler) -> bool:
    """Returns whether the errors of the entangler's gate were measured on any coupler."""
    if isinstance(properties, GateNoise):
        return True
    kinds = {each.gate_type for each in properties.gate_pauli_errors if len(each.qubits) == 2}
    return isinstance(entangler.natives[0], tuple(kinds))


class Errors:
    """Pauli errors of one entangler on a graph of qubits. Arrays go by the qubits' order.

    Attributes:
        qubits: The graph's qubits.
        pair: Of a CZ on two qubits, with the single-qubit gates before it. It is not symmetric.
        native: Of one of the native two-qubit gates in that CZ, alone.
        coherent: The part of `pair` that is a unitary (coherent) error.
        single: Of one single-qubit gate.
        idle: Of a qubit that waits for one layer.
        readout: The chance to misread a qubit's 0, plus that to misread its 1.
        layer_ns: How long a layer takes, or None if that is not known.
        single_ns: How long one single-qubit gate takes.
    """

    def __init__(self, graph: nx.Graph, entangler: Entangler, properties: Any):
        self.qubits: list[cirq.Qid] = list(graph)
        self.entangler, self._properties = entangler, properties
        size, index = len(graph), {qubit: rank for rank, qubit in enumerate(graph)}
        self.pair = np.full((size, size), _NOMINAL_PAIR * len(entangler.natives))
        self.native = np.full((size, size), _NOMINAL_PAIR)
        self.coherent, self.readout = np.zeros((size, size)), np.zeros(size)
        self.idle = np.full(size, _NOMINAL_IDLE)
        self.single, self.single_ns = np.full(size, _NOMINAL_IDLE), self._ns(_SINGLE)
        self.layer_ns: float | None = None
        if isinstance(properties, GateNoise):
            self._take_rates(properties)
        elif properties is not None:
            self._take_calibration(properties, graph, index)
        for a, b in entangler.backwards:
            # The coupler takes its gate one way round only, so the other way is made the worst.
            if a in index and b in index:
                self.pair[index[a], index[b]] = 2 * _UNKNOWN

    def _take_calibration(
        self, properties: Properties, graph: nx.Graph, index: dict[cirq.Qid, int]
    ) -> None:
        self.layer_ns = self._ns(_SINGLE) + sum(
            self._ns(gate if len(wires) == 2 else _SINGLE) for wires, gate in self.entangler.core
        )
        for qubit, rank in index.items():
            self.single[rank] = self._incoherent(_SINGLE, [qubit])
            self.idle[rank] = self._waiting(qubit, self.layer_ns)
            misread = np.array(properties.readout_errors.get(qubit, np.nan), dtype=float).sum()
            self.readout[rank] = _known(misread, _UNKNOWN)
        for a, b in graph.to_directed().edges:
            self.pair[index[a], index[b]], self.coherent[index[a], index[b]] = self._cz(a, b)
            measured = self._find("gate_pauli_errors", self.entangler.natives[0], (a, b), None)
            self.native[index[a], index[b]] = _known(measured, _UNKNOWN)

    def of(self, circuit: Layered, places: np.ndarray, pair: np.ndarray) -> np.ndarray:
        """Returns a circuit's summed error, for each way to put it on the qubits.

        Args:
            circuit: The circuit.
            places: Rows that give each wire's qubit, as an index into `qubits`.
            pair: The error of a CZ on each pair: `self.pair`, or a reweighted copy.
        """
        busy = np.bincount(circuit.wires, minlength=places.shape[-1])
        total = self.idle[places] @ (len(circuit.layers) - busy)
        for (a, b), count in Counter(circuit.pairs).items():
            total = total + count * pair[places[..., a], places[..., b]]
        return total

    def _take_rates(self, noise: GateNoise) -> None:
        # As −ln(1 − p), errors add up where the chances of no error multiply.
        two, one = (-np.log1p(-min(p, 0.999)) for p in (noise.two_qubit, noise.one_qubit))
        natives = len(self.entangler.natives)
        cz = natives * two + (len(self.entangler.core) - natives + 2) * one
        # Where gates have no error, the fewest still win.
        self.pair[:], self.single[:], self.idle[:] = max(cz, 1e-12), one, 0
        self.native[:] = noise.two_qubit
        self.readout[:] = 2 * noise.readout

    def _cz(self, *pair: cirq.Qid) -> tuple[float, float]:
        """Returns the whole error of a CZ, and its coherent part.

        The native gates' unitary errors are multiplied out, since they may partly cancel.
        """
        incoherent = sum(self._incoherent(_SINGLE, [qubit]) for qubit in pair)
        faulty = []
        for wires, step in self.entangler.core:
            qubits = [pair[wire] for wire in wires]
            faulty.append(Gate(wires, cirq.unitary(step)))
            if len(wires) == 2:
                incoherent += self._incoherent(step, qubits)
                faulty.append(Gate(wires, self._unitary_error(step, qubits)))
            else:
                incoherent += self._incoherent(_SINGLE, qubits)
                incoherent += self._waiting(pair[1 - wires[0]], self._ns(_SINGLE))
        before, after = np.kron(*self.entangler.before[:2]), np.kron(*self.entangler.after[:2])
        coherent = _infidelity(CZ @ after @ pair_matrix(faulty, (0, 1)) @ before)
        return min(incoherent + coherent, _UNKNOWN), coherent

    def _incoherent(self, gate: cirq.Gate, qubits: Sequence[cirq.Qid]) -> float:
        measured = _known(self._find("gate_pauli_errors", gate, qubits, None), _UNKNOWN)
        waiting = sum(self._waiting(qubit, self._ns(gate)) for qubit in qubits)
        if len(qubits) == 2:
            measured -= _infidelity(self._unitary_error(gate, qubits))
        return max(measured, waiting)

    def _unitary_error(self, gate: cirq.Gate, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        return _unitary(self._find("fsim_errors", gate, qubits, cirq.IdentityGate(2)))

    def _find(self, table: str, gate: cirq.Gate, qubits: Sequence[cirq.Qid], default: Any) -> Any:
        entries = getattr(self._properties, table, {})
        keys = (cirq.OpIdentifier(kind, *qubits) for kind in _kinds(type(gate)))
        return next((entries[key] for key in keys if key in entries), default)

    def _ns(self, gate: cirq.Gate) -> float:
        times = getattr(self._properties, "gate_times_ns", {})
        return next((ns for kind, ns in times.items() if isinstance(gate, kind)), 0.0)

    def _waiting(self, qubit: cirq.Qid, ns: float) -> float:
        if not self._properties.t1_ns:
            return 0.0
        t1, dephasing = (_lifetime(self._properties, name, qubit) for name in ("t1_ns", "tphi_ns"))
        return cirq.qis.decoherence_pauli_error(t1, dephasing, ns)


_SINGLE = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)
_unitary = functools.lru_cache(maxsize=1024)(cirq.unitary)


def _known(value: float | None, otherwise: float) -> float:
    return otherwise if value is None or np.isnan(value) else value


def _lifetime(properties: Properties, table: str, qubit: cirq.Qid) -> float:
    """Returns a qubit's time from that table, or if it has none, half the shortest there."""
    times = getattr(properties, table)
    if own := _known(times.get(qubit), 0):
        return own
    return min((time for time in times.values() if _known(time, 0) > 0), default=np.inf) / 2


def _kinds(kind: type) -> list[type]:
    return [parent for parent in kind.__mro__ if issubclass(parent, cirq.Gate)]


def _infidelity(unitary: np.ndarray) -> float:
    return max(0.0, 1 - abs(np.trace(unitary) / len(unitary)) ** 2)
