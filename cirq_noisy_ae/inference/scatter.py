"""How much less a setting's shots are worth because its twirls scatter."""

from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.model import Array

# A setting's own scatter is blended with that of all settings, which weighs as this many twirls.
_BORROWED_TWIRLS = 20


def dispersions(groups: Sequence[Sequence[Tally]]) -> Array:
    """Returns, for each group of tallies, the variance of its sum over that of independent shots.

    Shots under one twirl share its coherent error. With a correlation ρ between them, and n shots
    a twirl, the variance grows by 1 + (n − 1)ρ, which Pearson's χ² between the twirls measures.
    """
    pearson, freedom, companions = np.zeros((3, len(groups)))
    for index, tallies in enumerate(groups):
        if len(tallies) < 2 or tallies[0].twirl is None:
            continue
        table = np.array([tally.outcomes for tally in tallies], dtype=float)
        table = table[:, table.any(axis=0)]
        shots = table.sum(axis=1)
        expected = np.outer(shots, table.sum(axis=0) / shots.sum())
        companions[index] = shots.mean() - 1
        if companions[index] > 0:
            pearson[index] = ((table - expected) ** 2 / expected).sum()
            freedom[index] = (table.shape[0] - 1) * (table.shape[1] - 1)
    if not freedom.any():
        return np.ones(len(groups))
    correlation = ((pearson - freedom) @ companions) / (freedom @ companions**2)
    shared = 1 + companions * np.maximum(correlation, 0)
    return np.maximum((pearson + _BORROWED_TWIRLS * shared) / (freedom + _BORROWED_TWIRLS), 1)
