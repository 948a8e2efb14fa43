"""The hardware model's prior on the error of reading good or bad, from calibration shots.

Calibration prepares one good (marked) state and one bad state, and counts how often each is
misread. Where one flag qubit is measured, that is the error of every state.

A problem may instead mark good states by a pattern of bits on several qubits. A state is then
misread in proportion to its sensitive bits: those whose misreading alone changes the outcome.
Calibration takes the states with the most, and the states that A prepares may have fewer.
"""

from typing import NamedTuple, Self

import numpy as np

from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.rows import Array


def sensitive_bits(counts: Counts) -> tuple[tuple[int, ...], ...]:
    """Returns the fewest and the most of a good state, and of a bad one. A flag has just one."""
    return counts.sensitive_bits or ((1, 1), (1, 1))


class Misreads(NamedTuple):
    """A normal prior on two chances: that a good state reads bad, and that a bad one reads good.

    Attributes:
        mean: The middle of each one's range, from the fewest sensitive bits to the most.
        variance: The calibration's shot noise, plus the square of half of that range.
        of_a_bit: The chance to misread one bit, at one standard deviation above what was seen.
    """

    mean: Array
    variance: Array
    of_a_bit: float

    @classmethod
    def of(cls, counts: Counts) -> Self | None:
        """Returns the prior, or None if `counts` hold no calibration."""
        if not (calibration := evidence.calibration(counts)):
            return None
        wrong, shots = np.transpose(calibration)
        # Two pseudocounts allow for a Poisson count's long upper tail.
        seen, error = wrong / shots, np.sqrt(wrong + 2) / shots
        fewest, most = np.transpose(sensitive_bits(counts))
        half_range = seen * (1 - fewest / most) / 2
        of_a_bit = float(np.mean((seen + error) / most))
        return cls(seen - half_range, error**2 + half_range**2, of_a_bit)
