"""What a vendor's service offers. A new vendor is one subclass."""

import abc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.errors import DeviceError, InputError
from cirq_noisy_ae.results.storage.ledger import Ledger, Piece


class Program(NamedTuple):
    """A circuit, and the points to run it at.

    Attributes:
        circuit: It is in the service's own form.
        points: The values of its symbols at each point.
        pieces: The shots of each point, and what they belong to.
        ledger: The account of their batch.
    """

    circuit: Any
    points: Any
    pieces: Sequence[Piece]
    ledger: Ledger


class Sweep(NamedTuple):
    """Some points of a program, by number, with the same shots at each."""

    program: Program
    rows: list[int]
    shots: int

    @property
    def pieces(self) -> list[Piece]:
        """What the shots at each point belong to."""
        return [self.program.pieces[row]._replace(shots=self.shots) for row in self.rows]


Request = list[Sweep]
"""What goes out as one job."""


class Service(abc.ABC):
    """Runs requests, and enters each result in its batch's ledger as soon as it is back.

    Attributes:
        name: The vendor and the processor, by which a journal knows them. Empty if not known.
        limits: What one job may hold.
        most_operations: The most operations in one circuit, if the service has such a limit.
        circuits_a_round: Where sweeps are not free, how many circuits a round's twirls aim at.
        lost_shots: The shots of this estimate's failed calls that may have been run in part.
    """

    name = ""
    limits = Limits()
    most_operations: int | None = None
    circuits_a_round = 16
    lost_shots = 0

    def restrict(self, limits: Limits | None) -> None:
        """Adds the user's limits to the service's own."""
        if limits is None:
            return
        if not isinstance(limits, Limits):
            raise InputError(f"limits must be a Limits, such as Limits(shots=500), not {limits!r}.")
        own = self.limits
        self.limits = Limits(
            shots=min(own.shots, limits.shots) if self.name else limits.shots,
            circuits=min(filter(None, (own.circuits, limits.circuits)), default=None),
            free_sweeps=own.free_sweeps and limits.free_sweeps,
            equal_shots=own.equal_shots or limits.equal_shots,
        )

    @abc.abstractmethod
    def send(self, requests: Sequence[Request], ledgers: Sequence[Ledger], seed: int) -> None:
        """Runs the requests. `seed` is for a service that is a simulator."""

    def collect(self, ledgers: Sequence[Ledger]) -> None:  # noqa: B027
        """Waits for the jobs that the ledgers have tickets for."""

    def check(self, circuits: Iterable[Any]) -> None:  # noqa: B027
        """Raises `InputError` if the service would refuse a circuit."""

    def operations(self, circuit: Any) -> int:
        """Returns a circuit's length, as `most_operations` counts it."""
        return len(list(circuit.all_operations()))

    def check_length(self, operations: int) -> None:
        """Raises `InputError` if a circuit of that many operations is too long for the service."""
        if self.most_operations is not None and operations > self.most_operations:
            raise InputError(
                f"A circuit has {operations:,} operations or more, and {self.name} takes at most "
                f"{self.most_operations:,}. Use smaller depths, or Adaptive, which keeps within "
                "that limit."
            )

    def own_journal(self) -> Path | None:
        """Returns where to keep a journal, if the service cannot do without one."""
        return None

    def check_journal(self, journal: Path) -> None:  # noqa: B027
        """Raises `InputError` if a run with that journal would pass over what was paid for."""

    def warnings(self, deepest: Callable[[], cirq.Circuit]) -> list[str]:
        """Returns what a result should say, given the way to build its deepest circuit."""
        return []


def sized(results: Any, size: int, what: str) -> Sequence[Any]:
    """Raises `DeviceError` unless there are `size` results."""
    if not isinstance(results, Sequence):
        raise DeviceError(f"The sampler returned {type(results).__name__}, not a list of results.")
    if len(results) != size:
        raise DeviceError(
            f"The sampler returned {len(results)} results for {size} {what}, "
            "so they cannot be matched to what was sent."
        )
    return results


def counted(bits: Any, width: int | None = None) -> Histogram:
    """Returns the counts of an array with a row of bits for each shot."""
    bits = np.asarray(bits)
    if bits.size == 0 and bits.shape[:1] == (0,):
        return {}
    width = bits.shape[-1] if width is None and bits.ndim else width or 0
    if bits.ndim != 2 or bits.shape[1] != width:
        raise DeviceError(f"A result has the shape {bits.shape}, not (shots, {width}).")
    if not ((bits == 0) | (bits == 1)).all():
        raise DeviceError("A result holds outcomes other than 0 and 1.")
    values = np.zeros(len(bits), dtype=np.int64 if width < 63 else object)
    for column in bits.T:
        values = 2 * values + column.astype(np.int64).astype(values.dtype, copy=False)
    bitstrings, counts = np.unique(values, return_counts=True)
    return dict(zip(bitstrings.tolist(), counts.tolist(), strict=True))
