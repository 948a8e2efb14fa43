"""Random circuits under random noise, with their exact outcomes: what the prior is measured on.

None of the benchmarks' circuits or channels is drawn here, so that those can judge the prior.

    Circuits   gates at random places; tables of random values; rare events of both kinds; patterns
    Noise      random Pauli channels; relaxation along a random axis; random jump operators
    Placed     after each iteration, each moment or each gate; twirled, after each native gate
"""

import itertools
import math
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg

import cirq_noisy_ae as nae
from cirq_noisy_ae.inference.counts import Tally

SHOTS = 10**12
"""So many that the shares of the outcomes are their chances, to six digits."""

# Pauli noise is the same under every twirl, so one stands for all.
COMPILING = {"target": cirq.CZTargetGateset(), "twirls": 1, "twirl_pulses": False}


class Member(NamedTuple):
    """One circuit under one noise: its true angle and basis phase, its counts, and its kind."""

    theta: float
    phase: float
    counts: nae.Counts
    family: str


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def scattered_gates(rng, qubits):
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0, math.pi)).on(qubit) for qubit in qubits)
    turns = [cirq.ry, cirq.rx, cirq.rz][: rng.integers(1, 4)]
    for _ in range(rng.integers(len(qubits) - 1, 2 * len(qubits) + 1) * (len(qubits) > 1)):
        a, b = (qubits[k] for k in rng.choice(len(qubits), 2, replace=False))
        circuit += [cirq.CX(a, b), turns[rng.integers(len(turns))](rng.normal()).on(b)]
    return circuit


def problem(rng, size):
    """Returns a problem on `size` qubits, the flag included, and the name of its kind."""
    *register, flag = qubits = cirq.LineQubit.range(size)
    kind = rng.choice(["gates", "table", "rare", "pattern"], p=[0.35, 0.35, 0.15, 0.15])
    if kind == "table" and size <= 4:
        values = rng.uniform(0, 1, 2 ** (size - 1)) ** rng.choice([1, 4])
        angles = 2 * np.arcsin(np.sqrt(values * min(log_uniform(rng, 0.01, 3), 1)))
        circuit = scattered_gates(rng, register)
        for bits, angle in zip(itertools.product((0, 1), repeat=size - 1), angles, strict=True):
            circuit += cirq.ry(angle).on(flag).controlled_by(*register, control_values=bits)
    elif kind == "pattern":
        circuit, named = scattered_gates(rng, register), register[: rng.integers(1, min(size, 4))]
        circuit += cirq.X(flag).controlled_by(
            *named, control_values=rng.integers(2, size=len(named)).tolist()
        )
    elif kind == "gates":
        circuit = scattered_gates(rng, qubits)
    else:
        circuit, reach = (
            scattered_gates(rng, register),
            log_uniform(rng, 0.02, 2 if kind == "table" else 0.3),
        )
        for qubit in register:
            circuit += cirq.ry(reach * rng.uniform(0, 1)).on(flag).controlled_by(qubit)
    circuit += [cirq.X(flag)] * (rng.random() < 0.2)
    return nae.Problem(circuit, flag=flag), str(kind)


def paulis(rng, rate, size=1):
    shares = rate * rng.dirichlet([0.3] * (4**size - 1))
    names = ["".join(each) for each in itertools.product("IXYZ", repeat=size)]
    chances = dict(zip(names, [1 - rate, *shares], strict=True))
    return cirq.asymmetric_depolarize(error_probabilities=chances)


def _jumps(operators):
    """Returns the channel of these jump operators."""
    rest = np.eye(len(operators[0])) - sum(each.conj().T @ each for each in operators)
    return cirq.KrausChannel([scipy.linalg.sqrtm(rest).astype(complex), *operators])


