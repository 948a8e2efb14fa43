"""`Device`: where shots come from, and how they are split and counted."""

import copy
import math
import os
import warnings
from collections.abc import Iterable
from typing import Any, Self

import cirq
import numpy as np

from cirq_noisy_ae import checks
from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.circuits.noise import Depolarizing, Noise, PerIteration, checked_noise, is_papers
from cirq_noisy_ae.compiler.targets.calibration import ALL_COUPLED
from cirq_noisy_ae.devices import targeting
from cirq_noisy_ae.devices.backend import Backend
from cirq_noisy_ae.devices.driver import Driver
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.price import Price, checked_price
from cirq_noisy_ae.devices.remote.samplers import SamplerBackend
from cirq_noisy_ae.devices.remote.vendors.recognition import service_of
from cirq_noisy_ae.devices.simulators.iteration_noise import IterationNoiseBackend
from cirq_noisy_ae.devices.simulators.noise_models import NoiseModelBackend
from cirq_noisy_ae.devices.simulators.paper_noise import QsimBackend
from cirq_noisy_ae.devices.simulators.users_simulators import MixingService, is_noiseless
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Setting
from cirq_noisy_ae.problems.problem import Problem, check_resolved
from cirq_noisy_ae.problems.quantities.quantity import Quantity
from cirq_noisy_ae.seeds import Seed, as_integer


