"""The noisy circuits of one compiled problem: one for all of a job's twirls, or one for each."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_noisy_ae.circuits.experiments import KEY, Job
from cirq_noisy_ae.circuits.noise import PerIteration
from cirq_noisy_ae.compiler import twirling
from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.compiler.emission import Emitter
from cirq_noisy_ae.devices.native import NativeBackend, TwirledCircuit
from cirq_noisy_ae.devices.simulators.noisy.applying import (
    Block,
    NoiseApplier,
    is_stock,
    scratch_copy,
)
from cirq_noisy_ae.devices.simulators.noisy.channels import NoisyCircuit, of_transfer
from cirq_noisy_ae.devices.simulators.twirls.averaged import Averager
from cirq_noisy_ae.devices.simulators.twirls.noisy_layers import Layering, NoisyLayers, forms
from cirq_noisy_ae.inference.counts import CALIBRATIONS, Setting

AVERAGED_WIRES = 5
"""From this size on, each shot gets a twirl of its own unless the user gave a number of twirls."""

# A circuit of this depth has two iterations in a row that neither end touches.
_PATTERN_DEPTH = 5


class NoisyJobs:
    """Turns jobs into what the simulators take.

    Args:
        backend: The device.
        model: The noise on its gates.
        compiled: The problem.
        averaged: Whether each shot gets a twirl of its own, whatever the device would do.

    Attributes:
        twirled: Whether twirls can change the outcomes.
        by_block: Whether the latest circuit has a segment for A and one for each iteration.
    """

    by_block = True

    def __init__(
        self,
        backend: NativeBackend,
        model: cirq.NoiseModel,
        compiled: Compiled,
        averaged: bool = False,
    ) -> None:
        self._backend, self._model, self._compiled = backend, model, compiled
        self._emitter: Emitter = backend.emitter(compiled)
        self._applier = functools.cache(functools.partial(NoiseApplier, model))
        self._whole = self._applier(compiled.qubits)
        self._layering = Layering(compiled, self._emitter, self._whole)
        self._averager = Averager(compiled.entangler)
        self._measuring = functools.cache(self._measurement)
        self._patterns: dict[Setting, NoisyCircuit | None] = {}
        # Twirls change nothing if the gates have no noise and each iteration ends untwirled.
        self._between = backend.noise if isinstance(backend.noise, PerIteration) else None
        self.twirled = backend.compiler.twirled and self._between is None
        self._fresh = averaged or (
            backend.twirls is None and len(compiled.qubits) >= AVERAGED_WIRES
        )

    def shared(self, job: Job) -> NoisyCircuit | None:
        """Returns the one circuit that all shots of `job` follow, if there is one."""
        setting = job.setting
        if self.twirled and setting.readout not in CALIBRATIONS and not self._averages:
            return None
        every_wire = len(set(self._compiled.iteration.wires)) == len(self._compiled.qubits)
        if every_wire and setting.depth > _PATTERN_DEPTH and self._whole.memoryless:
            short = attrs.evolve(job, setting=attrs.evolve(setting, depth=_PATTERN_DEPTH))
            found = self.shared(short)
            if found and self._whole.memoryless and found.segments[2] is found.segments[3]:
                more, own = setting.depth - _PATTERN_DEPTH, found.segments
                longer = own[:2] + own[2:3] * more + own[2:]
                return attrs.evolve(found, segments=longer, trunk=found.trunk + more)
        if setting.readout in ("variational", "training") or not self._whole.memoryless:
            return self.built(job)
        if setting not in self._patterns:
            found = self.built(job)
            if not all(self._applier(q).memoryless for q in [self._compiled.qubits, self._read]):
                return found
            self._patterns[setting] = found
        return self._patterns[setting]

    def layers(self, circuit: Runnable) -> NoisyLayers | None:
        """Returns the circuit's layers for any twirl, if the noise model takes symbols."""
        symbolic = self.twirled or is_stock(self._model)
        if circuit.calibrates or self._between or not symbolic:
            return None
        if self._backend.compiler.target.form is None:
            return None
        return self._layering.of(circuit, self._measuring(circuit.measured))

    def each(self, drawn: TwirledCircuit, layers: NoisyLayers | None) -> Iterator[NoisyCircuit]:
        """Yields the circuit of each twirl."""
        circuit = drawn.circuit
        if layers is None:
            for values in self._emitter.exponents(circuit, drawn.twirls, drawn.mirrored):
                yield self._written(circuit, values)
            return
        for own in forms(drawn.twirls, drawn.mirrored).T:
            rows, start = [], 0
            for layer in layers.layers:
                rows.append(
                    [
                        of_transfer(wires, matrix if slot is None else matrix[own[start + slot]])
                        for wires, matrix, slot in layer.parts
                    ]
                )
                start += len(layer.behind)
            yield self._closed(circuit, rows, layers)

    @property
    def _read(self) -> tuple[cirq.Qid, ...]:
        return tuple(self._compiled.qubits[wire] for wire in self._compiled.read)

    @functools.cached_property
    def _averages(self) -> bool:
        """Whether a sample circuit has an average to use."""
        twin = scratch_copy(self._model)
        own = self if twin is self._model else NoisyJobs(self._backend, twin, self._compiled)
        return own.built(Job(Setting(2), 1)) is not None

    def built(self, job: Job) -> NoisyCircuit | None:
        """Does what `shared` does, but builds every iteration anew and keeps nothing."""
        circuit = self._compiled.runnable(job)
        layers = self.layers(circuit)
        if circuit.calibrates or not self.twirled:
            return next(
                self.each(
                    TwirledCircuit(circuit, twirling.untwirled(circuit.body), np.ones(1)), layers
                )
            )
        if layers and (average := self._averager.of(layers.layers)):
            return (
                self._closed(circuit, average.channels, layers)
                if self._fresh or average.of_each
                else None
            )
        return None

    def _written(self, circuit: Runnable, values: np.ndarray) -> NoisyCircuit:
        """Returns the circuit with numbers for all angles, under its noise."""
        # An iteration's gates then repeat exactly, and share their moments.
        rows = map(tuple, values.round(13).tolist())
        moments = [
            self._emitter.layer(layer, tuple(itertools.islice(rows, sum(map(len, layer)))))
            for layer in circuit.body.layers
        ]
        # As in Cirq, the model is told only of the qubits that the circuit has.
        applier = self._applier(self._read) if circuit.calibrates else self._whole
        blocks = self._cut(circuit, [*moments, self._measuring(circuit.measured)])
        if self._between:
            for number, channel in enumerate(self._compiled.channels(circuit, self._between), 1):
                blocks[number] += channel
        groups, self.by_block = applier.apply(blocks)
        return applier.operations.circuit(groups, max(len(groups) - 2, 0))

    def _closed(self, circuit: Runnable, rows: list[Any], layers: NoisyLayers) -> NoisyCircuit:
        groups = self._cut(circuit, [*rows, [layers.measurement]])
        # An iteration's last twirls reach into what follows, which may also be an echo's half.
        return self._whole.operations.circuit(groups, max(len(groups) - 2 - circuit.echoes, 0))

    def _cut(self, circuit: Runnable, rows: Sequence[Sequence[Any]]) -> list[list[Any]]:
        """Joins the layers' rows into those of A, of each iteration, and of the rest."""
        ends = [] if circuit.calibrates else [len(self._compiled.prepare.layers)]
        cuts = itertools.pairwise([0, *ends, *circuit.iteration_ends, len(rows)])
        return [list(itertools.chain.from_iterable(rows[start:end])) for start, end in cuts]

    def _measurement(self, wires: tuple[int, ...]) -> Block:
        return [cirq.Moment(cirq.measure(*(self._compiled.qubits[w] for w in wires), key=KEY))]
