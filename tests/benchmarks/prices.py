"""Budgets in shots, seconds and dollars: errors, costs, and whether plans foresee them."""

import csv
import json
import math
import pathlib
import tempfile
import time

import cirq
import numpy as np

import cirq_noisy_ae as nae
from tests import quantities
from tests.benchmarks import scoring
from tests.benchmarks.plans import problem_at

SHOTS = nae.Price(shot=1)
SECONDS = nae.Price(shot=3.5e-4, job=2.0)
DOLLARS = nae.Price(circuit=0.30, shot=0.0016)
PRICES = {
    "shots": SHOTS,
    "seconds": SECONDS,
    "dollars": DOLLARS,
    "gates": nae.Price(two_qubit_gate=0.001121),
}
GATE_NOISE = nae.GateNoise(2e-3, 1e-4, 0.01)
DEVICES = {
    "survival 0.95": lambda price: nae.Device(noise=nae.Depolarizing(0.95), price=price),
    "`GateNoise`": lambda price: nae.Device(noise=GATE_NOISE, price=price),
    "`willow_pink`": lambda price: nae.Device.virtual("willow_pink", price=price),
}


class Till(cirq.Sampler):
    """A noiseless sampler that counts the circuits, shots and two-qubit gates that it is sent."""

    def __init__(self, price):
        self._price, self._simulator = price, cirq.Simulator(seed=0)
        self.circuits = self.shots = self.gates = 0

    def run_sweep(self, program, params, repetitions=1):
        results = self._simulator.run_sweep(program, params, repetitions)
        pairs = sum(
            len(op.qubits) == 2 and not cirq.is_measurement(op) for op in program.all_operations()
        )
        self.circuits += len(results)
        self.shots += len(results) * repetitions
        self.gates += len(results) * repetitions * pairs
        return results

    def cost(self, device):
        price = self._price
        fixed = price.job * device.driver.sent.jobs + price.circuit * self.circuits
        own = price.shot * self.shots + price.two_qubit_gate * self.gates
        return fixed + own + price.query * device.queries


def offline_run(problem, folder, method, price, seed):
    """Returns the result of an offline run whose files Qiskit Aer answers, under gate noise."""
    from qiskit import qasm2
    from qiskit_aer import AerSimulator, noise

    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(2e-3 * 16 / 15, 2), "cz")
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.01, 0.99]])
    simulator = AerSimulator(noise_model=model, method="density_matrix", max_parallel_threads=1)
    rng = np.random.default_rng(seed)
    while True:
        try:
            return nae.estimate(
                problem, nae.Device.offline(folder, seed, price=price), method, seed=seed
            )
        except nae.Pending as waiting:
            home, counts = pathlib.Path(waiting.folder), {}
        for row in csv.DictReader((home / "jobs.csv").read_text().splitlines()):
            circuit = qasm2.load(
                home / row["file"], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            )
            job = simulator.run(
                circuit, shots=int(row["shots"]), seed_simulator=int(rng.integers(2**31))
            )
            counts[row["file"]] = job.result().get_counts()
        (home / "counts.json").write_text(json.dumps(counts))


def by_the_shot(name, size, b_max, seeds):
    problem, device = nae.sine_integral(size, b_max), DEVICES[name](SHOTS)
    survival, theta = nae.plan(problem, device).survival, nae.true_theta(problem)
    limit = min(nae.theory.qcrb([depth], 10_000, survival, size + 1) for depth in range(200))
    results = [nae.estimate(problem, device, nae.Adaptive(cost=10_000), seed=s) for s in seeds]
    assert max(result.shots for result in results) <= 10_000
    return [scoring.outcome(result, theta, limit) for result in results]


def shots(name, size, runs, most):
    def run(bench):
        cells = bench.cells(
            by_the_shot, [(name, size, b) for b in (1 / 6, 1 / 4, 1 / 3, 2 / 3)], runs
        )
        what = f"10,000 shots, {size + 1} qubits, {name}"
        scoring.report(
            f"{what}: RMSE over the limit", scoring.rmse(scoring.pooled(cells)), most=most
        )
        scoring.report_coverage(what, cells, most=None)

    return run


def billed_offline(priced, seeds):
    rows, problem = [], nae.sine_integral(2, 0.5)
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            price = DOLLARS if priced else None
            result = offline_run(problem, folder, nae.Adaptive(epsilon=5e-4), price, seed)
            files = len(list(pathlib.Path(folder).glob("*/*.qasm")))
        assert np.ptp(result.value_interval) <= 1e-3
        rows.append((DOLLARS.circuit * files + DOLLARS.shot * result.shots, files))
    return rows


