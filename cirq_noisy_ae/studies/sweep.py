"""Runs what is missing of a study, and keeps each result as it comes."""

import contextlib
import itertools
import os
import pickle
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from cirq_noisy_ae import progress
from cirq_noisy_ae.options import building, definitions
from cirq_noisy_ae.studies import pools
from cirq_noisy_ae.studies.batches import dispatch
from cirq_noisy_ae.studies.cells import Cell, CheckedStudy, Parcel
from cirq_noisy_ae.studies.folder import BASES, LOG, Log, make_folder, open_log
from cirq_noisy_ae.studies.results_csv import Row, Table, read_table
from cirq_noisy_ae.studies.study import Source, read_study
from cirq_noisy_ae.studies.worker import Estimate, Failure, Training

if TYPE_CHECKING:
    import pandas as pd

_CAUSES_SHOWN = 5
_TRAINING_OPTIONS = (
    *definitions.PROBLEM_OPTIONS,
    *(name for name in definitions.DEVICE_OPTIONS if name != "first_step"),
    *("basis", *definitions.ANSATZ_OPTIONS, "seed"),
)


@attrs.frozen
class Outcome:
    """What one call of a sweep did.

    Attributes:
        table: The path of `results.csv`.
        total: The runs of the study.
        ran: Those made in this call, failures included.
        failed: Those that have no result.
        errors: The first few causes of failure, each with its number of runs.
        warnings: Sentences on the study and its folder.
    """

    table: Path
    total: int
    ran: int
    failed: int
    errors: dict[str, int]
    warnings: tuple[str, ...]

    @property
    def reused(self) -> int:
        """The runs that the folder held already."""
        return self.total - self.ran


