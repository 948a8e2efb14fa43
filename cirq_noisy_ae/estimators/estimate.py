"""`estimate`: one call from a problem to a result.

It checks the arguments, gives the method a `Run` on the device, and fits the counts. A `Quantity`,
such as a sum or a quantile, takes several problems, its parts, and each gets a run of its own. A
journal is a checkpoint file, from which a stopped estimate resumes.
"""

import json
import os

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.devices.device import Device, checked_device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.account import check_affordable
from cirq_noisy_ae.estimators.adaptive.method import Adaptive
from cirq_noisy_ae.estimators.journalling import journalling
from cirq_noisy_ae.estimators.method_text import describe
from cirq_noisy_ae.estimators.methods import Method, checked_method, result_of
from cirq_noisy_ae.estimators.mlae import MLAE
from cirq_noisy_ae.estimators.parts import bisection, splitting
from cirq_noisy_ae.estimators.parts.part_runs import PartRuns, any_part
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.two_step import TwoStep
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.model_choice import MODEL_CHOICES
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.quantity import Quantity, Terms
from cirq_noisy_ae.results.combined.combined_result import CombinedResult
from cirq_noisy_ae.results.result import Result
from cirq_noisy_ae.seeds import Seed, as_integer


def estimate(
    problem: Problem | Quantity,
    device: Device | None = None,
    method: Method | None = None,
    *,
    seed: Seed = None,
    confidence: float = 0.95,
    model: str = "auto",
    journal: str | os.PathLike[str] | None = None,
    resend: bool = False,
) -> Result | CombinedResult:
    """Estimates θ, and with it the problem's value.

    Args:
        problem: The operator A and its good states, or a `Quantity`, which gives a
            `CombinedResult`. Its parts share the method's `queries`, `cost` or `epsilon`.
        device: Where to run. The default is qsim without noise.
        method: How to spend the shots: one of ours, or any object with `collect(run)`. The
            default is `Adaptive()`.
        seed: Seeds the method, and our own simulators if the device has no seed.
        confidence: The level of the intervals.
        model: The noise model of the fit: `depolarizing` is the paper's, `hardware` fits what real
            noise adds and allows for the rest, and `noiseless` ignores noise. `auto` takes the
            paper's where the device was declared to have that noise or none, and else `hardware`.
        journal: A file that keeps each result as it comes back. The same call resumes from it.
        resend: Whether to send a job of the journal again if it cannot be known whether that ran.
            It may then be paid for twice. By default the run stops, and says which job it is.
    """
    device = checked_device(problem, device, quantities=True)
    method = checked_method(Adaptive() if method is None else method)
    described = describe(method)
    confidence = checks.between("confidence", confidence, 0, 1)
    checks.choice("model", model, MODEL_CHOICES)
    if resend not in (True, False):
        raise InputError(f"resend must be True or False, not {resend!r}.")
    if isinstance(method, MLAE) and not method.noise_model:
        if model not in ("auto", "noiseless"):
            raise InputError(f"MLAE(noise_model=False) contradicts model={model!r}. Drop one.")
        model = "noiseless"

    if isinstance(method, Adaptive) and method.cost is not None:
        check_affordable(device.driver, any_part(problem), method.cost)

    seeds = device.driver.begin(as_integer(seed))
    identity = {"problem": problem.fingerprint, "method": described}
    if isinstance(problem, Quantity):
        identity["rule"], counts = json.dumps(problem.rule.record()), Counts()
    else:
        counts = device.driver.backend.no_counts(problem)
        if isinstance(method, Adaptive | TwoStep) and method.basis is not None:
            counts = method.basis.inform(counts, problem)
    with journalling(
        journal, device, identity, seed, seeds, counts, confidence, model, resend
    ) as opened:
        seeds = opened.seeds if opened else seeds
        if isinstance(problem, Quantity):
            parts = PartRuns(problem, device, method, seeds, confidence, model, opened, described)
            if isinstance(problem, Terms):
                splitting.collect(parts, problem.ranges)
            else:
                bisection.collect(parts)
            return parts.result()
        part = opened.part() if opened else None
        run = Run(problem, device, seeds, confidence, model, part, described)
        measured = (part.counts if part else counts).overlap_shots
        run.counts = attrs.evolve(run.counts, overlap_shots=measured)
        if isinstance(method, Adaptive) and not problem.scale:
            # The value is a constant, and one shot is the least that a result can hold.
            method = Adaptive(queries=1)
        returned = method.collect(run)
        # The journal may hold more batches, chosen by another version of the package. They were
        # paid for, so the fit uses them.
        run.take_over()
        return result_of(method, run, returned)
