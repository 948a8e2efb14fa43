"""The average over all twirls of a circuit, which is what a fresh twirl for each shot gives.

A slot is the single-qubit gate on a wire before a CZ, and holds the twirl's random Paulis. From one
slot to the next, a CZ and all noise on its two wires lie between a random Pauli and its undoing.
That is called a stretch here. The average over the Paulis keeps the diagonal of the noise's Pauli
transfer matrix. This is exact if no noise joins two stretches, and if a slot's own error does not
depend on the Paulis that it holds.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_noisy_ae.compiler.targets.entanglers import Entangler
from cirq_noisy_ae.compiler.twirling import PAULIS
from cirq_noisy_ae.devices.simulators.noisy.channels import Channel, after, of_transfer
from cirq_noisy_ae.devices.simulators.twirls.noisy_layers import (
    ENTER,
    UNDO,
    NoisyLayer,
    transfer,
)

_CZ = Channel((0, 1), cirq.unitary(cirq.CZ)[None]).transfer.round()
_PAULIS = transfer(PAULIS).round()
_SAME = 1e-12


class Average(NamedTuple):
    """The channels of each layer, and whether every single twirl has these too."""

    channels: list[list[Channel]]
    of_each: bool


class _Stretch(NamedTuple):
    """A CZ that is still taking in noise. Each entry is a layer and the number of its part."""

    core: tuple[NoisyLayer, int]
    wires: tuple[int, ...]
    slots: tuple[tuple[NoisyLayer, int], ...]
    waits: dict[int, list[tuple[NoisyLayer, int]]]


class Averager:
    """Averages circuits of one entangler."""

    def __init__(self, entangler: Entangler) -> None:
        self._before, self._after = transfer(entangler.before), transfer(entangler.after)
        self._slot = functools.lru_cache(maxsize=4096)(self._slot_average)
        self._stretch = functools.lru_cache(maxsize=4096)(self._stretch_average)

    def of(self, layers: list[NoisyLayer]) -> Average | None:
        """Returns the average, or None if it is not a sequence of channels on single pairs."""
        rows: list[list[Any]] = []
        inside: dict[int, _Stretch] = {}
        for layer in layers:
            rows.append([])
            pairs = {wire: group for group in layer.groups for wire in group if len(group) == 2}
            waiting: dict[int, tuple[NoisyLayer, int]] = {}
            for number, (wires, matrix, slot) in enumerate(layer.parts):
                wire = wires[0]
                if len(wires) > 1:
                    if {*wires} != {*pairs.get(wire, ())} or not waiting.keys() >= {*wires}:
                        return None
                    own = tuple(map(waiting.pop, pairs[wire]))
                    stretch = _Stretch((layer, number), pairs[wire], own, {w: [] for w in wires})
                    inside |= dict.fromkeys(wires, stretch)
                    rows[-1].append(stretch)
                elif wire in waiting or (slot is not None and self._slot(layer, number) is None):
                    return None
                elif slot is None and wire in inside:
                    inside[wire].waits[wire].append((layer, number))
                elif slot is None:
                    rows[-1].append(([of_transfer(wires, matrix)], True))
                elif wire in pairs:
                    waiting[wire] = layer, number
                else:
                    inside.pop(wire, None)
                    mean, same = self._slot(layer, number)  # type: ignore[misc]
                    rows[-1].append(([of_transfer(wires, mean)], same))
            if waiting:
                return None
        done = [list(self._closed(row)) for row in rows]
        channels = [[each for own, _ in row for each in own] for row in done]
        return Average(channels, all(same for row in done for _, same in row))

    def _closed(self, row: list[Any]) -> Iterator[tuple[list[Channel], bool]]:
        for each in row:
            if isinstance(each, _Stretch):
                yield self._stretch(*each[:3], *(tuple(each.waits[wire]) for wire in each.wires))
            else:
                yield each

    def _slot_average(self, layer: NoisyLayer, number: int) -> tuple[np.ndarray, bool] | None:
        """Returns a slot without its Paulis, and whether mirroring leaves it as it is."""
        wires, table, slot = layer.parts[number]
        places = [
            (wire, 2 if len(g) == 1 else end) for g in layer.groups for end, wire in enumerate(g)
        ]
        assert slot is not None
        wire, end = places[slot]
        bare = self._before[end].T @ table @ self._after[layer.behind[slot]].T
        bare = (_PAULIS[ENTER] @ bare @ _PAULIS[UNDO]).reshape(-1, 2, 4, 4)
        means = bare.mean(axis=1)
        if wires != (wire,) or np.abs(means - means[0]).max() > _SAME:
            return None
        return means[0], np.abs(bare - means[0]).max() <= _SAME

    def _stretch_average(
        self, core: Any, wires: tuple[int, ...], slots: Any, *waits: Any
    ) -> tuple[list[Channel], bool]:
        own, block, _ = core[0].parts[core[1]]
        whole = after(block, own, np.kron(*self._before[:2]), wires)
        for wire, wait in zip(wires, waits, strict=True):
            for layer, number in wait:
                whole = after(layer.parts[number].matrix, [wire], whole, wires)
        error = np.kron(*self._after[:2]) @ whole @ _CZ
        pauli = np.diag(error.diagonal())
        means, sames = zip(*(self._slot(*each) for each in slots), strict=True)
        channels = [of_transfer(wires, _CZ @ np.kron(*means))]
        if np.abs(pauli - np.eye(16)).max() > _SAME:
            channels.append(of_transfer(wires, pauli))
        return channels, all(sames) and np.abs(error - pauli).max() <= _SAME
