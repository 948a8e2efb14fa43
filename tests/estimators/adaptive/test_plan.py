"""Plans spend nothing, count the gates that are sent, and forecast what runs then do."""

import json
import pickle
import re

import cirq
import cirq_ionq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.benchmarks.plans import problem_at
from tests.compiler.test_native import SINE, WEBER, two_qubit_gates
from tests.devices.recording import Recorder, chances


@pytest.mark.parametrize("target", [WEBER, cirq.CZTargetGateset(), cirq_ionq.AriaNativeGateset()])
def test_a_plan_spends_nothing_and_counts_the_gates_that_are_sent(target):
    recorder = Recorder()
    device = nae.Device(recorder, target=target)
    plan = json.loads(json.dumps(nae.plan(SINE, device).to_dict(), allow_nan=False))
    none, one, two = (device.circuit(SINE, depth) for depth in range(3))
    assert not recorder.batches
    assert plan["two_qubit_gates_per_iteration"] == two_qubit_gates(two) - two_qubit_gates(one)
    assert plan["two_qubit_gates_in_preparation"] == two_qubit_gates(none)
    assert set(plan["qubits"]) == set(map(str, two.all_qubits()))
    assert plan["flag"] == str(*two[-1].qubits)
    assert "no calibration" in plan["warnings"][0]


def test_the_planned_qubits_can_be_named():
    plan = nae.plan(SINE, nae.Device.virtual("willow_pink"))
    assert nae.plan(SINE, nae.Device.virtual("willow_pink", qubits=plan.qubits)) == plan


def test_the_papers_setting_is_forecast_near_its_query_limit():
    device = nae.Device(noise=nae.Depolarizing(0.95))
    plan = nae.plan(nae.sine_integral(3), device, queries=2_620_000)
    assert (plan.survival, plan.best_depth, plan.amplifying_pays) == (0.95, 15, True)
    assert 1 < plan.epsilon / 1.96 / 8.7212e-5 < 1.6


def test_epsilon_and_queries_are_each_others_inverse():
    device = nae.Device.virtual("willow_pink")
    needed = nae.plan(SINE, device, epsilon=0.002).queries
    assert nae.plan(SINE, device, queries=needed).epsilon <= 0.002
    assert nae.plan(SINE, device, queries=round(0.8 * needed)).epsilon > 0.002
    assert nae.plan(SINE, device, epsilon=0.002, probability=0.05).queries < needed
    capped = nae.plan(SINE, device, epsilon=0.002, queries=1000)
    assert capped.queries == 1000
    assert f"{needed:,}" in capped.warnings[0]


def test_an_epsilon_below_the_allowance_is_out_of_reach():
    plan = nae.plan(SINE, nae.Device.virtual("weber"), epsilon=1e-5)
    assert plan.queries is plan.shots is None
    assert "out of reach" in str(plan)


@pytest.mark.parametrize("survival", [0.0, 0.3])
def test_amplifying_does_not_pay_in_heavy_noise(survival):
    plan = nae.plan(SINE, nae.Device(noise=nae.Depolarizing(survival)), epsilon=0.01)
    assert (plan.best_depth, plan.amplifying_pays) == (0, False)
    assert plan.shots == plan.queries == pytest.approx(1.96**2 / 4 / 0.01**2, rel=0.05)


def test_without_noise_queries_grow_as_one_over_epsilon():
    coarse, fine = (nae.plan(SINE, epsilon=epsilon).queries for epsilon in (1e-4, 1e-5))
    assert fine / coarse == pytest.approx(10, rel=0.2)


def test_a_gate_too_large_to_compile_is_planned_without_counts():
    qubits = cirq.LineQubit.range(7)
    gate = cirq.MatrixGate(cirq.testing.random_unitary(2**7, random_state=1))
    plan = nae.plan(nae.Problem(cirq.Circuit(gate(*qubits)), flag=qubits[0]))
    assert plan.two_qubit_gates_per_iteration is None
    assert "not counted" in str(plan)


