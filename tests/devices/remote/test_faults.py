"""A fault at each request, and a stop at each line of the journal, through the real clients.

Either the shots billed are the shots counted, or the run stops and says what it cannot know.
"""

import collections
import itertools
import json

import cirq
import pytest
import requests
import urllib3

import cirq_noisy_ae as nae
from cirq_noisy_ae.results.storage import journal
from cirq_noisy_ae.results.storage.line_file import LineFile
from tests.devices.remote import stand_ins
from tests.devices.remote.routes import LIBRARIES, reached, restarted
from tests.devices.remote.stand_ins import EMPTY, Killed, Late

A, B = cirq.LineQubit.range(2)
PROBLEM = nae.sine_integral(1, 0.5)
SUM = nae.observable(cirq.Circuit(cirq.ry(0.7)(A)), cirq.Z(A) - 2 * cirq.X(A))
UNKNOWN = "cannot be known"


def exhausted():
    """Returns what requests raises once urllib3's own retries are used up."""
    reason = urllib3.exceptions.ResponseError("too many 503 error responses")
    return requests.exceptions.RetryError(urllib3.exceptions.MaxRetryError(None, "/", reason))


REFUSALS = [429, 500, 503, exhausted, ConnectionRefusedError]
OTHERS = [404, EMPTY, Killed, *map(Late, [EMPTY, Killed, requests.ConnectionError, 504])]


class Rounds:
    def __init__(self, rounds=1):
        self.rounds = rounds

    def collect(self, run):
        for _ in range(self.rounds):
            run.send([nae.Job(nae.Setting(0), 20)])


def attempt(problem, device, path, method, **named):
    """Returns the error that ends one process's run, or None if that finishes."""
    try:
        # The simplest fit is the quickest.
        nae.estimate(problem, restarted(device), method, model="noiseless", journal=path, **named)
    except (Killed, nae.DeviceError) as error:
        return error
    return None


def counted(path):
    return sum(
        part.all_counts().shots for part in journal.parse(path.read_bytes())[0].parts.values()
    )


def outcome(problem, service, device, path, method):
    """Runs to the end, and returns how: `at once`, `resumed`, or only with `resend`."""
    service.billed = 0
    how, ended = "at once", attempt(problem, device, path, method)
    if ended is not None:
        how, ended = "resumed", attempt(problem, device, path, method)
    if ended is not None:
        billed = service.billed
        assert UNKNOWN in str(ended) and "resend=True" in str(ended)
        assert UNKNOWN in str(attempt(problem, device, path, method)) and service.billed == billed
        assert attempt(problem, device, path, method, resend=True) is None
        how = "resend"
    assert counted(path) == 20 * method.rounds * (1 + (problem is SUM))
    assert how == "resend" or service.billed == counted(path)
    return how


def at_each_request(route, problem, kinds, folder):
    """Returns how often each fault at each HTTP method came to each outcome."""
    found = collections.Counter()
    with reached(route, twirls=0) as (service, device):
        attempt(problem, device, folder / "whole.jsonl", Rounds())
        methods = list(service.methods)
        for (number, method), fault in itertools.product(enumerate(methods, 1), kinds):
            service.faults, path = {service.requests + number: fault}, folder / f"{found.total()}"
            found[method, fault, outcome(problem, service, device, path, Rounds())] += 1
    return found


@pytest.mark.parametrize("problem", [PROBLEM, SUM], ids=["problem", "sum"])
@pytest.mark.parametrize("route", LIBRARIES)
def test_a_fault_at_each_request(route, problem, tmp_path):
    for method, fault, how in at_each_request(route, problem, REFUSALS + OTHERS, tmp_path):
        assert how == "at once" or fault not in REFUSALS
        assert how == "resend" or not (method == "POST" and isinstance(fault, Late))


