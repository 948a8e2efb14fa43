"""Gate counts beside Qiskit's, the outcomes of compiled circuits, and six qubits of willow_pink.

Run with `python -m tests.benchmarks.compiling [--quick]`. The case `peers` needs Qiskit.
"""

import math
import time

import cirq
import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.compiler.targets import machines
from tests.benchmarks import scoring
from tests.compiler import test_endings, test_spare

NAME, ALL_COUPLED = "willow_pink", cirq.CZTargetGateset()
SIZES = (4, 6, 10, 20)
CALL = {"spot": 100, "strike": 105, "volatility": 0.2, "rate": 0.03, "maturity": 1, "n": 4}


def gates(problem, device):
    """Returns the CZ gates by which a circuit of depth 2 exceeds one of depth 1."""
    one, two = (
        sum(each.gate == cirq.CZ for each in device.circuit(problem, depth).all_operations())
        for depth in (1, 2)
    )
    return two - one, 0


def counts(_):
    willow, coupled = nae.Device.virtual(NAME), nae.Device(target=ALL_COUPLED, spare=8)
    for where, device, targets in (
        (NAME, willow, {3: 12, 4: 24, 6: 55, 8: 85, 10: 125, 20: None}),
        ("all coupled, 8 spare", coupled, {6: 42, 8: 62, 10: 82, 20: None}),
    ):
        for size, most in targets.items():
            problem = nae.sine_integral(size - 1)
            taken = len(nae.plan(problem, device).spare)
            what = f"CZ an iteration, A_sin on {size} qubits, {where} (takes {taken})"
            scoring.report(what, gates(problem, device), most=most)
    call = gates(nae.european_call(**CALL), willow)
    scoring.report(f"CZ an iteration, the call on 16 prices, {NAME}", call, most=84)
    for name, (problem, most) in test_endings.counted_problems().items():
        found = gates(problem, nae.Device(target=ALL_COUPLED, spare=1))
        scoring.report(f"{name}, all coupled, 1 spare: CZ an iteration", found, most=most)


