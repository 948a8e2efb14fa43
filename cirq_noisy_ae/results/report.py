"""A result in words, for a terminal or a notebook."""

import html
import math

from cirq_noisy_ae.inference.analysis import analyse
from cirq_noisy_ae.inference.hardware import HardwareModel
from cirq_noisy_ae.inference.model_choice import AUTO
from cirq_noisy_ae.inference.paper_model import NoiselessModel, PaperModel
from cirq_noisy_ae.results.findings import Findings

_REASONS = {
    "local noise": "for what the noise does beyond the model; less noise shrinks it",
    "coherent error": "for a unitary error, which turns the state as θ does; twirling shrinks it",
    "few depths": "for noise that these depths cannot tell from θ, so that its prior counts",
    "misfit": "for counts that scatter more than the model allows",
    "rounding": "for the simulator's single-precision arithmetic",
}


def aligned(rows: list[tuple[str, str]]) -> str:
    """Returns a report as aligned lines."""
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {words}" for label, words in rows)


def table(rows: list[tuple[str, str]]) -> str:
    """Returns a report as an HTML table."""
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(words)}</td></tr>"
        for label, words in rows
    )
    return f"<table>{cells}</table>"


def with_interval(value: float, interval: tuple[float, float], confidence: float) -> str:
    """Returns a value and its interval, to three digits of the interval's width."""
    low, high = interval
    size, width = max(abs(low), abs(high), abs(value)), high - low
    style = ".10g"
    if 0 < width < math.inf:
        last = math.floor(math.log10(width)) - 2
        if 1e-4 <= size < 1e9:
            style = f".{min(max(-last, 0), 16)}f"
        else:
            style = f".{min(max(math.floor(math.log10(size)) - last, 1), 16)}e"
    level = f"{100 * confidence:.10g}%"
    return f"{value:z{style}}  ({level} interval {low:z{style}} to {high:z{style}})"


def as_line(result: Findings) -> str:
    """Returns the value and its interval, and then what they cost."""
    value = with_interval(result.value, result.value_interval, result.confidence)
    warnings = f", {_count(len(result.warnings), 'warning', 'warnings')}" * bool(result.warnings)
    spent = _count(result.queries, "query", "queries")
    theta = f", theta {result.theta:.6g}" * bool(result.counts.scale)
    return f"{value.replace('  ', ' ')}{theta}, {spent}{warnings}"


def as_part(result: Findings) -> str:
    """Returns the value, to no fewer digits than its half-width calls for, and what it cost."""
    low, high = result.value_interval
    ratio = abs(result.value) / (high - low) if high > low else math.inf
    digits = 3 + int(math.log10(min(max(ratio, 1e3), 1e12)))
    spent = _count(result.queries, "query", "queries")
    return f"{result.value:.{digits}g} ± {(high - low) / 2:.2g}, {spent}"


def rows(result: Findings, warnings: bool) -> list[tuple[str, str]]:
    """Returns the report, as labels and their words."""
    told = [("warning", warning) for warning in result.warnings if warnings]
    if not result.counts.scale:
        return [("value", f"{result.value:.15g}, exactly"), _spending(result)[0], *told]
    names = ["theta", "probability"]
    if (result.counts.offset, result.counts.scale) != (0, 1):
        names.insert(0, "value")
    rows = []
    for name in names:
        interval = getattr(result, f"{name}_interval")
        rows.append((name, with_interval(getattr(result, name), interval, result.confidence)))
    if result.own_estimate:
        rows.append(("estimate", "the method's own; the survival and the model are a fit's"))
    rows += [("survival", _survival(result)), ("model", _model(result)), *_assumed(result)]
    rows += _errors(result)
    rows += _spending(result)
    if result.spare:
        rows.append(("spare qubits", ", ".join(result.spare)))
    return rows + told


