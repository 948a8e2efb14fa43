"""Whether intervals hold under Cirq's channels after each iteration.

Neither these channels nor these circuits are in the ensemble that the prior was measured on.
"""

import math

import cirq
import numpy as np

import cirq_noisy_ae as nae
from tests.benchmarks import faulty, scoring
from tests.benchmarks.scoring import median, outcome, rate, report

DEPTHS = (0, 1, 2, 4, 8, 16)
METHODS = {
    "MLAE": nae.MLAE(10_000, DEPTHS),
    "TwoStep": nae.TwoStep(10_000, DEPTHS),
    "Adaptive": nae.Adaptive(queries=500_000),
}
# Each takes about the error that it is to add.
CHANNELS = {
    "amplitude_damp": lambda error: cirq.amplitude_damp(2 * error),
    "generalized_amplitude_damp": lambda error: cirq.generalized_amplitude_damp(0.8, 2 * error),
    "phase_damp": lambda error: cirq.phase_damp(4 * error),
    "bit_flip": cirq.bit_flip,
    "depolarize": cirq.depolarize,
    "reset": lambda error: cirq.ResetChannel().with_probability(4 * error / 3),
}
PLACES = ("each", "flag", "one", "pair")


def circuit(rng):
    """Returns the paper's integral, an option, or layers of rotations and CZ gates."""
    kind = rng.integers(4)
    if kind < 2:
        return nae.sine_integral(int(rng.integers(2, 4)), rng.uniform(0.2, 2))
    if kind == 2:
        return nae.european_call(2, rng.uniform(1.6, 2.2), 0.4, 0.05, 0.11, int(rng.integers(2, 4)))
    return faulty.random_problem(rng, int(rng.integers(2, 5)))[0]


def noise(rng, channel, place, qubits):
    """Returns the channel at a survival of 0.9 to 0.98."""
    error, other = (
        math.exp(rng.uniform(math.log(0.02), math.log(0.1))),
        rng.integers(len(qubits) - 1),
    )
    hit = {"each": qubits, "flag": qubits[-1:], "one": [qubits[other]]}.get(place)
    hit = hit or [qubits[other], qubits[-1]]
    if (channel, place) == ("depolarize", "pair"):
        return nae.PerIteration(cirq.depolarize(error, n_qubits=2).on(*hit))
    return nae.PerIteration(CHANNELS[channel](error / len(hit)).on_each(hit))


def runs(channel, place, seeds):
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem = circuit(rng)
        device = nae.Device(noise=noise(rng, channel, place, problem.qubits), seed=seed)
        found = (nae.estimate(problem, device, method, seed=seed) for method in METHODS.values())
        theta = nae.true_theta(problem)
        rows.append([each for result in found for each in outcome(result, theta, 1e-3)])
    return rows


def channels(bench):
    cells = bench.cells(runs, [(name, place) for name in CHANNELS for place in PLACES], 40)
    for name in CHANNELS:
        own = np.vstack([cells[name, place] for place in PLACES])
        report(f"`{name}`: coverage", rate(own[:, 1::4].ravel()), least=85, unit="%")
    each = {
        (*cell, method): rate(rows[:, 4 * k + 1])
        for cell, rows in cells.items()
        for k, method in enumerate(METHODS)
    }
    scoring.report_worst("One channel, place and method", each, least=85, unit="%")
    rows = np.vstack(list(cells.values()))
    for k, method in enumerate(METHODS):
        report(f"`{method}`: coverage", rate(rows[:, 4 * k + 1]), least=93, unit="%")
        report("Median half-width × 1000", median(rows[:, 4 * k + 3]), most=3)
        report("Runs that warn", rate(rows[:, 4 * k + 2]), unit="%")


def sine_runs(name, rate, method, seeds):
    problem, noise = nae.sine_integral(2, 0.5), nae.PerIteration(getattr(cirq, name)(rate))
    device, theta = nae.Device(noise=noise, seed=seeds[0]), nae.true_theta(problem)
    return [outcome(nae.estimate(problem, device, METHODS[method], seed=s), theta) for s in seeds]


def sine(bench):
    noises = (("amplitude_damp", 0.03), ("phase_damp", 0.08))
    cells = bench.cells(sine_runs, [(*each, method) for each in noises for method in METHODS], 60)
    for (name, strength, method), rows in cells.items():
        what = f"A_sin, `{name}({strength})` on each qubit, `{method}`: coverage"
        report(what, rate(rows[:, 1]), least=85, cell=True, unit="%")


def pair_loss_runs(method, seeds):
    """A channel that takes |11⟩ to |00⟩ on one qubit of the register and the flag."""
    a, b, flag = cirq.LineQubit.range(3)
    turns = [cirq.ry(angle).on(flag).controlled_by(qubit) for angle, qubit in ((0.8, a), (0.4, b))]
    problem = nae.Problem(cirq.Circuit(cirq.ry(0.7)(a), cirq.H(b), cirq.CZ(a, b), turns), flag=flag)
    jump = math.sqrt(0.1) * np.eye(4, k=3)
    loss = cirq.KrausChannel([np.diag([1, 1, 1, math.sqrt(0.9)]), jump]).on(a, flag)
    device, theta = nae.Device(noise=nae.PerIteration(loss)), nae.true_theta(problem)
    return [outcome(nae.estimate(problem, device, METHODS[method], seed=s), theta) for s in seeds]


def pair_loss(bench):
    for (method,), rows in bench.cells(pair_loss_runs, [(each,) for each in METHODS], 60).items():
        what = f"The loss of a pair, `{method}`"
        report(f"{what}: coverage", rate(rows[:, 1]), least=85, cell=True, unit="%")
        report("Median error / half-width", median(abs(rows[:, 0]) / rows[:, 3]))


CASES = {"channels": channels, "sine": sine, "pair_loss": pair_loss}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
