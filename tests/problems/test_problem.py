import itertools
import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.exact import true_theta
from tests.problems.states import assert_same_up_to_phase, probability

a, b, c, d = cirq.LineQubit.range(4)


class OnlyUnitary(cirq.Gate):
    def __init__(self, matrix):
        self.matrix = matrix

    def _num_qubits_(self):
        return len(self.matrix).bit_length() - 1

    def _unitary_(self):
        return self.matrix


class WrongInverse(OnlyUnitary):
    def __pow__(self, exponent):
        return self


class Unhashable(OnlyUnitary):
    __hash__ = None

    def __pow__(self, exponent):
        return Unhashable(self.matrix.conj().T)


class OnlyParts(cirq.Gate):
    def _num_qubits_(self):
        return 2

    def _decompose_(self, qubits):
        return [OnlyUnitary(U).on(qubits[0]), cirq.CX(*qubits)]


U = cirq.testing.random_unitary(2, random_state=1)
SUB = cirq.FrozenCircuit(OnlyUnitary(U).on(a), cirq.CX(a, b), cirq.global_phase_operation(1j))
PLAIN = cirq.FrozenCircuit(cirq.ry(0.3).on(a), cirq.CX(a, b), cirq.global_phase_operation(1j))


@pytest.mark.parametrize(
    "op",
    [
        OnlyUnitary(U).on(a),
        OnlyUnitary(U).on(a).controlled_by(c, control_values=[0]),
        cirq.ControlledGate(OnlyUnitary(U)).on(c, a),
        WrongInverse(U).on(a),
        Unhashable(U).on(a),
        OnlyParts().on(b, a),
        cirq.CircuitOperation(SUB, repetitions=3, qubit_map={a: c}),
        cirq.CircuitOperation(PLAIN, repetitions=-2),
        cirq.CircuitOperation(SUB).controlled_by(c).with_tags("tag"),
        cirq.global_phase_operation(1j),
        cirq.global_phase_operation(1j).controlled_by(a),
        cirq.circuits.qasm_output.QasmUGate(0.3, 0.4, 0.5).on(a).controlled_by(b),
        cirq.PhasedXZGate(x_exponent=1.3, z_exponent=-2, axis_phase_exponent=0.4)(a).controlled_by(
            b
        ),
        cirq.PhasedFSimGate(0.1, 0.2, 0.3, 0.4, 0.5).on(a, b),
        cirq.qft(a, b, c),
        -1j * cirq.X(a) * cirq.Y(b),
        cirq.wait(a, nanos=5),
    ],
    ids=lambda op: type(op.gate).__name__,
)
def test_a_is_the_users_unitary_and_cirq_inverts_it(op):
    circuit = cirq.Circuit(cirq.H.on_each(a, b, c), op)
    ours = nae.Problem(circuit, flag=b).circuit
    assert_same_up_to_phase(ours.unitary(), circuit.unitary())
    assert_same_up_to_phase(cirq.inverse(ours).unitary(), circuit.unitary().conj().T)
    assert all(op.gate is not None and op.qubits and not op.tags for op in ours.all_operations())
    assert hash(ours.freeze()) == hash(ours.freeze())


def test_a_plain_circuit_is_kept_and_copied():
    circuit = cirq.Circuit(cirq.Moment(cirq.H(a)), cirq.Moment(cirq.ry(0.3).on(b)))
    problem = nae.Problem(circuit, flag=a)
    assert problem.circuit == circuit and problem.qubits == (b, a)
    circuit.append(cirq.X(a))
    problem.circuit.append(cirq.X(a))
    assert len(problem.circuit) == 2


def test_final_measurements_and_first_resets_go_but_their_qubits_stay():
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(c)))
    circuit = cirq.Circuit(cirq.reset(a), cirq.ry(0.6).on(a), cirq.measure(a, b), inner)
    problem = nae.Problem(circuit, flag=a)
    assert problem.qubits == (b, c, a) and cirq.has_unitary(problem.circuit)
    assert probability(problem) == pytest.approx(math.sin(0.3) ** 2)
    assert probability(nae.Problem(circuit, flag=c)) == 0


