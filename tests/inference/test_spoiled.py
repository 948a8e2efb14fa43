"""Shots that a spare qubit marks as spoiled narrow the interval, which still holds."""

import math

import attrs
import numpy as np
import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.inference.counts import Tally
from cirq_noisy_ae.inference.sample import Sample

THETA, SURVIVAL, SHOTS = 0.4, 0.8, 3000


def counts(seed, depths=range(8), misread=0.0):
    """Samples the paper's noise on a register with two spare qubits, by its closed form."""
    rng, tallies = np.random.default_rng(seed), []
    for depth in depths:
        v, good = SURVIVAL**depth, math.sin((2 * depth + 1) * THETA) ** 2
        signal = v * np.array([1 - good, good])
        chances = [*((1 - misread) * signal + (1 - v) / 8), *(misread * signal + 3 * (1 - v) / 8)]
        kept, spoiled = rng.multinomial(SHOTS, chances).reshape(2, 2).tolist()
        outcomes = np.add(kept, spoiled).tolist()
        tallies.append(Tally(nae.Setting(depth), outcomes, spoiled=spoiled))
    return nae.Counts(tallies, qubits=5)


def unmarked(marked):
    return attrs.evolve(marked, tallies=[attrs.evolve(tally, spoiled=()) for tally in marked])


def test_the_error_falls_and_the_interval_holds():
    runs = [counts(seed) for seed in range(100)]
    fits, plain = (
        [nae.fit(each, model="depolarizing") for each in own] for own in (runs, map(unmarked, runs))
    )
    errors, before = (np.array([fit.theta - THETA for fit in own]) for own in (fits, plain))
    gain = before**2 - errors**2
    assert gain.mean() > 2 * gain.std() / 10
    assert fits[0].shot_error < 0.8 * plain[0].shot_error
    assert np.mean([fit.survival for fit in fits]) == pytest.approx(SURVIVAL, abs=0.002)
    # Three standard errors below 95 of 100.
    assert sum(fit.theta_interval[0] < THETA < fit.theta_interval[1] for fit in fits) >= 89


@pytest.mark.parametrize("options", [{"misread": 0.3}, {"depths": (0, 2, 3)}])
def test_a_doubtful_mark_is_left_aside(options):
    marked = counts(0, **options)
    assert nae.fit(marked).theta_interval == nae.fit(unmarked(marked)).theta_interval


def test_a_result_keeps_the_marks():
    result = nae.fit(counts(0))
    assert nae.Result.from_dict(result.to_dict()).counts == result.counts != unmarked(result.counts)


def test_more_spoiled_shots_than_shots_are_refused():
    with pytest.raises(nae.InputError, match="spoiled must be a part"):
        Tally(nae.Setting(1), (5, 5), spoiled=(6, 0))


def test_reference_circuits_alone_keep_their_spoiled_shots():
    tallies = [Tally(nae.Setting(1, "reference"), (90, 10), spoiled=(1, 0))]
    assert Sample.of(nae.Counts(tallies, 2)).observed[:2, 0].tolist() == [90, 10]
