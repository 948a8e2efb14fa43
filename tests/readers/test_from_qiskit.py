"""`from_qiskit`, against Qiskit's own state vectors."""

import itertools
import math

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.problems import states

qiskit = pytest.importorskip("qiskit")
library = qiskit.circuit.library
info = pytest.importorskip("qiskit.quantum_info")


def scrambled(size):
    circuit = qiskit.QuantumCircuit(size)
    for k in range(size):
        circuit.u(0.4 + 0.5 * k, 0.3 * k, 0.2, k)
    return circuit


def assert_same_state(problem, circuit):
    order = cirq.LineQubit.range(circuit.num_qubits)[::-1]
    ours = problem.circuit.final_state_vector(qubit_order=order, dtype=np.complex128)
    assert abs(np.vdot(ours, info.Statevector(circuit).data)) == pytest.approx(1, abs=1e-9)


def test_every_standard_gate_with_numbers_with_symbols_and_under_controls():
    for name, gate in library.get_standard_gate_name_mapping().items():
        if not isinstance(gate, qiskit.circuit.Gate) or not gate.num_qubits:
            continue
        circuit = scrambled(gate.num_qubits)
        circuit.append(gate, range(gate.num_qubits)[::-1])
        values = {each.name: -0.7 + 0.9 * k for k, each in enumerate(circuit.parameters)}
        bound = circuit.assign_parameters(values)
        assert_same_state(nae.from_qiskit(bound, 0), bound)
        assert_same_state(cirq.resolve_parameters(nae.from_qiskit(circuit, 0), values), bound)
        if gate.num_qubits < 3 and name not in ("xx_plus_yy", "xx_minus_yy"):
            wider = scrambled(gate.num_qubits + 2)
            control = bound.data[-1].operation.control(2, ctrl_state=1, annotated=False)
            wider.append(control, wider.qubits)
            assert_same_state(nae.from_qiskit(wider, 0), wider)


def impostor():
    body = qiskit.QuantumCircuit(1, name="x")
    body.ry(0.3, 0)
    return body.to_gate()


def evolution(labels=("X", "Z"), time=1.5, **options):
    return library.PauliEvolutionGate(info.SparsePauliOp(list(labels)), time, **options)


def annotated(gate):
    return qiskit.circuit.AnnotatedOperation(gate, qiskit.circuit.ControlModifier(1))


class Roughly(qiskit.circuit.Gate):
    """A user's gate whose definition is a little off its matrix."""

    def __init__(self, size=2):
        super().__init__("roughly", size, [])
        self.definition = qiskit.QuantumCircuit(size)
        self.definition.ry(0.31, 0)

    def __array__(self, dtype=None, copy=None):
        return np.kron(np.eye(2 ** (self.num_qubits - 1)), library.RYGate(0.3).to_matrix())


def alone(gate):
    circuit = qiskit.QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def test_an_evolution_is_exact_and_not_one_trotter_step():
    exact = math.sin(1.5 * math.sqrt(2)) ** 2 / 2
    assert states.value(nae.from_qiskit(alone(evolution()), 0)) == pytest.approx(exact)


@pytest.mark.parametrize(
    "make, named",
    [
        (lambda: evolution(["XXXXXXX", "ZIIIIII"]), r"LieTrotter\(reps=1\)"),
        (lambda: evolution(time=qiskit.circuit.Parameter("t")), "LieTrotter"),
        (lambda: annotated(alone(evolution(["XXXXXX", "ZIIIII"])).to_gate()), "LieTrotter"),
        (lambda: Roughly(7), "its definition"),
    ],
)
def test_an_approximation_that_must_stay_is_named(make, named):
    with pytest.warns(UserWarning, match=named):
        nae.from_qiskit(alone(make()), 0)


@pytest.mark.filterwarnings("error::UserWarning")
def test_commuting_terms_and_a_decomposed_evolution_get_no_warning():
    circuit = alone(evolution(["XXXXXXI", "ZZIIIII"]))
    assert_same_state(nae.from_qiskit(circuit, 0), circuit)
    circuit = alone(evolution(["XXXXXXX", "ZIIIIII"])).decompose()
    assert_same_state(nae.from_qiskit(circuit, 0), circuit)