def _survival(result: Findings) -> str:
    if result.survival is None:
        return "not measured: no shot was amplified"
    if result.model == NoiselessModel.name:
        return "taken to be 1"
    loss = 1 - result.survival
    digits = min(max(4, 1 - math.floor(math.log10(loss))), 9) if 0 < loss <= 1 else 4
    return f"{result.survival:.{digits}f} an iteration"


def _model(result: Findings) -> str:
    if result.degrees_of_freedom < 1:
        return f"{result.model} (too few settings to check it)"
    freedom = _count(result.degrees_of_freedom, "degree", "degrees")
    return f"{result.model} (deviance {result.deviance:z.1f} on {freedom} of freedom)"


def _assumed(result: Findings) -> list[tuple[str, str]]:
    """Says that a table was taken at its word, and gives the interval that would not do so."""
    trusted = (result.model_option, result.model) == (
        AUTO,
        PaperModel.name,
    ) and not result.allowance
    if not trusted or result.counts.source != "table":
        return []
    real = analyse(result.counts, result.confidence, HardwareModel.name)
    theta, (low, high) = float(real.peaks.best[0]), real.interval
    chances = math.sin(low) ** 2, math.sin(high) ** 2
    return [
        (
            "assumed",
            "the paper's noise. A real device's table can look as clean and hide a coherent error",
        ),
        (
            'model="hardware"',
            f"theta {with_interval(theta, real.interval, result.confidence)}, probability "
            + with_interval(math.sin(theta) ** 2, chances, result.confidence),
        ),
    ]


def _errors(result: Findings) -> list[tuple[str, str]]:
    error = result.shot_error
    known = math.isfinite(error)
    rows = [("shot noise", f"{error:.2e} in theta (standard error)" if known else "not bounded")]
    if result.allowance:
        words = "for model error, a half-width that adds to the shot noise's in quadrature"
        rows.append(("allowance", f"{result.allowance:.2e} {words}"))
        for cause, size in sorted(result.allowances.items(), key=lambda pair: -pair[1]):
            if size >= result.allowance / 100:
                rows.append((f"  {cause}", f"{size:.2e} {_REASONS.get(cause, '')}"))
    # A table does not give the size of the register, which the other readouts' limit needs.
    schedule = "schedule" if result.counts.qubits else "flag readout"
    for label, yardstick, meaning in (
        ("query limit", result.query_limit, f"for the best {schedule} under the paper's noise"),
        ("plain sampling", result.sampling_error, "with no noise"),
    ):
        if yardstick and math.isfinite(yardstick):
            ratio = f" (the shot noise is {error / yardstick:.3g} times this)" if known else ""
            if known and 0 < error < yardstick and label == "plain sampling":
                ratio = f" ({yardstick / error:.3g} times the shot noise)"
            rows.append((label, f"{yardstick:.2e} {meaning}{ratio}"))
    return rows


def _spending(result: Findings) -> list[tuple[str, str]]:
    total = result.queries
    spent = f"{_count(total, 'query', 'queries')} in {_count(result.shots, 'shot', 'shots')}"
    if (rounds := result.counts.rounds) > 1:
        spent += f" and {rounds:,} rounds"
    if deepest := max((tally.setting.depth for tally in result.counts), default=0):
        spent += f", to depth {deepest:,}"
    shares = [
        f"{item} {queries / total:.1%}" if queries >= total / 1000 else f"{item} under 0.1%"
        for item, queries in sorted(result.spending.items(), key=lambda pair: -pair[1])
        if queries
    ]
    if calibration := sum(tally.shots for tally in result.counts if not tally.setting.queries):
        shares.append(f"and {calibration:,} shots on readout calibration, which use no query")
    return [
        ("spent", spent),
        *([("spent on", ", ".join(shares))] if shares else []),
        *cost_rows(result.cost),
    ]


def cost_rows(cost: float | None) -> list[tuple[str, str]]:
    """Returns the row of a cost, if there is one."""
    return [] if cost is None else [("cost", f"{cost:,.6g}, in the unit of the device's price")]


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"
