"""What a `Device` needs from whatever runs its circuits. A new back end is one subclass."""

import abc
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.circuits.noise import Depolarizing, Noise, PerIteration, is_papers, on_gates
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.devices.simulators.noisy.error_rates import summed_error
from cirq_noisy_ae.inference.counts import CALIBRATIONS, Counts, Setting
from cirq_noisy_ae.problems.problem import Problem

Histogram = dict[int, int]
"""Counts by bitstring, a big-endian integer over the measured qubits.

The flag is last, or else the qubits of a pattern, which `Backend.as_flag` turns into a flag. An
echo or a variational readout may lump all bitstrings above 1 as 2.
"""

# By default a sampler's circuits stop at about so many gates, or at this depth if that is more.
_USUAL_GATES, _LEAST_USUAL_DEPTH = 4000, 16


class Backend(abc.ABC):
    """Runs batches of jobs. It may cache between batches, but no cache may change a sample.

    Attributes:
        simulated: Whether this is a simulator of ours, whose samples follow from a batch's `rng`.
        noise: What the user asked to have added to the circuits.
        compiler: The target, if circuits are compiled for one.
    """

    simulated = False
    noise: Noise = cirq.NO_NOISE
    compiler: Compiler | None = None

    @abc.abstractmethod
    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Raises `InputError` if the jobs cannot run here. It spends no shots."""

    @abc.abstractmethod
    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Runs one batch, and returns for each job one histogram for each of its twirls."""

    def circuit(
        self,
        problem: Problem,
        job: Job,
        rng: np.random.Generator | None,
        noise: Noise = cirq.NO_NOISE,
    ) -> cirq.Circuit:
        """Returns the job's gates with `noise`, under one twirl from `rng` or under none."""
        return cirq.resolve_parameters(problem.experiments.circuit(job, noise), job.resolver())

    def as_flag(self, problem: Problem, setting: Setting, histogram: Histogram) -> Histogram:
        """Returns a circuit's counts with the flag as the last bit, if it measured a pattern."""
        return histogram

    def unmerged(self) -> Self:
        """Returns a back end like this one that never merges the end of A with the oracle."""
        return self

    @property
    def ideal(self) -> bool:
        """Whether it is known to have no noise but `noise`."""
        return self.simulated

    def rounding(self, problem: Problem) -> float:
        """Returns how far a simulator's arithmetic may move θ."""
        return 0.0

    def no_counts(self, problem: Problem) -> Counts:
        """Returns empty counts that hold what a fit needs to know of the problem and the device."""
        if isinstance(self.noise, PerIteration):
            # A channel that does not fit the problem is refused before a journal is opened.
            self.noise.on(*problem.qubits)
        return Counts(
            qubits=len(problem.qubits),
            offset=problem.offset,
            scale=problem.scale,
            other_noise=not (self.ideal and is_papers(self.noise)),
            rounding=self.rounding(problem),
        )

    def survival(self, problem: Problem) -> float | None:
        """Returns the survival that calibration or `noise` promises, or None if neither does."""
        if isinstance(self.noise, Depolarizing):
            return self.noise.survival
        if self.noise is cirq.NO_NOISE:
            return 1.0 if self.ideal else None
        if isinstance(self.noise, PerIteration):
            return self.added_survival(problem)
        first, second = (self._error(problem, Setting(depth)) for depth in (1, 2))
        return math.exp(min(first - second, 0))

    def added_survival(self, problem: Problem) -> float:
        """Returns the chance that the channel after an iteration adds no error."""
        if isinstance(self.noise, PerIteration):
            channel = cirq.Circuit(self.noise.on(*problem.qubits))
            return math.exp(-summed_error(channel, cirq.NO_NOISE))
        return self.noise.survival if isinstance(self.noise, Depolarizing) else 1.0

    def stray(self, problem: Problem) -> float | None:
        """Returns the flag's SPAM error: the chance that A or the readout flips it, if known."""
        if is_papers(self.noise):
            return None
        if isinstance(self.noise, PerIteration):
            return 0.0
        # An error in A makes the flag random, and one in the readout flips it.
        readout = self._readout_error(problem)
        of_a = max(self._error(problem, Setting(0)) - readout, 0)
        return (1 - math.exp(-of_a) * max(2 * math.exp(-readout) - 1, 0)) / 2

    def misread(self, problem: Problem) -> float:
        """Returns the part of `stray` that is the readout's, which a calibration can correct."""
        if is_papers(self.noise) or isinstance(self.noise, PerIteration):
            return 0.0
        return min(1 - math.exp(-self._readout_error(problem)), 0.5)

    def _readout_error(self, problem: Problem) -> float:
        return min(self._error(problem, Setting(0, name)) for name in CALIBRATIONS)

    def _error(self, problem: Problem, setting: Setting) -> float:
        return summed_error(self.circuit(problem, Job(setting, 1), None), on_gates(self.noise))

    def usual_depth(self, problem: Problem) -> int | None:
        """Returns the depth that a method should keep to unless it is given one, if any.

        A sampler's time grows with every gate, and one with no noise gives no reason to stop.
        """
        if self.simulated:
            return None
        return max(_USUAL_GATES // sum(self._gates(problem)), _LEAST_USUAL_DEPTH)

    def register(self, problem: Problem) -> tuple[int, bool]:
        """Returns how many qubits the problem runs on, and whether its state becomes mixed."""
        own = self.compiler.compile(problem) if self.compiler else problem
        return len(own.qubits), not is_papers(self.noise)

    def announce(self, problem: Problem, queries: int) -> None:
        """Warns if simulating so many queries under gate noise will take hours."""
        wires, mixed = self.register(problem)
        if self.simulated and mixed:
            seconds = capacity.run_seconds(wires, self._gates(problem)[0], queries)
            capacity.announce(f"{queries:,} queries", wires, seconds)

    def _gates(self, problem: Problem) -> tuple[int, int]:
        """Returns an iteration's gates on several qubits, and those on one."""
        if self.compiler is not None:
            compiled = self.compiler.compile(problem)
            return compiled.gate_counts(compiled.iteration)
        wide = [len(each.qubits) > 1 for each in problem.experiments.iteration.all_operations()]
        return sum(wide), len(wide) - sum(wide)

    def identity(self) -> list[str]:
        """Returns what a journal's device must share with the one that resumes it.

        A calibration is no part of it, for that may change between a failure and the next try.
        """
        parts = ["simulator" if self.simulated else "sampler"]
        if isinstance(self.noise, Depolarizing):
            parts += [f"survival {self.noise.survival!r}"] * (self.noise.survival < 1)
        elif self.noise is not cirq.NO_NOISE:
            parts.append(_text(self.noise) or type(self.noise).__name__)
        return parts

    @property
    def recognisable(self) -> bool:
        """Whether `identity` tells this back end from every other."""
        return self.simulated and (is_papers(self.noise) or bool(_text(self.noise)))

    @property
    def seeded(self) -> bool:
        """Whether its samples follow from a batch's `rng`, as a sweep needs."""
        return self.simulated

    @property
    def queued(self) -> bool:
        """Whether each round may wait in a queue, so that a method should take few."""
        return not self.simulated

    @property
    def limits(self) -> Limits | None:
        """What one job may hold, if circuits go to a service."""
        return None

    @property
    def twirl_choice(self) -> bool:
        """Whether circuits are twirled, and the user has left the number of twirls open."""
        return False

    @property
    def fixed_twirls(self) -> int:
        """The circuits that a setting takes, where there is no such choice."""
        return 1

    def most_circuits(self, job: Job) -> int:
        """Returns the most circuits that a job takes, if its twirls are fixed or limited."""
        twirls = (job.most_twirls or 1) if self.twirl_choice else self.fixed_twirls
        return 1 if job.setting.readout in CALIBRATIONS else min(twirls, job.shots)

    def jobs(self, shots: Sequence[int]) -> int:
        """Returns how many jobs of a service a round takes whose settings have these `shots`."""
        return 0

    def rounded(self, jobs: Sequence[Job]) -> list[int]:
        """Returns nearly the jobs' shots, for no more queries, if those go out in fewer jobs."""
        return [job.shots for job in jobs]

    def names(self) -> tuple[str, str]:
        """Returns the service that a journal must keep to, and a sampler that it had better."""
        return "", ""

    def own_journal(self) -> Path | None:
        """Returns where to keep a journal if the user gives none, and this back end needs one."""
        return None

    def warnings(self, problem: Problem, counts: Counts) -> list[str]:
        """Returns what a result of these counts should say of how they were run."""
        if not (isinstance(self.noise, PerIteration) and self.noise.rotates(*problem.qubits)):
            return []
        return [
            "The channel after each iteration has a coherent part: on average it turns the state. "
            "No count can tell that from a change of θ, so the interval may not hold."
        ]


def _text(noise: Noise) -> str:
    if isinstance(noise, PerIteration):
        return str(noise)
    # Other models' text is very long, or holds an address.
    plain = isinstance(noise, cirq.ConstantQubitNoiseModel | GateNoise)
    return text if plain and " at 0x" not in (text := repr(noise)) else ""
