"""The model of real noise: any Markovian error in each iteration, and readout error.

`iteration_map` has its equations. Their parameters have a normal prior, which was measured on an
ensemble of random circuits and noise (see `prior`). The size of a coherent error and that of a
drift in the error rate are assumed here.

The survival is the paper's p, and ε = 1 − p is the error of one iteration. A row is one setting: a
depth m and a readout. Besides the paper's flag and variational readouts, an echo tests for all
zeros after the last A†, and a reference circuit leaves the oracle out. An offset is a constant
angle that a readout adds to 2θ. The frequency is that of the Grover oscillation in m. `SHARED`
names the parameters of every model, and `STRAYS` indexes the readout (SPAM) errors among them.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from cirq_noisy_ae.inference import intervals, iteration_map
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.inference.diagnosis import evidence
from cirq_noisy_ae.inference.misreads import Misreads
from cirq_noisy_ae.inference.model import SHARED, STRAYS, SURVIVAL, THETA, Model
from cirq_noisy_ae.inference.paper_model import depolarized
from cirq_noisy_ae.inference.powers import STEP, Matrices, powers
from cirq_noisy_ae.inference.prior import Prior, measured
from cirq_noisy_ae.inference.rows import ECHO, FLAG, REFERENCE, VARIATIONAL, Array, Rows
from cirq_noisy_ae.inference.sample import fitted_readouts
from cirq_noisy_ae.inference.search import Peaks

_OFFSETS = ("flag_offset", "echo_offset", "variational_offset")
_LOSSES = ("variational_loss_z", "variational_loss_x")
_MAP = (*iteration_map.ERROR, *iteration_map.TIMING, *_OFFSETS, *_LOSSES)
_NAMES = (*SHARED, *_MAP, "drift")
_IN_THE_MAP = {THETA, SURVIVAL, *map(_NAMES.index, _MAP)}
_DRIFT = _NAMES.index("drift")
_FLAG_OFFSET = _NAMES.index("flag_offset")

GROUPS = {
    "iteration": (*iteration_map.ERROR, *iteration_map.TIMING, "flag_offset"),
    "flag": tuple(SHARED[index] for index in STRAYS[FLAG]),
    "echo": (*(SHARED[index] for index in STRAYS[ECHO]), "echo_offset"),
    "variational": (*(SHARED[i] for i in STRAYS[VARIATIONAL]), "variational_offset", *_LOSSES),
}
"""The prior has no correlation between these, so that a fit can leave a readout's group out."""

# The standard deviation of the share by which the error rate changes over a run.
_DRIFT_SPREAD = 0.5
_MOST_DRIFT = 1.9  # At 2, the rate would reach 0 at one end of the run.
# The share of the error that is taken to be unitary: without Pauli twirling, and with.
_COHERENT_SHARE = {False: 1 / 2, True: 1 / 16}
_LEAST_COHERENT_ERROR = 0.01  # A unitary error hardly shows in ε, so ε is taken as this at least.
# The prior is scaled to a first estimate of ε, and holds only near it. So the survival gets a prior
# too, whose standard deviation is ε plus this.
_LEAST_SURVIVAL_SPREAD = 0.1
# How far below 0 a probability may go and still count as its magnitude. A larger magnitude could
# pass for the probability of a common outcome.
_MOST_NEGATIVE = 0.02
_TINY = 1e-9  # Stands in for 0 where a logarithm or an inverse must be finite.


