"""Training that can be studied: histories, gradient descent, and a user's own optimiser."""

import json
from collections import Counter
from pathlib import Path

import cirq
import numpy as np
import pytest
import scipy.optimize
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.results.plots import drawing
from tests import branches
from tests.devices.recording import Recorder

PROBLEM = nae.sine_integral(2, 0.5)
ONE_LAYER = nae.Ansatz(1, rz=False)


def device(**options):
    return nae.Device(noise=nae.Depolarizing(0.95), seed=0, **options)


def cobyla(cost, start):
    return scipy.optimize.minimize(cost, start, method="COBYLA")


def one_by_one(cost, start):
    """The cost is a sinusoid in each angle, so three calls find that angle's minimum."""
    for _ in range(4):
        for turn in np.eye(len(start)):
            here, above, below = (cost(start + a * turn) for a in (0, np.pi / 2, -np.pi / 2))
            start = start + turn * np.arctan2(below - above, above + below - 2 * here)
    return start


def endless(cost, start):
    while True:
        try:
            cost(start)
        except Exception:
            continue


def layers(basis):
    turns = sum(isinstance(op.gate, cirq.Ry) for op in basis.c0.all_operations())
    return turns // (len(basis.qubits) - 1)


@pytest.mark.parametrize("optimizer", ["tomography", "gradient", one_by_one])
def test_the_history_keeps_to_the_devices_count(optimizer, tmp_path):
    on = device()
    basis = nae.train_basis(PROBLEM, on, optimizer=optimizer, overlap=0.98, seed=0)
    history = basis.history
    assert min(branches.overlaps(PROBLEM, basis)) >= 0.98
    assert history.queries.is_monotonic_increasing and history.cost.between(0, 1).all()
    assert 0 < history.queries.iloc[-1] < basis.queries == on.queries
    basis.save(tmp_path / "basis.json")
    assert nae.Basis.load(tmp_path / "basis.json").history.equals(history)
    (line,) = basis.plot(drawing.windowless_axes(), label="mine").lines
    assert np.array_equal(line.get_xydata(), history.to_numpy()) and line.get_label() == "mine"


def test_a_basis_of_version_3_opens_whole():
    path = Path(__file__).parent / "samples" / "basis_v3.json"
    stored = json.loads(path.read_text())
    assert stored["version"] == 3
    assert nae.Basis.load(path).history.to_numpy().tolist() == stored["costs"]


def test_each_call_is_the_papers_cost_on_counted_shots():
    """With no noise and one depth, the cost is the mean chance that a register qubit reads 1."""
    on, angles, seen = nae.Device(seed=0, first_step=40_000), [0.3, -1.1, 0.8, 2.0], []

    def once(cost, start):
        seen.extend([cost(angles, shots=30_000), on.queries])
        return angles

    method = nae.TwoStep(50_000, (0,), ansatz=ONE_LAYER, optimizer=once)
    result = nae.estimate(PROBLEM, on, method, seed=0)
    circuit = PROBLEM.circuit.unfreeze()
    for bit in (0, 1):
        for qubit, angle in zip(PROBLEM.qubits, angles[2 * bit : 2 * bit + 2], strict=False):
            circuit += cirq.ry(angle).on(qubit).controlled_by(PROBLEM.flag, control_values=[bit])
    chances = np.abs(circuit.final_state_vector(qubit_order=PROBLEM.qubits)).reshape(2, 2, 2) ** 2
    expected = (chances[1].sum() + chances[:, 1].sum()) / 2
    assert seen[0] == pytest.approx(expected, abs=4 * 0.5 / 30_000**0.5)
    assert result.basis.history.to_numpy().tolist() == [[30_000, seen[0]]] and seen[1] == 30_000


def test_the_budget_ends_an_optimizer_that_would_not_stop():
    on = device()
    basis = nae.train_basis(PROBLEM, on, optimizer=endless, max_queries=20_000, seed=0)
    assert 19_000 < basis.queries == on.queries <= 20_000 and "max_queries" in basis.warnings[0]


