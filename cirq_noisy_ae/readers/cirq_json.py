"""Cirq's JSON, read without running anything that the file names.

`cirq.read_json` builds any class that a file asks for. Some of those pass strings to Sympy, which
evaluates them as Python, and some take time or memory that grows without bound. Here only the
types that a circuit is made of are built, and each is weighed first.
"""

import json
import math
import warnings
from typing import Any

import cirq
import sympy
from cirq.protocols.json_serialization import DEFAULT_RESOLVERS, ObjectHook

from cirq_noisy_ae import progress
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.readers.json_fields import check_fields

_SAFE = frozenset(
    """
    Circuit FrozenCircuit Moment CircuitOperation GateOperation ControlledOperation TaggedOperation
    ParamResolver ProductOfSums SumOfProducts MeasurementKey Duration complex
    LineQubit LineQid GridQubit GridQid NamedQubit NamedQid _QubitAsQid
    _PauliX _PauliY _PauliZ XPowGate YPowGate ZPowGate HPowGate Rx Ry Rz QasmUGate IdentityGate
    PhasedXPowGate PhasedXZGate CXPowGate CNotPowGate CYPowGate CZPowGate SwapPowGate ISwapPowGate
    PhasedISwapPowGate XXPowGate YYPowGate ZZPowGate cirq.MSGate FSimGate PhasedFSimGate
    CCXPowGate CCNotPowGate CCYPowGate CCZPowGate CSwapGate ControlledGate ParallelGate MatrixGate
    DiagonalGate TwoQubitDiagonalGate ThreeQubitDiagonalGate GlobalPhaseGate WaitGate
    PhaseGradientGate QuantumFourierTransformGate QubitPermutationGate UniformSuperpositionGate
    PauliString DensePauliString PauliStringPhasor PauliStringPhasorGate PauliInteractionGate
    SingleQubitPauliStringGateOperation SingleQubitCliffordGate CliffordGate CliffordTableau
    _InverseCompositeGate MeasurementGate ResetChannel StatePreparationChannel
    SycamoreGate WillowGate
    GlobalPhaseOperation IdentityOperation SingleQubitMatrixGate TwoQubitMatrixGate
    VAL REF _ContextualSerialization _SerializedKey _SerializedContext
    """.split()  # noqa: SIM905
)
_REFERENCES = ("VAL", "REF", "_ContextualSerialization", "_SerializedKey", "_SerializedContext")
_SYMPY_CONSTANTS = {"sympy.pi": math.pi, "sympy.E": math.e, "sympy.EulerGamma": 0.5772156649015329}


def circuit_from_json(text: str, name: str = "The JSON text") -> cirq.Circuit:
    """Returns the circuit that `cirq.to_json` wrote as `text`. It may hold symbols.

    Args:
        text: The JSON.
        name: The subject of an error's sentence, such as the file's name.

    Raises:
        InputError: The text is no Cirq circuit, holds other types than gates, or is past a limit.
    """
    objects = text.count("{") + text.count("[")
    try:
        if objects > limits.JSON_OBJECTS:
            raise InputError(f"it holds more than the limit of {limits.JSON_OBJECTS:,} objects.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            circuit = json.loads(text, object_hook=_Builder(text.count("{")))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: invalid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{name} nests deeper than the limit of {limits.NESTING}.") from None
    except ValueError as error:
        raise InputError(f"{name} cannot be read as a circuit: {error}") from None
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(
            f"{name} holds a {type(circuit).__name__}, not a circuit. "
            "Write one with cirq.to_json(circuit, path)."
        )
    return circuit.unfreeze(copy=False)


class _Builder:
    """Builds each JSON object once its members are built, as `json.loads` asks."""

    def __init__(self, total: int) -> None:
        self._hook = ObjectHook(DEFAULT_RESOLVERS)
        self._done, self._total = 0, total
        # By identity: the object, kept alive, the operations it stands for, and its depth.
        self._weights: dict[int, tuple[Any, int, int]] = {}

    def __call__(self, fields: dict[str, Any]) -> Any:
        self._done += 1
        if self._done % 20_000 == 0 or self._done == self._total > 20_000:
            progress.report("Reading the circuit", self._done, self._total)
        kind = fields.get("cirq_type")
        if kind is None:
            return fields
        try:
            return self._build(str(kind)[:80], fields)
        except (InputError, RecursionError):
            raise
        except Exception as error:  # Cirq's constructors raise whatever a wrong field leads to.
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:160]
            raise InputError(f"a {str(kind)[:80]} is malformed ({reason}).") from None

    def _build(self, kind: str, fields: dict[str, Any]) -> Any:
        if kind.startswith("sympy."):
            return _formula(kind, fields)
        if kind.endswith("Tag"):
            return kind  # Tags do not change what a gate does, so they need not be built.
        if kind not in _SAFE:
            raise InputError(_refusal(kind))
        if kind in _REFERENCES:
            return self._hook(fields)
        if kind in ("SycamoreGate", "WillowGate"):
            import cirq_google  # noqa: F401  Importing it tells Cirq of its gates.
        check_fields(kind, fields)
        size, depth = self._weigh(list(fields.values()))
        repeats = fields.get("repetitions", 1)
        size *= max(1, abs(int(repeats))) if isinstance(repeats, int | float) else 1
        if kind == "QuantumFourierTransformGate":
            size = fields["num_qubits"] ** 2 // 2
        if size > limits.GATES:
            raise InputError(f"it expands to more than the limit of {limits.GATES:,} gates.")
        depth += kind not in ("Moment", "FrozenCircuit", "Circuit", "GateOperation")
        if depth > limits.NESTING:
            raise InputError(f"it nests deeper than the limit of {limits.NESTING} levels.")
        built = self._hook(fields)
        _try_out(built)
        if isinstance(built, cirq.Operation):
            size = max(size, 1)
        if isinstance(built, cirq.Operation | cirq.Moment | cirq.AbstractCircuit | cirq.Gate):
            self._weights[id(built)] = built, size, depth
        return built

    def _weigh(self, value: Any) -> tuple[int, int]:
        if not isinstance(value, list):
            return self._weights.get(id(value), (None, 0, 0))[1:]
        weights = [self._weigh(item) for item in value]
        return sum(size for size, _ in weights), max((depth for _, depth in weights), default=0)


