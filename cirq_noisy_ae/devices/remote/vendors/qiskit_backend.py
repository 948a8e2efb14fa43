"""Compiled circuits as Qiskit's, in a back end's own gates, with their twirls as parameter sets."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_noisy_ae.circuits.experiments import KEY
from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.compiler.twirling import quarter_turns
from cirq_noisy_ae.devices.remote.native_sampler import NativeSampler
from cirq_noisy_ae.devices.remote.vendors.qiskit_service import QiskitService
from cirq_noisy_ae.devices.remote.vendors.qiskit_target import ION_GATES


class QiskitBackend(NativeSampler):
    """Runs compiled circuits on a Qiskit `BackendV2`."""

    service: QiskitService

    @property
    def seeded(self) -> bool:
        """Whether the back end is one of Qiskit's simulators, which we seed."""
        return self.service.is_simulator

    def written(self, compiled: Compiled, circuit: Runnable, values: np.ndarray) -> tuple[Any, Any]:
        """Writes each single-qubit gate as two quarter turns, with the angles as parameters."""
        import qiskit

        target: Any = self.compiler.target.source
        qubits: Any = compiled.qubits
        places, backend = [qubit.x for qubit in qubits], self.service.backend
        spelling = _SPELLINGS[target.gate]
        turns = values if compiled.pulses else quarter_turns(values, np.array(False))
        angles = spelling.angles(*np.moveaxis(np.pi * turns, -1, 0)).reshape(len(values), -1)
        swept = np.flatnonzero((angles != angles[0]).any(axis=0))
        numbers, points = angles[0].tolist(), angles[:, swept]
        symbols = qiskit.circuit.ParameterVector("a", len(swept))
        for column, symbol in zip(swept, symbols, strict=True):
            numbers[column] = symbol

        all_coupled = target.gate in ION_GATES or backend.coupling_map is None
        width = max(places) + 1 if all_coupled else backend.num_qubits
        bits = qiskit.ClassicalRegister(len(circuit.measured), KEY)
        written = qiskit.QuantumCircuit(qiskit.QuantumRegister(width, "q"), bits)
        gates, ahead = spelling(written, target.gate), iter(numbers)
        barriers = not self.service.provider.runs_as_written
        for layer in circuit.body.layers:
            for group in layer:
                on = tuple(places[wire] for wire in group)
                for qubit in on:
                    gates.single(qubit, [next(ahead) for _ in range(3)])
                if len(on) == 2:
                    gates.pair(on, barriers)
        flag = places[circuit.measured[-1]]
        if self.limits.free_sweeps and not len(swept):
            # IBM's sampler runs a circuit with no parameter once, however many sets it is given.
            written.rz(qiskit.circuit.Parameter("a"), flag)
            points = np.zeros((len(values), 1))
        elif not circuit.body.layers:
            # A provider may refuse a circuit with no gates.
            gates.idle(flag)
        # Qiskit's bit 0 is the lowest, which is the flag's in our bitstrings.
        written.measure([places[wire] for wire in reversed(circuit.measured)], bits)
        if target.translated:
            written = qiskit.transpile(
                written, backend, optimization_level=0, initial_layout=list(range(width))
            )
        return written, points


class _RzSx:
    """Adds gates to a circuit in IBM's `rz` and `sx`, with the two-qubit gate of that name."""

    def __init__(self, circuit: Any, gate: str) -> None:
        self.circuit, self.gate = circuit, gate

    @staticmethod
    def angles(first: np.ndarray, z: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Returns what `single` takes, for quarter turns about two axes and then a turn about Z."""
        return np.stack([-first, first - second, z + second], axis=-1)

    def single(self, qubit: int, angles: Sequence[Any]) -> None:
        for angle in angles[:2]:
            self.circuit.rz(angle, qubit)
            self.circuit.sx(qubit)
        self.circuit.rz(angles[2], qubit)

    def pair(self, on: tuple[int, ...], barriers: bool) -> None:
        if barriers:
            self.circuit.barrier(on)
        self._entangle(on)
        if barriers:
            self.circuit.barrier(on)

    def idle(self, qubit: int) -> None:
        self.circuit.rz(0.0, qubit)

    def _entangle(self, on: tuple[int, ...]) -> None:
        getattr(self.circuit, self.gate)(*on)


class _RRxx(_RzSx):
    """In AQT's `r`, `rz` and `rxx`, with every angle in the range that AQT takes."""

    @staticmethod
    def angles(first: np.ndarray, z: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.stack([first, second, z], axis=-1) % (2 * np.pi)

    def single(self, qubit: int, angles: Sequence[Any]) -> None:
        for axis in angles[:2]:
            self.circuit.r(np.pi / 2, axis, qubit)
        self.circuit.rz(angles[2], qubit)

    def _entangle(self, on: tuple[int, ...]) -> None:
        self.circuit.rxx(np.pi / 2, *on)


class _Gpi2(_RRxx):
    """In IonQ's `gpi2` and `zz` or `ms`, whose angles are in whole turns.

    There is no Z rotation. Each qubit keeps the sum of its own, and its later axes shift by that.
    """

    def __init__(self, circuit: Any, gate: str) -> None:
        import qiskit_ionq

        super().__init__(circuit, gate)
        self._gates: Any = qiskit_ionq
        self._frames: defaultdict[int, float] = defaultdict(float)

    def single(self, qubit: int, angles: Sequence[Any]) -> None:
        for axis in angles[:2]:
            self.circuit.append(self._gates.GPI2Gate(self._phase(axis, qubit)), [qubit])
        self._frames[qubit] += angles[2]

    def idle(self, qubit: int) -> None:
        self.single(qubit, [0.0, np.pi, 0.0])

    def _entangle(self, on: tuple[int, ...]) -> None:
        if self.gate == "zz":
            self.circuit.append(self._gates.ZZGate(0.25), on)
        else:
            self.circuit.append(self._gates.MSGate(*(self._phase(0, k) for k in on), 0.25), on)

    def _phase(self, axis: float, qubit: int) -> float:
        return (axis - self._frames[qubit]) / (2 * np.pi) % 1


_SPELLINGS = {"cz": _RzSx, "ecr": _RzSx, "cx": _RzSx, "rxx": _RRxx, "zz": _Gpi2, "ms": _Gpi2}
