"""The vendors' services, in this process. Their real clients reach them, and open no connection.

Where a vendor publishes a model of its requests, each request must pass that.
"""

import contextlib
import datetime
import functools
import json
import types
import uuid
from typing import NamedTuple
from unittest import mock

import cirq
import numpy as np
import requests

HOST = "https://service.invalid"
ENVIRONMENT = {
    **dict.fromkeys(["CIRQ_IONQ_REMOTE_HOST", "PASQAL_HOST"], HOST),
    **dict.fromkeys(["CIRQ_IONQ_API_KEY", "QISKIT_IONQ_API_TOKEN", "PASQAL_TOKEN"], "none"),
    "QISKIT_IONQ_API_URL": f"{HOST}/v0.4",
    # Or IBM's client walks the whole stack for each request.
    "USAGE_DATA_OPT_OUT": "True",
}
EMPTY = "an empty reply"


class Late(NamedTuple):
    """A fault that comes after the service has acted on the request."""

    fault: object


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


def chances(size, gates):
    """Returns the chance of each outcome, with qubit 0 lowest. A gate's first qubit is highest."""
    state = np.zeros([2] * size, complex)
    state.flat[0] = 1
    for matrix, qubits in gates:
        axes = [size - 1 - qubit for qubit in qubits]
        order = axes + [axis for axis in range(size) if axis not in axes]
        turned = matrix @ state.transpose(order).reshape(len(matrix), -1)
        state = turned.reshape(state.shape).transpose(np.argsort(order))
    found = abs(state.ravel()) ** 2
    return found / found.sum()


def sampled(size, gates, shots, seed):
    """Returns a row for each shot, with a column for each qubit."""
    states = np.random.default_rng(seed).choice(2**size, shots, p=chances(size, gates))
    return states[:, None] >> np.arange(size) & 1


class StandIn:
    """A service with a bill.

    `faults` maps a request's number to an HTTP status, `EMPTY`, what makes an error, or `Late`.
    """

    def __init__(self):
        self.jobs, self.billed, self.circuits, self.requests, self.faults = {}, 0, 0, 0, {}
        self.states, self.methods = {}, []

    @contextlib.contextmanager
    def serving(self):
        send = mock.patch.object(requests.Session, "send", lambda _, each, **__: self._reply(each))
        with send, mock.patch.dict("os.environ", ENVIRONMENT):
            yield self

    def _reply(self, request):
        response = requests.Response()
        response.request, response.url = request, request.url
        response.status_code, response._content = self.answer(request, request.body)
        return response

    def answer(self, request, sent):
        assert str(request.url).startswith(HOST)
        self.requests += 1
        self.methods.append(request.method)
        status, body, fault = 200, "", self.faults.get(self.requests)
        if fault is None or isinstance(fault, Late):
            path = str(request.url).removeprefix(HOST).split("?")[0].strip("/").split("/")
            try:
                body = getattr(self, request.method.lower())(path, sent, request.headers)
            except KeyError:
                status, body = 404, {"detail": "not found"}
            except ValueError as error:
                status, body = 422, {"detail": str(error)}
        if callable(fault := getattr(fault, "fault", fault)):
            raise fault()
        if fault is not None:
            status, body = (200, "") if fault == EMPTY else (fault, {"detail": "out of order"})
        return status, (body if isinstance(body, str) else json.dumps(body)).encode()

    def name(self, number):
        return f"job{number}"

    def take(self, job, shots, circuits=1):
        self.billed, self.circuits = self.billed + shots * circuits, self.circuits + circuits
        self.jobs[name := self.name(len(self.jobs))] = job
        return name

    def seed(self, name):
        return list(self.jobs).index(name)


