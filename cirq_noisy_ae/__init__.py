"""Amplitude estimation for noisy quantum computers, on Cirq and qsim.

Importing Cirq takes seconds, so each public name is loaded when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cirq_noisy_ae.version import __version__ as __version__

_HOMES = {
    "Adaptive": "estimators.adaptive.method",
    "Ansatz": "circuits.ansatz",
    "Basis": "estimators.training.basis",
    "CombinedResult": "results.combined.combined_result",
    "Counts": "inference.counts",
    "Depolarizing": "circuits.noise",
    "GateNoise": "circuits.gate_noise",
    "Device": "devices.device",
    "DeviceError": "errors",
    "InputError": "errors",
    "Iterative": "estimators.iterative",
    "Job": "circuits.experiments",
    "Limits": "devices.job_limits",
    "MLAE": "estimators.mlae",
    "Method": "estimators.methods",
    "Pending": "errors",
    "PerIteration": "circuits.noise",
    "Plan": "estimators.adaptive.plan_report",
    "Price": "devices.price",
    "Problem": "problems.problem",
    "Quantity": "problems.quantities.quantity",
    "Result": "results.result",
    "Run": "estimators.run",
    "Setting": "inference.counts",
    "TwoStep": "estimators.two_step",
    "estimate": "estimators.estimate",
    "european_call": "problems.averages",
    "expectation": "problems.averages",
    "fit": "results.fit",
    "from_qiskit": "readers.qiskit_problems",
    "gradient_variance": "estimators.training.plateaus",
    "information": "devices.simulators.fisher",
    "integral": "problems.averages",
    "observable": "problems.observable",
    "plan": "estimators.adaptive.plan",
    "plot_study": "studies.error_plots",
    "quantile": "problems.quantities.tails",
    "read_problem": "readers.circuit_files",
    "reproduce": "studies.paper.reproduce",
    "sine_integral": "problems.sine",
    "study_figures": "studies.error_plots",
    "sweep": "studies.sweep",
    "tail_mean": "problems.quantities.tails",
    "train_basis": "estimators.training.pretraining",
    "true_theta": "problems.exact",
    "true_value": "problems.exact",
}

__all__ = sorted([*_HOMES, "theory"])

if TYPE_CHECKING:
    from cirq_noisy_ae.circuits.ansatz import Ansatz as Ansatz
    from cirq_noisy_ae.circuits.experiments import Job as Job
    from cirq_noisy_ae.circuits.gate_noise import GateNoise as GateNoise
    from cirq_noisy_ae.circuits.noise import Depolarizing as Depolarizing
    from cirq_noisy_ae.circuits.noise import PerIteration as PerIteration
    from cirq_noisy_ae.devices.device import Device as Device
    from cirq_noisy_ae.devices.job_limits import Limits as Limits
    from cirq_noisy_ae.devices.price import Price as Price
    from cirq_noisy_ae.devices.simulators.fisher import information as information
    from cirq_noisy_ae.errors import DeviceError as DeviceError
    from cirq_noisy_ae.errors import InputError as InputError
    from cirq_noisy_ae.errors import Pending as Pending
    from cirq_noisy_ae.estimators.adaptive.method import Adaptive as Adaptive
    from cirq_noisy_ae.estimators.adaptive.plan import plan as plan
    from cirq_noisy_ae.estimators.adaptive.plan_report import Plan as Plan
    from cirq_noisy_ae.estimators.estimate import estimate as estimate
    from cirq_noisy_ae.estimators.iterative import Iterative as Iterative
    from cirq_noisy_ae.estimators.methods import Method as Method
    from cirq_noisy_ae.estimators.mlae import MLAE as MLAE
    from cirq_noisy_ae.estimators.run import Run as Run
    from cirq_noisy_ae.estimators.training.basis import Basis as Basis
    from cirq_noisy_ae.estimators.training.plateaus import gradient_variance as gradient_variance
    from cirq_noisy_ae.estimators.training.pretraining import train_basis as train_basis
    from cirq_noisy_ae.estimators.two_step import TwoStep as TwoStep
    from cirq_noisy_ae.inference import theory as theory
    from cirq_noisy_ae.inference.counts import Counts as Counts
    from cirq_noisy_ae.inference.counts import Setting as Setting
    from cirq_noisy_ae.problems.averages import european_call as european_call
    from cirq_noisy_ae.problems.averages import expectation as expectation
    from cirq_noisy_ae.problems.averages import integral as integral
    from cirq_noisy_ae.problems.exact import true_theta as true_theta
    from cirq_noisy_ae.problems.exact import true_value as true_value
    from cirq_noisy_ae.problems.observable import observable as observable
    from cirq_noisy_ae.problems.problem import Problem as Problem
    from cirq_noisy_ae.problems.quantities.quantity import Quantity as Quantity
    from cirq_noisy_ae.problems.quantities.tails import quantile as quantile
    from cirq_noisy_ae.problems.quantities.tails import tail_mean as tail_mean
    from cirq_noisy_ae.problems.sine import sine_integral as sine_integral
    from cirq_noisy_ae.readers.circuit_files import read_problem as read_problem
    from cirq_noisy_ae.readers.qiskit_problems import from_qiskit as from_qiskit
    from cirq_noisy_ae.results.combined.combined_result import CombinedResult as CombinedResult
    from cirq_noisy_ae.results.fit import fit as fit
    from cirq_noisy_ae.results.result import Result as Result
    from cirq_noisy_ae.studies.error_plots import plot_study as plot_study
    from cirq_noisy_ae.studies.error_plots import study_figures as study_figures
    from cirq_noisy_ae.studies.paper.reproduce import reproduce as reproduce
    from cirq_noisy_ae.studies.sweep import sweep as sweep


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
