"""Runs the manual's examples again, and stores what they print.

    python -m tests.docs.outputs [PAGE ...]

A plain `text` block straight after an example is its output. A page that fails is left as it was.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

from tests.docs.test_docs import BLOCK, PAGES, run_block


def with_outputs(text):
    """Returns a page's text with each output replaced by what its example now prints."""
    namespace, printed = {"__name__": "example"}, {}

    def renewed(block):
        if block.group(1, 2) == ("text", "") and block.start() in printed:
            return f"```text\n{printed[block.start()]}```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if run_block(*block.groups(), namespace):
                printed[block.end() + len("\n\n")] = output.getvalue()
        return block[0]

    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        return BLOCK.sub(renewed, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        if "```text\n" in (text := page.read_text(encoding="utf-8")):
            page.write_text(with_outputs(text), encoding="utf-8")
