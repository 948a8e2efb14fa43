"""One estimate in progress: what a method may do, which is to send batches and read counts.

A batch, or round, is the jobs that are sent together. A `Job` asks for shots of one setting, which
is a depth and a readout, and a `Tally` holds their counts. A `Basis` is the paper's C0 and C1.

A journal is a checkpoint file of batches. To resume, the method starts again from the beginning,
and `send` answers from the journal until that runs out. To take over is to accept stored batches
that the method did not ask for, as when another version of the package chose them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import attrs
import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices import billing
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.devices.driver import Batch
from cirq_noisy_ae.devices.remote import paid
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators import replay
from cirq_noisy_ae.estimators.account import Account
from cirq_noisy_ae.inference.analysis import Analysis, analyse, choose_model
from cirq_noisy_ae.inference.counts import Counts, Setting, Tally
from cirq_noisy_ae.inference.likelihood import ROUGH
from cirq_noisy_ae.inference.search import Peaks
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.results.fit import to_result
from cirq_noisy_ae.results.result import Result
from cirq_noisy_ae.results.storage.journal import Part
from cirq_noisy_ae.results.storage.ledger import Asked, Traffic

if TYPE_CHECKING:
    from cirq_noisy_ae.estimators.training.basis import Basis


class Run:
    """A method's only way to the device. It resumes from a journal by replaying its batches.

    Attributes:
        counts: All that has come back so far.
        rounds: How many batches that took.
        flag: The problem's flag.
        register: Its other qubits.
        confidence: The level that the result's interval is to have.
        model: The noise model that the fit was asked for.
        queued: Whether each batch may wait in a queue, so that a method should send few.
        usual_depth: The depth to keep to on a sampler, unless the user gave one. Otherwise None.
        greatest_depth: The deepest flag readout that the device's service takes, if it has a limit.
        limits: What one job of the device's service may hold, or None on our simulators.
        account: What the run has used. `account.cost` is its cost, or None with no price.
        rng: The method's random stream, which a resumed run repeats.
        warnings: Sentences that the method adds to the result.
        basis: The `Basis` that the run has trained or been given, or None. Our methods set it, and
            yours may. The result hands it back, and `Adaptive` goes on with it.
        other_batches: What `send` does if a journal's next batch is not the one asked for.
            `refuse` raises `InputError`. `step` returns that batch in its place, which suits a
            fixed sequence of steps. `all` returns all that the journal still holds, which suits a
            method that chooses from `counts` alone. Such a method's shots are also rounded, for no
            more queries, where that saves a job.
        took_over: Whether the last `send` returned such other batches, and so ran nothing.
    """

    def __init__(
        self,
        problem: Problem,
        device: Device,
        seeds: Mapping[str, int],
        confidence: float = 0.95,
        model: str = "auto",
        journal: Part | None = None,
        method: str = "",
        send: Callable[[Batch], list[Tally]] | None = None,
    ) -> None:
        self.flag, self.register = problem.flag, problem.experiments.register
        self.confidence, self.model = confidence, model
        self.counts = device.driver.backend.no_counts(problem)
        if journal is not None:
            replay.check_same_circuits(journal, self.counts)
        if journal is not None and journal.counts.coherent_error > self.counts.coherent_error:
            # Its batches ran under less Pauli twirling, or another calibration.
            self.counts = attrs.evolve(self.counts, coherent_error=journal.counts.coherent_error)
        if journal is not None and journal.counts.other_noise:
            # Its batches may have run on another sampler, whose noise is not known.
            self.counts = attrs.evolve(self.counts, other_noise=True)
        self.queued = device.driver.backend.queued
        self.usual_depth = device.driver.backend.usual_depth(problem)
        self.greatest_depth = device.driver.greatest_depth(problem)
        self.account = Account(device.driver, problem, self._batch)
        self.limits = device.driver.backend.limits
        self.rng = np.random.default_rng([seeds["estimate"], 1])
        self.warnings: list[str] = []
        self.rounds = 0
        self.basis: Basis | None = None
        self.other_batches: Literal["refuse", "step", "all"] = "refuse"
        self.took_over = False
        self._problem, self._device, self._journal = problem, device, journal
        self._seeds, self._method = seeds, method
        self._send = send or (lambda batch: device.driver.run_together([batch])[0])
        self._variational: Job | None = None
        self._analysed: tuple[object, Analysis] | None = None

    def allocate(self, shots: int) -> tuple[int, int]:
        """Returns the device's split of `shots` between two steps."""
        return self._device.allocate(shots)

    def announce(self, queries: int) -> None:
        """Says that the run will spend `queries`, so that a simulator can warn if that is slow."""
        # What cannot run at all is refused, not announced.
        self.check([Job(Setting(0), 1)])
        self._device.driver.backend.announce(self._problem, queries)

    def check(self, jobs: Iterable[Job]) -> None:
        """Raises `InputError` if the device cannot run `jobs`. It spends nothing."""
        self._device.driver.check(self._problem, _with_shots(jobs))

    def two_qubit_gates(self, job: Job) -> int:
        """Returns the native two-qubit gates in one shot of `job`, or 0 if nothing is compiled."""
        if (compiler := self._device.driver.backend.compiler) is None:
            return 0
        return billing.two_qubit_gates(compiler.compile(self._problem), job)

    def send(self, jobs: Iterable[Job]) -> Counts:
        """Runs `jobs` as one batch, adds the outcomes to `counts`, and returns them alone too."""
        before, loose = len(self.counts), self.other_batches == "all"
        jobs = billing.prepared(self._device.driver, self._problem, _with_shots(jobs), loose=loose)
        self._check_one_basis(jobs)
        self.took_over = False
        tallies = []
        if jobs and not self._stored:
            self._take_up(jobs)
        if jobs and self._stored:
            tallies = self._replay(jobs)
        elif jobs:
            tallies, traffic = self._run(jobs)
            if traffic is not None:
                self._add(tallies, jobs, traffic)
        return attrs.evolve(self.counts, tallies=tallies or self.counts.tallies[before:])

    def result(self) -> Result:
        """Returns the fit of the counts so far."""
        analysis, warnings = self.analyse(), self.all_warnings()
        result = to_result(
            analysis, self.counts, self.confidence, self.model, self._method, self._seeds, warnings
        )
        return attrs.evolve(result, basis=self.basis, cost=self.account.cost)

    def all_warnings(self) -> tuple[str, ...]:
        """Returns the method's warnings and the device's."""
        return (
            *map(str, self.warnings),
            *self._device.driver.backend.warnings(self._problem, self.counts),
        )

    def take_over(self) -> None:
        """Adds to `counts` all that the journal still holds."""
        self._settle()
        for tallies in self._stored:
            self._add(tallies)

    def fit(self) -> Peaks:
        """Returns the maxima of the likelihood of the counts so far."""
        return choose_model(self.counts, self.model, ROUGH)[0]

    def analyse(self) -> Analysis:
        """Returns the estimate and the interval that the result would have now."""
        if self._analysed is None or self._analysed[0] is not self.counts:
            self._analysed = self.counts, analyse(self.counts, self.confidence, self.model)
        return self._analysed[1]

    def fit_from(self, number: int) -> None:
        """Leaves the rounds before `number` out of every later fit."""
        self.counts = attrs.evolve(self.counts, fit_from_round=number)

    @property
    def _stored(self) -> list[list[Tally]]:
        return [] if self._journal is None else self._journal.batches[self.rounds :]

    def _batch(self, jobs: list[Job]) -> Batch:
        entropy = [self._seeds[name] for name in ("device", "estimate", "number")]
        rng = np.random.default_rng([*entropy, self.rounds, 2])
        return Batch(self._problem, jobs, self.rounds, rng, self._journal)

    def _run(self, jobs: list[Job]) -> tuple[list[Tally], Traffic | None]:
        """Runs the next batch, and writes it to the journal.

        Returns:
            Its tallies, and its traffic: the submissions and circuits that it took. The traffic is
            None if nothing ran, because the budget that several runs share could not pay for it.
        """
        billed: list[Traffic] = []
        tallies = self._send(self._batch(jobs)._replace(bill=billed.append))
        if billed and self._journal is not None:
            shares_job = self._device.driver.backend.simulated and not billed[0].jobs
            first = self.counts.fit_from_round
            self._journal.append(tallies, fit_from_round=first, shares_job=shares_job)
        return tallies, next(iter(billed), None)

    def _add(
        self, tallies: list[Tally], jobs: Sequence[Job] = (), traffic: Traffic | None = None
    ) -> None:
        """Counts a batch, which is the journal's next one unless its `traffic` is given."""
        if traffic is None:
            assert self._journal is not None
            traffic = self._journal.billed[self.rounds]

        def job(setting: Setting) -> Job:
            # A journal keeps no basis change, so the method's job or the run's basis stands for it.
            own = self.basis.job(setting, 1, "") if self.basis else Job(setting, 1)
            return _job_for(setting, jobs) or own

        self.account.charge(tallies, traffic, job)
        self.rounds += 1
        self.counts = self.counts.extended(tallies)

    def _take_up(self, jobs: list[Job]) -> None:
        """Goes on with a batch that was broken off, or ends it if it is not the one asked for."""
        if self._journal is None or (begun := self._journal.unfinished) is None:
            return
        if replay.same_jobs(jobs, begun.asked):
            begun.asked = paid.asked(jobs)
        elif self.other_batches == "refuse":
            raise self._not_this_batch()
        elif self.other_batches == "step" and (own := _as_begun(jobs, begun.asked)):
            # A fixed schedule will not make up for missing shots, so it ends the batch as begun.
            self._run(own)
        else:
            self._settle()

    def _settle(self) -> None:
        """Closes a batch that was broken off, and keeps the counts that were already paid for."""
        if (part := self._journal) is not None and part.unfinished is not None:
            if tallies := self._device.driver.settle(self._problem, part.ledger(())):
                part.append(tallies, fit_from_round=self.counts.fit_from_round)
            part.unfinished = None

    def _not_this_batch(self) -> InputError:
        return InputError(
            f"Batch {self.rounds} of the journal is not what the method sends now. Has its "
            "code changed, or does it draw random numbers other than run.rng's? The file is "
            "left as it is, and `fit` still reads it."
        )

    def _replay(self, jobs: list[Job]) -> list[Tally]:
        """Takes the journal's next batch, and returns it if it is the one asked for."""
        asked = replay.as_asked(jobs, self._stored[0])
        simulated = self._device.driver.backend.simulated
        same = asked is not None and replay.same_request(jobs, asked, self._journal, self.rounds)
        if self.other_batches == "all" and not same:
            self.took_over = True
            self.take_over()
            return []
        # Only our simulators are sure to return as many shots as they are asked for.
        if self.other_batches == "refuse" and not same and (asked is None or simulated):
            raise self._not_this_batch()
        self.took_over = asked is None
        self._add(self._stored[0], jobs)
        return asked or []

    def _check_one_basis(self, jobs: list[Job]) -> None:
        for job in jobs:
            if job.setting.readout == "variational":
                first = self._variational = self._variational or job
                same = job.change is first.change or job.change == first.change
                if not same or job.values != first.values:
                    raise InputError(
                        f"The job of {job.setting} has another basis change than the variational "
                        "jobs before it. The fit takes one basis for a whole run."
                    )


def _job_for(setting: Setting, jobs: Sequence[Job]) -> Job | None:
    """Returns the first of `jobs` that runs a stored setting, if any does."""
    same = (job for job in jobs if replay.same_jobs([job], [Asked(setting, job.shots, "")]))
    return next(same, None)


def _as_begun(jobs: Sequence[Job], begun: Sequence[Asked]) -> list[Job] | None:
    """Returns the jobs of a stored batch, or None if it needs a basis change that `jobs` lack."""
    found = []
    for setting, shots, purpose in begun:
        job = _job_for(setting, jobs)
        if job is None and setting.readout in ("variational", "training"):
            return None
        found.append(attrs.evolve(job or Job(setting, 1), shots=shots, purpose=purpose))
    return found


def _with_shots(jobs: Iterable[Job]) -> list[Job]:
    listed = list(jobs) if isinstance(jobs, Iterable) else None
    if listed is None or not all(isinstance(job, Job) for job in listed):
        raise InputError(
            f"A batch is a list of jobs, such as [Job(Setting(4), shots=100)], not {jobs!r:.200}."
        )
    return [job for job in listed if job.shots]
