"""The circuits and the true values of sums, quantiles and tail means."""

import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.variables.truth_tables import marking
from tests import quantities
from tests.problems import states

a, b = cirq.LineQubit.range(2)
BELL = cirq.Circuit(cirq.H(a), cirq.CX(a, b))


def test_a_sum_has_a_part_for_each_string_whatever_their_order():
    circuit, pauli = quantities.five_terms()
    total = nae.observable(circuit, pauli)
    assert nae.true_value(total) == pytest.approx(quantities.mean_of(circuit, pauli))
    xx = quantities.mean_of(circuit, quantities.STRINGS[1])
    assert states.value(total.part("X(q(0))*X(q(1))")) == pytest.approx(-0.6 * xx)
    assert total == nae.observable(circuit, sum(reversed(list(pauli))))
    assert total == pickle.loads(pickle.dumps(total)) != nae.observable(circuit, pauli + 1)


def test_rounding_in_a_small_coefficient_is_not_taken_for_a_complex_one():
    total = nae.observable(BELL, cirq.X(a) * cirq.X(b) + (1e-9 + 1e-17j) * cirq.Z(a))
    assert nae.true_value(total) == pytest.approx(1)
    in_hertz = nae.observable(BELL, 5e9 * cirq.X(a) * cirq.X(b) + 1e-6j * cirq.Z(a))
    assert nae.true_value(in_hertz) == pytest.approx(5e9)


def test_the_values_of_a_circuit_follow_its_sorted_qubits():
    top, low = cirq.NamedQubit("a"), cirq.NamedQubit("b")
    circuit = cirq.Circuit(cirq.ry(1.0).on(low), cirq.X(top), cirq.measure(low, top))
    mean = nae.expectation(loading=circuit, values=[50, 60, 1, 3])
    assert states.value(mean) == pytest.approx(1 + 2 * math.sin(0.5) ** 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("as_table", [False, True])
def test_every_threshold_and_excess_is_exact(seed, as_table):
    circuit, values = quantities.losses(seed)
    chances = np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    loading = chances if as_table else circuit
    tail = nae.tail_mean(loading, values, 0.8)
    for x in np.unique(values).tolist():
        above, mean = (tail.part(f"{role} {x!r}") for role in ("above", "tail mean from"))
        assert states.value(above) == pytest.approx(chances[values > x].sum(), abs=1e-12)
        assert states.value(mean) == pytest.approx(x + chances @ np.maximum(values - x, 0) / 0.2)
    truths = nae.true_value(nae.quantile(loading, values, 0.8)), nae.true_value(tail)
    assert truths == pytest.approx(quantities.risk_of(circuit, values, 0.8))


def test_at_a_tie_the_quantile_is_the_lower_value():
    assert nae.true_value(nae.quantile([0.1] * 10, range(10), 0.3)) == 2


@pytest.mark.parametrize("size", [1, 3, 6])
def test_any_truth_table_sets_the_flag(size):
    *register, flag = cirq.LineQubit.range(size + 1)
    rng, states = np.random.default_rng(size), np.arange(2**size)
    for table in [states > 21, states > 0, states % 2 == 0, states == 5, rng.random(2**size) < 0.5]:
        circuit = cirq.Circuit(
            cirq.H.on_each(register), cirq.I(flag), marking(table, register, flag)
        )
        chances = np.abs(circuit.final_state_vector(dtype=np.complex128)[1::2]) ** 2
        np.testing.assert_allclose(chances * 2**size, table, atol=1e-12)


def test_a_threshold_on_sorted_values_takes_few_gates():
    *register, flag = cirq.LineQubit.range(13)
    for cut in (1365, 2731, 3000, 4094):
        assert len(marking(np.arange(4096) > cut, register, flag)) <= 7
    assert marking(np.arange(4096) >= 2048, register, flag) == [cirq.CX(register[0], flag)]


@pytest.mark.parametrize(
    "make",
    [
        lambda circuit: nae.observable(circuit, cirq.Z(a) + cirq.X(a) * cirq.X(b)),
        lambda circuit: nae.expectation(circuit, [0, 1, 5, 2]),
        lambda circuit: nae.tail_mean(circuit, [0, 1, 5, 2], 0.6),
    ],
)
def test_symbols(make):
    circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(a), cirq.CX(a, b))
    resolved = cirq.resolve_parameters(make(circuit), {"t": 0.9})
    assert resolved == make(cirq.resolve_parameters(circuit, {"t": 0.9}))
    for use in (nae.estimate, nae.plan, nae.true_value):
        with pytest.raises(nae.InputError, match="unresolved symbols: t"):
            use(make(circuit))


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: nae.observable(BELL, cirq.Z(a) + 0.5j * cirq.X(b)), "real"),
        (lambda: nae.observable(BELL, cirq.Z(a) + cirq.X(b) + 1j), "real"),
        (lambda: nae.observable(BELL, 1e13 + 1j * cirq.Z(a) + cirq.X(b)), "real"),
        (lambda: nae.observable(BELL, 1e18 + 1e-3j * cirq.Z(a) + cirq.X(b)), "real"),
        (lambda: nae.observable(BELL, 1e13 * cirq.X(b) + 1j * cirq.Z(a)), "real"),
        (lambda: nae.observable(BELL, (1e13 + 1j) * cirq.X(b)), "real"),
        (lambda: nae.observable(BELL, cirq.Z(a) + math.nan * cirq.X(b)), "finite"),
        (lambda: nae.observable(BELL, 1e308 * (cirq.Z(a) + cirq.X(b))), "finite"),
        (lambda: nae.observable(BELL, cirq.Z(a) + cirq.X(b + 1)), "not in the circuit"),
        *[
            (lambda x=x: nae.quantile(BELL, range(4), x), "level")
            for x in (0, 1, 95, math.nan, "a")
        ],
        (lambda: nae.tail_mean(BELL, range(5), 0.9), "needs 4 numbers"),
        (lambda: nae.expectation(BELL, [1, 2]), "needs 4 numbers"),
        (lambda: nae.quantile(BELL, [1, 2, math.nan, 4], 0.9), "finite"),
        (lambda: nae.quantile([0.5, math.nan], [1, 2], 0.9), "finite"),
        (lambda: nae.quantile([0.5, 0.5], [1, 2, 3], 0.9), "same shape"),
        (lambda: nae.expectation(values=[1]), "exactly once"),
        (lambda: nae.quantile(BELL, range(4), 0.9).part("above 7.0"), "no part"),
        (lambda: nae.true_theta(nae.quantile(BELL, range(4), 0.9)), "true_value"),
        (lambda: nae.train_basis(nae.quantile(BELL, range(4), 0.9)), "several parts"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(nae.InputError, match=cause):
        make()