class IonQ(StandIn):
    def sampler(self, target="qpu", retry_seconds=60, **keywords):
        import cirq_ionq

        service = cirq_ionq.Service(HOST, api_key="none", max_retry_seconds=retry_seconds)
        return cirq_ionq.Sampler(service, target, **keywords)

    def backend(self, name="qpu.forte-1", gateset="native"):
        import qiskit_ionq

        return qiskit_ionq.IonQProvider("none", f"{HOST}/v0.4").get_backend(name, gateset)

    def post(self, path, body, headers):
        job = json.loads(body)
        assert job["input"]["circuit"], "IonQ may refuse a circuit with no gates."
        assert job["settings"]["error_mitigation"]["debiasing"] is False
        return {"id": self.take(job, int(job["shots"])), "status": "submitted"}

    def get(self, path, body, headers):
        if path[1] == "backends":
            return {"qubits": 5}
        job = self.jobs[name := path[2]]
        size = job["input"]["qubits"]
        if len(path) == 3:
            state = {"id": name, "status": self.states.get(name, "completed")}
            results = {"probabilities": {"url": f"/v0.4/jobs/{name}/results/probabilities"}}
            return job | state | {"stats": {"qubits": size}, "results": results}
        found = chances(size, map(self.gate, job["input"]["circuit"]))
        if job["backend"] != "simulator":
            shots = int(job["shots"])
            found = np.random.default_rng(self.seed(name)).multinomial(shots, found) / shots
        return {str(state): chance for state, chance in enumerate(found) if chance}

    def gate(self, fields):
        controls = fields.get("controls") or [fields["control"]] if self.controlled(fields) else []
        matrix = cirq.unitary(self.bare(fields))
        on = [*controls, *(fields.get("targets") or [fields["target"]])]
        return cirq.block_diag(np.eye(2), matrix) if controls else matrix, on

    def controlled(self, fields):
        return "control" in fields or "controls" in fields

    def bare(self, fields):
        import cirq_ionq

        if (name := fields["gate"]) == "ms":
            phi0, phi1 = fields["phases"]
            return cirq_ionq.MSGate(phi0=phi0, phi1=phi1, theta=fields["angle"])
        if name in ("gpi", "gpi2"):
            return getattr(cirq_ionq, f"{name.upper()}Gate")(phi=fields["phase"])
        if "rotation" in fields:
            return getattr(cirq, name.removeprefix("r").upper()) ** (fields["rotation"] / np.pi)
        if name == "zz":
            return cirq_ionq.ZZGate(theta=fields["angle"])
        roots = {"v": cirq.X**0.5, "vi": cirq.X**-0.5, "si": cirq.S**-1, "ti": cirq.T**-1}
        return (roots | {"cnot": cirq.X}).get(name) or getattr(cirq, name.upper())


class AQT(StandIn):
    def sampler(self, resource="ibex"):
        import cirq_aqt

        return cirq_aqt.AQTSampler("space", resource, "none", f"{HOST}/")

    def backend(self):
        """Returns the provider's cloud back end, as a workspace makes it after logging in."""
        import httpx
        from aqt_connector._domain.job_service import JobService
        from aqt_connector._infrastructure.arnica_adapter import ArnicaAdapter
        from qiskit_aqt_provider._cloud.resource import CloudResource

        def reply(request):
            status, content = self.answer(request, request.content)
            return httpx.Response(status, content=content)

        client = httpx.Client(base_url=HOST, transport=httpx.MockTransport(reply))
        with mock.patch.object(httpx, "Client", lambda: client):
            jobs = JobService(ArnicaAdapter(HOST))
        app = types.SimpleNamespace(job_service=jobs, auth_service=mock.Mock(), config=mock.Mock())
        details = types.SimpleNamespace(id="ibex", available_qubits=5)
        return CloudResource(app, client, "space", details)

    def name(self, number):
        return str(uuid.UUID(int=number))

    def post(self, path, body, headers):
        from aqt_connector.models.arnica.request_bodies.jobs import SubmitJobRequest

        SubmitJobRequest.model_validate_json(body)
        job = json.loads(body)["payload"]["circuits"]
        return self.state(self.take(job, job[0]["repetitions"], len(job)), status="queued")

    def get(self, path, body, headers):
        job = self.jobs[name := path[-1]]
        if name in self.states:
            return self.state(name, status=self.states[name], message="The ions were lost.")
        result = {}
        for number, each in enumerate(job):
            gates, seed = map(self.gate, each["quantum_circuit"][:-1]), (self.seed(name), number)
            shots = sampled(each["number_of_qubits"], gates, each["repetitions"], seed)
            result[number] = shots.tolist()
        return self.state(name, status="finished", result=result)

    def state(self, name, **response):
        job = {"job_id": name, "resource_id": "ibex", "workspace_id": "space"}
        return {"job": job, "response": response}

    def gate(self, fields):
        half, axis = np.pi * fields.get("theta", 0) / 2, np.exp(1j * np.pi * fields.get("phi", 0))
        if fields["operation"] == "RXX":
            return np.cos(half) * np.eye(4) - 1j * np.sin(half) * np.eye(4)[::-1], fields["qubits"]
        if fields["operation"] == "RZ":
            return np.diag([1, axis]), [fields["qubit"]]
        pauli = np.array([[0, 1 / axis], [axis, 0]])
        return np.cos(half) * np.eye(2) - 1j * np.sin(half) * pauli, [fields["qubit"]]


