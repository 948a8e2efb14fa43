"""Random problems, and exact simulators of faulty devices that are quick enough to run by the
thousand."""

import functools
import math

import cirq
import numpy as np
import scipy.linalg

import cirq_noisy_ae as nae
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.native import NativeBackend


def random_problem(rng, qubits=3):
    """Returns a problem and its angle: layers of rotations and CZ gates, or else a mean."""
    line, turns = cirq.LineQubit.range(qubits), [cirq.ry, cirq.rz][: rng.integers(1, 3)]
    circuit = cirq.Circuit()
    if rng.integers(2):
        for layer in range(rng.integers(2, 4)):
            if layer:
                circuit += [cirq.CZ(*line[k : k + 2]) for k in range(qubits - 1)]
            for turn in turns:
                circuit += cirq.Moment(turn(rng.uniform(-math.pi, math.pi)).on(q) for q in line)
    else:
        # Here the flag alone tells the two branches apart, and noise distorts the curve far more.
        *register, flag = line
        angles = rng.uniform(0.05, 2.2) * rng.dirichlet([2] * qubits) * 2
        circuit += [cirq.ry(rng.uniform(1, 2.1)).on(qubit) for qubit in register]
        circuit += cirq.ry(angles[-1]).on(flag)
        circuit += [cirq.ry(a).on(flag).controlled_by(q) for a, q in zip(angles, register)]  # noqa: B905
    good = np.linalg.norm(circuit.final_state_vector(dtype=complex)[1::2])
    return nae.Problem(circuit, flag=line[-1]), math.asin(min(good, 1))


def rare_problem(rng, qubits=3):
    """Returns a problem with its angle within 0.003 to 0.1 of an end of its range."""
    theta, line = (
        math.exp(rng.uniform(math.log(0.003), math.log(0.1))),
        cirq.LineQubit.range(qubits),
    )
    *register, flag = line
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0, 2)).on(qubit) for qubit in register)
    if rng.integers(2):
        circuit += cirq.ry(2 * theta).on(flag)
        circuit += [cirq.CX(flag, qubit) for qubit in register[: rng.integers(qubits)]]
    else:
        circuit += [cirq.ry(2 * theta).on(flag).controlled_by(qubit) for qubit in register]
    circuit += [cirq.X(flag)] * (rng.random() < 0.25)
    good = np.linalg.norm(circuit.final_state_vector(dtype=complex)[1::2])
    return nae.Problem(circuit, flag=flag), math.asin(min(good, 1))


