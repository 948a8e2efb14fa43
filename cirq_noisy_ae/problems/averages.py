"""Ready-made problems whose value is a weighted sum: a mean, an integral and an option's price."""

import functools
import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np
import scipy.special

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.problems import limits
from cirq_noisy_ae.problems.problem import Problem
from cirq_noisy_ae.problems.variables.distribution import Distribution, Loading, Values


def expectation(
    probabilities: Loading | None = None,
    values: Values | None = None,
    *,
    loading: Loading | None = None,
    qubits: Sequence[cirq.Qid] | None = None,
    payoff: Callable[[float], float] | None = None,
) -> Problem:
    """Returns the problem whose value is the mean of `values`, Σ P(x)·values[x].

    The register holds x with its probability. The flag is then 1 with a chance that runs from 0 at
    the least value to 1 at the greatest, so the interval's width grows with their difference.

    Args:
        probabilities: Any number of them, adding up to 1; or a Cirq circuit that loads them.
        values: One real number for each probability. For a circuit, `values[k]` belongs to basis
            state k of `qubits`. Or a dictionary such as `{a: 3, b: 5}`, for the weighted sum of
            those qubits' bits. Its weights must be whole multiples of one unit, of either sign.
        loading: Another name for `probabilities`.
        qubits: The circuit's qubits that hold the outcome, with the most significant bit first.
            The default is all of them, sorted.
        payoff: A function of one value, whose mean is taken instead. For a weighted sum, it takes
            a table with an entry for each unit that the sum spans.
    """
    if (probabilities is None) == (loading is None):
        raise InputError("Give the probabilities, or the circuit that loads them, exactly once.")
    source = loading if probabilities is None else probabilities
    # Ordering a table drops the values that never occur, where a payoff need not even be defined.
    distribution = Distribution.of(source, values, qubits, ordered=payoff is not None)
    if payoff is None:
        return distribution.mean()
    if not callable(payoff):
        raise InputError(f"payoff must be a function of one number, not {reprlib.repr(payoff)}.")
    return distribution.mean_of(functools.partial(_height, payoff, name="payoff", point="value"))


def integral(f: Callable[[float], float], a: float, b: float, n: int = 5) -> Problem:
    """Returns the problem whose value is the midpoint rule for ∫ f(x) dx from `a` to `b`.

    The rule is off by at most |b − a|³·max|f″| / (24·4ⁿ), which no interval includes.

    Args:
        f: A real function, called with one float at a time.
        a: The lower limit.
        b: The upper limit. If it is below `a`, the sign changes as usual.
        n: The rule has 2ⁿ points.
    """
    if not callable(f):
        raise InputError(f"f must be a function of one number, not {f!r}.")
    a, b = checks.real("a", a), checks.real("b", b)
    width = checks.real("b - a", b - a)
    count = 2 ** checks.whole("n", n, 0, limits.GRID_QUBITS)
    points = [a + width * ((index + 0.5) / count) for index in range(count)]
    return expectation(np.full(count, 1 / count), [width * _height(f, x) for x in points])


def european_call(
    spot: float, strike: float, volatility: float, rate: float, maturity: float, n: int = 4
) -> Problem:
    """Returns the problem whose value is today's price of a European call, as in Black-Scholes.

    The log-price at maturity is cut into 2ⁿ cells, the outer two of which take in the tails, and
    each cell stands at its own mean price. So the grid errs only in the cell that holds the strike.
    It prices a little low, by an amount that falls about as 4⁻ⁿ and that no interval includes.

    Args:
        spot: The price today.
        strike: The price that the option buys at.
        volatility: The standard deviation of the log-price after one unit of time.
        rate: The continuously compounded risk-free rate, by which the payoff is discounted.
        maturity: The time until the option ends.
        n: The grid has 2ⁿ prices.
    """
    spot, strike = checks.between("spot", spot, 0), checks.real("strike", strike, 0)
    maturity = checks.real("maturity", maturity, 0)
    spread = checks.real("volatility", volatility, 0) * math.sqrt(maturity)
    growth = checks.real("rate * maturity", checks.real("rate", rate) * maturity, -100, 100)
    checks.real("volatility * sqrt(maturity)", spread, 0, 10)
    n = checks.whole("n", n, 1, limits.GRID_QUBITS)
    discounted_strike = strike * math.exp(-growth)
    # The grid is in standard deviations. Beyond these bounds the kink has no weight to speak of.
    kink = -6.0
    if spread > 0 and discounted_strike > 0:
        log_ratio = math.log(discounted_strike) - math.log(spot)
        kink = min(max(log_ratio / spread + spread / 2, kink), spread + 8)
    # The top price sets the range of the values, and so the width of the interval. A kink one third
    # of the way up stays a third into its cell at every n, so the error falls steadily.
    top = max(kink, spread) + 3
    edges = np.linspace(kink - (top - kink) / 2, top, 2**n + 1)
    edges[0], edges[-1] = -np.inf, np.inf
    probabilities = _normal_mass(edges)
    discounted_prices = spot * _normal_mass(edges - spread) / probabilities
    payoffs = np.maximum(discounted_prices - discounted_strike, 0)
    return expectation(probabilities, payoffs)


def _normal_mass(edges: np.ndarray) -> np.ndarray:
    """Returns the standard normal's mass between edges, from the nearer tail to keep its digits."""
    below, above = scipy.special.ndtr(edges), scipy.special.ndtr(-edges)
    return np.where(edges[:-1] > 0, -np.diff(above), np.diff(below))


def _height(f: Callable[[float], Any], x: float, name: str = "f", point: str = "midpoint") -> float:
    try:
        height = f(x)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{name} fails at the {point} {x:g}: {error}.") from error
    if isinstance(height, np.ndarray | np.generic) and height.size == 1:
        height = height.item()
    return checks.real(f"{name}({x:g})", float(height) if isinstance(height, bool) else height)
