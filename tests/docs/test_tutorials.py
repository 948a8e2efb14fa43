"""The tutorials run as plain scripts, say what is true, and are stored ready to read."""

import contextlib
import re
import tempfile
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

import cirq_noisy_ae as nae
from tests.docs.notebooks import NOTEBOOKS, ROOT, script
from tests.docs.test_docs import anchors

FOLDER = ROOT / "docs" / "tutorials"
MACHINE_PATH = re.compile(r"(?<![\w.)])/(?:[\w.-]+/)+[\w.-]+|[A-Z]:\\|~/")

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


def names_after_running(path):
    """Runs a notebook's code in an empty folder, with no display and no Jupyter."""
    names = {"__name__": "__main__"}
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        exec(compile(script(path), path.name, "exec"), names)
    plt.close("all")
    return names


def test_the_paper_runs_and_its_method_beats_the_flag():
    names = names_after_running(FOLDER / "paper.ipynb")
    assert names["simulated"] == pytest.approx(names["formula"], abs=1e-4)
    assert names["adaptive"].shot_error < names["result"].shot_error

    runs = names["runs"]
    assert runs["error"].isna().all()
    longest = runs[runs["queries_spent"] == runs["queries_spent"].max()]
    squares = ((longest["theta"] - longest["theta_true"]) ** 2).groupby(longest["method"])
    ratio = np.sqrt(squares.mean()) / 1.34765e-4  # The QCRB of the paper's schedule.
    margin = 1 + 3 / np.sqrt(2 * squares.size().min())  # Three standard errors of an RMSE.
    assert ratio["two-step"] < 1.15 * margin  # 1.15 is the price of fitting the overlaps.
    assert ratio["mlae"] > 1.15 * margin


def test_the_noise_runs_and_the_papers_basis_stays_near_the_limit():
    names = names_after_running(FOLDER / "noise.ipynb")
    for device in names["devices"].values():
        table = nae.information(names["problem"], device, range(1, 61))
        assert (table["variational"] > 0.9 * table["quantum"]).all()

    assert names["runs"]["error"].isna().all()
    held = names["held"]
    assert held.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(held))
    assert len(names["figure"].axes) == 1
    labels = [text.get_text().split(",")[0] for text in names["figure"].legends[0].get_texts()]
    assert labels == ["query limit", "plain sampling", "QCRB of the schedule", "mlae", "two-step"]


def test_the_processor_runs_within_its_cost_and_beats_noiseless_sampling():
    names = names_after_running(FOLDER / "processor.ipynb")
    # The flag turns only if b is 1, which takes just one of the first two rotations' ones.
    one_a, one_b = np.sin(0.5) ** 2, np.sin(0.3) ** 2
    truth = (one_a * (1 - one_b) + one_b * (1 - one_a)) * np.sin(0.45) ** 2
    result, half_width = names["result"], (names["high"] - names["low"]) / 2
    assert names["truth"] == pytest.approx(truth)
    assert abs(result.value - truth) < 3 * half_width / 1.96
    assert half_width < names["sampled"]
    assert result.cost <= names["budget"]


def test_each_notebook_has_its_test_above():
    assert [path.stem for path in NOTEBOOKS] == ["noise", "paper", "processor"]


@every_notebook
def test_it_uses_public_names_alone(path):
    code = script(path)
    assert re.findall(r".*cirq_noisy_ae.*", code) == ["import cirq_noisy_ae as nae"]
    assert set(re.findall(r"\bnae\.(\w+)", code)) <= set(nae.__all__)
    assert not re.search(r"\._[a-z]", code)


@every_notebook
def test_it_is_stored_with_the_outputs_of_one_clean_run(path):
    nbformat.validate(nbformat.read(path, as_version=4))
    code = cells(path, "code")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert path.stat().st_size < 150_000
    for cell in code:
        if re.search(r"plt\.show\(\)|^figure$", cell.source, re.M):
            assert any("image/png" in output.get("data", {}) for output in cell.outputs)
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            texts = [text for kind, text in output.get("data", {}).items() if "text" in kind]
            assert not MACHINE_PATH.search("\n".join([output.get("text", ""), *texts]))


@every_notebook
def test_its_links_lead_somewhere(path):
    prose = "\n".join(cell.source for cell in cells(path, "markdown"))
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", prose):
        assert (FOLDER / name).exists(), name
        assert not anchor or anchor in anchors(FOLDER / name), f"{name}#{anchor}"
