"""`sweep`, `plot` and `reproduce`."""

import csv
import types
from pathlib import Path

import cirq_noisy_ae as nae

STUDY = """
problem = "sine"
n = 1
survival = 0.95
method = "mlae"
shots = [100, 400]
depths = [0, 1, 2, 4]
repeats = 2
seed = 1
"""
SWEEP = "sweep study.toml --out runs --workers 1"


def test_a_sweep_resumes_and_is_plotted(run):
    Path("study.toml").write_text(STUDY)
    assert "4 run now" in run(SWEEP).out
    assert "4 from before" in run(SWEEP).out
    assert len(list(csv.DictReader(Path("runs/results.csv").read_text().splitlines()))) == 4
    ended = run("plot runs --formats svg")
    assert ended.status == 0 and ended.out.strip() == Path("runs/summary.md").read_text().strip()
    assert Path("runs/error.svg").exists() and not Path("runs/error.png").exists()


def test_failed_runs_show_in_the_status(run, monkeypatch):
    outcome = types.SimpleNamespace(
        total=4, ran=4, reused=0, failed=3, table="t.csv", errors={"Lost.": 3}, warnings=()
    )
    monkeypatch.setattr("cirq_noisy_ae.studies.sweep.run_study", lambda *_, **__: outcome)
    ended = run(SWEEP)
    assert ended.status == 1 and "3 of the runs failed: Lost." in ended.err


def test_bad_studies_exit_2(run):
    Path("study.toml").write_text(STUDY.replace("survival", "survivl"))
    ended = run(SWEEP)
    assert ended.status == 2 and "survival" in ended.err
    assert run("plot nowhere").status == 2


def test_reproduce_passes_its_options_on(run, monkeypatch):
    monkeypatch.setattr(nae, "reproduce", lambda out, quick, workers: [f"{out} {quick} {workers}"])
    assert run("reproduce --quick --workers 2").out == "figures True 2\n"
