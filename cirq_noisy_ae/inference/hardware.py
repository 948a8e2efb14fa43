"""What a fit assumes about real noise, where the counts cannot show it."""

import math

from cirq_noisy_ae.inference.counts import CHECKS, Counts
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import FLAG, STRAYS, SURVIVAL
from cirq_noisy_ae.inference.search import maximize

ENOUGH_DEPTHS = 4
"""Contrast, floor, survival and θ take four depths."""

STRAY_LIMIT = 0.05
"""With fewer, and no calibration, at most this share of shots is taken to be misread each way."""

ALLOWANCE_PER_ERROR = 0.017
"""The allowance in θ, in radians, for each unit of a small error in one iteration."""


def allowance(counts: Counts, survival: float) -> float:
    """Returns the half-width that an interval allows for noise that the model leaves out.

    Gate noise moves the fitted θ in proportion to the error of one iteration, with no misfit to
    show for it, and further where the fit rests on a few shallow depths. A coherent error turns
    each iteration further, and an iteration turns by 2θ.
    """
    of_gates = ALLOWANCE_PER_ERROR * (1 - survival) / max(survival, 0.5) ** 2
    return of_gates + counts.coherent_error / 2


def failed_checks(counts: Counts) -> tuple[int, int]:
    """Returns the shots of checks that read what the paper's noise forbids, and all their shots."""
    tallies = [tally for tally in counts if tally.setting.readout in CHECKS]
    failed = sum(tally.outcomes[tally.setting.readout != "prepare1"] for tally in tallies)
    return failed, sum(tally.shots for tally in tallies)


def too_few_depths(likelihood: Likelihood) -> bool:
    """Returns whether the counts can neither fix contrast and floor nor check the model.

    A second readout at the same depths checks the paper's model. It does not help the hardware
    model, in which it brings a contrast and a floor of its own.
    """
    rows = likelihood.model
    kinds = rows.kind * (likelihood.name != "hardware")
    return len(set(zip(rows.depth, kinds, strict=True))) < ENOUGH_DEPTHS


def bounded(likelihood: Likelihood, counts: Counts) -> Likelihood:
    """Returns the likelihood under the hardware model, with the flag's strays within limits."""
    likelihood, calibration = likelihood.under("hardware"), _calibration(counts)
    if not calibration:
        if too_few_depths(likelihood):
            likelihood.high[list(STRAYS[FLAG])] = STRAY_LIMIT
        return likelihood
    if not counts.gate_noise and not failed_checks(counts)[0]:
        # Only a device that never misreads is taken to have a noiseless A, as in the paper.
        likelihood.high[likelihood.strays()] = 3 / min(shots for _, shots in calibration)
        return likelihood
    # A's noise adds to the readout's. A is under half an iteration, and half of pure noise strays.
    # Two depths do not show the survival, so they are allowed twice as much.
    survival = maximize(likelihood.under("depolarizing")).best[SURVIVAL]
    least = STRAY_LIMIT * (1 if len(set(likelihood.model.depth)) > 2 else 2)
    of_a = max(least, (1 - math.sqrt(survival)) / 2)
    for index, (wrong, shots) in zip(STRAYS[FLAG], calibration, strict=True):
        spread = 3 * math.sqrt(wrong + 2)
        likelihood.low[index] = min(max(wrong - spread, 0) / shots, 0.4)
        likelihood.high[index] = min((wrong + spread) / shots + of_a, 0.45)
    return likelihood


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
        "that readout calibration and A's own noise allow"
        if _calibration(counts)
        else f"with up to {STRAY_LIMIT:.0%} of shots misread each way"
    )
    return (
        f"Too few depths to check the noise model: {len(set(likelihood.model.depth))}, where it "
        f"takes {ENOUGH_DEPTHS}. The interval was widened to cover any contrast and floor {bound}. "
        "Add depths, or choose the depolarizing model if you know that it holds."
    )
