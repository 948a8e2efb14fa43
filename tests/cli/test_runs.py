"""`estimate`, `fit`, `train` and `plan`."""

import errno
import json
import math
import tempfile
from pathlib import Path

import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli.main import DEBUG
from cirq_noisy_ae.devices.driver import Driver

MLAE = "estimate sine --n 2 --survival 0.95 --method mlae --shots 1e3 --depths 0,1,2,4 --seed 1"
# The mean of sin² over the midpoints of four cells from 0 to 1/4.
PROBABILITY = sum(math.sin((x + 0.5) / 16) ** 2 for x in range(4)) / 4
QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\nry(0.8) q[1];\n'


def _assert_near(document, probability):
    assert abs(document["theta"] - math.asin(probability**0.5)) < 4 * document["shot_error"] < 0.05


def _raises(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def test_json_is_the_stored_result_and_matches_python(run):
    ended = run(f"{MLAE} --json --save r.json --plot fit.png --plot-rounds rounds.svg")
    device = nae.Device(noise=nae.Depolarizing(survival=0.95), seed=1)
    method = nae.MLAE(shots=1000, depths=(0, 1, 2, 4))
    assert ended.status == 0 and ended.out == Path("r.json").read_text()
    assert nae.Result.load("r.json") == nae.estimate(
        nae.sine_integral(2, 0.25), device, method, seed=1
    )
    _assert_near(json.loads(ended.out), PROBABILITY)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("rounds.svg").read_text()


def test_the_default_is_adaptive(run):
    document = json.loads(
        run("estimate sine --n 2 --survival 0.9 --queries 2e4 --seed 1 --json").out
    )
    assert document["method"].startswith("Adaptive") and document["queries"] <= 20_000
    _assert_near(document, PROBABILITY)


def test_shots_alone_choose_a_method_that_uses_them(run):
    ended = run("estimate sine --n 1 --shots 400 --depths 0,1,2,4 --seed 1 --json")
    assert "the method is two-step" in ended.err
    assert json.loads(ended.out)["shots"] == 4 * 400


@pytest.mark.parametrize(
    ("marks", "probability"),
    [
        ("--flag q[1]", math.sin(0.4) ** 2),
        ("--good q[0]=1,q[1]=0", math.cos(0.4) ** 2 / 2),
        ("--good q[0]=1,q[1]=0 --good q[0]=0,q[1]=0", math.cos(0.4) ** 2),
    ],
)
def test_a_circuit_file(run, marks, probability):
    Path("a.qasm").write_text(QASM)
    ended = run(f"estimate a.qasm {marks} --method mlae --depths 0,1,2,4 --seed 1 --json")
    _assert_near(json.loads(ended.out), probability)


def test_a_journal_resumes_and_fits_as_its_run_did(run, monkeypatch):
    first = run(f"{MLAE} --journal run.jsonl --save r.json --confidence 0.9")
    monkeypatch.setattr(Driver, "run_together", _raises(AssertionError("A batch was repeated.")))
    assert "90% interval" in first.out
    assert run(f"{MLAE} --journal run.jsonl --confidence 0.9").out == first.out
    assert run("fit run.jsonl").out == run("fit r.json").out == first.out
    assert run(f"{MLAE} --journal run.jsonl --b-max 1/3").status == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate missing.qasm --flag q[0]", "does not exist"),
        ("estimate sine --survival nan", "survival must be"),
        ("estimate sine --survival 1.5", "survival must be"),
        ("estimate sine --method mlae --shots 0", "shots must be"),
        ("estimate sine --depths 0,-1", "depth must be"),
        ("estimate sine --method mlae --queries 1e4", "queries is for method adaptive"),
        ("estimate sine --method adaptive --shots 100", "shots is for method"),
        ("estimate sine --shot 100", "No such option"),
        ("estimate sine --plot no/fit.png", "no folder"),
        ("estimate sine --plot fit.doc", "must end in"),
        ("estimate sine --save . ", "is a folder"),
        ("estimate sine --save a --journal ./a", "would overwrite"),
        ("estimate sine --journal counts.csv", "not a journal"),
        ("estimate sine --basis pretrained --journal run.jsonl", "Add --seed"),
        ("estimate sine --basis pretrained --shots 10 --first-step 10", "leaves none"),
        ("fit counts.csv --save counts.csv", "would overwrite the counts file"),
        ("fit counts.csv --good-fraction 1", "good_fraction must be"),
        ("fit counts.csv --confidence 95", "confidence must be"),
        ("train sine --out no/basis.json", "no folder"),
        ("plan sine --format qasm", "Add --circuits"),
    ],
)
def test_bad_input_exits_2_before_any_shot(run, monkeypatch, line, cause):
    monkeypatch.setattr(Driver, "run_together", _raises(AssertionError("A shot was spent.")))
    ended = run(line)
    assert (ended.status, ended.out) == (2, "") and cause in ended.err


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (nae.DeviceError("The sampler [red]left."), 1, "error: The sampler [red]left."),
        (OSError(errno.ENOSPC, "No space", "run.jsonl"), 1, "error: run.jsonl: No space."),
        (MemoryError(), 1, "Out of memory"),
        (KeyError("\x1b[2J"), 1, "Unexpected KeyError"),
        (KeyboardInterrupt(), 130, "The same command goes on"),
    ],
)
def test_other_failures_are_a_sentence_and_a_status(run, monkeypatch, error, status, words):
    monkeypatch.delenv(DEBUG, raising=False)
    monkeypatch.setattr(Driver, "run_together", _raises(error))
    ended = run(f"{MLAE} --journal run.jsonl")
    assert ended.status == status and words in ended.err and "Traceback" not in ended.err


