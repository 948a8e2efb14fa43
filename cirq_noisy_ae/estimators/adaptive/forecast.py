"""What a run of `Adaptive` can be expected to do with a budget, before any shot is taken.

The forecast is the design that the run would come to: the best use of the whole budget, under the
model that the run would fit, with each parameter of the noise at its prior mean.
"""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.estimators.adaptive import designer, opening
from cirq_noisy_ae.estimators.adaptive.allowed import QUEUED_ROUNDS
from cirq_noisy_ae.estimators.adaptive.depth_choice import HEISENBERG
from cirq_noisy_ae.inference import intervals, theory
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Counts, Setting, Tally
from cirq_noisy_ae.inference.design import Design, candidates
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.hardware import HardwareModel
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import SURVIVAL, THETA, Model
from cirq_noisy_ae.inference.paper_model import NoiselessModel, PaperModel
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.inference.tariff import Tariff

# A run can afford circuits of this part of its budget: the part that gives the climb's own error.
_LONGEST = 1 / (2 * HEISENBERG) ** 2
_SETTINGS_A_ROUND = 6
_NO_ANSWER = math.pi / 16  # With a greater half-width in θ, nothing has been gained.


class Forecast(NamedTuple):
    """The end of a run.

    Attributes:
        reach: The half-width of θ's interval, were it not cut short at the ends of θ's range.
        interval: That interval.
        depth: The depth with the most information for its cost, among those within the budget.
        shots: All its shots.
        rounds: The shots of each setting in each round, where rounds wait in a queue.
    """

    reach: float
    interval: tuple[float, float]
    depth: int
    shots: int
    rounds: list[list[int]]


@attrs.frozen
class Forecaster:
    """Forecasts for one angle on one device.

    Attributes:
        counts: Empty counts of the problem on the device.
        theta: A guess at θ.
        survival: The chance that an iteration adds no noise.
        stray: The chance that a shot misreads the flag, in each direction, whatever the depth.
            It is None under the paper's noise, where contrast and floor need no fitting.
        max_depth: The depth that the run will keep to.
        confidence: The level of the interval.
    """

    counts: Counts
    theta: float
    survival: float
    stray: float | None
    max_depth: int
    confidence: float
    tariff: Tariff = Tariff()

    def run(self, queries: int) -> Forecast:
        """Returns what a run does with `queries`."""
        return _forecast(self, queries)

    def gain(self, queries: int) -> float:
        """Returns plain sampling's error over the run's. A run can always stay at 1."""
        forecast, stray = self.run(queries), self.stray or 0.0
        if not forecast.depth or forecast.reach > _NO_ANSWER:
            return 1.0
        seen = stray + (1 - 2 * stray) * math.sin(self.theta) ** 2
        plain = math.hypot(0.5 / math.sqrt(queries), math.asin(math.sqrt(seen)) - self.theta)
        return max(1.0, plain * intervals.z_score(self.confidence) / forecast.reach)


@functools.lru_cache(maxsize=256)
def _forecast(of: Forecaster, queries: int) -> Forecast:
    best = theory.cheapest_depth(of.survival, of.counts.qubits or 1, of.tariff.of)
    affordable = min(int(queries * _LONGEST / 2), of.max_depth)
    z, deepest = intervals.z_score(of.confidence), min(3 * best + 6, affordable)
    near, calibration = (
        min(of.theta, math.pi / 2 - of.theta),
        noise_checks.calibration_shots(queries),
    )
    model = _model(of, calibration)
    # Noise flattens every curve at the ends of θ's range, so the slope that counts there is the
    # one halfway to the interval's far end.
    error = guess = 0.5 / math.sqrt(queries)
    for _ in range(5):
        theta = near if z * guess < near / 10 else min(near + z * guess / 2, math.pi / 4)
        belief = _belief(of, model, theta if near == of.theta else math.pi / 2 - theta)
        design = Design(belief, candidates(belief, deepest, ["echo"]), queries, of.tariff)
        error = math.sqrt(design.variance(queries))
        if theta == near or of.survival == 1:
            break
        guess = math.sqrt(error * guess)
    reach = math.hypot(
        z * math.hypot(error, *model.systematics(belief.x).values()), of.counts.rounding
    )

    if of.stray is not None and of.stray > evidence.MOST_MISREAD:
        reach = math.pi / 2

    each = design.mean_shots(queries)
    amplified = each @ (design.rows.queries * (design.rows.depth > 0)) > queries / 2
    # With no rare outcome seen, the interval reaches further than Fisher's information says.
    unseen = 2 * error * math.sqrt(-math.log(1 - of.confidence)) * (not amplified)
    low, high = max(near - reach, 0), min(max(near + reach, unseen), math.pi / 2)
    ends = (low, high) if near == of.theta else (math.pi / 2 - high, math.pi / 2 - low)
    shots, depth = math.ceil(each.sum()), max(min(best, affordable), 1) * bool(amplified)
    rounds = _rounds(queries, shots, depth, of.max_depth)
    if not model.exact:
        shots, rounds[0] = shots + 2 * calibration, [*rounds[0], calibration, calibration]
    return Forecast(reach, ends, depth, shots, rounds)


def _model(of: Forecaster, calibration: int) -> Model:
    """Returns the model that the run would fit, once it has so many shots of `calibration`."""
    if of.stray is None:
        return PaperModel(of.counts) if of.survival < 1 else NoiselessModel(of.counts)
    # A is under half an iteration, and the model adds its errors to those of the readout.
    wrong = round(calibration * max(of.stray - (1 - of.survival**0.4) / 2, 0))
    read = [calibration - wrong, wrong]
    tallies = [Tally(Setting(0, "prepare0"), read), Tally(Setting(0, "prepare1"), read[::-1])]
    return HardwareModel(of.counts.extended(tallies), 1 - of.survival)


def _belief(of: Forecaster, model: Model, theta: float) -> Belief:
    """Returns the belief of a run that has found θ, on a single shot that weighs nothing."""
    sample = Sample.of(of.counts.extended([Tally(Setting(0), (1, 0))]))
    x = model.mean.copy()
    x[[THETA, SURVIVAL]] = theta, max(of.survival, model.low[SURVIVAL])
    return Belief(
        Likelihood(sample._replace(observed=sample.observed * 1e-9), model), x, theta, theta
    )


def _rounds(queries: int, shots: int, depth: int, max_depth: int) -> list[list[int]]:
    """Returns how a run about spreads its `shots` over a queue's rounds."""
    first = opening.even_shots(queries, QUEUED_ROUNDS, max_depth)
    spent = sum((2 * rung + 1) * each for rung, each in first.items())
    rounds = [[first.pop(0), *[each // 2 for each in first.values()] * 2]]
    # The spending doubles until the best depth is safe, and then grows faster.
    climbed = min(max(8 * (2 * depth + 1) / _LONGEST, spent), queries)
    more = math.log2(climbed / spent) + math.log(queries / climbed, designer.GROWTH + 1)
    ends = np.geomspace(spent, queries, min(math.ceil(more), QUEUED_ROUNDS - 1) + 1)
    shares = np.diff(ends) / queries / _SETTINGS_A_ROUND
    return rounds + [[int(shots * share)] * _SETTINGS_A_ROUND for share in shares]
