"""State tomography of the two branches, from which the circuits C0 and C1 are then fitted.

The branch states are the paper's ψ0 and ψ1: those of the register where the flag qubit is 0 and 1.
A probe is one measurement setting. It rotates each register qubit, leaves the flag alone, and
measures all qubits. The flag then says which branch a shot belongs to, and counts towards the fit
of θ as well. The survival is the paper's p.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from cirq_noisy_ae.circuits.ansatz import Ansatz, Register
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.layered_states import layer_matrices
from cirq_noisy_ae.inference.counts import Setting, Tally
from cirq_noisy_ae.inference.model import SURVIVAL, THETA, Array

Probe = tuple[float, ...]
"""The angles of one layer: Rz on each qubit, and then Ry on each."""

MOST_QUBITS = 8
"""A larger register is only estimated qubit by qubit."""


@functools.cache
def probes(size: int, entangled: bool, real: bool) -> tuple[Probe, ...]:
    """Returns probes that fix a product state, or any pure state if `entangled`.

    Each triple of probes gives every qubit three directions at right angles. The first three are
    the axes, and the rest are in general position, where no symmetry of a state can hide from them.
    """
    triples = 1 if not entangled or size < 2 else 2 * size - 2
    found = []
    for triple in range(triples):
        # Multiples of irrational numbers spread evenly modulo 1, and need no random generator.
        turns = 2 * math.pi * (np.outer(triple + size * triple * np.arange(size), _SPREAD) % 1)
        if real:
            found += [(*[0.0] * size, *(turns[:, 0] + k * math.pi / 3)) for k in range(3)]
            continue
        frames = np.array([_about(2, a) @ _about(1, b) @ _about(2, c) for a, b, c in turns])
        found += [undoing(frames[:, :, axis]) for axis in range(3)]
    return tuple(tuple(round(float(angle), 9) for angle in probe) for probe in found)


# The base is the positive root of x⁴ = x + 1, a golden ratio for three dimensions.
_SPREAD = 1.2207440846057596 ** -np.arange(1.0, 4.0)


def _about(axis: int, angle: float) -> Array:
    matrix, (i, j) = np.eye(3), [(1, 2), (2, 0), (0, 1)][axis]
    matrix[i, i] = matrix[j, j] = math.cos(angle)
    matrix[j, i], matrix[i, j] = math.sin(angle), -math.sin(angle)
    return matrix


def undoing(directions: Array) -> Probe:
    """Returns the layer that turns each qubit's Bloch vector to |0⟩."""
    x, y, z = directions.T
    return (*-np.arctan2(y, x), *-np.arctan2(np.hypot(x, y), z))