def test_fit_reports_on_stdout_and_warns_on_stderr(run):
    _assert_near(json.loads(run("fit counts.csv --json").out), math.sin(0.3) ** 2)
    ended = run("fit counts.csv --model noiseless")
    assert ended.status == 0 and "noiseless" in ended.out
    assert "warning: " in ended.err and "warning" not in ended.out
    quarter = json.loads(run("fit counts.csv --good-fraction 1/4 --json").out)
    assert quarter["counts"]["good_fraction"] == 0.25


def test_fit_takes_the_good_bitstrings(run):
    Path("pairs.json").write_text('{"0": {"00": 60, "01": 25, "10": 10, "11": 5}}')
    assert "Name the good ones" in run("fit pairs.json").err
    for good in ("--good 01 --good 11", "--good 01,11", "--good x1"):
        counts = json.loads(run(f"fit pairs.json {good} --json").out)["counts"]
        assert (counts["tallies"][0]["outcomes"], counts["good_fraction"]) == ([70, 30], 0.5)


def test_a_failed_plot_loses_nothing(run, monkeypatch):
    monkeypatch.setattr(nae.Result, "plot", _raises(RuntimeError("no fonts")))
    ended = run("fit counts.csv --json --plot fit.png --save r.json")
    assert ended.status == 1 and "no fonts" in ended.err
    assert ended.out == Path("r.json").read_text()


def test_a_failed_save_goes_to_the_temporary_folder(run, monkeypatch, tmp_path):
    save, full = nae.Result.save, _raises(OSError(errno.ENOSPC, "No space"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(nae.Result, "save", lambda r, to: (full if to == "r.json" else save)(r, to))
    ended = run("fit counts.csv --save r.json")
    (rescued,) = tmp_path.glob("noisy-ae-*/result.json")
    assert ended.status == 1 and str(rescued) in ended.err and "theta" in ended.out
    assert nae.Result.load(rescued).shots == 20_000


def test_a_trained_basis_serves_an_estimate(run):
    trained = run("train sine --n 2 --overlap 0.99 --seed 1 --out basis.json")
    assert f"{nae.Basis.load('basis.json').queries:,} queries" in trained.out
    line = "estimate sine --n 2 --survival 0.95 --depths 0,1,2,4 --seed 1 --json --basis"
    document = json.loads(run(f"{line} basis.json").out)
    assert "training" not in document["spending"]
    _assert_near(document, PROBABILITY)
    assert "Training beforehand" in run(f"{line} pretrained").err


def test_plan_spends_nothing_and_writes_circuits(run, monkeypatch):
    monkeypatch.setattr(Driver, "run_together", _raises(AssertionError("A shot was spent.")))
    line = "plan sine --n 1 --survival 0.9 --epsilon 0.005"
    document = json.loads(run(f"{line} --json --circuits c --format qasm --depths 0,2").out)
    assert document["survival"] == 0.9 and document["two_qubit_gates_per_iteration"] > 0
    assert sorted(path.name for path in Path("c").iterdir()) == ["depth_0.qasm", "depth_2.qasm"]
    assert f"{document['queries']:,}" in run(line).out
