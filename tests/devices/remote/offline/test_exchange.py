"""Rounds through a folder, answered by Qiskit's state vector as a user would answer them."""

import csv
import json
import shutil

import attrs
import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.cli.conftest import run  # noqa: F401
from tests.compiler.test_native import every_readout
from tests.devices.remote.vendors.test_cirq_vendors import WIDE, all_jobs, assert_are_of

qiskit = pytest.importorskip("qiskit")
info = pytest.importorskip("qiskit.quantum_info")
qasm2 = pytest.importorskip("qiskit.qasm2")

PROBLEM = nae.sine_integral(2, 0.9)
JOBS = [nae.Job(j.setting, 1500, j.change, j.values) for j in every_readout(PROBLEM)]


class TwoRounds:
    def collect(self, run):  # noqa: F811
        run.send(JOBS)
        run.send(JOBS[:1])


def circuits(home):
    with open(home / "jobs.csv") as file:
        rows = list(csv.DictReader(file))
    return {row["file"]: (qasm2.load(home / row["file"]), int(row["shots"])) for row in rows}


def answered(home, least=0):
    rng, found = np.random.default_rng(1), {}
    for name, (circuit, shots) in circuits(home).items():
        read = [circuit.find_bit(op.qubits[0]).index for op in circuit if op.name == "measure"]
        state = info.Statevector(circuit.remove_final_measurements(inplace=False))
        counts = enumerate(
            rng.multinomial(max(shots, least), state.probabilities(read).round(12) * (1 - 1e-11))
        )
        found[name] = {f"{bits:0{circuit.num_clbits}b}": int(n) for bits, n in counts if n}
    return found


def step(folder, **options):
    """Returns the result, or the folder of the round that waits."""
    try:
        return nae.estimate(PROBLEM, nae.Device.offline(folder, twirls=2, **options), TwoRounds())
    except nae.Pending as waiting:
        return waiting.folder


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def first_round(tmp_path_factory):
    home = step(tmp_path_factory.mktemp("exchange"))
    return home.parent, answered(home)


@pytest.fixture
def begun(first_round, tmp_path):
    folder = shutil.copytree(first_round[0], tmp_path / "exchange")
    return folder, folder / "round_0" / "counts.json", first_round[1]


@pytest.mark.parametrize(("order", "pulses"), [(1, True), (-1, False)])
def test_every_readout_gives_the_outcomes_of_its_source_in_either_bit_order(
    tmp_path, order, pulses
):
    home = step(tmp_path, seed=1, twirl_pulses=pulses)
    counts = {name: {b[::order]: n for b, n in own.items()} for name, own in answered(home).items()}
    (home / "counts.json").write_text(json.dumps(counts))
    assert step(tmp_path, seed=1, twirl_pulses=pulses) == tmp_path / "round_1"
    assert_are_of(nae.fit(tmp_path / "journal.jsonl").counts, PROBLEM, JOBS)


@pytest.mark.parametrize("order", [1, -1])
def test_a_spare_qubit_is_told_from_the_flag_in_either_bit_order(tmp_path, order):
    jobs = all_jobs(WIDE)

    class OneRound:
        def collect(self, run):  # noqa: F811
            run.send(jobs)

    def estimate():
        method = OneRound()
        return nae.estimate(WIDE, nae.Device.offline(tmp_path, twirls=1, spare=1), method, seed=1)

    with pytest.raises(nae.Pending):
        estimate()
    counts = answered(home := tmp_path / "round_0")
    # The first file reads the flag at depth 0. Seven bad shots and three good get a spare at 1.
    first = counts[min(counts)]
    first["000"], first["010"] = first["000"] - 7, 7
    first["001"], first["011"] = first["001"] - 3, 3
    counts = {name: {b[::order]: n for b, n in own.items()} for name, own in counts.items()}
    (home / "counts.json").write_text(json.dumps(counts))
    result = estimate()
    marked, *rest = result.counts
    assert len(result.spare) == 1 and marked.spoiled == (7, 3)
    assert_are_of(nae.Counts([attrs.evolve(marked, spoiled=()), *rest], qubits=5), WIDE, jobs)


