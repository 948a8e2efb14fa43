"""Sums, quantiles and tail means, at survival 0.95 and on `willow_pink`."""

import functools
import itertools
import math
import resource
import tempfile
import time
from pathlib import Path

import cirq
import numpy as np

import cirq_noisy_ae as nae
from tests import quantities
from tests.benchmarks import scoring
from tests.benchmarks.scoring import pooled, rate, report, report_coverage, rmse
from tests.estimators.parts.test_relative_error import Relative

GROUND_ANGLE = -math.atan2(0.180931, 2 * 0.397937)


def mean(numbers):
    return float(np.mean(numbers)), float(np.std(numbers) / math.sqrt(len(numbers)))


def outcomes(problem, device, method, truth, unit, seeds):
    """Returns each run's error, coverage, warning, half-width and queries."""
    rows = []
    for seed in seeds:
        result = nae.estimate(problem, device.reseeded(seed), method, seed=seed)
        low, high = result.value_interval
        error, covered = (result.value - truth) / unit, low - 1e-9 <= truth <= high + 1e-9
        rows.append(
            (error, covered, bool(result.warnings), (high - low) / 2 / unit, result.queries)
        )
    return rows


@functools.cache
def best_split(state, queries):
    """Returns the error of the best split, with each term at the query limit."""
    circuit, _ = quantities.five_terms(state)
    slopes = [2 * math.sqrt(1 - quantities.mean_of(circuit, p) ** 2) for p in quantities.STRINGS]
    return np.abs(quantities.WEIGHTS) @ slopes * nae.theory.query_limit(queries, 0.95, 3)


def five_terms(state, epsilon, seeds):
    circuit, pauli = quantities.five_terms(state)
    method = nae.Adaptive(epsilon=epsilon) if epsilon else nae.Adaptive(queries=3e6)
    problem, truth = nae.observable(circuit, pauli), quantities.mean_of(circuit, pauli)
    unit = epsilon or best_split(state, 3e6)
    return outcomes(problem, quantities.noisy(), method, truth, unit, seeds)


def sums(bench):
    cells = bench.cells(five_terms, [(state, None) for state in range(100, 108)], 100)
    report("Five terms, 3e6 queries: RMSE over the best split's", rmse(pooled(cells)), most=1.3)
    report_coverage("Five terms, 3e6 queries", cells)


def epsilon(bench):
    cells = bench.cells(five_terms, [(state, 1e-3) for state in range(100, 108)], 25)
    report("Five terms, ε = 1e-3: half-width met", rate(pooled(cells, 3) <= 1), least=100, unit="%")
    report("The same: coverage", rate(pooled(cells, 1)), least=93, unit="%")
    over = [rows[:, 4] / (1.96 * best_split(s, 1) / 1e-3) ** 2 for (s, _), rows in cells.items()]
    report("The same: queries over the best split's", mean(np.concatenate(over)))


def timing(seeds):
    qubits, rows = cirq.LineQubit.range(4), []
    strings = [cirq.DensePauliString(p).on(*qubits) for p in itertools.product("IXYZ", repeat=4)]
    for seed in seeds:
        rng = np.random.default_rng(seed)
        circuit, seconds = quantities.ansatz(rng, qubits), []
        # The first of the three warms the caches.
        for count in (2, 10, 100):
            chosen = rng.permutation(255)[:count] + 1
            pauli = sum(rng.uniform(0.1, 1) * strings[k] for k in chosen)
            start = time.process_time()
            problem = nae.observable(circuit, pauli)
            nae.estimate(problem, quantities.noisy(seed), nae.Adaptive(queries=3e6), seed=seed)
            seconds.append(time.process_time() - start)
        rows.append(seconds[1:])
    return rows


def scaling(bench):
    (seconds,) = bench.cells(timing, [()], 2).values()
    report("100 terms against 10, 3e6 queries: time", mean(seconds[:, 1] / seconds[:, 0]), most=12)
    report("100 terms: CPU time", mean(seconds[:, 1]), unit=" s")


