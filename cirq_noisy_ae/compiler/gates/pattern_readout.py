"""Reading whether a state is good from the qubits that decide it, with no flag in between.

If the end of A only flips a fresh flag where some qubits show a pattern, those qubits can be
measured, and the flag's bit worked out afterwards. That saves the gates that write the flag. It
costs more readout error, since several bits are read. A bit of a state is called sensitive if
misreading it alone turns a good outcome into a bad one, or a bad one into a good one.
"""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

# With a CZ error of 0.3 readout errors, as is typical, and half of those errors flipping the flag.
_MISREADS_A_CZ = 0.15
# At 5% each, so many bits are misread in a third of the shots. A fit allows for little more.
_MOST_SENSITIVE_BITS = 8


@attrs.frozen(eq=False)
class PatternReadout:
    """The measurement of a pattern's qubits. A state is a big-endian integer over them.

    Attributes:
        places: Those qubits, by their places among the qubits of an iteration.
        good: Whether each state is good.
        influences: For each qubit, the share of all states in which its bit is sensitive.
        sensitive_bits: The fewest and the most sensitive bits of a good state, and of a bad one.
        calibration_states: By readout, the state that it prepares: the good one and the bad one
            that are most easily misread.
    """

    places: tuple[int, ...]
    good: np.ndarray
    influences: np.ndarray
    sensitive_bits: tuple[tuple[int, int], ...]
    calibration_states: dict[str, int]

    @classmethod
    def if_better(cls, places: Sequence[int], good: np.ndarray, gates: int) -> Self | None:
        """Returns the readout, unless a flag that takes so many CZ `gates` is misread less often.

        Both are judged on the maximally mixed state, which deep circuits come near to. There the
        pattern is misread Σ influences times as often as one qubit is. The day's calibration has
        no say, so that a resumed run makes the same choice.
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