def relaxation(rng, rate, size=1):
    """Decay along an axis near Z, as a real qubit's is, with some heating and some dephasing."""
    frame = cirq.unitary(cirq.rz(rng.uniform(0, 7))) @ cirq.unitary(cirq.ry(rng.normal(0, 0.5)))
    down, up, dephasing = np.sqrt(rate * rng.dirichlet([2, 0.3, 0.5]) * [2, 2, 1] / size)
    own = [[[0, down], [0, 0]], [[0, 0], [up, 0]], [[dephasing, 0], [0, -dephasing]]]
    own = [frame @ each @ frame.conj().T for each in np.array(own)]
    if size == 2:
        own = [np.kron(*pair) for each in own for pair in ((each, np.eye(2)), (np.eye(2), each))]
    return _jumps(own)


def random_jump(rng, rate, size=1):
    """One random jump operator. It has no trace, which would make it partly a unitary error."""
    jump = rng.normal(size=(2**size, 2**size, 2)) @ [1, 1j * rng.integers(2)]
    jump -= np.trace(jump) / 2**size * np.eye(2**size)
    return _jumps([jump * math.sqrt(min(rate * 2**size, 0.9)) / np.linalg.norm(jump)])


def misreading(rng, qubits):
    """Returns each qubit's readout error, as a channel. A 1 is misread more often than a 0."""
    typical, channels = log_uniform(rng, 0.002, 0.06) * (rng.random() < 0.8), {}
    for qubit in qubits:
        up, down = typical * rng.lognormal(0, 0.5) * np.array([rng.uniform(0.2, 1), 1])
        channels[qubit] = _jumps(
            np.sqrt([[[0, min(down, 0.3)], [0, 0]], [[0, 0], [min(up, 0.3), 0]]])
        )
    return channels


class Noise(cirq.NoiseModel):
    """A channel after each gate, one on each qubit after each moment, and readout error."""

    def __init__(self, after_gate, after_moment, misread):
        self.after_gate, self.after_moment, self.misread = after_gate, after_moment, misread

    def __getstate__(self):
        # The simulator reuses a model's answers if its pickle stays the same. Cirq's objects cache
        # their hashes, which would pass for a change.
        return {}

    def noisy_moment(self, moment, system_qubits):
        if any(cirq.is_measurement(each) for each in moment):
            return [cirq.Moment(self.misread[q].on(q) for q in moment.qubits), moment]
        gates = [error for each in moment for error in self.after_gate(each.qubits)]
        waits = [self.after_moment[q].on(q) for q in system_qubits if q in self.after_moment]
        return [moment, *filter(None, map(cirq.Moment, (gates, waits)))]


def untwirled(rng, problem, rate):
    """Returns a device with no target, whose errors add up to about `rate` an iteration."""
    qubits, iteration = problem.qubits, problem.experiments.iteration
    kind = rng.choice([paulis, relaxation, random_jump], p=[0.4, 0.4, 0.2])
    place = rng.choice(["one", "each", "pair", "moment", "gate"], p=[0.17, 0.2, 0.13, 0.3, 0.2])
    alike = int(rng.integers(2**31)) if rng.random() < 0.6 else None

    def each(total):
        draws = [rng if alike is None else np.random.default_rng(alike) for _ in qubits]
        return {q: kind(own, total / len(qubits)) for q, own in zip(qubits, draws, strict=True)}

    if place == "moment":
        noise = Noise(lambda _: [], each(rate / len(iteration)), misreading(rng, qubits))
    elif place == "gate":
        own = each(rate * len(qubits) / sum(len(op.qubits) for op in iteration.all_operations()))
        noise = Noise(lambda hit: [own[q].on(q) for q in hit], {}, misreading(rng, qubits))
    elif place == "each":
        noise = nae.PerIteration([channel.on(q) for q, channel in each(rate).items()])
    else:
        # The flag is the qubit that a researcher tries first.
        order = [*rng.permutation(len(qubits) - 1).tolist()]
        order.insert(0 if rng.random() < 0.5 else len(order), len(qubits) - 1)
        hit = [qubits[k] for k in order[: 1 + (place == "pair")]]
        noise = nae.PerIteration(kind(rng, min(rate, 0.3), len(hit)).on(*hit))
    return nae.Device(noise=noise), kind.__name__


