"""What a run has paid for, kept on disk so that it can resume. docs/formats.md has the format."""

import codecs
import contextlib
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import TracebackType
from typing import Any, Self

import attrs

from cirq_noisy_ae import checks
from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.inference.counts import Counts, Tally
from cirq_noisy_ae.results.storage import line_file, records
from cirq_noisy_ae.results.storage.atomic import FilePath
from cirq_noisy_ae.results.storage.ledger import Asked, Fields, Ledger, Traffic
from cirq_noisy_ae.results.storage.records import list_of, mapping_of, text
from cirq_noisy_ae.version import __version__

FORMAT = "cirq-noisy-ae journal"
VERSION = 3
_OPENING = f'{{"format": "{FORMAT}"'.encode()
_HEADER = re.compile(rf'\s*{{[^\n]*"format"\s*:\s*"{FORMAT}"'.encode())
_HEAD_BYTES = 2**16
_UNTOUCHED = "The file is left as it is."
_METHOD_HASH = re.compile(r" #[0-9a-f]{16}$")
ANOTHER_PATH = "Give another path for this run's journal."


@attrs.define
class Part:
    """The batches of one estimate. A journal may hold several, whose lines interleave.

    Attributes:
        counts: Empty counts, with what a fit needs to know of the problem and the device.
        seeds: The journal's seeds: on a resume, those that it began with.
        batches: The finished batches, in order.
        unfinished: The batch after them, if some of it has been sent.
        qubits: The names of the processor's qubits that the estimate began on.
        asked: The jobs of each finished batch that went to a service, by the batch's number.
        billed: The jobs and circuits of each finished batch, by its number.
        write: Adds a line to the file.
        together: As for a `Ledger`.
    """

    counts: Counts
    seeds: dict[str, int]
    batches: list[list[Tally]] = attrs.field(factory=list)
    unfinished: Ledger | None = None
    qubits: tuple[str, ...] = ()
    asked: dict[int, list[Asked]] = attrs.field(factory=dict)
    billed: list[Traffic] = attrs.field(factory=list)
    write: Callable[[Fields], None] = attrs.field(init=False, repr=False, eq=False)
    together: Callable[[], Any] = attrs.field(init=False, repr=False, eq=False)

    def all_counts(self) -> Counts:
        """Returns every shot that has come back, an unfinished batch's too."""
        last = self.unfinished.tallies() if self.unfinished else []
        return self.counts.extended(tally for batch in [*self.batches, last] for tally in batch)

    def ledger(self, asked: Iterable[Asked]) -> Ledger:
        """Returns the account of the next batch: the unfinished one's, if there is one."""
        number = len(self.batches)
        self.unfinished = self.unfinished or Ledger(asked, number, self.qubits)
        self.unfinished.write = lambda fields: self.write({"batch": number} | fields)
        self.unfinished.together = self.together
        return self.unfinished

    def append(
        self, tallies: Iterable[Tally], *, fit_from_round: int = 0, shares_job: bool = False
    ) -> None:
        """Adds a finished batch, and returns once it is on the disk.

        Args:
            tallies: The batch.
            fit_from_round: The run's first fitted round, so that a fit of the journal agrees.
            shares_job: Whether it was simulated in a round whose job counts for another part.

        Raises:
            OSError: If it cannot be written. The journal still resumes from the line before.
        """
        batch = list(tallies)
        fields = {"batch": len(self.batches), "tallies": [*map(records.dump_tally, batch)]}
        fields |= {"fit_from_round": int(fit_from_round)} if fit_from_round else {}
        self.write(fields | ({"shares_job": True} if shares_job else {}))
        self._finish(batch, shares_job)

    def follow(self, record: records.Record) -> None:
        """Reads one of this part's lines."""
        if (number := record.take("batch", checks.whole)) != (due := len(self.batches)):
            raise InputError(
                f"Batch {number} stands where batch {due} should. The journal is damaged."
            )
        if "asked" in record:
            self.unfinished = Ledger.load(record, number)
        elif self.unfinished and "tallies" not in record:
            self.unfinished.follow(record)
        else:
            tallies = list(record.take("tallies", list_of(records.load_tally)))
            self._finish(tallies, record.take("shares_job", records.boolean, False))
            if first := record.take("fit_from_round", checks.whole, 0):
                self.counts = attrs.evolve(self.counts, fit_from_round=first)

    def _finish(self, batch: list[Tally], shares_job: bool) -> None:
        traffic = Traffic(int(not shares_job), len(batch))
        if ledger := self.unfinished:
            self.asked[len(self.batches)] = ledger.asked
            traffic = ledger.traffic
            self.qubits, self.unfinished = ledger.qubits, None
        self.batches.append(batch)
        self.billed.append(traffic)


