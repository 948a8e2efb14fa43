"""AQT, through cirq-aqt: it takes no measurement, and returns every qubit."""

import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import urljoin

import cirq
import numpy as np

from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.faults import JobEnded, JobLost
from cirq_noisy_ae.devices.remote.sampler_service import (
    VendorService,
    bits,
    measured,
    overrides,
    resolved,
)
from cirq_noisy_ae.devices.remote.service import Request, counted
from cirq_noisy_ae.errors import DeviceError, InputError

_GATES = (cirq.XXPowGate, cirq.ZPowGate, cirq.PhasedXPowGate, cirq.MeasurementGate)
# For one circuit, from `SubmitJobRequest` in AQT's aqt-connector. cirq-aqt checks none of them.
MOST_SHOTS, MOST_OPERATIONS, _MOST_QUBITS = 2000, 2000, 31
POLL_SECONDS = 1.0


class AQT(VendorService):
    """A `cirq_aqt.AQTSampler`, or its local simulator."""

    sampler: Any

    def __init__(self, sampler: Any) -> None:
        import cirq_aqt

        super().__init__(sampler)
        methods = ("run_sweep", "run_batch", "_send_json")
        self.has_ids = not overrides(sampler, cirq_aqt.AQTSampler, *methods)
        ideal = "ideal " * getattr(sampler, "simulate_ideal", False)
        self.name = f"AQT {getattr(sampler, 'resource', '') or f'{ideal}local simulator'}"
        self.limits = Limits(shots=MOST_SHOTS, circuits=1, free_sweeps=False)
        if not isinstance(sampler, cirq_aqt.AQTSamplerLocalSimulator):
            self.most_operations = MOST_OPERATIONS

    def keeps_twirls(self, target: cirq.Device | cirq.Gateset) -> bool:
        """AQT takes only its native gates."""
        return True

    def check(self, circuits: Iterable[cirq.AbstractCircuit]) -> None:
        """Refuses gates that are not AQT's own, and circuits that are too long or too wide."""
        for circuit in circuits:
            for operation in circuit.all_operations():
                on_line = all(isinstance(q, cirq.LineQubit) and q.x >= 0 for q in operation.qubits)
                if not (isinstance(operation.gate, _GATES) and on_line):
                    raise InputError(
                        f"AQT cannot take {operation}. To compile for it, write "
                        "Device(sampler, target=cirq_aqt.aqt_target_gateset.AQTTargetGateset())."
                    )
            if self.most_operations is None:
                continue
            if (width := _width(circuit)) > _MOST_QUBITS:
                raise InputError(
                    f"A circuit uses qubit {width - 1}, and AQT's end at {_MOST_QUBITS - 1}. "
                    "Give the Device other qubits."
                )
            self.check_length(self.operations(circuit))

    def operations(self, circuit: cirq.AbstractCircuit) -> int:
        """Returns how many operations the circuit goes out as."""
        some = dict.fromkeys(cirq.parameter_names(circuit), 0.1)
        return len(list(_operations(cirq.resolve_parameters(circuit, some))))

    def prepared(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Drops the measurement, and turns each idle qubit by nothing, so that it is counted."""
        gates = cirq.Circuit.from_moments(*(m for m in circuit if not cirq.is_measurement(m)))
        idle = set(cirq.LineQubit.range(_width(circuit))) - gates.all_qubits()
        return cirq.Circuit(cirq.Z(qubit) ** 0 for qubit in sorted(idle)) + gates

    def histogram(self, result: Any, circuit: cirq.AbstractCircuit) -> Histogram:
        """Picks our qubits from all."""
        return _picked(bits(result, "m"), _columns(circuit))

    def submit(self, request: Request, seed: int) -> str:
        """Starts a job. The sampler would wait for it, and keep its id to itself."""
        circuit, shots = resolved(request)
        body = {
            "repetitions": shots,
            "quantum_circuit": list(_operations(circuit)),
            "number_of_qubits": _width(circuit),
        }
        job = {"job_type": "quantum_circuit", "label": str(uuid.uuid4())}
        path = f"submit/{self.sampler.workspace}/{self.sampler.resource}"
        reply = self._call("post", path, json=job | {"payload": {"circuits": [body]}})
        if reply["response"]["status"] == "error":
            raise JobEnded(f"AQT refused a job: {reply['response']}")
        return " ".join(map(str, [reply["job"]["job_id"], *_columns(circuit)]))

    def fetch(self, ticket: str) -> list[Histogram]:
        """Polls until the job is over."""
        job_id, *columns = ticket.split()
        while True:
            reply = self._call("get", f"result/{job_id}")
            # An id that AQT does not know gets a message, and no response.
            if not (state := reply.get("response")):
                raise JobLost(f"Job {job_id}: {reply}")
            if state["status"] == "finished":
                return [_picked(state["result"]["0"], list(map(int, columns)))]
            if state["status"] in ("error", "cancelled"):
                raise JobEnded(f"Job {job_id}: {reply}")
            time.sleep(POLL_SECONDS)

    def _call(self, method: str, path: str, **body: Any) -> Any:
        import requests
        from cirq_aqt import aqt_sampler

        headers = {"Authorization": f"Bearer {self.sampler.access_token}", "SDK": "cirq"}
        url = urljoin(self.sampler.remote_host, path)
        response = getattr(aqt_sampler, method)(url, headers=headers, **body)
        code = getattr(response, "status_code", 200)
        if (method, code) == ("get", 404):
            raise JobLost(f"AQT has no {path}: {response.text:.500}")
        if code >= 400:
            raise requests.HTTPError(
                f"AQT answered {code}: {response.text:.500}", response=response
            )
        return response.json()


def _columns(circuit: cirq.AbstractCircuit) -> list[int]:
    qubits: Any = measured(circuit)
    return [qubit.x for qubit in qubits]


def _picked(shots: Any, columns: list[int]) -> Histogram:
    shots = np.asarray(shots)
    if shots.size and (shots.ndim != 2 or shots.shape[1] <= max(columns)):
        raise DeviceError(f"A result has the shape {shots.shape}, and lacks qubit {max(columns)}.")
    return counted(shots[:, columns]) if shots.size else {}


def _width(circuit: cirq.AbstractCircuit) -> int:
    qubits: Any = circuit.all_qubits()
    return max(qubits).x + 1


def _operations(circuit: cirq.AbstractCircuit) -> Iterator[dict[str, Any]]:
    """Yields a circuit in the service's form, whose angles are in half turns.

    AQT takes R with theta from 0 to 1, and RXX with theta from 0 to 1/2. To save operations, each
    qubit's Z rotations are put off until its next RXX, and shift the axes of the pulses that they
    pass. Those that reach the measurement change nothing, and are dropped.
    """
    put_off: defaultdict[int, float] = defaultdict(float)

    def pulse(qubit: int, turn: float, axis: float) -> dict[str, Any]:
        phi = (axis + (turn < 0) - put_off[qubit]) % 2
        return {"operation": "R", "qubit": qubit, "theta": abs(turn), "phi": phi}

    gates: Any = (each for each in circuit.all_operations() if not cirq.is_measurement(each))
    for operation in gates:
        gate, qubits = operation.gate, [qubit.x for qubit in operation.qubits]
        turn = 1 - (1 - float(gate.exponent)) % 2
        if isinstance(gate, cirq.ZPowGate):
            put_off[qubits[0]] += turn
        elif isinstance(gate, cirq.PhasedXPowGate):
            yield pulse(qubits[0], turn, float(gate.phase_exponent))
        else:
            if abs(turn) > 0.5 + 1e-9:
                # XX^t = XX^(t ∓ 1) · X⊗X.
                turn -= np.sign(turn).item()
                yield from (pulse(qubit, 1.0, 0.0) for qubit in qubits)
            # XX^−t = Z · XX^t · Z, with Z on either qubit.
            put_off[qubits[0]] += turn < 0
            for qubit in qubits:
                yield {"operation": "RZ", "qubit": qubit, "phi": put_off.pop(qubit, 0.0) % 2}
            yield {"operation": "RXX", "qubits": qubits, "theta": min(abs(turn), 0.5)}
            put_off[qubits[0]] += turn < 0
    yield {"operation": "MEASURE"}
