"""The circuit of every setting, as blocks that a device can compile or simulate once each."""

import functools
from collections.abc import Mapping

import attrs
import cirq
import sympy

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.grover import REFERENCE_POWER, grover_operator, half_iteration
from cirq_noisy_ae.circuits.noise import Noise, after_iteration, with_noise
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import CALIBRATIONS, OF_THE_FLAG_ALONE, Setting

KEY = "result"
FLAG_RZ, FLAG_RY = "flag_rz", "flag_ry"
_NOTHING = cirq.FrozenCircuit()


@attrs.frozen(eq=False)
class Job:
    """A setting to run.

    Attributes:
        setting: The depth and the readout.
        shots: How many shots to ask for.
        change: The basis change B′ of a variational or training readout. It may hold symbols, and
            jobs that differ only in `values` share one object, so they can go out as one sweep.
        values: The values of the symbols in `change`.
        purpose: What the shots are for.
        most_twirls: The most twirls to share the shots, on a device whose `twirls` is not set. By
            default the shots and the device's price decide.
    """

    setting: Setting
    shots: int
    change: cirq.FrozenCircuit = cirq.FrozenCircuit()
    values: Mapping[str, float] = attrs.field(factory=dict)
    purpose: str = "estimate"
    most_twirls: int | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.setting, Setting):
            raise InputError(
                f"A job's setting must be a Setting, such as Setting(4), not {self.setting!r}."
            )
        shots = checks.whole("A job's shots", self.shots, 0, checks.MAX_SHOTS)
        object.__setattr__(self, "shots", shots)
        if self.most_twirls is not None:
            object.__setattr__(
                self, "most_twirls", checks.whole("most_twirls", self.most_twirls, 1)
            )
        if not isinstance(self.change, cirq.AbstractCircuit) or not isinstance(self.purpose, str):
            raise InputError("A job's change must be a Cirq circuit, and its purpose must be text.")
        object.__setattr__(self, "change", self.change.freeze())
        if len(self.change) and self.setting.readout not in ("variational", "training"):
            raise InputError(
                f"A {self.setting.readout} readout has no basis change. Leave change out."
            )

    @property
    def queries(self) -> int:
        """The uses of A or A† in all its shots."""
        return self.shots * self.setting.queries

    def resolver(self) -> dict[str, float]:
        """Returns the value of every symbol in the job's circuit."""
        if self.setting.readout != "variational":
            return dict(self.values)
        return {**self.values, FLAG_RZ: -self.setting.phase, FLAG_RY: -2 * self.setting.angle}


class Experiments:
    """The blocks that all circuits of one problem are made of.

    Attributes:
        prepare: A.
        flag: The qubit whose 1 marks a good state.
        register: The other qubits, sorted.
        qubits: The register and then the flag: the order of every bitstring.
    """

    def __init__(self, a: cirq.AbstractCircuit, flag: cirq.Qid) -> None:
        self.prepare = a.freeze()
        self.flag = flag
        self.register = tuple(sorted(a.all_qubits() - {flag}))
        self.qubits = (*self.register, flag)

    @functools.cached_property
    def iteration(self) -> cirq.FrozenCircuit:
        """The Grover operator."""
        return grover_operator(self.prepare, self.flag).freeze()

    @functools.cached_property
    def iteration_gates(self) -> int:
        """How many gates the Grover operator has, found without building it."""
        # S_f is one gate, and S_0 is one between two layers of X.
        return 2 * sum(map(len, self.prepare)) + 2 * len(self.qubits) + 2

    @functools.cached_property
    def reference(self) -> cirq.FrozenCircuit:
        """An iteration on the same gates, with its oracle turned off."""
        oracle = cirq.Z(self.flag) ** REFERENCE_POWER
        return cirq.FrozenCircuit.from_moments(oracle, *self.iteration.moments[1:])

    @functools.cached_property
    def echo(self) -> cirq.FrozenCircuit:
        """S_f and then A†: the half iteration that ends an echo readout."""
        return half_iteration(self.prepare, self.flag).freeze()

    @functools.cached_property
    def undo(self) -> cirq.FrozenCircuit:
        """A†."""
        return self.echo[1:]

    @functools.cached_property
    def turn(self) -> cirq.FrozenCircuit:
        """The flag's Rz and Ry that end a variational readout, with symbols for their angles."""
        return cirq.FrozenCircuit(
            cirq.rz(sympy.Symbol(FLAG_RZ)).on(self.flag),
            cirq.ry(sympy.Symbol(FLAG_RY)).on(self.flag),
        )

    @functools.cached_property
    def _flip(self) -> cirq.FrozenCircuit:
        return cirq.FrozenCircuit(cirq.X(self.flag))

    def outline(self, job: Job) -> tuple[cirq.FrozenCircuit, int, list[cirq.FrozenCircuit]]:
        """Returns the iteration that follows A, how often it runs, and the blocks after that."""
        depth, readout = job.setting.depth, job.setting.readout
        if readout == "reference":
            return self.reference, depth, []
        if readout == "echo":
            return self.iteration, depth - 1, [self.echo]
        if readout == "mirror":
            return _NOTHING, 0, [self.undo]
        endings = {
            "training": [job.change],
            "variational": [job.change, self.turn],
            "prepare1": [self._flip],
        }
        return self.iteration if depth else _NOTHING, depth, endings.get(readout, [])

    def blocks(self, job: Job) -> list[cirq.FrozenCircuit]:
        """Returns the job's blocks in order, without noise or measurement."""
        repeated, count, ending = self.outline(job)
        if job.setting.readout in CALIBRATIONS:
            return ending
        return [self.prepare, *[repeated] * count, *ending]

    def check(self, job: Job) -> None:
        """Raises `InputError` unless the job's basis change suits this problem."""
        if not (change := job.change):
            return
        if missing := sorted(cirq.parameter_names(change) - job.values.keys()):
            raise InputError(f"The basis change has no values for {', '.join(missing)}.")
        unitary = cirq.is_parameterized(change) or cirq.has_unitary(change)
        if not (unitary and change.all_qubits() <= set(self.qubits)) or cirq.is_measurement(change):
            raise InputError("change must be a unitary circuit on the problem's qubits.")

    def measured(self, setting: Setting) -> tuple[cirq.Qid, ...]:
        """Returns the qubits that `setting` measures, with the flag last."""
        return (self.flag,) if setting.readout in OF_THE_FLAG_ALONE else self.qubits

    def circuit(self, job: Job, noise: Noise = cirq.NO_NOISE) -> cirq.Circuit:
        """Returns the job's whole circuit under `noise`, with its symbols unresolved."""
        channel = after_iteration(noise, self.qubits)
        moments: list[cirq.Moment] = []
        for index, block in enumerate(self.blocks(job)):
            moments += block.moments
            if 1 <= index <= job.setting.depth:
                moments += channel
        measurement = cirq.measure(*self.measured(job.setting), key=KEY)
        return with_noise(cirq.Circuit.from_moments(*moments, cirq.Moment(measurement)), noise)
