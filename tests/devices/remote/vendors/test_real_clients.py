"""What goes out through each vendor's own client, and what its counts come to."""

import copy

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.devices.driver import Batch
from cirq_noisy_ae.devices.remote.vendors import aqt
from tests.compiler.test_native import run
from tests.devices.remote import stand_ins
from tests.devices.remote.routes import LIBRARIES, ROUTES, reached
from tests.devices.remote.vendors.test_cirq_vendors import assert_reads_its_source

PROBLEM = nae.sine_integral(2, 0.9)
AQT = ["cirq-aqt", "qiskit-aqt-provider"]
METHODS = [
    nae.MLAE(600, (0, 1, 2)),
    nae.TwoStep(900, (0, 1, 2)),
    nae.Adaptive(queries=5000, max_depth=3, max_rounds=2),
    nae.Iterative(epsilon=0.03),
]


@pytest.mark.parametrize("route", [route for route in ROUTES if route.startswith("qiskit")])
def test_every_readout_gives_the_outcomes_of_its_source(route):
    with reached(route, twirls=2) as (_, device):
        assert_reads_its_source(device, PROBLEM)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("route", [*AQT, "qiskit-ibm-runtime", "qiskit-ionq"])
def test_every_method_is_right_on_three_qubits_and_billed_as_counted(route, method):
    with reached(route, twirls=2) as (service, device):
        result = nae.estimate(PROBLEM, device, method, seed=1)
    assert (service.billed, (len(service.jobs), service.circuits)) == (
        result.shots,
        device.driver.sent,
    )
    # Four standard errors of plain sampling with as many queries.
    assert abs(result.theta - nae.true_theta(PROBLEM)) < 2 / result.queries**0.5


@pytest.mark.parametrize("route", LIBRARIES)
def test_a_rounds_jobs_and_circuits_are_known_before_it_is_sent(route):
    jobs = [nae.Job(nae.Setting(0), 2301), nae.Job(nae.Setting(1, "echo"), 45)]
    batch = Batch(nae.sine_integral(1, 0.5), jobs, 0, np.random.default_rng(1))
    with reached(route, twirls=3) as (service, device):
        foreseen = device.driver.traffic([batch])
        assert not service.requests
        device.driver.run_together([batch])
    assert foreseen == (len(service.jobs), service.circuits)


@pytest.mark.parametrize("turn", [-1, -0.7, -0.5, -0.2, 0, 0.5, 0.8, 1, 3.6])
def test_any_angle_of_the_users_own_gates_is_one_that_aqt_takes(turn):
    models = pytest.importorskip("aqt_connector.models.circuits")
    a, b = cirq.LineQubit.range(2)
    pulse = cirq.PhasedXPowGate(exponent=turn + 0.3, phase_exponent=-0.4)
    layer = [pulse(a), cirq.Z(a) ** 0.3, cirq.Z(b) ** turn, cirq.XX(a, b) ** turn, pulse(b)]
    sent = list(aqt._operations(circuit := cirq.Circuit(layer * 3)))
    models.Circuit.model_validate(sent)
    exact = abs(circuit.final_state_vector(qubit_order=[b, a], dtype=complex)) ** 2
    found = stand_ins.chances(2, map(stand_ins.AQT().gate, sent[:-1]))
    np.testing.assert_allclose(found, exact, atol=1e-9)


@pytest.mark.parametrize("route", AQT)
def test_the_greatest_depth_is_taken_and_the_next_is_refused_before_any_job(route):
    with reached(route, twirls=2) as (service, device):
        depth = device.driver.greatest_depth(PROBLEM)
        for method in (nae.MLAE(10, (0, 1, depth + 1)), nae.MLAE(10, (0, 10**4)), nae.TwoStep()):
            with pytest.raises(nae.InputError, match="operations or more, .* at most 2,000"):
                nae.estimate(PROBLEM, device, method)
        assert not service.requests
        run(device, PROBLEM, [nae.Job(nae.Setting(depth - 1), 1), nae.Job(nae.Setting(depth), 2)])
    lengths = sorted(
        {len(each["quantum_circuit"]) for job in service.jobs.values() for each in job}
    )
    assert lengths[-1] <= 2000 < 2 * lengths[-1] - lengths[0]


@pytest.mark.parametrize("route", AQT)
def test_adaptive_keeps_within_aqts_limit_whatever_its_max_depth(route):
    problem, method = nae.sine_integral(3, 0.9), nae.Adaptive(queries=10**5, max_depth=99)
    with reached(route, twirls=1) as (service, device):
        result = nae.estimate(problem, device, method, seed=1)
        assert (
            max(t.setting.depth for t in result.counts) > device.driver.greatest_depth(problem) / 2
        )
    assert service.billed == result.shots and result.queries > 0.9 * 10**5


@pytest.mark.parametrize("route", AQT)
def test_a_refusal_gives_the_servers_reason(route):
    with reached(route) as (service, device), pytest.raises(nae.DeviceError, match="out of order"):
        service.faults = {1: 422}
        run(device, PROBLEM, [nae.Job(nae.Setting(0), 1)])