class IBM(StandIn):
    """It has a stored processor's gates and calibration, and no noise."""

    def backend(self):
        """Returns the real `IBMBackend`, on a service that has not logged in to IBM Cloud."""
        import qiskit_ibm_runtime as runtime
        from qiskit_ibm_runtime.api.client import RuntimeClient

        account = types.SimpleNamespace(
            instance="crn",
            get_runtime_api_base_url=lambda: HOST,
            get_auth_handler=lambda: None,
            connection_parameters=dict,
        )
        client, service = RuntimeClient(account), object.__new__(runtime.QiskitRuntimeService)
        backend = runtime.IBMBackend(self.stored().configuration(), service, client, "crn")
        vars(service).update(
            _active_api_client=client,
            _api_clients={"crn": client},
            _channel="ibm_quantum_platform",
            _backend_instance_groups=[],
            backend=lambda name: backend,
        )
        return backend

    @staticmethod
    @functools.cache
    def stored():
        from qiskit_ibm_runtime.fake_provider import FakeManilaV2

        return FakeManilaV2()

    def post(self, path, body, headers):
        from ibm_quantum_schemas.executor.version_2_0 import ParamsModel

        job = ParamsModel.model_validate(json.loads(body)["params"]).quantum_program
        circuits = sum(item.circuit_arguments.shape[0] for item in job.items)
        return {"id": self.take(job, job.shots, circuits), "backend": None}

    def get(self, path, body, headers):
        if path[0] != "jobs":
            if path[-1] == "properties":
                return json.dumps(self.stored().properties().to_dict(), default=str)
            return {"state": True, "status": "active", "length_queue": 0}
        job = self.jobs[name := path[1]]
        if len(path) == 2:
            state = {"status": self.states.get(name, "Completed"), "reason": "none"}
            return {"id": name, "state": state, "program": {"id": "executor"}}
        return self.results(job, self.seed(name))

    def results(self, job, seed):
        from ibm_quantum_schemas.common import CompressedTensorModel
        from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel

        rng, data = np.random.default_rng(seed), []
        for circuit, item in zip(job.circuits.to_python(), job.items, strict=True):
            rows = item.circuit_arguments.to_numpy()
            distinct, each = np.unique(rows, axis=0, return_inverse=True)
            found = [self.outcomes(circuit.assign_parameters(row)) for row in distinct]
            states = np.array([rng.choice(len(found[k]), job.shots, p=found[k]) for k in each])
            read = [circuit.find_bit(op.qubits[0]).index for op in circuit if op.name == "measure"]
            bits = CompressedTensorModel.from_numpy((states[..., None] >> read & 1).astype(bool))
            data.append({"results": {circuit.cregs[0].name: bits}, "metadata": {}})
        now = datetime.datetime(2026, 1, 1)
        return QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": [{"start": now, "stop": now, "parts": []}]},
            passthrough_data=job.passthrough_data,
            semantic_role=job.semantic_role,
        ).model_dump_json()

    def outcomes(self, circuit):
        # Qiskit's matrices have a gate's first qubit lowest.
        gates = [
            (op.matrix, [circuit.find_bit(qubit).index for qubit in op.qubits[::-1]])
            for op in circuit
            if op.name != "measure"
        ]
        return chances(circuit.num_qubits, gates)


class Pasqal(StandIn):
    def sampler(self, device=None):
        import cirq_pasqal

        device = device or cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(4, prefix="atom"))
        return cirq_pasqal.PasqalSampler(HOST, device=device)

    def post(self, path, body, headers):
        shots = int(headers["Repetitions"])
        return self.take((cirq.read_json(json_text=body), shots), shots)

    def get(self, path, body, headers):
        circuit, shots = self.jobs[path[1]]
        simulator = cirq.Simulator(seed=self.seed(path[1]), dtype=np.complex128)
        return cirq.to_json(simulator.run(circuit, repetitions=shots))
