"""Problems from Qiskit's circuits, and from the `EstimationProblem` of qiskit-algorithms."""

import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import patterns
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.observable import observable as cirq_observable
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.mapped import mapped
from cirq_noisy_ae.problems.quantities.quantity import Quantity
from cirq_noisy_ae.problems.variables.truth_tables import marking
from cirq_noisy_ae.readers.names import Names
from cirq_noisy_ae.readers.qiskit_circuits import circuit_from_qiskit

# `is_good_state` is called on every bitstring of at most this many objective qubits.
_RULE_QUBITS = 12


def from_qiskit(
    source: Any, flag: Any = None, *, good: Any = None, observable: Any = None
) -> Problem | Quantity:
    """Returns the problem of a Qiskit `QuantumCircuit` or an `EstimationProblem`.

    Qiskit's qubit k becomes `cirq.LineQubit(k)`, and an unbound parameter a symbol of its name. An
    `EstimationProblem` keeps its objective qubits, its `is_good_state` and its monotonic
    `post_processing`, which gives a `Quantity` unless it is linear.

    Args:
        source: The circuit or the `EstimationProblem`.
        flag: For a circuit, the qubit whose 1 marks a good state: its index, its `Qubit`, or a
            name such as "q[2]".
        good: In place of `flag`, a pattern such as {0: 1, 2: 0} or "q[0]=1,q[2]=0", or a list of
            patterns, of which a good state matches at least one.
        observable: In place of `flag`, a `SparsePauliOp`, a `Pauli` or a `SparseObservable` on all
            the circuit's qubits. The value is its expectation, as Qiskit's estimators give it.

    Raises:
        InputError: The circuit cannot be inverted, or the problem has a Grover operator of its
            own, a good-state rule that cannot be tabulated, or a map that is not monotonic.
    """
    if hasattr(source, "state_preparation") and hasattr(source, "objective_qubits"):
        if any(each is not None for each in (flag, good, observable)):
            raise InputError(
                "An EstimationProblem has objective qubits. Leave flag, good and observable out."
            )
        return _of_estimation_problem(source)
    circuit = _circuit(source, "from_qiskit takes an EstimationProblem or a QuantumCircuit")
    if observable is not None:
        if flag is not None or good is not None:
            raise InputError("An observable takes the place of flag and good. Leave them out.")
        return cirq_observable(circuit, _pauli_sum(observable, source))
    if good is None:
        return Problem(circuit, None if flag is None else _qubit(source, flag, "The flag"))
    several = isinstance(good, Iterable) and not isinstance(good, Mapping | str)
    wanted = [each for item in (good if several else [good]) for each in _patterns(source, item)]
    return Problem(circuit, flag, good=wanted)


def _circuit(source: Any, expected: str) -> cirq.Circuit:
    # Whoever holds a Qiskit circuit has imported Qiskit.
    if not isinstance(source, getattr(sys.modules.get("qiskit"), "QuantumCircuit", ())):
        raise InputError(
            f"{expected}, not {type(source).__name__}. For a Cirq circuit use Problem, and for a "
            "file read_problem. Qiskit comes with this package's extra [qiskit]."
        )
    return circuit_from_qiskit(source)


def _pauli_sum(observable: Any, source: Any) -> cirq.PauliSum:
    """Returns a Qiskit observable on `LineQubit`s. The last letter of a label is qubit 0."""
    from qiskit import quantum_info as info

    if isinstance(observable, info.SparseObservable):
        observable = info.SparsePauliOp.from_sparse_observable(observable)
    if not isinstance(observable, info.SparsePauliOp | info.Pauli):
        raise InputError(
            'observable must be a SparsePauliOp, such as SparsePauliOp(["ZI", "XX"], [1.3, -0.6]), '
            f"a Pauli or a SparseObservable, not {type(observable).__name__}."
        )
    if observable.num_qubits != source.num_qubits:
        raise InputError(
            f"The observable has {observable.num_qubits} qubits, and the circuit "
            f"{source.num_qubits}. Pad it with I. For a transpiled circuit, pass "
            "observable.apply_layout(circuit.layout)."
        )
    total = cirq.PauliSum()
    for letters, places, coefficient in _sparse_terms(info.SparsePauliOp(observable)):
        factors = dict(zip(map(cirq.LineQubit, places), letters, strict=True))
        total += cirq.PauliString(factors, coefficient=coefficient)
    return total


def _sparse_terms(observable: Any) -> list[tuple[str, list[int], complex]]:
    if names := sorted(parameter.name for parameter in observable.parameters):
        raise InputError(
            f"The observable has unbound parameters: {', '.join(names)}. Only the circuit may hold "
            "them, so call observable.assign_parameters first."
        )
    terms = [
        (text, places, complex(number)) for text, places, number in observable.to_sparse_list()
    ]
    # Cirq's sum would drop a NaN in silence.
    if not np.isfinite([number for _, _, number in terms]).all():
        raise InputError("The observable's coefficients must be real and finite.")
    return terms


