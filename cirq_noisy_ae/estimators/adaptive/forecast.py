"""What a run of `Adaptive` can be expected to do with a budget, before any shot is taken.

`plan` reports this forecast. It is one optimal design for the whole budget: the shots at each
setting (a depth in Grover iterations, and a readout) that minimise the variance of θ. It takes the
model that the run would fit, with each parameter of the noise at its prior mean.

A run goes in rounds, or batches of circuits. The first is a ladder of geometrically growing depths.
In the climb that follows, the depth grows as fast as θ becomes known. The rest goes by designs.

A query is one use of A or A† in one shot. A run minimises either its queries or its cost at the
device's price, and its tariff gives that cost for a shot, a query, a setting and a round. Budgets
are in units of one shot at depth 0. A round's overhead is what it costs before its first shot.
The echo is the readout that ends with A† and tests for zeros.
"""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from cirq_noisy_ae.estimators import noise_checks
from cirq_noisy_ae.estimators.adaptive import designer, opening
from cirq_noisy_ae.estimators.adaptive.allowed import QUEUED_ROUNDS
from cirq_noisy_ae.estimators.adaptive.depth_choice import HEISENBERG, corrected_sampling_error
from cirq_noisy_ae.inference import intervals, theory
from cirq_noisy_ae.inference.belief import Belief
from cirq_noisy_ae.inference.counts import Counts, Setting, Tally
from cirq_noisy_ae.inference.design import Design, candidates
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.hardware import HardwareModel
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.misreads import sensitive_bits
from cirq_noisy_ae.inference.model import SURVIVAL, THETA, Model
from cirq_noisy_ae.inference.paper_model import NoiselessModel, PaperModel
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.inference.tariff import Tariff

# The share of a budget Q that its longest circuit can take. A design whose shots have N queries
# has the error 1/(2√(NQ)), and with this share that equals the error of a noiseless climb, which is
# the constant HEISENBERG over Q.
_LONGEST = 1 / (2 * HEISENBERG) ** 2
_SETTINGS_A_ROUND = 6
# The shots that take a run to circuits that are e times as long: under the paper's noise, and under
# any other, where designs do the climbing. Both are rounded from runs priced by the shot.
_SHOTS_TO_CLIMB = {True: 50, False: 100}
_BLIND_LOSS = 3  # A single round's ladder has this many times the variance of a design.
_NO_ANSWER = math.pi / 16  # With a greater half-width in θ, nothing has been gained.


class Forecast(NamedTuple):
    """The end of a run.

    Attributes:
        reach: The half-width of θ's interval, were it not cut short at the ends of θ's range.
        interval: That interval.
        depth: The depth with the most information for its cost, among those within the budget.
        deepest: The greatest depth that it runs.
        queries: All its queries.
        shots: All its shots.
        cost: What it costs at the device's `fees`.
        rounds: The shots of each setting in each round, were they to wait in a processor's queue.
    """

    reach: float
    interval: tuple[float, float]
    depth: int
    deepest: int
    queries: int
    shots: int
    cost: float
    rounds: list[list[int]]


@attrs.frozen
class Forecaster:
    """Forecasts for one angle on one device.

    Attributes:
        counts: Empty counts of the problem on the device.
        theta: A guess at θ.
        survival: The chance that an iteration adds no noise.
        stray: The SPAM error: the chance that a shot misreads the flag, in each direction, whatever
            the depth. It is None under the paper's noise, which has none to fit.
        misread: The part of `stray` that is the readout's own.
        max_depth: The depth that the run will keep to.
        confidence: The level of the interval.
        fees: The device's price, as a tariff.
        calibration_shot: The price of a shot that calibrates the readout, and so has no query.
        priced: Whether the run minimises its cost at that price, and not its queries.
    """

    counts: Counts
    theta: float
    survival: float
    stray: float | None
    misread: float
    max_depth: int
    confidence: float
    fees: Tariff = Tariff()
    calibration_shot: float = 0.0
    priced: bool = False

    @property
    def tariff(self) -> Tariff:
        """What the run's designs take each setting to cost."""
        return self.fees if self.priced else Tariff()

    def run(self, budget: float) -> Forecast:
        """Returns what a run does with `budget`."""
        return _forecast(self, budget)

    def gain(self, budget: float) -> float:
        """Returns the error of plain sampling on this device over the run's, and 1 at least.

        The readout is taken as corrected, and each error in A as leaving the flag random.
        """
        forecast = self.run(budget)
        if not forecast.depth or forecast.reach > _NO_ANSWER:
            return 1.0
        kept = (1 - 2 * (self.stray or 0.0)) / max(1 - 2 * self.misread, 1e-9)
        seen = 0.5 + min(kept, 1) * (math.sin(self.theta) ** 2 - 0.5)
        shots = max(budget - self.tariff.round - self.tariff.setting, 1)
        plain = corrected_sampling_error(self.theta, seen, self.misread, shots)
        return max(1.0, plain * intervals.z_score(self.confidence) / forecast.reach)


