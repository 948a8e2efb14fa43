"""A method of the user's own, and going on from counts that a method did not choose."""

import dataclasses
import json
import math

import cirq
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators.method_text import describe

PROBLEM = nae.sine_integral(2, 0.5)
THETA = nae.true_theta(PROBLEM)
PLAIN = (nae.Job(nae.Setting(0), 100),)


def simulated():
    return nae.Device(noise=nae.Depolarizing(0.95), seed=1)


class Ladder:
    def __init__(self, shots=1500):
        self.shots = shots

    def collect(self, run):
        for depth in (0, 1, 2, 3, 5, 8):
            batch = run.send([nae.Job(nae.Setting(depth), shots=self.shots)])
            bad, good = batch.outcomes(nae.Setting(depth))
            assert bad + good == self.shots
        assert run.result().queries == run.counts.queries == 44 * self.shots


class Does:
    """Sends `jobs`, and returns `answer`."""

    def __init__(self, answer=None, jobs=PLAIN):
        self.answer, self.jobs = answer, jobs

    def collect(self, run):
        run.send(self.jobs)
        return self.answer


@pytest.mark.parametrize(
    "device",
    [
        simulated,
        lambda: nae.Device(cirq.Simulator(seed=1)),
        lambda: nae.Device.virtual("willow_pink", seed=1),
    ],
)
def test_it_runs_on_every_device_and_resumes(device, tmp_path):
    path = tmp_path / "run.jsonl"
    whole = nae.estimate(PROBLEM, device(), Ladder(), seed=1, journal=path)
    assert abs(whole.theta - THETA) < 4 * whole.shot_error + whole.allowance
    assert whole.method == "Ladder(shots=1500)"
    lines = path.read_text().splitlines(keepends=True)
    last = max(n for n, line in enumerate(lines) if json.loads(line).get("batch") == 2)
    path.write_text("".join(lines[: last + 1]))
    again = device()
    resumed = nae.estimate(PROBLEM, again, Ladder(), seed=1, journal=path)
    assert (again.shots, resumed.shots) == (3 * 1500, 6 * 1500)
    with pytest.raises(nae.InputError, match="shots=1500.*shots=10"):
        nae.estimate(PROBLEM, device(), Ladder(10), seed=1, journal=path)


@pytest.mark.parametrize("other", [(1, 50), (0, 60)])
def test_a_method_that_sends_other_jobs_than_its_journal_holds_is_refused(tmp_path, other):
    def method(depth, shots=50):
        collect = Does(jobs=[nae.Job(nae.Setting(depth), shots)]).collect
        return type("Mine", (), {"collect": lambda self, run: collect(run)})()

    nae.estimate(PROBLEM, None, method(0), seed=1, journal=tmp_path / "run.jsonl")
    with pytest.raises(nae.InputError, match="Batch 0 of the journal is not what"):
        nae.estimate(PROBLEM, None, method(*other), seed=1, journal=tmp_path / "run.jsonl")


def test_its_own_answer_is_the_result_and_is_stored(tmp_path):
    result = nae.estimate(PROBLEM, None, Does((0.3, (-0.1, 0.4))), seed=1)
    assert (result.theta, result.theta_interval, result.own_estimate) == (0.3, (0, 0.4), True)
    assert result.value == math.sin(0.3) ** 2
    result.save(tmp_path / "result.json")
    assert nae.Result.load(tmp_path / "result.json") == result
    assert repr(result).startswith("<Result: 0.087 (95% interval 0.000 to 0.152)")


def test_an_answer_that_the_counts_contradict_gets_a_warning():
    assert (
        "lies outside" in nae.estimate(PROBLEM, None, Does((1.2, (1.1, 1.3))), seed=1).warnings[0]
    )
    assert not nae.estimate(PROBLEM, None, Does((0.3, (0.2, 0.4))), seed=1).warnings


