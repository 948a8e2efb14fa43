"""The first round of an adaptive run, which has no counts to go by.

It is a ladder: a schedule of geometrically growing depths, its rungs. Later rounds climb, that is,
go deeper as θ becomes known. Under real noise, which is any but the paper's, two circuits that
calibrate the readout are added. The echo is a readout that ends on A† and looks for all zeros.

ε is the half-width that the user asked for, and plain sampling is running A alone. Costs are in
shots at depth 0, and a `Tariff` gives those of a shot, a setting (a distinct circuit) and a round.
"""

import functools
import math
from collections import Counter

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators import ladder, noise_checks
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.stopping import Goal
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training.basis import phase_settings
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.inference.diagnosis.evidence import ENOUGH_DEPTHS
from cirq_noisy_ae.inference.tariff import Tariff

RUNG_SHOTS = 12  # The fewest shots that a step to a greater depth is trusted on.
LADDER_SHARE = 0.004  # A share of the budget that a ladder can take without showing in the error.
FIRST_DEPTH = 11  # The end of the first ladder, if there are rounds to climb further in.
_FEW_ROUNDS = 4  # With no more, the first ladder has to do part of the climb.
_MOST_EXPECTED = 100_000  # The most that ε is assumed to cost, if there are many rounds.
_BLIND_DEPTH = 100  # The end of a ladder that has to suit any noise.
_QUERIES = Tariff()
# The share of a budget that each of the two calibration circuits may take, where shots cost.
_CALIBRATION, _SHALLOW_CALIBRATION = 0.015, 0.1
# A run of one round may use a ladder that assumes no noise. This share of its budget then goes to a
# second ladder, which suits any noise.
_HEDGE = 0.1


