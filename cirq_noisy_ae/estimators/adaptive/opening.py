"""The first round of an adaptive run, which has no counts to go by."""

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

RUNG_SHOTS = 12  # The fewest shots that a step to a greater depth is trusted on.
LADDER_SHARE = 0.004  # A part of the budget that can go to safety without showing in the error.
FIRST_DEPTH = 11  # The end of the first ladder, if there are rounds to climb further in.
_FEW_ROUNDS = 4  # With no more, the first ladder has to do part of the climb.
_MOST_EXPECTED = 100_000
_BLIND_DEPTH = 100  # The end of a ladder that has to suit any noise.
_HEDGE = 0.1  # What such a ladder gets of a single round that otherwise counts on no noise.


def first_round(run: Run, allowed: Allowed, goal: Goal | None) -> list[Job]:
    """Returns a ladder, short if there are rounds to climb in, and the readout's calibration."""
    expected = plain = cap = allowed.tariff.queries(allowed.cap, 1)
    rounds, real_noise = allowed.rounds_planned, noise_checks.real_noise(run)
    if goal:
        # Plain sampling would reach ε with about this many, whatever the noise.
        plain = (run.counts.scale / goal.half_width_at(math.pi / 4)) ** 2
        expected = min(cap, max(1.5 * plain if rounds < 3 else plain**0.75, 100))
        if rounds > _FEW_ROUNDS:
            # With little noise or near a probability of 0 or 1, ε takes far less than that.
            expected = min(expected, _MOST_EXPECTED)

    deepest = allowed.max_depth
    if run.counts.gate_noise:
        # A device with noisy gates has a few useful depths at most.
        deepest = min(deepest, 3 * FIRST_DEPTH)
    elif rounds == 1 and deepest == checks.MAX_DEPTH and (run.queued or real_noise or goal):
        deepest = _BLIND_DEPTH
    shots = even_shots(expected, rounds, deepest)
    plan: Counter[Setting] = Counter()
    if allowed.runnable(max(shots)) < max(shots):
        shots = even_shots(expected, rounds, allowed.max_depth)
    elif rounds == 1 and not run.counts.gate_noise and max(shots) < deepest:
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
        for k, setting in enumerate(reversed(settings)):
            plan[setting] += (total + k) // len(settings)
    jobs = [allowed.job(setting, each, "ladder") for setting, each in plan.items()]
    each = noise_checks.calibration_shots(min(plain, cap))
    return jobs + noise_checks.calibration(each) * real_noise


def even_shots(queries: float, rounds: int, deepest: int) -> dict[int, int]:
    """Returns the first ladder's shots by depth, for a run of `queries` in at most `rounds`."""
    least = RUNG_SHOTS + int(4 * math.log2(max(queries / 1e3, 1)))
    least = max(min(least, int(queries / 40)), 1)
    if rounds <= _FEW_ROUNDS:
        budget = queries * {1: 1, 2: 0.1, 3: 0.04, 4: 0.02}[rounds]
    else:
        budget, deepest = min(LADDER_SHARE * queries, 20_000), min(deepest, FIRST_DEPTH)
    return ladder.fit_to(min(max(budget, 16 * least), queries), deepest, least)
