"""What the counts show of the device: its readout error, and whether a signal is left.

The answers steer the choice of noise model and the warnings. The flag is the paper's ancilla, which
reads good (1) or bad (0). A circuit is amplified if it multiplies θ by more than 1, and its depth m
is its number of Grover iterations.

The survival is the paper's p, and the visibility is pᵐ. Pure noise is the maximally mixed state.
The contrast is the oscillation's size at depth 0, and the floor is what a readout reads once the
oscillation has decayed.
"""

import math

import numpy as np

from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import SURVIVAL, THETA
from cirq_noisy_ae.inference.rows import FLAG
from cirq_noisy_ae.inference.search import Peaks

ENOUGH_DEPTHS = 4
"""To check the paper's model takes four depths: one each for θ, survival, contrast and floor."""

_NEAR_BLIND = 0.1  # With θ this near π/4, depth 0 reads about what pure noise does.
# The 99.9% point of χ² on two degrees of freedom. Fitting θ and the survival to pure noise gains
# this much deviance about once in a thousand times.
_CHANCE_GAIN = 13.8
# A signal of visibility v gains about shots·v²/2, which for these two is near `_CHANCE_GAIN`.
_ENOUGH_SHOTS, _FAINT = 300, 0.3
MOST_MISREAD = 0.42  # Just inside the bound that the models put on the flag's readout error.


def calibration(counts: Counts) -> list[tuple[int, int]]:
    """Returns (misread shots, all shots) for the flag prepared in 1, and then in 0.

    The list is empty unless both were measured.
    """
    found = []
    for readout, wrong in (("prepare1", 0), ("prepare0", 1)):
        own = [tally for tally in counts if tally.setting.readout == readout]
        found.append((sum(t.outcomes[wrong] for t in own), sum(t.shots for t in own)))
    return found if all(shots for _, shots in found) else []


def is_twirled(counts: Counts) -> bool:
    """Returns whether the circuits were twirled."""
    return counts.twirled or any(tally.twirl is not None for tally in counts)


def too_few_depths(likelihood: Likelihood) -> bool:
    """Returns whether the counts are of too few depths to check a model."""
    return len(set(likelihood.rows.depth)) < ENOUGH_DEPTHS


def signal_is_gone(peaks: Peaks) -> bool:
    """Returns whether the amplified counts are many, and yet those of pure noise."""
    likelihood, rows = peaks.likelihood, peaks.likelihood.rows
    amplified = rows.turns > 1
    if likelihood.sample.observed[:, amplified].sum() < _ENOUGH_SHOTS:
        return False
    depths = len(set(rows.depth[amplified]))
    # An oscillation that has not decayed crosses its floor too, and a few depths may lie just
    # there.
    alive = depths == 1 or peaks.best[SURVIVAL] ** rows.depth[amplified].min() > _FAINT
    if alive and abs(peaks.best[THETA] - math.pi / 4) > _NEAR_BLIND:
        return False
    floor = rows.mix
    if depths > 2 and not rows.kind.any():
        # Damping and biased readout move the floor, so it is taken from the counts.
        floor = likelihood.observed[:, amplified].sum(axis=1, keepdims=True)
        floor = floor / floor.sum()
    gains = likelihood.deviances(floor) - likelihood.deviances(likelihood.chances(peaks.best))
    return bool(gains[amplified].sum() < _CHANCE_GAIN)


def flag_is_unread(counts: Counts) -> bool:
    """Returns whether calibration shows more misread shots than any of the models allows."""
    return any(
        wrong - 2 * math.sqrt(wrong * (1 - wrong / shots)) > MOST_MISREAD * shots
        for wrong, shots in calibration(counts)
    )


def flag_is_blind(peaks: Peaks, interval: tuple[float, float]) -> bool:
    """Returns whether the flag alone was read, so near π/4 that its curve hardly leaves 1/2."""
    rows, off = peaks.likelihood.rows, abs(peaks.best[THETA] - math.pi / 4)
    only_flag = np.all(rows.measured_as == FLAG) and rows.good_fraction == 0.5
    if not only_flag or not rows.depth.any() or off > _NEAR_BLIND:
        return False
    flat = interval[0] <= math.pi / 4 <= interval[1] and off * rows.turns.max() < _FAINT
    return bool(flat) or signal_is_gone(peaks)
