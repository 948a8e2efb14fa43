"""The hardware model on exact probabilities, where a bias cannot hide in the shots."""

import math

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.inference import prior
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.hardware import GROUPS, HardwareModel
from cirq_noisy_ae.inference.paper_model import PaperModel
from cirq_noisy_ae.inference.rows import Rows, row
from tests import branches
from tests.devices.recording import chances
from tests.prior import ensemble, measure

SETTINGS = [
    *(nae.Setting(depth) for depth in (0, 3, 37)),
    *(nae.Setting(depth, "echo") for depth in (1, 6)),
    nae.Setting(4, "variational", 0.4, 0.2),
    nae.Setting(5, "reference"),
]
HARDWARE = HardwareModel(nae.Counts(qubits=3))


@pytest.mark.parametrize("model", [PaperModel(nae.Counts(qubits=3)), HARDWARE])
def test_the_derivatives_are_those_of_the_chances(model):
    rows = Rows([row(each) for each in SETTINGS], 3, 0.3, np.linspace(-0.4, 0.3, len(SETTINGS)))
    size = len(model.names)
    x = np.array([0.3, 0.9, 0.95, 0.85, 0.7, *np.linspace(0.01, 0.07, size - 5)])
    steps = 1e-6 * np.eye(size)
    numeric = (model.evaluate(rows, x + steps)[0] - model.evaluate(rows, x - steps)[0]) / 2e-6
    assert np.allclose(model.evaluate(rows, x[None], range(size))[1][0], numeric, atol=1e-6)
    assert model.probabilities(rows, x).sum(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("good_fraction", [0.5, 0.125])
@pytest.mark.parametrize("early_share", [0, 0.4, 1])
def test_the_papers_noise_is_the_map_with_no_entries(good_fraction, early_share):
    shared = {"theta": 0.41, "survival": 0.93, "overlap0": 0.94, "overlap1": 0.88, "phase": 0.7}
    # An echo's last channel may fall before or after its A†.
    rows = Rows.of(
        [s for s in SETTINGS if s.readout != "echo" or early_share == 1], 3, good_fraction
    )
    paper = PaperModel(nae.Counts()).probabilities(rows, PaperModel.point(**shared))
    found = HARDWARE.probabilities(rows, HARDWARE.point(**shared, early_share=early_share))
    assert found == pytest.approx(paper, abs=1e-12)


@pytest.mark.parametrize("theta", [0.01, 0.3, 1.5])
def test_one_dephasing_qubit_is_the_map_of_a_z_error(theta):
    qubit, rate = cirq.LineQubit(0), 0.02
    # A Poisson number of Z errors, of mean `rate`, flips the phase with this chance.
    noise = nae.PerIteration(cirq.phase_flip((1 - math.exp(-2 * rate)) / 2))
    problem = nae.Problem(cirq.Circuit(cirq.ry(2 * theta).on(qubit)), flag=qubit)
    settings = [nae.Setting(m, readout) for m in (1, 9, 60) for readout in ("flag", "reference")]
    circuits = (nae.Device(noise=noise).circuit(problem, each, noise=True) for each in settings)
    x = HARDWARE.point(theta=theta, survival=math.exp(-rate), error_zz=1, error_qq=1)
    found = HARDWARE.probabilities(Rows.of(settings, 1), x)[1]
    # Three errors in one iteration count as two, which moves a chance by under m·rate³/3.
    assert found == pytest.approx([chances(each)[1] for each in circuits], abs=2e-4)


def exact(problem, device, settings, shots):
    """Returns the counts that so many shots of each setting have on average."""
    settings = [*settings, nae.Setting(0, "prepare0"), nae.Setting(0, "prepare1")]
    jobs = [nae.Job(setting, 10**14) for setting in settings]
    found = device.driver.run(problem, jobs, 0, np.random.default_rng(0))
    means = (Tally(t.setting, [round(n * shots / 10**14) for n in t.outcomes]) for t in found)
    return device.driver.backend.no_counts(problem).extended(means)


NOISES = {
    "damping": nae.PerIteration(cirq.amplitude_damp(0.03)),
    "dephasing": nae.PerIteration(cirq.phase_damp(0.08)),
    "flips of the flag": nae.PerIteration(lambda qubits: cirq.bit_flip(0.04).on(qubits[-1])),
    "damping in every moment": cirq.amplitude_damp(0.002),
    "gates": nae.GateNoise(4e-3, 2e-4, 0.02),
}
SCHEDULE = [nae.Setting(depth) for depth in (0, 1, 2, 4, 8, 16)]
DENSE = [nae.Setting(m, r) for m in range(1, 40) for r in ("flag", "echo")] + [nae.Setting(0)]


@pytest.mark.parametrize("b_max", [0.25, 0.5, 1.3])
@pytest.mark.parametrize("noise", NOISES)
def test_the_bias_on_a_short_schedule_leaves_room_for_the_shot_noise(noise, b_max):
    problem, device = nae.sine_integral(2, b_max), nae.Device(noise=NOISES[noise])
    result = nae.fit(exact(problem, device, SCHEDULE, 10_000))
    low, high = result.theta_interval
    # With one standard error to spare, at least 84% of such intervals hold.
    assert low + result.shot_error < branches.sine_theta(2, b_max) < high - result.shot_error


@pytest.mark.parametrize("noise", NOISES)
def test_many_shots_fit_this_model_and_not_the_papers_and_the_interval_holds(noise):
    problem, theta = nae.sine_integral(2, 0.5), branches.sine_theta(2, 0.5)
    counts = exact(problem, nae.Device(noise=NOISES[noise]), DENSE, 10**10)
    result, paper = nae.fit(counts), nae.fit(counts, model="depolarizing")
    assert result.theta_interval[0] < theta < result.theta_interval[1]
    assert paper.deviance > 1000 * result.deviance
    assert np.ptp(result.theta_interval) < 0.06 * (1 - result.survival) and not result.warnings


@pytest.mark.parametrize("theta", [0.006, 0.02, 1.55])
@pytest.mark.parametrize("channel", [cirq.phase_damp(0.004), cirq.depolarize(0.002)])
def test_errors_that_hold_a_slow_turn_back_are_fitted(theta, channel):
    a, b, flag = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.ry(2 * theta)(flag), cirq.ry(0.7).on_each(a, b), cirq.CX(flag, b))
    problem, device = nae.Problem(circuit, flag=flag), nae.Device(noise=channel)
    depths = (1, 2, 4, 8, 16, 32, 64)
    flags, references = ([nae.Setting(m, r) for m in depths] for r in ("flag", "reference"))
    alone, beside = (
        nae.fit(exact(problem, device, [nae.Setting(0), *flags, *more], shots))
        for more, shots in (([], 2 * 10**5), (references, 10**5))
    )
    for result in (alone, beside):
        assert result.theta_interval[0] < theta < result.theta_interval[1]
    # Reference circuits measure the background that hides the event, which more shots do not.
    assert np.ptp(beside.theta_interval) < min(np.ptp(alone.theta_interval), 0.024)


