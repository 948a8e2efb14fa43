"""Whether the rows of one depth, which a table adds up, are repeats of one experiment."""

import re
import reprlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from cirq_noisy_ae.results.tables.totals import Row

_ALARM = 1e-3  # The chance of a false alarm from each test.
_FEWEST_EXPECTED = 2  # With fewer of an outcome in a row, Pearson's statistic is not χ².
_MOST_COLUMNS = 50
_OF_A_PROBLEM = re.compile(r"instance|problem|exact|true|truth|theta|θ|amplitude", re.IGNORECASE)
# An estimate differs between true repeats too.
_OF_AN_ESTIMATE = re.compile(r"hat|(?<![a-z])est|fit|mle|measured", re.IGNORECASE)
_ADVICE = "They were added up. If they are of different problems, fit each in a table of its own."


class Counted(NamedTuple):
    """The bad and good outcomes that the row of this number holds."""

    number: int
    depth: int
    bad: int
    good: int


def warnings(
    header: Sequence[Any],
    rows: Sequence[Row],
    unread: Iterable[int],
    counted: Sequence[Counted],
    *,
    whole_runs: bool,
) -> tuple[str, ...]:
    """Says so if an `unread` column splits the rows of one depth, or if those rows disagree.

    Args:
        header: The columns' names.
        rows: The table's rows.
        unread: The places of the columns that were not read.
        counted: What was read from the rows.
        whole_runs: Whether a row holds all outcomes of a run, and not just one bitstring's.
    """
    numbers, depths = ([each[k] for each in counted] for k in range(2))
    if len({*zip(numbers, depths, strict=True)}) == len({*depths}):
        return ()
    table, cells = np.array(counted, dtype=float)[:, 1:], dict(rows)
    for place in sorted(unread)[:_MOST_COLUMNS]:
        labels = [str(cells[number][place]) for number in numbers]
        groups = len({*zip(depths, labels, strict=True)})
        # A column that numbers the rows splits nothing, and nor does one that follows the depth.
        if groups == len({*depths}) or len({*labels}) == len(cells):
            continue
        # A theory column may differ between the bitstrings of one run.
        name = str(header[place])
        named = whole_runs and _OF_A_PROBLEM.search(name) and not _OF_AN_ESTIMATE.search(name)
        if named or (whole_runs or _has_both(table, labels)) and _disagree(table, labels):
            values = ", ".join(map(reprlib.repr, list(dict.fromkeys(labels))[:3]))
            return (
                f"The column {reprlib.repr(header[place])} ({values}) splits the rows of one depth "
                f"into groups that {'may ' * bool(named)}disagree. {_ADVICE}",
            )
    if whole_runs and _disagree(table, numbers):
        return (f"Rows of one depth disagree by more than shot noise allows. {_ADVICE}",)
    return ()


def _by_group(table: np.ndarray, labels: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Returns each group's depth, as its rank, and its counts. A group has one depth and label."""
    ranks = np.unique(table[:, 0], return_inverse=True)[1]
    known: dict[Hashable, int] = {}
    group = [known.setdefault(key, len(known)) for key in zip(ranks.tolist(), labels, strict=True)]
    counts = np.array([np.bincount(group, column) for column in table[:, 1:].T]).T
    return np.array([rank for rank, _ in known]), counts  # type: ignore[has-type,misc]


def _has_both(table: np.ndarray, labels: Sequence[Hashable]) -> bool:
    """Returns whether most groups hold both outcomes, as runs do and single bitstrings do not."""
    return bool(_by_group(table, labels)[1].all(axis=1).mean() > 0.5)


def _disagree(table: np.ndarray, labels: Sequence[Hashable]) -> bool:
    """Returns whether the groups differ, by Pearson's χ² within each depth."""
    depth, counts = _by_group(table, labels)
    pooled = np.array([np.bincount(depth, column) for column in counts.T]).T
    shares = pooled / np.maximum(pooled.sum(axis=1, keepdims=True), 1)
    expected = counts.sum(axis=1, keepdims=True) * shares[depth]
    used = expected.min(axis=1) >= _FEWEST_EXPECTED
    freedom = used.sum() - len(set(depth[used]))
    statistic = ((counts - expected)[used] ** 2 / expected[used]).sum()
    return bool(freedom and chdtrc(freedom, statistic) < _ALARM)
