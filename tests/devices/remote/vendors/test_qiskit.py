"""Qiskit's simulators, and a provider that we know nothing of."""

import json
import pickle
import sys
import types

import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.devices.remote.vendors import aer_noise
from tests.devices.remote.test_dispatch import reply
from tests.devices.remote.vendors.test_cirq_vendors import WIDE, assert_reads_its_source

providers = pytest.importorskip("qiskit.providers")
generic = pytest.importorskip("qiskit.providers.fake_provider")
aer = pytest.importorskip("qiskit_aer")
stored = pytest.importorskip("qiskit_ibm_runtime.fake_provider")

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")

PROBLEM, SMALL = nae.sine_integral(2, 0.9), nae.sine_integral(1, 0.5)
ONE_WAY = [[0, 1], [2, 1], [2, 3], [4, 3]]


class Strict(generic.GenericBackendV2):
    """Refuses what is not in its target, and keeps the shots and the size of each job."""

    def __init__(self, gates="cx rz sx x", noise=True, couplers=ONE_WAY):
        size = 1 + max(map(max, couplers))
        super().__init__(size, gates.split(), coupling_map=couplers, seed=1, noise_info=noise)
        self.jobs, self.used = [], set()

    def run(self, circuits, **options):
        for each in circuits:
            for name, qubits in {(op.name, op.qubits) for op in each}:
                places = tuple(each.find_bit(qubit).index for qubit in qubits)
                assert self.target.instruction_supported(name, places)
                self.used.update(places)
        self.jobs.append((options["shots"], len(circuits)))
        return super().run(circuits, **options)


@pytest.mark.parametrize(
    ("gates", "options"),
    [
        ("cx rz sx", {"twirls": 2}),
        ("ecr rz sx", {"twirls": 2, "twirl_pulses": False}),
        ("cz rz sx", {"twirls": 0, "qubits": [3, 1, 2]}),
        ("rxx r rz", {"twirls": 2}),
        ("cz r", {"twirls": 2}),
    ],
)
def test_every_readout_is_native_and_gives_the_outcomes_of_its_source(gates, options):
    assert_reads_its_source(nae.Device.qiskit(Strict(gates, noise=False), **options), PROBLEM)


def test_every_readout_does_so_with_a_spare_qubit():
    backend = Strict("ecr rz sx", noise=False, couplers=[*ONE_WAY, [2, 5], [5, 6]])
    device = nae.Device.qiskit(backend, twirls=2)
    assert nae.plan(WIDE, device).spare
    assert_reads_its_source(device, WIDE)


def test_qubits_are_chosen_by_their_errors_and_broken_couplers_are_left_out():
    backend = Strict()
    for pair, error in {(0, 1): 1.0, (2, 1): 0.05, (2, 3): 0.002, (4, 3): 0.004}.items():
        backend.target["cx"][pair].error = error
    assert {qubit.x for qubit in nae.plan(PROBLEM, nae.Device.qiskit(backend)).qubits} == {2, 3, 4}
    with pytest.raises(nae.InputError, match="connected"):
        nae.plan(nae.sine_integral(4, 0.5), nae.Device.qiskit(backend))


@pytest.mark.parametrize("missing", [None, float("nan")])
@pytest.mark.parametrize("name", ["cx", "sx", "measure"])
def test_a_coupler_or_qubit_with_no_calibration_value_is_avoided(name, missing):
    backend = Strict()
    for each in ("cx", "sx", "measure"):
        for properties in backend.target[each].values():
            properties.error = 0.01

    def chosen():
        return tuple(qubit.x for qubit in nae.plan(SMALL, nae.Device.qiskit(backend)).qubits)

    first = chosen()
    at = next(pair for pair in backend.target["cx"] if {*pair} == {*first})
    backend.target[name][at if name == "cx" else first[-1:]].error = missing
    assert {*chosen()} != {*first} if name != "measure" else chosen()[-1] != first[-1]


class Unknown(providers.BackendV2):
    """Another vendor's back end, with binary counts, no memory, and polls that fail at first."""

    max_circuits = 3

    def __init__(self, failures=0):
        super().__init__(name="unknown")
        self.failures, self.sizes, self.billed = failures, [], 0
        self._target = generic.GenericBackendV2(3, ["cz", "r"], noise_info=False).target

    target = property(lambda self: self._target)
    _default_options = classmethod(lambda cls: providers.Options())

    def run(self, circuits, shots, **options):
        self.sizes.append(len(circuits))
        self.billed, self.given, name = (
            self.billed + shots * len(circuits),
            options,
            len(self.sizes),
        )
        found = aer.AerSimulator().run(circuits, shots=shots, seed_simulator=name).result()
        for number, each in enumerate(found.results):
            each.data.counts = dict(found.get_counts(number))

        def result():
            self.failures -= 1
            if self.failures >= 0:
                raise reply(503)
            return found

        return types.SimpleNamespace(job_id=lambda: name, result=result, status=lambda: "RUNNING")