def test_the_summary_has_the_numbers_of_a_curve_that_it_can_describe():
    depths, v = np.arange(40), 0.93 ** np.arange(40)
    curve = v * np.sin((2 * depths + 1) * 0.3) ** 2 + (1 - v) * 0.55
    good = np.round(1e9 * (0.01 + 0.96 * curve)).astype(int)
    found = nae.fit({"depth": depths, "shots": 10**9, "good": good}, model="hardware").parameters
    expected = {"flag_contrast": 0.96, "flag_floor": 0.01 + 0.96 * 0.55}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert {"flag_shift", "flag_tilt", "flag_bend", "drift", "dephasing", "memory"} <= found.keys()


@pytest.mark.parametrize("twirled", [False, True])
def test_the_stored_prior_covers_the_models_parameters(twirled):
    stored = prior.measured(twirled)
    assert stored.names == tuple(name for group in GROUPS.values() for name in group)
    assert np.linalg.eigvalsh(stored.covariance).min() > 0


def test_the_script_measures_a_prior_like_the_stored_one():
    fits, _ = measure.measure([ensemble.member(seed, False) for seed in range(1000, 1025)], 2)
    found = measure.pooled(fits)
    stored = prior.measured(False)
    assert np.all(np.abs(found.mean - stored.mean) < np.sqrt(stored.covariance.diagonal()))


@pytest.mark.parametrize("seed", range(4))
def test_a_decay_that_the_papers_model_takes_for_none_is_found(seed):
    problem, jump = nae.sine_integral(2, 0.5), np.zeros((4, 4))
    jump[1, 2] = math.sqrt(0.2)
    channel = cirq.KrausChannel([np.diag([1, 1, math.sqrt(0.8), 1]), jump])
    device = nae.Device(noise=nae.PerIteration(channel.on(*problem.qubits[1:])), seed=seed)
    result = nae.estimate(problem, device, nae.MLAE(1000, (0, 1, 2, 4, 8, 16)), seed=seed)
    assert nae.fit(result, model="depolarizing").survival > 0.99 > 0.97 > result.survival


def test_an_unphysical_map_gives_chances_with_the_right_slopes():
    rows, x = Rows.of(SETTINGS[:2], 3), HARDWARE.point(theta=0.001, survival=0.9, error_z1=1.05)
    (found,), ((slope,),) = HARDWARE.evaluate(rows, x[None], [1])
    step = 1e-6 * np.eye(len(x))[1]
    above, below = HARDWARE.evaluate(rows, np.array([x + step, x - step]))[0]
    # At depth 3 this map drives the chance of `good` below 0, and its magnitude counts.
    assert 0.001 < found[1, 1] < 0.02 and found.sum(axis=0) == pytest.approx(1)
    assert slope == pytest.approx((above - below) / 2e-6, abs=1e-6)
