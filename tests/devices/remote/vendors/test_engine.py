"""Google's configurations, job ids and warnings, on its local engine."""

import types
from unittest import mock

import cirq
import cirq_google
import duet
import numpy as np
import pytest
from cirq_google.engine import engine_client, simulated_local_job, virtual_engine_factory
from google.api_core import exceptions

import cirq_noisy_ae as nae
from tests.devices.remote.stand_ins import Killed

PROBLEM = nae.sine_integral(1, 0.5)
SHORT = nae.MLAE(20, (0, 1))


@pytest.fixture
def processor():
    engine = virtual_engine_factory.create_default_noisy_quantum_virtual_machine(
        "rainbow", simulator_class=lambda **_: cirq.Simulator(seed=1)
    )
    return engine.get_processor("rainbow")


def device_of(processor, **named):
    return nae.Device(processor.get_sampler(**named), target=processor.get_device(), twirls=0)


def test_the_calibration_and_the_gates_are_those_of_the_samplers_configuration(processor):
    asked = []

    def get_config(**named):
        asked.append(named)
        return types.SimpleNamespace(
            calibration=cirq_google.engine.load_median_device_calibration("willow_pink"),
            effective_device=cirq_google.engine.create_device_from_processor_id("willow_pink"),
        )

    processor.get_config, processor.get_current_calibration = get_config, None
    plan = nae.plan(PROBLEM, device_of(processor, run_name="today", device_config_name="cz"))
    assert asked == [{"device_config_revision": cirq_google.Run("today"), "config_name": "cz"}]
    assert plan.two_qubit_gate == "cz"
    assert not any("no calibration" in warning for warning in plan.warnings)


def test_the_result_warns_of_no_calibration_and_of_a_circuit_that_is_too_long(processor):
    def warned(method):
        text = " ".join(nae.estimate(PROBLEM, device_of(processor), method).warnings)
        return "no calibration" in text, "too long for Google" in text

    assert warned(SHORT) == (False, False)
    processor.get_current_calibration = lambda: None
    assert warned(nae.MLAE(2, (0, 120))) == (True, True)


def test_a_resumed_run_fetches_its_jobs_and_keeps_its_qubits(processor, tmp_path, monkeypatch):
    class Twice:
        def collect(self, run):
            for depth in (0, 1):
                run.send([nae.Job(nae.Setting(depth), 10)])

    def killed(job):
        raise Killed

    call = {"method": Twice(), "journal": tmp_path / "run.jsonl"}
    began = set(nae.plan(PROBLEM, device_of(processor)).qubits)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(simulated_local_job.SimulatedLocalJob, "results", killed)
        nae.estimate(PROBLEM, device_of(processor), **call)
    rates = cirq_google.engine.load_device_noise_properties("rainbow")
    rates = rates.with_params(readout_errors={qubit: [0.4, 0.4] for qubit in began})
    own = {"target": processor.get_device(), "twirls": 0, "calibration": rates}
    device = nae.Device(processor.get_sampler(), **own)
    assert not began & set(nae.plan(PROBLEM, device).qubits)
    assert nae.estimate(PROBLEM, device, **call).shots == 20
    assert [program.get_circuit().all_qubits() for program in processor.list_programs()] == [
        began
    ] * 2


class Stream:
    """Google's real `EngineJob`, whose stream raises each of `errors` in turn.

    The engine has made those jobs if `made`. All others are the local engine's.
    """

    def __init__(self, processor, errors, made=False):
        self.errors, self.made, self.local = list(errors), made, processor.run_sweep
        self.processor, self.find = processor, processor.get_program
        processor.run_sweep, processor.get_program = self.run_sweep, self.get_program

    def job(self, future=None):
        missing = mock.AsyncMock(side_effect=engine_client.EngineException("no such job", 404))
        context = types.SimpleNamespace(client=mock.Mock(get_job_async=missing), timeout=10)
        return cirq_google.EngineJob("project", "program", "job", context, job_result_future=future)

    def run_sweep(self, **named):
        if self.made or not self.errors:
            job = self.local(**named)
        return self.job(duet.failed_future(self.errors.pop(0))) if self.errors else job

    def get_program(self, name):
        try:
            return self.find(name)
        except KeyError:
            return mock.Mock(get_job=lambda _: self.job())

    def device(self):
        device = device_of(self.processor)
        device.driver.backend.service.safe_to_resend = False
        return device


@pytest.mark.parametrize("made", [False, True])
def test_a_429_on_the_stream_is_tried_again_and_no_job_runs_twice(processor, made):
    device = Stream(processor, [exceptions.ResourceExhausted("quota")] * 2, made).device()
    result = nae.estimate(PROBLEM, device, SHORT)
    jobs = [job for program in processor.list_programs() for job in program.list_jobs()]
    assert sum(each.repetitions for job in jobs for each in job.results()) == result.shots


def test_a_429_that_lasts_is_reported_as_what_it_is(processor):
    device = Stream(processor, [exceptions.ResourceExhausted("quota")] * 99).device()
    with pytest.raises(nae.DeviceError, match="4 times in a row.* did not take .*429 quota"):
        nae.estimate(PROBLEM, device, SHORT)


@pytest.mark.parametrize("table", ["gate_pauli_errors", "readout_errors"])
def test_a_value_that_is_not_a_number_is_not_taken_for_a_good_one(table):
    rates = cirq_google.engine.load_device_noise_properties("rainbow")
    target = cirq_google.engine.create_device_from_processor_id("rainbow")

    def flag():
        return nae.plan(PROBLEM, nae.Device(target=target, calibration=rates)).qubits[-1]

    best, entries = flag(), getattr(rates, table)
    for key in entries:
        if best in getattr(key, "qubits", [key]):
            entries[key] = np.nan * np.array(entries[key])
    assert flag() != best