class OwnGates(Backend):
    """A density matrix under A's own gates. To a fit, it is a sampler with no target.

    Args:
        channel: Gives the Kraus operators that act on a qubit after every moment.
        misread: The chances that a qubit's 0 reads 1, and that its 1 reads 0.
        fade: Gives the survival of an iteration besides, from the queries spent so far.
        jolt: Gives a unitary error for a qubit, anew for each moment of each block.
    """

    queued = False

    def __init__(self, channel=None, misread=(0, 0), fade=None, jolt=None):
        self.channel, self.misread, self.fade, self.spent = channel, misread, fade, 0
        self.jolt = jolt
        self._block = functools.lru_cache(maxsize=64)(self._superoperator)
        self._idle = functools.cache(self._after_a_moment)

    def check(self, problem, jobs):
        pass

    def _after_a_moment(self, qubits):
        krauses = [np.eye(1)]
        for qubit in qubits:
            own = self.channel(qubit) if self.channel else [np.eye(2)]
            krauses = [np.kron(a, b) for a in krauses for b in own]
        flat = np.reshape(krauses, (len(krauses), -1))
        size = 2 ** len(qubits)
        return (flat.T @ flat.conj()).reshape([size] * 4).swapaxes(1, 2).reshape(size**2, -1)

    def _evolve(self, states, block, qubits):
        """Applies the noisy moments of `block` to a stack of density matrices."""
        for moment in block:
            gate = cirq.Circuit(moment).unitary(qubits)
            if self.jolt:
                gate = functools.reduce(np.kron, map(self.jolt, qubits)) @ gate
            flat = (gate @ states @ gate.conj().T).reshape(len(states), -1)
            states = (flat @ self._idle(qubits).T).reshape(states.shape)
        return states

    def _superoperator(self, block, qubits):
        size = 2 ** len(qubits)
        units = np.eye(size**2).reshape(-1, size, size)
        return self._evolve(units, block, qubits).reshape(size**2, -1).T

    def chances(self, problem, job):
        """Returns the chance of each bitstring of the measured qubits."""
        qubits = problem.experiments.qubits
        size = 2 ** len(qubits)
        state = np.eye(1, size**2)[0]
        blocks = problem.experiments.blocks(job)
        known = {id(b): self._block(b, qubits) for b in set(blocks) if not cirq.is_parameterized(b)}
        for block in blocks:
            if id(block) in known:
                state = known[id(block)] @ state
            else:
                block = cirq.resolve_parameters(block, job.resolver())
                state = self._evolve(state.reshape(1, size, size), block, qubits).ravel()
        kept = self.fade(self.spent + job.queries / 2) ** job.setting.depth if self.fade else 1
        chances = kept * np.abs(state[:: size + 1]) + (1 - kept) / size
        return read(chances, len(problem.experiments.measured(job.setting)), self.misread)

    def run(self, problem, jobs, rng):
        histograms = []
        for job in jobs:
            counts = rng.multinomial(job.shots, self.chances(problem, job))
            histograms.append([{bits: n for bits, n in enumerate(counts.tolist()) if n}])
            self.spent += job.queries
        return histograms


def read(chances, measured, misread):
    """Returns what the last `measured` qubits read, for each row of `chances`."""
    up, down = misread
    confusion = functools.reduce(np.kron, [np.array([[1 - up, up], [down, 1 - down]])] * measured)
    seen = chances.reshape(*chances.shape[:-1], -1, 2**measured).sum(axis=-2) @ confusion
    return seen / seen.sum(axis=-1, keepdims=True)


def random_paulis(rng, rate):
    """Returns a channel of X, Y and Z errors in random shares."""
    shares = rate * rng.dirichlet([0.5] * 3)
    return cirq.kraus(cirq.asymmetric_depolarize(*shares))


def random_turn(rng, error):
    """Returns a turn about a random axis, whose chance of an error is `error` on average."""
    x, y, z = rng.normal(size=3) * math.sqrt(error / 3)
    return scipy.linalg.expm(-1j * np.array([[z, x - 1j * y], [x + 1j * y, -z]]))


