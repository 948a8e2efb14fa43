"""Bills, jobs and errors on the vendors' routes. Every processor here is simulated.

Aer takes about 20 s for a run, so rates come from `Twin`, which evolves the same Qiskit circuits
under Aer's own noise channels, all twirls at once. The case `aer` runs them on Aer itself.
"""

import csv
import functools
import json
import math
import tempfile
from pathlib import Path
from unittest import mock

import cirq
import numpy as np
import requests

import cirq_noisy_ae as nae
from cirq_noisy_ae.devices.remote import dispatch
from cirq_noisy_ae.devices.remote.vendors import aer_noise
from cirq_noisy_ae.devices.remote.vendors.qiskit_service import QiskitService
from tests.benchmarks import scoring
from tests.benchmarks.scoring import outcome, pooled, rate, ratio, report, rmse
from tests.devices.remote import stand_ins

B_MAX = (1 / 4, 1 / 2, 2 / 3, 1.3)
QUERIES = 100_000
CALL = Path(__file__).parents[1] / "readers" / "circuits" / "call_option.qasm"


@functools.cache
def backend_of(name):
    from qiskit.providers.fake_provider import GenericBackendV2

    if name != "one-way CX":
        return QiskitService(name).backend
    couplers = [[0, 1], [2, 1], [2, 3], [4, 3], [4, 5], [6, 5]]
    backend = GenericBackendV2(7, ["cx", "rz", "sx", "x"], coupling_map=couplers, seed=5)
    backend._setup_sim()
    return backend


class Twin(QiskitService):
    """Counts its jobs, and runs them on Aer or else on density matrices of its own."""

    def __init__(self, backend, on_aer):
        super().__init__(backend)
        self.on_aer, self.jobs, self.channels = on_aer, 0, {}

    def submit(self, request, seed):
        self.jobs += 1
        if self.on_aer:
            return super().submit(request, seed)
        rng, self.found = np.random.default_rng(seed), []
        for (circuit, points, *_), rows, shots in request:
            distinct, each = np.unique(rows, return_inverse=True)
            counts = rng.multinomial(shots, self.chances(circuit, points[distinct])[each])
            self.found += [dict(enumerate(row)) for row in counts.tolist()]
        return "job"

    def fetch(self, ticket):
        return super().fetch(ticket) if self.on_aer else self.found

    def chances(self, circuit, points):
        index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        steps = [(op.name, tuple(index[q] for q in op.qubits), op.params) for op in circuit]
        used = tuple(sorted({place for _, at, _ in steps for place in at}))
        size, columns = 2 ** len(used), {each: k for k, each in enumerate(circuit.parameters)}
        bits = {place: np.arange(size) >> k & 1 for k, place in enumerate(used)}
        turns = {place: (own[None] - own[:, None]).ravel() for place, own in bits.items()}
        state, read = np.zeros((len(points), size**2), complex), np.ones((size, 1))
        state[:, 0] = 1
        for name, at, params in steps:
            if name == "rz":
                angle = params[0] if type(params[0]) is float else points[:, [columns[params[0]]]]
                state *= np.exp(1j * angle * np.array([0, 1, -1]))[..., turns[at[0]]]
            elif name == "measure":
                own = self.noise(used)._local_readout_errors[at].probabilities[bits[at[0]]]
                read = (own[:, :, None] * read[:, None]).reshape(size, -1)
            else:
                state = state @ self.channel(name, at, used)
        found = state[:, :: size + 1].real.clip(0) @ read
        return found / found.sum(axis=1, keepdims=True)

    def noise(self, used):
        with aer_noise.confined(self.backend, frozenset(used)) as options:
            return options["noise_model"]

    def channel(self, name, at, used):
        from qiskit.quantum_info import SuperOp

        if (key := (name, at, used)) not in self.channels:
            gate = SuperOp(self.backend.target.operation_from_name(name))
            gate = gate.compose(
                self.noise(used)._local_quantum_errors[name][at].to_quantumchannel()
            )
            whole = SuperOp(np.eye(4 ** len(used))).compose(gate, [used.index(k) for k in at])
            self.channels[key] = whole.data.T.copy()
        return self.channels[key]


def twinned(name, on_aer=False):
    device = nae.Device.qiskit(backend_of(name))
    device.driver.backend.service = service = Twin(backend_of(name), on_aer)
    return device, service


