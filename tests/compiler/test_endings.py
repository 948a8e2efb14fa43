"""The end of A merged with the oracle: fewer gates, and the outcomes of the source circuit."""

import json
import math
from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.loading import multiplexed_ry
from cirq_noisy_ae.problems.variables.truth_tables import marking
from tests.compiler.test_spare import ALL_COUPLED, WILLOW, GraphDevice, mismatch
from tests.devices.recording import chances

RELEASED = Path(__file__).parents[1] / "released" / "2fa4e4b"
CALL = {"spot": 100, "strike": 105, "volatility": 0.2, "rate": 0.03, "maturity": 1}


def layers(qubits, rng, count=2):
    """Returns layers of random turns, with CZ on every other pair of a line between them."""
    circuit = cirq.Circuit()
    for layer in range(count + 1):
        circuit += (cirq.ry(rng.uniform(0.5, 2.5))(qubit) for qubit in qubits)
        circuit += (cirq.rz(rng.normal())(qubit) for qubit in qubits)
        pairs = zip(qubits[layer % 2 :: 2], qubits[layer % 2 + 1 :: 2], strict=False)
        circuit += (cirq.CZ(*pair) for pair in pairs if layer < count)
    return circuit


def some(qubits, rng, least=1):
    return [qubits[k] for k in rng.permutation(len(qubits))[: rng.integers(least, len(qubits) + 1)]]


def pattern(qubits, rng):
    return {qubit: int(rng.integers(2)) for qubit in some(qubits, rng)}


def behind(gate, flag, bits):
    return gate.on(flag).controlled_by(*bits, control_values=list(bits.values()))


