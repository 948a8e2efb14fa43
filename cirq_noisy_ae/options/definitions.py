"""The options of `estimate`, as the command line and study files spell them.

`resolve` turns what a user gave into checked options. Nothing here imports Cirq.
"""

import difflib
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import spelling, symbols

Options = Mapping[str, Any]
Reader = Callable[[str, Any], Any]

SINE, QSIM, PRETRAINED = "sine", "qsim", "pretrained"
METHODS = ("adaptive", "mlae", "two-step", "iterative")
MACHINES = ("willow_pink", "weber", "rainbow")
DEVICES = (QSIM, *MACHINES)
OFFLINE, IBM = "offline", "fake_"
MODELS = ("auto", "noiseless", "depolarizing", "hardware")
READOUTS = ("flag", "echo", "variational")
OPTIMIZERS = ("tomography", "gradient")
# Cirq's one-qubit channels that take one rate, by the names of its functions.
CHANNELS = ("amplitude_damp", "phase_damp", "depolarize", "bit_flip", "phase_flip")
# The options that also take an object or a file, with the words that are neither.
KEYWORDS = {
    "problem": (SINE,),
    "device": DEVICES,
    "channel": CHANNELS,
    "method": METHODS,
    "basis": (PRETRAINED,),
    "ansatz": (),
    "optimizer": OPTIMIZERS,
}


def _whole(low: int, high: float = checks.MAX_SHOTS) -> Reader:
    return lambda name, value: checks.whole(name, spelling.number(name, value), low, high)


def _budget(name: str, value: Any) -> int:
    return checks.budget(name, spelling.number(name, value))


def _shots(name: str, value: Any) -> int | tuple[int, ...]:
    # A group that starts with 0, as in 10,000, is part of one number, which gets its own advice.
    # Spaces never make a list, since 4 096 is one number to many people.
    listed = isinstance(value, str) and re.fullmatch(r"[^,]+(,\s*[1-9][^,]*)+", value)
    if listed or spelling.is_list(value):
        return tuple(_budget(name, each) for each in spelling.items(name, value))
    return _budget(name, value)


def _real(*span: float) -> Reader:
    # Adding zero turns −0.0 into 0.0, so that the two are one value.
    return lambda name, value: checks.real(name, spelling.number(name, value), *span) + 0.0


def _between(*span: float) -> Reader:
    return lambda name, value: checks.between(name, spelling.number(name, value), *span)


def _word(valid: tuple[str, ...]) -> Reader:
    return lambda name, value: spelling.word(name, value, valid)


def is_a(value: Any, class_name: str) -> bool:
    """Tests for one of the package's classes without importing it, and Cirq with it."""
    return any(
        base.__name__ == class_name and base.__module__.startswith("cirq_noisy_ae.")
        for base in type(value).__mro__
    )


def is_word(name: str, value: Any) -> bool:
    """Returns whether a parsed value of one of `KEYWORDS` is neither a file nor an object."""
    return isinstance(value, str) and (name == "device" or value in KEYWORDS[name])


def _source(keyword: str, class_name: str) -> Reader:
    def read(name: str, value: Any) -> Any:
        if is_a(value, class_name) or (class_name == "Problem" and is_a(value, "Quantity")):
            return value
        if hasattr(value, "moments"):
            raise InputError(f"{name} must be a {class_name}, not a bare circuit.")
        if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
            raise InputError(
                f"{name} must be {keyword!r}, a file or a {class_name}, not {value!r}."
            )
        return keyword if str(value).strip().lower() == keyword else os.fspath(value)

    return read


def _device(name: str, value: Any) -> Any:
    if is_a(value, "Device"):
        return value
    # Which processors IBM stores is known only once its library is loaded.
    if stored := re.fullmatch(r"fake[-_ ]?([a-z]\w*?)(_?v2)?", str(value).strip().lower(), re.A):
        return IBM + stored[1]
    try:
        return spelling.word(name, value, DEVICES)
    except InputError as error:
        raise InputError(f"{error} IBM's stored processors have names such as fake_fez.") from None