class HardwareModel(Model):
    """θ, the survival, the map of one error, where errors fall, readout error and a drift."""

    name = "hardware"
    names = _NAMES
    exact = False

    def __init__(
        self,
        counts: Counts,
        error: float = 0.0,
        coherent_shift: float = 0.0,
        prior: Prior | None = None,
    ) -> None:
        """Makes the model of the device that `counts` came from.

        Args:
            counts: The counts, of which only the calibration and the description are read.
            error: About how large ε = 1 − survival is, which sets the scale of the prior.
            coherent_shift: The standard deviation in θ of a coherent error that the device did not
                declare.
            prior: Takes the place of the measured prior.
        """
        super().__init__(counts)
        self._error, self._prior = error, prior or measured(evidence.is_twirled(counts))
        # A device gives its coherent error as a bound on the angle 2θ, at two standard deviations.
        self._coherent_shift = max(counts.coherent_error / 4, coherent_shift)

        self.low[SURVIVAL], self.low[_DRIFT], self.high[_DRIFT] = _TINY, -_MOST_DRIFT, _MOST_DRIFT
        shares = self._indices((*iteration_map.TIMING, *_LOSSES))
        self.low[shares], self.high[self._indices(("early_share", *_LOSSES))] = 0, 1
        self._set_prior(counts)
        self.precision[_DRIFT, _DRIFT] = _DRIFT_SPREAD**-2
        self.mean[SURVIVAL] = max(1 - error, _TINY)
        self.precision[SURVIVAL, SURVIVAL] = (_LEAST_SURVIVAL_SPREAD + error) ** -2

    def unknowns(self, kinds: Collection[int], *, amplified: bool = True) -> list[int]:
        # The survival matters at depth 0 too, since it sets the noise of A.
        groups = ["iteration", *["flag"] * (FLAG in kinds or REFERENCE in kinds)]
        groups += ["echo"] * (ECHO in kinds) + ["variational"] * (VARIATIONAL in kinds)
        own = self._indices([name for group in groups for name in GROUPS[group]])
        return [*super().unknowns(kinds), *own, _DRIFT]

    def model_error(self, rows: Rows) -> Array:
        transient, lasting = self._prior.probability_error[rows.kind].T
        return np.hypot(transient * self._error, lasting * (1 - (1 - self._error) ** rows.depth))

    def systematics(self, x: Array) -> dict[str, float]:
        # What the model leaves out moves the frequency too. Results call that "local noise".
        error = 1 - x[SURVIVAL]
        local = math.hypot(*self._prior.frequency_error * [error, error**2])
        return {"local noise": local, "coherent error": self._coherent_shift}

    def states(self, rows: Rows, x: Array, wanted: Sequence[int]) -> tuple[Array, Array]:
        # One copy of each point for each wanted parameter, which takes a complex step in it.
        places = [place for place, index in enumerate(wanted) if index in _IN_THE_MAP]
        stepped = np.repeat(x[:, None], max(len(places), 1), axis=1).astype(complex)
        stepped[:, range(len(places)), [wanted[place] for place in places]] += 1j * STEP
        by_name = dict(zip(self.names, np.moveaxis(stepped, 2, 0), strict=True))
        maps = iteration_map.maps(by_name, set(rows.kind.tolist()), rows.good_fraction)

        state, own = _propagate(maps, rows, len(places))
        slopes = np.zeros((len(x), len(wanted), *state.shape[1:]))
        slopes[:, places] = own.swapaxes(1, 2)
        _add_drift(rows, x, wanted, state, slopes)
        return state, slopes

    def evaluate(self, rows: Rows, x: Array, wanted: Sequence[int] = ()) -> tuple[Array, Array]:
        """Returns the probabilities as any model does, and repairs those that are negative.

        A normal prior admits unphysical maps. A slightly negative probability counts as its
        magnitude. Were it clipped to 0, it would explain a rare outcome that never came, at any θ.
        A row that is further out, or has overflowed, makes every outcome nearly impossible, so that
        a fit turns back.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            chances, slopes = super().evaluate(rows, x, wanted)
            if chances.min() >= 0:
                return chances, slopes
            sane = np.asarray((chances > -_MOST_NEGATIVE).all(axis=1, keepdims=True))
            slopes = np.where(sane[:, None], np.where(chances[:, None] < 0, -slopes, slopes), 0)
            chances = np.where(sane, np.abs(chances), rows.mix)
        total = chances.sum(axis=1, keepdims=True)
        chances /= total
        slopes -= chances[:, None] * slopes.sum(axis=2, keepdims=True)
        return np.where(sane, chances, _TINY), slopes / total[:, None]

    def _indices(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def _set_prior(self, counts: Counts) -> None:
        """Scales the measured prior to this device, and adds what is known of the device."""
        prior, calibration = self._prior, Misreads.of(counts)
        misreads = [prior.names.index(name) for name in GROUPS["flag"]]
        mean, covariance = prior.mean.copy(), prior.covariance.copy()
        usual = (mean + np.sqrt(covariance.diagonal()))[misreads].mean()
        of_a_bit = calibration.of_a_bit if calibration else usual
        # With `sensitive_bits`, the calibration measured a pattern of several qubits. That says
        # nothing of the flag qubit, which a training readout measures.
        if calibration and not (counts.sensitive_bits and "training" in fitted_readouts(counts)):
            mean[misreads] = calibration.mean
            covariance[np.ix_(misreads, misreads)] = np.diag(calibration.variance)
        scales = units(prior.names, self._error, of_a_bit, counts.width or counts.qubits or 1)
        covariance *= np.outer(scales, scales)
        # A coherent error shifts the frequency and the angle at depth 0 by different amounts.
        offsets = [prior.names.index(name) for name in _OFFSETS]
        covariance[offsets, offsets] += (2 * self._coherent_shift) ** 2
        own = self._indices(prior.names)
        self.mean[own] = np.clip(mean * scales, self.low[own], self.high[own])
        spreads = np.outer(*[np.sqrt(covariance.diagonal())] * 2)
        self.precision[np.ix_(own, own)] = np.linalg.inv(covariance / spreads) / spreads


def usual_coherent_shift(counts: Counts, error: float) -> float:
    """Returns the assumed standard deviation in θ of a coherent error, given only ε = `error`.

    Let a share f of ε be unitary, and spread evenly over the Pauli strings of a d-dimensional
    register. It then moves θ with a standard deviation of √(f·ε/(8d)). This takes d = 8.
    """
    share = _COHERENT_SHARE[evidence.is_twirled(counts)]
    return math.sqrt(share * max(error, _LEAST_COHERENT_ERROR) / 64)


def measured_coherent_shift(peaks: Peaks) -> float:
    """Returns |θ from depth 0 − θ from the frequency|, or 0 if that is within 2σ of 0."""
    place, offset = peaks.likelihood.free.index(_FLAG_OFFSET), float(peaks.best[_FLAG_OFFSET])
    variance = intervals.covariances(peaks, peaks.best[None])[0, place, place]
    return abs(offset) / 2 if offset**2 > 4 * variance else 0.0


def units(names: Sequence[str], error: float, misread: float, qubits: int) -> Array:
    """Returns the unit in which the prior has each parameter.

    An offset grows with the gates' `error` ε, which is its unit. The echo and the variational
    readout measure every qubit. Their other parameters are in units of
    1 − (1 − ε)(1 − misread)**qubits, the chance of a gate error or of any misread qubit.
    """
    lost = 1 - (1 - error) * (1 - min(misread, 1)) ** qubits
    whole = {*GROUPS["echo"], *GROUPS["variational"]}
    sizes = [error if name in _OFFSETS else lost if name in whole else 1 for name in names]
    return np.maximum(sizes, _TINY)


def _propagate(maps: iteration_map.Maps, rows: Rows, parameters: int) -> Matrices:
    """Returns read · step**m · start for each row, as columns."""
    start, reference = Matrices.of(maps.start, parameters), rows.kind == REFERENCE
    points = len(start.value)
    state, slopes = np.empty((points, 4, len(rows))), np.empty((points, 4, parameters, len(rows)))
    for step, chosen in ((maps.iteration, ~reference), (maps.without_oracle, reference)):
        if not chosen.any():
            continue
        kinds = rows.kind[chosen]
        ends = powers(Matrices.of(step, parameters), start, rows.depth[chosen] - (kinds == ECHO))
        for kind in set(kinds.tolist()):
            read = Matrices.of(maps.reads[kind], parameters)
            own = rows.kind == kind
            state[..., own], slopes[..., own] = read @ ends.columns(np.flatnonzero(kinds == kind))
    return Matrices(state, slopes)


def _add_drift(rows: Rows, x: Array, wanted: Sequence[int], state: Array, slopes: Array) -> None:
    """Adds the effect of an error rate that goes as 1 + drift·time to `state` and `slopes`.

    The effect is taken to be what it would be under the paper's depolarizing noise.
    """
    if not np.any(rows.time):
        return
    pace = 1 + x[:, _DRIFT, None] * rows.time
    drifting = depolarized(rows, x, rows.depth * pace)
    change = drifting - depolarized(rows, x, rows.depth)
    survival = x[:, SURVIVAL, None]
    by_drift = drifting[2] * (survival * np.log(survival) * rows.time / pace)[:, None]
    state += change[0]
    for index, slope in ((THETA, change[1]), (SURVIVAL, change[2]), (_DRIFT, by_drift)):
        if index in wanted:
            slopes[:, wanted.index(index)] += slope
