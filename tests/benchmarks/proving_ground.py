"""Whether intervals hold on random problems, under noise on every gate, drift and coherent errors.

Neither these circuits nor this noise are in the ensemble that the prior was measured on. The
assumed size of a drift is that of `drifting`, so those families do not judge it.
"""

import math

import cirq
import numpy as np
import scipy.optimize

import cirq_noisy_ae as nae
from tests.benchmarks import faulty, scoring
from tests.benchmarks.faulty import OwnGates, Pulsed
from tests.benchmarks.scoring import median, outcome, pooled, rate, report, rmse
from tests.inference.published import TABLES

CHANNELS = (cirq.amplitude_damp, cirq.phase_damp, cirq.depolarize, cirq.bit_flip, cirq.phase_flip)
QUERIES = 300_000


class Ladder:
    """A user's method, which does not calibrate the readout."""

    def collect(self, run):
        run.send([nae.Job(nae.Setting(depth), 7000) for depth in (0, 1, 2, 3, 5, 8)])


METHODS = {
    "MLAE": nae.MLAE(10_000, (0, 1, 2, 4, 8)),
    "TwoStep": nae.TwoStep(10_000, (0, 1, 2, 4, 8)),
    "Adaptive": nae.Adaptive(queries=QUERIES),
    "a user's": Ladder(),
}


def channel(rng):
    kraus = cirq.kraus(CHANNELS[rng.integers(len(CHANNELS))](rng.uniform(0.001, 0.005)))
    return lambda qubit: kraus


def misread(rng):
    return rng.uniform(0, 0.02), rng.uniform(0.01, 0.06)


def steady(rng):
    survival = 1 - math.exp(rng.uniform(math.log(0.005), math.log(0.1)))
    return lambda spent: survival


def drifting(rng):
    start, end = rng.uniform(0.88, 0.98, 2)
    return lambda spent: start + (end - start) * min(spent / QUERIES, 1)


def about(rng, size):
    """Returns errors of about this size for three wires, with a sign that they share or do not."""
    return size * rng.uniform(0.5, 1.5, 3) * rng.choice([-1, 1], rng.choice([1, 3]))


def pulsed(*, misreads=False, fade=steady, twirls=16, **sizes):
    def family(rng):
        faults = {name: about(rng, size) for name, size in sizes.items()}
        wrong = misread(rng) if misreads else (0, 0)
        return Pulsed(fade=fade and fade(rng), misread=wrong, twirls=twirls, **faults)

    return family


def detuned(fade):
    def family(rng):
        turns = [cirq.unitary(cirq.rz(angle)) for angle in about(rng, 0.02)]
        return OwnGates(lambda qubit: [turns[qubit.x]], fade=fade and fade(rng))

    return family


JUDGING = {
    "Cirq's channels": lambda rng: OwnGates(channel(rng)),
    "biased readout": lambda rng: OwnGates(misread=misread(rng), fade=steady(rng)),
    "drift": lambda rng: OwnGates(fade=drifting(rng)),
    "drift, with biased readout": lambda rng: OwnGates(misread=misread(rng), fade=drifting(rng)),
    "channels, readout and drift": lambda rng: OwnGates(channel(rng), misread(rng), drifting(rng)),
    "over-rotated pulses": pulsed(stretch=0.01),
    "skewed pulses": pulsed(skew=0.01),
    "CZ phase errors": pulsed(overturn=0.02),
    "detuning": pulsed(detuning=0.004),
    "crosstalk": pulsed(spill=0.01, coupling=0.005),
    "all four, readout and drift": pulsed(
        stretch=0.01, overturn=0.02, detuning=0.004, spill=0.01, coupling=0.005,
        misreads=True, fade=drifting,
    ),
    "CZ phase errors, twirling off": pulsed(overturn=0.005, twirls=0),
}  # fmt: skip
RARE = ("Cirq's channels", "channels, readout and drift", "all four, readout and drift")
# A fit sees these only in part. They show what is left, and are not judged.
UNSEEN = {
    "detuning, no target": detuned(fade=None),
    "detuning beneath the paper's noise, no target": detuned(fade=steady),
}


