"""A compiled circuit's layers under a noise model, with each single-qubit gate in all its forms.

The model is asked with symbols for those gates' angles, as it is for a sweep that goes to a
sampler. A gate has 32 forms: 4 Paulis that it undoes, 4 that it adds, and 2 choices of pulses.
Matrices here are Pauli transfer matrices, which act on a density matrix's real Pauli coefficients.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import cachetools
import cirq
import numpy as np
import sympy

from cirq_noisy_ae.compiler.compiled import Compiled, Runnable
from cirq_noisy_ae.compiler.emission import Emitter, symbol_names
from cirq_noisy_ae.compiler.layers import Layer
from cirq_noisy_ae.compiler.twirling import PAULIS, Twirls
from cirq_noisy_ae.devices.simulators.noisy.applying import Block, NoiseApplier
from cirq_noisy_ae.devices.simulators.noisy.channels import Channel, Measurement, merged
from cirq_noisy_ae.errors import InputError

# A slot's form is 8·enter + 2·undo + mirrored.
ENTER, UNDO, _MIRRORED = np.indices((4, 4, 2)).reshape(3, -1)
_WIDEST = 3


class LayerChannel(NamedTuple):
    """A matrix on some wires; or, for a `slot` of the layer, one matrix for each of its forms."""

    wires: tuple[int, ...]
    matrix: np.ndarray
    slot: int | None = None


@attrs.frozen(eq=False)
class NoisyLayer:
    """One layer.

    Attributes:
        groups: Its pairs of wires, or single wires.
        behind: For each slot, which end of a CZ its wire last was, or 2.
        parts: All that happens in it, in order.
    """

    groups: Layer
    behind: tuple[int, ...]
    parts: list[LayerChannel]


class NoisyLayers(NamedTuple):
    """A circuit's layers, with one more for the noise before its measurement."""

    layers: list[NoisyLayer]
    measurement: Measurement


def forms(twirls: Twirls, mirrored: np.ndarray | None) -> np.ndarray:
    """Returns the number of each slot's form, by slot and twirl."""
    return 8 * twirls.enter + 2 * twirls.undo + (0 if mirrored is None else mirrored.T)


def transfer(unitaries: np.ndarray) -> np.ndarray:
    """Returns the real matrix of each single-qubit unitary."""
    doubled = unitaries[..., :, None, :, None] * unitaries.conj()[..., None, :, None, :]
    basis = PAULIS.reshape(4, 4)
    return (basis.conj() @ doubled.reshape(*unitaries.shape[:-2], 4, 4) @ basis.T).real / 2


class _NotLayeredError(Exception):
    """The model's answer has to be taken for each twirl apart."""


class Layering:
    """Makes the noisy layers of one compiled problem, each distinct one once."""

    def __init__(self, compiled: Compiled, emitter: Emitter, applier: NoiseApplier) -> None:
        self._compiled, self._emitter, self._applier = compiled, emitter, applier
        self._block = functools.cache(self._symbolic_block)
        self._known: cachetools.FIFOCache[Any, NoisyLayer] = cachetools.FIFOCache(2048)
        self._works = True

    def of(self, circuit: Runnable, measuring: Block) -> NoisyLayers | None:
        """Returns the layers, or None if the model needs numbers for the gates' angles."""
        if self._works:
            try:
                return self._of(circuit, measuring)
            except (InputError, _NotLayeredError):
                self._works = False
        return None

    def _symbolic_block(self, layer: Layer) -> Block:
        wires = [wire for group in layer for wire in group]
        return self._emitter.layer(layer, tuple(symbol_names(wire) for wire in wires))

    def _of(self, circuit: Runnable, measuring: Block) -> NoisyLayers:
        body = circuit.body
        answers, by_block = self._applier.apply([*map(self._block, body.layers), measuring])
        ends = [at for at, item in enumerate(answers[-1]) if isinstance(item, Measurement)]
        if not (by_block and ends) or len(self._applier.operations.wires) > len(body.tail):
            raise _NotLayeredError
        measurement: Any = answers[-1][ends[0]]
        answers[-1] = answers[-1][: ends[0]]
        behind, values = np.append(body.ends, 2)[body.previous].tolist(), None
        layers, start = [], 0
        for groups, items in zip([*body.layers, ()], answers, strict=True):
            own = slice(start, start := start + sum(map(len, groups)))
            key = groups, items, body.slots[own].tobytes(), tuple(behind[own])
            if (layer := self._known.get(key)) is None:
                values = self._every_form(circuit) if values is None else values
                parts = _parts(groups, items, values[:, own], self._applier.operations.wires)
                layer = self._known[key] = NoisyLayer(groups, key[3], parts)
            layers.append(layer)
        return NoisyLayers(layers, measurement)

    def _every_form(self, circuit: Runnable) -> np.ndarray:
        undo, enter, mirrored = (
            np.tile(each, (len(circuit.body.slots), 1)) for each in (UNDO, ENTER, _MIRRORED)
        )
        return self._emitter.exponents(circuit, Twirls(undo, enter), mirrored.T.astype(bool))


