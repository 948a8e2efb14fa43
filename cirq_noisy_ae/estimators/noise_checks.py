"""What methods add to a schedule under real noise: readout calibration, and a guard against drift.

Real noise is any but the paper's global depolarizing channel. The two calibration circuits prepare
the flag qubit in 0 and in 1, and measure it. They take no query, which is a use of A or A†. A drift
is a change of the error rate during a run.
"""

import math
from collections.abc import Sequence

import attrs

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import CALIBRATIONS, Setting
from cirq_noisy_ae.inference.diagnosis.evidence import ENOUGH_DEPTHS
from cirq_noisy_ae.inference.model_choice import first_choice

# n calibration shots with no error bound the readout error by 3/n, at 95%. For a run of Q queries,
# n = 60√Q makes that a tenth of 1/(2√Q), the error in θ of sampling without amplification.
_CALIBRATION = 60
_MOST_CALIBRATION = 2000  # Beyond this, A's own noise outweighs what more shots would tell.


def real_noise(run: Run) -> bool:
    """Returns whether the fit will allow for real noise, whatever further counts say."""
    return not first_choice(run.counts, run.model).exact


def calibration(shots: int) -> list[Job]:
    """Returns the jobs that measure the flag's readout error. They use no query."""
    return [Job(Setting(0, name), shots, purpose="calibration") for name in CALIBRATIONS]


def calibration_shots(queries: float) -> int:
    """Returns the shots for each of the two calibration circuits of a run of about `queries`."""
    return int(min(_CALIBRATION * math.sqrt(queries), _MOST_CALIBRATION))


def for_schedule(run: Run, depths: Sequence[int], shots: Sequence[int]) -> list[Job]:
    """Returns the calibration that a fixed schedule needs, if any.

    With too few depths to fit the readout error, the estimate relies on the calibration. Each of
    its circuits then gets as many shots as any depth, with no upper limit.
    """
    if not real_noise(run):
        return []
    short = len(set(depths)) < ENOUGH_DEPTHS
    return calibration(max(shots) if short else min(max(shots), _MOST_CALIBRATION))


def out_and_back(run: Run, jobs: Sequence[Job]) -> list[Job]:
    """Returns a schedule that runs half its shots on the way to its last job, and half back.

    All depths then have the same mean time. A drift shows as a difference between the halves, and
    no longer as one between depths, which would pass for another θ. With noisy native gates the
    order is kept: Pauli twirling makes those circuits many already, and their fit allows for drift.
    """
    if not real_noise(run) or not run.counts.other_noise or run.counts.gate_noise:
        return list(jobs)
    later = [job.shots // 2 * bool(job.setting.depth) for job in jobs[:-1]] + [0]
    out = [attrs.evolve(job, shots=job.shots - n) for job, n in zip(jobs, later, strict=True)]
    back = [attrs.evolve(job, shots=n) for job, n in zip(jobs, later, strict=True) if n > 0]
    return out + back[::-1]
