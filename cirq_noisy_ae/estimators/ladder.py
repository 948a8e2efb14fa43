"""The shots that no design chooses: the first ladder of depths, and the checks of real noise."""

import math

_RATIO = 1.45
SPREAD = 0.3  # The part of each round that real noise gets across all depths.
# Calibration bounds misreads by 3/shots. This times √queries makes that a tenth of the shot noise.
_CALIBRATION = 60


def depths(deepest: int) -> list[int]:
    """Returns 0, 1, 2, 3, 5, 7, 11, … up to `deepest`. Doubling would leave aliases."""
    rungs = [0]
    while rungs[-1] < deepest:
        rung = 7 if rungs[-1] == 5 else math.ceil(rungs[-1] * _RATIO)
        rungs.append(min(max(rung, rungs[-1] + 1), deepest))
    return rungs


def fit_to(budget: float, deepest: int, least_shots: int) -> dict[int, int]:
    """Returns the shots by depth of the longest ladder that `budget` pays `least_shots` a rung for.

    What is over goes to all rungs in equal parts, since any of them may be the last that the noise
    leaves a signal at.
    """
    rungs, cost = [0], least_shots
    for depth in depths(deepest)[1:]:
        if cost + least_shots * (2 * depth + 1) > budget:
            break
        rungs.append(depth)
        cost += least_shots * (2 * depth + 1)
    over = (budget - cost) / len(rungs)
    return {depth: int(least_shots + over / (2 * depth + 1)) for depth in rungs}


def spread(budget: float, deepest: int) -> dict[int, int]:
    """Returns the shots by depth that share out `SPREAD` of a round's `budget`."""
    rungs = depths(deepest)
    return {depth: int(SPREAD * budget / len(rungs) / (2 * depth + 1)) for depth in rungs}


def calibration_shots(queries: float, gate_noise: bool) -> int:
    """Returns the shots for each of the two calibration circuits of a run of about `queries`."""
    # With noisy gates, A's own noise soon outweighs what more shots would tell.
    return int(min(_CALIBRATION * math.sqrt(queries), 2000 if gate_noise else math.inf))


def check_shots(queries: float) -> dict[str, int]:
    """Returns the shots by readout that show errors in A or the flag of about the shot noise."""
    root = math.sqrt(queries)
    return {"mirror": int(min(1.5 * root, queries / 100)), "prepare1": int(min(6 * root, 2000))}
