"""Section V A: the variance of the training cost's gradient, from state vectors.

The paper's grid is 18,000 circuits of up to 13 qubits and 14 layers, which Cirq would simulate
one gate at a time. Here a layer of Ry is two matrix products and the ladder of CX is one
permutation, for all samples at once.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.ansatz import ladder
from cirq_noisy_ae.problems.sine import sine_integral


def apply_ansatz(state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Returns a real `state` after the Ry-only ansatz, for `angles` by sample, layer and qubit."""
    samples, layers, size = angles.shape
    half, source = size // 2, _ladder_source(size)
    states = np.broadcast_to(state, (samples, 2**size))
    for layer in range(layers):
        if layer:
            states = np.take(states, source, axis=1)
        high, low = _rotations(angles[:, layer, :half]), _rotations(angles[:, layer, half:])
        states = high @ states.reshape(samples, 2**half, -1) @ low.transpose(0, 2, 1)
        states = states.reshape(samples, -1)
    return states


def _rotations(angles: np.ndarray) -> np.ndarray:
    """Returns each sample's tensor product of Ry, with the first qubit as the highest bit."""
    product = np.ones((len(angles), 1, 1))
    for cos, sin in zip(np.cos(angles.T / 2), np.sin(angles.T / 2), strict=True):
        ry = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
        side = 2 * product.shape[1]
        product = product[:, :, None, :, None] * ry[:, None, :, None, :]
        product = product.reshape(-1, side, side)
    return product


def _ladder_source(size: int) -> np.ndarray:
    """Returns, for each basis state, the one that the ladder sends to it."""
    index = np.arange(2**size)
    for control, target in reversed(ladder(size)):
        index ^= (index >> (size - 1 - control) & 1) << (size - 1 - target)
    return index


def gradients(
    n: int, b_max: float, depths: Sequence[int], angles: np.ndarray, shifted: np.ndarray
) -> dict[str, np.ndarray]:
    """Returns each sample's derivative of both costs by one angle of C0, by the shift rule.

    The local cost is the paper's: the share of register qubits that read 1, summed over `depths`.
    The global cost counts the shots in which any of them does. The flag is not measured, so each
    is the sum of a term in C0 and a term in C1, and C1 drops out of the derivative.

    Args:
        n: The size of A_sin's register.
        b_max: Its range.
        depths: The schedule that the cost sums over.
        angles: C0's angles by sample, layer and qubit.
        shifted: For each sample, the place of its angle among the flattened layers.
    """
    problem = sine_integral(n, b_max)
    state = problem.circuit.final_state_vector(qubit_order=problem.qubits, dtype=np.complex128)
    bad = state.real[::2]
    theta = math.atan2(np.linalg.norm(state[1::2]), np.linalg.norm(bad))
    weight = sum(math.cos((2 * depth + 1) * theta) ** 2 for depth in depths)
    shift = np.pi / 2 * np.eye(angles[0].size)[shifted].reshape(angles.shape)
    plus, minus = (apply_ansatz(bad / math.cos(theta), angles + s) ** 2 for s in (shift, -shift))
    ones, slope = np.bitwise_count(np.arange(2**n)), weight * (plus - minus) / 2
    return {"local": slope @ (ones / n), "global": slope @ (ones > 0)}


def gradient_variances(
    sizes: Sequence[int], layers: Sequence[int], samples: int, depths: Sequence[int], seed: int
) -> pd.DataFrame:
    """Returns the variance of both costs' gradients at random angles, with its standard error.

    The paper follows one angle and does not say which. Here each sample draws its own, which gives
    the mean over all angles.
    """
    rows = []
    grid = list(itertools.product(sizes, layers))
    for done, (n, count) in enumerate(grid, 1):
        rng = np.random.default_rng([seed, n, count])
        angles = rng.uniform(0, 2 * np.pi, (samples, count, n))
        shifted = rng.integers(count * n, size=samples)
        for cost, values in gradients(n, 0.25, depths, angles, shifted).items():
            error = ((values - values.mean()) ** 2).std(ddof=1) / math.sqrt(samples)
            rows.append((cost, n, count, values.var(ddof=1), error))
        progress.report("Gradient variance", done, len(grid))
    return pd.DataFrame(rows, columns=["cost", "n", "layers", "variance", "error"])
