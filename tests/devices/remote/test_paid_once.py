"""Runs that fail at every point: the shots that a service bills are the shots that are counted."""

import json

import attrs
import cirq
import duet
import pytest
import requests

import cirq_noisy_ae as nae
from tests.devices.remote import stand_ins
from tests.devices.remote.stand_ins import Billing, Killed

PROBLEM = nae.sine_integral(1, 0.5)
SHORT = nae.MLAE(50, (0, 1, 2))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("error", [requests.ConnectionError, Killed])
@pytest.mark.parametrize("target", [{}, {"target": cirq.CZTargetGateset(), "twirls": 3}])
def test_a_failure_at_any_call_costs_no_shot(tmp_path, error, target):
    whole = nae.estimate(PROBLEM, nae.Device(unbroken := Billing(), **target), SHORT, seed=1)
    for call in range(1, unbroken.calls + 1):
        sampler, path = Billing([call], error), tmp_path / f"{call}.jsonl"
        device = nae.Device(sampler, **target)
        try:
            result = nae.estimate(PROBLEM, device, SHORT, seed=1, journal=path)
        except Killed:
            assert device.shots == sampler.billed
            result = nae.estimate(PROBLEM, nae.Device(sampler, **target), SHORT, journal=path)
        others = tuple(each for each in result.warnings if "were sent again" not in each)
        assert attrs.evolve(result, warnings=others) == whole
        assert sampler.billed == result.shots


class ByPoint(cirq.Sampler):
    """Bills each point of a sweep, and loses the connection once, before the second."""

    def __init__(self, error=ConnectionError):
        self.billed, self.error = 0, error

    def run_sweep(self, program, params, repetitions=1):
        results = []
        for point in cirq.to_resolvers(params):
            if self.billed and (error := self.error):
                self.error = None
                raise error
            self.billed += repetitions
            results.append(cirq.Simulator(seed=1).run(program, point, repetitions))
        return results


class ByBatch(ByPoint):
    def run_batch(self, programs, params_list=None, repetitions=1):
        return list(map(self.run_sweep, programs, params_list, repetitions))


@pytest.mark.parametrize(
    ("kind", "target"), [(ByPoint, {"target": cirq.CZTargetGateset(), "twirls": 2}), (ByBatch, {})]
)
def test_resending_a_call_of_several_points_is_warned_of_and_the_remedy_works(kind, target):
    def warned(device):
        result = nae.estimate(PROBLEM, device, SHORT, seed=1)
        return "Limits(circuits=1, free_sweeps=False)" in " ".join(result.warnings)

    device = nae.Device(sampler := kind(), **target)
    assert warned(device) and sampler.billed > device.shots
    assert not warned(device)
    limits = nae.Limits(circuits=1, free_sweeps=False)
    device = nae.Device(sampler := kind(), limits=limits, **target)
    assert not warned(device) and sampler.billed == device.shots


def test_a_sampler_with_only_run_sweep_gets_one_circuit_a_call():
    device = nae.Device(sampler := ByPoint())
    result = nae.estimate(PROBLEM, device, SHORT, seed=1)
    assert device.driver.backend.limits.circuits == 1
    assert sampler.billed == result.shots and "sent again" not in " ".join(result.warnings)