@functools.lru_cache(maxsize=256)
def _forecast(of: Forecaster, budget: float) -> Forecast:
    tariff, z = of.tariff, intervals.z_score(of.confidence)
    climb = _SHOTS_TO_CLIMB[of.stray is None] * max(tariff.shot, 0)
    best = theory.cheapest_depth(of.survival, of.counts.qubits or 1, tariff.of)
    affordable = int(min(_longest(budget, tariff, climb) / 2, of.max_depth))
    deepest, near = min(3 * best + 6, affordable), min(of.theta, math.pi / 2 - of.theta)
    calibration = opening.calibration_for(
        noise_checks.calibration_shots(budget), budget, of.calibration_shot * of.priced
    )
    model = _model(of, max(calibration, 1))
    calibration *= not model.exact
    on_circuits = budget - 2 * calibration * of.calibration_shot * of.priced
    designed = _designed(on_circuits, tariff, best, climb)
    # Under noise, no outcome's chance has a slope at the ends of θ's range. The slope that counts
    # there is the one halfway to the interval's far end.
    error = guess = 0.5 / math.sqrt(budget)
    for _ in range(5):
        theta = near if z * guess < near / 10 else min(near + z * guess / 2, math.pi / 4)
        belief = _belief(of, model, theta if near == of.theta else math.pi / 2 - theta)
        design = Design(belief, candidates(belief, deepest, ["echo"]), designed, tariff)
        error = math.sqrt(design.variance(designed))
        if theta == near or of.survival == 1:
            break
        guess = math.sqrt(error * guess)
    reach = math.hypot(
        z * math.hypot(error, *model.systematics(belief.x).values()), of.counts.rounding
    )

    if of.stray is not None and of.stray > evidence.MOST_MISREAD:
        reach = math.pi / 2

    rows, each = design.rows, design.mean_shots(designed)
    amplified = each @ (rows.queries * (rows.depth > 0)) > each @ rows.queries / 2
    # With no rare outcome seen, the interval reaches further than Fisher's information says.
    unseen = 2 * error * math.sqrt(-math.log(1 - of.confidence)) * (not amplified)
    low, high = max(near - reach, 0), min(max(near + reach, unseen), math.pi / 2)
    ends = (low, high) if near == of.theta else (math.pi / 2 - high, math.pi / 2 - low)
    depth = max(min(best, affordable), 1) * bool(amplified)
    ladder = opening.even_shots(budget, QUEUED_ROUNDS, of.max_depth, tariff, 2 * tariff.overhead)
    deepest = int(max(*rows.depth[each >= 0.01 * each.sum()], *ladder))
    shots, queries, cost = each.sum(), budget, budget
    if tariff != Tariff():
        # The other shots are the first ladder's and the climb's, which are fairly shallow.
        fixed = tariff.overhead * (_priced_rounds(budget, tariff, best) - 1)
        length = min(depth, opening.first_depth(tariff)) + 1
        climbing = max(on_circuits - designed - fixed, 0) / tariff.of(length)
        shots, queries = shots + climbing, each @ rows.queries + climbing * length
    elif of.fees != Tariff():
        cost = each @ of.fees.of(rows.queries) + sum(ladder.values()) * max(of.fees.shot, 0)
        cost += 2 * calibration * of.calibration_shot
        # A run that minimises queries takes more rounds than one that minimises its cost.
        cost += of.fees.overhead * (2 + _priced_rounds(cost + 8 * of.fees.overhead, of.fees, depth))
    rounds = _rounds(max(round(queries), 1), math.ceil(shots), depth, of.max_depth)
    if of.priced and tariff.overhead:
        rounds = rounds[: math.ceil(_priced_rounds(budget, tariff, best))]
    rounds[0] += [calibration] * 2 * bool(calibration)
    shots = math.ceil(shots) + 2 * calibration
    return Forecast(reach, ends, depth, deepest, round(queries), shots, float(cost), rounds)


