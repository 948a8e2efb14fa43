"""Studies of a channel, and of the variational method's own choices."""

import csv
import errno
import json
import os

import cirq
import pandas as pd
import pytest
import sympy

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli.main import main
from cirq_noisy_ae.options import building, definitions
from cirq_noisy_ae.studies.study import read_study
from cirq_noisy_ae.studies.sweep import run_study

PROBLEM = nae.sine_integral(2, 0.5)
BASE = {"problem": "sine", "n": 2, "b_max": 0.5, "seed": 1}
SCHEDULE = {"shots": 400, "depths": [0, 1, 2]}
OWN_ANSATZ = cirq.Circuit(cirq.ry(sympy.Symbol(f"t{q.x}")).on(q) for q in PROBLEM.qubits[:-1])


def stay(cost, start):
    cost(start)
    return start


def again(row, device, method):
    return nae.estimate(PROBLEM, device.reseeded(row.run_seed), method, seed=row.run_seed).theta


@pytest.mark.parametrize("name", definitions.CHANNELS)
def test_a_channel_is_cirqs_of_that_name(name):
    options = definitions.resolve(BASE | {"channel": name.upper(), "channel_rate": "1/50"})
    noise = building.build_device(options).driver.backend.noise
    assert noise == nae.PerIteration(getattr(cirq, name)(0.02)) and "survival" not in options


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel": "measure", "channel_rate": 0.1}, "one of amplitude_damp"),
        ({"channel": "bit_flip(0.1)", "channel_rate": 0.1}, "one of amplitude_damp"),
        ({"channel": "bit_flip"}, "needs a channel_rate"),
        ({"channel_rate": 0.1}, "needs a channel"),
        ({"channel": "bit_flip", "channel_rate": 1.5}, "from 0 to 1"),
        ({"channel": "bit_flip", "channel_rate": 0.1, "survival": 0.9}, "asks for another"),
        ({"channel": "bit_flip", "channel_rate": 0.1, "two_qubit_error": 0.1}, "gate noise"),
        ({"channel": "bit_flip", "channel_rate": 0.1, "device": "weber"}, "noise of its own"),
    ],
)
def test_a_channel_that_cannot_be_meant_is_refused(options, words):
    with pytest.raises(nae.InputError, match=words):
        definitions.resolve(BASE | options)


def test_channels_and_rates_are_axes_of_the_table_and_the_figures(tmp_path):
    noise = {"channel": ["amplitude_damp", "phase_flip"], "channel_rate": [0.01, 0.04]}
    rows = nae.sweep(BASE | SCHEDULE | noise | {"method": "mlae"}, workers=1)
    assert len(rows) == 4 and "survival" not in rows
    for row in rows.itertuples():
        device = nae.Device(noise=nae.PerIteration(getattr(cirq, row.channel)(row.channel_rate)))
        assert row.theta == again(row, device, nae.MLAE(**SCHEDULE))
    figures = nae.study_figures(rows)
    assert list(figures) == ["error", "coverage"] and not os.listdir(tmp_path)
    panels = [(axes.get_title(), axes.get_xlabel()) for axes in figures["error"].axes]
    assert panels == [(f"channel = {name}", "channel_rate") for name in noise["channel"]]
    labels = [text.get_text() for text in figures["error"].legends[0].get_texts()]
    assert not any("QCRB" in label or label == "query limit" for label in labels)
    nae.plot_study(rows, tmp_path, formats=["png"])
    assert "fitted survival" in (tmp_path / "summary.md").read_text(encoding="utf-8")


STRENGTH = 1


def flag_flip(rate):
    return cirq.bit_flip(STRENGTH * rate).on(PROBLEM.flag)


def test_a_function_of_the_rate_is_a_channel_known_by_its_content(tmp_path, monkeypatch):
    noise = {"channel": [flag_flip, "phase_damp"], "channel_rate": [0.01, 0.04]}
    study = BASE | SCHEDULE | noise | {"method": "mlae"}
    rows = nae.sweep(study, tmp_path, workers=1)
    assert list(rows.channel) == ["flag_flip"] * 2 + ["phase_damp"] * 2
    for row in rows[:2].itertuples():
        device = nae.Device(noise=nae.PerIteration(flag_flip(row.channel_rate)))
        assert row.theta == again(row, device, nae.MLAE(**SCHEDULE))
    assert run_study(study, tmp_path, workers=1).ran == 0
    monkeypatch.setitem(globals(), "STRENGTH", 2)
    assert run_study(study, tmp_path, workers=1).ran == 2


def test_a_named_function_reaches_another_process():
    channel = {"mine": lambda rate: lambda qubits: cirq.phase_flip(rate).on(qubits[0])}
    study = BASE | SCHEDULE | {"method": "mlae", "channel": channel, "channel_rate": [0.01, 0.04]}
    rows = nae.sweep(study, workers=2)
    assert set(rows.channel) == {"mine"}
    pd.testing.assert_frame_equal(rows, nae.sweep(study, workers=1))


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (cirq.bit_flip(0.1), "a function that is given channel_rate"),
        (lambda: None, "<lambda> failed at the rate 0.1 with TypeError"),
        (lambda rate: rate, "PerIteration takes"),
        ([lambda p: cirq.bit_flip(p), lambda p: cirq.phase_flip(p)], "Two channels are called"),
    ],
)
def test_a_function_that_is_no_channel_of_its_own_is_refused(channel, words):
    with pytest.raises(nae.InputError, match=words):
        nae.sweep(BASE | SCHEDULE | {"channel": channel, "channel_rate": 0.1}, workers=1)


