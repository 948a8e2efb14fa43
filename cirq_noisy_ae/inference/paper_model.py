"""The paper's noise: after each iteration the whole register is left alone, or maximally mixed.

The survival is the paper's p, the chance of the former. A shot of m Grover iterations then keeps
its noiseless state with the chance v = pᵐ.

A row is one setting, whose circuit turns the state to the angle Nθ, with N = `rows.turns`. Its
state is given as four numbers: the populations of the bad and the good branch, their coherence, and
the weight of the maximally mixed state.
"""

import math
from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.model import OVERLAP0, SURVIVAL, THETA, Model
from cirq_noisy_ae.inference.rows import Array, Rows


class PaperModel(Model):
    """θ and the survival, in closed form."""

    name = "depolarizing"

    def __init__(self, counts: Counts) -> None:
        super().__init__(counts)
        for index, (kept, lost) in enumerate(counts.overlap_shots, OVERLAP0):
            if kept:
                # A pretrained basis turned this branch to |0…0⟩ in `kept` shots, and failed in
                # `lost`. That gives a normal prior on its overlap, the square root of that share.
                # Three pseudocounts allow for the long upper tail of a small Poisson count.
                self.mean[index] = math.sqrt(kept / (kept + lost))
                self.precision[index, index] = 4 * (kept + lost) ** 2 / (lost + 3)

    def states(self, rows: Rows, x: Array, wanted: Sequence[int]) -> tuple[Array, Array]:
        state, by_theta, by_survival = depolarized(rows, x, rows.depth)
        slopes = np.zeros((len(x), len(wanted), *state.shape[1:]))
        for place, index in enumerate(wanted):
            if index in (THETA, SURVIVAL):
                slopes[:, place] = by_theta if index == THETA else by_survival
        return state, slopes


class NoiselessModel(PaperModel):
    """θ alone: the baseline that a noise-blind library fits."""

    name = "noiseless"
    decays = False


def depolarized(rows: Rows, x: Array, channels: Array) -> Array:
    """Returns the state after `channels` noisy iterations, and its slopes in θ and the survival."""
    survival, angle = x[:, SURVIVAL, None], x[:, THETA, None] * rows.turns
    cos, sin, v = np.cos(angle), np.sin(angle), survival**channels
    bad, good, coherence = cos * cos, sin * sin, sin * cos
    speed, fading = v * rows.turns, channels * np.maximum(survival, 1e-30) ** (channels - 1)
    rising = 2 * speed * coherence
    return np.array(
        [
            [v * bad, v * good, v * coherence, 1 - v],
            [-rising, rising, speed * (bad - good), 0 * v],
            [fading * bad, fading * good, fading * coherence, -fading],
        ]
    ).swapaxes(1, 2)
