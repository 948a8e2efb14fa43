"""What an adaptive run may use: its budget, rounds, depths and readouts.

Every round of `Adaptive`, a batch of circuits, is sent through `Allowed`. A run minimises either
its queries (uses of A or A†) or, if it is `priced`, its cost at the device's price. A plain shot is
one at depth 0, and a shot's length is its queries. A `Tariff` is a linear model of cost: so much a
shot, a query, a setting (a distinct circuit) and a round. Its `overhead` is a typical round's fixed
cost. ε is the half-width that the user asked for.
"""

import math
from collections.abc import Iterable

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.billing import Budget
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.tariff import Tariff

QUEUED_ROUNDS = 8
"""The rounds that a run plans for where each waits in a queue."""

_MOST_ROUNDS = 200
_MOST_TOP_UP = 2.0  # The most that a last round's shots grow by, where its forecast was too high.


class Resumed(Exception):
    """The run's checkpoint file held other rounds than the one sent, and those were counted."""


def units_spent(run: Run, unit: float) -> float:
    """Returns a run's cost in plain shots. A shot of A counts as one at least, even a free one."""
    shots = sum(tally.shots for tally in run.counts if tally.setting.queries)
    return max(run.account.spent / unit, shots)


@attrs.define
class Allowed:
    """The limits of `Adaptive` and those of the device.

    Costs are in units of one shot at depth 0. Unless the run is `priced`, that is one query.

    Attributes:
        run: The run.
        budget: What it may never pass.
        priced: Whether it minimises its cost at the device's price, and not its queries.
        max_depth: The greatest depth. It falls once the device refuses a depth.
        readouts: The names of the readouts that may be used.
        max_rounds: The user's limit on the rounds, if any.
        fees: The device's price. Even a run that is not `priced` avoids needless circuits and jobs.
        unit: The price of one shot at depth 0.
    """

    run: Run
    budget: Budget
    priced: bool
    max_depth: int
    readouts: tuple[str, ...]
    max_rounds: int | None
    fees: Tariff = attrs.field(init=False)
    unit: float = attrs.field(init=False)
    _before: int = attrs.field(init=False, default=0)
    _runnable: int = attrs.field(init=False, default=-1)

    def __attrs_post_init__(self) -> None:
        self._before = self.run.rounds
        tariff = self.run.account.tariff()
        self.priced &= tariff is not None
        self.fees, self.unit = (tariff.in_plain_shots(), tariff.of(1)) if tariff else (Tariff(), 1)

    @property
    def tariff(self) -> Tariff:
        """The costs by which the next round's settings are chosen."""
        if not self.priced:
            return Tariff()
        if self.run.basis is None or not self.run.account.price.two_qubit_gate:
            return self.fees
        flag, turned = (self.job(Setting(0, name), 1, "") for name in ("flag", "variational"))
        gates = self.run.account.two_qubit_gates(turned) - self.run.account.two_qubit_gates(flag)
        return self.fees._replace(basis=self.of_gates(gates))

    def of_gates(self, gates: float) -> float:
        """Returns what so many more two-qubit gates add to the cost of a shot."""
        return self.priced * gates * self.run.account.price.two_qubit_gate / self.unit

    @property
    def calibration_shot(self) -> float:
        """What a shot costs that holds no gate and no query."""
        return self.priced * self.run.account.price.shot / self.unit

    def of_calibration(self, shots: int) -> float:
        """Returns the cost of the two calibration circuits, with so many shots each."""
        circuit = self.priced * self.run.account.price.circuit / self.unit
        return 2 * (shots * self.calibration_shot + circuit) if shots else 0

    @property
    def cap(self) -> float:
        """The most that the run may cost. If only queries are limited, a bound on their cost."""
        if not self.priced:
            return self.budget.queries
        if self.budget.cost < math.inf:
            return self.budget.cost / self.unit
        return self.budget.queries * max(self.fees.query, 1) + _MOST_ROUNDS * self.fees.overhead

    @property
    def spent(self) -> float:
        """What the run has cost so far."""
        return units_spent(self.run, self.unit) if self.priced else self.run.counts.queries

    @property
    def left(self) -> float:
        """What it may still cost: 0 once that would buy less than its round's fixed costs."""
        left, tariff = self.cap - self.spent, self.fees if self.priced else Tariff()
        no_queries = self.priced and self.run.counts.queries > 0.99 * self.budget.queries
        return 0 if no_queries or left < max(1.2 * (tariff.round + tariff.setting), 1) else left

    def left_at(self, length: float) -> float:
        """Returns `left`, or if less, what the queries left cost in shots of this length."""
        tariff, queries = self.tariff, self.budget.queries - self.run.counts.queries
        return min(self.left, tariff.overhead + queries * (tariff.of(length) / length))

    def worth_a_round(self, length: float) -> float:
        """Returns the least budget of a round: one whose shots cost as much as its fixed costs."""
        overhead = self.fees.overhead
        return 2 * overhead if self.priced else self.fees.queries(overhead, length)

    def in_words(self, cost: float) -> str:
        """Returns a cost as the user counts it."""
        return (
            f"a cost of about {cost * self.unit:.2g}"
            if self.priced
            else f"about {cost:.2g} queries"
        )

    @property
    def echo(self) -> bool:
        """Whether the Loschmidt echo, which ends on A† and looks for all zeros, may be used."""
        return "echo" in self.readouts

    @property
    def rounds_left(self) -> int:
        """How many more rounds there may be."""
        return max((self.max_rounds or self._before + _MOST_ROUNDS) - self.run.rounds, 0)

    @property
    def rounds_planned(self) -> int:
        """How many more to plan for. A queued run exceeds its plan only if it falls short of ε."""
        planned = self.rounds_left
        if self.run.queued and self.max_rounds is None:
            planned = max(self._before + QUEUED_ROUNDS - self.run.rounds, 1)
        if self.priced and self.fees.overhead:
            planned = min(planned, max(int(self.left / self.worth_a_round(1)), 1))
        return planned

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

    def send(self, jobs: Iterable[Job], *, use_up: bool = False) -> bool:
        """Sends a round, and returns whether any shot came of it.

        A tariff only forecasts the device's count of jobs and circuits. So the round is cut to what
        the budget pays for by that count, or with `use_up` also grown to it.
        """
        if self.priced:
            most = _MOST_TOP_UP if use_up and self.fees.overhead else 1.0
            jobs = self.run.account.fitted(list(jobs), self.budget, most)
            if not (self.run.counts.queries or any(job.queries for job in jobs)):
                jobs = [Job(Setting(0), 1, purpose="ladder")]  # Every budget pays for this.
        came = self.run.send(jobs)
        if self.run.took_over:
            raise Resumed
        return bool(came.shots)

    def job(self, setting: Setting, shots: int, purpose: str) -> Job:
        """Returns the job of any setting, with the run's basis if the readout takes one."""
        if self.run.basis is None:
            return Job(setting, shots, purpose=purpose)
        return self.run.basis.job(setting, shots, purpose)
