"""Every kind of seed, reduced to one integer that can be stored."""

import numbers
import secrets

import numpy as np

from cirq_noisy_ae.errors import InputError

Seed = int | np.integer | np.random.Generator | np.random.RandomState | None


def as_integer(seed: Seed) -> int:
    """Returns an int as it is, a draw from a generator, or fresh entropy for None."""
    if seed is None:
        return secrets.randbits(48)
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(6), "little")
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    raise InputError(
        "seed must be a whole number of at least 0, or a NumPy Generator or RandomState, "
        f"not {seed!r}."
    )
