"""How near `Adaptive` comes to the query limit on noisy gates, and `TwoStep` beside `MLAE`.

The limit is the query limit at the survival that the gate counts give. Neither `GateNoise` on these
circuits nor the virtual machines are in the ensemble that the prior was measured on.
"""

import contextlib
import math
from unittest import mock

import cirq
import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.compiler.gates.pattern_readout import PatternReadout
from cirq_noisy_ae.devices.simulators import fisher
from tests.benchmarks import faulty, scoring
from tests.benchmarks.scoring import median, outcome, pooled, rate, report, rmse
from tests.compiler import test_endings

QUERIES = 10**6


def device_at(problem, survival, seed):
    """Returns gates with 1% misreads whose errors leave about this survival, and the exact one."""
    gates = nae.plan(problem, nae.Device(noise=nae.GateNoise(1e-3, 1e-4, 0.01)), queries=10)
    two_qubit = min(1e-3 * math.log(survival) / math.log(gates.survival), 0.2)
    device = nae.Device(noise=nae.GateNoise(two_qubit, two_qubit / 10, 0.01), seed=seed)
    return device, gates.survival ** (two_qubit / 1e-3)


def random_runs(qubits, seeds):
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem, theta = faulty.random_problem(rng, qubits)
        device, survival = device_at(problem, 1 - 0.01 * 8 ** rng.random(), seed)
        result = nae.estimate(problem, device, nae.Adaptive(queries=QUERIES), seed=seed)
        limit = nae.theory.query_limit(QUERIES, survival, result.counts.qubits)
        rows.append((*outcome(result, theta, limit), "variational" in result.spending))
    return rows


def registers(sizes, runs, most, widest=None):
    def run(bench):
        cells = bench.cells(random_runs, [(size,) for size in sizes], runs)
        what, (half, error) = f"{sizes[0]} to {sizes[-1]} qubits", median(pooled(cells, 3))
        report(f"{what}: RMSE / limit", rmse(pooled(cells)), most=most)
        report("Median half-width / (1.96 × limit)", (half / 1.96, error / 1.96), most=widest)
        report("Coverage", rate(pooled(cells, 1)), least=93, unit="%")
        report("Runs that trained a basis", rate(pooled(cells, 4)), unit="%")

    return run


def rare_problem(kind, rng):
    """Returns a pattern on four qubits, or a flag beside three, of probability near 1e-4."""
    line, probability = cirq.LineQubit.range(4), 1e-4 * 2 ** rng.uniform(-0.6, 0.6)
    if kind == "pattern":
        shares = probability ** rng.dirichlet([8] * 4)
        circuit = cirq.Circuit(map(cirq.Gate.on, map(cirq.ry, 2 * np.arcsin(shares**0.5)), line))
        return nae.Problem(circuit, good=dict.fromkeys(line, 1))
    return nae.sine_integral(3, math.sqrt(3 * probability))


def rare_runs(kind, seeds):
    rows = []
    for seed in seeds:
        problem = rare_problem(kind, np.random.default_rng(seed))
        device = nae.Device(noise=nae.GateNoise(1e-3, 1e-4, 0.01), seed=seed)
        result = nae.estimate(problem, device, nae.Adaptive(queries=QUERIES), seed=seed)
        rows.append(outcome(result, nae.true_theta(problem), 1e-3))
    return rows


def rare(bench):
    for (kind,), rows in bench.cells(rare_runs, [("pattern",), ("flag",)], 200).items():
        report(f"A {kind} of probability near 1e-4: RMSE × 1000", rmse(rows[:, 0]))
        report("Median half-width × 1000", median(rows[:, 3]))
        report("Coverage", rate(rows[:, 1]), least=93, unit="%")


