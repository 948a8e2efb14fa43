"""Values on some of the qubits, and weighted sums of bits, against sums over all outcomes."""

import itertools
import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.problems.variables import adder
from tests import quantities
from tests.problems import states

a, b, c, d = cirq.LineQubit.range(4)
WIDE = quantities.ansatz(np.random.default_rng(1), [a, b, c, d])


def outcomes(circuit, weights):
    """Returns each basis state's chance and its weighted sum."""
    qubits = sorted(circuit.all_qubits())
    bits = np.array(list(itertools.product([0, 1], repeat=len(qubits))))
    chances = np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    return chances, bits @ [weights.get(qubit, 0) for qubit in qubits]


@pytest.mark.parametrize("seed", range(6))
def test_the_adder_writes_every_sum(seed):
    rng = np.random.default_rng(seed)
    bits, output = cirq.LineQubit.range(4), cirq.LineQubit.range(4, 5 + seed)
    weights, constant = rng.integers(-20, 21, 4).tolist(), int(rng.integers(-40, 40))
    gates = adder.add(dict(zip(bits, weights, strict=True)), constant, output)
    assert sum(len(gate.qubits) == 2 for gate in gates) <= adder.cx_count(4, len(output))
    for given in itertools.product([0, 1], repeat=4):
        circuit = cirq.Circuit(cirq.X.on_each(itertools.compress(bits, given)), gates)
        state = circuit.final_state_vector(qubit_order=[*output[::-1], *bits], dtype=np.complex128)
        total = (constant + np.dot(weights, given)) % 2 ** len(output)
        assert np.linalg.norm(state.reshape(-1, 16)[total]) == pytest.approx(1)


@pytest.mark.parametrize(
    "weights",
    [[3, 0, -5, 2], [0, 0], [1] * 7, [0.5, -1.5, 1, 2, 0, 0.5, -3, 1, 1], [-2e6] * 6 + [6e6, 8e6]],
)
def test_the_mean_and_every_threshold_and_excess_are_exact(weights):
    qubits = cirq.LineQubit.range(len(weights))
    circuit = quantities.ansatz(np.random.default_rng(2), qubits)
    weights = dict(zip(qubits, weights, strict=True))
    chances, sums = outcomes(circuit, weights)
    assert states.value(nae.expectation(circuit, weights)) == pytest.approx(chances @ sums)
    tail = nae.tail_mean(circuit, weights, 0.8)
    assert tail.rule.values == tuple(np.unique(sums))
    for x in tail.rule.values:
        above, mean = (tail.part(f"{role} {x!r}") for role in ("above", "tail mean from"))
        assert states.value(above) == pytest.approx(chances[sums > x].sum(), abs=1e-12)
        assert states.value(mean) == pytest.approx(x + chances @ np.maximum(sums - x, 0) / 0.2)
    truths = nae.true_value(nae.quantile(circuit, weights, 0.8)), nae.true_value(tail)
    assert truths == pytest.approx(quantities.risk_of(chances, sums, 0.8))


def test_the_mean_of_a_sum_too_wide_for_a_table(monkeypatch):
    monkeypatch.setattr("cirq_noisy_ae.problems.variables.weighted_sum._TABLED_WIDTH", 2)
    qubits = cirq.LineQubit.range(8)
    circuit = quantities.ansatz(np.random.default_rng(3), qubits)
    weights = dict(zip(qubits, [1, -2, 1, 3, 1, 2, -1, 1], strict=True))
    chances, sums = outcomes(circuit, weights)
    assert states.value(nae.expectation(circuit, weights)) == pytest.approx(chances @ sums)
    for x in (0.0, 4.0, 8.0, 9.0):
        mean = nae.tail_mean(circuit, weights, 0.8).part(f"tail mean from {x!r}")
        assert states.value(mean) == pytest.approx(x + chances @ np.maximum(sums - x, 0) / 0.2)


@pytest.mark.parametrize("count", [3, 8])
def test_a_payoff_is_called_only_on_sums_that_occur(count):
    qubits = cirq.LineQubit.range(count)
    circuit = quantities.ansatz(np.random.default_rng(4), qubits)
    weights = dict(zip(qubits, [-3, 2, 2, 2, 2, 2, 2, 2], strict=False))
    chances, sums = outcomes(circuit, weights)
    payoffs = {total: math.cos(total) for total in sums}
    mean = nae.expectation(circuit, weights, payoff=payoffs.__getitem__)
    assert states.value(mean) == pytest.approx(chances @ np.cos(sums))
    for payoff, cause in [(math.log, "payoff fails at the value -3"), (str, "finite"), (3, "func")]:
        with pytest.raises(nae.InputError, match=cause):
            nae.expectation(circuit, weights, payoff=payoff)


def test_gates_grow_with_the_bits_times_the_width():
    qubits = cirq.LineQubit.range(60)
    weights = {qubit: 1000 + 37 * k for k, qubit in enumerate(qubits)}
    circuit, width = cirq.Circuit(cirq.H.on_each(qubits)), sum(weights.values()).bit_length()
    tail = nae.quantile(circuit, weights, 0.9)
    for problem in (nae.expectation(circuit, weights), tail.part("above 2037.0")):
        entangling = sum(len(op.qubits) > 1 for op in problem.circuit.all_operations())
        assert entangling < 1.3 * 60 * (width + 1)