class Pulsed(NativeBackend):
    """State vectors under the twirled pulses and CZ gates that a sampler would be sent.

    Each argument but the last three has a value for each wire, and is in half turns.

    Args:
        stretch: By what share a pulse is too long.
        detuning: The Z turn that each pulse and each CZ layer brings.
        skew: The X turn that each pulse brings.
        spill: The share of the wire before's pulse that a wire feels too.
        overturn: By what share a CZ whose first wire this is turns too far.
        coupling: The phase that each CZ layer gives to 11 on this wire and the next.
        misread: As for `OwnGates`.
        fade: As for `OwnGates`.
        twirls: As for `Device`.
    """

    def __init__(self, *, misread=(0, 0), fade=None, twirls=16, **faults):
        sampled = nae.Device(cirq.Simulator(), target=cirq.CZTargetGateset(), twirls=twirls)
        super().__init__(sampled.driver.backend.compiler, cirq.NO_NOISE, twirls)
        self.faults, self.misread, self.fade, self.spent = faults, misread, fade, 0

    def run(self, problem, jobs, rng):
        compiled, histograms = self.compiler.compile(problem), []
        for job in jobs:
            drawn = self.draw(compiled.runnable(job), job.shots, rng)
            counts = rng.multinomial(drawn.shots, self.chances(compiled, drawn, job)).tolist()
            histograms.append([{bits: n for bits, n in enumerate(row) if n} for row in counts])
            self.spent += job.queries
        return histograms

    def chances(self, compiled, drawn, job):
        """Returns the chance of each bitstring of the measured wires, with a row for each twirl."""
        circuit, size = drawn.circuit, len(compiled.qubits)
        layers, count = circuit.body.layers, len(drawn.shots)
        values = self.emitter(compiled).exponents(circuit, drawn.twirls, drawn.mirrored)
        places = [(k, w) for k, layer in enumerate(layers) for group in layer for w in group]
        rows, wires = np.array(places, dtype=int).reshape(-1, 2).T
        # Each layer has two pulses on each wire, which are of no length where it idles.
        x, z, axis = np.zeros((3, 2, len(layers), size, count))
        first, last, second = values.T
        if compiled.pulses:
            x[:, rows, wires], z[1, rows, wires], axis[:, rows, wires] = 0.5, last, (first, second)
        else:
            x[1, rows, wires], z[1, rows, wires], axis[1, rows, wires] = first, last, second
        drive = x * np.exp(1j * np.pi * axis)
        drive = drive * (1 + self._fault("stretch", size)) + self._fault("skew", size) * x
        drive += self._fault("spill", size) * np.roll(drive, 1, axis=2)
        (a, c), (b, d) = _turns(drive, self._fault("detuning", size), z)
        a, b = c * a - d.conj() * b, d * a + c.conj() * b
        gates = np.array([[a, b], [-b.conj(), a.conj()]]).transpose(2, 3, 0, 1, 4)
        gates = np.ascontiguousarray(gates)[:, :, :, None, :, None]
        phases = {layer: self._phases(layer, size) for layer in set(layers)}
        state = np.eye(2**size, 1, dtype=complex).repeat(count, axis=1)
        for layer, each in zip(layers, gates, strict=True):
            for wire, (from_zero, from_one) in enumerate(each):
                state = state.reshape(2**wire, 2, -1, count)
                state = from_zero * state[:, :1] + from_one * state[:, 1:]
            state = state.reshape(-1, count) * phases[layer]
        order = [w for w in range(size) if w not in circuit.measured] + [*circuit.measured]
        chances = (np.abs(state) ** 2).reshape(*[2] * size, count).transpose(size, *order)
        kept = self.fade(self.spent + job.queries / 2) ** job.setting.depth if self.fade else 1
        chances = kept * chances.reshape(count, -1) + (1 - kept) / 2**size
        return read(chances, len(circuit.measured), self.misread)

    def _fault(self, name, size):
        return np.resize(self.faults.get(name, 0.0), (size, 1))

    def _phases(self, layer, size):
        """Returns the diagonal of a layer's CZ gates, with all that comes with them."""
        pairs = [group for group in layer if len(group) == 2]
        bits = np.arange(2**size) >> np.arange(size)[::-1, None] & 1
        turns = (self._fault("detuning", size) * bits).sum(axis=0)
        turns += (self._fault("coupling", size) * bits * np.roll(bits, -1, axis=0))[:-1].sum(axis=0)
        for a, b in pairs:
            turns += (1 + self._fault("overturn", size)[a]) * bits[a] * bits[b]
        return np.exp(1j * np.pi * turns * bool(pairs))[:, None]


def _turns(drive, detuning, z):
    """Returns the first column of each pulse, with the Z turn that follows it."""
    length = np.sqrt(drive.real**2 + drive.imag**2 + detuning**2)
    sine, phase = np.sinc(length / 2) * (np.pi / 2), np.exp(0.5j * np.pi * z)
    kept = np.cos(np.pi / 2 * length) - 1j * (sine * detuning)
    return kept * phase.conj(), -1j * sine * drive * phase