class Device:
    """Runs circuits on qsim or on any `cirq.Sampler`, and counts what comes back.

    Args:
        sampler: Where circuits go. The default runs them on qsim.
        noise: `Depolarizing` or `PerIteration`, which follow each Grover iteration; or `GateNoise`
            or any Cirq noise model, which follow the gates.
        seed: Seeds our own simulators. A sampler that you pass keeps its own seed.
        first_step: The first step's part of `TwoStep`'s shots: a share below 1, or a number of
            shots. The default is the square root of the shots.
        target: A `cirq.Device` or a target gateset to compile for. With none, the sampler gets
            A's own gates, or under `GateNoise` CZ gates between any two qubits. The arguments
            below need a target, or that noise.
        calibration: A `cirq_google.Calibration` or `GoogleNoiseProperties`, to choose qubits by.
            The default is the current one of a Google processor's sampler.
        qubits: The target's qubits to use. A list as long as `problem.qubits` places those in
            order, with the flag last. A longer list, or a set, is a pool to choose from.
        gate: The two-qubit gate to use: `cz`, `sqrt_iswap`, `sqrt_iswap_inv` or `sycamore`. The
            default is the one with the least calibrated error.
        twirls: How many random twirls share each setting's shots; 0 turns twirling off. By
            default it is on for CZ, √iSWAP and Sycamore, for IonQ's and AQT's native gates on their
            own samplers, and on Qiskit and offline. A setting gets one for every 32 shots, from 8
            to 512, or fewer where each is paid for: two or a few more if each is a job. Our own
            simulators give each shot its own from five qubits on.
        twirl_pulses: Whether twirls write each single-qubit gate as two quarter turns, which makes
            noise of pulses that are too long or short. The default does, except under a simulated
            noise that has no such error.
        spare: The most clean qubits that the compiler may use beyond the problem's. It takes those
            that lower the predicted error. By default a problem of over four qubits may have any
            that the target, or a pool in `qubits`, leaves free.
        limits: What one job of your sampler may hold. The vendors' own are known.
        price: What the device charges. Results and plans then have a `cost`, `Adaptive` takes one
            as its budget, and where circuits cost there are fewer twirls.
    """

    def __init__(
        self,
        sampler: cirq.Sampler | None = None,
        *,
        noise: Depolarizing | PerIteration | cirq.NOISE_MODEL_LIKE = None,
        seed: Seed = None,
        first_step: float | None = None,
        target: cirq.Device | cirq.Gateset | None = None,
        calibration: Any = None,
        qubits: Iterable[cirq.Qid] | None = None,
        gate: str | None = None,
        twirls: int | None = None,
        twirl_pulses: bool | None = None,
        spare: int | None = None,
        limits: Limits | None = None,
        price: Price | None = None,
    ) -> None:
        if sampler is not None and not isinstance(sampler, cirq.Sampler):
            raise InputError(
                f"sampler must be a cirq.Sampler, not {sampler!r}. "
                "For a noisy simulation, write Device(noise=Depolarizing(survival=0.95))."
            )
        first_step, added = _first_step(first_step), checked_noise(noise)
        if sampler is None and limits is not None:
            raise InputError("limits are those of a sampler's jobs. Write Device(sampler, ...).")
        service = None if sampler is None else service_of(sampler, limits)
        if service and isinstance(added, Depolarizing) and is_noiseless(service.sampler):
            service = MixingService(service, added)
        if target is None and isinstance(added, GateNoise):
            target = ALL_COUPLED
        backend: Backend
        if target is not None:
            backend = targeting.for_target(
                service, added, target, calibration, qubits, gate, twirls, twirl_pulses, spare
            )
        elif any((twirls, twirl_pulses, spare)) or any(
            each is not None for each in (calibration, qubits, gate)
        ):
            raise InputError(
                "calibration, qubits, gate, twirls and spare say how to compile, so they need a "
                "target. Write Device(sampler, target=...), with a cirq.Device or a target gateset."
            )
        else:
            backend = SamplerBackend(service, added) if service else _simulator(added)
        self.driver = Driver(backend, _seed(seed), first_step, checked_price(price))

    @classmethod
    def virtual(
        cls,
        name: str,
        seed: Seed = None,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        twirls: int | None = None,
        first_step: float | None = None,
        gate: str | None = None,
        spare: int | None = None,
        price: Price | None = None,
    ) -> Self:
        """Returns a simulation of a Google processor, under its virtual machine's noise model.

        Args:
            name: `willow_pink`, `weber` or `rainbow`.
            seed: Seeds the twirls and the shots.
            qubits: As for `Device`.
            twirls: As for `Device`.
            first_step: As for `Device`.
            gate: As for `Device`, but only a gate that the machine's calibration covers.
            spare: As for `Device`.
            price: As for `Device`.
        """
        device = cls(seed=seed, first_step=first_step, price=price)
        device.driver.backend = targeting.for_machine(name, qubits, gate, twirls, spare)
        return device

    @classmethod
    def qiskit(
        cls,
        backend: Any,
        seed: Seed = None,
        *,
        qubits: Iterable[int] | None = None,
        twirls: int | None = None,
        first_step: float | None = None,
        gate: str | None = None,
        twirl_pulses: bool | None = None,
        spare: int | None = None,
        limits: Limits | None = None,
        options: Any = None,
        price: Price | None = None,
    ) -> Self:
        """Returns a device that compiles for a Qiskit back end, and runs there. It twirls.

        Args:
            backend: Any `BackendV2`, or the name of a processor that qiskit-ibm-runtime stores,
                such as `fake_fez`, which Aer then simulates.
            seed: Seeds the twirls, and the shots if the back end is one of Qiskit's simulators.
            qubits: As for `Device`, by the back end's numbers.
            twirls: As for `Device`.
            first_step: As for `Device`.
            gate: `cz`, `ecr` or `cx`, or the trapped ions' `rxx`, `zz` or `ms`. The default is the
                one that most couplers have.
            twirl_pulses: As for `Device`. It adds no pulse here.
            spare: As for `Device`.
            limits: What one job may hold. It adds to the provider's own limits.
            options: For IBM's sampler, such as `{"dynamical_decoupling": {"enable": True}}`. For
                any other provider, keyword arguments of the back end's `run`.
            price: As for `Device`.
        """
        device = cls(seed=seed, first_step=first_step, price=price)
        made = targeting.for_qiskit(
            backend, qubits, gate, twirls, twirl_pulses, spare, limits, options
        )
        device.driver.backend = made
        return device

    @classmethod
    def offline(
        cls,
        folder: str | os.PathLike[str],
        seed: Seed = None,
        *,
        twirls: int | None = None,
        first_step: float | None = None,
        twirl_pulses: bool | None = None,
        spare: int | None = None,
        price: Price | None = None,
    ) -> Self:
        """Returns a device that writes each round's circuits as files, for you to run anywhere.

        `estimate` then raises `Pending`. Once the round's `counts.json` is there, the same call
        goes on.

        Args:
            folder: Where `round_0`, `round_1` and so on go, with the run's journal.
            seed: Seeds the twirls.
            twirls: The files for each setting. By default a round has about 120 in all.
            first_step: As for `Device`.
            twirl_pulses: As for `Device`.
            spare: As for `Device`.
            price: As for `Device`.
        """
        device = cls(seed=seed, first_step=first_step, price=price)
        device.driver.backend = targeting.for_folder(folder, twirls, twirl_pulses, spare)
        return device

    @property
    def price(self) -> Price | None:
        """What the device charges, if it was given a price."""
        return self.driver.price

    @property
    def shots(self) -> int:
        """All shots that have come back from this device."""
        return self.driver.shots

    @shots.setter
    def shots(self, value: int) -> None:
        self.driver.shots = value

    @property
    def queries(self) -> int:
        """All uses of A or A† in them."""
        return self.driver.queries

    @queries.setter
    def queries(self, value: int) -> None:
        self.driver.queries = value

    def reseeded(self, seed: Seed) -> Self:
        """Returns a device that acts as a new one with `seed`, and shares this one's caches."""
        twin = copy.copy(self)
        twin.driver = Driver(self.driver.backend, _seed(seed), self.driver.first_step, self.price)
        return twin

    def allocate(self, shots: int) -> tuple[int, int]:
        """Splits `shots` between the two steps: ⌈√shots⌉ and the rest, or as `first_step` says."""
        shots = checks.whole("shots", shots, 1, checks.MAX_SHOTS)
        asked = self.driver.first_step
        if asked is None:
            first = math.isqrt(shots - 1) + 1
        elif asked < 1:
            first = max(1, math.ceil(round(asked * shots, 6)))
        else:
            first = int(asked)
        if first >= shots:
            raise InputError(
                f"The first step takes {first} of {shots} shots and leaves none for the second. "
                "Give more shots, or a smaller first_step."
            )
        return first, shots - first

    def circuit(
        self,
        problem: Problem,
        setting: Setting | int,
        *,
        change: Any = None,
        twirl: Seed = None,
        noise: bool | None = None,
    ) -> cirq.Circuit:
        """Returns the circuit that this device runs for a setting.

        A flag readout's last bit is always the flag here. A run may leave out the last gates,
        which write the flag, and measure a pattern's own qubits instead.

        Args:
            problem: The problem.
            setting: A `Setting`, or the depth of a flag readout.
            change: B′ of a variational or training readout, on the problem's qubits. A variational
                readout with none gets a warning, since its circuit then lacks B′.
            twirl: Seeds one random twirl, if the device twirls. None leaves the twirl out.
            noise: Whether the circuit holds the device's `noise`. By default it holds the channels
                of `PerIteration`, and no other noise.
        """
        check_problem(problem)
        setting = setting if isinstance(setting, Setting) else Setting(setting)
        job = Job(setting, 1) if change is None else Job(setting, 1, change)
        problem.experiments.check(job)
        if noise not in (None, True, False):
            raise InputError(
                f"noise must be True, False or None, not {noise!r}. For a circuit under other "
                "noise, write Device(noise=...).circuit(problem, setting, noise=True)."
            )
        if change is None and setting.readout == "variational" and problem.experiments.register:
            warnings.warn(
                "This variational circuit has no basis change B′, since change was not given. For "
                "the circuit that a run sends, pass change=basis.change().",
                stacklevel=2,
            )
        rng = None if twirl is None else np.random.default_rng(as_integer(twirl))
        backend = self.driver.backend
        noisy = isinstance(backend.noise, PerIteration) if noise is None else noise
        return backend.circuit(problem, job, rng, backend.noise if noisy else cirq.NO_NOISE)

    def __repr__(self) -> str:
        seed = "" if self.driver.seed is None else f", seed {self.driver.seed}"
        price = "" if self.price is None else f", {self.price}"
        return f"<Device: {self.driver.identity()}{seed}{price}>"