def _try_out(built: Any) -> None:
    """Uses a new object, so that what its constructor let through fails here and not later."""
    if isinstance(built, cirq.StatePreparationChannel):
        return  # Cirq gives it no hash, and `Problem` checks its state.
    if isinstance(built, cirq.Qid | cirq.Gate):
        hash(built)
    if isinstance(built, cirq.Gate) and not isinstance(built, cirq.EigenGate):
        if cirq.num_qubits(built) > limits.QUBITS:
            raise InputError(f"a gate is larger than the limit of {limits.QUBITS:,} qubits.")
        if math.prod(cirq.qid_shape(built)) <= 16 and not cirq.is_parameterized(built):
            cirq.unitary(built, None)


def _formula(kind: str, fields: dict[str, Any]) -> float | sympy.Expr:
    """Returns a formula, with its numbers as floats: Sympy would work out 9**9**9 exactly."""
    if kind == "sympy.Symbol":
        return sympy.Symbol(fields["name"])
    if kind in _SYMPY_CONSTANTS:
        return _SYMPY_CONSTANTS[kind]
    if kind in ("sympy.Integer", "sympy.Float"):
        return float(fields["i" if kind == "sympy.Integer" else "approx"])
    if kind == "sympy.Rational":
        return float(fields["p"]) / float(fields["q"])
    if kind not in ("sympy.Add", "sympy.Mul", "sympy.Pow"):
        raise InputError(_refusal(kind))
    terms = [term if isinstance(term, sympy.Expr) else float(term) for term in fields["args"]]
    if any(isinstance(term, sympy.Expr) for term in terms):
        if kind == "sympy.Pow" and not (isinstance(terms[1], float) and abs(terms[1]) <= 16):
            raise InputError("a formula's exponent must be a number from -16 to 16.")
        exact = [int(t) if isinstance(t, float) and t in (-1, 1) else t for t in terms]
        return getattr(sympy, kind.removeprefix("sympy."))(*exact)
    if kind == "sympy.Pow":
        return math.pow(*terms)
    return math.fsum(terms) if kind == "sympy.Add" else math.prod(terms)


def _refusal(kind: str) -> str:
    if "Condition" in kind or kind == "ClassicallyControlledOperation":
        return "it has classical control, which cannot be inverted. Control by the qubit instead."
    if "Channel" in kind or "Measurement" in kind:
        return f"its {kind} cannot be inverted. Remove it; noise belongs in the device."
    return (
        f"{kind!r} is not among the gates that are read from JSON. Decompose it with "
        "cirq.decompose before saving, or pass the circuit to Problem in Python."
    )