def test_cirq_ionqs_gates_go_out_as_ionqs_own_provider_writes_them():
    ionq, qiskit = pytest.importorskip("qiskit_ionq"), pytest.importorskip("qiskit")
    with reached("cirq-ionq") as (service, device):
        run(device, PROBLEM, [nae.Job(nae.Setting(1), 1)])
    sent, rebuilt = service.jobs["job0"]["input"]["circuit"], qiskit.QuantumCircuit(3)
    for each in sent:
        gate = getattr(ionq, f"{each['gate'].upper()}Gate")(each.get("phase", each.get("angle")))
        rebuilt.append(gate, each.get("targets") or [each["target"]])
    assert "zz" in rebuilt.count_ops()
    assert ionq.helpers.qiskit_circ_to_ionq_circ(rebuilt, "native")[0] == sent


def test_debiasing_is_off_and_the_users_other_settings_are_kept_as_they_are():
    settings = {"error_mitigation": {"symmetry_verification": True}, "other": 1}
    with reached("cirq-ionq") as (service, device):
        device.driver.backend.service._service.job_settings = own = copy.deepcopy(settings)
        run(device, PROBLEM, [nae.Job(nae.Setting(0), 2000)])
    mitigation = {"symmetry_verification": True, "debiasing": False}
    assert service.jobs["job0"]["settings"] == {"error_mitigation": mitigation, "other": 1}
    assert own == settings


def test_a_provider_is_taken_to_bill_each_circuit():
    with reached("qiskit-ionq") as (service, device):
        result = nae.estimate(PROBLEM, device, nae.Adaptive(queries=1000, max_rounds=3), seed=1)
    # Two twirls of each setting, and more only while the round has under 16 circuits.
    settings = [{t.setting for t in result.counts if t.round == each} for each in range(3)]
    assert service.circuits <= sum(max(2 * len(each), 16) for each in settings)
    assert not any("optimis" in warning for warning in result.warnings)


def test_ibm_gets_the_limits_and_the_options_and_a_journal_keeps_to_them(tmp_path):
    call = {"method": nae.MLAE(64, (0, 1)), "journal": tmp_path / "run.jsonl"}
    options = {"execution": {"rep_delay": 4e-4}}
    with reached("qiskit-ibm-runtime", limits=nae.Limits(shots=100), options=options) as (
        ibm,
        device,
    ):
        bodies, post = [], ibm.post
        ibm.post = lambda path, body, headers: bodies.append(body) or post(path, body, headers)
        nae.estimate(PROBLEM, device, **call)
        assert all('"rep_delay": 0.0004' in body for body in bodies)
        assert len(bodies) >= ibm.billed / 100
        longer = nae.Device.qiskit(ibm.backend(), options=options | {"max_execution_time": 900})
        nae.estimate(PROBLEM, longer, **call)
        with pytest.raises(nae.InputError, match="its back end is .*rep_delay"):
            nae.estimate(PROBLEM, nae.Device.qiskit(ibm.backend()), **call)


def test_dynamical_decoupling_reaches_ibm_and_is_said_to_do_nothing_on_a_stored_processor():
    options = {"dynamical_decoupling": {"enable": True}}
    with reached("qiskit-ibm-runtime", options=options, twirls=1) as (ibm, device):
        ibm.results = lambda job, seed: ""
        with pytest.raises(nae.DeviceError, match="empty result"):
            run(device, PROBLEM, [nae.Job(nae.Setting(1), 10)])
    [circuit] = ibm.jobs["job0"].circuits.to_python()
    assert "delay" in circuit.count_ops()
    rehearsal = nae.Device.qiskit("fake_manila", options=options, twirls=1)
    assert "no effect" in " ".join(nae.estimate(PROBLEM, rehearsal, nae.MLAE(8, (0,))).warnings)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"options": {"dynamical_decouplin": {}}}, "refuses these options"),
        ({"options": {"shots": 5}}, "Leave shots out"),
        ({"options": "XX"}, "must be a dictionary"),
        ({"limits": 500}, "must be a Limits"),
    ],
)
def test_bad_options_and_limits_are_refused_at_once(named, message):
    with pytest.raises(nae.InputError, match=message), reached("qiskit-ibm-runtime", **named):
        pass


@pytest.mark.parametrize("route", ["qiskit-aqt-provider"])
def test_aqts_offline_simulator_gives_the_outcomes_of_the_source(route):
    resource = pytest.importorskip("qiskit_aqt_provider._offline_sim.resource")
    simulator = pytest.importorskip("qiskit_aer").AerSimulator()
    config = resource.OfflineSimulatorResourceConfig("ideal", 5, simulator)
    device = nae.Device.qiskit(resource.OfflineSimulatorResource(config), twirls=2)
    assert_reads_its_source(device, PROBLEM)
