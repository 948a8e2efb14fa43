"""`Adaptive`, the default method: the least error that a budget allows, with nothing to tune.

This module holds and checks its options, and `rounds` runs it. A query is one use of A or A†. The
readouts are the ways to end a circuit:

- `flag` measures the paper's ancilla. A reference circuit does so with the oracle left out, which
  shows the noise without amplification.
- `echo` ends the last iteration after A†, and asks whether all qubits are 0.
- `variational` measures in the paper's optimised basis, which needs a `Basis`: its C0 and C1.
"""

import math
from collections.abc import Iterable
from typing import Any

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.devices.billing import Budget
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.estimators.adaptive import rounds
from cirq_noisy_ae.estimators.adaptive.allowed import Allowed
from cirq_noisy_ae.estimators.adaptive.depth_choice import held_back
from cirq_noisy_ae.estimators.adaptive.stopping import Goal
from cirq_noisy_ae.estimators.run import Run
from cirq_noisy_ae.estimators.training.basis import Basis, checked_basis

DEFAULT_QUERIES = 100_000
DEFAULT_CAP = 10**9
READOUTS = ("flag", "echo", "variational")


def _readouts(names: Any) -> tuple[str, ...]:
    names = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    asked = {checks.choice("Each readout", name, READOUTS) for name in names}
    if "flag" not in asked:
        raise InputError(
            "readouts must include flag: the echo cannot tell θ from π/2 − θ, "
            "and the variational readout needs a rough θ first."
        )
    return tuple(name for name in READOUTS if name in asked)


@attrs.frozen(kw_only=True)
class Adaptive:
    """Picks depths, readouts and shots round by round, from the counts so far.

    Attributes:
        queries: The budget, which is never passed. The default is 100,000. With `epsilon` it is a
            cap, and its default is 10⁹. With `cost` there is none by default.
        epsilon: Stop once the interval of `value` has this half-width. If that is out of reach,
            the run stops early, and a warning gives the budget that it would need. On a device
            with a `Price`, it takes the cheapest way.
        max_depth: The most Grover iterations in one circuit. On a sampler, the default keeps a
            circuit to about 4,000 gates, or to depth 16 if that is more.
        readouts: The readouts that may be used. `flag` must be among them, and also allows
            reference circuits, which read the flag.
        max_rounds: The most batches to send.
        basis: A basis for the variational readout. Without one, a basis is trained if that pays.
        relative: Whether `epsilon` is a share of the value, as suits a rare event. A value that may
            be 0 then runs to the cap.
        cost: The budget in the unit of the device's `Price`, which is never passed. With `epsilon`
            it is a cap.
    """

    queries: int | None = None
    epsilon: float | None = None
    max_depth: int | None = None
    readouts: tuple[str, ...] = attrs.field(default=READOUTS, converter=_readouts)
    max_rounds: int | None = None
    basis: Basis | None = attrs.field(default=None, validator=checked_basis)
    relative: bool = attrs.field(default=False, validator=checks.is_bool)
    cost: float | None = None

    def __attrs_post_init__(self) -> None:
        ranges = {
            "max_depth": (0, checks.MAX_DEPTH),
            "max_rounds": (1, 10**6),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.whole(name, value, low, high))
        if self.queries is not None:
            object.__setattr__(self, "queries", checks.budget("queries", self.queries))
        if self.cost is not None:
            object.__setattr__(self, "cost", checks.between("cost", self.cost, 0))
        if self.epsilon is not None:
            object.__setattr__(self, "epsilon", checks.between("epsilon", self.epsilon, 0))
            if self.relative and self.epsilon >= 1:
                raise InputError(
                    f"With relative=True, epsilon is a share of the value, so {self.epsilon:g} "
                    f"would be {self.epsilon:.0%}. Give one below 1, such as 0.05 for 5%."
                )
        elif self.relative:
            raise InputError("relative=True makes epsilon a share of the value. Give epsilon too.")
        if self.basis is not None and "variational" not in self.readouts:
            raise InputError("A basis needs the variational readout. Add it to readouts.")

    def collect(self, run: Run) -> None:
        """Goes on from whatever counts `run` has, which count towards the budget."""
        if self.cost is not None and not run.counts.queries:
            run.account.check_affordable(self.cost)
        run.other_batches = "all"
        if self.basis is not None:
            self.basis.check_qubits((*run.register, run.flag))
            run.basis = self.basis
        usual = run.usual_depth if self.max_depth is None else None
        allowed = Allowed(
            run,
            budget_of(self),
            priced=bool(self.cost or self.epsilon),
            max_depth=(usual or checks.MAX_DEPTH) if self.max_depth is None else self.max_depth,
            readouts=self.readouts,
            max_rounds=self.max_rounds,
        )
        if self.epsilon is None:
            run.announce(int(min(allowed.cap, allowed.budget.queries)))
        goal = Goal(run, self.epsilon, allowed, self.relative) if self.epsilon else None
        rounds.collect(run, allowed, goal)
        if usual and usual != run.greatest_depth and held_back(allowed, usual):
            run.warnings.append(
                f"Depths stopped at {usual:,}, which keeps a sampler's circuits to a few thousand "
                "gates. If it can run longer ones, a larger max_depth may narrow the interval."
            )


def budget_of(method: Adaptive) -> Budget:
    """Returns what the method may spend, with its defaults."""
    usual = checks.MAX_SHOTS if method.cost else DEFAULT_CAP if method.epsilon else DEFAULT_QUERIES
    return Budget(method.cost or math.inf, method.queries or usual)
