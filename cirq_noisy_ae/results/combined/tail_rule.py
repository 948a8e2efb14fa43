"""A quantile or a tail mean, from the chances of passing some thresholds."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.combined.rules import GO_ON, ErrorBudget, Joined, PartResults, Rule
from cirq_noisy_ae.results.findings import Findings

MOST_LOOKS = 12
"""How often a search may look at one threshold's counts."""

THRESHOLD, MEAN = "above ", "tail mean from "
# The share of a tail mean's error probability, 1 − confidence, that its search may use. It is
# small because a wrong quantile moves the mean only at second order.
_SEARCH_RISK = 0.1


@attrs.frozen
class TailRule(Rule):
    """The least of `values` with P(X ≤ x) ≥ `level`, or with `mean` the tail mean from there.

    The part `above x` estimates P(X > x). The part `tail mean from x` estimates
    x + E[max(X − x, 0)]/(1 − level), which is least, and is the tail mean, at the quantile.
    Places are indexes into `values`, which rise.
    """

    values: tuple[float, ...] = attrs.field(repr=False)
    level: float
    mean: bool

    @property
    def kind(self) -> str:  # type: ignore[override]
        """`quantile` or `tail mean`."""
        return "tail mean" if self.mean else "quantile"

    @property
    def most_thresholds(self) -> int:
        """How many thresholds a search may try: a bisection, and more around those left open."""
        return max(min(len(self.values) - 1, 8 * (len(self.values) - 1).bit_length()), 1)

    def name(self, place: int, role: str = THRESHOLD) -> str:
        """Returns the name of a part."""
        return f"{role}{self.values[place]!r}"

    def place(self, name: str) -> int:
        """Returns the place that a part's name speaks of."""
        role, space, number = str(name).rpartition(" ")
        if role + space not in (THRESHOLD, MEAN) or number not in self._places:
            raise InputError(f"{name!r} is no part of this {self.kind}, as {self.name(0)!r} is.")
        return self._places[number]

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {repr(value): place for place, value in enumerate(self.values)}

    def thresholds(self, parts: PartResults) -> dict[int, Findings]:
        """Returns the thresholds among `parts`, by rising place."""
        found = {self.place(name): parts[name] for name in parts if name.startswith(THRESHOLD)}
        return dict(sorted(found.items()))

    def confidence(self, name: str, confidence: float) -> float:
        """Returns a level with a Bonferroni correction for every look that a search may take."""
        risk = 1 - confidence
        if name.startswith(MEAN):
            return 1 - risk * (1 - _SEARCH_RISK)
        share = _SEARCH_RISK if self.mean else 1.0
        return 1 - max(risk * share / (self.most_thresholds * MOST_LOOKS), 1e-14)

    def open_places(self, parts: PartResults) -> tuple[int, int]:
        """Returns the first and the last place that may hold the quantile."""
        low, high = 0, len(self.values) - 1
        for place, part in self.thresholds(parts).items():
            if part.value_interval[0] > 1 - self.level:
                low = max(low, place + 1)
            elif part.value_interval[1] < 1 - self.level:
                high = min(high, place)
        return min(low, high), max(low, high)

    def likeliest(self, parts: PartResults) -> int:
        """Returns the place that the counts favour."""
        low, high = self.open_places(parts)
        # A lone undecided threshold is most often an exact tie, whose quantile is the lower value.
        # So its estimate is moved this share of the way to the low end of its interval.
        lean = 0.6 if high == low + 1 else 0.0
        for place, part in self.thresholds(parts).items():
            if low <= place < high:
                chance = part.value - lean * (part.value - part.value_interval[0])
                low, high = (low, place) if chance <= 1 - self.level else (place + 1, high)
        return (low + high) // 2

    def start(self, parts: PartResults) -> int:
        """Returns the place to take the mean from, which is the last only if that is certain."""
        return min(self.likeliest(parts), max(self.open_places(parts)[0], len(self.values) - 2))

    def bias_bound(self, parts: PartResults, place: int, *, to_top: bool = False) -> float:
        """Returns the most by which the mean from `place` can pass the true tail mean.

        Its slope in x is 1 − P(X > x)/(1 − level), which the thresholds bound on each side.
        The mean from the greatest value is known, so the step up to it counts only if `to_top`.
        """
        least, most = np.zeros(len(self.values) - 1), np.ones(len(self.values) - 1)
        for other, part in self.thresholds(parts).items():
            least[other], most[other] = part.value_interval
        least, most = np.maximum.accumulate(least[::-1])[::-1], np.minimum.accumulate(most)
        steps, tail = np.diff(self.values), 1 - self.level
        below = steps[:place] @ np.maximum(1 - least[:place] / tail, 0)
        rest = slice(place, None if to_top else -1)
        above = steps[rest] @ np.maximum(most[rest] / tail - 1, 0)
        return float(max(below, above))

    def join(self, parts: PartResults) -> Joined:
        """Spans the open values, or widens the mean's interval downwards by its bias."""
        low, high = (self.values[place] for place in self.open_places(parts))
        place, top = self.likeliest(parts), self.values[-1]
        if not self.mean:
            return Joined(self.values[place], (low, high))
        means = [name for name in parts if name.startswith(MEAN)]
        if means:
            # A search that went on after a rough mean may have led to a second one.
            best = max(reversed(means), key=lambda name: parts[name].queries)
            place, part = self.place(best), parts[best]
            value, (least, most) = part.value, part.value_interval
            allowance = float(ErrorBudget.of(part).irreducible.mean())
        else:
            value, allowance = self.values[place], 0.0
            least, most = value, math.inf
        ends = np.clip([value, least - self.bias_bound(parts, place), most], low, top).tolist()
        return Joined(ends[0], (ends[1], ends[2]), allowance)

    def gaps(self, parts: PartResults) -> list[str]:
        """Says if a tail mean lacks its mean."""
        due = self.mean and self.start(parts) < len(self.values) - 1
        if not due or any(name.startswith(MEAN) for name in parts):
            return []
        return [f"The mean never ran, so the value is only the likeliest quantile. {GO_ON}"]

    def is_minor(self, part: Findings, name: str, whole: Joined) -> bool:
        """A threshold is minor once it is decided."""
        low, high = part.value_interval
        return name.startswith(THRESHOLD) and not low <= 1 - self.level <= high

    def record(self) -> dict[str, Any]:
        """Adds the level and the values."""
        return {"kind": self.kind, "level": self.level, "values": list(self.values)}
