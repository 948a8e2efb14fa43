"""The vendors' services, in this process. Their real clients reach them, and open no connection."""

import contextlib
import json
from unittest import mock

import cirq
import numpy as np
import requests

HOST = "https://service.invalid"
ENVIRONMENT = {
    **dict.fromkeys(["CIRQ_IONQ_REMOTE_HOST", "PASQAL_HOST"], HOST),
    **dict.fromkeys(["CIRQ_IONQ_API_KEY", "PASQAL_TOKEN"], "none"),
}


class Killed(BaseException):
    """Stands for the end of the process: no handler of ours may act on it."""


class Billing(cirq.Sampler):
    """Takes one circuit at a time, keeps a bill, and raises `error` at the calls in `failing`."""

    def __init__(self, failing=(), error=ConnectionError):
        self.failing, self.error, self.calls, self.billed = failing, error, 0, 0
        self.simulator = cirq.Simulator(seed=1)

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        if self.calls in self.failing:
            raise self.error()
        results = self.simulator.run_sweep(program, params, repetitions)
        self.billed += len(results) * repetitions
        return results


class StandIn:
    """A service with a bill. `faults` maps a request's number to an error or an HTTP status."""

    def __init__(self):
        self.jobs, self.billed, self.requests, self.faults = {}, 0, 0, {}
        self.states = {}
        self.simulator = cirq.Simulator(seed=1, dtype=np.complex128)

    @contextlib.contextmanager
    def serving(self):
        with mock.patch.object(requests.Session, "send", lambda _, each, **__: self._reply(each)):
            yield self

    def _reply(self, request):
        assert request.url.startswith(HOST)
        self.requests += 1
        if isinstance(fault := self.faults.get(self.requests), type):
            raise fault()
        path = request.path_url.strip("/").split("/")
        try:
            body = {} if fault else getattr(self, request.method.lower())(path, request)
        except KeyError:
            body, fault = {"detail": "not found"}, 404
        response = requests.Response()
        response.status_code, response.request = fault or 200, request
        response._content = (body if isinstance(body, str) else json.dumps(body)).encode()
        return response

    def take(self, job, shots):
        self.billed += shots
        self.jobs[name := f"job{len(self.jobs)}"] = job
        return name


class IonQ(StandIn):
    def sampler(self, target="qpu", **keywords):
        import cirq_ionq

        service = cirq_ionq.Service(remote_host=HOST, api_key="none", max_retry_seconds=0)
        return cirq_ionq.Sampler(service, target, **keywords)

    def post(self, path, request):
        job = json.loads(request.body)
        assert job["input"]["circuit"], "IonQ may refuse a circuit with no gates."
        return {"id": self.take(job, int(job["shots"])), "status": "submitted"}

    def get(self, path, request):
        job = self.jobs[name := path[2]]
        size = job["input"]["qubits"]
        if len(path) == 3:
            state = {"id": name, "status": self.states.get(name, "completed")}
            return job | state | {"stats": {"qubits": size}}
        qubits = cirq.LineQubit.range(size)
        circuit = cirq.Circuit(self.gate(each, qubits) for each in job["input"]["circuit"])
        chances = abs(circuit.final_state_vector(qubit_order=qubits[::-1], dtype=complex)) ** 2
        chances /= chances.sum()
        if job["backend"] != "simulator":
            rng, shots = np.random.default_rng(int(name[3:])), int(job["shots"])
            chances = rng.multinomial(shots, chances) / shots
        return {str(state): chance for state, chance in enumerate(chances) if chance}

    def gate(self, fields, qubits):
        import cirq_ionq

        on = [qubits[k] for k in fields.get("targets") or [fields["target"]]]
        if (name := fields["gate"]) == "cnot":
            return cirq.CNOT(qubits[fields["control"]], *on)
        if name == "ms":
            phi0, phi1 = fields["phases"]
            return cirq_ionq.MSGate(phi0=phi0, phi1=phi1, theta=fields["angle"])(*on)
        if name in ("gpi", "gpi2"):
            return getattr(cirq_ionq, f"{name.upper()}Gate")(phi=fields["phase"])(*on)
        if name == "zz" and "rotation" not in fields:
            return cirq_ionq.ZZGate(theta=fields["angle"])(*on)
        if "rotation" in fields:
            axis = getattr(cirq, name.removeprefix("r").upper())
            return axis(*on) ** (fields["rotation"] / np.pi)
        fixed = {"v": cirq.X**0.5, "vi": cirq.X**-0.5, "si": cirq.S**-1, "ti": cirq.T**-1}
        return (fixed.get(name) or getattr(cirq, name.upper()))(*on)


class AQT(StandIn):
    def sampler(self, resource="ibex"):
        import cirq_aqt

        return cirq_aqt.AQTSampler("space", resource, "none", f"{HOST}/")

    def post(self, path, request):
        [job] = json.loads(request.body)["payload"]["circuits"]
        assert job["repetitions"] <= 2000
        name = self.take(job, job["repetitions"])
        return {"job": {"job_id": name}, "response": {"status": "queued"}}

    def get(self, path, request):
        job = self.jobs[path[1]]
        if path[1] in self.states:
            return {"response": {"status": self.states[path[1]]}}
        qubits = cirq.LineQubit.range(job["number_of_qubits"])
        circuit = cirq.Circuit(self.gate(each, qubits) for each in job["quantum_circuit"])
        bits = self.simulator.run(circuit, repetitions=job["repetitions"]).measurements["m"]
        return {"response": {"status": "finished", "result": {"0": bits.tolist()}}}

    def gate(self, fields, qubits):
        if (name := fields["operation"]) == "MEASURE":
            return cirq.measure(*qubits, key="m")
        if name == "RXX":
            return cirq.XX(*(qubits[k] for k in fields["qubits"])) ** fields["theta"]
        if name == "RZ":
            return cirq.Z(qubits[fields["qubit"]]) ** fields["phi"]
        turn = cirq.PhasedXPowGate(exponent=fields["theta"], phase_exponent=fields["phi"])
        return turn(qubits[fields["qubit"]])


class Pasqal(StandIn):
    def sampler(self, device=None):
        import cirq_pasqal

        device = device or cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(4, prefix="atom"))
        return cirq_pasqal.PasqalSampler(HOST, device=device)

    def post(self, path, request):
        shots = int(request.headers["Repetitions"])
        return self.take((cirq.read_json(json_text=request.body), shots), shots)

    def get(self, path, request):
        circuit, shots = self.jobs[path[1]]
        return cirq.to_json(self.simulator.run(circuit, repetitions=shots))