@attrs.define
class Contents:
    """What a journal holds: its header's fields, and its parts. The header's own is named ''."""

    version: int
    identity: dict[str, str]
    seeds: dict[str, int]
    confidence: float
    model: str
    service: str | None
    sampler: str | None
    parts: dict[str, Part]


def has_header(data: bytes) -> bool:
    """Whether `data` opens as a journal does, in whatever order a tool has put the keys."""
    return bool(_HEADER.match(data[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8)))


def parse(data: bytes) -> tuple[Contents | None, int]:
    """Returns a journal's contents, or None if it has no whole header, and its intact length."""
    contents, intact = None, 0
    for number, fields, end in line_file.lines(data):
        with records.reading(f"Line {number}"):
            if contents is None:
                contents = _header(records.Record("The header", fields))
            else:
                line = records.Record("A batch", fields)
                for record in line.take("together", list_of(records.Record), [line]):
                    _follow(contents, record)
        intact = end
    return contents, intact


def _header(record: records.Record) -> Contents:
    record.expect(FORMAT, VERSION)
    seeds = record.take("seeds", mapping_of(checks.whole))
    return Contents(
        version=record.take("version", checks.whole),
        identity=record.take("identity", mapping_of(text)),
        seeds=seeds,
        confidence=checks.between("confidence", record.take("confidence", checks.real), 0, 1),
        model=record.take("model", text),
        service=record.take("service", text, None),
        sampler=record.take("sampler", text, None),
        parts={"": Part(record.take("counts", records.load_counts_record), seeds)},
    )


def _follow(contents: Contents, record: records.Record) -> None:
    if (name := record.take("part", text, "")) not in contents.parts:
        counts = record.take("counts", records.load_counts_record)
        contents.parts[name] = Part(counts, contents.seeds)
    contents.parts[name].follow(record)


