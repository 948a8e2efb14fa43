"""Whether a stored batch is the one that a method asks for now.

A journal is a run's checkpoint file, and a `Part` is its record of one problem. To resume, `Run`
starts the method again and answers each batch of jobs from the journal, after these comparisons. A
setting is a depth and a readout. A job asks for shots of one setting, and a tally holds its counts.
"""

import math
from collections import Counter
from collections.abc import Sequence

import attrs

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts, Setting, Tally
from cirq_noisy_ae.results.storage.journal import Part
from cirq_noisy_ae.results.storage.ledger import Asked


def check_same_circuits(journal: Part, now: Counts) -> None:
    """Raises `InputError` if the journal's circuits and the present ones need different fits."""
    kinds = {(own.qubits, own.good_fraction, own.sensitive_bits) for own in (journal.counts, now)}
    if len(kinds) > 1 and (journal.batches or journal.unfinished):
        raise InputError(
            "The journal began on circuits that treat the end of A in another way than today's, "
            "and one fit cannot hold both. Give the calibration that it began with, or for a new "
            "run another path. `fit` still reads the journal."
        )


def as_asked(jobs: Sequence[Job], stored: Sequence[Tally]) -> list[Tally] | None:
    """Returns a stored batch under the settings of `jobs`, or None if it ran other settings."""
    asked = dict.fromkeys(job.setting for job in jobs)
    same = {
        setting: setting
        if setting in asked
        else next((other for other in asked if _alike(setting, other)), setting)
        for setting in {tally.setting for tally in stored}
    }
    if set(same.values()) != asked.keys():
        return None
    return [attrs.evolve(tally, setting=same[tally.setting]) for tally in stored]


def same_request(
    jobs: Sequence[Job], tallies: Sequence[Tally], part: Part | None, number: int
) -> bool:
    """Returns whether the stored batch with that number and those tallies asked for `jobs`.

    A service may return more or fewer shots than it was asked for, so tallies alone cannot tell.
    """
    asked = part.asked.get(number, ()) if part else ()
    return same_jobs(jobs, asked) or same_shots(jobs, tallies)


def same_shots(jobs: Sequence[Job], tallies: Sequence[Tally]) -> bool:
    """Returns whether each setting has as many shots in `tallies` as `jobs` ask for."""
    missing: Counter[Setting] = Counter()
    for job in jobs:
        missing[job.setting] += job.shots
    for tally in tallies:
        missing[tally.setting] -= tally.shots
    return not any(missing.values())


def same_jobs(jobs: Sequence[Job], begun: Sequence[Asked]) -> bool:
    """Returns whether `jobs` are those that a stored batch asked for."""
    return len(jobs) == len(begun) and all(
        job.shots == other.shots and _alike(job.setting, other.setting)
        for job, other in zip(jobs, begun, strict=True)
    )


def _alike(first: Setting, second: Setting) -> bool:
    """Returns whether two settings differ by no more than another machine's rounding."""
    numbers = [(s.angle, s.phase, *s.parameters) for s in (first, second)]
    return (
        (first.depth, first.readout) == (second.depth, second.readout)
        and len(numbers[0]) == len(numbers[1])
        and all(math.isclose(a, b, abs_tol=1e-3) for a, b in zip(*numbers, strict=True))
    )
