"""Loads the empirical-Bayes prior on the noise parameters of the hardware model.

`python -m tests.prior.measure` writes its file. That script fits the model to the exact outcomes of
many random circuits under random noise. The prior is the mean and the covariance of those fits.
Their residuals give the size of the model's own error.
"""

import functools
import importlib.resources
import json
from typing import NamedTuple

import numpy as np

from cirq_noisy_ae.inference.rows import Array

FILE = "prior.json"


class Prior(NamedTuple):
    """A normal prior, and the size of what the model leaves out.

    With the paper's p, ε = 1 − p is the error of one Grover iteration, and v = pᵐ after m of them.

    Attributes:
        names: The parameters that it covers, each in the unit that `hardware.units` gives.
        mean: Their mean.
        covariance: Their covariance, with `widened_by` applied.
        probability_error: By kind of readout, the standard deviation of a setting's true chances
            about the model's. It has two parts that add in quadrature, in units of ε and of 1 − v.
        frequency_error: The standard deviation of the true θ about the model's. It has two such
            parts, in units of ε and of ε².
        widened_by: The factor by which all these standard deviations were multiplied, so that
            intervals keep their coverage in cross-validation.
    """

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    probability_error: Array
    frequency_error: Array
    widened_by: float = 1.0


@functools.cache
def measured(twirled: bool) -> Prior:
    """Returns the prior for twirled circuits, whose noise is nearly Pauli noise, or for others."""
    stored = json.loads(importlib.resources.files(__package__).joinpath(FILE).read_text())
    own = stored["twirled" if twirled else "untwirled"]
    arrays = {name: np.array(own[name]) for name in Prior._fields[1:-1]}
    return Prior(names=tuple(own["names"]), widened_by=own["widened_by"], **arrays)
