"""A study's distinct combinations of options: checked, named by content, and ready to send."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from cirq_noisy_ae import progress
from cirq_noisy_ae.devices.simulators import capacity
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.options import building, definitions, symbols
from cirq_noisy_ae.studies.study import Study


def digest(content: Any) -> str:
    """Returns a hash of JSON content that is the same in every process and on every machine."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


@attrs.frozen
class Parcel:
    """An option's object, such as a problem, as bytes, so that a worker needs no file of the study.

    Attributes:
        key: Its name and a hash of its content.
        data: Its pickle. Pickles go to workers, and never to or from the disk.
    """

    key: str
    data: bytes = attrs.field(repr=False)


@attrs.frozen
class Cell:
    """One combination of options, which a study repeats.

    Attributes:
        key: Its identity. It ignores spelling, folders and options left at their defaults.
        values: The options in the order of `OPTIONS`, with names in place of objects. A tuple
            takes half the memory of a dict, and a study may have a million cells.
        parcels: The objects behind those names, by option.
    """

    key: str
    values: tuple[Any, ...]
    parcels: tuple[tuple[str, Parcel], ...] = ()

    @property
    def options(self) -> dict[str, Any]:
        """The options that apply, by name."""
        pairs = zip(definitions.OPTIONS, self.values, strict=True)
        return {name: value for name, value in pairs if value is not None}

    def part(self, *names: str) -> "Cell":
        """Returns the cell that has only the named options."""
        own = {name: value for name, value in self.options.items() if name in names}
        return make_cell(own, {name: parcel for name, parcel in self.parcels if name in names})

    def seed(self, repeat: int) -> int:
        """Returns a run's seed. It has at most 15 digits, which a spreadsheet keeps."""
        return int(digest([self.key, repeat])[:12], 16)


def make_cell(shown: definitions.Options, parcels: Mapping[str, Parcel]) -> Cell:
    """Returns the cell of resolved options."""
    # Defaults stay out of the key, so that a new option leaves all old seeds as they were.
    identity = {
        name: parcels[name].key if name in parcels else value
        for name, value in shown.items()
        if value != definitions.OPTIONS[name].default or name in parcels
        if name not in ("flag", "good")  # The problem's own hash covers these.
    }
    return Cell(
        digest(identity), tuple(map(shown.get, definitions.OPTIONS)), tuple(parcels.items())
    )


class CheckedStudy:
    """A study that has been checked as a whole, with each of its files read once.

    Attributes:
        study: What was checked.
        warnings: Sentences on options that no run takes.
        processes: How many of its largest runs fit in this machine's memory at once.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self._packed: dict[Any, tuple[str, Parcel, Any]] = {}
        self._built: dict[str, tuple[str, Any]] = {}
        self._registers: set[tuple[int, bool]] = set()
        used: set[str] = set()
        checked: set[str] = set()
        channels: dict[str | None, str] = {}
        for resolved, names in study.combinations():
            used |= resolved.keys()
            cell = self._cell(resolved | {"seed": 0}, names)
            if cell.key not in checked:
                checked.add(cell.key)
                self._check(cell, resolved, names)
                _check_channel_name(cell, channels)
                progress.report("Checking the study", len(checked), study.size)
        progress.report("Checking the study", study.size, study.size)
        self._built.clear()
        self.processes = min(capacity.processes(*each) for each in {(0, False), *self._registers})
        given = {name for case in study.cases for name in case if any(p.values for p in case[name])}
        self.warnings = tuple(
            f"No run of this study takes {name}, so it has no effect."
            for name in sorted(given - used)
        )

    def cells(self, seed: int) -> list[Cell]:
        """Returns the distinct cells in the study's order. `seed` is for a study that has none."""
        cells: dict[str, Cell] = {}
        for resolved, names in self.study.combinations():
            cell = self._cell({"seed": seed} | resolved, names)
            cells.setdefault(cell.key, cell)
        return list(cells.values())

    def _cell(self, resolved: definitions.Options, names: Mapping[str, str]) -> Cell:
        packed = self._pack(resolved, names)
        shown = {**resolved, **{name: item[0] for name, item in packed.items()}}
        return make_cell(shown, {name: item[1] for name, item in packed.items()})

    def _pack(
        self, resolved: definitions.Options, names: Mapping[str, str]
    ) -> dict[str, tuple[str, Parcel, Any]]:
        """Returns the name, the parcel and the object of each option that is a file or object."""
        packed = {}
        for name in definitions.KEYWORDS:
            value = resolved.get(name)
            if value is None or definitions.is_word(name, value):
                continue
            # A file is read anew for each value of its inputs, while an object keeps its symbols.
            is_circuit = name == "problem" and isinstance(value, str)
            marks = tuple(map(resolved.get, definitions.PROBLEM_OPTIONS)) if is_circuit else ()
            key = (name, value if isinstance(value, str) else id(value), names.get(name), marks)
            if key not in self._packed:
                self._packed[key] = self._parcel(name, resolved, names.get(name))
            packed[name] = self._packed[key]
        return packed

    def _parcel(
        self, name: str, resolved: definitions.Options, label: str | None
    ) -> tuple[str, Parcel, Any]:
        item = resolved[name]
        shown = label
        if isinstance(item, str):
            shown, label = label or item, label or Path(item).name
            at_path = {**resolved, name: str(self.study.folder / os.path.expanduser(item))}
            item = (building.build_problem if name == "problem" else building.load_basis)(at_path)
        content = _content(name, item, label)
        try:
            data = cloudpickle.dumps(item)
        except Exception as error:
            raise InputError(f"The {name} cannot be sent to a worker: {error}.") from error
        shown = shown or _default_name(name, item, content)
        return shown, Parcel(digest([name, label, content]), data), item

    def _check(self, cell: Cell, resolved: definitions.Options, names: Mapping[str, str]) -> None:
        """Raises what `estimate` would raise before its first shot."""
        ready = {
            **resolved,
            **{name: item[2] for name, item in self._pack(resolved, names).items()},
        }
        try:
            if not isinstance(resolved["problem"], str):
                _check_symbols(resolved["problem"], dict(resolved.get("parameters", ())))
            problem = self._latest(cell, definitions.PROBLEM_OPTIONS, building.build_problem, ready)
            device = self._latest(cell, definitions.DEVICE_OPTIONS, building.build_device, ready)
            self._registers |= rehearse(ready, problem, device)
        except InputError as error:
            varied = [
                symbols.spelled(value) if name == "parameters" else f"{name} = {value}"
                for name, value in cell.options.items()
                if name != "seed" and any(len(case.get(name, ())) > 1 for case in self.study.cases)
            ]
            raise InputError(f"With {', '.join(varied)}: {error}" if varied else error) from None

    def _latest(self, cell: Cell, names: tuple[str, ...], build: Any, ready: Any) -> Any:
        key = cell.part(*names).key
        if self._built.get(names[0], ("",))[0] != key:
            self._built[names[0]] = key, build(ready)
        return self._built[names[0]][1]


