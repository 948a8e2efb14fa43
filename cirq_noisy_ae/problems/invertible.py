"""A user's circuit as a flat list of gates whose inverses Cirq gets right."""

from collections.abc import Collection, Iterable, Sequence

import cirq
import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.loading import load_state

# Cirq keeps a constant such as sympy.pi/3 symbolic, and skips resolving if the resolver is empty.
_CONSTANTS = cirq.ParamResolver({"": 0})


def invertible_circuit(
    circuit: cirq.AbstractCircuit, marked: Collection[cirq.Qid] = ()
) -> cirq.FrozenCircuit:
    """Returns the unitary that `circuit` applies to |0…0⟩ before its final measurements.

    Subcircuits are written out. Tags, global phases, resets of unused qubits, and final
    measurements with their resets are dropped. Every qubit stays, and so does every moment that
    needs no change. A gate with symbols stays too, to be checked once they have values.

    Args:
        circuit: The user's circuit.
        marked: The qubits that say which states are good.

    Raises:
        InputError: The circuit cannot be inverted, or holds a NaN or a qudit.
    """
    qubits = circuit.all_qubits()
    for qubit in qubits:
        if qubit.dimension != 2:
            raise InputError(f"{qubit} has {qubit.dimension} levels. Only qubits are supported.")
    _check_size(_size(circuit, {}, 0))
    flattener, timeline = _Flattener(), _Timeline(marked)
    moments: list[cirq.Moment] = []
    for index, moment in enumerate(circuit):
        try:
            kept = [op for op in flattener.flatten(moment.operations) if timeline.keeps(op)]
        except InputError as error:
            raise InputError(f"Moment {index} of the circuit: {error}") from None
        except RecursionError:  # Cirq hashes subcircuits with a dozen calls for each level.
            raise InputError("The circuit nests too deeply for Cirq. Unroll it.") from None
        except Exception as error:
            gates = ", ".join(sorted({type(op.gate or op).__name__ for op in moment}))
            raise InputError(
                f"Moment {index} of the circuit: one of its gates ({gates}) failed with "
                f"{type(error).__name__}: {error}. Try cirq.unitary and cirq.inverse on it."
            ) from error
        if len(circuit) > 10_000 and ((index + 1) % 5000 == 0 or index + 1 == len(circuit)):
            progress.report("Checking the circuit", index + 1, len(circuit))
        same = len(kept) == len(moment) and all(a is b for a, b in zip(kept, moment, strict=True))
        moments += [moment] if same and kept else cirq.Circuit(kept).moments
    # A last reset of other qubits cannot change what the measurement of the marked ones reads.
    lost = timeline.emptied - timeline.measured
    if lost and not (marked and timeline.measured.issuperset(marked)):
        raise _reset(min(lost))
    if idle := sorted(qubits - timeline.present):
        first = moments[0].operations if moments else ()
        moments[:1] = [cirq.Moment(*first, cirq.I.on_each(idle))]
    return cirq.FrozenCircuit.from_moments(*moments)


class _Timeline:
    """Follows which qubits are in use, which are measured and which are reset after use."""

    def __init__(self, marked: Collection[cirq.Qid]) -> None:
        self.marked = marked
        self.present: set[cirq.Qid] = set()
        self.changed: set[cirq.Qid] = set()
        self.measured: set[cirq.Qid] = set()
        self.emptied: set[cirq.Qid] = set()

    def keeps(self, op: cirq.Operation) -> bool:
        """Says whether `op`, the next operation, is part of A."""
        gate, qubits = op.gate, op.qubits
        kind = type(gate)
        inert = kind in (cirq.ResetChannel, cirq.IdentityGate, cirq.WaitGate)
        if self.emptied and not inert and (reused := self.emptied.intersection(qubits)):
            raise _reset(min(reused))
        if kind is cirq.MeasurementGate:
            assert isinstance(gate, cirq.MeasurementGate)
            for qubit, flipped in zip(qubits, gate.full_invert_mask(), strict=True):
                if flipped and qubit in self.marked:
                    raise InputError(
                        f"the measurement of {qubit} is inverted, so it is unclear whether 0 or 1 "
                        "is good. Remove its invert_mask, and apply X if 0 is good."
                    )
            self.measured.update(qubits)
            return False
        if kind is cirq.ResetChannel:
            if qubits[0] in self.changed:
                if qubits[0] in self.marked and qubits[0] not in self.measured:
                    raise _reset(qubits[0])
                self.emptied.add(qubits[0])
            return False
        if not inert:
            if self.measured and (late := self.measured.intersection(qubits)):
                raise InputError(
                    f"{_show(op)} follows a measurement of {min(late)}, and a measurement "
                    "mid-circuit cannot be inverted. Move it to the end, or remove it."
                )
            self.changed.update(qubits)
        self.present.update(qubits)
        return bool(qubits)


