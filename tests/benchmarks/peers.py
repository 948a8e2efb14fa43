"""Other libraries beside ours at equal queries. It needs the `benchmark` extra.

Each peer is a method of the user's kind on our default `Device`. Its time is that of its own
choices and fits, plus the same simulation.
"""

import contextlib
import math
import time
from types import SimpleNamespace

import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.exact import true_theta
from tests.benchmarks import adaptive, scoring, two_step
from tests.benchmarks.scoring import pooled, rate, report, rmse

QUERIES, SURVIVAL = 2_620_000, 0.95
LIMIT = nae.theory.query_limit(QUERIES, SURVIVAL, 4)


class Peer:
    """Makes a method of a function that takes a `Run` and returns θ with its interval's ends."""

    def __init__(self, function, *arguments):
        self._function, self._arguments = function, arguments

    def __repr__(self):
        return f"Peer({getattr(self._function, '__name__', '')}, {self._arguments})"

    def collect(self, run):
        start = time.perf_counter()
        theta, low, high = np.clip(self._function(run, *self._arguments), 0, math.pi / 2)
        self.seconds = time.perf_counter() - start
        return theta, (min(low, theta), max(high, theta))


def outcomes(run, job):
    return run.send([job]).outcomes(job.setting)


def flags(run, depth, shots):
    return dict(zip("01", outcomes(run, nae.Job(nae.Setting(depth), shots)), strict=True))


class GeometricLadder:
    """The ladder of Labib, arXiv:2609.02715, as `unitaryfoundation/csAE` describes it.

    Its depths are 0, round(1.45^j) and the deepest over 1.3. The deepest has one shot, and each
    before it one more. It takes the global maximum of the noiseless likelihood.
    """

    def __init__(self, levels):
        self.levels = levels

    def __repr__(self):
        return f"GeometricLadder({self.levels})"

    def collect(self, run):
        rungs = [round(1.45**j) for j in range(self.levels)]
        depths = sorted({0, *rungs, round(rungs[-1] / 1.3)})
        shots = range(len(depths), 0, -1)
        counts = run.send(map(nae.Job, map(nae.Setting, depths), shots))
        bad, good = np.transpose([counts.outcomes(depth) for depth in depths])
        lengths = 2 * np.array(depths) + 1

        def best(thetas):
            chances = np.clip(np.sin(np.outer(thetas, lengths)) ** 2, 1e-15, 1 - 1e-15)
            return thetas[np.argmax(np.log(chances) @ good + np.log1p(-chances) @ bad)]

        grid, step = np.linspace(0, math.pi / 2, 30 * lengths[-1], retstep=True)
        theta = best(np.clip(best(grid) + np.linspace(-step, step, 41), 0, math.pi / 2))
        # It gives no interval, so this is the one from Fisher's information.
        half = 1.96 * nae.theory.qcrb(depths, list(shots), 1.0, 4)
        return theta, (max(theta - half, 0), min(theta + half, math.pi / 2))


def angles(probability, interval):
    return [math.asin(math.sqrt(min(max(p, 0), 1))) for p in (probability, *interval)]


def qiskit_problem():
    from qiskit import QuantumCircuit
    from qiskit_algorithms import EstimationProblem

    return EstimationProblem(QuantumCircuit(1), [0])


def iterative(run, epsilon, shots):
    from qiskit_algorithms import IterativeAmplitudeEstimation

    def sample(pubs):
        if run.rounds > 1000:
            raise TimeoutError("The peer can go on for ever, as it does at θ = π/6.")
        counts = flags(run, pubs[0][0], shots)
        data = SimpleNamespace(keys=lambda: ["c"], c=SimpleNamespace(get_counts=lambda: counts))
        return SimpleNamespace(
            result=lambda: [SimpleNamespace(data=data, metadata={"shots": shots})]
        )

    peer = IterativeAmplitudeEstimation(epsilon, 0.05, sampler=SimpleNamespace(run=sample))
    peer.construct_circuit = lambda problem, k, measurement: k
    result = peer.estimate(qiskit_problem())
    return angles(result.estimation, result.confidence_interval)


def maximum_likelihood(run):
    from qiskit_algorithms import MaximumLikelihoodAmplitudeEstimation

    peer = MaximumLikelihoodAmplitudeEstimation(list(two_step.DEPTHS))
    counts = [flags(run, depth, two_step.SHOTS) for depth in two_step.DEPTHS]
    theta = peer.compute_mle(counts, qiskit_problem())
    # Its default interval, from the noiseless Fisher information.
    half = 1.96 * nae.theory.qcrb(two_step.DEPTHS, two_step.SHOTS, 1.0, 4)
    return theta, theta - half, theta + half


