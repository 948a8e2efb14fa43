"""From resolved options to the arguments of `estimate`. Cirq loads only when one is built."""

import copy
from typing import TYPE_CHECKING, Any

import attrs

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options.definitions import (
    ANSATZ_OPTIONS,
    ERROR_RATES,
    IBM,
    OPTIONS,
    PRETRAINED,
    PRICES,
    QSIM,
    SINE,
    Options,
    channel_name,
    parse,
)

if TYPE_CHECKING:
    from cirq_noisy_ae.devices.device import Device
    from cirq_noisy_ae.problems.problem import Problem


def build_problem(options: Options) -> "Problem":
    """Returns the problem of resolved `options`."""
    import cirq

    import cirq_noisy_ae as nae

    source, values = options["problem"], dict(options.get("parameters", ()))
    if not isinstance(source, str):
        return cirq.resolve_parameters(source, values)
    if source == SINE:
        return nae.sine_integral(options["n"], options["b_max"])
    good = list(options["good"]) if "good" in options else None
    return nae.read_problem(source, flag=options.get("flag"), good=good, parameters=values)


def build_device(options: Options, folder: str | None = None) -> "Device":
    """Returns the device of resolved `options`, seeded with their seed, or `folder` as one."""
    import cirq

    import cirq_noisy_ae as nae

    name, own = options["device"], _pick(options, "seed", "first_step", "twirls", "spare")
    if not isinstance(name, str):
        device = name.reseeded(options.get("seed"))
        if "first_step" in options:
            device.driver.first_step = nae.Device(first_step=own["first_step"]).driver.first_step
        return device
    if prices := _pick(options, *PRICES):
        own["price"] = nae.Price(**{name.removesuffix("_price"): p for name, p in prices.items()})
    if folder is not None:
        return nae.Device.offline(folder, **own)
    if name.startswith(IBM):
        return nae.Device.qiskit(name, **own)
    if rates := _pick(options, *ERROR_RATES):
        named = {name.removesuffix("_error"): rate for name, rate in rates.items()}
        return nae.Device(noise=nae.GateNoise(**named), **own)
    if "channel" in options:
        channel = _channel_at(options["channel"], options["channel_rate"])
        return nae.Device(noise=nae.PerIteration(channel), **own)
    if name == QSIM:
        noise = nae.Depolarizing(survival=options["survival"]) if options["survival"] < 1 else None
        return nae.Device(noise=noise, **own)
    if "qubits" in options:
        own["qubits"] = [cirq.GridQubit(*point) for point in options["qubits"]]
    return nae.Device.virtual(name, **own)


def _channel_at(channel: Any, rate: float) -> Any:
    """Returns what a function of the rate gives, or Cirq's function of that name."""
    import cirq

    function = getattr(cirq, channel) if isinstance(channel, str) else channel
    try:
        return function(rate)
    except Exception as error:
        raise InputError(
            f"The channel {channel_name(channel)} failed at the rate {rate} with "
            f"{type(error).__name__}: {error}. It gets the rate alone, and returns what "
            "PerIteration takes."
        ) from error


def load_basis(options: Options) -> Any:
    """Returns the basis of resolved `options` that is trained already, or None."""
    import cirq_noisy_ae as nae

    source = options.get("basis")
    if source == PRETRAINED:
        return None
    return nae.Basis.load(source) if isinstance(source, str) else source


def build_basis(options: Options, problem: "Problem", device: "Device") -> Any:
    """Returns the basis of resolved `options`, or None. For `pretrained` it trains one now.

    Training runs on a twin of `device` with a seed of its own. The basis says what it spent.
    """
    import cirq_noisy_ae as nae

    if options.get("basis") != PRETRAINED:
        return load_basis(options)
    # A run's random streams are named by its seed, so training must not share that seed.
    seed = options["seed"] + 2**64 if "seed" in options else None
    return nae.train_basis(problem, device.reseeded(seed), ansatz=build_ansatz(options), seed=seed)


def build_method(
    options: Options, problem: "Problem | None" = None, device: "Device | None" = None
) -> Any:
    """Returns the method of resolved `options`. Pass the problem and device if they are built."""
    import cirq_noisy_ae as nae

    if not isinstance(options["method"], str):
        return _own_method(options)
    if options["method"] == "iterative":
        return nae.Iterative(**_pick(options, "epsilon"))
    if options["method"] == "mlae":
        return nae.MLAE(**_pick(options, "shots", "depths"))
    basis = load_basis(options)
    if options.get("basis") == PRETRAINED:
        problem, device = problem or build_problem(options), device or build_device(options)
        basis = build_basis(options, problem, device)
    if options["method"] == "adaptive":
        own = _pick(
            options, "queries", "cost", "epsilon", "relative", "max_depth", "readouts", "max_rounds"
        )
        return nae.Adaptive(basis=basis, **own)
    own = _pick(options, "shots", "depths", "phase_depth", "pool", "fall_back")
    return nae.TwoStep(basis=basis, **own, **(_training(options) if basis is None else {}))


def _own_method(options: Options) -> Any:
    """Returns a copy of a method object, with the choices of training that `options` add to it."""
    import cirq_noisy_ae as nae

    # A user's method may change its own attributes, which no other run may see.
    method = copy.deepcopy(options["method"])
    if choices := _training(options):
        checked = nae.TwoStep(**choices)
        for name in choices:
            # A subclass of TwoStep may have a constructor of its own, so none is called.
            object.__setattr__(method, name, getattr(checked, name))
    return method


def _training(options: Options) -> dict[str, Any]:
    """Returns `TwoStep`'s ansatz and optimiser, if `options` hold them."""
    choices = copy.deepcopy(_pick(options, "optimizer"))
    if _pick(options, *ANSATZ_OPTIONS):
        choices["ansatz"] = build_ansatz(options)
    return choices


def of_method(method: Any) -> dict[str, Any]:
    """Returns the options from which `build_method` would build `method`.

    One that no options spell, as a user's own, stays the object that it is.
    """
    import cirq_noisy_ae as nae

    if type(method) not in (nae.Adaptive, nae.MLAE, nae.TwoStep, nae.Iterative):
        return {"method": method}
    given: dict[str, Any] = attrs.asdict(method, recurse=False)
    given["method"] = parse("method", type(method).__name__)
    if isinstance(ansatz := given.get("ansatz"), nae.Ansatz):
        given |= {"ansatz": None, "layers": ansatz.layers, "ry_only": not ansatz.rz}
    if not given.pop("noise_model", True):
        given["model"] = "noiseless"
    for field in attrs.fields(type(method)):
        option, value = OPTIONS.get(field.name), given.get(field.name)
        if option is None or given["method"] not in option.methods:
            if given.pop(field.name, field.default) != field.default:
                return {"method": method}
        elif field.name in ("ansatz", "optimizer") and not isinstance(value, str | None):
            return {"method": method}
    return {name: parse(name, value) for name, value in given.items() if value is not None}


def estimate_keywords(options: Options) -> dict[str, Any]:
    """Returns the keywords that `estimate` takes beside its problem, device and method."""
    return _pick(options, "seed", "confidence", "model")


def build_ansatz(options: Options) -> Any:
    """Returns the ansatz of resolved `options`."""
    from cirq_noisy_ae.circuits.ansatz import Ansatz

    if "ansatz" in options:
        return options["ansatz"]
    return Ansatz(layers=options.get("layers"), rz=not options.get("ry_only", False))


def _pick(options: Options, *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}
