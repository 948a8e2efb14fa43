"""The paper's two-step method: Algorithms 1 to 3.

The flag is the paper's ancilla, and the register is the other qubits. The basis is the circuits C0
and C1, and B′ applies C0 where the flag is 0 and C1 where it is 1. The phase is the relative phase
that they leave between those two branches. The variational readout measures in the paper's
optimised basis, and the flag readout measures the flag alone. At depth m, N = 2m + 1.
"""

import math
from collections.abc import Sequence

import attrs
import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.ansatz import Ansatz
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.estimators.mlae import PAPER_DEPTHS
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import ansatz_fit, own_optimizer, probing
from cirq_noisy_ae.estimators.training.basis import Basis, checked_basis, phase_settings
from cirq_noisy_ae.estimators.training.gradient import Descent
from cirq_noisy_ae.estimators.training.local_cost import LocalCost, Schedule
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.design import better_readouts
from cirq_noisy_ae.inference.model import PHASE, THETA


@attrs.frozen
class TwoStep:
    """A rough estimate while the basis is trained, and then the rest in that basis.

    Every depth gets exactly `shots`. `Device.allocate` gives the first step its part, and about
    √shots of the second step's measure the phase.

    Attributes:
        shots: The shots at each depth, training and phase included: one number for all, or one
            for each.
        depths: The numbers of Grover iterations.
        basis: A basis to use. Without one, the first step's own shots train it.
        ansatz: The form of C0 and C1: an `Ansatz`, or your own circuit on the register with Sympy
            symbols.
        optimizer: `tomography` estimates the branch states and fits the angles to them. `gradient`
            is the paper's parameter-shift descent on the local cost. Or give a function
            `minimize(cost, start)` that returns the best angles, or a SciPy result.
        phase_depth: The one depth at which to measure the phase; the paper's is 0. The default
            uses every depth, since the signal sin 2Nθ is weak at most of them.
        pool: False fits the second step's counts alone, as the paper does.
        fall_back: False keeps the variational readout even where the flag's would be better.
    """

    shots: int | tuple[int, ...] = attrs.field(default=10_000, converter=checks.shots)
    depths: tuple[int, ...] = attrs.field(default=PAPER_DEPTHS, converter=checks.depths)
    basis: Basis | None = attrs.field(default=None, validator=checked_basis)
    ansatz: Ansatz | cirq.FrozenCircuit = attrs.field(
        default=Ansatz(), kw_only=True, converter=ansatz_fit.checked_ansatz
    )
    optimizer: str | own_optimizer.Optimizer = attrs.field(default="tomography", kw_only=True)
    phase_depth: int | None = attrs.field(default=None, kw_only=True)
    pool: bool = attrs.field(default=True, kw_only=True, validator=checks.is_bool)
    fall_back: bool = attrs.field(default=True, kw_only=True, validator=checks.is_bool)

    def __attrs_post_init__(self) -> None:
        checks.by_depth(self.shots, self.depths)
        own_optimizer.check_optimizer(self.optimizer)
        if self.phase_depth is not None and self.phase_depth not in self.depths:
            raise InputError(
                f"phase_depth must be one of the depths {self.depths}, not {self.phase_depth!r}."
            )

    def collect(self, run: Run) -> None:
        """Algorithm 2."""
        # A resumed run takes each step's counts from its journal, the saved record of the run, even
        # if another version of the package chose other settings. `took_over` then says so.
        run.other_batches = "step"
        first, second = zip(*map(run.allocate, self._shots), strict=True)
        self._check(run)
        basis = run.basis = self._first_step(run, first)
        trained_otherwise = run.took_over
        if not self.pool:
            run.fit_from(run.rounds)
        left = self._measure_phase(run, basis, second)
        # Such counts may be of a basis that this version does not train. The fit takes one basis
        # for a whole run, so the flag is then read.
        other_basis = self.basis is None and (trained_otherwise or run.took_over)
        flags = [Setting(depth) for depth in self.depths]
        settings = flags if other_basis else self._second_step_settings(run, left)
        jobs = [basis.job(*each) for each in zip(settings, left, strict=True)]
        # Under other noise than the paper's, the depths may run up and back, to show a drift.
        run.send(noise_checks.out_and_back(run, jobs))
        self._warn_of_fall_back(run, other_basis)

    @property
    def _shots(self) -> list[int]:
        return checks.by_depth(self.shots, self.depths)

    def _check(self, run: Run) -> None:
        """Refuses, before any shot, what would fail in the second step."""
        deepest = Setting(max(self.depths), "variational")
        if self.basis is not None:
            self.basis.check_qubits((*run.register, run.flag))
            run.check([self.basis.job(deepest, 1)])
        else:
            run.check([ansatz_fit.sample_job(run, self.ansatz, deepest)])

    def _first_step(self, run: Run, shots: Sequence[int]) -> Basis:
        """Algorithm 3: reads the flag at each depth, while the register's qubits train B′."""
        calibration = noise_checks.for_schedule(run, self.depths, self._shots)
        schedule = list(zip(self.depths, shots, strict=True))
        if self.basis is not None or not run.register:
            run.send([Job(Setting(m), n, purpose="first step") for m, n in schedule] + calibration)
            return self.basis or Basis((run.flag,), cirq.FrozenCircuit(), cirq.FrozenCircuit())
        if callable(self.optimizer):
            cost = LocalCost(run, self.ansatz)
            run.send(calibration)
            return probing.as_basis(run, _minimize(run, self.optimizer, cost, schedule))
        if self.optimizer == "gradient" or probing.needs_gradient(run, self.ansatz):
            descent = Descent(run, self.ansatz)
            run.send(calibration)
            return probing.as_basis(run, descent.depth_by_depth(schedule))
        trainer = probing.Trainer(run, self.ansatz, sum(shots))
        run.send(trainer.jobs(schedule) + calibration)
        return probing.as_basis(run, trainer.fit(run.fit().best))

    def _measure_phase(self, run: Run, basis: Basis, shots: Sequence[int]) -> list[int]:
        """Appendix B. Returns the shots that each depth has left."""
        wanted = [math.isqrt(each - 1) + 1 for each in self._shots]
        if self.phase_depth is not None:
            place = self.depths.index(self.phase_depth)
            wanted = [sum(wanted) * (index == place) for index in range(len(wanted))]
        taken = [min(each, left // 2) for each, left in zip(wanted, shots, strict=True)]
        # On noisy gates, the ansatz's number of layers depends on the compiler and the noise model.
        # So the settings carry a checksum of its angles, which tags them with their basis.
        angles = basis.job(Setting(0, "variational"), 1).values.values()
        checksum = (sum(angles),) * (self.basis is None and run.counts.gate_noise)
        run.send(
            [
                basis.job(attrs.evolve(setting, parameters=checksum), (total + odd) // 2, "phase")
                for depth, total in zip(self.depths, taken, strict=True)
                for odd, setting in enumerate(phase_settings(depth))
            ]
        )
        return [left - total for left, total in zip(shots, taken, strict=True)]

    def _second_step_settings(self, run: Run, shots: Sequence[int]) -> list[Setting]:
        """Algorithm 1's optimised basis at each depth, from the rough estimate."""
        peaks = run.fit()
        if self.fall_back:
            return better_readouts(Belief.of(peaks, z=2), self.depths, shots)
        theta, phase = peaks.best[THETA], peaks.best[PHASE]
        return [
            Setting(depth, "variational", (2 * depth + 1) * theta + math.pi / 4, phase)
            for depth in self.depths
        ]

    def _warn_of_fall_back(self, run: Run, other_basis: bool) -> None:
        """Says so if the flag readout took most of the second step's queries."""
        last = [tally for tally in run.counts if tally.round == run.rounds - 1]
        queries = sum(tally.queries for tally in last)
        variational = sum(t.queries for t in last if t.setting.readout == "variational")
        if 2 * variational >= queries:
            return
        share = f"only {variational / queries:.0%}" if variational else "none"
        cause = (
            "The journal's basis was trained by another version, and cannot be made again."
            if other_basis
            else "The flag readout promised more than this basis. Train it on more shots, with "
            "train_basis or Device(first_step=...), or force its use with fall_back=False."
        )
        run.warnings.append(
            f"TwoStep fell back to the flag readout, as in MLAE: {share} of the second step's "
            f"queries used the paper's variational basis. {cause}"
        )


def _minimize(
    run: Run, optimizer: own_optimizer.Optimizer, cost: LocalCost, schedule: Schedule
) -> ansatz_fit.Trained:
    """Trains by a user's optimiser. The shots that it leaves are still taken, for the rough θ."""
    # A journal's counts for other angles would hand the optimiser a cost that it did not ask for.
    run.other_batches = "refuse"
    left, _ = own_optimizer.minimize(optimizer, cost, schedule)
    if not cost.history:
        run.warnings.append(
            "Your optimizer measured no cost. If the first step's shots were too few for one call, "
            "raise them with Device(first_step=...)."
        )
    run.send([Job(Setting(depth), shots, purpose="first step") for depth, shots in left])
    run.other_batches = "step"
    return cost.trained()
