"""What all back ends with a target share: compiled circuits, and their twirls."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.circuits.noise import Noise, PerIteration, on_gates
from cirq_noisy_ae.compiler import twirling
from cirq_noisy_ae.compiler.compiled import Runnable
from cirq_noisy_ae.compiler.emission import Emitter
from cirq_noisy_ae.compiler.gates.endings import Ending
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices.backend import Backend, Histogram
from cirq_noisy_ae.devices.simulators.noisy.applying import is_stock
from cirq_noisy_ae.inference.counts import OF_THE_FLAG_ALONE, Counts, Setting
from cirq_noisy_ae.problems.problem import Problem

SHOTS_PER_TWIRL, FEWEST_TWIRLS, MOST_TWIRLS = 32, 8, 512
FEWEST_PAID_TWIRLS = 2  # The scatter between twirls cannot be told from fewer.
# Long circuits get fewer twirls by default, so that a job's sweep holds at most so many gates.
_LONG_CIRCUIT_SLOTS, _MOST_TWIRLED_SLOTS = 1000, 200_000
# What each untwirled native gate is taken to over-rotate by, in radians, at the least.
_TYPICAL_COHERENT_ERROR = 0.01


class TwirledCircuit(NamedTuple):
    """A job's circuit, its twirls, the shots of each twirl, and the form of each one's pulses."""

    circuit: Runnable
    twirls: twirling.Twirls
    shots: np.ndarray
    mirrored: np.ndarray | None = None


class NativeBackend(Backend):
    """Runs compiled circuits.

    Args:
        compiler: The target.
        noise: What to add to the compiled circuits.
        twirls: How many twirls a job gets. None lets its shots decide.
    """

    compiler: Compiler
    marker_bits = 0
    """How many bits a pattern's circuit measures after the pattern's own, which say nothing."""

    def __init__(self, compiler: Compiler, noise: Noise, twirls: int | None) -> None:
        self.compiler, self.noise, self.twirls = compiler, noise, twirls
        self.emitter = functools.lru_cache(maxsize=32)(functools.partial(Emitter, compiler.target))

    @property
    def noise_model(self) -> cirq.NoiseModel:
        """The part of `noise` that acts on each gate."""
        return on_gates(self.noise)

    def unmerged(self) -> Self:
        """Returns a back end like this one that never merges the end of A with the oracle."""
        if self.compiler.ending is not Ending.MERGED:
            return self
        # Each subclass says how it is made, with its compiler first.
        recipe: Any = self.__reduce__()
        return type(self)(self.compiler.with_ending(Ending.DEFERRED), *recipe[1][1:])

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses circuits that are too long to build."""
        compiled = self.compiler.compile(problem)
        for job in jobs:
            compiled.check(job)

    def circuit(
        self,
        problem: Problem,
        job: Job,
        rng: np.random.Generator | None,
        noise: Noise = cirq.NO_NOISE,
    ) -> cirq.Circuit:
        """Returns the job's gates with `noise`, under one twirl from `rng` or under none.

        Whoever runs this circuit takes its last bit for the flag, so it never measures a pattern.
        """
        compiled = self.compiler.compile(problem)
        circuit, emitter = compiled.runnable(job, with_flag=True), self.emitter(compiled)
        drawn = _untwirled(circuit, 1) if rng is None else self.draw(circuit, 1, rng)
        values = emitter.exponents(circuit, drawn.twirls, drawn.mirrored)
        return emitter.circuit(circuit, values[0], (), noise)

    def as_flag(self, problem: Problem, setting: Setting, histogram: Histogram) -> Histogram:
        """Returns a circuit's counts with the flag as the last bit, if it measured a pattern."""
        pattern = self.compiler.compile(problem).pattern
        if pattern is None or setting.readout not in OF_THE_FLAG_ALONE:
            return histogram
        found: Counter[int] = Counter()
        for bitstring, count in histogram.items():
            found[int(pattern.as_flag(bitstring >> self.marker_bits))] += count
        return dict(found)

    def no_counts(self, problem: Problem) -> Counts:
        """Returns empty counts, with what compiling and twirling do to the noise."""
        counts, compiled = super().no_counts(problem), self.compiler.compile(problem)
        noisy_gates = not self.simulated or self.noise_model is not cirq.NO_NOISE
        return attrs.evolve(
            counts,
            qubits=compiled.reflected,
            width=len(problem.qubits) if compiled.reflected < len(problem.qubits) else None,
            good_fraction=compiled.good_fraction,
            sensitive_bits=compiled.pattern.sensitive_bits if compiled.pattern else (),
            gate_noise=noisy_gates,
            # No twirl reaches a channel that comes between two iterations.
            twirled=bool(self.compiler.twirled) and not isinstance(self.noise, PerIteration),
            coherent_error=self._coherent_error(problem),
            spare=tuple(map(str, compiled.spare)),
        )

    def identity(self) -> list[str]:
        """Adds what tells targets and ways to twirl apart, in any process."""
        twirls = [] if self.twirls is None else [f"twirls {self.twirls}"]
        return [*super().identity(), self.compiler.identity(), *twirls]

    def survival(self, problem: Problem) -> float | None:
        """Returns the chance that an iteration has no error, if calibration or `noise` says."""
        compiled = self.compiler.compile(problem)
        if self.compiler.calibrated:
            of_gates = float(np.exp(-compiled.error(compiled.iteration)))
            return self.added_survival(problem) * of_gates
        return super().survival(problem)

    def _coherent_error(self, problem: Problem) -> float:
        """Returns the radians by which unitary errors may change an iteration's turn.

        A full twirl leaves none, and one that leaves the pulses out a typical error. With no
        twirl, it is the root sum of squares of the two-qubit gates' error angles: the calibrated
        ones, or a typical one for each if that is more.
        """
        if self.compiler.twirled:
            exposed = may_over_rotate(self.simulated, self.noise) and not self.compiler.pulses
            return _TYPICAL_COHERENT_ERROR * exposed
        if self.simulated and (self.noise_model is cirq.NO_NOISE or type(self.noise) is GateNoise):
            return 0.0
        compiled = self.compiler.compile(problem)
        gates = len(compiled.iteration.pairs) * len(compiled.entangler.natives)
        known = compiled.coherent_error(compiled.iteration) if self.compiler.calibrated else 0.0
        return max(known, _TYPICAL_COHERENT_ERROR * gates**0.5)

    def twirled_slots(self, circuit: Runnable) -> int:
        """Returns a circuit's single-qubit gates, or 0 if it is not to be twirled."""
        body, compiler = circuit.body, self.compiler
        twirled = compiler.twirled and (body.pairs or compiler.pulses) and not circuit.calibrates
        return len(body.slots) if twirled else 0

    @property
    def twirl_choice(self) -> bool:
        """Whether circuits are twirled, and the user has left the number of twirls open."""
        return self.compiler.twirled and self.twirls is None

    @property
    def fixed_twirls(self) -> int:
        """The circuits that a setting takes, where there is no such choice."""
        return self.twirls or 1

    def twirl_count(self, slots: int, shots: int, most: int | None = None) -> int:
        """Returns how many twirls share the shots of a circuit with that many `twirled_slots`."""
        if not slots:
            return 1
        wanted = min(-(-shots // SHOTS_PER_TWIRL), MOST_TWIRLS, _MOST_TWIRLED_SLOTS // slots)
        fewest = FEWEST_TWIRLS if slots <= _LONG_CIRCUIT_SLOTS else 2
        return max(1, min(self.twirls or min(max(fewest, wanted), most or MOST_TWIRLS), shots))

    def draw(
        self,
        circuit: Runnable,
        shots: int,
        rng: np.random.Generator,
        shares: np.ndarray | None = None,
        most: int | None = None,
    ) -> TwirledCircuit:
        """Returns the twirls that share the shots of one circuit, evenly unless `shares` says."""
        if not (slots := self.twirled_slots(circuit)):
            return _untwirled(circuit, shots)
        if shares is None:
            shares = twirling.shares(shots, self.twirl_count(slots, shots, most))
        twirls, size = twirling.draw(circuit.body, len(shares), rng), (len(shares), slots)
        mirrored = rng.integers(2, size=size, dtype=bool) if self.compiler.pulses else None
        return TwirledCircuit(circuit, twirls, shares, mirrored)


def may_over_rotate(simulated: bool, noise: Noise) -> bool:
    """Returns whether a single-qubit gate's error may depend on how far the gate turns."""
    return not (simulated and is_stock(on_gates(noise)))


def _untwirled(circuit: Runnable, shots: int) -> TwirledCircuit:
    return TwirledCircuit(circuit, twirling.untwirled(circuit.body), np.array([shots]))
