"""Draws the manual's pictures from its own examples: python -m tests.docs.pictures [NAME ...]"""

import contextlib
import functools
import io
import itertools
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np
from matplotlib.figure import Figure

import cirq_noisy_ae as nae
from cirq_noisy_ae.results.plots import drawing
from cirq_noisy_ae.studies import canvas
from tests.docs.test_docs import BLOCK, ROOT

IMAGES = ROOT / "docs" / "images"
OURS, GREY = canvas.METHOD_COLOURS["adaptive"], "#888888"
BUDGETS, RUNS = (1e3, 1e4, 1e5, 1e6), 4
SWEEP_REPEATS = 50


@functools.cache
def page(name, until=None):
    """Runs a page's Python, up to the block that holds `until`, and returns its variables."""
    variables = {}
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for language, marks, body in BLOCK.findall(text):
        if title := re.search(r'title="(.+)"', marks):
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python" and "no-run" not in marks:
            with contextlib.redirect_stdout(io.StringIO()):
                exec(compile(body, name, "exec"), variables)
        if until and until in body:
            break
    return SimpleNamespace(**variables)


def two_panels():
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    for axes in figure.subplots(1, 2):
        axes.spines[["top", "right"]].set_visible(False)
    return figure, *figure.axes


def costs(axes, problem, deviation, unit, survivals=(0.95,)):
    """Draws the median half-width of a few runs at each budget, against plain sampling's."""
    for index, survival in enumerate(survivals):
        device, widths = nae.Device(noise=nae.Depolarizing(survival=survival)), []
        for queries in BUDGETS:
            method = nae.Adaptive(queries=queries)
            results = [nae.estimate(problem, device, method, seed=seed) for seed in range(RUNS)]
            widths.append(np.median([np.ptp(result.value_interval) / 2 for result in results]))
        look = canvas.style(index, "adaptive", index)
        axes.errorbar(BUDGETS, widths, label=f"Adaptive, survival {survival}", **look)
        ratios = (1.96 * deviation / np.array(widths)) ** 2 / BUDGETS
        print(f"survival {survival}: plain sampling takes {ratios.round(2)} times the queries")
    axes.loglog(BUDGETS, 1.96 * deviation / np.sqrt(BUDGETS), **canvas.BOUNDS["sampling"])
    axes.set(xlabel="Queries", ylabel=f"Half-width of the 95% interval{unit}")
    axes.legend(frameon=False)


def example_h2():
    ex, (figure, left, right) = page("examples.md"), two_panels()
    angles = np.linspace(-1.1, 0.7, 60)
    exact = [nae.true_value(cirq.resolve_parameters(ex.energy, {"angle": x})) for x in angles]
    left.plot(angles, exact, color="black", linewidth=1, label="exact")
    bars = np.abs(ex.curve[["value_low", "value_high"]].to_numpy().T - ex.curve["value"].to_numpy())
    look = canvas.style(0, "adaptive") | {"linestyle": "none", "markersize": 3}
    left.errorbar(ex.curve["angle"], ex.curve["value"], bars, label="2,000 queries each", **look)
    left.set(xlabel="angle", ylabel="Energy (hartree)", title="The sweep")
    left.legend(frameon=False)
    right.axhline(1.6e-3, color="black", linewidth=0.8, linestyle="--", label="chemical accuracy")
    costs(right, ex.ground, ex.energy_deviation, " (hartree)")
    right.set_title("At the minimum")
    return figure


def sums_of(circuit, weights):
    """Returns the values of a weighted sum of bits, from 0 up, and their chances."""
    qubits = sorted(circuit.all_qubits())
    bits = np.array(list(itertools.product([0, 1], repeat=len(qubits))))
    totals = bits @ [weights.get(qubit, 0) for qubit in qubits]
    chances = np.bincount(totals, np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2)
    return np.arange(len(chances)), chances


def example_credit():
    ex, (figure, left, right) = page("examples.md"), two_panels()
    losses, chances = sums_of(ex.portfolio, ex.exposures)
    passed = 1 - chances.cumsum()[:-1]
    left.stairs(passed, losses, baseline=None, color="black", linewidth=1, label="exact")
    tried = ex.at_risk.rule.thresholds(ex.at_risk.parts)
    values = np.array([part.value for part in tried.values()])
    bars = np.abs(np.array([part.value_interval for part in tried.values()]).T - values)
    look = canvas.style(0, "adaptive") | {"linestyle": "none"}
    left.errorbar(losses[list(tried)], values, bars, label="thresholds tried", **look)
    left.axhline(0.01, color=GREY, linewidth=0.8, linestyle="--", label="1 − level")
    left.set(xlabel="Loss x", ylabel="P(loss > x)", yscale="log", xlim=(0, 16), ylim=(1e-4, 0.6))
    left.set_title(f"The value at risk is {ex.at_risk.value:g}")
    left.legend(frameon=False, loc="lower left")
    costs(right, ex.beyond, (0.0073 * (1 - 0.0073)) ** 0.5, "")
    right.set_title("The chance of losing more than that")
    return figure


