"""Accuracy of MLAE and TwoStep in the paper's setting."""

import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.exact import true_theta
from cirq_noisy_ae.studies.paper.setups import imperfect_basis
from tests.benchmarks import scoring
from tests.benchmarks.scoring import outcome, pooled, report, report_coverage, rmse
from tests.branches import haar_problem

DEPTHS, SHOTS, SURVIVAL = (0, 1, 2, 4, 8, 16, 32, 64), 10_000, 0.95
B_MAX = (1 / 6, 1 / 4, 1 / 3, 2 / 3)
QCRB = nae.theory.qcrb(DEPTHS, SHOTS, SURVIVAL, 4)


def runs(kind, b_max, seeds):
    problem = nae.sine_integral(3, b_max)
    theta, unit = true_theta(problem), QCRB
    device = nae.Device(noise=nae.Depolarizing(SURVIVAL), seed=seeds[0])
    if kind == "mlae":
        method = nae.MLAE()
        unit = nae.theory.classical_bound(
            {nae.Setting(m): SHOTS for m in DEPTHS}, theta, SURVIVAL, 4
        )
    elif kind == "pretrained":
        method = nae.TwoStep(basis=nae.train_basis(problem, device, seed=seeds[0]))
    elif kind == "imperfect":
        method = nae.TwoStep(basis=imperfect_basis(problem))
        unit = nae.theory.classical_bound(
            {nae.Setting(m, "variational", (2 * m + 1) * theta + np.pi / 4): SHOTS for m in DEPTHS},
            theta,
            SURVIVAL,
            4,
            unknown=("survival", "overlap0", "overlap1"),
            overlap0=0.942,
            overlap1=0.880,
        )
    else:
        method = nae.TwoStep()
    return [outcome(nae.estimate(problem, device, method, seed=s), theta, unit) for s in seeds]


def haar_runs(n, b_max, seeds):
    theta, rows = true_theta(nae.sine_integral(3, b_max)), []
    for index, seed in enumerate(seeds):
        if index % 20 == 0:
            problem = haar_problem(theta, n, seed)
            device = nae.Device(noise=nae.Depolarizing(SURVIVAL), seed=seed)
        results = [nae.estimate(problem, device, m, seed=seed) for m in (nae.TwoStep(), nae.MLAE())]
        rows.append([value for result in results for value in outcome(result, theta, QCRB)])
    return rows


def case(kind, what, most, each=None):
    def run(bench):
        cells = bench.cells(runs, [(kind, b_max) for b_max in B_MAX], 200)
        report(f"{what}, pooled", rmse(pooled(cells)), most=most)
        if each:
            figures = {f"b_max = {b:.3g}": rmse(rows[:, 0]) for (_, b), rows in cells.items()}
            scoring.report_worst(what, figures, most=each)
        report_coverage(what.split(":")[0], cells)
        report("The same: runs that warn", scoring.rate(pooled(cells, 2)), most=2, unit="%")

    return run


def haar(bench):
    for n in (3, 5, 8):
        cells = bench.cells(haar_runs, [(n, b_max) for b_max in B_MAX], 200)
        what = f"`TwoStep`, Haar-random branches, n = {n}"
        figure = scoring.ratio(rmse(pooled(cells)), rmse(pooled(cells, 4)))
        report(f"{what}: RMSE / `MLAE`'s", figure, most=1.2)
        report_coverage(what, cells)


CASES = {
    "pretrained": case("pretrained", "`TwoStep`, trained beforehand: RMSE / QCRB", 1.2),
    "trained": case("trained", "`TwoStep`, trained in the run: RMSE / QCRB", 1.25, each=1.4),
    "mlae": case("mlae", "`MLAE`: RMSE / its own bound", 1.15),
    "imperfect": case("imperfect", "Overlaps 0.942 and 0.880: RMSE / four-parameter bound", 1.15),
    "haar": haar,
}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
