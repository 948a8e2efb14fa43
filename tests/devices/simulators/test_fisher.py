"""`information` against the paper's formulas, and differences of Cirq's density matrices."""

import math
import tracemalloc

import cirq
import numpy as np
import pytest
import scipy.linalg

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits import grover
from tests import branches
from tests.devices.recording import Recorder, chances

STEP, CZ = 1e-5, cirq.CZTargetGateset()


def rows(problem, depths, **options):
    return nae.information(problem, nae.Device(**options), depths).set_index("depth")


@pytest.mark.parametrize("options", [{}, {"target": CZ}, {"sampler": cirq.Simulator()}])
@pytest.mark.parametrize(
    ("theta", "survival", "depth", "n", "published"),
    [(0.3, 0.95, 4, 3, 256.59547), (1.1, 0.8, 7, 1, 65.44089), (0.3, 0.9, 3, 5, None)],
)
def test_the_papers_noise_has_the_papers_formulas(theta, survival, depth, n, published, options):
    problem, noise = branches.haar_problem(theta, n, 1), nae.Depolarizing(survival)
    found = rows(problem, [depth], noise=noise, **options).loc[depth]
    uses, v, d = 2 * depth + 1, survival**depth, 2 ** (n + 1)
    quantum = 4 * d * uses**2 * v**2 / (2 + (d - 2) * v)
    good = v * math.sin(uses * theta) ** 2 + (1 - v) / 2
    zeros = v * math.cos(2 * depth * theta) ** 2 + (1 - v) / d
    flag = (v * uses * math.sin(2 * uses * theta)) ** 2 / (good * (1 - good))
    echo = (v * 2 * depth * math.sin(4 * depth * theta)) ** 2 / (zeros * (1 - zeros))
    assert list(found) == pytest.approx([published or quantum, flag, echo, quantum], rel=1e-6)


def test_the_table_keeps_the_order_of_its_depths():
    found = nae.information(nae.sine_integral(2, 0.5), depths=[3, 0, 3])
    assert list(found.columns) == ["depth", "quantum", "flag", "echo", "variational"]
    assert list(found.depth) == [3, 0, 3]
    assert [*found.flag, *found.quantum] == pytest.approx([196, 4, 196] * 2)
    assert math.isnan(found.echo[1])


def classical(chances_at):
    low, middle, high = (np.array(chances_at(step)) for step in (-STEP, 0, STEP))
    return np.sum(((high - low) / (2 * STEP)) ** 2 / middle)


def quantum(state_at):
    """Returns Tr(ρ·L²), with the symmetric logarithmic derivative L from Lyapunov's equation."""
    low, rho, high = map(state_at, (-STEP, 0, STEP))
    # The ridge stands in for the eigenvalues that are 0, on which L is free.
    sld = scipy.linalg.solve_continuous_lyapunov(
        rho + 1e-10 * np.eye(len(rho)), (high - low) / STEP
    )
    return np.trace(rho @ sld @ sld).real


@pytest.mark.parametrize("options", [{}, {"target": cirq.SqrtIswapTargetGateset()}])
@pytest.mark.parametrize(
    "channel",
    [
        lambda q: cirq.amplitude_damp(0.03).on_each(q),
        lambda q: cirq.phase_flip(0.04).on(q[-1]),
        lambda q: cirq.depolarize(0.05, n_qubits=2).on(q[0], q[-1]),
    ],
)
def test_other_channels_agree_with_cirqs_density_matrix(channel, options):
    problem, depth = branches.haar_problem(0.4, 2, 3), 5
    qubits, flag = problem.qubits, problem.flag
    a = problem.circuit.unitary(qubit_order=qubits)
    bad, good = a[:, 0] * ([1, 0] * 4) / math.cos(0.4), a[:, 0] * ([0, 1] * 4) / math.sin(0.4)
    generator = np.outer(good, bad.conj()) - np.outer(bad, good.conj())

    def state_at(step, echo=False):
        turned = cirq.Circuit(cirq.MatrixGate(scipy.linalg.expm(step * generator) @ a).on(*qubits))
        blocks = [grover.grover_operator(turned, flag)] * depth
        blocks[-1] = grover.half_iteration(turned, flag) if echo else blocks[-1]
        circuit = turned + cirq.Circuit([block.moments, channel(qubits)] for block in blocks)
        return cirq.final_density_matrix(circuit, qubit_order=qubits, dtype=np.complex128)

    def outcomes(*projectors, echo=False):
        def at(step):
            found = [np.trace(each @ state_at(step, echo)).real for each in projectors]
            return [*found, 1 - sum(found)] if sum(found) < 1 - 1e-9 else found

        return classical(at)

    angles = 11 * 0.4 + math.pi / 4 + np.array([0, math.pi / 2])
    basis = [math.cos(angle) * bad + math.sin(angle) * good for angle in angles]
    found = rows(problem, [2, depth], noise=nae.PerIteration(channel), **options).loc[depth]
    assert found.quantum == pytest.approx(quantum(state_at), rel=1e-4)
    assert found.flag == pytest.approx(outcomes(np.diag([0, 1] * 4)), rel=1e-4)
    projectors = [np.outer(each, each.conj()) for each in basis]
    assert found.variational == pytest.approx(outcomes(*projectors), rel=1e-4)
    if not options:
        assert found.echo == pytest.approx(outcomes(np.diag(np.eye(8)[0]), echo=True), rel=1e-4)


