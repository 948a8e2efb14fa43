"""Maximum-likelihood amplitude estimation, which measures the flag qubit on a fixed schedule.

The flag is the paper's ancilla, whose 1 marks a good state. The survival is the paper's p, the
chance that a Grover iteration adds no noise. This module only sends the circuits, and `estimate`
fits their counts.
"""

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting

PAPER_DEPTHS = (0, 1, 2, 4, 8, 16, 32, 64)


@attrs.frozen
class MLAE:
    """Reads the flag at fixed depths, and fits θ and the survival (Section II of the paper).

    Attributes:
        shots: The shots at each depth: one number for all, or one for each.
        depths: The numbers of Grover iterations.
        noise_model: False fits θ alone, as if there were no noise.
    """

    shots: int | tuple[int, ...] = attrs.field(default=10_000, converter=checks.shots)
    depths: tuple[int, ...] = attrs.field(default=PAPER_DEPTHS, converter=checks.depths)
    noise_model: bool = attrs.field(default=True, kw_only=True, validator=checks.is_bool)

    def __attrs_post_init__(self) -> None:
        checks.by_depth(self.shots, self.depths)

    def collect(self, run: Run) -> None:
        """Sends the whole schedule as one batch."""
        run.other_batches = "step"
        if not self.noise_model:
            run.model = "noiseless"
        shots = checks.by_depth(self.shots, self.depths)
        jobs = [Job(Setting(depth), each) for depth, each in zip(self.depths, shots, strict=True)]
        # Under other noise than the paper's, these guard against drift and readout error.
        jobs = noise_checks.out_and_back(run, jobs)
        run.send(jobs + noise_checks.for_schedule(run, self.depths, shots))
