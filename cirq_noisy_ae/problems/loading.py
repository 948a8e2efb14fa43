"""Exact circuits that load a table of numbers into amplitudes.

The rotations are those of Möttönen et al., arXiv:quant-ph/0407010. The first qubit is the most
significant bit of an index, as everywhere in Cirq.
"""

from collections.abc import Callable, Sequence

import cirq
import numpy as np


def multiplexed_ry(
    angles: np.ndarray, controls: Sequence[cirq.Qid], target: cirq.Qid
) -> list[cirq.Operation]:
    """Returns Ry and CX gates that turn `target` by `angles[x]` when `controls` hold x."""
    return _multiplexed(cirq.ry, angles, controls, target)


def _multiplexed(
    rotation: Callable[[float], cirq.Gate],
    angles: np.ndarray,
    controls: Sequence[cirq.Qid],
    target: cirq.Qid,
) -> list[cirq.Operation]:
    """Returns a uniformly controlled `rotation`, about the Y or the Z axis.

    Between two CX gates, a rotation's sign is the parity of some controls. So the rotations are the
    Walsh-Hadamard transform of the angles, and in Gray-code order one CX leads to the next.
    """
    spectrum = np.array(angles, dtype=float).reshape((2,) * len(controls))
    for axis in range(len(controls)):
        low, high = np.split(spectrum, 2, axis)
        spectrum = np.concatenate([low + high, low - high], axis) / 2
    turns = spectrum.ravel()
    # What is left of a zero after rounding would cost gates and change nothing.
    negligible = 4 * np.finfo(float).eps * np.abs(turns).max()
    ops: list[cirq.Operation] = []
    flips = [cirq.CX(control, target) for control in reversed(controls)]
    parity = 0
    for step in range(len(turns)):
        wanted = step ^ step >> 1
        if abs(turns[wanted]) > negligible:
            ops += [flip for bit, flip in enumerate(flips) if (parity ^ wanted) >> bit & 1]
            ops.append(rotation(float(turns[wanted])).on(target))
            parity = wanted
    return ops + [flip for bit, flip in enumerate(flips) if parity >> bit & 1]


def load_distribution(
    probabilities: np.ndarray, qubits: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """Returns gates that take |0…0⟩ to Σ √probabilities[x] |x⟩, one qubit after another."""
    ops: list[cirq.Operation] = []
    for index, qubit in enumerate(qubits):
        halves = np.sqrt(probabilities.reshape(2**index, 2, -1).sum(axis=2))
        ops += multiplexed_ry(2 * np.arctan2(halves[:, 1], halves[:, 0]), qubits[:index], qubit)
    return ops


def load_state(amplitudes: np.ndarray, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Returns gates that take |0…0⟩ to Σ amplitudes[x] |x⟩, up to a global phase."""
    if not qubits:
        return []
    # The last qubit's Ry can make either sign, so a real state needs no Rz.
    amplitudes = amplitudes * np.exp(-1j * np.angle(amplitudes[np.abs(amplitudes).argmax()]))
    signs = np.where(amplitudes.real < 0, -1, 1)
    phases = np.where(np.abs(amplitudes.imag) > 1e-15, np.angle(signs * amplitudes), 0)
    pairs = (signs * np.abs(amplitudes)).reshape(-1, 2)
    ops = load_distribution((pairs**2).sum(axis=1), qubits[:-1])
    ops += multiplexed_ry(2 * np.arctan2(pairs[:, 1], pairs[:, 0]), qubits[:-1], qubits[-1])
    for index, qubit in enumerate(qubits):
        halves = phases.reshape(2**index, 2, -1).mean(axis=2)
        ops += _multiplexed(cirq.rz, halves[:, 1] - halves[:, 0], qubits[:index], qubit)
    return ops