def checked_device(problem: object, device: object, *, quantities: bool = False) -> Device:
    """Checks the two arguments that every run starts from, and returns the device to use."""
    if not (quantities and isinstance(problem, Quantity)):
        check_problem(problem)
    check_resolved(problem)
    if hasattr(device, "collect"):
        raise InputError("The second argument is the device. Write method= before the method.")
    if device is not None and not isinstance(device, Device):
        noise = isinstance(device, Depolarizing | PerIteration | cirq.NoiseModel | cirq.Gate)
        raise InputError(
            f"device must be a Device, not a {type(device).__name__}. "
            f"Write Device({'noise=...' if noise else 'sampler'})."
        )
    return Device() if device is None else device


def check_problem(problem: object) -> None:
    """Raises `InputError` unless `problem` is a `Problem`."""
    if isinstance(problem, Quantity):
        raise InputError(
            f"This takes one Problem, and a {problem.rule.kind} has several parts. Each of them is "
            "one: quantity.part(name), with a name from result.parts or plan.parts."
        )
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a Problem, not {type(problem).__name__}. "
            "For a Cirq circuit, write Problem(circuit, flag=qubit). For a Qiskit circuit or an "
            "EstimationProblem use from_qiskit, and for a file read_problem."
        )


def _first_step(first_step: float | None) -> float | None:
    if first_step is not None and checks.between("first_step", first_step, 0) >= 1:
        return checks.whole("first_step, as a number of shots,", first_step, 1)
    return first_step


def _seed(seed: Seed) -> int | None:
    return None if seed is None else as_integer(seed)


def _simulator(noise: Noise) -> Backend:
    if is_papers(noise):
        return QsimBackend(noise.survival if isinstance(noise, Depolarizing) else 1.0)
    if isinstance(noise, PerIteration):
        return IterationNoiseBackend(noise)
    return NoiseModelBackend(noise)
