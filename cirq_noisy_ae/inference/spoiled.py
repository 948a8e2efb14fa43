"""What spare qubits tell a fit: a shot in which one of them reads 1 has lost its signal."""

from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.rows import Array

# A misread spare qubit lowers the contrast, which it takes this many depths to fit.
_FEWEST_DEPTHS = 4
# Past this share of spoiled shots at the least depth, a spare qubit's own readout is in doubt.
_MOST_AT_THE_START = 0.1


def without_spoiled(
    observed: Array, dispersions: Array, groups: Sequence[Sequence[Tally]], good_fraction: float
) -> Array:
    """Returns counts by outcome and group, scaled to what they are worth as independent shots.

    Spoiled shots count as exactly what pure noise reads. That leaves each outcome's chance as the
    model has it, and takes away their share of the shot noise, or more.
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
    first = depths == depths[depths >= 0].min()
    trusted = lost[first].sum() <= _MOST_AT_THE_START * shots[first].sum()
    if not trusted or len(set(depths) - {-1}) < _FEWEST_DEPTHS:
        return observed / dispersions
    noise = np.outer([1 - good_fraction, good_fraction, 0], lost)
    # Few shots give only a rough share, which must not make them count for too much.
    return (observed - spoiled + noise) / (dispersions - lost / (shots + 4))