def test_the_terms_of_a_sum_share_each_round(tmp_path):
    a, b = cirq.LineQubit.range(2)
    state = cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b))
    total = nae.observable(state, cirq.Z(a) - 2 * cirq.X(a) * cirq.X(b))
    call = (
        total,
        nae.Device.offline(tmp_path, twirls=1),
        nae.MLAE(20_000, (0,), noise_model=False),
    )
    with pytest.raises(nae.Pending) as waiting:
        nae.estimate(*call, seed=1)
    (waiting.value.folder / "counts.json").write_text(json.dumps(answered(waiting.value.folder)))
    # Five standard errors.
    assert nae.estimate(*call).value == pytest.approx(np.cos(0.7) - 2 * np.sin(0.7), abs=0.06)


def test_an_optimiser_removes_no_two_qubit_gate_and_no_pulse(first_round):
    circuit = max((each for each, _ in circuits(first_round[0] / "round_0").values()), key=len)
    made = qiskit.transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=3)
    before, after = circuit.count_ops(), made.count_ops()
    # A gate that is not a quarter turn takes two.
    assert after["cz"] == before["cz"] and after["sx"] >= before["u3"]


def changed(name, entry):
    return lambda counts: json.dumps(counts | {sorted(counts)[name]: entry})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda counts: json.dumps(counts)[:-9], "not valid JSON"),
        (lambda counts: json.dumps(list(counts.values())), "one JSON object"),
        (lambda counts: json.dumps(dict(list(counts.items())[1:])), "lacks 1 of .*circuit_000"),
        (lambda counts: json.dumps({k + "x": v for k, v in counts.items()}), "earlier round's"),
        (lambda counts: json.dumps(counts).replace('{"0":', '{"0": 1, "0":', 1), "twice"),
        (changed(0, {"0": 5}), "circuit_000.*has 5 shots"),
        (changed(0, {"0": 2**62}), "no processor has run"),
        (changed(0, {"0": 0.25, "1": 0.75}), "whole number"),
        (changed(0, {"0": 751, "1": -1}), "whole number"),
        (changed(0, {"0": float("nan")}), "whole number"),
        (changed(0, {"00": 750}), "length 1"),
        (changed(0, [750]), "not counts"),
        (changed(-1, {"1001": 750}), "Both ends"),
        (changed(-1, {"1000": 750}), "other way round"),
    ],
)
def test_bad_counts_are_named_and_nothing_is_changed(begun, spoil, message):
    folder, path, counts = begun
    path.write_text(spoil(counts))
    before = files(folder)
    with pytest.raises(nae.InputError, match=f"counts.json: .*{message}"):
        step(folder)
    assert files(folder) == before


def test_a_round_waits_unchanged_and_is_written_again_only_if_it_is_gone(begun):
    folder, path, _ = begun
    before = files(folder / "round_0")
    assert step(folder) == path.parent
    shutil.rmtree(path.parent)
    assert step(folder) == path.parent
    assert files(folder / "round_0") == before


def test_a_kill_before_the_journals_line_leaves_one_round(begun):
    folder, path, counts = begun
    journal = folder / "journal.jsonl"
    journal.write_text(journal.read_text().splitlines()[0])
    path.write_text(json.dumps(counts), encoding="utf-16")
    assert step(folder) == folder / "round_1"


def test_stale_or_changed_counts_and_another_runs_folder_are_refused(begun):
    folder, path, counts = begun
    path.write_text(json.dumps(counts))
    shutil.copy(path, step(folder))
    with pytest.raises(nae.InputError, match="round_1.counts.json: .*earlier round's"):
        step(folder)
    with pytest.raises(nae.InputError, match="another run's journal"):
        nae.estimate(PROBLEM, nae.Device.offline(folder))
    path.write_text(changed(0, {"0": 750})(counts))
    with pytest.raises(nae.InputError, match="round_0.counts.json has changed"):
        step(folder)
    (folder / "journal.jsonl").unlink()
    with pytest.raises(nae.InputError, match="but not .*journal.jsonl"):
        step(folder)


def test_the_same_command_goes_on_until_it_has_a_result(run, tmp_path):  # noqa: F811
    line = "estimate sine --n 1 --queries 2000 --max-rounds 3 --twirls 2 --offline out --json"
    for number in range(3):
        ended = run(line)
        assert (ended.status, ended.out) == (3, "") and f"round_{number}" in ended.err
        home = tmp_path / "out" / f"round_{number}"
        (home / "counts.json").write_text(json.dumps(answered(home)))
    done = run(line)
    assert done.status == 0 and run(line) == done
    every = (circuits(home).values() for home in tmp_path.glob("out/round_*"))
    assert json.loads(done.out)["shots"] == sum(shots for own in every for _, shots in own)
    assert run(f"{line} --device weber").status == run(f"{line} --survival 0.9").status == 2
