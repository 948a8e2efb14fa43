"""What a plan knows of one problem on one device: its gates, its noise and its price.

`plan` forecasts a run without taking shots, and gets its `Forecaster` from here. The survival is
the paper's p. `stray` is the SPAM error: the chance that the flag qubit reads wrongly at depth 0.
`misread` is the share of shots that the readout alone gets wrong. A tariff is the price of a shot,
a query (a use of A or A†), a circuit and a round (a batch of circuits). Plain sampling is running A
alone. A target is the native gates and couplers that a device compiles for, if it has any.
"""

import contextlib
import math
from collections.abc import Callable

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.noise import is_papers
from cirq_noisy_ae.compiler.compiled import Compiled
from cirq_noisy_ae.devices import billing
from cirq_noisy_ae.devices.device import Device
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.adaptive.forecast import Forecaster
from cirq_noisy_ae.inference.tariff import Tariff
from cirq_noisy_ae.problems.problem import Problem

_TYPICAL_ANGLE = 0.55  # The θ of a forecast for which the user gave no guess.
_LEAST_RATE, _MOST_RATE = 1e-10, 0.5  # The two-qubit error rates that a break-even may have.
_MOST_TRIALS = 8
_EVEN = 0.01  # Two half-widths are taken as equal if their logarithms are this near.


@attrs.frozen
class Conditions:
    """A device, as one plan takes it.

    Attributes:
        device: The device.
        survival: The user's, in place of what the device predicts.
        error_scale: What the errors of its gates are multiplied by.
        sharing: How many problems, the terms of one sum, share each submission to the device.
    """

    device: Device
    survival: float | None = None
    error_scale: float = 1.0
    sharing: int = 1

    def compiled(self, problem: Problem) -> Compiled | None:
        """Returns the problem in native gates. With no target, None if it cannot be compiled."""
        backend = self.device.driver.backend
        with contextlib.suppress(*[] if backend.compiler else [InputError]):
            return billing.compiled_for(backend, problem)
        return None

    @property
    def calibrated(self) -> bool:
        """Whether the errors of the device's gates are known."""
        compiler = self.device.driver.backend.compiler
        return compiler is not None and compiler.calibrated

    def error_rate(self, problem: Problem) -> float | None:
        """Returns the mean error of the problem's two-qubit gates, if they have a known one."""
        compiled = self.compiled(problem) if self.calibrated else None
        return (compiled and compiled.pair_error()) or None

    def tariff(self, problem: Problem) -> Tariff | None:
        """Returns the device's price for the problem, or None if that runs for free."""
        found = billing.tariff(self.device.driver, problem)
        return found and found._replace(round=found.round / self.sharing)

    def forecaster(
        self,
        problem: Problem,
        guess: float | None,
        confidence: float,
        compiled: Compiled | None = None,
    ) -> Forecaster:
        """Returns the forecasts of a run that minimises queries, on `compiled` if given."""
        backend, price = self.device.driver.backend, self.device.price
        survival, stray, misread = self._noise(problem, compiled or self.compiled(problem))
        tariff = self.tariff(problem)
        return Forecaster(
            attrs.evolve(backend.no_counts(problem), offset=0.0, scale=1.0),
            _TYPICAL_ANGLE if guess is None else math.asin(math.sqrt(guess)),
            survival if self.survival is None else self.survival,
            stray,
            misread,
            backend.usual_depth(problem) or checks.MAX_DEPTH,
            confidence,
            tariff.in_plain_shots() if tariff else Tariff(),
            price.shot / tariff.of(1) if price and tariff else 0.0,
        )

    def warnings(self, problem: Problem) -> list[str]:
        """Says what had to be assumed of the noise."""
        backend = self.device.driver.backend
        if self.survival is not None or self.calibrated:
            return []
        if (survival := backend.survival(problem)) is None:
            assumed = "typical gate errors" if backend.compiler else "no noise"
            return [
                f"This device has no calibration, so the forecast assumes {assumed}. Give the "
                "survival if you know it."
            ]
        if backend.compiler and survival == 1 and is_papers(backend.noise):
            return [
                "This device has a target, but no calibration and no noise, so the forecast is for "
                "a noiseless simulation. For a processor, give the device its error rates as "
                "noise=GateNoise(...), or give the survival."
            ]
        return []

    def _noise(
        self, problem: Problem, compiled: Compiled | None
    ) -> tuple[float, float | None, float]:
        """Returns the survival, `stray` and `misread`."""
        backend = self.device.driver.backend
        if not self.calibrated:
            survival = backend.survival(problem) if self.survival is None else self.survival
            stray = backend.stray(problem)
            if backend.compiler is None or survival is not None:
                stray = stray or 0.0 if backend.compiler else stray
                return 1.0 if survival is None else survival, stray, backend.misread(problem)
        assert compiled is not None
        blocks = [compiled.prepare, *[compiled.finish] * (compiled.pattern is None)]
        of_a = self.error_scale * sum(map(compiled.error, blocks))
        survival = math.exp(-self.error_scale * compiled.error(compiled.iteration))
        read = max(1 - compiled.readout_error, 0)
        stray = (1 - read * math.exp(-of_a)) / 2
        return survival * backend.added_survival(problem), stray, (1 - read) / 2


def break_even(
    conditions: Conditions, rate: float, excess: Callable[[Conditions], float]
) -> float | None:
    """Returns the two-qubit error rate at which `excess` is 1, or None if there is none.

    At that rate, amplifying needs as many queries as plain sampling with no noise. The search is by
    false position, in the logarithms of the rate and of `excess`.

    Args:
        conditions: The device as it is.
        rate: Its two-qubit error rate.
        excess: Returns the half-width that plain sampling's queries buy, over plain sampling's own.
            Where noise limits the depth, it grows as the root of the rate.
    """
    low, high = (math.log(end / rate) for end in (_LEAST_RATE, _MOST_RATE))
    below: tuple[float, float] | None = None
    above: tuple[float, float] | None = None
    x = 0.0
    for trial in range(_MOST_TRIALS):
        scaled = attrs.evolve(conditions, survival=None, error_scale=math.exp(x))
        y = math.log(max(excess(scaled), 1e-9))
        below, above = ((x, y), above) if y < 0 else (below, (x, y))
        if below and above:
            if abs(y) < _EVEN:
                break
            share = below[1] / (below[1] - above[1])
            x = below[0] + (above[0] - below[0]) * min(max(share, 0.1), 0.9)
        elif x == (high if y < 0 else low):
            return None
        else:
            # Far from the crossing the curve is flat, so the steps grow until one passes it.
            step = min(2 * abs(y), 4) + 0.5 * 3**trial
            x = min(max(x - math.copysign(step, y), low), high)
    return rate * math.exp(x) if below and above else None
