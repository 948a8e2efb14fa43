"""`PerIteration` on every kind of device, against circuits that are written out here."""

import functools
import math
import pickle
import subprocess
import sys

import cirq
import numpy as np
import pytest
import qsimcirq
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits import grover
from cirq_noisy_ae.devices.simulators import iteration_noise
from tests import branches
from tests.devices.recording import Recorder, chances

SINE, CZ = nae.sine_integral(2, 0.5), cirq.CZTargetGateset()
A, B, FLAG = SINE.qubits
CHANNELS = {
    "each": (cirq.amplitude_damp(0.05), cirq.amplitude_damp(0.05).on_each(A, B, FLAG)),
    "pair": ([cirq.depolarize(0.1, 2).on(FLAG, A), cirq.rx(0.2)(B)],) * 2,
    "function": (lambda q: cirq.phase_flip(0.1).on(q[-1]), cirq.phase_flip(0.1).on(FLAG)),
    "register": (cirq.depolarize(0.1, 3), cirq.depolarize(0.1, 3).on(A, B, FLAG)),
}


def by_hand(problem, setting, channel, change=()):
    a, flag, echo = problem.circuit, problem.flag, setting.readout == "echo"
    circuit = a.copy()
    for _ in range(setting.depth - echo):
        circuit += grover.grover_operator(a, flag) + cirq.Circuit(channel)
    if echo:
        circuit += grover.half_iteration(a, flag) + cirq.Circuit(channel)
    measured = [flag] if setting.readout == "flag" else problem.qubits
    return chances(circuit + cirq.Circuit(change) + cirq.Circuit(cirq.measure(*measured)))


def first_outcome(device, problem, job):
    tallies = device.driver.run(problem, [job], 0, np.random.default_rng(1))
    return sum(tally.outcomes[0] for tally in tallies) / job.shots


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("route", ["small", "large", "target", "grid"])
def test_every_readout_agrees_with_a_density_matrix(name, route, monkeypatch):
    if route == "large":
        monkeypatch.setattr(iteration_noise, "_MOST_QUBITS", 0)
    options = {
        "target": {"target": CZ},
        "grid": {"target": CZ, "qubits": cirq.GridQubit.rect(1, 3)},
    }
    given, written = CHANNELS[name]
    device = nae.Device(noise=nae.PerIteration(given), **options.get(route, {}))
    change = cirq.Circuit(cirq.H(A), cirq.ry(0.4)(B).controlled_by(FLAG))
    for setting in (nae.Setting(7), nae.Setting(0), nae.Setting(3), nae.Setting(2, "echo")):
        found = first_outcome(device, SINE, nae.Job(setting, 10**13))
        sent = chances(device.circuit(SINE, setting, twirl=2))
        assert found == pytest.approx(sent[0], abs=1e-6)
        # A compiled A† is that of A only on A|0⟩, and the echo's last channel sees the rest too.
        if setting.readout == "flag" or route not in options:
            assert found == pytest.approx(by_hand(SINE, setting, written)[0], abs=1e-6)
    job = nae.Job(nae.Setting(2, "variational", 0.3), 10**13, change)
    expected = by_hand(SINE, job.setting, written, [change, cirq.ry(-0.6)(FLAG)])[0]
    assert first_outcome(device, SINE, job) == pytest.approx(expected, abs=1e-6)


def test_the_channel_follows_all_of_a_on_a_target_with_a_spare_qubit():
    q = cirq.LineQubit.range(5)
    circuit = cirq.Circuit(cirq.ry(1.9).on_each(q[:4]), cirq.X(q[4]).controlled_by(*q[:4]))
    problem = nae.Problem(circuit + cirq.Circuit(cirq.CX(q[0], q[1]), cirq.H(q[0])), flag=q[4])
    channel = cirq.amplitude_damp(0.1).on_each(q)
    device = nae.Device(noise=nae.PerIteration(channel), target=CZ, spare=1)
    found = first_outcome(device, problem, nae.Job(nae.Setting(2), 10**13))
    assert found == pytest.approx(by_hand(problem, nae.Setting(2), channel)[0], abs=1e-5)


def test_a_deep_circuit_takes_powers_of_the_same_map():
    theta, depth = branches.sine_theta(2, 0.5), 20_001
    noise = nae.PerIteration(lambda qubits: nae.Depolarizing(0.99995).on(*qubits))
    v = 0.99995**depth
    found = first_outcome(nae.Device(noise=noise), SINE, nae.Job(nae.Setting(depth), 10**13))
    expected = v * math.cos((2 * depth + 1) * theta) ** 2 + (1 - v) / 2
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"target": CZ, "twirls": 2}])
def test_a_sampler_gets_the_channel(options):
    recorder, (given, written) = Recorder(), CHANNELS["each"]
    device = nae.Device(recorder, noise=nae.PerIteration(given), **options)
    first_outcome(device, SINE, nae.Job(nae.Setting(3), 4))
    assert recorder.circuits()
    for circuit, _ in recorder.circuits():
        assert chances(circuit) == pytest.approx(by_hand(SINE, nae.Setting(3), written))


def test_a_plan_has_the_chance_of_no_error():
    for options in ({}, {"target": CZ}, {"sampler": cirq.Simulator()}):
        device = nae.Device(noise=nae.PerIteration(cirq.depolarize(0.02)), **options)
        assert device.driver.backend.survival(SINE) == pytest.approx(0.98**3)


def test_device_circuit_can_leave_it_out():
    device = nae.Device(noise=nae.PerIteration(cirq.bit_flip(0.1)))
    assert device.circuit(SINE, 2, noise=False) == nae.Device().circuit(SINE, 2)