def sweep(
    study: Source,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    """Runs a study, and returns one row for each run.

    A run's seed comes from the study's seed, the run's options and its repeat, so the rows do not
    depend on the workers or on the other runs. A run that fails has its cause in `error`.

    Args:
        study: A TOML file or a mapping, with `estimate`'s options and `repeats` as keys. A list is
            an axis. In a mapping, `problem` may be a `Problem` or a `Quantity`, a list of them, or
            a dict of them by name, and `parameters` any `cirq.Sweep` of its symbols. `ansatz`
            and `optimizer` take what `TwoStep` does, in the same ways as `problem`. So `channel`
            takes functions of `channel_rate`, which return what `PerIteration` takes.
        out: The folder that keeps the results as they come. The same call then makes only the
            runs that are missing or failed. With None nothing is kept.
        workers: How many local processes to use; by default one for each core. With 1 the runs
            are made in this process.
        scheduler: The address of a Dask scheduler whose workers make the runs.

    Raises:
        InputError: The study cannot run, or another sweep holds the folder. Nothing has run.
    """
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        outcome = run_study(study, folder, workers=workers, scheduler=scheduler)
        frame = read_table(outcome.table)
    for sentence in outcome.warnings:
        warnings.warn(sentence, stacklevel=2)
    if outcome.failed:
        failure = f"{outcome.failed:,} of {outcome.total:,} runs failed; see the column 'error'."
        warnings.warn(f"{failure} The first: {next(iter(outcome.errors))}", stacklevel=2)
    return frame


def run_study(
    study: Source,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Outcome:
    """Does what `sweep` does, but leaves the rows on the disk, so memory stays flat."""
    with contextlib.closing(pools.choose(workers, scheduler)) as pool:
        return run_on(pool, study, out)


def run_on(pool: pools.Pool, study: Source, out: str | os.PathLike[str]) -> Outcome:
    """Runs a study on a pool, whose workers can then serve the next study."""
    checked = CheckedStudy(read_study(study))
    repeats = checked.study.repeats
    with open_log(out) as log:
        cells = checked.cells(log.seed)
        total = len(cells) * repeats
        missing = sum(1 for cell in cells for _ in log.missing(cell, repeats))
        notes = [*checked.warnings, *log.warnings]
        if isinstance(pool, pools.Processes):
            pool.most = checked.processes
        if others := log.finished - (total - missing):
            notes.append(
                f"{others:,} runs in the folder are no longer part of the study. They stay in "
                f"{LOG}, and return to the table when the study asks for them again."
            )
        table, causes = Table(log.folder, cells), Counter[str]()
        if not missing:
            table.replace(_rows(log, cells, repeats))
            return Outcome(table.path, total, 0, 0, {}, tuple(notes))
        table.replace(row for row in _rows(log, cells, repeats) if "error" not in row[2])
        try:
            done = 0
            for rows in _make_runs(pool, log, cells, repeats, notes):
                log.append(rows)
                table.append(rows)
                causes.update(row["error"] for _, _, row in rows if "error" in row)
                progress.report("Runs", done := done + len(rows), missing)
        finally:
            # Rows came as they finished. This puts them in the study's order.
            table.replace(_rows(log, cells, repeats))
    errors = dict(causes.most_common(_CAUSES_SHOWN))
    return Outcome(table.path, total, missing, causes.total(), errors, tuple(notes))


def _rows(log: Log, cells: Sequence[Cell], repeats: int) -> Iterator[Row]:
    return ((cell, repeat, row) for cell in cells for repeat, row in log.rows(cell, repeats))


def _make_runs(
    pool: pools.Pool, log: Log, cells: Sequence[Cell], repeats: int, notes: list[str]
) -> Iterator[list[Row]]:
    """Yields the rows of the runs that the log lacks, a batch at a time."""
    cells = [cell for cell in cells if next(log.missing(cell, repeats), None) is not None]
    bases = _pretrain(pool, log.folder / BASES, cells, notes)
    ready: list[tuple[Cell, Parcel | None]] = []
    for cell in cells:
        if isinstance(basis := bases.get(cell.key), Failure):
            row = {"error": f"The basis could not be trained. {basis.cause}"}
            yield [(cell, repeat, row) for repeat in log.missing(cell, repeats)]
        else:
            ready.append((cell, basis))
    total = sum(1 for cell, _ in ready for _ in log.missing(cell, repeats))
    runs = (Estimate(cell, r, basis) for cell, basis in ready for r in log.missing(cell, repeats))
    progress.report("Runs", 0, total)
    for batch in dispatch(pool, runs, total):
        yield [
            (run.cell, run.repeat, {"error": row.cause} if isinstance(row, Failure) else row)
            for run, row in batch
        ]


def _pretrain(
    pool: pools.Pool, folder: Path, cells: Sequence[Cell], notes: list[str]
) -> dict[str, Parcel | Failure]:
    """Returns the basis of each `pretrained` cell, training those that the folder lacks."""
    wanted = {
        cell.key: cell.part(*_TRAINING_OPTIONS)
        for cell in cells
        if cell.options.get("basis") == definitions.PRETRAINED and "basis" not in dict(cell.parcels)
    }
    trainings = {cell.key: Training(cell) for cell in wanted.values()}
    paths = {key: folder / f"{key}.json" for key in trainings}
    untrained = [training for key, training in trainings.items() if not paths[key].exists()]
    bases: dict[str, Parcel | Failure] = {}
    outcomes = itertools.chain.from_iterable(dispatch(pool, untrained, len(untrained)))
    for done, (training, basis) in enumerate(outcomes, 1):
        if isinstance(basis, Failure):
            bases[training.cell.key] = basis
        else:
            make_folder(folder)
            basis.save(paths[training.cell.key])
        progress.report("Training bases", done, len(untrained))
    for key in sorted(trainings.keys() - bases.keys()):
        # Even a new basis is read back, so that a resumed sweep cannot differ by a digit.
        basis = building.load_basis({"basis": str(paths[key])})
        notes += [f"{paths[key]}: {sentence}" for sentence in basis.warnings]
        bases[key] = Parcel(key, pickle.dumps(basis))
    return {key: bases[training.key] for key, training in wanted.items()}
