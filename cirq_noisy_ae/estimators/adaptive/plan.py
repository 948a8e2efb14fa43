"""`plan`: what an estimate would take on a device, found without spending a shot."""

import bisect
import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.compiler.compiled import Compiled
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.device import Device, checked_device
from cirq_noisy_ae.devices.export import write_circuits
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.adaptive.depth_choice import PAYING_GAIN
from cirq_noisy_ae.estimators.adaptive.forecast import Forecaster
from cirq_noisy_ae.estimators.adaptive.method import DEFAULT_QUERIES
from cirq_noisy_ae.estimators.parts import part_plans
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.quantity import Quantity

_TYPICAL_ANGLE = 0.55
_MOST_SHOTS = 10**8
_NEAR_ENOUGH = 0.98  # A budget will do if its half-width is at least this part of ε.
_LONGEST_MICROSECONDS = 40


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
        iteration_nanoseconds: How long an iteration takes, if calibration says.
        twirled: Whether the circuits are twirled.
        survival: The predicted chance that an iteration adds no noise.
        best_depth: The depth with the most information for each query; 0 if amplifying loses.
        queries: The budget, or what `epsilon` needs. None if no budget reaches `epsilon`.
        shots: The shots that these queries make, and those of the readout's calibration.
        jobs: How many times the run waits in a queue: 0 on our simulators, None with no budget.
        epsilon: The half-width of the value's interval that they buy, or the least within reach.
        gain: Plain sampling's error over the amplified error, for the same queries. It counts the
            bias of plain sampling, as if every error in A left the flag random.
        amplifying_pays: Whether the gain is at least 1.5.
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
    iteration_nanoseconds: float | None
    twirled: bool
    survival: float
    best_depth: int
    queries: int | None
    shots: int | None
    jobs: int | None = 0
    epsilon: float
    gain: float
    amplifying_pays: bool
    warnings: tuple[str, ...]
    parts: Mapping[str, "Plan"] = attrs.field(factory=dict, repr=False, hash=False)
    _problem: Problem = attrs.field(repr=False, eq=False)
    _device: Device = attrs.field(repr=False, eq=False)

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as JSON values, with qubits by name and the flag's as `flag`."""
        public = attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.repr))
        names = [str(qubit) for qubit in self.qubits]
        named = {"qubits": names, "flag": names[-1], "spare": [str(qubit) for qubit in self.spare]}
        if self.parts:
            public["parts"] = {name: part.to_dict() for name, part in self.parts.items()}
        return public | named | {"warnings": list(self.warnings)}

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
        *register, flag = map(str, self.qubits)
        budget = "out of reach" if self.queries is None else f"{self.queries:,}"
        verdict = "pays" if self.amplifying_pays else "does not pay"
        gates = "not counted, for a gate of A is too large to compile"
        if self.two_qubit_gates_per_iteration is not None:
            gates = (
                f"{self.two_qubit_gates_per_iteration:,} {self.two_qubit_gate} and "
                f"{self.single_qubit_gates_per_iteration:,} single-qubit gates an iteration, "
                f"{self.two_qubit_gates_in_preparation:,} {self.two_qubit_gate} in A"
            )
        rows = [
            *[("parts", f"{len(self.parts):,}; the circuit is the costliest's")] * bool(self.parts),
            ("qubits", ", ".join([*register, f"flag {flag}"])),
            *([("spare", ", ".join(map(str, self.spare)))] if self.spare else []),
            ("gates", gates + (", twirled" if self.twirled else "")),
            ("survival", f"{self.survival:.4g}"),
            ("best depth", f"{self.best_depth:,}"),
            ("queries", budget + ("" if self.shots is None else f", in {self.shots:,} shots")),
            *([("jobs", f"about {self.jobs:,}")] if self.jobs else []),
            ("half-width", f"{self.epsilon:.2g}"),
            ("amplifying", f"{verdict}: a gain of {self.gain:.3g} over plain sampling"),
            *(("warning", warning) for warning in self.warnings if warnings),
        ]
        return "\n".join(f"{name:<12}{text}" for name, text in rows)

    def __str__(self) -> str:
        return self.as_text()