def test_a_subclass_of_depolarizing_gets_its_own_channel():
    class Flips(nae.Depolarizing):
        def on(self, *qubits):
            return cirq.bit_flip(1 - self.survival).on(qubits[-1])

    found = first_outcome(nae.Device(noise=Flips(0.9)), SINE, nae.Job(nae.Setting(3), 10**13))
    expected = by_hand(SINE, nae.Setting(3), cirq.bit_flip(0.1).on(FLAG))[0]
    assert found == pytest.approx(expected, abs=1e-6)
    assert len({repr(nae.Device(noise=each)) for each in map(Flips, (0.9, 0.9, 0.8))}) == 2


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (cirq.bit_flip(0.1).on(cirq.LineQubit(7)), "which the problem lacks"),
        (cirq.measure(A), "may not measure"),
        (cirq.MeasurementGate(1, "m"), "may not measure"),
        (lambda qubits: cirq.measure(*qubits), "may not measure"),
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(A))), "may not measure"),
        (cirq.rx(sympy.Symbol("t")), "symbols"),
        (cirq.depolarize(0.1, 2), "is for 2 qubits"),
        (cirq.KrausChannel([np.eye(2) / 2]), "add up to 1"),
        (lambda qubits: qubits[9], "IndexError"),
        (lambda qubits: cirq.bit_flip(0.1), "PerIteration takes"),
        (lambda qubits: None, "PerIteration takes"),
        (0.02, "PerIteration takes"),
        ("amplitude_damp", "PerIteration takes"),
        (nae.Depolarizing(0.9), "PerIteration takes"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"target": CZ}, {"sampler": cirq.Simulator()}])
def test_what_is_no_channel_on_the_problem_is_refused(channel, message, options):
    with pytest.raises(nae.InputError, match=message):
        nae.estimate(SINE, nae.Device(noise=nae.PerIteration(channel), **options))


def damping(qubits, rate=0.1):
    return cirq.amplitude_damp(rate).on_each(qubits)


def with_global(rate):
    return eval("lambda q: [cirq.bit_flip(rate)(each) for each in q]", {"cirq": cirq, "rate": rate})


class Rates:
    def __init__(self, rate):
        self.rates = np.full(2000, 0.1)
        self.rates[1000] = rate

    def __call__(self, qubits):
        return damping(qubits, self.rates[1000])


@pytest.mark.parametrize(
    "make",
    [
        cirq.amplitude_damp,
        lambda rate: cirq.KrausChannel(list(cirq.kraus(cirq.phase_damp(rate)))).on(A),
        lambda rate: lambda qubits: damping(qubits, rate),
        lambda rate: functools.partial(damping, rate=rate),
        lambda rate: Rates(rate).__call__,
        with_global,
        Rates,
    ],
)
def test_a_journal_knows_it_by_its_content(make):
    first, same, other = (
        nae.Device(noise=nae.PerIteration(make(rate))).driver.identity()
        for rate in (0.1, 0.1, 0.1000001)
    )
    assert first == same != other


def test_its_identity_is_the_same_in_another_process():
    module = "from tests.devices.simulators.test_iteration_noise import *"
    code = f"{module}; print(nae.PerIteration(Rates(0.2)), nae.PerIteration(CHANNELS['pair'][0]))"
    there = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    here = nae.PerIteration(Rates(0.2)), nae.PerIteration(CHANNELS["pair"][0])
    assert there.stdout.split() == " ".join(map(str, here)).split()


def test_a_used_device_can_be_pickled():
    device, job = nae.Device(noise=nae.PerIteration(damping)), nae.Job(nae.Setting(3), 1000)
    before = first_outcome(device, SINE, job)
    assert first_outcome(pickle.loads(pickle.dumps(device)), SINE, job) == before


class Subclass(cirq.Simulator):
    pass


@pytest.mark.parametrize(
    ("options", "known"),
    [
        ({}, True),
        ({"noise": nae.Depolarizing(0.9), "target": CZ}, True),
        ({"sampler": cirq.Simulator()}, True),
        ({"sampler": qsimcirq.QSimSimulator(), "noise": nae.Depolarizing(0.9)}, True),
        ({"sampler": cirq.DensityMatrixSimulator(noise=cirq.bit_flip(0.1))}, False),
        ({"sampler": qsimcirq.QSimSimulator(noise=cirq.bit_flip(0.1))}, False),
        ({"sampler": cirq.Simulator(), "noise": cirq.bit_flip(0.1)}, False),
        ({"sampler": cirq.Simulator(), "target": CZ}, False),
        ({"sampler": Subclass()}, False),
        ({"sampler": Recorder()}, False),
        ({"noise": nae.GateNoise(0.01)}, False),
        ({"noise": nae.PerIteration(damping)}, False),
        ({"noise": nae.PerIteration(damping), "target": CZ}, False),
    ],
)
def test_counts_say_whether_the_noise_is_known_to_be_the_papers(options, known):
    counts = nae.Device(**options).driver.backend.no_counts(SINE)
    assert counts.other_noise != known
    assert not (known and counts.gate_noise)


@pytest.mark.parametrize(
    ("channel", "warns"),
    [
        (cirq.ry(0.05), True),
        (cirq.X, True),
        (cirq.ry(0.5).with_probability(0.05), True),
        (cirq.X.with_probability(0.05), False),
        (cirq.generalized_amplitude_damp(0.7, 0.05), False),
        (cirq.KrausChannel(cirq.kraus(cirq.amplitude_damp(0.05))), False),
        (cirq.I, False),
    ],
)
def test_a_channel_that_rotates_on_average_draws_a_warning(channel, warns):
    device = nae.Device(noise=nae.PerIteration(channel))
    result = nae.estimate(nae.sine_integral(1, 0.5), device, nae.MLAE(10, range(4)), seed=0)
    assert any("coherent part" in warning for warning in result.warnings) == warns
