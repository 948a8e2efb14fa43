"""Applying a Cirq noise model to circuits, with as few calls of the model as are safe.

In general a model gets each whole circuit, as in `Circuit.with_noise`. Most models are memoryless:
they see one moment at a time and keep no state, so a moment has the same noise wherever it stands.
Their answer for each distinct moment is cached. In case a model only seems memoryless, the cache is
compared with its answer for a whole circuit whenever circuits have doubled in length.
"""

import contextlib
import copy
import inspect
import itertools
import random
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import cachetools
import cirq
import cloudpickle
import numpy as np

from cirq_noisy_ae.circuits.gate_noise import GateNoise
from cirq_noisy_ae.circuits.noise import blaming
from cirq_noisy_ae.devices.simulators.noisy.operations import Item, Operations

Block = Sequence[cirq.Moment]

# If a model regroups the moments, the noisy circuit is cut into segments of so many items.
_STRETCH = 256
# A model that has answered a circuit this long as expected is checked no further.
_TRUSTED_MOMENTS = 500


class NoiseApplier:
    """Applies one noise model to circuits on one set of qubits.

    Attributes:
        operations: Turns the model's operations into items.
        memoryless: Whether all that is known so far says that a moment's noise is always the same.
    """

    def __init__(self, model: cirq.NoiseModel, qubits: Sequence[cirq.Qid]) -> None:
        self._model, self._qubits = model, sorted(qubits)
        self.operations = Operations(qubits, model)
        sees_all = inspect.getattr_static(type(model), "noisy_moments").__qualname__.split(".")[0]
        self.memoryless = is_stock(model) or sees_all == cirq.NoiseModel.__name__
        self._checked = np.inf if is_stock(model) else 0
        # Keyed by identity, since hashing a moment is slow. Each entry keeps its moment alive.
        self._known: cachetools.LRUCache[int, Any] = cachetools.LRUCache(2**14)

    def apply(self, blocks: Sequence[Block]) -> tuple[list[tuple[Item, ...]], bool]:
        """Returns a circuit's items in groups, and whether those are the groups of its blocks."""
        length = sum(map(len, blocks))
        if self.memoryless and 0 < self._checked < _TRUSTED_MOMENTS < length:
            start = itertools.islice(itertools.chain.from_iterable(blocks), _TRUSTED_MOMENTS)
            self._whole([list(start)])
        if self.memoryless and length <= 2 * self._checked:
            distinct = {id(block): block for block in blocks}
            with self._watched([m for block in distinct.values() for m in block]):
                found = {key: _joined(map(self._one, block)) for key, block in distinct.items()}
            if self.memoryless:
                return [found[id(block)] for block in blocks], True
        return self._whole(blocks)

    def _whole(self, blocks: Sequence[Block]) -> tuple[list[tuple[Item, ...]], bool]:
        moments = [moment for block in blocks for moment in block]
        length = len(moments)
        with self._watched(None):
            answers = self._answers(moments)
        if len(answers) != length:
            self.memoryless, items = False, _joined(answers)
            return [items[at : at + _STRETCH] for at in range(0, len(items), _STRETCH)], False
        self._checked = length if length < _TRUSTED_MOMENTS else np.inf
        self.memoryless = self.memoryless and all(
            self._known.setdefault(id(moment), (answer, moment))[0] == answer
            for moment, answer in zip(moments, answers, strict=True)
        )
        rest = iter(answers)
        return [_joined(itertools.islice(rest, len(block))) for block in blocks], True

    def _one(self, moment: cirq.Moment) -> tuple[Item, ...]:
        if id(moment) not in self._known:
            # Google's model idles only qubits that it sees, and gives a virtual Z no noise.
            seen = [cirq.Moment((cirq.Z**0).on_each(self._qubits))] * is_google(self._model)
            self._known[id(moment)] = _joined(self._answers([*seen, moment])), moment
        return self._known[id(moment)][0]

    def _answers(self, moments: list[cirq.Moment]) -> list[tuple[Item, ...]]:
        with blaming(self._model):
            trees = self._model.noisy_moments(cirq.Circuit.from_moments(*moments), self._qubits)
            operations = [list(cirq.flatten_to_ops(tree)) for tree in trees]
        return [_joined(map(self.operations.items, each)) for each in operations]

    @contextlib.contextmanager
    def _watched(self, moments: list[cirq.Moment] | None) -> Iterator[None]:
        """Ends `memoryless` if the model's state changes. Known `moments` need no watching."""
        known = moments is not None and all(id(moment) in self._known for moment in moments)
        watched = self.memoryless and not known and not is_stock(self._model)
        before = _state(self._model) if watched else None
        yield
        if watched and (before is None or before != _state(self._model)):
            self.memoryless = False


def is_google(model: cirq.NoiseModel) -> bool:
    """Returns whether it is the model of Google's virtual machines."""
    google = sys.modules.get("cirq_google")
    return google is not None and type(model) is google.NoiseModelFromGoogleNoiseProperties


def is_stock(model: cirq.NoiseModel) -> bool:
    """Returns whether a moment's noise is known to follow from its gates' types and qubits."""
    plain = type(model) in (cirq.ConstantQubitNoiseModel, GateNoise)
    return plain or model is cirq.NO_NOISE or is_google(model)


def scratch_copy(model: cirq.NoiseModel) -> cirq.NoiseModel:
    """Returns a copy for a circuit that is not run, so that the user's model keeps its state."""
    with contextlib.suppress(Exception):
        return model if is_stock(model) else copy.deepcopy(model)
    return model


def _joined(groups: Any) -> tuple[Item, ...]:
    return tuple(itertools.chain.from_iterable(groups))


def _state(model: cirq.NoiseModel) -> bytes | None:
    """Returns all that the model could remember or draw from, or None if that cannot be told."""
    held: list[Any] = [model, random.getstate(), np.random.get_state()]  # noqa: NPY002
    for kind in type(model).__mro__:
        if kind.__module__.partition(".")[0] not in ("cirq", "builtins"):
            for name, member in vars(kind).items():
                if inspect.isfunction(member):
                    held += inspect.getclosurevars(member)[:2]
                elif not name.startswith(("__", "_abc")):
                    held.append(member)
    try:
        return cloudpickle.dumps(held)
    except Exception:
        return None