def random_problem(size, depth, seed):
    """Returns layers of random gates on random pairs, gathered into a flag that depends on all."""
    qubits, rng = cirq.LineQubit.range(size), np.random.default_rng(seed)
    circuit = cirq.Circuit()
    for _ in range(depth):
        circuit += (cirq.ry(rng.normal())(qubit) for qubit in qubits)
        circuit += (cirq.rz(rng.normal())(qubit) for qubit in qubits)
        pairs = rng.permutation(size)[: size // 2 * 2].reshape(-1, 2)
        circuit += (cirq.CX(qubits[a], qubits[b]) for a, b in pairs)
    circuit += (cirq.ry(rng.normal())(qubits[-1]).controlled_by(qubit) for qubit in qubits[:-1])
    return nae.Problem(circuit, flag=qubits[-1])


def qiskit_gates(problem, target):
    """Returns Qiskit's best of three seeds. It is not asked to restore the layout."""
    import qiskit
    from qiskit.circuit.library import grover_operator

    text = problem.circuit.to_qasm(qubit_order=problem.qubits)
    a = qiskit.QuantumCircuit.from_qasm_str(text)
    oracle = qiskit.QuantumCircuit(a.num_qubits)
    oracle.z(-1)
    couplers = None
    if isinstance(target, cirq.Device):
        graph = target.metadata.nx_graph
        number = {qubit: rank for rank, qubit in enumerate(sorted(graph))}
        couplers = [[number[a], number[b]] for a, b in graph.to_directed().edges]
    options = {"basis_gates": ["cz", "u"], "coupling_map": couplers, "optimization_level": 3}
    # An iteration starts from any state, so idle qubits cannot be taken for clean ones.
    options["qubits_initially_zero"] = False
    iteration = grover_operator(oracle, a)
    return min(
        qiskit.transpile(iteration, seed_transpiler=seed, **options).count_ops()["cz"]
        for seed in range(3)
    )


def peers(bench):
    grid = machines.grid_device(NAME)
    problems = {f"A_sin on {size}": nae.sine_integral(size - 1) for size in (3, 4, 6, 8, 10, 20)}
    problems["The call"] = nae.european_call(**CALL)
    for size, depth in ((4, 6), (5, 12), (6, 6), (8, 16), (10, 8)):
        problems[f"{depth} random layers on {size}"] = random_problem(
            size, depth, bench.seed + size
        )
    for name, problem in problems.items():
        most = qiskit_gates(problem, grid) - 1
        for spare in (None, 0):
            what = f"{name}, {NAME}{', no spare' * (spare == 0)}: CZ, against Qiskit's less 1"
            scoring.report(what, gates(problem, nae.Device.virtual(NAME, spare=spare)), most=most)
    for size in (6, 10, 20):
        problem = nae.sine_integral(size - 1)
        ours = gates(problem, nae.Device(target=ALL_COUPLED))
        what = f"A_sin on {size}, all coupled, no spare: CZ, against Qiskit's"
        scoring.report(what, ours, most=qiskit_gates(problem, ALL_COUPLED))


def mismatches(spare, seeds):
    targets = list(test_spare.TARGETS.values())
    return [
        test_spare.mismatch(
            nae.Device(target=targets[seed % len(targets)], spare=spare),
            test_spare.random_problem(4 + seed % 3 + (spare > 0), seed % 2**31),
        )
        for seed in seeds
    ]


def merged_mismatches(kind, seeds):
    devices = test_endings.DEVICES
    return [
        test_spare.mismatch(
            nae.Device(**devices[seed % len(devices)]), test_endings.random_problem(kind, seed)
        )
        for seed in seeds
    ]


def endings(bench):
    cells = bench.cells(merged_mismatches, [(kind,) for kind in test_endings.KINDS], 10)
    for (kind,), found in cells.items():
        what = f"Largest error in a chance, {len(found)} random circuits that end in: {kind}"
        scoring.report(what, (found.max(), 0), most=1e-6)


def outcomes(bench):
    for (spare,), found in bench.cells(mismatches, [(0,), (1,), (8,)], 10).items():
        what = f"Largest error in a chance, {len(found)} random circuits, up to {spare} spare"
        scoring.report(what, (found.max(), 0), most=1e-6)


def compile_times(seeds):
    """Returns a row of seconds by size for each seed, from a new compiler and new problems."""
    rows = []
    for seed in seeds:
        compiler = Compiler(machines.grid_device(NAME), machines.properties(NAME))
        b_max = np.random.default_rng(seed).uniform(0.2, 1)
        compiler.compile(nae.sine_integral(2, b_max))
        marks = [time.process_time()]
        for size in SIZES:
            compiler.compile(nae.sine_integral(size - 1, b_max))
            marks.append(time.process_time())
        rows.append(np.diff(marks))
    return rows


def seconds(bench):
    (times,) = bench.cells(compile_times, [()], 5).values()
    means = [(each.mean(), each.std() / math.sqrt(len(each) - 1)) for each in times.T]
    for size, mean in zip(SIZES, means, strict=True):
        scoring.report(f"Seconds to compile {size} qubits", mean)
    scoring.report("Compiling 20 qubits over 10", scoring.ratio(means[-1], means[-2]), most=5)


def six_qubit_runs(b_max, seeds):
    problem, rows = nae.sine_integral(5, b_max), []
    theta = math.asin(math.sqrt(np.mean(np.sin((np.arange(32) + 0.5) * b_max / 32) ** 2)))
    for seed in seeds:
        start = time.process_time()
        device = nae.Device.virtual(NAME, seed)
        result = nae.estimate(problem, device, nae.Adaptive(queries=1e5), seed=seed)
        rows.append((*scoring.outcome(result, theta), time.process_time() - start))
    return rows


def six_qubits(bench):
    cells = bench.cells(six_qubit_runs, [(0.25,), (0.5,), (2 / 3,), (1.0,)], 50)
    what = f"Adaptive at 1e5 queries, 6 qubits of {NAME}, {len(scoring.pooled(cells))} runs"
    scoring.report(f"{what}: RMSE of θ", scoring.rmse(scoring.pooled(cells)), most=3e-3)
    for (b_max,), rows in cells.items():
        scoring.report(f"The same at b_max = {b_max:.3g}", scoring.rmse(rows[:, 0]))
    scoring.report_coverage(what, cells, most=None)
    first = np.mean([rows[0, -1] for rows in cells.values()])
    scoring.report("Seconds for a problem's first run, compiling included", (first, 0))
    later = np.mean([rows[1:, -1] for rows in cells.values()])
    scoring.report("Seconds for each later run", (later, 0))


if __name__ == "__main__":
    cases = (counts, peers, outcomes, endings, seconds, six_qubits)
    scoring.Bench(__doc__, {case.__name__: case for case in cases})
