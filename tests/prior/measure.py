"""Measures the hardware model's prior on `ensemble`, and writes it to the package's `prior.json`.

This is empirical Bayes by expectation-maximisation. Each member is fitted under the present prior.
The mean and covariance of those fits, their own uncertainty included, are the next prior. The
residuals give the size of what the model leaves out.

One factor then widens both priors. It is the least for which intervals hold in every family of the
ensemble, on members that five-fold cross-validation left out of the prior.
"""

import argparse
import importlib.resources
import json
import math
from typing import NamedTuple

import attrs
import numpy as np
import pandas
from scipy.special import ndtr

from cirq_noisy_ae.inference import hardware, intervals, prior
from cirq_noisy_ae.inference.counts import CALIBRATIONS, Tally
from cirq_noisy_ae.inference.hardware import GROUPS, HardwareModel
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.misreads import Misreads
from cirq_noisy_ae.inference.model import PHASE, SURVIVAL, THETA, fisher_matrix
from cirq_noisy_ae.inference.paper_model import PaperModel
from cirq_noisy_ae.inference.rows import FLAG
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.inference.search import maximize
from tests.prior import ensemble

NAMES = tuple(name for group in GROUPS.values() for name in group)
OWN = [HardwareModel.names.index(name) for name in NAMES]
SAME_GROUP = np.array(
    [[any({a, b} <= {*g} for g in GROUPS.values()) for a in NAMES] for b in NAMES]
)
FOLDS, FACTORS = 5, (1, 1.1, 1.2, 1.35, 1.5, 1.75, 2)
# Shots of each setting: enough to pin the parameters, and those of a typical run.
MANY_SHOTS, USUAL_SHOTS = 10**6, 10**4


class Fitted(NamedTuple):
    """What one member adds to the next prior. Each square includes the fit's own variance."""

    x: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray  # A row of kind, ε², (1 − v)² and the squared residual, for each setting.
    shift: np.ndarray  # ε², ε⁴ and the squared error of θ.


def vague():
    """Returns where the iteration starts: the paper's noise, give or take a whole error."""
    mean = np.array([0.3 * (name.endswith("share") or "stray" in name) for name in NAMES])
    return prior.Prior(
        NAMES, mean, 0.1 * np.eye(len(NAMES)), np.full((4, 2), 0.01), np.full(2, 0.02)
    )


def with_shots(member, shots):
    """Returns a member's counts with its calibration cut to `shots`, and its sample likewise."""
    share = shots / ensemble.SHOTS
    calibration = [
        Tally(t.setting, [round(n * share) for n in t.outcomes])
        for t in member.counts
        if t.setting.readout in CALIBRATIONS
    ]
    rows, observed = Sample.of(member.counts)
    sample = Sample(rows.like(rows.columns), observed * share)
    return attrs.evolve(member.counts, tallies=calibration), sample


def start(member):
    counts, sample = with_shots(member, 100)
    best = maximize(Likelihood(sample, PaperModel(counts))).best
    x = HardwareModel(counts, 0.1, prior=vague()).mean
    x[[THETA, SURVIVAL, PHASE]] = member.theta, np.clip(best[SURVIVAL], 0.5, 0.999), member.phase
    return x


def fitted(member, first, x, present):
    counts, sample = with_shots(member, MANY_SHOTS)
    error = max(1 - x[SURVIVAL], 1e-4)
    model = HardwareModel(counts, error, prior=present)
    model.mean[THETA] = member.theta
    model.precision[THETA, THETA] = 1 / (present.frequency_error**2 @ [error**2, error**4])
    likelihood = Likelihood(sample, model)
    # With so many shots a fit can stick in a wrong maximum, and its residuals would swamp all the
    # others'. So it also starts afresh from the prior mean, led there through fewer shots.
    fresh = model.mean.copy()
    fresh[[SURVIVAL, PHASE]] = first[[SURVIVAL, PHASE]]
    for share in (1e-4, 1e-2):
        fewer = Likelihood(sample._replace(observed=sample.observed * share), model)
        (fresh,), _ = fewer.maximize_from(fresh[None], tolerance=0.5)
    points, deviances = likelihood.maximize_from(np.array([x, fresh]), tolerance=0.05)
    x = points[deviances.argmin()]

    free, rows = likelihood.free, sample.rows
    posterior = intervals.invert(likelihood.information(x[None], free)[0] + np.eye(len(free)))
    places = [free.index(index) for index in OWN]
    misread = Misreads.of(counts).of_a_bit
    units = hardware.units(NAMES, error, misread, counts.width or counts.qubits)

    (chances,), (slopes,) = model.evaluate(rows, x[None], free)
    missed = (sample.observed / MANY_SHOTS - chances) ** 2
    missed += np.einsum("aor,ab,bor->or", slopes, posterior, slopes, optimize=True)
    # Until a fit has settled, its last ε may be far too small a unit for its residuals.
    error = max(error, 1 - x[SURVIVAL])
    faded = 1 - (1 - error) ** rows.depth
    squares = missed.sum(axis=0) / 2
    return Fitted(
        x,
        x[OWN] / units,
        posterior[np.ix_(places, places)] / np.outer(units, units),
        np.column_stack(np.broadcast_arrays(rows.kind, error**2, faded**2, squares)),
        np.array([error**2, error**4, (x[THETA] - member.theta) ** 2 + posterior[0, 0]]),
    )


