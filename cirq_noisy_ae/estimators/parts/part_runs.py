"""The runs of a quantity's parts, under one account, one journal and one seed."""

import contextlib
import copy
import functools
import hashlib
from collections.abc import Mapping

import attrs

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.adaptive.method import DEFAULT_CAP, DEFAULT_QUERIES, Adaptive
from cirq_noisy_ae.estimators.iterative import Iterative
from cirq_noisy_ae.estimators.methods import Method, result_of
from cirq_noisy_ae.estimators.parts.lockstep import Lockstep
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.problems.quantities.quantity import Quantity
from cirq_noisy_ae.results.combined.combined_result import CombinedResult, combine
from cirq_noisy_ae.results.combined.rules import Joined
from cirq_noisy_ae.results.result import Result
from cirq_noisy_ae.results.storage.journal import Journal

BRIEF_ROUNDS = 3
"""The rounds of an early stage, where each waits in a queue."""


@attrs.define
class PartRuns:
    """Opens each part's run when it is first asked for, and keeps its latest result.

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

    def __attrs_post_init__(self) -> None:
        self._lockstep = Lockstep(self.device.driver)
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
        """The most queries for all parts, or None if the method spends what it will on each."""
        if not isinstance(self.method, Adaptive):
            return None
        return self.method.queries or (DEFAULT_CAP if self.epsilon else DEFAULT_QUERIES)

    @property
    def staged(self) -> bool:
        """Whether a part can be given more later. A limit on the rounds is left to one call."""
        return isinstance(self.method, Adaptive) and self.method.max_rounds is None

    @property
    def queued(self) -> bool:
        """Whether each round may wait in a queue."""
        return self.device.driver.backend.queued

    @property
    def queries(self) -> int:
        """All that the parts have spent."""
        return sum(map(self.spent, self._runs))

    def spent(self, name: str) -> int:
        """Returns what one part has spent."""
        return self._runs[name].counts.queries if name in self._runs else 0

    def joined(self) -> Joined:
        """Returns the value and the interval so far."""
        return self.quantity.rule.join(self.results)

    def up_to(self, name: str, queries: int, *, main: bool = True, plain: bool = False) -> Method:
        """Returns the user's `Adaptive`, set to bring a part's spending up to `queries`.

        Args:
            name: The part.
            queries: Its new total.
            main: Whether most of the part's queries may be in this stage. If not, it takes few
                rounds in a queue, and trains no basis, as one that suits a small stage would stay.
            plain: Whether to sample plainly, in one round.
        """
        assert isinstance(self.method, Adaptive)
        method, run = attrs.evolve(self.method, queries=queries, epsilon=None), self._run(name)
        if plain:
            return attrs.evolve(method, max_depth=0, readouts="flag", max_rounds=run.rounds + 1)
        if not main and self.queued:
            method = attrs.evolve(method, max_rounds=run.rounds + BRIEF_ROUNDS)
        if main or run.basis is not None:
            return method
        return attrs.evolve(method, readouts=set(method.readouts) - {"variational"})

    def collect(self, methods: Mapping[str, Method]) -> bool:
        """Has each part go on with its method, and returns whether any query was spent."""
        before, shots = self.queries, self.device.shots
        runs = {name: self._run(name) for name in methods}
        # A problem that the device refuses must show before another has been paid for.
        for run in runs.values():
            if not run.rounds:
                run.check([Job(Setting(0), 1)])
        found: dict[str, Result] = {}

        def go(name: str, method: Method) -> None:
            runs[name].warnings.clear()
            method = _own_copy(method, self.device)
            found[name] = result_of(method, runs[name], method.collect(runs[name]))

        if self.queued and len(methods) > 1:
            tasks = [functools.partial(go, name, method) for name, method in methods.items()]
            self._lockstep.run(tasks)
        else:
            for name, method in methods.items():
                with progress.listening(None):
                    go(name, method)
                end = self.cap if self.cap and not self.epsilon else 2 * self.queries
                progress.report("Estimating the parts", self.queries, end)
        self.results |= {name: found[name] for name in methods}
        if self.device.shots > shots or any(run.took_over for run in runs.values()):
            self._take_over()
        return self.queries > before

    def result(self) -> CombinedResult:
        """Returns the whole."""
        self._take_over()
        progress.report("Estimating the parts", 1, 1)
        rule = self.quantity.rule
        return combine(
            rule, self.results, self.confidence, self.described, self.seeds, self.warnings
        )

    def _take_over(self) -> None:
        """Adds what the journal holds beyond what was asked for, as another version chose it."""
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
