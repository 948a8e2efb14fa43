"""`Plan`: the forecast that `plan` returns, as numbers and in words.

The depth is the number of Grover iterations, and a query is one use of A or A†. The flag is the
paper's ancilla. Plain sampling is running A alone, with no amplification. Twirling is Pauli
twirling. A `Quantity`, such as a sum or a quantile, takes several problems, its parts.
"""

import functools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.devices.export import write_circuits
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results import report


@attrs.frozen(kw_only=True)
class Plan:
    """What an adaptive estimate would take on a device. These are forecasts, not promises.

    Attributes:
        qubits: Where the problem's qubits are when the flag is read, with the flag last.
        spare: The clean qubits that the circuits use beyond those.
        two_qubit_gate: The native gate. With no target it is `cz`, and the gate counts are those
            of a processor that couples all its qubits, or None if A is too large to compile.
        two_qubit_gates_per_iteration: In one Grover iteration, routed.
        single_qubit_gates_per_iteration: In the same. A rotation about any axis counts as one.
        two_qubit_gates_in_preparation: In A.
        two_qubit_gates_in_deepest_circuit: In a flag readout at `greatest_depth`.
        iteration_nanoseconds: How long an iteration takes, if calibration says.
        twirled: Whether the circuits are twirled.
        survival: The predicted chance that an iteration adds no noise.
        best_depth: The depth with the most information for its cost; 0 if amplifying loses.
        greatest_depth: That of the run's deepest circuit.
        queries: The budget, or what `epsilon` needs. None if no budget reaches `epsilon`.
        shots: The shots that these queries make, and those of the readout's calibration.
        jobs: How many times the run waits in a queue: None with no budget, and 0 on our
            simulators unless a job has a price.
        cost: What the run costs at the device's price. None with no price, or with no budget.
        epsilon: The half-width of the value's interval that they buy, or the least within reach.
        sampling_queries: The shots that plain sampling with no noise needs for that half-width.
            None for a quantile or a tail mean, where it depends on the whole distribution.
        gain: The error of plain sampling on this device over the amplified error, for the same
            budget. Sampling has its readout corrected, but keeps the bias of A's errors, as if each
            left the flag random. So the gain can be large where noiseless sampling would win.
        amplifying_pays: Whether that gain is at least 1.5.
        warnings: What the forecast had to assume, and what stands in the way.
        parts: For a `Quantity`, the plan of each part by name. The qubits, the gates, the survival
            and the depth above are then those of the costliest part, and the rest is the whole's.
    """

    qubits: tuple[cirq.Qid, ...]
    spare: tuple[cirq.Qid, ...] = ()
    two_qubit_gate: str
    two_qubit_gates_per_iteration: int | None
    single_qubit_gates_per_iteration: int | None
    two_qubit_gates_in_preparation: int | None
    two_qubit_gates_in_deepest_circuit: int | None = None
    iteration_nanoseconds: float | None
    twirled: bool
    survival: float
    best_depth: int
    greatest_depth: int = 0
    queries: int | None
    shots: int | None
    jobs: int | None = 0
    cost: float | None = None
    epsilon: float
    sampling_queries: int | None = None
    gain: float
    amplifying_pays: bool
    warnings: tuple[str, ...]
    parts: Mapping[str, "Plan"] = attrs.field(factory=dict, repr=False, hash=False)
    _problem: Problem = attrs.field(repr=False, eq=False)
    _device: Device = attrs.field(repr=False, eq=False)
    _error_rate: float | None = attrs.field(default=None, repr=False, eq=False)
    _break_even: Callable[[], float | None] | None = attrs.field(default=None, repr=False, eq=False)

    @functools.cached_property
    def break_even(self) -> float | None:
        """The two-qubit error rate at which the half-width would take just `sampling_queries`.

        One-qubit errors are scaled alike, and the readout stays as it is. It is None where the
        device has no error rates, where no rate would do, and for each of `parts`.
        """
        return self._break_even() if self._break_even else None

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as JSON values, with qubits by name and the flag's as `flag`."""
        public = attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.repr))
        names = [str(qubit) for qubit in self.qubits]
        named = {"qubits": names, "flag": names[-1], "spare": [str(qubit) for qubit in self.spare]}
        if self.parts:
            public["parts"] = {name: part.to_dict() for name, part in self.parts.items()}
        return public | named | {"break_even": self.break_even, "warnings": list(self.warnings)}

    def write_circuits(
        self,
        folder: str | os.PathLike[str],
        format: str = "json",
        depths: Iterable[int] | None = None,
    ) -> list[Path]:
        """Writes flag-readout circuits, with no twirl and no noise, and returns their paths.

        Args:
            folder: Where to write `depth_0.json` and so on. It is made if need be. Each of
                `parts` has a folder in it, from `part_0` on.
            format: `json` for Cirq JSON, or `qasm` for OpenQASM 2.
            depths: The default is 0, 1, 2, 4 and so on, up to the best depth or 64.
        """
        if self.parts:
            depths = None if depths is None else checks.depths(depths)
            return [
                path
                for k, part in enumerate(self.parts.values())
                for path in part.write_circuits(Path(folder, f"part_{k}"), format, depths)
            ]
        deepest = min(max(self.best_depth, 1), 64)
        ladder = [0, *(2**power for power in range(deepest.bit_length())), deepest]
        chosen = sorted(set(ladder if depths is None else checks.depths(depths)))
        return write_circuits(self._problem, self._device, chosen, folder, format)

    def as_text(self, *, warnings: bool = True) -> str:
        """Returns the plan as a small table."""
        return "\n".join(f"{name:<12}{text}" for name, text in self._rows(warnings))

    def _rows(self, warnings: bool) -> list[tuple[str, str]]:
        *register, flag = map(str, self.qubits)
        budget = "out of reach" if self.queries is None else f"{self.queries:,}"
        deepest = f"depth {self.greatest_depth:,}"
        gates = "not counted, for a gate of A is too large to compile"
        if self.two_qubit_gates_per_iteration is not None:
            gates = (
                f"{self.two_qubit_gates_per_iteration:,} {self.two_qubit_gate} and "
                f"{self.single_qubit_gates_per_iteration:,} single-qubit gates an iteration, "
                f"{self.two_qubit_gates_in_preparation:,} {self.two_qubit_gate} in A"
            )
            deepest += f", with {self.two_qubit_gates_in_deepest_circuit:,} {self.two_qubit_gate}"
        return [
            *[("parts", f"{len(self.parts):,}; the circuit is the costliest's")] * bool(self.parts),
            ("qubits", ", ".join([*register, f"flag {flag}"])),
            *([("spare", ", ".join(map(str, self.spare)))] if self.spare else []),
            ("gates", gates + (", twirled" if self.twirled else "")),
            ("survival", f"{self.survival:.4g}"),
            ("best depth", f"{self.best_depth:,}"),
            ("deepest", deepest),
            ("queries", budget + ("" if self.shots is None else f", in {self.shots:,} shots")),
            *([("jobs", f"about {self.jobs:,}")] if self.jobs else []),
            *report.cost_rows(None if self.cost is None else float(f"{self.cost:.3g}")),
            ("half-width", f"{self.epsilon:.2g}"),
            *self._against_sampling(),
            *(("warning", warning) for warning in self.warnings if warnings),
        ]

    def _against_sampling(self) -> list[tuple[str, str]]:
        rows = []
        if (plain := self.sampling_queries) is not None:
            words = f"with no noise needs {plain:,} queries for this half-width"
            if self.queries:
                ratio = max(plain / self.queries, self.queries / plain)
                words += f", {float(f'{ratio:.2g}'):,.10g} times "
                words += "as many" if plain >= self.queries else "fewer"
            rows.append(("sampling", words))
        verdict = "pays" if self.amplifying_pays else "does not pay"
        baseline = "plain sampling on this device, with its readout corrected"
        rows.append(("amplifying", f"{verdict} against {baseline}: a gain of {self.gain:.3g}"))
        if self._error_rate and plain is not None:
            found = "at no" if self.break_even is None else f"at {self.break_even:.2g}"
            words = f"with noiseless sampling {found} two-qubit error; this device has"
            rows.append(("break-even", f"{words} {self._error_rate:.2g}"))
        return rows

    def _repr_html_(self) -> str:
        return report.table(self._rows(warnings=True))

    def __str__(self) -> str:
        return self.as_text()