def qiskit_runs(name, b_max, on_aer, seeds):
    problem, (device, service) = nae.sine_integral(2, b_max), twinned(name, on_aer)
    theta, plan, rows = nae.true_theta(problem), nae.plan(problem, device, queries=QUERIES), []
    for seed in seeds:
        service.jobs = 0
        result = nae.estimate(
            problem, device.reseeded(seed), nae.Adaptive(queries=QUERIES), seed=seed
        )
        gap = abs(plan.survival - result.survival)
        rows.append((*outcome(result, theta, 1e-3), service.jobs, gap, plan.jobs))
    return rows


def peer_runs(b_max, seeds):
    """Qiskit's own estimator, with its default schedule to depth 8, on Aer at level 3."""
    import qiskit
    import qiskit_algorithms as algorithms
    from qiskit.primitives import BackendSamplerV2

    problem, backend = nae.sine_integral(2, b_max), backend_of("fake_fez")
    a = qiskit.QuantumCircuit(3)
    a.h([0, 1])
    a.ry(b_max / 4, 2)
    for qubit in (0, 1):
        a.cry(2**qubit * b_max / 2, qubit, 2)
    exact = qiskit.quantum_info.Statevector(a).probabilities([2])[1]
    assert abs(np.arcsin(exact**0.5) - nae.true_theta(problem)) < 1e-9
    peer, task = (
        algorithms.MaximumLikelihoodAmplitudeEstimation(4),
        algorithms.EstimationProblem(a, 2),
    )
    circuits = peer.construct_circuits(task, measurement=True)
    circuits = qiskit.transpile(circuits, backend, optimization_level=3, seed_transpiler=1)
    used = {
        c.find_bit(q).index for c in circuits for op in c if op.name != "barrier" for q in op.qubits
    }
    depths, grid = np.array([0, 1, 2, 4, 8]), np.linspace(1e-6, np.pi / 2 - 1e-6, 200_001)
    shots, rows = QUERIES // int((2 * depths + 1).sum()), []
    # Its `compute_mle` takes 20 s, so this is the same likelihood on a finer grid.
    chance = np.sin(np.outer(grid, 2 * depths + 1)).clip(-1 + 1e-12, 1 - 1e-12) ** 2 + 1e-300
    for seed in seeds:
        with aer_noise.confined(backend, frozenset(used)) as confined:
            options = {"seed_simulator": seed % 2**31, "run_options": confined}
            found = BackendSamplerV2(backend=backend, options=options).run(circuits, shots=shots)
            good = np.array([each.join_data().get_counts().get("1", 0) for each in found.result()])
        best = (np.log(chance) @ good + np.log1p(-chance) @ (shots - good)).argmax()
        rows.append([(grid[best] - nae.true_theta(problem)) / 1e-3])
    return rows


def fez(bench):
    cells = bench.cells(qiskit_runs, [("fake_fez", b, False) for b in B_MAX], 50)
    peer = rmse(pooled(bench.cells(peer_runs, [(b,) for b in B_MAX], 5)))
    report(f"`FakeFez`, {len(pooled(cells))} runs: RMSE × 1000", rmse(pooled(cells)), most=1.5)
    report("Qiskit's `MaximumLikelihoodAmplitudeEstimation`: RMSE × 1000", peer)
    report("Ours / Qiskit's", ratio(rmse(pooled(cells)), peer), most=0.2)
    report("Coverage", rate(pooled(cells, 1)), least=93, unit="%")
    report("Most jobs of a run", (pooled(cells, 4).max(), 0), most=12)
    report("Jobs of a run / `plan.jobs`", (np.mean(pooled(cells, 4) / pooled(cells, 6)), 0))


def other_gates(bench):
    for name in ("fake_sherbrooke", "one-way CX"):
        cells = bench.cells(qiskit_runs, [(name, b, False) for b in B_MAX], 5)
        worst = abs(pooled(cells)).max()
        report(f"`{name}`, {len(pooled(cells))} runs: worst error × 1000", (worst, 0), most=6)
        report(
            "The plan's survival less the fitted, at worst", (pooled(cells, 5).max(), 0), most=0.08
        )


def aer(bench):
    for name, most in [("fake_fez", 4.5), ("fake_sherbrooke", 6), ("one-way CX", 6)]:
        [(error, *_, jobs, gap, _)] = qiskit_runs(name, 1 / 2, True, [bench.seed])
        report(f"`{name}` on Aer, one run: error × 1000", (abs(error), 0), most=most)
        report("Its jobs", (jobs, 0), most=12)
        report("The plan's survival less the fitted", (gap, 0), most=0.08)


