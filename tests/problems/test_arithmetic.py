"""Problems and sums that are added, subtracted and scaled."""

import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from tests import quantities

p, q = cirq.LineQubit.range(2)
A = nae.expectation([0.2, 0.8], [10, 20])
B = nae.expectation([0.5, 0.25, 0.25], [-4, 0, 8])
STATE = cirq.Circuit(cirq.ry(0.9).on(p), cirq.CX(p, q))
PAULI = cirq.Z(p) - 0.3 * cirq.X(p) * cirq.X(q) + 2
ENERGY = nae.observable(STATE, PAULI)
RISK = nae.quantile([0.5, 0.5], [1, 2], 0.9)


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b, e: 3 * a - b + 1,
        lambda a, b, e: 1 - (a + b) / 4,
        lambda a, b, e: -e * np.float64(2) + (+a - (b - e / np.int64(2))),
        lambda a, b, e: sum([a, b, e, a]),
        lambda a, b, e: np.dot([0.5, -2, 0], [a, b, e]),
        lambda a, b, e: np.float64(2) - a * -3,
        lambda a, b, e: e - e + 0 * a,
    ],
)
def test_the_value_follows_the_formula(formula):
    total = formula(A, B, ENERGY)
    expected = formula(18, 0, math.cos(0.9) - 0.3 * math.sin(0.9) + 2)
    assert nae.true_value(total) == pytest.approx(expected, abs=1e-9)
    assert pickle.loads(pickle.dumps(total)) == total


def test_one_circuit_stays_one_problem():
    assert A.fingerprint != (2 * A).fingerprint
    assert nae.Problem(A.circuit, A.flag, offset=19, scale=20) == 2 * A - 1
    assert (A + B) + A - B == 2 * A and (A - A).scale == 0
    assert nae.observable(STATE, 2 * PAULI - 1) == 2 * ENERGY - 1


def test_parts_are_named_in_the_order_written():
    total = A - (ENERGY + B)
    assert list(total.terms) == ["term 1", "term 2: X(q(0))*X(q(1))", "term 2: Z(q(0))", "term 3"]
    assert total.part("term 3") == -B


def test_one_string_on_two_states_makes_two_parts():
    other = cirq.Circuit(cirq.ry(0.2).on(p), cirq.CX(p, q))
    gap = ENERGY - nae.observable(other, PAULI)
    expected = quantities.mean_of(STATE, PAULI) - quantities.mean_of(other, PAULI)
    assert len(gap.terms) == 4 and nae.true_value(gap) == pytest.approx(expected)


def test_a_finite_difference_with_a_symbol():
    t = sympy.Symbol("t")
    up, down = (nae.Problem(cirq.Circuit(cirq.ry(t + h).on(p)), flag=p) for h in (0.1, -0.1))
    slope = cirq.resolve_parameters((up - down) / 0.2, {"t": 1})
    assert nae.true_value(slope) == pytest.approx(math.sin(1) * math.sin(0.1) / 0.2)


def test_a_difference_is_estimated_journalled_and_planned(tmp_path):
    total, path = 3 * A - B + 1, tmp_path / "run.jsonl"
    method = nae.Adaptive(epsilon=0.1)
    result = nae.estimate(
        total, quantities.noisy(1), method, confidence=0.9999, journal=path, seed=1
    )
    low, high = result.value_interval
    assert low < 55 < high <= low + 0.2
    assert result.parts["term 1"].value == pytest.approx(54, abs=0.1)
    assert nae.fit(path).value_interval == pytest.approx((low, high))
    assert nae.plan(total, quantities.noisy(), epsilon=0.1).parts.keys() == result.parts.keys()


def test_a_term_that_never_ran_spans_its_own_range():
    result = nae.estimate(100 * B + A, method=nae.Adaptive(queries=1), seed=1)
    (ran,) = result.parts.values()
    assert result.value == pytest.approx(ran.value + 15)
    assert result.value_interval == pytest.approx(np.add(ran.value_interval, (10, 20)))


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: A * B, "product"),
        (lambda: ENERGY * A, "product"),
        (lambda: A / B, "ratio"),
        (lambda: 1 / A, "Dividing"),
        (lambda: A / 0, "by 0"),
        (lambda: A * math.nan, "finite"),
        (lambda: A + 1j, "finite"),
        (lambda: 1e308 * A, "finite"),
        (lambda: A + RISK, "quantile"),
        (lambda: RISK - A, "quantile"),
        (lambda: 2 * RISK, "quantile"),
    ],
)
def test_what_is_not_linear_is_refused(make, cause):
    with pytest.raises(nae.InputError, match=cause):
        make()


def test_a_notebook_shows_each_kind_as_a_table_with_names_escaped():
    odd = cirq.NamedQubit("<b>")
    circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(odd))
    shown = {
        "the probability that the flag is 1": nae.Problem(circuit, flag=odd),
        "X(&lt;b&gt;): from -2 to 2": nae.observable(circuit, cirq.Z(odd) + 2 * cirq.X(odd)),
        "the tail mean at level 0.9": nae.tail_mean(circuit, [1, 5], 0.9),
    }
    for words, thing in shown.items():
        html = thing._repr_html_()
        assert html.startswith("<table>") and words in html and "symbols" in html
        assert "<b>" not in html


def test_symbolic_gates_that_agree_at_some_values_are_not_merged():
    qubit, t = cirq.LineQubit(0), sympy.Symbol("t")
    first, second = (
        nae.Problem(cirq.Circuit(cirq.ry(sympy.Max(t - k, 0)).on(qubit)), qubit) for k in (1, 2)
    )
    value = nae.true_value(cirq.resolve_parameters(first - second, {"t": 2.5}))
    assert value == pytest.approx(math.sin(0.75) ** 2 - math.sin(0.25) ** 2)
    assert isinstance(first + first, nae.Problem)