def variational(gate):
    change = cirq.Circuit(gate(PROBLEM.qubits[0]))
    return nae.Job(nae.Setting(0, "variational"), 10, change)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda: Ladder, r"Ladder\(\)"),
        (lambda: "mlae", r"collect\(self, run\)"),
        (lambda: Does(0.3), "Does.collect returned 0.3"),
        (lambda: Does((0.3, 0.2, 0.4)), r"\(theta, \(low, high\)\)"),
        (lambda: Does((0.3, (0.4, 0.2))), "not inside its interval"),
        (lambda: Does((math.nan, (0, 1))), "The theta that Does.collect returned"),
        (lambda: Does((2.0, (1, 3))), "The theta"),
        (lambda: Does(jobs=[]), "ran no shot"),
        (lambda: Does(jobs=nae.Job(nae.Setting(0), 1)), "list of jobs"),
        (lambda: Does(jobs=[nae.Setting(0)]), "list of jobs"),
        (lambda: Does(jobs=[nae.Job(3, 10)]), "must be a Setting"),
        (lambda: Does(jobs=[nae.Job(nae.Setting(0), -1)]), "job's shots"),
        (lambda: Does(jobs=[variational(cirq.measure)]), "unitary"),
        (lambda: Does(jobs=[variational(cirq.X), variational(cirq.H)]), "one basis"),
    ],
)
def test_a_wrong_method_is_told_what_is_wrong(method, words):
    with pytest.raises(nae.InputError, match=words):
        nae.estimate(PROBLEM, None, method())


def test_a_job_that_the_device_cannot_run_is_named():
    device, deep = nae.Device.virtual("willow_pink"), nae.Job(nae.Setting(10**6), 1)
    with pytest.raises(nae.InputError, match="depth 1,000,000"):
        nae.estimate(PROBLEM, device, Does(jobs=[deep]))
    assert device.shots == 0


def test_a_methods_text_has_no_address_and_cuts_nothing_short():
    @dataclasses.dataclass
    class Mine:
        schedule: object
        growth = 1.5

    text = describe(Mine([Ladder(7), math.floor, {"b", "a"}, np.arange(2000)]))
    assert text == (
        f"Mine(schedule=[Ladder(shots=7), floor, ['a', 'b'], {list(range(2000))}], growth=1.5)"
    )


def test_functions_and_generators_tell_methods_apart():
    def constant(shots):
        return lambda depth: shots

    def held():
        functions = [constant(1), constant(2), lambda m: m + 2, lambda m: m * 2]
        return [
            describe(Ladder(each)) for each in (*functions, *map(np.random.default_rng, (1, 2)))
        ]

    assert held() == held()
    assert len(set(held())) == 6


def test_it_is_swept_beside_ours(tmp_path):
    study = {"problem": "sine", "n": 2, "survival": 0.95, "repeats": 2, "seed": 1}
    methods = [Ladder(100), "iterative", nae.MLAE((50, 40, 30, 20), (0, 1, 2, 4))]
    rows = nae.sweep(study | {"method": methods, "epsilon": 0.01}, tmp_path)
    assert rows["error"].isna().all()
    spent = rows.groupby("method", sort=False)["queries_spent"].mean()
    assert list(spent.index[:2]) == ["Ladder(shots=100)", "iterative"]
    assert (spent.iloc[0], spent.iloc[2]) == (4400, 50 + 120 + 150 + 180)
    named = nae.sweep(study | {"method": {"mine": Ladder(100)}}, tmp_path / "named")
    assert list(named["method"]) == ["mine"] * 2
    assert nae.plot_study(tmp_path, formats=["png"])


def test_adaptive_goes_on_from_the_counts_of_another_method():
    class Both:
        def collect(self, run):
            Ladder(100).collect(run)
            nae.Adaptive(queries=10**5).collect(run)

    result = nae.estimate(PROBLEM, simulated(), Both(), seed=1)
    assert 0.99e5 < result.queries <= 1e5
    assert result.shot_error < 1.5 * nae.theory.query_limit(1e5, 0.95, 3)


@pytest.mark.parametrize("kind", [nae.MLAE, nae.TwoStep])
def test_each_depth_gets_its_own_shots(kind):
    shots, depths = (900, 400, 250, 100), (0, 1, 3, 6)
    frame = nae.estimate(PROBLEM, simulated(), kind(shots, depths), seed=1).counts.to_dataframe()
    assert frame.groupby("depth")["shots"].sum().to_dict() == dict(zip(depths, shots, strict=True))
    outcomes = frame.columns[frame.columns.get_loc("queries") + 1 :]
    assert (frame[outcomes].sum(axis=1) == frame["shots"]).all()
    # Without noise, a shot at depth m has the information 4·(2m + 1)².
    information = 4 * (900 + 400 * 9 + 250 * 49 + 100 * 169)
    assert nae.theory.qcrb(depths, shots, 1, 3) == pytest.approx(information**-0.5)


def test_any_real_budget_is_taken():
    budgets = [nae.Adaptive(queries=each).queries for each in np.logspace(3, 5, 5)]
    assert budgets == [1000, 3162, 10_000, 31_622, 100_000]
    assert nae.plan(PROBLEM, queries=3162.27).queries == 3162