def entangled(theta):
    """Returns a problem whose θ is the angle of its first gate, and whose branches are fixed."""
    a, b, flag = cirq.LineQubit.range(3)
    gates = [cirq.ry(2 * theta)(flag), cirq.CX(flag, a), cirq.H(b), cirq.CZ(b, flag), cirq.CX(b, a)]
    return nae.Problem(cirq.Circuit(gates, cirq.CZ(a, flag) ** 0.5, cirq.CX(flag, b)), flag=flag)


def run_chances(device, problem, setting):
    tallies = device.driver.run(problem, [nae.Job(setting, 10**15)], 0, np.random.default_rng(1))
    return np.array(nae.Counts(tallies, 3).outcomes(setting)) / 10**15


@pytest.mark.parametrize(
    "device",
    [
        nae.Device(noise=nae.GateNoise(2e-3, 1e-4, 0.01)),
        nae.Device(noise=nae.GateNoise(1e-3), target=cirq.SqrtIswapTargetGateset(), twirls=0),
        nae.Device(noise=cirq.amplitude_damp(5e-4)),
        nae.Device.virtual("willow_pink", twirls=4096),
    ],
    ids=["gate noise", "untwirled", "every moment", "virtual machine"],
)
def test_gate_noise_agrees_with_the_counts_of_neighbouring_problems(device):
    """A's gate also turns the states that noise has reached, so the two differ a little."""
    found, step = nae.information(entangled(0.3), device, [4]).iloc[0], 2e-3
    for readout in ("flag", "echo"):
        low, middle, high = (
            run_chances(device.reseeded(1), entangled(0.3 + each), nae.Setting(4, readout))
            for each in (-step, 0, step)
        )
        expected = np.sum(((high - low) / (2 * step)) ** 2 / middle)
        assert found[readout] == pytest.approx(expected, rel=0.01)
    assert max(found.flag, found.echo) < found.variational <= found.quantum < 4 * 81


@pytest.mark.parametrize("options", [{}, {"twirls": 0}, {"spare": 1}])
@pytest.mark.parametrize("target", [CZ, cirq.SqrtIswapTargetGateset()])
def test_faint_gate_noise_leaves_the_noiseless_information(target, options):
    q = cirq.LineQubit.range(5)
    circuit = cirq.Circuit(cirq.ry(2).on_each(q), cirq.CX(q[0], q[1]), cirq.rx(1).on_each(q))
    for problem in (nae.Problem(circuit, good=dict.fromkeys(q[:4], 1)), nae.sine_integral(3, 0.5)):
        found = rows(problem, [0, 2], noise=nae.GateNoise(1e-9), target=target, **options)
        assert list(found.loc[2]) == pytest.approx([100, 100, 64, 100], rel=1e-4)


def test_the_flag_readout_has_the_chances_of_the_devices_own_circuit():
    device, problem = nae.Device(noise=nae.GateNoise(readout=0.05)), entangled(0.3)
    good = chances(device.circuit(problem, 2, noise=True))[1]
    expected = (0.9 * 5 * math.sin(3)) ** 2 / (good * (1 - good))
    assert nae.information(problem, device, [2]).flag[0] == pytest.approx(expected)


def test_a_large_register_is_refused_before_any_allocation():
    problem = nae.sine_integral(24)
    tracemalloc.start()
    with pytest.raises(nae.InputError, match="density matrices of 25 qubits"):
        nae.information(problem, nae.Device(noise=nae.GateNoise(0.01)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


class Regrouping(cirq.NoiseModel):
    def noisy_moments(self, moments, system_qubits):
        return [cirq.bit_flip(0.1).on_each(system_qubits), *moments]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"device": nae.Device(Recorder())}, "not known"),
        ({"device": nae.Device(noise=Regrouping())}, "regroups"),
        ({"device": nae.Device(noise=Regrouping(), target=CZ, twirls=0)}, "regroups"),
        ({"problem": nae.sine_integral(2, 0)}, "probability is 0 or 1"),
        ({"depths": 5}, "depths must be"),
        ({"depths": [-1]}, "Each depth"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(nae.InputError, match=message):
        nae.information(**{"problem": nae.sine_integral(2)} | arguments)
