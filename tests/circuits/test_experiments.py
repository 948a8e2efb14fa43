"""The circuits, on Cirq's own simulators, against the closed forms of the paper."""

import math

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.circuits import ansatz, grover
from cirq_noisy_ae.circuits.noise import RegisterDepolarizing
from cirq_noisy_ae.inference.paper_model import PaperModel
from cirq_noisy_ae.inference.rows import Rows
from tests import branches
from tests.devices.recording import chances

THETA, SURVIVAL = 0.37, 0.9


def noisy_chances(problem, setting, basis=None):
    job = (basis or nae.Basis.from_circuits(problem, cirq.Circuit(), cirq.Circuit())).job(
        setting, 1
    )
    circuit = problem.experiments.circuit(job, nae.Depolarizing(SURVIVAL))
    return chances(cirq.resolve_parameters(circuit, job.resolver()))


def test_the_reflections_are_the_papers():
    qubits = cirq.LineQubit.range(3)
    cirq.testing.assert_allclose_up_to_global_phase(
        cirq.unitary(grover.zero_reflection(qubits)), np.diag([1] + [-1] * 7), atol=1e-12
    )
    assert np.allclose(grover.flag_reflection(qubits[2]).unitary(qubits), np.diag([1, -1] * 4))


@pytest.mark.parametrize("depth", [0, 1, 4])
def test_the_flag_readout_follows_the_closed_form(depth):
    v, theta = SURVIVAL**depth, branches.sine_theta(2, 0.7)
    found = noisy_chances(nae.sine_integral(2, 0.7), nae.Setting(depth))
    assert found[1] == pytest.approx(v * math.sin((2 * depth + 1) * theta) ** 2 + (1 - v) / 2)


@pytest.mark.parametrize("depth", [1, 3])
def test_the_echo_follows_the_closed_form(depth):
    v = SURVIVAL**depth
    found = noisy_chances(branches.haar_problem(THETA, 2, 1), nae.Setting(depth, "echo"))
    assert found[0] == pytest.approx(v * math.cos(2 * depth * THETA) ** 2 + (1 - v) / 8)


def test_the_fitted_model_is_that_of_the_circuits_with_an_imperfect_basis():
    problem, basis = branches.imperfect(THETA, 0.94, 0.88, phase=0.6)
    settings = [nae.Setting(2), nae.Setting(2, "echo"), nae.Setting(3, "variational", 0.5, -0.3)]
    x = PaperModel.point(theta=THETA, survival=SURVIVAL, overlap0=0.94, overlap1=0.88, phase=0.6)
    flag, echo, variational = PaperModel(nae.Counts()).probabilities(Rows.of(settings, 3), x).T
    assert noisy_chances(problem, settings[0]) == pytest.approx(flag[:2])
    assert noisy_chances(problem, settings[1])[0] == pytest.approx(echo[0])
    assert noisy_chances(problem, settings[2], basis)[:2] == pytest.approx(variational[:2])


@pytest.mark.parametrize(
    "qubits",
    [
        cirq.LineQubit.range(3),
        cirq.GridQubit.rect(1, 3),
        [cirq.NamedQubit("b"), cirq.LineQubit(7), cirq.GridQubit(0, 0)],
    ],
)
@pytest.mark.parametrize("place", range(3))
def test_any_qubit_type_and_any_place_of_the_flag(qubits, place):
    flag, (a, b) = qubits[place], [q for q in qubits if q != qubits[place]]
    circuit = cirq.Circuit(
        cirq.ry(2 * THETA).on(flag), cirq.H(a).controlled_by(flag), cirq.CX(a, b)
    )
    found = chances(nae.Device().circuit(nae.Problem(circuit, flag=flag), 2))
    assert found[1] == pytest.approx(math.sin(5 * THETA) ** 2)


def test_the_operator_b_measures_in_the_eigenbasis_of_the_sld():
    problem, basis = branches.imperfect(THETA, 1, 1, phase=0.6)
    state = nae.Device().circuit(problem, 2)[:-1] + basis.operator(THETA - 0.01, 2, phase=0.6)
    found = np.abs(state.final_state_vector(qubit_order=problem.qubits, dtype=complex)) ** 2
    # In that basis the two outcomes are (1 ± sin 2N(θ − θ̂))/2.
    assert found[:2] == pytest.approx([(1 + math.sin(0.1)) / 2, (1 - math.sin(0.1)) / 2])


def test_the_x_and_y_circuits_show_the_cosine_and_the_sine_of_the_phase():
    problem, basis = branches.imperfect(THETA, 1, 1, phase=0.6)
    for circuit, part in zip(basis.phase_circuits(), (math.cos, math.sin), strict=True):
        state = (problem.circuit + circuit).final_state_vector(qubit_order=problem.qubits)
        difference = abs(state[0]) ** 2 - abs(state[1]) ** 2
        assert difference == pytest.approx(math.sin(2 * THETA) * part(0.6))


def own_ansatz(a, b):
    x, y = sympy.symbols("x y")
    return cirq.FrozenCircuit(cirq.rx(x).on(a), cirq.H(b), cirq.CZ(a, b) ** y, cirq.ry(x).on(b))


@pytest.mark.parametrize(
    "form",
    [
        lambda *register: nae.Ansatz(2).circuit(register),
        lambda *register: nae.Ansatz(3, rz=False).circuit(register),
        own_ansatz,
    ],
)
def test_the_flag_chooses_between_c0_and_c1(form):
    flag, *register = cirq.LineQubit.range(3)
    template, rng = form(*register), np.random.default_rng(0)
    values = [{n: rng.normal() for n in sorted(cirq.parameter_names(template))} for _ in "01"]
    c0, c1 = (cirq.resolve_parameters(template, each) for each in values)
    expected = np.kron(np.diag([1, 0]), c0.unitary()) + np.kron(np.diag([0, 1]), c1.unitary())
    chosen = ansatz.Chosen(template, flag)
    for circuit, point_ in (
        (chosen.circuit, chosen.values(*values)),
        ansatz.basis_change(c0, c1, flag),
    ):
        assert np.allclose(cirq.resolve_parameters(circuit, point_).unitary(), expected)


def test_the_ry_only_form_is_real():
    circuit = nae.Ansatz(3, rz=False).circuit(cirq.LineQubit.range(3))
    assert {type(op.gate) for op in circuit.all_operations()} == {cirq.Ry, type(cirq.CX)}


def test_the_channel_for_large_registers_is_cirqs():
    qubits = cirq.LineQubit.range(3)
    start = cirq.testing.random_density_matrix(8, random_state=1)
    ours, stock = RegisterDepolarizing(0.7, 2), cirq.depolarize(0.3 * 15 / 16, n_qubits=2)
    first, second = (
        cirq.DensityMatrixSimulator(dtype=np.complex128)
        .simulate(cirq.Circuit(gate.on(qubits[2], qubits[0])), None, qubits, start)
        .final_density_matrix
        for gate in (ours, stock)
    )
    assert np.allclose(first, second)
    assert np.allclose(*(cirq.kraus_to_superoperator(cirq.kraus(gate)) for gate in (ours, stock)))


@pytest.mark.parametrize("survival", [-0.1, 1.1, math.nan, "high", None])
def test_an_impossible_survival_is_refused(survival):
    with pytest.raises(nae.InputError, match="survival"):
        nae.Depolarizing(survival)
