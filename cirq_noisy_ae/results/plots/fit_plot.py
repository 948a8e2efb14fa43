"""The counts by depth, against what the fit predicts for them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cirq_noisy_ae.inference.counts import CHECKS, Counts, Setting
from cirq_noisy_ae.inference.curves import Predictor
from cirq_noisy_ae.results import report
from cirq_noisy_ae.results.findings import Findings
from cirq_noisy_ae.results.plots import drawing

# The outcome that is drawn for each readout: its place in a tally, and its name.
_SHOWN = {
    "flag": (1, "good"),
    "variational": (0, "λ0"),
    "echo": (0, "all zeros"),
    "reference": (1, "good"),
}
_FAINT = 0.6
_CURVE_ON_LOG_AXIS = 10


def draw(result: Findings, ax: Axes | None) -> Axes:
    """Draws markers for the counts, with bars of one standard error, and lines for the fit."""
    ax = drawing.axes(ax)
    pooled = _pool(result.counts)
    deepest = max((setting.depth for setting in pooled), default=0)
    # A run's few large settings decide θ, and must stand out from its many small probes.
    most = max((shots for _, shots in pooled.values()), default=0)
    main = {
        setting
        for setting, (_, shots) in pooled.items()
        if shots >= most / 4 or shots * setting.queries >= result.queries / 20
    }
    known = {**result.parameters, "theta": result.theta, "survival": result.survival}
    predict = Predictor(result.counts, result.model, known)
    for readout, (_, outcome) in _SHOWN.items():
        settings = sorted((s for s in pooled if s.readout == readout), key=lambda s: s.depth)
        if not settings:
            continue
        style = drawing.STYLES[readout]
        look: dict[str, Any] = {"color": style.color, "marker": style.marker, "ls": "none"}
        depths = np.array([setting.depth for setting in settings])
        hits, shots = np.array([pooled[setting] for setting in settings]).T
        bars, label = _wilson_bars(hits, shots), f"{readout}: {outcome}"
        ax.errorbar(depths, hits / shots, bars, mfc="none", lw=1, alpha=_FAINT, label=label, **look)
        solid = [setting in main for setting in settings]
        ax.plot(depths[solid], (hits / shots)[solid], mec="black", mew=0.6, zorder=3, **look)
        reach = deepest if deepest <= drawing.LINEAR_DEPTHS else _CURVE_ON_LOG_AXIS
        _draw_fit(ax, predict, settings, _curve(settings, main, reach))
    ax.set_ylim(-0.03, 1.03)
    ax.set_ylabel("Share of shots (markers) and fit (lines)")
    estimate = report.with_interval(result.theta, result.theta_interval, result.confidence)
    ax.set_title(f"θ = {estimate}", fontsize="medium")
    drawing.finish(ax, deepest)
    return ax


def _pool(counts: Counts) -> dict[Setting, np.ndarray]:
    """Returns the shown outcome's count and the shots of each setting that the fit used."""
    pooled: dict[Setting, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for tally in counts:
        setting = tally.setting
        if tally.shots and tally.round >= counts.fit_from_round:
            if setting.readout == "training":
                setting = Setting(setting.depth)
            if setting.readout not in CHECKS:
                pooled[setting] += (tally.outcomes[_SHOWN[setting.readout][0]], tally.shots)
    return pooled


def _wilson_bars(hits: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Returns Wilson's bars, which keep a length when no shot or every shot hits."""
    centre = (hits + 0.5) / (shots + 1)
    half = np.sqrt(hits * (shots - hits) / shots + 0.25) / (shots + 1)
    return np.maximum([hits / shots - (centre - half), centre + half - hits / shots], 0)


def _curve(settings: Sequence[Setting], main: set[Setting], reach: int) -> list[Setting]:
    """Returns the settings that one readout's line runs through."""
    readout = settings[0].readout
    if readout != "variational":
        # Past `reach` the curve swings too fast to draw.
        depths = range(readout == "echo", min(settings[-1].depth, reach) + 1)
        return [Setting(depth, readout) for depth in depths]
    # Each variational setting has its own angle, so there is no model between them.
    chosen = [setting for setting in settings if setting in main]
    return chosen if len({setting.depth for setting in chosen}) == len(chosen) else []


def _draw_fit(
    ax: Axes, predict: Predictor, settings: Sequence[Setting], curve: list[Setting]
) -> None:
    """Draws the fit along `curve`, and as a dash for each setting that is not on it."""
    readout = settings[0].readout
    style = drawing.STYLES[readout]
    on_curve = set(curve) if len(curve) > 1 else set()
    dashes = [setting for setting in settings if setting not in on_curve]
    for shown, line, marker in ((curve, style.line, "none"), (dashes, "none", "_")):
        if shown:
            ax.plot(
                [setting.depth for setting in shown],
                predict(shown)[_SHOWN[readout][0]],
                color=style.color,
                linestyle=line,
                linewidth=1,
                marker=marker,
                markersize=12,
                alpha=1 if shown is curve else _FAINT,
                label=f"_fit of {readout}",
            )
