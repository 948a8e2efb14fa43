"""One noisy Grover iteration as a 5 × 5 matrix. docs/real-noise.md derives it.

These are the equations of the hardware model. The bad and the good branch are |ψ0⟩|0⟩ and |ψ1⟩|1⟩,
and the flag is their last qubit, the paper's ancilla. Errors come at random, at a mean rate of
−ln(survival) an iteration. The survival is the paper's p.

The state is the vector w = (z, x, q, u, 1). Here (z, x) is the Bloch vector in the plane of the two
branches, and q is that plane's population beyond its share of the maximally mixed state. Of the
population outside the plane, u is the excess with flag 0 over that with flag 1.

An error takes w to E·w. The paper's error leaves the maximally mixed state, (0, 0, 0, 0, 1), so it
is the special case in which every free entry of E is 0.

The readouts are the flag's, the paper's variational one, and two more. An echo ends its last
iteration after A† and tests for all zeros. A reference circuit leaves the oracle out, and so shows
the noise with no amplified signal. Each readout may see (z, x) turned by a small angle, its offset.

Everything here is analytic in its arguments, so complex ones carry derivatives along.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from cirq_noisy_ae.inference.rows import ECHO, FLAG, REFERENCE, VARIATIONAL

Numbers = npt.NDArray[Any]

_AXES = "zxqu1"
# The block of E on (z, x) is symmetric, since an antisymmetric part is a rotation, which counts
# cannot tell from a change of θ. Its trace is 0, since a trace would only rescale the survival.
_ENTRIES = {
    f"error_{to}{source}": (_AXES.index(to), _AXES.index(source))
    for to in _AXES[:4]
    for source in _AXES
    if to + source not in ("xz", "xx")
}
ERROR = tuple(_ENTRIES)
"""The free entries of E. For example, `error_uz` is how much of z an error leaves in u."""
TIMING = ("early_share", "first_share", "last_share")
"""Where the errors fall, as shares of one iteration's: between its two reflections, in the first A,
and in the gates that read the flag out."""

_IDENTITY = np.eye(5)
_ORACLE = np.array([1.0, -1, 1, 1, 1])  # S_f, as a diagonal: it negates the coherence.
# From w to what a readout sees: the populations of the bad and the good branch, their coherence,
# and the weight of the maximally mixed state. Only a flag readout sees u.
_IN_THE_PLANE = np.array([[1, 0, 1, 0, 0], [-1, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, -2, 0, 2]]) / 2
_OUTSIDE = np.outer([1, -1, 0, 0], _IDENTITY[3]) / 2


class Maps(NamedTuple):
    """The parts of every circuit. One of depth m leaves the state read · step**m · start.

    Attributes:
        start: w after the first A.
        iteration: The step of a circuit that amplifies.
        without_oracle: The step of a reference circuit.
        reads: By kind of readout, the map from w to what it sees. The echo's includes the circuit's
            last iteration, so an echo takes one step fewer.
    """

    start: Numbers
    iteration: Numbers
    without_oracle: Numbers
    reads: dict[int, Numbers]


def maps(p: Mapping[str, Numbers], kinds: set[int], good_fraction: float) -> Maps:
    """Returns the maps that these kinds of readout need, for the parameters `p` by name.

    `good_fraction` is the share g of the register's basis states that are good.
    """
    theta, rate, error = p["theta"], -np.log(p["survival"]), _error(p)
    shares = np.array([p["early_share"], 1 - p["early_share"], p["first_share"], p["last_share"]])
    early, late, first, last = _noise(error, rate * shares)

    # The second reflection is about A|0⟩, which lies at the angle 2θ in the (z, x) plane.
    without_oracle = late @ (_rotation(4 * theta) * _ORACLE) @ early
    start = first @ (_rotation(2 * theta) @ [[1], [0], [1], [0], [1]])

    reads = {}
    if kinds & {FLAG, REFERENCE}:
        # Outside the plane the flag reads good with a chance near g. u is scaled by 4g(1 − g), the
        # variance of that reading over its value at g = 1/2.
        room = 4 * good_fraction * (1 - good_fraction)
        read = (_IN_THE_PLANE + room * _OUTSIDE) @ _rotation(p["flag_offset"]) @ last
        reads = {FLAG: read, REFERENCE: read}
    if ECHO in kinds:
        # Its last iteration ends after A†, which turns A|0⟩ back to the z axis.
        reads[ECHO] = _IN_THE_PLANE @ _rotation(-2 * theta - p["echo_offset"]) @ (early * _ORACLE)
    if VARIATIONAL in kinds:
        # The gates of the basis change B′ act on the flag too. Their noise shrinks z and x, each by
        # its own factor.
        read = _rotation(p["variational_offset"]) @ last
        read[..., 0, :] *= 1 - p["variational_loss_z"][..., None]
        read[..., 1, :] *= 1 - p["variational_loss_x"][..., None]
        reads[VARIATIONAL] = _IN_THE_PLANE @ read
    return Maps(start, without_oracle * _ORACLE, without_oracle, reads)


def _error(p: Mapping[str, Numbers]) -> Numbers:
    """Returns E."""
    error = np.zeros((*p["theta"].shape, 5, 5), dtype=p["theta"].dtype)
    for name, (to, source) in _ENTRIES.items():
        error[..., to, source] = p[name]
    error[..., 1, 0], error[..., 1, 1], error[..., 4, 4] = p["error_zx"], -p["error_zz"], 1
    return error


def _noise(error: Numbers, expected: Numbers) -> Numbers:
    """Returns the map of a stretch of gates with a Poisson number of errors, of mean `expected`.

    More than two errors count as two. That is exact for the paper's noise, where E² = E.
    """
    none = np.exp(-expected)[..., None, None]
    one = expected[..., None, None] * none
    return none * _IDENTITY + one * error + (1 - none - one) * (error @ error)


def _rotation(angle: Numbers) -> Numbers:
    """Returns the map that turns (z, x) by `angle`."""
    turn = np.zeros((*angle.shape, 5, 5), dtype=angle.dtype) + _IDENTITY
    cos, sin = np.cos(angle), np.sin(angle)
    turn[..., 0, 0], turn[..., 0, 1], turn[..., 1, 0], turn[..., 1, 1] = cos, -sin, sin, cos
    return turn