def example_asian():
    ex, (figure, left, right) = page("examples.md"), two_panels()
    totals, chances = sums_of(ex.path, ex.weights)
    left.bar(totals, 1000 * chances, color=f"{OURS}80", label="chance, in thousandths")
    left.plot(totals, [ex.payoff(total) for total in totals], color="black", label="payoff")
    left.set(xlabel="Weighted sum of the up steps", title="1,024 paths make 56 sums")
    left.legend(frameon=False, loc="upper left")
    left.set_ylim(0, 50)
    costs(right, ex.asian, ex.payoff_deviation, "")
    right.set_title(f"The price, {nae.true_value(ex.asian):.2f}")
    return figure


def example_integral():
    ex, (figure, left, right) = page("examples.md"), two_panels()
    middles, x = (np.arange(32) + 0.5) / 16, np.linspace(0, 2, 200)
    colour = canvas.METHOD_COLOURS["mlae"]
    left.bar(middles, np.exp(-(middles**2)), 1 / 16, color=f"{colour}60", edgecolor="white")
    left.plot(x, np.exp(-x * x), color="black", linewidth=1)
    width = np.ptp(ex.area.value_interval) / 2
    left.set(xlabel="x", ylabel="exp(−x²)", title=f"32 strips: {ex.area.value:.4f} ± {width:.4f}")
    ex.area.plot(right).set_title("The counts that it was read from")
    return figure


def example_refit():
    refit = page("examples.md").refit
    axes, depths = refit.plot(drawing.windowless_axes()), np.linspace(0, 12, 400)
    ideal = np.sin((2 * depths + 1) * refit.theta) ** 2
    axes.plot(depths, ideal, color=GREY, linewidth=0.8, linestyle=":", label="with no noise")
    width = np.ptp(refit.probability_interval) / 2
    axes.set_title(
        f"Probability {refit.probability:.4f} ± {width:.4f}, survival {refit.survival:.3f}"
    )
    drawing.finish(axes, 12)
    return axes.figure


def information():
    ex, (figure, *panels) = page("simulators.md", "nae.information"), two_panels()
    cases = (
        ("Damping of 0.02 after each iteration", ex.damped, 60),
        ("The simulated willow_pink", nae.Device.virtual("willow_pink"), 40),
    )
    for axes, (title, device, deepest) in zip(panels, cases, strict=True):
        table = nae.information(ex.problem, device, range(deepest + 1))
        queries = 2 * table.depth + 1
        axes.plot(table.depth, table.quantum / queries, color="black", label="quantum limit")
        for name, method in (("variational", "two-step"), ("echo", "adaptive"), ("flag", "mlae")):
            colour, each = canvas.METHOD_COLOURS[method], table[name] / (queries - (name == "echo"))
            axes.plot(table.depth, each, "o", markersize=3, color=colour, label=name)
        axes.set(xlabel="Depth m", ylabel="Fisher information for each query", title=title)
    canvas.legend(figure)
    return figure


def result_fit():
    return page("results.md", "plot_rounds()").result.plot(drawing.windowless_axes()).figure


def result_rounds():
    return page("results.md", "plot_rounds()").result.plot_rounds(drawing.windowless_axes()).figure


def sweep_error():
    page("sweeps.md", "repeats")
    study = tomllib.loads(Path("study.toml").read_text(encoding="utf-8"))
    nae.sweep(study | {"repeats": SWEEP_REPEATS}, out="runs", workers=1)
    shutil.copy(nae.plot_study("runs", formats=["png"])[0], IMAGES / "sweep_error.png")


PICTURES = (
    *(example_h2, example_credit, example_asian, example_integral, example_refit),
    *(result_fit, result_rounds, sweep_error, information),
)

if __name__ == "__main__":
    named = {draw.__name__: draw for draw in PICTURES}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or named:
            print(name, flush=True)
            if (figure := named[name]()) is not None:
                canvas.save(figure, IMAGES / name, ["png"])