@pytest.mark.parametrize("problem", [PROBLEM, SUM], ids=["problem", "sum"])
@pytest.mark.parametrize("route", LIBRARIES)
def test_a_stop_at_each_line_of_the_journal(route, problem, tmp_path, monkeypatch):
    write, left = LineFile.write, [-1]

    def stopping(file, fields):
        left[0] -= 1
        if not left[0]:
            raise Killed
        write(file, fields)

    monkeypatch.setattr(LineFile, "write", stopping)
    with reached(route, twirls=0) as (service, device):
        attempt(problem, device, whole := tmp_path / "whole.jsonl", Rounds(2))
        jobs = len(service.jobs)
        for number, line in enumerate(whole.read_text().splitlines(), 1):
            left[0], before = number, len(service.jobs)
            how = outcome(problem, service, device, tmp_path / f"{number}", Rounds(2))
            # Only between a job's going out and the line with its id can a stop leave doubt.
            assert how == ("resend" if '"sent"' in line else "resumed")
            assert len(service.jobs) - before == jobs + (how == "resend")


@pytest.mark.parametrize("route", LIBRARIES)
def test_a_job_that_the_service_no_longer_knows_is_sent_again_only_if_asked(route, tmp_path):
    with reached(route, twirls=0) as (service, device):
        attempt(PROBLEM, device, path := tmp_path / "run.jsonl", Rounds())
        lines = path.read_text().splitlines()
        path.write_text("\n".join(lines[:-2]))
        service.jobs.clear()
        ended = str(attempt(PROBLEM, device, path, Rounds()))
        assert UNKNOWN in ended and json.loads(lines[-3])["sent"].split()[0] in ended
        assert service.billed == 20
        assert attempt(PROBLEM, device, path, Rounds(), resend=True) is None
    assert (service.billed, counted(path)) == (40, 20)


@pytest.mark.parametrize("route", LIBRARIES)
def test_a_job_that_failed_is_sent_again_by_the_next_call(route, tmp_path):
    if route == "cirq-pasqal":
        pytest.skip("Its client knows no state of a job.")
    with reached(route, twirls=0) as (service, device):
        service.states[service.name(0)] = "error" if "aqt" in route else "failed"
        ended = attempt(PROBLEM, device, path := tmp_path / "run.jsonl", Rounds())
        assert service.name(0) in str(ended) and UNKNOWN not in str(ended)
        assert attempt(PROBLEM, device, path, Rounds()) is None
    assert len(service.jobs) == 2


def test_cirq_ionqs_own_retries_do_not_repeat_a_job_whose_reply_was_lost():
    ionq = pytest.importorskip("cirq_ionq")
    with stand_ins.IonQ().serving() as service:
        service.faults = {1: 503, 2: Late(requests.ConnectionError)}
        device = nae.Device(service.sampler(), target=ionq.ForteNativeGateset())
        with pytest.raises(nae.DeviceError, match=f"{UNKNOWN}.*With no journal"):
            nae.estimate(PROBLEM, device, Rounds())
    assert len(service.jobs) == 1


def test_ibms_target_is_asked_for_again_and_then_is_our_error():
    pytest.importorskip("qiskit_ibm_runtime")
    with stand_ins.IBM().serving() as service:
        service.faults = dict.fromkeys(range(1, 7), requests.ConnectionError)
        with pytest.raises(nae.DeviceError, match="gates and errors of .* could not be fetched"):
            nae.Device.qiskit(service.backend())
        assert nae.plan(PROBLEM, nae.Device.qiskit(service.backend())).survival < 1


def test_an_earlier_error_that_the_caller_is_handling_says_nothing_of_a_later_one():
    with reached("cirq-aqt") as (service, device):
        service.faults = {1: Late(requests.ReadTimeout)}
        try:
            raise ConnectionRefusedError
        except ConnectionRefusedError:
            with pytest.raises(nae.DeviceError, match=UNKNOWN):
                nae.estimate(PROBLEM, device, Rounds())
