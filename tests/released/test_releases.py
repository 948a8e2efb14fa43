"""What each release offered and stored still works. A folder is named by its commit."""

import inspect
import json
import operator
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer.main

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli.app import app
from cirq_noisy_ae.results.plots import drawing

RELEASES = [Path(__file__).parent / commit for commit in ("b09e11c", "2fa4e4b")]
INTERFACES = {each: json.loads((each / "interface.json").read_text()) for each in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
PROBLEM = nae.sine_integral(2, 0.5)


def simulated():
    return nae.Device(noise=nae.Depolarizing(0.95), seed=1)


RUNS = {
    "adaptive": (simulated, nae.Adaptive(queries=300_000)),
    "two_step": (simulated, nae.TwoStep(400, (0, 1, 2, 4, 8))),
    "willow": (lambda: nae.Device.virtual("willow_pink", seed=1), nae.Adaptive(queries=20_000)),
}


def holds(new, old):
    """Returns whether a JSON value has all that an older one had."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize(
    ("name", "released"),
    [pair for interface in INTERFACES.values() for pair in interface["python"].items()],
)
def test_every_name_keeps_its_arguments_and_members(name, released):
    thing = operator.attrgetter(name)(nae)
    assert [member for member in released.get("members", ()) if not hasattr(thing, member)] == []
    if "parameters" in released:
        now = inspect.signature(thing).parameters
        # A protocol shows *args and **kwargs, which the releases' lists leave out.
        now = {} if thing is nae.Method else now
        by_place = [key for key, each in now.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
        was_by_place = [key for key, positional in released["parameters"] if positional]
        assert by_place[: len(was_by_place)] == was_by_place
        added = now.keys() - {key for key, _ in released["parameters"]}
        assert len(added) == len(now) - len(released["parameters"])
        assert [key for key in added if now[key].default is now[key].empty] == []


@pytest.mark.parametrize(
    ("command", "flags"),
    [pair for interface in INTERFACES.values() for pair in interface["flags"].items()],
)
def test_every_command_keeps_its_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    now = {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}
    assert set(flags) <= now


@each_release
def test_a_plan_keeps_its_keys(release):
    assert set(INTERFACES[release]["plan_keys"]) <= nae.plan(PROBLEM, simulated()).to_dict().keys()


@each_release
@pytest.mark.parametrize("name", RUNS)
def test_a_result_opens_whole_and_its_journal_holds_the_same_counts(release, name):
    stored = json.loads((release / f"{name}.json").read_text())
    result = nae.Result.load(release / f"{name}.json")
    assert holds(result.to_dict() | {"version": 1}, stored)
    refit = nae.fit(release / f"{name}.jsonl")
    assert refit.counts == result.counts
    assert result.theta_interval[0] < refit.theta < result.theta_interval[1]


@each_release
def test_a_basis_opens_whole(release):
    stored = json.loads((release / "basis.json").read_text())
    basis = nae.Basis.load(release / "basis.json")
    assert (list(basis.overlaps), basis.queries) == (stored["overlaps"], stored["queries"])
    result = nae.estimate(PROBLEM, simulated(), nae.TwoStep(basis=basis), seed=1)
    assert min(result.parameters["overlap0"], result.parameters["overlap1"]) > 0.97


@each_release
@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_journal_finishes_with_its_shots_kept_and_none_repeated(
    release, name, tmp_path
):
    path = shutil.copy(release / f"{name}_unfinished.jsonl", tmp_path)
    before, (make, method) = nae.fit(path).counts, RUNS[name]
    device = make()
    result = nae.estimate(PROBLEM, device, method, seed=1, journal=path)
    assert result.counts.tallies[: len(before)] == before.tallies
    assert device.shots == result.shots - before.shots > 0
    budget = getattr(method, "queries", 14_000)
    assert 0.99 * budget <= result.queries <= budget
    assert abs(result.theta - nae.true_theta(PROBLEM)) < 4 * result.shot_error + result.allowance
    again = make()
    assert nae.estimate(PROBLEM, again, method, seed=1, journal=path).counts == result.counts
    assert again.shots == 0


@each_release
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_journal_runs_nothing(release, name, tmp_path):
    path = shutil.copy(release / f"{name}.jsonl", tmp_path)
    make, method = RUNS[name]
    device = make()
    result = nae.estimate(PROBLEM, device, method, seed=1, journal=path)
    assert device.shots == 0
    assert result.counts.tallies == nae.Result.load(release / f"{name}.json").counts.tallies


@each_release
def test_a_sweep_folder_keeps_its_rows(release, tmp_path):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    before = pd.read_csv(folder / "results.csv")
    nae.sweep(release / "study.toml", folder)
    assert (folder / "runs.jsonl").read_bytes() == (release / "sweep" / "runs.jsonl").read_bytes()
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[before.columns], before)


@pytest.mark.parametrize(
    "path",
    [p for each in RELEASES for p in sorted(each.glob("*.json")) if "result" in p.read_text()[:60]],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_result_prints_plots_and_fits_again_near_its_value(path):
    result = nae.Result.load(path)
    assert holds(result.to_dict(), json.loads(path.read_text()))
    assert f"{result.queries:,} queries" in str(result)
    assert result.plot(drawing.windowless_axes()).has_data()
    assert result.value_interval[0] < nae.fit(path).value < result.value_interval[1]
    assert nae.fit(path.with_suffix(".jsonl")).queries == result.queries


@each_release
def test_the_hardware_model_keeps_the_keys_that_a_result_had(release):
    stored, refit = nae.Result.load(release / "willow.json"), nae.fit(release / "willow.json")
    assert stored.parameters.keys() <= refit.parameters.keys()
    assert refit.allowances.keys() <= {"local noise", "coherent error", "few depths", "misfit"}
    for name in ("flag_contrast", "flag_floor"):
        assert refit.parameters[name] == pytest.approx(stored.parameters[name], abs=0.05)


def test_an_offline_folder_takes_its_counts(tmp_path):
    folder = shutil.copytree(RELEASES[1] / "offline", tmp_path / "offline")

    def run():
        device = nae.Device.offline(folder, twirls=1)
        return nae.estimate(PROBLEM, device, nae.MLAE(100, (0, 1, 2)), seed=1)

    with pytest.raises(nae.Pending):
        run()
    files = sorted((folder / "round_0").glob("*.qasm"))
    assert [each.name for each in files] == sorted(
        p.name for p in RELEASES[1].glob("offline/*/*.qasm")
    )
    ones = (7, 53, 93, 0, 100)
    answers = {file.name: {"0": 100 - k, "1": k} for file, k in zip(files, ones, strict=True)}
    (folder / "round_0" / "counts.json").write_text(json.dumps(answers))
    assert [tally.outcomes[1] for tally in run().counts] == list(ones)
