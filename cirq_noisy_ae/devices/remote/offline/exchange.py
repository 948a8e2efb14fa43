"""A folder as a service: a job is one round's files, and its result is the user's counts."""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cirq_noisy_ae import checks, progress
from cirq_noisy_ae.devices.backend import Histogram
from cirq_noisy_ae.devices.job_limits import Limits
from cirq_noisy_ae.devices.remote.faults import JobEnded
from cirq_noisy_ae.devices.remote.job_queue import Queue
from cirq_noisy_ae.devices.remote.offline import answers
from cirq_noisy_ae.devices.remote.service import Request
from cirq_noisy_ae.errors import InputError, Pending
from cirq_noisy_ae.inference.counts import CALIBRATIONS
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.atomic import sync_folder, write_atomically
from cirq_noisy_ae.results.storage.ledger import Ledger
from cirq_noisy_ae.results.storage.line_file import WriteError

JOURNAL, JOBS, COUNTS = "journal.jsonl", "jobs.csv", "counts.json"
_RECEIPT = ".counts.sha256"


class Exchange(Queue):
    """Writes `round_0`, `round_1` and so on, and never changes a file that is there."""

    name = "offline"
    limits = Limits(shots=checks.MAX_SHOTS, free_sweeps=False)
    circuits_a_round = 120
    safe_to_resend = True

    def __init__(self, folder: Any) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"Give the path of a folder for circuits and counts, not {folder!r}.")
        self._folder = Path(os.path.expanduser(folder))

    def own_journal(self) -> Path:
        """Returns the folder's journal, which keeps the seeds from one call to the next."""
        self._make()
        return self._folder / JOURNAL

    def check_journal(self, journal: Path) -> None:
        """Refuses a new journal for rounds that are there, and counts that have changed."""
        if (rounds := self._rounds()) and not _has_content(journal):
            raise self._another_runs(rounds[-1])
        for receipt in (each / _RECEIPT for each in rounds):
            path = receipt.with_name(COUNTS)
            known = receipt.exists() and path.exists()
            if known and receipt.read_bytes() != _digest(answers.load(path)).encode():
                raise InputError(
                    f"{path} has changed since it was read, and the run went on from the counts "
                    "as they were. To keep those, move the file away. Else use another folder."
                )

    def submit(self, request: Request, seed: int) -> str:
        """Writes the next round, whole or not at all, or else the files that it has lost."""
        if request[0].program.ledger.write is None:
            raise InputError(
                "Only estimate can stop and go on between rounds, as an offline device needs. "
                "TwoStep and Adaptive train their own basis."
            )
        # Files are named for their content, so no other round's counts can pass for theirs.
        mark = _digest([seed, [(sweep.program.circuit, sweep.shots) for sweep in request]])[:8]
        sizes = [f"{sweep.program.circuit.bits}:{sweep.shots}" for sweep in request]
        expected, rounds = _expected(mark, sizes), self._rounds()
        # The round is there already if it has lost files, or the journal has lost its line.
        home = next((each for each in rounds if _is_round(each, mark, each == rounds[-1])), None)
        if home is None:
            if rounds and not (rounds[-1] / _RECEIPT).exists():
                raise self._another_runs(rounds[-1])
            home = self._folder / f"round_{len(rounds)}"
        self._write(home, expected, [sweep.program.circuit.source for sweep in request])
        return " ".join([home.name, mark, *sizes])

    def fetch(self, ticket: str) -> list[Histogram]:
        """Reads a round's counts, or raises `Pending` if there are none yet."""
        name, mark, *sizes = ticket.split()
        home, expected = self._folder / Path(name).name, _expected(mark, sizes)
        answered = (path := home / COUNTS).exists()
        entries = answers.load(path) if answered else {}
        needed = [each.file for each in expected if each.file not in entries]
        if needed and not all((home / file).exists() for file in (JOBS, *needed)):
            raise JobEnded(f"Files of {home} are gone.")
        if not answered:
            raise Pending(
                f"Run the {len(expected):,} circuits in {home / JOBS} "
                f"({sum(each.shots for each in expected):,} shots), write their counts to {path}, "
                "and then run this again.",
                home,
            )
        with records.reading(path):
            found = answers.histograms(entries, expected)
        write_atomically(home / _RECEIPT, _digest(entries))
        return found

    def collect(self, ledgers: Sequence[Ledger]) -> None:
        """Says how many of the shots that wait are calibration, which no budget counts."""
        try:
            super().collect(ledgers)
        except Pending as waiting:
            if shots := sum(
                piece.shots
                for ledger in ledgers
                for share in ledger.waiting.values()
                for piece in share.pieces
                if ledger.asked[piece.job].setting.readout in CALIBRATIONS
            ):
                note = f"{shots:,} of the shots are calibration of the readout, and use no queries."
                raise Pending(f"{waiting} {note}", waiting.folder) from None
            raise

    def _another_runs(self, home: Path) -> InputError:
        own = self._folder / JOURNAL
        unread = (home / COUNTS).exists() and not (home / _RECEIPT).exists()
        return InputError(
            f"{home} is there, but not in this run's journal"
            + (f", and {home / COUNTS} has not been read. " if unread else ". ")
            + (
                f"To go on with the run in {own}, give no other journal. "
                if _has_content(own)
                else f"Give the journal that it began with, or put {own} back. "
            )
            + "For a new run, give another folder."
        )

    def _rounds(self) -> list[Path]:
        every = (self._folder / f"round_{number}" for number in itertools.count())
        return list(itertools.takewhile(os.path.lexists, every))

    def _make(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot make the folder {self._folder}: {reason}. Choose another."
            ) from error

    def _write(self, home: Path, expected: list[answers.Expected], sources: list[str]) -> None:
        self._make()
        rows = "".join(f"{each.file},{each.shots}\n" for each in expected)
        files = {JOBS: f"file,shots\n{rows}"}
        files |= {each.file: source for each, source in zip(expected, sources, strict=True)}
        draft = home if home.exists() else home.with_name(f".{home.name}.draft")
        try:
            if draft != home:
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
            for done, (name, content) in enumerate(files.items()):
                if not (draft / name).exists():
                    write_atomically(draft / name, content)
                progress.report("Writing circuits", done, len(sources))
            if draft != home:
                draft.rename(home)
            sync_folder(self._folder)
        except OSError as error:
            raise WriteError(error.errno, f"Cannot write {home}: {error.strerror}") from error


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _is_round(home: Path, mark: str, last: bool) -> bool:
    """Returns whether what is left in a folder is of the round with that mark.

    An empty folder is taken to be, if it is the `last`.
    """
    if not home.is_dir():
        return False
    names, ending = os.listdir(home), f"_{mark}.qasm"
    listed = JOBS in names and ending.encode() in (home / JOBS).read_bytes()
    return listed or (last and not names) or any(name.endswith(ending) for name in names)


def _expected(mark: str, sizes: list[str]) -> list[answers.Expected]:
    return [
        answers.Expected(f"circuit_{number:03}_{mark}.qasm", *map(int, size.split(":")))
        for number, size in enumerate(sizes)
    ]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