@pytest.mark.parametrize(
    "make",
    [
        lambda: library.QFTGate(3),
        lambda: library.UnitaryGate(info.random_unitary(8, seed=1)),
        lambda: library.UnitaryGate(info.random_unitary(2, seed=1)).control(1, annotated=False),
        lambda: library.PermutationGate([2, 0, 1]),
        lambda: library.MCMTGate(library.RYGate(0.4), 2, 2),
        lambda: library.MCPhaseGate(0.7, 3, ctrl_state=3),
        lambda: library.UCRYGate([0.1, 0.5, 0.9, 2.0]),
        lambda: library.IntegerComparatorGate(3, 5),
        lambda: library.StatePreparation(info.random_statevector(8, seed=2)),
        lambda: library.SGate().control(2, annotated=True),
        lambda: info.random_clifford(3, seed=1),
        impostor,
        evolution,
        lambda: evolution(["XIY", "ZZI", "IYX"], synthesis=qiskit.synthesis.SuzukiTrotter()),
        lambda: evolution(["XY", "ZI"]).control(1, annotated=False),
        lambda: annotated(evolution(["XY", "ZI"])),
        lambda: library.HamiltonianGate(info.random_hermitian(4, seed=1), 0.7),
        Roughly,
    ],
)
def test_library_gates(make):
    gate = make()
    circuit = scrambled(gate.num_qubits)
    circuit.append(gate, circuit.qubits[::-1])
    assert_same_state(nae.from_qiskit(circuit, 0), circuit)


def loaded():
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(2, "x"), qiskit.QuantumRegister(2, "y"))
    circuit.initialize(np.sqrt([0.1, 0.2, 0.3, 0.4]) * [1, 1j, -1, 1], [0, 1])
    circuit.cry(1.0, 0, 2)
    return circuit


def test_a_leading_initialize_final_measurements_and_every_name_of_a_qubit():
    circuit = loaded()
    circuit.measure_all()
    for flag in (1, -3, np.int64(1), "x[1]", circuit.qubits[1]):
        problem = nae.from_qiskit(circuit, flag=flag)
        assert len(problem.qubits) == 4 and states.value(problem) == pytest.approx(0.7)
    for good in ({0: 1, 1: 0}, "x[0]=1,x[1]=0", [{circuit.qubits[0]: 1, "x[1]": 0}]):
        assert states.value(nae.from_qiskit(circuit, good=good)) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda circuit: circuit.initialize([0, 1], 0), "reset"),
        (lambda circuit: (circuit.measure_all(), circuit.h(0)), "mid-circuit"),
        (lambda circuit: circuit.for_loop([0], None, scrambled(1), [0], []), "for_loop"),
        (lambda circuit: circuit.append(qiskit.circuit.Gate("secret", 1, []), [0]), "secret"),
        (lambda circuit: circuit.append(info.Kraus([np.eye(2) / 2**0.5] * 2), [0]), "kraus"),
        (lambda circuit: circuit.ry(math.nan, 0), "NaN"),
    ],
)
def test_what_has_no_inverse_is_refused(spoil, cause):
    spoil(circuit := loaded())
    with pytest.raises(nae.InputError, match=cause):
        nae.from_qiskit(circuit, 0)


@pytest.mark.parametrize(
    "marks",
    [
        {},
        {"flag": 0, "good": {1: 1}},
        *({"flag": flag} for flag in (4, True, "z", np.array([0, 1]), [0, 1], 1.5)),
        {"good": np.array([0, 1])},
        {"good": np.array([[0, 1], [1, 1]])},
    ],
)
def test_bad_marks(marks):
    with pytest.raises(nae.InputError):
        nae.from_qiskit(loaded(), **marks)


def problem_of(*arguments, **keywords):
    algorithms = pytest.importorskip("qiskit_algorithms")
    return nae.from_qiskit(algorithms.EstimationProblem(loaded(), *arguments, **keywords))


def test_an_estimation_problem_keeps_its_qubits_its_rule_and_a_linear_map():
    assert problem_of(1) == nae.from_qiskit(loaded(), 1)
    line = problem_of([0, 1], post_processing=lambda a: 3 - 5 * a)
    assert (line.offset, line.scale) == (3, -5) and states.value(line) == pytest.approx(1)
    # As in Qiskit's counts, the first objective qubit is the last bit.
    rule = problem_of([0, 1], is_good_state=lambda bits: bits == "01")
    assert states.value(rule) == pytest.approx(0.2)
    assert states.value(problem_of(1, is_good_state=lambda b: b == "0")) == pytest.approx(0.3)