class _Flattener:
    """Turns operations into invertible gates, measurements and resets."""

    def __init__(self) -> None:
        # Keyed by identity, since hashing a gate costs more than checking it. Holding the gate
        # keeps its identity from being reused.
        self._checked: dict[tuple[int, bool], tuple[cirq.Gate, cirq.Gate | None]] = {}

    def flatten(
        self, ops: Iterable[cirq.Operation], controlled: bool = False, level: int = 0
    ) -> list[cirq.Operation]:
        """Returns `ops` written out. If `controlled`, global phases count."""
        _check_nesting(level)
        flat: list[cirq.Operation] = []
        for op in ops:
            flat += self._operation(op.untagged, controlled, level)
            _check_size(len(flat))
        return flat

    def _operation(self, op: cirq.Operation, controlled: bool, level: int) -> list[cirq.Operation]:
        if isinstance(op, cirq.CircuitOperation):
            return self._subcircuit(op, controlled, level)
        if isinstance(op, cirq.ClassicallyControlledOperation):
            raise InputError(
                f"{_show(op)} is under classical control, which cannot be inverted. "
                "Control it by the qubit instead."
            )
        if isinstance(op, cirq.ControlledOperation):
            return self._controlled(op, level)
        gate = op.gate
        if type(gate) in (cirq.MeasurementGate, cirq.ResetChannel):
            return [op]
        if isinstance(gate, cirq.StatePreparationChannel):
            return _reset_and_load(gate.state, op.qubits)
        if isinstance(gate, cirq.ControlledGate):
            count = gate.num_controls()
            target = gate.sub_gate.on(*op.qubits[count:])
            whole = cirq.ControlledOperation(op.qubits[:count], target, gate.control_values)
            return self._controlled(whole, level)
        if gate is None:
            usable = _usable_gate(op, controlled)
        else:
            key = id(gate), controlled
            if key not in self._checked:
                self._checked[key] = gate, _usable_gate(op, controlled)
            usable = self._checked[key][1]
        if usable is not None:
            return [op if usable is gate else usable.on(*op.qubits)]
        parts = cirq.decompose_once(op, None)
        if parts is None or any(not set(part.qubits) <= set(op.qubits) for part in parts):
            raise InputError(
                f"{_show(op)} has no inverse, and a matrix is made for at most "
                f"{limits.MATRIX_QUBITS} qubits. Give the gate a __pow__ or a _decompose_."
            )
        return self.flatten(parts, controlled, level + 1)

    def _controlled(self, op: cirq.ControlledOperation, level: int) -> list[cirq.Operation]:
        parts = self.flatten([op.sub_operation], True, level + 1)
        if len(parts) == 1 and parts[0] is op.sub_operation:
            return [op]
        return [cirq.ControlledOperation(op.controls, part, op.control_values) for part in parts]

    def _subcircuit(
        self, op: cirq.CircuitOperation, controlled: bool, level: int
    ) -> list[cirq.Operation]:
        repetitions = _repetitions(op)
        if repetitions == 0:
            return []
        once = op.replace(repetitions=1, repetition_ids=None, use_repetition_ids=False)
        parts = self.flatten(once.mapped_circuit().all_operations(), controlled, level + 1)
        _check_size(len(parts) * abs(repetitions))
        if repetitions < 0:
            parts = [cirq.inverse(part) for part in reversed(parts)]
        return parts * abs(repetitions) if parts else []