def first_round(run: Run, allowed: Allowed, goal: Goal | None) -> list[Job]:
    """Returns a ladder, short if there are rounds to climb in, and the readout's calibration."""
    tariff, rounds, real_noise = (
        allowed.tariff,
        allowed.rounds_planned,
        noise_checks.real_noise(run),
    )
    expected = cap = min(allowed.cap, checks.MAX_SHOTS)
    plain = math.inf
    least = allowed.worth_a_round(FIRST_DEPTH)
    if goal:
        # Plain sampling would reach ε with about this many, whatever the noise.
        plain = (run.counts.scale / goal.half_width_at(math.pi / 4)) ** 2
        expected = min(cap, max(1.5 * plain if rounds < 3 else plain**0.75, 100))
        if rounds > _FEW_ROUNDS:
            # With little noise or near a probability of 0 or 1, ε takes far less than that.
            expected = min(expected, _MOST_EXPECTED)
        least = least_round(tariff, plain)
        expected = min(cap, max(expected, least))

    deepest = allowed.max_depth
    for_queries = tariff == Tariff()
    if run.counts.gate_noise:
        # A device with noisy gates has a few useful depths at most.
        deepest = min(deepest, 3 * FIRST_DEPTH)
    elif not for_queries:
        # The budget may hardly limit the depth, and the noise is not known yet.
        chosen = allowed.max_rounds == 1 and deepest < checks.MAX_DEPTH
        deepest = min(
            deepest, deepest if chosen else _BLIND_DEPTH if rounds == 1 else 3 * FIRST_DEPTH
        )
    elif rounds == 1 and deepest == checks.MAX_DEPTH and (run.queued or real_noise or goal):
        deepest = _BLIND_DEPTH

    each = _calibration_shots(allowed, plain, least) * real_noise
    calibration = allowed.of_calibration(each)
    rungs = functools.partial(
        even_shots, max(expected - calibration, 1), rounds, tariff=tariff, least=least - calibration
    )
    shots = rungs(deepest)
    plan: Counter[Setting] = Counter()
    if allowed.runnable(max(shots)) < max(shots):
        shots = rungs(allowed.max_depth)
    elif rounds == 1 and for_queries and not run.counts.gate_noise and max(shots) < deepest:
        # The budget is too small to fill every depth, so the top gets as few shots as can be.
        shots = even_shots(_HEDGE * expected, 1, min(deepest, _BLIND_DEPTH))
        rest = int(expected) - sum((2 * depth + 1) * each for depth, each in shots.items())
        deepest = allowed.runnable(min(deepest, rest // 8))
        plan = ladder.fixed(rest, 2 * max(shots) + 1, 2 * deepest + 1, echo=allowed.echo)

    for depth, total in shots.items():
        settings = [Setting(depth)]
        if run.basis is not None:
            settings += phase_settings(depth)
        elif depth and allowed.echo:
            settings.append(Setting(depth, "echo"))
        if allowed.fees.setting > RUNG_SHOTS * allowed.fees.of(2 * depth + 1):
            # A second readout would cost more than the shots that it needs.
            settings = settings[:1]
        for k, setting in enumerate(reversed(settings)):
            plan[setting] += (total + k) // len(settings)
    jobs = [allowed.job(setting, count, "ladder") for setting, count in plan.items()]
    return jobs + noise_checks.calibration(each)


def _calibration_shots(allowed: Allowed, plain: float, least: float) -> int:
    """Returns the shots of each calibration circuit, if `plain` shots at depth 0 would reach ε."""
    tariff, shallow = allowed.tariff, allowed.max_depth + 1 < ENOUGH_DEPTHS
    if allowed.cap < tariff.round + 4 * tariff.setting:
        return 0
    # Amplifying may reach ε for about √plain, in a few rounds that each cost `least` or more.
    # Later rounds add to the calibration if the run takes longer.
    budget = min(plain if shallow else max(math.sqrt(plain), 4 * least), allowed.cap)
    free = noise_checks.calibration_shots(min(plain, allowed.cap))
    return calibration_for(free, budget, allowed.calibration_shot, shallow=shallow)


def calibration_for(shots: int, budget: float, cost_a_shot: float, *, shallow: bool = False) -> int:
    """Returns at most `shots` for each calibration circuit, in a run with that `budget`.

    With many depths, the fit finds the readout error by itself. A `shallow` run relies on the
    calibration. At a readout error of 1%, its variance is least if each circuit has a tenth of the
    shots.
    """
    share = _SHALLOW_CALIBRATION if shallow else _CALIBRATION
    if not cost_a_shot:
        return shots
    # With hardly any, θ at depth 0 stays too uncertain for a deeper circuit to be safe.
    least = min(2 * RUNG_SHOTS, _SHALLOW_CALIBRATION * budget / cost_a_shot)
    return min(shots, int(max(share * budget / cost_a_shot, least)))


def least_round(tariff: Tariff, plain: float) -> float:
    """Returns what a first round costs at least, if `plain` shots at depth 0 would reach ε."""
    return min(2 * tariff.overhead, 1.5 * plain + tariff.round + tariff.setting)


def first_depth(tariff: Tariff) -> int:
    """Returns where the first ladder ends. Where a round costs, three more rungs may save one."""
    return FIRST_DEPTH * (3 if tariff.round > RUNG_SHOTS * tariff.of(2 * FIRST_DEPTH + 1) else 1)


def even_shots(
    total: float, rounds: int, deepest: int, tariff: Tariff = _QUERIES, least: float = 0.0
) -> dict[int, int]:
    """Returns the first ladder's shots by depth.

    Args:
        total: What the whole run is expected to cost.
        rounds: The most rounds that it has.
        deepest: The greatest depth.
        tariff: What a setting costs.
        least: What the ladder is to cost at least.
    """
    shots = RUNG_SHOTS + int(4 * math.log2(max(total / 1e3, 1)))
    shots = max(min(shots, int(total / 40)), 1)
    if rounds <= _FEW_ROUNDS:
        budget = total * {1: 1, 2: 0.1, 3: 0.04, 4: 0.02}[rounds]
    else:
        budget, deepest = min(LADDER_SHARE * total, 20_000), min(deepest, first_depth(tariff))
    # Rungs at depths 0 to 3 take 16 queries for each of their shots.
    budget = max(budget, 4 * shots * tariff.of(4) + tariff.round, least)
    return ladder.fit_to(min(budget, total) - tariff.round, deepest, shots, tariff)