class Bayesian:
    """`phayes`, told the noise, the best depth and, at no cost, a trained basis with its phase.

    It models P = (1 ± (1 − q)·cos(kφ + β))/2 and chooses β, which the flag readout cannot follow.
    The variational readout can, with φ = 2θ and k = 2m + 1, once its third outcome is dropped.
    """

    def __init__(self, problem, device):
        import jax
        import phayes

        jax.config.update("jax_enable_x64", True)
        self.basis = nae.train_basis(problem, device, seed=0)
        self.phase = nae.estimate(
            problem, device, nae.TwoStep(10**6, basis=self.basis), seed=0
        ).parameters["phase"]
        self.deepest = 2 * nae.theory.best_depth(SURVIVAL, 4) + 1
        self.update = jax.jit(phayes.update)
        self.choose_k = jax.jit(
            lambda state: phayes.get_k_and_beta(state, self.error, self.deepest)[0]
        )
        self.choose_beta = jax.jit(
            lambda state, k: phayes.get_beta_given_k(state, k, self.error(k))[0]
        )
        self.summary = jax.jit(lambda s: (phayes.circular_mean(s), phayes.holevo_variance(s)))
        self.start = phayes.init()

    @staticmethod
    def error(k):
        v = SURVIVAL ** ((k - 1) / 2)
        return 1 - v / (v + (1 - v) / 8) + 1e-3

    def __call__(self, run):
        state, rounds = self.start, 0
        while True:
            k = min(int(self.choose_k(state)), self.deepest)
            k = max(k - (k + 1) % 2, 1)
            shots, rounds = (2 if rounds < 200 else 200), rounds + 1
            if run.counts.queries + k * shots > QUERIES:
                break
            beta = float(self.choose_beta(state, k))
            setting = nae.Setting(k // 2, "variational", -beta / 2, self.phase)
            counted = outcomes(run, self.basis.job(setting, shots))
            seen = run.rng.permutation(np.repeat([0, 1, 2], counted))
            errors = np.where(seen == 2, 1.0, self.error(k))
            state = self.update(state, seen % 2, k, beta, errors)
        mean, variance = map(float, self.summary(state))
        theta, half = abs(math.remainder(mean, 2 * math.pi)) / 2, 0.98 * math.sqrt(variance)
        return theta, theta - half, theta + half


def table_runs(name, b_max, seeds):
    problem, device = nae.sine_integral(3, b_max), nae.Device(noise=nae.Depolarizing(SURVIVAL))
    if name == "Qiskit, iterative":
        # It takes an accuracy and no budget, so its shots are scaled until it spends about as much.
        shots = 1000
        for _ in range(4):
            method = Peer(iterative, 1e-4, shots)
            spent = np.mean(
                [nae.estimate(problem, device, method, seed=s).queries for s in range(30)]
            )
            shots = int(shots * (QUERIES / spent) ** 1.3)
        method = Peer(iterative, 1e-4, shots)
    elif name == "`phayes`":
        method = Peer(Bayesian(problem, device))
        nae.estimate(problem, device, method, seed=0)
    else:
        method = {
            "Qiskit, maximum likelihood": Peer(maximum_likelihood),
            "`MLAE`": nae.MLAE(),
            "`TwoStep`": nae.TwoStep(),
            "`Adaptive`": nae.Adaptive(queries=QUERIES),
        }[name]
    truth, rows = true_theta(problem), []
    for seed in seeds:
        start = time.perf_counter()
        result = nae.estimate(problem, device, method, seed=seed)
        # A peer's time leaves out our own fit of its counts, which every result has.
        seconds = getattr(method, "seconds", time.perf_counter() - start)
        rows.append((*scoring.outcome(result, truth, LIMIT)[:2], seconds, result.queries))
    return rows


def ours(bench):
    table(bench, dict.fromkeys(("`MLAE`", "`TwoStep`", "`Adaptive`"), 300))


def theirs(bench):
    table(bench, {"Qiskit, maximum likelihood": 6, "`phayes`": 40, "Qiskit, iterative": 40})


def table(bench, estimators):
    print("\n| Estimator | Runs | Mean queries | RMSE / query limit | Coverage | Median time |")
    print("|---|---|---|---|---|---|")
    for name, runs in estimators.items():
        cells = bench.cells(table_runs, [(name, b_max) for b_max in two_step.B_MAX], runs)
        print(
            "| {} | {} | {:.3g} | {:.3g} ± {:.2g} | {:.1f} ± {:.1f}% | {:.3g} s |".format(
                name,
                len(pooled(cells)),
                pooled(cells, 3).mean(),
                *rmse(pooled(cells)),
                *rate(pooled(cells, 1)),
                np.median(pooled(cells, 2)),
            ),
            flush=True,
        )


def iterative_runs(part, epsilon, shots, seeds):
    from qiskit_algorithms import AlgorithmError

    rows = []
    for seed in seeds:
        # A stalled run is left out, which favours the peer.
        with contextlib.suppress(AlgorithmError):
            rows += adaptive.amplitude_runs(part, Peer(iterative, epsilon, shots), [seed])
    return np.reshape(rows, (-1, 4))


def noiseless(bench):
    for epsilon, queries in ((1e-3, 10**4), (1e-4, 10**5), (1e-5, 10**6)):
        own = adaptive.constant(adaptive.amplitude_cells(bench, nae.Adaptive(queries=queries), 400))
        for shots, most in ((100, 1), (10, 0.7)):
            grid = [(part, epsilon, shots) for part in range(adaptive.PARTS)]
            report(
                f"`Adaptive` at Q = {queries:.0e} / Qiskit's iterative at {shots} shots a round",
                scoring.ratio(own, adaptive.constant(bench.cells(iterative_runs, grid, 20))),
                most=most,
            )


def ladder(bench):
    cells = adaptive.amplitude_cells(bench, GeometricLadder(17), 2000)
    queries, c95 = int(2 * pooled(cells, 3).mean()), adaptive.constant(cells)
    what = f"The geometric ladder, told that there is no noise, Q = {queries:,}"
    report(f"{what}: C95, against its published range", c95, least=2.78, most=3.07)
    report("The same: C99", adaptive.constant(cells, 0.99), least=5.1, most=5.8)
    own = adaptive.constant(adaptive.amplitude_cells(bench, nae.Adaptive(queries=queries), 800))
    report("`Adaptive`'s C95 over that", scoring.ratio(own, c95), most=1)


if __name__ == "__main__":
    scoring.Bench(__doc__, {case.__name__: case for case in (noiseless, ladder, ours, theirs)})
