"""An offline folder serves one run, mends its waiting round, and says what it asks for."""

import json
import shutil

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.devices.remote.offline.test_exchange import answered, files

PROBLEM = nae.sine_integral(1, 0.5)
SHORT = nae.MLAE(200, (0, 1))


def go(folder, problem=PROBLEM, method=SHORT, **options):
    return nae.estimate(problem, nae.Device.offline(folder, twirls=2), method, **options)


def waiting(*arguments, **options):
    with pytest.raises(nae.Pending) as caught:
        go(*arguments, **options)
    return caught.value


def answer(home):
    (home / "counts.json").write_text(json.dumps(answered(home)))


def test_another_journal_does_not_pass_over_counts(tmp_path):
    folder, new, other = tmp_path / "x", tmp_path / "new.jsonl", tmp_path / "other.jsonl"
    answer(waiting(folder).folder)
    answer(waiting(tmp_path / "y", journal=other).folder)
    before = files(folder)
    for journal in (new, other):
        with pytest.raises(nae.InputError, match="counts.json has not been read.*x.journal.jsonl"):
            go(folder, journal=journal)
    assert files(folder) == before
    assert go(folder).shots == go(tmp_path / "y", journal=other).shots
    with pytest.raises(nae.InputError, match="round_0 is there, but not in"):
        go(folder, journal=new)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": nae.MLAE(300, (0, 1))}, "its method is"),
        ({"problem": nae.sine_integral(1, 0.6)}, "its problem has other gates"),
        ({"seed": 2}, "seed 1, not 2"),
    ],
)
def test_another_run_is_told_to_take_another_folder(tmp_path, change, message):
    waiting(tmp_path, seed=1)
    with pytest.raises(nae.InputError, match=f"{message}.*Give another folder for"):
        go(tmp_path, **change)


@pytest.mark.parametrize("lost", ["circuit_000*", "circuit_001*", "*.qasm", "jobs.csv", "*"])
def test_files_that_a_waiting_round_has_lost_are_written_again(tmp_path, lost):
    before = files(home := waiting(tmp_path).folder)
    for path in list(home.glob(lost)):
        path.unlink()
    assert waiting(tmp_path).folder == home
    assert files(home) == before


def test_only_a_circuit_with_no_counts_is_needed_again(tmp_path):
    counts = answered(home := waiting(tmp_path).folder)
    (first := home / min(counts)).unlink()
    (home / "counts.json").write_text(json.dumps({k: counts[k] for k in sorted(counts)[1:]}))
    with pytest.raises(nae.InputError, match="lacks 1 of"):
        go(tmp_path)
    first.unlink()
    (home / "counts.json").write_text(json.dumps(counts))
    assert go(tmp_path).shots and not first.exists()


def test_the_prompt_says_how_many_shots_are_calibration(tmp_path):
    class Calibrated:
        def collect(self, run):
            run.send([nae.Job(nae.Setting(0), 72), nae.Job(nae.Setting(0, "prepare1"), 4000)])

    prompt = str(waiting(tmp_path, method=Calibrated()))
    assert "4,072 shots" in prompt and "4,000 of the shots are calibration" in prompt


def test_a_sum_of_pauli_strings_is_amplified_over_several_rounds(tmp_path):
    a, b = cirq.LineQubit.range(2)
    state = cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b))
    total = nae.observable(state, cirq.Z(a) - 2 * cirq.X(a) * cirq.X(b))
    method, result = nae.Adaptive(queries=6000, max_rounds=2), None
    while result is None:
        try:
            result = go(tmp_path, total, method, seed=1)
        except nae.Pending as pending:
            answer(pending.folder)
    assert (tmp_path / "round_1").exists()
    # Four standard errors of plain sampling with as many queries.
    assert result.value == pytest.approx(np.cos(0.7) - 2 * np.sin(0.7), abs=0.11)


def to_the_end(folder, problem, method, least=0):
    """Returns the result and the shots run, where a circuit gets at `least` so many."""
    billed = 0
    while True:
        try:
            return go(folder, problem, method, seed=1), billed
        except nae.Pending as pending:
            counts = answered(pending.folder, least)
            (pending.folder / "counts.json").write_text(json.dumps(counts))
            billed += sum(sum(each.values()) for each in counts.values())


def three_terms():
    a, b = cirq.LineQubit.range(2)
    state = cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b))
    return nae.observable(state, cirq.Z(a) - 2 * cirq.X(a) * cirq.X(b) + cirq.X(a))


class TwoRounds:
    def collect(self, run):
        for depth in (0, 1):
            run.send([nae.Job(nae.Setting(depth), 40)])


@pytest.mark.parametrize("problem", [PROBLEM, three_terms()], ids=["problem", "sum"])
def test_a_journal_cut_after_any_line_finds_every_count_in_the_folder_again(tmp_path, problem):
    whole, billed = to_the_end(tmp_path / "whole", problem, TwoRounds())
    lines = (tmp_path / "whole" / "journal.jsonl").read_text().splitlines()
    assert whole.shots == billed
    for cut in range(1, len(lines)):
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(cut))
        (folder / "journal.jsonl").write_text("\n".join(lines[:cut]))
        assert to_the_end(folder, problem, TwoRounds()) == (whole, 0), cut


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (PROBLEM, nae.MLAE(20, (0, 1))),
        (PROBLEM, nae.TwoStep(100, (0, 1))),
        (PROBLEM, nae.Adaptive(queries=3000, max_rounds=3, max_depth=2)),
        (three_terms(), nae.Adaptive(queries=3000, max_depth=1)),
    ],
)
def test_more_shots_than_were_asked_for_are_used_and_counted(tmp_path, problem, method):
    result, billed = to_the_end(tmp_path, problem, method, least=100)
    asked = [each.read_text().split()[1:] for each in tmp_path.glob("round_*/jobs.csv")]
    assert result.shots == billed > sum(int(row.split(",")[1]) for rows in asked for row in rows)
    assert to_the_end(tmp_path, problem, method) == (result, 0)
