"""Training C0 and C1 by tomography, on shots that count towards the estimate of θ too.

The branch states ψ0 and ψ1 are the register's where the flag qubit is 0 and 1. A probe is one
tomography setting: it rotates each register qubit, and then measures all qubits. The flag is not
rotated, so its counts still tell of θ. `Trainer` joins `tomography`, which estimates the states,
to `ansatz_fit`, which finds the circuits that turn them to |0…0⟩.
"""

from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from cirq_noisy_ae.circuits.ansatz import Ansatz
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training import ansatz_fit, local_cost, tomography
from cirq_noisy_ae.estimators.training.basis import Basis
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.model import SURVIVAL, Array
from cirq_noisy_ae.inference.tariff import Tariff

_QUERIES = Tariff()


def needs_gradient(run: Run, ansatz: ansatz_fit.AnsatzLike) -> bool:
    """Returns whether the ansatz has entanglers on a register too large to estimate whole."""
    fixed = not isinstance(ansatz, Ansatz) or (ansatz.layers or 1) > 1
    return fixed and len(run.register) > tomography.MOST_QUBITS


class Trainer:
    """Probes the branch states, and fits an ansatz to what came back."""

    def __init__(self, run: Run, ansatz: ansatz_fit.AnsatzLike, shots: float) -> None:
        """Plans for about `shots` in all, which decides whether entanglement can be learnt."""
        ansatz_fit.template(ansatz, run.register)
        size = len(run.register)
        learnable = size <= tomography.MOST_QUBITS and shots >= 12 * 2**size
        if isinstance(ansatz, Ansatz) and ansatz.layers is None and not learnable:
            ansatz = Ansatz(1, ansatz.rz)
        self._run, self._ansatz = run, ansatz
        entangled = not ansatz_fit.is_product(ansatz)
        self._probes = tomography.probes(size, entangled, ansatz_fit.is_real(ansatz))

    def jobs(self, shots_by_depth: Sequence[tuple[int, int]]) -> list[Job]:
        """Returns the probes to run."""
        return [
            job
            for depth, shots in shots_by_depth
            for job in tomography.probe_jobs(self._run.register, depth, shots, self._probes)
        ]

    def branches(self, x: Array) -> list[tomography.Branch]:
        """Returns the probes' shots so far, weighed at the fitted parameters `x`."""
        probes = set(self._probes)
        tallies: list[Tally] = [t for t in self._run.counts if t.setting.parameters in probes]
        size, good_fraction = len(self._run.register), self._run.counts.good_fraction
        return tomography.branches(tallies, x, good_fraction, size)

    def fit(self, x: Array, enough: float = 0.0) -> ansatz_fit.Trained:
        """Returns the ansatz that suits the probes' shots so far."""
        run = self._run
        grows = isinstance(self._ansatz, Ansatz) and self._ansatz.layers is None
        price = ansatz_fit.loss_per_layer(run, self._ansatz, x[SURVIVAL]) if grows else 0.0
        branches = self.branches(x)
        return ansatz_fit.synthesize(self._ansatz, run.register, branches, run.rng, enough, price)


def as_basis(run: Run, trained: ansatz_fit.Trained) -> Basis:
    """Returns the basis of a trained ansatz, with what `run` has spent on training."""
    c0, c1 = (_resolved(trained.circuit, values) for values in trained.values)
    queries, shots = local_cost.spent(run)
    qubits, costs = (*run.register, run.flag), tuple(trained.history)
    return Basis(qubits, c0, c1, queries=queries, shots=shots, costs=costs)


def _resolved(circuit: cirq.FrozenCircuit, values: Mapping[str, float]) -> cirq.FrozenCircuit:
    return cirq.resolve_parameters(circuit, cirq.ParamResolver(dict(values)))


def cheapest_depths(
    x: Array, good_fraction: float, deepest: int, tariff: Tariff = _QUERIES
) -> tuple[list[int], Array]:
    """Returns for each branch the depth that shows it best, and the cost of one clean shot.

    A small θ rarely shows the good branch at depth 0, and a few iterations make it likely. A clean
    shot is as much data as one noiseless shot of that branch.

    Args:
        x: The fitted parameters, with θ and the survival, the paper's p.
        good_fraction: The chance of a good flag in the fully mixed state.
        deepest: The greatest depth to consider.
        tariff: What a shot costs. The default counts its uses of A or A†.
    """
    depths = np.unique(np.round(np.geomspace(1, deepest + 1, 40)) - 1)
    share, signal = tomography.branch_shares(x, good_fraction, depths)
    cost = tariff.of(2 * depths + 1) / (share * signal**2)
    return [int(depths[place]) for place in cost.argmin(axis=1)], cost.min(axis=1)
