"""Amplitude estimation for noisy quantum computers, on Cirq and qsim.

Importing Cirq takes seconds, so each public name is loaded when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cirq_noisy_ae.version import __version__ as __version__

_HOMES = {
    "Adaptive": "estimators.adaptive",
    "Ansatz": "circuits.ansatz",
    "Basis": "estimators.basis",
    "Counts": "inference.counts",
    "Depolarizing": "circuits.noise",
    "Device": "devices.device",
    "DeviceError": "errors",
    "InputError": "errors",
    "MLAE": "estimators.mlae",
    "Plan": "estimators.planning",
    "Problem": "problems.problem",
    "Result": "results.result",
    "Setting": "inference.counts",
    "TwoStep": "estimators.two_step",
    "estimate": "estimators.estimate",
    "european_call": "problems.averages",
    "expectation": "problems.averages",
    "fit": "results.fit",
    "plot_study": "studies.plots",
    "plan": "estimators.planning",
    "reproduce": "studies.paper.reproduce",
    "integral": "problems.averages",
    "observable": "problems.observable",
    "read_problem": "problems.reading",
    "sine_integral": "problems.sine",
    "sweep": "studies.sweep",
    "train_basis": "estimators.pretraining",
}

__all__ = sorted([*_HOMES, "theory"])

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module(f"{__name__}.inference.theory")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
