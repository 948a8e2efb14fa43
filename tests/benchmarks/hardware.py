"""Accuracy and intervals on the simulated Google machines."""

import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.exact import true_theta
from tests.benchmarks import scoring
from tests.benchmarks.scoring import outcome, pooled, rate, ratio, report, rmse

B_MAX = (1 / 4, 1 / 2, 2 / 3, 1.3)


def virtual_runs(name, qubits, queries, b_max, seeds):
    problem, device = nae.sine_integral(qubits - 1, b_max), nae.Device.virtual(name, seeds[0])
    theta, rows = true_theta(problem), []
    for seed in seeds:
        result = nae.estimate(problem, device, nae.Adaptive(queries=queries), seed=seed)
        futile = any("does not pay" in warning for warning in result.warnings)
        rows.append((*outcome(result, theta, 1e-3), result.sampling_error / 1e-3, futile))
    return rows


def machine(name, qubits, best=False):
    def run(bench):
        what = f"`{name}`, {qubits} qubits"
        for queries in (10**5, 10**6):
            cells = bench.cells(virtual_runs, [(name, qubits, queries, b) for b in B_MAX], 50)
            each = {f"b_max = {cell[-1]:.3g}": rmse(rows[:, 0]) for cell, rows in cells.items()}
            title, error = f"{what}, Q = {queries:.0e}", rmse(pooled(cells))
            judged = best and queries == 10**5
            report(f"{title}: RMSE × 1000", error, most=1.3 if judged else None)
            if judged:
                scoring.report_worst("The same", each, most=2)
            if queries == 10**5:
                gain = ratio(rmse(pooled(cells, 4)), error)
                report("Noiseless plain sampling's RMSE / ours", gain)
                paying = [r for r in cells.values() if rmse(r[:, 4])[0] >= 1.5 * rmse(r[:, 0])[0]]
                futile = np.concatenate([[0], *(rows[:, 5] for rows in paying)])[bool(paying) :]
                report(
                    "Runs that say amplifying does not pay, where it does",
                    rate(futile),
                    most=0,
                    unit="%",
                )
            report("Coverage", rate(pooled(cells, 1)), least=90, unit="%")
            if best:
                half = float(np.median(pooled(cells, 3))), 0
                report("Median half-width / RMSE", ratio(half, error), most=3)

    return run


CASES = {
    "willow3": machine("willow_pink", 3, best=True),
    "willow4": machine("willow_pink", 4),
    "weber3": machine("weber", 3),
    "weber4": machine("weber", 4),
}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