def plan(
    problem: Problem | Quantity,
    device: Device | None = None,
    *,
    epsilon: float | None = None,
    queries: int | None = None,
    confidence: float = 0.95,
    probability: float | Mapping[str, float] | None = None,
    survival: float | None = None,
) -> Plan:
    """Compiles a problem and forecasts `Adaptive` on it. It runs nothing, and simulates nothing.

    Args:
        problem: The problem, or a `Quantity`.
        device: The default is noiseless qsim.
        epsilon: The half-width wanted of the value's interval.
        queries: The budget; with `epsilon`, its cap. With neither it is 100,000.
        confidence: The level of the interval.
        probability: A guess at the answer, which matters most if it is near 0 or 1. The default
            is a typical angle, with the value's interval as wide as at a probability of 1/2. For
            a sum it may be a dictionary with a guess for each part, by its name.
        survival: Takes the place of what the device predicts.
    """
    device = checked_device(problem, device, quantities=True)
    confidence = checks.between("confidence", confidence, 0, 1)
    guess: Any = probability
    if guess is not None and not (isinstance(guess, Mapping) and isinstance(problem, Quantity)):
        guess = checks.real("probability", probability, 0, 1)
    cap = None if queries is None else checks.budget("queries", queries)
    wanted = None if epsilon is None else checks.between("epsilon", epsilon, 0)
    if survival is not None:
        survival = checks.real("survival", survival, 0, 1)
    if isinstance(problem, Quantity):
        of_part = functools.partial(plan, device=device, survival=survival)
        cap = cap or (None if wanted else DEFAULT_QUERIES)
        costliest, whole = part_plans.forecast(problem, of_part, cap, wanted, confidence, guess)
        return attrs.evolve(costliest, **whole)

    backend, warnings = device.driver.backend, []
    native = backend.compiler
    compiled = native.compile(problem) if native else _on_all_couplers(problem)
    calibrated = native is not None and native.calibrated
    survival = backend.survival(problem) if survival is None else survival
    stray = None if calibrated else backend.stray(problem)
    if native and compiled and stray is None:
        contrast = max(1 - compiled.readout_error, 0) * math.exp(
            -compiled.error(compiled.prepare) - compiled.error(compiled.finish)
        )
        stray = (1 - contrast) / 2 if calibrated or survival is None else 0.0
    if survival is None:
        survival = math.exp(-compiled.error(compiled.iteration)) if native and compiled else 1.0
        warnings.append(
            "This device has no calibration, so the forecast assumes "
            f"{'typical gate errors' if native else 'no noise'}. Give the survival if you know it."
        )
    forecaster = Forecaster(
        attrs.evolve(backend.no_counts(problem), offset=0.0, scale=1.0),
        _TYPICAL_ANGLE if guess is None else math.asin(math.sqrt(guess)),
        survival,
        stray,
        backend.usual_depth(problem) or checks.MAX_DEPTH,
        confidence,
    )

    def half_width(queries: int) -> float:
        low, high = forecaster.run(queries).interval
        if guess is None:
            # The value moves most with θ at a probability of 1/2.
            return abs(problem.scale) * math.sin(high - low) / 2
        return abs(problem.scale) * (math.sin(high) ** 2 - math.sin(low) ** 2) / 2

    budget = _budget(half_width, wanted, cap, warnings) if wanted else cap or DEFAULT_QUERIES
    spent = budget or checks.MAX_SHOTS
    forecast, gain = forecaster.run(spent), forecaster.gain(spent)
    depth = forecast.depth * (gain > 1)
    jobs = budget and backend.queued and sum(_jobs(backend, n) for n in forecast.rounds)

    nanoseconds = compiled.nanoseconds(compiled.iteration) if compiled and calibrated else None
    if nanoseconds and depth * nanoseconds > 1000 * _LONGEST_MICROSECONDS:
        warnings.append(
            f"Depth {depth:,} takes over {_LONGEST_MICROSECONDS} µs, which is about the most that "
            "Google's processors run. Give Adaptive a max_depth."
        )
    placed = [compiled.qubits[wire] for wire in compiled.layout] if native and compiled else None
    pairs, singles = compiled.gate_counts(compiled.iteration) if compiled else (None, None)
    in_a = None
    if compiled:
        in_a = sum(compiled.gate_counts(b)[0] for b in (compiled.prepare, compiled.finish))
    return Plan(
        qubits=tuple(placed or problem.qubits),
        spare=compiled.spare if compiled else (),
        two_qubit_gate=compiled.entangler.name if compiled else "cz",
        two_qubit_gates_per_iteration=pairs,
        single_qubit_gates_per_iteration=singles,
        two_qubit_gates_in_preparation=in_a,
        iteration_nanoseconds=nanoseconds,
        twirled=native is not None and native.twirled,
        survival=survival,
        best_depth=depth,
        queries=budget,
        shots=budget and forecast.shots,
        jobs=None if jobs is None else int(jobs),
        epsilon=half_width(spent),
        gain=gain,
        amplifying_pays=gain >= PAYING_GAIN,
        warnings=tuple(warnings),
        problem=problem,
        device=device,
    )