def test_any_other_provider_gives_its_own_counts_and_a_failed_poll_sends_nothing_again():
    device = nae.Device.qiskit(backend := Unknown(failures=2), twirls=2, options={"priority": 1})
    assert_reads_its_source(device, PROBLEM)
    assert (backend.billed, max(backend.sizes), backend.given) == (device.shots, 3, {"priority": 1})


def test_a_job_that_such_a_provider_cannot_find_again_stops_the_run(tmp_path):
    call = {"method": nae.MLAE(8, (0,)), "journal": tmp_path / "run.jsonl"}
    backend = Unknown(failures=4)
    for message in ("503", "no retrieve_job.*cannot be known"):
        with pytest.raises(nae.DeviceError, match=message):
            nae.estimate(SMALL, nae.Device.qiskit(backend), **call)
    assert len(backend.sizes) == 1
    assert nae.estimate(SMALL, nae.Device.qiskit(backend), **call, resend=True).queries == 8


def test_a_run_resumes_on_its_qubits_after_another_coupler_has_broken(tmp_path):
    class Twice:
        def collect(self, run):
            for _ in range(2):
                run.send([nae.Job(nae.Setting(0), 8)])

    def estimate():
        nae.estimate(SMALL, nae.Device.qiskit(backend, twirls=0), Twice(), journal=path)
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        return [line["qubits"] for line in lines if "asked" in line]

    backend, path = Strict(), tmp_path / "run.jsonl"
    backend.target["cx"][0, 1].error = backend.target["cx"][2, 1].error = 0.3
    began = estimate()[0]
    path.write_text("\n".join(path.read_text().splitlines()[:5]))
    for pair, error in {(0, 1): 1e-5, (2, 1): 1.0, (2, 3): 0.3, (4, 3): 0.3}.items():
        backend.target["cx"][pair].error = error
    assert {qubit.x for qubit in nae.plan(SMALL, nae.Device.qiskit(backend)).qubits} == {0, 1}
    assert estimate() == [began, began]
    assert {f"q({qubit})" for qubit in backend.used} == set(began)


def test_a_round_of_adaptive_is_one_job_and_a_seed_repeats_it():
    def estimate(device):
        return nae.estimate(
            SMALL, device, nae.Adaptive(queries=3000, max_rounds=3, max_depth=3), seed=1
        )

    device = nae.Device.qiskit(backend := Strict(noise=False), seed=1, twirls=2)
    twin, result = pickle.loads(pickle.dumps(device)), estimate(device)
    assert len(backend.jobs) == result.counts.rounds
    assert sum(shots * size for shots, size in backend.jobs) == result.shots
    assert 2700 < result.queries <= 3000
    assert estimate(twin) == result


def test_a_fixed_schedule_gets_exactly_its_shots():
    shots = (997, 120, 31)
    result = nae.estimate(SMALL, nae.Device.qiskit(backend := Strict()), nae.MLAE(shots, (0, 1, 2)))
    assert tuple(sum(result.counts.outcomes(depth)) for depth in range(3)) == shots
    assert len(backend.jobs) <= 2


def test_the_noise_of_a_few_qubits_is_the_whole_models():
    backend, qubits = stored.FakeManilaV2(), frozenset({1, 2})
    with aer_noise.confined(backend, qubits) as before:
        pass
    backend._setup_sim()
    with aer_noise.confined(backend, qubits) as after:
        pass
    models = (before["noise_model"], after["noise_model"], backend.options.noise_model)
    for model in models[:2]:
        assert set(model._local_quantum_errors["cx"]) == {(1, 2), (2, 1)}
        for gate, at in [("cx", (2, 1)), ("sx", (1,))]:
            own, whole = (m._local_quantum_errors[gate][at] for m in (model, models[2]))
            np.testing.assert_allclose(own.to_quantumchannel().data, whole.to_quantumchannel().data)
        assert model._local_readout_errors[1,] == models[2]._local_readout_errors[1,]


def test_a_stored_processor_runs_in_a_study_by_any_spelling(tmp_path):
    study = {"problem": "sine", "n": 1, "device": "FakeManilaV2", "method": "mlae", "twirls": 1}
    rows = nae.sweep(
        study | {"shots": 500, "depths": "0,1", "b_max": 1.0, "repeats": 2, "seed": 1}, workers=1
    )
    assert list(rows.device) == ["fake_manila"] * 2
    assert rows.theta.nunique() == 2


@pytest.mark.parametrize(("backend", "message"), [("fake_fex", "fake_fez"), (3, "BackendV2")])
def test_what_is_no_back_end_is_refused(backend, message):
    with pytest.raises(nae.InputError, match=message):
        nae.Device.qiskit(backend)


def test_without_the_extra_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime.fake_provider", None)
    with pytest.raises(nae.InputError, match=r"pip install .\.\[qiskit\]"):
        nae.Device.qiskit("fake_fez")
