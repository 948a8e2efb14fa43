"""The operator A, and what its good states are."""

import functools
from collections.abc import Iterable, Mapping, Set
from typing import Any

import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Experiments
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import patterns
from cirq_noisy_ae.problems.arithmetic import Arithmetic
from cirq_noisy_ae.problems.fingerprint import fingerprint
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.quantities.quantity import Terms, added
from cirq_noisy_ae.results import report


class Problem(Arithmetic):
    """A circuit A with A|0⟩ = cos θ|ψ0⟩|0⟩ + sin θ|ψ1⟩|1⟩, where the last qubit is the flag.

    Its value is offset + scale·sin²θ. Problems are equal if they apply the same gates to the same
    qubits and have the same flag, offset and scale. Its gates may hold Sympy symbols, which need
    values from `cirq.resolve_parameters(problem, …)` or a study's `parameters` before it runs.
    Problems add and subtract, and take * and / by numbers: `3 * a - b + 1` is a `Quantity`.

    Args:
        circuit: A. Final measurements, tags and global phases are dropped, and subcircuits are
            written out. Everything else must be unitary.
        flag: The qubit whose 1 marks a good state.
        good: In place of `flag`, the bits that a good state has on some qubits, such as
            `{a: 1, b: 0}`, or a list of such patterns, of which a good state matches at least one.
            Gates are added that compute this into a new flag qubit.
        offset: The value at probability 0.
        scale: What the value gains from probability 0 to 1. It may be negative or 0.

    Raises:
        InputError: The circuit cannot be inverted, or the flag or a pattern does not fit it.
    """

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        flag: cirq.Qid | None = None,
        *,
        good: Mapping[Any, int] | Iterable[Mapping[Any, int]] | None = None,
        offset: float = 0.0,
        scale: float = 1.0,
    ) -> None:
        self._offset, self._scale = _checked_units(offset, scale)
        qubits = circuit_qubits(circuit)
        if (flag is None) == (good is None):
            raise InputError(
                "Give either flag, the qubit whose 1 marks a good state, or good, a pattern of "
                f"bits{'' if flag is None else ', but not both'}. "
                f"The circuit's qubits are {patterns.listing(qubits)}."
            )
        if flag is not None:
            patterns.check_member("The flag", flag, qubits)
            a = invertible_circuit(circuit, {flag})
        else:
            wanted = patterns.checked_patterns(good, qubits)
            flag = patterns.new_flag(qubits)
            a = invertible_circuit(circuit, {qubit for pattern in wanted for qubit in pattern})
            a = cirq.FrozenCircuit.from_moments(*a, *patterns.marking(wanted, flag))
        self._experiments = Experiments(a, flag)

    @property
    def experiments(self) -> Experiments:
        """The circuit of every setting. It is always the same object, so devices cache by it."""
        check_resolved(self)
        return self._experiments

    @property
    def circuit(self) -> cirq.Circuit:
        """A, as a copy."""
        return self._experiments.prepare.unfreeze(copy=True)

    @property
    def flag(self) -> cirq.Qid:
        """The qubit whose 1 marks a good state."""
        return self._experiments.flag

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The register's qubits, sorted, and then the flag."""
        return self._experiments.qubits

    @property
    def offset(self) -> float:
        """The value at probability 0."""
        return self._offset

    @property
    def scale(self) -> float:
        """What the value gains from probability 0 to 1."""
        return self._scale

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of A, the flag, the offset and the scale that is the same in every process."""
        return fingerprint(self._experiments.prepare, self.qubits, self._offset, self._scale)

    @functools.cached_property
    def _probability_key_(self) -> str:
        """The same for problems that differ only in offset and scale."""
        # A fingerprint tries a symbolic gate at one value, where two expressions may agree.
        a = self._experiments.prepare
        symbolic = [each for each in a.all_operations() if cirq.is_parameterized(each)]
        return f"{fingerprint(a, self.qubits)} {symbolic!r}"

    def _in_units_(self, offset: float, scale: float) -> "Problem":
        """Returns the problem with the same gates, and the value offset + scale·probability."""
        other = object.__new__(Problem)
        vars(other).update(vars(self))
        vars(other).pop("fingerprint", None)
        other._offset, other._scale = _checked_units(offset, scale)  # noqa: SLF001
        return other

    def _affine_(self, factor: float, shift: float) -> "Problem":
        return self._in_units_(factor * self._offset + shift, factor * self._scale + 0.0)

    def _terms_(self) -> tuple[Mapping[str, "Problem"], float]:
        return {"": self}, 0.0

    def _plus_(self, other: Arithmetic) -> "Problem | Terms":
        return added(self, other)

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names(self._experiments.prepare)

    def _is_parameterized_(self) -> bool:
        return bool(self._parameter_names_())

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> "Problem":
        a = resolved(self._experiments.prepare, resolver, recursive)
        return Problem(a, self.flag, offset=self._offset, scale=self._scale)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self.qubits == other.qubits and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        gates = sum(map(len, self._experiments.prepare))
        mapped = (self._offset, self._scale) != (0, 1)
        units = f", value {self._offset:g} {self._scale:+g} * probability" if mapped else ""
        if names := sorted(self._parameter_names_()):
            units += f", symbols {', '.join(names)}"
        return f"<Problem: {len(self.qubits)} qubits, {gates:,} gates, flag {self.flag}{units}>"

    def _repr_html_(self) -> str:
        ops = list(self._experiments.prepare.all_operations())
        entangling = sum(len(op.qubits) > 1 for op in ops)
        rows = [
            ("value", f"{self._offset:g} {self._scale:+g} × probability"),
            ("qubits", f"{len(self.qubits)}: {patterns.listing(self.qubits)}"),
            ("flag", str(self.flag)),
            ("gates", f"{len(ops):,} in A, of which {entangling:,} on several qubits"),
        ]
        if (self._offset, self._scale) == (0, 1):
            rows[0] = ("value", "the probability that the flag is 1")
        if names := sorted(self._parameter_names_()):
            rows.append(("symbols", ", ".join(names)))
        return report.table(rows)

    def __getstate__(self) -> tuple[Any, ...]:
        # What `Experiments` has cached is several times the size of A, and is quick to rebuild.
        return self._experiments.prepare.moments, self.flag, self._offset, self._scale

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        moments, flag, self._offset, self._scale = state
        self._experiments = Experiments(cirq.FrozenCircuit.from_moments(*moments), flag)


def of_checked_gates(a: cirq.FrozenCircuit, flag: cirq.Qid, offset: float, scale: float) -> Problem:
    """Returns a problem whose gates are our own, or have been through `invertible_circuit`."""
    problem = object.__new__(Problem)
    problem.__setstate__((a.moments, flag, *_checked_units(offset, scale)))
    return problem


def _checked_units(offset: float, scale: float) -> tuple[float, float]:
    offset, scale = checks.real("offset", offset), checks.real("scale", scale)
    checks.real("offset + scale", offset + scale)
    return offset, scale


def circuit_qubits(circuit: Any) -> frozenset[cirq.Qid]:
    """Returns the qubits of `circuit`, which must be a Cirq circuit that has some."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(
            f"circuit must be a cirq.Circuit, not {type(circuit).__name__}. "
            "For a Qiskit circuit use from_qiskit, and for a file read_problem."
        )
    if not (qubits := circuit.all_qubits()):
        raise InputError("The circuit is empty. It needs at least one gate on one qubit.")
    return qubits


def resolved(
    circuit: cirq.FrozenCircuit, resolver: cirq.ParamResolver, recursive: bool
) -> cirq.FrozenCircuit:
    """Returns `circuit` with values for its symbols."""
    try:
        return cirq.resolve_parameters(circuit, resolver, recursive)
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"The values {dict(resolver.param_dict)} fit no gate: {error}") from None


def check_resolved(problem: object) -> None:
    """Refuses a problem that still holds symbols, and names them."""
    if names := sorted(cirq.parameter_names(problem)):
        raise InputError(
            f"The problem has unresolved symbols: {', '.join(names)}. Give them values with "
            f"cirq.resolve_parameters(problem, {{{names[0]!r}: 0.3}}), a study's parameters, "
            f"or --parameters {names[0]}=0.3."
        )
