"""A locked file of JSON lines, each of which is on the disk before its write returns."""

import codecs
import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import Any

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.results.storage import records
from cirq_noisy_ae.results.storage.atomic import FilePath, check_writable, sync_folder


class WriteError(OSError):
    """Our own disk failed, which must not be taken for a lost connection."""


class InUse(InputError):
    """Another process holds the file."""


def lines(data: bytes) -> Iterator[tuple[int, Any, int]]:
    """Yields each line's number and value, and the file's length up to that line's end.

    A write that was cut short leaves a last line with open braces or zero bytes. It is left out.
    """
    end = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
    every = data[end:].rstrip(b"\0 \t\r\n").splitlines(keepends=True)
    for number, line in enumerate(every, 1):
        start, end = end, end + len(line)
        if not line.strip():
            continue
        try:
            fields = records.parse_json(line)
        except InputError:
            is_torn = b"\0" in line or not 0 < line.count(b"{") <= line.count(b"}")
            if number == len(every) and is_torn:
                return
            raise InputError(
                f"Line {number} is damaged. To keep the batches above it, "
                "delete that line and all below it in a copy of the journal."
            ) from None
        yield number, fields, start + len(line.rstrip())


class LineFile:
    """An open file, which no other run can open until it is closed.

    Attributes:
        file: The file.
        intact: The length of what is to be kept, which stops short of the last line's end.
    """

    def __init__(self, path: FilePath, what: str = "journal") -> None:
        """`what` is the file's name in messages."""
        target = check_writable(path)
        if target.exists() and not target.is_file():
            raise InputError(f"A {what} must be an ordinary file, which {path} is not.")
        self._path, self._what, self.intact = path, what, 0
        with contextlib.ExitStack() as on_failure:
            # Unbuffered, so that a failed write leaves nothing to be flushed later.
            self.file = on_failure.enter_context(io.FileIO(target, "a+"))
            _lock(self.file, path, what)
            sync_folder(target.parent)
            on_failure.pop_all()
        self.file.seek(0)

    def write(self, fields: dict[str, Any]) -> None:
        """Adds a line after the intact part."""
        self.append(json.dumps(fields, allow_nan=False).encode())

    def append(self, text: bytes) -> None:
        """Adds one or more lines, of which the last has no line end yet, after the intact part."""
        line = (b"\n" if self.intact else b"") + text
        try:
            self.file.truncate(self.intact)
            rest = memoryview(line + b"\n")
            while rest:
                rest = rest[self.file.write(rest) :]
            os.fsync(self.file.fileno())
        except OSError as error:
            raise WriteError(
                error.errno,
                f"Cannot write the {self._what} {self._path}: {error.strerror}. All that it held "
                "before is safe. Make room or mend the disk, then run the same call again.",
            ) from error
        self.intact += len(line)


def _lock(file: io.FileIO, path: FilePath, what: str) -> None:
    """Locks the file itself, so that the lock ends with its process and leaves nothing behind."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows bars readers from a locked byte, so lock one far past the end.
            file.seek(2**31 - 2)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InUse(
            f"{path}: Another run is using this {what}. Wait for it to end, or give another path."
        ) from None
    except OSError:
        # Some cluster file systems have no locks. There the batch numbers show a clash.
        pass
