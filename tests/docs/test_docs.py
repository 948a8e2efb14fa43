"""The manual's examples run, and its links lead somewhere.

A page's blocks run in order, in one folder and one namespace. A block with `title="name"` is that
file, and one marked `no-run` needs something that a test does not have. One marked
`needs="module"` is left out without that module, and `stand-in="name"` runs against a vendor's.
Commands end with status 0, or with that in `status="3"`.
"""

import contextlib
import importlib.util
import re
import shlex
from pathlib import Path
from unittest import mock

import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.cli.main import main
from tests.devices.remote import stand_ins
from tests.docs import api

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "hardware" / "README.md"]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.M | re.S)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_command(line, status):
    with pytest.raises(SystemExit) as exit:
        main(shlex.split(line, comments=True)[1:])
    assert (exit.value.code or 0) == status, line


@contextlib.contextmanager
def service_of(marks):
    with contextlib.ExitStack() as stack:
        if name := re.search(r'stand-in="(\w+)"', marks):
            stack.enter_context(getattr(stand_ins, name[1])().serving())
            stack.enter_context(mock.patch.dict("os.environ", stand_ins.ENVIRONMENT))
        yield


def run_block(language, marks, body, namespace):
    """Runs one block in the current folder, and returns whether it was code that could run."""
    needs = re.search(r'needs="(\w+)"', marks)
    if title := re.search(r'title="(.+)"', marks):
        Path(title[1]).write_text(body, encoding="utf-8")
        return False
    if "no-run" in marks or (needs and not importlib.util.find_spec(needs[1])):
        return False
    if language == "python":
        with service_of(marks):
            exec(compile(body, "example", "exec"), namespace)
    elif language == "sh":
        status = re.search(r'status="(\d)"', marks)
        for line in re.findall(r"\bnoisy-ae .*", body):
            run_command(line, int(status[1]) if status else 0)
    return language in ("python", "sh")


@every_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        run_block(*block, namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    rows = re.findall(r"^\| \[.*?\]\((.*?)\)", index.read_text(encoding="utf-8"), re.M)
    pages = {*PAGES[1:], *ROOT.glob("docs/tutorials/*.ipynb")} - {index}
    assert sorted((index.parent / row).resolve() for row in rows) == sorted(
        map(Path.resolve, pages)
    )


def test_the_api_reference_is_whole_and_current():
    listed = {name.split(".")[0] for names in api.SECTIONS.values() for name in names.split()}
    assert listed == set(nae.__all__)
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "Run python -m tests.docs.api."
