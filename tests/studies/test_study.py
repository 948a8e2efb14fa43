import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_noisy_ae as nae
from cirq_noisy_ae.options.definitions import OPTIONS
from cirq_noisy_ae.studies.cells import CheckedStudy
from cirq_noisy_ae.studies.study import read_study

STUDY = """\
problem = "sine"
b_max = [0.25, "1/2"]  # two problems
method = ["mlae", "adaptive"]
shots = [100, 1e3]
depths = [0, 1, 2]
repeats = 5
"""


def cells(**study):
    return CheckedStudy(read_study({"problem": "sine", **study})).cells(seed=0)


def test_options_are_dropped_by_method_and_equal_runs_merged(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    found = [
        cell.options for cell in CheckedStudy(read_study(tmp_path / "study.toml")).cells(seed=0)
    ]
    assert [(o["b_max"], o["method"], o.get("shots"), o.get("depths")) for o in found] == [
        (b_max, *rest)
        for b_max in (0.25, 0.5)
        for rest in [("mlae", 100, (0, 1, 2)), ("mlae", 1000, (0, 1, 2)), ("adaptive", None, None)]
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "plain.toml").write_text(STUDY)
    (tmp_path / "other.toml").write_text(f"# Étude\n{STUDY}", encoding=encoding, newline="\r\n")
    assert read_study(tmp_path / "other.toml") == read_study(tmp_path / "plain.toml")


@pytest.mark.parametrize(
    ("name", "value", "count"),
    [
        ("depths", [0, 1, 2], 1),
        ("depths", np.arange(3), 1),
        ("depths", [[0, 1], [0, 2]], 2),
        ("depths", ["0,1", "0,2"], 2),
        ("readouts", ["flag", "echo"], 1),
        ("readouts", [["flag"], ["flag", "echo"]], 2),
        ("qubits", ["4_5", "4_6"], 1),
        ("qubits", [[4, 5], [4, 6]], 1),
        ("qubits", [["4_5", "4_6"], ["5_5", "5_6"]], 2),
        ("good", ["q[0]=1", "q[1]=1"], 2),
        ("good", [["q[0]=1", "q[1]=1"]], 1),
        ("survival", np.linspace(0.5, 1, 3), 3),
    ],
)
def test_what_makes_an_axis(name, value, count):
    assert read_study({"problem": "sine", name: value}).size == count


def test_a_run_is_named_by_its_values_and_not_by_their_spelling():
    (one,) = cells(shots=10_000, b_max=0.5, survival=1, method="two-step")
    (other,) = cells(**{"Shots": "1e4", "b-max": "1/2", "n": 3.0})
    assert one == other
    assert len({cell.seed(r) for cell in cells(b_max=[0.5, 0.6], seed=[1, 2]) for r in (0, 1)}) == 8


def test_cases_hold_options_that_go_together():
    found = cells(survival=[0.8, 0.9], cases=[{"n": 1, "queries": 1e3}, {"n": 2, "queries": 1e4}])
    assert [(cell.options["n"], cell.options["queries"]) for cell in found] == [
        *[(1, 1000)] * 2,
        *[(2, 10_000)] * 2,
    ]


def test_a_method_may_be_given_as_an_object():
    assert cells(method=nae.MLAE(shots=50, noise_model=False)) == cells(
        method="mlae", shots=50, model="noiseless"
    )


def test_an_option_that_no_run_takes_is_reported():
    checked = CheckedStudy(read_study({"problem": "sine", "method": "adaptive", "shots": 100}))
    assert checked.warnings == ("No run of this study takes shots, so it has no effect.",)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("survivial = 0.9", "Did you mean 'survival'"),
        ("repeat = 3", "Did you mean 'repeats'"),
        ("survival = [0.9, 1.2]", "1.2"),
        ("survival = []", "empty list"),
        ("b_max = 1/4", "line 2.*quotes"),
        ("b_max = 1\nb-max = 2", "twice"),
        ("depths = [0, [1, 2]]", "list of lists"),
        ("workers = 2", "--workers"),
        ("noise = 0.1", "set by survival, channel"),
        ("method = ['adaptive', 'iterative']\nepsilon = 0.3\nrelative = true", "as absolute"),
        ("repeats = 0", "repeats"),
        ("repeats = 1e12", "split it"),
        ("[[cases]]\nrepeats = 2", "whole study"),
        ("[study]\nn = 2", "no option 'study'"),
        pytest.param("n = " + "[" * 5000, "nested|not TOML", id="nested"),
        ("shots = [100, 1]", "With shots = 1:"),
        ("n = [2, 50]", "With n = 50:"),
        ("basis = 'nowhere.json'", "nowhere.json"),
    ],
)
def test_the_whole_study_is_checked_before_anything_is_written(tmp_path, line, message):
    (tmp_path / "study.toml").write_text(f'problem = "sine"\n{line}\n')
    with pytest.raises(nae.InputError, match=message):
        nae.sweep(tmp_path / "study.toml", tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


_VALUES = st.recursive(
    st.one_of(
        st.booleans(), st.integers(), st.floats(), st.dates(), st.text("01,_sine", max_size=5)
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.dictionaries(st.sampled_from([*OPTIONS, "repeats", "cases"]), _VALUES, max_size=2))
def test_any_table_gives_a_study_or_our_error(table):
    try:
        study = read_study({"problem": "sine", **table})
        assert len(list(study.combinations())) == study.size
    except nae.InputError as error:
        assert str(error).endswith((".", "?"))


def test_spaces_from_a_web_page_are_plain_spaces(tmp_path):
    text = "n = [1, 2]  # it's small\nmethod = 'mlae'\n"
    (tmp_path / "plain.toml").write_text(text)
    (tmp_path / "web.toml").write_text(text.replace(" ", "\xa0").replace("\n", "\u200b\n"), "utf-8")
    assert read_study(tmp_path / "web.toml") == read_study(tmp_path / "plain.toml")