def _longest(budget: float, tariff: Tariff, climb: float) -> float:
    """Returns the queries of the longest circuit that `budget` reaches, at `climb` an e-fold."""
    bounds = [math.inf]
    if tariff.query:
        bounds.append(budget * _LONGEST / tariff.query)
    if climb:
        bounds.append(math.exp(min(budget / climb, 50)))
    if tariff.overhead:
        # The first round costs twice its overhead. Each later one goes four times as deep, and
        # nearly doubles the spending.
        doublings = budget / (2 * tariff.overhead) if budget >= 4 * tariff.overhead else 1
        bounds.append((2 * opening.first_depth(tariff) + 1) * min(doublings, 1e9) ** 2)
    return min(bounds)


def _priced_rounds(budget: float, tariff: Tariff, best: int) -> float:
    """Returns about how many rounds a run takes where each has fixed costs."""
    if not tariff.overhead or (worth := budget / (2 * tariff.overhead)) < 2:
        return 1
    climbing = max(math.log(max(best, 1) / opening.first_depth(tariff), 4), 0)
    return 2 + min(climbing + math.log(worth / 2, designer.GROWTH + 1), math.log2(worth / 2))


def _designed(budget: float, tariff: Tariff, best: int, climb: float) -> float:
    """Returns the budget of one design that does as well as all the rounds of a run."""
    if not tariff.overhead:
        # The ladder and the climb are shallow, which makes them nearly free only in queries.
        return max(budget - climb * math.log(2 * best + 3), budget / _BLIND_LOSS, 1)
    fixed = tariff.round + tariff.setting
    if (rounds := _priced_rounds(budget, tariff, best)) == 1:
        return max(budget - fixed, 1) / _BLIND_LOSS + fixed
    # The design pays for one round itself. The first round's shots only show the way.
    return budget - rounds * tariff.overhead


def _model(of: Forecaster, calibration: int) -> Model:
    """Returns the model that the run would fit, once it has so many shots of `calibration`."""
    if of.stray is None:
        return PaperModel(of.counts) if of.survival < 1 else NoiselessModel(of.counts)
    # A has about 0.4 of an iteration's gates. The model adds their errors to those of the readout.
    of_a_bit = max(of.stray - (1 - of.survival**0.4) / 2, 0)
    to_bad, to_good = (
        round(calibration * (1 - (1 - of_a_bit) ** most)) for _, most in sensitive_bits(of.counts)
    )
    tallies = [
        Tally(Setting(0, "prepare0"), (calibration - to_good, to_good)),
        Tally(Setting(0, "prepare1"), (to_bad, calibration - to_bad)),
    ]
    return HardwareModel(of.counts.extended(tallies), 1 - of.survival)


def _belief(of: Forecaster, model: Model, theta: float) -> Belief:
    """Returns the state of knowledge that a design starts from: θ known, and as yet no shots.

    A likelihood needs some counts, so it gets one shot of negligible weight.
    """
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
    # The spending doubles until θ is known well enough for the best depth, and then grows faster.
    climbed = min(max(8 * (2 * depth + 1) / _LONGEST, spent), queries)
    more = math.log2(climbed / spent) + math.log(queries / climbed, designer.GROWTH + 1)
    ends = np.geomspace(spent, queries, min(math.ceil(more), QUEUED_ROUNDS - 1) + 1)
    shares = np.diff(ends) / queries / _SETTINGS_A_ROUND
    return rounds + [[int(shots * share)] * _SETTINGS_A_ROUND for share in shares]
