"""The last step of a fit: θ's interval, its error budget, and the warnings.

The interval is the profile-likelihood one, with systematic uncertainties added in quadrature. An
allowance is any part of its half-width that is not shot noise. The depth of a circuit is its number
of Grover iterations.

A model is `exact` if it admits no error of its own, as the paper's depolarizing model does. The
hardware model is not: it has a prior on more general noise. A table is counts taken elsewhere, with
no record of their device.
"""

import math
from collections.abc import Mapping

import attrs
from scipy.special import stdtrit

from cirq_noisy_ae.inference import intervals
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.diagnosis import cautions, evidence, misfit
from cirq_noisy_ae.inference.model import THETA
from cirq_noisy_ae.inference.model_choice import AUTO, Fit, choose_model, under_real_noise
from cirq_noisy_ae.inference.search import Peaks


@attrs.frozen(eq=False)
class Analysis:
    """A fit with its interval.

    Attributes:
        peaks: The local maxima of the likelihood under the model that was used.
        check: That model's goodness of fit.
        interval: The interval of θ, allowances included.
        shot_error: The standard error of θ from shot noise.
        allowances: The systematic uncertainties, by cause, as half-widths that add to the shot
            noise's in quadrature.
        error: The profile-likelihood half-width, as a standard error. More shots and depths can
            shrink it.
        lasting: The half-width of the systematic uncertainties, which they cannot shrink.
        warnings: Why the result may not hold.
    """

    peaks: Peaks
    check: misfit.Check
    interval: tuple[float, float]
    shot_error: float
    allowances: Mapping[str, float]
    error: float
    lasting: float
    warnings: tuple[str, ...]

    @property
    def allowance(self) -> float:
        """All allowances together."""
        return math.hypot(*self.allowances.values())


def analyse(counts: Counts, confidence: float, option: str) -> Analysis:
    """Returns the estimate that `counts` support under the model `option`."""
    fit = choose_model(counts, option)
    analysis, peaks, model = (
        _analysis(fit, counts, confidence),
        fit.peaks,
        fit.peaks.likelihood.model,
    )
    # Nobody declared a table's noise, so the paper's model is only assumed for it.
    assumed = model.exact and option == AUTO and counts.source == "table"
    unchecked = (assumed or not model.exact) and evidence.too_few_depths(peaks.likelihood)

    warnings = [*fit.warnings, *cautions.of_misfit(peaks, fit.check)]
    if warnings:
        warnings += cautions.of_odd_depths(counts)
    if (other := intervals.rival(peaks, intervals.z_score(confidence) ** 2)) is not None:
        warnings.append(cautions.of_rival(peaks, other))
    if model.decays:
        clean = model.exact and counts.source != "table"
        warnings += cautions.of_signal(peaks, analysis.interval, clean=clean)
    if unchecked:
        warnings.append(cautions.of_few_depths(peaks))

    doubted = unchecked or fit.check.cause or counts.warnings
    if assumed and (doubted or evidence.signal_is_gone(peaks)):
        # The paper's model is in doubt. Keep its estimate, but cover the hardware model's interval
        # too.
        real = under_real_noise(peaks, counts)
        analysis = _covering(analysis, _analysis(real, counts, confidence), confidence)
        warnings = [*real.warnings, *warnings]
    if not model.exact and evidence.flag_is_unread(counts):
        warnings, whole = [cautions.of_readout(counts)], {"misfit": math.pi / 4}
        analysis = attrs.evolve(
            analysis, interval=(0.0, math.pi / 2), allowances=whole, lasting=math.pi / 4
        )
    return attrs.evolve(analysis, warnings=(*counts.warnings, *warnings))


def _analysis(fit: Fit, counts: Counts, confidence: float) -> Analysis:
    """Returns the interval of one fit, and what it is made of."""
    peaks, check, model = fit.peaks, fit.check, fit.peaks.likelihood.model
    theta, z = float(peaks.best[THETA]), intervals.z_score(confidence)
    widen = 1.0
    # The noiseless fit is a baseline: it keeps the interval that a noise-blind library gives.
    if check.cause and model.decays:
        # The excess scatter is itself estimated from few residuals, hence Student's t.
        widen = check.widen * (stdtrit(max(check.freedom, 2), (1 - confidence) / 2) / z) ** 2
    low, high = intervals.interval(peaks, confidence, widen)

    added = {cause: z * size for cause, size in model.systematics(peaks.best).items()}
    added["rounding"] = counts.rounding
    lasting, half = math.hypot(*added.values()), (high - low) / 2
    ends = (
        max(min(theta - math.hypot(theta - low, lasting), low), 0.0),
        min(max(theta + math.hypot(high - theta, lasting), high), math.pi / 2),
    )
    unit = half / math.sqrt(widen)
    shares = (1.0, 0.0, 0.0) if model.exact else intervals.variance_shares(peaks)
    # The model's own error is reported as "local noise". The prior's share is reported as "few
    # depths", since more depths would fix the parameters that it covers.
    of_shots, of_model, of_prior = (unit * math.sqrt(share) for share in shares)
    parts = added | {
        "local noise": math.hypot(added.get("local noise", 0), of_model),
        "few depths": of_prior,
        "misfit": unit * math.sqrt(widen - 1),
    }
    allowances = {cause: size for cause, size in parts.items() if size}
    return Analysis(peaks, check, ends, of_shots / z, allowances, half / z, lasting, ())


def _covering(analysis: Analysis, other: Analysis, confidence: float) -> Analysis:
    """Returns `analysis` widened to cover the interval of an `other`.

    The allowances are set anew, so that with the shot noise they add up to the new half-width.
    """
    ends = (*analysis.interval, *other.interval)
    low, high = min(ends), max(ends)
    shot = intervals.z_score(confidence) * analysis.shot_error
    excess = max(((high - low) / 2) ** 2 - shot**2, 0)
    named = {**analysis.allowances, **other.allowances}
    named.pop("few depths", None)
    # The ends of θ's range can cut an interval short of its parts.
    share = min(math.sqrt(excess) / (math.hypot(*named.values()) + 1e-300), 1)
    parts = {cause: size * share for cause, size in named.items()}
    if share == 1:
        parts["few depths"] = math.sqrt(max(excess - math.hypot(*parts.values()) ** 2, 0))
    allowances = {cause: size for cause, size in parts.items() if size}
    return attrs.evolve(analysis, interval=(low, high), allowances=allowances)
