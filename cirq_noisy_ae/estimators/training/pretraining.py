"""`train_basis`: training beforehand, until the overlaps are measured to be high enough.

The basis is the paper's C0 and C1. The branches ψ0 and ψ1 are the register's states where the flag
qubit is 0 and 1, and a branch's overlap is |⟨0|C|ψ⟩|. The survival is the paper's p.

Rounds of training alternate with checks, which measure the overlaps on fresh shots. A miss is a
shot whose register does not read all zeros, so the share of misses estimates 1 − overlap².
"""

import math
from collections import Counter

import attrs
import cirq
import numpy as np

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.circuits.ansatz import Ansatz
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.devices.device import Device, checked_device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators import ladder
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import ansatz_fit, own_optimizer, probing
from cirq_noisy_ae.estimators.training.basis import Basis
from cirq_noisy_ae.estimators.training.gradient import Descent
from cirq_noisy_ae.estimators.training.local_cost import NO_READING, LocalCost, Reading, Schedule
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.model import SURVIVAL, THETA
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.seeds import Seed, as_integer

_DEEPEST = 7
_TOMOGRAPHY_ROUNDS = 6
_DESCENT_STEPS = 40  # In one round, after which the overlaps are measured.
# A round that leaves this share of the loss has stalled.
_STALLED = 0.8
# A check takes enough shots to expect this many misses, by whichever rule needs fewer. The first is
# at the goal's loss, to show that it is met. The second is at the expected loss, to tell a stall
# from progress.
_MISSES_AT_GOAL, _MISSES_AT_LOSS = 12, 60


def train_basis(
    problem: Problem,
    device: Device | None = None,
    *,
    overlap: float = 0.999,
    ansatz: Ansatz | cirq.AbstractCircuit | None = None,
    optimizer: str | own_optimizer.Optimizer = "tomography",
    max_queries: int = 20_000_000,
    seed: Seed = None,
) -> Basis:
    """Trains C0 and C1 on shots of their own, for any number of later estimates.

    Args:
        problem: The problem whose branch states are learnt.
        device: Where to run. The default is qsim without noise.
        overlap: What both overlaps should reach. If they do not, the basis carries a warning.
        ansatz: As for `TwoStep`. The default adds layers until the overlap is reached.
        optimizer: As for `TwoStep`. `gradient` goes on until it reaches `overlap` or has spent
            `max_queries`. A function of yours is called once, and again for each added layer.
        max_queries: The most that training may spend.
        seed: As for `estimate`.

    Returns:
        The best basis found, with the overlaps measured on fresh shots, its history and what it
        all cost.
    """
    device = checked_device(problem, device)
    overlap = checks.between("overlap", overlap, 0, 1)
    form = ansatz_fit.checked_ansatz(Ansatz() if ansatz is None else ansatz)
    own_optimizer.check_optimizer(optimizer)
    max_queries = checks.budget("max_queries", max_queries, 1000)
    run = Run(problem, device, device.driver.begin(as_integer(seed)), model="depolarizing")
    if not run.register:
        return Basis(problem.qubits, cirq.FrozenCircuit(), cirq.FrozenCircuit(), (1.0, 1.0))
    training = _Training(run, overlap, max_queries)
    if callable(optimizer):
        cause = _by_own_optimizer(training, form, optimizer)
    elif optimizer == "gradient" or probing.needs_gradient(run, form):
        cause = _by_descent(training, form)
    else:
        cause = _by_tomography(training, form)
    progress.report("Training the basis", max_queries, max_queries)
    basis = training.best_basis(cause)
    if run.counts.other_noise or run.counts.gate_noise:
        # Such noise lowers the measured overlaps, which a later fit must not take for the basis's.
        return attrs.evolve(basis, overlap_shots=())
    return attrs.evolve(basis, problem=problem.fingerprint)