def _channel(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return spelling.word(name, value, CHANNELS)
    # A Cirq gate can be called too, but with qubits.
    if callable(value) and (isinstance(value, type) or not hasattr(value, "on")):
        return value
    raise InputError(
        f"{name} must be one of {', '.join(CHANNELS)}, or a function that is given channel_rate "
        f"and returns the channel, not {value!r:.200}."
    )


def channel_name(channel: Any) -> str:
    """Returns what tables and messages call a channel's word, or its function of the rate."""
    if isinstance(channel, str):
        return channel
    return getattr(channel, "__name__", type(channel).__name__)


def _method(name: str, value: Any) -> Any:
    return value if hasattr(value, "collect") else spelling.word(name, value, METHODS)


def _ansatz(name: str, value: Any) -> Any:
    if is_a(value, "Ansatz") or hasattr(value, "moments"):
        return value
    raise InputError(
        f"{name} must be an Ansatz or a Cirq circuit with symbols, not {value!r:.200}. "
        "In a study file, write layers and ry_only."
    )


def _optimizer(name: str, value: Any) -> Any:
    return value if callable(value) else spelling.word(name, value, OPTIMIZERS)


def _flag(name: str, value: Any) -> str:
    return spelling.text(name, str(value) if type(value) is int else value)


def _good(name: str, value: Any) -> tuple[str, ...]:
    patterns = value if spelling.is_list(value) else [value]
    return tuple(spelling.text(name, pattern) for pattern in patterns or [""])


def _depths(name: str, value: Any) -> tuple[int, ...]:
    return checks.depths([spelling.number("Each depth", v) for v in spelling.items(name, value)])


def _readouts(name: str, value: Any) -> tuple[str, ...]:
    chosen = {spelling.word("Each readout", v, READOUTS) for v in spelling.items(name, value)}
    return tuple(readout for readout in READOUTS if readout in chosen)


@attrs.frozen
class Option:
    """One option.

    Attributes:
        read: Checks a value, typed or not, and returns it in its one spelling.
        help: One sentence for the user.
        default: The value when none is given. None leaves the choice to the method or device.
        methods: The methods that take it. A user's own takes those that all of ours do.
    """

    read: Reader
    help: str
    default: Any = None
    methods: tuple[str, ...] = METHODS


_ADAPTIVE, _TWO_STEP = ("adaptive",), ("two-step",)
_FIXED, _VARIATIONAL = ("mlae", "two-step"), ("adaptive", "two-step")

OPTIONS = {
    "problem": Option(_source(SINE, "Problem"), "sine, or an OpenQASM or Cirq JSON file."),
    "n": Option(_whole(0, 60), "sine sums over 2^n points, on n + 1 qubits.", 3),
    "b_max": Option(_real(), "The upper end of sine's range, such as 1/4.", 0.25),
    "flag": Option(_flag, "The qubit of a circuit file whose 1 marks a good state."),
    "good": Option(_good, "A pattern that marks a good state, in place of a flag."),
    "parameters": Option(
        symbols.assignment, "Values for an OpenQASM 3 input or a symbol, such as t=0.3,u=pi/4."
    ),
    "device": Option(
        _device, f"The simulated device: {', '.join(DEVICES)}, or IBM's such as fake_fez.", QSIM
    ),
    "survival": Option(_real(0, 1), "On qsim, the chance that an iteration adds no noise.", 1.0),
    "channel": Option(
        _channel,
        f"On qsim, each qubit's noise after an iteration: {', '.join(CHANNELS)}.",
    ),
    "channel_rate": Option(_real(0, 1), "That channel's rate, as Cirq defines it."),
    "two_qubit_error": Option(_real(0, 1), "On qsim, the chance of an error in each CZ."),
    "one_qubit_error": Option(_real(0, 1), "The same for each single-qubit gate."),
    "readout_error": Option(_real(0, 0.5), "On qsim, the chance that a qubit is misread."),
    "qubits": Option(spelling.grid_points, "A virtual machine's qubits, such as 4_5,4_6,5_6."),
    "twirls": Option(_whole(0), "Random twirls of each setting on a processor."),
    "spare": Option(_whole(0), "The most clean qubits to use beyond the problem's."),
    "job_price": Option(_real(0), "What the device charges for each job, in any one unit."),
    "circuit_price": Option(_real(0), "The same for each circuit."),
    "shot_price": Option(_real(0), "The same for each shot."),
    "query_price": Option(_real(0), "The same for each use of A or its inverse."),
    "two_qubit_gate_price": Option(_real(0), "The same for each two-qubit gate of each shot."),
    "method": Option(_method, "adaptive (the default), mlae, two-step or iterative."),
    "queries": Option(_budget, "The most uses of A or its inverse to spend.", None, _ADAPTIVE),
    "cost": Option(_between(0), "The most to spend, in the prices' unit.", None, _ADAPTIVE),
    "epsilon": Option(
        _between(0), "Stop at this half-width of the interval.", None, ("adaptive", "iterative")
    ),
    "relative": Option(spelling.truth, "Take epsilon as a share of the value.", False, _ADAPTIVE),
    "max_depth": Option(_whole(0, checks.MAX_DEPTH), "The deepest circuit.", None, _ADAPTIVE),
    "readouts": Option(_readouts, "The readouts to choose from.", READOUTS, _ADAPTIVE),
    "max_rounds": Option(_whole(1), "The most batches to send.", None, _ADAPTIVE),
    "shots": Option(_shots, "Shots at each depth: one number, or one for each.", 10_000, _FIXED),
    "depths": Option(_depths, "Such as 0,1,2,4.", (0, 1, 2, 4, 8, 16, 32, 64), _FIXED),
    "first_step": Option(_between(0), "The first step's share, or its shots.", None, _TWO_STEP),
    "basis": Option(
        _source(PRETRAINED, "Basis"), "A saved basis, or pretrained.", None, _VARIATIONAL
    ),
    "layers": Option(_whole(1, 100), "Layers of the ansatz.", None, _VARIATIONAL),
    "ry_only": Option(spelling.truth, "Leave Rz out of the ansatz.", False, _VARIATIONAL),
    "ansatz": Option(_ansatz, "From Python, an Ansatz or a circuit.", None, _VARIATIONAL),
    "optimizer": Option(_optimizer, "tomography, or the paper's gradient.", None, _TWO_STEP),
    "phase_depth": Option(
        _whole(0, checks.MAX_DEPTH),
        "Where to measure the phase; the paper's is 0.",
        None,
        _TWO_STEP,
    ),
    "pool": Option(spelling.truth, "Fit the first step's counts too.", True, _TWO_STEP),
    "fall_back": Option(spelling.truth, "Read the flag where that is better.", True, _TWO_STEP),
    "model": Option(_word(MODELS), f"The fit's noise model: {', '.join(MODELS)}.", "auto"),
    "confidence": Option(_between(0, 1), "The level of the intervals.", 0.95),
    "seed": Option(_whole(0, 10**100), "Makes the run repeatable."),
}
PROBLEM_OPTIONS = ("problem", "n", "b_max", "flag", "good", "parameters")
ERROR_RATES = ("two_qubit_error", "one_qubit_error", "readout_error")
NOISE_OPTIONS = ("survival", "channel", "channel_rate", *ERROR_RATES)
PRICES = tuple(name for name in OPTIONS if name.endswith("_price"))
DEVICE_OPTIONS = ("device", *NOISE_OPTIONS, "qubits", "twirls", "spare", *PRICES, "first_step")
ANSATZ_OPTIONS = ("layers", "ry_only", "ansatz")


def known(key: Any, also: tuple[str, ...] = ()) -> str:
    """Returns the option that `key` spells, such as `b_max` for `b-max`, or suggests one."""
    names = [*OPTIONS, *also]
    name = str(key).strip().lower().replace("-", "_").replace(" ", "_")
    if name in names:
        return name
    if name == "noise":
        raise InputError(
            f"There is no option {key!r}. The noise is set by {', '.join(NOISE_OPTIONS)}. In "
            "Python, channel takes a function of the rate, and device takes a Device."
        )
    close = difflib.get_close_matches(name, names, n=1)
    way_out = f"Did you mean {close[0]!r}?" if close else f"The options are {', '.join(names)}."
    raise InputError(f"There is no option {key!r}. {way_out}")


def parse(name: str, value: Any) -> Any:
    """Returns the checked value of one option, so that `1e4`, `"10000"` and `10000` are equal."""
    return OPTIONS[name].read(name, value)


def resolve(given: Options, *, drop: bool = False, offline: bool = False) -> dict[str, Any]:
    """Returns the options that apply to a run, parsed and with their defaults.

    With no method it is `adaptive`, unless options such as `shots` or `depths` ask for `two-step`.

    Args:
        given: Values by option, as text or not. None stands for an option that was not given.
        drop: Leave out an option that the problem, device or method does not take. Otherwise
            such an option is refused.
        offline: Whether circuits go to a folder, and to no device.
    """
    chosen = {known(key): value for key, value in given.items() if value is not None}
    chosen = {name: parse(name, value) for name, value in chosen.items()}
    if offline and "device" in chosen:
        raise InputError("offline takes the place of a device. Leave one of the two out.")
    if offline and chosen.get("basis") == PRETRAINED:
        raise InputError("offline cannot train beforehand. Leave basis out.")
    return applicable(chosen | ({"device": OFFLINE} if offline else {}), drop=drop)


def applicable(chosen: Options, *, drop: bool) -> dict[str, Any]:
    """Does what `resolve` does, for values that are parsed already."""
    if "problem" not in chosen:
        raise InputError(f'There is no problem. Give problem = "{SINE}", or a circuit file.')
    if "method" not in chosen:
        chosen = {**chosen, "method": _implied_method(chosen)}
    options = {}
    for name, option in OPTIONS.items():
        value, reason = chosen.get(name, option.default), why_not(name, chosen)
        if reason and name in chosen and not drop:
            raise InputError(f"{name} {reason}. Leave {name} out.")
        if not reason and value is not None:
            options[name] = value
    if chosen.get("relative") and "epsilon" in options and "relative" not in options:
        raise InputError(
            f"relative {why_not('relative', chosen)}, which would take epsilon as absolute. "
            "Give each method its own epsilon, in [[cases]]."
        )
    if "channel" in options and "channel_rate" not in options:
        name = channel_name(options["channel"])
        raise InputError(f"The channel {name} needs a channel_rate, such as 0.01.")
    if "cost" in options and isinstance(options["device"], str) and not options.keys() & PRICES:
        raise InputError(f"cost needs a price. Give one or more of {', '.join(PRICES)}.")
    return options


def _implied_method(chosen: Options) -> str:
    fixed = [name for name in chosen if "adaptive" not in OPTIONS[name].methods]
    adaptive = [name for name in chosen if "two-step" not in OPTIONS[name].methods]
    if fixed and adaptive:
        raise InputError(
            f"{adaptive[0]} is for method adaptive, and {fixed[0]} is for "
            f"{' or '.join(OPTIONS[fixed[0]].methods)}. Leave one out, or name the method."
        )
    return "two-step" if fixed else "adaptive"


def why_not(name: str, chosen: Options) -> str:
    """Says why a run with the `chosen` options does not take `name`; empty if it does."""
    problem, device = chosen["problem"], chosen.get("device", QSIM)
    if name in ("n", "b_max") and problem != SINE:
        return f"is for the problem {SINE}"
    if name in ("flag", "good") and (problem == SINE or not isinstance(problem, str)):
        return "is for a circuit file"
    if name == "parameters" and problem == SINE:
        return f"is for a problem with symbols, which {SINE} has not"
    if (
        name in DEVICE_OPTIONS
        and name not in ("device", "first_step")
        and not isinstance(device, str)
    ):
        return "cannot be set on a Device that is already built"
    if name in NOISE_OPTIONS and device != QSIM:
        return f"is for the device {QSIM}, and {device} has noise of its own"
    rates = [rate for rate in ERROR_RATES if rate in chosen]
    if name == "survival" and rates:
        return f"is for the paper's noise, and {rates[0]} asks for gate noise"
    if name in ("channel", "channel_rate") and rates:
        return f"is for noise after each iteration, and {rates[0]} asks for gate noise"
    if name == "survival" and "channel" in chosen:
        return "is for the paper's noise, and channel asks for another"
    if name == "channel_rate" and "channel" not in chosen:
        return f"needs a channel: one of {', '.join(CHANNELS)}"
    if name == "qubits" and device != QSIM and device not in MACHINES:
        return f"is for Google's virtual machines, and the device is {device}"
    if name in ("qubits", "twirls", "spare") and device == QSIM and (name == "qubits" or not rates):
        also = "" if name == "qubits" else f" or {ERROR_RATES[0]}"
        return f"is for a virtual machine{also}, and the device is {QSIM}"
    return _why_not_for_method(name, chosen)


def _why_not_for_method(name: str, chosen: Options) -> str:
    method, basis = chosen["method"], chosen.get("basis")
    if is_a(method, "TwoStep") and name in ("first_step", "optimizer", *ANSATZ_OPTIONS):
        # A study may vary the choices that the object has left at their defaults.
        ansatz, basis = method.ansatz, method.basis
        is_default = is_a(ansatz, "Ansatz") and ansatz.layers is None and ansatz.rz
        if name in ANSATZ_OPTIONS and not is_default:
            return "is for the ansatz, and the method has its own"
        if name == "optimizer" and method.optimizer != OPTIMIZERS[0]:
            return "cannot be set on a method that has its own"
    elif (takers := OPTIONS[name].methods) != METHODS and method not in takers:
        return f"is for method {' or '.join(takers)}, and the method is {method}"
    if name == "relative" and "epsilon" not in chosen:
        return "makes epsilon a share of the value, and no epsilon is given"
    if name == "optimizer" and basis is not None:
        return "is for training within the run, and a basis is given"
    if name in ("layers", "ry_only") and "ansatz" in chosen:
        return "is for our ansatz, and another is given"
    if name in ANSATZ_OPTIONS and basis != PRETRAINED:
        if basis is not None:
            return "is for training, and the basis is trained already"
        if method == "adaptive":
            return f"is for method two-step or basis {PRETRAINED}, and the method is adaptive"
    return ""
