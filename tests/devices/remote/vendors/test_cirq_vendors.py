"""IonQ, AQT and Pasqal: their real clients over stand-ins, and AQT's own simulator."""

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.compiler.test_native import every_readout, run
from tests.devices.recording import chances
from tests.devices.remote import stand_ins

ionq = pytest.importorskip("cirq_ionq")
aqt = pytest.importorskip("cirq_aqt")
pasqal = pytest.importorskip("cirq_pasqal")

PROBLEM = nae.sine_integral(1, 0.9)
ROW = pasqal.PasqalVirtualDevice(1.0, cirq.LineQubit.range(3))
IONS = aqt.aqt_device.get_aqt_device(4)[0]
ROUTES = {
    "Aria": (stand_ins.IonQ, {}, {"target": ionq.AriaNativeGateset()}),
    "Forte": (stand_ins.IonQ, {}, {"target": ionq.ForteNativeGateset(), "twirls": 2}),
    "IonQ's device": (stand_ins.IonQ, {}, {"target": ionq.IonQAPIDevice(3)}),
    "AQT's gateset": (stand_ins.AQT, {}, {"target": IONS.metadata.gateset, "twirls": 2}),
    "AQT's device": (stand_ins.AQT, {}, {"target": IONS, "qubits": cirq.LineQubit.range(3, 0, -2)}),
    "Pasqal's gateset": (stand_ins.Pasqal, {}, {"target": pasqal.PasqalGateset()}),
    "Pasqal's row": (stand_ins.Pasqal, {"device": ROW}, {"target": ROW}),
}

WIDE = nae.sine_integral(4, 0.9)
ATOMS = {"device": pasqal.PasqalDevice(cirq.NamedQubit.range(7, prefix="atom"))}
WIDE_ROUTES = {
    "Aria": (stand_ins.IonQ, {}, ionq.AriaNativeGateset()),
    "IonQ's device": (stand_ins.IonQ, {}, ionq.IonQAPIDevice(7)),
    "AQT": (stand_ins.AQT, {}, aqt.aqt_device.get_aqt_device(7)[0]),
    "Pasqal": (stand_ins.Pasqal, ATOMS, pasqal.PasqalGateset()),
}


def all_jobs(problem, shots=1500):
    jobs = [*every_readout(problem), nae.Job(nae.Setting(0, "mirror"), 1)]
    return [nae.Job(j.setting, shots, j.change, j.values) for j in jobs]


def assert_reads_its_source(device, problem):
    """Checks each readout's outcomes against the uncompiled circuit, to five standard errors."""
    jobs = all_jobs(problem)
    counts = nae.Counts(run(device, problem, jobs), qubits=len(problem.qubits))
    assert_are_of(counts, problem, jobs)


def assert_are_of(counts, problem, jobs):
    assert not any(tally.spoiled for tally in counts)
    for job in jobs:
        exact = chances(cirq.resolve_parameters(problem.experiments.circuit(job), job.resolver()))
        seen = np.array(counts.outcomes(job.setting))
        if job.setting.readout == "training":
            seen = np.zeros(len(exact))
            for bits, count in (pair for tally in counts for pair in tally.bitstrings):
                seen[bits] += count
        exact = np.array([*exact[: len(seen) - 1], exact[len(seen) - 1 :].sum()]).clip(0, 1)
        assert seen.sum() == job.shots
        error = np.sqrt(job.shots * exact * (1 - exact))
        assert (abs(seen - job.shots * exact) <= 5 * error + 1e-6).all(), job.setting


@pytest.mark.parametrize("route", ROUTES)
def test_every_readout_gives_the_outcomes_of_its_source(route):
    kind, of_sampler, of_device = ROUTES[route]
    with kind().serving() as service:
        assert_reads_its_source(nae.Device(service.sampler(**of_sampler), **of_device), PROBLEM)


@pytest.mark.parametrize("route", WIDE_ROUTES)
def test_every_readout_does_so_with_a_spare_qubit(route):
    kind, of_sampler, target = WIDE_ROUTES[route]
    with kind().serving() as service:
        device = nae.Device(service.sampler(**of_sampler), target=target, spare=1, twirls=1)
        assert nae.plan(WIDE, device).spare
        assert_reads_its_source(device, WIDE)


@pytest.mark.parametrize(
    "method", [nae.Adaptive(queries=1500, max_depth=2), nae.TwoStep(200, (0, 1, 2))]
)
def test_aqts_own_simulator_runs_the_methods(method):
    sampler = aqt.AQTSamplerLocalSimulator(simulate_ideal=True)
    result = nae.estimate(PROBLEM, nae.Device(sampler, target=IONS), method, seed=1)
    # The simulator takes no seed, and plain sampling would have a standard error of 0.013.
    assert result.theta == pytest.approx(nae.true_theta(PROBLEM), abs=0.07)


def test_aqt_gets_no_more_shots_than_a_job_takes():
    with stand_ins.AQT().serving() as service:
        device = nae.Device(service.sampler(), target=IONS, twirls=0)
        run(device, PROBLEM, [nae.Job(nae.Setting(0), 4500)])
        assert [job["repetitions"] for [job] in service.jobs.values()] == [2000, 2000, 500]


@pytest.mark.parametrize("kind", [stand_ins.IonQ, stand_ins.AQT, stand_ins.Pasqal])
def test_gates_that_a_vendor_lacks_are_refused_before_any_job(kind):
    with kind().serving() as service, pytest.raises(nae.InputError, match="target=.*Gateset"):
        nae.estimate(PROBLEM, nae.Device(service.sampler()))
    assert not service.jobs


@pytest.mark.parametrize("route", ["Aria", "IonQ's device", "Pasqal's gateset"])
def test_four_depths_take_few_jobs_and_only_native_gates_escape_a_warning(route):
    kind, _, of_device = ROUTES[route]
    with kind().serving() as service:
        device = nae.Device(service.sampler(), **of_device)
        result = nae.estimate(PROBLEM, device, nae.MLAE(200, (0, 1, 2, 3)), seed=1)
    assert len(service.jobs) <= 16
    assert any("optimiser" in warning for warning in result.warnings) == (route != "Aria")


def test_an_integer_seed_of_ionqs_simulator_gives_fresh_draws_that_repeat():
    def outcomes():
        with stand_ins.IonQ().serving() as service:
            device = nae.Device(service.sampler("simulator", seed=3), **ROUTES["Aria"][2])
            return [t.outcomes for t in run(device, PROBLEM, [nae.Job(nae.Setting(0), 999)] * 4)]

    assert outcomes() == outcomes()
    assert len(set(outcomes())) > 1