def compile_with(problem, spare=0):
    return nae.Device(spare=spare, **COMPILING).driver.backend.compiler.compile(problem)


def twirled(rng, problem, rate):
    """Returns a device that compiles and twirls, with a random Pauli channel for each gate."""
    spare = int(rng.integers(2)) * (len(problem.qubits) > 3)
    compiled = compile_with(problem, spare)
    pairs, singles = compiled.gate_counts(compiled.iteration)
    of_pairs, of_singles, of_waits = rate * rng.dirichlet([3, 1, 1])
    qubits, biased = compiled.qubits, rng.random() < 0.5
    channels = {}

    def after_gate(hit):
        if (key := tuple(sorted(hit))) not in channels:
            own = rng.lognormal(-0.08, 0.4) * (of_singles / singles, of_pairs / pairs)[len(hit) - 1]
            even = cirq.depolarize(own, len(hit))
            channels[key] = paulis(rng, own, len(hit)) if biased else even
        return [channels[key].on(*key)]

    for hit in (*itertools.combinations(qubits, 1), *itertools.combinations(qubits, 2)):
        after_gate(hit)
    # A qubit that waits mostly loses its phase. One that is in no iteration waits safely in |0⟩.
    wait = of_waits / len(qubits) / (2 * len(compiled.iteration.layers))
    flips = {qubits[wire]: wait * rng.uniform(0, 0.33) for wire in sorted(compiled.iteration.wires)}
    waits = {
        q: cirq.asymmetric_depolarize(flip, flip, wait - 2 * flip) for q, flip in flips.items()
    }
    noise = Noise(after_gate, waits, misreading(rng, qubits))
    return nae.Device(noise=noise, spare=spare, **COMPILING), None


def member(seed, is_twirled):
    """Returns the member of this seed."""
    rng = np.random.default_rng([seed, is_twirled])
    size = int(rng.choice([2, 3, 4, 5], p=[0.1, 0.4, 0.3, 0.2]))
    own, kind = problem(rng, size)
    while is_twirled and not compile_with(own).iteration.pairs:
        # Such an iteration has next to no error, in whose unit that of the readout would be vast.
        own, kind = problem(rng, size)
    rate = log_uniform(rng, 0.005 * size, 0.5)
    device, noise = (twirled if is_twirled else untwirled)(rng, own, rate)

    theta, basis = nae.true_theta(own), nae.train_basis(own, nae.Device(), overlap=0.98, seed=seed)
    turned = (own.circuit + basis.change()).final_state_vector(qubit_order=own.qubits)
    phase = float(np.angle(turned[1] * turned[0].conjugate()))
    spread = np.geomspace(1, 2.5 / rate, 14) * rng.uniform(0.9, 1.1, 14)
    depths, jobs = sorted({0, 1, 2, 3, 4, 5, *spread.round().astype(int).tolist()}), []
    for k, depth in enumerate(depths):
        settings = [nae.Setting(depth), *[nae.Setting(depth or 1, "echo")] * bool(depth)]
        settings += [nae.Setting(depth, "reference")] * (k % 3 == 2)
        jobs += [nae.Job(setting, SHOTS) for setting in settings]
        angle = (2 * depth + 1) * theta + math.pi / 4 + rng.normal(0, 0.2)
        turn = math.pi / 2 * (k % 6 == 1)
        jobs.append(basis.job(nae.Setting(depth, "variational", angle, phase + turn), SHOTS))
    jobs += [nae.Job(nae.Setting(0, name), SHOTS) for name in ("prepare0", "prepare1")]
    tallies = [Tally(t.setting, t.outcomes) for t in device.driver.run(own, jobs, 0, rng)]
    counts = device.driver.backend.no_counts(own).extended(tallies)
    return Member(theta, phase, counts, noise or kind)
