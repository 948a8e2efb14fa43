"""What each field of Cirq's JSON may hold. Cirq's constructors check little of it."""

from typing import Any

import cirq
import sympy

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits

_REAL = int | float | sympy.Expr
_NAME = str | sympy.Symbol
_COUNTS = "num_qubits num_copies num_controls n dimension"
# The fields that hold one value, and then those that hold lists, or lists of lists, of values.
_SINGLE: dict[str, Any] = {
    "exponent rads theta phi zeta chi gamma lmda phase_exponent x_exponent z_exponent "
    "axis_phase_exponent exponent_neg exponent_pos picos repetitions": _REAL,
    "coefficient": _REAL | complex,
    "real imag global_shift": int | float,
    f"x row col m_value {_COUNTS}": int,
    "gate sub_gate original pauli pauli0 pauli1 dense_pauli_string": cirq.Gate,
    "sub_operation pauli_string": cirq.Operation,
    "circuit": cirq.FrozenCircuit,
    "param_resolver": cirq.ParamResolver,
    "qubit": cirq.Qid,
    "cirq_type name": str,
    "key": str | cirq.MeasurementKey,
}
_LISTS: dict[str, Any] = {
    "diag_angles_radians": _REAL,
    "matrix target_state": int | float | complex,
    "data permutation qid_shape control_qid_shape pauli_mask invert_mask rs xs zs": int,
    "qubits controls qubit_map": cirq.Qid,
    "qubit_pauli_map": cirq.Qid | cirq.Pauli,
    "operations": cirq.Operation,
    "moments": cirq.Moment,
    "param_dict": _REAL | _NAME,
    "path parent_path repetition_ids": str,
}
_KINDS = {name: kind for names, kind in (_SINGLE | _LISTS).items() for name in names.split()}
_LIST_FIELDS = frozenset(" ".join(_LISTS).split())
_OPTIONAL = ("name", "repetition_ids", "parent_path", "qid_shape")
_UNUSED = ("tags", "measurement_key_map", "confusion_map")


def check_fields(kind: str, fields: dict[str, Any]) -> None:
    """Refuses an object of type `kind` if one of its `fields`, already built, has a wrong type."""
    for field, value in fields.items():
        if field in _UNUSED or (value is None and field in _OPTIONAL and "Named" not in kind):
            continue
        if field in _KINDS:
            fits = isinstance(value, list) == (field in _LIST_FIELDS)
            fits = fits and all(_fits(leaf, _KINDS[field]) for leaf in _leaves(value))
        else:
            fits = not any(isinstance(leaf, str | dict) for leaf in _leaves(value))
        if not fits or (field == "data" and not (value and all(map(_is_row, value)))):
            raise InputError(f"a {kind} is malformed: its {field[:40]} has the wrong type or size.")
        if field in _COUNTS.split() and value > limits.QUBITS:
            raise InputError(f"a {kind} is larger than the limit of {limits.QUBITS:,} qubits.")
    if kind == "ParamResolver":
        for name, value in fields["param_dict"]:
            if not isinstance(name, _NAME) or isinstance(value, list):
                raise InputError("a ParamResolver is malformed: it must map names to values.")
    if kind == "CircuitOperation" and not isinstance(fields.get("measurement_key_map", {}), dict):
        raise InputError(f"a {kind} is malformed: its measurement_key_map has the wrong type.")


def _fits(leaf: Any, kind: Any) -> bool:
    return isinstance(leaf, kind) and not (isinstance(leaf, int | float) and abs(leaf) > 1e18)


def _is_row(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(bit, int) for bit in value)


def _leaves(value: Any) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    return [leaf for item in value for leaf in _leaves(item)]