@pytest.mark.parametrize("target", [None, WEBER, cirq_ionq.ForteNativeGateset()])
def test_written_circuits_read_back(tmp_path, target):
    device = nae.Device(target=target, noise=nae.Depolarizing(0.9))
    plan, sent = nae.plan(SINE, device), device.circuit(SINE, 1)
    [path] = plan.write_circuits(tmp_path / "new", depths=[1])
    assert cirq.read_json(path) == sent
    [path] = plan.write_circuits(tmp_path, "qasm", [1])
    qasm2, info = pytest.importorskip("qiskit.qasm2"), pytest.importorskip("qiskit.quantum_info")
    circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    flag = circuit.find_bit(circuit.data[-1].qubits[0]).index
    state = info.Statevector(circuit.remove_final_measurements(inplace=False))
    np.testing.assert_allclose(state.probabilities([flag]), chances(sent), atol=1e-7)


def test_bad_arguments_are_refused(tmp_path):
    for options in ({"epsilon": 0}, {"queries": 0.5}, {"probability": 2}, {"device": "weber"}):
        with pytest.raises(nae.InputError, match=next(iter(options))):
            nae.plan(SINE, **options)
    (tmp_path / "file").write_text("kept")
    with pytest.raises(nae.InputError, match="Cannot make the folder"):
        nae.plan(SINE).write_circuits(tmp_path / "file")
    with pytest.raises(nae.InputError, match="json, qasm"):
        nae.plan(SINE).write_circuits(tmp_path, "quil")


def test_the_planned_shots_are_near_those_of_a_run_with_calibration():
    problem, device = nae.sine_integral(2, 0.9), nae.Device.virtual("willow_pink", 0)
    for queries in (3000, 100_000):
        result = nae.estimate(problem, device, nae.Adaptive(queries=queries), seed=0)
        assert 0.5 < nae.plan(problem, device, queries=queries).shots / result.shots < 2


@pytest.mark.parametrize(
    ("noise", "theta"),
    [(None, 0.4), (nae.Depolarizing(0.95), 0.005), (cirq.depolarize(0.001), 0.4)],
)
def test_a_plan_comes_true(noise, theta):
    problem, device = problem_at(theta), nae.Device(noise=noise, seed=0)
    plan = nae.plan(problem, device, queries=10**6, probability=np.sin(theta) ** 2)
    method = nae.Adaptive(queries=10**6)
    widths = [
        np.ptp(nae.estimate(problem, device, method, seed=s).value_interval) for s in range(3)
    ]
    assert 0.6 < np.median(widths) / 2 / plan.epsilon < 1.6 and plan.jobs == 0


def test_a_readout_that_tells_nothing_is_forecast_so():
    plan = nae.plan(SINE, nae.Device(noise=nae.GateNoise(1e-3, readout=0.5)), queries=20_000)
    assert plan.epsilon > 0.2 and not plan.amplifying_pays


def test_amplifying_does_not_pay_where_the_gates_leave_no_signal():
    plan = nae.plan(SINE, nae.Device.virtual("weber"), survival=0.04)
    assert (plan.best_depth, plan.gain, plan.amplifying_pays) == (0, 1, False)


def gate_noise(rate, **options):
    return nae.Device(noise=nae.GateNoise(rate, rate / 10, 0.01), **options)


def test_it_says_when_noiseless_sampling_would_win():
    plan = nae.plan(nae.sine_integral(4, 0.5), gate_noise(1e-2), queries=10**6, probability=0.079)
    plain = 0.079 * 0.921 * (1.959964 / plan.epsilon) ** 2
    assert plan.sampling_queries == pytest.approx(plain, abs=1) and plain < 10**5
    assert "times fewer" in str(plan) and "against plain sampling on this device" in str(plan)
    assert "break-even" in plan._repr_html_()


def test_a_readout_error_alone_gives_no_gain_from_bias():
    plans = [
        nae.plan(SINE, nae.Device(noise=nae.GateNoise(readout=error)), survival=0.9, queries=10**6)
        for error in (0, 0.02)
    ]
    assert plans[1].gain == pytest.approx(plans[0].gain, rel=0.2)


