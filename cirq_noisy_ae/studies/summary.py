"""A sweep's rows reduced to one row for each combination of options, beside its bounds."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference import theory
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.options.definitions import OPTIONS, parse
from cirq_noisy_ae.studies.results_csv import symbol_columns

ERRORS_OF = {"theta": "θ", "value": "the value"}
_NEEDED = ("theta", "theta_low", "theta_high", "queries_spent")
_VALUES = ("value", "value_low", "value_high", "value_true")
_OPTIONAL = (
    "theta_true",
    "survival_fitted",
    "qubit_count",
    "basis_queries",
    "cost_spent",
    *_VALUES,
)
_MEANS = ("queries_spent", "cost_spent", "basis_queries", "survival_fitted", *_VALUES)
# A true θ of 0 or π/2 is simulated only to rounding, while an interval ends there exactly.
_ROUNDING = 1e-12


def summarize(runs: pd.DataFrame, *, by_seed: bool = False) -> pd.DataFrame:
    """Returns the error and the coverage of each combination of options, with standard errors.

    Args:
        runs: What `sweep` returned, or `results.csv` as pandas reads it.
        by_seed: Keeps a study's seeds apart. Otherwise they count as more repeats.

    Returns:
        The options and symbols; `runs` and `failed`; the means of `queries_spent`, `basis_queries`,
        `cost_spent`, `survival_fitted`, `value`, `value_low` and `value_high`;
        `theta_true` and `value_true`; `rmse`, `bias` and
        `coverage` of what `error_of` names, which is θ or a quantity's value; `rmse_error` and
        `coverage_error`; and the bounds on θ `query_limit`, `qcrb` and `flag_bound`. Where the
        truth is unknown, `rmse` is the scatter between runs, and there is no bias or coverage.
    """
    if missing := [name for name in _NEEDED if name not in runs]:
        raise InputError(f"This is not a sweep's table: it has no column {missing[0]!r}.")
    runs = runs.reindex(columns=runs.columns.union(_OPTIONAL, sort=False))
    for name in (*_NEEDED, *_OPTIONAL):
        try:
            runs[name] = pd.to_numeric(runs[name])
        except (TypeError, ValueError) as error:
            raise InputError(f"The column {name!r} must hold numbers: {error}.") from None
    names = [name for name in OPTIONS if name in runs and (by_seed or name != "seed")]
    names += symbol_columns(runs)
    if not names or runs[["theta", "value"]].isna().all(axis=None):
        raise InputError("The table has no run with a result. Its column 'error' says why.")
    rows = []
    for values, group in runs.groupby(names, dropna=False, sort=False):
        row = dict(zip(names, values, strict=True))
        good = group[group["theta"].notna() | group["value"].notna()]
        row |= {"runs": len(good), "failed": len(group) - len(good)}
        if len(good):
            row |= _statistics(good)
            row |= _bounds(row, good)
        rows.append(row)
    return pd.DataFrame(rows)


def axis_names(frame: pd.DataFrame, among: Iterable[str] = OPTIONS) -> list[str]:
    """Returns the options `among`, with the table's symbols in the place of `parameters`."""
    own = symbol_columns(frame)
    return [name for each in among for name in (own if each == "parameters" else [each])]


def shows_values(summary: pd.DataFrame) -> bool:
    """Says whether a study is about its values, as one of symbols or of quantities is."""
    return bool(symbol_columns(summary) or (summary["error_of"] == "value").any())


def _statistics(runs: pd.DataFrame) -> dict[str, Any]:
    of = "theta" if runs["theta"].notna().all() else "value"
    found, truth, count = runs[of].to_numpy(), runs[f"{of}_true"].to_numpy(), len(runs)
    known = not np.isnan(truth).any()
    if known:
        squares = (found - truth) ** 2
    else:
        squares = (found - found.mean()) ** 2 * (count / (count - 1) if count > 1 else math.nan)
    rmse = math.sqrt(squares.mean())
    # The delta method. Unlike rmse/√(2·runs), it widens when a few outliers carry the error.
    error = squares.std(ddof=1) / (2 * rmse * math.sqrt(count)) if count > 1 and rmse else math.nan
    slack = _ROUNDING * np.maximum(np.abs(truth), 1)
    held = (runs[f"{of}_low"] - slack <= truth) & (truth <= runs[f"{of}_high"] + slack)
    coverage = held.mean() if known else math.nan
    return {
        **{name: runs[name].mean() for name in _MEANS},
        "theta_true": runs["theta_true"].iloc[0] if known else math.nan,
        "error_of": of,
        "rmse": rmse,
        "rmse_error": error,
        "bias": (found - truth).mean(),
        "coverage": coverage,
        # Half of Wilson's interval at one sigma, which does not vanish when every interval held.
        "coverage_error": math.sqrt(count * coverage * (1 - coverage) + 0.25) / (count + 1),
    }


