"""Reading whether a state is good from the qubits that decide it, with no flag in between.

Suppose that the end of A only flips the flag from 0, where some qubits hold one of a set of good
bitstrings, called a pattern. Those qubits can then be measured, and the flag's bit worked out
afterwards. That saves the gates that write the flag. It costs more readout error, since several
bits are read. A bit of a state is called sensitive if misreading it alone turns a good outcome into
a bad one, or a bad one into a good one.
"""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

# What one CZ adds to the flag's error, in units of one qubit's readout error. A CZ's error is
# typically 0.3 of a readout error, and half of its errors flip the flag: 0.3 × 0.5.
_MISREADS_A_CZ = 0.15
# At 5% a bit, one of 8 bits is misread in a third of the shots. That is near the greatest
# readout error that the noise model can fit, 45%.
_MOST_SENSITIVE_BITS = 8


@attrs.frozen(eq=False)
class PatternReadout:
    """The measurement of a pattern's qubits. A state is a big-endian integer over them.

    Attributes:
        places: Those qubits, as indices among the qubits that a Grover iteration acts on.
        good: Whether each state is good.
        influences: For each qubit, the share of all states in which its bit is sensitive.
        sensitive_bits: The fewest and the most sensitive bits of a good state, and of a bad one.
        calibration_states: The states that calibrate the readout. `prepare1` is the good state
            that is most easily misread, and `prepare0` the bad one.
    """

    places: tuple[int, ...]
    good: np.ndarray
    influences: np.ndarray
    sensitive_bits: tuple[tuple[int, int], ...]
    calibration_states: dict[str, int]

    @classmethod
    def if_better(cls, places: Sequence[int], good: np.ndarray, gates: int) -> Self | None:
        """Returns the readout, or None if a flag written by `gates` CZ is misread less often.

        Both are judged on the maximally mixed state, which deep circuits come near to. There the
        outcome is wrong Σ influences times as often as one qubit is misread. The processor's own
        error rates are not used: they change, and a run that is stopped and resumed must not.
        """
        states, influences = np.arange(len(good)), []
        sensitive, ones = np.zeros((2, len(good)), dtype=np.int16)
        for bit in 1 << np.arange(len(places))[::-1]:
            changes = good != good[states ^ bit]
            influences.append(changes.mean())
            sensitive += changes
            ones += changes & (states & bit > 0)
        if sum(influences) > 1 + _MISREADS_A_CZ * gates or sensitive.max() > _MOST_SENSITIVE_BITS:
            return None
        # A 1 is misread more often than a 0, since it decays, so ones break the ties.
        risk = sensitive * (len(places) + 1) + ones
        kinds = {"prepare1": good, "prepare0": ~good}
        return cls(
            tuple(places),
            good,
            np.array(influences),
            tuple((int(sensitive[own].min()), int(sensitive[own].max())) for own in kinds.values()),
            {name: int(np.where(own, risk, -1).argmax()) for name, own in kinds.items()},
        )

    def calibration_bits(self, readout: str) -> list[int]:
        """Returns the bit that `prepare0` or `prepare1` puts on each of the qubits."""
        return list(map(int, f"{self.calibration_states[readout]:0{len(self.places)}b}"))

    def as_flag(self, bitstrings: Any) -> Any:
        """Returns a bitstring, or an array of them, with the flag in place of the lowest bits."""
        higher, state = divmod(bitstrings, len(self.good))
        return 2 * higher + self.good[state]
