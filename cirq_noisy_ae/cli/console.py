"""Results to standard output and all else to standard error, whatever those are attached to."""

import codecs
import contextlib
import io
import os
import re
import sys
import unicodedata
from collections.abc import Iterable
from typing import TextIO

_PLAIN = {"−": "-", "–": "-", "—": "-", "’": "'", "′": "'", "…": "...", "±": "+/-", "×": "x"}
_PLAIN |= {"·": "*", "√": "sqrt ", "²": "^2", "†": "^-1", "≤": "<=", "≥": ">=", "≈": "~"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def prepare() -> None:
    """Lets streams that lack a character, such as θ, spell it out and carry on."""
    codecs.register_error("spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    char = error.object[error.start]
    name = unicodedata.name(char, "")
    if name.startswith("GREEK SMALL LETTER "):
        spelling = name.split()[-1].lower().replace("lamda", "lambda")
    else:
        spelling = _PLAIN.get(char, ascii(char)[1:-1])
    return spelling, error.start + 1


def show(text: str) -> None:
    """Prints a result. A reader that has left, as `head` does, is no failure."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass
    except OSError as cause:
        raise OSError(cause.errno, f"Cannot write to standard output: {cause.strerror}.") from cause


def note(text: str) -> None:
    """Prints a line that is not part of the result."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, text)


def warn(sentences: Iterable[str]) -> None:
    """Prints warnings."""
    for sentence in sentences:
        note(f"warning: {sentence}")


def error(cause: object) -> None:
    """Prints why something failed."""
    if isinstance(cause, OSError) and cause.strerror:
        cause = f"{cause.filename}: {cause.strerror}." if cause.filename else cause.strerror
    note(f"error: {cause}")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    # Messages quote files, whose control characters must not reach a terminal.
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text.rstrip("\n"))
    try:
        stream.write(text + "\n")
        stream.flush()
    except OSError:
        # Python flushes again at exit, and would complain of the same failure there.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