def _bounds(row: dict[str, Any], runs: pd.DataFrame) -> dict[str, float]:
    """Returns the bounds, at the fitted survival if the study does not set one."""
    bounds = dict.fromkeys(("query_limit", "qcrb", "flag_bound"), math.nan)
    survival, qubits = row.get("survival"), runs["qubit_count"].max()
    if pd.isna(survival):
        survival = runs["survival_fitted"].dropna().median()
    if pd.isna(survival) or pd.isna(qubits) or row["error_of"] != "theta":
        return bounds
    survival, qubits = parse("survival", survival), int(qubits)
    if survival < 1:
        bounds["query_limit"] = theory.query_limit(row["queries_spent"], survival, qubits)
    # Under another channel the limit is still a fair yardstick, but a schedule's bounds are not.
    if pd.isna(row.get("channel")) and pd.notna(row.get("depths")) and pd.notna(row.get("shots")):
        depths, shots = (
            parse("depths", row["depths"]),
            parse("shots", ",".join(shown(row["shots"]).split())),
        )
        bounds["qcrb"] = theory.qcrb(depths, shots, survival, qubits)
        if row.get("method") == "mlae" and pd.notna(row["theta_true"]):
            bounds["flag_bound"] = flag_bound(depths, shots, row["theta_true"], survival, qubits)
    return {name: bound if 0 < bound < math.inf else math.nan for name, bound in bounds.items()}


def flag_bound(
    depths: Sequence[int], shots: int | Sequence[int], theta: float, survival: float, qubits: int
) -> float:
    """Returns the Cramér-Rao bound of the flag readout, with any noise unknown to the fit."""
    schedule: Counter[Setting] = Counter()
    for depth, each in zip(depths, checks.by_depth(shots, depths), strict=True):
        schedule[Setting(depth)] += each
    unknown = ("theta", "survival") if survival < 1 and any(depths) else ("theta",)
    return theory.classical_bound(schedule, theta, survival, qubits, unknown=unknown)


def distinguishing(
    frame: pd.DataFrame, names: Iterable[str], given: Sequence[str] = ()
) -> list[str]:
    """Returns those of `names` that tell apart rows which `given` and the earlier ones do not."""
    chosen: list[str] = []
    groups = len(frame.drop_duplicates(list(given))) if given else 1
    for name in names:
        if name in frame and name not in given:
            finer = len(frame.drop_duplicates([*given, *chosen, name]))
            if finer > groups:
                groups = finer
                chosen.append(name)
    return chosen


def shown(value: Any) -> str:
    """Returns an option's value as short text on one line, and nothing for a missing one."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and value < 1e15 else f"{value:.6g}"
    return " ".join(str(value).split())


def markdown(summary: pd.DataFrame) -> str:
    """Returns a summary as a Markdown table, with the options that differ between its rows."""
    options = axis_names(summary)
    names = [name for name in options if name in summary and summary[name].nunique() > 1]
    names += distinguishing(summary, options, names)
    columns = {name: [shown(value) for value in summary[name]] for name in names}

    def add(title: str, form: str, *values: pd.Series) -> None:
        texts = ["" if pd.isna(v[0]) else form.format(*v) for v in zip(*values, strict=True)]
        if any(texts):
            columns[title] = [text.removesuffix(" ± nan") for text in texts]

    limit = summary["query_limit"]
    add("runs", "{}", summary["runs"])
    add("failed", "{:.0f}", summary["failed"].where(summary["failed"] > 0))
    add("queries spent", "{:,.0f}", summary["queries_spent"])
    add("cost spent", "{:,.4g}", summary["cost_spent"])
    add("basis queries", "{:,.0f}", summary["basis_queries"].where(summary["basis_queries"] > 0))
    if "channel" in summary:
        add("fitted survival", "{:.4f}", summary["survival_fitted"])
    if shows_values(summary):
        width = (summary["value_high"] - summary["value_low"]) / 2
        add("value ± half-width", "{:.7g} ± {:.1e}", summary["value"], width)
    known = summary["coverage"].notna()
    for of, label in ERRORS_OF.items():
        for kind, own in (("RMSE", known), ("scatter", ~known)):
            errors = summary["rmse"].where(own & (summary["error_of"] == of))
            add(f"{kind} of {label}", "{:.2e} ± {:.1e}", errors, summary["rmse_error"])
    add("over limit", "{:.2f} ± {:.2f}", summary["rmse"] / limit, summary["rmse_error"] / limit)
    add("coverage", "{:.1%} ± {:.1%}", summary["coverage"], summary["coverage_error"])
    return markdown_table(columns)


def markdown_table(columns: dict[str, list[str]]) -> str:
    """Returns columns of text as a table that also lines up in a terminal."""
    markup = r"([\\|*`<\[$]|(?<![^\W_])_)"
    cells = [[re.sub(markup, r"\\\1", t) for t in (title, *c)] for title, c in columns.items()]
    widths = [max(3, *map(len, column)) for column in cells]
    lines = [
        "| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in zip(*cells, strict=True)
    ]
    lines.insert(1, "|" + "|".join("-" * (width + 2) for width in widths) + "|\n")
    return "".join(lines)
