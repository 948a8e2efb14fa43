import itertools
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.studies.plot_layout import Layout
from cirq_noisy_ae.studies.summary import markdown, summarize

PAPER = {"survival": 0.95, "shots": 10_000, "depths": "0 1 2 4 8 16 32 64", "method": "mlae"}


def runs(count=5, sigma=1e-3, **axes):
    """Returns rows as a sweep's, with normal errors and intervals of one `sigma`."""
    rng, frames = np.random.default_rng(1), []
    for values in itertools.product(*axes.values()):
        options = PAPER | {"confidence": 0.95} | dict(zip(axes, values, strict=True))
        theta = rng.normal(0.143659, sigma, count)
        numbers = {"theta": theta, "theta_low": theta - sigma, "theta_high": theta + sigma}
        spent = {"theta_true": 0.143659, "queries_spent": 262 * options["shots"], "qubit_count": 4}
        frames.append(pd.DataFrame(options | numbers | spent))
    return pd.concat(frames, ignore_index=True)


def test_the_summary_of_normal_errors():
    row = summarize(runs(4000)).iloc[0]
    assert row.rmse_error == pytest.approx(1e-3 / math.sqrt(2 * 4000), rel=0.1)
    assert row.rmse == pytest.approx(1e-3, abs=4 * row.rmse_error)
    assert row.coverage_error == pytest.approx(math.sqrt(0.683 * 0.317 / 4000), rel=0.05)
    assert row.coverage == pytest.approx(0.683, abs=4 * row.coverage_error)


def test_the_bounds_in_the_papers_setting():
    row = summarize(runs()).iloc[0]
    expected = [1.34765e-4, 8.7212e-5, 3.691e-4]
    assert [row.qcrb, row.query_limit, row.flag_bound] == pytest.approx(expected, rel=1e-3)


def test_failed_runs_are_counted_and_an_unknown_truth_is_called_scatter():
    frame = runs().drop(columns="theta_true")
    frame.loc[0, "theta"] = math.nan
    summary = summarize(frame)
    assert (summary.runs[0], summary.failed[0]) == (4, 1)
    assert summary.rmse[0] == pytest.approx(frame.theta.std())
    assert "scatter of θ" in markdown(summary)
    assert "coverage" not in markdown(summary)


@pytest.mark.parametrize(
    ("x", "panels", "series"),
    [(None, 3, 2), ("survival", 1, 8), ("method", 3, 4), ("shots", 3, 2)],
)
def test_every_combination_has_a_place_of_its_own(x, panels, series):
    frame = runs(survival=[0.8, 0.9, 1], method=["mlae", "two-step"], shots=[10, 20, 40, 80])
    rows = Layout(summarize(frame), x).rows
    assert (rows.panel.nunique(), rows.series.nunique()) == (panels, series)
    assert len(rows.drop_duplicates(["panel", "series", "place"])) == 24


def test_with_one_budget_the_axis_is_the_longest_of_numbers():
    assert Layout(summarize(runs(survival=[0.8, 0.9, 1], n=[1, 2])), None).x == "survival"


@pytest.mark.parametrize("x", ["channel_rate", "method"])
def test_under_a_channel_one_black_query_limit_lies_below_each_methods(x):
    frame = runs(channel_rate=[0.01, 0.04], method=["mlae", "two-step"]).drop(columns="survival")
    fitted = 1 - frame.channel_rate * frame.method.map({"mlae": 2, "two-step": 3})
    frame = frame.assign(channel="phase_damp", survival_fitted=fitted)
    axes = nae.study_figures(frame, x=x)["error"].axes[0]
    plt.close("all")
    labels = axes.get_legend_handles_labels()[1]
    assert len(labels) == len(set(labels))
    (line,) = [line for line in axes.lines if line.get_label().startswith("query limit")]
    assert line.get_label().endswith("for the paper's noise at the fitted survival")
    assert (line.get_color(), line.get_marker()) == ("black", "None")
    survivals = [0.98, 0.92] if x == "channel_rate" else [0.98, 0.97]
    limits = [nae.theory.query_limit(2_620_000, survival, 4) for survival in survivals]
    assert np.unique(line.get_ydata()) == pytest.approx(limits)


def test_pyplot_can_show_the_returned_figures_and_never_holds_the_saved_ones(tmp_path):
    plt.close("all")
    nae.plot_study(runs(), tmp_path, formats="svg")
    assert not plt.get_fignums()
    figures = nae.study_figures(runs())
    assert [plt.figure(number) for number in plt.get_fignums()] == list(figures.values())
    plt.close("all")


def test_points_with_no_error_are_owned_up_to(tmp_path):
    error, *_ = nae.plot_study(runs(sigma=0, n=[1, 2]), tmp_path, formats="svg")
    assert "Not shown: 2 of the points" in error.read_text(encoding="utf-8")


def test_a_sweep_is_plotted_in_every_format_with_names_as_text(tmp_path):
    problems = {r"=$\oops{$|_x": nae.sine_integral(1, 0.5), "plain": nae.sine_integral(1, 1)}
    study = {"problem": problems, "survival": 0.9, "method": "mlae", "shots": [50, 500]}
    nae.sweep(study | {"depths": [0, 1, 2], "repeats": 2, "seed": 1}, tmp_path, workers=1)
    files = {path.name: path.read_bytes() for path in nae.plot_study(tmp_path)}
    for name in ("error", "coverage"):
        assert files[f"{name}.png"].startswith(b"\x89PNG")
        assert files[f"{name}.pdf"].startswith(b"%PDF")
        assert b"<svg" in files[f"{name}.svg"]
    for text in (b"query limit", b"QCRB", b"bound of the flag readout", b"oops"):
        assert text in files["error.svg"]
    assert files["summary.csv"].splitlines()[1].startswith(b"'=")
    assert rb"=\$\\oops{\$\|\_x" in files["summary.md"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x": "survivial"}, "Did you mean 'survival'"),
        ({"x": "epsilon"}, "No run of this study has epsilon"),
        ({"x": "rate", "results": runs().assign(rate=0.1)}, "column 'rate' is not an option"),
        ({"formats": ["gif"]}, "png, svg, pdf"),
        ({"out": None}, "no folder of its own"),
        ({"results": "nowhere"}, "There is no"),
        ({"results": pd.DataFrame({"depth": [1]})}, "not a sweep's table"),
        ({"results": runs().assign(theta=math.nan)}, "no run with a result"),
        ({"results": runs().assign(theta="0,14")}, "must hold numbers"),
    ],
)
def test_what_cannot_be_plotted_is_refused(tmp_path, keywords, message):
    with pytest.raises(nae.InputError, match=message):
        nae.plot_study(**{"results": runs(), "out": tmp_path, **keywords})
