"""The simulators of noise, beside Cirq's density matrix or a noiseless run.

The `memory` case needs Linux.
"""

import functools
import statistics
import subprocess
import sys
import time

import cirq
import numpy as np

import cirq_noisy_ae as nae
from tests.benchmarks import scoring
from tests.benchmarks.scoring import ratio, report
from tests.devices.simulators.models import KINDS, AfterGates, Growing, cirq_chances

DEPTHS, NOISE = (0, 1, 2, 4, 8, 11), cirq.depolarize(3e-4)


def seconds(works, clock=time.process_time):
    """Returns the mean time of the calls, and its standard error."""
    times = []
    for work in works:
        start = clock()
        work()
        times.append(clock() - start)
    return statistics.mean(times), np.std(times) / max(len(times) - 1, 1) ** 0.5


def ten_qubits(bench):
    def mlae(shots):
        nae.estimate(nae.sine_integral(9, 0.25), nae.Device(noise=NOISE), nae.MLAE(shots, DEPTHS))

    repeats = max(round(5 * bench.share), 2)
    few, usual, many = (seconds([functools.partial(mlae, 10**k)] * repeats) for k in (4, 5, 8))
    report("`MLAE` to depth 11 on 10 qubits under `depolarize(3e-4)`", usual, unit=" s")
    report("The same with 1e8 shots / with 1e4", ratio(many, few), most=1)

    # Cirq's time is the same for each moment, so one iteration gives that of all the circuits.
    problem, simulator = nae.sine_integral(9, 0.25), cirq.DensityMatrixSimulator()
    a, first = (nae.Device().circuit(problem, depth)[:-1].with_noise(NOISE) for depth in (0, 1))
    start, whole = (seconds([functools.partial(simulator.simulate, c)])[0] for c in (a, first))
    stock = len(DEPTHS) * start + sum(DEPTHS) * (whole - start), 0.0
    name = "`cirq.DensityMatrixSimulator`, extrapolated from one iteration / ours"
    report(name, ratio(stock, usual), least=100)


PEAK = """
import re, cirq, cirq_noisy_ae as nae
def run(n):
    device = nae.Device(noise=cirq.depolarize(3e-4))
    nae.estimate(nae.sine_integral(n - 1, 0.25), device, nae.MLAE(10**5, {}), seed=1)
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
small = run(6)
print((run({size}) - small) / (8 * 4**{size}))
"""


def memory(bench):
    for size in (10, 11):
        peak = subprocess.check_output([sys.executable, "-c", PEAK.format(DEPTHS, size=size)])
        report(f"Peak memory on {size} qubits, in density matrices", (float(peak), 0), most=4)


def agreement(bench):
    problem, shots, worst = nae.sine_integral(5, 0.5), 10**15, {}
    for kind, make in KINDS.items():
        job = nae.Job(nae.Setting(max(round(11 * bench.share), 2), "echo"), shots)
        backend = nae.Device(noise=make()).driver.backend
        [[found]] = backend.run(problem, [job], np.random.default_rng(bench.seed))
        expected = cirq_chances(problem.experiments.circuit(job), make())
        worst[kind] = max(abs(found.get(k, 0) / shots - p) for k, p in enumerate(expected)), 0
    name = f"Difference from Cirq's chances, 6 qubits, {len(KINDS)} kinds of noise model"
    scoring.report_worst(name, worst, most=1e-5)


def adaptive(bench):
    problem, method = nae.sine_integral(2, 0.5), nae.Adaptive(queries=10**5)

    def time_on(device, runs=20):
        seeds = range(bench.seed, bench.seed + max(round(runs * bench.share), 2))
        nae.estimate(problem, device(), method)
        works = (lambda s=s: nae.estimate(problem, device(), method, seed=s) for s in seeds)
        # Processor time would count BLAS threads that only spin.
        return seconds(works, time.perf_counter)

    willow = time_on(lambda: nae.Device.virtual("willow_pink"))
    report("W, `Adaptive(queries=1e5)` on 3 qubits of `willow_pink`", willow, unit=" s")
    for name, noise in {"`depolarize(3e-4)`": NOISE, "a user's model": AfterGates(1e-3)}.items():
        own = time_on(functools.partial(nae.Device, noise=noise))
        report(f"The same on a new device under {name} / W", ratio(own, willow), most=1)
    own = time_on(functools.partial(nae.Device, noise=Growing()), 5)
    report("Under a model that must see each whole circuit / W", ratio(own, willow))
    stock = time_on(lambda: nae.Device(cirq.Simulator(seed=bench.seed)), 2)
    report("On `Device(cirq.Simulator())`", stock, unit=" s")


OWN_QSIM = """
import resource, time, qsimcirq, cirq_noisy_ae as nae
def run(n):
    device = nae.Device(qsimcirq.QSimSimulator(seed=1), noise={noise})
    start = time.process_time()
    nae.estimate(nae.sine_integral(n - 1, 0.25), device, nae.MLAE(10**4, (0, 1, 2, 4, 8, 16)))
    return time.process_time() - start
run(3)
print(min(run({size}) for _ in range(3)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def own_qsim(bench):
    for size in (16, 20):
        scripts = (OWN_QSIM.format(noise=n, size=size) for n in ("nae.Depolarizing(0.95)", None))
        noisy, clean = (
            np.array(subprocess.check_output([sys.executable, "-c", script]).split(), dtype=float)
            for script in scripts
        )
        for what, share in zip(("time", "peak memory"), noisy / clean, strict=True):
            name = f"`MLAE` on {size} qubits of a user's qsim, `Depolarizing` / no noise: {what}"
            report(name, (share, 0), most=2)


def per_iteration(bench):
    for size in (3, 6):
        problem, method = nae.sine_integral(size - 1, 0.5), nae.MLAE(10**4, (0, 1, 2, 4, 8, 16, 32))
        jobs = [nae.Job(nae.Setting(depth), 10**4) for depth in method.depths]
        noise, rng = nae.PerIteration(cirq.amplitude_damp(0.01)), np.random.default_rng(bench.seed)
        runs = (nae.Device(noise=noise).driver.run for _ in range(10))
        ours = seconds(functools.partial(run, problem, jobs, 0, rng) for run in runs)
        circuits = [nae.Device(noise=noise).circuit(problem, depth) for depth in method.depths]
        stock = seconds([functools.partial(cirq.DensityMatrixSimulator().run_batch, circuits)])
        name = f"`PerIteration` on {size} qubits to depth 32, Cirq's density matrix / a new device"
        report(name, ratio(stock, ours))


def rounding(bench):
    held = []
    for seed, b_max in enumerate(np.linspace(0.1, 1.4, max(round(20 * bench.share), 2))):
        problem = nae.sine_integral(9, b_max)
        exact = np.arcsin(np.sqrt(np.mean(np.sin((np.arange(512) + 0.5) * b_max / 512) ** 2)))
        asked = nae.Adaptive(epsilon=2e-9, queries=10**14, max_depth=4000)
        for method in (asked, nae.MLAE(10**12, (0, 1, 7, 90, 1000))):
            low, high = nae.estimate(problem, None, method, seed=bench.seed + seed).theta_interval
            held.append(low <= exact <= high)
    name = "Past single precision on 10 noiseless qubits: coverage"
    report(name, scoring.rate(held), least=93, unit="%")


if __name__ == "__main__":
    cases = (ten_qubits, memory, agreement, adaptive, own_qsim, per_iteration, rounding)
    scoring.Bench(__doc__, {case.__name__: case for case in cases})
