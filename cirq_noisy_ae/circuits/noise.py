"""Noise after each iteration: the paper's depolarizing channel, or any channel of the user's."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.channel_digest import MOST_LISTED_QUBITS, digest
from cirq_noisy_ae.errors import InputError

# `cirq.depolarize` lists all 4**k Pauli strings when it is built, and applies them one by one.
_MOST_STOCK_QUBITS = 4
# One qubit more, and the 4**k matrices of the register's channel take 4 GiB.
_MOST_MIXTURE_QUBITS = 6
# How far rounding may take a channel's Σ K†K from the identity.
_SLACK = 1e-5
_FORMS = (
    "a one-qubit channel such as cirq.amplitude_damp(0.02), operations on the problem's qubits, or "
    "a function from those qubits to operations"
)


def _survival(value: Any) -> float:
    return checks.real("survival", value, 0, 1)


@attrs.frozen
class Depolarizing:
    """After each Grover iteration, ρ becomes survival·ρ + (1 − survival)·I/d.

    Attributes:
        survival: The chance that one iteration adds no noise: the paper's p.
    """

    survival: float = attrs.field(converter=_survival)

    def on(self, *qubits: cirq.Qid) -> cirq.Operation:
        """Returns the channel as a Cirq operation on `qubits`."""
        return _channel(self.survival, len(qubits)).on(*qubits)


class PerIteration:
    """Any channel, applied after each Grover iteration. The gates themselves have no noise.

    It acts wherever `Depolarizing` does, so also after the half iteration that ends an echo. It may
    be unitary, but a fit assumes that it is not, since no count can tell a rotation from θ. A
    result warns if the channel has such a coherent part.

    Args:
        channel: A one-qubit channel, for each of the problem's qubits; or operations on some of
            them; or a function that is given `problem.qubits` and returns operations. A wider
            channel with no qubits acts on the whole register, which must have its size.

    Raises:
        InputError: An operation is a measurement, holds symbols, or is no channel.
    """

    def __init__(
        self, channel: cirq.Gate | cirq.OP_TREE | Callable[[tuple[cirq.Qid, ...]], cirq.OP_TREE]
    ) -> None:
        self._channel: Any = channel
        self._known: dict[tuple[cirq.Qid, ...], tuple[cirq.Operation, ...]] = {}
        if isinstance(channel, cirq.Gate) and not isinstance(channel, cirq.Operation):
            _operations(channel.on(*cirq.LineQid.for_gate(channel)))
        elif isinstance(channel, cirq.Operation | type) or not callable(channel):
            self._channel = _operations(channel)

    def on(self, *qubits: cirq.Qid) -> tuple[cirq.Operation, ...]:
        """Returns its operations on a problem with these `qubits`. A function is called once."""
        if qubits not in self._known:
            # A function may change what it holds, so it is known by what it held before any call.
            hash(self)
            operations = self._placed(qubits)
            if absent := {qubit for each in operations for qubit in each.qubits} - set(qubits):
                raise InputError(
                    f"PerIteration acts on {min(absent)!r}, which the problem lacks. Its qubits "
                    f"are {', '.join(map(str, qubits))}. Use those, even with a target."
                )
            self._known[qubits] = operations
        return self._known[qubits]

    def rotates(self, *qubits: cirq.Qid) -> bool:
        """Returns whether it has a coherent part, on a problem with these `qubits`.

        With Kraus operators K, M = Σ tr(K†)·K does not depend on which set of them is taken. It is
        Hermitian for damping and for Pauli errors, and a rotation by δ adds a part −iδ·H to it.
        """
        for operation in self.on(*qubits):
            if len(operation.qubits) <= MOST_LISTED_QUBITS:
                kraus = np.array(cirq.kraus(operation))
                mean = np.tensordot(np.einsum("kii->k", kraus).conj(), kraus, 1) / len(kraus[0])
                if len(kraus) == 1 and not cirq.allclose_up_to_global_phase(
                    kraus[0], np.eye(len(mean))
                ):
                    return True
                if not cirq.is_hermitian(mean, atol=1e-7):
                    return True
        return False

    def _placed(self, qubits: tuple[cirq.Qid, ...]) -> tuple[cirq.Operation, ...]:
        channel = self._channel
        if isinstance(channel, tuple):
            return channel
        if not isinstance(channel, cirq.Gate):
            try:
                return _operations(channel(qubits))
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"PerIteration's function failed on the problem's {len(qubits)} qubits with "
                    f"{type(error).__name__}: {error}. It gets one tuple, with the flag last."
                ) from error
        if channel.num_qubits() == 1:
            return tuple(channel.on_each(qubits))
        if channel.num_qubits() == len(qubits):
            return (channel.on(*qubits),)
        raise InputError(
            f"PerIteration's channel is for {channel.num_qubits()} qubits, and the problem has "
            f"{len(qubits)}. Say which it acts on: PerIteration(channel.on(a, b))."
        )

    @functools.cached_property
    def _digest(self) -> str:
        if type(self) is PerIteration:
            return digest(self._channel)
        # A subclass may make its operations from code and attributes of its own.
        return digest([type(self), vars(self)])

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, PerIteration) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"PerIteration({self._channel!r})"

    def __str__(self) -> str:
        return f"PerIteration #{self._digest}"


def _operations(tree: Any) -> tuple[cirq.Operation, ...]:
    """Returns the operations of `tree`, if each is a channel."""
    try:
        operations = tuple(cirq.flatten_to_ops(tree))
    except TypeError:
        raise InputError(f"PerIteration takes {_FORMS}, not {tree!r:.200}.") from None
    flat: list[cirq.Operation] = []
    for each in operations:
        if isinstance(inner := each.untagged, cirq.CircuitOperation):
            flat += _operations(inner.mapped_circuit())
        elif fault := _fault(each):
            raise InputError(f"PerIteration cannot apply {each!s:.200}: {fault}.")
        elif each.qubits:
            flat.append(each)
    return tuple(flat)


def _fault(operation: cirq.Operation) -> str:
    if cirq.is_measurement(operation) or cirq.control_keys(operation):
        return (
            "a channel may not measure, or depend on a measurement. One whose outcome is discarded "
            "is cirq.phase_damp(1)"
        )
    if any(qubit.dimension != 2 for qubit in operation.qubits):
        return "it acts on qudits, and a problem has only qubits"
    if cirq.is_parameterized(operation):
        return "its symbols have no values. Give them with cirq.resolve_parameters"
    if not cirq.has_kraus(operation):
        return "it has no unitary or Kraus operators"
    if len(operation.qubits) <= _MOST_STOCK_QUBITS and (kraus := cirq.kraus(operation, None)):
        stacked = np.concatenate(kraus)
        if not np.abs(stacked.conj().T @ stacked - np.eye(len(kraus[0]))).max() < _SLACK:
            return "its chances do not add up to 1. Σ K†K over its Kraus operators must be I"
    return ""


Noise = Depolarizing | PerIteration | cirq.NoiseModel


def is_papers(noise: Noise) -> bool:
    """Returns whether `noise` is the paper's channel, or no noise."""
    return isinstance(noise, Depolarizing) or noise is cirq.NO_NOISE


