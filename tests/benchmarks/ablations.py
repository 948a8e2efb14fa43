"""Each rule that reweights counts or widens an interval, removed, on a case that needs it."""

import contextlib
import math
from unittest import mock

import attrs
import cirq
import numpy as np

import cirq_noisy_ae as nae
from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.inference import analysis, hardware, intervals, model_choice, prior, sample
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.diagnosis import misfit
from tests.benchmarks import channels, faulty, proving_ground, scoring
from tests.benchmarks.scoring import median, outcome, rate, report, rmse


def paper_table(rng, theta, survival, depths, shots, as_for=None, misread=0.0):
    """Returns counts under the paper's noise, with iterations that turn `as_for` another angle."""
    depths = np.array(depths)
    v, angles = survival**depths, theta + 2 * depths * (theta if as_for is None else as_for)
    chances = misread + (1 - 2 * misread) * (v * np.sin(angles) ** 2 + (1 - v) / 2)
    return {"depth": depths, "shots": shots, "good": rng.binomial(shots, chances)}


def ran(problem, device, method, rng):
    result = nae.estimate(problem, device, method, seed=int(rng.integers(2**31)))
    return result.counts, nae.true_theta(problem), "auto"


def damping(rng):
    device = nae.Device(noise=nae.PerIteration(cirq.amplitude_damp(0.03)))
    return ran(nae.sine_integral(2, rng.uniform(0.2, 0.6)), device, channels.METHODS["MLAE"], rng)


def many_shots(rng):
    problem = channels.circuit(rng)
    noise = channels.noise(rng, rng.choice(list(channels.CHANNELS)), "each", problem.qubits)
    return ran(problem, nae.Device(noise=noise), nae.MLAE(10**8, range(24)), rng)


def drift(rng):
    device = proving_ground.on(faulty.OwnGates(fade=proving_ground.drifting(rng)), 0)
    return ran(faulty.random_problem(rng)[0], device, proving_ground.METHODS["Adaptive"], rng)


def drift_on_a_schedule(rng):
    device = proving_ground.on(faulty.OwnGates(fade=proving_ground.drifting(rng)), 0)
    return ran(faulty.random_problem(rng)[0], device, proving_ground.METHODS["MLAE"], rng)


def ancilla(rng):
    device = nae.Device(noise=nae.GateNoise(2e-3, 1e-4, 0.01), spare=1)
    return ran(nae.sine_integral(3, 1.0), device, channels.METHODS["MLAE"], rng)


def small_turn(rng):
    theta = rng.uniform(0.2, 0.6)
    table = paper_table(rng, theta, 0.95, range(5), 2000, theta + rng.normal(0, 0.01))
    return table, theta, "hardware"


def large_turn(rng):
    theta = rng.uniform(0.2, 0.6)
    return paper_table(rng, theta, 0.97, range(7), 3000, theta - 0.06), theta, "hardware"


def scattered(rng):
    theta = rng.uniform(0.2, 0.6)
    table = paper_table(rng, theta, 0.95, range(12), 10**4)
    table["good"] = np.clip(table["good"] + rng.normal(0, 200, 12).astype(int), 0, 10**4)
    return table, theta, "depolarizing"


def twirls(rng):
    theta = rng.uniform(0.3, 0.6)
    goods = enumerate(
        rng.binomial(400, math.sin(theta) ** 2 + 0.04 * rng.normal(size=30).clip(-2, 2))
    )
    tallies = [Tally(nae.Setting(0), (400 - k, k), twirl=twirl) for twirl, k in goods]
    return nae.Counts(tallies, 3), theta, "noiseless"


def two_events(rng):
    theta = math.asin(math.sqrt(1.95e-3))
    return paper_table(rng, theta, 1, [0], 1000), theta, "noiseless"


def one_half(rng):
    return (
        paper_table(rng, math.pi / 4, 0.95, (0, 1, 2, 4, 8, 16, 32, 64), 1000),
        math.pi / 4,
        "depolarizing",
    )


