"""The runs of a quantity's parts, under one budget, one checkpoint file and one seed.

A quantity is a value that takes several amplitude estimates, its parts: the terms of a sum, or the
thresholds of a quantile. `splitting` and `bisection` decide what each part gets, and `PartRuns`
runs it. A stage is one call of `collect`, in which a part may send several rounds of circuits.

The journal is the checkpoint file. A tariff is the device's price for a shot, a query (a use of A
or A†), a circuit and a round. A plain shot is one at depth 0. A basis is the paper's C0 and C1.
"""

import contextlib
import copy
import functools
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import attrs

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices import billing
from cirq_noisy_ae.devices.billing import Budget
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.devices.driver import Batch
from cirq_noisy_ae.devices.price import Price, Usage
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.account import least_cost
from cirq_noisy_ae.estimators.adaptive.allowed import units_spent
from cirq_noisy_ae.estimators.adaptive.method import Adaptive, budget_of
from cirq_noisy_ae.estimators.iterative import Iterative
from cirq_noisy_ae.estimators.methods import Method, result_of
from cirq_noisy_ae.estimators.parts.lockstep import Lockstep
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.tariff import Tariff
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.quantities.quantity import Quantity, Terms
from cirq_noisy_ae.results.combined.combined_result import CombinedResult, combine
from cirq_noisy_ae.results.combined.rules import Joined
from cirq_noisy_ae.results.combined.tail_rule import TailRule
from cirq_noisy_ae.results.result import Result
from cirq_noisy_ae.results.storage.journal import Journal

BRIEF_ROUNDS = 3
"""The rounds of an early stage, where each waits in a queue."""

_SLIGHT_OVERHEAD = 30  # A round whose fixed costs are fewer plain shots is not worth saving.
_ROUNDING = 1e-9  # The share of a cost that sums and quotients of floats may add or lose.