def on_gates(noise: Noise) -> cirq.NoiseModel:
    """Returns the part of `noise` that acts on each gate."""
    return noise if isinstance(noise, cirq.NoiseModel) else cirq.NO_NOISE


def after_iteration(noise: Noise, qubits: Sequence[cirq.Qid]) -> list[cirq.Moment]:
    """Returns the part of `noise` that follows each iteration, on a register of `qubits`."""
    if isinstance(noise, PerIteration):
        return list(cirq.Circuit(noise.on(*qubits)))
    if isinstance(noise, Depolarizing) and noise.survival < 1:
        return [cirq.Moment(noise.on(*qubits))]
    return []


@functools.lru_cache(maxsize=32)
def _channel(survival: float, qubits: int) -> cirq.Gate:
    if qubits > _MOST_STOCK_QUBITS:
        return RegisterDepolarizing(survival, qubits)
    return cirq.depolarize((1 - survival) * (1 - 4.0**-qubits), n_qubits=qubits)


@attrs.frozen(slots=False)
class RegisterDepolarizing(cirq.Gate):
    """The same channel as `cirq.depolarize`, for registers too large to list its Pauli strings."""

    survival: float
    size: int

    def _num_qubits_(self) -> int:
        return self.size

    def _has_mixture_(self) -> bool:
        return True

    def _has_unitary_(self) -> bool:
        return False

    def _mixture_(self) -> Sequence[tuple[float, np.ndarray]]:
        if self.size > _MOST_MIXTURE_QUBITS:
            raise InputError(
                f"This sampler asks for all 4**{self.size} matrices of Depolarizing on {self.size} "
                "qubits, which do not fit in memory. Use a Cirq simulator with no noise of its "
                "own, cirq.DensityMatrixSimulator, or no sampler."
            )
        paulis = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
        share = (1 - self.survival) * 4.0**-self.size
        return [
            (share + self.survival * (index == 0), cirq.kron(*string))
            for index, string in enumerate(itertools.product(paulis, repeat=self.size))
        ]

    def _apply_channel_(self, args: cirq.ApplyChannelArgs) -> np.ndarray:
        dimension = 2**self.size
        view = np.moveaxis(
            args.target_tensor, (*args.left_axes, *args.right_axes), range(2 * self.size)
        )
        blocks = view.reshape(dimension, dimension, -1)
        mixed = np.multiply.outer(np.eye(dimension) / dimension, np.trace(blocks))
        view[...] = (self.survival * blocks + (1 - self.survival) * mixed).reshape(view.shape)
        return args.target_tensor

    def _circuit_diagram_info_(self, args: Any) -> tuple[str, ...]:
        return (f"D(survival={self.survival:g})", *(f"#{i + 2}" for i in range(self.size - 1)))