def few_shots_of_a_basis(rng):
    device, problem = (
        nae.Device(noise=nae.Depolarizing(0.95)),
        nae.sine_integral(3, rng.uniform(0.15, 1)),
    )
    return ran(problem, device, nae.TwoStep(10), rng)


def short_table(rng):
    theta = rng.uniform(0.15, 0.6)
    return paper_table(rng, theta, 0.93, (0, 1), 4000, misread=0.02), theta, "auto"


def near_an_end(rng):
    return paper_table(rng, 0.006, 0.95, (4, 8, 9, 13, 16), 1000), 0.006, "depolarizing"


def with_prior(change):
    stored = prior.measured
    return mock.patch.object(hardware, "measured", lambda twirled: change(stored(twirled)))


def not_widened(own):
    factor = own.widened_by
    return own._replace(
        covariance=own.covariance / factor**2,
        probability_error=own.probability_error / factor,
        frequency_error=own.frequency_error / factor,
    )


def without(owner, name, value):
    return lambda: mock.patch.object(owner, name, value)


def _unwidened(*args, check=misfit.check, **options):
    return attrs.evolve(check(*args, **options), widen=1.0, freedom=10**6)


RULES = {
    "The factor that widens the prior": (damping, lambda: with_prior(not_widened)),
    "The model's error in a setting's chance": (
        many_shots,
        lambda: with_prior(lambda own: own._replace(probability_error=0 * own.probability_error)),
    ),
    "The model's error in the frequency": (
        many_shots,
        lambda: with_prior(lambda own: own._replace(frequency_error=0 * own.frequency_error)),
    ),
    "The drift": (drift, without(hardware, "_DRIFT_SPREAD", 1e-6)),
    "Running a schedule out and back": (
        drift_on_a_schedule,
        without(noise_checks, "out_and_back", lambda _, jobs: list(jobs)),
    ),
    "Heralded errors": (
        ancilla,
        without(sample, "without_spoiled", lambda seen, by, *_: seen / by),
    ),
    "The prior on the survival": (short_table, without(hardware, "_LEAST_SURVIVAL_SPREAD", 1e3)),
    "A table's coherent error": (
        small_turn,
        without(model_choice, "usual_coherent_shift", lambda *_: 0.0),
    ),
    "Measuring that error": (
        large_turn,
        without(model_choice, "measured_coherent_shift", lambda _: 0.0),
    ),
    "Covering the hardware model in doubt": (
        short_table,
        without(analysis, "_covering", lambda a, *_: a),
    ),
    "Widening by a misfit": (scattered, without(misfit, "check", _unwidened)),
    "The scatter between twirls": (
        twirls,
        without(sample, "dispersions", lambda g: np.ones(len(g))),
    ),
    "The cut-off for rare events": (
        two_events,
        without(intervals, "_events", lambda *_: np.full(2, 1e9)),
    ),
    "Davies's cut-off": (one_half, without(intervals, "_gain_over_noise", lambda *_: (0.0, 0.0))),
    "Bartlett's factor for a basis": (few_shots_of_a_basis, without(intervals, "_BASIS_SHOTS", 0)),
    "Keeping the estimate off an end": (near_an_end, without(intervals, "_NEAR_END", 0)),
}


def runs(rule, seeds):
    """Returns a row for each seed, with the outcome with the rule and then without."""
    (case, removed), rows = RULES[rule], []
    for seed in seeds:
        rows.append([])
        for context in (contextlib.nullcontext, removed):
            with context():
                counts, theta, model = case(np.random.default_rng(seed))
                rows[-1] += outcome(nae.fit(counts, model=model), theta, 1e-3)
    return rows


def rules(bench):
    for (rule,), rows in bench.cells(runs, [(rule,) for rule in RULES], 200).items():
        for how, (error, held, _, half) in (("with", rows.T[:4]), ("without", rows.T[4:])):
            sizes = f"RMSE {rmse(error)[0]:.2g}e-3, median half-width {median(half)[0]:.2g}e-3"
            report(f"{rule}, {how} ({sizes}): coverage", rate(held), unit="%")


if __name__ == "__main__":
    scoring.Bench(__doc__, {"rules": rules})
