"""The paper's local cost, measured on shots: the share of the register's qubits that read 1.

A training readout applies C0 to the register where the flag qubit is 0, and C1 where it is 1. It
then measures every qubit. Those two cases are the branches, and a branch's overlap is its amplitude
on |0…0⟩. Gradient descent and a user's optimiser both measure the cost through `LocalCost`.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from cirq_noisy_ae.circuits.ansatz import Ansatz, chosen
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import ansatz_fit
from cirq_noisy_ae.inference.counts import Counts, Setting
from cirq_noisy_ae.inference.model import Array

Schedule = Sequence[tuple[int, int]]
"""Pairs of a depth and its shots."""

# Starting angles have this spread, in radians, since all zeros can be a stationary point.
_START_SPREAD = 0.3


@attrs.frozen(eq=False)
class Reading:
    """The shots of one set of angles. Each array is by branch, which is the flag's reading.

    Attributes:
        shots: How many there were.
        ones: How many of the register's qubits read 1, over all of them.
        misses: In how many the register did not read |0…0⟩.
    """

    shots: Array
    ones: Array
    misses: Array

    @classmethod
    def of(cls, batch: Counts) -> "dict[tuple[float, ...], Reading]":
        """Returns a batch's readings by their angles, each pooled over the depths."""
        sums: dict[tuple[float, ...], list[list[int]]] = {}
        for tally in batch:
            shots, ones, misses = sums.setdefault(
                tally.setting.parameters, [[0, 0], [0, 0], [0, 0]]
            )
            for bitstring, count in tally.bitstrings:
                branch, register = bitstring & 1, bitstring >> 1
                shots[branch] += count
                ones[branch] += count * register.bit_count()
                misses[branch] += count * (register > 0)
        return {angles: cls(*np.array(rows, dtype=float)) for angles, rows in sums.items()}

    def cost(self, size: int) -> float:
        """Returns the local cost on a register of `size` qubits."""
        return float(self.ones.sum() / (size * self.shots.sum()))


NO_READING = Reading(*np.zeros((3, 2)))


def spent(run: Run) -> tuple[int, int]:
    """Returns the queries and the shots that `run` has spent on training."""
    tallies = [tally for tally in run.counts if tally.purpose == "training"]
    return sum(tally.queries for tally in tallies), sum(tally.shots for tally in tallies)


class LocalCost:
    """An ansatz on a device: its angles so far, and the cost of any others.

    Attributes:
        circuit: The ansatz, with symbols.
        names: Its symbols, in the order of the angles.
        angles: The symbols' values, by branch and symbol.
        history: Pairs of the queries spent so far and the cost that was then measured.
    """

    def __init__(self, run: Run, ansatz: ansatz_fit.AnsatzLike) -> None:
        self._run, self._grows = run, isinstance(ansatz, Ansatz) and ansatz.layers is None
        self._use(ansatz)
        self.angles = run.rng.normal(0, _START_SPREAD, (2, len(self.names)))
        self.history: list[tuple[int, float]] = []
        self._queries = self._tallies = 0

    def _use(self, ansatz: ansatz_fit.AnsatzLike) -> None:
        self._ansatz, self.circuit = ansatz, ansatz_fit.template(ansatz, self._run.register)
        self.names = ansatz_fit.symbols(ansatz, self._run.register)
        self._change = chosen(self.circuit, self._run.flag)

    def deeper(self) -> Ansatz | None:
        """Returns the ansatz with one more layer, or None if it is fixed or deep enough."""
        if not (self._grows and isinstance(self._ansatz, Ansatz)):
            return None
        deeper = Ansatz((self._ansatz.layers or 1) + 1, self._ansatz.rz)
        return deeper if ansatz_fit.is_useful(deeper, len(self._run.register)) else None

    def grow(self) -> bool:
        """Adds a layer that leaves the overlaps as they are, and returns whether it could.

        The chain of CX gates and every Rz keep |0…0⟩, so only the new Ry must start at 0.
        """
        if (deeper := self.deeper()) is None:
            return False
        self._use(deeper)
        about_z = [name.startswith("z") for name in self.names[self.angles.shape[1] :]]
        added = self._run.rng.uniform(-np.pi, np.pi, (2, len(about_z))) * about_z
        self.angles = np.hstack([self.angles, added])
        return True

    def read(self, trials: Sequence[tuple[Array, Schedule]]) -> list[Reading]:
        """Runs sets of angles in one batch, and adds the cost of the first to the history."""
        keys = [tuple(angles.ravel().tolist()) for angles, _ in trials]
        batch = self._run.send([job for trial in trials for job in self.jobs(*trial)])
        # A resumed run may be handed a batch of other angles, which says nothing of these.
        found = Reading.of(batch)
        readings = [found.get(key, NO_READING) for key in keys]
        new, self._tallies = self._run.counts.tallies[self._tallies :], len(self._run.counts)
        self._queries += sum(tally.queries for tally in new if tally.purpose == "training")
        if readings[0].shots.any():
            self.history.append((self._queries, readings[0].cost(len(self._run.register))))
        return readings

    def jobs(self, angles: Array, schedule: Schedule) -> list[Job]:
        """Returns the training readouts of `angles`."""
        values, parameters = self._change.values(*self._by_name(angles)), angles.ravel().tolist()
        return [
            Job(
                Setting(depth, "training", parameters=parameters),
                shots,
                self._change.circuit,
                values,
                "training",
            )
            for depth, shots in schedule
        ]

    def trained(self) -> ansatz_fit.Trained:
        """Returns the ansatz at its present angles."""
        return ansatz_fit.Trained(self.circuit, self._by_name(self.angles), history=self.history)

    def _by_name(self, angles: Array) -> list[dict[str, float]]:
        return [dict(zip(self.names, row, strict=True)) for row in angles.tolist()]