@pytest.mark.parametrize("optimizer", [cobyla, endless, lambda cost, start: start])
def test_two_step_keeps_its_shots_whatever_the_optimizer_takes(optimizer, tmp_path):
    method, path = nae.TwoStep(3000, (0, 1, 4), optimizer=optimizer), tmp_path / "run.jsonl"
    result = nae.estimate(PROBLEM, device(first_step=0.3), method, seed=0, journal=path)
    shots = Counter()
    for tally in result.counts:
        shots[tally.setting.depth] += tally.shots
    assert shots == dict.fromkeys((0, 1, 4), 3000)
    assert abs(result.theta - branches.sine_theta(2, 0.5)) < 4 * result.shot_error
    again = device(first_step=0.3)
    resumed = nae.estimate(PROBLEM, again, method, seed=0, journal=path)
    assert (resumed.counts, resumed.basis, again.shots) == (result.counts, result.basis, 0)


@pytest.mark.parametrize(
    ("optimizer", "words"),
    [
        (lambda cost, start: None, "Your optimizer <lambda> returned None"),
        (lambda cost, start: start[:-1], "8 finite angles"),
        (lambda cost, start: start * np.nan, "8 finite angles"),
        (lambda cost, start: (start, 0.1), "Your optimizer <lambda> returned"),
        (lambda cost, start: cost("angles"), "called the cost with 'angles'"),
        (lambda cost, start: cost(start, shots=0), "shots that your optimizer asks"),
        (lambda cost, start: cost(start) / 0, "Your optimizer <lambda> raised ZeroDivisionError"),
        (lambda cost: 0, r"minimize\(cost, start\)"),
    ],
)
def test_an_optimizers_mistakes_are_named_as_its_own(optimizer, words):
    with pytest.raises(nae.InputError, match=words):
        nae.train_basis(PROBLEM, device(), optimizer=optimizer, seed=0)


def test_a_devices_failure_is_not_blamed_on_the_optimizer():
    on = device()

    def breaking(cost, start):
        def fail(*batch):
            raise nae.DeviceError("The queue is closed.")

        on.driver.backend.run = fail
        return endless(cost, start)

    with pytest.raises(nae.DeviceError, match="queue is closed"):
        nae.train_basis(PROBLEM, on, optimizer=breaking, seed=0)


def test_a_sampler_sees_the_shots_that_an_optimizer_is_charged():
    recorder = Recorder(cirq.Simulator(seed=0))
    basis = nae.train_basis(
        nae.sine_integral(1, 1.0), nae.Device(recorder), optimizer=cobyla, max_queries=3000, seed=0
    )
    assert basis.shots == sum(shots for _, shots in recorder.circuits())


def test_gradient_descent_adds_layers_until_it_reaches_the_overlap():
    problem = branches.haar_problem(0.7, 3, 11)
    basis = nae.train_basis(problem, device(), optimizer="gradient", overlap=0.99, seed=0)
    assert layers(basis) > 1 and min(branches.overlaps(problem, basis)) >= 0.99


def test_gradient_descent_falls_short_only_with_its_budget_spent():
    problem, options = branches.haar_problem(0.7, 3, 11), {"max_queries": 300_000, "seed": 0}
    basis = nae.train_basis(problem, device(), optimizer="gradient", ansatz=ONE_LAYER, **options)
    assert 297_000 < basis.queries <= 300_000 and "too shallow" in basis.warnings[0]


def test_gradient_descent_grows_within_an_estimate_that_has_the_shots():
    problem = branches.haar_problem(0.7, 2, 3)
    method = nae.TwoStep(40_000, (0, 1, 2, 3), optimizer="gradient")
    few, many = (
        nae.estimate(problem, device(first_step=first), method, seed=0).basis
        for first in (None, 0.5)
    )
    assert layers(few) == 1 < layers(many)
    assert min(branches.overlaps(problem, many)) > min(branches.overlaps(problem, few))


