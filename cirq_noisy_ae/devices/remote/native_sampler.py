"""Compiled circuits, sent to a service with their twirls as sweeps."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_noisy_ae.circuits.experiments import Job
from cirq_noisy_ae.circuits.noise import Noise
from cirq_noisy_ae.compiler import twirling
from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.compiler.emission import Points
from cirq_noisy_ae.compiler.pipeline import Compiler
from cirq_noisy_ae.devices import job_limits
from cirq_noisy_ae.devices.native import FEWEST_PAID_TWIRLS, NativeBackend
from cirq_noisy_ae.devices.remote.paid import Order, PaidBackend, pieces
from cirq_noisy_ae.devices.remote.service import Program, Service
from cirq_noisy_ae.devices.remote.vendors import engine
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts
from cirq_noisy_ae.problems.problem import Problem

# A round with so many settings that two twirls of each would pass this gets one of each.
_MOST_PAID_CIRCUITS = 200
_TYPICAL_SLOTS = 100


class NativeSampler(PaidBackend, NativeBackend):
    """Runs compiled circuits on a service that takes Cirq's."""

    def __init__(
        self, compiler: Compiler, service: Service, noise: Noise, twirls: int | None
    ) -> None:
        super().__init__(compiler, noise, twirls)
        self.service = service
        self._on = functools.lru_cache(maxsize=8)(compiler.on)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.compiler, self.service, self.noise, self.twirls)

    def check(self, problem: Problem, jobs: Sequence[Job]) -> None:
        """Refuses what Google's engine cannot take, too."""
        NativeBackend.check(self, problem, jobs)
        if not isinstance(self.service, engine.Engine):
            return
        compiled = self.compiler.compile(problem)
        by_depth = sorted(jobs, key=lambda job: job.setting.depth)
        deepest = {job.setting.readout: job for job in by_depth}
        emitter = self.emitter(compiled)
        for job in deepest.values():
            engine.check_moments(
                (job.setting.depth - 1) * emitter.moments(compiled.iteration.layers)
            )
            circuit = compiled.runnable(job)
            values = emitter.exponents(circuit, twirling.untwirled(circuit.body))[0]
            swept = range(len(values) if self.compiler.twirled and self.compiler.target.form else 0)
            self.service.check([emitter.circuit(circuit, values, swept, self.noise)])

    def warnings(self, problem: Problem, counts: Counts) -> list[str]:
        """Adds that Google's qubits were chosen blind, if they were."""
        found = super().warnings(problem, counts)
        if isinstance(self.service, engine.Engine) and not self.compiler.calibrated:
            found.append(
                "The processor gave no calibration of its two-qubit gate, so the qubits were not "
                "chosen by their present errors. Pass one as calibration=."
            )
        return found

    def programs(self, order: Order, steps: Sequence[int]) -> list[Program]:
        """Makes one sweep of all twirls of all jobs that have the same shape."""
        compiled, jobs = self._compiled(order), order.jobs
        circuits = [compiled.runnable(job) for job in jobs]
        shots = [job.shots for job in jobs]
        counts = [
            self.twirl_count(self.twirled_slots(circuit), job.shots, job.most_twirls)
            for circuit, job in zip(circuits, jobs, strict=True)
        ]
        shares = self._shares(shots, counts, [job.queries for job in jobs], steps)
        shapes: dict[object, list[int]] = {}
        for job, circuit in enumerate(circuits):
            shape = (circuit.body.layers, circuit.measured, circuit.iteration_ends)
            shapes.setdefault(shape, []).append(job)
        drawn = [
            self.draw(circuit, job.shots, order.rng, own)
            for circuit, job, own in zip(circuits, jobs, shares, strict=True)
        ]
        emitter, programs = self.emitter(compiled), []
        for members in shapes.values():
            own = [drawn[job] for job in members]
            values = np.concatenate(
                [emitter.exponents(d.circuit, d.twirls, d.mirrored) for d in own]
            )
            owners = [piece for job in members for piece in pieces(job, shares[job])]
            # Gates that take no symbols leave each twirl a circuit of its own.
            symbolic = self.compiler.target.form is not None and self.limits.free_sweeps
            for rows in (
                [slice(None)] if symbolic else [slice(k, k + 1) for k in range(len(owners))]
            ):
                written = self.written(compiled, own[0].circuit, values[rows])
                programs.append(Program(*written, owners[rows], order.ledger))
        return programs

    def written(self, compiled: Compiled, circuit: Runnable, values: np.ndarray) -> tuple[Any, Any]:
        """Returns the service's circuit, and its points, for exponents by twirl and slot."""
        swept = np.flatnonzero((values != values[0]).any(axis=(0, 2))).tolist()
        written = self.emitter(compiled).circuit(circuit, values[0], swept, self.noise)
        return written, Points(swept, values[:, swept])

    def shares(self, shots: Sequence[int], steps: Sequence[int]) -> list[np.ndarray]:
        """Returns the shots of each twirl of typical jobs with these `shots`."""
        counts = [self.twirl_count(_TYPICAL_SLOTS * self.compiler.twirled, each) for each in shots]
        return self._shares(shots, counts, shots, steps)

    def _shares(
        self, shots: Sequence[int], counts: list[int], queries: Sequence[int], steps: Sequence[int]
    ) -> list[np.ndarray]:
        """Splits each job's shots over `counts` twirls, or over fewer where each is paid for."""
        if self.twirls is None and not self.limits.free_sweeps:
            least = np.minimum(counts, FEWEST_PAID_TWIRLS)
            least = least if least.sum() <= _MOST_PAID_CIRCUITS else np.minimum(least, 1)
            room = max(self.service.circuits_a_round - least.sum(), 0)
            # A setting's scatter matters as its part of the queries does.
            weights = np.where(least < counts, np.sqrt(np.array(queries, dtype=float)), 0)
            more = (room * weights / max(weights.sum(), 1)).astype(int)
            counts = np.minimum(counts, least + more).tolist()
        pairs = zip(shots, counts, strict=True)
        if self.limits.equal_shots:
            return [job_limits.shares(each, steps, count) for each, count in pairs]
        return [twirling.shares(each, count) for each, count in pairs]

    def _compiled(self, order: Order) -> Compiled:
        """Compiles on the qubits that the run began on, whatever the calibration says now."""
        compiled = self.compiler.compile(order.problem)
        wires = dict.fromkeys([*compiled.layout_when_read, *range(len(compiled.qubits))])
        names = tuple(str(compiled.qubits[wire]) for wire in wires)
        began = order.ledger.qubits = order.ledger.qubits or names
        if began == names:
            return compiled
        spare = len(began) - len(order.problem.qubits)
        for ordered in (True, False):
            # The same places may not suit today's routes. The same set of qubits then has to do.
            with contextlib.suppress(*[InputError] * ordered):
                again = self._on(began, spare, ordered).compile(order.problem)
                if _kind(again) == _kind(compiled):
                    return again
        raise InputError(
            "On the qubits that the run began on, its iterations would now hold another part of A. "
            "Give the calibration that it began with, or for a new run another path. `fit` still "
            "reads the journal."
        )


def _kind(compiled: Compiled) -> tuple[int, float, bool]:
    """Returns what the fit, and the reading of bitstrings, assume of a run's circuits."""
    return compiled.reflected, compiled.good_fraction, compiled.pattern is None
