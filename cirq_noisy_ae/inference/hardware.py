"""What a fit assumes about real noise, where the counts cannot show it."""

import math

from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import FLAG, STRAYS

ENOUGH_DEPTHS = 4
"""Contrast, floor, survival and θ take four distinct experiments."""

STRAY_LIMIT = 0.05
"""With fewer, at most this share of shots is taken to be misread in each direction."""

ALLOWANCE_PER_ERROR = 0.01
"""The allowance in θ, in radians, for each unit of error in one iteration."""


def allowance(counts: Counts, survival: float) -> float:
    """Returns what an interval adds on each side for noise that the model leaves out.

    Gate noise moves the fitted θ in proportion to the error of one iteration, with no misfit to
    show for it. A coherent error turns each iteration further, and an iteration turns by 2θ.
    """
    return ALLOWANCE_PER_ERROR * (1 - survival) + counts.coherent_error / 2


def experiments(likelihood: Likelihood) -> int:
    """Returns the number of distinct pairs of a depth and a readout."""
    return len(set(zip(likelihood.model.depth, likelihood.model.kind, strict=True)))


def too_few_depths(likelihood: Likelihood) -> bool:
    """Returns whether the counts can neither fix contrast and floor nor check the model."""
    return experiments(likelihood) < ENOUGH_DEPTHS


def bounded(likelihood: Likelihood, counts: Counts) -> Likelihood:
    """Returns the likelihood under the hardware model, with limits where depths are too few."""
    likelihood = likelihood.under("hardware")
    if too_few_depths(likelihood):
        likelihood.high[likelihood.strays()] = STRAY_LIMIT
        if calibration := _calibration(counts):
            # A's own noise adds to the readout's. Only a device that never misreads is taken to
            # have none, as in the paper's model.
            noisy = counts.gate_noise or any(wrong for wrong, _ in calibration)
            for index, (wrong, shots) in zip(STRAYS[FLAG], calibration, strict=True):
                spread = 2 * math.sqrt(wrong + 2)
                likelihood.low[index] = min(max(wrong - spread, 0) / shots, 0.4)
                likelihood.high[index] = min((wrong + spread) / shots + noisy * _A_LIMIT, 0.45)
    return likelihood


_A_LIMIT = 0.03


def _calibration(counts: Counts) -> list[tuple[int, int]]:
    """Returns the misread shots and all shots, for strays to `bad` and to `good`, if measured."""
    found = []
    for outcome, readout in enumerate(("prepare1", "prepare0")):
        tallies = [tally for tally in counts if tally.setting.readout == readout]
        found.append((sum(t.outcomes[outcome] for t in tallies), sum(t.shots for t in tallies)))
    return found if all(shots for _, shots in found) else []


def too_few_depths_warning(likelihood: Likelihood, counts: Counts) -> str:
    """Says how contrast and floor were bounded."""
    bound = (
        "that readout calibration allows"
        if _calibration(counts)
        else f"with up to {STRAY_LIMIT:.0%} of shots misread each way"
    )
    return (
        f"Too few depths to check the noise model: {experiments(likelihood)}, where it takes "
        f"{ENOUGH_DEPTHS}. The interval was widened to cover any contrast and floor {bound}. "
        "Add depths, or choose the depolarizing model if you know that it holds."
    )
