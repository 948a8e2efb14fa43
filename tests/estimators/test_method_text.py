"""A method's text: whole, and the same as in stored journals and sweep folders."""

import collections
import dataclasses
import fractions
import logging
import pathlib
import random
import types

import attrs
import cirq
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators import method_text
from cirq_noisy_ae.estimators.method_text import describe


@dataclasses.dataclass
class Holds:
    held: object

    def collect(self, run):
        run.send([nae.Job(nae.Setting(0), int(self.held[35]))])


class Terse:
    def __init__(self, shots):
        self.shots = shots

    def __repr__(self):
        return "<schedule>"


def rows(middle, size=70):
    return [10] * (size // 2) + [middle] + [10] * (size // 2 - 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: pd.Series(rows(x)),
        lambda x: pd.Series(0, index=rows(x)),
        lambda x: pd.Series([0.5 + x * 1e-12]),
        lambda x: pd.DataFrame({"shots": rows(x), "name": "a"}),
        lambda x: pd.Index(rows(x, 500)),
        lambda x: Holds(np.array(rows(x, 5000))),
        lambda x: types.SimpleNamespace(table=pd.Series(rows(x))),
        lambda x: collections.deque([np.array([x * 1e-12 + 1])]),
        lambda x: scipy.sparse.csr_array([rows(x)]),
        lambda x: (lambda table: lambda: table)(pd.Series(rows(x))),
        Terse,
        random.Random,
        np.random.RandomState,
    ],
)
def test_a_change_that_repr_does_not_show_changes_the_text(make):
    assert describe(Holds(make(1))) == describe(Holds(make(1))) != describe(Holds(make(2)))


@pytest.mark.parametrize(
    "held",
    [
        pd.Series([0.5, 0.25], index=["a", "b"]),
        Holds((1, "two", 3e-9)),
        cirq.Circuit(cirq.X(cirq.LineQubit(0))),
        fractions.Fraction(1, 3),
        pathlib.Path("shots.csv"),
        logging.getLogger("mine"),
        nae.Setting(3),
        range(5),
        int,
    ],
)
def test_an_object_whose_repr_is_whole_is_known_by_it(held):
    assert describe(Holds(held)) == f"Holds(held={held!r})"


def test_a_sweep_runs_again_when_one_middle_entry_changes(tmp_path):
    study = {"problem": "sine", "n": 1, "repeats": 1, "seed": 1}
    for shots in (20, 30):
        found = nae.sweep(study | {"method": Holds(pd.Series(rows(shots)))}, tmp_path, workers=1)
        assert list(found["queries_spent"]) == [shots]


STORED = {
    "Adaptive(queries=None, epsilon=None, max_depth=None, "
    "readouts=('flag', 'echo', 'variational'), max_rounds=None, basis=None)": nae.Adaptive(),
    "MLAE(shots=9, depths=(0, 1), noise_model=True)": nae.MLAE(9, (0, 1)),
    "TwoStep(shots=400, depths=(0, 1), basis=None, ansatz=Ansatz(layers=None, rz=True), "
    "optimizer='tomography', phase_depth=None, pool=True, fall_back=True)": nae.TwoStep(
        400, (0, 1)
    ),
    "Iterative(epsilon=0.01, shots=100)": nae.Iterative(epsilon=0.01),
}


@pytest.mark.parametrize("text", STORED)
def test_our_methods_keep_their_stored_texts_alone_and_inside_another(text):
    assert describe(STORED[text]) == text
    assert describe(Holds(Holds(STORED[text]))) == f"Holds(held=Holds(held={text}))"


def test_a_later_field_is_named_only_when_it_is_set(monkeypatch):
    @attrs.frozen
    class Mine(nae.MLAE):
        extra: int = 0

    monkeypatch.setitem(method_text._ALWAYS_NAMED, "MLAE", "shots depths")
    assert describe(Mine(9, (0,))) == "Mine(shots=9, depths=(0,), extra=0)"
    for noise_model, named in [(True, ""), (False, ", noise_model=False")]:
        method, text = (
            nae.MLAE(9, (0,), noise_model=noise_model),
            f"MLAE(shots=9, depths=(0,){named})",
        )
        assert describe(method) == text
        assert describe(Holds(Holds(method))) == f"Holds(held=Holds(held={text}))"


def test_a_function_may_name_a_variable_that_is_assigned_only_later():
    def optimizer(cost, start, look=False):
        return result if look else start

    def channel(qubits, look=False):
        return result if look else cirq.bit_flip(0.01).on(qubits[-1])

    device, method = nae.Device(noise=nae.PerIteration(channel)), nae.TwoStep(optimizer=optimizer)
    assert "PerIteration" in repr(device)
    result = nae.estimate(nae.sine_integral(1, 0.5), device, method, seed=1)
    assert result.queries == 2_620_000
