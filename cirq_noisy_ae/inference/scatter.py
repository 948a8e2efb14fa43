"""The overdispersion of counts that come from several Pauli twirls of one circuit.

A twirl is one randomly compiled copy of the circuit. A setting is a depth, in Grover iterations,
and a readout. Its queries are its uses of A or A† in one shot. `sample` divides each setting's
counts by its dispersion, to get an effective sample size.
"""

from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.rows import Array

# A setting's own dispersion is shrunk towards that of nearby depths, which counts as so many
# degrees of freedom.
_BORROWED_TWIRLS = 12
_NEAR = 0.7  # The width, in ln(queries), of the Gaussian kernel that weights nearby depths.


def dispersions(groups: Sequence[Sequence[Tally]]) -> Array:
    """Returns, for each group of tallies, the variance of its sum over that of independent shots.

    A group is one setting, and a tally holds the counts of one of its twirled circuits.

    Shots under one twirl share its coherent error. With a correlation ρ between them, and n shots
    a twirl, the variance grows by 1 + (n − 1)ρ, which Pearson's χ² between the twirls measures.
    """
    pearson, freedom, other_shots = np.zeros((3, len(groups)))
    for index, tallies in enumerate(groups):
        if len(tallies) < 2 or tallies[0].twirl is None:
            continue
        # θ and a coherent error show in the split between the first two outcomes. The variational
        # readout's third outcome would only dilute that.
        table = np.array([tally.outcomes[:2] for tally in tallies], dtype=float)
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        if not table.size:
            continue
        shots = table.sum(axis=1)
        expected = np.outer(shots, table.sum(axis=0) / shots.sum())
        other_shots[index] = shots.mean() - 1
        if other_shots[index] > 0:
            pearson[index] = ((table - expected) ** 2 / expected).sum()
            freedom[index] = (table.shape[0] - 1) * (table.shape[1] - 1)
    if not freedom.any():
        return np.ones(len(groups))
    # The errors of a twirl add up as a random walk, so ρ grows as the queries until it levels off.
    queries = np.array([tallies[0].setting.queries for tallies in groups])
    # `leverage` is (n − 1)·queries, and `pooled` the factor 1 + (n − 1)ρ that nearby depths give.
    leverage, pooled = other_shots * queries, np.ones(len(groups))
    near = np.exp(-0.5 * (np.log(np.divide.outer(queries, queries)) / _NEAR) ** 2) + 1e-9
    # Fit ρ = growth·queries around each depth, by iteratively reweighted least squares.
    for _ in range(3):
        weights = near * (leverage / pooled**2)
        growth = (weights @ (pearson - freedom)) / (weights @ (freedom * leverage))
        pooled = 1 + leverage * np.maximum(growth, 0)
    excess = (pearson + _BORROWED_TWIRLS * pooled) / (freedom + _BORROWED_TWIRLS) - 1
    # A variance from few twirls is itself in doubt. This factor is about that of Student's t.
    return 1 + np.maximum(excess, 0) * (1 + 2.5 / (freedom + 4))