def checked_noise(noise: Noise | cirq.NOISE_MODEL_LIKE) -> Noise:
    """Returns `noise` as our own channel or as a Cirq noise model."""
    if isinstance(noise, Depolarizing):
        return _as_written(noise)
    if isinstance(noise, PerIteration):
        return noise
    try:
        return cirq.NoiseModel.from_noise_model_like(noise)
    except (TypeError, ValueError):
        raise InputError(
            "noise must be Depolarizing(survival=...), PerIteration(channel), "
            f"GateNoise(two_qubit=...), a cirq.NoiseModel or a one-qubit channel, not {noise!r}."
        ) from None


def _as_written(noise: Depolarizing) -> Noise:
    """Returns a subclass with a channel of its own as `PerIteration`, which takes no short cut."""
    if isinstance(noise, cirq.NoiseModel):
        raise InputError(
            f"{type(noise).__name__} is both Depolarizing and a cirq.NoiseModel, and a device has "
            "one kind of noise. Derive it from one of the two, or use PerIteration(channel)."
        )
    if getattr(noise.on, "__func__", None) is Depolarizing.on:
        return Depolarizing(noise.survival)
    return PerIteration(functools.partial(_own_channel, noise))


def _own_channel(noise: Depolarizing, qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
    return noise.on(*qubits)


@contextlib.contextmanager
def blaming(model: cirq.NoiseModel, operation: cirq.Operation | None = None) -> Iterator[None]:
    """Turns an error from the user's noise model, or from `operation`, into one that says so."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        name, cause = type(model).__name__, f"{type(error).__name__}: {error}"
        if operation is not None:
            raise InputError(
                f"The {type(operation.gate).__name__} on {list(operation.qubits)}, a gate of A or "
                f"of the noise model {name}, failed with {cause}. Check that cirq.kraus takes it."
            ) from error
        way_out = "Check it on circuit.with_noise(model), with a circuit from device.circuit."
        if isinstance(model, cirq.devices.NoiseModelFromNoiseProperties):
            way_out = (
                "It knows only its processor's qubits and gates, so compile for that processor: "
                "write Device(noise=model, target=grid_device, calibration=properties), or "
                'Device.virtual("willow_pink") for a stored one.'
            )
        raise InputError(f"The noise model {name} failed with {cause}. {way_out}") from error


def with_noise(circuit: cirq.Circuit, noise: Noise) -> cirq.Circuit:
    """Returns `circuit` under the part of `noise` that acts on each gate, up to its measurement.

    Noise after the measurement changes no count, but makes simulators run each shot on its own.
    """
    if (model := on_gates(noise)) is cirq.NO_NOISE:
        return circuit
    with blaming(model):
        noisy = circuit.with_noise(model)
    last = max(index for index, moment in enumerate(noisy) if cirq.is_measurement(moment))
    return noisy[: last + 1]
