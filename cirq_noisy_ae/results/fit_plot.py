"""The counts by depth, against what the fit predicts for them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cirq_noisy_ae.inference.counts import CALIBRATIONS, Counts, Setting
from cirq_noisy_ae.inference.model import predict
from cirq_noisy_ae.results import drawing, report
from cirq_noisy_ae.results.result import Result

# The outcome that is drawn for each readout: its place in a tally, and its name.
_SHOWN = {"flag": (1, "good"), "variational": (0, "λ0"), "echo": (0, "all zeros")}


def draw(result: Result, ax: Axes | None) -> Axes:
    """Draws markers for the counts, with bars of one standard error, and lines for the fit."""
    ax = drawing.axes(ax)
    pooled = _pool(result.counts)
    for readout, (_, outcome) in _SHOWN.items():
        settings = sorted((s for s in pooled if s.readout == readout), key=lambda s: s.depth)
        if not settings:
            continue
        style = drawing.STYLES[readout]
        hits, shots = np.array([pooled[setting] for setting in settings]).T
        ax.errorbar(
            [setting.depth for setting in settings],
            hits / shots,
            yerr=_wilson_bars(hits, shots),
            linestyle="none",
            marker=style.marker,
            color=style.color,
            markerfacecolor="none",
            elinewidth=1,
            label=f"{readout}: {outcome}",
            zorder=3,
        )
        _draw_fit(ax, result, settings)
    ax.set_ylim(-0.03, 1.03)
    ax.set_ylabel("Share of shots (markers) and fit (lines)")
    estimate = report.with_interval(result.theta, result.theta_interval, result.confidence)
    ax.set_title(f"θ = {estimate}", fontsize="medium")
    drawing.finish(ax, max((setting.depth for setting in pooled), default=0))
    return ax


def _pool(counts: Counts) -> dict[Setting, np.ndarray]:
    """Returns the shown outcome's count and the shots of each setting that the fit used."""
    pooled: dict[Setting, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for tally in counts:
        setting = tally.setting
        if tally.shots and tally.round >= counts.fit_from_round:
            if setting.readout == "training":
                setting = Setting(setting.depth)
            if setting.readout not in CALIBRATIONS:
                pooled[setting] += (tally.outcomes[_SHOWN[setting.readout][0]], tally.shots)
    return pooled


def _wilson_bars(hits: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Returns Wilson's bars, which keep a length when no shot or every shot hits."""
    centre = (hits + 0.5) / (shots + 1)
    half = np.sqrt(hits * (shots - hits) / shots + 0.25) / (shots + 1)
    return np.maximum([hits / shots - (centre - half), centre + half - hits / shots], 0)


def _draw_fit(ax: Axes, result: Result, settings: Sequence[Setting]) -> None:
    readout = settings[0].readout
    style = drawing.STYLES[readout]
    # A variational readout has an angle of its own in each setting, so no one curve serves them
    # all, and a deep curve swings too fast to draw. Those settings get a dash each.
    curve = []
    if readout != "variational":
        last = min(settings[-1].depth, drawing.LINEAR_DEPTHS)
        curve = [Setting(depth, readout) for depth in range(readout == "echo", last + 1)]
    on_curve = set(curve) if len(curve) > 1 else set()
    dashes = [setting for setting in settings if setting not in on_curve]
    for shown, line, marker in ((curve, style.line, "none"), (dashes, "none", "_")):
        if shown:
            chances = predict(
                result.counts,
                shown,
                theta=result.theta,
                survival=result.survival,
                parameters=result.parameters,
            )
            ax.plot(
                [setting.depth for setting in shown],
                chances[:, _SHOWN[readout][0]],
                color=style.color,
                linestyle=line,
                linewidth=1,
                marker=marker,
                markersize=14,
                label=f"_fit of {readout}",
            )
