import csv
import json
import math
import shutil
from pathlib import Path

import cirq
import pandas as pd
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae import progress
from cirq_noisy_ae.studies import worker
from cirq_noisy_ae.studies.folder import open_log
from cirq_noisy_ae.studies.sweep import run_study

SMALL = {"problem": "sine", "n": 1, "survival": 0.9, "method": "mlae", "shots": 200}
SMALL |= {"depths": [0, 1, 2], "repeats": 3, "seed": 1}
QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\nry({}) q[1];\n'


def sweep(out=None, **changes):
    return nae.sweep(SMALL | changes, out, workers=1)


def run(out, **changes):
    return run_study(SMALL | changes, out, workers=1)


def rotation(theta):
    qubit = cirq.LineQubit(0)
    return nae.Problem(cirq.Circuit(cirq.ry(2 * theta).on(qubit)), flag=qubit)


def test_a_row_is_the_estimate_with_its_seed():
    row = sweep(b_max=0.7, confidence=0.8).iloc[2]
    device = nae.Device(noise=nae.Depolarizing(survival=0.9))
    method = nae.MLAE(shots=200, depths=(0, 1, 2))
    result = nae.estimate(
        nae.sine_integral(1, 0.7), device, method, seed=row.run_seed, confidence=0.8
    )
    assert (row.theta, row.theta_low, row.theta_high) == (result.theta, *result.theta_interval)
    assert (row.survival_fitted, row.shots_spent, row.queries_spent) == (result.survival, 600, 1800)
    assert row.value_true == pytest.approx((math.sin(0.175) ** 2 + math.sin(0.525) ** 2) / 2)
    assert pd.isna(row.error)


def test_a_row_does_not_depend_on_the_other_runs():
    wide = sweep(method=["adaptive", "two-step"], queries=3000, depths=[[0, 5, 9], [0, 1, 2]])
    alone = sweep(method="two-step", repeats=2)
    among = wide[(wide.depths == "0 1 2") & (wide.repeat < 2)]
    assert among.theta.tolist() == alone.theta.tolist()
    assert wide.theta.nunique() == len(wide) == 9


def test_a_study_that_grows_or_shrinks_runs_only_what_is_missing(tmp_path):
    assert run(tmp_path / "a").ran == 3
    grown = run(tmp_path / "a", survival=[0.8, 0.9], repeats=4)
    assert (grown.total, grown.ran, grown.reused) == (8, 5, 3)
    whole = grown.table.read_bytes()
    assert whole == run(tmp_path / "b", survival=[0.8, 0.9], repeats=4).table.read_bytes()
    shrunk = run(tmp_path / "a", repeats=1)
    assert (shrunk.ran, len(pd.read_csv(shrunk.table))) == (0, 1)
    assert "7 runs in the folder" in shrunk.warnings[0]
    again = run(tmp_path / "a", survival=[0.8, 0.9], repeats=4)
    assert (again.ran, again.table.read_bytes()) == (0, whole)


def test_a_study_with_no_seed_keeps_the_one_that_its_folder_drew(tmp_path):
    first = sweep(tmp_path / "a", seed=None)
    assert run(tmp_path / "a", seed=None, repeats=4).ran == 1
    assert sweep(seed=first.seed[0]).equals(first)
    assert sweep(tmp_path / "b", seed=None).seed[0] != first.seed[0]


def test_a_circuit_file_is_found_beside_the_study_and_known_by_its_content(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "a.qasm").write_text(QASM.format(0.6))
    (home / "study.toml").write_text('problem = "a.qasm"\nflag = "q[1]"\nqueries = 1000\nseed = 1')
    assert nae.sweep(home / "study.toml", tmp_path / "runs").theta_true[0] == pytest.approx(0.3)
    home = home.rename(tmp_path / "moved")
    (home / "a.qasm").write_text(QASM.format(0.6) + "// a comment\n")
    assert run_study(home / "study.toml", tmp_path / "runs").ran == 0
    (home / "a.qasm").write_text(QASM.format(0.8))
    with pytest.warns(UserWarning, match="no longer part"):
        changed = nae.sweep(home / "study.toml", tmp_path / "runs")
    assert changed.theta_true.tolist() == [pytest.approx(0.4)]


def test_names_stay_text(tmp_path):
    names = ["=1+1", "@home", "-x", "'=y", "NA", "007", 'a,"b"\nc']
    frame = sweep(tmp_path, problem={name: rotation(0.3) for name in names}, n=None, repeats=1)
    assert frame.problem.tolist() == names
    with open(tmp_path / "results.csv", newline="") as file:
        stored = [row["problem"] for row in csv.DictReader(file)]
    assert stored == ["'=1+1", "'@home", "'-x", "''=y", *names[4:]]


def test_problems_and_devices_of_the_users_own():
    device = nae.Device(noise=cirq.amplitude_damp(0.001))
    own = {"problem": [rotation(0.2), rotation(0.5)], "n": None, "survival": None, "repeats": 2}
    frame = sweep(device={"damped": device}, **own)
    assert frame.theta_true.tolist() == pytest.approx([0.2, 0.2, 0.5, 0.5])
    assert (frame.problem.nunique(), set(frame.device), frame.theta.nunique()) == (2, {"damped"}, 4)
    with pytest.raises(nae.InputError, match="needs a name"):
        sweep(device=device, **own)
    with pytest.raises(nae.InputError, match="own seed"):
        sweep(device={"mine": nae.Device(cirq.Simulator(seed=1))}, **own)