@pytest.mark.parametrize(
    "method",
    [SCHEDULE, {"method": nae.TwoStep(**SCHEDULE)}, {"method": {"a": nae.TwoStep(**SCHEDULE)}}],
)
def test_the_methods_own_choices_are_axes(method, tmp_path):
    device = {"mine": nae.Device(noise=nae.Depolarizing(0.9))}
    ansatzes = {"deep": nae.Ansatz(2), "own": OWN_ANSATZ}
    optimizers = {"gradient": "gradient", "stay": stay}
    axes = {"first_step": [0.1, 100], "ansatz": ansatzes, "optimizer": optimizers}
    study = BASE | method | axes | {"device": device}
    rows = nae.sweep(study, tmp_path, workers=1)
    assert len(rows.drop_duplicates(list(axes))) == 8
    for row in rows.itertuples():
        on = nae.Device(noise=nae.Depolarizing(0.9), first_step=row.first_step)
        own = {"ansatz": ansatzes[row.ansatz], "optimizer": optimizers[row.optimizer]}
        assert row.theta == again(row, on, nae.TwoStep(**SCHEDULE, **own))
    log = (tmp_path / "runs.jsonl").read_bytes()
    nae.sweep(study, tmp_path, workers=1)
    assert (tmp_path / "runs.jsonl").read_bytes() == log


def test_layers_and_optimizers_vary_beside_a_two_step_object():
    def stay_too(factor):
        return lambda cost, start: factor * start

    axes = {"layers": [1, 2], "ry_only": True, "optimizer": ["tomography", *map(stay_too, (1, 2))]}
    rows = nae.sweep(BASE | axes | {"method": nae.TwoStep(**SCHEDULE)}, workers=1)
    assert rows.error.isna().all() and len(rows.drop_duplicates(["layers", "optimizer"])) == 6


@pytest.mark.filterwarnings("ignore:.*too shallow")
def test_a_pretrained_basis_has_the_studys_ansatz(tmp_path):
    nae.sweep(BASE | SCHEDULE | {"basis": "pretrained", "ansatz": OWN_ANSATZ}, tmp_path, workers=1)
    (path,) = (tmp_path / "bases").iterdir()
    assert len(list(nae.Basis.load(path).c0.all_operations())) == 2


@pytest.mark.parametrize(
    ("axes", "size"),
    [
        ({"parameters": cirq.Linspace("t", 0, 1, 10**9)}, 10**9),
        ({"parameters": cirq.Product(*(cirq.Linspace(s, 0, 1, 1000) for s in "tuv"))}, 10**9),
        ({"parameters": {"t": range(10**9)}, "survival": [0.9, 1]}, 2 * 10**9),
        ({"parameters": [dict.fromkeys("abcdefgh", [*range(1000)]), {"a": 1}]}, 10**24 + 1),
        ({"parameters": {"t": range(10**6)}, "seed": range(10**30)}, 10**36),
    ],
)
def test_a_huge_study_is_counted_and_not_expanded(axes, size):
    with pytest.raises(nae.InputError, match=f"has {size:,} combinations"):
        read_study({"problem": PROBLEM} | axes)


def test_a_carriage_return_in_a_name_stays_in_its_row(tmp_path):
    rows = nae.sweep({"problem": {"one\rtwo": PROBLEM}, "queries": 300}, tmp_path, workers=1)
    nae.plot_study(tmp_path, formats=["png"])
    with open(tmp_path / "summary.csv", newline="", encoding="utf-8") as file:
        assert [row["problem"] for row in csv.DictReader(file)] == ["one\rtwo"] == [*rows.problem]


@pytest.mark.parametrize("good_writes", range(4))
def test_a_failed_write_names_its_file_and_the_sweep_goes_on_later(
    good_writes, tmp_path, monkeypatch
):
    study, fsync, writes = BASE | {"queries": 300}, os.fsync, iter(range(good_writes))

    def filling(descriptor):
        if not os.path.isdir(descriptor) and next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space") as caught:
        patch.setattr(os, "fsync", filling)
        nae.sweep(study, tmp_path, workers=1)
    assert str(tmp_path) in str(caught.value)
    pd.testing.assert_frame_equal(
        nae.sweep(study, tmp_path, workers=1), nae.sweep(study, workers=1)
    )


@pytest.mark.parametrize("method", [{"epsilon": 0.03}, {"method": nae.Adaptive(epsilon=0.03)}])
def test_relative_is_an_axis(method):
    rows = nae.sweep(BASE | method | {"survival": 0.95, "relative": [False, True]}, workers=1)
    absolute, relative = (rows.value_high - rows.value_low) / 2
    assert relative <= 0.03 * rows.value[1] < absolute <= 0.03


def test_relative_reaches_an_estimate_from_the_command_line(capsys):
    def run(line, status=0):
        with pytest.raises(SystemExit) as exit:
            main(f"{line} sine --n 2 --b-max 0.5 --survival 0.95 --json".split())
        assert (exit.value.code or 0) == status
        return capsys.readouterr()

    result = nae.Result.from_dict(
        json.loads(run("estimate --epsilon 0.03 --relative --seed 1").out)
    )
    low, high = result.value_interval
    assert (high - low) / 2 <= 0.03 * result.value
    planned = json.loads(run("plan --epsilon 0.03 --relative --probability 0.08").out)
    absolute = json.loads(run("plan --epsilon 0.0024 --probability 0.08").out)
    assert planned["queries"] == pytest.approx(absolute["queries"], rel=0.05)
    assert "no epsilon is given" in run("estimate --relative", status=2).err
