"""The paper's Algorithm 3: parameter-shift gradient descent on the local cost.

The local cost is the share of the register's qubits that read 1 after C0 or C1. A shot's branch is
the value of its flag qubit, which selects C0 or C1. A branch's overlap is its amplitude on |0…0⟩
after that circuit. `TwoStep` and `train_basis` both train with `Descent`.
"""

import math
from collections.abc import Sequence

import numpy as np

from cirq_noisy_ae import progress
from cirq_noisy_ae.circuits.ansatz import radians_per_unit
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import ansatz_fit, tomography
from cirq_noisy_ae.estimators.training.local_cost import LocalCost, Reading, Schedule
from cirq_noisy_ae.inference.model import SURVIVAL, Array

_STEPS_PER_DEPTH = 25  # The paper's N_MaxItr.
_LEAST_SHOTS = 4  # For each shifted circuit.
# After k steps the learning rate is _RATE / (1 + k/_DECAY_STEPS). Near its minimum a qubit's cost
# is sin²(a/2), whose curvature of 1/2 makes 2 the best rate for exact gradients.
_RATE, _DECAY_STEPS = 1.5, 8
# Within an estimate, a layer is added only if 1 − overlap² is surely above this.
_TOLERATED_LOSS = 0.05


class Descent:
    """Moves the angles of C0 and C1 down the gradient.

    The flag picks the branch of each shot, so one shifted circuit gives both branches' gradients.

    Attributes:
        cost: The ansatz and its angles.
    """

    def __init__(self, run: Run, ansatz: ansatz_fit.AnsatzLike) -> None:
        self._run, self.cost = run, LocalCost(run, ansatz)
        self.restart()
        self.cost.angles /= self._scales

    def restart(self) -> None:
        """Sets the learning rate back to its start, as a new layer or more shots call for."""
        scales = radians_per_unit(self.cost.circuit)
        if broken := [name for name in self.cost.names if name not in scales]:
            raise InputError(
                f"The parameter-shift rule does not hold for {broken[0]} in the ansatz. Let each "
                "symbol turn one rotation, once, by a constant factor."
            )
        self._scales = np.array([scales[name] for name in self.cost.names])
        self._steps, self._next = np.zeros(self.cost.angles.shape), 0

    def depth_by_depth(self, schedule: Schedule) -> ansatz_fit.Trained:
        """Spends exactly the shots of `schedule`, one depth after another."""
        for done, (depth, shots) in enumerate(schedule, 1):
            steps = _affordable_steps(shots, len(self._scales))
            readings = [self.step([(depth, (shots + k) // steps)]) for k in range(steps)]
            if done < len(schedule) and self._needs_layer(readings, depth, schedule[done][1]):
                self.cost.grow()
                self.restart()
            progress.report("Training", done, len(schedule))
        return self.cost.trained()

    def step(self, schedule: Schedule) -> Reading:
        """Takes one step on exactly these shots, and returns the reading at its start."""
        # Too few shots for every angle go to the next few in turn.
        count = min(len(self._scales), max(max(shots for _, shots in schedule) // 2, 1))
        indices = (self._next + np.arange(count)) % len(self._scales)
        self._next += count
        shifts = np.diag(math.pi / 2 / self._scales)[indices]
        trials = [self.cost.angles + shift for shift in (0, *shifts, *-shifts)]
        here, *shifted = self.cost.read(
            [
                (angles, [(depth, (shots + k) // len(trials)) for depth, shots in schedule])
                for k, angles in enumerate(trials)
            ]
        )
        # These are by branch, sign of the shift and angle.
        seen = np.array([each.shots for each in shifted]).T.reshape(2, 2, count)
        ones = np.array([each.ones for each in shifted]).T.reshape(2, 2, count)
        cost = ones / np.maximum(seen, 1)
        gradient = (cost[:, 0] - cost[:, 1]) / 2
        # A gradient from few shots counts as a part of a step.
        weight = seen.min(axis=1) / (seen.min(axis=1) + 2)
        rate = _RATE * weight / (1 + self._steps[:, indices] / _DECAY_STEPS)
        self.cost.angles[:, indices] -= rate * gradient / self._scales[indices]
        self._steps[:, indices] += weight
        return here

    def _needs_layer(self, readings: Sequence[Reading], depth: int, next_shots: int) -> bool:
        """Returns whether a whole descent left a poor overlap, and another can be paid for."""
        deeper, size = self.cost.deeper(), len(self._run.register)
        if deeper is None or len(readings) < _STEPS_PER_DEPTH:
            return False
        if _affordable_steps(next_shots, len(deeper.symbols(size))) < _STEPS_PER_DEPTH:
            return False
        x, late = self._run.fit().best, readings[len(readings) // 2 :]
        shots: Array = np.sum([each.shots for each in late], axis=0)
        misses = np.sum([each.misses for each in late], axis=0)
        good_fraction = self._run.counts.good_fraction
        signal = tomography.branch_shares(x, good_fraction, np.array([depth]))[1][:, 0]
        # A miss is a shot whose register is not all zeros. `signal` is the share of shots with no
        # error. The loss, 1 − overlap², is bounded below by the misses that errors do not explain,
        # less two standard deviations.
        of_noise = shots * (1 - signal) * (1 - 0.5**size)
        least_loss = (misses - of_noise - 2 * np.sqrt(misses + 1)) / (shots * signal + 1)
        price = ansatz_fit.loss_per_layer(self._run, deeper, x[SURVIVAL])
        return bool(least_loss.max() > _TOLERATED_LOSS + price)


def _affordable_steps(shots: int, angles: int) -> int:
    return min(max(shots // (2 * angles * _LEAST_SHOTS), 1), _STEPS_PER_DEPTH)