def probe_jobs(register: Register, depth: int, shots: int, chosen: Sequence[Probe]) -> list[Job]:
    """Returns jobs that share `shots` at `depth` evenly among the probes."""
    circuit, names = Ansatz(1).circuit(register), Ansatz(1).symbols(len(register))
    # Leftover shots rotate among the probes with the depth, so a few shots still reach them all.
    shares = np.roll([(shots + k) // len(chosen) for k in range(len(chosen))], 5 * depth)
    return [
        Job(
            Setting(depth, "training", parameters=probe),
            int(share),
            circuit,
            dict(zip(names, probe, strict=True)),
            "training",
        )
        for probe, share in zip(chosen, shares, strict=True)
    ]


def branch_shares(x: Array, good_fraction: float, depths: Array) -> tuple[Array, Array]:
    """Returns, by branch and depth, the chance of that branch and P(no error | that branch).

    `x` is a fit's parameters. After an error, a shot reads good with the chance `good_fraction`.
    """
    v, good = x[SURVIVAL] ** depths, np.sin((2 * depths + 1) * x[THETA]) ** 2
    clean = v * np.array([1 - good, good]) + 1e-12
    total = clean + np.outer([1 - good_fraction, good_fraction], 1 - v)
    return total, clean / total


@attrs.frozen(eq=False)
class Branch:
    """The shots of one branch, each weighed by the chance that it is not noise.

    Attributes:
        probes: The angles by probe, axis and qubit.
        probe: For each observation, its probe.
        bitstring: For each observation, the register's bitstring.
        weight: For each observation, its effective number of shots.
        signal: The share of those shots that are not noise.
    """

    probes: Array
    probe: np.ndarray
    bitstring: np.ndarray
    weight: Array
    signal: float

    @property
    def clean_shots(self) -> float:
        """About how many noiseless shots these are worth."""
        return float(self.weight.sum() * self.signal**2)

    def bloch_vectors(self) -> Array:
        """Returns each qubit's Bloch vector, by least squares."""
        z, y = self.probes[self.probe, 0], self.probes[self.probe, 1]
        axes = np.stack([-np.sin(y) * np.cos(z), np.sin(y) * np.sin(z), np.cos(y)], axis=-1)
        places = np.arange(z.shape[1] - 1, -1, -1).astype(self.bitstring.dtype)
        signs = 1 - 2 * (self.bitstring[:, None] >> places & 1).astype(float)
        normal = np.einsum("o,oqa,oqb->qab", self.weight, axes, axes) + 0.5 * np.eye(3)
        moments = np.einsum("o,oq,oqa->qa", self.weight, signs, axes)
        return np.linalg.solve(normal, moments[..., None])[..., 0] / self.signal

    def state(self, real: bool) -> np.ndarray:
        """Returns the pure state of greatest likelihood, by Fisher scoring."""
        rows = layer_matrices(self.probes)
        dimension = rows.shape[-1]
        table = np.zeros(rows.shape[:2])
        np.add.at(table, (self.probe, self.bitstring), self.weight)
        shots = np.repeat(table.sum(axis=1), dimension)
        rows, seen = rows.reshape(-1, dimension), table.ravel()
        rows = rows.real if real else rows
        # A little noise is always allowed for, so that one misread shot cannot be impossible.
        signal = min(self.signal, 1 - dimension / (seen.sum() + 4 * dimension))
        floor = (1 - signal) / dimension

        def log_likelihood(state: np.ndarray) -> float:
            return float(seen @ np.log(signal * np.abs(rows @ state) ** 2 + floor))

        def maximise(state: np.ndarray) -> tuple[float, np.ndarray]:
            likelihood, damping = log_likelihood(state), 1.0
            for _ in range(60):
                amplitudes = rows @ state
                chances = signal * np.abs(amplitudes) ** 2 + floor
                slope = 2 * signal * amplitudes.conj()[:, None] * rows
                slope -= np.outer(slope @ state, state.conj())
                slopes = slope if real else np.hstack([slope.real, -slope.imag])
                gradient = (seen / chances) @ slopes
                fisher = (slopes.T * (shots / chances)) @ slopes
                step = np.linalg.solve(fisher + damping * np.eye(len(gradient)), gradient)
                if step @ gradient < 0.05:
                    break
                trial = state + (step if real else step[:dimension] + 1j * step[dimension:])
                trial /= np.linalg.norm(trial)
                if (reached := log_likelihood(trial)) > likelihood:
                    state, likelihood, damping = trial, reached, max(damping / 3, 1)
                else:
                    damping = 5 * damping + 0.1 * seen.sum()
            return likelihood, state

        # The likelihood has local maxima, so there are two starts. One is the best product state.
        # The other is the spectral start of phase retrieval: the state most like the outcomes that
        # came more often than under pure noise.
        excess = 1 - (shots / dimension + 1) / (seen + 0.3 * shots / dimension + 1)
        spectral = np.linalg.eigh((rows.conj().T * (excess * shots)) @ rows)[1][:, -1]
        layer = np.reshape(undoing(self.bloch_vectors()), (1, 2, -1))
        product = layer_matrices(layer)[0, 0].conj()
        if real:
            product = (product / np.exp(1j * np.angle(product[np.abs(product).argmax()]))).real
        starts = (spectral, product / np.linalg.norm(product))
        return max(map(maximise, starts), key=lambda found: found[0])[1].astype(complex)


def branches(tallies: Iterable[Tally], x: Array, good_fraction: float, size: int) -> list[Branch]:
    """Splits the shots of probes on `size` qubits between the two branches."""
    tallies = [tally for tally in tallies if tally.bitstrings]
    places: dict[Probe, int] = {}
    records = [
        (places.setdefault(t.setting.parameters, len(places)), t.setting.depth, bitstring, count)
        for t in tallies
        for bitstring, count in t.bitstrings
    ]
    table = np.array(records, dtype=np.int64 if size < 62 else object).reshape(-1, 4)
    angles = np.array(list(places)).reshape(len(places), 2, size)
    found = []
    for branch in range(2):
        probe, depth, bitstring, count = table[table[:, 2] & 1 == branch].T
        signal = branch_shares(x, good_fraction, depth.astype(float))[1][branch]
        weight = count.astype(float) * signal
        mean = float(weight @ signal / weight.sum()) if len(weight) else 1.0
        found.append(Branch(angles, probe.astype(int), bitstring >> 1, weight / mean, mean))
    return found
