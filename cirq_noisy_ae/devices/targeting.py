"""The backend of a target, a virtual machine, Qiskit or a folder, from a user's arguments."""

import functools
from collections.abc import Iterable, Set
from numbers import Integral
from typing import Any

import cirq

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.circuits.noise import Depolarizing, Noise, PerIteration
from cirq_noisy_ae.compiler.gates.endings import Ending
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.compiler.targets import machines
from cirq_noisy_ae.compiler.targets.calibration import Properties, noise_properties
from cirq_noisy_ae.devices.native import NativeBackend, may_over_rotate
from cirq_noisy_ae.devices.remote.native_sampler import NativeSampler
from cirq_noisy_ae.devices.remote.offline.circuit_text import OfflineBackend
from cirq_noisy_ae.devices.remote.offline.exchange import Exchange
from cirq_noisy_ae.devices.remote.sampler_service import SamplerService
from cirq_noisy_ae.devices.remote.vendors.qiskit_backend import QiskitBackend
from cirq_noisy_ae.devices.remote.vendors.qiskit_service import QiskitService
from cirq_noisy_ae.devices.remote.vendors.qiskit_target import QiskitTarget
from cirq_noisy_ae.devices.simulators.native_simulator import NativeSimulator, VirtualMachine
from cirq_noisy_ae.errors import InputError

_MOST_TWIRLS = 100_000


def for_target(
    service: SamplerService | None,
    noise: Noise,
    target: cirq.Device | cirq.Gateset,
    calibration: Any,
    qubits: Any,
    gate: str | None,
    twirls: Any,
    twirl_pulses: bool | None = None,
    spare: Any = None,
) -> NativeBackend:
    """Returns the backend of `Device(sampler, target=...)`."""
    target = service.target(target) if service else target
    properties: Any = _properties(calibration, service, target)
    if properties is None and isinstance(noise, GateNoise):
        properties = noise
    exposed = may_over_rotate(service is None, noise)
    twirled = True if service and service.keeps_twirls(target) else None
    compiler = _compiler(
        target, properties, qubits, gate, twirls, twirl_pulses, spare, exposed, twirled
    )
    if isinstance(noise, PerIteration):
        compiler = compiler.with_ending(Ending.KEPT)
    elif isinstance(noise, Depolarizing):
        # The paper's channel mixes all of the problem's qubits, so they all stay in the iterations.
        compiler = compiler.with_ending(Ending.DEFERRED)
    if service is None:
        return NativeSimulator(compiler, noise, _twirls(twirls))
    return NativeSampler(compiler, service, noise, _twirls(twirls))


def for_qiskit(
    backend: Any,
    qubits: Any,
    gate: str | None,
    twirls: Any,
    twirl_pulses: Any,
    spare: Any,
    limits: Any,
    options: Any,
) -> NativeBackend:
    """Returns the backend of `Device.qiskit`."""
    service = QiskitService(backend, limits, options)
    target = QiskitTarget(service.backend, gate)
    if isinstance(qubits, Iterable):
        named = [cirq.LineQubit(int(q)) if isinstance(q, Integral) else q for q in qubits]
        qubits = set(named) if isinstance(qubits, Set) else named
    rates = target.calibration(pulses_apart=_twirls(twirls) != 0 and twirl_pulses is not False)
    compiler = _compiler(target, rates, qubits, None, twirls, twirl_pulses, spare, twirled=True)
    return QiskitBackend(compiler, service, cirq.NO_NOISE, _twirls(twirls))


def for_folder(folder: Any, twirls: Any, twirl_pulses: Any, spare: Any) -> NativeBackend:
    """Returns the backend of `Device.offline`."""
    compiler = _compiler(cirq.CZTargetGateset(), None, None, None, twirls, twirl_pulses, spare)
    return OfflineBackend(compiler, Exchange(folder), cirq.NO_NOISE, _twirls(twirls))


def _compiler(
    target: Any,
    properties: Properties | None,
    qubits: Any,
    gate: str | None,
    twirls: Any,
    twirl_pulses: Any,
    spare: Any,
    pulses: bool = True,
    twirled: bool | None = None,
) -> Compiler:
    """`pulses` and `twirled` hold where the user says nothing."""
    if twirl_pulses not in (None, True, False):
        raise InputError(f"twirl_pulses must be True, False or None, not {twirl_pulses!r}.")
    pulses = pulses if twirl_pulses is None else twirl_pulses
    twirled = (twirl_pulses or twirled) if twirls is None else bool(_twirls(twirls))
    compiler = Compiler(target, properties, qubits, gate, twirled, pulses, _spare(spare))
    if twirl_pulses and not compiler.pulses:
        raise InputError(
            "twirl_pulses needs twirls, and a target whose single-qubit gates take any angle. "
            "Leave it out."
        )
    return compiler


def for_machine(name: str, qubits: Any, gate: str | None, twirls: Any, spare: Any) -> NativeBackend:
    """Returns the backend of `Device.virtual`."""
    checks.choice("A virtual machine's name", name, machines.SIZES)
    if qubits is None and gate is None:
        return _shared_machine(name, None, None, _twirls(twirls), _spare(spare))
    return _machine(name, qubits, gate, twirls, spare)


def _machine(name: str, qubits: Any, gate: str | None, twirls: Any, spare: Any) -> NativeBackend:
    noise, target = machines.noise_model(name), machines.grid_device(name)
    compiler = for_target(
        None, noise, target, machines.properties(name), qubits, gate, twirls, spare=spare
    ).compiler
    if not compiler.calibrated:
        raise InputError(
            f"The calibration of {name} does not cover {gate}, which would run with no gate "
            "error. Leave gate out."
        )
    return VirtualMachine(compiler, noise, _twirls(twirls))


# A backend holds no random state, so all devices of one machine can share what it has compiled.
_shared_machine = functools.lru_cache(maxsize=16)(_machine)


def _twirls(twirls: Any) -> int | None:
    return None if twirls is None else checks.whole("twirls", twirls, 0, _MOST_TWIRLS)


def _spare(spare: Any) -> int | None:
    return None if spare is None else checks.whole("spare", spare, 0)


def _properties(calibration: Any, service: Any, target: object) -> Properties | None:
    if calibration is not None:
        return noise_properties(calibration, target)
    current = service and service.calibration()
    try:
        return None if current is None else noise_properties(current, target)
    except InputError:
        # Nobody asked for this calibration, and circuits compile without one.
        return None
