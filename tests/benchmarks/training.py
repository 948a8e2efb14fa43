"""Training a basis: four optimisers compared, gradient descent's reach, and noisy gates.

The case `optimizers` also draws docs/images/optimizers.png. It uses public names alone.
"""

import math
import time
from pathlib import Path

import cirq
import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import cirq_noisy_ae as nae
from tests.benchmarks import scoring
from tests.benchmarks.scoring import report
from tests.branches import haar_problem, overlaps

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "optimizers.png"
BUDGETS = (1e4, 1e5, 1e6, 1e7)


def cobyla(cost, start):
    return scipy.optimize.minimize(cost, start, method="COBYLA")


def spsa(cost, start):
    """Spall's simultaneous perturbation, with his exponents for the two gains."""
    rng, angles = np.random.default_rng(0), start
    steps = 12 * len(start)
    for k in range(steps):
        shift = 0.4 / (k + 1) ** 0.101 * rng.choice([-1, 1], len(start))
        slope = (cost(angles + shift) - cost(angles - shift)) / (2 * shift)
        angles = angles - 12 / (k + 1 + steps / 10) ** 0.602 * slope
    return angles


OPTIMIZERS = {
    "COBYLA": (cobyla, "#D55E00", "s"),
    "SPSA": (spsa, "#CC79A7", "^"),
    "the paper's gradient descent": ("gradient", "#009E73", "D"),
    "tomography": ("tomography", "#0072B2", "o"),
}
PROBLEMS = {
    "A_sin, 4 qubits, 2 layers": (lambda: nae.sine_integral(3, 0.25), 2),
    "∫x² dx, 3 qubits, 2 layers": (lambda: nae.integral(lambda x: x**2, 0.0, 1.0, n=2), 2),
    "random branches, 4 qubits, 3 layers": (lambda: haar_problem(0.6, 3, 7), 3),
}


def paper_device(seed):
    return nae.Device(noise=nae.Depolarizing(0.95), seed=seed)


def optimizer_runs(title, name, budget, seeds):
    make, layers = PROBLEMS[title]
    problem, rows = make(), []
    options = {"ansatz": nae.Ansatz(layers), "optimizer": OPTIMIZERS[name][0], "overlap": 0.99999}
    for seed in seeds:
        device = paper_device(seed)
        basis = nae.train_basis(problem, device, max_queries=budget, seed=seed, **options)
        assert basis.queries == device.queries <= budget
        rows.append([basis.queries, 1 - min(overlaps(problem, basis))])
    return rows


def optimizers(bench):
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for axes, title in zip(figure.subplots(1, 3, sharey=True), PROBLEMS, strict=True):
        for name, (_, color, marker) in OPTIMIZERS.items():
            cells = bench.cells(optimizer_runs, [(title, name, q) for q in BUDGETS], 3)
            queries, gaps = np.array([np.median(rows, axis=0) for rows in cells.values()]).T
            axes.loglog(queries, gaps, color=color, marker=marker, label=name)
            print(f"| {title}, {name} | {', '.join(f'{1 - gap:.5f}' for gap in gaps)} |")
        axes.set(title=title, xlabel="queries")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("1 − the lesser overlap")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(PICTURE, dpi=110)


def descent_runs(seeds):
    rows = []
    for seed in seeds:
        problem = haar_problem(np.random.default_rng(seed).uniform(0.2, 1.3), 3, 100 + seed)
        basis = nae.train_basis(problem, paper_device(seed), optimizer="gradient", seed=seed)
        reached = min(overlaps(problem, basis)) >= 0.999
        rows.append([reached, reached or basis.queries > 0.99 * 20_000_000])
    return rows


def descent(bench):
    (rows,) = bench.cells(descent_runs, [()], 10).values()
    what = "Gradient descent on random states of 4 qubits"
    report(f"{what}: runs that reach 0.999", scoring.rate(rows[:, 0]), unit="%")
    report("The same, or that spend their budget", scoring.rate(rows[:, 1]), least=100, unit="%")


def random_circuit(qubits, seed):
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(qubits)
    circuit = cirq.Circuit()
    for layer in range(rng.integers(3, 6)):
        circuit += [cirq.CZ(a, b) for a, b in zip(line, line[1:], strict=False) if layer]
        circuit += [gate(rng.uniform(0, 3)).on(q) for q in line for gate in (cirq.ry, cirq.rz)]
    return nae.Problem(circuit, flag=line[-1])


def noisy_runs(qubits, seeds):
    """TwoStep's first step gets 2e4 queries, which is 2% of a budget of 1e6."""
    rows = []
    for seed in seeds:
        problem, start = random_circuit(qubits, seed), time.process_time()
        device = nae.Device(noise=nae.GateNoise(2e-3, 1e-4, 0.01), seed=seed, first_step=1250)
        basis = nae.estimate(problem, device, nae.TwoStep(1300, (0, 1, 2, 3)), seed=seed).basis
        seconds = time.process_time() - start
        turned = device.circuit(problem, nae.Setting(0, "variational"), change=basis.change())
        with_basis, without = (
            sum(len(op.qubits) == 2 and not cirq.is_measurement(op) for op in c.all_operations())
            for c in (turned, device.circuit(problem, 0))
        )
        rows.append([math.sqrt(overlaps(problem, basis).prod()), with_basis - without, seconds])
    return rows


def noisy(bench):
    for (qubits,), rows in bench.cells(noisy_runs, [(n,) for n in (3, 4, 5, 6)], 10).items():
        mean, error = rows.mean(axis=0), rows.std(axis=0, ddof=1) / math.sqrt(len(rows))
        print(
            f"| Noisy gates, {qubits} qubits, 2e4 queries | overlap {mean[0]:.4f} ± {error[0]:.4f} "
            f"| {mean[1]:.0f} CZ in B′ | {mean[2]:.1f} s for the estimate |"
        )


CASES = {"optimizers": optimizers, "descent": descent, "noisy": noisy}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
