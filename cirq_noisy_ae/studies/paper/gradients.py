"""Section V A: the variance of the training cost's gradient, by qubits and layers."""

import itertools
import math
from collections.abc import Sequence

import pandas as pd

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.ansatz import Ansatz
from cirq_noisy_ae.estimators.training.plateaus import sampled_gradients
from cirq_noisy_ae.problems.sine import sine_integral


def gradient_variances(
    sizes: Sequence[int], layers: Sequence[int], samples: int, depths: Sequence[int], seed: int
) -> pd.DataFrame:
    """Returns `gradient_variance` of A_sin and the Ry-only ansatz, with its standard error.

    Each point has its own seed: `seed` plus its place in the grid.
    """
    rows = []
    grid = list(itertools.product(sizes, layers))
    for place, (n, count) in enumerate(grid):
        problem, ansatz = sine_integral(n, 0.25), Ansatz(count, rz=False)
        found = sampled_gradients(problem, ansatz, samples, seed + place, depths)
        for cost, values in found.items():
            error = ((values - values.mean()) ** 2).std(ddof=1) / math.sqrt(samples)
            rows.append((cost, n, count, values.var(ddof=1), error))
        progress.report("Gradient variance", place + 1, len(grid))
    return pd.DataFrame(rows, columns=["cost", "n", "layers", "variance", "error"])
