"""What a target allows: its qubits, its couplers and its gates.

A target is the `cirq.Device` or gateset to compile for. Its gates are found by asking it to
validate small circuits. The compiler works in CZ gates, and an entangler is a recipe for a CZ. Its
core is the native two-qubit gates and the single-qubit gates between them.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_noisy_ae.compiler.targets.entanglers import (
    GOOGLE_GATES,
    Entangler,
    compiled_entangler,
    google_entangler,
)
from cirq_noisy_ae.errors import InputError

Form = Callable[[Any, Any, Any], list[cirq.Gate]]


def phased_xz(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    """Returns Z^z · Z^axis · X^x · Z^−axis as one gate."""
    return [cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)]


# Ways to write any single-qubit gate from those three exponents, which may be symbols.
_FORMS: tuple[Form, ...] = (
    phased_xz,
    lambda x, z, axis: [cirq.PhasedXPowGate(exponent=x, phase_exponent=axis), cirq.Z**z],
    lambda x, z, axis: [cirq.Z**-axis, cirq.X**x, cirq.Z ** (axis + z)],
)


def exponents(matrices: np.ndarray) -> np.ndarray:
    """Returns the x, z and axis of `phased_xz` for 2×2 unitaries, along a new last axis."""
    a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
    root = np.sqrt(a * d - b * c)
    total, difference = -2 * np.angle(a / root), 2 * np.angle(1j * c / root)
    angles = [2 * np.arctan2(np.abs(c), np.abs(a)), total, (difference - total) / 2]
    return 1 - (1 - np.stack(angles, axis=-1) / np.pi) % 2


class Target:
    """A `cirq.Device` or a gateset, as the compiler needs it.

    Attributes:
        graph: The qubits and their couplers. None allows any qubits, all coupled.
        entanglers: A CZ from each two-qubit gate that the target has. A device may list its own.
        form: The first of `_FORMS` that the target takes. If None, Cirq's compiler for the gateset
            writes each single-qubit gate, and its angles cannot be symbols.
    """

    def __init__(self, target: cirq.Device | cirq.Gateset) -> None:
        if not isinstance(target, cirq.Device | cirq.Gateset):
            raise InputError(
                "target must be a cirq.Device, such as processor.get_device(), or a target "
                f"gateset, such as cirq.CZTargetGateset(), not {target!r}. "
                'For a virtual machine, write Device.virtual("willow_pink").'
            )
        self.source = target
        metadata = getattr(target, "metadata", None)
        self.graph = None if metadata is None else _couplers(target, metadata)
        gatesets = [target, getattr(target, "gateset", None), getattr(metadata, "gateset", None)]
        gatesets += getattr(metadata, "compilation_target_gatesets", ())
        compilers = [each for each in gatesets if isinstance(each, cirq.CompilationTargetGateset)]
        self._compiler = compilers[0] if compilers else None
        self.form = next((form for form in _FORMS if self._takes(form(0.1, 0.2, 0.3))), None)
        google = map(google_entangler, GOOGLE_GATES)
        offered = getattr(target, "entanglers", None)
        self.entanglers = offered or [each for each in google if self._takes(each.natives)]
        if self._compiler is not None and not self.entanglers:
            self.entanglers = [compiled_entangler(self._compiler)]
        if not self.entanglers or not (self.form or self._compiler):
            raise InputError(
                f"Cannot compile for {type(target).__name__}. A target needs CZ, √iSWAP or "
                "Sycamore with all single-qubit rotations, or a cirq.CompilationTargetGateset."
            )

    def single(self, x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
        """Returns the target's gates for the single-qubit gate with these exponents."""
        if self.form is not None:
            return self.form(x, z, axis)
        return _compiled_single(self._compiler, x, z, axis)

    def core(self, entangler: Entangler, pairs: Sequence[Sequence[cirq.Qid]]) -> list[cirq.Moment]:
        """Returns the moments of the entangler's core, on all `pairs` at once."""
        operations = [
            gate.on(*(pair[wire] for wire in wires))
            for pair in pairs
            for wires, step in entangler.core
            for gate in ([step] if len(wires) == 2 else self.single(*exponents(step).tolist()))
        ]
        return self.moments(operations)

    def moments(self, operations: Sequence[cirq.Operation]) -> list[cirq.Moment]:
        """Returns the operations as early as they can go."""
        return list(map(cirq.Moment, operations) if self._serial else cirq.Circuit(operations))

    @functools.cached_property
    def _serial(self) -> bool:
        """Whether the target refuses two gates at the same time."""
        gate = self.single(0.1, 0.2, 0.3)[0]
        try:
            self.validate(cirq.Circuit(gate.on_each(list(self.graph or ())[:2])))
        except InputError:
            return True
        return False

    def validate(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises `InputError` unless the target takes `circuit`."""
        try:
            if isinstance(self.source, cirq.Device):
                self.source.validate_circuit(circuit)
            else:
                # A gateset may leave measurement out, and still means a circuit to be measured.
                for operation in circuit.all_operations():
                    if not cirq.is_measurement(operation) and operation not in self.source:
                        raise ValueError(f"{operation} is not among its gates.")
        except ValueError as error:
            raise InputError(f"The target refuses a compiled circuit: {error}") from error

    def _takes(self, gates: Sequence[cirq.Gate]) -> bool:
        places: list[Sequence[cirq.Qid]]
        if self.graph is None:
            places = [cirq.LineQubit.range(2), cirq.GridQubit.rect(1, 2)]
        else:
            places = list(itertools.islice(self.graph.edges, 8)) or [list(self.graph)]
        for qubits in places:
            try:
                self.validate(cirq.Circuit(gate(*qubits[: gate.num_qubits()]) for gate in gates))
            except ValueError:
                continue
            return True
        return False


def _couplers(device: Any, metadata: cirq.DeviceMetadata) -> nx.Graph:
    # Sets of qubits come in another order in each process, and compiling must not.
    graph = nx.Graph()
    graph.add_nodes_from(sorted(metadata.qubit_set))
    # IonQ's device gives a list of edges in place of a graph.
    pairs = (sorted(edge) for edge in nx.Graph(metadata.nx_graph).edges)
    # Pasqal's virtual device lists all pairs, and takes only those within its radius.
    if (radius := getattr(device, "control_radius", None)) is not None:
        pairs = (pair for pair in pairs if device.distance(*pair) <= radius)
    graph.add_edges_from(sorted(pair for pair in pairs if pair[0] != pair[1]))
    return graph


@functools.lru_cache(maxsize=4096)
def _compiled_single(
    gateset: cirq.CompilationTargetGateset, x: float, z: float, axis: float
) -> list[cirq.Gate]:
    source = cirq.Circuit(phased_xz(x, z, axis)[0].on(cirq.LineQubit(0)))
    circuit = cirq.optimize_for_target_gateset(source, gateset=gateset)
    # IonQ's gatesets add a global phase that they do not accept themselves.
    return [op.gate for op in circuit.all_operations() if op.qubits and op.gate is not None]