# Each takes the register, a fresh flag and a random generator, and returns the gates that end A.
ENDS = {
    "overlapping flips": lambda q, f, r: [behind(cirq.X, f, pattern(q, r)) for _ in range(3)],
    "table": lambda q, f, r: multiplexed_ry(r.uniform(0, 3, 2 ** len(c := some(q, r))), c, f),
    "threshold": lambda q, f, r: marking(r.permutation(2 ** len(q)) < 2 ** len(q) / 3, q, f),
    "rows of turns": lambda q, f, r: [
        behind(cirq.ry(r.normal()), f, {q[0]: k // 2, q[1]: k % 2, q[2]: 1}) for k in range(4)
    ],
    "turns about x": lambda q, f, r: [
        cirq.CX(q[0], f),
        cirq.CX(f, q[1]),
        [behind(cirq.rx(r.normal()), f, {qubit: 1}) for qubit in q],
    ],
    "flips of a used flag": lambda q, f, r: [
        cirq.H(f),
        cirq.ISWAP(f, q[0]) ** 0.3,
        behind(cirq.Y, f, pattern(q, r)),
        cirq.CZ(f, q[1]) ** 0.4,
    ],
    "uncomputed": lambda q, f, r: [cirq.CCX(*q[:3]), cirq.CX(q[2], f), cirq.CCX(*q[:3])],
    "a control that changes": lambda q, f, r: [
        cirq.CX(q[0], f),
        cirq.H(q[0]),
        cirq.CCX(q[0], q[1], f),
    ],
}
KINDS = [*ENDS, "patterns", "pauli"]
DEVICES = [
    {"target": ALL_COUPLED, "spare": 1},
    {"target": WILLOW},
    {"target": ALL_COUPLED},
    {"target": GraphDevice(nx.path_graph(8)), "spare": 1},
    {"target": WILLOW, "qubits": cirq.GridQubit.rect(2, 3, top=5, left=5), "spare": 2},
]


def random_problem(kind, seed, size=6):
    rng = np.random.default_rng(seed)
    *register, flag = (cirq.LineQubit(int(k)) for k in rng.permutation(size))
    circuit = layers(register, rng, rng.integers(1, 4))
    if kind == "patterns":
        return nae.Problem(circuit, good=[pattern(register, rng) for _ in range(1 + seed % 2)])
    if kind == "pauli":
        paulis = [cirq.X, cirq.Y, cirq.Z]
        string = {qubit: paulis[rng.integers(3)] for qubit in some(register, rng)[:3]}
        return nae.observable(circuit + cirq.Circuit(cirq.H(flag)), cirq.PauliString(string))
    return nae.Problem(circuit + cirq.Circuit(ENDS[kind](register, flag, rng)), flag=flag)


@pytest.mark.parametrize("turn", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_outcomes_are_the_sources(kind, turn):
    seed = 2 * KINDS.index(kind) + turn
    assert mismatch(nae.Device(**DEVICES[seed % len(DEVICES)]), random_problem(kind, seed)) < 1e-7


def test_a_wide_pattern_with_no_spare_qubit():
    qubits = cirq.LineQubit.range(8)
    problem = nae.Problem(cirq.Circuit(cirq.ry(2.4).on_each(qubits)), good=dict.fromkeys(qubits, 1))
    assert mismatch(nae.Device(target=ALL_COUPLED), problem) < 1e-7


def counted_problems():
    """Returns problems by name, each with the most CZ that its iteration should take."""
    rng, four, twelve = np.random.default_rng(0), *map(cirq.LineQubit.range, (4, 12))
    return {
        "A pattern on 4 qubits": (nae.Problem(layers(four, rng), good=dict.fromkeys(four, 1)), 36),
        "One Pauli on 12 qubits": (nae.observable(layers(twelve, rng), cirq.Z(twelve[5])), 25),
        "The call with n = 4": (nae.european_call(**CALL, n=4), 58),
        "The call with n = 6": (nae.european_call(**CALL, n=6), 215),
    }


def gates(device, problem, setting):
    return [op.qubits for op in device.circuit(problem, setting).all_operations()]


@pytest.mark.parametrize("name", counted_problems())
def test_an_iteration_takes_few_gates_and_a_reference_the_same(name):
    (problem, most), device = counted_problems()[name], nae.Device(target=ALL_COUPLED, spare=1)
    one, two = (gates(device, problem, depth) for depth in (1, 2))
    assert sum(len(on) == 2 for on in two) - sum(len(on) == 2 for on in one) <= most
    assert gates(device, problem, nae.Setting(2, "reference")) == two


Q = cirq.LineQubit.range(5)
RARE = nae.Problem(layers(Q, np.random.default_rng(1), 1), good={Q[0]: 1, Q[1]: 0, Q[2]: 1})


def test_counts_have_the_register_that_noise_mixes_and_its_share_of_good_states():
    device = nae.Device(noise=nae.GateNoise(two_qubit=0.002))
    counts = device.driver.backend.no_counts(RARE)
    assert (counts.qubits, counts.good_fraction) == (4, 1 / 8)
    jobs = [nae.Job(nae.Setting(300, readout), 10**6) for readout in ("flag", "echo")]
    found = counts.extended(device.driver.run(RARE, jobs, 0, np.random.default_rng(1)))
    # The gates that write the flag have about 1% of errors of their own.
    assert found.outcomes(300)[1] / 10**6 == pytest.approx(1 / 8, abs=0.01)
    assert found.outcomes(jobs[1].setting)[0] / 10**6 == pytest.approx(1 / 16, abs=0.001)


def test_the_papers_channel_keeps_every_qubit_in_the_iterations():
    device = nae.Device(target=ALL_COUPLED, noise=nae.Depolarizing(0.8))
    counts, theta = device.driver.backend.no_counts(RARE), nae.true_theta(RARE)
    assert (counts.qubits, counts.good_fraction) == (6, 0.5)
    zeros = chances(device.circuit(RARE, nae.Setting(1, "echo"), noise=True))[0]
    assert zeros == pytest.approx(0.8 * math.cos(2 * theta) ** 2 + 0.2 / 64)


def test_named_qubits_that_the_iteration_cannot_join_keep_a_whole():
    a, b, c = cirq.LineQubit.range(3)
    problem = nae.Problem(cirq.Circuit(cirq.ry(1).on_each(a, b, c)), good={a: 1, c: 1})
    line = cirq.GridQubit.rect(1, 4)
    device = nae.Device(target=ALL_COUPLED, qubits=line)
    assert mismatch(device, problem) < 1e-7
    assert list(nae.plan(problem, device).qubits) == line


def test_a_released_journal_goes_on_with_the_circuits_that_it_began_on(tmp_path):
    problem = nae.Problem(cirq.Circuit(cirq.H.on_each(Q[:3])), good=dict.fromkeys(Q[:3], 1))
    header = json.loads((RELEASED / "pattern_unfinished.jsonl").read_text(encoding="utf-8"))
    header["identity"]["problem"] = problem.fingerprint
    (old := tmp_path / "old.jsonl").write_text(json.dumps(header) + "\n", encoding="utf-8")
    device = nae.Device(noise=nae.GateNoise(1e-3, readout=0.01), spare=1, seed=1)
    method = nae.MLAE(256, (0, 1, 2, 3))
    for _ in range(2):
        resumed, new = (
            nae.estimate(problem, device, method, seed=1, journal=path).counts
            for path in (old, tmp_path / "new.jsonl")
        )
        assert (resumed.qubits, resumed.good_fraction) == (4, 1 / 2)
        assert (new.qubits, new.good_fraction) == (3, 1 / 8)
    unmerged = device.driver.backend.unmerged().compiler.compile(problem)
    assert problem.flag in {unmerged.qubits[wire] for wire in unmerged.iteration.wires}