@pytest.mark.parametrize("method", [nae.TwoStep(), nae.Adaptive(queries=3_000_000)], ids=repr)
def test_a_result_hands_back_its_basis_for_another_estimate(method, tmp_path):
    basis = nae.estimate(PROBLEM, device(), method, seed=0).basis
    assert min(branches.overlaps(PROBLEM, basis)) > 0.97 and basis.queries > 0
    basis.save(tmp_path / "basis.json")
    loaded = nae.Basis.load(tmp_path / "basis.json")
    again = nae.estimate(PROBLEM, device(), nae.TwoStep(basis=loaded), seed=0)
    assert again.basis is loaded and "training" not in again.spending
    assert nae.estimate(PROBLEM, device(), nae.MLAE(), seed=0).basis is None


def test_two_step_says_when_the_papers_basis_went_unused():
    result = nae.estimate(branches.haar_problem(0.3, 8, 0), device(), nae.TwoStep(), seed=0)
    assert any("fell back to the flag" in sentence for sentence in result.warnings)
    assert not nae.estimate(PROBLEM, device(), nae.TwoStep(), seed=0).warnings


def test_a_journal_with_another_basiss_phase_is_not_pooled_with_this_one(tmp_path):
    def noisy():
        return nae.Device(noise=nae.GateNoise(1e-3), seed=0)

    method, path = nae.TwoStep(400, (0, 1, 2, 4), fall_back=False), tmp_path / "run.jsonl"
    whole = nae.estimate(PROBLEM, noisy(), method, seed=0, journal=path)
    *lines, phase, _ = map(json.loads, path.read_text().splitlines())
    path.write_text("".join(json.dumps(line) + "\n" for line in (*lines, phase)))
    assert nae.estimate(PROBLEM, noisy(), method, seed=0, journal=path).counts == whole.counts
    for tally in phase["tallies"]:
        del tally["parameters"]
    path.write_text("".join(json.dumps(line) + "\n" for line in (*lines, phase)))
    result = nae.estimate(PROBLEM, noisy(), method, seed=0, journal=path)
    assert "variational" not in result.spending and result.queries == whole.queries
    assert any("another version" in sentence for sentence in result.warnings)


def test_noisier_gates_get_fewer_layers():
    """A_sin's branches are nearly product states, so a second layer gains under 1%."""
    problem, method = nae.sine_integral(3, 0.25), nae.TwoStep(60_000, (0, 1, 2, 3))
    quiet, noisy = (
        nae.estimate(
            problem, nae.Device(noise=nae.GateNoise(rate), seed=0, first_step=0.5), method, seed=0
        ).basis
        for rate in (1e-5, 3e-3)
    )
    assert layers(noisy) == 1 < layers(quiet)
    assert min(branches.overlaps(problem, noisy)) > 0.97


def test_the_operator_takes_a_symbol():
    basis, theta = branches.imperfect(0.3, 0.9, 0.8, 0.1)[1], sympy.Symbol("theta")
    resolved = cirq.resolve_parameters(basis.operator(theta, 2), {theta: 0.3})
    np.testing.assert_allclose(
        cirq.unitary(resolved), cirq.unitary(basis.operator(0.3, 2)), 0, 1e-9
    )


def test_circuits_with_symbols_are_no_basis():
    circuit = ONE_LAYER.circuit(PROBLEM.qubits[:-1])
    with pytest.raises(nae.InputError, match="y0_0, y0_1"):
        nae.Basis.from_circuits(PROBLEM, circuit, circuit)


def test_a_notebook_shows_names_as_text():
    register, flag = cirq.NamedQubit("<b>"), cirq.NamedQubit("f")
    problem = nae.Problem(cirq.Circuit(cirq.H(register), cirq.CX(register, flag)), flag=flag)
    html = nae.train_basis(problem, seed=0)._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html and "queries" in html