def _jobs(backend: Backend, shots: list[int]) -> int:
    """Returns the jobs of one round. Those of a vast one are not laid out, but scaled up."""
    times = math.ceil(sum(shots) / _MOST_SHOTS) or 1
    return times * backend.jobs([each // times for each in shots])


def _on_all_couplers(problem: Problem) -> Compiled | None:
    """Compiles for a device with no target, unless a gate's matrix is too large for that."""
    try:
        return Compiler(cirq.CZTargetGateset()).compile(problem)
    except InputError:
        return None


def _first_within(budgets: list[int], half_width: Callable[[int], float], epsilon: float) -> int:
    """Returns the place of about the first budget that reaches `epsilon`, or else their number.

    A forecast can take a second, so this follows the half-width's power law while that works.
    """
    low, high, aim, power = -1, len(budgets), float(DEFAULT_QUERIES), 0.5
    tried: list[tuple[int, float]] = []
    while high - low > 1:
        place = bisect.bisect_left(budgets, aim) if len(tried) < 7 else (low + high) // 2
        place = min(max(place, low + 1), high - 1)
        queries, excess = budgets[place], max(half_width(budgets[place]) / epsilon, 1e-9)
        if _NEAR_ENOUGH < excess <= 1:
            return place
        low, high = (low, place) if excess <= 1 else (place, high)
        if tried:
            power = math.log(tried[-1][1] / excess) / math.log(queries / tried[-1][0])
        tried.append((queries, excess))
        aim = queries * min(excess / math.sqrt(_NEAR_ENOUGH), 1e9) ** (1 / min(max(power, 0.1), 1))
    return high


def _budget(
    half_width: Callable[[int], float], epsilon: float, cap: int | None, warnings: list[str]
) -> int | None:
    """Returns the least queries, to two digits, that `epsilon` needs, or `cap` with a warning."""
    budgets = [digits * 10**power for power in range(14) for digits in range(10, 100)]
    index = _first_within(budgets, half_width, epsilon)
    if index == len(budgets):
        warnings.append(
            f"No budget reaches a half-width of {epsilon:g}: it stays above "
            f"{half_width(checks.MAX_SHOTS):.2g}, however many shots are taken."
        )
        return cap
    if cap is not None and budgets[index] > cap:
        warnings.append(f"A half-width of {epsilon:g} needs about {budgets[index]:,} queries.")
    return min(budgets[index], cap or budgets[index])