def variance_parts(rows):
    """Returns a and b for which normal errors of variance a²·first + b²·second best give third."""
    parts, squares, sizes = rows[:, :2], rows[:, 2], np.ones(2)
    for _ in range(200):
        variance = parts @ sizes
        sizes *= np.sqrt((squares / variance**2) @ parts / ((1 / variance) @ parts))
    return np.sqrt(sizes)


def pooled(fits, factor=1.0):
    """Returns the prior that these fits make, with each standard deviation widened by `factor`."""
    means = np.array([each.mean for each in fits])
    covariance = np.cov(means.T) + np.mean([each.covariance for each in fits], axis=0)
    residuals = np.vstack([each.residuals for each in fits])
    chances = [variance_parts(residuals[residuals[:, 0] == kind, 1:]) for kind in range(4)]
    frequency = variance_parts(np.array([each.shift for each in fits]))
    return prior.Prior(
        NAMES,
        means.mean(axis=0),
        covariance * SAME_GROUP * factor**2,
        np.array(chances) * factor,
        frequency * factor,
        factor,
    )


def coverage(member, x, held_out):
    """Returns the chance that a 95% interval holds: for the flag alone, and for every readout."""
    counts, whole = with_shots(member, USUAL_SHOTS)
    model, chances = HardwareModel(counts, max(1 - x[SURVIVAL], 1e-4), prior=held_out), []
    for chosen in (np.flatnonzero(whole.rows.kind == FLAG)[::2], slice(None)):
        sample = Sample(whole.rows.like(whole.rows.columns[chosen]), whole.observed[:, chosen])
        likelihood = Likelihood(sample, model)
        found, _ = likelihood.maximize_from(x[None], tolerance=0.01)
        free = likelihood.free
        posterior = intervals.invert(likelihood.information(found, free)[0] + np.eye(len(free)))
        scores = model.scores(sample.rows, found, free)
        counted = fisher_matrix(scores, likelihood.shots * likelihood.weights)[0]
        shot_noise, bias = (
            math.sqrt(posterior[0] @ counted @ posterior[0]),
            found[0, THETA] - member.theta,
        )
        half = 1.96 * math.hypot(math.sqrt(posterior[0, 0]), *model.systematics(x).values())
        chances.append(ndtr((half - bias) / shot_noise) - ndtr((-half - bias) / shot_noise))
    return chances


def measure(members, rounds):
    """Returns the fits of `members`, and the least factor that cross-validation accepts."""
    firsts = points = [start(member) for member in members]
    present = vague()
    for _ in range(rounds):
        fits = [fitted(*each, present) for each in zip(members, firsts, points, strict=True)]
        present, points = pooled(fits), [each.x for each in fits]
    for factor in FACTORS:
        folds = [
            pooled([each for k, each in enumerate(fits) if k % FOLDS != fold], factor)
            for fold in range(FOLDS)
        ]
        held = [coverage(m, points[k], folds[k % FOLDS]) for k, m in enumerate(members)]
        families = pandas.DataFrame(held).groupby([m.family for m in members]).mean().min(axis=1)
        print(f"Widened by {factor}, {families.idxmin()} covers {families.min():.1%}", flush=True)
        if families.min() >= 0.95:
            break
    return fits, factor


def record(measured, members):
    rounded = np.vectorize(lambda value: float(f"{value:.6g}"))
    arrays = {name: rounded(getattr(measured, name)).tolist() for name in prior.Prior._fields[1:]}
    return {"members": members, "names": NAMES, **arrays}


def write(records):
    lines = json.dumps(records).replace(', "', ',\n"').replace("], [", "],\n[")
    importlib.resources.files(prior.__package__).joinpath(prior.FILE).write_text(lines + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=600, help="for each of the two priors")
    parser.add_argument("--rounds", type=int, default=12)
    options, found = parser.parse_args(), {}
    for name, twirled in (("untwirled", False), ("twirled", True)):
        drawn = [ensemble.member(seed, twirled) for seed in range(options.members)]
        found[name] = measure(drawn, options.rounds)
    factor = max(least for _, least in found.values())
    write({name: record(pooled(fits, factor), len(fits)) for name, (fits, _) in found.items()})