def test_a_schedule_reaches_a_sampler_on_the_way_out_and_on_the_way_back():
    sent = []

    class Watched(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            sent.append((len(program), repetitions))
            return cirq.Simulator(seed=1).run_sweep(program, params, repetitions)

    nae.estimate(PROBLEM, nae.Device(Watched()), nae.MLAE(100, (0, 1, 2, 4)), seed=1)
    lengths, shots = zip(*sent[:6], strict=True)
    assert shots == (100, 50, 50, 100, 50, 50)
    assert sorted(lengths[:4]) == list(lengths[:4]) and lengths[4:] == lengths[2:0:-1]


def test_a_timeout_with_no_id_says_that_repeating_the_call_resends(path):
    with pytest.raises(nae.DeviceError, match="no id, so repeating the call sends it again"):
        nae.estimate(PROBLEM, nae.Device(ByPoint(TimeoutError)), SHORT, journal=path)


def test_a_failed_round_is_counted_and_can_be_fitted(path):
    device = nae.Device(sampler := Billing(range(3, 99)))
    with pytest.raises(nae.DeviceError, match="in a row"):
        nae.estimate(PROBLEM, device, SHORT, journal=path)
    # Depth 0 came back, and the first half of depth 1.
    assert (sampler.billed, device.shots, device.queries) == (75, 75, 125)
    assert nae.fit(path).queries == 125


def test_failures_add_up_only_while_nothing_comes_back():
    sampler = Billing(range(1, 99, 2))
    result = nae.estimate(PROBLEM, nae.Device(sampler), nae.MLAE(10, range(6)))
    assert result.shots == sampler.billed


def test_calls_that_are_under_way_when_one_fails_are_kept():
    class Slow(Billing):
        async def run_sweep_async(self, program, params, repetitions=1):
            results = self.run_sweep(program, params, repetitions)
            await duet.sleep(0.01)
            return results

    result = nae.estimate(PROBLEM, nae.Device(sampler := Slow([3])), SHORT)
    assert result.shots == sampler.billed


def test_a_method_that_now_chooses_otherwise_keeps_what_was_paid_for(path):
    call = {"method": nae.Adaptive(queries=2000, max_rounds=2), "seed": 1, "journal": path}
    with pytest.raises(Killed):
        nae.estimate(PROBLEM, nae.Device(sampler := Billing([3], Killed)), **call)
    header, opening, *rest = map(json.loads, path.read_text().splitlines())
    opening["asked"][-1]["shots"] += 1
    path.write_text("\n".join(map(json.dumps, [header, opening, *rest])))
    result = nae.estimate(PROBLEM, nae.Device(sampler), **call)
    assert result.shots == sampler.billed
    assert result.queries <= 2000


def test_another_class_of_sampler_may_resume_with_a_warning(path):
    with pytest.raises(Killed):
        nae.estimate(PROBLEM, nae.Device(Billing([2], Killed)), SHORT, journal=path)
    with pytest.warns(UserWarning, match="began on a Billing and went on with a ByPoint"):
        nae.estimate(PROBLEM, nae.Device(ByPoint(None)), SHORT, journal=path)


def vendor(name):
    """Returns a stand-in, and the way to make a new device that reaches it."""
    library = pytest.importorskip(f"cirq_{name.lower()}")
    service = getattr(stand_ins, name)()
    target = {
        "IonQ": lambda: library.AriaNativeGateset(),
        "AQT": lambda: library.aqt_device.get_aqt_device(3)[0],
        "Pasqal": lambda: library.PasqalGateset(),
    }[name]()
    return service, lambda **named: nae.Device(service.sampler(**named), target=target, twirls=0)


def test_a_job_that_times_out_in_the_queue_is_fetched_and_not_sent_again(path):
    service, device = vendor("IonQ")
    service.states["job1"] = "ready"
    with service.serving():
        with pytest.raises(nae.DeviceError, match="not sent again.* job1, .*same call"):
            nae.estimate(PROBLEM, device(timeout_seconds=2), SHORT, journal=path)
        sent = len(service.jobs)
        with pytest.raises(nae.InputError, match="back end is IonQ qpu, .* IonQ simulator"):
            nae.estimate(PROBLEM, device(target="simulator"), SHORT, journal=path)
        service.states.clear()
        result = nae.estimate(PROBLEM, device(), SHORT, journal=path)
    assert (len(service.jobs), service.billed) == (sent, result.shots)


@pytest.mark.parametrize(("name", "state"), [("IonQ", "canceled"), ("AQT", "error")])
def test_only_a_job_that_failed_is_sent_again(path, name, state):
    service, device = vendor(name)
    service.states[service.name(0)] = state
    with service.serving():
        with pytest.raises(nae.DeviceError, match=service.name(0)):
            nae.estimate(PROBLEM, device(), SHORT, journal=path)
        sent = len(service.jobs)
        result = nae.estimate(PROBLEM, device(), SHORT, journal=path)
    assert len(service.jobs) == sent + 1
    assert result.counts.outcomes(0) != (0, 0)
