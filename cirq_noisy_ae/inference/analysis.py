"""From counts to an estimate: which model to trust, and how wide the interval must be."""

import math

import attrs
from scipy.special import stdtrit

from cirq_noisy_ae import checks
from cirq_noisy_ae.inference import hardware, intervals, misfit
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.likelihood import EXACT, MODELS, Likelihood
from cirq_noisy_ae.inference.model import SURVIVAL, THETA
from cirq_noisy_ae.inference.search import Peaks, maximize

MODEL_CHOICES = ("auto", *MODELS)


@attrs.frozen(eq=False)
class Analysis:
    """A fit with its interval.

    Attributes:
        peaks: The maxima of the likelihood under the model that was used.
        check: How well that model explains the counts.
        interval: The interval of θ, allowance included.
        shot_error: The half-width of the likelihood-ratio interval, in standard errors.
        allowance: The half-width for model error, which adds to shot noise in quadrature.
        warnings: Why the result may not hold.
    """

    peaks: Peaks
    check: misfit.Check
    interval: tuple[float, float]
    shot_error: float
    allowance: float
    warnings: tuple[str, ...]


def choose_model(
    counts: Counts, model: str, tolerance: float = EXACT
) -> tuple[Peaks, misfit.Check, list[str]]:
    """Fits `counts` under `model`. For `auto`, real noise takes over where the paper's misfits."""
    name = checks.choice("model", model, MODEL_CHOICES)
    warnings = []
    if model == "auto":
        failed, tried = hardware.failed_checks(counts)
        name = "hardware" if counts.gate_noise or failed else "depolarizing"
        if failed and not counts.gate_noise:
            warnings.append(
                f"The counts misfit the paper's noise model ({failed:,} of {tried:,} shots of a "
                "known state read wrong), so contrast and floor were fitted too. The likely cause "
                "is noise on every gate, such as damping, or readout error."
            )
    likelihood = Likelihood(counts, name)
    if name == "hardware":
        # Its ridges are long and flat, and a rough climb would stop far along them.
        peaks = maximize(hardware.bounded(likelihood, counts))
    else:
        peaks = maximize(likelihood, tolerance)
    check = misfit.check(peaks)
    if check.certain and model == "auto" and name == "depolarizing":
        warnings.append(
            f"The counts misfit the paper's noise model ({_deviance(check)}), so contrast and "
            f"floor were fitted too. The likely cause is {check.cause}."
        )
        peaks = maximize(hardware.bounded(likelihood, counts))
        check = misfit.check(peaks)
    if check.cause:
        cause = "noise, which it leaves out" if name == "noiseless" else check.cause
        # The noiseless fit is a baseline: it keeps the interval that a noise-blind library gives.
        remedy = "may not hold" if name == "noiseless" else "was widened, and still may not hold"
        warnings.append(
            f"The counts misfit the {peaks.likelihood.name} model ({_deviance(check)}). "
            f"The likely cause is {cause}. The interval {remedy}."
        )
        if counts.qubits is None and all(tally.setting.depth % 2 for tally in counts):
            warnings.append(
                "Every depth in the table is odd. If they are the uses of A, 2m + 1, "
                "give the Grover iterations m in their place."
            )
    return peaks, check, warnings


def analyse(counts: Counts, confidence: float, model: str) -> Analysis:
    """Returns the estimate that `counts` support, with its interval and warnings."""
    peaks, check, warnings = choose_model(counts, model)
    likelihood, theta = peaks.likelihood, float(peaks.best[THETA])
    z = intervals.z_score(confidence)
    widen = 1.0
    if check.cause and likelihood.name != "noiseless":
        # The excess scatter is itself estimated from few residuals, hence Student's t.
        widen = check.widen * (stdtrit(max(check.freedom, 2), (1 - confidence) / 2) / z) ** 2
    low, high = intervals.interval(peaks, confidence, widen)
    shot_error = (high - low) / (2 * z)
    if (other := intervals.rival(peaks, z**2)) is not None:
        warnings.append(
            f"The counts leave at least two values of θ open, {theta:.6g} and {other:.6g}, and the "
            "interval spans them all. Add shallower depths or more shots to tell them apart."
        )

    allowance = 0.0
    if likelihood.name == "hardware":
        allowance = hardware.allowance(counts, float(peaks.best[SURVIVAL]))
    ends = (
        max(min(theta - math.hypot(theta - low, allowance), low), 0.0),
        min(max(theta + math.hypot(high - theta, allowance), high), math.pi / 2),
    )
    if hardware.too_few_depths(likelihood) and model in ("auto", "hardware"):
        warnings.append(hardware.too_few_depths_warning(likelihood, counts))
        if likelihood.name != "hardware":
            loose = intervals.interval(maximize(hardware.bounded(likelihood, counts)), confidence)
            ends = min(low, loose[0]), max(high, loose[1])
            allowance = math.sqrt((ends[1] - ends[0]) ** 2 - (high - low) ** 2) / 2
    return Analysis(peaks, check, ends, shot_error, allowance, tuple(warnings))


def _deviance(check: misfit.Check) -> str:
    degrees = "degree" if check.freedom == 1 else "degrees"
    return f"deviance {check.deviance:.3g} on {check.freedom} {degrees} of freedom"