def pattern_runs(machine, kind, flagged, seeds):
    """Runs a pattern as it is, or with a compiler that always writes the flag."""
    rows, never = [], mock.patch.object(PatternReadout, "if_better", return_value=None)
    for seed in seeds:
        # Both kinds of circuit get the same problems.
        number = seed - seeds[0]
        problem = (
            rare_problem("pattern", np.random.default_rng(number))
            if kind == "rare"
            else test_endings.random_problem("patterns" if number % 3 else "threshold", number, 5)
        )
        noise = nae.GateNoise(2e-3, 1e-4, 0.01)
        device = nae.Device(noise=noise) if machine == "GateNoise" else nae.Device.virtual(machine)
        device.driver.backend.compiler.compile.cache_clear()
        with never if flagged else contextlib.nullcontext():
            result = nae.estimate(problem, device, nae.Adaptive(queries=QUERIES // 4), seed=seed)
        rows.append(outcome(result, nae.true_theta(problem)))
    return rows


def patterns(bench):
    places = [(m, kind) for m in ("GateNoise", "willow_pink") for kind in ("rare", "random")]
    cells = bench.cells(pattern_runs, [(*each, f) for each in places for f in (False, True)], 60)
    for machine, kind in places:
        own, flagged = (cells[machine, kind, each] for each in (False, True))
        what = f"`{machine}`, {kind} patterns: half-width from their own qubits / from a flag"
        report(what, median(own[:, 3] / flagged[:, 3]), most=1, cell=True)
        report("The same for the RMSE", scoring.ratio(rmse(own[:, 0]), rmse(flagged[:, 0])))
        report("Coverage from their own qubits", rate(own[:, 1]), least=93, cell=True, unit="%")


HEADLINE = {
    "Adaptive": nae.Adaptive(queries=2_620_000),
    "TwoStep": nae.TwoStep(),
    "MLAE": nae.MLAE(),
}


def headline_runs(method, b_max, seeds):
    """The paper's problems and budget, with gate errors in place of the paper's noise."""
    problem = nae.sine_integral(3, b_max)
    device, survival = device_at(problem, 0.95, seeds[0])
    limit = nae.theory.query_limit(2_620_000, survival, 4)
    results = (nae.estimate(problem, device, HEADLINE[method], seed=seed) for seed in seeds)
    return [
        (*outcome(r, nae.true_theta(problem), limit), limit / r.sampling_error) for r in results
    ]


def headline(bench):
    for method in HEADLINE:
        cells = bench.cells(headline_runs, [(method, b) for b in (1 / 6, 1 / 4, 1 / 3, 2 / 3)], 75)
        report(f"`{method}`: RMSE / limit", rmse(pooled(cells)))
        report("RMSE / noiseless sampling's", rmse(pooled(cells) * pooled(cells, 4)))
        report("Coverage", rate(pooled(cells, 1)), least=93, unit="%")


PROBLEMS = {
    "A_sin on 3 qubits": lambda: nae.sine_integral(2, 0.5),
    "A_sin on 4": lambda: nae.sine_integral(3, 1.0),
    "a call option": lambda: nae.european_call(2, 1.9, 0.4, 0.05, 0.11, 3),
    "random layers": lambda: faulty.random_problem(np.random.default_rng(4), 4)[0],
}


def schedule_runs(machine, name, seeds):
    problem, rows, noise = PROBLEMS[name](), [], nae.GateNoise(2e-3, 1e-4, 0.01)
    device = nae.Device(noise=noise) if machine == "GateNoise" else nae.Device.virtual(machine)
    for seed in seeds:
        methods = (kind(10_000, (0, 1, 2, 4, 8, 16)) for kind in (nae.TwoStep, nae.MLAE))
        results = (nae.estimate(problem, device, method, seed=seed) for method in methods)
        rows.append([each for r in results for each in outcome(r, nae.true_theta(problem))])
    return rows


def two_step(bench):
    places = [(machine, name) for machine in ("GateNoise", "willow_pink") for name in PROBLEMS]
    cells = bench.cells(schedule_runs, places, 20)
    for (machine, name), rows in cells.items():
        what = f"`TwoStep`'s half-width / `MLAE`'s, `{machine}`, {name}"
        report(what, scoring.ratio(median(rows[:, 3]), median(rows[:, 7])), most=1.05, cell=True)
    report("`TwoStep`: coverage", rate(pooled(cells, 1)), least=93, unit="%")
    report("`MLAE`: coverage", rate(pooled(cells, 5)), least=93, unit="%")


def echo_runs(qubits, seeds):
    """Returns the error of an echo that keeps more of its bitstring, over that of ours.

    Each is the bound from its 15 best depths with the noise known, which flatters more outcomes.
    """
    rows, read = [], fisher._read
    for seed in seeds:
        problem, _ = faulty.random_problem(np.random.default_rng(seed), qubits)
        device, _ = device_at(problem, 0.94, seed)
        found = []

        def sorted_three_ways(circuit, start, state, outcome, found=found):
            if outcome(np.arange(4)).dtype == bool:
                ways = (outcome, lambda bits: np.bitwise_count(bits).clip(0, 3), lambda bits: bits)
                every = read(circuit, start, state, lambda bits: bits)
                classes = [way(np.arange(len(every[0]))) for way in ways]
                each = (fisher._classical(*(np.bincount(c, p) for p in every)) for c in classes)
                found.append(np.fromiter(each, float) / start)
            return read(circuit, start, state, outcome)

        with mock.patch.object(fisher, "_read", sorted_three_ways):
            nae.information(problem, device, range(1, 31))
        ours, *more = np.sort(found, axis=0)[-15:].sum(axis=0)
        rows.append(np.sqrt(ours / np.array(more)))
    return rows


def echo(bench):
    cells = bench.cells(echo_runs, [(6,), (7,)], 6)
    for column, kept in enumerate(("its number of ones, up to 3", "every bit")):
        ratios = pooled(cells, column)
        mean = ratios.mean(), ratios.std() / math.sqrt(len(ratios) - 1)
        report(f"An echo that keeps {kept}: error / ours, at best", mean)


CASES = {
    "headline": headline,
    "narrow": registers((3, 4, 5), 100, 1.45, 1.8),
    "wide": registers((6, 7, 8), 20, 1.8),
    "echo": echo,
    "rare": rare,
    "patterns": patterns,
    "two_step": two_step,
}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