def test_symbolic_constants_become_numbers():
    problem = nae.Problem(cirq.Circuit(cirq.ry(sympy.pi / 3).on(a)), flag=a)
    assert not cirq.is_parameterized(problem.circuit)
    assert probability(problem) == pytest.approx(0.25)


def doubled(times):
    circuit = cirq.FrozenCircuit(cirq.X(a))
    for _ in range(times):
        circuit = cirq.FrozenCircuit([cirq.CircuitOperation(circuit)] * 2)
    return cirq.CircuitOperation(circuit)


@pytest.mark.parametrize(
    "ops, cause",
    [
        ([cirq.depolarize(0.1).on(a)], "not unitary"),
        ([cirq.amplitude_damp(0.1).on(a)], "not unitary"),
        ([cirq.X(a).with_probability(0.5)], "not unitary"),
        ([OnlyUnitary(np.diag([1, 0.5])).on(a)], "not unitary"),
        ([cirq.measure_single_paulistring(cirq.X(a))], "standard basis"),
        ([cirq.reset(a)], "Moment 1.*reset"),
        ([cirq.measure(a), cirq.X(a)], "mid-circuit"),
        ([cirq.measure(a, invert_mask=(True,))], "inverted"),
        ([cirq.measure(b, key="m"), cirq.X(a).with_classical_controls("m")], "classical control"),
        ([cirq.CircuitOperation(PLAIN, repetitions=sympy.Symbol("r"))], "unresolved"),
        ([cirq.ry(math.nan).on(a)], "NaN"),
        ([cirq.ry(math.inf).on(a).controlled_by(b)], "NaN"),
        ([cirq.FSimGate(math.nan, 0).on(a, b)], "NaN"),
        ([cirq.PhasedXPowGate(phase_exponent=math.nan).on(a)], "NaN"),
        ([cirq.IdentityGate(qid_shape=(3,)).on(cirq.LineQid(5, 3))], "3 levels"),
        ([cirq.CircuitOperation(PLAIN, repetitions=10**12)], "limit"),
        ([doubled(60)], "limit"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_cannot_be_inverted_is_refused(ops, cause):
    with pytest.raises(nae.InputError, match=cause):
        nae.Problem(cirq.Circuit(cirq.H(a), ops), flag=a)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({}, r"q\(0\), q\(1\)"),
        ({"flag": c}, r"q\(2\) is not in the circuit, whose qubits are q\(0\), q\(1\)"),
        ({"flag": 1}, "must be a Cirq qubit"),
        ({"flag": a, "good": {a: 1}}, "not both"),
        ({"good": {}}, "must map"),
        ({"good": []}, "must map"),
        ({"good": {c: 1}}, "not in the circuit"),
        ({"good": {a: 2}}, "0 or 1"),
        ({"flag": a, "scale": math.nan}, "scale"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(nae.InputError, match=cause):
        nae.Problem(cirq.Circuit(cirq.CX(a, b)), **options)


def test_no_circuit():
    with pytest.raises(nae.InputError, match="empty"):
        nae.Problem(cirq.Circuit(), flag=a)
    with pytest.raises(nae.InputError, match="read_problem"):
        nae.Problem("a.qasm", flag=a)


@pytest.mark.parametrize("seed", range(20))
def test_overlapping_patterns_count_each_state_once(seed):
    rng, qubits = np.random.default_rng(seed), (a, b, c, d)
    matrix = cirq.testing.random_unitary(16, random_state=seed)
    good = [
        {qubits[i]: rng.integers(2) for i in rng.permutation(4)[: rng.integers(1, 5)]}
        for _ in range(rng.integers(1, 6))
    ]
    expected = sum(
        abs(matrix[index, 0]) ** 2
        for index, bits in enumerate(itertools.product((0, 1), repeat=4))
        if any(all(bits[q.x] == bit for q, bit in pattern.items()) for pattern in good)
    )
    problem = nae.Problem(cirq.Circuit(cirq.MatrixGate(matrix).on(*qubits)), good=good)
    assert len(problem.qubits) == 5
    assert probability(problem) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "qubit, flag",
    [
        (a, b),
        (cirq.GridQubit(3, 4), cirq.GridQubit(3, 5)),
        (cirq.NamedQubit("flag"), cirq.NamedQubit("flag_1")),
    ],
)
def test_the_added_flag_is_new_and_of_the_same_kind(qubit, flag):
    assert nae.Problem(cirq.Circuit(cirq.H(qubit)), good={qubit: 0}).flag == flag


def test_problems_compare_by_content_and_pickle():
    def make(angle=0.3, flag=b, **units):
        circuit = cirq.Circuit(OnlyUnitary(U).on(a), cirq.ry(angle).on(b))
        return nae.Problem(circuit, flag=flag, **units)

    assert make() == make() == pickle.loads(pickle.dumps(make()))
    assert len({make(), make(), make(0.3001), make(flag=a), make(offset=1), make(scale=2)}) == 5
    assert (
        repr(make(scale=-2)) == "<Problem: 2 qubits, 2 gates, flag q(1), value 0 -2 * probability>"
    )


def test_the_fingerprint_sees_the_middle_of_a_large_matrix():
    qubits = cirq.LineQubit.range(6)
    gates = [cirq.MatrixGate(np.diag(1 - 2.0 * (np.arange(64) == i))) for i in (30, 31)]
    first, second = (nae.Problem(cirq.Circuit(gate.on(*qubits)), a) for gate in gates)
    assert first.fingerprint != second.fingerprint


def test_the_fingerprint_that_journals_hold_does_not_change():
    assert nae.sine_integral(3, 0.25).fingerprint.startswith("d160edf7338b0df0a80a80c7")


def test_true_theta():
    points = (np.arange(8) + 0.5) * 0.25 / 8
    expected = math.asin(math.sqrt(np.mean(np.sin(points) ** 2)))
    assert true_theta(nae.sine_integral(3, 0.25)) == pytest.approx(expected, abs=1e-14)
    near_one = nae.Problem(cirq.Circuit(cirq.ry(math.pi - 2e-10).on(a)), a)
    assert true_theta(near_one) == pytest.approx(math.pi / 2 - 1e-10, abs=1e-14)
    assert true_theta(nae.sine_integral(40)) is None


def test_a_wide_matrix_is_kept_and_other_wide_gates_are_decomposed(monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_QUBITS", 2)
    matrix = cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=1)).on(a, b, c)
    circuit = cirq.Circuit(matrix, cirq.qft(a, b, c))
    problem = nae.Problem(circuit, flag=a)
    first, *rest = problem.circuit.all_operations()
    assert first is matrix and rest == cirq.decompose_once(cirq.qft(a, b, c))
    assert_same_up_to_phase(problem.circuit.unitary(), circuit.unitary())
    with pytest.raises(nae.InputError, match="no inverse"):
        nae.Problem(cirq.Circuit(OnlyUnitary(np.eye(8)).on(a, b, c)), flag=a)


@pytest.mark.parametrize(
    "state",
    [
        cirq.testing.random_superposition(8, random_state=1),
        np.array([0.1, -0.3, 0, 0, -0.5, -0.7, 0, 0.4]),
        np.array([0, 0, 1j, 0, 0, -1, 0, 0]),
        np.eye(8)[0],
    ],
)
def test_a_state_preparation_on_fresh_qubits_becomes_gates(state):
    circuit = cirq.Circuit(
        cirq.H(d), cirq.StatePreparationChannel(state).on(c, a, b), cirq.CX(d, a)
    )
    expected = (
        cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit).final_density_matrix
    )
    ours = nae.Problem(circuit, flag=a).circuit.final_state_vector(dtype=np.complex128)
    np.testing.assert_allclose(np.outer(ours, ours.conj()), expected, atol=1e-12)


@pytest.mark.parametrize("state", [[1, 0], [0.6, 0.8]])
def test_a_state_preparation_on_a_used_qubit_is_refused(state):
    prepare = cirq.StatePreparationChannel(np.array(state)).on(a)
    with pytest.raises(nae.InputError, match="fresh qubit"):
        nae.Problem(cirq.Circuit(cirq.H(a), cirq.CX(a, b), prepare), flag=b)


def test_a_state_preparation_of_no_state_is_refused():
    with np.errstate(all="ignore"):
        prepare = cirq.StatePreparationChannel(np.zeros(2)).on(a)
    with pytest.raises(nae.InputError, match="zero, NaN"):
        nae.Problem(cirq.Circuit(prepare), flag=a)