def _check_unmoved(source: Any) -> None:
    """Refuses a circuit in which a name or a `Qubit` may mean one from before `transpile`."""
    places = source.layout.final_index_layout() if source.layout else []
    if places != list(range(len(places))):
        raise InputError(
            "Transpiling has moved this circuit's qubits, so a name or a Qubit could mean either "
            "of two. Give an index: the original qubit k ends at "
            "circuit.layout.final_index_layout()[k]. Or pass the original circuit."
        )


def _named(source: Any) -> dict[cirq.Qid, int]:
    """Returns each qubit's index, by the names that its registers give it."""
    _check_unmoved(source)
    return {
        cirq.NamedQubit(f"{register.name}[{k}]"): source.find_bit(qubit).index
        for register in source.qregs
        for k, qubit in enumerate(register)
    }


def _qubit(source: Any, given: Any, role: str) -> cirq.Qid:
    count = source.num_qubits
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    if isinstance(given, str):
        named = _named(source)
        return cirq.LineQubit(named[Names(named).qubit(given, role)])
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        if -count <= int(given) < count:
            return cirq.LineQubit(int(given) % count)
    elif isinstance(given, cirq.Qid):
        return given
    elif isinstance(given, sys.modules["qiskit"].circuit.Qubit):
        _check_unmoved(source)
        if given in source.qubits:
            return cirq.LineQubit(source.find_bit(given).index)
    raise InputError(
        f"{role} must be one of the circuit's qubits, or its index from 0 to {count - 1}, "
        f"not {given!r}."
        + " For several qubits give good, such as {0: 1, 1: 1}." * isinstance(given, Iterable)
        + " For an operator's expectation, write observable= before it."
        * hasattr(given, "to_matrix")
    )


def _patterns(source: Any, good: Any) -> list[dict[cirq.Qid, Any]]:
    if isinstance(good, Mapping):
        pattern = {_qubit(source, key, "The pattern's qubit"): bit for key, bit in good.items()}
        if len(pattern) < len(good):
            raise InputError(f"good names one qubit twice, in {good!r}.")
        return [pattern]
    named = _named(source)
    return [
        {cirq.LineQubit(named[qubit]): bit for qubit, bit in pattern.items()}
        for pattern in Names(named).patterns([good])
    ]


def _of_estimation_problem(source: Any) -> Problem | Quantity:
    preparation = source.state_preparation
    circuit = _circuit(preparation, "The problem's state_preparation must be a QuantumCircuit")
    if _has_own_grover_operator(source):
        raise InputError(
            "The problem has a grover_operator of its own, which cannot be honoured: the operator "
            "is always built from state_preparation. Set grover_operator to None."
        )
    listed = source.objective_qubits
    listed = listed if isinstance(listed, Iterable) else [listed]
    objective = [_qubit(preparation, each, "Each of objective_qubits") for each in listed]
    if not objective or len(set(objective)) < len(objective):
        raise InputError(f"objective_qubits must be one or more different qubits, not {listed!r}.")
    table = _good_states(source, len(objective)) if source.has_good_state else None
    if table is not None and (table[:-1].any() or not table[-1]):
        flag = patterns.new_flag(circuit.all_qubits())
        gates = marking(table, objective[::-1], flag)
        problem = Problem(invertible_circuit(circuit).unfreeze() + cirq.Circuit(gates), flag)
    elif len(objective) == 1:
        problem = Problem(circuit, objective[0])
    else:
        problem = Problem(circuit, good=dict.fromkeys(objective, 1))
    return mapped(problem, source.post_processing, "post_processing")


def _has_own_grover_operator(source: Any) -> bool:
    # Qiskit has no public test for it, but builds a new default each time that it is asked.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            first = source.grover_operator
            return first is not None and first is source.grover_operator
        except Exception:  # Only building the default can fail.
            return False


def _good_states(source: Any, size: int) -> np.ndarray:
    """Returns `is_good_state` of each bitstring, whose last bit is the first objective qubit."""
    opening = "The problem's is_good_state cannot be reproduced"
    way_out = "Pass state_preparation itself, with good= or flag=."
    if size > _RULE_QUBITS:
        raise InputError(f"{opening} on {size} qubits; the limit is {_RULE_QUBITS}. {way_out}")
    strings = [f"{state:0{size}b}" for state in range(2**size)]
    try:
        answers = [source.is_good_state(bits) for bits in strings * math.ceil(32 / 2**size + 1)]
        table = np.array([bool(answer) for answer in answers]).reshape(-1, 2**size)
    except Exception as error:
        raise InputError(
            f"{opening}: it fails on {size}-bit strings, {error!r}. {way_out}"
        ) from error
    if (table != table[0]).any():
        raise InputError(f"{opening}: it gives one bitstring different answers. {way_out}")
    if not table.any():
        raise InputError(
            f"{opening}: it accepts no string of {size} bits, one for each objective qubit. "
            f"{way_out}"
        )
    return table[0]
