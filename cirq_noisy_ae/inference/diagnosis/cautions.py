"""The text of a fit's warnings. `analysis` and `model_choice` ask for them.

`Peaks` is a fit's local maxima, and `Check` its goodness of fit. The hardware model allows more
general noise than the paper's. A table is counts taken elsewhere, with no record of their device.

The depth is the number of Grover iterations, the survival is the paper's p, and the flag is its
ancilla. Pure noise is the maximally mixed state. An echo is a readout that tests for all zeros
after the last A†. `Adaptive` is our default estimator, which chooses its own depths and readouts.
"""

from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.diagnosis.misfit import Check
from cirq_noisy_ae.inference.model import THETA
from cirq_noisy_ae.inference.search import Peaks


def of_takeover(check: Check) -> str:
    """Says why a misfit brought in the hardware model."""
    return (
        f"The counts misfit the paper's noise model ({_deviance(check)}), so the hardware model "
        f"was fitted. The likely cause is {check.cause}."
    )


def of_misfit(peaks: Peaks, check: Check) -> list[str]:
    """Says that the counts misfit the model that was used, if they do."""
    if not check.cause:
        return []
    model = peaks.likelihood.model
    cause = check.cause if model.decays else "noise, which it leaves out"
    remedy = "was widened, and still may not hold" if model.decays else "may not hold"
    return [
        f"The counts misfit the {model.name} model ({_deviance(check)}). "
        f"The likely cause is {cause}. The interval {remedy}."
    ]


def of_odd_depths(counts: Counts) -> list[str]:
    """Says that a table's depths may be 2m + 1 in place of m, if all of them are odd."""
    if counts.source != "table" or not all(tally.setting.depth % 2 for tally in counts):
        return []
    return [
        "Every depth in the table is odd. If they are the uses of A, 2m + 1, "
        "give the Grover iterations m in their place."
    ]


def of_rival(peaks: Peaks, other: float) -> str:
    """Names two values of θ that fit alike."""
    return (
        f"The counts leave at least two values of θ open, {peaks.best[THETA]:.6g} and {other:.6g}, "
        "and the interval spans them all. Add shallower depths or more shots to tell them apart."
    )


def of_disagreement(turn: float) -> str:
    """Says that depth 0 and the oscillation's frequency give values of θ that are `turn` apart."""
    return (
        f"Depth 0 and the frequency disagree about θ, by {turn:.2g}. The likely cause is a "
        "coherent error that adds up over iterations, which twirling would remove. The interval "
        "covers both values."
    )


def of_signal(peaks: Peaks, interval: tuple[float, float], *, clean: bool) -> list[str]:
    """Says why the interval is wide, if amplifying has shown nothing. A is noiseless if `clean`."""
    gone = (
        "The signal is gone: the amplified counts are those of pure noise. Use shallower depths, "
        "a shorter circuit or better qubits."
    )
    blind = (
        "The flag is blind near a probability of 1/2, where it reads the same at any survival, so "
        "the interval is wide. Adaptive, with its echo readout, is not blind there."
    )
    likelihood, is_gone = peaks.likelihood, evidence.signal_is_gone(peaks)
    if not evidence.flag_is_blind(peaks, interval):
        # A run that went back to plain sampling has lost nothing, and has taken the advice.
        spent = likelihood.shots * likelihood.rows.queries
        plain = spent[likelihood.rows.depth == 0].sum() > spent.sum() / 2
        return [gone] * (is_gone and not (plain and clean))
    if not is_gone:
        return [blind]
    if clean:
        return [f"{blind} If the probability is not near 1/2, there is another cause. {gone}"]
    return [f"{gone} If the probability is near 1/2, there is another cause. {blind}"]


def of_readout(counts: Counts) -> str:
    """Says that the flag's readout is too poor to fit."""
    ones, zeros = (wrong / shots for wrong, shots in evidence.calibration(counts))
    return (
        f"The flag was misread in {zeros:.0%} of the shots that prepared 0 and {ones:.0%} of those "
        "that prepared 1, which is more than the fit can allow for, so the interval is all of θ's "
        "range. Check that the device returns the right qubit's bit, or use a better qubit."
    )


def of_few_depths(peaks: Peaks) -> str:
    """Says that the interval rests on the prior."""
    return (
        f"Too few depths to check the noise model: {len(set(peaks.likelihood.rows.depth))}, where "
        f"it takes {evidence.ENOUGH_DEPTHS}. The interval was widened to cover the readout error "
        "and noise that the hardware model's prior allows. Add depths, or choose the depolarizing "
        "model if you know that it holds."
    )


def _deviance(check: Check) -> str:
    degrees = "degree" if check.freedom == 1 else "degrees"
    return f"deviance {check.deviance:.3g} on {check.freedom} {degrees} of freedom"
