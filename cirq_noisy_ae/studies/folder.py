"""A sweep's folder, and the log in it that holds every run ever made there.

`runs.jsonl` only grows, one JSON object a line. `results.csv` is made from it, so neither a kill
nor a spreadsheet that saves over the table can lose a run.
"""

import contextlib
import importlib.metadata
import json
import os
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.storage.line_file import InUse, LineFile
from cirq_noisy_ae.seeds import as_integer
from cirq_noisy_ae.studies.cells import Cell
from cirq_noisy_ae.studies.study import MAX_RUNS
from cirq_noisy_ae.version import __version__

FORMAT, VERSION = "cirq-noisy-ae sweep", 1
LOG, TABLE, BASES = "runs.jsonl", "results.csv", "bases"


def make_folder(path: str | os.PathLike[str]) -> Path:
    """Returns `path` as a folder that exists and can be written to."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"out must be the path of a folder, not {path!r}.")
    folder = Path(os.path.expanduser(path))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be used as a folder: {reason}. Choose another.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"The folder {path} is read-only. Choose another.")
    return folder


@contextlib.contextmanager
def open_log(path: str | os.PathLike[str]) -> Iterator["Log"]:
    """Holds a sweep's folder, new or old, against other sweeps, and yields its log."""
    folder = make_folder(path)
    log = folder / LOG
    if (folder / TABLE).exists() and not (log.exists() and log.stat().st_size):
        raise InputError(
            f"{folder / TABLE} would be overwritten, and there is no {LOG} beside it to "
            "make it again from. Move it, or choose another folder."
        )
    try:
        lines = LineFile(log, "sweep's log")
    except InUse:
        raise InputError(
            f"Another sweep is running in {path}. Wait for it, or choose another folder."
        ) from None
    with lines.file:
        if not lines.file.read(1):
            header = {"format": FORMAT, "version": VERSION, "seed": as_integer(None)}
            try:
                lines.append(_line(header | {"versions": _versions()}))
            except OSError:
                # A part of a header would make the folder look like someone else's.
                lines.file.truncate(0)
                raise
        with open(log, "rb") as reader:
            yield Log(folder, lines, reader)


class Log:
    """The runs in a folder. Memory holds only where each one's line starts.

    Attributes:
        folder: The sweep's folder.
        seed: The seed of a study that names none, drawn when the folder was made.
        warnings: Sentences on what was found in the log.
    """

    def __init__(self, folder: Path, lines: LineFile, reader: BinaryIO) -> None:
        self.folder, self._lines, self._file = folder, lines, reader
        self.warnings: list[str] = []
        # By cell and repeat: 0 for a run not made, and minus the place for one that failed.
        self._places: dict[str, array[int]] = {}
        self.seed = self._read_header()
        self._read_runs()

    def _read_header(self) -> int:
        line = self._file.readline(100_000)
        header, self._lines.intact = _parsed(line), len(line.removesuffix(b"\n"))
        if header.get("format") == FORMAT and header.get("version") != VERSION:
            raise InputError(
                f"{self.folder} has format version {header.get('version')!r}, and this package "
                f"reads version {VERSION}. Upgrade cirq-noisy-ae, or choose another folder."
            )
        if header.get("format") != FORMAT or type(header.get("seed")) is not int:
            raise InputError(f"{self.folder / LOG} is not a sweep's log. Choose another folder.")
        if header.get("versions") != _versions():
            self.warnings.append(
                f"{self.folder} was begun with other versions ({header.get('versions')}), so "
                "its old rows may differ from those that a new folder would get."
            )
        return header["seed"]

    def _read_runs(self) -> None:
        place, damaged = self._file.tell(), 0
        for line in self._file:
            record = _parsed(line)
            if not record and not line.endswith(b"\n"):
                # A kill cut this line short. The next write takes its place.
                break
            self._lines.intact = place + len(line.removesuffix(b"\n"))
            if _is_run(record):
                self._index(record, place)
            elif "options" not in record and line.strip():
                damaged += 1
            place += len(line)
        if damaged:
            self.warnings.append(
                f"{damaged:,} damaged lines of {LOG} were passed over, and their runs made again."
            )

    def _index(self, record: dict[str, Any], place: int) -> None:
        places = self._places.setdefault(record["cell"], array("q"))
        places.frombytes(bytes(places.itemsize * max(0, record["repeat"] + 1 - len(places))))
        places[record["repeat"]] = -place if "error" in record["row"] else place

    def _place(self, cell: Cell, repeat: int) -> int:
        places = self._places.get(cell.key, ())
        return places[repeat] if repeat < len(places) else 0

    @property
    def finished(self) -> int:
        """How many runs have a result, in this study or any other."""
        return sum(place > 0 for places in self._places.values() for place in places)

    def missing(self, cell: Cell, repeats: int) -> Iterator[int]:
        """Yields the cell's repeats that were never run, or failed."""
        return (repeat for repeat in range(repeats) if self._place(cell, repeat) <= 0)

    def rows(self, cell: Cell, repeats: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yields the cell's repeats that were run, each with its numbers or its error."""
        for repeat in range(min(repeats, len(self._places.get(cell.key, ())))):
            if place := abs(self._place(cell, repeat)):
                self._file.seek(place)
                yield repeat, json.loads(self._file.readline())["row"]

    def append(self, runs: Sequence[tuple[Cell, int, dict[str, Any]]]) -> None:
        """Puts runs on the disk, each cell's options before its first."""
        records: list[dict[str, Any]] = []
        described = set()
        for cell, repeat, row in runs:
            if cell.key not in self._places and cell.key not in described:
                described.add(cell.key)
                records.append({"cell": cell.key, "options": cell.options})
            records.append({"cell": cell.key, "repeat": repeat, "row": row})
        if not records:
            return
        lines, place = [*map(_line, records)], self._lines.intact + 1
        self._lines.append(b"\n".join(lines))
        # The reader's buffer may hold a line that was cut short, and has now been replaced.
        self._file.seek(0, os.SEEK_END)
        for record, line in zip(records, lines, strict=True):
            if "row" in record:
                self._index(record, place)
            place += len(line) + 1


def _versions() -> dict[str, str]:
    others = {name: importlib.metadata.version(name) for name in ("cirq-core", "qsimcirq", "numpy")}
    return {"cirq-noisy-ae": __version__} | others


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode()


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _is_run(record: dict[str, Any]) -> bool:
    repeat, row = record.get("repeat"), record.get("row")
    return (
        isinstance(record.get("cell"), str)
        and type(repeat) is int
        and 0 <= repeat < MAX_RUNS
        and isinstance(row, dict)
        and ("theta" in row or "error" in row)
    )
