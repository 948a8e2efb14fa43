"""What one job of a service may hold, and so how many jobs a round takes."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_noisy_ae import checks

# Where all circuits of a job need the same shots, a setting with more shots is repeated. The shots
# of one circuit are then chosen so that a job has about so many circuits, and at most twice that.
_CIRCUITS = 300
# Within that, a typical setting gets circuits of these shots, or this many if it has few shots.
_SHOTS_A_CIRCUIT, _CIRCUITS_A_SETTING = 32, 4


@attrs.frozen(kw_only=True)
class Limits:
    """What a back end takes in one job. A larger round is split into several.

    Attributes:
        shots: The most shots, over all of the job's circuits. They are in memory at once.
        circuits: The most circuits, or None for any number.
        free_sweeps: Whether a sweep counts as one circuit. If not, each twirl is a circuit, and
            there are few by default.
        equal_shots: Whether all circuits of a job must have the same shots.
    """

    shots: int = 1_000_000
    circuits: int | None = None
    free_sweeps: bool = attrs.field(default=True, validator=checks.is_bool)
    equal_shots: bool = attrs.field(default=False, validator=checks.is_bool)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "shots", checks.whole("A job's shots", self.shots, 1))
        if self.circuits is not None:
            object.__setattr__(self, "circuits", checks.whole("circuits", self.circuits, 1))

    @property
    def shares_jobs(self) -> bool:
        """Whether the circuits of several estimates, with any shots, may go out in one job."""
        return self.circuits != 1 and (self.free_sweeps or not self.equal_shots)


def sizes(limits: Limits, shots: Sequence[int], twirls: int | None = None) -> list[int]:
    """Returns the shots that circuits are given in a round with these `shots`, largest first.

    With equal shots, each size is a job, and takes what the size before it has left over. That
    saves jobs by repeating circuits, so it is not done where each circuit is paid for.
    """
    if not (limits.equal_shots and limits.free_sweeps):
        return [limits.shots]
    left, found = [each for each in shots if each], []
    while left:
        common, wanted = math.gcd(*left), min(_size(left, twirls), limits.shots)
        # A larger size would leave room for fewer twirls than the user has asked for.
        most = min(wanted if twirls else 2 * wanted, limits.shots, common)
        least = min(-(-sum(left) // (2 * _circuits(left, twirls))), wanted)
        exact = [size for size in range(max(least, most - 10**5), most + 1) if common % size == 0]
        found.append(min(exact, key=lambda size: abs(size - wanted), default=wanted))
        left = [rest for each in left if (rest := each % found[-1])]
    return found


def shares(shots: int, sizes: Sequence[int], twirls: int) -> np.ndarray:
    """Splits one setting's shots over at most `twirls` twirls, in whole circuits of those sizes.

    Whatever no size fits is spread evenly.
    """
    found, start = np.zeros(twirls, dtype=int), 0
    for size in (*sizes, 1):
        circuits, shots = divmod(shots, size)
        each, extra = divmod(circuits, twirls)
        found += size * (each + ((np.arange(twirls) - start) % twirls < extra))
        start += extra
    return found[found > 0]


def rounded(shots: Sequence[int], queries: Sequence[int], twirls: int | None) -> list[int]:
    """Returns nearly the same shots, for no more `queries`, as multiples of one size."""
    size, over = min(_size(shots, twirls), max(shots)), 0
    found = [0] * len(shots)
    # What rounding saves on one setting goes to the next cheaper one.
    for index in sorted(range(len(shots)), key=lambda index: -queries[index]):
        cost = queries[index]
        found[index] = size * ((shots[index] + (over // cost if cost else 0)) // size)
        over += (shots[index] - found[index]) * cost
    return found


def _size(shots: Sequence[int], twirls: int | None) -> int:
    """Returns the shots that one circuit should have, in a round with these `shots`."""
    middle = int(np.median(shots))
    fine = middle // twirls if twirls else min(_SHOTS_A_CIRCUIT, middle // _CIRCUITS_A_SETTING)
    return max(-(-sum(shots) // _circuits(shots, twirls)), fine, 1)


def _circuits(shots: Sequence[int], twirls: int | None) -> int:
    return max(_CIRCUITS, max(twirls or 0, _CIRCUITS_A_SETTING) * len(shots))
