"""What an adaptive run may use: queries, rounds, depths and readouts."""

from collections.abc import Iterable

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.tariff import Tariff

QUEUED_ROUNDS = 8
"""The rounds that a run plans for where each waits in a queue."""

_MOST_ROUNDS = 200


class Resumed(Exception):
    """In place of the round that was sent, the run has gained other counts to go on from."""


@attrs.define
class Allowed:
    """The limits of `Adaptive`, whose attributes these are, and those of the device.

    `cap` is its `queries`, and `max_depth` falls once the device refuses a depth.
    """

    run: Run
    cap: float
    max_depth: int
    readouts: tuple[str, ...]
    max_rounds: int | None
    tariff: Tariff = Tariff()
    _before: int = attrs.field(init=False, default=0)
    _runnable: int = attrs.field(init=False, default=-1)

    def __attrs_post_init__(self) -> None:
        self._before = self.run.rounds

    @property
    def spent(self) -> float:
        """What the run has cost so far."""
        return self.run.counts.queries

    @property
    def left(self) -> float:
        """What it may still cost."""
        return self.cap - self.spent

    @property
    def echo(self) -> bool:
        """Whether the echo may be used."""
        return "echo" in self.readouts

    @property
    def rounds_left(self) -> int:
        """How many more rounds there may be."""
        return max((self.max_rounds or self._before + _MOST_ROUNDS) - self.run.rounds, 0)

    @property
    def rounds_planned(self) -> int:
        """How many more there should be. A queue gets more only if the last falls short of ε."""
        if self.run.queued and self.max_rounds is None:
            return max(self._before + QUEUED_ROUNDS - self.run.rounds, 1)
        return self.rounds_left

    def runnable(self, depth: int) -> int:
        """Returns `depth`, or the device's own limit, which then becomes `max_depth`."""
        while depth > self._runnable:
            try:
                # Two iterations more leave room for the longest readout.
                self.run.check([Job(Setting(min(depth + 2 * (depth > 0), checks.MAX_DEPTH)), 1)])
                self._runnable = depth
            except InputError:
                if not depth:
                    raise
                depth = self.max_depth = int(0.8 * depth)
        return depth

    def send(self, jobs: Iterable[Job]) -> bool:
        """Sends a round, and returns whether any shot came of it."""
        came = self.run.send(jobs)
        if self.run.took_over:
            raise Resumed
        return bool(came.shots)

    def job(self, setting: Setting, shots: int, purpose: str) -> Job:
        """Returns the job of any setting, with the run's basis if the readout takes one."""
        if self.run.basis is None:
            return Job(setting, shots, purpose=purpose)
        return self.run.basis.job(setting, shots, purpose)
