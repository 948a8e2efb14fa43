"""The fitted outcome probabilities against depth, for plots, and a summary of each curve.

A curve follows the `good` outcome of the flag (the paper's ancilla), or the first outcome of
another readout. After m Grover iterations, the hardware model of general noise gives it about the
probability

    stray + contrast · [v·signal(2Nθ + shift) + (1 − v)·(mix + tilt + bend·v)]

Here v = pᵐ is the visibility, and the survival is the paper's p. N is the circuit's multiple of θ,
2m + 1 for the flag. `signal` is the noiseless curve, and `mix` is what the maximally mixed state
reads. `stray` is the readout (SPAM) error into that outcome. The floor is the probability once the
oscillation has decayed.

Contrast, shift, tilt and bend are not parameters of the model. They are fitted to its curve by
least squares.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cirq_noisy_ae.inference.counts import Counts, Setting
from cirq_noisy_ae.inference.likelihood import Likelihood
from cirq_noisy_ae.inference.model import PHASE, SHARED, STRAYS, SURVIVAL, THETA
from cirq_noisy_ae.inference.model_choice import MODELS, choose_model
from cirq_noisy_ae.inference.paper_model import PaperModel, depolarized
from cirq_noisy_ae.inference.rows import FITTED_READOUTS, FLAG, Array, plain, row
from cirq_noisy_ae.inference.sample import Sample
from cirq_noisy_ae.inference.search import Peaks


class Predictor:
    """The curves of a result, whichever release fitted it."""

    def __init__(self, counts: Counts, model: str, known: Mapping[str, Any]) -> None:
        """Takes the `known` parameters of `model`. If any is missing, fits again with θ held.

        A stored result can lack some, since its release's hardware model may have had other
        parameters.
        """
        # The parameters that all models share describe the paper's noise.
        kind = PaperModel if known.keys() <= {*SHARED} else MODELS.get(model, PaperModel)
        self._likelihood = Likelihood(Sample.of(counts), kind(counts))
        self._x = kind.point()
        given = {i: known[name] for i, name in enumerate(kind.names) if known.get(name) is not None}
        if not given.keys() >= {*self._likelihood.free} and not kind.exact:
            peaks = choose_model(counts, kind.name).peaks
            self._likelihood, start = peaks.likelihood, peaks.best.copy()
            start[THETA] = given[THETA]
            given = dict(
                enumerate(peaks.likelihood.maximize_from(start[None], hold_theta=True)[0][0])
            )
        self._x[list(given)] = list(given.values())
        self._x = np.clip(self._x, self._likelihood.model.low, self._likelihood.model.high)

    def __call__(self, settings: Iterable[Setting]) -> Array:
        """Returns the chances by outcome and setting."""
        rows = self._likelihood.rows.like([row(setting) for setting in settings])
        return self._likelihood.chances(self._x, rows)


def parameters(peaks: Peaks) -> dict[str, float]:
    """Returns the fitted nuisance parameters by name, and for real noise their summary."""
    x, likelihood = peaks.best, peaks.likelihood
    names = likelihood.model.names
    values = {names[index]: float(x[index]) for index in likelihood.free if index > SURVIVAL}
    if PHASE in likelihood.free:
        values["phase"] = math.remainder(x[PHASE], 2 * math.pi)
    if not likelihood.model.exact:
        # z is the population of the bad branch less that of the good one. `dephasing` is the share
        # of z that an error keeps in the plane of the two branches. `memory` is the share that
        # leaves the plane, but still shows in the flag.
        for share, entry in (("dephasing", "error_zz"), ("memory", "error_uz")):
            values[share] = min(max(values[entry], 0.0), 1.0)
        for kind in STRAYS.keys() & set(likelihood.rows.measured_as.tolist()):
            curve = _curve(peaks, kind)
            values |= {f"{FITTED_READOUTS[kind]}_{name}": curve[name] for name in curve}
    return values


def _curve(peaks: Peaks, kind: int) -> dict[str, float]:
    """Returns the contrast, floor, shift, tilt and bend of one readout."""
    x, outcome = peaks.best.copy(), int(kind == FLAG)
    # A survival near 1 would hide the floor, and one near 0 the oscillation.
    x[SURVIVAL] = np.clip(x[SURVIVAL], 0.3, 0.999)
    decays = np.append(np.linspace(0, 3, 60), 8) / -math.log(x[SURVIVAL])
    rows = peaks.likelihood.rows.like(plain(np.unique(decays.round()) + (kind != FLAG), kind))
    chances = peaks.likelihood.chances(x, rows)[outcome]
    weights, v = rows.weights[outcome], x[SURVIVAL] ** rows.depth
    ideal, slope, _ = (weights * depolarized(rows, x[None], rows.depth)[:, 0]).sum(axis=1)

    stray, read = x[STRAYS[kind][outcome]], 1 - x[list(STRAYS[kind])].sum()
    shapes = np.array([ideal - weights[-1], slope / (2 * rows.turns), 1 - v, v * (1 - v)]).T
    # Near the ends of θ's range the shapes are nearly collinear, so `rcond` takes the solution of
    # least norm.
    excess = (chances - stray) / read - ideal
    lost, shift, tilt, bend = np.linalg.lstsq(shapes, excess, rcond=1e-3)[0]
    found = {"contrast": read * (1 + lost), "floor": chances[-1], "shift": shift}
    return {name: float(value) for name, value in (found | {"tilt": tilt, "bend": bend}).items()}