def offline(bench):
    def mean(values):
        return values.mean(), values.std(ddof=1) / math.sqrt(len(values))

    with_price, without = bench.cells(billed_offline, [(True,), (False,)], 6).values()
    for name, rows in (("with the price", with_price), ("without it", without)):
        scoring.report(f"Offline, to a half-width of 5e-4: dollars {name}", mean(rows[:, 0]))
        scoring.report(f"Offline, to a half-width of 5e-4: files {name}", mean(rows[:, 1]))
    ratio = scoring.ratio(mean(with_price[:, 0]), mean(without[:, 0]))
    scoring.report("Offline: the cost with the price over that without", ratio, most=0.5)


def within_budget(name, price, seeds):
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem = problem_at(theta := rng.uniform(0.05, 1.5))
        cost = {"shots": 100, "seconds": 3, "dollars": 2, "gates": 1}[price] * 30 ** rng.uniform()
        result = nae.estimate(
            problem, DEVICES[name](PRICES[price]), nae.Adaptive(cost=cost), seed=seed
        )
        rows.append((result.cost / cost, scoring.outcome(result, theta)[1]))
    return rows


def budgets(bench):
    cells = bench.cells(within_budget, [(name, price) for name in DEVICES for price in PRICES], 70)
    used = scoring.pooled(cells)
    scoring.report("Random budgets: the greatest cost over its budget", (used.max(), 0), most=1)
    scoring.report("Random budgets: the median", scoring.median(used))
    scoring.report_coverage("Random budgets", cells, most=None)


def over_the_plan(case, name, price, seeds):
    if case == "H₂":
        problem, epsilon = nae.observable(*quantities.hydrogen(-0.2235)), 1.6e-3
        guess = {n: math.sin(nae.true_theta(term)) ** 2 for n, term in problem.terms.items()}
    else:
        theta, epsilon = case
        problem, guess = problem_at(theta), math.sin(theta) ** 2
    device = DEVICES[name](PRICES[price])
    planned = nae.plan(problem, device, epsilon=epsilon, probability=guess).cost
    method = nae.Adaptive(epsilon=epsilon)
    return [(nae.estimate(problem, device, method, seed=seed).cost / planned,) for seed in seeds]


def plans(title, cases, runs):
    def run(bench):
        grid = [(case, name, price) for case in cases for name in DEVICES for price in PRICES]
        cells = bench.cells(over_the_plan, grid, runs)
        figures = {", ".join(map(str, cell)): scoring.median(rows) for cell, rows in cells.items()}
        what = f"A run's median cost over its plan's, {title}"
        scoring.report(what, scoring.median(scoring.pooled(cells)), least=0.5, most=2)
        scoring.report_worst(what, figures, least=0.5)
        scoring.report_worst(what, figures, most=2)

    return run


def break_even(bench):
    """Times a plan of 40 qubits on a new device, and then its break-even, in CPU time."""
    qubits = cirq.LineQubit.range(40)
    layers = [
        cirq.ry(0.3).on_each(qubits),
        *map(cirq.CX, qubits, qubits[1:]),
        cirq.ry(0.4).on_each(qubits),
    ]
    problem = nae.Problem(cirq.Circuit(layers), flag=qubits[-1])
    start = time.process_time()
    plan = nae.plan(
        problem, nae.Device(noise=nae.GateNoise(1e-4, 1e-5, 0.01), spare=1), epsilon=1e-3
    )
    middle = time.process_time()
    assert plan.break_even
    ratio = (time.process_time() - start) / (middle - start)
    scoring.report("40 qubits: a plan's time with break_even over without", (ratio, 0), most=10)


def rare(name, seeds):
    problem, method = (
        problem_at(math.asin(math.sqrt(1e-3))),
        nae.Adaptive(epsilon=0.05, relative=True),
    )
    results = [nae.estimate(problem, DEVICES[name](None), method, seed=seed) for seed in seeds]
    return [
        (
            np.ptp(r.value_interval) / 2 <= 0.05 * r.value,
            r.value_interval[0] <= 1e-3 <= r.value_interval[1],
        )
        for r in results
    ]


def relative(bench):
    for name, runs in (("survival 0.95", 800), ("`GateNoise`", 60)):
        cells, what = bench.cells(rare, [(name,)], runs), f"A probability of 1e-3 to 5%, {name}"
        scoring.report(f"{what}: met", scoring.rate(scoring.pooled(cells)), least=100, unit="%")
        scoring.report_coverage(what, cells, most=None)


CASES = {
    "paper": shots("survival 0.95", 3, 200, 1.4),
    "virtual": shots("`willow_pink`", 2, 25, 2.5),
    "offline": offline,
    "budgets": budgets,
    "plans": plans("single problems", [(0.15, 1e-3), (0.7, 5e-3), (1.0, 1e-3)], 5),
    "hydrogen": plans("H₂", ["H₂"], 3),
    "break_even": break_even,
    "relative": relative,
}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
