"""One batch in progress: what was asked for, which jobs wait in a queue, and what came back."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Self

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import FLAG_READOUTS, OUTCOMES, Setting, Tally
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.records import list_of, optional, text

Fields = dict[str, Any]


class Asked(NamedTuple):
    """One job of a batch, without its circuit."""

    setting: Setting
    shots: int
    purpose: str


class Piece(NamedTuple):
    """Some shots of the batch's job with this number, under one twirl or none."""

    job: int
    twirl: int | None
    shots: int


class Share(NamedTuple):
    """A batch's pieces in a service's job, and where they start among that job's circuits."""

    first: int
    pieces: Sequence[Piece]


class Traffic(NamedTuple):
    """How many jobs go to a service, and how many circuits. Each point of a sweep is a circuit."""

    jobs: int = 0
    circuits: int = 0

    def plus(self, other: "Traffic") -> "Traffic":
        """Returns the sum."""
        return Traffic(self.jobs + other.jobs, self.circuits + other.circuits)


def tally(job: Any, histogram: Mapping[int, int], number: int, twirl: int | None) -> Tally:
    """Returns a job's counts by bitstring as the outcomes of its readout, in batch `number`."""
    training, flag = job.setting.readout == "training", job.setting.readout in FLAG_READOUTS
    outcomes, spoiled = [0] * len(OUTCOMES[job.setting.readout]), [0, 0]
    for bitstring, count in histogram.items():
        outcomes[bitstring & 1 if training or flag else min(bitstring, len(outcomes) - 1)] += count
        # A flag readout's higher bits are its spare qubits.
        spoiled[bitstring & 1] += count * (flag and bitstring > 1)
    bitstrings = tuple(sorted(histogram.items())) if training else ()
    marked = spoiled if any(spoiled) else ()
    return Tally(job.setting, outcomes, number, twirl, job.purpose, bitstrings, marked)