def test_a_virtual_machine_is_an_axis_like_any_other():
    frame = sweep(device=["qsim", "willow_pink"], twirls=2, depths=[0, 1, 2, 3], repeats=1)
    assert frame.error.isna().all()
    assert frame.survival.isna().tolist() == frame.twirls.notna().tolist() == [False, True]


def test_a_pretrained_basis_is_trained_once_and_its_cost_shown(tmp_path, monkeypatch):
    trained, train = [], nae.train_basis
    monkeypatch.setattr(
        nae, "train_basis", lambda *a, **k: trained.append(train(*a, **k)) or trained[-1]
    )
    study = {"method": "two-step", "basis": "pretrained", "repeats": 1}
    sweep(tmp_path, shots=[200, 300], **study)
    frame = sweep(tmp_path, shots=[200, 300, 400], **study)
    assert len(trained) == 1
    assert frame.basis_queries.tolist() == [trained[0].queries] * 3
    assert frame.queries_spent.tolist() == [1800, 2700, 3600]


def test_a_basis_file_is_known_by_its_content(tmp_path):
    study = {"method": "two-step", "basis": tmp_path / "basis.json", "repeats": 1}
    for seed, ran in [(1, 1), (1, 0), (2, 1)]:
        nae.train_basis(nae.sine_integral(1), overlap=0.9, seed=seed).save(study["basis"])
        outcome = run(tmp_path / "runs", **study)
        assert (outcome.ran, outcome.failed) == (ran, 0)


def test_a_failed_run_is_recorded_and_tried_again(tmp_path, monkeypatch):
    perform = worker.Estimate.perform
    with monkeypatch.context() as patch:
        patch.setattr(
            worker.Estimate, "perform", lambda run: 1 / 0 if run.repeat == 1 else perform(run)
        )
        with pytest.warns(UserWarning, match="1 of 3 runs failed"):
            frame = sweep(tmp_path)
    assert frame.error.fillna("").tolist() == ["", "ZeroDivisionError: division by zero", ""]
    assert frame.theta.isna().tolist() == [False, True, False]
    outcome = run(tmp_path)
    assert (outcome.ran, outcome.failed) == (1, 0)
    assert sweep(tmp_path).equals(sweep())


def test_ctrl_c_keeps_what_was_finished(tmp_path, monkeypatch):
    def interrupt(task, done, total):
        if (task, done) == ("Runs", 2):
            raise KeyboardInterrupt

    monkeypatch.setattr(worker, "BATCH_SECONDS", 0)
    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    assert len(pd.read_csv(tmp_path / "results.csv")) == 2
    assert run(tmp_path).ran == 1


def test_a_log_cut_anywhere_resumes_to_the_same_table(tmp_path):
    whole = run(tmp_path).table.read_bytes()
    log = (tmp_path / "runs.jsonl").read_bytes()
    ends = [place + 1 for place, byte in enumerate(log) if byte == ord("\n")]
    cuts = [(ends[0] + 9, 3), (ends[2] - 2, 3), (ends[2] - 1, 2), (ends[2], 2)]
    for cut, missing in [*cuts, (ends[3] + 50, 1)]:
        (tmp_path / "runs.jsonl").write_bytes(log[:cut])
        (tmp_path / "results.csv").write_text("saved;over")
        assert run(tmp_path).ran == missing
        assert (run(tmp_path).ran, (tmp_path / "results.csv").read_bytes()) == (0, whole)


def test_a_damaged_line_costs_only_its_own_run(tmp_path):
    run(tmp_path)
    log = tmp_path / "runs.jsonl"
    log.write_bytes(log.read_bytes().replace(b'"repeat":1', b"\0\xff"))
    outcome = run(tmp_path)
    assert outcome.ran == 1
    assert "damaged" in outcome.warnings[0]


def test_a_second_sweep_is_kept_out_of_the_folder(tmp_path):
    with open_log(tmp_path), pytest.raises(nae.InputError, match="Another sweep"):
        run(tmp_path)
    assert run(tmp_path).ran == 3


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("results.csv", "mine\n", "would be overwritten"),
        ("runs.jsonl", "mine", "not a sweep's log"),
        ("runs.jsonl", json.dumps({"format": "cirq-noisy-ae sweep", "version": 2}), "Upgrade"),
    ],
)
def test_files_that_are_not_ours_are_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(nae.InputError, match=message):
        run(tmp_path)
    assert (tmp_path / name).read_text() == content


def test_a_folder_of_version_1_still_resumes(tmp_path):
    sample = shutil.copytree(Path(__file__).parent / "samples" / "sweep_v1", tmp_path / "sample")
    before = pd.read_csv(sample / "results.csv")
    outcome = run_study(sample / "study.toml", sample, workers=1)
    assert (outcome.total, outcome.ran) == (4, 0)
    assert pd.read_csv(outcome.table)[before.columns].equals(before)