def failing_runs(kind, seeds):
    """Returns the shots billed less those counted, with a failure at each call in turn."""
    problem, rows = nae.sine_integral(1, 0.5), []
    method, options = {
        "MLAE": (nae.MLAE(500, range(9)), {}),
        "TwoStep": (nae.TwoStep(100, (0, 1)), {}),
        "Adaptive": (nae.Adaptive(queries=1000, max_rounds=3, max_depth=2), {}),
        "twirled": (nae.MLAE(50, (0, 1, 2)), {"target": cirq.CZTargetGateset(), "twirls": 3}),
    }[kind]
    nae.estimate(problem, nae.Device(whole := stand_ins.Billing(), **options), method, seed=1)
    for call in range(1, whole.calls + 1):
        for error in (requests.ConnectionError, stand_ins.Killed):
            sampler, result = stand_ins.Billing([call], error), None
            with tempfile.TemporaryDirectory() as home, mock.patch.object(dispatch.time, "sleep"):
                while result is None:
                    device, path = nae.Device(sampler, **options), Path(home, "run.jsonl")
                    try:
                        result = nae.estimate(problem, device, method, seed=1, journal=path)
                    except stand_ins.Killed:
                        continue
            rows.append([sampler.billed - result.shots])
    return rows


def bills(bench):
    kinds = [(kind,) for kind in ("MLAE", "TwoStep", "Adaptive", "twirled")]
    gaps = abs(pooled(bench.cells(failing_runs, kinds, 1)))
    report(f"Shots billed and not counted, over {len(gaps)} failures", (gaps.sum(), 0), most=0)


def ionq(bench):
    import cirq_ionq

    with stand_ins.IonQ().serving() as service:
        device = nae.Device(service.sampler(), target=cirq_ionq.ForteNativeGateset())
        nae.estimate(nae.sine_integral(2, 0.5), device, nae.MLAE(200, (0, 1, 2, 4)), seed=1)
    report("IonQ: jobs of `MLAE` with four depths", (len(service.jobs), 0), most=16)


def answer(home, seed):
    """Runs a round as a user of Qiskit would, on a noisy Aer, and returns how many files it has."""
    import qiskit
    from qiskit_aer import AerSimulator, noise

    model = noise.NoiseModel(["cx", "rz", "sx", "x"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(4e-3, 2), "cx")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(3e-4, 1), ["sx", "x"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.025, 0.975]])
    simulator, counts = AerSimulator(noise_model=model, max_parallel_threads=1), {}
    passes = qiskit.generate_preset_pass_manager(2, basis_gates=model.basis_gates)
    with open(home / "jobs.csv") as file:
        for number, row in enumerate(csv.DictReader(file)):
            circuit = passes.run(qiskit.qasm2.load(home / row["file"]))
            own = int(np.random.default_rng([seed, int(home.name[6:]), number]).integers(2**31))
            job = simulator.run(circuit, shots=int(row["shots"]), seed_simulator=own)
            counts[row["file"]] = job.result().get_counts()
    (home / "counts.json").write_text(json.dumps(counts))
    return len(counts)


def offline_runs(seeds):
    problem, rows = nae.read_problem(CALL, flag="q[2]"), []
    for seed in seeds:
        files, result = [], None
        with tempfile.TemporaryDirectory() as folder:
            while result is None:
                try:
                    device, method = nae.Device.offline(folder), nae.Adaptive(queries=QUERIES)
                    result = nae.estimate(problem, device, method, seed=seed)
                except nae.Pending as waiting:
                    files.append(answer(waiting.folder, seed))
        exact = np.sin(nae.true_theta(problem)) ** 2
        rows.append((abs(result.value - exact) / 1e-3, len(files), max(files)))
    return rows


def offline(bench):
    rows = np.array(offline_runs(range(bench.seed, bench.seed + math.ceil(3 * bench.share))))
    error, rounds, files = rows.max(axis=0)
    report(f"`call_option.qasm` offline, {len(rows)} runs: worst error × 1000", (error, 0), most=5)
    report("Most rounds", (rounds, 0), most=10)
    report("Most files in a round", (files, 0), most=200)


if __name__ == "__main__":
    cases = (bills, ionq, fez, other_gates, aer, offline)
    scoring.Bench(__doc__, {case.__name__: case for case in cases})
