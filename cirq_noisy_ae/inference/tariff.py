"""The linear cost model by which a design shares out its budget.

A query is one use of A or A†. A setting, or row, is one circuit: a number of Grover iterations and
a readout. A round is a batch of settings that are sent together.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from cirq_noisy_ae.inference.rows import Array, Rows

_SETTINGS_A_ROUND = 6

Length = TypeVar("Length", float, Array)


class Tariff(NamedTuple):
    """Costs in any one unit. The default counts queries.

    Attributes:
        shot: The part of a shot's cost that is the same at any depth.
        query: The part for each use of A or A† in it.
        basis: What the paper's basis change B′ adds to a shot of the variational readout.
        setting: What it costs to run a setting at all, however few its shots.
        round: The same for a round.
    """

    shot: float = 0.0
    query: float = 1.0
    basis: float = 0.0
    setting: float = 0.0
    round: float = 0.0

    @property
    def overhead(self) -> float:
        """What a typical round costs before its first shot."""
        return self.round + _SETTINGS_A_ROUND * self.setting

    def in_plain_shots(self) -> "Tariff":
        """Returns the same costs in units of one shot at depth 0."""
        return Tariff(*(part / self.of(1) for part in self))

    def of(self, length: Length) -> Length:
        """Returns the cost of a shot of `length` queries."""
        return self.shot + self.query * length

    def of_rows(self, rows: Rows) -> Array:
        """Returns the cost of one shot of each row."""
        return np.asarray(self.of(rows.queries) + self.basis * rows.variational)

    def queries(self, budget: float, length: float) -> float:
        """Returns the queries that `budget` buys in shots of this `length`."""
        return budget * (length / self.of(length))
