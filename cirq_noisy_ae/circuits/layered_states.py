"""The layered ansatz on state vectors, a whole layer at a time.

A study of the ansatz applies it at thousands of angles. Here a layer of rotations is two matrix
products and the ladder of CX is one permutation, for all of them at once. Angles are arrays by
layer, axis and qubit, as `Ansatz.symbols` orders them. The axes are Z and Y, or Y alone.
"""

import functools

import numpy as np

from cirq_noisy_ae.circuits.ansatz import ladder


def apply(state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Returns `state` after the ansatz, for `angles` by sample, layer, axis and qubit."""
    states = np.broadcast_to(state, (len(angles), len(state)))
    for layer in range(angles.shape[1]):
        states = _after_rotations(_after_ladder(states) if layer else states, angles[:, layer])
    return states


def layer_matrices(angles: np.ndarray) -> np.ndarray:
    """Returns the matrices of single layers, for `angles` by layer, axis and qubit."""
    cos, sin = np.cos(angles[:, -1] / 2), np.sin(angles[:, -1] / 2)
    phase = np.exp(0.5j * angles[:, 0]) if angles.shape[1] == 2 else 1
    gates = np.array([[cos / phase, -sin * phase], [sin / phase, cos * phase]])
    product = np.ones((len(angles), 1, 1))
    for gate in gates.transpose(3, 2, 0, 1):
        side = 2 * product.shape[1]
        product = (product[:, :, None, :, None] * gate[:, None, :, None, :]).reshape(-1, side, side)
    return product


def _after_rotations(states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Applies a layer of its own to each state, as one matrix for each half of the qubits."""
    half = angles.shape[-1] // 2
    high, low = layer_matrices(angles[..., :half]), layer_matrices(angles[..., half:])
    split = states.reshape(len(states), 2**half, -1)
    return (high @ split @ low.transpose(0, 2, 1)).reshape(len(states), -1)


def _after_ladder(states: np.ndarray) -> np.ndarray:
    return np.take(states, _ladder_source(states.shape[1].bit_length() - 1), axis=1)


@functools.lru_cache(maxsize=8)
def _ladder_source(size: int) -> np.ndarray:
    """Returns, for each basis state, the one that the ladder sends to it."""
    index = np.arange(2**size)
    for control, target in reversed(ladder(size)):
        index ^= (index >> (size - 1 - control) & 1) << (size - 1 - target)
    return index