@attrs.frozen
class _Pulse:
    targets: tuple[int]
    slot: int
    table: np.ndarray
    controls = ()


def _parts(groups: Layer, items: Any, values: np.ndarray, wires: Any) -> list[LayerChannel]:
    """Returns the items as matrices. A slot's pulses and the noise between them become one."""
    parts: list[Any] = []
    on: dict[int, list[int]] = {}
    for block in merged(_pulses(groups, items, values, wires), lambda channel: channel.transfer):
        part = (
            LayerChannel(block.targets, block.table, block.slot)
            if type(block) is _Pulse
            else LayerChannel(*block)
        )
        if part.slot is not None:
            run = on.get(part.wires[0], [])
            first = next((n for n, at in enumerate(run) if parts[at].slot == part.slot), len(run))
            if all(parts[at].slot in (None, part.slot) for at in run[first:]):
                while len(run) > first:
                    at = run.pop()
                    part, parts[at] = part._replace(matrix=part.matrix @ parts[at].matrix), None
        for wire in part.wires:
            on[wire] = [*on.get(wire, []), len(parts)] if len(part.wires) == 1 else []
        parts.append(part)
    return [part for part in parts if part is not None]


def _pulses(groups: Layer, items: Any, values: np.ndarray, wires: Any) -> Iterator[Any]:
    busy = [wire for group in groups for wire in group]
    slots = {name: slot for slot, wire in enumerate(busy) for name in symbol_names(wire)}
    for item in items:
        if isinstance(item, Channel) and len(item.wires) <= _WIDEST:
            yield item
            continue
        names = cirq.parameter_names(item) if isinstance(item, cirq.Operation) else ()
        if (
            len(owners := {slots.get(name) for name in names}) != 1
            or (slot := owners.pop()) is None
        ):
            raise _NotLayeredError
        x, z, axis = np.broadcast_arrays(*_angles(item.gate, busy[slot])(*values[:, slot].T))
        cos, sin, turn = np.cos(x / 2), -1j * np.sin(x / 2), np.exp(1j * axis)
        rows = [[cos, sin / turn], [sin * turn * np.exp(1j * z), cos * np.exp(1j * z)]]
        yield _Pulse((wires[item.qubits[0]],), slot, transfer(np.moveaxis(np.array(rows), -1, 0)))


@functools.lru_cache(maxsize=256)
def _angles(gate: Any, wire: int) -> Callable[..., Any]:
    """Returns the function from a slot's three numbers to the gate's x, z and axis angles."""
    if isinstance(gate, cirq.PhasedXZGate):
        exponents = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    elif isinstance(gate, cirq.PhasedXPowGate):
        exponents = gate.exponent, 0, gate.phase_exponent
    elif isinstance(gate, cirq.XPowGate | cirq.YPowGate):
        exponents = gate.exponent, 0, 0.5 * isinstance(gate, cirq.YPowGate)
    elif isinstance(gate, cirq.ZPowGate):
        exponents = 0, gate.exponent, 0
    else:
        raise _NotLayeredError
    turns = sympy.lambdify(sympy.symbols(symbol_names(wire)), exponents, np)
    return lambda *row: [np.pi * np.asarray(each) for each in turns(*row)]
