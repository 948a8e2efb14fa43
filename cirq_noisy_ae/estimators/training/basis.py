"""A measurement basis: the paper's circuits C0 and C1, and the readouts that use them.

The flag is the paper's ancilla, and the register is the other qubits. The branch states ψ0 and ψ1
are the register's where the flag is 0 and 1. The variational readout applies C0 or C1 according to
the flag, rotates the flag, and measures every qubit. The training readout leaves out the rotation.
"""

import functools
import hashlib
import json
import math
import os
from typing import TYPE_CHECKING, Any, Self

import attrs
import cirq
import sympy

from cirq_noisy_ae import checks, text
from cirq_noisy_ae.circuits.ansatz import basis_change
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.device import check_problem
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts, Setting
from cirq_noisy_ae.problems.fingerprint import fingerprint
from cirq_noisy_ae.problems.invertible import invertible_circuit
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.readers.cirq_json import circuit_from_json
from cirq_noisy_ae.results import report
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.atomic import write_atomically

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

FORMAT = "cirq-noisy-ae basis"
VERSION = 3
_TWO_PAIRS = records.list_of(records.list_of(checks.whole, 2), 2)


def phase_settings(depth: int) -> tuple[Setting, Setting]:
    """Returns Appendix B's readouts of the flag in the X and the Y basis, which show the phase."""
    x, y = (Setting(depth, "variational", math.pi / 4, phase) for phase in (0.0, math.pi / 2))
    return x, y


