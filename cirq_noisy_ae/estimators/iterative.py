"""The iterative estimator of Grinko, Gacon, Zoufal and Woerner, arXiv:1912.05559.

The algorithm numbers here are that paper's. After m Grover iterations, the depth, the flag qubit
reads 1 with the chance sin²Nθ, where N = 2m + 1. Slope k is the range kπ/2 ≤ Nθ ≤ (k + 1)π/2. On
one slope that chance is monotonic, so an interval for it gives one for θ.
"""

import math

import attrs
import numpy as np
from scipy.special import betaincinv

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.estimators.methods import Answer
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.inference.counts import Setting

# An end of the interval can lie exactly on a turning point, as at θ = π/6, but for rounding.
_ROUNDING = 1e-9


@attrs.frozen(kw_only=True)
class Iterative:
    """A baseline that assumes no noise: it narrows an interval by ever deeper flag readouts.

    The estimate and the interval are its own, so on a noisy device they are wrong. Nor do its
    counts show that, since each depth is chosen to agree with those before it.

    Attributes:
        epsilon: Stop once the interval of `value` has this half-width.
        shots: The shots of a round. They double while the depth stays the same.
    """

    epsilon: float = 1e-3
    shots: int = 100

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "epsilon", checks.between("epsilon", self.epsilon, 0))
        object.__setattr__(self, "shots", checks.budget("shots", self.shots))

    def collect(self, run: Run) -> Answer:
        """The paper's Algorithm 1, with Clopper and Pearson's intervals."""
        wanted = self.epsilon / max(abs(run.counts.scale), self.epsilon)
        # The depth at least doubles when it changes, so there are at most `steps` depths. They
        # share the error probability evenly (a Bonferroni correction).
        steps = max(math.ceil(math.log2(math.pi / (8 * wanted))), 0) + 1
        risk = (1 - run.confidence) / steps
        low, high, depth, slope = 0.0, math.pi / 2, 0, 0
        while True:
            shots = min(max(sum(run.counts.outcomes(depth)), self.shots), checks.MAX_SHOTS)
            run.send([Job(Setting(depth), shots)])
            low, high = _interval(*run.counts.outcomes(depth), depth=depth, slope=slope, risk=risk)
            least, most = math.sin(low) ** 2, math.sin(high) ** 2
            if most - least <= 2 * wanted:
                theta = math.asin(math.sqrt((least + most) / 2))
                progress.report("Estimating", 1, 1)
                return min(max(theta, low), high), (low, high)
            progress.report("Estimating", 2 * wanted, most - least)
            depth, slope = _deeper(low, high, depth) or (depth, slope)


def _interval(*outcomes: int, depth: int, slope: int, risk: float) -> tuple[float, float]:
    """Returns the θ that one depth's counts allow, on that slope of sin²Nθ, counted from 0."""
    bad, good = outcomes
    least = betaincinv(good, bad + 1, risk / 2) if good else 0.0
    most = betaincinv(good + 1, bad, 1 - risk / 2) if bad else 1.0
    along = 2 / math.pi * np.arcsin(np.sqrt([least, most]))
    low, high = slope + (1 - along[::-1] if slope % 2 else along)
    quarter = math.pi / 2 / (2 * depth + 1)
    return float(low * quarter), min(float(high * quarter), math.pi / 2)


def _deeper(low: float, high: float, depth: int) -> tuple[int, int] | None:
    """Algorithm 2: the greatest depth that keeps the interval on one slope, and that slope."""
    deepest = min((math.pi / 2 / max(high - low, 1e-300) - 1) / 2, checks.MAX_DEPTH)
    depths = np.arange(2 * depth + 1, int(deepest) + 1)
    starts, ends = np.outer([low, high], (2 * depths + 1) * 2 / math.pi)
    slopes = np.floor(starts + _ROUNDING)
    fitting = np.flatnonzero(ends <= slopes + 1 + _ROUNDING)
    return (int(depths[fitting[-1]]), int(slopes[fitting[-1]])) if len(fitting) else None
