"""`Device`: where shots come from, and how they are split and counted."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.noise import Depolarizing
from cirq_noisy_ae.devices.backend import Backend, Histogram
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import OUTCOMES, Counts, Tally
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.seeds import Seed, as_integer


class Device:
    """Runs circuits on qsim or on any `cirq.Sampler`, and counts what comes back.

    Args:
        sampler: Where circuits go. The default runs them on qsim.
        noise: `Depolarizing`, or any Cirq noise model.
        seed: Seeds our own simulators. A sampler that you pass keeps its own seed.
        first_step: The first step's part of `TwoStep`'s shots: a share below 1, or a number of
            shots. The default is the square root of the shots.

    Attributes:
        shots: All shots that have come back from this device.
        queries: All uses of A or A† in them.
    """

    def __init__(
        self,
        sampler: cirq.Sampler | None = None,
        *,
        noise: Depolarizing | cirq.NOISE_MODEL_LIKE = None,
        seed: Seed = None,
        first_step: float | None = None,
    ) -> None:
        if sampler is not None and not isinstance(sampler, cirq.Sampler):
            raise InputError(
                f"sampler must be a cirq.Sampler, not {sampler!r}. "
                "For a noisy simulation, write Device(noise=Depolarizing(survival=0.95))."
            )
        if first_step is not None and checks.between("first_step", first_step, 0) >= 1:
            first_step = checks.whole("first_step, as a number of shots,", first_step, 1)
        self._first_step = first_step
        self._backend = _backend(sampler, noise)
        self._restart(seed)

    def _restart(self, seed: Seed) -> None:
        self._seed = None if seed is None else as_integer(seed)
        self._estimates = 0
        self.shots = 0
        self.queries = 0

    def reseeded(self, seed: Seed) -> Self:
        """Returns a device that acts as a new one with `seed`, and shares this one's caches."""
        twin = copy.copy(self)
        twin._restart(seed)
        return twin

    def allocate(self, shots: int) -> tuple[int, int]:
        """Splits `shots` between the two steps: ⌈√shots⌉ and the rest, or as `first_step` says."""
        shots = checks.whole("shots", shots, 1, checks.MAX_SHOTS)
        if self._first_step is None:
            first = math.isqrt(shots - 1) + 1
        elif self._first_step < 1:
            first = max(1, math.ceil(round(self._first_step * shots, 6)))
        else:
            first = int(self._first_step)
        if first >= shots:
            raise InputError(
                f"The first step takes {first} of {shots} shots and leaves none for the second. "
                "Give more shots, or a smaller first_step."
            )
        return first, shots - first

    def _begin(self, seed: int) -> dict[str, int]:
        """Numbers a new estimate, and returns the seeds of its random streams."""
        self._estimates += 1
        own = seed if self._seed is None else self._seed
        return {"estimate": seed, "device": own, "number": self._estimates - 1}

    def _no_counts(self, problem: Problem) -> Counts:
        """Returns empty counts that hold what a fit needs to know of the problem and the device."""
        return Counts(qubits=len(problem.qubits), offset=problem.offset, scale=problem.scale)

    def _check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Raises `InputError` if the jobs cannot run here."""
        self._backend.check(problem, jobs)

    def _run(
        self, problem: Problem, jobs: Sequence[Job], number: int, rng: np.random.Generator
    ) -> list[Tally]:
        """Runs `jobs` as the batch of that `number`."""
        self._check(problem, jobs)
        tallies = [
            _tally(job, histogram, number, twirl if len(histograms) > 1 else None)
            for job, histograms in zip(jobs, self._backend.run(problem, jobs, rng), strict=True)
            for twirl, histogram in enumerate(histograms)
        ]
        self.shots += sum(tally.shots for tally in tallies)
        self.queries += sum(tally.queries for tally in tallies)
        return tallies


def _backend(sampler: cirq.Sampler | None, noise: Depolarizing | cirq.NOISE_MODEL_LIKE) -> Backend:
    from cirq_noisy_ae.devices.qsim import QsimBackend
    from cirq_noisy_ae.devices.sampling import SamplerBackend

    if sampler is None and (noise is None or isinstance(noise, Depolarizing)):
        return QsimBackend(noise.survival if noise else 1.0)
    return SamplerBackend(sampler, noise)


def _tally(job: Job, histogram: Histogram, number: int, twirl: int | None) -> Tally:
    training = job.setting.readout == "training"
    outcomes = [0] * len(OUTCOMES[job.setting.readout])
    for bitstring, count in histogram.items():
        outcomes[bitstring & 1 if training else min(bitstring, len(outcomes) - 1)] += count
    bitstrings = tuple(sorted(histogram.items())) if training else ()
    return Tally(job.setting, outcomes, number, twirl, job.purpose, bitstrings)