def on(backend, seed):
    device = nae.Device(seed=seed)
    device.driver.backend = backend
    return device


def family_runs(family, draw, seeds):
    """Returns a row for each problem, with the outcome of each method in turn."""
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem, theta = getattr(faulty, draw)(rng)
        backend, row = (JUDGING | UNSEEN)[family](rng), []
        for method in METHODS.values():
            backend.spent = 0
            row += outcome(nae.estimate(problem, on(backend, seed), method, seed=seed), theta, 1e-3)
        rows.append(row)
    return rows


def families(names, least=93, draw="random_problem"):
    def run(bench):
        cells = bench.cells(family_runs, [(name, draw) for name in names], 100)
        for (name, _), rows in cells.items():
            each = {method: rate(rows[:, 4 * k + 1]) for k, method in enumerate(METHODS)}
            report(f"{name}: coverage", rate(rows[:, 1::4].ravel()), least=least, unit="%")
            scoring.report_worst("The same", each, least=least, unit="%")
            most = 5 if (name, draw) == ("Cirq's channels", "random_problem") else None
            widths = {method: median(rows[:, 4 * k + 3]) for k, method in enumerate(METHODS)}
            report("Median half-width × 1000", median(rows[:, 3::4]), most=most)
            if most:
                scoring.report_worst("The same", widths, most=most)
        for k, method in enumerate(METHODS):
            report(f"{method}: coverage", rate(pooled(cells, 4 * k + 1)), least=least, unit="%")

    return run


def pulse_runs(b_max, seeds):
    problem, rows = nae.sine_integral(2, b_max), []
    for seed in seeds:
        signs = np.random.default_rng(seed).choice([-1, 1], 3)
        backend = Pulsed(stretch=0.01 * signs, overturn=0.003, fade=lambda _: 0.96, twirls=32)
        result = nae.estimate(problem, on(backend, seed), METHODS["Adaptive"], seed=seed)
        rows.append(outcome(result, nae.true_theta(problem), 1e-3))
    return rows


def pulses(bench):
    cells = bench.cells(pulse_runs, [(0.25,), (0.5,), (1.3,)], 40)
    report("Pulses 1% off, CZ 0.3%, survival 0.96: RMSE × 1000", rmse(pooled(cells)), most=1.5)
    report("Median half-width × 1000", median(pooled(cells, 3)), most=4)
    report("Coverage", rate(pooled(cells, 1)), least=93, unit="%")


def sine_at(theta):
    """Returns A_sin on three qubits, at this angle."""

    def miss(b_max):
        return nae.true_theta(nae.sine_integral(2, b_max)) - theta

    return nae.sine_integral(2, scipy.optimize.brentq(miss, 1e-3, 2.2))


def willow_runs(queries, theta, seeds):
    problem, device = sine_at(theta), nae.Device.virtual("willow_pink", seeds[0])
    method = nae.Adaptive(queries=queries)
    return [outcome(nae.estimate(problem, device, method, seed=s), theta, 1e-4) for s in seeds]


def willow(bench):
    angles, hard = (0.09, 0.2, 0.4, 0.6, 0.9), (0.03, math.pi / 4)
    for queries, most, runs in ((10**8, 1, 20), (10**5, 10, 40)):
        cells = bench.cells(willow_runs, [(queries, theta) for theta in angles + hard], runs)
        usual = {cell: rows for cell, rows in cells.items() if cell[1] in angles}
        report(f"`willow_pink`, Q = {queries:.0e}: RMSE × 10⁴", rmse(pooled(usual)), most=most)
        report("Median half-width × 10⁴", median(pooled(usual, 3)), most=3 if most == 1 else None)
        report("Coverage", rate(pooled(usual, 1)), least=93, unit="%")
        for theta in hard:
            covered = rate(cells[queries, theta][:, 1])
            report(f"Coverage at θ = {theta:.3g}", covered, least=93, cell=True, unit="%")


