"""The command as a process of its own: its streams, and what it imports."""

import os
import subprocess
import sys

import pytest

import cirq_noisy_ae as nae
from cirq_noisy_ae.options.definitions import OPTIONS

COMMAND = [sys.executable, "-m", "cirq_noisy_ae"]


def test_version_and_help(run):
    assert run("--version").out == f"noisy-ae {nae.__version__}\n"
    shown = run("estimate --help").out
    assert all(
        f"--{name.replace('_', '-')}" in shown
        for name in OPTIONS
        if name not in ("problem", "ansatz")
    )


@pytest.mark.parametrize("line", ["--help", "fit counts.csv"])
def test_help_and_fit_import_nothing_slow(run, line):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"cirq", "pandas", "matplotlib", "sympy", "scipy.stats", "scipy.optimize"}


def test_a_stream_without_greek_spells_it_out():
    script = "from cirq_noisy_ae.cli import console as c; c.prepare(); c.show('θ ± λ \\x1b 茬')"
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, env=ascii_only)
    assert ended.stdout.strip() == rb"theta +/- lambda \x1b \u832c"


def test_a_closed_pipe_is_quiet_and_the_result_is_still_saved(run):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [*COMMAND, "fit", "counts.csv", "--json", "--save", "r.json"]
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert nae.Result.load("r.json").shots == 20_000
