"""Each vendor's real client over its stand-in, as a device."""

import contextlib
import warnings

import pytest

import cirq_noisy_ae as nae
from tests.devices.remote import stand_ins


def _cirq(gateset):
    return lambda service, library, **named: nae.Device(
        service.sampler(), target=gateset(library), seed=1, **named
    )


def _qiskit(*arguments):
    return lambda service, library, **named: nae.Device.qiskit(
        service.backend(*arguments), seed=1, **named
    )


ROUTES = {
    "cirq-aqt": (stand_ins.AQT, _cirq(lambda aqt: aqt.aqt_device.get_aqt_device(5)[0])),
    "cirq-ionq": (stand_ins.IonQ, _cirq(lambda ionq: ionq.ForteNativeGateset())),
    "cirq-pasqal": (stand_ins.Pasqal, _cirq(lambda pasqal: pasqal.PasqalGateset())),
    "qiskit-ibm-runtime": (stand_ins.IBM, _qiskit()),
    "qiskit-aqt-provider": (stand_ins.AQT, _qiskit()),
    "qiskit-ionq": (stand_ins.IonQ, _qiskit()),
    "qiskit-ionq, ms": (stand_ins.IonQ, _qiskit("simulator")),
    "qiskit-ionq, qis": (stand_ins.IonQ, _qiskit("qpu.forte-1", "qis")),
}
LIBRARIES = [name for name in ROUTES if "," not in name]


@contextlib.contextmanager
def reached(route, **named):
    """Yields a stand-in that has had no request yet, and a device that reaches it."""
    library = pytest.importorskip(route.partition(",")[0].replace("-", "_"))
    kind, make = ROUTES[route]
    with kind().serving() as service, warnings.catch_warnings():
        # qiskit-ionq announces its own retries, and advises on a transpiler that we do not use.
        warnings.filterwarnings("ignore", "Retrying|Transpiler default")
        device = make(service, library, **named)
        service.requests, service.methods = 0, []
        yield service, device


def restarted(device):
    """Returns the device as a new process would have it, which holds no job."""
    vars(device.driver.backend.service).get("_jobs", {}).clear()
    return device.reseeded(1)