@pytest.mark.parametrize(
    "qubits", [cirq.GridQubit.rect(2, 4), [*cirq.NamedQubit.range(7, prefix="sum_"), a]]
)
def test_the_sum_takes_new_qubits_of_any_kind(qubits):
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    above = nae.quantile(circuit, dict.fromkeys(qubits, 1), 0.9).part("above 6.0")
    assert states.value(above) == pytest.approx(9 / 256)


def test_decimal_weights_give_the_values_as_they_are_written():
    tail = nae.quantile(WIDE, {a: 0.1, b: 0.2, c: 0.1 + 0.2}, 0.5)
    assert tail.rule.values == (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
    assert nae.quantile(WIDE, {a: math.pi, b: -math.pi / 3}, 0.5).rule.values == pytest.approx(
        np.array([-1, 0, 2, 3]) * math.pi / 3
    )


def test_values_on_some_qubits_are_read_in_the_order_given():
    values = np.array([7, -1, 2, 40])
    chances, places = outcomes(WIDE, {d: 2, b: 1})
    mean = nae.expectation(WIDE, values, qubits=[d, b])
    assert states.value(mean) == pytest.approx(chances @ values[places])
    tail = nae.tail_mean(WIDE, values, 0.4, qubits=(d, b))
    assert nae.true_value(tail) == pytest.approx(
        quantities.risk_of(chances, values[places], 0.4)[1]
    )
    assert states.value(tail.part("above 2.0")) == pytest.approx(chances[values[places] > 2].sum())
    assert tail != nae.tail_mean(WIDE, values, 0.4, qubits=(b, d))
    assert nae.expectation(WIDE, range(16), qubits=[a, b, c, d]) == nae.expectation(WIDE, range(16))


def test_the_loading_may_be_wider_than_any_table():
    line = cirq.LineQubit.range(50)
    circuit = cirq.Circuit(cirq.H(line[0]), map(cirq.CX, line, line[1:]))
    assert len(nae.expectation(circuit, [0, 1, 2, 3], qubits=line[-2:]).qubits) == 51


@pytest.mark.parametrize("make", [nae.expectation, lambda *both: nae.tail_mean(*both, 0.7)])
def test_symbols_and_pickles(make):
    qubits = cirq.LineQubit.range(9)
    circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on_each(qubits))
    weights = {qubit: 1 + k % 3 for k, qubit in enumerate(qubits[1:])}
    resolved = cirq.resolve_parameters(pickle.loads(pickle.dumps(make(circuit, weights))), {"t": 1})
    plain = cirq.resolve_parameters(circuit, {"t": 1})
    assert resolved == make(plain, weights) != make(plain, weights | {b: 2})


def test_a_search_finds_a_binomial_quantile():
    qubits = cirq.LineQubit.range(7)
    risk = nae.quantile(cirq.Circuit(cirq.H.on_each(qubits)), dict.fromkeys(qubits, 10), 0.9)
    result = nae.estimate(risk, quantities.noisy(1), nae.Adaptive(queries=1e5), seed=1)
    # Of 128 outcomes, 99 have at most four ones, and 120 at most five.
    assert result.value_interval == (50, 50)


def test_the_suggested_rounding_is_taken():
    weights = {a: 1000, b: 1000 * math.sqrt(2), c: -math.e}
    with pytest.raises(nae.InputError, match=r"10 \* round\(w / 10\)"):
        nae.expectation(WIDE, weights)
    rounded = {q: 10 * round(w / 10) for q, w in weights.items()}
    assert nae.expectation(WIDE, rounded).scale == 2410


@pytest.mark.parametrize(
    "loading, values, qubits, cause",
    [
        (WIDE, {a: 1, b: math.pi}, None, "Round them"),
        (WIDE, {a: 1, b: 1e7}, None, "Round them"),
        (WIDE, {a: 1e-300, b: 1e300}, None, "Round them"),
        (WIDE, {a: 1e308, b: 1e308}, None, "finite"),
        (WIDE, {a: math.nan}, None, "weight of q"),
        (WIDE, {a: "3"}, None, "weight of q"),
        (WIDE, {}, None, "empty"),
        (WIDE, {0: 1}, None, "Cirq qubit"),
        (WIDE, {d + 1: 1}, None, "not in the circuit"),
        (WIDE, {a: 1}, [a], "Leave qubits out"),
        (WIDE, [1, 2], None, "name them in qubits"),
        (WIDE, [1, 2], [a, b], "needs 4 numbers"),
        (WIDE, range(4), [a, a], "twice"),
        (WIDE, range(4), {a, b}, "most significant first"),
        (WIDE, [1], [], "most significant first"),
        (WIDE, range(4), [0, 1], "Cirq qubit"),
        ([0.5, 0.5], [1, 2], [a], "Cirq circuit"),
        ([0.5, 0.5], {a: 1}, None, "Cirq circuit"),
    ],
)
def test_bad_values_and_qubits(loading, values, qubits, cause):
    with pytest.raises(nae.InputError, match=cause):
        nae.quantile(loading, values, 0.9, qubits=qubits)


def test_a_payoff_never_sees_a_value_that_cannot_occur():
    problem = nae.expectation([0.25, 0, 0.75], [1, 2, 3], payoff=lambda x: 1 / (x - 2))
    assert (nae.true_value(problem), problem.scale) == pytest.approx((0.5, 2))
