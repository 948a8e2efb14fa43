"""Settings as arrays, with what each readout makes of a state.

A row is one setting: a depth of m Grover iterations, and one of these kinds of readout.

    flag         the paper's ancilla alone, with N = 2m + 1; training shots count as this too
    echo         a test for all zeros after the last A†, with N = 2m
    variational  the paper's trained basis, at an angle β and a phase, with N = 2m + 1
    reference    the flag with the oracle left out, so N = 1

Every readout sees four numbers of the state, which a noise model gives for each setting:

    bad, good   the populations of the two branches, |ψ0⟩|0⟩ and |ψ1⟩|1⟩
    coherence   the real part of the density matrix's entry between them
    mixed       the rest of the population, taken to be maximally mixed

With no noise they are cos²Nθ, sin²Nθ, sin Nθ·cos Nθ and 0. The chance of each outcome is a linear
function of the four.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np
import numpy.typing as npt

from cirq_noisy_ae.inference.counts import Setting

Array = npt.NDArray[np.float64]

FITTED_READOUTS = ("flag", "echo", "variational", "reference")
FLAG, ECHO, VARIATIONAL, REFERENCE = range(4)
KINDS = {name: kind for kind, name in enumerate(FITTED_READOUTS)} | {"training": FLAG}
BAD, GOOD, COHERENCE, MIXED = range(4)


class Rows:
    """A list of settings, with an array for each of their fields.

    Attributes:
        qubits: The size of the register, flag included, if it is known.
        good_fraction: The share of basis states that are good.
        columns: A row of depth, kind, angle and phase for each setting.
        queries: The uses of A or A† in one shot.
        turns: N, by which a circuit multiplies θ. A reference circuit does not amplify.
        measured_as: The kind of readout whose measurement a row shares.
        circuit: A number that rows of one depth and kind share.
        time: When each row ran, from −1/2 at the start of the run to 1/2 at its end.
        has_basis: Whether any row is a variational readout.
        mix: What the maximally mixed state reads, by outcome and row.
        weights: The chance of each outcome for each of the state's four numbers, by outcome,
            number and row. A variational readout's are those of a perfect basis.
    """

    def __init__(
        self,
        columns: npt.ArrayLike,
        qubits: int | None,
        good_fraction: float = 0.5,
        time: Array | float = 0.0,
    ) -> None:
        self.qubits, self.good_fraction, self.time = qubits, good_fraction, time
        self.columns = np.asarray(columns, dtype=float).reshape(-1, 4)
        self.depth, kind, self.angle, self.phase = np.ascontiguousarray(self.columns.T)
        self.kind = kind.astype(int)
        self.queries = 2 * self.depth + (self.kind != ECHO)
        self.turns = np.where(self.kind == REFERENCE, 1, self.queries)
        self.measured_as = np.where(self.kind == REFERENCE, FLAG, self.kind)
        self.circuit = self.depth * len(FITTED_READOUTS) + self.kind
        self.variational = self.kind == VARIATIONAL
        self.has_basis = bool(self.variational.any())

        one = 0.5 ** (qubits or 1)
        mixes = [[1 - good_fraction, good_fraction, 0], [one, 1 - one, 0], [one, one, 1 - 2 * one]]
        self.mix = np.array(mixes).T[:, self.measured_as]
        # The flag and the echo tell the two branches apart, as a variational readout does at β = 0.
        beta = self.angle * self.variational
        cos2, sin2, cross = np.cos(beta) ** 2, np.sin(beta) ** 2, np.sin(2 * beta)
        self.weights = np.zeros((3, 4, len(self)))
        self.weights[:2, :MIXED] = [[cos2, sin2, cross], [sin2, cos2, -cross]]
        self.weights[:, MIXED] = self.mix

    def __len__(self) -> int:
        return len(self.columns)

    @classmethod
    def of(
        cls, settings: Iterable[Setting], qubits: int | None, good_fraction: float = 0.5
    ) -> Self:
        """Returns the rows of `settings`."""
        return cls([row(setting) for setting in settings], qubits, good_fraction)

    def like(self, columns: npt.ArrayLike) -> Self:
        """Returns other settings on the same register."""
        return type(self)(columns, self.qubits, self.good_fraction)


def row(setting: Setting) -> tuple[int, int, float, float]:
    """Returns all that a model needs of a setting: depth, kind, angle and phase."""
    return setting.depth, KINDS[setting.readout], setting.angle, setting.phase


def setting(columns: Array) -> Setting:
    """Returns the setting of one row."""
    depth, kind, angle, phase = columns.tolist()
    return Setting(int(depth), FITTED_READOUTS[int(kind)], angle, phase)


def plain(depths: npt.ArrayLike, kind: int) -> Array:
    """Returns the columns of a readout that has no angle or phase."""
    return np.column_stack(np.broadcast_arrays(depths, kind, 0.0, 0.0))
