"""Whether training a basis pays within one adaptive run, and the rounds that it then takes.

The basis is the paper's C0 and C1, applied together as B′. They turn the two branches, the states
of the n register qubits where the flag qubit is 0 and 1, to |0…0⟩. Here they are found by
tomography, whose measurement settings are called probes. The relative phase that they leave is
measured afterwards. A clean shot is as much data as one noiseless shot of a branch.

`Designer` asks once in a run. It passes an `Outlook`: the present fit, the depths that it allows,
and the `tariff`, which is what circuits cost.
"""

import math
from collections.abc import Collection

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.ansatz import Ansatz
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.depth_choice import Outlook
from cirq_noisy_ae.estimators.training import probing, tomography
from cirq_noisy_ae.estimators.training.basis import Basis, phase_settings
from cirq_noisy_ae.inference import theory
from cirq_noisy_ae.inference.design import Design, candidates
from cirq_noisy_ae.inference.model import SURVIVAL, THETA

# A larger register is only tried with one layer: its entangled states cost too much to learn.
WHOLE_QUBITS = 4
# A basis from k clean shots of each branch is imperfect, which raises the final variance by a share
# L/k. L is about this times 2**n − 1, or times n for one layer.
_LOSS = 3.0
_PHASE_SHOTS = 1.5  # The factor in the square-root rule of `_phase`.
_WORTHWHILE = 1.08  # The least gain in variance, net of its cost, for which a basis is trained.
_LOST = 0.7  # Training shots read the flag too, so only this part of them is lost to θ.
_ROUGH_STEPS = 12  # Enough to compare two designs.


def train_if_it_pays(allowed: Allowed, outlook: Outlook, budget: float) -> Basis | None:
    """Trains a basis in one round, unless that would leave a larger error for `budget`."""
    run, belief, tariff = allowed.run, outlook.belief, outlook.tariff
    size, good_fraction = len(run.register), run.counts.good_fraction
    depths, costs = probing.cheapest_depths(belief.x, good_fraction, outlook.deepest, tariff)
    whole = size <= WHOLE_QUBITS
    loss = _LOSS * (2**size - 1 if whole else size)
    # If a clean shot of each branch costs c, k of them take a share c·k/budget. The sum of that and
    # L/k is least at this k.
    clean_shots = math.sqrt(loss * budget / costs.sum())
    overhead = 2 * clean_shots * costs.sum() + 2 * tariff.round
    overhead += sum(job.shots * tariff.of(job.setting.queries) for job in _phase(outlook, budget))
    # Each probe of each branch is a setting of its own, and so are the phase's two readouts.
    probes = len(tomography.probes(size, whole, False)) if size else 0
    overhead += tariff.setting * 2 * (probes + 1)
    if overhead > 0.4 * budget:
        return None
    needed = _WORTHWHILE / (1 - _LOST * overhead / budget)
    # B′ on n register qubits takes about 1.5·n² two-qubit gates, unless it is one layer.
    with_gates = tariff._replace(basis=allowed.of_gates(1.5 * size**2 * (whole and size > 1)))
    if (
        gain := _gain(attrs.evolve(outlook, tariff=with_gates), allowed.readouts, budget, needed)
    ) < needed:
        return None
    if not size:
        return Basis((run.flag,), cirq.FrozenCircuit(), cirq.FrozenCircuit())

    # One layer cannot undo entanglement, so few shots are risked on it.
    clean_shots = clean_shots if whole else min(clean_shots, 100 * size)
    trainer = probing.Trainer(run, Ansatz(None if whole else 1), 2 * clean_shots)
    shots = clean_shots * costs / tariff.of(2.0 * np.array(depths) + 1)
    allowed.send(trainer.jobs(list(zip(depths, shots.astype(int).tolist(), strict=True))))
    if not whole:
        # A qubit with the Bloch vector r has a fidelity of at most (1 + |r|)/2 with a pure state.
        lengths = [np.linalg.norm(b.bloch_vectors(), axis=1) for b in trainer.branches(belief.x)]
        if gain * np.prod((1 + np.array(lengths)) / 2) < _WORTHWHILE:
            return None
    return probing.as_basis(run, trainer.fit(belief.x, enough=0.004))


def _gain(outlook: Outlook, readouts: tuple[str, ...], budget: float, needed: float) -> float:
    """Returns by what factor a perfect basis would lower the variance of θ, or less than `needed`.

    The fit would not know it to be perfect, and a rare branch's overlap is hard to tell from θ.
    """
    belief, tariff, best = outlook.belief, outlook.tariff, outlook.best
    # Most of the budget will be placed at the best depths, with θ known far better than now.
    deepest = max(outlook.deepest, min(2 * best, outlook.greatest_best))
    belief = attrs.evolve(belief, low=belief.x[THETA], high=belief.x[THETA])

    def variance(allowed: Collection[str]) -> float:
        rows = candidates(belief, deepest, allowed)
        return Design(belief, rows, budget, tariff, steps=_ROUGH_STEPS).variance(budget)

    without, shots = variance(set(readouts) - {"variational"}), budget / tariff.of(2 * best + 1)
    limit = theory.qcrb([best], shots, belief.x[SURVIVAL], belief.likelihood.rows.qubits or 1)
    if (most := without * (limit**-2 + belief.error**-2)) < needed:
        return most
    return without / variance(readouts)


def phase_jobs(basis: Basis, outlook: Outlook, budget: float) -> list[Job]:
    """Returns X and Y readouts at the depth where the phase shows most for its cost."""
    return [
        basis.job(job.setting, job.shots, "phase") for job in _phase(outlook, budget) if job.shots
    ]


def _phase(outlook: Outlook, budget: float) -> list[Job]:
    x, depths = outlook.belief.x, np.arange(min(outlook.deepest, 1000) + 1)
    signal = (x[SURVIVAL] ** depths * np.sin(2 * (2 * depths + 1) * x[THETA])) ** 2 + 1e-12
    depth = int(np.argmax(signal / outlook.tariff.of(2.0 * depths + 1)))
    # The phase's error raises θ's variance by a share that goes as 1/(shots · signal). The shots
    # take a share shots/affordable of the budget. The sum is least at about √(affordable/signal).
    affordable = budget / outlook.tariff.of(2 * depth + 1)
    shots = min(_PHASE_SHOTS * math.sqrt(affordable / signal[depth]), 0.04 * affordable)
    return [Job(setting, int(shots / 2)) for setting in phase_settings(depth)]