@attrs.frozen(slots=False, repr=False)
class Basis:
    """Circuits that turn each branch state to |0…0⟩. Get one from `train_basis` or `from_circuits`.

    The phase that they leave between the branches is measured anew in each estimate.

    Attributes:
        qubits: The problem's qubits, with the flag last.
        c0: The circuit for the branch where the flag is 0.
        c1: The circuit for the good branch.
        overlaps: The measured |⟨0|C0|ψ0⟩| and |⟨0|C1|ψ1⟩|, each None if it was not measured.
        queries: The queries that training spent. No estimate counts them again.
        shots: The shots that training spent.
        warnings: Why training fell short, if it did.
        overlap_shots: For each branch, the measured shots that came to |0…0⟩, and the others.
            Empty unless A and the readout were known to be noiseless.
        problem: The fingerprint of the problem that those shots are of.
        costs: The rows of `history`, as pairs.
    """

    qubits: tuple[cirq.Qid, ...]
    c0: cirq.FrozenCircuit
    c1: cirq.FrozenCircuit
    overlaps: tuple[float | None, ...] = (None, None)
    queries: int = 0
    shots: int = 0
    warnings: tuple[str, ...] = ()
    overlap_shots: tuple[tuple[int, ...], ...] = ()
    problem: str = ""
    costs: tuple[tuple[int, float], ...] = attrs.field(default=(), kw_only=True)

    @classmethod
    def from_circuits(
        cls, problem: Problem, c0: cirq.AbstractCircuit, c1: cirq.AbstractCircuit
    ) -> Self:
        """Returns the basis of your own circuits, which act on the register and not the flag."""
        check_problem(problem)
        return cls(problem.qubits, _checked(c0, problem.qubits), _checked(c1, problem.qubits))

    @property
    def history(self) -> "pandas.DataFrame":
        """The `queries` spent so far and the local `cost`, each time that training measured it.

        The cost is the share of the register's qubits that read 1, on noisy shots. There is a row
        for each call by an optimiser of yours, and for each step of ours. Tomography within an
        estimate measures no cost, so its history is empty.
        """
        import pandas

        frame = pandas.DataFrame(list(self.costs), columns=["queries", "cost"])
        return frame.astype({"queries": "int64", "cost": float})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draws the history's cost against its queries, and returns the axes.

        Args:
            ax: The axes to draw on. The default is a new figure.
            style: Matplotlib's keywords for the line, such as `label` and `color`.
        """
        from cirq_noisy_ae.results.plots import drawing

        if not self.costs:
            raise InputError(
                "No cost was measured for this basis, so it has no history to plot. Use "
                'train_basis, or TwoStep with optimizer="gradient" or an optimizer of your own.'
            )
        ax = drawing.axes(ax)
        queries, costs = zip(*self.costs, strict=True)
        style.setdefault("marker", ".")
        ax.plot(queries, costs, **style)
        ax.set(xscale="log", xlabel="Queries", ylabel="Local cost")
        ax.set_ylim(bottom=0, auto=True)
        return ax

    @functools.cached_property
    def _change(self) -> tuple[cirq.FrozenCircuit, dict[str, float]]:
        return basis_change(self.c0, self.c1, self.qubits[-1])

    def change(self) -> cirq.Circuit:
        """Returns B′: C0 where the flag is 0, and C1 where it is 1."""
        circuit, values = self._change
        return cirq.resolve_parameters(circuit, values).unfreeze()

    def operator(
        self, theta: cirq.TParamVal, depth: int, phase: cirq.TParamVal = 0.0
    ) -> cirq.Circuit:
        """Returns the paper's B: B′, then Rz(−phase) and Ry(−2Nθ − π/2) on the flag.

        N is 2·depth + 1. `theta` and `phase` may be Sympy expressions.
        """
        turned = (2 * checks.whole("depth", depth) + 1) * _angle("theta", theta)
        return self._then_turn(turned + math.pi / 4, _angle("phase", phase))

    def phase_circuits(self) -> tuple[cirq.Circuit, cirq.Circuit]:
        """Returns B′ followed by the flag's turn to the X basis, and to the Y basis."""
        x, y = (self._then_turn(setting.angle, setting.phase) for setting in phase_settings(0))
        return x, y

    def _then_turn(self, angle: cirq.TParamVal, phase: cirq.TParamVal) -> cirq.Circuit:
        flag = self.qubits[-1]
        return self.change() + [cirq.rz(-phase).on(flag), cirq.ry(-2 * angle).on(flag)]

    def job(self, setting: Setting, shots: int, purpose: str = "estimate") -> Job:
        """Returns the job of any setting, with this basis if the readout takes one."""
        if setting.readout not in ("variational", "training"):
            return Job(setting, shots, purpose=purpose)
        return Job(setting, shots, *self._change, purpose)

    def inform(self, counts: Counts, problem: Problem) -> Counts:
        """Returns `counts` with the measured overlaps, if they hold for this problem and device."""
        holds = self.problem == problem.fingerprint and not counts.gate_noise
        return attrs.evolve(counts, overlap_shots=self.overlap_shots * holds)

    def check_qubits(self, qubits: tuple[cirq.Qid, ...]) -> None:
        if qubits != self.qubits:
            theirs, ours = (", ".join(map(str, each)) for each in (qubits, self.qubits))
            raise InputError(
                f"The basis is for the qubits {ours}, and the problem has {theirs}, flag last. "
                "Train a basis for this problem."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the basis as versioned JSON, atomically."""
        # One identity gate on all the qubits keeps their order.
        order = cirq.Circuit(cirq.IdentityGate(len(self.qubits)).on(*self.qubits))
        circuits = {"qubits": order, "c0": self.c0, "c1": self.c1}
        # A parameter sweep identifies a basis by this text, which must therefore stay the same. So
        # it is written in the oldest format that can hold the basis.
        version = 3 if self.costs else 2 if self.overlap_shots else 1
        newer = ("overlap_shots", "problem") * bool(self.overlap_shots)
        newer += ("costs",) * bool(self.costs)
        keys = ("overlaps", "queries", "shots", "warnings", *newer)
        document = {
            "format": FORMAT,
            "version": version,
            **{key: getattr(self, key) for key in keys},
            **{key: _dump_circuit(circuit) for key, circuit in circuits.items()},
        }
        write_atomically(path, json.dumps(document) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a basis that `save` wrote."""
        content = text.read_text(path, limit=records.MAX_BYTES, what="basis file")
        with records.reading(os.fspath(path)):
            record = records.Record("A basis", records.parse_json(content))
            record.expect(FORMAT, VERSION)
            order = record.take("qubits", _load_circuit).all_operations()
            qubits = tuple(qubit for operation in order for qubit in operation.qubits)
            if not qubits:
                raise InputError("The basis lists no qubits.")
            return cls(
                qubits,
                _checked(record.take("c0", _load_circuit), qubits),
                _checked(record.take("c1", _load_circuit), qubits),
                record.take("overlaps", records.list_of(records.optional(checks.real), 2)),
                record.take("queries", checks.whole),
                record.take("shots", checks.whole),
                record.take("warnings", records.list_of(records.text)),
                record.take("overlap_shots", _TWO_PAIRS, ()),
                record.take("problem", records.text, ""),
                costs=record.take("costs", records.list_of(_load_cost), ()),
            )

    @functools.cached_property
    def _digest(self) -> str:
        prints = [fingerprint(circuit, self.qubits) for circuit in (self.c0, self.c1)]
        return hashlib.sha256("".join(prints).encode()).hexdigest()[:12]

    def __repr__(self) -> str:
        # A checkpoint file identifies a method by its text, so this has a hash of the circuits.
        return f"<Basis {self._digest} on {len(self.qubits)} qubits>"

    def __str__(self) -> str:
        if not self.shots:
            return f"A basis on {len(self.qubits)} qubits, from given circuits."
        reached = f"reached overlaps of {self._overlaps_text}, and " * any(self.overlaps)
        return (
            f"A basis on {len(self.qubits)} qubits. It {reached}"
            f"spent {self.queries:,} queries in {self.shots:,} shots."
        )

    @property
    def _overlaps_text(self) -> str:
        return " and ".join("unknown" if c is None else f"{c:.5f}" for c in self.overlaps)

    def _repr_html_(self) -> str:
        gates = (sum(1 for _ in circuit.all_operations()) for circuit in (self.c0, self.c1))
        training = f"{self.queries:,} queries in {self.shots:,} shots" if self.shots else "none"
        rows = [
            ("qubits", ", ".join(map(str, self.qubits)) + " (the flag)"),
            ("gates", "{} in C0 and {} in C1".format(*gates)),
            ("overlaps", self._overlaps_text if any(self.overlaps) else "not measured"),
            ("training", training),
        ]
        return report.table(rows + [("warning", sentence) for sentence in self.warnings])


def checked_basis(instance: Any, field: Any, value: Any) -> None:
    """Checks a method's `basis` field."""
    if value is not None and not isinstance(value, Basis):
        raise InputError(
            "basis must come from train_basis, Basis.load or Basis.from_circuits, "
            f"and {value!r} does not."
        )


def _angle(name: str, value: Any) -> cirq.TParamVal:
    if isinstance(value, sympy.Expr) and value.free_symbols:
        return value
    return checks.real(name, float(value) if getattr(value, "is_comparable", False) else value)


def _load_cost(name: str, value: Any) -> tuple[int, float]:
    queries, cost = records.list_of(lambda _, item: item, 2)(name, value)
    return checks.whole(f"{name}[0]", queries, 0, 2**62), checks.real(f"{name}[1]", cost, 0, 1)


def _checked(circuit: cirq.AbstractCircuit, qubits: tuple[cirq.Qid, ...]) -> cirq.FrozenCircuit:
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(f"c0 and c1 must be Cirq circuits, not a {type(circuit).__name__}.")
    if strangers := circuit.all_qubits() - set(qubits[:-1]):
        raise InputError(
            f"c0 and c1 may act only on the register, {list(qubits[:-1])}, "
            f"not on {sorted(strangers)}."
        )
    if symbols := sorted(cirq.parameter_names(circuit)):
        raise InputError(
            f"c0 and c1 must have no symbols, and one has {', '.join(symbols)}. Give them values "
            "with cirq.resolve_parameters, or train the circuit with train_basis(ansatz=circuit)."
        )
    if not circuit.all_qubits():
        return cirq.FrozenCircuit()
    checked = invertible_circuit(circuit)
    same = list(checked.all_operations()) == list(circuit.all_operations())
    return circuit.freeze() if same else checked


def _dump_circuit(circuit: cirq.AbstractCircuit) -> Any:
    """Returns Cirq's JSON of `circuit`, once it is sure that it can be read back."""
    try:
        written = cirq.to_json(circuit.unfreeze())
        circuit_from_json(written)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The basis cannot be stored as Cirq JSON: {error} Use Cirq's own qubits and gates."
        ) from None
    return json.loads(written)


def _load_circuit(name: str, value: Any) -> cirq.Circuit:
    return circuit_from_json(json.dumps(value), name)