def _check_channel_name(cell: Cell, seen: dict[str | None, str]) -> None:
    """Refuses a second channel of one name, whose runs a summary would pool with the first's."""
    name, key = cell.options.get("channel"), cell.part("channel").key
    if seen.setdefault(name, key) != key:
        raise InputError(
            f'Two channels are called {name}. Name them, as in channel={{"one": f, "other": g}}.'
        )


def _check_symbols(problem: Any, values: Mapping[str, float]) -> None:
    import cirq

    from cirq_noisy_ae.readers.names import check_parameters

    check_parameters(values, cirq.parameter_names(problem), "The problem")


class _FirstShot(Exception):
    """A rehearsal has passed every check."""


def rehearse(ready: definitions.Options, problem: Any, device: Any) -> set[tuple[int, bool]]:
    """Starts the estimate and stops it short of its first shot, so that no check is kept twice.

    Returns the registers that it would simulate.
    """
    import cirq

    import cirq_noisy_ae as nae
    from cirq_noisy_ae.devices.device import check_problem
    from cirq_noisy_ae.devices.driver import Driver

    registers = set()

    class Stopping(Driver):
        def run_together(self, batches: Any) -> Any:
            for batch in batches:
                self.check(batch.problem, batch.jobs)
                registers.add(self.backend.register(batch.problem))
            raise _FirstShot

    if ready.get("basis") == definitions.PRETRAINED:
        check_problem(problem)
        ready = {**ready, "basis": nae.Basis.from_circuits(problem, cirq.Circuit(), cirq.Circuit())}
    twin, method = device.reseeded(0), building.build_method(ready)
    twin.driver = Stopping(**attrs.asdict(twin.driver, recurse=False))
    with contextlib.suppress(_FirstShot), progress.listening(None):
        nae.estimate(problem, twin, method, **building.estimate_keywords(ready))
    return registers


def _default_name(name: str, item: Any, content: str) -> str:
    """Returns what the table calls an object that the user has not named."""
    if name == "method":
        return content
    if name == "channel":
        return definitions.channel_name(item)
    if definitions.is_a(item, "Ansatz"):
        return repr(item)
    # Two functions may share a name, and a summary must not pool their runs.
    own = getattr(item, "__name__", type(item).__name__) if name == "optimizer" else name
    return f"{own} {content[:8]}"


def _content(name: str, item: Any, label: str | None) -> str:
    """Returns text that tells apart what two objects of one option do."""
    from cirq_noisy_ae.circuits import channel_digest
    from cirq_noisy_ae.estimators.method_text import describe
    from cirq_noisy_ae.estimators.methods import checked_method
    from cirq_noisy_ae.estimators.two_step import TwoStep

    if name == "method":
        return describe(checked_method(item))
    if name in ("ansatz", "optimizer"):
        return digest(describe(TwoStep(**{name: item})))
    if name == "channel":
        # Unlike a method's text, this covers the globals that the function reads, such as qubits.
        return channel_digest.digest(item)
    if name == "problem":
        return item.fingerprint
    if name == "basis":
        with tempfile.TemporaryDirectory() as folder:
            item.save(path := Path(folder, "basis.json"))
            return digest(path.read_text(encoding="utf-8"))
    if label is None:
        raise InputError('A Device in a study needs a name, as in device={"mine": device}.')
    if not item.driver.backend.seeded:
        raise InputError(
            f"The device {label} runs on a sampler that keeps its own seed, so each worker's copy "
            "would repeat the same samples. Call estimate in a loop, with a journal for each run."
        )
    # A journal may resume at another price, but a study's rows hold their costs.
    return item.driver.identity() + ("" if item.price is None else f", {item.price}")