class Journal:
    """An open journal, which no other run can open until it is closed. Use `Journal.open`.

    Attributes:
        seeds: The run's seeds: on a resume, those that it began with.
        sampler: The class of the sampler that it began with, if the file says.
        version: The format's version when the run began.
    """

    def __init__(self, lines: line_file.LineFile, header: dict[str, Any], way_out: str) -> None:
        data = lines.file.read(_HEAD_BYTES)
        if not has_header(data) and not _OPENING.startswith(data.removeprefix(codecs.BOM_UTF8)):
            raise InputError(f"This is not a journal. {_UNTOUCHED} {way_out}")
        contents, lines.intact = parse(data + lines.file.readall())
        wanted = _header(records.Record("The header", header))
        self._lines, self._is_empty = lines, contents is None
        if contents is None:
            lines.write(header)
            contents = wanted
        if contents.version < 3 and "method" in wanted.identity:
            # Those versions know a method by its text alone, with no hash of what that leaves out.
            wanted.identity["method"] = _METHOD_HASH.sub("", wanted.identity["method"])
        _check_same_run(contents.identity, wanted.identity, way_out)
        # Version 1 names no service.
        if contents.service not in (None, wanted.service):
            there, here = ({"back end": each.service or "none"} for each in (contents, wanted))
            _check_same_run(there, here, way_out)
        self.seeds, self.sampler, self._parts = contents.seeds, contents.sampler, contents.parts
        self.version = contents.version
        self._written = set(self._parts)
        self._held: list[Fields] | None = None

    @classmethod
    def open(
        cls,
        path: FilePath,
        *,
        identity: Mapping[str, str],
        seeds: Mapping[str, int],
        counts: Counts,
        confidence: float,
        model: str,
        service: str = "",
        sampler: str = "",
        way_out: str = ANOTHER_PATH,
    ) -> Self:
        """Starts a journal at `path`, or resumes the one that is there.

        Args:
            path: The file.
            identity: What makes this run the same run, such as its problem, method and device.
            seeds: The seeds to store, if the journal is new.
            counts: Empty counts, with what a fit needs to know of the problem and the device.
            confidence: The level of the run's interval.
            model: The noise model that the run asks for.
            service: The vendor and the processor, which a resumed run must keep too.
            sampler: The class of a sampler that names neither.
            way_out: What to advise if the file is not this run's.

        Raises:
            InputError: If the file is another run's, no journal, damaged or in use.
        """
        header = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "identity": dict(identity),
            "service": service,
            "sampler": sampler,
            "seeds": {name: int(seed) for name, seed in seeds.items()},
            "confidence": float(confidence),
            "model": model,
            "counts": records.dump_counts(counts),
        }
        lines = line_file.LineFile(path)
        try:
            with records.reading(path):
                return cls(lines, header, way_out)
        except BaseException:
            lines.file.close()
            raise

    @property
    def names(self) -> list[str]:
        """The names of the parts that the file holds, in the order in which they began."""
        return [name for name in self._parts if name in self._written]

    def part(self, name: str = "", counts: Counts | None = None) -> Part:
        """Returns the part with that name. A new one stores `counts`, or else the header's."""
        if name not in self._parts:
            self._parts[name] = Part(
                self._parts[""].counts if counts is None else counts, self.seeds
            )
        part = self._parts[name]

        def write(fields: Fields) -> None:
            first = {} if name in self._written else {"counts": records.dump_counts(part.counts)}
            line = ({"part": name} if name else {}) | first | fields
            (self._lines.write if self._held is None else self._held.append)(line)
            self._written.add(name)
            self._is_empty = False

        part.write, part.together = write, self._together
        return part

    def allow_resending(self) -> None:
        """Lets each job in the file be sent again of which it cannot be known whether it ran."""
        for part in self._parts.values():
            if part.unfinished:
                part.unfinished.allow_resending()

    @contextlib.contextmanager
    def _together(self) -> Iterator[None]:
        """Makes one line of all that several parts write, so that no stop can come between them."""
        held = self._held = []
        try:
            yield
        finally:
            self._held = None
        shared = len({line.get("part") for line in held}) > 1
        for line in [{"together": held}] if shared else held:
            self._lines.write(line)

    def close(self) -> None:
        """Lets another run open the journal."""
        self._lines.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # A run that was refused before its first shot must not block the corrected one.
        if isinstance(error, InputError) and self._is_empty:
            with contextlib.suppress(OSError):
                self._lines.file.truncate(0)
        self.close()


def _check_same_run(stored: Mapping[str, str], wanted: Mapping[str, str], way_out: str) -> None:
    differences = []
    for key in {**wanted, **stored}:
        if stored.get(key) == wanted.get(key):
            continue
        if key == "problem":
            # Only a hash is stored, which would tell the user nothing.
            differences.append("its problem has other gates, qubits, good states, offset or scale")
        else:
            there, here = (
                textwrap.shorten(run.get(key, "none"), 300, placeholder="...")
                for run in (stored, wanted)
            )
            differences.append(f"its {key} is {there}, and this run's is {here}")
    if differences:
        raise InputError(
            f"This is another run's journal: {'; '.join(differences)}. {_UNTOUCHED} {way_out}"
        )
