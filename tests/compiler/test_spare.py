"""Circuits with spare qubits have their source's outcomes, and leave those qubits at 0."""

import json
import pickle

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.compiler.targets import machines
from tests.devices.recording import chances

WILLOW, ALL_COUPLED = machines.grid_device("willow_pink"), cirq.CZTargetGateset()
PATCH = cirq.GridQubit.rect(2, 3, top=5, left=5)
SINE = nae.sine_integral(5, 0.5)


class GraphDevice(cirq.Device):
    """CZ on the edges of any graph."""

    def __init__(self, graph):
        graph = nx.convert_node_labels_to_integers(graph)
        self.graph = nx.relabel_nodes(graph, cirq.LineQubit)

    @property
    def metadata(self):
        return cirq.DeviceMetadata(self.graph, self.graph)

    def validate_operation(self, operation):
        coupled = operation.gate == cirq.CZ and self.graph.has_edge(*operation.qubits)
        if not (coupled or len(operation.qubits) == 1 or cirq.is_measurement(operation)):
            raise ValueError(f"no {operation}")


TARGETS = {
    "grid": WILLOW,
    "all coupled": ALL_COUPLED,
    "line": GraphDevice(nx.path_graph(11)),
    "hexagons": GraphDevice(nx.hexagonal_lattice_graph(2, 2)),
    "star": GraphDevice(nx.star_graph(9)),
}


