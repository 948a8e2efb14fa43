import json

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.readers.cirq_json import circuit_from_json
from tests.problems.states import assert_same_up_to_phase

a, b, c = cirq.LineQubit.range(3)
t = sympy.Symbol("t")
SUB = cirq.FrozenCircuit(cirq.ry(t).on(a), cirq.CX(a, b))
VARIED = cirq.Circuit(
    cirq.H(a).with_tags("note", cirq.VirtualTag(), cirq_google.PhysicalZTag()),
    cirq.ry(sympy.pi / 3).on(b).controlled_by(a, control_values=[0]),
    cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=1), name="U").on(c),
    cirq.CircuitOperation(SUB, repetitions=2, param_resolver={t: 0.3}),
    cirq.CircuitOperation(SUB, qubit_map={a: c}, param_resolver={"t": 2 * t**2 - 1}),
    cirq.qft(a, b, inverse=True),
    cirq.X(a) * cirq.Z(b),
    cirq_google.SYC(a, b),
)


def test_a_circuit_reads_back():
    ours = circuit_from_json(cirq.to_json(VARIED))
    assert cirq.parameter_names(ours) == {"t"}
    unitaries = [cirq.resolve_parameters(each, {t: 0.4}).unitary() for each in (ours, VARIED)]
    assert_same_up_to_phase(*unitaries)


def test_angles_and_symbols_are_exact():
    circuit = cirq.Circuit(cirq.ry(0.1 + 0.2).on(a), cirq.rz(-t).on(b), cirq.rx(t / 2).on(c))
    assert circuit_from_json(cirq.to_json(circuit)) == circuit


def with_gate(gate):
    op = {
        "cirq_type": "GateOperation",
        "gate": gate,
        "qubits": [{"cirq_type": "LineQubit", "x": 0}],
    }
    moment = {"cirq_type": "Moment", "operations": [op]}
    return json.dumps({"cirq_type": "Circuit", "moments": [moment]})


@pytest.mark.parametrize(
    "place",
    [
        lambda code: {"cirq_type": "Ry", "rads": code},
        lambda code: {"cirq_type": "Ry", "rads": {"cirq_type": "sympy.Add", "args": [code, 1]}},
        lambda code: {
            "cirq_type": "Ry",
            "rads": {"cirq_type": "sympy.Rational", "p": code, "q": 1},
        },
        lambda code: {"cirq_type": "BooleanHamiltonianGate", "boolean_strs": [code]},
    ],
)
def test_text_is_never_evaluated(place, tmp_path):
    witness = tmp_path / "made"
    with pytest.raises(InputError):
        circuit_from_json(with_gate(place(f"open({str(witness)!r}, 'w')")))
    assert not witness.exists()


def doubled(times):
    circuit = cirq.FrozenCircuit(cirq.X(a))
    for _ in range(times):
        circuit = cirq.FrozenCircuit([cirq.CircuitOperation(circuit)] * 2)
    return cirq.to_json(circuit, indent=None)


@pytest.mark.parametrize(
    "text, cause",
    [
        ('{\n"a": }', "line 2"),
        ('{"theta": 1}', "not a circuit"),
        ("[" * 100_000, "nests deeper"),
        (cirq.to_json(cirq.Circuit(cirq.depolarize(0.1).on(a))), "cannot be inverted"),
        (cirq.to_json(cirq.Circuit(cirq.X(a).with_classical_controls("m"))), "classical control"),
        (cirq.to_json(cirq.Circuit(cirq.CircuitOperation(SUB, repetitions=10**15))), "limit"),
        (doubled(30), "limit of 1,000,000 gates"),
        (with_gate({"cirq_type": "QuantumFourierTransformGate", "num_qubits": 10**9}), "limit"),
        (with_gate({"cirq_type": "Ry"}), "Ry is malformed"),
        (with_gate({"cirq_type": "sympy.Pow", "args": [9, 9**9]}), "malformed"),
        (with_gate({"cirq_type": "MyGate"}), "'MyGate' is not among"),
    ],
    ids=lambda item: item[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        circuit_from_json(text)


@pytest.mark.parametrize(
    "gate",
    [
        {"cirq_type": "HPowGate", "exponent": {"cirq_type": "LineQubit", "x": 0}},
        {"cirq_type": "DiagonalGate", "diag_angles_radians": [0.1, 10**400]},
        {"cirq_type": "DiagonalGate", "diag_angles_radians": [0.1, [0.2]]},
        {"cirq_type": "QubitPermutationGate", "permutation": [0.0]},
    ],
)
def test_fields_that_cirq_would_trip_over_later(gate):
    with pytest.raises(InputError, match="malformed"):
        circuit_from_json(with_gate(gate))


def test_a_state_preparation_reads_back():
    circuit = cirq.Circuit(cirq.StatePreparationChannel(np.array([0.5, 0.5j, -0.5, 0.5])).on(b, a))
    assert circuit_from_json(cirq.to_json(circuit)) == circuit