@attrs.define
class PartRuns:
    """Opens each part's run when it is first asked for, and keeps its latest result.

    Budgets are whole numbers of units. A unit is a query. Where the method minimises its cost at
    the device's price, it is the cost of one shot at depth 0.

    Attributes:
        results: The parts that have spent a query, in the order of their first.
        warnings: Sentences for the whole.
    """

    quantity: Quantity
    device: Device
    method: Method
    seeds: Mapping[str, int]
    confidence: float
    model: str
    journal: Journal | None
    described: str
    results: dict[str, Result] = attrs.field(init=False, factory=dict)
    warnings: list[str] = attrs.field(init=False, factory=list)
    _runs: dict[str, Run] = attrs.field(init=False, factory=dict)
    _lockstep: Lockstep = attrs.field(init=False)
    _budget: Budget = attrs.field(init=False, default=Budget())
    _tariff: Tariff | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        self._lockstep = Lockstep(self.device.driver, self._within_budget)
        if isinstance(method := self.method, Adaptive):
            self._budget = budget_of(method)
            if self.device.price and (method.cost or method.epsilon):
                self._tariff = billing.tariff(self.device.driver, any_part(self.quantity))
        if getattr(self.method, "basis", None) is not None:
            raise InputError(
                f"A basis suits one problem, and each part of a {self.quantity.rule.kind} is "
                "another. Leave basis out, and each part trains its own."
            )

    @property
    def epsilon(self) -> float | None:
        """The half-width that the whole is to reach, if the method has one to share out."""
        return self.method.epsilon if isinstance(self.method, Adaptive | Iterative) else None

    @property
    def cap(self) -> int | None:
        """The most units for all parts, or None if the method spends what it will on each."""
        if not isinstance(self.method, Adaptive):
            return None
        if self._tariff and self._budget.cost < math.inf:
            return max(int(min(self._budget.cost / self._unit + _ROUNDING, checks.MAX_SHOTS)), 1)
        # `_within_budget` holds a priced run to its queries, so this need only leave room for them.
        room = 1000 * self.overhead(1) if self._tariff else 0
        return int(self._budget.queries * (max(self._fees.query, 1) if self._tariff else 1) + room)

    @property
    def staged(self) -> bool:
        """Whether a part can be given more later. A limit on the rounds is left to one call."""
        return isinstance(self.method, Adaptive) and self.method.max_rounds is None

    @property
    def queued(self) -> bool:
        """Whether rounds should be few: each may wait in a queue, or has a cost of its own."""
        return self.device.driver.backend.queued or self.overhead(1) > _SLIGHT_OVERHEAD

    @property
    def depth_is_cheap(self) -> bool:
        """Whether the fixed price of a shot is above that of one query."""
        return self._fees.shot > self._fees.query

    @property
    def total(self) -> int:
        """All that the parts have spent."""
        # The parts' shares count a shared round as one job, but the device may have billed several.
        billed = math.fsum(run.account.cost or 0 for run in self._runs.values()) / self._unit
        return max(sum(map(self.spent, self._runs)), _whole(billed) if self._tariff else 0)

    def spent(self, name: str) -> int:
        """Returns what one part has spent, with an even share of the jobs that it has shared."""
        if (run := self._runs.get(name)) is None:
            return 0
        return _whole(units_spent(run, self._unit)) if self._tariff else run.counts.queries

    def overhead(self, parts: int) -> float:
        """Returns the fixed costs of one part's typical round, if so many parts go out together."""
        return self._fees._replace(round=self._fees.round / self._sharing(parts)).overhead

    def affordable(self, parts: int) -> int:
        """Returns how many of so many parts the cap pays a small round for, and one at least."""
        if not (fees := self._fees).overhead:
            return parts
        left, each = (self.cap or 0) - fees.round, 2 * fees.setting + 1
        each += fees.round * (self._sharing(2) == 1)
        return max(min(int(left / each), parts), 1)

    def budget(self, units: int) -> dict[str, Any]:
        """Returns the options that give `Adaptive` a budget of so many units."""
        if self._tariff:
            return {"cost": units * self._unit * (1 + _ROUNDING), "queries": None}
        return {"queries": units}

    @property
    def budget_name(self) -> str:
        """The option that a user raises to allow more."""
        return "cost" if self._budget.cost < math.inf else "queries"

    def shortfall(self, needed: float) -> str:
        """Says that a goal takes so many units, and what the cap is."""
        need = f"about {needed:.2g} queries"
        if self._tariff:
            need = f"a cost of about {needed * self._unit:.2g}"
        cap = f"{getattr(self._budget, self.budget_name):.2g}"
        cap += " queries" * (bool(self._tariff) and self.budget_name == "queries")
        return f"It would need {need}, and the cap is {cap}."

    def joined(self) -> Joined:
        """Returns the value and the interval so far."""
        return self.quantity.rule.join(self.results)

    def up_to(self, name: str, total: int, *, main: bool = True, plain: bool = False) -> Method:
        """Returns the user's `Adaptive`, set to bring a part's spending up to `total`.

        Args:
            name: The part.
            total: Its new total, in units.
            main: Whether most of the part's queries may be in this stage. If not, it takes few
                rounds in a queue. Nor does it train a basis, since later stages would have to keep
                that rough one.
            plain: Whether to sample plainly, in one round.
        """
        assert isinstance(self.method, Adaptive)
        method, run = attrs.evolve(self.method, **self.budget(total), epsilon=None), self._run(name)
        if plain:
            return attrs.evolve(method, max_depth=0, readouts="flag", max_rounds=run.rounds + 1)
        if not main and self.queued:
            method = attrs.evolve(method, max_rounds=run.rounds + BRIEF_ROUNDS)
        if main or run.basis is not None:
            return method
        return attrs.evolve(method, readouts=set(method.readouts) - {"variational"})

    def collect(self, methods: Mapping[str, Method]) -> bool:
        """Has each part go on with its method, and returns whether any query was spent."""
        before, shots = self.total, self.device.shots
        runs = {name: self._run(name) for name in methods}
        # A problem that the device refuses must show before another has been paid for.
        for run in runs.values():
            if not run.rounds:
                run.check([Job(Setting(0), 1)])
        found: dict[str, Result] = {}
        together = self.queued and len(methods) > 1

        def go(name: str, method: Method) -> None:
            runs[name].warnings.clear()
            sharing = runs[name].account.sharing = self._sharing(len(methods)) if together else 1
            method = _own_copy(method, self.device)
            if isinstance(method, Adaptive) and method.cost and not runs[name].rounds:
                # A part may pass a share that buys nothing, as long as the whole keeps its budget.
                least = least_cost(self.device.driver, self.quantity.part(name), sharing)
                method = attrs.evolve(method, cost=max(method.cost, least))
            returned = method.collect(runs[name])
            if runs[name].counts.queries or not self._tariff:
                found[name] = result_of(method, runs[name], returned)

        if together:
            tasks = [functools.partial(go, name, method) for name, method in methods.items()]
            self._lockstep.run(tasks)
        else:
            for name, method in methods.items():
                with progress.listening(None):
                    go(name, method)
                end = self.cap if self.cap and not self.epsilon else 2 * self.total
                progress.report("Estimating the parts", self.total, end)
        self.results |= {name: found[name] for name in methods if name in found}
        if self.device.shots > shots or any(run.took_over for run in runs.values()):
            self._take_over()
        return self.total > before

    def result(self) -> CombinedResult:
        """Returns the whole."""
        self._take_over()
        progress.report("Estimating the parts", 1, 1)
        rule = self.quantity.rule
        return combine(
            rule, self.results, self.confidence, self.described, self.seeds, self.warnings
        )

    @property
    def _unit(self) -> float:
        return self._tariff.of(1) if self._tariff else 1.0

    @property
    def _fees(self) -> Tariff:
        return self._tariff.in_plain_shots() if self._tariff else Tariff()

    def _sharing(self, parts: int) -> int:
        """Returns how many of so many parts share a job, if their rounds go out together."""
        limits = self.device.driver.backend.limits
        return parts if limits is None or limits.shares_jobs else 1

    def _within_budget(self, batches: list[Batch]) -> list[Batch]:
        """Cuts a round to the whole's budget. A part knows only its share of the round's jobs."""
        if not self._tariff:
            return batches
        driver, price = self.device.driver, self.device.price or Price()
        used = Usage(*map(sum, zip(*(r.account.usage for r in self._runs.values()), strict=True)))

        def cut(factor: float) -> list[Batch]:
            found = [billing.scaled(batch.jobs, factor) for batch in batches]
            if factor < 1 or (price.job and len(batches) > 1):
                found = billing.rounded(driver, found)
            return [batch._replace(jobs=jobs) for batch, jobs in zip(batches, found, strict=True)]

        def load(factor: float) -> float:
            return billing.load(price, used, billing.quote(driver, cut(factor)), self._budget)

        return cut(billing.largest_factor(load))

    def _take_over(self) -> None:
        """Adds the journal's batches that were not asked for, such as another version's."""
        for name in filter(None, self.journal.names if self.journal else ()):
            run = self._run(name)
            rounds = run.rounds
            run.take_over()
            if run.rounds > rounds and run.counts.queries:
                self.results[name] = run.result()

    def _run(self, name: str) -> Run:
        if name not in self._runs:
            problem, part = self.quantity.part(name), None
            if self.journal is not None:
                part = self.journal.part(name, self.device.driver.backend.no_counts(problem))
            own = hashlib.sha256(f"{self.seeds['estimate']} {name}".encode()).hexdigest()[:12]
            seeds = {**self.seeds, "estimate": int(own, 16)}
            level = self.quantity.rule.confidence(name, self.confidence)
            self._runs[name] = Run(
                problem,
                self.device,
                seeds,
                level,
                self.model,
                part,
                self.described,
                self._lockstep.send,
            )
        return self._runs[name]


def any_part(problem: Problem | Quantity) -> Problem:
    """Returns the problem, or a part of a quantity whose circuit is like the others'."""
    if not isinstance(problem, Quantity):
        return problem
    if isinstance(problem, Terms):
        return problem.part(max(problem.terms, key=problem.ranges.__getitem__))
    assert isinstance(rule := problem.rule, TailRule)
    return problem.part(rule.name((len(rule.values) - 1) // 2))


def _whole(units: float) -> int:
    return math.ceil(units * (1 - _ROUNDING))


def _own_copy(method: Method, device: Device) -> Method:
    """Returns a deep copy for one part, as a user's method may keep its state in attributes.

    The device stays shared, and so does an attribute that cannot be copied, such as an open file.
    """
    with contextlib.suppress(TypeError, copy.Error):
        return copy.deepcopy(method, {id(device): device})
    own = copy.copy(method)
    for name, value in getattr(method, "__dict__", {}).items():
        with contextlib.suppress(TypeError, copy.Error):
            vars(own)[name] = copy.deepcopy(value, {id(device): device, id(method): own})
    return own
