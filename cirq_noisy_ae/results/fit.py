"""`fit`: the analysis alone, with no device."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference import curves, theory
from cirq_noisy_ae.inference.analysis import Analysis, analyse
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.intervals import estimate, z_score
from cirq_noisy_ae.inference.model import SURVIVAL
from cirq_noisy_ae.results.combined.combined_result import CombinedResult, combine
from cirq_noisy_ae.results.combined.rules import FunctionRule
from cirq_noisy_ae.results.result import Result
from cirq_noisy_ae.results.sources import load_counts
from cirq_noisy_ae.version import __version__

_CONSTANT = "The value is a constant, which no shot can change. θ has no bearing on it."


def fit(
    counts: Any,
    *,
    confidence: float | None = None,
    model: str | None = None,
    good: str | Iterable[str] | None = None,
    good_fraction: float | None = None,
    twirled: bool | None = None,
) -> Result | CombinedResult:
    """Fits θ and the noise to counts that were already taken.

    Given the result or the journal of a `Quantity`, it fits each part and joins them again.

    Args:
        counts: A `Counts` or a `Result`; the path of a counts table, a saved result or a journal;
            or a table with the columns depth, shots and good, as a DataFrame, columns or rows;
            or a dictionary of bitstrings and their counts for each depth.
        confidence: The level of the intervals. The default is the source's own, or else 0.95.
        model: `auto`, `noiseless`, `depolarizing` or `hardware`. The default is that of a result
            or a journal, and `auto` for bare counts or a table.
        good: For counts of bitstrings of several qubits, the good ones, such as "101" or
            ["101", "11x"]. Their bits are in the order that the counts use, and x is either bit.
        good_fraction: The share of basis states that are good, for counts read from a pattern on
            several qubits. The default follows from `good`, or is 1/2, which is right for a flag.
        twirled: Whether the circuits were twirled, which leaves less of a coherent error to allow
            for. The default is what the source recorded, and False for a table.
    """
    source = load_counts(counts, good_fraction, good)
    if confidence is None:
        confidence = source.confidence or 0.95
    confidence = checks.between("confidence", confidence, 0, 1)
    model = model or source.model or "auto"

    def fitted(found: Counts, level: float) -> Result:
        found = found if twirled is None else attrs.evolve(found, twirled=twirled)
        analysis = analyse(found, level, model)
        return to_result(analysis, found, level, model, source.method, source.seeds)

    if (rule := source.rule) is None:
        return fitted(source.counts, confidence)
    if good_fraction not in (None, 0.5):
        raise InputError(f"Each part of a {rule.kind} has a flag. Leave good_fraction out.")
    if isinstance(rule, FunctionRule) and rule.function is None:
        result = fitted(source.parts["probability"], confidence)
        lost = "A file cannot hold the problem's post_processing, so this value is the probability."
        return attrs.evolve(result, warnings=(*result.warnings, lost))
    parts = {name: fitted(c, rule.confidence(name, confidence)) for name, c in source.parts.items()}
    return combine(rule, parts, confidence, source.method, source.seeds)


def to_result(
    analysis: Analysis,
    counts: Counts,
    confidence: float,
    model: str,
    method: str,
    seeds: Mapping[str, int],
    warnings: tuple[str, ...] = (),
) -> Result:
    """Returns the result of an analysis of `counts`, with the method's own `warnings` added."""
    x, likelihood = analysis.peaks.best, analysis.peaks.likelihood
    seen = likelihood.rows.depth.any() or not likelihood.model.decays
    survival = float(x[SURVIVAL]) if seen else None
    limit = None
    if survival is not None and survival < 1:
        limit = theory.query_limit(counts.queries, survival, counts.qubits or 1)
    return Result(
        theta=estimate(analysis.peaks, analysis.interval),
        theta_interval=analysis.interval,
        confidence=confidence,
        survival=survival,
        model=likelihood.model.name,
        model_option=model,
        shot_error=analysis.shot_error,
        allowance=analysis.allowance,
        allowances=dict(analysis.allowances),
        parameters=curves.parameters(analysis.peaks),
        deviance=analysis.check.deviance,
        degrees_of_freedom=analysis.check.freedom,
        query_limit=limit,
        warnings=analysis.warnings + warnings if counts.scale else (_CONSTANT,),
        counts=counts,
        method=method,
        seeds=dict(seeds),
        versions=dict(_versions()),
    )


def with_answer(
    fitted: Result, theta: float, interval: tuple[float, float], warnings: tuple[str, ...]
) -> Result:
    """Returns a result with a method's own estimate, interval and warnings, not the fit's."""
    (low, high), (fit_low, fit_high) = interval, fitted.theta_interval
    if high < fit_low or low > fit_high:
        warnings += (
            "The method's own interval lies outside that of a fit to the same counts, "
            f"θ from {fit_low:.6g} to {fit_high:.6g}. The method may not allow for the noise.",
        )
    return attrs.evolve(
        fitted,
        theta=theta,
        theta_interval=interval,
        shot_error=(high - low) / (2 * z_score(fitted.confidence)),
        allowance=0.0,
        allowances={},
        warnings=warnings,
        own_estimate=True,
    )


@functools.cache
def _versions() -> dict[str, str]:
    packages = ("cirq-core", "qsimcirq", "numpy", "scipy")
    return {
        "cirq-noisy-ae": __version__,
        "python": platform.python_version(),
        **{package: importlib.metadata.version(package) for package in packages},
    }