@pytest.mark.parametrize("method", [nae.Adaptive(epsilon=2e-3), nae.Iterative(epsilon=2e-3)])
def test_a_curved_map_sets_the_value_and_the_meaning_of_epsilon(method, tmp_path):
    problem = problem_of(1, post_processing=lambda a: -20 * math.log(a))
    result = nae.estimate(problem, method=method, seed=1, confidence=0.999)
    low, high = result.value_interval
    assert nae.true_value(problem) == pytest.approx(-20 * math.log(0.7))
    assert low <= -20 * math.log(0.7) <= high and high - low <= 4e-3
    assert result.value == pytest.approx(-20 * math.log(result.probability))
    result.save(tmp_path / "result.json")
    assert nae.Result.load(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    "name, given",
    [
        ("grover_operator", qiskit.QuantumCircuit(4)),
        ("post_processing", lambda a: a * (1 - a)),
        ("post_processing", lambda a: [a, a]),
        ("post_processing", lambda a: math.sqrt(a - 0.5)),
        ("is_good_state", lambda bits: bits[5] == "1"),
        ("is_good_state", lambda bits: bits == "0010"),
        ("is_good_state", lambda bits, count=itertools.count(): next(count) % 3 == 0),  # noqa: B008
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(name, given):
    with pytest.raises(nae.InputError, match=name):
        problem_of([0, 1], **{name: given})


def test_a_box_is_the_gates_in_it():
    boxed, plain = scrambled(3), scrambled(3)
    with boxed.box():
        boxed.cx(2, 0)
        with boxed.box():
            boxed.cry(0.7, 1, 2)
    plain.cx(2, 0)
    plain.cry(0.7, 1, 2)
    assert_same_state(nae.from_qiskit(boxed, 0), plain)

    class Noise(qiskit.circuit.Annotation):
        namespace = "noise"

    with boxed.box([Noise()]):
        boxed.x(0)
    with pytest.raises(nae.InputError, match="annotations"):
        nae.from_qiskit(boxed, 0)


def test_a_qubit_that_transpiling_may_have_moved_goes_by_index():
    circuit = qiskit.QuantumCircuit(2)
    circuit.x(0)
    kept, moved = (
        qiskit.transpile(circuit, coupling_map=[[0, 1], [1, 0]], initial_layout=layout)
        for layout in ([0, 1], [1, 0])
    )
    first = circuit.qubits[0]
    for named in ({"flag": first}, {"flag": "q[0]"}, {"good": {first: 1}}, {"good": "q[0]=1"}):
        assert nae.true_value(nae.from_qiskit(kept, **named)) == pytest.approx(1)
        with pytest.raises(nae.InputError, match="final_index_layout"):
            nae.from_qiskit(moved, **named)
    problem = nae.from_qiskit(moved, moved.layout.final_index_layout()[0])
    assert nae.true_value(problem) == pytest.approx(1)


def test_a_qiskit_circuit_as_a_loading_is_told_a_way_that_keeps_its_order():
    circuit, values = qiskit.QuantumCircuit(3), np.arange(8) ** 2
    circuit.ry(0.7, 0)
    circuit.cry(1.9, 0, 1)
    with pytest.raises(nae.InputError, match=r"from_qiskit\(circuit.reverse_bits\(\), flag=0\)"):
        nae.expectation(circuit, values)
    mean = nae.expectation(nae.from_qiskit(circuit.reverse_bits(), flag=0).circuit, values)
    assert nae.true_value(mean) == pytest.approx(info.Statevector(circuit).probabilities() @ values)


def test_estimate_sends_what_is_qiskits_to_from_qiskit():
    with pytest.raises(nae.InputError, match="EstimationProblem use from_qiskit"):
        nae.estimate(scrambled(1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: info.SparsePauliOp(["ZII", "IXY", "III", "ZII", "YZX"], [1.3, -0.6, 2, 0.1, 0.4]),
        lambda: info.SparsePauliOp(["IIZ"], [2]),
        lambda: info.SparsePauliOp(["III"], [0]),
        lambda: info.Pauli("-XIY"),
        lambda: info.SparseObservable("1I+"),
    ],
)
def test_an_observable_keeps_qiskits_order_of_qubits(make):
    circuit, observable = scrambled(3), make()
    circuit.cx(0, 2)
    if isinstance(pauli := observable, info.SparseObservable):
        pauli = info.SparsePauliOp.from_sparse_observable(observable)
    expected = info.Statevector(circuit).expectation_value(pauli).real
    assert nae.true_value(nae.from_qiskit(circuit, observable=observable)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: {"observable": info.SparsePauliOp("ZZ")}, "has 2 qubits"),
        (lambda: {"observable": info.Pauli("iZZZ")}, "real"),
        (lambda: {"observable": info.SparsePauliOp(["ZZZ", "XII"], [1, math.nan])}, "finite"),
        (lambda: {"observable": info.SparsePauliOp("ZZZ") * qiskit.circuit.Parameter("w")}, "w"),
        (lambda: {"observable": "ZZZ"}, "SparsePauliOp"),
        (lambda: {"observable": info.Pauli("ZZZ"), "flag": 0}, "Leave them out"),
    ],
)
def test_bad_observables(make, cause):
    with pytest.raises(nae.InputError, match=cause):
        nae.from_qiskit(scrambled(3), **make())