@pytest.mark.parametrize("rate", [1e-5, 1e-3, 0.1])
@pytest.mark.parametrize("problem", [SINE, SINE - problem_at(0.5)], ids=["problem", "sum"])
def test_at_the_break_even_a_plan_needs_the_queries_of_plain_sampling(problem, rate):
    plan = nae.plan(problem, gate_noise(rate), queries=10**5, probability=0.2)
    assert pickle.loads(pickle.dumps(plan)).break_even == plan.to_dict()["break_even"]
    even = nae.plan(
        problem, gate_noise(plan.break_even), queries=plan.sampling_queries, probability=0.2
    )
    assert even.epsilon == pytest.approx(plan.epsilon, rel=0.1)


def test_there_is_no_break_even_without_error_rates_or_a_readout():
    deaf = nae.Device(noise=nae.GateNoise(1e-3, readout=0.5))
    for device in (None, nae.Device(noise=nae.Depolarizing(0.9)), deaf):
        assert nae.plan(SINE, device).break_even is None


def test_the_deepest_circuit_is_counted():
    plan = nae.plan(SINE, device := gate_noise(1e-2))
    deepest = device.circuit(SINE, plan.greatest_depth)
    assert plan.two_qubit_gates_in_deepest_circuit == two_qubit_gates(deepest)
    assert plan.best_depth <= plan.greatest_depth


def test_a_target_with_no_noise_is_said_to_be_noiseless():
    plan = nae.plan(SINE, nae.Device(target=cirq_ionq.ForteNativeGateset()))
    assert "noiseless simulation" in plan.warnings[0] and not nae.plan(SINE).warnings


def test_it_says_what_a_spare_qubit_would_save():
    qubits = cirq.LineQubit.range(14)
    layers = [
        cirq.ry(0.3).on_each(qubits),
        map(cirq.CX, qubits, qubits[1:]),
        cirq.ry(0.4)(qubits[-1]),
    ]
    problem = nae.Problem(cirq.Circuit(layers), flag=qubits[-1])
    bare, spare = (nae.plan(problem, gate_noise(1e-4, spare=n), epsilon=3e-4) for n in (None, 1))
    told = float(re.search(r"about (\S+) times the queries", bare.warnings[0])[1])
    assert told == pytest.approx(bare.queries / spare.queries, rel=0.15) and not spare.warnings


def test_it_says_where_a_run_would_give_up():
    device = nae.Device(noise=nae.Depolarizing(0.95))
    assert "gives up" in nae.plan(SINE, device, epsilon=1e-6).warnings[0]
    assert not nae.plan(SINE, device, epsilon=1e-6, queries=10**13).warnings


def test_cost_and_epsilon_are_each_others_inverse():
    device = gate_noise(2e-3, price=nae.Price(shot=3.5e-4, job=2))
    plan = nae.plan(SINE, device, cost=60)
    assert plan.cost == pytest.approx(60) and 0.6 * 60 < plan.shots * 3.5e-4 < 60
    assert nae.plan(SINE, device, epsilon=plan.epsilon).cost == pytest.approx(60, rel=0.15)
    capped = nae.plan(SINE, device, epsilon=plan.epsilon, cost=20)
    assert capped.cost == pytest.approx(20) and "needs a cost of about" in capped.warnings[0]
    assert nae.plan(SINE, device, cost=60, queries=10**4).queries == 10**4


def test_a_relative_epsilon_is_a_share_of_the_guessed_value():
    device = nae.Device(noise=nae.Depolarizing(0.95))
    for problem, value in ((SINE, 0.01), (3 * SINE - problem_at(0.5), 0.02)):
        plan = nae.plan(problem, device, epsilon=0.05, relative=True, probability=0.01)
        assert plan.epsilon == pytest.approx(0.05 * value, rel=0.1)
    assert "taken as 0.5" in nae.plan(SINE, device, epsilon=0.05, relative=True).warnings[0]
    with pytest.raises(nae.InputError, match="The value is 0"):
        nae.plan(SINE - 0.5, device, epsilon=0.05, relative=True)


def test_a_first_round_that_is_enough_promises_no_more_than_was_asked():
    plan = nae.plan(SINE, gate_noise(2e-3, price=nae.Price(shot=3.5e-4, job=2)), epsilon=3e-3)
    assert (plan.epsilon, plan.jobs) == (3e-3, 1) and plan.cost == pytest.approx(4, rel=0.01)
