"""Chooses a noise model for some counts, and fits it.

The paper's model has global depolarizing noise alone. The hardware model has general noise and
readout error, with a prior. `auto` takes the paper's where the device declared that noise. It does
so too for a table: counts taken elsewhere, with no record of their device.

`Peaks` holds a likelihood's local maxima. The survival is the paper's p. A coherent shift is the
standard deviation in θ that is allowed for a unitary error.
"""

from typing import NamedTuple

from cirq_noisy_ae import checks
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.diagnosis import cautions, evidence, misfit
from cirq_noisy_ae.inference.hardware import (
    HardwareModel,
    measured_coherent_shift,
    usual_coherent_shift,
)
from cirq_noisy_ae.inference.likelihood import EXACT, ROUGH, Likelihood
from cirq_noisy_ae.inference.model import SURVIVAL, Model
from cirq_noisy_ae.inference.paper_model import NoiselessModel, PaperModel
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.inference.search import Peaks, maximize, refit

MODELS = {model.name: model for model in (NoiselessModel, PaperModel, HardwareModel)}
_ANY_SHIFT = 0.2  # A coherent error so large that its prior leaves it free.
AUTO = "auto"
MODEL_CHOICES = (AUTO, *MODELS)


class Fit(NamedTuple):
    """The maxima of one likelihood, how well they explain the counts, and why this model."""

    peaks: Peaks
    check: misfit.Check
    warnings: tuple[str, ...] = ()


def first_choice(counts: Counts, option: str) -> type[Model]:
    """Returns the model that `option` stands for, before any test of its fit."""
    if checks.choice("model", option, MODEL_CHOICES) != AUTO:
        return MODELS[option]
    misread = any(wrong for wrong, _ in evidence.calibration(counts))
    return HardwareModel if counts.gate_noise or counts.other_noise or misread else PaperModel


def choose_model(counts: Counts, option: str, tolerance: float = EXACT) -> Fit:
    """Fits `counts`. Under `auto`, a highly significant misfit overrules the paper's model."""
    kind, sample = first_choice(counts, option), Sample.of(counts)
    if not issubclass(kind, PaperModel):
        return under_real_noise(
            maximize(Likelihood(sample, PaperModel(counts)), ROUGH), counts, tolerance
        )
    peaks = maximize(Likelihood(sample, kind(counts)), tolerance)
    check = misfit.check(peaks, wary=counts.source == "table")
    if check.certain and option == AUTO:
        fit = under_real_noise(peaks, counts, tolerance)
        return fit._replace(warnings=(cautions.of_takeover(check), *fit.warnings))
    return Fit(peaks, check)


def under_real_noise(paper: Peaks, counts: Counts, tolerance: float = EXACT) -> Fit:
    """Returns the hardware model's fit, given the `paper`'s.

    The prior scales with the error of an iteration, 1 − survival. The paper's model gives a first
    value of that, and the hardware model's own fit a second.

    A coherent shift is assumed for a table, and for untwirled counts that misfit as a coherent
    error would. It is raised if depth 0 and the oscillation's frequency disagree on θ by more.
    """

    gone, usual = (
        evidence.signal_is_gone(paper),
        usual_coherent_shift(counts, 1 - paper.best[SURVIVAL]),
    )

    def under(peaks: Peaks, shift: float) -> Likelihood:
        # Counts of the maximally mixed state also fit θ = π/4 at any survival. So where no signal
        # is left, the fitted survival is ignored.
        error = 1.0 if gone else 1 - float(peaks.best[SURVIVAL])
        return peaks.likelihood.under(HardwareModel(counts, error, shift))

    shift = usual * (counts.source == "table")
    first = maximize(under(paper, shift), ROUGH)
    peaks = refit(under(first, shift), first, tolerance)
    check = misfit.check(peaks)
    if check.coherent and not (shift or evidence.is_twirled(counts)):
        shift, peaks = usual, refit(under(peaks, usual), peaks, tolerance)
        check = misfit.check(peaks)
    if (
        shift
        and (seen := measured_coherent_shift(refit(under(peaks, _ANY_SHIFT), peaks, ROUGH))) > shift
    ):
        # The coherent error has shown itself, and so its size need not be assumed.
        peaks = refit(under(peaks, seen), peaks, tolerance)
        return Fit(peaks, misfit.check(peaks), (cautions.of_disagreement(seen),))
    return Fit(peaks, check)