class _Training:
    """What all optimisers share: the budget, the depths, and the check of each result.

    A loss is 1 − overlap².

    Attributes:
        goal: The loss to reach.
        loss: That of the worse branch, at the last check.
        reached: Whether a check has shown both losses to be below the goal.
        stalled: Whether the last check found little gain over the best one before it.
        history: Pairs of the queries so far and the local cost.
    """

    def __init__(self, run: Run, overlap: float, max_queries: int) -> None:
        self.run, self.goal = run, 1 - overlap**2
        self._overlap, self._max_queries = overlap, max_queries
        self.loss, self.reached, self.stalled = 1.0, False, False
        self.history: list[tuple[int, float]] = []
        self._least_loss = math.inf
        self._best: tuple[float, Basis] | None = None

    def find_depths(self, ansatz: ansatz_fit.AnsatzLike) -> None:
        """Estimates θ and the survival roughly, to learn at which depth each branch shows best."""
        for deepest in range(_DEEPEST, -1, -1):
            try:
                setting = Setting(deepest, "training")
                self.run.check([ansatz_fit.sample_job(self.run, ansatz, setting)])
                break
            except InputError:
                # A processor may limit the length of a circuit.
                if not deepest:
                    raise
        self._deepest, depths = deepest, ladder.depths(deepest)
        shots = min(200, self._max_queries // (10 * sum(2 * depth + 1 for depth in depths)))
        self.run.send([Job(Setting(depth), shots, purpose="training") for depth in depths])
        self.refit()

    def refit(self) -> None:
        """Fits θ and the survival to all the flag's readings so far."""
        self.x = self.run.fit().best
        self._depths, self._queries_per_shot = probing.cheapest_depths(
            self.x, self.run.counts.good_fraction, self._deepest
        )

    @property
    def left(self) -> int:
        """The queries not yet spent."""
        return self._max_queries - self.run.counts.queries

    @property
    def free(self) -> int:
        """The queries not yet spent, less those kept for the last check."""
        return self.left - min(self._check_shots(self.goal), self.left // 4)

    def queries(self, clean_shots: float) -> float:
        """Returns the queries that give each branch the worth of so many noiseless shots."""
        return clean_shots * float(self._queries_per_shot.sum())

    def schedule(self, queries: float) -> Schedule:
        """Returns the shots that share `queries` so that both branches are seen alike.

        Each branch gets at least a tenth, since one that never comes would take them all.
        """
        first = float(np.clip(self._queries_per_shot[0] / self._queries_per_shot.sum(), 0.1, 0.9))
        shots: Counter[int] = Counter()
        for depth, share in zip(self._depths, (first, 1 - first), strict=True):
            shots[depth] += int(share * queries / (2 * depth + 1))
        return list(shots.items())

    def check(self, trained: ansatz_fit.Trained, expected_loss: float) -> None:
        """Measures the overlaps on fresh shots at depth 0, and keeps the best basis."""
        basis = probing.as_basis(self.run, trained)
        shots = min(self._check_shots(expected_loss), self.left)
        reading = self.read(basis, [(0, shots)])
        seen, misses = reading.shots, reading.misses
        known = seen >= 10
        losses = misses / np.maximum(seen, 1)
        # About two standard deviations above a Poisson count.
        bounds = (misses + 2 * np.sqrt(misses + 1) + 1) / np.maximum(seen, 1)
        self.loss = float(losses[known].max()) if known.any() else 1.0
        self.reached = bool(bounds.max() <= self.goal)
        self.stalled = self.loss >= _STALLED * self._least_loss
        self._least_loss = min(self._least_loss, self.loss)
        bound = float(bounds[known].max()) if known.any() else 1.0
        if self._best is None or bound <= self._best[0] or self.reached:
            overlaps = tuple(math.sqrt(1 - losses[k]) if known[k] else None for k in range(2))
            pairs = tuple((int(seen[k] - misses[k]), int(misses[k])) for k in range(2))
            self._best = bound, attrs.evolve(basis, overlaps=overlaps, overlap_shots=pairs)
        progress.report("Training the basis", self.run.counts.queries, self._max_queries)

    def read(self, basis: Basis, schedule: Schedule) -> Reading:
        """Runs training readouts in `basis`."""
        jobs = [basis.job(Setting(depth, "training"), n, "training") for depth, n in schedule]
        return Reading.of(self.run.send(jobs)).get((), NO_READING)

    def grow(self, cost: LocalCost) -> bool:
        """Adds a layer if the ansatz may have one, and it could remove more loss than it adds."""
        deeper = cost.deeper()
        if deeper is None or self.loss <= self.goal:
            return False
        price = ansatz_fit.loss_per_layer(self.run, deeper, self.x[SURVIVAL])
        # Measured losses include the noise of the layers that are there already.
        return self.loss > price * (deeper.layers or 1) and cost.grow()

    def _check_shots(self, loss: float) -> int:
        rarer = min(math.sin(self.x[THETA]), math.cos(self.x[THETA])) ** 2
        each = min(_MISSES_AT_GOAL / self.goal, _MISSES_AT_LOSS / max(loss, self.goal))
        return int(min(each / (rarer + 1e-12), self._max_queries / 4))

    def best_basis(self, cause: str) -> Basis:
        """Returns the best basis that was checked. `cause` says why it may have fallen short."""
        assert self._best is not None
        basis, counts, warnings = self._best[1], self.run.counts, []
        for branch, reached in enumerate(basis.overlaps):
            if reached is None:
                warnings.append(
                    f"The flag almost never read {branch}, so C{branch} could not be checked. "
                    "Unless the flag is constant, raise max_queries."
                )
            elif reached < self._overlap:
                warnings.append(
                    f"C{branch} reached an overlap of {reached:.5f}, short of {self._overlap:g}. "
                    f"{cause} The basis still works, at some cost in variance."
                )
        spent = {"queries": counts.queries, "shots": counts.shots, "costs": tuple(self.history)}
        return attrs.evolve(basis, warnings=tuple(warnings), **spent)  # type: ignore[arg-type]


_RAN_OUT = "The queries ran out: raise max_queries."
_NO_GAIN = "More shots did not help: the ansatz is too shallow or the gates too noisy."


def _by_tomography(training: _Training, ansatz: ansatz_fit.AnsatzLike) -> str:
    """Estimates the branch states from four times the shots in each round. Returns why it ended."""
    run = training.run
    trainer = probing.Trainer(run, ansatz, math.inf)
    training.find_depths(ansatz)
    queries = training.queries(4 * min(2 ** len(run.register), 256) / training.goal)
    for _ in range(_TOMOGRAPHY_ROUNDS):
        is_last = queries > training.free / 2
        queries = training.free if is_last else queries
        # The fit needs no cost. A small share of the round measures it, for the history.
        run.send(trainer.jobs(training.schedule(0.95 * queries)))
        for_cost = training.schedule(0.05 * queries)
        training.refit()
        trained = trainer.fit(training.x, enough=training.goal / 10)
        if (reading := training.read(probing.as_basis(run, trained), for_cost)).shots.any():
            training.history.append((run.counts.queries, reading.cost(len(run.register))))
        training.check(trained, training.goal)
        if is_last:
            return _RAN_OUT
        if training.reached or (training.stalled and training.loss >= 2 * training.goal):
            break
        queries *= 4
    return _NO_GAIN


def _by_descent(training: _Training, ansatz: ansatz_fit.AnsatzLike) -> str:
    """Descends in rounds. After a stall it adds a layer, or else doubles the shots."""
    descent, factor, is_last = Descent(training.run, ansatz), 1.0, False
    training.history = descent.cost.history
    training.find_depths(ansatz)
    while not (training.reached or is_last):
        # Shot noise in the gradient leaves a loss in proportion to the angles over the shots of a
        # shifted circuit. So the shots grow as the loss falls.
        angles = len(descent.cost.names)
        shots = factor * max(angles / (20 * max(training.loss, training.goal)), 4)
        queries = training.queries(shots * (2 * angles + 1) * _DESCENT_STEPS)
        is_last = queries > training.free / 2
        schedule = training.schedule(training.free if is_last else queries)
        steps = min(_DESCENT_STEPS, max(max(n for _, n in schedule) // (4 * angles), 1))
        for k in range(steps):
            descent.step([(depth, (n + k) // steps) for depth, n in schedule])
        training.check(descent.cost.trained(), training.goal if is_last else training.loss / 2)
        if training.stalled and not training.grow(descent.cost):
            factor *= 2
        descent.restart()
    return f"{_RAN_OUT} {_NO_GAIN}" if factor > 4 else _RAN_OUT


def _by_own_optimizer(
    training: _Training, ansatz: ansatz_fit.AnsatzLike, optimizer: own_optimizer.Optimizer
) -> str:
    """Calls the user's optimiser, and again with one more layer for as long as that helps."""
    cost = LocalCost(training.run, ansatz)
    training.history = cost.history
    training.find_depths(ansatz)
    while True:
        _, ran_out = own_optimizer.minimize(optimizer, cost, training.schedule(training.free))
        training.check(cost.trained(), training.goal)
        if ran_out or not training.free:
            return _RAN_OUT
        if training.reached or training.stalled or not training.grow(cost):
            return "Your optimizer ended there. Try more layers, or more shots for each cost."