def _reset_and_load(state: np.ndarray, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Returns a state preparation as resets and gates. Only on fresh qubits can the resets go."""
    if not np.isfinite(state).all():
        raise InputError("the state of a StatePreparationChannel is zero, NaN or infinite.")
    _check_size(4 * len(state))
    return [*map(cirq.reset, qubits), *load_state(state, qubits)]


def _usable_gate(op: cirq.Operation, exact_phase: bool) -> cirq.Gate | None:
    """Returns the gate of `op`, or its matrix if need be, or None if `op` must be decomposed."""
    if cirq.is_parameterized(op):
        if cirq.parameter_names(op):
            return op.gate
        op = cirq.resolve_parameters(op, _CONSTANTS)
    gate = op.gate
    if isinstance(gate, cirq.EigenGate) and type(gate).__module__.startswith("cirq."):
        _check_exponents(op, gate.exponent, gate.global_shift, getattr(gate, "phase_exponent", 0))
        return gate
    if type(gate) is cirq.PhasedXZGate:
        _check_exponents(op, gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        return gate
    if isinstance(gate, cirq.IdentityGate):
        return gate
    if not cirq.has_unitary(op):
        if cirq.decompose_once(op, None) is not None and not isinstance(
            gate, cirq.PauliMeasurementGate
        ):
            return None
        raise InputError(
            f"{_show(op)} is not unitary, so it cannot be inverted. A may hold only gates and "
            "final measurements in the standard basis; noise belongs in the Device."
        )
    # Cirq would decompose a wide MatrixGate into millions of gates, though its matrix is at hand.
    is_matrix = type(gate) is cirq.MatrixGate
    inverse = None if is_matrix else _inverse(gate)
    if len(op.qubits) > limits.MATRIX_QUBITS and not is_matrix:
        # Too wide to check as a whole, so its parts are checked if it has any.
        return gate if inverse is not None and cirq.decompose_once(op, None) is None else None
    with np.errstate(all="ignore"):
        matrix = cirq.unitary(op)
    if not np.isfinite(matrix).all():
        raise _not_finite(op)
    if not _is_identity(matrix.conj().T @ matrix):
        raise InputError(f"the matrix of {_show(op)} is not unitary, so it cannot be inverted.")
    if is_matrix:
        return gate
    if inverse is not None and (undone := cirq.unitary(inverse, None)) is not None:
        product = undone @ matrix
        if _is_identity(product if exact_phase else product * product[0, 0].conjugate()):
            return gate
    if not op.qubits:
        return cirq.GlobalPhaseGate(complex(matrix[0, 0]))
    return cirq.MatrixGate(matrix.astype(complex), unitary_check=False)


def _inverse(gate: cirq.Gate | None) -> cirq.Gate | None:
    try:
        hash(gate)  # Frozen circuits, and caches of gates, need it.
        return None if gate is None else cirq.inverse(gate, None)
    except (TypeError, ValueError, NotImplementedError):
        return None


def _is_identity(matrix: np.ndarray) -> bool:
    # Loose enough for a matrix in single precision.
    return bool(np.abs(matrix - np.eye(len(matrix))).max() < 1e-6)


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int], level: int) -> int:
    """Counts the operations that subcircuits stand for, without writing them out."""
    _check_nesting(level)
    if id(circuit) not in known:
        total = 0
        for op in circuit.all_operations():
            op = op.untagged
            while isinstance(op, cirq.ControlledOperation):
                op = op.sub_operation.untagged
            if isinstance(op, cirq.CircuitOperation):
                total += max(1, abs(_repetitions(op))) * _size(op.circuit, known, level + 1)
            else:
                total += 1
        known[id(circuit)] = max(total, 1)
    return known[id(circuit)]


def _repetitions(op: cirq.CircuitOperation) -> int:
    if op.repeat_until is not None:
        raise InputError("A subcircuit that repeats until a measurement cannot be inverted.")
    if not isinstance(op.repetitions, int | np.integer):
        raise InputError(
            f"A subcircuit's repetitions are the unresolved symbol {op.repetitions}. "
            "Only gates may hold symbols, so resolve this one in the circuit first."
        )
    return int(op.repetitions)


def _check_size(gates: int) -> None:
    if gates > limits.GATES:
        raise InputError(f"The circuit expands to more than the limit of {limits.GATES:,} gates.")


def _check_nesting(level: int) -> None:
    if level > limits.NESTING:
        raise InputError(f"The circuit nests deeper than the limit of {limits.NESTING} levels.")


def _check_exponents(op: cirq.Operation, *exponents: cirq.TParamVal) -> None:
    # Past this, a float no longer says where on the circle an angle lies.
    if not all(abs(exponent) < 1e15 for exponent in exponents):
        raise _not_finite(op)


def _reset(qubit: cirq.Qid) -> InputError:
    return InputError(f"the reset of {qubit} cannot be inverted. Use a fresh qubit in its place.")


def _not_finite(op: cirq.Operation) -> InputError:
    return InputError(f"{_show(op)} has a parameter that is NaN, infinite or absurdly large.")


def _show(op: cirq.Operation) -> str:
    try:
        text = " ".join(str(op).split())
    except (ValueError, OverflowError):  # Cirq rounds some angles to print them, which NaN breaks.
        text = f"{type(op.gate).__name__}({', '.join(map(str, op.qubits))})"
    return text if len(text) <= 80 else f"{text[:77]}..."
