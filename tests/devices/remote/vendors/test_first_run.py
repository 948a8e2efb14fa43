"""The script for a first run on IBM's hardware, here on a stored processor."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

import cirq_noisy_ae as nae

pytest.importorskip("qiskit_ibm_runtime")
SCRIPT = runpy.run_path(str(Path(__file__).parents[4] / "hardware" / "first_run.py"))


def test_it_asks_first_and_then_keeps_to_its_time(tmp_path, monkeypatch, capsys):
    arguments = [
        "fake_manila",
        "--out",
        str(out := tmp_path / "out"),
        "--seconds",
        "10",
        "--seed",
        "1",
    ]
    monkeypatch.setattr("builtins.input", lambda _: "")
    assert SCRIPT["main"](arguments) == 1 and not out.exists()
    assert "half-width" in capsys.readouterr().out
    monkeypatch.setattr("builtins.input", lambda _: "y")
    assert SCRIPT["main"](arguments) == 0
    table = pd.read_csv(out / "table.csv")
    assert table["seconds"].between(2.3, 2.5).all() and (table["error"].abs() < 0.05).all()
    assert len(list(out.glob("*.jsonl"))) == 4 and (out / "comparison.png").exists()
    assert SCRIPT["main"]([*arguments, "--seconds", "8"]) == 2


def test_its_baseline_corrects_the_readout():
    problem, device = nae.sine_integral(1, 0.5), nae.Device(noise=nae.GateNoise(readout=0.1))
    method = SCRIPT["CorrectedSampling"](30_000)
    low, high = nae.estimate(problem, device, method, seed=1).value_interval
    assert low < nae.true_value(problem) < high < low + 0.01
