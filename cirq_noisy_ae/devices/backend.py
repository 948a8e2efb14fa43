"""What a `Device` needs from whatever runs its circuits."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.problems.problem import Problem

Histogram = dict[int, int]
"""Counts by bitstring, a big-endian integer over the measured qubits with the flag last.

Only a training readout needs every bitstring. For the others, all above 1 may be lumped as 2.
"""


class Backend(Protocol):
    """Runs batches of jobs. It may cache between batches, but no cache may change a sample."""

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Raises `InputError` if the jobs cannot run here. It spends no shots."""

    def run(
        self, problem: Problem, jobs: Sequence[Job], rng: np.random.Generator
    ) -> list[list[Histogram]]:
        """Runs one batch, and returns for each job one histogram for each of its twirls."""