SCHEDULES = ((0, 1), (0, 2), (0, 1, 2), range(5), (0, 1, 2, 4, 8), range(12), range(22))


def table_runs(qubits, seeds):
    """Untwirled runs in which up to half of the error is coherent, as bare tables."""
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem, theta = faulty.random_problem(rng, qubits)
        error = math.exp(rng.uniform(math.log(0.002 * 3**qubits / 3), math.log(0.0075 * 4**qubits)))
        error, share = error / qubits / len(problem.experiments.iteration), rng.uniform(0, 0.5)
        paulis = faulty.random_paulis(rng, 0.7 * error * (1 - share))
        damping = cirq.kraus(cirq.amplitude_damp(0.6 * error * (1 - share)))
        backend = OwnGates(
            lambda _, kraus=[a @ b for a in paulis for b in damping]: kraus,  # noqa: B008
            np.array(misread(rng)) / 2,
            jolt=lambda _, rng=rng, size=error * share: faulty.random_turn(rng, size),
        )
        depths, shots = SCHEDULES[rng.integers(len(SCHEDULES))], 2 ** int(rng.integers(10, 13))
        chances = [backend.chances(problem, nae.Job(nae.Setting(m), 1))[1] for m in depths]
        good = rng.binomial(shots, chances)
        rows.append(outcome(nae.fit({"depth": list(depths), "shots": shots, "good": good}), theta))
    return rows


def tables(bench):
    rows = np.array([outcome(table.fit(), table.theta) for table in TABLES.values()], dtype=float)
    report("Published tables that hold", (rows[:, 1].sum(), 0), least=len(rows))
    report("Their median half-width", (float(np.median(rows[:, 3])), 0))
    rows = np.vstack(list(bench.cells(table_runs, [(1,), (2,), (3,)], 500).values()))
    warned = rows[rows[:, 2] > 0]
    report("Simulated tables that warn: coverage", rate(warned[:, 1]), least=93, unit="%")
    report("Their median half-width", median(warned[:, 3]), most=0.06)
    report("Simulated tables that pass for clean", rate(1 - rows[:, 2]), unit="%")
    report("Their coverage", rate(rows[rows[:, 2] == 0, 1]), unit="%")


def clean_runs(kind, seeds):
    """Returns whether each result warns."""
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        survival = rng.uniform(0.9, 0.995)
        if kind == "table":
            depths = np.array((0, 1, 2, 4, 8, 16, 32, 64)[: rng.integers(5, 9)])
            v, theta = survival**depths, rng.uniform(0, math.pi / 2)
            chances = v * np.sin((2 * depths + 1) * theta) ** 2 + (1 - v) / 2
            shots = int(rng.choice([300, 1000, 10_000]))
            result = nae.fit(
                {"depth": depths, "shots": shots, "good": rng.binomial(shots, chances)}
            )
        else:
            problem, _ = faulty.random_problem(rng)
            device = on(OwnGates(fade=lambda _, survival=survival: survival), seed)
            result = nae.estimate(problem, device, METHODS[kind], seed=seed)
        rows.append([bool(result.warnings)])
    return rows


def clean(bench):
    for kind, runs in (("table", 10_000), ("MLAE", 1000), ("TwoStep", 200), ("Adaptive", 200)):
        what = "Tables" if kind == "table" else f"`{kind}` on a sampler"
        flagged = rate(pooled(bench.cells(clean_runs, [(kind,)], runs)))
        report(f"{what} under the paper's noise: warn", flagged, most=2, unit="%")


CASES = {
    "judging": families(JUDGING),
    "rare": families(RARE, draw="rare_problem"),
    "unseen": families(UNSEEN, least=None),
    "pulses": pulses,
    "willow": willow,
    "tables": tables,
    "clean": clean,
}

if __name__ == "__main__":
    scoring.Bench(__doc__, CASES)
