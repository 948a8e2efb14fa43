"""The baseline of a sum: plain sampling with no noise, whose shots serve commuting strings."""

import math

import cirq
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.results.combined import term_names
from tests import quantities


@pytest.mark.parametrize(
    "qubits", [cirq.GridQubit.rect(1, 3), [cirq.NamedQubit(n) for n in ("a)", "b*X(", "c\n")]]
)
def test_strings_share_shots_if_they_commute_qubit_by_qubit_on_one_state(qubits):
    texts = {"ZII": 6, "XXI": 5, "IZZ": 4, "YYI": 3, "IXX": 2, "ZZZ": 1}
    pauli = sum(w * cirq.DensePauliString(text).on(*qubits) for text, w in texts.items())
    first, second = (
        nae.observable(cirq.Circuit(g.on_each(qubits)), pauli) for g in (cirq.H, cirq.I)
    )

    def grouped(total):
        weights = total.rule.weights
        return sorted([weights[n] for n in group] for group in term_names.commuting_groups(weights))

    assert grouped(first) == [[3], [5, 2], [6, 4, 1]]
    with_problems = first - second + nae.sine_integral(1) + nae.sine_integral(2)
    assert grouped(with_problems) == sorted([[0.5], [3], [5, 2], [6, 4, 1]] * 2)


def test_a_result_gives_the_error_of_shared_shots():
    a, b, _ = quantities.QUBITS
    circuit = cirq.Circuit(cirq.ry(1.0).on(a), cirq.ry(2.0).on(b))
    groups = [cirq.Z(a) + 2 * cirq.Z(b), 0.5 * cirq.X(a) + 0 * cirq.X(b)]
    variances = (
        quantities.mean_of(circuit, g * g) - quantities.mean_of(circuit, g) ** 2 for g in groups
    )
    result = nae.estimate(
        nae.observable(circuit, sum(groups)), method=nae.Adaptive(queries=1e4), seed=1
    )
    expected = sum(map(math.sqrt, variances)) / math.sqrt(result.queries)
    assert result.sampling_error == pytest.approx(expected, rel=0.02)
    assert "with no noise, and shared" in dict(result.rows())["plain sampling"]