class Ledger:
    """The account of a batch, by which each of its shots is sent once.

    Attributes:
        asked: The batch's jobs.
        number: The batch's number.
        qubits: The names of the processor's qubits that the run is on, if it was compiled.
        waiting: What a service has taken and not yet answered, by the ticket of its job.
        in_doubt: The shots of a job that went out with no reply, and so may or may not have run.
        may_resend: The tickets whose jobs the user allows to be sent again if they are lost.
        traffic: What the service has taken. A job that batches share counts for the first.
        shots: The shots that have come back since this object was made.
        queries: The uses of A or A† in them.
        as_flag: Turns a circuit's counts into those with the flag as the last bit, which are kept.
        write: Puts a line in the journal, if there is one.
        together: Opens a block whose lines reach the journal all at once or not at all.
    """

    def __init__(self, asked: Iterable[Asked], number: int = 0, qubits: Sequence[str] = ()) -> None:
        self.asked, self.number, self.qubits = list(asked), number, tuple(qubits)
        self.waiting: dict[str, Share] = {}
        self.may_resend: set[str] = set()
        self.in_doubt = self.shots = self.queries = 0
        self.traffic = Traffic()
        self.together: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext
        self.as_flag: Callable[[Setting, Any], Mapping[int, int]] = lambda setting, counts: counts
        self.write: Callable[[Fields], None] | None = None
        self._opened = False
        # The shots that were sent, by job and twirl. Those are paid for, however many come back.
        self._covered: list[Counter[int | None]] = [Counter() for _ in self.asked]
        self._returned: dict[tuple[int, int | None], Counter[int]] = {}

    def left(self, job: int) -> int:
        """Returns how many shots of a job are still to be sent."""
        return self.asked[job].shots - self._covered[job].total()

    @property
    def complete(self) -> bool:
        """Whether every shot has been sent, and has come back."""
        return not self.waiting and all(self.left(job) <= 0 for job in range(len(self.asked)))

    def missing(self, pieces: Iterable[Piece]) -> list[int]:
        """Returns how many shots of each piece are still to be sent."""
        # Another version may have shared a job's shots among its twirls in another way.
        left, missing = [self.left(job) for job in range(len(self.asked))], []
        for job, twirl, shots in pieces:
            missing.append(max(min(shots - self._covered[job][twirl], left[job]), 0))
            left[job] -= missing[-1]
        return missing

    def sending(self, shots: int) -> None:
        """Notes that a job of so many shots is about to go out, or with 0 that it was not taken."""
        self.in_doubt = shots
        self._record({"sending": shots})

    def allow_resending(self) -> None:
        """Lets each job be sent again of which it cannot be known, as of now, whether it ran."""
        self.in_doubt, self.may_resend = 0, set(self.waiting)

    def sent(self, ticket: str, share: Share) -> None:
        """Notes that a service has taken some pieces, in the job with that ticket."""
        self._wait(ticket, share)
        self._record({"sent": ticket, **share._asdict()})

    def received(
        self,
        results: Iterable[tuple[Piece, Mapping[int, int]]],
        ticket: str | None = None,
        first: int = 0,
    ) -> None:
        """Adds counts by bitstring.

        Args:
            results: Each piece, with its counts.
            ticket: That of their job, which is then over, even if there are no counts.
            first: For a job with no ticket, where the pieces start among its circuits.
        """
        rows = []
        self._release(ticket)
        for piece, histogram in results:
            setting = self.asked[piece.job].setting
            kept = self._add(piece, self.as_flag(setting, histogram).items())
            self.shots += kept.total()
            self.queries += kept.total() * setting.queries
            rows += [{"piece": piece, "counts": sorted(kept.items())}] * bool(kept)
        if ticket is not None:
            self._record({"received": rows, "ticket": ticket})
        elif rows:
            self._count(first, len(rows))
            self._record({"received": rows} | ({"first": first} if first else {}))

    def histograms(self) -> list[dict[int | None, dict[int, int]]]:
        """Returns what has come back for each job, by twirl."""
        found: list[dict[int | None, dict[int, int]]] = [{} for _ in self.asked]
        for job, twirl in sorted(self._returned, key=lambda key: (key[0], key[1] or 0)):
            found[job][twirl] = dict(self._returned[job, twirl])
        return found

    def tallies(self) -> list[Tally]:
        """Returns what has come back, as the batch's tallies."""
        return [
            tally(job, histogram, self.number, twirl)
            for job, by_twirl in zip(self.asked, self.histograms(), strict=True)
            for twirl, histogram in by_twirl.items()
        ]

    @classmethod
    def load(cls, record: records.Record, number: int) -> Self:
        """Reads the line that opens a batch."""
        ledger = cls(
            record.take("asked", list_of(_asked)), number, record.take("qubits", list_of(text))
        )
        ledger._opened = True
        return ledger

    def follow(self, record: records.Record) -> None:
        """Reads a later line of the batch."""
        if "sending" in record:
            self.in_doubt = record.take("sending", checks.whole)
            return
        if (ticket := record.take("sent", text, None)) is not None:
            pieces = record.take("pieces", list_of(self._piece))
            self._wait(ticket, Share(record.take("first", checks.whole), pieces))
            return
        self._release(ticket := record.take("ticket", text, None))
        rows = record.take("received", list_of(records.Record))
        if ticket is None:
            self._count(record.take("first", checks.whole, 0), len(rows))
        for row in rows:
            pairs = row.take("counts", list_of(list_of(checks.whole, 2)))
            self._add(row.take("piece", self._piece), pairs)

    def _count(self, first: int, circuits: int) -> None:
        self.traffic = self.traffic.plus(Traffic(int(first == 0), circuits))

    def _wait(self, ticket: str, share: Share) -> None:
        self.waiting[ticket], self.in_doubt = share, 0
        self._count(share.first, len(share.pieces))
        for job, twirl, shots in share.pieces:
            self._covered[job][twirl] += shots

    def _release(self, ticket: str | None) -> None:
        for job, twirl, shots in self.waiting.pop(ticket or "", Share(0, ())).pieces:
            self._covered[job][twirl] -= shots

    def _add(self, piece: Piece, pairs: Iterable[Sequence[int]]) -> Counter[int]:
        kept: Counter[int] = Counter()
        whole = self.asked[piece.job].setting.readout == "training"
        for bitstring, count in pairs:
            # Other readouts need only the flag, and whether any higher bit is set.
            kept[bitstring if whole else min(bitstring, 2 | bitstring & 1)] += count
        self._covered[piece.job][piece.twirl] += piece.shots
        self._returned.setdefault(piece[:2], Counter()).update(kept)
        return kept

    def _record(self, fields: Fields) -> None:
        if self.write is None:
            return
        # The batch's first line waits until now, so that a refused batch leaves nothing behind.
        if not self._opened:
            asked = [
                {**records.dump_setting(setting), "shots": shots, "purpose": purpose}
                for setting, shots, purpose in self.asked
            ]
            self.write({"asked": asked, "qubits": self.qubits})
            self._opened = True
        self.write(fields)

    def _piece(self, name: str, value: Any) -> Piece:
        job, twirl, shots = list_of(optional(checks.whole), 3)(name, value)
        if job is None or job >= len(self.asked) or not shots:
            raise InputError(f"{name} is no part of this batch: {value}.")
        return Piece(job, twirl, shots)


def _asked(name: str, fields: Any) -> Asked:
    record = records.Record(name, fields)
    shots = record.take("shots", checks.whole)
    return Asked(records.load_setting(record), shots, record.take("purpose", text))
