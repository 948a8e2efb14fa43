"""Uses heralded errors to lower the shot noise of a sample, before it is fitted.

A spare qubit is a clean ancilla that should end each circuit at 0. A shot in which one reads 1 is
spoiled: it has had an error, and is taken to say nothing of θ. A group is the counts of one
setting, which is a depth in Grover iterations and a readout.
"""

from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.rows import Array

# A misread spare qubit discards a sound shot, which lowers the oscillation's contrast. It takes
# this many depths to fit that loss.
_FEWEST_DEPTHS = 4
# Past this share of spoiled shots at the least depth, a spare qubit's own readout is in doubt.
_MOST_AT_THE_START = 0.1


def without_spoiled(
    observed: Array, dispersions: Array, groups: Sequence[Sequence[Tally]], good_fraction: float
) -> Array:
    """Returns counts by outcome and group, scaled to an effective sample size.

    Spoiled shots are replaced by the expected counts of the maximally mixed state, which reads good
    with the chance `good_fraction`. That leaves each outcome's probability as the model has it, and
    removes at least their share of the shot noise.

    `dispersions` is each group's variance over that of independent shots. The counts are divided by
    that, less the share of spoiled shots.
    """
    spoiled = np.zeros_like(observed)
    for index, tallies in enumerate(groups):
        for tally in tallies:
            if tally.spoiled:
                spoiled[:2, index] += tally.spoiled
    if not spoiled.any():
        return observed / dispersions
    shots, lost = observed.sum(axis=0), spoiled.sum(axis=0)
    depths = np.array(
        [g[0].setting.depth if g[0].setting.readout == "flag" else -1 for g in groups]
    )
    of_flags = set(depths) - {-1}
    first = depths == min(of_flags, default=0)
    trusted = lost[first].sum() <= _MOST_AT_THE_START * shots[first].sum()
    if not trusted or len(of_flags) < _FEWEST_DEPTHS:
        return observed / dispersions
    noise = np.outer([1 - good_fraction, good_fraction, 0], lost)
    # The 4 shrinks a share that rests on few shots, so that their weight is not overstated.
    return (observed - spoiled + noise) / (dispersions - lost / (shots + 4))
