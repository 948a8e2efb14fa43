"""Counts as the arrays that a likelihood reads: one row for each setting in each round.

A setting is a number of Grover iterations and a readout. A round is a batch of circuits, and a
tally is the counts of one setting in it, under one Pauli twirl. Rounds stay apart so that a drift
of the noise can show. A table is counts taken elsewhere, in an unknown order.
"""

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import FLAG_READOUTS, Counts, Tally
from cirq_noisy_ae.inference.rows import KINDS, Array, Rows, row
from cirq_noisy_ae.inference.scatter import dispersions
from cirq_noisy_ae.inference.spoiled import without_spoiled


class Sample(NamedTuple):
    """The shots that tell of θ.

    Attributes:
        rows: Their settings.
        observed: The counts by outcome and row, scaled to an effective sample size. Overdispersion
            between twirls lowers that, and heralded errors ("spoiled" shots) raise it.
    """

    rows: Rows
    observed: Array

    @classmethod
    def of(cls, counts: Counts) -> Self:
        """Returns the sample in `counts`."""
        # A table's rows are sorted by depth, so only its rounds tell the time.
        ordered = counts.source != "table"
        groups = _groups(counts, ordered=ordered)
        if not groups:
            raise InputError("The counts hold no shots of A, so there is nothing to fit.")
        keys, grouped = np.array(list(groups), dtype=float)[:, 1:], list(groups.values())
        observed = np.zeros((3, len(groups)))
        for index, tallies in enumerate(grouped):
            sums = [sum(column) for column in zip(*(t.outcomes for t in tallies), strict=True)]
            observed[: len(sums), index] = sums
        time = _times(keys, observed.sum(axis=0), ordered=ordered)
        rows = Rows(keys[:, 1:], counts.qubits, counts.good_fraction, time)
        return cls(
            rows, without_spoiled(observed, dispersions(grouped), grouped, counts.good_fraction)
        )


def fitted_readouts(counts: Counts) -> set[str]:
    """Returns the readouts of `counts` that a fit reads.

    With `sensitive_bits`, good and bad are read from a pattern of several qubits. The shots that
    train the basis still measure the flag qubit, whose readout error differs. A fit has one readout
    error for both, so it leaves training out once a pattern has been read.
    """
    if not counts.sensitive_bits:
        return set(KINDS)
    found = {t.setting.readout for t in counts if t.round >= counts.fit_from_round and t.shots}
    if not found.isdisjoint(FLAG_READOUTS):
        found.discard("training")
    return found & KINDS.keys()


def _groups(counts: Counts, *, ordered: bool) -> dict[tuple[float, ...], list[Tally]]:
    """Returns the tallies to fit, by visit, round and row.

    An untwirled setting that recurs in a round, after other settings, makes a new visit with its
    own time.
    """
    groups: dict[tuple[float, ...], list[Tally]] = {}
    visits: Counter[Hashable] = Counter()
    before, readouts = None, fitted_readouts(counts)
    for tally in counts:
        fitted = tally.round >= counts.fit_from_round
        if fitted and tally.setting.readout in readouts and any(tally.outcomes):
            now = tally.round, tally.setting
            visits[now] += ordered and tally.twirl is None and now != before
            before, key = now, (visits[now], tally.round, *row(tally.setting))
            groups.setdefault(key, []).append(tally)
    return groups


def _times(keys: Array, shots: Array, *, ordered: bool) -> Array:
    """Returns when each row ran, from −1/2 to 1/2.

    Half of the run's time is shared equally among the rows, and half in proportion to their uses of
    A. If they are not `ordered`, each row gets the mean time of its round.
    """
    spent = shots * (2 * keys[:, 1] + 1)
    lengths = spent / spent.sum() + 1 / len(spent)
    time = (lengths.cumsum() - lengths / 2 - 1) / 2
    if ordered:
        return time
    rounds = np.unique(keys[:, 0], return_inverse=True)[1]
    return (np.bincount(rounds, time * lengths) / np.bincount(rounds, lengths))[rounds].round(9)
