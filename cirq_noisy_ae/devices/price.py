"""`Price`: what a device charges, and the things that it charges for."""

import operator
from typing import Any, NamedTuple

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError


def _part(name: str) -> Any:
    # Adding zero turns −0.0 into 0.0, so that the two are one value.
    return attrs.field(
        default=0.0, converter=lambda value: checks.real(f"The price of a {name}", value, 0) + 0.0
    )


@attrs.frozen(kw_only=True)
class Price:
    """What a device charges, in any one unit, such as seconds or dollars. The parts add up.

    Attributes:
        job: For each job. On our own simulators a round is one job.
        circuit: For each circuit, whatever its shots. Each twirl of a setting is a circuit.
        shot: For each shot, whatever its depth.
        query: For each use of A or A†.
        two_qubit_gate: For each native two-qubit gate of each shot. A device with no target counts
            CZ gates, with all qubits coupled.
    """

    job: float = _part("job")
    circuit: float = _part("circuit")
    shot: float = _part("shot")
    query: float = _part("query")
    two_qubit_gate: float = _part("two_qubit_gate")


class Usage(NamedTuple):
    """How much was run, in the order of the parts of a `Price`. Estimates may share a job."""

    jobs: float = 0
    circuits: float = 0
    shots: float = 0
    queries: float = 0
    two_qubit_gates: float = 0

    def plus(self, other: "Usage") -> "Usage":
        """Returns the sum."""
        return Usage(*map(operator.add, self, other))

    def cost(self, price: Price) -> float:
        """Returns what it comes to."""
        return float(sum(map(operator.mul, self, attrs.astuple(price))))


def checked_price(price: Any) -> Price | None:
    """Returns `price` if it is one, or None."""
    if price is not None and not isinstance(price, Price):
        raise InputError(
            f"price must be a Price, such as Price(shot=3.5e-4, job=2), not {price!r}."
        )
    return price