def tail(state, level, kind, seeds):
    circuit, values = quantities.losses(state)
    truth = quantities.risk_of(circuit, values, level)[kind == "tail_mean"]
    problem, method = getattr(nae, kind)(circuit, values, level), nae.Adaptive(queries=1e6)
    return outcomes(problem, quantities.noisy(), method, truth, np.ptp(values) / 100, seeds)


def risk(bench):
    cases = [(state, (0.8, 0.9, 0.95)[state % 3]) for state in range(100, 124)]
    cells = bench.cells(tail, [(*case, "quantile") for case in cases], 20)
    report_coverage("Quantile of 16 values, 1e6 queries", cells, most=None)
    report("The same: pinned to one value", rate(pooled(cells, 3) == 0), least=50, unit="%")
    report("The same: median queries spent", (np.median(pooled(cells, 4)), 0))
    cells = bench.cells(tail, [(*case, "tail_mean") for case in cases], 20)
    report_coverage("Tail mean of 16 values, 1e6 queries", cells, most=None)
    widths = {cell[:2]: mean(rows[:, 3]) for cell, rows in cells.items()}
    scoring.report_worst("The same: half-width", widths, most=0.4, unit="% of the range")


def threshold_gates(count, seeds):
    """Returns the most CZ gates in an iteration, over five thresholds of each book of loans."""
    device, rows = nae.Device(noise=nae.GateNoise(1e-5, 1e-6, 0), spare=1), []
    for seed in seeds:
        risk = nae.quantile(*quantities.loans(count, seed), 0.99)
        places = np.linspace(0, len(risk.rule.values) - 2, 5).astype(int)
        plans = [nae.plan(risk.part(risk.rule.name(place)), device, queries=10) for place in places]
        rows.append([max(plan.two_qubit_gates_per_iteration for plan in plans)])
    return rows


def gates(bench):
    most = {12: 600, 24: 1100}
    for (count,), rows in bench.cells(threshold_gates, [(12,), (24,)], 4).items():
        what = f"A threshold on {count} loans: the most CZ in an iteration"
        report(what, (rows.max(), 0), most=most[count])


def tail_seconds(seeds):
    """Returns the times of a tail mean of 256 and of 2,560 values, and the peak memory in MB."""
    rows = []
    for seed in seeds:
        seconds = []
        # The first of the three warms the caches.
        for count in (16, 256, 2560):
            chances, start = np.exp(-(np.linspace(-3, 3, count) ** 2) / 2), time.process_time()
            risk = nae.tail_mean(chances / chances.sum(), np.arange(count), 0.95)
            nae.estimate(risk, quantities.noisy(seed), nae.Adaptive(queries=1e6), seed=seed)
            seconds.append(time.process_time() - start)
        rows.append([*seconds[1:], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024])
    return rows


def tail_time(bench):
    (rows,) = bench.cells(tail_seconds, [()], 4).values()
    report("A tail mean of 2,560 values against 256: time", mean(rows[:, 1] / rows[:, 0]), most=20)
    report("The same: peak memory of the process", (rows[:, 2].max(), 0), unit=" MB")


def two_means(state, seeds):
    """Estimates 3a − b + 1 for two random tables, to 0.01."""
    rng = np.random.default_rng(state)
    tables = [(rng.dirichlet(np.ones(size)), rng.uniform(0, 5, size)) for size in (4, 8)]
    first, second = (nae.expectation(*table) for table in tables)
    truth = 3 * np.dot(*tables[0]) - np.dot(*tables[1]) + 1
    method = nae.Adaptive(epsilon=0.01)
    return outcomes(3 * first - second + 1, quantities.noisy(), method, truth, 0.01, seeds)


def difference(bench):
    cells = bench.cells(two_means, [(state,) for state in range(100, 116)], 50)
    what = "A difference of two problems, ε = 0.01"
    report(f"{what}: half-width met", rate(pooled(cells, 3) <= 1), least=100, unit="%")
    report_coverage("The same", cells, most=None)