def random_problem(size, seed):
    """Returns a random circuit, with a flag for an even seed and patterns for an odd one."""
    qubits, rng = cirq.LineQubit.range(size - seed % 2), np.random.default_rng(seed)
    gates = {cirq.CX: 2, cirq.ISWAP**0.4: 2, cirq.rx(1.1): 1, cirq.ry(0.7).controlled(): 2}
    circuit = cirq.Circuit(cirq.ry(rng.uniform(1, 2)).on(qubit) for qubit in qubits[1:])
    circuit += cirq.testing.random_circuit(qubits, 4, 0.9, gates | {cirq.CCX: 3}, random_state=seed)
    circuit += cirq.H(qubits[0]), cirq.CX(qubits[-1], qubits[0])
    if seed % 2 == 0:
        return nae.Problem(circuit, flag=qubits[0])
    patterns = [{qubit: int(rng.integers(2)) for qubit in qubits} for _ in range(1 + seed % 4 // 2)]
    return nae.Problem(circuit, good=patterns)


def mismatch(device, problem):
    """Returns the most that a chance is off in any readout, or that a spare qubit ends at 1."""
    spare, worst = device.driver.backend.compiler.compile(problem).spare, 0.0
    register = problem.qubits[:-1]
    change = cirq.FrozenCircuit(cirq.H.on_each(register), cirq.CX(register[0], register[-1]))
    change = (change + cirq.Circuit(cirq.rx(0.4).on_each(register))).freeze()
    settings = [(2,), (3, "reference"), (2, "echo"), (0, "mirror")]
    jobs = [Job(nae.Setting(*each), 1) for each in settings]
    jobs += [Job(nae.Setting(1, "training"), 1, change)]
    for job in (*jobs, Job(nae.Setting(2, "variational", 0.4, 0.9), 1, change)):
        circuit = device.circuit(problem, job.setting, change=job.change, twirl=1)
        own, readout = circuit[-1].operations[0].qubits, job.setting.readout
        # Where the register is read, swaps may have moved the spare qubits.
        clean = sorted(circuit.all_qubits() - set(own))
        if readout in ("flag", "reference"):
            assert own[:-1] == spare
            own, clean = own[-1:], spare
        both = chances(circuit[:-1] + cirq.Circuit(cirq.measure(*own, *clean)))
        both = both.reshape(2 ** len(own), -1)
        source = cirq.resolve_parameters(problem.experiments.circuit(job), job.resolver())
        told_apart = slice({"echo": 1, "mirror": 1, "variational": 2}.get(readout))
        off = np.abs(both[told_apart, 0] - chances(source)[told_apart]).max()
        worst = max(worst, off, both[:, 1:].sum())
    return worst


@pytest.mark.parametrize(
    ("name", "spare"),
    [*((name, 1) for name in TARGETS), ("grid", 0), ("star", 0), ("grid", 4), ("all coupled", 4)],
)
def test_outcomes_are_the_sources(name, spare):
    seed = list(TARGETS).index(name) + spare
    problem = random_problem(6 + seed % 2 * (spare > 0), seed)
    device = nae.Device(target=TARGETS[name], spare=spare)
    assert mismatch(device, problem) < 1e-7
    taken = nae.plan(problem, device).spare
    assert min(spare, 1) <= len(taken) <= spare
    assert len(device.circuit(problem, 1).all_qubits()) == len(problem.qubits) + len(taken)


def gates_an_iteration(problem, device):
    return nae.plan(problem, device).two_qubit_gates_per_iteration


@pytest.mark.parametrize("size", [5, 8, 14, 22])
def test_one_spare_qubit_makes_the_reflection_six_cz_a_qubit(size):
    plan = nae.plan(nae.sine_integral(size - 1), nae.Device(target=ALL_COUPLED, spare=1))
    reflection = plan.two_qubit_gates_per_iteration - 2 * plan.two_qubit_gates_in_preparation
    assert reflection in (6 * size - 12, 6 * size - 11)


def test_a_pattern_takes_three_cz_a_qubit():
    qubits = cirq.LineQubit.range(8)
    problem = nae.Problem(cirq.Circuit(cirq.H.on_each(qubits)), good=dict.fromkeys(qubits, 1))
    device = nae.Device(target=ALL_COUPLED, spare=3)
    assert gates_an_iteration(problem, device) <= 2 * 3 * 7 + 6 * 9 - 11


def behind_rows(rows, gate=cirq.X):
    """Returns a problem with one gate that acts where the register holds any of `rows`."""
    qubits = cirq.LineQubit.range(len(rows[0]) + cirq.num_qubits(gate))
    controls, targets = qubits[: len(rows[0])], qubits[len(rows[0]) :]
    values = cirq.SumOfProducts([list(map(int, row)) for row in rows])
    last = gate(*targets).controlled_by(*controls, control_values=values)
    return nae.Problem(cirq.Circuit(cirq.H.on_each(qubits[:-1]), last), flag=qubits[-1])


@pytest.mark.parametrize(
    ("rows", "target", "most"),
    [
        (["1011", "0110", "1111"], WILLOW, 68),
        (["1011", "0110", "1111"], ALL_COUPLED, 48),
        (["10111", "01101"], WILLOW, 140),
        (["1011010", "0110111"], ALL_COUPLED, 2 * 2 * 36 + 37),
    ],
)
def test_more_spare_is_no_worse(rows, target, most):
    problem = behind_rows(rows)
    none, one, many = (
        gates_an_iteration(problem, nae.Device(target=target, spare=spare)) for spare in (0, 1, 4)
    )
    assert many <= one <= min(none, most)


@pytest.mark.parametrize(
    ("rows", "gate"), [(["101101", "011011"], cirq.rx(2.0)), (["1011", "0110"], cirq.ISWAP**0.7)]
)
def test_each_row_of_controls_is_tested_on_the_spare_qubit(rows, gate):
    assert mismatch(nae.Device(target=ALL_COUPLED, spare=1), behind_rows(rows, gate)) < 1e-7


@pytest.mark.parametrize(
    ("options", "takes"),
    [
        ({"target": WILLOW}, True),
        ({"target": WILLOW, "spare": 0}, False),
        ({"target": WILLOW, "qubits": PATCH}, False),
        ({"target": WILLOW, "qubits": set(PATCH), "spare": 2}, False),
        ({"target": WILLOW, "qubits": PATCH, "spare": 2}, True),
        ({"target": WILLOW, "qubits": cirq.GridQubit.rect(3, 3, top=5, left=5)}, True),
        ({"target": ALL_COUPLED}, False),
        ({"target": ALL_COUPLED, "qubits": PATCH, "spare": 2}, True),
        ({"target": GraphDevice(nx.path_graph(6)), "spare": 2}, False),
    ],
)
def test_who_may_take_spare_qubits(options, takes):
    plan = nae.plan(SINE, nae.Device(**options))
    assert bool(plan.spare) == takes
    assert set(plan.spare).isdisjoint(plan.qubits)
    if options.get("qubits") == PATCH:
        assert list(plan.qubits) == PATCH
    elif "qubits" in options:
        assert {*plan.qubits, *plan.spare} <= set(options["qubits"])


def test_named_qubits_keep_their_order_behind_a_pattern():
    problem, device = random_problem(6, 1), nae.Device(target=WILLOW, qubits=PATCH, spare=2)
    assert list(nae.plan(problem, device).qubits) == PATCH
    assert mismatch(device, problem) < 1e-7


def test_four_qubits_take_one_only_when_it_is_offered():
    problem = nae.sine_integral(3)
    assert not nae.plan(problem, nae.Device(target=GraphDevice(nx.complete_graph(6)))).spare
    assert nae.plan(problem, nae.Device(target=ALL_COUPLED, spare=1)).spare


def test_a_bad_neighbour_is_not_taken():
    good = machines.properties("willow_pink")
    around = {other for qubit in PATCH for other in qubit.neighbors()} - set(PATCH)
    kept = cirq.GridQubit(4, 6)
    broken = {
        cirq.OpIdentifier(cirq.CZPowGate, *ends): 0.3
        for bad in around - {kept}
        for other in bad.neighbors()
        for ends in ((bad, other), (other, bad))
    }
    calibration = good.with_params(gate_pauli_errors=broken)
    device = nae.Device(target=WILLOW, calibration=calibration, qubits=PATCH, spare=4)
    assert nae.plan(SINE, device).spare == (kept,)


def test_spoiled_shots_are_marked_as_often_as_noise_reaches_a_spare_qubit():
    device = nae.Device(target=ALL_COUPLED, noise=nae.Depolarizing(0.8), spare=1, seed=1)
    result = nae.estimate(SINE, device, nae.MLAE(shots=10_000, depths=[0, 1, 2, 4]))
    for depth in (0, 1, 2, 4):
        own = [tally for tally in result.counts if tally.setting == nae.Setting(depth)]
        assert sum(tally.shots for tally in own) == 10_000
        share = sum(sum(tally.spoiled) for tally in own) / 10_000
        assert share == pytest.approx((1 - 0.8**depth) / 2, abs=4 * 0.005)


def test_a_flag_that_few_gates_touch_is_no_misfit():
    qubits = cirq.LineQubit.range(5)
    problem = nae.Problem(cirq.Circuit(cirq.ry(2.0).on_each(qubits)), good=dict.fromkeys(qubits, 1))
    device = nae.Device(noise=nae.GateNoise(two_qubit=2e-3), spare=1, seed=1)
    result = nae.estimate(problem, device, nae.Adaptive(queries=1e7), seed=1)
    assert not result.warnings
    assert result.probability_interval[0] < np.sin(1) ** 10 < result.probability_interval[1]


def test_plans_and_results_name_them():
    problem = nae.sine_integral(4, 0.5)
    device = pickle.loads(pickle.dumps(nae.Device.virtual("willow_pink", seed=1, spare=1)))
    plan = nae.plan(problem, device)
    result = nae.estimate(problem, device, nae.MLAE(shots=50, depths=[0, 1]))
    (name,) = map(str, plan.spare)
    assert plan.to_dict()["spare"] == list(result.spare) == [name]
    assert name in str(plan) and name in str(result)
    assert nae.Result.from_dict(json.loads(result.to_json())).spare == (name,)
    assert "spare 1" in repr(device)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": WILLOW, "spare": -1}, "spare must be"),
        ({"target": WILLOW, "spare": 1.5}, "spare must be"),
        ({"target": WILLOW, "spare": PATCH}, "spare must be"),
        ({"spare": 2}, "need a target"),
    ],
)
def test_a_bad_spare_is_refused(options, message):
    with pytest.raises(nae.InputError, match=message):
        nae.Device(**options)
