"""What one estimate has cost at the device's price, and what its budget still pays for.

Each `Run` has an `Account`. A round, or batch, is the circuits that a method sends together. A
`Job` is some shots of one circuit, but the job that a price charges for is one submission to the
vendor's service. The runs of a sum's terms may share such a submission.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import attrs

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices import billing
from cirq_noisy_ae.devices.billing import Budget
from cirq_noisy_ae.devices.driver import Batch, Driver
from cirq_noisy_ae.devices.price import Price, Usage
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Setting, Tally
from cirq_noisy_ae.inference.tariff import Tariff
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.storage.ledger import Traffic


@attrs.define
class Account:
    """The account of one run on a device, which may have no price.

    Attributes:
        driver: What sends batches to the device, and knows its price.
        problem: The problem that the run estimates.
        batch: Returns the run's next batch, were it of these jobs.
        usage: What the device has counted for the run. A shared job counts for the first run in it.
        share: The same with an even share of such jobs, which is what the run's own budget pays.
        sharing: How many runs share each job from now on.
    """

    driver: Driver
    problem: Problem
    batch: Callable[[list[Job]], Batch]
    usage: Usage = Usage()
    share: Usage = Usage()
    sharing: int = 1

    @property
    def price(self) -> Price:
        """The device's price, with every charge 0 if it has none."""
        return self.driver.price or Price()

    @property
    def cost(self) -> float | None:
        """What the run has cost, or None if the device has no price."""
        return None if self.driver.price is None else self.usage.cost(self.price)

    @property
    def spent(self) -> float:
        """What counts against the run's budget, with shared jobs split evenly."""
        return self.share.cost(self.price)

    def tariff(self) -> Tariff | None:
        """Returns the cost of a shot, a query, a setting and a round, or None if all are free."""
        found = billing.tariff(self.driver, self.problem)
        return found and found._replace(round=found.round / self.sharing)

    def charge(
        self, tallies: Sequence[Tally], traffic: Traffic, job: Callable[[Setting], Job]
    ) -> None:
        """Adds a finished batch to the account.

        Args:
            tallies: Its counts, by setting.
            traffic: How many submissions and circuits it took.
            job: Returns the circuit of a setting, which is a depth and a readout.
        """
        if self.driver.price is None:
            return
        shots: Counter[Setting] = Counter()
        for tally in tallies:
            shots[tally.setting] += tally.shots
        jobs = [attrs.evolve(job(setting), shots=each) for setting, each in shots.items()]
        used = billing.usage(self.driver, self.problem, jobs, traffic)
        self.usage, self.share = self.usage.plus(used), self.share.plus(self._shared(used))

    def two_qubit_gates(self, job: Job) -> int:
        """Returns the gates that one shot of `job` is charged for."""
        one = [attrs.evolve(job, shots=1)]
        return int(billing.usage(self.driver, self.problem, one, Traffic()).two_qubit_gates)

    def fitted(self, jobs: Sequence[Job], budget: Budget, most: float = 1.0) -> list[Job]:
        """Returns `jobs` with `most` times their shots, or as many as keep the run in `budget`."""

        def load(factor: float) -> float:
            more = self._quote(billing.scaled(jobs, factor))
            return billing.load(self.price, self.share, more, budget)

        return billing.scaled(jobs, billing.largest_factor(load, most))

    def check_affordable(self, cost: float) -> None:
        """Raises `InputError` unless a budget of `cost` has a meaning, and pays for a round."""
        check_affordable(self.driver, self.problem, cost, self.sharing)

    def _quote(self, jobs: Sequence[Job]) -> Usage:
        if not (jobs := billing.prepared(self.driver, self.problem, jobs, loose=True)):
            return Usage()
        return self._shared(billing.quote(self.driver, [self.batch(jobs)]))

    def _shared(self, used: Usage) -> Usage:
        return used if self.sharing == 1 else used._replace(jobs=1 / self.sharing)


def check_affordable(driver: Driver, problem: Problem, cost: float, sharing: int = 1) -> None:
    """Raises `InputError` unless a budget of `cost` has a meaning, and pays for one round."""
    if driver.price is None:
        raise InputError(
            f"cost = {cost:g} needs a device with a price, such as "
            "Device(price=Price(shot=3.5e-4, job=2)). Or give the budget as queries."
        )
    if billing.tariff(driver, problem) is None:
        raise InputError(
            f"Every part of the price is 0, so cost = {cost:g} would never end "
            "the run. Give the budget as queries."
        )
    if cost < (least := least_cost(driver, problem, sharing)):
        raise InputError(
            f"cost = {cost:g} cannot pay for one round: a single shot in one circuit of one job "
            f"costs {least:.6g}. Raise cost."
        )


def least_cost(driver: Driver, problem: Problem, sharing: int = 1) -> float:
    """Returns the cost of the smallest round, in a job that so many runs share."""
    used = billing.usage(driver, problem, [Job(Setting(0), 1)], Traffic(1, 1))
    return used._replace(jobs=1 / sharing).cost(driver.price or Price())