def to_five_percent(kind, seeds):
    """Estimates a small difference, or the tail mean of a rare loss, to 5% of its value."""
    if kind == "difference":
        problem = nae.expectation([0.3, 0.7], [0, 10]) - nae.expectation([0.1, 0.9], [4, 8])
        truth = 7 - 7.6
    else:
        table = [0.98, 0.015, 0.004, 0.001], [0, 5, 20, 60]
        problem, truth = nae.tail_mean(*table, 0.95), quantities.risk_of(*table, 0.95)[1]
    rows = []
    for seed in seeds:
        result = nae.estimate(problem, quantities.noisy(seed), Relative(epsilon=0.05), seed=seed)
        low, high = result.value_interval
        rows.append(((high - low) / 2 <= 0.05 * abs(result.value), low <= truth <= high))
    return rows


def relative(bench):
    cells = bench.cells(to_five_percent, [("difference",), ("tail mean",)], 400)
    what = "A difference and a tail mean, to 5% of the value"
    report(f"{what}: half-width met", rate(pooled(cells, 0)), least=100, unit="%")
    report_coverage("The same", cells, most=None)


def on_willow(seeds):
    circuit, pauli = quantities.hydrogen(GROUND_ANGLE)
    truth = np.linalg.eigvalsh(pauli.matrix())[0]
    problem, device = nae.observable(circuit, pauli), nae.Device.virtual("willow_pink")
    return outcomes(problem, device, nae.Adaptive(epsilon=1.6e-3), truth, 1e-3, seeds)


def plain_on_willow(seeds):
    """Returns the error of each term's plain share of good outcomes, summed, in millihartree."""
    circuit, pauli = quantities.hydrogen(GROUND_ANGLE)
    problem, device = nae.observable(circuit, pauli), nae.Device.virtual("willow_pink")
    method, truth = nae.MLAE(10**7, (0,), noise_model=False), quantities.mean_of(circuit, pauli)
    return outcomes(problem, device, method, truth, 1e-3, seeds)


def hydrogen(bench):
    cells = bench.cells(on_willow, [()], 40)
    what = "H₂ on willow_pink (simulated), ε = 1.6 mHa"
    report(f"{what}: RMSE", rmse(pooled(cells)), most=1.6, unit=" mHa")
    report("The same: half-width", mean(pooled(cells, 3)), most=1.6, unit=" mHa")
    report_coverage("The same", cells, most=None)
    report("The same: queries", mean(pooled(cells, 4)))
    report(
        "Plain sampling's bias", mean(pooled(bench.cells(plain_on_willow, [()], 4))), unit=" mHa"
    )


def killed(kind, seeds):
    """Returns the shots billed beyond those counted, over a kill at some circuit and a resume."""
    circuit, pauli = quantities.hydrogen(0.9)
    table = [0.4, 0.1, 0.3, 0.2], [1, 9, 2, 4]
    problem = nae.observable(circuit, pauli) if kind == "sum" else nae.tail_mean(*table, 0.8)
    method, rows = nae.Adaptive(queries=3000, max_depth=3), []
    for seed in seeds:
        sampler = quantities.Mortal(np.random.default_rng(seed).integers(1, 30), seed % 2**32)
        with tempfile.TemporaryDirectory() as folder:
            path, kills = Path(folder, "run.jsonl"), 0
            while True:
                try:
                    result = nae.estimate(problem, nae.Device(sampler), method, journal=path)
                    break
                except KeyboardInterrupt:
                    kills += 1
        rows.append((abs(sampler.billed - result.shots), kills))
    return rows


def kills(bench):
    for (kind,), rows in bench.cells(killed, [("sum",), ("search",)], 10).items():
        what = f"{rows[:, 1].sum():.0f} kills in a {kind}: shots billed but not counted"
        report(what, (rows[:, 0].sum(), 0), most=0)


if __name__ == "__main__":
    cases = (sums, epsilon, difference, relative, scaling, risk, gates, tail_time, hydrogen, kills)
    scoring.Bench(__doc__, {case.__name__: case for case in cases})
